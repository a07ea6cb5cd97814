"""Multivariate adaptive regression splines (Friedman 1991, Annals of Statistics 19)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.checks.errors import counted
from emulator.models.baselines.regression import Regression, on_best_scale, regress
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

# Terms are chosen on at most this many runs, and their coefficients then fitted to all.
SELECTION_RUNS = 3000
KNOTS = 40

Hinge = tuple[int, float, int]
Term = tuple[Hinge, ...]


@dataclass(frozen=True)
class Hinges:
    """Products of hinges. Each hinge is (column, knot, sign): max(0, sign (x - knot))."""

    terms: tuple[Term, ...]

    def basis(self, X: Array) -> Array:
        H = np.ones((len(X), len(self.terms)), order="F")
        for values, term in zip(H.T, self.terms, strict=True):
            for column, knot, sign in term:
                values *= np.maximum(sign * (X[:, column] - knot), 0)
        return H

    def offset(self, X: Array) -> Array:
        return np.zeros(len(X))


def _knots(x: Array, inputs: int, interaction: bool) -> Array:
    """Knots spaced so that none can chase a few noisy runs (eqs. 43 and 45, at alpha = 0.05)."""
    x = np.sort(x)
    between = -math.log2(-math.log(0.95) / (inputs * len(x))) / 2.5
    end = min(int((3 - math.log2(0.05 / inputs)) * (1 + interaction)), len(x) // 2)
    inner = x[end : len(x) - end : max(int(between), len(x) // KNOTS, 1)]
    return np.unique(np.append(inner[inner < x[-1]], x[0]))


def _best_knot(parent: Array, x: Array, knots: Array, Q: Array, r: Array) -> tuple[float, float]:
    """The fall in squared error from the best pair of hinges, and its knot.

    The pair spans the same space as the parent times x, and times one hinge. The first knot is the
    smallest x, so the first column is the former.
    """
    C = parent[:, None] * np.maximum(x[:, None] - knots, 0)
    QC = Q.T @ C
    gain = 0.0
    sizes = (C * C).sum(axis=0)
    left = sizes - (QC * QC).sum(axis=0)
    along = r @ C
    if left[0] > 1e-9 * sizes[0]:
        shared = C[:, 0] @ C - QC[:, 0] @ QC
        gain = along[0] ** 2 / left[0]
        along = along - shared * along[0] / left[0]
        left = left - shared**2 / left[0]
    gains = np.divide(along**2, left, out=np.zeros(len(knots)), where=left > 1e-9 * sizes)
    return gain + gains.max(), float(knots[gains.argmax()])


def forward_pass(X: Array, z: Array, degree: int) -> list[Term]:
    """Add the best pair of hinges until the fit stops improving (algorithm 2)."""
    n, d = X.shape
    terms: list[Term] = [()]
    Q = np.full((n, 1), n**-0.5)
    r = z - z.mean()
    total = r @ r
    most = min(max(30, 2 * d) + 1, 101, n - 1)
    places: list[tuple[Term, int, Array, Array, Array]] = []
    opened = 0
    while len(terms) < most:
        for term in (term for term in terms[opened:] if len(term) < degree):
            values = Hinges((term,)).basis(X)[:, 0]
            rows = np.flatnonzero(values)
            for column in sorted(set(range(d)) - {hinge[0] for hinge in term}):
                knots = _knots(X[rows, column], d, bool(term))
                places.append((term, column, rows, values[rows], knots))
        opened = len(terms)
        found = [_best_knot(v, X[i, k], knots, Q[i], r[i]) for _, k, i, v, knots in places]
        if not found or max(found)[0] < 1e-4 * total:
            break
        best = max(range(len(found)), key=lambda k: found[k][0])
        for sign in (1, -1):
            term = (*places[best][0], (places[best][1], found[best][1], sign))
            values = Hinges((term,)).basis(X)[:, 0]
            new = values - Q @ (Q.T @ values)
            if new @ new > 1e-10 * (values @ values):
                new /= np.linalg.norm(new)
                Q = np.column_stack([Q, new])
                r = r - new * (new @ r)
                terms.append(term)
        if len(terms) == opened:
            break
    return terms


def _knot_cost(terms: int, degree: int) -> float:
    """The degrees of freedom charged for choosing the knots (section 3.6)."""
    return (1 + degree) * (terms - 1) / 2


def prune(X: Array, z: Array, terms: list[Term], degree: int) -> list[Term]:
    """Drop the least useful term in turn, and keep the set with the best GCV (algorithm 3)."""
    R: Any = np.linalg.qr(np.column_stack([Hinges(tuple(terms)).basis(X), z]), mode="r")
    kept = list(range(len(terms)))
    best = [0]
    lowest = math.inf
    while len(kept) > 0:
        inverse = np.linalg.pinv(R[:, kept])
        beta = inverse @ R[:, -1]
        degrees_of_freedom = len(z) - len(kept) - _knot_cost(len(kept), degree)
        squares = max(((R[:, -1] - R[:, kept] @ beta) ** 2).sum(), 1e-24)
        if degrees_of_freedom > 0 and squares / degrees_of_freedom**2 <= lowest:
            best = kept.copy()
            lowest = squares / degrees_of_freedom**2
        harm = beta**2 / (inverse**2).sum(axis=1)
        kept.pop(1 + int(harm[1:].argmin()) if len(kept) > 1 else 0)
    return [terms[k] for k in best]


def fit_mars(problem: Problem) -> Regression:
    """The MARS baseline."""
    degree = problem.options.degree or 2
    n = len(problem.y)
    some = np.argsort(problem.y, kind="stable")[:: math.ceil(n / SELECTION_RUNS)]

    def fit(transform: Transform) -> Regression:
        z = transform.forward(problem.y)
        X = problem.U[some]
        terms = prune(X, z[some], forward_pass(X, z[some], degree), degree)
        what = f"MARS of degree {degree}, with {counted(len(terms), 'term')}."
        spent = _knot_cost(len(terms), degree)
        return regress(problem.U, z, Hinges(tuple(terms)), transform, what, spent)

    return on_best_scale(problem, fit)
