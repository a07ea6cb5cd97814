"""The power-exponential, periodic, spherical, Brownian, linear and basis kernels.

They are in plain NumPy, and pass over one input at a time to save memory.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from emulator.gp.arrays import Array, mirrored
from emulator.gp.kernels.base import Hyperparameter, Kernel, check_lengths, per_input
from emulator.gp.means import BasisMean, Function


class _NumpyKernel(Kernel):
    """A kernel whose hyperparameters are the dataclass fields named in `kinds`.

    Each is positive, and is a scalar or has a value for each input. `theta` is their logarithms.
    """

    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for kind in self.kinds:
            check_lengths(getattr(self, kind), kind)

    def each(self, kind: str, inputs: int) -> Array:
        """The values of the hyperparameter named `kind`, broadcast to shape (inputs,)."""
        check_lengths(getattr(self, kind), kind, inputs)
        return np.broadcast_to(getattr(self, kind), inputs)

    def _gather_gradient(self, **by_input: Any) -> Array:
        """Assemble the gradient in `theta`'s order, from each kind's derivatives input by input.

        A hyperparameter that all the inputs share gets the sum of theirs.
        """
        parts = []
        for kind in self.kinds:
            if np.ndim(getattr(self, kind)):
                parts.append(by_input[kind])
            else:
                parts.append([np.sum(by_input[kind])])
        return np.concatenate(parts)

    def diagonal(self, X: Array) -> Array:
        return np.ones(len(X))

    @property
    def theta(self) -> Array:
        values = [np.ravel(getattr(self, kind)) for kind in self.kinds]
        # The empty list serves kernels that have no hyperparameters.
        return np.log(np.concatenate([[], *values]))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        entries = []
        for kind in self.kinds:
            entries += per_input(kind, getattr(self, kind), self.name)
        return entries

    def with_theta(self, theta: Array) -> Self:
        values = {}
        used = 0
        for kind in self.kinds:
            old = getattr(self, kind)
            values[kind] = np.exp(theta[used : used + np.size(old)]).reshape(np.shape(old))
            used += np.size(old)
        return replace(self, **values)  # type: ignore[type-var]


def _distances(A: Array, B: Array, lengths: Array) -> Iterator[Array]:
    """Yield each input's matrix of distances |a - b| / length, shape (len(A), len(B))."""
    for a, b, length in zip(A.T, B.T, lengths, strict=True):
        yield np.abs(a[:, None] - b) / length


