"""Conditioning on all the runs: exactly, or by the approximation that predicts them better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator import gp
from emulator.checks.errors import EmulatorError, counted
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.kernels.stationary import StationaryKernel
from emulator.gp.solvers.inducing import Features, Inducing, InducingBound, choose_points
from emulator.gp.solvers.posterior import Posterior
from emulator.gp.solvers.vecchia import LIKELIHOOD_POINTS, Vecchia, VecchiaLikelihood, thinned
from emulator.models.gaussian.intervals import CHECKED_POINTS
from emulator.models.gaussian.unique_points import REFINE_POINTS
from emulator.models.memory import require_memory
from emulator.models.options import Options
from emulator.models.regressors.interface import Latent
from emulator.numerics.arrays import Array, evenly
from emulator.numerics.threads import one_thread

# It equals the default number of inducing points, so nothing is lost at the switch.
EXACT_POINTS = 2500
# The variational bound is optimised on this many points, if this few inducing points suffice.
BOUND_POINTS = 10_000
BOUND_INDUCING = 400


def is_exact(options: Options, points: int) -> bool:
    """Whether to use the exact solver. It refuses options that cannot take so many points."""
    if options.inference in ("mcmc", "variational") and points > REFINE_POINTS:
        raise EmulatorError(
            f"`inference: {options.inference}` takes up to {REFINE_POINTS:,} distinct points, but "
            f"there are {points:,}. With so many, use `inference: map`."
        )
    if options.solver == "exact":
        work = f"An exact fit to {points:,} distinct points"
        matrices = 3 + options.is_automatic
        require_memory(matrices * points**2, work, "Use `solver: auto`, `vecchia` or `inducing`.")
    return options.solver == "exact" or (options.solver == "auto" and points <= EXACT_POINTS)


def approximate(mode: Mode, data: Data, options: Options) -> tuple[Posterior, str]:
    """The posterior by the solver asked for, or the better by leave-one-out; and a note."""
    tried: list[Posterior] = []
    if options.solver != "inducing" and isinstance(mode.process.kernel, StationaryKernel):
        tried += _vecchia(mode, data, options.neighbours)
    if options.solver != "vecchia":
        tried.append(_inducing(mode, data, options.inducing_points))
    errors = [_error(posterior) for posterior in tried] if len(tried) > 1 else [0.0]
    best = tried[int(np.argmin(errors))]
    sentence = f"Solver: {_name(best)}."
    others = [error for error, p in zip(errors, tried, strict=True) if type(p) is not type(best)]
    if others:
        other = "vecchia" if isinstance(best, Inducing) else "inducing"
        ratio = min(errors) / max(min(others), 1e-300)
        sentence += f" Its leave-one-out error was {ratio:.2g} times that of {other}."
    return best, sentence


def uses_all_runs(posterior: Posterior) -> bool:
    """Whether a posterior is exact, or an approximation at the limit where it becomes so."""
    if isinstance(posterior, Inducing):
        return len(posterior.Z) == len(posterior.data)
    return not isinstance(posterior, Vecchia) or posterior.neighbours >= len(posterior.data)


def _name(posterior: Posterior) -> str:
    if isinstance(posterior, Inducing):
        return f"inducing, with {counted(len(posterior.Z), 'point')}"
    assert isinstance(posterior, Vecchia)
    return f"vecchia, with {counted(min(posterior.neighbours, len(posterior.data)), 'neighbour')}"


def left_out(posterior: Posterior) -> tuple[Latent, Array]:
    """Closed-form leave-one-out predictions at a spread of the points, and the values there."""
    data = posterior.data
    rows = evenly(len(data), CHECKED_POINTS)
    return Latent(*posterior.loo(rows), posterior.noise_variance * data.noise[rows]), data.y[rows]


def _error(posterior: Posterior) -> float:
    latent, y = left_out(posterior)
    return float(np.sqrt(np.mean((latent.mean - y) ** 2)))


def _vecchia(mode: Mode, data: Data, neighbours: int) -> list[Posterior]:
    """With the hyperparameters as they are, and as Vecchia's own likelihood would have them."""
    processes = [mode.process]
    if neighbours < len(data):
        with one_thread():
            objective = VecchiaLikelihood(mode.process, thinned(data, LIKELIHOOD_POINTS))
            processes.append(descend(objective, mode.search, tolerance=0.5, iterations=20).process)
    return [Vecchia(process, data, neighbours) for process in processes]


def _inducing(mode: Mode, data: Data, most: int) -> Posterior:
    process = mode.process
    pool = thinned(data, 2 * max(most, 1000))

    def points(process: gp.GP, runs: int) -> np.ndarray:
        if most >= len(data):
            return data.X
        # The bound loses about the left-out variance over the noise, for each run.
        tolerance = process.noise_ratio * float(np.median(data.noise)) * min(30 / runs, 0.01)
        return choose_points(process.kernel, pool.X, most, tolerance)

    with one_thread():
        some = thinned(data, BOUND_POINTS)
        Z = points(process, len(some))
        if len(Z) <= BOUND_INDUCING and len(Z) < len(data):
            bound = InducingBound(process, some, Z)
            process = descend(bound, mode.search, tolerance=0.1, iterations=25).process
        Z = points(process, len(data))
        if len(Z) < len(data) and not process.noise:
            # What the inducing points cannot explain acts as noise, as the bound itself would find.
            rest = Features(process, Z)(thinned(data, 1999).X)[1]
            process = replace(process, nugget=max(process.nugget, float(rest.mean())))
    return Inducing.of(process, data, Z)
