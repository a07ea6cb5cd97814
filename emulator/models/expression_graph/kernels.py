"""Kernels and mean functions on graph values: the counterparts of gp/kernels and gp/means.

Throughout, u is one encoded point, as a list of scalar graph values, and X (runs, columns) is a
constant array of training points. The exports number their variables in the order of recording, so
reordering statements here changes their text.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emulator import gp
from emulator.formulas import expressions
from emulator.gp.kernels import base, loops, uncommon, warps
from emulator.gp.kernels.elementary import NEARLY_ONE
from emulator.gp.kernels.network import Network
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.kernels.stationary import StationaryKernel
from emulator.models.baselines.mars import Hinges
from emulator.models.data.encoding import Input
from emulator.models.expression_graph.graph import (
    Graph,
    Inexpressible,
    Value,
    clip,
    dot,
    linear_combination,
)
from emulator.models.regressors.formulas import Formula
from emulator.numerics.arrays import Array

# One point: a scalar graph value, or a plain number, for each column.
Point = Sequence[Any]


class KernelSumConstants(NamedTuple):
    """The constants of a fused kernel sum Σ_j c_j k(u, x_j), in the order that they are stored.

    Attributes
    ----------
    coordinates : (coordinates, runs)
        The runs x_j as the kernel's compiled loop takes them: warped and scaled.
    coefficients : (runs,)
        The coefficients c_j.
    parameters
        A stationary kernel's seven shape coefficients, its mode, and a weight for each coordinate;
        or the network kernel's gain alone.
    """

    coordinates: Array
    coefficients: Array
    parameters: Array


class _PointFeatures(NamedTuple):
    """A point as a stationary or projection kernel sees it.

    Attributes
    ----------
    coordinates
        The warped inputs over their lengthscales, and then any projections on learnt directions.
    amplitude
        The envelope, which multiplies the process's sd. It is 1 for a kernel with none.
    warped
        The inputs after the input warps alone, on which a linear trend acts.
    """

    coordinates: list[Any]
    amplitude: Any
    warped: list[Any]


class _RunFeatures(NamedTuple):
    """The training runs as a stationary or projection kernel sees them.

    Attributes
    ----------
    stationary
        The kernel itself, or the base of a projection kernel.
    weights : (coordinates,)
        The weight of each coordinate's factor in a product of correlations.
    coordinates : (coordinates, runs)
        As in `_PointFeatures`.
    amplitudes : (runs,)
        The envelope at each run.
    trend : (columns, runs)
        The warped inputs times the prior variance of a linear trend's slopes. With no trend it is
        all zeros, of another shape.
    """

    stationary: StationaryKernel
    weights: Array
    coordinates: Array
    amplitudes: Array
    trend: Array


def _warp(x: Any, a: float, b: float) -> Any:
    """The input warp of x: the integral of exp(a s + b (4 s² - 1/3)) for s from 0 to x - 1/2.

    As in `warps.values`, it is found by Gauss-Legendre quadrature, and goes on straight past
    `warps.REACH`. A fused graph records it as one operation.
    """
    if isinstance(x, Value) and x.graph.fused:
        return x.graph.record("warp", x, a, b)
    z = clip(x - 0.5, -warps.REACH, warps.REACH)
    s = z * warps.NODES
    beyond = x - 0.5 - z
    inside = z * dot(np.exp(s * (a + 4 * b * s) - b / 3), warps.WEIGHTS)
    outer_slope = np.maximum(np.exp(z * (a + 4 * b * z) - b / 3), 1)
    return inside + beyond * outer_slope


def _point_features(kernel: StationaryKernel | ProjectionKernel, u: Point) -> _PointFeatures:
    """Apply a kernel's input warps, envelope, lengthscales and projections to the point u."""
    stationary = kernel.base if isinstance(kernel, ProjectionKernel) else kernel
    warped = list(u)
    if stationary.warp is not None:
        # The second row of coefficients is optional, and the sum of none is zero.
        bends = stationary.warp[1:].sum(axis=0)
        warped = [_warp(x, a, b) for x, a, b in zip(u, stationary.warp[0], bends, strict=True)]
    amplitude = 1.0
    if stationary.envelope is not None:
        basis = [clip(x - 0.5, -warps.REACH, warps.REACH) for x in u]
        quadratic = [4 * x * x - 1 / 3 for x in basis]
        if len(stationary.envelope) > 1:
            basis += quadratic
        amplitude = np.exp(linear_combination(basis, stationary.envelope.ravel()))
    rates = np.broadcast_to(stationary.stretch / stationary.lengthscale, len(warped))
    coordinates = [x * rate for x, rate in zip(warped, rates, strict=True)]
    if isinstance(kernel, ProjectionKernel):
        directions = kernel.directions * stationary.stretch
        coordinates += [linear_combination(warped, direction) for direction in directions]
    return _PointFeatures(coordinates, amplitude, warped)


