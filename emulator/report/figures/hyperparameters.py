"""Figures of the hyperparameters of a GP of one output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from emulator.checks.errors import EmulatorError, suggestion
from emulator.gp.inference.search import HYPERPARAMETER_KINDS
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.vecchia import evenly_spaced_subset
from emulator.models.gaussian.average import GaussianRegressor
from emulator.models.importance import INERT
from emulator.models.surrogate import Surrogate
from emulator.numerics.threads import one_thread
from emulator.report import style

SURFACE_POINTS = 300
BARS = 30


def gp_of(model: Surrogate) -> GaussianRegressor | None:
    """The GP of a model of one output, if that is what it is."""
    part = model.blocks[0].part
    return part if isinstance(part, GaussianRegressor) else None


def _gp(model: Surrogate) -> GaussianRegressor:
    if (gp := gp_of(model)) is None:
        raise EmulatorError("This plot needs an output that has a GP of its own.")
    return gp


def relative_lengthscales(model: Surrogate) -> dict[int, float]:
    """By input's position, the leading kernel's shortest lengthscale as a multiple of its range."""
    process = _gp(model).members[0].process
    found = dict[int, float]()
    for entry, theta in zip(process.hyperparameters, process.theta, strict=True):
        if entry.kind == "lengthscale" and entry.column is not None:
            k = int(model.encoding.owners[entry.column])
            found[k] = min(found.get(k, np.inf), float(np.exp(theta)))
    return found


def lengthscales(model: Surrogate) -> Figure:
    """Lengthscales and importances, with inert inputs marked."""
    lengths = relative_lengthscales(model)
    shares = model.importance[0]
    if not lengths:
        raise EmulatorError(
            "This model has no lengthscale for each input. Print its `hyperparameters`."
        )
    order = sorted(lengths, key=lambda k: -shares[k])[:BARS]
    figure, (left, right) = style.panels(2, height=0.6 + 0.24 * len(order), sharey=True)
    colours = [style.GREY if shares[k] < INERT else style.BLUE for k in order]
    rows = range(len(order))
    left.scatter([lengths[k] for k in order], rows, c=colours)
    left.set_yticks(
        rows,
        [style.text(model.inputs[k], 26) + " (inert)" * bool(shares[k] < INERT) for k in order],
    )
    left.set(xlabel="Lengthscale / range of the input", ylim=(len(order) - 0.4, -0.6))
    left.set_xlim(min(lengths.values()) / 1.5, max(lengths.values()) * 1.5)
    left.grid()
    style.log_axis(left, "x")
    right.barh(rows, shares[order], color=colours, height=0.6)
    right.set_xlabel("Share of the variance (a quick estimate)")
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return figure


def posterior(model: Surrogate) -> Figure:
    """The marginal posterior density of each hyperparameter."""
    gp = gp_of(model)
    draws = dict(list(gp.estimates.draws.items())[:16]) if gp else {}
    if not draws:
        raise EmulatorError("This plot needs a model fitted with `inference` mcmc or variational.")
    figure, axes = style.panels(len(draws), height=2)
    for ax, (name, x) in zip(axes, draws.items(), strict=True):
        log = x.min() > 0 and x.max() > 4 * x.min()
        ax.hist(
            x,
            (np.geomspace if log else np.linspace)(x.min(), x.max(), 36),
            color=style.BLUE,
            alpha=0.75,
        )
        ax.set(xlabel=style.text(name), yticks=[])
        ax.spines["left"].set_visible(False)
        if log:
            ax.set_xlim(x.min(), x.max())
            style.log_axis(ax, "x")
    return figure


def likelihood(model: Surrogate, over: Sequence[str] | None = None) -> Figure:
    """The log likelihood over two hyperparameters, with the others at their estimates."""
    gp = _gp(model)
    leader = gp.members[0]
    names = list(gp.estimates.names)
    units = list(gp.estimates.units)
    process = leader.process
    if process.variance is None:
        at = len(process.kernel.theta)
        process = replace(process, variance=leader.variance)
        names.insert(at, "variance")
        units.insert(at, gp.transform.scale**2)
    chosen = list(over or [names[0], "variance" if names[0] != "variance" else names[-1]])
    if len(set(chosen)) != 2 or not set(chosen) <= set(names):
        raise EmulatorError(f"over: name two hyperparameters. {suggestion('', names)}")
    kinds = [HYPERPARAMETER_KINDS[entry.kind] for entry in process.hyperparameters]
    theta = np.array(
        [
            k.to_theta(gp.estimates.values[n] / u)
            for k, n, u in zip(kinds, names, units, strict=True)
        ]
    )
    i, j = map(names.index, chosen)
    grids = [theta[k] + np.linspace(-1.5, 1.5, 31) * kinds[k].step for k in (i, j)]
    # A power above two is no covariance.
    grids = [
        g - max(g[-1] - np.log(2), 0) * (kinds[k] is HYPERPARAMETER_KINDS["power"])
        for g, k in zip(grids, (i, j), strict=True)
    ]
    objective = Likelihood(process, evenly_spaced_subset(leader.data, SURFACE_POINTS))
    values = np.empty((31, 31))
    trial = theta.copy()
    with one_thread():
        for row, column in np.ndindex(31, 31):
            trial[[i, j]] = grids[0][column], grids[1][row]
            values[row, column] = -objective.value(trial)
    figure, (ax,) = style.panels(1, height=3.4)
    x, y = (units[k] * kinds[k].to_value(grid) for k, grid in zip((i, j), grids, strict=True))
    levels = [-64, -32, -16, -8, -4, -2, -1, -0.5, 0]
    colours = {
        "colors": matplotlib.colormaps["viridis"](np.linspace(0, 1, len(levels))),
        "extend": "min",
    }
    shading = ax.contourf(x, y, values - values.max(), levels, **colours)
    figure.colorbar(
        shading, ax=ax, label="Log likelihood, from its peak", format="%g"
    ).outline.set_visible(False)
    ax.plot(
        *(gp.estimates.values[name] for name in chosen), "P", color=style.RED, mec="white", ms=9
    )
    ax.set(xlabel=style.text(chosen[0]), ylabel=style.text(chosen[1]))
    for which, k in zip("xy", (i, j), strict=True):
        if kinds[k].warping == "log":
            style.log_axis(ax, which)
    return figure
