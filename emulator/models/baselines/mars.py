"""Multivariate adaptive regression splines (Friedman 1991, Annals of Statistics 19)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from emulator.checks.errors import counted
from emulator.models.baselines.regression import Regression, fit_regression, with_best_transform
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array

# Terms are chosen on at most this many runs, and their coefficients then fitted to all.
SELECTION_RUNS = 3000
# The candidate knots of one input are thinned to about this many.
CANDIDATE_KNOTS = 40
# The chance that a run of noise is long enough for a knot to chase it: Friedman's alpha.
NOISE_RUN_CHANCE = 0.05
# The forward pass stops when a step would explain less than this fraction of the variance.
LEAST_RELATIVE_GAIN = 1e-4

# (column, knot, sign) stands for max(0, sign (x[column] - knot)).
Hinge = tuple[int, float, int]
# A product of hinges. The empty product is the intercept.
Term = tuple[Hinge, ...]


@dataclass(frozen=True)
class Hinges:
    """The basis of a MARS model: products of hinge functions.

    Attributes
    ----------
    terms
        For each basis function, its hinges. A hinge (column, knot, sign) is the function
        max(0, sign (x[column] - knot)). A term with no hinges is the intercept.
    """

    terms: tuple[Term, ...]

    def basis(self, X: Array) -> Array:
        """The value of each term at each point of X, (points, terms)."""
        H = np.ones((len(X), len(self.terms)), order="F")
        for values, term in zip(H.T, self.terms, strict=True):
            for column, knot, sign in term:
                values *= np.maximum(sign * (X[:, column] - knot), 0)
        return H

    def offset(self, X: Array) -> Array:
        """Zeros (points,), since no part of a MARS model is known beforehand."""
        return np.zeros(len(X))


class _Candidate(NamedTuple):
    """A way to grow a MARS model: an existing term times a pair of hinges in one more column.

    Attributes
    ----------
    parent, column
        The existing term, and the column of the new hinges.
    rows, parent_values
        The runs at which the parent is not zero, and its values there.
    knots
        The knots to try, in increasing order.
    """

    parent: Term
    column: int
    rows: Array
    parent_values: Array
    knots: Array


def _term_values(term: Term, X: Array) -> Array:
    """One product of hinges at each point of X, (points,)."""
    return Hinges((term,)).basis(X)[:, 0]


def _candidate_knots(x: Array, inputs: int, interaction: bool) -> Array:
    """The sorted knots to try among one input's values x, of which the first is the smallest x.

    The rest keep Friedman's minimum span between them and end span from the ends (eqs. 43 and 45),
    so that none can chase a few noisy runs. Both grow with the number of `inputs`, and the end span
    is doubled for a hinge in an `interaction`.
    """
    x = np.sort(x)
    min_span = -math.log2(-math.log(1 - NOISE_RUN_CHANCE) / (inputs * len(x))) / 2.5
    end_span = 3 - math.log2(NOISE_RUN_CHANCE / inputs)
    if interaction:
        end_span *= 2
    end = min(int(end_span), len(x) // 2)
    stride = max(int(min_span), len(x) // CANDIDATE_KNOTS, 1)
    inner = x[end : len(x) - end : stride]
    return np.unique(np.append(inner[inner < x[-1]], x[0]))


def _candidates_from(parent: Term, X: Array) -> list[_Candidate]:
    """The candidates that multiply a term by hinges in each column that the term does not use."""
    inputs = X.shape[1]
    values = _term_values(parent, X)
    rows = np.flatnonzero(values)
    used_columns = {column for column, _, _ in parent}
    candidates = []
    for column in range(inputs):
        if column not in used_columns:
            knots = _candidate_knots(X[rows, column], inputs, interaction=bool(parent))
            candidates.append(_Candidate(parent, column, rows, values[rows], knots))
    return candidates


def _best_knot(candidate: _Candidate, X: Array, Q: Array, r: Array) -> tuple[float, float]:
    """The greatest fall in the residual sum of squares from a candidate's hinge pair, and its knot.

    Q (runs, terms) is an orthonormal basis of the terms so far, and r (runs,) their residual.

    A pair of hinges spans the same space as the linear term parent × x, and one hinge. The first
    knot is the smallest x, so its hinge is that linear term.
    """
    _, column, rows, parent_values, knots = candidate
    C = parent_values[:, None] * np.maximum(X[rows, column][:, None] - knots, 0)
    QC = Q[rows].T @ C
    squared_norms = (C * C).sum(axis=0)
    # Of each hinge's part orthogonal to Q: its squared norm, and its product with the residual.
    orthogonal = squared_norms - (QC * QC).sum(axis=0)
    along = r[rows] @ C
    # A hinge with less than this outside the span of the others adds only rounding error.
    tolerance = 1e-9 * squared_norms
    linear_gain = 0.0
    if orthogonal[0] > tolerance[0]:
        # Take the linear term, and make the other hinges orthogonal to it too.
        overlap = C[:, 0] @ C - QC[:, 0] @ QC
        linear_gain = along[0] ** 2 / orthogonal[0]
        along = along - overlap * along[0] / orthogonal[0]
        orthogonal = orthogonal - overlap**2 / orthogonal[0]
    gains = np.divide(along**2, orthogonal, out=np.zeros(len(knots)), where=orthogonal > tolerance)
    return linear_gain + gains.max(), float(knots[gains.argmax()])


def forward_pass(X: Array, z: Array, degree: int) -> list[Term]:
    """Grow MARS terms greedily, by adding the best pair of hinges until the fit stops improving.

    This is Friedman's algorithm 2, for inputs X (runs, columns) and outputs z (runs,). A term is a
    product of at most `degree` hinges. The first term returned is the intercept.
    """
    n, d = X.shape
    terms: list[Term] = [()]
    # An orthonormal basis of the terms so far, and the residual of least squares on them.
    Q = np.full((n, 1), n**-0.5)
    r = z - z.mean()
    total_squares = r @ r
    most_terms = min(max(30, 2 * d) + 1, 101, n - 1)
    candidates: list[_Candidate] = []
    new_terms = terms.copy()
    while new_terms and len(terms) < most_terms:
        for term in new_terms:
            if len(term) < degree:
                candidates += _candidates_from(term, X)
        if not candidates:
            break
        gains, knots = zip(*(_best_knot(c, X, Q, r) for c in candidates), strict=True)
        best = gains.index(max(gains))
        if gains[best] < LEAST_RELATIVE_GAIN * total_squares:
            break
        new_terms = []
        for sign in (1, -1):
            term = (*candidates[best].parent, (candidates[best].column, knots[best], sign))
            values = _term_values(term, X)
            direction = values - Q @ (Q.T @ values)
            is_independent = direction @ direction > 1e-10 * (values @ values)
            if is_independent:
                direction /= np.linalg.norm(direction)
                Q = np.column_stack([Q, direction])
                r = r - direction * (direction @ r)
                new_terms.append(term)
        terms += new_terms
    return terms


def _knot_cost(terms: int, degree: int) -> float:
    """The degrees of freedom charged for choosing the knots of so many terms (section 3.6).

    Each pair of hinges costs two in an additive model, and three in one with interactions.
    """
    return (1 + degree) * (terms - 1) / 2


def backward_pass(X: Array, z: Array, terms: list[Term], degree: int) -> list[Term]:
    """Prune MARS terms, to the subset with the lowest generalised cross-validation (GCV) error.

    This is Friedman's algorithm 3: the term that least raises the residual sum of squares of z is
    dropped in turn. The intercept, which is the first term, is always kept.
    """
    # Least squares on any subset of the terms needs only this triangular factor of [H, z].
    R: Any = np.linalg.qr(np.column_stack([Hinges(tuple(terms)).basis(X), z]), mode="r")
    kept = list(range(len(terms)))
    best_subset = [0]
    lowest_gcv = math.inf
    while True:
        inverse = np.linalg.pinv(R[:, kept])
        beta = inverse @ R[:, -1]
        degrees_of_freedom = len(z) - len(kept) - _knot_cost(len(kept), degree)
        # With the floor, exact fits tie, and the one with the fewest terms wins.
        squares = max(((R[:, -1] - R[:, kept] @ beta) ** 2).sum(), 1e-24)
        if degrees_of_freedom > 0 and squares / degrees_of_freedom**2 <= lowest_gcv:
            best_subset = kept.copy()
            lowest_gcv = squares / degrees_of_freedom**2
        if len(kept) == 1:
            return [terms[k] for k in best_subset]
        rise_if_dropped = beta**2 / (inverse**2).sum(axis=1)
        kept.pop(1 + int(rise_if_dropped[1:].argmin()))


def fit_mars(problem: Problem) -> Regression:
    """Fit the MARS baseline to one output, under the most likely of the allowed transforms."""
    degree = problem.options.degree or 2
    # The runs that choose the terms are spread evenly over the output's ranks.
    stride = math.ceil(len(problem.y) / SELECTION_RUNS)
    rows = np.argsort(problem.y, kind="stable")[::stride]

    def fit(transform: Transform) -> Regression:
        z = transform.forward(problem.y)
        X = problem.U[rows]
        terms = backward_pass(X, z[rows], forward_pass(X, z[rows], degree), degree)
        description = f"MARS of degree {degree}, with {counted(len(terms), 'term')}."
        knot_cost = _knot_cost(len(terms), degree)
        return fit_regression(problem.U, z, Hinges(tuple(terms)), transform, description, knot_cost)

    return with_best_transform(problem, fit)
