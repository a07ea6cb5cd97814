"""Measurements under prior and posterior bands: along a control, a series or a family."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.calibration.summary import Band, Bands, MeasurementFit
from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.outputs.spec import OutputSpec
from emulator.report import style

# A series gets a panel at each of at most this many settings.
SETTINGS_OF_A_SERIES = 4
# At least this many scalars with a common stem share a panel, in their own units.
FEWEST_IN_FAMILY = 3
# More lone scalars than this share panels, at most that many to each.
MOST_LONE_PANELS = 4
POOLED_PER_PANEL = 16
# A panel names at most this many of its places.
MOST_TICKS = 12
# Fewer settings than this are drawn apart, since a band that joined them would invent a curve.
FEWEST_ON_A_CURVE = 10
# Positive values that span this factor are drawn on a log scale.
LOG_FACTOR = 40
PRIOR_COLOUR = "#D5D9DD"


@dataclass(frozen=True, eq=False)
class Panel:
    """Some (setting, output) pairs side by side.

    Attributes
    ----------
    settings, columns, x
        (places,): each pair's positions among the settings and the outputs, and along the axis.
    x_label, y_label, title
        What the axes are called, and anything else that the places have in common.
    ticks
        The places' names, if the axis is not a number. They are then drawn apart, not as a curve.
    control
        The control that the axis is, if it is one.
    is_pooled
        Whether the outputs have unlike units, so that each is scaled by its prior band.
    """

    settings: Array
    columns: Array
    x: Array
    x_label: str
    y_label: str
    title: str = ""
    ticks: Sequence[str] | None = None
    control: Variable | None = None
    is_pooled: bool = False


def lay_out(
    bands: Bands,
    specs: Sequence[OutputSpec],
    marginals: Mapping[str, Variable],
    shown: Array,
) -> list[Panel]:
    """The panels for some outputs, of which a mask (settings, columns) says where they are wanted.

    `marginals` has all the inputs, in the order of the settings' columns.
    """
    wanted = [spec for spec in specs if shown[:, spec.columns].any()]
    varying = np.flatnonzero(np.ptp(bands.settings, axis=0))
    panels: list[Panel] = []
    scalars = []
    for spec in wanted:
        columns = [k for k in spec.columns if shown[:, k].any()]
        if spec.is_series and (len(columns) > 1 or not len(varying)):
            panels += _series_panels(bands, spec, marginals, varying, shown)
        elif len(varying):
            panels.append(_control_panel(bands, spec, columns[0], marginals, varying, shown))
        else:
            scalars.append(spec)
    return [*panels, *_scalar_panels(scalars)]


def _setting_name(point: Array, marginals: Mapping[str, Variable], varying: Array) -> str:
    """The `varying` controls at one setting, as in "x = 0.5, alloy = steel"."""
    entries = [(*list(marginals.items())[k], point[k]) for k in varying]
    return ", ".join(
        f"{name} = {variable.levels[int(x)] if variable.levels else format(x, '.4g')}"
        for name, variable, x in entries
    )


def _series_panels(
    bands: Bands, spec: OutputSpec, marginals: Mapping[str, Variable], varying: Array, shown: Array
) -> Iterator[Panel]:
    """A series along its coordinate, at each of a few settings."""
    settings = np.flatnonzero(shown[:, spec.columns].any(axis=1))
    columns = np.array(spec.columns)
    kept = evenly_spaced_rows(len(settings), SETTINGS_OF_A_SERIES)
    for k, setting in zip(np.arange(len(settings))[kept], settings[kept], strict=True):
        title = _setting_name(bands.settings[setting], marginals, varying)
        if len(settings) > SETTINGS_OF_A_SERIES:
            title = f"{k + 1} of {len(settings)}: {title}"
        label = style.quantity_label(spec.name, spec.unit, 24)
        at = np.full(len(columns), setting)
        x = np.array(spec.coordinates)
        yield Panel(at, columns, x, style.plain_label(spec.axis), label, title)


def _control_panel(
    bands: Bands,
    spec: OutputSpec,
    column: int,
    marginals: Mapping[str, Variable],
    varying: Array,
    shown: Array,
) -> Panel:
    """One column along the control that varies; or if several do, by its predicted value."""
    name = spec.name
    if spec.is_series:
        name += f" at {spec.coordinates[spec.columns.index(column)]:g}"
    label = style.quantity_label(name, spec.unit, 24)
    control, variable = list(marginals.items())[varying[0]]
    x = bands.settings[:, varying[0]]
    if len(varying) == 1:
        order = np.argsort(x, kind="stable")
        columns = np.full(len(x), column)
        x_label = style.quantity_label(control, variable.unit)
        if not variable.levels and len(np.unique(x)) >= FEWEST_ON_A_CURVE:
            return Panel(order, columns, x[order], x_label, label, control=variable)
        ticks = [variable.levels[int(k)] if variable.levels else f"{k:.6g}" for k in x[order]]
        return Panel(order, columns, np.arange(len(x)), x_label, label, ticks=ticks)
    settings = np.flatnonzero(shown[:, column])
    order = settings[np.argsort(bands.posterior.mean[settings, column])]
    columns = np.full(len(order), column)
    x_label = "Settings, by predicted value"
    return Panel(order, columns, np.arange(len(order)), x_label, label, ticks=[""] * len(order))


def _scalar_panels(specs: Sequence[OutputSpec]) -> Iterator[Panel]:
    """Scalars at one setting: a panel for each family, such as `v2[0 5]`, `v2[5 10]` and so on."""

    def panel(members: Sequence[OutputSpec], label: str, cut: int, **keys: Any) -> Panel:
        columns = np.array([spec.columns[0] for spec in members])
        ticks = [spec.name[cut:].strip("_[]() ") for spec in members]
        return Panel(0 * columns, columns, np.arange(len(columns)), "", label, ticks=ticks, **keys)

    families = defaultdict(list)
    for spec in specs:
        stem = OutputSpec.owner_of(spec.name)
        if stem == spec.name:
            stem = re.sub(r"(?<=[_ ])\d.*|\d+$", "", stem)
        families[stem, spec.unit].append(spec)
    lone = []
    for (stem, unit), members in families.items():
        if len(members) >= FEWEST_IN_FAMILY and stem:
            yield panel(members, style.quantity_label(stem.strip("_ "), unit, 26), len(stem))
        else:
            lone += members
    if len(lone) <= MOST_LONE_PANELS:
        for spec in lone:
            yield panel([spec], style.quantity_label(spec.name, spec.unit, 26), len(spec.name))
        return
    for rows in np.array_split(np.arange(len(lone)), -(-len(lone) // POOLED_PER_PANEL)):
        members = [lone[k] for k in rows]
        yield panel(members, "Scaled to the prior band", 0, is_pooled=True)


def draw(panels: Sequence[Panel], bands: Bands, fit: MeasurementFit | None = None) -> Figure:
    """Some panels, with any measurements and their error bars of two sds."""
    count = len(panels)
    longest = max(len(text) for panel in panels for text in panel.ticks or [""])
    height = (3.2 if count < 3 else 2.6 if count < 7 else 2.0) + 0.04 * min(longest, 28)
    figure, axes = style.panels(count, columns=3 if count < 10 else 4, height=height)
    entries: dict[str, Any] = {}
    for ax, panel in zip(axes, panels, strict=True):
        _draw_panel(ax, panel, bands, fit)
        handles, labels = ax.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True)) | entries
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4)
    return figure


def _draw_panel(ax: Any, panel: Panel, bands: Bands, fit: MeasurementFit | None) -> None:
    """Draw one panel's bands, measurements and axes."""
    at = panel.settings, panel.columns
    centre, unit = np.zeros(len(panel.x)), np.ones(len(panel.x))
    if panel.is_pooled:
        centre = bands.prior.lower[at] / 2 + bands.prior.upper[at] / 2
        unit = bands.prior.upper[at] - centre
        unit = np.where(unit > 0, unit, np.maximum(np.abs(centre), 1e-300))

    def values(band: Band) -> Array:
        return (np.array([band.mean[at], band.lower[at], band.upper[at]]) - centre) / unit

    is_curve = panel.ticks is None
    prior = values(bands.prior)
    if is_curve:
        ax.fill_between(panel.x, *prior[1:], color=PRIOR_COLOUR, lw=0, label="Prior")
    else:
        ax.bar(panel.x, prior[2] - prior[1], 0.8, prior[1], color=PRIOR_COLOUR, label="Prior")
        ax.use_sticky_edges = False
    layers = [(bands.posterior, style.BLUE, "Posterior", 0.0)]
    if bands.simulator:
        layers = [
            (bands.simulator, style.ORANGE, "Simulator alone", -0.2),
            (bands.posterior, style.BLUE, "With discrepancy", 0.2),
        ]
    for band, colour, label, shift in layers:
        mean, lower, upper = values(band)
        if is_curve:
            ax.fill_between(panel.x, lower, upper, color=colour, alpha=0.35, lw=0, label=label)
            ax.plot(panel.x, mean, color=colour, lw=1)
        else:
            half = 0.4 / len(layers)
            x = panel.x + shift
            ax.bar(x, upper - lower, 2 * half, lower, color=colour, alpha=0.45, label=label)
            ax.hlines(mean, x - half, x + half, color=colour, lw=1.2)
    lowest = min(prior[1].min(), *(values(layer[0])[1].min() for layer in layers))
    if fit:
        place = {pair: k for k, pair in enumerate(zip(*(x.tolist() for x in at), strict=True))}
        pairs = zip(fit.setting.tolist(), fit.column.tolist(), strict=True)
        places = np.array([place.get(pair, -1) for pair in pairs])
        is_here = places >= 0
        k = places[is_here]
        y = (fit.value[is_here] - centre[k]) / unit[k]
        bars = 2 * np.array([fit.sd_below[is_here], fit.sd_above[is_here]]) / unit[k]
        size = 3.2 if len(k) < 30 else 2.2 if len(k) < 150 else 1.2
        ax.errorbar(
            panel.x[k],
            y,
            bars,
            fmt="o",
            color=style.INK,
            ms=size,
            mew=0,
            lw=size / 4,
            label="Measured",
        )
        lowest = min(lowest, (y - bars[0]).min())
    if lowest > 0 and prior[0].max() > LOG_FACTOR * prior[0].min():
        style.log_axis(ax, "y")
    _label(ax, panel)


def _label(ax: Any, panel: Panel) -> None:
    """Name a panel's axes and places."""
    ax.set_xlabel(panel.x_label)
    ax.set_ylabel(panel.y_label)
    if panel.title:
        ax.set_title(style.plain_label(panel.title, 40), size=9)
    if panel.control and panel.control.is_log:
        style.log_axis(ax, "x")
    if panel.ticks is None:
        return
    ax.set_xlim((-1.5, 1.5) if len(panel.x) == 1 else (-0.7, len(panel.x) - 0.3))
    if not any(panel.ticks):
        ax.set_xticks([])
        return
    step = 1 if panel.is_pooled else -(-len(panel.x) // MOST_TICKS)
    labels = [style.plain_label(text, 28) for text in panel.ticks[::step]]
    slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor", "va": "center"}
    ax.set_xticks(panel.x[::step], labels, size=7.5, **(slant if len("".join(labels)) > 20 else {}))
