"""A calibration that has been sampled and checked. Python and a study both start from one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.analysis.calibration.fit_check import FitCheck
from emulator.analysis.calibration.history_matching import HistoryMatcher
from emulator.analysis.calibration.identifiability import identifiability_warnings, volume_ratio
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.predictive import Predictor
from emulator.analysis.calibration.sampling import sample_posterior
from emulator.analysis.calibration.summary import HistoryMatch, PosteriorSummary
from emulator.analysis.common import adequacy
from emulator.checks.errors import counted
from emulator.gp.inference import mcmc
from emulator.gp.inference.warm_up import LogDensity
from emulator.numerics.arrays import Array
from emulator.numerics.seeds import stream
from emulator.numerics.threads import one_thread

PRIOR_DRAWS = 4096
# At most this many outputs get a sentence each on their emulator's poor fit.
MOST_POOR_FITS = 3
# Each of these has its own stream of random numbers, so the order of asking changes nothing.
_STREAMS = ("prior", "history match", "prior predictor", "posterior predictor")


@dataclass(frozen=True, eq=False)
class Solution:
    """The draws of a posterior, and what follows from them. Each part is made on first use.

    Attributes
    ----------
    posterior, entropy
        The problem, and the seed of the random numbers that follow the MCMC.
    chain, log_density
        The MCMC's draws of whole states, and the density that it sampled.
    """

    posterior: CalibrationPosterior
    entropy: int
    chain: mcmc.Chain
    log_density: LogDensity

    @classmethod
    def of(cls, posterior: CalibrationPosterior, seed: int) -> Solution:
        """Run the MCMC."""
        rng = np.random.default_rng(seed)
        entropy = int(rng.integers(2**63))
        return cls(posterior, entropy, *sample_posterior(posterior, rng))

    @cached_property
    def prior_draws(self) -> Array:
        """`Coded` draws (draws, parameters) from the prior."""
        states = self.posterior.prior_states(PRIOR_DRAWS, self._rng("prior"))
        return self.posterior.parameters(states)

    @cached_property
    def matcher(self) -> HistoryMatcher:
        """History matching's measure of implausibility."""
        return HistoryMatcher.of(self.posterior, self.chain.draws)

    @cached_property
    def history_match(self) -> HistoryMatch:
        """What is not ruled out."""
        return self.matcher.match(self._rng("history match"), self.chain.draws)

    @cached_property
    def check(self) -> FitCheck:
        """The measurements beside the calibrated simulator."""
        return FitCheck.of(self.matcher, self.chain.draws)

    @cached_property
    def prior_predictor(self) -> Predictor:
        """The prior predictive distribution."""
        return Predictor.of_prior(self.posterior, self._rng("prior predictor"))

    @cached_property
    def predictor(self) -> Predictor:
        """The posterior predictive distribution."""
        rng = self._rng("posterior predictor")
        return Predictor.of_posterior(self.posterior, self.log_density, self.chain.draws, rng)

    @one_thread()
    def summary(self) -> PosteriorSummary:
        """The parameters' draws and diagnostics, the sizes of the errors, and all the warnings."""
        posterior = self.posterior
        prior = posterior.prior
        chain = self.chain
        draws = posterior.parameters(chain.draws)
        misfit, on_history = self.check.verdict(lambda: self.history_match)
        is_constrained = posterior.distribution.is_constrained
        warnings = [
            misfit,
            *posterior.observations.warnings,
            *posterior.unused_warnings,
            mcmc.convergence_warning(chain.r_hat.max(), chain.sample_size.min()),
            *on_history,
            *self._emulator_warnings(draws[:50]),
            *identifiability_warnings(
                prior, self.prior_draws, draws, is_constrained=is_constrained
            ),
        ]

        def by_parameter(values: Array) -> dict[str, float]:
            return dict(zip(prior.names, values.tolist(), strict=False))

        fit = self.check.measurements
        return PosteriorSummary(
            posterior={name: np.array(x) for name, x in prior.typed(draws).items()},
            r_hat=by_parameter(chain.r_hat),
            sample_size=by_parameter(chain.sample_size),
            tail_sample_size=by_parameter(chain.tail_sample_size),
            noise=self._by_quantity(fit.sd_below / 2 + fit.sd_above / 2),
            discrepancy=self._by_quantity(self.check.discrepancy_sd),
            volume_ratio=volume_ratio(prior, self.prior_draws, draws),
            misfit=misfit,
            warnings=tuple(filter(None, warnings)),
        )

    def _rng(self, purpose: str) -> np.random.Generator:
        """The random numbers for one of `_STREAMS`."""
        return np.random.default_rng(stream(self.entropy, "calibration", _STREAMS.index(purpose)))

    def _by_quantity(self, values: Array) -> dict[str, float]:
        """The median of some values (measurements,), for each measured output or series."""
        column = self.posterior.observations.column
        return {
            name: float(np.median(values[np.isin(column, columns)]))
            for name, columns in self.posterior.errors.quantities
        }

    def _emulator_warnings(self, draws: Array) -> list[str]:
        """Sentences if the emulator is poor, or is extrapolating at some `Coded` parameters."""
        posterior = self.posterior
        surrogate = posterior.surrogate
        poor = adequacy.poor_fit_warnings(posterior.measured_surrogate)
        if len(poor) > MOST_POOR_FITS:
            others = counted(len(poor) - 1, "more measured output")
            poor = [f"{poor[0]} The same goes for {others}."]
        visited = posterior.points(draws, posterior.settings).reshape(-1, len(surrogate.inputs))
        return [
            *poor,
            *adequacy.extrapolation_warnings(surrogate, visited, "the calibrated points"),
            *adequacy.dependence_warnings(
                surrogate,
                posterior.distribution,
                posterior.prior.names,
                "The posterior may lie among them.",
            ),
        ]
