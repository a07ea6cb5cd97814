"""Shapley effects against closed forms."""

import itertools

import numpy as np
import pytest
from scipy.stats import qmc

import emulator

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}


def of_linear_function(beta, C):
    """The Shapley effects of βᵀx for x ~ N(0, C), by every order of the inputs."""

    def explained(known):
        covariance = C[known] @ beta
        return covariance @ np.linalg.solve(C[np.ix_(known, known)], covariance) if known else 0

    effects = np.zeros(len(beta))
    for order in map(list, itertools.permutations(range(len(beta)))):
        for step, k in enumerate(order):
            effects[k] += explained(order[: step + 1]) - explained(order[:step])
    return effects / effects.sum()


def check(found, truth, tolerance):
    np.testing.assert_allclose(found.shapley, truth, atol=tolerance)
    assert found.shapley.sum() == pytest.approx(1, abs=5e-3)
    lower, upper = found.shapley_interval
    assert ((lower - 3e-3 <= truth) & (truth <= upper + 3e-3)).all()


@pytest.mark.parametrize("rho", [-0.6, 0.75])
def test_a_linear_function_of_correlated_normals(rho, rng):
    beta = np.array([1, 2, 0, -1.5])
    C = np.array([[1, rho, 0, 0], [rho, 1, 0.5, 0], [0, 0.5, 1, 0], [0, 0, 0, 1]])
    X = 3 * rng.normal(size=(40, 4))
    pairs = [("a", "b", rho), ("c", "b", 0.5)]
    inputs = dict.fromkeys("abcd", NORMAL)
    model = emulator.fit(X, X @ beta, inputs=inputs, correlations=pairs, type="linear")
    found = emulator.sensitivity(model)
    check(found, of_linear_function(beta, C), 0.01)
    assert found.dependent == ("a", "b", "c")


def test_measured_rows_give_the_effects_of_the_distribution_behind_them(rng):
    beta = np.array([1, 0, 1])
    C = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    rows = dict(zip("ab", rng.multivariate_normal([0, 0], C[:2, :2], 4000).T, strict=True))
    X = 3 * rng.normal(size=(40, 3))
    inputs = {"a": {"samples": rows}, "b": {"samples": rows}, "c": NORMAL}
    found = emulator.sensitivity(emulator.fit(X, X @ beta, inputs=inputs, type="linear"))
    np.testing.assert_allclose(found.shapley, of_linear_function(beta, C), atol=0.02)


def test_fractions_of_a_whole_share_the_effect_of_one(rng):
    X = rng.random((30, 4))
    box = {name: {"min": 0, "max": 1} for name in "abcd"}
    model = emulator.fit(X, X[:, 0], inputs=box, type="linear")
    with pytest.warns(emulator.EmulatorWarning, match="Compare their Shapley effects"):
        found = emulator.sensitivity(model, constraints="a + b + c == 1")
    # Either of b and c explains a quarter of a's variance, and the two explain it all.
    check(found, np.array([7, 2.5, 2.5, 0]) / 12, 0.02)
    assert found.shapley_interval[1, 3] < 1e-6


def test_ishigamis_function():
    X = np.pi * (2 * qmc.Sobol(3, rng=1).random(256) - 1)
    a, b, c = X.T
    y = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)
    box = {name: {"min": -np.pi, "max": np.pi} for name in "abc"}
    model = emulator.fit(X, y, inputs=box, kernel="gaussian")
    # The interaction of a and c is shared equally.
    check(emulator.sensitivity(model), np.array([0.4357, 0.4424, 0.1218]), 0.015)


def test_a_dependent_inputs_main_effect_is_not_lost_in_the_others_noise(rng):
    X = rng.normal(size=(20, 3))
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    keys = {"inputs": dict.fromkeys("abc", normal), "correlations": [("a", "b", 0.8)]}
    model = emulator.fit(X, X @ [1, 1, 30], type="linear", **keys)
    effect = emulator.sensitivity(model).effects["a"]
    np.testing.assert_allclose(effect.mean, 1.8 * effect.x, atol=0.2)
