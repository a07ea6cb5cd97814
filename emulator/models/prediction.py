"""`Prediction`: the predictive distribution at some points, in summary."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Prediction:
    """Pointwise predictions, in the outputs' own units.

    The first five attributes are shaped like the y that was fitted: (points,) for one output, and
    (points, outputs) for several. With fields, they are as `Model` describes.

    Attributes
    ----------
    mean
        The predicted value. Where the default GP models a logarithm, this is the median of the
        emulator's error, raised for any noise, and may lie far below the average of its draws.
    sd
        The standard deviation of the predictive distribution.
    lower, upper
        The ends of the central prediction interval. After a log transform they are not symmetric
        about `mean`.
    noise_sd
        The sd of the simulator's noise, which is part of a new run's `sd`.
    outside
        (points,): true where the emulator extrapolates. That is beyond the inputs' ranges, among
        runs that failed, or against a constraint.
    failure
        (points,): the probability that a run there crashes, and so gives no output.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.linspace(0, 1, 8)
    >>> prediction = emulator.fit(x, 2 * x, type="linear").predict([0.5, 3.0])
    >>> prediction.mean.round(3)
    array([1., 6.])
    >>> prediction.outside
    array([False,  True])
    """

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    noise_sd: Array
    outside: Array
    failure: Array = field(default_factory=lambda: np.zeros(0))


def first_output(prediction: Prediction) -> Prediction:
    """A prediction of (points, outputs) cut down to vectors (points,) of its first output."""
    return replace(
        prediction,
        mean=prediction.mean[:, 0],
        sd=prediction.sd[:, 0],
        lower=prediction.lower[:, 0],
        upper=prediction.upper[:, 0],
        noise_sd=prediction.noise_sd[:, 0],
    )


def check_level(level: float) -> None:
    """Refuse a prediction interval's level unless it is a probability."""
    if not 0 < level < 1:
        raise EmulatorError(f"level must lie between 0 and 1, such as 0.9, but got {level}.")
