"""Trying members on runs that they did not see, and weighing them by how they did."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from emulator.gp.data import Data, GradientData
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.output_warping import WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Exact, Posterior
from emulator.models.automatic.ensemble import MemberPredictions, combine, member_predictions
from emulator.models.automatic.members import Family, recipe
from emulator.models.automatic.nugget_floor import steadied
from emulator.models.automatic.pilot_fit import fit_plain
from emulator.models.automatic.pruning import thinned
from emulator.models.gaussian import intervals
from emulator.models.gaussian.intervals import FEWEST_POINTS
from emulator.numerics.arrays import Array, evenly

FOLDS = 4
FOLD_ITERATIONS = 30


# Runs are scant up to nine, or about three for each input, but never above this many.
SCANT_POINTS = 40
# A member's weight is its mean absolute error to the power of minus this.
SHARPNESS = 3


# A member with less weight is dropped.
LEAST_WEIGHT = 0.02


# One whose leave-one-out error is this many times the best is not worth cross-validating.
HOPELESS = 8


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Members by name, and what they say of some points that they did not see."""

    modes: dict[str, Mode]
    said: MemberPredictions
    data: Data
    settled: Array | None = None

    @property
    def errors(self) -> Array:
        return np.maximum(np.abs(self.said.mean - self.data.y).mean(axis=1), 1e-14)

    @property
    def weights(self) -> Array:
        """Noise hides the differences between errors, so there the members' variances count."""
        if self.settled is not None:
            return self.settled
        best = self.errors.argmin()
        variance = self.said.variance + 1e-100
        noisy = np.mean(self.said.noise[best] / (self.said.noise[best] + variance[best]))
        weights = (self.errors / self.errors.min()) ** -SHARPNESS
        weights *= (variance.mean(axis=1) / variance.mean(axis=1).min()) ** (-2 * noisy)
        return weights / weights.sum()

    def keep(self, wanted: Array, most: int | None = None) -> CrossValidation:
        """The wanted members, best first."""
        order = [k for k in np.argsort(self.errors, kind="stable") if wanted[k]][:most]
        names = list(self.modes)
        modes = {names[k]: self.modes[names[k]] for k in order}
        return CrossValidation(
            modes, MemberPredictions(*(part[order] for part in self.said)), self.data
        )

    def joined(self, other: CrossValidation) -> CrossValidation:
        """With the members of another trial on the same points."""
        said = MemberPredictions(*map(np.concatenate, zip(self.said, other.said, strict=True)))
        return CrossValidation(self.modes | other.modes, said, self.data)

    def leaders(self, most: int | None = None) -> CrossValidation:
        """The members whose weight counts, best first."""
        return self.keep(self.weights >= LEAST_WEIGHT, most)

    def margin(self, members: tuple[Posterior, ...]) -> float:
        """`intervals.margin`, for these members as fitted to all the trial's points."""
        rows = np.arange(len(self.data))
        own = member_predictions(members, [member.loo(rows) for member in members], self.data.noise)
        return intervals.margin(
            *(combine(said, self.weights, self.errors)[0] for said in (self.said, own))
        )

    def thinned(self) -> CrossValidation:
        """As few members as say nearly the same."""
        mean, variance, noise = combine(self.said, self.weights, self.errors)[0]
        squares = np.mean((mean - self.data.y) ** 2) * variance.mean() / (variance + noise).mean()
        costs = np.array([recipe(name).cost for name in self.modes])
        weights = thinned(self.said.mean, mean, squares**0.5, costs)
        if weights is None:
            return self
        kept = self.keep(weights > 0)
        by_name = dict(zip(self.modes, weights, strict=True))
        return replace(kept, settled=np.array([by_name[name] for name in kept.modes]))


def seen(mode: Mode, data: Data) -> Data:
    """The runs as a member sees them: through its link, and without derivatives it cannot take."""
    assert isinstance(mode.process, WarpedGP)
    if isinstance(data, GradientData) and not mode.process.slope_nugget:
        data = Data(*(getattr(data, field.name) for field in fields(Data)))
    return mode.process.see(data)


def condition(modes: dict[str, Mode], data: Data) -> tuple[Posterior, ...]:
    """The members, given some runs."""
    return tuple(Exact(mode.process, seen(mode, data)) for mode in modes.values())


def left_out(
    modes: dict[str, Mode], members: tuple[Posterior, ...], data: Data | None = None
) -> CrossValidation:
    """Leave-one-out in closed form, with errors raised for the hyperparameters' having seen it."""
    if data is None:
        leader = members[0]
        assert isinstance(leader.process, WarpedGP)
        data = leader.data.through(leader.process.warping.back)
    rows = evenly(len(data), intervals.CHECKED_POINTS)
    some = data.take(rows)
    said = member_predictions(members, [member.loo(rows) for member in members], some.noise)
    sizes = (len(member.data.rows) for member in members)
    optimism = np.array(list(map(intervals.optimism, modes.values(), sizes)))[:, None]
    return CrossValidation(
        modes, said._replace(mean=some.y + (said.mean - some.y) * optimism), some
    )


def _refolded(mode: Mode, data: Data) -> Mode:
    """Unlike `refit`, this keeps a tiny nugget, so that the variances stay like the fit's."""
    objective = WarpedLikelihood(mode.process, data)
    return descend(objective, mode.search, tolerance=1e-2, iterations=FOLD_ITERATIONS)


def _by_folds(
    modes: dict[str, Mode], data: Data, folds: int, refit: Callable[[Data], dict[str, Mode]]
) -> CrossValidation:
    said = np.empty((4, len(modes), len(data)))
    fold = np.arange(len(data)) % folds
    for k in range(folds):
        rows = np.flatnonzero(fold == k)
        members = condition(refit(data.take(fold != k)), data)
        said[..., rows] = member_predictions(
            members, [m.loo(rows) for m in members], data.noise[rows]
        )
    return CrossValidation(modes, MemberPredictions(*said), data)


def cross_validated(modes: dict[str, Mode], data: Data, folds: int = FOLDS) -> CrossValidation:
    """Each point from all the others, with hyperparameters refitted without its fold."""
    return _by_folds(
        modes, data, folds, lambda rest: {k: _refolded(m, rest) for k, m in modes.items()}
    )


def is_scant(data: Data) -> bool:
    """Whether members can pass through the runs by chance, and a refit would stay where it is."""
    points, columns = data.X.shape
    return FEWEST_POINTS <= points <= min(3 * max(columns, 2) + 3, SCANT_POINTS)


def started_afresh(modes: dict[str, Mode], family: Family) -> CrossValidation:
    """As `cross_validated`, but each fold's fit starts from nothing."""

    def anew(old: Family, rest: Data) -> Family:
        plain = fit_plain(old.specification, rest, old.warping)
        logged = old.logged and anew(old.logged, rest)
        return replace(old, data=rest, plain=plain, logged=logged)

    def refit(rest: Data) -> dict[str, Mode]:
        fresh = anew(family, rest)
        return {name: steadied(recipe(name).fit(fresh), rest) for name in modes}

    return _by_folds(modes, family.data, len(family.data) if len(family.data) < 8 else FOLDS, refit)
