"""Elements of a series that are far smaller than the rest are emulated at their own scale."""

import numpy as np
import pytest

import emulator

NAMES = [f"y[{k}]" for k in range(40)]


def growing(X):
    s = np.arange(1, 41) / 40
    return 1000 * (1 + X[:, [0]]) * s**6 + 30 * X[:, [1]] * s**2 + X[:, [2]] * np.exp(-4 * s)


@pytest.mark.parametrize("relative_noise", [0, 0.02])
def test_every_element_is_predicted_even_where_the_noise_of_large_ones_dwarfs_it(
    relative_noise, rng
):
    X, new = rng.random((60, 3)), rng.random((200, 3))
    Y = growing(X)
    Y += relative_noise * Y.std(axis=0) * rng.normal(size=Y.shape)
    model = emulator.fit(X, Y, outputs=NAMES, kernel="gaussian", outliers="none")
    prediction = model.predict(new)
    truth = growing(new)
    r2 = 1 - np.mean((prediction.mean - truth) ** 2, axis=0) / truth.var(axis=0)
    assert r2.min() > 0.98
    assert np.mean((prediction.lower <= truth) & (truth <= prediction.upper), axis=0).min() > 0.8


def test_a_main_effect_averages_the_output_and_not_its_logarithm(rng):
    X = rng.random((40, 2))
    inputs = {name: {"min": 0, "max": 1} for name in "ab"}
    model = emulator.fit(X, np.exp(X[:, 0] + 6 * X[:, 1]), inputs=inputs, transform="log")
    effect = emulator.sensitivity(model).effects["a"]
    np.testing.assert_allclose(effect.mean, np.exp(effect.x) * np.expm1(6) / 6, rtol=0.02)
