"""A Gaussian process of a monotone function of the output (Snelson, Rasmussen, Ghahramani 2004)."""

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
    """An increasing map of [low, low + span] onto itself, with an inverse in closed form.

    With u = (y - low) / span, it is log(1 + p u) - log(1 + q (1 - u)), shifted and scaled. `p`
    stretches the low end and `q` the high end. With q = 0 it is a logarithm, and with both zero
    the identity.
    """

    low: float = 0.0
    span: float = 1.0
    p: float = 0.0
    q: float = 0.0

    @property
    def is_straight(self) -> bool:
        """Whether it is the identity."""
        return not (self.p or self.q)

    @property
    def rise(self) -> float:
        """How far the logarithms climb over the range."""
        return math.log1p(self.p) + math.log1p(self.q)

    def _sides(self, y: Array) -> tuple[Array, Array]:
        u = (y - self.low) / self.span
        return 1 + self.p * u, 1 + self.q * (1 - u)

    def forward(self, y: Array) -> Array:
        """The linked values of outputs within the range."""
        if self.is_straight:
            return y
        below, above = self._sides(y)
        return self.low + self.span / self.rise * np.log(below * (1 + self.q) / above)

    def slope(self, y: Array) -> Array:
        """The derivative of `forward`."""
        if self.is_straight:
            return np.ones_like(y)
        below, above = self._sides(y)
        return (self.p / below + self.q / above) / self.rise

    @property
    def reach(self) -> tuple[Array, Array]:
        """Where `back` goes straight, and the linked values there: infinite past a pole."""
        ends = self.low + self.span * np.array([-1.0, 2.0])
        lowest = self.forward(ends[0]) if self.p < 1 else -np.inf
        return ends, np.array([lowest, self.forward(ends[1]) if self.q < 1 else np.inf])

    def back(self, z: Array) -> Array:
        """The inverse. It goes on as its tangent once it is a whole span outside the range."""
        if self.is_straight:
            return z
        ends, (lowest, highest) = self.reach
        within = np.clip(z, lowest, highest)
        share = expit((within - self.low) / self.span * self.rise - math.log1p(self.q))
        u = (share * (2 + self.q) - 1) / (self.p * (1 - share) + self.q * share)
        y = self.low + self.span * u
        for end, edge in zip(ends, (lowest, highest), strict=True):
            if np.isfinite(edge):
                y = y + np.where(within == edge, z - within, 0) / self.slope(end)
        return y

    def derivatives(self, y: Array) -> tuple[Array, Array]:
        """By log p and log q: those of `forward` (2, runs), and of the sum of log slopes (2,)."""
        below, above = self._sides(y)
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
    """A process of `link.forward(y)`. If `learnt`, the link's log p and log q end its theta.

    The link is taken of each point's mean, so it does not suit replicates or a known noise.
    """

    warping: OutputWarping = OutputWarping()
    learnt: bool = False

    def see(self, data: Data) -> Data:
        """The runs on the process's own scale."""
        return data if self.warping.is_straight else data.through(self.warping.forward)

    @property
    def theta(self) -> Array:
        theta = super().theta
        return np.append(theta, np.log([self.warping.p, self.warping.q])) if self.learnt else theta

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        ends = [Hyperparameter("link_low"), Hyperparameter("link_high")]
        return super().hyperparameters + ends * self.learnt

    def with_theta(self, theta: Array) -> WarpedGP:
        warping = self.warping
        if self.learnt:
            warping = OutputWarping(
                warping.low, warping.span, math.exp(theta[-2]), math.exp(theta[-1])
            )
            theta = theta[:-2]
        inner = super().with_theta(theta)
        return WarpedGP(
            inner.kernel, mean=self.mean, warping=warping, learnt=self.learnt, **inner.own
        )


class WarpedLikelihood(Likelihood):
    """The negative restricted log likelihood of the outputs themselves, Jacobian included."""

    def _see(self, process: GP) -> float:
        assert isinstance(process, WarpedGP)
        if process.warping.is_straight:
            return 0.0
        self._Hy[:, -1] = process.warping.forward(self.data.rows.y)
        return -self._share * float(np.log(process.warping.slope(self.data.rows.y)).sum())

    @property
    def _share(self) -> float:
        """The coefficients are integrated out, and take their part of the Jacobian with them."""
        return 1 - (self._Hy.shape[1] - 1) / len(self.data.rows)

    def _extend(self, process: GP, gradient: Array, by_y: Array) -> Array:
        assert isinstance(process, WarpedGP)
        if not process.learnt:
            return gradient
        by_z, by_slopes = process.warping.derivatives(self.data.rows.y)
        return np.concatenate([gradient, by_z @ by_y - self._share * by_slopes])
