"""Fitting the bridge's ensemble, which predicts one fidelity level from the level below.

Its members are GPs of the inputs u and the lower level's value m. Some are linear, ρ m + δ(u)
(Kennedy and O'Hagan 2000), and some are nonlinear in m (Perdikaris and others 2017).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emulator import gp
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, find_mode
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.output_warping import OutputWarping, WarpedLikelihood
from emulator.models.automatic.cross_validation import (
    CrossValidation,
    condition_members,
    cross_validate,
    leave_one_out,
)
from emulator.models.automatic.ensemble import Ensemble
from emulator.models.automatic.log_inputs import LogInputs
from emulator.models.automatic.nugget_floor import apply_nugget_floor
from emulator.models.automatic.pilot_fit import LENGTHSCALE_POOLING, warped_process
from emulator.models.gaussian import intervals
from emulator.models.gaussian.estimates import Estimates
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.gaussian.unique_points import SEARCH_POINTS, UniquePoints
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform

# The two forms of bridge, as the model's summary calls them. Each member's name starts with one.
LINEAR_FORM = "a scale and a correction"
NONLINEAR_FORM = "a nonlinear map"
# With up to this many points, each is a cross-validation fold of its own.
MAX_SINGLE_POINT_FOLDS = 10
MAX_BRIDGE_MEMBERS = 3


class _BridgeMember(NamedTuple):
    """An unfitted member of the bridge's ensemble.

    Attributes
    ----------
    kernel
        Its kernel on (u, m), at the starting hyperparameters.
    free_slope
        Whether its mean has a term ρ m, with a flat prior on ρ, beside the constant.
    """

    kernel: gp.Kernel
    free_slope: bool = True


def _bridge_members(d: int, points: int) -> dict[str, _BridgeMember]:
    """The candidate members of a bridge by name, for d input columns followed by m.

    The nearly additive member is offered only with two of the unique `points` for each column.
    """
    ones = np.ones(d)

    def discrepancy(base: gp.Gaussian | gp.Matern52) -> gp.Kernel:
        """A kernel for δ(u), which ignores m: `base` plus a linear kernel."""
        return gp.Subset(ProjectionKernel(base, np.zeros((0, d)), trend=1.0), tuple(range(d)))

    smooth = discrepancy(gp.Gaussian(ones))
    rougher = discrepancy(gp.Matern52(ones, radial=True))
    shrunken_slope = gp.Subset(gp.Linear(0.3, 0.5), (d,))
    function_of_m = gp.Subset(gp.Gaussian(np.ones(1)), (d,))
    members = {
        f"{LINEAR_FORM}: smooth": _BridgeMember(smooth),
        f"{LINEAR_FORM}: rougher": _BridgeMember(rougher),
        f"{LINEAR_FORM}: near one": _BridgeMember(rougher + shrunken_slope, free_slope=False),
        f"{NONLINEAR_FORM}: added": _BridgeMember(function_of_m + 0.1 * smooth),
        f"{NONLINEAR_FORM}: joint": _BridgeMember(gp.Gaussian(np.ones(d + 1))),
    }
    if points >= 2 * (d + 1):
        weighted = gp.Gaussian(np.ones(d + 1), weight=np.full(d + 1, 0.3))
        members[f"{NONLINEAR_FORM}: nearly additive"] = _BridgeMember(weighted)
    return members


def _fit_member(specification: ModelSpecification, data: Data, member: _BridgeMember) -> Mode:
    """Fit one bridge member's hyperparameters to `data` from scratch, with the nugget floor."""
    mean = gp.PolynomialMean()
    if member.free_slope:
        # Of a linear mean's terms, only the constant and the last column, m.
        mean = gp.PolynomialMean(1, (0, data.X.shape[1]))
    process = replace(warped_process(specification, member.kernel, OutputWarping()), mean=mean)
    search = replace(specification.search(process), pooling=LENGTHSCALE_POOLING)
    mode = find_mode(WarpedLikelihood(process, data), search, tolerance=1e-2, starts=2)
    return apply_nugget_floor(mode, data)


def fit_bridge_ensemble(problem: Problem) -> tuple[Ensemble, CrossValidation]:
    """Fit a bridge's ensemble, to a problem whose last input column is the lower level's value.

    The best three members by cross-validation are kept, and the intervals are calibrated. Returns
    the ensemble, whose summary names its best member's form, and the cross-validation result.
    """
    unique_points = UniquePoints.of(problem)
    transform = Transform.of(problem.y)
    specification = ModelSpecification(problem, transform, len(unique_points))
    data = unique_points.data(transform)
    subset = unique_points.data(transform, SEARCH_POINTS)
    candidates = _bridge_members(data.X.shape[1] - 1, len(data))
    modes = {name: _fit_member(specification, subset, entry) for name, entry in candidates.items()}

    if intervals.MIN_CALIBRATION_POINTS <= len(data) <= SEARCH_POINTS:
        folds = len(data) if len(data) <= MAX_SINGLE_POINT_FOLDS else None
        validation = cross_validate(modes, data, problem.settings, folds)
    else:
        validation = leave_one_out(modes, condition_members(modes, data), data)
    validation = validation.best_members(MAX_BRIDGE_MEMBERS)
    members = condition_members(validation.modes, data)

    held_out = validation.ensemble_prediction()
    margin = validation.sd_margin(members) if len(data) <= SEARCH_POINTS else 1.0
    variance_inflation, degrees_of_freedom = intervals.calibrate_intervals(
        held_out, validation.data.y, unique_points.noise_is_measured, margin=margin
    )
    best_name = next(iter(validation.modes))
    form = best_name.partition(":")[0]
    ensemble = Ensemble(
        transform=transform,
        summary=(form,),
        members=members,
        weights=validation.weights,
        variance_inflation=variance_inflation,
        shape=None,
        point=unique_points.point,
        run_noise=unique_points.relative_sd**2,
        estimates=Estimates({}, (), np.empty(0), {}, {}, {}),
        errors=validation.errors,
        degrees_of_freedom=degrees_of_freedom,
        log_inputs=LogInputs(),
    )
    return ensemble, validation
