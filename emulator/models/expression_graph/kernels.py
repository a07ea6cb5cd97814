"""Kernels and mean functions at one point u, a list of values, against the runs X."""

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
from emulator.models.expression_graph.graph import (
    Graph,
    Inexpressible,
    Value,
    clip,
    combination,
    dot,
)
from emulator.models.regressors.formulas import Formula
from emulator.numerics.arrays import Array

Point = Sequence[Any]


class Table(NamedTuple):
    """What a compiled loop sums over: the runs' coordinates by column, and their coefficients.

    numbers: a stationary kernel's shape, mode and weights, or a network's gain.
    """

    coordinates: Array
    coefficients: Array
    numbers: Array


def _warp(x: Any, a: float, b: float) -> Any:
    if isinstance(x, Value) and x.graph.fused:
        return x.graph.record("warp", x, a, b)
    z = clip(x - 0.5, -warps.REACH, warps.REACH)
    s = z * warps.NODES
    beyond = x - 0.5 - z
    inside = z * dot(np.exp(s * (a + 4 * b * s) - b / 3), warps.WEIGHTS)
    return inside + beyond * np.maximum(np.exp(z * (a + 4 * b * z) - b / 3), 1)


def _stationary(
    kernel: StationaryKernel | ProjectionKernel, u: Point
) -> tuple[list[Any], Any, list[Any]]:
    """The coordinates that the correlation sees, the amplitude, and the warped point."""
    k = kernel.base if isinstance(kernel, ProjectionKernel) else kernel
    z = list(u)
    amplitude = 1.0
    if k.warp is not None:
        z = [_warp(x, a, bend.sum()) for x, a, bend in zip(u, k.warp[0], k.warp[1:].T, strict=True)]
    if k.envelope is not None:
        near = [clip(x - 0.5, -warps.REACH, warps.REACH) for x in u]
        near += [4 * x * x - 1 / 3 for x in near] * (len(k.envelope) - 1)
        amplitude = np.exp(combination(near, k.envelope.ravel()))
    rates = np.broadcast_to(k.stretch / k.lengthscale, len(z))
    rows: Any = kernel.directions * k.stretch if isinstance(kernel, ProjectionKernel) else []
    scaled = [x * rate for x, rate in zip(z, rates, strict=True)]
    return scaled + [combination(z, row) for row in rows], amplitude, z


def _runs(
    kernel: StationaryKernel | ProjectionKernel, X: Array
) -> tuple[StationaryKernel, Array, Array, Array, Array]:
    """The stationary part, its weights, and the runs' coordinates, amplitudes and plane's terms."""
    if isinstance(kernel, StationaryKernel):
        U, amplitude, _, _ = kernel.features(X)
        return kernel, kernel.weights(len(U)), U, amplitude, np.zeros((len(U), 1))
    features, Z, U = kernel.features(X)
    plane = kernel.slope_variance * Z if kernel.trend else np.zeros((len(Z), 1))
    return kernel.base, kernel.weights, U, features.amplitude, plane


def _correlation(kernel: StationaryKernel, w: Array, gaps: list[Any]) -> Any:
    c1, c2, e1, *_ = kernel.shape

    def r(square: Any, t: Any) -> Any:
        polynomial = 1 + t * (c1 + t * c2 if c2 else c1) if c1 else 1
        return polynomial * np.exp(-t if e1 else -square)

    if kernel.mode == loops.RADIAL:
        square = sum(gap * gap for gap in gaps)
        return r(square, np.sqrt(square))
    return math.prod(1 - v + v * r(gap * gap, abs(gap)) for v, gap in zip(w, gaps, strict=True))


def _network(kernel: Network, u: Point) -> list[Any]:
    triples = zip(u, kernel.warp, kernel.lengthscale, strict=True)
    z = [_warp(x, a, 0.0) / length for x, a, length in triples] + [kernel.bias]
    square = combination(z, z)
    second = 1 / np.sqrt(2 + kernel.gain * np.arcsin(square / (1 + square)))
    return [x / np.sqrt(1 + square) for x in z] + [second]


def _arcsin(x: Any) -> Any:
    return np.arcsin(clip(x, -NEARLY_ONE, NEARLY_ONE))


def covariances(kernel: gp.Kernel, u: Point, X: Array | None) -> Any:
    """k(u, X), a vector; or k(u, u) with no X."""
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
            own, amplitude, z = _stationary(kernel, u)
            if X is None:
                return amplitude**2 + getattr(kernel, "slope_variance", 0) * combination(z, z)
            stationary, w, U, theirs, plane = _runs(kernel, X)
            r = _correlation(stationary, w, [x - row for x, row in zip(own, U, strict=True)])
            r = r * theirs * amplitude if stationary.envelope is not None else r
            return r + combination(z, plane) if plane.any() else r
        case Network():
            *own, second = _network(kernel, u)
            if X is None:
                return np.arcsin(1 - second**2)
            F, _, theirs, _ = kernel.features(X)
            return _arcsin((1 + kernel.gain * _arcsin(combination(own, F))) * second * theirs)
    return _uncommon(kernel, u, X)


