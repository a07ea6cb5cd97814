import warnings

import numpy as np
import pytest

import emulator

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
UNIT = {"min": 0, "max": 1}


@pytest.fixture(scope="session")
def line():
    """An exact emulator of y = a + b x."""
    x, a, b = np.random.default_rng(0).uniform([0, -4, -4], [1, 4, 4], (30, 3)).T
    return emulator.fit({"x": x, "a": a, "b": b}, a + b * x, type="linear", degree=2)


@pytest.fixture(scope="session")
def pair():
    """An exact emulator of u = t and v = 2 t."""
    t = np.linspace(0, 1, 20)
    return emulator.fit({"t": t}, {"u": t, "v": 2 * t}, inputs={"t": UNIT}, type="linear")


def calibrated(*arguments, **options):
    """`emulator.calibrate`, whose warnings are left in its result."""
    with warnings.catch_warnings(action="ignore", category=emulator.EmulatorWarning):
        return emulator.calibrate(*arguments, **options)


def draws_of(result):
    return np.column_stack(list(result.posterior.values()))
