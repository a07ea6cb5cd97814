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
    with pytest.warns(
        emulator.EmulatorWarning, match="No feasible design was found.*breaks 'v >= 3'"
    ):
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


NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}


@pytest.fixture(scope="module")
def rough():
    """Few runs of a wavy y, so that the emulator's error is as wide as a narrow band."""
    X = np.random.default_rng(1).random((12, 2))
    return emulator.fit(X, 2 * X[:, 0] + np.sin(7 * X[:, 1]) / 2, inputs=BOX, kernel="matern52")


def test_a_band_gives_the_same_design_however_it_is_worded(rough):
    wordings = ["0.95 <= y <= 1.05", "abs(y - 1) <= 0.05", ["y >= 0.95", "not y > 1.05"]]
    found = [emulator.optimize(rough, "a", subject_to=limits) for limits in wordings]
    for each in found:
        assert 0.95 - 1e-9 <= each["y_lower"][0] < each["y_upper"][0] <= 1.05 + 1e-9
        assert each["a"] == pytest.approx(found[0]["a"], abs=0.01)


def test_a_limit_that_is_met_only_within_the_emulators_error_says_so():
    X = np.random.default_rng(2).random((30, 2))
    model = emulator.fit(X, X[:, 0] + np.sin(99 * X[:, 1]) / 20, inputs=BOX, type="linear")
    with pytest.warns(emulator.EmulatorWarning, match="met only within the emulator's error"):
        emulator.optimize(model, "b", subject_to="abs(y - 0.5) <= 0.01")


def test_the_cheapest_design_at_a_target_output(model):
    found = emulator.optimize(model, "u", subject_to="v == 0.5")
    np.testing.assert_allclose([found["a"], found["b"], found["v_mean"]], 0.5, atol=2e-3)
    assert "feasible" not in found


def test_undefined_objectives_are_passed_over_and_named_or_refused(model):
    with pytest.warns(emulator.EmulatorWarning, match=r"'sqrt\(a - 0.25\)' is undefined for 2\d%"):
        found = emulator.optimize(model, "sqrt(a - 0.25)")
    assert found["a"][0] == pytest.approx(0.25, abs=1e-3)
    with pytest.raises(emulator.EmulatorError, match="undefined at every design"):
        emulator.optimize(model, "log(-1 - u^2)")


@pytest.fixture(scope="module")
def scattered():
    """Outputs p - size and q - size, for independent standard normal p and q."""
    X = np.random.default_rng(0).normal(size=(20, 3)) * [3, 1, 1] + [5, 0, 0]
    inputs = {"size": {"min": 0, "max": 10}, "p": NORMAL, "q": NORMAL}
    return emulator.fit(X, X[:, 1:] - X[:, :1], inputs=inputs, outputs=["u", "v"], type="linear")


@pytest.mark.parametrize(
    ("limits", "size"),
    [
        ("u <= 0 and 1e6 * v <= 0", ndtri(0.99**0.5)),
        ("max(u, v) <= 0", ndtri(0.99**0.5)),
        ("abs(u + size) <= size", ndtri(0.995)),
        ("u <= 0 or v <= 0", ndtri(0.9)),
    ],
)
def test_the_ways_of_failing_one_limit_share_its_allowance(scattered, limits, size):
    found = emulator.optimize(scattered, "size", subject_to=limits, reliability=0.99)
    assert found["size"][0] == pytest.approx(size, abs=0.04)
    assert found["reliability"][0] == pytest.approx(0.99, abs=1e-3)


def test_separate_limits_each_hold_and_their_joint_reliability_is_given(scattered):
    found = emulator.optimize(scattered, "size", subject_to=["u <= 0", "v <= 0"], reliability=0.9)
    assert found["size"][0] == pytest.approx(ndtri(0.9), abs=0.04)
    assert found["joint_reliability"][0] == pytest.approx(0.81, abs=0.012)


def test_a_constraint_on_the_design_does_not_cut_the_scatter_short(scattered):
    with pytest.warns(emulator.EmulatorWarning, match="breaks the constraint 'p <= size / 2'"):
        found = emulator.optimize(
            scattered, "size", subject_to="u <= 0", reliability=0.99, constraints="p <= size / 2"
        )
    assert found["size"][0] == pytest.approx(ndtri(0.99), abs=0.04)


def test_a_chosen_input_with_an_sd_is_said_to_be_exact(scattered):
    with pytest.warns(emulator.EmulatorWarning, match="p is taken as exact.*`tolerance`"):
        emulator.optimize(scattered, "size", subject_to="u <= 0", vary=["size", "p"])


def test_a_reliability_that_no_design_has_is_not_claimed(scattered):
    found = emulator.optimize(scattered, "size", subject_to="abs(u + 5) <= 1", reliability=0.9)
    assert found["feasible"] == [False]
    assert "32% of the time, where 10% is allowed" in found["check"][0]


def test_every_design_of_a_reliable_front_is_reliable(scattered):
    found = emulator.optimize(scattered, ["size", "u"], subject_to="v <= 0", reliability=0.9)
    assert len(found["size"]) > 20
    assert ndtri(0.89) < min(found["size"]) < ndtri(0.92)


def test_the_optimum_keeps_to_the_side_where_runs_work():
    X = np.random.default_rng(0).random((60, 2))
    cost = np.where(X.sum(axis=1) < 0.6, np.nan, X[:, 0] + 2 * X[:, 1])
    found = emulator.optimize(emulator.fit(X, cost, inputs=BOX, type="linear"), "y")
    assert 0.6 < found["a"][0] + found["b"][0] < 0.8
    assert found["y_mean"][0] <= np.nanmin(cost)


def test_a_target_is_met_at_the_medians_beside_a_reliable_limit(scattered):
    limits = ["u == -3", "v <= 0"]
    found = emulator.optimize(scattered, "size", subject_to=limits, reliability=0.9)
    assert found["size"][0] == pytest.approx(3, abs=1e-3)
    assert found["reliability"][0] == pytest.approx(ndtr(3), abs=2e-4)


def test_a_target_within_an_or_is_not_passed_over_in_silence(model):
    with pytest.warns(emulator.EmulatorWarning, match="No design can be steered onto the equality"):
        emulator.optimize(model, "u", subject_to="v == 0.5 or v < 0.1")


def test_a_design_that_pays_much_to_avoid_one_crash_says_so():
    X = np.column_stack([[0.1, 0.6, 0.7, 0.8, 0.9, 1], [0.5, 0.1, 0.9, 0.3, 0.7, 0.5]])
    model = emulator.fit(X, np.where(X[:, 0] < 0.5, np.nan, X[:, 0]), inputs=BOX, type="linear")
    with pytest.warns(emulator.EmulatorWarning, match="Another design may improve 'y'"):
        assert emulator.optimize(model, "y")["a"][0] > 0.5