@dataclass(frozen=True, eq=False)
class PowerExponential(_NumpyKernel):
    """The power-exponential kernel (Sacks, Welch, Mitchell and Wynn 1989).

    k(x, x') = exp(-Σ |(x_k - x'_k) / lengthscale_k|^power_k).

    Parameters
    ----------
    lengthscale : float or array_like of shape (inputs,), default 1.0
        In the inputs' units.
    power : float or array_like of shape (inputs,), default 1.9
        In (0, 2]. Draws are rougher for a lower power, and differentiable only at 2.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.PowerExponential(1.0, power=1.5)([0.0], [0.0, 1.0, 2.0]).round(3)
    array([[1.   , 0.368, 0.059]])
    """

    lengthscale: Any = 1.0
    power: Any = 1.9

    name = "power_exponential"
    kinds = ("lengthscale", "power")

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(**{"lengthscale": ones, "power": 1.9 * ones} | given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.max(self.power) > 2 + 1e-5:
            raise ValueError(f"A power above 2 is no covariance, but got {self.power}.")

    def _terms(self, A: Array, B: Array) -> Iterator[tuple[Array, float]]:
        """For each input, the matrix of distances in lengthscales, and the power."""
        distances = _distances(A, B, self.each("lengthscale", A.shape[1]))
        return zip(distances, self.each("power", A.shape[1]), strict=True)

    def cross(self, A: Array, B: Array) -> Array:
        return np.exp(-sum(t**p for t, p in self._terms(A, B)))

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        M = mirrored(K * W)
        by_lengthscale = []
        by_power = []
        for t, p in self._terms(X, X):
            term = M * p * t**p
            by_lengthscale.append(term.sum())
            by_power.append(-(term * np.log(np.maximum(t, 1e-300))).sum())
        return self._gather_gradient(lengthscale=by_lengthscale, power=by_power)


@dataclass(frozen=True, eq=False)
class Periodic(_NumpyKernel):
    """The periodic kernel (Rasmussen and Williams 2006, eq. 4.31).

    k(x, x') = exp(-2 Σ sin²(π (x_k - x'_k) / period_k) / smoothness_k²).

    Parameters
    ----------
    period : float or array_like of shape (inputs,), default 1.0
        In the inputs' units.
    smoothness : float or array_like of shape (inputs,), default 1.0
        A lengthscale within the period, with no unit. Large values give nearly sinusoidal draws.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Periodic(period=12.0)([0.0], [3.0, 6.0, 12.0]).round(3)
    array([[0.368, 0.135, 1.   ]])
    """

    period: Any = 1.0
    smoothness: Any = 1.0

    name = "periodic"
    kinds = ("period", "smoothness")

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(**{"period": ones, "smoothness": ones} | given)

    def _terms(self, A: Array, B: Array) -> Iterator[tuple[Array, float]]:
        """For each input, the matrix of angles π |x - x'| / period, and the smoothness."""
        angles = _distances(A, B, self.each("period", A.shape[1]) / np.pi)
        return zip(angles, self.each("smoothness", A.shape[1]), strict=True)

    def cross(self, A: Array, B: Array) -> Array:
        return np.exp(-2 * sum((np.sin(t) / s) ** 2 for t, s in self._terms(A, B)))

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        M = mirrored(K * W)
        by_period = []
        by_smoothness = []
        for t, s in self._terms(X, X):
            by_period.append(2 * (M * t * np.sin(2 * t)).sum() / s**2)
            by_smoothness.append(4 * (M * np.sin(t) ** 2).sum() / s**2)
        return self._gather_gradient(period=by_period, smoothness=by_smoothness)


@dataclass(frozen=True, eq=False)
class Spherical(_NumpyKernel):
    """The spherical kernel of geostatistics, which is valid for up to three inputs.

    k = 1 - 3 t / 2 + t³ / 2 for t < 1 and zero beyond, where t is the Euclidean distance in
    lengthscales.

    Parameters
    ----------
    lengthscale : float or array_like of shape (inputs,), default 1.0
        The range beyond which points are uncorrelated, in the inputs' units.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Spherical(2.0)([0.0], [0.0, 1.0, 3.0]).round(4)
    array([[1.    , 0.3125, 0.    ]])
    """

    lengthscale: Any = 1.0

    name = "spherical"
    kinds = ("lengthscale",)

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(**{"lengthscale": ones} | given)

    def _distance(self, A: Array, B: Array) -> Array:
        """The matrix of Euclidean distances in lengthscales, capped at one."""
        if A.shape[1] > 3:
            raise ValueError(
                f"The spherical kernel is valid up to three inputs, but got {A.shape[1]}."
            )
        squares = sum(t**2 for t in _distances(A, B, self.each("lengthscale", A.shape[1])))
        return np.minimum(np.sqrt(squares), 1)

    def cross(self, A: Array, B: Array) -> Array:
        t = self._distance(A, B)
        return 1 - 1.5 * t + 0.5 * t**3

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        t = self._distance(X, X)
        M = mirrored(W) * 1.5 * (1 - t**2) / np.maximum(t, 1e-150)
        distances = _distances(X, X, self.each("lengthscale", X.shape[1]))
        return self._gather_gradient(lengthscale=[(M * d**2).sum() for d in distances])


@dataclass(frozen=True, eq=False)
class Brownian(_NumpyKernel):
    """The kernel of Brownian motion, or with several inputs of the Brownian sheet.

    k(x, x') = Π min(|x_k|, |x'_k|), with x measured from `origin`. Points on opposite sides of the
    origin along any input are uncorrelated. There are no hyperparameters.

    Parameters
    ----------
    origin : float or array_like of shape (inputs,), default 0.0
        Where the process is zero, in the inputs' units.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Brownian()([2.0], [-1.0, 1.0, 3.0])
    array([[0., 1., 2.]])
    """

    origin: Any = 0.0

    name = "brownian"

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(origin)

    def cross(self, A: Array, B: Array) -> Array:
        K = np.ones((len(A), len(B)))
        for a, b in zip((A - self.origin).T, (B - self.origin).T, strict=True):
            same_side = np.outer(a, b) > 0
            K *= np.minimum.outer(np.abs(a), np.abs(b)) * same_side
        return K

    def diagonal(self, X: Array) -> Array:
        return np.abs(X - self.origin).prod(axis=1)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return np.empty(0)


class _DotProduct(_NumpyKernel):
    """k(x, x') = Σ spread_k² f_k(x) f_k(x'): Bayesian linear regression on features f."""

    kinds = ("spread",)

    def features(self, X: Array) -> Array:
        """The regression features f_k at the points X; shape (points, features)."""
        raise NotImplementedError

    def _scaled(self, X: Array) -> Array:
        """The features at X, each times its `spread`; shape (points, features)."""
        F = self.features(X)
        return F * self.each("spread", F.shape[1])

    def cross(self, A: Array, B: Array) -> Array:
        return self._scaled(A) @ self._scaled(B).T

    def diagonal(self, X: Array) -> Array:
        return (self._scaled(X) ** 2).sum(axis=1)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        F = self._scaled(X)
        return self._gather_gradient(spread=2 * (F * (mirrored(W) @ F)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Linear(_DotProduct):
    """The linear (dot-product) kernel, whose draws are planes.

    k(x, x') = offset² + Σ spread_k² (x_k - origin_k) (x'_k - origin_k).

    Parameters
    ----------
    spread : float or array_like of shape (inputs,), default 1.0
        The prior sd of the slopes. It is the only hyperparameter.
    origin : float or array_like of shape (inputs,), default 0.0
        The point about which the planes tilt, in the inputs' units.
    offset : float, default 0.0
        The prior sd of the height at `origin`.

    Examples
    --------
    >>> from emulator import gp
    >>> gp.Linear(spread=2.0, offset=1.0)([1.0], [0.0, 1.0, 2.0])
    array([[1., 5., 9.]])
    """

    spread: Any = 1.0
    origin: Any = 0.0
    offset: float = 0.0

    name = "linear"

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(ones, origin, **given)

    def cross(self, A: Array, B: Array) -> Array:
        return super().cross(A, B) + self.offset**2

    def diagonal(self, X: Array) -> Array:
        return super().diagonal(X) + self.offset**2

    def features(self, X: Array) -> Array:
        return X - self.origin


@dataclass(frozen=True, eq=False)
class Basis(_DotProduct):
    """The kernel of a linear combination of given functions, with normal coefficients.

    k(x, x') = Σ spread_k² f_k(x) f_k(x').

    Parameters
    ----------
    functions : sequence of callable
        The f_k. Each maps points (n, inputs) to values (n,), or to one number.
    spread : float or array_like of shape (functions,), default 1.0
        The prior sd of the coefficients.

    Examples
    --------
    >>> from emulator import gp
    >>> kernel = gp.Basis([lambda X: 1.0, lambda X: X[:, 0] ** 2])
    >>> kernel([1.0], [0.0, 1.0, 2.0])
    array([[1., 2., 5.]])
    """

    functions: Sequence[Function]
    spread: Any = 1.0

    name = "basis"

    def features(self, X: Array) -> Array:
        return BasisMean(self.functions).basis(X)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [Hyperparameter("spread", None, self.name)] * np.size(self.spread)
