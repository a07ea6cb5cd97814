"""Mean functions: a known part, plus basis functions whose coefficients are estimated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from emulator.gp.arrays import Array

Function = Callable[[Array], Array]

# A column of unit length that is this near the span of the others counts as dependent on them.
RANK_TOLERANCE = 1e-9


class Mean:
    """A mean function offset(x) + basis(x)' beta, whose coefficients beta have a flat prior."""

    def basis(self, X: Array) -> Array:
        """The regression matrix H of the basis functions at X; shape (points, functions)."""
        return np.empty((len(X), 0))

    def offset(self, X: Array) -> Array:
        """The known part of the mean at X; shape (points,)."""
        return np.zeros(len(X))


@dataclass(frozen=True)
class ZeroMean(Mean):
    """A prior mean of zero everywhere, as in simple kriging. It is the default of `GP`.

    Examples
    --------
    Far from the runs, predictions return to zero:

    >>> from emulator import gp
    >>> process = gp.GP(gp.Gaussian(1.0), mean=gp.ZeroMean())
    >>> gp.condition(process, [0.0, 1.0], [4.0, 6.0]).predict([100.0])[0].round(3)
    array([0.])
    """


@dataclass(frozen=True)
class PolynomialMean(Mean):
    """A polynomial mean with estimated coefficients, as in ordinary or universal kriging.

    Parameters
    ----------
    degree : {0, 1, 2}, default 0
        A constant, a plane, or a full quadratic with interactions.
    terms : tuple of int, optional
        The positions of the basis functions to keep, where the runs cannot determine all. Their
        order is 1, each x_k, and then each x_j x_k with j <= k.

    Examples
    --------
    Far from the runs, predictions follow the trend:

    >>> from emulator import gp
    >>> process = gp.GP(gp.Matern52(1.0), mean=gp.PolynomialMean(1), variance=1.0)
    >>> gp.condition(process, [0.0, 1.0, 2.0], [1.0, 3.0, 5.0]).predict([100.0])[0].round(3)
    array([201.])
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
    """A mean that is a linear combination of given functions, with estimated coefficients.

    Parameters
    ----------
    functions : sequence of callable
        Each maps points (n, inputs) to values (n,), or to one number. No constant is added.

    Examples
    --------
    >>> from emulator import gp
    >>> mean = gp.BasisMean([lambda X: X[:, 0] ** 2])
    >>> process = gp.GP(gp.Matern52(1.0), mean=mean, variance=1.0)
    >>> gp.condition(process, [1.0, 2.0], [3.0, 12.0]).predict([10.0])[0].round(3)
    array([300.])
    """

    functions: Sequence[Function]

    def basis(self, X: Array) -> Array:
        return np.column_stack([np.broadcast_to(f(X), len(X)) for f in self.functions])


@dataclass(frozen=True)
class FixedMean(Mean):
    """A known mean function, with nothing to estimate.

    Parameters
    ----------
    function : callable
        It maps points (n, inputs) to values (n,), or to one number.

    Examples
    --------
    Far from the runs, predictions return to the function:

    >>> from emulator import gp
    >>> process = gp.GP(gp.Gaussian(1.0), mean=gp.FixedMean(lambda X: 2 * X[:, 0]))
    >>> gp.condition(process, [0.0, 1.0], [0.5, 1.0]).predict([100.0])[0].round(3)
    array([200.])
    """

    function: Function

    def offset(self, X: Array) -> Array:
        return np.broadcast_to(np.ravel(self.function(X)), len(X))


def independent_columns(H: Array) -> tuple[int, ...]:
    """The sorted positions of a largest linearly independent set of H's columns, by pivoted QR."""
    if not H.shape[1]:
        return ()
    norms = np.linalg.norm(H, axis=0)
    R, order = qr(H / np.where(norms > 0, norms, 1), mode="r", pivoting=True)
    rank = int((np.abs(np.diag(R)) > RANK_TOLERANCE).sum())
    return tuple(sorted(int(column) for column in order[:rank]))
