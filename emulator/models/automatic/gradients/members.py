"""The automatic GP's members again, fitted to the derivatives too. They join the same blend."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from emulator.checks.errors import counted, listed
from emulator.gp.data import Data, GradientData
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.output_warping import WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Posterior
from emulator.models.automatic import cross_validation
from emulator.models.automatic.cross_validation import CrossValidation
from emulator.models.automatic.ensemble import warping_of
from emulator.models.automatic.gradients import checking
from emulator.models.automatic.gradients.steps import Mean, Steps, slopes_at_points, typical, within
from emulator.models.automatic.members import MEMBERS, SLOPED, Family, fit_members
from emulator.models.automatic.nugget_floor import steadied
from emulator.models.automatic.pilot_fit import POOLING, PilotFit
from emulator.numerics.arrays import Array, evenly

# Members are fitted to at most this many values and derivatives, of which at most the second
# number are values. The best few are then given at most the third number.
SEARCH_ROWS = 500
SEARCH_VALUES = 200
MOST_ROWS = 6000
LEADERS = 2


def _mean_of(posterior: Posterior) -> Mean:
    return lambda X: warping_of(posterior).back(posterior.mean(X))


def _some(data: GradientData) -> GradientData:
    return within(data.take(evenly(len(data), SEARCH_VALUES)), SEARCH_ROWS)


def _plain(family: Family, data: GradientData) -> Mode:
    """The family's plain GP, fitted again from where it is and from a neutral start."""
    own = replace(family.plain.process, slope_nugget=1e-3)
    modes = []
    assert isinstance(own, WarpedGP)
    own = replace(own, nugget=max(own.nugget, 1e-8) * bool(own.nugget))
    search = replace(family.specification.search(own), pooling=POOLING)
    neutral = np.where(np.arange(len(own.theta)) < len(own.kernel.theta), 0, own.theta)
    objective = WarpedLikelihood(own, data)
    for start in (own.theta, neutral)[: 1 + (len(data) < 10 * data.X.shape[1])]:
        modes.append(descend(objective, search, start, tolerance=0.02, iterations=40))
    return min(modes, key=lambda mode: mode.value)


def _set_aside(family: Family, steps: Steps, expected: Array, bend: Array) -> Array:
    """A mask of the derivatives that contradict the values."""
    data = steps.sloped(bend)
    wild = checking.wild_entries(steps.g, expected)
    # A column far too large leaves the range, so it is judged here as if on a shorter step.
    with np.errstate(all="ignore"):
        far = np.nan_to_num(typical(steps.g) / (typical(expected) + typical(expected).mean())) > 10
    some = _some(data.without(wild | far))
    needed = checking.factors(family.plain.process, some, expected)

    @cache
    def error(packed: bytes) -> float:
        kept = _some(data.without(np.frombuffer(packed, bool).reshape(wild.shape)))
        modes = {"plain": _plain(family, kept)}
        return float(
            cross_validation.left_out(modes, cross_validation.condition(modes, kept), kept).errors[
                0
            ]
        )

    dropped = checking.upheld(lambda mask: error(mask.tobytes()), wild, far | (needed != 1))
    # What leaves the range can do no harm, but is named all the same.
    lost = np.isnan(data.ahead) & np.isfinite(steps.g)
    return dropped | (wild & lost) | (far & (lost.mean(axis=0) > 0.5))


def _warnings(look: PilotFit, g: Array, expected: Array, dropped: Array) -> list[str]:
    labels = look.unique_points.problem.encoding.labels
    whole = dropped.all(axis=0)
    warnings = [
        f"the gradients by {labels[k]} contradict the values, and were set aside:"
        f" {checking.fault_in_words(g[:, k], expected[:, k])}. Check that column."
        for k in np.flatnonzero(whole & np.isfinite(g).any(axis=0))
    ]
    odd = np.asarray((dropped & ~whole).any(axis=1))[look.unique_points.point]
    if len(runs := np.flatnonzero(look.unique_points.problem.used)[odd] + 1):
        warnings.append(
            f"the gradients of {counted(len(runs), 'run')} ({listed(runs, 6)}) contradict the"
            " values, and were set aside. Check that their adjoints converged."
        )
    return warnings


def _fitted(
    family: Family, steps: Steps, data: GradientData
) -> tuple[dict[str, Mode], GradientData]:
    """The members, and the data with the curvature that a fit to the derivatives finds."""
    plain = _plain(family.best, _some(data))
    (first,) = cross_validation.condition({"plain": plain}, _some(data))
    data = steps.sloped(steps.of_model(_mean_of(first))[1]).without(np.isnan(data.ahead))
    some = _some(data)
    logged = family.logged and replace(family.logged, data=some, plain=plain)
    family = replace(
        family, data=some, logged=logged, plain=_plain(family, some) if logged else plain
    )
    modes = fit_members(family, MEMBERS)
    return {name + SLOPED: steadied(mode, some) for name, mode in modes.items()}, data


def _on_all(
    steps: Steps, modes: dict[str, Mode], data: GradientData
) -> tuple[CrossValidation, dict[str, Posterior]]:
    """The best members, tried on all the points."""
    some = _some(data)
    trial = cross_validation.left_out(
        modes, members := cross_validation.condition(modes, some), some
    )
    bend = steps.of_model(_mean_of(members[trial.errors.argmin()]))[1]
    data = within(steps.sloped(bend).without(np.isnan(data.ahead)), MOST_ROWS)
    few = len(data.rows) <= SEARCH_ROWS
    modes = trial.leaders(4 if few else LEADERS).modes
    if few and len(data) >= 2 * cross_validation.FOLDS:
        trial = cross_validation.cross_validated(modes, data)
    members = cross_validation.condition(modes, data)
    if not (few and len(data) >= 2 * cross_validation.FOLDS):
        trial = cross_validation.left_out(modes, members, data)
    return trial, dict(zip(modes, members, strict=True))


def with_gradients(
    look: PilotFit,
    family: Family,
    data: Data,
    trial: CrossValidation,
    members: tuple[Posterior, ...],
) -> tuple[CrossValidation, tuple[Posterior, ...], list[str], list[str]]:
    """From the trial and members of the values alone, the same with gradients; notes; warnings."""
    steps = Steps.of(data, slopes_at_points(look))
    expected, bend = steps.of_model(_mean_of(members[0]))
    dropped = np.zeros(steps.g.shape, dtype=bool)
    if look.unique_points.problem.options.outliers != "none":
        dropped = _set_aside(family, steps, expected, bend)
    warnings = _warnings(look, steps.g, expected, dropped)
    steps = replace(steps, g=np.where(dropped, np.nan, steps.g))
    if not len((sloped := steps.sloped(bend)).known[0]):
        return trial, members, [], warnings
    more, fitted = _on_all(steps, *_fitted(family, steps, sloped))
    fitted |= dict(zip(trial.modes, members, strict=True))
    both = trial.joined(more).leaders().thinned()
    best = next(iter(fitted.values()))
    noise = np.sqrt(2 * best.spread * best.process.slope_nugget)
    note = (
        f"With {counted(len(best.data.rows) - len(data), 'derivative')}, its error in"
        f" cross-validation is {both.errors.min() / trial.errors.min():.2g} times that without."
        + f" They look accurate to about {noise:.0%}."
        * bool(0.01 <= noise < 1)
    )
    return both, tuple(fitted[name] for name in both.modes), [note], warnings