def _run_features(kernel: StationaryKernel | ProjectionKernel, X: Array) -> _RunFeatures:
    """Apply a kernel's input warps, envelope, lengthscales and projections to the runs X."""
    if isinstance(kernel, StationaryKernel):
        U, amplitudes, _, _ = kernel.features(X)
        return _RunFeatures(kernel, kernel.weights(len(U)), U, amplitudes, np.zeros((len(U), 1)))
    features, Z, U = kernel.features(X)
    trend = kernel.slope_variance * Z if kernel.trend else np.zeros((len(Z), 1))
    return _RunFeatures(kernel.base, kernel.weights, U, features.amplitude, trend)


def _correlation(kernel: StationaryKernel, weights: Array, differences: list[Any]) -> Any:
    """A Gaussian or Matérn correlation, from the differences d_k in each scaled coordinate.

    It is r(|d|) for a radial kernel, and otherwise Π_k (1 - w_k + w_k r(|d_k|)) for weights w.
    Here r(t) is exp(-t²) for the Gaussian, and (1 + c1 t + c2 t²) exp(-t) for the others.
    """
    c1, c2, e1, *_ = kernel.shape

    def r(t_squared: Any, t: Any) -> Any:
        # The graph does not simplify a vector times zero, so such terms are left out here.
        if c2:
            polynomial = 1 + t * (c1 + t * c2)
        elif c1:
            polynomial = 1 + t * c1
        else:
            polynomial = 1
        return polynomial * np.exp(-t if e1 else -t_squared)

    if kernel.mode == loops.RADIAL:
        squared_distance = sum(d * d for d in differences)
        return r(squared_distance, np.sqrt(squared_distance))
    pairs = zip(weights, differences, strict=True)
    return math.prod(1 - w + w * r(d * d, abs(d)) for w, d in pairs)


def _stationary_covariances(
    kernel: StationaryKernel | ProjectionKernel, u: Point, X: Array | None
) -> Any:
    """k(u, X), or k(u, u) with no X, of a stationary or projection kernel with any linear trend."""
    point = _point_features(kernel, u)
    if X is None:
        slope_variance = kernel.slope_variance if isinstance(kernel, ProjectionKernel) else 0
        return point.amplitude**2 + slope_variance * linear_combination(point.warped, point.warped)
    runs = _run_features(kernel, X)
    differences = [x - row for x, row in zip(point.coordinates, runs.coordinates, strict=True)]
    k = _correlation(runs.stationary, runs.weights, differences)
    if runs.stationary.envelope is not None:
        k = k * runs.amplitudes * point.amplitude
    if runs.trend.any():
        k = k + linear_combination(point.warped, runs.trend)
    return k


def _network_features(kernel: Network, u: Point) -> tuple[list[Any], Any]:
    """The point u as the neural-network kernel sees it, as in `Network.features`.

    Returns the normalised inputs and bias, whose inner products are the first layer's
    correlations, and the factor that normalises the second layer.
    """
    inputs = zip(u, kernel.warp, kernel.lengthscale, strict=True)
    z = [_warp(x, a, 0.0) / lengthscale for x, a, lengthscale in inputs] + [kernel.bias]
    square = linear_combination(z, z)
    normaliser = 1 / np.sqrt(2 + kernel.gain * np.arcsin(square / (1 + square)))
    return [x / np.sqrt(1 + square) for x in z], normaliser


def _arcsin(x: Any) -> Any:
    """The arcsine of a correlation that rounding may have carried past ±1."""
    return np.arcsin(clip(x, -NEARLY_ONE, NEARLY_ONE))


