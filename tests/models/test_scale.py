"""Many runs, and many outputs."""

import numpy as np
import pytest

import emulator
from tests.conftest import coverage, real_runs, rmse


def smooth(X):
    return np.sin(5 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2


@pytest.mark.parametrize(
    "options", [{"solver": "vecchia", "neighbours": 60}, {"solver": "inducing"}]
)
def test_an_approximation_at_its_limit_predicts_as_the_exact_solver_does(rng, options):
    X, new = rng.random((60, 3)), rng.random((20, 3))
    y = smooth(X) + 0.05 * rng.normal(size=60)
    exact, other = (emulator.fit(X, y, kernel="matern52", **o).predict(new) for o in ({}, options))
    np.testing.assert_allclose([other.mean, other.sd], [exact.mean, exact.sd], atol=1e-6)


@pytest.mark.slow
def test_auto_approximates_many_runs_and_says_how(rng):
    X, new = rng.random((6000, 3)), rng.random((3000, 3))
    model = emulator.fit(X, smooth(X) + 0.1 * rng.normal(size=6000))
    p = model.predict(new)
    assert "Solver: " in str(model)
    assert rmse(p.mean, smooth(new)) < 0.015
    assert coverage(p, smooth(new) + 0.1 * rng.normal(size=3000)) == pytest.approx(0.95, abs=0.02)


def test_an_exact_fit_that_would_not_fit_in_memory_is_refused(rng):
    with pytest.raises(emulator.EmulatorError, match=r"GB.*vecchia"):
        emulator.fit(rng.random((400_000, 1)), rng.random(400_000), solver="exact")


def test_numbers_do_not_depend_on_the_number_of_threads(rng, monkeypatch):
    X = rng.random((260, 3))
    Y, found = np.column_stack([smooth(X * k) for k in (0.4, 0.6, 0.8, 1)]), []
    for threads in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(emulator.fit(X, Y, kernel="matern52").hyperparameters)
    assert found[0] == found[1]


def curves(X):
    t = np.linspace(0, 1, 50)
    return X[:, [0]] * np.exp(-3 * X[:, [1]] * t) * np.cos(6 * t + 2 * X[:, [2]])


def test_the_sd_includes_what_truncation_dropped(rng):
    X, new = rng.random((60, 3)), rng.random((300, 3))
    few, enough = (emulator.fit(X, curves(X), components=c) for c in (2, 0.9999))
    assert "2 principal components" in str(few)
    assert (
        rmse(enough.predict(new).mean, curves(new)) < rmse(few.predict(new).mean, curves(new)) / 3
    )
    assert coverage(few.predict(new), curves(new)) > 0.9


def test_many_outputs_in_unlike_units_are_each_predicted(rng):
    X, new, units = rng.random((40, 2)), rng.random((50, 2)), 1e4 ** (np.arange(20) % 2)
    model = emulator.fit(X, np.tile(X, 10) ** 2 * units)
    assert rmse(model.predict(new).mean / units, np.tile(new, 10) ** 2) < 0.01


@pytest.mark.slow
def test_ice_sheet_series_beats_the_reference(shared):
    X, Y = real_runs(shared, "sicopolis", "test")
    p = emulator.fit(*real_runs(shared, "sicopolis", "train")).predict(X)
    assert rmse(p.mean, Y) < 58_948
    # A curve is held or missed nearly as a whole, so twenty leave a standard error of 0.05.
    assert coverage(p, Y) >= 0.85


def test_a_missing_element_does_not_cost_the_rest_of_a_series(rng):
    X = rng.random((30, 3))
    Y = curves(X)
    Y[:, 5], Y[:10, 7] = np.nan, np.nan
    with pytest.warns(emulator.EmulatorWarning, match=r"y\[5\] could not be fitted"):
        model = emulator.fit(X, Y, type="linear")
    np.testing.assert_array_equal(np.isnan(model.loo().mean), np.isnan(Y))


def test_a_path_of_a_series_takes_one_value_at_one_point(rng):
    X = rng.random((30, 3))
    draws = emulator.fit(X, curves(X), components=2).sample(
        [[0.5] * 3] * 2, 20, seed=1, noise=False
    )
    np.testing.assert_allclose(draws[:, 0], draws[:, 1], atol=1e-3)


def test_a_tiny_component_is_kept_if_it_can_be_predicted_and_noise_is_not(rng):
    X, s = rng.random((60, 3)), np.arange(1, 41) / 40
    Y = 1000 * (1 + X[:, [0]]) * s**6 + 30 * X[:, [1]] * s**2 + X[:, [2]] * np.exp(-4 * s)
    model = emulator.fit(X, Y + 1e-3 * rng.normal(size=Y.shape), kernel="gaussian")
    assert np.mean((model.loo().mean - Y)[:, 2] ** 2) < 1e-3 * Y[:, 2].var()
    assert "as 3 principal components" in str(model)