def _uncommon(kernel: gp.Kernel, u: Point, X: Array | None) -> Any:
    others = u if X is None else list(X.T)
    d = len(u)
    pairs = list(zip(u, others, strict=True))

    def distances(kind: str) -> list[Any]:
        lengths = np.broadcast_to(getattr(kernel, kind), d)
        return [abs(a - b) / length for (a, b), length in zip(pairs, lengths, strict=True)]

    match kernel:
        case uncommon.PowerExponential():
            terms = zip(distances("lengthscale"), kernel.each("power", d), strict=True)
            return np.exp(-sum(t**p for t, p in terms))
        case uncommon.Periodic():
            terms = zip(distances("period"), kernel.each("smoothness", d), strict=True)
            return np.exp(-2 * sum((np.sin(np.pi * t) / s) ** 2 for t, s in terms))
        case uncommon.Spherical():
            t = np.minimum(np.sqrt(sum(t * t for t in distances("lengthscale"))), 1)
            return 1 - 1.5 * t + 0.5 * t**3
        case uncommon.Brownian():
            moved = zip(pairs, np.broadcast_to(kernel.origin, d), strict=True)
            sides = [(a - origin, b - origin) for (a, b), origin in moved]
            return math.prod(np.minimum(abs(a), abs(b)) * (a * b > 0) for a, b in sides)
        case uncommon.Linear() | uncommon.Basis():
            if isinstance(kernel, uncommon.Basis):
                own = [_formula(function, u) for function in kernel.functions]
            else:
                own = [x - o for x, o in zip(u, np.broadcast_to(kernel.origin, d), strict=True)]
            products = zip(own, own if X is None else kernel.features(X).T, strict=True)
            total = combination((a * b for a, b in products), kernel.each("spread", len(own)) ** 2)
            return total + getattr(kernel, "offset", 0) ** 2
    raise Inexpressible(f"its {base.name_of(kernel)} kernel has no formula. Choose another")


def weighted_sum(graph: Graph, kernel: gp.Kernel, u: Point, X: Array, alpha: Array) -> Any:
    """k(u, X)·alpha."""
    match kernel if graph.fused else None:
        case base.Sum(left, right):
            return sum(weighted_sum(graph, side, u, X, alpha) for side in (left, right))
        case base.Scaled(inner, scale):
            return weighted_sum(graph, inner, u, X, scale * alpha)
        case base.Subset(inner, columns):
            return weighted_sum(graph, inner, [u[k] for k in columns], X[:, columns], alpha)
        case StationaryKernel() | ProjectionKernel() as found:
            own, amplitude, z = _stationary(found, u)
            k, w, U, theirs, plane = _runs(found, X)
            table = Table(U, theirs * alpha, np.array([*k.shape, k.mode, *w]))
            total = amplitude * graph.record("stationary", table, *own)
            return total + combination(z, plane @ alpha) if plane.any() else total
        case Network() as found:
            F, _, theirs, _ = found.features(X)
            table = Table(np.vstack([F, theirs]), alpha, np.array([found.gain]))
            return graph.record("network", table, *_network(found, u))
    return dot(covariances(kernel, u, X), alpha)


def _formula(formula: Any, u: Point) -> Any:
    if not isinstance(formula, Formula) or formula.text is None:
        raise Inexpressible("its mean is Python code. Write the mean as a formula")
    inputs: dict[str, Any] = {"pi": np.pi}
    for k, entry in enumerate(formula.encoding.inputs):
        own = [x for x, owner in zip(u, formula.encoding.owners, strict=False) if owner == k]
        if entry.levels:
            flags = own if entry.width > 1 else [1 - own[0], own[0]] if own else None
            values = formula.level_values(entry)
            inputs[entry.name] = combination(flags, values) if flags else values[int(entry.low)]
        else:
            moved = own[0] * entry.span if own else 0.0
            inputs[entry.name] = entry.low * np.exp(moved) if entry.log else entry.low + moved
    return formula.scale * expressions.evaluate(expressions.parse_formula(formula.text), inputs)


def mean_terms(mean: Any, u: Point) -> tuple[Any, list[Any]]:
    """A mean function's known part, and its basis."""
    match mean:
        case gp.FixedMean(function):
            return _formula(function, u), []
        case gp.BasisMean(functions):
            return 0.0, [_formula(function, u) for function in functions]
        case Hinges(terms):
            hinges = ([np.maximum(s * (u[k] - knot), 0) for k, knot, s in term] for term in terms)
            return 0.0, [math.prod(factors) for factors in hinges]
    # Polynomials are sums and products, which NumPy does on values too.
    return 0.0, list(mean.basis(np.array([u], dtype=object))[0])