def _network_covariances(kernel: Network, u: Point, X: Array | None) -> Any:
    """k(u, X), or k(u, u) with no X, of the two-layer arcsine kernel (Williams 1997)."""
    features, normaliser = _network_features(kernel, u)
    if X is None:
        return np.arcsin(1 - normaliser**2)
    run_features, _, run_normalisers, _ = kernel.features(X)
    first_layer = _arcsin(linear_combination(features, run_features))
    return _arcsin((1 + kernel.gain * first_layer) * normaliser * run_normalisers)


def _dot_product_covariances(
    kernel: uncommon.Linear | uncommon.Basis, u: Point, X: Array | None
) -> Any:
    """k(u, X), or k(u, u) with no X, of a kernel Σ spread_k² f_k(x) f_k(x') + offset².

    The features f are a basis kernel's formulas, or a linear kernel's inputs less its origin.
    """
    if isinstance(kernel, uncommon.Basis):
        features = [_formula_value(function, u) for function in kernel.functions]
        offset = 0.0
    else:
        origins = np.broadcast_to(kernel.origin, len(u))
        features = [x - origin for x, origin in zip(u, origins, strict=True)]
        offset = kernel.offset
    others = features if X is None else kernel.features(X).T
    products = (a * b for a, b in zip(features, others, strict=True))
    return linear_combination(products, kernel.each("spread", len(features)) ** 2) + offset**2


def _uncommon_covariances(kernel: gp.Kernel, u: Point, X: Array | None) -> Any:
    """k(u, X), or k(u, u) with no X, of the less common kernels.

    Those are the power-exponential, periodic, spherical and Brownian. Any other kernel raises
    `Inexpressible`.
    """
    d = len(u)
    others = u if X is None else list(X.T)
    pairs = list(zip(u, others, strict=True))

    def distances(scale: Any) -> list[Any]:
        lengths = np.broadcast_to(scale, d)
        return [abs(a - b) / length for (a, b), length in zip(pairs, lengths, strict=True)]

    match kernel:
        case uncommon.PowerExponential():
            terms = zip(distances(kernel.lengthscale), kernel.each("power", d), strict=True)
            return np.exp(-sum(t**p for t, p in terms))
        case uncommon.Periodic():
            terms = zip(distances(kernel.period), kernel.each("smoothness", d), strict=True)
            return np.exp(-2 * sum((np.sin(np.pi * t) / s) ** 2 for t, s in terms))
        case uncommon.Spherical():
            t = np.minimum(np.sqrt(sum(t * t for t in distances(kernel.lengthscale))), 1)
            return 1 - 1.5 * t + 0.5 * t**3
        case uncommon.Brownian():
            origins = np.broadcast_to(kernel.origin, d)
            centred = [(a - o, b - o) for (a, b), o in zip(pairs, origins, strict=True)]
            # Points on opposite sides of the origin are independent.
            return math.prod(np.minimum(abs(a), abs(b)) * (a * b > 0) for a, b in centred)
    raise Inexpressible(f"its {base.name_of(kernel)} kernel has no formula. Choose another")


def covariances(kernel: gp.Kernel, u: Point, X: Array | None) -> Any:
    """The kernel between u and each run, k(u, X), as a vector; or the scalar k(u, u) with no X."""
    match kernel:
        case base.Sum(left, right):
            return covariances(left, u, X) + covariances(right, u, X)
        case base.Product(left, right):
            return covariances(left, u, X) * covariances(right, u, X)
        case base.Scaled(inner, scale):
            return scale * covariances(inner, u, X)
        case base.Subset(inner, columns):
            return covariances(inner, [u[k] for k in columns], X if X is None else X[:, columns])
        case StationaryKernel() | ProjectionKernel():
            return _stationary_covariances(kernel, u, X)
        case Network():
            return _network_covariances(kernel, u, X)
        case uncommon.Linear() | uncommon.Basis():
            return _dot_product_covariances(kernel, u, X)
    return _uncommon_covariances(kernel, u, X)


