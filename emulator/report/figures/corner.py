"""Figures of a sample of parameters beside their prior: corner plots, and grids of marginals."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array
from emulator.report import style

# The contours of a pair hold these shares of the draws, and are filled with these colours.
CONTOUR_SHARES = (0.95, 0.68)
CONTOUR_COLOURS = ("#B5D9F0", "#3C95C8")
# Densities are estimated on this many bins along each axis.
BINS = 64
# The bandwidth of those estimates, as a share of the draws' sd: for one parameter, and for a pair.
# They are Scott's rule for about 1,500 independent draws.
BANDWIDTH = 0.23
PAIR_BANDWIDTH = 0.3
# An axis spans the prior, unless the draws cover less than this share of it.
LEAST_SHARE_OF_PRIOR = 0.3
# A discrete parameter with more values than this is drawn as if it were continuous.
MOST_BARS = 40
# The side of a corner plot's panel in inches: at most, and at least.
LARGEST_SIDE = 2.0
SMALLEST_SIDE = 0.72


@dataclass(frozen=True, eq=False)
class Parameter:
    """One parameter's `draws` and draws of its `prior`, as `Coded` values."""

    name: str
    variable: Variable
    draws: Array
    prior: Array

    @classmethod
    def each(
        cls,
        draws: Mapping[str, Array],
        prior: Mapping[str, Array],
        marginals: Mapping[str, Variable],
    ) -> list[Parameter]:
        """The parameters of some draws and prior draws by name, whose levels are text."""

        def coded(name: str, x: Array) -> Array:
            return marginals[name].coded(x) if marginals[name].levels else x.astype(float)

        return [cls(k, marginals[k], coded(k, x), coded(k, prior[k])) for k, x in draws.items()]

    @cached_property
    def values(self) -> Array | None:
        """The values that it takes, if they are few."""
        values = np.unique(np.append(self.prior, self.draws))
        return values if self.variable.is_discrete and len(values) <= MOST_BARS else None

    @property
    def step(self) -> float:
        """The least distance between its `values` on the drawn scale, or zero if it has none."""
        if self.values is None:
            return 0.0
        return float(min(np.diff(self.scaled(self.values)), default=1.0))

    def scaled(self, x: Array) -> Array:
        """Values on the scale on which they are drawn."""
        return np.log(x) if self.variable.is_log else x

    def unscaled(self, z: Array) -> Array:
        """The inverse of `scaled`."""
        return np.exp(z) if self.variable.is_log else z

    @cached_property
    def spread_out(self) -> Array:
        """The `scaled` draws, with ties between discrete values spread evenly about them."""
        offsets = np.random.default_rng(list(self.name.encode())).random(len(self.draws)) - 0.5
        return self.scaled(self.draws) + 0.8 * self.step * offsets

    @cached_property
    def limits(self) -> Array:
        """The ends (2,) of its axis, `scaled`."""
        prior = self.scaled(np.append(self.variable.grid(2)[[0, -1]], self.draws))
        low, high = prior.min(), prior.max()
        if self.values is not None:
            return np.array([low - self.step / 2, high + self.step / 2])
        z = self.scaled(self.draws)
        margin = 0.15 * np.ptp(z) or 1e-3 * (high - low)
        if np.ptp(z) > LEAST_SHARE_OF_PRIOR * (high - low):
            return np.array([low, high])
        return np.array([max(z.min() - margin, low), min(z.max() + margin, high)])

    @property
    def relative_sd(self) -> float:
        """The draws' sd over the prior's."""
        unit = np.ptp(self.scaled(self.prior)) or 1.0
        after, before = (np.std(self.scaled(x) / unit) for x in (self.draws, self.prior))
        return float(after / max(before, 1e-300))

    def grid(self, count: int) -> Array:
        """Values that are evenly spaced along its axis."""
        return self.unscaled(np.linspace(self.limits[0], self.limits[1], count))

    def in_unit(self, z: Array) -> Array:
        """`scaled` values as shares of the way along its axis."""
        return (z - self.limits[0]) / np.ptp(self.limits)


