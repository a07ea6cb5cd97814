"""The less common kernels, in plain NumPy. They pass over one input at a time to save memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from emulator.gp.arrays import Array, mirrored
from emulator.gp.kernels.base import Hyperparameter, Kernel, check_lengths, per_input
from emulator.gp.means import BasisMean, Function


class _Plain(Kernel):
    """A kernel whose hyperparameters are the fields in `kinds`: a number, or one for each input."""

    name: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for kind in self.kinds:
            check_lengths(getattr(self, kind), kind)

    def each(self, kind: str, inputs: int) -> Array:
        """A hyperparameter's value for each input."""
        check_lengths(getattr(self, kind), kind, inputs)
        return np.broadcast_to(getattr(self, kind), inputs)

    def gather(self, **by_input: Any) -> Array:
        """The gradient, from each kind's derivatives for each input."""
        return np.concatenate(
            [
                by_input[k] if np.ndim(getattr(self, k)) else [np.sum(by_input[k])]
                for k in self.kinds
            ]
        )

    def diagonal(self, X: Array) -> Array:
        return np.ones(len(X))

    @property
    def theta(self) -> Array:
        return np.log(np.concatenate([[], *(np.ravel(getattr(self, k)) for k in self.kinds)]))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [h for kind in self.kinds for h in per_input(kind, getattr(self, kind), self.name)]

    def with_theta(self, theta: Array) -> Self:
        values = {}
        used = 0
        for kind in self.kinds:
            old = getattr(self, kind)
            values[kind] = np.exp(theta[used : used + np.size(old)]).reshape(np.shape(old))
            used += np.size(old)
        return replace(self, **values)  # type: ignore[type-var]


def _distances(A: Array, B: Array, lengths: Array) -> Iterator[Array]:
    for a, b, length in zip(A.T, B.T, lengths, strict=True):
        yield np.abs(a[:, None] - b) / length


@dataclass(frozen=True, eq=False)
class PowerExponential(_Plain):
    """exp(-sum |d_k / l_k|^p_k), with each power in (0, 2] (Sacks, Welch, Mitchell, Wynn 1989)."""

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
        return self.gather(lengthscale=by_lengthscale, power=by_power)


@dataclass(frozen=True, eq=False)
class Periodic(_Plain):
    """exp(-2 sum sin²(π d_k / period_k) / smoothness_k²) (Rasmussen and Williams, eq. 4.31)."""

    period: Any = 1.0
    smoothness: Any = 1.0

    name = "periodic"
    kinds = ("period", "smoothness")

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(**{"period": ones, "smoothness": ones} | given)

    def _terms(self, A: Array, B: Array) -> Iterator[tuple[Array, float]]:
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
        return self.gather(period=by_period, smoothness=by_smoothness)


@dataclass(frozen=True, eq=False)
class Spherical(_Plain):
    """1 - 3 t / 2 + t³ / 2 within one lengthscale and zero beyond. Valid up to three inputs."""

    lengthscale: Any = 1.0

    name = "spherical"
    kinds = ("lengthscale",)

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(**{"lengthscale": ones} | given)

    def _distance(self, A: Array, B: Array) -> Array:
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
        return self.gather(lengthscale=[(M * d**2).sum() for d in distances])


@dataclass(frozen=True, eq=False)
class Brownian(_Plain):
    """The product of min(x_k, x'_k): Brownian motion, running both ways from `origin`."""

    origin: Any = 0.0

    name = "brownian"

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        return cls(origin)

    def cross(self, A: Array, B: Array) -> Array:
        K = np.ones((len(A), len(B)))
        for a, b in zip((A - self.origin).T, (B - self.origin).T, strict=True):
            K *= np.minimum.outer(np.abs(a), np.abs(b)) * (np.outer(a, b) > 0)
        return K

    def diagonal(self, X: Array) -> Array:
        return np.abs(X - self.origin).prod(axis=1)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return np.empty(0)


class _DotProduct(_Plain):
    """sum spread_k² f_k(x) f_k(x'): regression on features f, with normal coefficients."""

    kinds = ("spread",)

    def features(self, X: Array) -> Array:
        """The features, with shape (points, features)."""
        raise NotImplementedError

    def _scaled(self, X: Array) -> Array:
        F = self.features(X)
        return F * self.each("spread", F.shape[1])

    def cross(self, A: Array, B: Array) -> Array:
        return self._scaled(A) @ self._scaled(B).T

    def diagonal(self, X: Array) -> Array:
        return (self._scaled(X) ** 2).sum(axis=1)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        F = self._scaled(X)
        return self.gather(spread=2 * (F * (mirrored(W) @ F)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Linear(_DotProduct):
    """Planes whose slopes have sd `spread`, and whose height at `origin` has sd `offset`."""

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
    """Combinations of functions of the points, whose coefficients have sd `spread`."""

    functions: Sequence[Function]
    spread: Any = 1.0

    name = "basis"

    def features(self, X: Array) -> Array:
        return BasisMean(self.functions).basis(X)

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [Hyperparameter("spread", None, self.name)] * np.size(self.spread)
