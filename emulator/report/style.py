"""The style that every figure shares, and helpers for panels, axes and labels.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array
from emulator.report.fonts import OWN_FAMILY

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY = "#8A929A"
INK = "#1F2933"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, INK)
MARKERS = "osD^vP*"
# The greatest width of a figure, in inches.
PAGE_WIDTH = 9.0
# More points than this are drawn as a density, or only some of them are drawn.
MOST_DOTS = 3000
# From this many points on, markers are smaller.
CROWDED_DOTS = 300
# The half-width of a normal 95% interval, in sds.
SDS_95 = 1.96
# Options of `Axes.plot` for marks that must not widen the axes.
KEEP_LIMITS = {"scalex": False, "scaley": False}
DENSITY_COLOURS = LinearSegmentedColormap.from_list("density", ["#BFE0F5", BLUE, "#00283F"])
# For the probability of a crash. It is light enough throughout for dark marks to show.
CRASH_COLOURS = LinearSegmentedColormap.from_list("danger", ["#FFFBF2", "#FBD08A", "#EE8552"])

_RC_PARAMS: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 5),
    "font.size": 9,
    "text.color": INK,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": "#E4E7EB",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "image.cmap": "viridis",
    # Publishers ask for TrueType fonts in a PDF. The salt makes an SVG the same each time.
    "pdf.fonttype": 42,
    "svg.hashsalt": "emulator",
}


@contextlib.contextmanager
def applied(families: Sequence[str] = (OWN_FAMILY,)) -> Iterator[None]:
    """A context in which Matplotlib draws in the report's style, whatever the user's settings.

    Each character is taken from the first of the font `families` that has it. Matplotlib's
    warnings of missing glyphs, empty axis ranges and cramped layouts are silenced.
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    settings = defaults | _RC_PARAMS | {"font.family": list(families)}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Attempting to set identical|constrained_layout"
        )
        yield


def plain_label(words: object, longest: int = 36) -> str:
    """Make a user's text safe as a Matplotlib label: one line, cut to `longest` characters.

    Dollar signs are escaped, so that nothing is read as mathematics.
    """
    label = " ".join(str(words).split())
    if len(label) > longest:
        label = label[: longest - 1] + "…"
    if label.startswith("_"):
        # A legend leaves out labels that start with an underscore.
        label = " " + label
    return label.replace("$", r"\$")


def quantity_label(name: str, unit: str, longest: int = 36) -> str:
    """The axis label "name (unit)", or the name alone. The name is cut to `longest` characters."""
    label = plain_label(name, longest)
    if unit:
        label += f" ({plain_label(unit, 14)})"
    return label


def model_colour(position: int) -> str:
    """The colour that stands for a model in every figure, by its position among the models."""
    return COLOURS[position % len(COLOURS)]


def model_markers(position: int) -> dict[str, str]:
    """Matplotlib's `color` and `marker` for a model, by its position among the models.

    When the colours repeat, they are paired with other markers.
    """
    repeats = position // len(COLOURS)
    marker = MARKERS[(position + repeats) % len(COLOURS)]
    return {"color": model_colour(position), "marker": marker}


def panels(
    count: int, columns: int = 4, height: float = 2.5, **options: Any
) -> tuple[Figure, list[Any]]:
    """Make a figure of `count` panels, and return it with their axes, row by row.

    A row has at most `columns` panels, and is `height` inches high. `options` are passed to
    `Figure.subplots`.
    """
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    size = (min(PAGE_WIDTH, 1.5 + 3.9 * columns), 0.3 + height * rows)
    figure = Figure(size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for unused in axes[count:]:
        unused.remove()
    for ax in axes[:count]:
        ax.locator_params(nbins=5)
    return figure, axes[:count]


def corner_panels(size: int, side: float) -> tuple[Figure, dict[tuple[int, int], Any]]:
    """Make the figure of a corner plot: the lower triangle of a size × size grid, with diagonal.

    A panel is about `side` inches wide. Returns the figure, and the axes by (row, column).
    """
    width = min(PAGE_WIDTH, max(side * size + 0.8, 4.6))
    height = 0.8 * width if size > 1 else 3.4
    figure = Figure((width, height), layout="constrained")
    grid = figure.add_gridspec(size, size)
    axes = {(i, j): figure.add_subplot(grid[i, j]) for i in range(size) for j in range(i + 1)}
    for ax in axes.values():
        ax.locator_params(nbins=3)
    return figure, axes


def hide_y_axis(ax: Any) -> None:
    """Remove a panel's vertical axis, as for a histogram whose counts are of no interest."""
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)


def log_axis(ax: Any, which: str) -> None:
    """Put the axis `which` ("x" or "y") on a log scale, with a few ticks in plain numbers.

    Call this once the limits are set, since the ticks depend on the range.
    """
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(4))
    elif high < 20 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=6))
    elif high < 200 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3), numticks=6))
    else:
        axis.set_major_locator(LogLocator(subs=(1,), numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def input_axis(ax: Any, which: str, name: str, variable: Variable) -> None:
    """Label the axis `which` ("x" or "y") for an input, with ticks that suit its values or scale.

    Call this after the data are drawn. Levels are expected at 0, 1, 2 and so on.
    """
    axis = getattr(ax, f"{which}axis")
    axis.set_label_text(quantity_label(name, variable.unit))
    choices = variable.choices
    if variable.levels:
        step = len(variable.levels) // 12 + 1
        labels = _level_labels(variable.levels[::step])
        would_overlap = which == "x" and len("".join(labels)) > 18
        slant = {"rotation": 35, "ha": "right"} if would_overlap else {}
        axis.set_ticks(range(0, len(variable.levels), step), labels, **slant)
        getattr(ax, f"set_{which}lim")(-0.5, len(variable.levels) - 0.5)
    elif variable.is_log:
        log_axis(ax, which)
    elif variable.type == "integer":
        axis.set_major_locator(MaxNLocator(5, integer=True))
    elif choices is not None and np.diff(choices).min() >= np.ptp(choices) / 8:
        axis.set_ticks(choices, [f"{x:g}" for x in choices])


def _level_labels(levels: Sequence[str], longest: int = 14) -> list[str]:
    """Short labels for levels. If cutting their ends would confuse any, their starts are cut."""
    labels = [plain_label(level, longest) for level in levels]
    if len(set(labels)) == len(labels):
        return labels
    ends = (level if len(level) <= longest else f"…{level[1 - longest :]}" for level in levels)
    return [plain_label(end, longest) for end in ends]


def cloud(ax: Any, x: Array, y: Array, colour: str = BLUE) -> None:
    """Scatter the finite points (x, y), or shade their density if there are over `MOST_DOTS`."""
    is_finite = np.isfinite(x) & np.isfinite(y)
    x = x[is_finite]
    y = y[is_finite]
    if len(x) > MOST_DOTS:
        ax.hexbin(x, y, gridsize=55, bins="log", cmap=DENSITY_COLOURS, mincnt=1, linewidths=0.2)
    elif len(x) >= CROWDED_DOTS:
        ax.plot(x, y, "o", color=colour, ms=2.4, alpha=0.45, mew=0)
    else:
        ax.plot(x, y, "o", color=colour, ms=3.6, alpha=0.8, mew=0)