def corner(parameters: Sequence[Parameter], label: str, *, as_dots: bool = False) -> Figure:
    """A corner plot: each parameter's density over its prior's, and each pair's contours or dots.

    `label` says what the draws are.
    """
    size = len(parameters)
    side = float(np.clip(7.2 / size, SMALLEST_SIDE, LARGEST_SIDE)) if size > 1 else 3.0
    font = 9 if side > 1.3 else 8 if side > 0.9 else 7
    near, far = 1.15, 0.4
    width = near + size * side + far + (1.3 if size == 1 else 0)
    height = near + size * side + 0.3
    figure = Figure((width, height))
    grid = figure.add_gridspec(
        size,
        size,
        left=near / width,
        right=(near + size * side) / width,
        bottom=near / height,
        top=1 - 0.3 / height,
        wspace=0.1,
        hspace=0.1,
    )
    colour = style.GREEN if as_dots else style.BLUE
    characters = int(side * 125 / font)
    for row, y in enumerate(parameters):
        for column, x in enumerate(parameters[: row + 1]):
            ax = figure.add_subplot(grid[row, column])
            if row == column:
                _draw_marginal(ax, x, colour)
                if size > 5:
                    ax.set_title(style.plain_label(x.name), loc="left", size=font, pad=3)
            else:
                ax.spines[["top", "right"]].set_visible(True)
                if as_dots:
                    points = x.unscaled(x.spread_out), y.unscaled(y.spread_out)
                    ms = 1.5 * side**0.7
                    ax.plot(*points, "o", color=colour, ms=ms, alpha=0.4, mew=0, rasterized=True)
                else:
                    _draw_contours(ax, x, y)
                _set_axis(ax, "y", y, font, characters if column == 0 else 0)
            _set_axis(ax, "x", x, font, characters if row == size - 1 else 0)
    handles = _legend_handles(label, colour)
    if size > 1 and not as_dots:
        shades = zip(CONTOUR_SHARES[::-1], CONTOUR_COLOURS[::-1], strict=True)
        handles += [Patch(color=shade, label=f"{share:.0%} region") for share, shade in shades]
    figure.legend(
        handles=handles, loc="upper right", borderaxespad=1.5, fontsize=max(9, size * 0.7)
    )
    figure.align_labels()
    return figure


def marginals(parameters: Sequence[Parameter], label: str) -> Figure:
    """A panel for each parameter: its density over its prior's."""
    figure, axes = style.panels(len(parameters), columns=5, height=1.55)
    for ax, parameter in zip(axes, parameters, strict=True):
        _draw_marginal(ax, parameter, style.BLUE)
        _set_axis(ax, "x", parameter, 8, 24, slant=False)
    figure.legend(handles=_legend_handles(label, style.BLUE), loc="outside upper center", ncols=2)
    return figure


def _legend_handles(label: str, colour: str) -> list[Any]:
    """The legend's entries for the draws and for their prior."""
    return [
        Line2D([], [], color=colour, label=label),
        Line2D([], [], color=style.GREY, ls="--", lw=1.1, label="Prior"),
    ]


def _draw_marginal(ax: Any, parameter: Parameter, colour: str) -> None:
    """Draw the densities of a parameter's draws and of its prior, on one scale."""
    style.hide_y_axis(ax)
    if parameter.values is not None:
        z = parameter.scaled(parameter.values)
        left, right = (parameter.unscaled(z + side * parameter.step) for side in (-0.4, 0.4))
        after, before = (
            (x == parameter.values[:, None]).mean(axis=1)
            for x in (parameter.draws, parameter.prior)
        )
        ax.bar(left, after, right - left, align="edge", color=colour, alpha=0.5, lw=0)
        ax.hlines(before, left, right, color=style.GREY, ls="--", lw=1.1)
    else:
        x = parameter.grid(2 * BINS)
        after, before = (_density(parameter, each) for each in (parameter.draws, parameter.prior))
        ax.fill_between(x, after, color=colour, alpha=0.2, lw=0)
        ax.plot(x, after, color=colour, lw=1.3)
        ax.plot(x, before, color=style.GREY, ls="--", lw=1.1)
    ax.set_ylim(0, 1.08 * max(after.max(), before.max()))


