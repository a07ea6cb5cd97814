"""Choosing a solver: the exact posterior, or Vecchia's or the inducing-point approximation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator import gp
from emulator.checks.errors import EmulatorError, counted
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.kernels.stationary import StationaryKernel
from emulator.gp.solvers.inducing import (
    Inducing,
    InducingBound,
    NystromFeatures,
    choose_inducing_points,
)
from emulator.gp.solvers.posterior import Posterior
from emulator.gp.solvers.vecchia import (
    LIKELIHOOD_POINTS,
    Vecchia,
    VecchiaLikelihood,
    evenly_spaced_subset,
)
from emulator.models.gaussian.intervals import MAX_VALIDATION_POINTS
from emulator.models.gaussian.unique_points import REFINE_POINTS
from emulator.models.memory import require_memory
from emulator.models.options import Options
from emulator.models.regressors.interface import Latent
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.numerics.threads import one_thread

# `solver: auto` is exact up to this many unique points. It equals the default number of inducing
# points, so nothing is lost at the switch.
MAX_EXACT_POINTS = 2500
# The variational bound is optimised on at most this many points,
MAX_BOUND_POINTS = 10_000
# and only if this many inducing points suffice for them.
MAX_BOUND_INDUCING_POINTS = 400


def is_exact(options: Options, points: int, memory: float | None = None) -> bool:
    """Whether the options call for the exact solver, given the number of unique points.

    Raises `EmulatorError` if there are too many points for Bayesian inference, or for the memory
    that `solver: exact` needs. `memory` is the limit in bytes, if it is not this process's.
    """
    if options.inference in ("mcmc", "variational") and points > REFINE_POINTS:
        raise EmulatorError(
            f"`inference: {options.inference}` takes up to {REFINE_POINTS:,} distinct points, but "
            f"there are {points:,}. With so many, use `inference: map`."
        )
    if options.solver == "exact":
        work = f"An exact fit to {points:,} distinct points"
        matrices = 4 if options.is_automatic else 3
        alternative = "Use `solver: auto`, `vecchia` or `inducing`."
        require_memory(matrices * points**2, work, alternative, memory)
        return True
    return options.solver == "auto" and points <= MAX_EXACT_POINTS


def approximate_posterior(mode: Mode, data: Data, options: Options) -> tuple[Posterior, str]:
    """Condition a fitted GP on all of `data` with an approximate solver.

    The solver is the one that the options name. With `solver: auto`, Vecchia's approximation (if it
    can take the kernel) and inducing points are both tried, and the lower leave-one-out error wins.

    Returns the posterior, and text on the solver for the model's summary.
    """
    posteriors: list[Posterior] = []
    if options.solver != "inducing" and isinstance(mode.process.kernel, StationaryKernel):
        posteriors += _vecchia_posteriors(mode, data, options.neighbours)
    if options.solver != "vecchia":
        posteriors.append(_inducing_posterior(mode, data, options.inducing_points))
    if len(posteriors) == 1:
        return posteriors[0], _solver_sentence(posteriors[0])
    errors = [_leave_one_out_rmse(posterior) for posterior in posteriors]
    best = posteriors[int(np.argmin(errors))]
    text = _solver_sentence(best)
    rival_errors = [
        error
        for error, posterior in zip(errors, posteriors, strict=True)
        if type(posterior) is not type(best)
    ]
    if rival_errors:
        rival = "vecchia" if isinstance(best, Inducing) else "inducing"
        ratio = min(errors) / max(min(rival_errors), 1e-300)
        text += f" Its leave-one-out error was {ratio:.2g} times that of {rival}."
    return best, text


def is_effectively_exact(posterior: Posterior) -> bool:
    """Whether a posterior is exact, or has every point as an inducing point or as a neighbour."""
    if isinstance(posterior, Inducing):
        return len(posterior.Z) == len(posterior.data)
    if isinstance(posterior, Vecchia):
        return posterior.neighbours >= len(posterior.data)
    return True


def _solver_sentence(posterior: Posterior) -> str:
    """A summary sentence naming an approximate solver, and its inducing points or neighbours."""
    if isinstance(posterior, Inducing):
        return f"Solver: inducing, with {counted(len(posterior.Z), 'point')}."
    assert isinstance(posterior, Vecchia)
    neighbours = min(posterior.neighbours, len(posterior.data))
    return f"Solver: vecchia, with {counted(neighbours, 'neighbour')}."


def leave_one_out_sample(posterior: Posterior) -> tuple[Latent, Array]:
    """Closed-form leave-one-out predictions at up to `MAX_VALIDATION_POINTS` evenly spread points.

    Returns the predicted moments and the observed values there, on the posterior's own scale.
    """
    data = posterior.data
    rows = evenly_spaced_rows(len(data), MAX_VALIDATION_POINTS)
    mean, variance = posterior.loo(rows)
    return Latent(mean, variance, posterior.noise_variance * data.noise[rows]), data.y[rows]


def _leave_one_out_rmse(posterior: Posterior) -> float:
    """A posterior's root mean square leave-one-out error, over a sample of its points."""
    latent, y = leave_one_out_sample(posterior)
    return float(np.sqrt(np.mean((latent.mean - y) ** 2)))


