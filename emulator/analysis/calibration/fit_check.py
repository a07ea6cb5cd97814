"""Checking that the calibrated simulator matches the measurements, and naming those it misses."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtrc, chdtrc, ndtr, ndtri

from emulator.analysis.calibration.history_matching import HistoryMatcher
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.summary import HistoryMatch, MeasurementFit
from emulator.checks.errors import counted, listed
from emulator.numerics.arrays import Array

# The fit is judged on this many draws of the posterior, or with many settings on as few as that.
MOST_DRAWS = 400
FEWEST_DRAWS = 50
# A misfit is declared if misses so large would have a smaller chance than this.
FALSE_ALARM_CHANCE = 1e-3
# It is also declared if all is ruled out, and that would have a smaller chance than this.
ALL_RULED_OUT_CHANCE = 0.02
# An estimated noise or discrepancy is large above this share of an output's sd over the runs.
LARGE_SHARE = 0.5
# In the test of all the misses together, the normal score of the emulator's factor is at most this.
MOST_EMULATOR_SCORE = 1.5
# A sentence names at most this many measurements.
NAMED = 4


@dataclass(frozen=True, eq=False)
class FitCheck:
    """The measurements beside the simulator, at some draws `states` from the `posterior`."""

    posterior: CalibrationPosterior
    matcher: HistoryMatcher
    states: Array

    @classmethod
    def of(cls, matcher: HistoryMatcher, states: Array) -> FitCheck:
        """The check on as many of some states as their cost allows."""
        count = max(10 * MOST_DRAWS // len(matcher.posterior.settings), FEWEST_DRAWS)
        return cls(matcher.posterior, matcher, states[: min(count, MOST_DRAWS)])

    @cached_property
    def measurements(self) -> MeasurementFit:
        """Each measurement's fit."""
        seen = self.posterior.observations
        mean, sd = self._emulated
        sides = np.array([seen.sd_below, seen.sd_above])
        below, above = np.where(np.isnan(sides), self.matcher.estimated_sd[seen.column], sides)
        return MeasurementFit(
            setting=seen.setting,
            column=seen.column,
            value=seen.value,
            sd_below=below,
            sd_above=above,
            fitted=mean.mean(axis=0),
            emulator_sd=np.median(sd, axis=0),
            miss=np.median(self._misses, axis=0),
        )

    @cached_property
    def discrepancy_sd(self) -> Array:
        """The discrepancy's posterior median sd at each measurement: (measurements,)."""
        return np.median(self._discrepancy_sds, axis=0)

    def verdict(self, history: Callable[[], HistoryMatch]) -> tuple[str, list[str]]:
        """The sentences that declare a misfit, or ""; and any warnings on history matching.

        `history` gives the history match, which is needed only if something seems amiss.
        """
        matcher = self.matcher
        misfit = self._large_estimate() or self._lone_misses() or self._joint_miss()
        parameters = self.posterior.parameters(self.states)
        warnings = [matcher.assumptions] if matcher.is_limited else []
        if not misfit and matcher.implausibility(parameters).min() <= matcher.cutoff:
            return "", warnings
        match = history()
        if match.least <= match.cutoff:
            return misfit, [*warnings, *_skipped_warnings(match)]
        if matcher.is_limited or self.posterior.errors.is_learnt:
            return misfit, warnings
        cells = len(match.ruled_out_by)
        if bdtrc(match.nth - 1, cells, 2 * ndtr(-match.least)) > ALL_RULED_OUT_CHANCE:
            chance = (
                f"History matching rules out everything, as the best parameters miss by"
                f" {match.least:.1f} sds. With {counted(cells, 'measurement')} that may be chance:"
                " raise `implausibility.cutoff` or `implausibility.nth`."
            )
            return misfit, [chance]
        return misfit or (
            f"No parameters fit: even the best miss {_misses_in_words(match.missed)}. {_ADVICE}"
        ), []

    @cached_property
    def _emulated(self) -> tuple[Array, Array]:
        """The emulator's means and sds (states, measurements)."""
        mean, sd = self.posterior.emulated(self.posterior.parameters(self.states))
        cell = self.posterior.observations.cell
        return mean[:, cell], sd[:, cell]

    @cached_property
    def _discrepancy_sds(self) -> Array:
        """The discrepancy's sds (states, measurements)."""
        seen = self.posterior.observations
        errors = self.posterior.errors
        groups = errors.discrepancy_group[seen.column]
        factor = errors.discrepancy_factor(self.posterior.scores(self.states), groups)
        return factor * errors.amplitude(seen.column, seen.cells.value[seen.cell])

    @cached_property
    def _misses(self) -> Array:
        """(measurement - emulator) / sd, with all the errors in the sd: (states, measurements)."""
        seen = self.posterior.observations
        mean, sd = self._emulated
        gap = seen.value - mean
        stated = np.where(gap > 0, seen.sd_below, seen.sd_above)
        estimated = self.posterior.errors.noise_sd(self.posterior.scores(self.states), seen.column)
        noise = np.where(np.isnan(stated), estimated, stated)
        return gap / np.hypot(np.hypot(sd, noise), self._discrepancy_sds)

    def _named(self, is_wanted: Array) -> dict[str, float]:
        """The misses of a mask's measurements by name, worst first. Replicates give their worst."""
        miss = self.measurements.miss
        cell = self.posterior.observations.cell
        worst = self._worst_of_each_cell(np.abs(miss) * is_wanted)
        return {self.posterior.cell_names[cell[k]]: float(miss[k]) for k in worst[is_wanted[worst]]}

    def _worst_of_each_cell(self, sizes: Array) -> Array:
        """The row with the greatest of some sizes (measurements,) in each cell, greatest first."""
        order = np.argsort(-sizes, kind="stable")
        first = np.unique(self.posterior.observations.cell[order], return_index=True)[1]
        return order[np.sort(first)]

    def _large_estimate(self) -> str:
        """Sentences if an estimated noise or discrepancy is large enough to hide a misfit."""
        errors = self.posterior.errors
        seen = self.posterior.observations
        scale = errors.scale[seen.column]
        noise = self.matcher.estimated_sd[seen.column]
        is_noisy = noise > errors.large_noise(LARGE_SHARE)[seen.column]
        share, simulated = self._needed_discrepancy()
        is_discrepant = share > LARGE_SHARE
        fit = self.measurements
        if is_noisy.any():
            what, is_large, share = "noise", is_noisy, noise / scale
            simulated = fit.fitted
            advice = "If the measurements really are so noisy, give `noise`."
        elif is_discrepant.any():
            what, is_large = "discrepancy", is_discrepant
            advice = "If you expect so large a one, state it with `discrepancy: {sd: ...}`."
        else:
            return ""
        gaps = np.abs(fit.value - simulated) / scale * is_large
        rows = [k for k in self._worst_of_each_cell(gaps)[:NAMED] if gaps[k] >= gaps.max() / 3]
        worst = [
            f"{self.posterior.cell_names[seen.cell[k]]} ({fit.value[k]:.4g} measured,"
            f" {simulated[k]:.4g} simulated)"
            for k in rows
        ]
        return (
            f"No parameters fit well: it takes a {what} of {share[rows[0]]:.0%} of the simulator's"
            f" own sd over the runs to explain the misses, above all of {listed(worst)}."
            f" {DISTRUST} {advice}"
        )

    def _needed_discrepancy(self) -> tuple[Array, Array]:
        """The size of a learnt discrepancy that even the best state needs, and that state's fit.

        Both are (measurements,). The size is the root mean square of the misses beyond the other
        errors, in the simulator's sds, over the measurements that share a learnt sd. That sd alone
        would overstate it, as a long lengthscale leaves it large.
        """
        errors = self.posterior.errors
        column = self.posterior.observations.column
        fit = self.measurements
        groups = errors.discrepancy_group[column]
        mean, sd = self._emulated
        unit = np.where(errors.spread > 0, errors.spread, errors.scale)[column]
        others = np.hypot(sd, fit.sd_below / 2 + fit.sd_above / 2)
        excess = ((fit.value - mean) / unit) ** 2 - (others / unit) ** 2
        best = excess.sum(axis=1).argmin()
        share = np.zeros(len(column))
        for group in np.unique(groups[groups >= 0]):
            share[groups == group] = np.sqrt(max(excess[best, groups == group].mean(), 0))
        learnt = errors.discrepancy_factor(self.posterior.scores(self.states), groups)
        return np.minimum(share, np.median(learnt, axis=0)), mean[best]

    def _lone_misses(self) -> str:
        """Sentences if nearly all of the posterior misses some measurement by more than chance."""
        count = self._misses.shape[1]
        threshold = -ndtri(FALSE_ALARM_CHANCE / 2 / count)
        is_missed = np.quantile(np.abs(self._misses), 0.05, axis=0) > threshold
        if not is_missed.any():
            return ""
        missed = _misses_in_words(self._named(is_missed))
        return f"No parameters fit every measurement: the fit misses {missed}. {_ADVICE}"

    def _joint_miss(self) -> str:
        """Sentences if all the misses together, with their correlations, are more than chance."""
        posterior = self.posterior
        seen = posterior.observations
        states = self.states[: max(FEWEST_DRAWS, min(posterior.states_at_once, MOST_DRAWS))].copy()
        scores = posterior.scores(states)
        scores[:, 0] = np.minimum(scores[:, 0], MOST_EMULATOR_SCORE)
        chi_square = posterior.chi_square(states).min()
        count = len(seen.cells.count)
        if seen.correlation is None:
            # The likelihood leaves out how replicates with stated errors scatter about their mean.
            is_stated = np.isfinite(seen.sd)
            scatter = ((seen.mean - seen.cells.mean[seen.cell]) / seen.sd)[is_stated]
            chi_square += scatter @ scatter
            count += len(scatter) - np.isfinite(seen.cells.sd).sum()
        else:
            count = len(seen)
        if chdtrc(count, chi_square) > FALSE_ALARM_CHANCE:
            return ""
        worst = dict(list(self._named(np.ones(len(seen), dtype=bool)).items())[: NAMED - 1])
        return (
            f"No parameters fit all the measurements together: chi-square is at best"
            f" {chi_square:,.0f} for {count:,} of them. The fit misses"
            f" {_misses_in_words(worst)}. {_ADVICE}"
        )


# Every misfit's text has this sentence, between what is wrong and what to do.
DISTRUST = "Do not trust this posterior."
_ADVICE = (
    f"{DISTRUST} Check those measurements and their errors, or allow a `discrepancy` between the"
    " simulator and reality."
)


def _misses_in_words(misses: dict[str, float]) -> str:
    """The first few of some named misses: "a by 12 sds, b by 4.1 sds and 3 more"."""
    sizes = ((name, abs(miss)) for name, miss in misses.items())
    phrases = (f"{name} by {size:,.{1 if size < 10 else 0}f} sds" for name, size in sizes)
    return listed(phrases, NAMED)


def _skipped_warnings(match: HistoryMatch) -> Iterator[str]:
    """A sentence on the measurements that history matching skips, if there are any."""
    if match.missed:
        yield (
            f"What history matching keeps misses {_misses_in_words(match.missed)}, as it skips the"
            f" worst {match.nth - 1:,}. Set `implausibility: {{nth: 1}}` to skip none."
        )