def _density(parameter: Parameter, draws: Array) -> Array:
    """A kernel estimate of some draws' density along an axis, reflected at its ends."""
    u = parameter.in_unit(parameter.scaled(draws))
    counts, _ = np.histogram(u, 2 * BINS, (0, 1))
    bandwidth = np.clip(BANDWIDTH * u.std(), 0.01, 1) * 2 * BINS
    return gaussian_filter1d(counts / len(draws), bandwidth, mode="reflect")


def _draw_contours(ax: Any, x: Parameter, y: Parameter) -> None:
    """Fill the regions of highest density of a pair, by a kernel that follows their correlation."""
    U = np.array([x.in_unit(x.spread_out), y.in_unit(y.spread_out)])
    counts, *_ = np.histogram2d(U[0], U[1], BINS, [(0, 1), (0, 1)])
    covariance = np.cov(U) * (PAIR_BANDWIDTH * BINS) ** 2 + 0.3 * np.eye(2)
    offsets = np.mgrid[-20:21, -20:21]
    kernel = np.exp(-np.einsum("aij,ab,bij->ij", offsets, np.linalg.inv(covariance), offsets) / 2)
    # Dividing by the kernel's mass within the panel keeps the density from sagging at its edges.
    mass = fftconvolve(np.ones_like(counts), kernel, "same")
    density = fftconvolve(counts, kernel, "same") / mass
    tails = [1 - share for share in CONTOUR_SHARES]
    levels = np.quantile(density, tails, weights=counts, method="inverted_cdf")
    levels = np.append(levels * [1 - 1e-6, 1], 2 * density.max())
    grids = [each.grid(BINS) for each in (x, y)]
    ax.contourf(*grids, density.T, levels, colors=CONTOUR_COLOURS)


def _set_axis(
    ax: Any, which: str, parameter: Parameter, font: int, characters: int, *, slant: bool = True
) -> None:
    """Scale the axis `which`, and label it in lines of this many `characters`, if any."""
    variable = parameter.variable
    axis = getattr(ax, f"{which}axis")
    getattr(ax, f"set_{which}lim")(parameter.unscaled(parameter.limits))
    if not characters:
        if variable.is_log:
            getattr(ax, f"set_{which}scale")("log")
        axis.set_ticks([])
        axis.set_ticks([], minor=True)
        return
    style.input_axis(ax, which, parameter.name, variable)
    if not (variable.levels or variable.is_log):
        is_integer = variable.type == "integer"
        locator = MaxNLocator(3 if font < 9 else 4, integer=is_integer)
        ticks = np.asarray(locator.tick_values(*parameter.limits))
        # Ticks at the very ends would run into those of the next panel.
        is_inner = np.abs(parameter.in_unit(ticks) - 0.5) < (0.47 if slant else 0.501)
        if is_inner.sum() < 2:
            is_inner = np.abs(parameter.in_unit(ticks) - 0.5) < 0.501
        axis.set_ticks(ticks[is_inner], _tick_labels(ticks[is_inner]))
    ax.tick_params(which, labelsize=font - (font < 9), pad=2)
    if which == "x" and slant and font < 9:
        ax.tick_params("x", labelrotation=45)
    label = style.quantity_label(parameter.name, variable.unit, 48)
    words = re.sub(r"_(?=\w)", "_\0 ", label)
    lines = textwrap.wrap(words, characters + 2 * min(label.count("_"), 2), break_long_words=False)
    axis.set_label_text("\n".join(lines).replace("\0 ", "").replace("\0", ""), size=font)


def _tick_labels(ticks: Array) -> list[str]:
    """Ticks as whole numbers with no shared offset or power, in the fewest digits that differ."""
    for digits in range(4, 17):
        labels = [f"{0 if abs(x) < 1e-9 * np.ptp(ticks) else x:.{digits}g}" for x in ticks]
        if len(set(labels)) == len(labels):
            break
    return [ScalarFormatter.fix_minus(label) for label in labels]
