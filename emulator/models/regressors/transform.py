"""The output transform: standardising y or its logarithm, and carrying predictions back."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.arrays import Array

# Gauss-Hermite quadrature of an expectation under the standard normal distribution.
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
    """The map from an output y to the scale z on which it is modelled.

    z = (y - centre) / scale, or with a log transform, z = (log |y| - centre) / scale.

    Attributes
    ----------
    centre, scale
        The shift and scale of y, or of log |y|.
    sign
        0 for no log transform. Otherwise the sign, 1 or -1, that all of y has.
    ceiling
        A value of log |y| well past the largest run's. Above it, `back` continues the exponential
        as its tangent, which keeps predictions finite however uncertain z is.
    """

    centre: float = 0.0
    scale: float = 1.0
    sign: int = 0
    ceiling: float = 0.0

    @classmethod
    def of(cls, y: Array, *, log: bool = False, centred: bool = True) -> Transform:
        """The transform that gives z a root mean square of 1 at the outputs y (runs,).

        If `centred`, z also has a mean of 0. With `log`, y must have one sign.
        """
        if log and not can_take_log(y):
            raise EmulatorError(
                "`transform: log` needs outputs that are all positive or all negative, but they "
                f"run from {y.min():g} to {y.max():g}. Use `transform: none`."
            )
        values = np.log(np.abs(y)) if log else y
        centre = float(values.mean()) if centred else 0.0
        scale = root_mean_square(values - centre) or 1.0
        if not log:
            return cls(centre, scale)
        ceiling = float(values.max() + np.clip(np.ptp(values), 1, 3))
        return cls(centre, scale, int(np.sign(y[0])), ceiling)

    def forward(self, y: Array) -> Array:
        """Map outputs y to the modelled scale z, elementwise."""
        values = np.log(self.sign * y) if self.sign else y
        return (values - self.centre) / self.scale

    def log_jacobian(self, y: Array) -> float:
        """What to add to a restricted negative log likelihood of z to make it one of y (runs,).

        It is the mean of log |dy/dz| over the runs, times the runs less one for the constant mean.
        """
        mean_log_slope = math.log(self.scale)
        if self.sign:
            mean_log_slope += np.log(np.abs(y)).mean()
        return float((len(y) - 1) * mean_log_slope)

    def back(self, z: Array) -> Array:
        """Map z to the output's units, elementwise: the inverse of `forward`, up to `ceiling`."""
        x = self.centre + self.scale * z
        if not self.sign:
            return x
        return self.sign * np.exp(np.minimum(x, self.ceiling)) * np.maximum(1 + x - self.ceiling, 1)

    def noise_shift(self, noise: Array) -> Array:
        """What to add to z so that `back` gives the mean of noisy runs, and not their median.

        `noise` is the noise variance of z. This is the log-normal's sigma² / 2, in the units of z,
        and zero with no log transform.
        """
        # Arithmetic alone, since `noise` may be a node of an expression graph.
        return self.scale * noise / 2 * abs(self.sign)

    def _hermite_coefficients(self, mean: Array, sd: Array) -> Array:
        """Expand back(mean + sd x) in orthonormal Hermite polynomials of x; shape (points, 24).

        For standard normal x, the first coefficient is the mean, and the others' squares sum to the
        variance.
        """
        # Taking the median out first keeps a small sd from being lost to rounding.
        median = self.back(mean)
        deviations = self.back(mean[:, None] + sd[:, None] * NODES) - median[:, None]
        coefficients = deviations @ _HERMITE
        coefficients[:, 0] += median
        return coefficients

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and sd (points,) of y, where z is normal with this mean and variance (points,).

        With a log transform, they are found by Gauss-Hermite quadrature.
        """
        if not self.sign:
            return self.back(mean), self.scale * np.sqrt(variance)
        coefficients = self._hermite_coefficients(mean, np.sqrt(variance))
        return coefficients[:, 0], np.hypot.reduce(coefficients[:, 1:], axis=1)

    def covariance(self, mean: Array, C: Array) -> Array:
        """The covariance (points, points) of y, where z is normal with this mean and covariance C.

        With a log transform it is Mehler's formula: the sum over k >= 1 of c_k c_k' rho^k, where c
        are the Hermite coefficients, and rho is the correlation of z.
        """
        if not self.sign:
            return self.scale * self.scale * C
        sd = np.sqrt(C.diagonal())
        rho = np.clip(C / np.maximum(np.outer(sd, sd), 1e-300), -1, 1)
        total = np.zeros_like(C)
        # Horner's rule, from the highest order down to the first.
        for c in self._hermite_coefficients(mean, sd).T[:0:-1]:
            total += np.outer(c, c)
            total *= rho
        return total


def can_take_log(y: Array) -> bool:
    """Whether the outputs are all positive or all negative."""
    return bool(y.min() > 0 or y.max() < 0)
