"""Each kind of model of one output, at one encoded point u."""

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
    clip,
    combination,
    dot,
    squares,
)
from emulator.models.expression_graph.kernels import Point, covariances, mean_terms, weighted_sum
from emulator.models.gaussian.average import Average, GaussianRegressor
from emulator.models.multifidelity.cokriging import CoKriging, mixed, rescaled
from emulator.models.regressors.interface import Constant, Latent, Regressor, half_width
from emulator.numerics.arrays import Array

_FACTORS: WeakKeyDictionary[Posterior, tuple[Array, Array]] = WeakKeyDictionary()


def _inverse(L: Array) -> Array:
    return solve_triangular(L, np.eye(len(L)), lower=True)


def _pivoted(member: Exact | Inducing) -> tuple[Array, Array]:
    """The Cholesky factor with pivoting, and its order of the runs.

    An export multiplies by a factor's inverse, which only in this order is as good as a solve.
    """
    if member not in _FACTORS:
        L = member.factor.L if isinstance(member, Exact) else member.features.L
        R, order = qr(np.tril(L).T, mode="r", pivoting=True)
        _FACTORS[member] = R.T, order
    return _FACTORS[member]


def _member_mean(graph: Graph, member: Posterior, u: Point) -> Any:
    if not isinstance(member, Exact | Inducing):
        raise Inexpressible(
            "it searches its runs for each point's neighbours. Fit it with `solver: inducing`"
        )
    X, alpha, beta = member.expansion
    offset, h = mean_terms(member.process.mean, u)
    order: Any = slice(None) if graph.fused else _pivoted(member)[1]
    varying = weighted_sum(graph, member.process.kernel, u, X[order], alpha[order])
    return offset + combination(h, beta) + varying


def _member_variance(graph: Graph, member: Posterior, u: Point) -> Any:
    if graph.fused:
        raise Inexpressible("its mean depends on its variance")
    assert isinstance(member, Exact | Inducing)
    kernel = member.process.kernel
    L, order = _pivoted(member)
    k = covariances(kernel, u, member.expansion[0][order])
    h = mean_terms(member.process.mean, u)[1]
    variance = covariances(kernel, u, None) - squares(k, _inverse(L))
    if isinstance(member, Exact):
        variance = variance + member.jitter
        by_h = np.linalg.inv(member.factor.G)
        by_k = -member.factor.unwhiten()[order, 1:].T
    else:
        m = len(member.Z)
        inverse = _inverse(member.summary.R)
        M = solve_triangular(member.features.L, inverse[:, :m].T, lower=True, trans=1)[order].T
        by_h = inverse[m:, m:]
        by_k = M[m:]
        lower = qr(M[:m, ::-1], mode="r")[0][::-1, ::-1]
        variance = np.maximum(variance, 0) + member.features.jitter + squares(k, lower)
    variance += sum((combination(h, a) + dot(k, b)) ** 2 for a, b in zip(by_h, by_k, strict=True))
    return member.spread * np.maximum(variance, 0)


def _noise_at(graph: Graph, model: GaussianRegressor, u: Point) -> Any:
    return 1.0 if model.shape is None else np.exp(_member_mean(graph, model.shape.log_variance, u))


def _gating_weights(ensemble: Ensemble, means: list[Any]) -> list[Any]:
    """`ensemble.gating_weights`. The weights sum to one, so no exponential underflows."""
    e = ensemble.errors
    W = []
    for j, weight in enumerate(ensemble.weights):
        pairs = (sorted((j, k)) for k in range(len(means)))
        gaps = [(means[a] - means[b]) ** 2 / (e[a] ** 2 + e[b] ** 2) * (a != b) for a, b in pairs]
        W.append(weight * np.exp(-combination(map(np.log1p, gaps), ensemble.weights)))
    return [w / sum(W) for w in W]


