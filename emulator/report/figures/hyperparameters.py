"""Figures of a GP's hyperparameters. Each takes a `Surrogate` of one output.

Where the model is an ensemble, they are of its leading member.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.checks.errors import EmulatorError, suggestion
from emulator.gp.inference.search import HYPERPARAMETER_KINDS, HyperparameterKind
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.vecchia import evenly_spaced_subset
from emulator.models.gaussian.average import GaussianRegressor
from emulator.models.importance import INERT
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread
from emulator.report import style

# The likelihood surface is computed from at most this many training points.
MOST_LIKELIHOOD_POINTS = 300
# Its grid has this many points along each side.
LIKELIHOOD_GRID = 31
# Its contours, in log likelihood below the peak.
LIKELIHOOD_CONTOURS = (-64, -32, -16, -8, -4, -2, -1, -0.5, 0)
# Lengthscales are drawn for at most this many inputs.
DRAWN_LENGTHSCALES = 30
# Posteriors are drawn for at most this many hyperparameters.
POSTERIOR_PANELS = 16


def gp_of(model: Surrogate) -> GaussianRegressor | None:
    """The GP of a model of one output, or None if it has another kind of regressor."""
    regressor = model.blocks[0].part
    return regressor if isinstance(regressor, GaussianRegressor) else None


def _required_gp(model: Surrogate) -> GaussianRegressor:
    """The GP of a model of one output. Any other kind of regressor is an `EmulatorError`."""
    gp = gp_of(model)
    if gp is None:
        raise EmulatorError("This plot needs an output that has a GP of its own.")
    return gp


def relative_lengthscales(model: Surrogate) -> dict[int, float]:
    """Each input's shortest lengthscale, as a multiple of its range, by the input's position.

    An input that has no lengthscale of its own is left out.
    """
    process = _required_gp(model).members[0].process
    shortest = dict[int, float]()
    for hyperparameter, theta in zip(process.hyperparameters, process.theta, strict=True):
        if hyperparameter.kind == "lengthscale" and hyperparameter.column is not None:
            k = int(model.encoding.owners[hyperparameter.column])
            shortest[k] = min(shortest.get(k, np.inf), float(np.exp(theta)))
    return shortest


def lengthscales(model: Surrogate) -> Figure:
    """The leading inputs' lengthscales, beside their rough total Sobol indices. Inert is grey."""
    lengths = relative_lengthscales(model)
    importance = model.importance[0]
    if not lengths:
        raise EmulatorError(
            "This model has no lengthscale for each input. Print its `hyperparameters`."
        )
    order = sorted(lengths, key=lambda k: -importance[k])[:DRAWN_LENGTHSCALES]
    colours = []
    labels = []
    for k in order:
        is_inert = importance[k] < INERT
        name = style.plain_label(model.inputs[k], 26)
        colours.append(style.GREY if is_inert else style.BLUE)
        labels.append(f"{name} (inert)" if is_inert else name)

    figure, (left, right) = style.panels(2, height=0.6 + 0.24 * len(order), sharey=True)
    rows = range(len(order))
    left.scatter([lengths[k] for k in order], rows, c=colours)
    left.set_yticks(rows, labels)
    left.set(xlabel="Lengthscale / range of the input", ylim=(len(order) - 0.4, -0.6))
    left.set_xlim(min(lengths.values()) / 1.5, max(lengths.values()) * 1.5)
    left.grid()
    style.log_axis(left, "x")
    right.barh(rows, importance[order], color=colours, height=0.6)
    right.set_xlabel("Share of the variance (a quick estimate)")
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def posterior_histograms(model: Surrogate) -> Figure:
    """A histogram of each hyperparameter's posterior draws, on a log axis if they span widely."""
    gp = gp_of(model)
    if gp is None or not gp.estimates.draws:
        raise EmulatorError("This plot needs a model fitted with `inference` mcmc or variational.")
    names = list(gp.estimates.draws)[:POSTERIOR_PANELS]
    figure, axes = style.panels(len(names), height=2)
    for ax, name in zip(axes, names, strict=True):
        draws = gp.estimates.draws[name]
        low = draws.min()
        high = draws.max()
        is_log = low > 0 and high > 4 * low
        bin_edges = np.geomspace(low, high, 36) if is_log else np.linspace(low, high, 36)
        ax.hist(draws, bin_edges, color=style.BLUE, alpha=0.75)
        ax.set_xlabel(style.plain_label(name))
        style.hide_y_axis(ax)
        if is_log:
            ax.set_xlim(low, high)
            style.log_axis(ax, "x")
    return figure