def _fused_stationary_sum(
    graph: Graph, kernel: StationaryKernel | ProjectionKernel, u: Point, X: Array, alpha: Array
) -> Any:
    """k(u, X)·alpha of a stationary or projection kernel: one fused operation, plus any trend."""
    point = _point_features(kernel, u)
    runs = _run_features(kernel, X)
    parameters = np.array([*runs.stationary.shape, runs.stationary.mode, *runs.weights])
    constants = KernelSumConstants(runs.coordinates, runs.amplitudes * alpha, parameters)
    total = point.amplitude * graph.record("stationary", constants, *point.coordinates)
    if runs.trend.any():
        total = total + linear_combination(point.warped, runs.trend @ alpha)
    return total


def _fused_network_sum(graph: Graph, kernel: Network, u: Point, X: Array, alpha: Array) -> Any:
    """k(u, X)·alpha of the neural-network kernel, as one fused operation."""
    run_features, _, run_normalisers, _ = kernel.features(X)
    coordinates = np.vstack([run_features, run_normalisers])
    constants = KernelSumConstants(coordinates, alpha, np.array([kernel.gain]))
    features, normaliser = _network_features(kernel, u)
    return graph.record("network", constants, *features, normaliser)


def kernel_sum(graph: Graph, kernel: gp.Kernel, u: Point, X: Array, alpha: Array) -> Any:
    """Σ_j alpha_j k(u, X_j): the kernel's part of a posterior mean, for coefficients alpha (runs,).

    A fused graph gets one operation for each stationary, projection or network kernel in a sum.
    Anything else is recorded as a vector of covariances and a dot product.
    """
    if graph.fused:
        match kernel:
            case base.Sum(left, right):
                return sum(kernel_sum(graph, side, u, X, alpha) for side in (left, right))
            case base.Scaled(inner, scale):
                return kernel_sum(graph, inner, u, X, scale * alpha)
            case base.Subset(inner, columns):
                return kernel_sum(graph, inner, [u[k] for k in columns], X[:, columns], alpha)
            case StationaryKernel() | ProjectionKernel():
                return _fused_stationary_sum(graph, kernel, u, X, alpha)
            case Network():
                return _fused_network_sum(graph, kernel, u, X, alpha)
    return dot(covariances(kernel, u, X), alpha)


def _decoded_input(entry: Input, columns: list[Any]) -> Any:
    """An input in the user's units, from its encoded columns, of which a constant input has none.

    A categorical input gives the number that its level counts as in formulas.
    """
    if not entry.levels:
        offset = columns[0] * entry.span if columns else 0.0
        return entry.low * np.exp(offset) if entry.log else entry.low + offset
    level_values = Formula.level_values(entry)
    if not columns:
        return level_values[int(entry.low)]
    # Two levels share one column.
    indicators = columns if entry.width > 1 else [1 - columns[0], columns[0]]
    return linear_combination(indicators, level_values)


def _formula_value(formula: Any, u: Point) -> Any:
    """A user's `Formula` at the encoded point u. Python code raises `Inexpressible`."""
    if not isinstance(formula, Formula) or formula.text is None:
        raise Inexpressible("its mean is Python code. Write the mean as a formula")
    inputs: dict[str, Any] = {"pi": np.pi}
    for k, entry in enumerate(formula.encoding.inputs):
        columns = [x for x, owner in zip(u, formula.encoding.owners, strict=False) if owner == k]
        inputs[entry.name] = _decoded_input(entry, columns)
    return formula.scale * expressions.evaluate(expressions.parse_formula(formula.text), inputs)


def mean_terms(mean: Any, u: Point) -> tuple[Any, list[Any]]:
    """The known offset and the basis functions h(u) of a mean function offset + h(u)·beta.

    `mean` is a GP's mean function, or a baseline regression's terms.
    """
    match mean:
        case gp.FixedMean(function):
            return _formula_value(function, u), []
        case gp.BasisMean(functions):
            return 0.0, [_formula_value(function, u) for function in functions]
        case Hinges(terms):
            basis = []
            for term in terms:
                hinges = [np.maximum(sign * (u[k] - knot), 0) for k, knot, sign in term]
                basis.append(math.prod(hinges))
            return 0.0, basis
    # Polynomials are sums and products, which NumPy does on arrays of graph values too.
    return 0.0, list(mean.basis(np.array([u], dtype=object))[0])
