"""The prediction of each kind of regressor, recorded on graph values.

Throughout, u is one encoded point, as a list of scalar graph values. The exports number their
variables in the order of recording, so reordering statements here changes their text.
"""

from __future__ import annotations

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import qr, solve_triangular

from emulator.gp.solvers.inducing import Inducing
from emulator.gp.solvers.posterior import Exact, Posterior
from emulator.models.automatic.ensemble import (
    Ensemble,
    unwarped_variances,
    warping_of,
    with_disagreement,
)
from emulator.models.baselines.regression import Regression
from emulator.models.expression_graph import scales
from emulator.models.expression_graph.graph import (
    Graph,
    Inexpressible,
    dot,
    linear_combination,
    squared_norm,
)
from emulator.models.expression_graph.kernels import Point, covariances, kernel_sum, mean_terms
from emulator.models.gaussian.average import GaussianRegressor, GPMixture
from emulator.models.multifidelity.cokriging import CoKriging, mixture_moments, rescale_moments
from emulator.models.regressors.interface import Constant, Latent, ScalarRegressor, half_width
from emulator.numerics.arrays import Array

# A pivoted factor takes cubic time, so it is kept for as long as its posterior lives.
_PIVOTED_FACTORS: WeakKeyDictionary[Posterior, tuple[Array, Array]] = WeakKeyDictionary()


