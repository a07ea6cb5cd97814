"""The kernel interface, and the sums, products, scalings and input subsets of kernels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas

from emulator.gp.arrays import Array, as_finite_points


class Hyperparameter(NamedTuple):
    """The label of one entry of a hyperparameter vector `theta`.

    Attributes
    ----------
    kind : str
        Such as "lengthscale" or "nugget": a key of `inference.search.HYPERPARAMETER_KINDS`.
    column : int or None
        The position of the input that it belongs to, or None if it belongs to no single input.
    owner : str
        The name of the kernel that it belongs to. Empty for those of the process itself.
    """

    kind: str
    column: int | None = None
    owner: str = ""


class Kernel(ABC):
    """The base class of covariance functions k(x, x').

    Call a kernel on points for its matrix. `a + b` and `a * b` are the sum and the product of two
    kernels. A positive number times a kernel scales it, and that number becomes a hyperparameter
    of the kind "scale". A kernel never changes: `with_theta` makes a new one.

    Attributes
    ----------
    theta : ndarray of shape (hyperparameters,)
        The hyperparameters on the scale on which they are searched: logarithms of positive
        quantities, log-odds of weights, and the others as they are.
    hyperparameters : list of Hyperparameter
        The label of each entry of `theta`.

    Examples
    --------
    >>> from emulator import gp
    >>> kernel = gp.Linear() + 2 * gp.Periodic(period=1.0)
    >>> kernel([0.0, 1.0]).round(3)
    array([[2., 2.],
           [2., 3.]])
    >>> [entry.kind for entry in kernel.hyperparameters]
    ['spread', 'period', 'smoothness', 'scale']
    """

    @classmethod
    def start(cls, ones: Any, origin: Array, **given: Any) -> Self:
        """The kernel at the initial hyperparameters of a fit on the unit cube.

        Only the kernels that a kernel expression can name by themselves define this.

        Parameters
        ----------
        ones : float or ndarray of shape (inputs,)
            1.0 for an isotropic kernel, or else a one for each input.
        origin : ndarray of shape (inputs,)
            The point at which the linear and Brownian kernels vanish.
        **given
            The kernel's arguments in the expression, which replace the defaults.
        """
        raise NotImplementedError

    @abstractmethod
    def cross(self, A: Array, B: Array) -> Array:
        """The matrix k(A, B), shape (n, m), for points A (n, inputs) and B (m, inputs)."""

    @abstractmethod
    def diagonal(self, X: Array) -> Array:
        """The prior variance k(x, x) at each row of X; shape (points,)."""

    @property
    @abstractmethod
    def theta(self) -> Array:
        """The hyperparameters as one vector, on the scale on which they are searched."""

    @property
    @abstractmethod
    def hyperparameters(self) -> list[Hyperparameter]:
        """The label of each entry of `theta`."""

    @abstractmethod
    def with_theta(self, theta: Array) -> Self:
        """A copy of the kernel with its hyperparameters set from the vector `theta`."""

    @abstractmethod
    def contract(self, X: Array, K: Array, W: Array) -> Array:
        """The gradient Σᵢⱼ Wᵢⱼ ∂Kᵢⱼ/∂theta, for K = k(X, X) and a fixed symmetric matrix W.

        A marginal likelihood's gradient has this form, so no matrix ∂K/∂theta need be stored.
        X is (n, inputs). K and W are (n, n), and only their lower triangles are read. The result
        is shaped like `theta`.
        """

    def fill_lower(self, X: Array, out: Array) -> None:
        """Write at least the lower triangle of k(X, X) into `out`, (n, n) in Fortran order."""
        out[:] = self.cross(X, X)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        """Write k(X, X) into `out` as `fill_lower` does, and return the map W -> `contract`.

        Kernels override this so that the matrix and its gradient share their work. `out` must
        not change before the returned function is called.
        """
        self.fill_lower(X, out)
        return partial(self.contract, X, out)

    def __call__(self, A: ArrayLike, B: ArrayLike | None = None) -> Array:
        """Evaluate the kernel between two sets of points.

        Parameters
        ----------
        A : array_like of shape (n, inputs), or (n,) for one input
            The points of the rows.
        B : array_like of shape (m, inputs), or (m,) for one input, optional
            The points of the columns. Left out, they are A.

        Returns
        -------
        ndarray of shape (n, m)
            The covariances k(A[i], B[j]).

        Examples
        --------
        >>> from emulator import gp
        >>> gp.Exponential(1.0)([0.0], [0.0, 1.0, 2.0]).round(3)
        array([[1.   , 0.368, 0.135]])
        """
        return self.cross(as_finite_points(A), as_finite_points(A if B is None else B))

    def __add__(self, other: Kernel) -> Kernel:
        return Sum(self, other)

    def __mul__(self, other: Kernel | float) -> Kernel:
        return Product(self, other) if isinstance(other, Kernel) else Scaled(self, float(other))

    __rmul__ = __mul__


@dataclass(frozen=True, eq=False)
class _Pair(Kernel):
    """A combination of two kernels, whose `theta` is that of `left` and then that of `right`."""

    left: Kernel
    right: Kernel

    @property
    def theta(self) -> Array:
        return np.concatenate([self.left.theta, self.right.theta])

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return self.left.hyperparameters + self.right.hyperparameters

    def with_theta(self, theta: Array) -> Self:
        split = len(self.left.theta)
        left, right = theta[:split], theta[split:]
        return replace(self, left=self.left.with_theta(left), right=self.right.with_theta(right))


class Sum(_Pair):
    """left(x, x') + right(x, x'): the covariance of the sum of two independent processes."""

    def cross(self, A: Array, B: Array) -> Array:
        return self.left.cross(A, B) + self.right.cross(A, B)

    def diagonal(self, X: Array) -> Array:
        return self.left.diagonal(X) + self.right.diagonal(X)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        by_left = self.left.contract(X, self.left.cross(X, X), W)
        by_right = self.right.contract(X, self.right.cross(X, X), W)
        return np.concatenate([by_left, by_right])

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        parts = np.zeros_like(out), np.zeros_like(out)
        by_left = self.left.prepare(X, parts[0])
        by_right = self.right.prepare(X, parts[1])
        np.add(*parts, out=out)
        return lambda W: np.concatenate([by_left(W), by_right(W)])


class Product(_Pair):
    """left(x, x') right(x, x'): the covariance of the product of two independent processes."""

    def cross(self, A: Array, B: Array) -> Array:
        return self.left.cross(A, B) * self.right.cross(A, B)

    def diagonal(self, X: Array) -> Array:
        return self.left.diagonal(X) * self.right.diagonal(X)

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        left = self.left.cross(X, X)
        right = self.right.cross(X, X)
        by_left = self.left.contract(X, left, W * right)
        by_right = self.right.contract(X, right, W * left)
        return np.concatenate([by_left, by_right])


@dataclass(frozen=True, eq=False)
class Scaled(Kernel):
    """scale * kernel(x, x'), for a positive `scale` whose logarithm is the last entry of theta."""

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

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        unscaled = np.zeros_like(out)
        by_kernel = self.kernel.prepare(X, unscaled)
        np.multiply(unscaled, self.scale, out=out)
        return lambda W: self.scale * np.append(by_kernel(W), symmetric_sum(unscaled * W))


@dataclass(frozen=True, eq=False)
class Subset(Kernel):
    """A kernel that acts on only some of the inputs.

    Parameters
    ----------
    kernel : Kernel
        The kernel to apply to the chosen inputs.
    columns : tuple of int
        The inputs' positions, from zero, in the order in which `kernel` takes them.

    Examples
    --------
    Points that differ only in the first input are perfectly correlated:

    >>> from emulator import gp
    >>> kernel = gp.Subset(gp.Exponential(1.0), (1,))
    >>> kernel([[0.0, 0.0]], [[5.0, 0.0], [0.0, 1.0]]).round(3)
    array([[1.   , 0.368]])
    """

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
            entry if entry.column is None else entry._replace(column=self.columns[entry.column])
            for entry in self.kernel.hyperparameters
        ]

    def with_theta(self, theta: Array) -> Self:
        return replace(self, kernel=self.kernel.with_theta(theta))

    def contract(self, X: Array, K: Array, W: Array) -> Array:
        return self.kernel.contract(X[:, self.columns], K, W)

    def prepare(self, X: Array, out: Array) -> Callable[[Array], Array]:
        return self.kernel.prepare(X[:, self.columns], out)


def symmetric_sum(lower: Array) -> float:
    """The sum of the entries of the symmetric matrix that has this lower triangle."""
    return float(blas.dsymv(1.0, lower, np.ones(len(lower)), lower=1).sum())


def name_of(kernel: Kernel) -> str:
    """A kernel's name, such as "matern52"; for a combination, that of its leftmost kernel."""
    if isinstance(kernel, _Pair):
        return name_of(kernel.left)
    if isinstance(kernel, Scaled | Subset):
        return name_of(kernel.kernel)
    return str(getattr(kernel, "name", type(kernel).__name__.lower()))


def per_input(kind: str, value: ArrayLike, owner: str) -> list[Hyperparameter]:
    """The labels in `theta` of one kind of hyperparameter of the kernel named `owner`.

    A scalar `value` gets one label with no input, and a vector gets a label for each input.
    """
    if np.ndim(value) == 0:
        return [Hyperparameter(kind, None, owner)]
    return [Hyperparameter(kind, column, owner) for column in range(np.size(value))]


def check_lengths(value: ArrayLike, what: str, inputs: int | None = None) -> None:
    """Raise ValueError unless a hyperparameter is positive, and a scalar or one for each input.

    `what` names it in the message. Without `inputs`, the number of values is not checked.
    """
    lengths = np.asarray(value)
    if not lengths.min() > 0:
        raise ValueError(f"A {what} must be positive, but got {lengths}.")
    if inputs is not None and lengths.ndim and lengths.size != inputs:
        raise ValueError(f"There are {lengths.size} values of {what} for {inputs} inputs.")
