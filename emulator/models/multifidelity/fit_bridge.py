"""Learning how a level follows the one below it.

Members are GPs of the inputs u and the lower level's value m. Some are a scale on m and a
correction in u (Kennedy and O'Hagan 2000), and some a nonlinear map (Perdikaris and others 2017).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator import gp
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, find_mode
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.output_warping import OutputWarping, WarpedLikelihood
from emulator.models.automatic import cross_validation
from emulator.models.automatic.ensemble import Ensemble, combine
from emulator.models.automatic.log_inputs import LogInputs
from emulator.models.automatic.nugget_floor import steadied
from emulator.models.automatic.pilot_fit import POOLING, warped_process
from emulator.models.gaussian import intervals
from emulator.models.gaussian.estimates import Estimates
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.gaussian.unique_points import SEARCH_POINTS, UniquePoints
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform

SCALED = "a scale and a correction"
BENT = "a nonlinear map"
# With up to this many points, each is a fold of its own.
FOLDS = 10


def _kernels(d: int, points: int) -> dict[str, tuple[gp.Kernel, bool]]:
    """By name, each member's kernel, and whether its mean has a free slope on m."""
    ones = np.ones(d)
    inputs = tuple(range(d))

    def of_inputs(base: gp.Gaussian | gp.Matern52) -> gp.Kernel:
        return gp.Subset(ProjectionKernel(base, np.zeros((0, d)), trend=1.0), inputs)

    smooth = of_inputs(gp.Gaussian(ones))
    rougher = of_inputs(gp.Matern52(ones, radial=True))
    by_m = gp.Subset(gp.Gaussian(np.ones(1)), (d,))
    kernels = {
        f"{SCALED}: smooth": (smooth, True),
        f"{SCALED}: rougher": (rougher, True),
        f"{SCALED}: near one": (rougher + gp.Subset(gp.Linear(0.3, 0.5), (d,)), False),
        f"{BENT}: added": (by_m + 0.1 * smooth, True),
        f"{BENT}: joint": (gp.Gaussian(np.ones(d + 1)), True),
    }
    if points >= 2 * (d + 1):
        weighted = gp.Gaussian(np.ones(d + 1), weight=np.full(d + 1, 0.3))
        kernels[f"{BENT}: nearly additive"] = weighted, True
    return kernels


def _member(specification: ModelSpecification, data: Data, kernel: gp.Kernel, sloped: bool) -> Mode:
    mean = gp.PolynomialMean(1, (0, data.X.shape[1])) if sloped else gp.PolynomialMean()
    process = replace(warped_process(specification, kernel, OutputWarping()), mean=mean)
    search = replace(specification.search(process), pooling=POOLING)
    mode = find_mode(WarpedLikelihood(process, data), search, tolerance=1e-2, starts=2)
    return steadied(mode, data)


def fit_bridge(problem: Problem) -> tuple[Ensemble, cross_validation.CrossValidation]:
    """The blend for a problem whose last column is m, and its members' trial."""
    unique_points = UniquePoints.of(problem)
    transform = Transform.of(problem.y)
    specification = ModelSpecification(problem, transform, len(unique_points))
    data = unique_points.data(transform)
    some = unique_points.data(transform, SEARCH_POINTS)
    kernels = _kernels(data.X.shape[1] - 1, len(data))
    modes = {name: _member(specification, some, *entry) for name, entry in kernels.items()}
    if 5 <= len(data) <= SEARCH_POINTS:
        trial = cross_validation.cross_validated(
            modes, data, len(data) if len(data) <= FOLDS else cross_validation.FOLDS
        )
    else:
        trial = cross_validation.left_out(modes, cross_validation.condition(modes, data), data)
    trial = trial.leaders(3)
    latent = combine(trial.said, trial.weights, trial.errors)[0]
    sure = unique_points.replicated or problem.sd is not None
    members = cross_validation.condition(trial.modes, data)
    margin = trial.margin(members) if len(data) <= SEARCH_POINTS else 1.0
    factors, degrees_of_freedom = intervals.calibrate(latent, trial.data.y, sure, margin=margin)
    ensemble = Ensemble(
        transform=transform,
        summary=(next(iter(trial.modes)).partition(":")[0],),
        members=members,
        weights=trial.weights,
        variance_inflation=factors,
        shape=None,
        point=unique_points.point,
        run_noise=unique_points.relative_sd**2,
        estimates=Estimates({}, (), np.empty(0), {}, {}, {}),
        errors=trial.errors,
        degrees_of_freedom=degrees_of_freedom,
        log_inputs=LogInputs(),
    )
    return ensemble, trial