class ThetaEntry(NamedTuple):
    """One entry of theta, the vector of transformed hyperparameters that a likelihood takes.

    Attributes
    ----------
    position
        Its position in theta.
    kind
        Its transform, and the size of a typical change in it.
    unit
        The factor from the hyperparameter to the data's units.
    theta
        Its estimate, on the transformed scale.
    """

    position: int
    kind: HyperparameterKind
    unit: float
    theta: float

    def grid(self) -> Array:
        """`LIKELIHOOD_GRID` values of this entry, over three typical steps about its estimate."""
        grid = self.theta + np.linspace(-1.5, 1.5, LIKELIHOOD_GRID) * self.kind.step
        if self.kind is HYPERPARAMETER_KINDS["power"]:
            # A power above two gives no valid covariance, so shift the grid to end there.
            grid -= max(grid[-1] - np.log(2), 0)
        return grid


def likelihood_surface(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """Contours of the log likelihood over two hyperparameters, with the others at their estimates.

    `over` names the two. The default is the first hyperparameter and the variance.
    """
    gp = _required_gp(model)
    likelihood, entries = _likelihood_with_variance(gp)
    x_name, y_name = _two_hyperparameters(list(entries), over)
    x_entry = entries[x_name]
    y_entry = entries[y_name]
    theta = np.array([entry.theta for entry in entries.values()])
    log_likelihood = _log_likelihood_on_grid(likelihood, theta, x_entry, y_entry)

    figure, (ax,) = style.panels(1, height=3.4)
    shading = ax.contourf(
        x_entry.unit * x_entry.kind.to_value(x_entry.grid()),
        y_entry.unit * y_entry.kind.to_value(y_entry.grid()),
        log_likelihood - log_likelihood.max(),
        LIKELIHOOD_CONTOURS,
        colors=matplotlib.colormaps["viridis"](np.linspace(0, 1, len(LIKELIHOOD_CONTOURS))),
        extend="min",
    )
    colour_bar = figure.colorbar(shading, ax=ax, label="Log likelihood, from its peak", format="%g")
    colour_bar.outline.set_visible(False)
    estimate = gp.estimates.values[x_name], gp.estimates.values[y_name]
    ax.plot(*estimate, "P", color=style.RED, mec="white", ms=9)
    ax.set(xlabel=style.plain_label(x_name), ylabel=style.plain_label(y_name))
    for which, entry in (("x", x_entry), ("y", y_entry)):
        if entry.kind.warping == "log":
            style.log_axis(ax, which)
    return figure


def _likelihood_with_variance(gp: GaussianRegressor) -> tuple[Likelihood, dict[str, ThetaEntry]]:
    """The leading member's likelihood on a subset of its data, and its theta's entries by name.

    The variance is made an entry of theta, even if the fit eliminated it.
    """
    leader = gp.members[0]
    process = leader.process
    names = list(gp.estimates.names)
    units = list(gp.estimates.units)
    if process.variance is None:
        after_kernel = len(process.kernel.theta)
        process = replace(process, variance=leader.variance)
        names.insert(after_kernel, "variance")
        units.insert(after_kernel, gp.transform.scale**2)
    entries = {}
    for position, (name, unit) in enumerate(zip(names, units, strict=True)):
        kind = HYPERPARAMETER_KINDS[process.hyperparameters[position].kind]
        theta = kind.to_theta(gp.estimates.values[name] / unit)
        entries[name] = ThetaEntry(position, kind, unit, theta)
    subset = evenly_spaced_subset(leader.data, MOST_LIKELIHOOD_POINTS)
    return Likelihood(process, subset), entries


def _two_hyperparameters(names: Sequence[str], over: Sequence[str] | None) -> list[str]:
    """Check that `over` is two of the hyperparameters' `names`, or choose two if it is empty."""
    if over:
        chosen = list(over)
    elif names[0] == "variance":
        chosen = ["variance", names[-1]]
    else:
        chosen = [names[0], "variance"]
    if len(set(chosen)) != 2 or not set(chosen) <= set(names):
        raise EmulatorError(f"over: name two hyperparameters. {suggestion('', names)}")
    return chosen


def _log_likelihood_on_grid(
    likelihood: Likelihood, theta: Array, x_entry: ThetaEntry, y_entry: ThetaEntry
) -> Array:
    """The log likelihood (y, x) over the grids of two entries, with the others as in `theta`."""
    x_grid = x_entry.grid()
    y_grid = y_entry.grid()
    log_likelihood = np.empty((len(y_grid), len(x_grid)))
    theta = theta.copy()
    with one_thread():
        for row, column in np.ndindex(log_likelihood.shape):
            theta[x_entry.position] = x_grid[column]
            theta[y_entry.position] = y_grid[row]
            log_likelihood[row, column] = -likelihood.value(theta)
    return log_likelihood
