"""The section "Risk": each event's probability, its limit state, and the inputs that drive it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.common.limit_state import quantile_of_draws
from emulator.analysis.risk.analyse import Risk, Risks
from emulator.analysis.risk.event import Event
from emulator.analysis.risk.maps import ChanceMap
from emulator.analysis.risk.options import RiskOptions
from emulator.checks.errors import listed
from emulator.formulas.conditions import Condition
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.report import style
from emulator.report.figures import maps
from emulator.report.findings import PICTURED_OUTPUTS, Answer, Findings
from emulator.report.parts import Failure, Heading, Part, Picture, Reply
from emulator.report.wording import number, percent, values_in_words

# The figure has bars for at most this many inputs.
DRAWN_DRIVERS = 10
# A chance that is unsure by more than this factor is in doubt.
ROUGH_FACTOR = 3
# So is one whose interval is wider than this.
ROUGH_WIDTH = 0.25
# The limit state is traced on a grid with this many points along each side.
LIMIT_STATE_GRID = 60


def parts(findings: Findings, answer: Answer[RiskOptions, Risks]) -> Iterator[Part]:
    """Each event's probability and warnings, with a figure for the first few that have drivers."""
    risks = answer.result
    model = findings.models[answer.model]
    yield Heading("Risk")
    dependent = input_distribution(model).dependent
    lead_in = "The"
    if risks.held:
        lead_in = f"With {values_in_words(findings.any_model, risks.printed)}, the"
        if toleranced := [x for x in input_distribution(model).toleranced if x in risks.held]:
            scatter = f"and {listed(toleranced)} built to tolerance"
            lead_in = f"With {values_in_words(findings.any_model, risks.printed)}, {scatter}, the"
    for name, (chances, warnings, file) in risks.maps.items():
        condition = answer.options.events[name]
        yield Reply(
            subject=f"the chance of {name}",
            text=f"{lead_in} chance of {name} ({condition}) is {_map_in_words(chances)} Its map is"
            f" in {findings.folder}/{file}.",
            check=_map_check(chances),
            warnings=warnings,
            rests_on=Condition(condition).names,
        )
        yield _map_picture(model, name, chances)
    for position, (name, risk) in enumerate(risks.by_event.items()):
        condition = answer.options.events[name]
        subject = f"{lead_in} chance of {name} ({condition})"
        if risk.failed_check:
            text = (
                f"{subject} could not be established. The emulator says that it is"
                f" {_risk_in_words(risk, dependent)}"
            )
        else:
            text = f"{subject} is {_risk_in_words(risk, dependent)}"
        yield Reply(
            subject=f"the chance of {name}",
            text=" ".join([text, *risk.caveats]),
            check=_check_in_words(risk),
            warnings=_warnings(risk),
            failure=Failure(f"The chance of {name} failed its check.")
            if risk.failed_check
            else None,
            rests_on=Condition(condition).names,
            goal="risk",
        )
        if risk.drivers and position < PICTURED_OUTPUTS:
            event = Event.of(model, input_distribution(model), condition, risks.held)
            yield Picture(
                f"risk-{name}",
                partial(_event_figure, event, risk),
                f"Left: the inputs at which {name} happens. Any line is where it begins, with the"
                " other inputs as they then typically are, and its 95% band. Right: what drives"
                " it.",
            )


def _uncertainty_factor(risk: Risk) -> float:
    """The greatest factor between the rarer outcome's chance and an end of its interval."""
    estimate, lower, upper = risk.probability, risk.lower, risk.upper
    if estimate > 0.5:
        estimate, lower, upper = 1 - estimate, 1 - upper, 1 - lower
    return max(upper / estimate, estimate / lower) if lower else math.inf


def _check_in_words(risk: Risk) -> str:
    """How a chance was checked, and how closely the emulator gives it."""
    if risk.failed_check:
        return f"It failed its check: {risk.failed_check}."
    checked = "Neither the runs nor plain Monte Carlo contradict it."
    factor = _uncertainty_factor(risk)
    if math.isinf(factor):
        return f"The emulator gives only a bound. {checked}"
    subject = "The chance that it does not happen" if risk.probability > 0.5 else "It"
    return f"{subject} is known to within a factor of {max(factor, 1.01):.3g}. {checked}"


def _warnings(risk: Risk) -> list[str]:
    """A chance's warnings, less any failed check. If there are none, whether it is rough."""
    warnings = list(risk.warnings[bool(risk.failed_check) :])
    factor = _uncertainty_factor(risk)
    if warnings:
        return warnings
    if risk.upper - risk.lower > ROUGH_WIDTH:
        return [f"Its interval is {100 * (risk.upper - risk.lower):.0f} points wide. Add runs."]
    if ROUGH_FACTOR < factor < math.inf:
        rarer = "the opposite's chance" if risk.probability > 0.5 else "it"
        return [f"The emulator gives {rarer} only to within a factor of {factor:.2g}. Add runs."]
    return []


def _map_in_words(chances: ChanceMap) -> str:
    """The words after "The chance is", for an event on each cell of a field."""
    probability, lower, upper = chances.chances[:, np.isfinite(chances.chances[0])]
    if not probability.any():
        return f"under {_probability_in_words(upper.max())} in every cell."
    k = probability.argmax()
    greatest, least, most = (_probability_in_words(x[k]) for x in (probability, lower, upper))
    text = f"{greatest} ({least} to {most}) in the cell where it is greatest."
    if likely := float(np.mean(probability > 0.5)):
        text += f" It is more likely than not in {percent(likely)} of the cells."
    return text


