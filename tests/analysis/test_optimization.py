import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import emulator

BOX = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}
pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


@pytest.fixture(scope="module")
def model():
    """u and v are the squared distances from (0, 0) and (1, 1)."""
    X = np.random.default_rng(0).random((20, 2))
    Y = np.column_stack([(X**2).sum(axis=1), ((1 - X) ** 2).sum(axis=1)])
    return emulator.fit(X, Y, inputs=BOX, outputs=["u", "v"], type="linear", degree=2)


def test_a_constrained_optimum_is_where_the_circles_touch(model):
    found = emulator.optimize(model, "u", subject_to="v <= 0.5")
    assert list(found) == [
        "a",
        "b",
        *(f"{y}_{k}" for y in "uv" for k in ("mean", "lower", "upper")),
    ]
    np.testing.assert_allclose([found["a"], found["b"], found["u_mean"]], 0.5, atol=2e-3)


def test_objectives_and_limits_may_be_formulas_of_inputs(model):
    found = emulator.optimize(model, maximize="a + 2 * b", subject_to=["u <= 1", "a >= 0.6"])
    np.testing.assert_allclose([found["a"], found["b"]], [[0.6], [0.8]], atol=2e-3)


def test_the_front_is_the_diagonal_from_end_to_end(model):
    found = emulator.optimize(model, ["u", "v"])
    np.testing.assert_allclose(
        np.sqrt(np.abs(found["u_mean"])) + np.sqrt(np.abs(found["v_mean"])), 2**0.5, atol=0.02
    )
    assert len(found["a"]) == 30
    assert np.diff([0, *found["a"], 1]).max() < 0.15


def test_where_nothing_is_feasible_the_nearest_miss_is_given(model):
    with pytest.warns(emulator.EmulatorWarning, match="No design is feasible.*breaks 'v >= 3'"):
        found = emulator.optimize(model, "u", subject_to="v >= 3")
    assert (found["feasible"], found["v_mean"]) == ([False], [pytest.approx(2, abs=0.01)])


def test_integers_and_levels_are_chosen_too(rng):
    X = {"n": rng.integers(1, 10, 60), "c": rng.choice(["p", "q", "r"], 60), "x": rng.random(60)}
    y = (X["n"] - 6.3) ** 2 + 10 * (X["x"] - 0.4) ** 2 - 3 * (X["c"] == "q")
    whole = {"n": {"min": 1, "max": 9, "type": "integer"}}
    found = emulator.optimize(emulator.fit(X, y, inputs=whole, type="linear", degree=2), "y")
    assert (found["n"], found["c"], found["x"]) == ([6], ["q"], [pytest.approx(0.4, abs=0.01)])


@pytest.mark.parametrize("reliability", [0.9, 0.999])
def test_a_reliable_design_has_that_reliability_by_the_closed_form(rng, reliability):
    X = rng.normal(size=(20, 3)) * [3, 1, 1] + [5, 0, 0]
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    inputs = {"size": {"min": 0, "max": 10}, "p": normal, "q": normal}
    model = emulator.fit(X, X @ [-1, 0.6, 0.8], inputs=inputs, type="linear")
    found = emulator.optimize(model, "size", subject_to="y <= 0", reliability=reliability)
    assert found["size"][0] == pytest.approx(ndtri(reliability), abs=0.04)
    assert found["reliability_lower"][0] <= ndtr(found["size"][0]) <= found["reliability_upper"][0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "name 1 to 6 objectives"),
        ({"minimize": "uu"}, "in 'uu', 'uu' is not an input or an output"),
        ({"minimize": "u", "subject_to": "v =< 1"}, "cannot read"),
        ({"minimize": "u", "vary": ["c"]}, "vary: 'c' is not an input"),
        ({"minimize": "u", "subject_to": "v < 1", "reliability": 0.9}, "no input scatters"),
        (
            {"minimize": "u", "subject_to": "v < 1", "reliability": 99},
            "reliability: should be less",
        ),
    ],
)
def test_a_wrong_question_is_explained(model, keys, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.optimize(model, **keys)
