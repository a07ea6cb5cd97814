"""Correlated inputs, by a Gaussian copula: the Nataf model (Liu and Der Kiureghian 1986).

The inputs' normal scores are jointly normal. Users state Pearson's correlation of the inputs
themselves, from which that of their scores is found for each pair.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array

# The normal scores at which a marginal is tabulated.
SCORES = np.linspace(-7, 7, 1401)
# The number of Hermite polynomials in which a marginal is expanded.
HERMITE_TERMS = 60
# A correlation matrix with a smaller eigenvalue is taken to be singular.
LEAST_EIGENVALUE = 1e-8
# Probabilities are kept this far from 0 and 1, so that their normal scores are finite.
EDGE = 1e-16

# Two inputs' names and their Pearson correlation, for each pair that has one.
Correlations = tuple[tuple[str, str, float], ...]


def read_correlations(given: Any) -> Correlations:
    """A user's list of [name, name, correlation], checked for its form."""
    example = "such as [[load, strength, -0.3]]"
    if isinstance(given, str | Mapping) or not hasattr(given, "__iter__"):
        raise EmulatorError(f"should be a list of two inputs and their correlation, {example}.")
    by_pair: dict[frozenset[str], tuple[str, str, float]] = {}
    for entry in given:
        try:
            first, second, value = [] if isinstance(entry, str) else entry
            rho = float(value)
        except (TypeError, ValueError):
            raise EmulatorError(
                f"each needs two inputs and a number, {example}, but got {entry!r:.60}."
            ) from None
        pair = frozenset([str(first), str(second)])
        if len(pair) < 2:
            raise EmulatorError(f"{first} is paired with itself. Name two inputs.")
        if pair in by_pair:
            raise EmulatorError(f"{first} and {second} are paired twice. Remove one.")
        if not -1 < rho < 1:
            raise EmulatorError(
                f"that of {first} and {second} must lie between -1 and 1, but is {rho:g}. Where one"
                " input fixes another, let the simulator compute it."
            )
        by_pair[pair] = str(first), str(second), rho
    return tuple(by_pair.values())


class _Expansion(NamedTuple):
    """A marginal's values at `SCORES`, its sd, and its standardised Hermite coefficients."""

    x: Array
    sd: float
    coefficients: Array

    @classmethod
    def of(cls, marginal: Variable) -> _Expansion:
        """The expansion of an input as a function of its normal score, by the trapezium rule."""
        from scipy.special import ndtr

        x = marginal.inverse_cdf(ndtr(SCORES))
        weights = np.exp(-(SCORES**2) / 2)
        weights /= weights.sum()
        centred = (x - weights @ x) / np.ptp(x)
        sd = math.sqrt(weights @ centred**2)
        norms = np.sqrt(np.cumprod(np.arange(1.0, HERMITE_TERMS + 1)))
        H = np.polynomial.hermite_e.hermevander(SCORES, HERMITE_TERMS)[:, 1:] / norms
        return cls(x, sd * float(np.ptp(x)), (weights * centred / sd) @ H)


