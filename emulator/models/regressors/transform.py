"""The scale on which an output is modelled, and the way back to its own units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.arrays import Array

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
# Orthonormal Hermite polynomials at the nodes, times the weights: values in, coefficients out.
_HERMITE = np.polynomial.hermite_e.hermevander(NODES, 23) * WEIGHTS[:, None]
_HERMITE /= np.sqrt([float(math.factorial(k)) for k in range(24)])


def root_mean_square(values: Array) -> float:
    """The root mean square, without overflow or underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    return largest * float(np.sqrt(np.mean((values / largest) ** 2))) if largest else 0.0


@dataclass(frozen=True)
class Transform:
    """z = (y - centre) / scale, or the same of log(sign y) if `sign` is not zero.

    Above `ceiling`, well past the largest run, the exponential goes on as its tangent. That keeps
    predictions finite however uncertain z is.
    """

    centre: float = 0.0
    scale: float = 1.0
    sign: int = 0
    ceiling: float = 0.0

    @classmethod
    def of(cls, y: Array, *, log: bool = False, centred: bool = True) -> Transform:
        """The transform that gives these runs unit size."""
        if log and not can_take_log(y):
            raise EmulatorError(
                "`transform: log` needs outputs that are all positive or all negative, but they "
                f"run from {y.min():g} to {y.max():g}. Use `transform: none`."
            )
        z = np.log(np.abs(y)) if log else y
        centre = float(z.mean()) if centred else 0.0
        if not log:
            return cls(centre, root_mean_square(z - centre) or 1.0)
        ceiling = float(z.max() + np.clip(np.ptp(z), 1, 3))
        return cls(centre, root_mean_square(z - centre) or 1.0, int(np.sign(y[0])), ceiling)

    def forward(self, y: Array) -> Array:
        """From the output's units to z."""
        return ((np.log(self.sign * y) if self.sign else y) - self.centre) / self.scale

    def log_jacobian(self, y: Array) -> float:
        """What to add to a restricted negative log likelihood of z to make it one of y."""
        slopes = math.log(self.scale) + (np.log(np.abs(y)).mean() if self.sign else 0.0)
        return float((len(y) - 1) * slopes)

    def back(self, z: Array) -> Array:
        """From z to the output's units."""
        x = self.centre + self.scale * z
        if not self.sign:
            return x
        return self.sign * np.exp(np.minimum(x, self.ceiling)) * np.maximum(1 + x - self.ceiling, 1)

    def noise_shift(self, noise: Array) -> Array:
        """What to add to z so that its way back is the mean of noisy runs, not their median."""
        return self.scale * noise / 2 * abs(self.sign)

    def _coefficients(self, mean: Array, sd: Array) -> Array:
        middle = self.back(mean)
        coefficients = (self.back(mean[:, None] + sd[:, None] * NODES) - middle[:, None]) @ _HERMITE
        coefficients[:, 0] += middle
        return coefficients

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and sd in the output's units, for normal z: by Gauss-Hermite quadrature."""
        if not self.sign:
            return self.back(mean), self.scale * np.sqrt(variance)
        coefficients = self._coefficients(mean, np.sqrt(variance))
        return coefficients[:, 0], np.hypot.reduce(coefficients[:, 1:], axis=1)

    def covariance(self, mean: Array, C: Array) -> Array:
        """The covariance in the output's units, for jointly normal z: by Mehler's formula."""
        if not self.sign:
            return self.scale * self.scale * C
        sd = np.sqrt(C.diagonal())
        rho = np.clip(C / np.maximum(np.outer(sd, sd), 1e-300), -1, 1)
        total = np.zeros_like(C)
        for c in self._coefficients(mean, sd).T[:0:-1]:
            total += np.outer(c, c)
            total *= rho
        return total


def can_take_log(y: Array) -> bool:
    """Whether the outputs all have one sign."""
    return bool(y.min() > 0 or y.max() < 0)