def _vecchia_posteriors(mode: Mode, data: Data, neighbours: int) -> list[Posterior]:
    """Candidate Vecchia posteriors given `data`, each predicting from `neighbours` nearest points.

    The first has the hyperparameters of `mode`. Unless every point is a neighbour, a second has
    them re-optimised under Vecchia's own likelihood.
    """
    processes = [mode.process]
    if neighbours < len(data):
        with one_thread():
            objective = VecchiaLikelihood(
                mode.process, evenly_spaced_subset(data, LIKELIHOOD_POINTS)
            )
            processes.append(descend(objective, mode.search, tolerance=0.5, iterations=20).process)
    return [Vecchia(process, data, neighbours) for process in processes]


def _inducing_posterior(mode: Mode, data: Data, max_inducing: int) -> Posterior:
    """The inducing-point posterior given `data` (Titsias 2009), with at most `max_inducing` points.

    They are chosen by pivoted Cholesky. If few suffice, the hyperparameters of `mode` are first
    re-optimised under the variational bound.
    """
    process = mode.process
    pool = evenly_spaced_subset(data, 2 * max(max_inducing, 1000))

    def inducing_points(process: gp.GP, point_count: int) -> Array:
        """The locations (points, columns) of at most `max_inducing` inducing points.

        They are all the data's points if those are few enough. Otherwise they are chosen by pivoted
        Cholesky, until the variational bound is tight on `point_count` data points.
        """
        if max_inducing >= len(data):
            return data.X
        # For each data point, the bound loses about the unexplained variance over the noise.
        noise = process.noise_ratio * float(np.median(data.noise))
        tolerance = noise * min(30 / point_count, 0.01)
        return choose_inducing_points(process.kernel, pool.X, max_inducing, tolerance)

    with one_thread():
        subset = evenly_spaced_subset(data, MAX_BOUND_POINTS)
        Z = inducing_points(process, len(subset))
        if len(Z) <= MAX_BOUND_INDUCING_POINTS and len(Z) < len(data):
            bound = InducingBound(process, subset, Z)
            process = descend(bound, mode.search, tolerance=0.1, iterations=25).process
        Z = inducing_points(process, len(data))
        if len(Z) < len(data) and not process.noise:
            # What the inducing points cannot explain acts as noise, as the bound itself would find.
            unexplained = NystromFeatures(process, Z)(evenly_spaced_subset(data, 1999).X)[1]
            process = replace(process, nugget=max(process.nugget, float(unexplained.mean())))
    return Inducing.of(process, data, Z)
