import numpy as np
import pytest

import emulator
from tests.analysis.test_sensitivity import runs_of


def as_array(columns):
    return np.column_stack(list(columns.values()))


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_finds_branins_minimum_in_forty_runs(goal, sign):
    X, f, inputs = runs_of("branin", 20)
    for seed in range(4):
        model = emulator.fit(X, sign * f(X), inputs=inputs)
        X = np.vstack([X, as_array(emulator.propose(model, 5, goal=goal, seed=seed))])
    assert len(np.unique(X, axis=0)) == 40
    assert f(X).min() < 0.397887 + 0.01


def test_accuracy_fills_the_gap():
    x = np.r_[np.linspace(0, 0.3, 12), np.linspace(0.7, 1, 12)]
    chosen = emulator.propose(emulator.fit(x, np.sin(25 * x), kernel="matern52"), 3)["x1"]
    assert 0.3 < min(chosen) < 0.45 < 0.55 < max(chosen) < 0.7


def test_respects_integers_and_levels_and_never_repeats_a_point():
    grid = [(n, alloy) for n in range(1, 6) for alloy in ("no", "010")]
    n, alloy = zip(*grid[:3], *grid[6:], strict=True)
    inputs = {"n": {"min": 1, "max": 5, "type": "integer"}, "alloy": {"levels": ["no", "010"]}}
    model = emulator.fit(
        {"n": n, "alloy": alloy}, np.sin(n) + (np.array(alloy) == "no"), inputs=inputs
    )
    for goal in ("accuracy", "minimize"):
        assert sorted(zip(*emulator.propose(model, 8, goal=goal).values(), strict=True)) == sorted(
            grid[3:6]
        )


@pytest.mark.parametrize("goal", ["accuracy", "maximize"])
def test_keeps_away_from_where_runs_failed(goal):
    X, _, _ = runs_of("friedman", 60)
    X, box = X[:, :2], {name: {"min": 0, "max": 1} for name in ("x1", "x2")}
    fails = X[:, 0] > 0.6
    model = emulator.fit(X[~fails], (X[:, 0] + np.sin(9 * X.prod(axis=1)) / 9)[~fails], inputs=box)
    assert max(emulator.propose(model, 5, goal=goal)["x1"]) > 0.8
    assert max(emulator.propose(model, 5, goal=goal, failed=X[fails])["x1"]) < 0.68


def test_an_optimum_where_runs_gave_nothing_is_sought_at_the_edge_of_those_that_worked():
    X = runs_of("friedman", 40)[0][:, :2]
    y = np.where(X[:, 0] > 0.7, np.nan, ((X - [0.9, 0.5]) ** 2).sum(axis=1))
    chosen = emulator.propose(emulator.fit(X, y), 4, goal="minimize")["x1"]
    assert 0.6 < chosen[0] <= max(chosen) < 0.8


def test_a_narrower_range_keeps_an_input_whole():
    k = np.array([1, 2, 4, 7, 9])
    model = emulator.fit({"k": k}, np.sin(k), inputs={"k": {"min": 1, "max": 9, "type": "integer"}})
    assert sorted(emulator.propose(model, 3, inputs={"k": {"min": 2, "max": 5}})["k"]) == [3, 5]


def test_says_when_fewer_points_are_left_than_were_asked_for():
    k = np.arange(1, 5)
    model = emulator.fit(k, k**2, inputs={"k": {"min": 1, "max": 6, "type": "integer"}})
    with pytest.warns(emulator.EmulatorWarning, match="4 runs were asked for, but only 2"):
        assert sorted(emulator.propose(model, 4)["k"]) == [5, 6]
