"""Mean functions: a known part, plus basis functions whose coefficients are estimated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from emulator.gp.arrays import Array

Function = Callable[[Array], Array]


class Mean:
    """offset(x) + basis(x)' beta. The coefficients have a flat prior and are integrated out."""

    def basis(self, X: Array) -> Array:
        """The basis functions at X, with shape (points, functions)."""
        return np.empty((len(X), 0))

    def offset(self, X: Array) -> Array:
        """The known part at X, with shape (points,)."""
        return np.zeros(len(X))


@dataclass(frozen=True)
class ZeroMean(Mean):
    """Zero everywhere."""


@dataclass(frozen=True)
class PolynomialMean(Mean):
    """A constant (degree 0), a plane (1) or a full quadratic (2).

    `terms` keeps some of the basis functions, by position, where the runs cannot determine all.
    """

    degree: int = 0
    terms: tuple[int, ...] | None = None

    def basis(self, X: Array) -> Array:
        columns = [np.ones((len(X), 1))]
        if self.degree >= 1:
            columns.append(X)
        if self.degree >= 2:
            first, second = np.triu_indices(X.shape[1])
            columns.append(X[:, first] * X[:, second])
        H = np.hstack(columns)
        return H if self.terms is None else H[:, self.terms]


@dataclass(frozen=True)
class BasisMean(Mean):
    """A combination of functions, each from points (n, inputs) to values (n,)."""

    functions: Sequence[Function]

    def basis(self, X: Array) -> Array:
        return np.column_stack([np.broadcast_to(f(X), len(X)) for f in self.functions])


@dataclass(frozen=True)
class FixedMean(Mean):
    """A known function from points (n, inputs) to values (n,)."""

    function: Function

    def offset(self, X: Array) -> Array:
        return np.broadcast_to(np.ravel(self.function(X)), len(X))


def independent_columns(H: Array) -> tuple[int, ...]:
    """The positions of a largest set of linearly independent columns, by pivoted QR."""
    if not H.shape[1]:
        return ()
    norms = np.linalg.norm(H, axis=0)
    R, order = qr(H / np.where(norms > 0, norms, 1), mode="r", pivoting=True)
    rank = int((np.abs(np.diag(R)) > 1e-9).sum())
    return tuple(sorted(int(column) for column in order[:rank]))