def _triangular_inverse(L: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    return solve_triangular(L, np.eye(len(L)), lower=True)


def _pivoted_cholesky(posterior: Exact | Inducing) -> tuple[Array, Array]:
    """The pivoted Cholesky factor of the covariance of a posterior's runs, or inducing points.

    Returns the lower triangular L and the pivot order, such that L L' = C[order][:, order]. An
    export multiplies by L⁻¹, which only in this order is as accurate as a triangular solve.
    """
    if posterior not in _PIVOTED_FACTORS:
        L = posterior.factor.L if isinstance(posterior, Exact) else posterior.features.L
        R, order = qr(np.tril(L).T, mode="r", pivoting=True)
        _PIVOTED_FACTORS[posterior] = R.T, order
    return _PIVOTED_FACTORS[posterior]


def _posterior_mean(graph: Graph, posterior: Posterior, u: Point) -> Any:
    """One GP's posterior mean at u: offset(u) + h(u)·beta + k(u, X)·alpha.

    A Vecchia posterior has no such expansion, and raises `Inexpressible`.
    """
    if not isinstance(posterior, Exact | Inducing):
        raise Inexpressible(
            "it searches its runs for each point's neighbours. Fit it with `solver: inducing`"
        )
    X, alpha, beta = posterior.expansion
    offset, h = mean_terms(posterior.process.mean, u)
    if not graph.fused:
        # In the variance's order of the runs, so that both use one vector of covariances.
        _, order = _pivoted_cholesky(posterior)
        X = X[order]
        alpha = alpha[order]
    kernel_part = kernel_sum(graph, posterior.process.kernel, u, X, alpha)
    return offset + linear_combination(h, beta) + kernel_part


def _posterior_variance(graph: Graph, posterior: Posterior, u: Point) -> Any:
    """One GP's posterior variance of the latent function at u, without noise.

    For an exact posterior it is σ² (k(u, u) - |L⁻¹ k|² + |A h + B k|²), with k = k(u, X) and the
    mean's basis h = h(u). The last term is the uncertainty of the mean's coefficients (Rasmussen
    and Williams 2006, eq. 2.42). With inducing points, a further term is the uncertainty of the
    function's values at those points. A fused graph raises `Inexpressible`.
    """
    if graph.fused:
        raise Inexpressible("its mean depends on its variance")
    assert isinstance(posterior, Exact | Inducing)
    kernel = posterior.process.kernel
    L, order = _pivoted_cholesky(posterior)
    X, _, _ = posterior.expansion
    k = covariances(kernel, u, X[order])
    _, h = mean_terms(posterior.process.mean, u)
    variance = covariances(kernel, u, None) - squared_norm(k, _triangular_inverse(L))
    if isinstance(posterior, Exact):
        variance = variance + posterior.jitter
        A = np.linalg.inv(posterior.factor.G)
        B = -posterior.factor.unwhiten()[order, 1:].T
    else:
        # The coefficients of the features [V; h] add |R⁻¹ [V; h]|², and V is linear in k. M maps k
        # to its part of that vector, whose first m elements do not involve h.
        m = len(posterior.Z)
        R_inverse = _triangular_inverse(posterior.summary.R)
        M = solve_triangular(posterior.features.L, R_inverse[:, :m].T, lower=True, trans=1)[order].T
        A = R_inverse[m:, m:]
        B = M[m:]
        # A QL factorisation gives a triangular matrix with the same norms, which is half the size.
        lower = qr(M[:m, ::-1], mode="r")[0][::-1, ::-1]
        variance = np.maximum(variance, 0) + posterior.features.jitter + squared_norm(k, lower)
    variance += sum((linear_combination(h, a) + dot(k, b)) ** 2 for a, b in zip(A, B, strict=True))
    return posterior.spread * np.maximum(variance, 0)


def _relative_noise(graph: Graph, model: GaussianRegressor, u: Point) -> Any:
    """The noise variance at u as a multiple of the process's: 1, unless it is heteroskedastic."""
    if model.shape is None:
        return 1.0
    return np.exp(_posterior_mean(graph, model.shape.log_variance, u))


def _gating_weights(ensemble: Ensemble, means: list[Any]) -> list[Any]:
    """Each member's gating weight at one point, from the members' means.

    This is the formula of `ensemble.gating_weights`, arranged to record few operations, and it
    rounds differently. The global weights sum to one, so no exponential underflows.
    """
    errors = ensemble.errors
    W = []
    for j, weight in enumerate(ensemble.weights):
        squared_distances = []
        for k in range(len(means)):
            # In sorted order, each pair is recorded once.
            a, b = sorted((j, k))
            squared = (means[a] - means[b]) ** 2 / (errors[a] ** 2 + errors[b] ** 2)
            squared_distances.append(0.0 if j == k else squared)
        W.append(
            weight * np.exp(-linear_combination(map(np.log1p, squared_distances), ensemble.weights))
        )
    return [w / sum(W) for w in W]


def _ensemble_latent(graph: Graph, ensemble: Ensemble, u: Point, with_variance: bool) -> Latent:
    """The automatic GP's calibrated mean, variance and noise variance at u, as `Ensemble.latent`.

    Without `with_variance`, the members' variances are taken as zero and their noise is not
    unwarped, which leaves the predictive mean as it is.
    """
    u = scales.with_log_inputs(ensemble.log_inputs, u)
    members = ensemble.members
    warped_means = [_posterior_mean(graph, member, u) for member in members]
    relative_noise = _relative_noise(graph, ensemble, u)
    means = [scales.unwarped(warping_of(m), z) for m, z in zip(members, warped_means, strict=True)]
    W = _gating_weights(ensemble, means)
    noises = [member.noise_variance * relative_noise for member in members]
    mean = linear_combination(W, means)
    variances = []
    for j, member in enumerate(members):
        variance = 0.0
        if with_variance:
            warped_variance = _posterior_variance(graph, member, u)
            variance, noises[j], _ = unwarped_variances(
                member, warped_means[j], warped_variance, noises[j], scales.unwarped
            )
        variances.append(with_disagreement(variance, means[j], mean))
    return ensemble.calibrated(mean, W, variances, noises, linear_combination)


def _average_latent(graph: Graph, model: GPMixture, u: Point, with_variance: bool) -> Latent:
    """The mean, variance and noise variance at u of a mixture of posteriors, as `GPMixture.latent`.

    Without `with_variance`, the members' variances are taken as zero, unless the weights use them.
    """
    members = model.members
    means = [_posterior_mean(graph, member, u) for member in members]
    noises = [member.noise_variance * _relative_noise(graph, model, u) for member in members]
    if with_variance or model.local:
        variances = [_posterior_variance(graph, member, u) for member in members]
    else:
        variances = [0.0] * len(members)
    W = list(model.weights)
    if model.local:
        W = [w / np.maximum(v + n, 1e-100) for w, v, n in zip(W, variances, noises, strict=True)]
        W = [w / sum(W) for w in W]
    mean = linear_combination(W, means)
    variance = linear_combination(
        W, (v + (m - mean) ** 2 for v, m in zip(variances, means, strict=True))
    )
    function_inflation, noise_inflation = model.variance_inflation
    return Latent(
        mean, function_inflation * variance, noise_inflation * linear_combination(W, noises)
    )


def _cokriging_latent(graph: Graph, model: CoKriging, u: Point, with_variance: bool) -> Latent:
    """The mean, variance and noise variance at u of one fidelity level, as `CoKriging.latent`.

    It mixes the prediction through the level below with that of the level's own runs alone.
    """

    def on_model_scale(part: ScalarRegressor, point: Point) -> Latent:
        return rescale_moments(part, _latent(graph, part, point, with_variance), model.transform)[0]

    predictions = []
    bridge = model.bridge
    if bridge:
        below = on_model_scale(model.lower, u)
        augmented_point = [*u, bridge.feature(below.mean)]
        correction = _ensemble_latent(graph, bridge.ensemble, augmented_point, with_variance)
        predictions.append(bridge.propagate(correction, below))
    if model.weight < 1:
        framed_point = list(model.to_own_cube(np.array(u, dtype=object)))
        predictions.append(on_model_scale(model.alone, framed_point))
    # A prediction that has all the weight is mixed with itself.
    return mixture_moments(model.weight, predictions[0], predictions[-1])


def _regression_latent(model: Regression, u: Point, with_variance: bool) -> Latent:
    """The mean, variance and noise variance at u of a linear regression, as `Regression.latent`.

    Without `with_variance`, the variance is zero.
    """
    offset, h = mean_terms(model.terms, u)
    leverage: Any = 0
    if with_variance:
        leverage = sum(linear_combination(h, column) ** 2 for column in model.root.T)
    noise: Any = model.noise
    return Latent(offset + linear_combination(h, model.beta), noise * leverage, noise)


def _latent(graph: Graph, model: ScalarRegressor, u: Point, with_variance: bool) -> Latent:
    """Any regressor's mean, variance and noise variance at u, on its transformed scale.

    Without `with_variance`, only what the predictive mean needs is right: the variance is not.
    """
    match model:
        case Constant() if math.isfinite(model.value):
            return Latent(*np.array([model.value, 0, 0]))
        case Regression():
            return _regression_latent(model, u, with_variance)
        case Ensemble():
            return _ensemble_latent(graph, model, u, with_variance)
        case CoKriging():
            return _cokriging_latent(graph, model, u, with_variance)
        case GPMixture():
            return _average_latent(graph, model, u, with_variance)
    raise Inexpressible("an output could not be fitted. Leave that output out")


def mean_of(graph: Graph, model: ScalarRegressor, u: Point) -> Any:
    """Record a regressor's predictive mean at u, in the output's units, as `Regressor.mean`."""
    if model.transform.sign and not isinstance(model, Ensemble | CoKriging):
        # The mean of a log-normal prediction depends on its variance.
        return marginals_of(graph, model, u)[0]
    return model.transform.back(model.shifted(_latent(graph, model, u, with_variance=False)))


def marginals_of(graph: Graph, model: ScalarRegressor, u: Point) -> list[Any]:
    """Record a regressor's prediction of a new run at u, noise included, as `Regressor.predict`.

    Returns the mean, the sd, and the lower and upper ends of the 95% interval, in the output's
    units.
    """
    latent = _latent(graph, model, u, with_variance=True)
    transform = model.transform
    variance = latent.variance + latent.noise
    mean, sd = scales.moments(transform, latent.mean, variance)
    if isinstance(model, Ensemble | CoKriging):
        mean = transform.back(model.shifted(latent))
    # The log transform of a negative output is decreasing, which swaps the ends.
    direction = transform.sign or 1
    half_interval = half_width(0.95, model.dof) * np.sqrt(variance) * direction
    lower = transform.back(latent.mean - half_interval)
    upper = transform.back(latent.mean + half_interval)
    return [mean, sd, lower, upper]
