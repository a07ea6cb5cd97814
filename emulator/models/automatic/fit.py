"""The steps of the automatic fit: settle the scale, fit the members, weigh them, calibrate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.gp.data import Data
from emulator.gp.output_warping import OutputWarping
from emulator.models.automatic import wording
from emulator.models.automatic.cross_validation import (
    FOLDS,
    HOPELESS,
    condition,
    cross_validated,
    is_scant,
    left_out,
    seen,
    started_afresh,
)
from emulator.models.automatic.ensemble import Ensemble, combine
from emulator.models.automatic.gradients.members import with_gradients
from emulator.models.automatic.members import MEMBERS, Family, fit_members
from emulator.models.automatic.nugget_floor import steadied
from emulator.models.automatic.pilot_fit import PilotFit, Survey, refit
from emulator.models.gaussian import heteroskedastic, intervals, solvers
from emulator.models.gaussian.estimates import estimates_of
from emulator.models.gaussian.heteroskedastic import NoiseShape
from emulator.models.gaussian.unique_points import REFINE_POINTS, SEARCH_POINTS
from emulator.models.gaussian.wording import jitter_sentences, noise_sentence

# Over a smaller ratio of largest output to smallest, the blend is in the output's own units.
LOG_RATIO = 1e3


def fit_ensemble(found: Survey) -> tuple[Ensemble, list[str]]:
    """Fit the automatic GP to a surveyed problem. Also gives any warnings on its gradients."""
    options = found.problem.options
    unique_points = found.best.unique_points
    exact = solvers.is_exact(options, len(unique_points))
    look, family, shape = _family(found)
    transform = look.specification.transform

    def runs(points: int) -> Data:
        data = unique_points.data(transform, points)
        return data if shape is None else data.with_noise_times(shape(data.X))

    modes = fit_members(family, (name for name, r in MEMBERS.items() if exact or r.scales))
    modes = {name: steadied(mode, family.data) for name, mode in modes.items()}
    trial = left_out(modes, condition(modes, family.data))
    data = runs(len(unique_points))
    notes = []
    refitted = True
    terms = look.specification.mean.basis(data.X[:1]).shape[1]
    if exact and is_scant(data) and terms == 1:
        trial = started_afresh(modes, family).leaders().thinned()
        members = condition(trial.modes, data)
    elif exact and 2 * (FOLDS + terms) <= len(data) <= SEARCH_POINTS:
        trial = trial.keep(trial.errors < HOPELESS * trial.errors.min())
        trial = cross_validated(trial.modes, data).leaders().thinned()
        members = condition(trial.modes, data)
    else:
        # With more runs, fewer members are worth their time.
        for points, most, iterations in ((2 * SEARCH_POINTS, 4, 25), (REFINE_POINTS, 2, 15)):
            if len(trial.data) < min(points, len(data)):
                some = runs(points)
                best = trial.keep(trial.errors > 0, most).leaders().modes
                tolerance = 3e-5 * len(some)
                modes = {name: refit(m, some, iterations, tolerance) for name, m in best.items()}
                trial = left_out(modes, condition(modes, some))
        modes = trial.leaders(len(MEMBERS) if exact else 1).modes
        if exact:
            modes = {name: steadied(mode, data) for name, mode in modes.items()}
            members = condition(modes, data)
        else:
            (leader,) = modes.values()
            posterior, sentence = solvers.approximate(leader, seen(leader, data), options)
            members = (posterior,)
            notes = [sentence]
        trial = left_out(modes, members, data)
        refitted = False
    warnings: list[str] = []
    if found.problem.G is not None and exact:
        trial, members, notes, warnings = with_gradients(look, family, data, trial, members)
    elif found.problem.G is not None:
        notes.append("With so many runs, it does without the gradients.")
    latent = combine(trial.said, trial.weights, trial.errors)[0]
    sure = unique_points.replicated or unique_points.problem.sd is not None
    margin = trial.margin(members) if refitted else 1.0
    factors, degrees_of_freedom = intervals.calibrate(latent, trial.data.y, sure, margin=margin)
    noise_sd = np.sqrt(factors[1] * latent.noise / trial.data.noise)
    if shape is not None:
        noise_sd = noise_sd * np.sqrt(shape(trial.data.X))
    summary = (
        *wording.blend_sentences(look, list(trial.modes), trial.weights, members),
        noise_sentence(options, noise_sd, transform, shape is not None),
        *notes,
        *jitter_sentences(members[0]),
    )
    ensemble = Ensemble(
        transform=transform,
        summary=summary,
        members=members,
        weights=trial.weights,
        variance_inflation=factors,
        shape=shape,
        point=unique_points.point,
        run_noise=unique_points.relative_sd**2,
        estimates=estimates_of(look.specification, members[0], logged=look.log_inputs.columns),
        errors=trial.errors,
        degrees_of_freedom=degrees_of_freedom,
        log_inputs=look.log_inputs,
    )
    return ensemble, warnings


def _family(found: Survey) -> tuple[PilotFit, Family, NoiseShape | None]:
    """The look on whose scale to blend, the family there, and the noise's shape if it varies."""
    problem = found.problem
    best = found.best
    own = found.looks[0]
    options = problem.options
    plain = best.plain
    data = best.data
    shape = None
    asked = options.noise == "heteroskedastic"
    if asked or (options.noise == "auto" and heteroskedastic.is_suspected(plain, data)):
        learnt, mode, gain = heteroskedastic.learn(plain, data)
        if asked or gain >= heteroskedastic.LEAST_GAIN:
            shape = learnt
            plain = mode
            data = data.with_noise_times(learnt(data.X))
    # A link would change what the noise's level or the user's mean is of.
    may_warp = options.transform in (None, "auto") and options.mean == "constant"
    may_warp &= shape is None and problem.sd is None and not best.unique_points.replicated
    low, high = np.sort(own.specification.transform.forward(np.sort(problem.y)[[0, -1]]))
    straight = OutputWarping(float(low), float(high - low))
    ratio = 1.0 if best is own else float(np.abs(problem.y).max() / np.abs(problem.y).min())
    if best is own or not may_warp or ratio > LOG_RATIO:
        return (
            best,
            Family(best.specification, data, plain, straight, may_warp and best is own),
            shape,
        )
    log = replace(straight, **{"p" if problem.y[0] > 0 else "q": ratio - 1})
    plain = replace(plain, process=replace(plain.process, warping=log))  # type: ignore[call-arg]
    logged = Family(own.specification, own.data, plain, log, True)
    return own, Family(own.specification, own.data, own.plain, straight, True, logged), None
