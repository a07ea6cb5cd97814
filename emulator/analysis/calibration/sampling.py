"""Sampling a calibration posterior by MCMC, and summing up what it says of the parameters."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from emulator.analysis.calibration.history_matching import (
    CUTOFF,
    fraction_not_ruled_out,
    implausibility,
)
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.summary import PosteriorSummary
from emulator.analysis.common import adequacy
from emulator.checks.errors import EmulatorError
from emulator.design.distribution import InputDistribution
from emulator.design.methods import sobol_normals
from emulator.gp.inference import mcmc
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

PRIOR_DRAWS = 2048
# Under constraints that mention a control, this many are drawn, to leave enough that meet them.
CONSTRAINED_PRIOR_DRAWS = 2**15


def sample_posterior(posterior: CalibrationPosterior, seed: int) -> tuple[PosteriorSummary, Array]:
    """Run the MCMC. Returns the posterior's summary, and its draws of whole states."""
    rng = np.random.default_rng(seed)
    prior = posterior.prior
    is_constrained = posterior.distribution.is_constrained
    walkers = mcmc.walkers_for(posterior.dimension)
    depends_on_controls = posterior.distribution.constraints != prior.constraints
    tried = CONSTRAINED_PRIOR_DRAWS if depends_on_controls else PRIOR_DRAWS
    prior_states = sobol_normals(tried, posterior.dimension, rng)
    if prior.is_constrained:
        prior_states[:, : len(prior.names)] = posterior.prior_scores(tried, rng)
    prior_states = prior_states[posterior.allows(posterior.parameters(prior_states))][:PRIOR_DRAWS]
    if len(prior_states) < walkers:
        raise EmulatorError(
            "The constraints leave the parameters next to no room at the settings that were"
            " measured. Check them against the observations."
        )
    with one_thread():
        # The likeliest of many draws from the prior start near every mode of any size.
        likeliest = np.argsort(-posterior.log_density(prior_states))[:walkers]
        chain = mcmc.sample(posterior.log_density, prior_states[rng.permutation(likeliest)], rng)
        prior_draws = prior.constraining(()).sample(4096, rng)
        if is_constrained:
            prior_draws = posterior.parameters(prior_states)
        not_ruled_out = fraction_not_ruled_out(posterior, chain.draws, rng)

    draws = posterior.parameters(chain.draws)
    before, after = _standardised_by_prior(prior, prior_draws, draws)
    p = len(prior.names)
    # An equality leaves no volume along the parameter that it is solved for.
    has_volume = ~np.isin(prior.names, prior.solved)
    log_volumes = [_log_det_covariance(x[:, has_volume]) / 2 for x in (before, after)]
    quantiles = ndtr(chain.draws[:, :p])
    if is_constrained:
        by_parameter = zip(np.sort(prior_draws, axis=0).T, draws.T, strict=True)
        ranks = [np.searchsorted(in_prior, x) for in_prior, x in by_parameter]
        quantiles = np.column_stack(ranks) / len(prior_draws)
    warnings = _fit_warnings(posterior, chain)
    warnings += _identifiability_warnings(prior, quantiles, after)
    noise = {}
    discrepancy = {}
    for term in posterior.terms:
        is_measured = term.data.count.any(axis=0)
        error_sds = posterior.error_sd(term, chain.draws) * term.scale
        noise[term.name] = float(np.median(error_sds[:, is_measured]))
        discrepancy_sd = np.median(posterior.discrepancy_sd(term, chain.draws))
        discrepancy[term.name] = float(discrepancy_sd * np.median(term.scale[is_measured]))
    summary = PosteriorSummary(
        posterior={name: np.array(x) for name, x in prior.typed(draws).items()},
        r_hat=dict(zip(prior.names, chain.r_hat[:p].tolist(), strict=True)),
        sample_size=dict(zip(prior.names, chain.sample_size[:p].tolist(), strict=True)),
        noise=noise,
        discrepancy=discrepancy,
        volume_ratio=float(np.exp(log_volumes[1] - log_volumes[0])),
        not_ruled_out=not_ruled_out,
        warnings=tuple(warnings),
    )
    return summary, chain.draws


def _standardised_by_prior(
    prior: InputDistribution, prior_draws: Array, draws: Array
) -> tuple[Array, Array]:
    """Prior and posterior draws, in sds of the prior from its mean; log inputs by logarithms."""
    is_log = [marginal.is_log for marginal in prior.marginals.values()]
    before = np.log(prior_draws, out=prior_draws.copy(), where=is_log)
    after = np.log(draws, out=draws.copy(), where=is_log)
    mean = before.mean(axis=0)
    sd = before.std(axis=0) + 1e-300
    return (before - mean) / sd, (after - mean) / sd


def _log_det_covariance(draws: Array) -> float:
    """The log determinant of the sample covariance of draws (draws, parameters)."""
    return np.linalg.slogdet(np.atleast_2d(np.cov(draws.T)))[1]


def _fit_warnings(posterior: CalibrationPosterior, chain: mcmc.Chain) -> list[str]:
    """Sentences on unused data, a poor emulator, a misfit, and chains that have not converged."""
    surrogate = posterior.surrogate
    draws = posterior.parameters(chain.draws[:50])
    visited = posterior.points(draws, posterior.settings).reshape(-1, len(surrogate.inputs))
    warnings = [
        *posterior.observations.warnings,
        *adequacy.poor_fit_warnings(posterior.measured_surrogate),
        *adequacy.extrapolation_warnings(surrogate, visited, "the calibrated points"),
        *adequacy.dependence_warnings(
            surrogate,
            posterior.distribution,
            posterior.prior.names,
            "The posterior may lie among them.",
        ),
    ]
    least_miss = implausibility(posterior, chain.draws, draws).min()
    if least_miss > CUTOFF:
        warnings.append(
            f"No parameters fit: even the best miss a measurement by {least_miss:.0f} sds, so do"
            " not trust this posterior. Check the noise, or use `discrepancy: true`."
        )
    if unconverged := mcmc.convergence_warning(chain.r_hat.max(), chain.sample_size.min()):
        warnings.append(unconverged)
    return warnings


def _identifiability_warnings(
    prior: InputDistribution, quantiles: Array, standardised: Array
) -> list[str]:
    """Sentences on parameters that are not identified, are confounded, or pile up at a bound.

    The posterior's draws (draws, parameters) are given twice: as `quantiles` of the prior, and
    `standardised` by the prior's mean and sd.
    """
    warnings = []
    columns = zip(prior.marginals.items(), quantiles.T, standardised.T, strict=True)
    for (name, marginal), u, z in columns:
        side = "lower" if np.median(u) < 0.5 else "upper"
        gap = u if side == "lower" else 1 - u
        touches_bound = np.median(gap) < 0.25 and np.quantile(gap, 0.02) < 0.1 * gap.std()
        if z.std() > 0.85 and np.median(gap) > 0.25:
            warnings.append(
                f"{name} is not identified: its posterior is nearly as wide as its prior."
            )
        elif touches_bound and not marginal.levels:
            warnings.append(
                f"{name} piles up at its {side} bound. Its range may be too narrow, or the "
                "simulator may be making up for a discrepancy."
            )
    with np.errstate(invalid="ignore"):
        correlation = np.abs(np.triu(np.atleast_2d(np.corrcoef(standardised.T)), 1))
    names = prior.names
    for a, b in zip(*np.nonzero(correlation > 0.95), strict=True):
        if {names[a], names[b]} <= prior.determined:
            continue  # It is the user's own equality that ties them.
        warnings.append(
            f"{names[a]} and {names[b]} are not identified apart: only a combination is."
        )
    return warnings
