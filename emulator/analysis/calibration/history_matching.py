"""History matching: which parameters the measurements rule out (Vernon and others 2010).

It uses the errors that were stated, and no learnt discrepancy. An error that is fitted to the
misses would grow until nothing was ruled out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.summary import HistoryMatch
from emulator.analysis.common.level_set import LevelSet, find_level_set
from emulator.checks.errors import listed
from emulator.numerics.arrays import Array, evenly_spaced_rows
from emulator.numerics.progress import Progress
from emulator.numerics.threads import one_thread

# A search starts from this many predictions by the emulator, shared between the settings.
PREDICTIONS = 40_000
FEWEST_PRIOR_DRAWS = 512
MOST_PRIOR_DRAWS = 4096
# The sample of what is not ruled out has at most this many points.
SAMPLE_SIZE = 1000
# Misses are computed for about this many values at a time.
CHUNK_VALUES = 1_000_000
# A measurement counts as skipped if this share of what is not ruled out misses it.
SKIPPED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class HistoryMatcher:
    """The implausibility of parameters, and the search for those that are not ruled out yet (NROY).

    Attributes
    ----------
    posterior
        The emulator, the measurements, the prior and the options.
    estimated_sd
        (outputs,): the noise sd of each output that has no stated error, and zero for the others.
    """

    posterior: CalibrationPosterior
    estimated_sd: Array

    @classmethod
    def of(cls, posterior: CalibrationPosterior, states: Array) -> HistoryMatcher:
        """The matcher that takes any unstated noise from some draws of the posterior."""
        columns = np.arange(len(posterior.surrogate.outputs))
        scores = posterior.scores(states[evenly_spaced_rows(len(states), 1000)])
        return cls(posterior, np.median(posterior.errors.noise_sd(scores, columns), axis=0))

    @property
    def cutoff(self) -> float:
        """The implausibility above which parameters are ruled out."""
        return self.posterior.question.implausibility.cutoff

    @property
    def skips(self) -> int:
        """How many of the worst misses are ignored."""
        return self.posterior.question.misses_skipped(len(self.posterior.observations.cells.count))

    @cached_property
    def unstated(self) -> Array:
        """The positions of the measured outputs that have no stated error."""
        seen = self.posterior.observations
        return np.unique(seen.column[np.isnan(seen.sd)])

    @property
    def is_limited(self) -> bool:
        """Whether an estimated noise is too large to be used as it is."""
        limit = self.posterior.errors.believable_noise
        return bool((self.estimated_sd > limit)[self.unstated].any())

    def misses(self, parameters: Array) -> Array:
        """Each cell's (measurement - emulator) / sd, for sets of `Coded` parameters: (sets, cells).

        The sd combines the emulator's, the measurement's on that side, and any stated discrepancy.
        """
        cells = self.posterior.observations.cells
        errors = self.posterior.errors
        assumed = np.minimum(self.estimated_sd, errors.believable_noise)[cells.column]
        sides = np.array([cells.sd_below, cells.sd_above])
        sides = np.where(np.isnan(sides), assumed / np.sqrt(cells.count), sides)
        below, above = np.hypot(sides, errors.stated_discrepancy(cells.column, cells.value))
        mean, sd = self.posterior.emulated(parameters)
        gap = cells.value - mean
        return gap / np.hypot(sd, np.where(gap > 0, below, above))

    def implausibility(self, parameters: Array) -> Array:
        """The nth largest miss (sets,) of each set of `Coded` parameters, in sds."""
        size = len(self.posterior.settings) * len(self.posterior.measured)
        chunk = max(CHUNK_VALUES // size, 1)
        parts = np.split(parameters, range(chunk, len(parameters), chunk))
        return np.concatenate([self._nth(self.misses(some)) for some in parts])

    @one_thread()
    def search(self, rng: np.random.Generator, hints: Array | None = None) -> LevelSet:
        """The parameters' normal scores that are not ruled out.

        `hints` are states, such as the posterior's, that may lead to a region too small to find.
        """
        posterior = self.posterior
        p = len(posterior.parameter_columns)
        count = np.clip(
            PREDICTIONS // len(posterior.settings), FEWEST_PRIOR_DRAWS, MOST_PRIOR_DRAWS
        )
        return find_level_set(
            lambda z: self.implausibility(posterior.parameters(z)),
            self.cutoff,
            posterior.prior_states(int(count), rng)[:, :p],
            rng,
            size=min(SAMPLE_SIZE, int(count)),
            log_prior=posterior.log_prior if posterior.distribution.is_constrained else None,
            hints=np.empty((0, p)) if hints is None else hints[:, :p],
            progress=Progress("History matching"),
        )

    def match(self, rng: np.random.Generator, hints: Array) -> HistoryMatch:
        """`search`, with the measurements that do the ruling out and those that are skipped."""
        posterior = self.posterior
        region = self.search(rng, hints)
        count = max(PREDICTIONS // 10 // len(posterior.settings), 256)
        from_prior = posterior.parameters(posterior.prior_states(min(count, 2048), rng))
        rules_out = (np.abs(self.misses(from_prior)) > self.cutoff).mean(axis=0)
        kept = posterior.parameters(region.points)
        best = posterior.parameters(region.best[None])
        misses = self.misses(kept[:200] if len(kept) else best)
        is_missed = (np.abs(misses) > self.cutoff).mean(axis=0) >= SKIPPED_SHARE
        typical = np.median(misses, axis=0)
        worst_first = [k for k in np.argsort(-np.abs(typical)) if is_missed[k]]
        names = posterior.cell_names
        return HistoryMatch(
            share=region.share,
            sample={name: np.array(x) for name, x in posterior.prior.typed(kept).items()},
            cutoff=self.cutoff,
            nth=self.skips + 1,
            least=region.least,
            ruled_out_by=dict(zip(names, rules_out.tolist(), strict=True)),
            missed={names[k]: float(typical[k]) for k in worst_first},
            assumptions=self.assumptions,
        )

    @property
    def assumptions(self) -> str:
        """Sentences on what was done about errors that were not stated, or ""."""
        errors = self.posterior.errors
        assumed = np.minimum(self.estimated_sd, errors.believable_noise)
        sds = [
            f"{assumed[columns].max():.2g} for {name}"
            for name, columns in errors.quantities
            if np.isin(columns, self.unstated).any()
        ]
        sentences = []
        if sds:
            source = "less than was estimated" if self.is_limited else "as estimated"
            sentences.append(
                f"With no error stated, history matching took the sd to be {listed(sds, 4)},"
                f" {source}. Give `noise` if you know it."
            )
        if errors.is_learnt:
            sentences.append(
                "History matching leaves out a learnt discrepancy. To allow for one, state its"
                " size, as in `discrepancy: {sd: 5%}`."
            )
        return " ".join(sentences)

    def _nth(self, misses: Array) -> Array:
        """The largest size (sets,) among misses (sets, cells), once the worst are skipped."""
        rank = -1 - self.skips
        return np.partition(np.abs(misses), rank, axis=1)[:, rank]