def _ensemble(graph: Graph, ensemble: Ensemble, u: Point, spread: bool) -> Latent:
    u = scales.by_decades(ensemble.log_inputs, u)
    own = [_member_mean(graph, member, u) for member in ensemble.members]
    warpings = [warping_of(member) for member in ensemble.members]
    level = _noise_at(graph, ensemble, u)
    means = [scales.unwarped(*pair) for pair in zip(warpings, own, strict=True)]
    W = _gating_weights(ensemble, means)
    noises = [m.noise_variance * level for m in ensemble.members]
    mean = combination(W, means)
    variances = []
    for j, (member, z) in enumerate(zip(ensemble.members, own, strict=True)):
        variance = 0.0
        if spread:
            variance, noises[j], _ = unwarped_variances(
                member, z, _member_variance(graph, member, u), noises[j], scales.unwarped
            )
        variances.append(with_disagreement(variance, means[j], mean))
    return ensemble.calibrated(mean, W, variances, noises, combination)


def _average(graph: Graph, model: Average, u: Point, spread: bool) -> Latent:
    means = [_member_mean(graph, member, u) for member in model.members]
    noises = [member.noise_variance * _noise_at(graph, model, u) for member in model.members]
    variances = [
        _member_variance(graph, member, u) if spread or model.local else 0.0
        for member in model.members
    ]
    W = list(model.weights)
    if model.local:
        W = [w / np.maximum(v + n, 1e-100) for w, v, n in zip(W, variances, noises, strict=True)]
        W = [w / sum(W) for w in W]
    mean = combination(W, means)
    variance = combination(W, (v + (m - mean) ** 2 for v, m in zip(variances, means, strict=True)))
    return Latent(
        mean,
        model.variance_inflation[0] * variance,
        model.variance_inflation[1] * combination(W, noises),
    )


def _cokriging(graph: Graph, model: CoKriging, u: Point, spread: bool) -> Latent:
    def on_scale(part: Regressor, at: Point) -> Latent:
        return rescaled(part, _latent(graph, part, at, spread), model.transform)[0]

    found = []
    if bridge := model.bridge:
        below = on_scale(model.lower, u)
        own = _ensemble(graph, bridge.ensemble, [*u, bridge.feature(below.mean)], spread)
        found.append(bridge.across(own, below))
    if model.weight < 1:
        found.append(on_scale(model.alone, list(model.framed(np.array(u, dtype=object)))))
    return mixed(model.weight, found[0], found[-1])


def _latent(graph: Graph, model: Regressor, u: Point, spread: bool) -> Latent:
    """`Regressor.latent`. Without `spread`, only what the mean needs of it is right."""
    match model:
        case Constant() if math.isfinite(model.value):
            return Latent(*np.array([model.value, 0, 0]))
        case Regression():
            offset, h = mean_terms(model.terms, u)
            variance: Any = sum(combination(h, column) ** 2 for column in model.root.T if spread)
            noise: Any = model.noise
            return Latent(offset + combination(h, model.beta), noise * variance, noise)
        case Ensemble():
            return _ensemble(graph, model, u, spread)
        case CoKriging():
            return _cokriging(graph, model, u, spread)
        case Average():
            return _average(graph, model, u, spread)
    raise Inexpressible("an output could not be fitted. Leave that output out")


def mean_of(graph: Graph, model: Regressor, u: Point) -> Any:
    """`Regressor.mean`."""
    if model.transform.sign and not isinstance(model, Ensemble | CoKriging):
        return marginals_of(graph, model, u)[0]
    return model.transform.back(model.shifted(_latent(graph, model, u, False)))


def marginals_of(graph: Graph, model: Regressor, u: Point) -> list[Any]:
    """The mean, sd and 95% interval of `Regressor.predict`."""
    latent = _latent(graph, model, u, True)
    transform = model.transform
    variance = latent.variance + latent.noise
    mean, sd = scales.moments(transform, latent.mean, variance)
    if isinstance(model, Ensemble | CoKriging):
        mean = transform.back(model.shifted(latent))
    reach = half_width(0.95, model.dof) * np.sqrt(variance) * (transform.sign or 1)
    return [mean, sd, transform.back(latent.mean - reach), transform.back(latent.mean + reach)]
