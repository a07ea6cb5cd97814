"""One look for every figure: Okabe and Ito's colours, which colour-blind readers can tell apart."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array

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
WIDTH = 9.0
# More points than this are drawn as a density.
DOTS = 3000
DENSITY = LinearSegmentedColormap.from_list("density", ["#BFE0F5", BLUE, "#00283F"])
# Light enough throughout for dark marks to show.
DANGER = LinearSegmentedColormap.from_list("danger", ["#FFFBF2", "#FBD08A", "#EE8552"])

_SETTINGS: Any = {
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
}


@contextlib.contextmanager
def applied() -> Iterator[None]:
    """Draw in this style, whatever the user's own settings are."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Attempting to set identical|constrained_layout"
        )
        yield


def text(words: object, most: int = 36) -> str:
    """A user's words as a label: never read as mathematics, nor hidden from a legend."""
    plain = " ".join(str(words).split())
    plain = plain if len(plain) <= most else plain[: most - 1] + "…"
    return " " * plain.startswith("_") + plain.replace("$", r"\$")


def named(name: str, unit: str, most: int = 36) -> str:
    """A quantity's label, with its unit."""
    return text(name, most) + f" ({text(unit, 14)})" * bool(unit)


def panels(
    count: int, columns: int = 4, height: float = 2.5, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure of this many panels, in rows."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure((min(WIDTH, 1.5 + 3.9 * columns), 0.3 + height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for unused in axes[count:]:
        unused.remove()
    for ax in axes[:count]:
        ax.locator_params(nbins=5)
    return figure, axes[:count]


def log_axis(ax: Any, which: str) -> None:
    """A log scale with plain numbers."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(4))
    else:
        steps = (1, 2, 5) if high < 20 * low else (1, 3) if high < 200 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def input_axis(ax: Any, which: str, name: str, variable: Variable) -> None:
    """Label and scale an axis for an input, after its data are drawn."""
    axis = getattr(ax, f"{which}axis")
    axis.set_label_text(named(name, variable.unit))
    if variable.levels:
        step = len(variable.levels) // 12 + 1
        labels = [text(level, 14) for level in variable.levels[::step]]
        slant = (
            {"rotation": 35, "ha": "right"} if which == "x" and len("".join(labels)) > 18 else {}
        )
        axis.set_ticks(range(0, len(variable.levels), step), labels, **slant)
        getattr(ax, f"set_{which}lim")(-0.5, len(variable.levels) - 0.5)
    elif variable.is_log:
        log_axis(ax, which)
    elif variable.type == "integer":
        axis.set_major_locator(MaxNLocator(5, integer=True))


def cloud(ax: Any, x: Array, y: Array, colour: str = BLUE) -> None:
    """Dots, or their density where there are too many."""
    known = np.isfinite(x) & np.isfinite(y)
    if known.sum() > DOTS:
        ax.hexbin(
            x[known], y[known], gridsize=55, bins="log", cmap=DENSITY, mincnt=1, linewidths=0.2
        )
    else:
        few = known.sum() < 300
        ax.plot(
            x[known],
            y[known],
            "o",
            color=colour,
            ms=3.6 if few else 2.4,
            alpha=0.8 if few else 0.45,
            mew=0,
        )
