"""Questions on fields, against brute force on the simulator."""

import functools

import numpy as np
import pytest
from scipy.stats import qmc

import emulator
from emulator.analysis.common.inputs import declaring
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.reductions import input_values
from emulator.models.model import surrogate_of
from emulator.outputs.fields.extra import library
from tests.fields.cases import BOX, QUICK, flood, plume, plume_model, points

xr = library("xarray")
MANY = qmc.Sobol(2, rng=0).random(2**12)
TRUE_POINT = np.array([[0.62, 0.35]])


@functools.cache
def flood_model():
    X = points(30)
    coordinates = {"y": np.linspace(0, 1, 20), "x": np.linspace(0, 1, 30)}
    depth = xr.DataArray(flood(X), coordinates, ["run", "y", "x"], "depth")
    return emulator.fit(X, depth, inputs=BOX, outputs={"depth": {"min": 0}}, **QUICK)


def test_the_risk_of_a_maximum_agrees_with_brute_force():
    truth = np.mean(plume(MANY, 50, 60).max(axis=(1, 2)) > 2.9)
    found = emulator.risk(plume_model(), "max(c) > 2.9")
    assert found.lower - 1e-3 <= truth <= found.upper + 1e-3
    assert found.probability == pytest.approx(truth, rel=0.1)


def test_a_maximum_is_that_of_each_draw_and_not_of_the_mean():
    rng = np.random.default_rng(0)
    X = points(40)
    noise = rng.normal(size=(40, 2, 1)) * np.ones(3)
    model = emulator.fit(X, noise, type="linear", derived={"peak": "max(y)"})
    prediction = model.predict(X[:1], level=0.02)
    draws = model.sample(X[:1], 4000, seed=0)["y"].max(axis=(2, 3))
    assert prediction.upper["peak"][0] == pytest.approx(np.median(draws), abs=0.1)
    assert np.median(draws) > prediction.mean["y"].max() + 0.3


@pytest.mark.parametrize(
    ("formula", "tolerance"),
    [("max(depth - a * depth)", 0.003), ("mean(depth)", 0.005), ("sum(depth > 0.1)", 0.05)],
)
def test_the_cells_that_stand_for_a_field_give_what_all_of_them_do(formula, tolerance):
    surrogate = surrogate_of(flood_model())
    ingredients = Ingredients(declaring(surrogate, None, {"q": formula}), ["q"])
    X = MANY[:200]
    few = ingredients.values(input_values(surrogate, X), ingredients.surrogate.mean(X)).numbers["q"]
    depth = flood_model()(X).values.reshape(200, -1)
    exact = {
        "max": (depth * (1 - X[:, :1])).max(axis=1),
        "mea": depth.mean(axis=1),
        "sum": (depth > 0.1).sum(axis=1),
    }[formula[:3]]
    assert len(ingredients.outputs) < 600 / 2
    assert np.sqrt(np.mean((few - exact) ** 2)) < tolerance * exact.std()


def test_a_map_of_chances_agrees_with_brute_force():
    found = emulator.risk(flood_model(), "depth > 0.1 and b < 0.8")
    truth = ((flood(MANY) > 0.1) & (MANY[:, 1, None, None] < 0.8)).mean(axis=0)
    assert found.probability.dims == ("y", "x")
    assert np.abs(found.probability - truth).max() < 0.03
    assert ((found.lower <= truth) & (truth <= found.upper)).mean() > 0.95


def test_the_indices_of_a_field_are_those_of_all_its_cells():
    X = points(12)
    field = np.zeros((12, 150, 150)) + 0.01 * X[:, 0, None, None]
    field[:, 77, 31] = 3 * X[:, 1]
    found = emulator.sensitivity(emulator.fit(X, field, inputs=BOX, type="linear"))
    variances = np.array([(150**2 - 1) * 0.01**2, 3**2])
    np.testing.assert_allclose(found.total, variances / variances.sum(), atol=0.01)


def test_a_design_keeps_its_whole_field_within_a_limit():
    best = emulator.optimize(flood_model(), maximize="a + b / 10", subject_to="max(depth) <= 0.6")
    peak = flood(np.array([best["a"] + best["b"]])).max()
    assert 0.57 < peak <= 0.6
    assert best["max_depth_mean"][0] == pytest.approx(peak, abs=0.01)
    assert not any("[" in name for name in best)


def assert_finds_the_true_point(result, width):
    for name, truth in zip("ab", TRUE_POINT[0], strict=True):
        draws = result.posterior[name]
        assert abs(draws.mean() - truth) < 3 * draws.std() < width


def test_calibration_to_a_masked_grid():
    observed = plume(TRUE_POINT)[0] + np.random.default_rng(0).normal(0, 0.02, (50, 60))
    observed[np.random.default_rng(1).random((50, 60)) < 0.98] = np.nan
    observed[:5, :5] = np.nan
    result = emulator.calibrate(plume_model(), {"c": observed, "c_sd": 0.02}, ["a", "b"])
    assert_finds_the_true_point(result, 0.05)
    assert len(result.predict().mean) == 1 + np.isfinite(observed).sum()


def test_calibration_to_points_of_which_one_is_dry():
    rows, columns = np.array([0, 19, 10, 0]), np.array([0, 0, 3, 20])
    depth = flood(TRUE_POINT)[0, rows, columns]
    assert depth[-1] == 0
    table = {"x": columns / 29, "y": rows / 19, "depth": depth, "depth_sd": [0.005] * 4}
    assert_finds_the_true_point(emulator.calibrate(flood_model(), table, ["a", "b"]), 0.12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x": [0.5], "depth": [0.1]}, "needs a column 'y'"),
        ({"x": [0.5, 2], "y": [0, 0], "depth": [0.1, 0.1]}, "row 2: it lies outside depth"),
        ({"depth": np.ones((30, 20))}, "30 × 20 cells, not 20 × 30"),
    ],
)
def test_measurements_that_are_not_on_the_field_are_refused(table, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.calibrate(flood_model(), table, ["a", "b"], noise=0.1)


@pytest.mark.parametrize("event", ["max(depth) > 0.9", "depth > 0.1"])
def test_runs_are_proposed_for_a_risk(event):
    question = {"events": {"e": event}}
    proposed = emulator.propose(flood_model(), 2, goal="risk", question=question)
    X = np.column_stack([proposed["a"], proposed["b"]])
    assert len(np.unique(X, axis=0)) == 2
    if event.startswith("max"):
        np.testing.assert_allclose(flood(X).max(axis=(1, 2)), 0.9, atol=0.08)
