"""Bad runs are named and get no weight; real peaks and jumps keep theirs."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import qmc

import emulator
from emulator.models.model import surrogate_of
from emulator.simulate.builtin import BUILTINS
from tests.conftest import coverage, fault, rmse, words

NEW = np.random.default_rng(1).random((1000, 2))
pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


def smooth(X):
    return 5 + np.sin(4 * X[:, 0]) + X[:, 1] ** 2


def design(runs, inputs=2, seed=0):
    return qmc.LatinHypercube(inputs, rng=np.random.default_rng(seed)).random(runs)


def off_the_function(X, y):
    return np.flatnonzero(np.abs(y - smooth(X)) > 0.01).tolist()


def test_one_bad_run_is_named_and_moves_neither_means_nor_intervals():
    X, y = fault("one-bad-run")
    (row,) = off_the_function(X, y)
    with pytest.warns(emulator.EmulatorWarning, match=f"run {row + 1} gave"):
        model = emulator.fit(X, y)
    assert model.suspects == {"y": [row]}
    assert f"1 suspect run, which the others contradict, got no weight: run {row + 1}" in words(
        model
    )
    p, without = model.predict(NEW), emulator.fit(np.delete(X, row, 0), np.delete(y, row))
    assert rmse(p.mean, smooth(NEW)) < 0.05
    assert p.sd.mean() < 2 * without.predict(NEW).sd.mean()
    np.testing.assert_array_equal(surrogate_of(model).Y[:, 0], y)
    assert model.loo().mean[row] == pytest.approx(smooth(X)[row], abs=0.05)


def test_a_lone_run_beyond_a_jump_is_named_and_does_little_harm():
    X, y = fault("jump-in-corner")
    model = emulator.fit(X, y)
    assert model.suspects["y"] == off_the_function(X, y)
    assert rmse(model.predict(NEW).mean, smooth(NEW) + 3 * (NEW.sum(axis=1) > 1.7)) < 0.87


@pytest.mark.parametrize("code", [-999, 1e30, -1])
@pytest.mark.parametrize("more", [0, 10])
def test_codes_for_failure_are_named_with_their_mend(code, more):
    X, y = fault("sentinel-values")
    failed = y == -999
    failed[np.flatnonzero(~failed)[::3][:more]] = True
    model = emulator.fit(X, np.where(failed, code, y))
    assert model.suspects["y"] == np.flatnonzero(failed).tolist()
    assert f"`missing: [{code:g}]`" in words(model)
    assert rmse(model.predict(NEW).mean, smooth(NEW)) < 0.05


@settings(max_examples=25)
@given(
    st.integers(0, 99),
    st.integers(12, 50),
    st.one_of(st.floats(-4, 3), st.floats(3, 300)),
    st.sampled_from([1, -1]),
)
def test_no_spoilt_run_carries_predictions_far_outside_the_others(seed, runs, exponent, sign):
    X = design(runs, seed=seed)
    y = smooth(X)
    low, high = y[1:].min(), y[1:].max()
    y[0] += sign * 10**exponent
    mean = emulator.fit(X, y).predict(NEW).mean
    assert low - (high - low) <= mean.min() <= mean.max() <= high + (high - low)


@pytest.mark.parametrize(
    ("feature", "runs"),
    [
        (lambda X: 4 * np.exp(-((X - 0.6) ** 2).sum(axis=1) / 0.02), 60),
        (lambda X: 3.0 * (X[:, 0] > 0.85), 50),
        (lambda X: 3.0 * (X.sum(axis=1) > 1.5), 60),
    ],
    ids=["peak", "step", "corner"],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_real_feature_survives(feature, runs, seed):
    X = design(runs, seed=seed)
    y = smooth(X) + feature(X)
    model = emulator.fit(X, y)
    assert model.suspects == {"y": []}
    assert model.predict(X).mean.max() == pytest.approx(y.max(), rel=0.1)
    errors = np.abs(model.predict(NEW).mean - smooth(NEW) - feature(NEW))
    assert errors.mean() < feature(NEW).mean()  # The error of a model that ignores it.


@pytest.mark.slow
def test_fewer_than_one_clean_fit_in_twenty_names_a_suspect(rng):
    named = []
    for name in ("borehole", "friedman", "ishigami", "piston", "otl_circuit"):
        builtin = BUILTINS[name]
        ends = np.transpose(list(builtin.ranges.values()))
        for seed, noise in enumerate([0, 0, 0, 0.02, 0.2]):
            X = qmc.scale(design(30 + 10 * seed, ends.shape[1], seed), *ends)
            y = builtin.function(*X.T)
            y = y + noise * y.std() * rng.normal(size=len(y))
            named.append(bool(emulator.fit(X, y).suspects["y"]))
    assert np.mean(named) < 1 / 20


def test_the_few_large_values_of_an_output_that_spans_many_decades_are_believed():
    x = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.6, 0.7, 0.85, 1])
    model = emulator.fit(x, 10 ** (20 * x - 20))
    assert model.suspects == {"y": []}
    assert np.log10(model.predict([0.8]).mean[0]) == pytest.approx(-4, abs=0.1)


def test_outliers_none_believes_every_run():
    X, y = fault("one-bad-run")
    (row,) = off_the_function(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = emulator.fit(X, y, outliers="none", noise="none")
    assert model.suspects == {"y": []}
    assert model.predict(X).mean[row] == pytest.approx(y[row], rel=0.01)


def test_each_output_has_its_own_suspects_and_a_file_keeps_them(tmp_path):
    X = design(30)
    Y = np.column_stack([smooth(X), X[:, 0] * X[:, 1]])
    Y[2, 0], Y[7, 0] = np.nan, 9
    emulator.fit(X, Y, outputs=["u", "v"]).save(tmp_path / "model.npz")
    assert emulator.load(tmp_path / "model.npz").suspects == {"u": [7], "v": []}


@pytest.mark.parametrize("spoil", [lambda y: 1.5 * y, lambda y: 0 * y - 999])
def test_a_bad_curve_is_left_out_of_a_series(spoil):
    def curves(X):
        t = np.linspace(0, 1, 40)
        return 2 + np.sin((2 + 2 * X[:, :1]) * t) * np.exp(-X[:, 1:] * t)

    X = design(40)
    Y = curves(X)
    Y[11] = spoil(Y[11])
    model = emulator.fit(X, Y, outputs=[f"u[{k}]" for k in range(40)])
    assert model.suspects["u[5]"] == [11]
    assert rmse(model.predict(NEW).mean, curves(NEW)) < 0.01


@pytest.mark.parametrize("kind", ["levels", "known noise", "replicates", "many runs"])
def test_a_bad_run_is_found_in_other_kinds_of_study(rng, kind):
    X, options = design(600 if kind == "many runs" else 45), {}
    X = np.repeat(X[:20], 4, axis=0) if kind == "replicates" else X
    y, new = smooth(X) + 0.02 * rng.normal(size=len(X)), NEW
    if kind == "known noise":
        options = {"noise": 0.02}
    if kind == "levels":
        level = np.array(["p", "q", "r"])[np.arange(len(X)) % 3]
        y = y + (level == "q")
        X = {"a": X[:, 0], "b": X[:, 1], "c": level}
        new = {"a": NEW[:, 0], "b": NEW[:, 1], "c": ["p"] * len(NEW)}
    y[13] += 1.5
    model = emulator.fit(X, y, **options)
    assert model.suspects == {"y": [13]}
    p = model.predict(new)
    assert rmse(p.mean, smooth(NEW)) < 0.04
    assert coverage(p, smooth(NEW) + 0.02 * rng.normal(size=len(NEW))) > 0.88


def valley(X):
    return (X[:, 1] - 0.4) ** 2 - X[:, 0] + 0.2 * np.sin(4 * X[:, 0])


def test_an_optimisers_history_has_no_suspects_and_its_crowd_does_no_harm(rng):
    spread, new = rng.random((20, 2)), rng.uniform(0.05, 0.95, (300, 2))
    X = np.vstack([spread, np.clip([1, 0.4] + 0.004 * rng.normal(size=(30, 2)), 0, 1)])
    model = emulator.fit(X, valley(X))
    assert not model.suspects["y"]
    assert np.std(model(new) - valley(new)) < 0.01
    p = model.predict(new)
    assert np.mean((p.lower <= valley(new)) & (valley(new) <= p.upper)) > 0.85


def rosenbrock(X):
    a, b = 4 * X.T - 2
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


@pytest.mark.parametrize(("method", "seed"), [("L-BFGS-B", 0), ("L-BFGS-B", 4), ("Nelder-Mead", 2)])
def test_a_search_towards_zero_sets_neither_the_scale_nor_the_intervals(method, seed):
    runs = list(qmc.LatinHypercube(2, seed=seed).random(15))

    def objective(x):
        runs.append(x.copy())
        return rosenbrock(x)

    minimize(objective, np.random.default_rng(seed).random(2), method=method, bounds=[(0, 1)] * 2)
    X = np.array(runs[:105])
    model = emulator.fit(X, rosenbrock(X))
    truth = rosenbrock(NEW)
    p = model.predict(NEW)
    assert not model.suspects["y"]
    spread_alone = emulator.fit(X[:15], rosenbrock(X[:15]))
    assert np.std(p.mean - truth) < np.std(spread_alone(NEW) - truth)
    assert np.mean((p.lower <= truth) & (truth <= p.upper)) > 0.7


def test_a_few_runs_above_a_floor_are_not_extrapolated_on_a_stretched_scale():
    X = qmc.LatinHypercube(3, seed=3).random(50)
    model = emulator.fit(X, 100 * np.maximum(X[:, 0] * X[:, 1] - 0.55, 0) ** 2)
    assert 0 < model([[0.98, 0.98, 0.5]])[0] < 2 * 16.8


def test_intervals_hold_with_about_as_many_runs_as_hyperparameters():
    held = []
    for seed in range(6):
        X = qmc.LatinHypercube(2, seed=seed).random(10)
        p = emulator.fit(X, smooth(X) + X.prod(axis=1)).predict(NEW)
        truth = smooth(NEW) + NEW.prod(axis=1)
        held.append(np.mean((p.lower <= truth) & (truth <= p.upper)))
    assert np.mean(held) > 0.8


def test_runs_along_a_limit_state_do_not_make_the_first_design_suspect(rng):
    X = rng.normal(size=(50, 3))
    X[15:, 0] = 3 - X[15:, 1:].sum(axis=1) / 4 + 1e-4 * rng.normal(size=35)
    assert not emulator.fit(X, 3 - X[:, 0] - X[:, 1:].sum(axis=1) / 4).suspects["y"]


@pytest.mark.parametrize("seed", [0, 2])
def test_the_few_runs_above_a_floor_are_the_informative_ones(seed):
    X = 12 * qmc.LatinHypercube(3, rng=seed).random(80) - 6
    model = emulator.fit(X, np.maximum(X.sum(axis=1) - 7, 0))
    assert not model.suspects["y"]
    assert model([[3, 3, 3]]) == pytest.approx([2], abs=0.01)


def test_a_miss_too_small_to_matter_is_no_contradiction(rng):
    X = rng.random((60, 2))
    y = valley(X)
    y[7] += 1e-3 * y.std()
    assert not emulator.fit(X, y).suspects["y"]
    y[7] += 0.3 * y.std()
    assert emulator.fit(X, y).suspects["y"] == [7]


def test_a_cell_that_fills_up_in_a_few_runs_is_no_accident(rng):
    X = rng.random((40, 2))
    drive = X.mean(axis=1, keepdims=True)
    Y = (0.003 + 0.8 / (1 + np.exp(-(drive - np.linspace(0.3, 0.95, 40)) / 0.005))).round(4)
    assert not emulator.fit(X, Y, components=3).suspects["y[0]"]


def test_a_cluster_of_exact_runs_does_not_spoil_the_fit_elsewhere(rng):
    def growth(X):
        return np.exp(3 * X @ [0.9, 0.4, -0.5] + 0.3 * np.sin(5 * X[:, 1]))

    spread, new = qmc.LatinHypercube(3, rng=rng).random(35), rng.random((500, 3))
    crowded = np.vstack([spread, [0.1, 0.1, 0.9] + 1e-3 * rng.normal(size=(60, 3))])
    before, after = (rmse(emulator.fit(X, growth(X))(new), growth(new)) for X in (spread, crowded))
    assert after < max(3 * before, 5e-4 * growth(new).std())
