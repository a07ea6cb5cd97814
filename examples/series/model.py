"""The level of a drug in the blood after one dose by mouth: gut, blood and tissue compartments."""

import numpy as np
from scipy.linalg import expm

HOURS = np.arange(97) / 4


def simulate(absorption: float, clearance: float, exchange: float, volume: float) -> np.ndarray:
    """The concentration in mg/l, every quarter of an hour for a day after 100 mg."""
    rates = np.array(
        [
            [-absorption, 0, 0],
            [absorption, -clearance / volume - exchange, exchange / 2],
            [0, exchange, -exchange / 2],
        ]
    )
    return 100 * expm(HOURS[:, None, None] * rates)[:, 1, 0] / volume