def _map_check(chances: ChanceMap) -> str:
    """How a map of chances was made, and how wide its intervals are."""
    widest = np.nanmax(chances.chances[2] - chances.chances[1])
    return (
        f"It rests on {len(chances.points):,} draws of the inputs. The least sure cell's interval,"
        f" with the emulator's error, is {number(100 * widest, 2)} percentage points wide."
    )


def _map_picture(model: Surrogate, name: str, chances: ChanceMap) -> Picture:
    """The maps of an event's chance in each cell, and of its interval."""
    raster = model.fields[chances.field].picture(maps.PIXELS, np.nan_to_num(chances.chances[0]))
    return Picture(
        f"risk-{name}",
        partial(maps.chance_maps, raster, chances.chances[:, raster.cells]),
        f"The chance of {name} in each cell, and the ends of its 95% interval."
        + (f" It is shown {raster.note}." if raster.note else ""),
    )


def _risk_in_words(risk: Risk, dependent: Collection[str]) -> str:
    """The words after "The chance is": the estimate, its 95% interval, and up to four drivers."""
    upper = _probability_in_words(risk.upper)
    if risk.probability:
        text = (
            f"{_probability_in_words(risk.probability)}. Allowing for the emulator's error, it lies"
            f" between {_probability_in_words(risk.lower)} and {upper}."
        )
    else:
        text = f"too small to find. Allowing for the emulator's error, it is under {upper}."
    leading = [name for name in _ranked_drivers(risk)[:4] if risk.drivers[name] >= 0.1]
    if leading:
        text += f" It is driven by {listed(leading)}."
    if len(tied := [name for name in leading if name in dependent]) > 1:
        text += (
            f" As {listed(tied)} vary together, one may share in that with no effect of its own."
        )
    return text


def _probability_in_words(probability: float) -> str:
    """Format a probability as a percentage, or if it is under 2%, as in "1 in 2,500"."""
    if not probability:
        return "0"
    if probability >= 0.02:
        return percent(probability)
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if size <= 1 / probability < 1e4 * size:
            return f"1 in {number(1 / probability / size)} {word}"
    return f"1 in {number(1 / probability)}"


def _ranked_drivers(risk: Risk) -> list[str]:
    """The inputs that scatter, in decreasing order of their share in causing the event."""
    return sorted(risk.drivers, key=lambda name: -risk.drivers[name])


def _event_figure(event: Event, risk: Risk) -> Figure:
    """Where an event happens, over the one or two inputs that drive it most; and their shares."""
    drivers = _ranked_drivers(risk)
    figure, (left, right) = style.panels(2, height=3.3, width_ratios=(3, 2))
    _draw_event(left, event, risk.typical, drivers[:2])
    _draw_drivers(right, risk, drivers[:DRAWN_DRIVERS])
    return figure


def _draw_event(ax: Any, event: Event, given_event: Array, names: Sequence[str]) -> None:
    """Draw a sample of the inputs, and the sample `given_event` (points, inputs).

    Over two `names` they are dots, with the limit state if both inputs are numeric. Over one, they
    are histograms.
    """
    marginals = event.distribution.marginals
    columns = [event.limit_state.whole.inputs.index(name) for name in names]
    usual = event.distribution.sample(400, np.random.default_rng(0))
    samples = ((usual, style.SKY, "Usual scatter"), (given_event, style.RED, "The event"))
    for X, colour, label in samples:
        if len(names) == 2:
            ax.plot(*X[:, columns].T, "o", ms=2.5, mew=0, alpha=0.6, color=colour, label=label)
        else:
            ax.hist(X[:, columns[0]], 25, color=colour, alpha=0.6, label=label)
    if len(names) == 2 and not any(marginals[name].levels for name in names):
        drawn = np.vstack([usual, given_event])[:, columns]
        axes = [np.linspace(x.min(), x.max(), LIMIT_STATE_GRID) for x in drawn.T]
        # The upper median is a value that the input takes, even if it is discrete.
        centre = np.sort(given_event, axis=0)[len(given_event) // 2]
        _draw_limit_state(ax, event, centre, columns, axes)
    for which, name in zip("xy", names, strict=False):
        style.input_axis(ax, which, name, marginals[name])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=2)


def _draw_limit_state(
    ax: Any, event: Event, centre: Array, columns: list[int], axes: Sequence[Array]
) -> None:
    """Draw the contour on which the event's mean margin is zero, and its 95% band in dashes.

    The two inputs at `columns` take the values in `axes`. The others are as in `centre` (inputs,).
    """
    x, y = np.meshgrid(*axes)
    X = np.tile(centre, (x.size, 1))
    X[:, columns] = np.column_stack([x.ravel(), y.ravel()])
    draws = np.tanh(event.defined(event.limit_state.draws(X)))
    for probability, dashes, width in ((0.5, "-", 1.2), (0.975, "--", 0.7), (0.025, "--", 0.7)):
        margin = quantile_of_draws(draws, probability).reshape(x.shape)
        if margin.min() < 0 < margin.max():
            ax.contour(*axes, margin, [0], colors=style.INK, linewidths=width, linestyles=dashes)


def _draw_drivers(ax: Any, risk: Risk, names: Sequence[str]) -> None:
    """Draw a bar for each named input's share in causing the event, from the top down."""
    rows = range(len(names))
    ax.barh(rows, [risk.drivers[name] for name in names], 0.6)
    ax.set_yticks(rows, [style.plain_label(name, 20) for name in names])
    # Leaving room for four keeps a lone bar from filling the panel.
    ax.set(xlabel="Share in causing it", ylim=(max(len(names), 4) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
