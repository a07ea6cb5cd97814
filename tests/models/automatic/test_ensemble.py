"""The default GP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gmean, qmc

import emulator
from emulator.models.model import surrogate_of
from emulator.simulate.builtin import BUILTINS
from tests.conftest import coverage, fault, rmse, words


def problem(seed, runs=40):
    rng = np.random.default_rng(seed)
    X = np.vstack([qmc.LatinHypercube(3, rng=rng).random(runs), rng.random((300, 3))])
    y = 3 + np.sin(4 * X[:, 0]) * X[:, 1] + np.abs(X[:, 2] - 0.4) ** 1.5
    return X[:runs], y[:runs] + 0.01 * rng.normal(size=runs), X[runs:], y[runs:]


def assert_same(p, q, factor=1.0):
    """Equal to within a small part of their own uncertainty."""
    assert (np.abs(q.mean / factor - p.mean) < 0.05 * p.sd).all()
    np.testing.assert_allclose(q.sd / abs(factor), p.sd, rtol=0.05)


powers = st.integers(-30, 30).map(lambda k: 10.0**k)


@settings(max_examples=8)
@given(st.integers(0, 99), powers, st.sampled_from([0, 3, -1e6]), powers, st.sampled_from([1, -1]))
def test_units_and_offsets_change_nothing(seed, unit, offset, output_unit, sign):
    X, y, new, _ = problem(seed)

    def moved(X):
        return np.add(X, [offset, 0, 0]) * [unit, 1, 1 / unit]

    other = emulator.fit(moved(X), y * output_unit * sign).predict(moved(new))
    assert_same(emulator.fit(X, y).predict(new), other, output_unit * sign)


@settings(max_examples=6)
@given(st.integers(0, 99), st.permutations(range(40)), st.permutations(range(3)))
def test_the_order_of_rows_and_columns_changes_nothing(seed, rows, columns):
    X, y, new, _ = problem(seed)
    other = emulator.fit(X[rows][:, columns], y[rows]).predict(new[:, columns])
    assert_same(emulator.fit(X, y).predict(new), other)


def test_interpolates_noise_free_runs(rng):
    X = rng.random((30, 2))
    y = np.sin(3 * X[:, 0]) * X[:, 1]
    p = emulator.fit(X, y, noise="none").predict(X)
    np.testing.assert_allclose(p.mean, y, atol=1e-4)
    assert p.sd.max() < 1e-3


@pytest.mark.parametrize("transform", ["log", "none"])
def test_outside_the_design_it_stays_finite_widens_and_is_flagged(rng, transform):
    X = rng.random((40, 2))
    model = emulator.fit(X, np.exp(6 * X[:, 0] ** 3 + X[:, 1]), transform=transform)
    for side in (1, -1):
        p = model.predict(
            np.column_stack([0.5 + side * np.array([0, 1, 10, 1e6, 1e300]), [0.5] * 5])
        )
        assert np.isfinite([p.mean, p.sd, p.lower, p.upper]).all()
        assert (p.sd[1:] > 3 * p.sd[0]).all()
        assert p.outside.tolist() == [False, True, True, True, True]


def test_says_what_it_chose_and_which_inputs_matter(rng):
    X = rng.random((50, 3))
    model = emulator.fit(X, np.exp(5 * X[:, 2] + np.sin(5 * X[:, 0])), inputs=["a", "b", "c"])
    text = words(model)
    assert "logarithm" in text
    assert "strongest first: c and a. Inputs with almost no effect: b." in text


def test_takes_the_logarithm_of_an_input_that_spans_decades(rng):
    X, y = fault("input-spans-decades")
    model = emulator.fit(X, y, inputs=["permeability", "b"])
    log_inputs = rng.uniform(*np.log10([X[:, 0].min(), X[:, 0].max()]), 500)
    new = np.column_stack([10**log_inputs, rng.random(500)])
    assert rmse(model.predict(new).mean, np.sin(log_inputs) + new[:, 1]) < 0.05
    assert "logarithm of permeability" in words(model)
    assert "almost no effect" not in words(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")
@pytest.mark.parametrize("folds", [5, 10])
def test_a_circuits_rise_time_is_no_worse_than_a_plane(folds):
    X, y = fault("crossing-time")
    X, y = X[np.isfinite(y)], y[np.isfinite(y)]
    fold, predicted = np.arange(len(y)) % folds, np.empty(len(y))
    for k in range(folds):
        predicted[fold == k] = emulator.fit(X[fold != k], y[fold != k]).predict(X[fold == k]).mean
    assert 1 - (rmse(predicted, y) / y.std()) ** 2 > 0.52


def test_where_every_run_failed_is_outside():
    model = emulator.fit(*fault("failed-region-not-outside"))
    assert model.predict([[0.9, 0.5], [0.3, 0.5]]).outside.tolist() == [True, False]


def test_few_strong_inputs_among_many_weak_ones_need_few_runs(rng):
    X = rng.random((560, 30))
    y = np.sin(3 * X[:, 4]) + X[:, 9] * X[:, 20] + X @ rng.normal(0, 0.01, 30)
    assert rmse(emulator.fit(X[:60], y[:60]).predict(X[60:]).mean, y[60:]) < 0.005


def test_intervals_hold_at_every_level():
    levels, gating_weights = [0.2, 0.5, 0.8, 0.95], []
    for seed in range(8):
        X, y, new, truth = problem(seed, runs=60)
        model, runs = emulator.fit(X, y), np.random.default_rng(seed).normal(truth, 0.01)
        gating_weights.append([coverage(model.predict(new, level=level), runs) for level in levels])
    np.testing.assert_allclose(np.mean(gating_weights, axis=0), levels, atol=0.08)


def test_intervals_hold_on_a_handful_of_runs():
    gating_weights = []
    for seed in range(12):
        X = np.random.default_rng(seed).random((408, 3))
        y = np.exp(-2 / X ** [1.75, 1.5, 1.25]).sum(axis=1)  # Dette and Pepelyshev (2010).
        gating_weights.append(coverage(emulator.fit(X[:8], y[:8]).predict(X[8:]), y[8:]))
    assert np.mean(gating_weights) > 0.87


def test_the_mean_owes_nothing_to_the_width_of_the_intervals(rng):
    X = rng.random((30, 2))
    ensemble = (
        surrogate_of(emulator.fit(X, np.exp(12 * X[:, 0] + np.sin(9 * X[:, 1])))).blocks[0].part
    )
    wider = replace(
        ensemble, variance_inflation=tuple(100 * factor for factor in ensemble.variance_inflation)
    )
    p, q = (part.predict(X + 0.03, True, 0.95) for part in (ensemble, wider))
    assert (q.sd > p.sd).all()
    np.testing.assert_allclose(q.mean, p.mean, rtol=1e-12)


def test_naming_a_kernel_gives_exactly_that_model(rng):
    X = rng.random((30, 2))
    model = emulator.fit(X, np.exp(5 * X[:, 0] + X[:, 1]), kernel="matern52")
    assert set(model.hyperparameters) == {
        "lengthscale[x1]",
        "lengthscale[x2]",
        "variance",
        "nugget",
        "noise",
    }
    assert "logarithm" not in str(model)


@pytest.mark.parametrize("name", ["borehole", "wing_weight"])
def test_beats_a_plain_kernel_with_intervals_that_hold(name, rng):
    builtin = BUILTINS[name]
    d = len(builtin.ranges)
    X = qmc.scale(rng.random((10 * d + 1000, d)), *np.transpose(list(builtin.ranges.values())))
    y, n = builtin.function(*X.T), 10 * d
    p = emulator.fit(X[:n], y[:n]).predict(X[n:])
    assert rmse(p.mean, y[n:]) < 0.5 * rmse(
        emulator.fit(X[:n], y[:n], kernel="gaussian").predict(X[n:]).mean, y[n:]
    )
    assert coverage(p, y[n:]) > 0.88


@pytest.mark.slow
def test_friedman_suite_meets_the_reference_figures(shared):
    def error(**options):
        errors = []
        for folder in shared.glob("suite/functions/friedman-*"):
            train, test = (
                np.loadtxt(folder / f, delimiter=",", skiprows=1) for f in ("train.csv", "test.csv")
            )
            model = emulator.fit(train[:, :-1], train[:, -1], **options)
            errors.append(rmse(model.predict(test[:, :-2]).mean, test[:, -1]))
        assert len(errors) == 10
        return gmean(errors)

    assert error(kernel="gaussian") <= 0.50 < error(kernel="gaussian", isotropic=True)
    assert error(type="mars", degree=1) < 1.1 * 1.533
    assert error(type="mars", degree=2) < 1.1 * 0.624
