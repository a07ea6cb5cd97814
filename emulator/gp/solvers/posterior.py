"""The interface of a Gaussian process conditioned on runs, and the exact solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, lapack

from emulator.gp.arrays import Array, as_finite_points, usable_points
from emulator.gp.data import Data, GradientData
from emulator.gp.draws import Seed, normal_draws
from emulator.gp.process import GP
from emulator.gp.solvers.cholesky import Factor, regress
from emulator.gp.solvers.likelihood import (
    LikelihoodTerms,
    exact_terms,
    factorise,
    regression_columns,
)
from emulator.numerics.threads import one_thread

# Predictions go in blocks of about this many covariances, so their memory stays flat.
BLOCK_COVARIANCES = 600_000


@dataclass(frozen=True, eq=False)
class Posterior(ABC):
    """A Gaussian process conditioned on runs, as `condition` returns it.

    Variances and draws are of the underlying function, and include the uncertainty of the mean's
    coefficients. For a new run, add `noise_variance`.

    Attributes
    ----------
    process : GP
        The prior.
    data : Data
        The runs, reduced to their unique points.
    variance : float
        The process's variance, as given or as estimated.
    noise_variance : float
        The noise variance of a new run.
    dof : float
        The degrees of freedom of the Student-t predictions. Infinite if the variance was given.
    log_likelihood : float
        The restricted log likelihood.

    Examples
    --------
    >>> import numpy as np
    >>> from emulator import gp
    >>> x = np.linspace(0, 3, 8)
    >>> posterior = gp.condition(gp.GP(gp.Gaussian(1.0), mean=gp.PolynomialMean()), x, np.sin(x))
    >>> posterior.predict([1.0])[0].round(2)
    array([0.84])
    >>> posterior.dof
    7
    """

    process: GP
    data: Data

    @property
    @abstractmethod
    def terms(self) -> LikelihoodTerms:
        """The restricted likelihood's log determinant, sum of squares and degrees of freedom."""

    @property
    def jitter(self) -> float:
        """The jitter added to the covariance's diagonal to factorise it, over the variance."""
        return 0.0

    @abstractmethod
    def moments(self, X: Array) -> tuple[Array, Array]:
        """The posterior mean and the variance over `spread`, at one block of points X."""

    @abstractmethod
    def correlation(self, X: Array) -> Array:
        """The posterior covariance at X over `spread`; shape (points, points).

        Its diagonal is not one: the process's variance is all that is divided out.
        """

    @abstractmethod
    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """The leave-one-out mean, and variance over `spread`, at the data's points `rows`."""

    @property
    def block_size(self) -> int:
        """How many points to predict at once."""
        return max(BLOCK_COVARIANCES // len(self.data.rows), 256)

    @cached_property
    def variance(self) -> float:
        """The process's variance, in the units of y².

        Returns
        -------
        float
            The value that was given, or else the restricted maximum-likelihood estimate
            r' C⁻¹ r / (runs - coefficients), for residuals r with covariance variance * C.

        Examples
        --------
        >>> from emulator import gp
        >>> posterior = gp.condition(gp.GP(gp.Brownian()), [1.0, 2.0], [2.0, 0.0])
        >>> round(posterior.variance, 3)
        4.0
        """
        return self.terms.variance(self.process)

    @cached_property
    def largest_prior_variance(self) -> float:
        """The largest kernel value k(x, x) over at most 500 of the data's points, evenly spaced."""
        subset = self.data.X[:: len(self.data) // 500 + 1]
        return float(self.process.kernel.diagonal(subset).max())

    @property
    def dof(self) -> float:
        """The degrees of freedom of the Student-t predictions.

        Returns
        -------
        float
            The runs less the mean's coefficients, but at least three, so that variances exist.
            Infinite if the process's variance was given, since predictions are then normal.

        Examples
        --------
        >>> from emulator import gp
        >>> posterior = gp.condition(gp.GP(gp.Brownian(), variance=1.0), [1.0], [2.0])
        >>> posterior.dof
        inf
        """
        return np.inf if self.process.variance else max(self.terms.dof, 3)

    @property
    def spread(self) -> float:
        """The posterior mean of the process's variance: `variance` times dof / (dof - 2).

        It scales all predictive variances, and equals `variance` where that was given.
        """
        return self.variance / (1 - 2 / self.dof)

    @property
    def noise_variance(self) -> float:
        """The noise variance of a new run whose `relative_sd` is one.

        Returns
        -------
        float
            In the units of y²: noise², plus the nugget times the posterior mean of the variance.

        Examples
        --------
        >>> from emulator import gp
        >>> process = gp.GP(gp.Gaussian(1.0), variance=4.0, noise=0.5)
        >>> gp.condition(process, [0.0, 1.0], [1.0, 2.0]).noise_variance
        0.25
        """
        return self.spread * self.process.noise_ratio

    @property
    def log_likelihood(self) -> float:
        """The restricted log likelihood of the runs, at `variance`.

        Returns
        -------
        float
            As from `log_likelihood(process, X, y, restricted=True)`.

        Examples
        --------
        >>> from emulator import gp
        >>> posterior = gp.condition(gp.GP(gp.Brownian(), variance=1.0), [1.0], [2.0])
        >>> round(posterior.log_likelihood, 3)
        -2.919
        """
        return -self.terms.value(self.process)

    def predict(self, X: ArrayLike) -> tuple[Array, Array]:
        """The posterior mean and variance of the function at each point, without noise.

        Parameters
        ----------
        X : array_like of shape (points, inputs), or (points,) for one input
            Where to predict. A point that is not finite gets NaN.

        Returns
        -------
        mean : ndarray of shape (points,)
            In the units of y.
        variance : ndarray of shape (points,)
            In the units of y².

        Examples
        --------
        >>> from emulator import gp
        >>> posterior = gp.condition(gp.GP(gp.Brownian(), variance=1.0), [1.0], [2.0])
        >>> mean, variance = posterior.predict([0.5, 3.0])
        >>> mean.round(3), variance.round(3)
        (array([1., 2.]), array([0.25, 2.  ]))
        """
        points, invalid = usable_points(X)
        mean, variance = self._in_blocks(self.moments, points)
        mean[invalid] = np.nan
        variance[invalid] = np.nan
        return mean, variance

    def mean(self, X: Array) -> Array:
        """The posterior mean at the points X (points, inputs); shape (points,)."""
        return self.predict(X)[0]

    def with_fixed_neighbours(self, X: Array) -> Posterior:
        """A posterior whose mean is smooth near each row of X, for finite differences.

        It is to be evaluated only at small shifts of X, row for row. Most solvers are smooth
        already, and return themselves.
        """
        return self

    def _in_blocks(
        self, moments: Callable[[Array], tuple[Array, Array]], items: Array
    ) -> tuple[Array, Array]:
        """Apply `moments` to points or row numbers a block at a time, for means and variances.

        The variances are floored at zero and multiplied by `spread`.
        """
        mean, variance = np.empty((2, len(items)))
        for start in range(0, len(items), self.block_size):
            block = slice(start, start + self.block_size)
            mean[block], variance[block] = moments(items[block])
        return mean, self.spread * np.maximum(variance, 0)

    def covariance(self, X: ArrayLike) -> Array:
        """The posterior covariance of the function between points, without noise.

        Parameters
        ----------
        X : array_like of shape (points, inputs), or (points,) for one input
            The points. One that is not finite gets a row and a column of NaN.

        Returns
        -------
        ndarray of shape (points, points)
            In the units of y².

        Examples
        --------
        >>> from emulator import gp
        >>> posterior = gp.condition(gp.GP(gp.Brownian(), variance=1.0), [1.0], [2.0])
        >>> posterior.covariance([0.2, 0.5]).round(3)
        array([[0.16, 0.1 ],
               [0.1 , 0.25]])
        """
        points, invalid = usable_points(X)
        C = self.correlation(points)
        C = (C + C.T) * (self.spread / 2)
        np.fill_diagonal(C, np.maximum(C.diagonal(), 0))
        C[invalid] = np.nan
        C[:, invalid] = np.nan
        return C

    def sample(self, X: ArrayLike, count: int = 1, *, seed: Seed = None) -> Array:
        """Draw the function jointly at some points from the posterior, without noise.

        The draws are Student-t with `dof` degrees of freedom, or normal if the variance was given.

        Parameters
        ----------
        X : array_like of shape (points, inputs), or (points,) for one input
            Where to evaluate the draws.
        count : int, default 1
            The number of draws.
        seed : int or numpy.random.Generator, optional
            For repeatable draws.

        Returns
        -------
        ndarray of shape (count, points)
            One draw in each row.

        Examples
        --------
        Every draw passes through a run that has no noise:

        >>> from emulator import gp
        >>> posterior = gp.condition(gp.GP(gp.Brownian(), variance=1.0), [1.0], [2.0])
        >>> posterior.sample([0.5, 1.0], 3, seed=1)[:, 1].round(3)
        array([2., 2., 2.])
        """
        points = as_finite_points(X)
        return self.predict(points)[0] + normal_draws(
            self.covariance(points), count, seed, self.dof
        )

    def loo(self, rows: Array | None = None) -> tuple[Array, Array]:
        """Leave-one-out predictions of the function at the runs' unique points, in closed form.

        A point's replicates are left out together. The mean's coefficients are estimated afresh,
        but the hyperparameters and the variance are not.

        Parameters
        ----------
        rows : ndarray of int, optional
            The unique points to predict, numbered in order of first appearance. By default, all.

        Returns
        -------
        mean : ndarray of shape (points,)
            The function's mean at each point, given all the others.
        variance : ndarray of shape (points,)
            Its variance, without noise.

        Examples
        --------
        >>> from emulator import gp
        >>> process = gp.GP(gp.Brownian(), variance=1.0)
        >>> mean, variance = gp.condition(process, [1.0, 2.0, 3.0], [1.0, 4.0, 3.0]).loo()
        >>> mean.round(3), variance.round(3)
        (array([2., 2., 4.]), array([0.5, 0.5, 1. ]))
        """
        if rows is None:
            rows = np.arange(len(self.data))
        return self._in_blocks(self.left_out, rows)


@dataclass(frozen=True, eq=False)
class Exact(Posterior):
    """The exact posterior, by a dense Cholesky factor (Rasmussen and Williams, eqs. 2.41, 2.42)."""

    @cached_property
    def factor(self) -> Factor:
        """The Cholesky factor of the runs' covariance, with the mean's GLS regression."""
        K = np.zeros((len(self.data.rows),) * 2, order="F")
        self.process.kernel.fill_lower(self.data.rows.X, K)
        with one_thread():
            L, jitter = factorise(self.process, self.data, K, np.empty_like(K))
            return regress(L, jitter, regression_columns(self.process, self.data.rows))

    @property
    def jitter(self) -> float:
        return self.factor.jitter

    @cached_property
    def alpha(self) -> Array:
        """The kriging weights C⁻¹ (y - H beta), for C = K + noise; shape (rows,)."""
        return self.factor.unwhiten()[:, 0].copy()

    @cached_property
    def terms(self) -> LikelihoodTerms:
        return exact_terms(self.factor, self.process, self.data.rows, restricted=True)

    @property
    def expansion(self) -> tuple[Array, Array, Array]:
        """The centres Z, weights alpha and coefficients beta of the posterior mean's formula.

        The mean is offset(x) + k(x, Z) alpha + basis(x) beta, and Z is the observed points.
        """
        return self.data.rows.X, self.alpha, self.factor.beta

    def mean(self, X: Array) -> Array:
        """The posterior mean at X, shape (points,), without the solve that variances need."""
        process = self.process
        blocks = np.split(X, range(self.block_size, len(X), self.block_size))
        varying = [process.kernel.cross(block, self.data.rows.X) @ self.alpha for block in blocks]
        fixed = process.mean.offset(X) + process.mean.basis(X) @ self.factor.beta
        return fixed + np.concatenate(varying)

    def _project(self, X: Array) -> tuple[Array, Array, Array]:
        """The posterior mean at X, and V and R for which `correlation` is k(X, X) - V'V + R'R.

        V (rows, points) is what the runs explain. R (coefficients, points) is the uncertainty of
        the mean's coefficients.
        """
        factor = self.factor
        K = self.process.kernel.cross(X, self.data.rows.X)
        H = self.process.mean.basis(X)
        mean = self.process.mean.offset(X) + H @ factor.beta + K @ self.alpha
        V = blas.dtrsm(1.0, factor.L, K.T, lower=1, overwrite_b=1)
        R = np.linalg.inv(factor.G) @ H.T - factor.Q.T @ V
        return mean, V, R

    def moments(self, X: Array) -> tuple[Array, Array]:
        mean, V, R = self._project(X)
        prior = self.process.kernel.diagonal(X) + self.factor.jitter
        return mean, prior - np.einsum("ij,ij->j", V, V) + np.einsum("ij,ij->j", R, R)

    def correlation(self, X: Array) -> Array:
        _, V, R = self._project(X)
        C = self.process.kernel.cross(X, X) - V.T @ V + R.T @ R
        C[np.diag_indices_from(C)] += self.factor.jitter
        return C

    @cached_property
    def precision_diagonal(self) -> Array:
        """The diagonal of P = C⁻¹ - C⁻¹ H (H' C⁻¹ H)⁻¹ H' C⁻¹, kept positive; shape (rows,).

        1 / P is an observation's leave-one-out variance, noise included, over `spread`.
        """
        with one_thread():
            return np.maximum(self.factor.precision().diagonal(), 1e-100)

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """The leave-one-out mean, and variance over `spread`, at the data's points `rows`.

        They are y - alpha / P and 1 / P - noise, for P the precision's diagonal (Dubrule 1983).
        The mean's coefficients are thereby estimated afresh without each point.
        """
        noise = self.process.noise_ratio * self.data.noise[rows]
        if isinstance(self.data, GradientData):
            error, variance = self._grouped_loo_errors[:, rows]
            return self.data.y[rows] - error, variance - noise
        P = self.precision_diagonal[rows]
        return self.data.y[rows] - self.alpha[rows] / P, 1 / P - noise

    @cached_property
    def _grouped_loo_errors(self) -> Array:
        """Leave-one-out errors where each point's derivatives are left out with it.

        The shape is (2, points): y less its prediction, and that error's variance over `spread`.
        """
        assert isinstance(self.data, GradientData)
        factor = self.factor
        errors = []
        with one_thread():
            inverse = lapack.dtrtri(factor.L, lower=1)[0]
            for rows in self.data.groups:
                # The precision's block is B'B. It is too ill-conditioned to be formed.
                in_lower_triangle = np.arange(len(inverse))[:, None] >= rows
                B = inverse[:, rows] * in_lower_triangle
                B = B - factor.Q @ (factor.Q.T @ B)
                # With the point's own value last, the QR's last column gives its error.
                Q, R = np.linalg.qr(B[:, ::-1])
                errors.append([Q[:, -1] @ factor.z / R[-1, -1], R[-1, -1] ** -2])
        return np.transpose(errors)
