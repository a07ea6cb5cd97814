"""What every kernel provides, and the sums, products and scalings of kernels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from emulator.gp.arrays import Array, as_points


class Hyperparameter(NamedTuple):
    """What one entry of `theta` is: its kind, its input if it has one, and the kernel it is in."""

    kind: str
    column: int | None = None
    owner: str = ""


class Kernel(ABC):
    """A covariance function. Call it on points of shape (n, inputs); combine with + and *.

    Hyperparameters are one vector, `theta`, on the scale on which they are searched:
    logarithms of positive quantities and log-odds of weights.
    """

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        """The kernel that a fit on the unit cube starts from, if a kernel expression can name it.

        ones: 1.0, or a one for each input. origin: where each input is zero. given: its arguments.
        """
        raise NotImplementedError

    @abstractmethod
    def cross(self, A: Array, B: Array) -> Array:
        """The covariance between each row of A and each row of B."""

    @abstractmethod
    def diagonal(self, X: Array) -> Array:
        """The variance at each row of X."""

    @property
    @abstractmethod
    def theta(self) -> Array:
        """The hyperparameters."""

    @property
    @abstractmethod
    def hyperparameters(self) -> list[Hyperparameter]:
        """What each entry of `theta` is."""

    @abstractmethod
    def with_theta(self, theta: Array) -> Self:
        """The same kernel with other hyperparameters."""

    @abstractmethod
    def contract(self, X: Array, K: Array, W: Array) -> Array:
        """The gradient of sum(W * K) with respect to `theta`, for K = self(X) and a symmetric W.

        Only the lower triangles of K and W are read.
        """

    def fill_lower(self, X: Array, out: Array) -> None:
        """Write at least the lower triangle of self(X) into a Fortran-ordered array."""
        out[:] = self.cross(X, X)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        """`fill_lower`, returning `contract` as a function of W, so that the two can share work."""
        self.fill_lower(X, out)
        return partial(self.contract, X, out)

    def __call__(self, A: ArrayLike, B: ArrayLike | None = None) -> Array:
        return self.cross(as_points(A), as_points(A if B is None else B))

    def __add__(self, other: Kernel) -> Kernel:
        return Sum(self, other)

    def __mul__(self, other: Kernel | float) -> Kernel:
        return Product(self, other) if isinstance(other, Kernel) else Scaled(self, float(other))

    __rmul__ = __mul__


@dataclass(frozen=True, eq=False)
class _Pair(Kernel):
    left: Kernel
    right: Kernel

    @property
    def theta(self) -> Array:
        return np.concatenate([self.left.theta, self.right.theta])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.left.hyperparameters + self.right.hyperparameters

    def with_theta(self, theta: Array) -> Self:
        left, right = np.split(theta, [len(self.left.theta)])
        return replace(self, left=self.left.with_theta(left), right=self.right.with_theta(right))


class Sum(_Pair):
    """The covariance of the sum of two independent processes."""

    def cross(self, A: Array, B: Array) -> Array:
        return self.left.cross(A, B) + self.right.cross(A, B)

    def diagonal(self, X: Array) -> Array:
        return self.left.diagonal(X) + self.right.diagonal(X)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return np.concatenate([k.contract(X, k.cross(X, X), W) for k in (self.left, self.right)])


class Product(_Pair):
    """The covariance of the product of two independent processes."""

    def cross(self, A: Array, B: Array) -> Array:
        return self.left.cross(A, B) * self.right.cross(A, B)

    def diagonal(self, X: Array) -> Array:
        return self.left.diagonal(X) * self.right.diagonal(X)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        left = self.left.cross(X, X)
        right = self.right.cross(X, X)
        return np.concatenate(
            [self.left.contract(X, left, W * right), self.right.contract(X, right, W * left)]
        )


@dataclass(frozen=True, eq=False)
class Scaled(Kernel):
    """A kernel times a positive number, which is a hyperparameter."""

    kernel: Kernel
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not self.scale > 0:
            raise ValueError(f"A kernel's scale must be positive, but is {self.scale}.")

    def cross(self, A: Array, B: Array) -> Array:
        return self.scale * self.kernel.cross(A, B)

    def diagonal(self, X: Array) -> Array:
        return self.scale * self.kernel.diagonal(X)

    @property
    def theta(self) -> Array:
        return np.append(self.kernel.theta, np.log(self.scale))

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [*self.kernel.hyperparameters, Hyperparameter("scale", owner=name_of(self.kernel))]

    def with_theta(self, theta: Array) -> Self:
        kernel = self.kernel.with_theta(theta[:-1])
        return replace(self, kernel=kernel, scale=float(np.exp(theta[-1])))

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        inner = self.kernel.contract(X, K / self.scale, W * self.scale)
        return np.append(inner, symmetric_sum(K * W))


@dataclass(frozen=True, eq=False)
class Subset(Kernel):
    """A kernel that sees only some of the inputs, given by position."""

    kernel: Kernel
    columns: tuple[int, ...]

    def cross(self, A: Array, B: Array) -> Array:
        return self.kernel.cross(A[:, self.columns], B[:, self.columns])

    def diagonal(self, X: Array) -> Array:
        return self.kernel.diagonal(X[:, self.columns])

    @property
    def theta(self) -> Array:
        return self.kernel.theta

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [
            h if h.column is None else h._replace(column=self.columns[h.column])
            for h in self.kernel.hyperparameters
        ]

    def with_theta(self, theta: Array) -> Self:
        return replace(self, kernel=self.kernel.with_theta(theta))

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self.kernel.contract(X[:, self.columns], K, W)


def symmetric_sum(lower: Array) -> float:
    """The sum of the entries of the symmetric matrix that has this lower triangle."""
    return float(2 * np.tril(lower).sum() - np.trace(lower))


def name_of(kernel: Kernel) -> str:
    """The name of the first simple kernel in a composition."""
    if isinstance(kernel, _Pair):
        return name_of(kernel.left)
    if isinstance(kernel, Scaled | Subset):
        return name_of(kernel.kernel)
    return str(getattr(kernel, "name", type(kernel).__name__.lower()))


def per_input(kind: str, value: ArrayLike, owner: str) -> list[Hyperparameter]:
    """The entries of a hyperparameter that is one number, or one for each input."""
    if np.ndim(value) == 0:
        return [Hyperparameter(kind, None, owner)]
    return [Hyperparameter(kind, column, owner) for column in range(np.size(value))]


def check_lengths(value: ArrayLike, what: str, inputs: int | None = None) -> None:
    """Refuse lengths that are not positive, or not as many as the inputs."""
    lengths = np.asarray(value)
    if not lengths.min() > 0:
        raise ValueError(f"A {what} must be positive, but got {lengths}.")
    if inputs is not None and lengths.ndim and lengths.size != inputs:
        raise ValueError(f"There are {lengths.size} values of {what} for {inputs} inputs.")