@dataclass(frozen=True, eq=False)
class GaussianCopula:
    """The joint normal distribution of some inputs' normal scores. Make one with `of`.

    Attributes
    ----------
    names
        The inputs, in the order of the columns that the methods take.
    tables
        (inputs, scores): each one's values at `SCORES`.
    mean, covariance
        Those of the scores. They are zero and a correlation matrix unless other inputs are held.
    """

    names: tuple[str, ...]
    tables: Array
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, marginals: Mapping[str, Variable], correlations: Correlations) -> GaussianCopula:
        """The copula that gives some inputs these correlations. It is an error if none can.

        That of an input with a tolerance is of its scatter, which is only a part of its variance.
        """
        names = tuple(sorted({name for pair in correlations for name in pair[:2]}))
        expansions = {name: _Expansion.of(marginals[name]) for name in names}
        R = np.eye(len(names))
        for first, second, rho in correlations:
            for name in (first, second):
                if scatter := marginals[name].scatter:
                    rho *= scatter.sd(expansions[name].x[len(SCORES) // 2]) / expansions[name].sd
            products = expansions[first].coefficients * expansions[second].coefficients
            i, j = names.index(first), names.index(second)
            R[i, j] = R[j, i] = _score_correlation(products, rho, f"{first} and {second}")
        eigenvalues, eigenvectors = np.linalg.eigh(R)
        if eigenvalues[0] < LEAST_EIGENVALUE:
            at_odds = [x for x, v in zip(names, eigenvectors[:, 0], strict=True) if abs(v) > 0.05]
            raise EmulatorError(
                f"those of {listed(at_odds, 8)} contradict one another: their matrix is not"
                " positive definite. A pair that is not listed has none, so list it, or weaken the"
                " others."
            )
        tables = np.array([expansions[name].x for name in names])
        return cls(names, tables, np.zeros(len(names)), R)

    def given(self, held: Mapping[str, float]) -> GaussianCopula:
        """The copula of the other inputs, given the values of those that are held."""
        is_held = np.isin(self.names, list(held))
        if not is_held.any():
            return self
        for name, table in zip(self.names, self.tables, strict=True):
            if not (is_held.all() or table[0] <= held.get(name, table[0]) <= table[-1]):
                raise EmulatorError(
                    f"at: {name} never takes {held[name]:g}, so its correlations do not say how the"
                    " other inputs would then scatter. Hold it within its distribution."
                )
        (z,) = self.scores(np.array([[held.get(name, 0.0) for name in self.names]]))
        gain = self._gain(is_held)
        C = self.covariance
        return GaussianCopula(
            tuple(name for name in self.names if name not in held),
            self.tables[~is_held],
            self.mean[~is_held] + (z - self.mean)[is_held] @ gain,
            C[np.ix_(~is_held, ~is_held)] - C[np.ix_(~is_held, is_held)] @ gain,
        )

    def scores(self, X: Array) -> Array:
        """The normal scores (points, inputs) of values, each under its own marginal."""
        by_input = zip(X.T, self.tables, strict=True)
        return np.column_stack([np.interp(x, table, SCORES) for x, table in by_input])

    def couple(self, U: Array) -> Array:
        """The inputs' quantiles (points, inputs), from independent uniform numbers."""
        from scipy.special import ndtr, ndtri

        return ndtr(self.mean + ndtri(np.clip(U, EDGE, 1 - EDGE)) @ self._root)

    def uncouple(self, U: Array) -> Array:
        """The inverse of `couple`."""
        from scipy.special import ndtr, ndtri

        Z = np.linalg.solve(self._root, (ndtri(np.clip(U, EDGE, 1 - EDGE)) - self.mean).T).T
        return np.clip(ndtr(Z), 1e-12, 1 - 1e-12)

    def log_density(self, X: Array) -> Array:
        """The log of the joint density at values X, over the product of the marginals'."""
        Z = self.scores(X)
        white = np.linalg.solve(self._root, (Z - self.mean).T).T
        return ((Z**2 - white**2).sum(axis=1) - np.linalg.slogdet(self.covariance)[1]) / 2

    def redrawn(self, X: Array, fresh: Array, is_kept: Array) -> Array:
        """The quantiles (points, others) of the other inputs, given X's in the mask `is_kept`.

        An independent sample `fresh` is corrected by Matheron's rule.
        """
        from scipy.special import ndtr

        Z = self.scores(fresh)
        return ndtr(Z[:, ~is_kept] + (self.scores(X) - Z)[:, is_kept] @ self._gain(is_kept))

    def _gain(self, is_known: Array) -> Array:
        """The coefficients (known, others) of the other scores' regression on the known ones."""
        C = self.covariance
        return np.linalg.solve(C[np.ix_(is_known, is_known)], C[np.ix_(is_known, ~is_known)])

    @cached_property
    def _root(self) -> Array:
        """The symmetric square root of the covariance, which unlike Cholesky's has no order."""
        eigenvalues, V = np.linalg.eigh(self.covariance)
        return (V * np.sqrt(eigenvalues)) @ V.T


def _score_correlation(products: Array, rho: float, pair: str) -> float:
    """The correlation r of two inputs' scores at which their own is `rho`, by bisection.

    By Mehler's formula theirs is Σ a_k b_k r^k, from the `products` of their Hermite coefficients.
    """
    pearson = np.polynomial.Polynomial(np.append(0, products))
    low, high = -1.0, 1.0
    if not pearson(low) < rho < pearson(high):
        raise EmulatorError(
            f"with their distributions, that of {pair} can only lie between {pearson(low):.3f} and"
            f" {pearson(high):.3f}. Weaken it."
        )
    for _ in range(45):
        middle = (low + high) / 2
        if pearson(middle) < rho:
            low = middle
        else:
            high = middle
    return middle
