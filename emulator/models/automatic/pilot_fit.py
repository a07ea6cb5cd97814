"""Pilot fits: one standard GP, fitted under each candidate transform to select the best.

The pilot GP is a radial Matérn 5/2 kernel plus a linear one. Its posterior density decides whether
to take logarithms of the output and of the inputs. It also screens the runs for outliers, and
gives the ensemble's members their starting hyperparameters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator import gp
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, descend, find_mode
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.output_warping import OutputWarping, WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.crowds import crowd_weights, is_crowded, thinned_rows
from emulator.models.automatic.log_inputs import LogInputs, propose_log_inputs
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.gaussian.unique_points import SEARCH_POINTS, UniquePoints
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

# The prior sd of the log lengthscales about their common mean.
LENGTHSCALE_POOLING = 1.5
# A search starts from at least this nugget, since one on its lower bound has no gradient.
MIN_START_NUGGET = 1e-8


def warped_process(
    specification: ModelSpecification,
    kernel: gp.Kernel,
    warping: OutputWarping,
    learn_warping: bool = False,
) -> WarpedGP:
    """An unfitted GP with the given kernel and output warping, and the specified mean and noise.

    With `learn_warping`, the warping's two parameters become hyperparameters.
    """
    process = specification.initial_process(kernel)
    return WarpedGP(kernel, mean=process.mean, warping=warping, learnt=learn_warping, **process.own)


def fit_pilot_gp(
    specification: ModelSpecification, data: Data, warping: OutputWarping | None = None
) -> Mode:
    """Fit the pilot GP's hyperparameters to `data` from scratch, by maximum posterior density.

    The kernel is a radial Matérn 5/2 on warped inputs, whose lengthscales share a hierarchical
    prior, plus a linear kernel. `warping` is a fixed output warping: by default, the identity.
    """
    d = data.X.shape[1]
    matern = gp.Matern52(np.ones(d), radial=True, warp=np.zeros((1, d)))
    kernel = ProjectionKernel(matern, np.zeros((0, d)), trend=1.0)
    process = warped_process(specification, kernel, warping or OutputWarping())
    search = replace(specification.search(process), pooling=LENGTHSCALE_POOLING)
    return find_mode(WarpedLikelihood(process, data), search, tolerance=1e-2, starts=2)


def refit(mode: Mode, data: Data, iterations: int = 40, tolerance: float = 1e-2) -> Mode:
    """Re-optimise a fitted GP's hyperparameters on other data, starting from their present values.

    The search stops after `iterations` steps, or when one gains under `tolerance` in log density.
    """
    process = mode.process
    if process.nugget:
        process = replace(process, nugget=max(process.nugget, MIN_START_NUGGET))
    objective = WarpedLikelihood(process, data)
    return descend(objective, mode.search, tolerance=tolerance, iterations=iterations)


@dataclass(frozen=True, eq=False)
class PilotFit:
    """The pilot GP, fitted under one transform of the inputs and one of the output.

    Attributes
    ----------
    log_inputs
        The transform of the inputs.
    unique_points
        All the runs, grouped by point, with their inputs so transformed.
    specification
        The user's model options, with the transform of the output.
    data
        The at most `SEARCH_POINTS` points that were fitted, on the transformed scales.
    mode
        The fitted pilot GP.
    cost
        Its negative log posterior density, with the output transform's Jacobian. It is comparable
        across transforms, and lower is better.
    """

    log_inputs: LogInputs
    unique_points: UniquePoints
    specification: ModelSpecification
    data: Data
    mode: Mode
    cost: float

    @cached_property
    def posterior(self) -> Exact:
        """The pilot GP, conditioned on the points that it was fitted to."""
        return Exact(self.mode.process, self.data)

    @property
    def lengthscales(self) -> Array:
        """The pilot GP's fitted lengthscales on the unit cube; shape (columns,)."""
        assert isinstance(self.mode.process.kernel, ProjectionKernel)
        return self.mode.process.kernel.base.lengthscale


@dataclass(frozen=True, eq=False)
class TransformSelection:
    """The pilot fits that compete to set the output's transform. All share one input transform.

    Attributes
    ----------
    problem
        The runs and the options, untransformed.
    pilots
        A pilot fit for each output transform that the options allow. Where there are two, the
        first is of the output itself and the second of its logarithm.
    """

    problem: Problem
    pilots: tuple[PilotFit, ...]

    @property
    def best(self) -> PilotFit:
        """The pilot fit with the highest posterior density."""
        return min(self.pilots, key=lambda pilot: pilot.cost)


def fit_pilot(problem: Problem, log_inputs: LogInputs, transform: Transform) -> PilotFit:
    """Fit and score the pilot GP under the given transforms of the inputs and the output."""
    G = None if problem.G is None else problem.G / log_inputs.derivatives(problem.U)
    transformed = replace(problem, U=log_inputs(problem.U), G=G)
    unique_points = UniquePoints.of(transformed)
    specification = ModelSpecification(transformed, transform, len(unique_points))
    data = unique_points.data(transform, SEARCH_POINTS)
    specification.check_size(data)
    # Crowds are found before the inputs' transform, so that every pilot fit sees the same runs.
    runs = unique_points.rows_of(SEARCH_POINTS)
    _, first_runs, point = np.unique(
        unique_points.point[runs], return_index=True, return_inverse=True
    )
    rows = thinned_rows(problem.U[runs[first_runs]])
    mode = fit_pilot_gp(specification, data.take(rows))
    jacobian = transform.log_jacobian(problem.y[runs[np.isin(point, rows)]])
    return PilotFit(log_inputs, unique_points, specification, data, mode, mode.value + jacobian)


def select_transforms(problem: Problem) -> TransformSelection:
    """Fit the pilot GP with and without logarithms of the output, and of inputs that span decades.

    Returns the pilot fits, one for each output transform, under the more probable input transform.
    The output's logarithm is left out where only crowds of runs speak for it.
    """
    input_transforms = [LogInputs()]
    # Any other mean is a function of the inputs as the user gave them.
    if problem.options.mean in ("constant", "zero") and problem.settings.selects_log_inputs:
        proposed = propose_log_inputs(problem)
        if proposed.columns:
            input_transforms.append(proposed)
    output_transforms = problem.transforms()
    selections = []
    for log_inputs in input_transforms:
        pilots = (fit_pilot(problem, log_inputs, transform) for transform in output_transforms)
        selections.append(TransformSelection(problem, tuple(pilots)))
    chosen = min(selections, key=lambda selection: selection.best.cost)
    plain = chosen.pilots[0]
    if chosen.best is not plain and _crowds_mislead(plain, chosen.best):
        return replace(chosen, pilots=(plain,))
    return chosen


def _crowds_mislead(plain: PilotFit, logged: PilotFit) -> bool:
    """Whether the runs are crowded, and the logarithm predicts worse in the output's own units.

    A search gathers its runs where the output is least. Each tiny value makes the logarithm more
    probable, whatever the simulator does elsewhere.
    """
    weights = crowd_weights(plain.data.X)
    if not is_crowded(weights):
        return False

    def error_of(pilot: PilotFit) -> float:
        back = pilot.specification.transform.back
        return float(weights @ np.abs(back(pilot.posterior.loo()[0]) - back(pilot.data.y)))

    return error_of(plain) < error_of(logged)
