"""The warped GP: a Gaussian process of a monotone function of the output.

The method is that of Snelson, Rasmussen and Ghahramani (2004).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from emulator.gp.arrays import Array
from emulator.gp.data import Data
from emulator.gp.kernels.base import Hyperparameter
from emulator.gp.process import GP
from emulator.gp.solvers.likelihood import Likelihood


@dataclass(frozen=True)
class OutputWarping:
    """An increasing map of the output range [low, low + span] onto itself, with an exact inverse.

    With u = (y - low) / span, it is log(1 + p u) - log(1 + q (1 - u)), shifted and scaled so that
    the ends of the range stay where they are. With q = 0 it is a shifted logarithm, and with both
    p and q zero the identity.

    Attributes
    ----------
    low, span : float
        The lower end and the width of the range.
    p, q : float
        How strongly the low end and the high end are stretched. Neither is negative.
    """

    low: float = 0.0
    span: float = 1.0
    p: float = 0.0
    q: float = 0.0

    @property
    def is_identity(self) -> bool:
        """Whether the warping is the identity."""
        return not (self.p or self.q)

    @property
    def rise(self) -> float:
        """log(1 + p) + log(1 + q): the increase of the unscaled warping over the output range."""
        return math.log1p(self.p) + math.log1p(self.q)

    def _log_arguments(self, y: Array) -> tuple[Array, Array]:
        """The arguments of the warping's two logarithms at y: 1 + p u, and 1 + q (1 - u)."""
        u = (y - self.low) / self.span
        return 1 + self.p * u, 1 + self.q * (1 - u)

    def forward(self, y: Array) -> Array:
        """Warp outputs y, which should lie within the range, to the scale of the GP."""
        if self.is_identity:
            return y
        below, above = self._log_arguments(y)
        return self.low + self.span / self.rise * np.log(below * (1 + self.q) / above)

    def slope(self, y: Array) -> Array:
        """The derivative of the warped output with respect to the output, at y."""
        if self.is_identity:
            return np.ones_like(y)
        below, above = self._log_arguments(y)
        return (self.p / below + self.q / above) / self.rise

    @property
    def reach(self) -> tuple[Array, Array]:
        """The two outputs beyond which `back` is linear, and their warped values; each shape (2,).

        The outputs are one span below and above the range. A warped value is infinite if the
        logarithm's pole comes first, and `back` is then bounded on that side.
        """
        ends = self.low + self.span * np.array([-1.0, 2.0])
        lowest = self.forward(ends[0]) if self.p < 1 else -np.inf
        highest = self.forward(ends[1]) if self.q < 1 else np.inf
        return ends, np.array([lowest, highest])

    def back(self, z: Array) -> Array:
        """Map warped values z back to outputs: the inverse of `forward`.

        More than one span outside the range it continues as its tangent, so that it stays finite.
        """
        if self.is_identity:
            return z
        ends, (lowest, highest) = self.reach
        within = np.clip(z, lowest, highest)
        # This is (1 + p u) / (1 + p u + 1 + q (1 - u)), which the next line solves for u.
        ratio = expit((within - self.low) / self.span * self.rise - math.log1p(self.q))
        u = (ratio * (2 + self.q) - 1) / (self.p * (1 - ratio) + self.q * ratio)
        y = self.low + self.span * u
        for end, edge in zip(ends, (lowest, highest), strict=True):
            if np.isfinite(edge):
                y = y + np.where(within == edge, z - within, 0) / self.slope(end)
        return y

    def derivatives(self, y: Array) -> tuple[Array, Array]:
        """The warping's derivatives with respect to log p and log q, at outputs y (runs,).

        Returns those of `forward(y)`, shape (2, runs), and those of the log Jacobian
        Σ log slope(y), shape (2,).
        """
        below, above = self._log_arguments(y)
        p = self.p
        q = self.q
        rise = self.rise
        by_rise = np.array([p / (1 + p), q / (1 + q)])
        by_height = np.array([1 - 1 / below, by_rise[1] - 1 + 1 / above])
        by_z = (self.span * by_height - np.outer(by_rise, self.forward(y) - self.low)) / rise
        by_slope = np.array([p / below**2, q / above**2]) / (p / below + q / above)
        return by_z, by_slope.sum(axis=1) - len(y) * by_rise / rise


@dataclass(frozen=True, eq=False, kw_only=True)
class WarpedGP(GP):
    """A Gaussian process prior on the warped output, `warping.forward(y)`.

    The warping is applied to each point's mean, so it does not suit replicates or a known noise.

    Attributes
    ----------
    warping : OutputWarping
        The map from the output to the scale of the process.
    learnt : bool
        Whether the warping is fitted. Its log p and log q are then the last entries of `theta`.
    """

    warping: OutputWarping = OutputWarping()
    learnt: bool = False

    def warp_data(self, data: Data) -> Data:
        """The data with their outputs warped to the scale of the process."""
        return data if self.warping.is_identity else data.map_outputs(self.warping.forward)

    @property
    def theta(self) -> Array:
        theta = super().theta
        if self.learnt:
            theta = np.append(theta, np.log([self.warping.p, self.warping.q]))
        return theta

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        entries = super().hyperparameters
        if self.learnt:
            entries += [Hyperparameter("link_low"), Hyperparameter("link_high")]
        return entries

    def with_theta(self, theta: Array) -> WarpedGP:
        warping = self.warping
        if self.learnt:
            warping = OutputWarping(
                warping.low, warping.span, math.exp(theta[-2]), math.exp(theta[-1])
            )
            theta = theta[:-2]
        kernel, own = self._split(theta)
        return WarpedGP(kernel, mean=self.mean, warping=warping, learnt=self.learnt, **own)


class WarpedLikelihood(Likelihood):
    """The negative log likelihood of a `WarpedGP` for the unwarped outputs, Jacobian included."""

    def _warp_outputs(self, process: GP) -> float:
        """Put the warped outputs in the regression's last column; return minus the log Jacobian."""
        assert isinstance(process, WarpedGP)
        if process.warping.is_identity:
            return 0.0
        self._Hy[:, -1] = process.warping.forward(self.data.rows.y)
        log_jacobian = float(np.log(process.warping.slope(self.data.rows.y)).sum())
        return -self._jacobian_fraction * log_jacobian

    @property
    def _jacobian_fraction(self) -> float:
        """(n - q) / n: the part of the log Jacobian that counts in the restricted likelihood.

        The mean's q coefficients are integrated out, and take their part of the n rows' with them.
        """
        return 1 - (self._Hy.shape[1] - 1) / len(self.data.rows)

    def _append_warping_gradient(self, process: GP, gradient: Array, by_y: Array) -> Array:
        """Append the derivatives with respect to log p and log q, if the warping is learnt.

        `by_y` is the derivative of the objective with respect to the warped outputs.
        """
        assert isinstance(process, WarpedGP)
        if not process.learnt:
            return gradient
        by_z, by_log_jacobian = process.warping.derivatives(self.data.rows.y)
        return np.concatenate([gradient, by_z @ by_y - self._jacobian_fraction * by_log_jacobian])
