import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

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


BOX = {name: {"min": 0, "max": 1} for name in "ab"}


@pytest.fixture(scope="module")
def corner():
    """An exact function whose least value is at a corner that has been run."""
    X = np.vstack([np.random.default_rng(0).random((15, 2)), [0, 0]])
    y = X @ [1, 2] + 0.3 * X.prod(axis=1)
    return X, emulator.fit(X, y, inputs=BOX, kernel="gaussian")


def test_no_proposal_all_but_repeats_a_run_and_all_stay_near_the_optimum(corner):
    X, model = corner
    new = as_array(emulator.propose(model, 3, goal="minimize"))
    assert cdist(new, X).min() > 1e-4
    assert new.max() < 0.2


@pytest.mark.parametrize(
    "keys",
    [{}, {"goal": "minimize"}, {"goal": "risk", "question": {"events": {"e": "y > 2"}}}],
    ids=["accuracy", "minimize", "risk"],
)
def test_held_inputs_are_held_and_pending_runs_are_kept_clear_of(corner, keys):
    _, model = corner
    first = emulator.propose(model, 2, at={"b": 0.7}, **keys)
    assert first["b"] == [0.7, 0.7]
    second = emulator.propose(model, 2, at={"b": 0.7}, pending=first, **keys)
    assert cdist(as_array(first), as_array(second)).min() > 1e-5


def test_pending_runs_count_as_the_start_of_the_batch():
    x = np.r_[np.linspace(0, 0.3, 12), np.linspace(0.7, 1, 12)]
    model = emulator.fit(x, np.sin(25 * x), kernel="matern52")
    batch = emulator.propose(model, 3)["x1"]
    rest = emulator.propose(model, 2, pending=batch[:1])["x1"]
    assert rest == pytest.approx(batch[1:], abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": {"a": 0, "b": 0}}, "every input is held"),
        ({"at": {"a": 0.9}, "constraints": "a < 0.5"}, "these values break 'a < 0.5'"),
        ({"inputs": {"a": {"min": 0.7, "max": 0.7}}}, "use `at`"),
        (
            {"goal": "optimization", "question": {"minimize": "y", "subject_to": "a > 2"}},
            "no point was found that meets 'a > 2'",
        ),
    ],
)
def test_a_batch_that_cannot_be_had_is_explained(corner, keys, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.propose(corner[1], **keys)


def test_crashes_at_a_coarse_level_are_learnt_for_the_fine_one(rng):
    X = {"a": rng.random(66), "b": rng.random(66), "mesh": ["coarse"] * 60 + ["fine"] * 6}
    X["a"][60:] *= 0.7
    y = np.where(X["a"] > 0.75, np.nan, 2 - X["a"])
    inputs = BOX | {"mesh": {"fidelities": ["coarse", "fine"]}}
    model = emulator.fit(X, y, inputs=inputs, kernel="gaussian")
    assert model.predict({"a": [0.4, 0.95], "b": [0.5, 0.5]}).failure.round().tolist() == [0, 1]
    assert max(emulator.propose(model, 4, goal="minimize")["a"]) < 0.8


def test_the_command_takes_held_inputs_constraints_and_pending_runs(corner, command):
    corner[1].save("m.npz")
    words = "propose", "m.npz", "--at", "{b: 0.25}", "--constraint", "a <= b"
    assert command(*words, "-o", "first.csv")[0] == 0
    assert command(*words, "--pending", "first.csv", "-o", "second.csv")[0] == 0
    (first,), (second,) = (pd.read_csv(f"{x}.csv").to_numpy() for x in ("first", "second"))
    assert first[1] == second[1] == 0.25 >= max(first[0], second[0])
    assert abs(first[0] - second[0]) > 0.01
