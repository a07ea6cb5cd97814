"""Every analysis keeps to the feasible region."""

from dataclasses import replace

import numpy as np
import pytest

import emulator
from emulator.design.constraints import Constraints
from emulator.models.model import surrogate_of
from emulator.report.figures.grids import input_grid

pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


@pytest.fixture(scope="module")
def model():
    """y = a, on the triangle a <= b."""
    X = np.sort(np.random.default_rng(0).random((20, 2)), axis=1)
    box = {name: {"min": 0, "max": 1} for name in "ab"}
    return emulator.fit(X, X[:, 0], inputs=box, constraints="a <= b", kernel="gaussian")


def test_indices_and_effects_match_the_closed_form(model):
    found = emulator.sensitivity(model)
    # Var E[a | b] = Var(b / 2), and a and b have the same variance.
    np.testing.assert_allclose([found.first, found.total], [[1, 0.25], [0.75, 0]], atol=0.05)
    np.testing.assert_allclose(found.effects["b"].mean, found.effects["b"].x / 2, atol=0.04)
    assert np.median(found.values) == pytest.approx(1 - 0.5**0.5, abs=0.01)


@pytest.mark.parametrize("goal", ["accuracy", "maximize"])
def test_no_proposal_breaks_one(model, goal):
    points = emulator.propose(model, 5, goal=goal)
    assert np.less_equal(points["a"], points["b"]).all()


def test_the_posterior_keeps_within_them_and_other_points_are_outside(model):
    posterior = emulator.calibrate(model, {"y": [0.6]}, ["a", "b"], noise=0.01).posterior
    assert (posterior["a"] <= posterior["b"]).all()
    assert model.predict([[0.2, 0.5], [0.5, 0.2]]).outside.tolist() == [False, True]


def box(names):
    return {name: {"min": 0, "max": 1} for name in names}


def test_eight_fractions_and_an_inert_input(rng):
    X = np.column_stack([rng.dirichlet(np.ones(9), 40)[:, :8], rng.random(40)])
    names = [*"abcdefgh", "inert"]
    total = " + ".join("abcdefgh") + " <= 1"
    fitted = emulator.fit(X, 10 * X[:, 0], inputs=box(names), constraints=total, type="linear")
    for threshold in (3, 8):
        found = emulator.risk(fitted, f"y > {threshold}")
        truth = (1 - threshold / 10) ** 8
        assert truth / 2 < found.lower < 1.02 * truth < 1.04 * found.upper < 2 * truth
    assert "leaves out 99.99" in found.caveats[0]
    assert not found.warnings
    indices = emulator.sensitivity(fitted)
    np.testing.assert_allclose(indices.first, [1, *[1 / 64] * 7, 0], atol=0.015)
    assert indices.dependent == tuple("abcdefgh")


def test_an_input_that_does_not_act_has_a_flat_effect_under_a_constraint(rng):
    X = rng.random((30, 3))
    fitted = emulator.fit(X, X[:, 0] * X[:, 1], inputs=box("abc"), type="linear", degree=2)
    effect = emulator.sensitivity(fitted, constraints="a <= b / 2").effects["c"]
    assert np.ptp(effect.mean) < 1e-9
    assert effect.mean[0] == pytest.approx(1 / 8, abs=0.002)


@pytest.fixture(scope="module")
def recipe():
    """y is the squared distance from fractions that sum to one, plus a fifth of the sum."""
    X = np.random.default_rng(0).random((40, 4))
    y = ((X - [0.1, 0.2, 0.3, 0.4]) ** 2).sum(axis=1) + 0.2 * X.sum(axis=1)
    return emulator.fit(X, y, inputs=box("abcd"), type="linear", degree=2)


SIMPLEX = "a + b + c + d == 1"


@pytest.mark.parametrize("key", ["subject_to", "constraints"])
def test_the_optimum_lies_on_the_simplex(recipe, key):
    best = emulator.optimize(recipe, "y", **{key: SIMPLEX})
    np.testing.assert_allclose([best[x][0] for x in "abcd"], [0.1, 0.2, 0.3, 0.4], atol=2e-3)
    assert "feasible" not in best


@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": SIMPLEX},
        {"goal": "risk", "question": {"events": {"e": "y > 0.8"}}, "constraints": SIMPLEX},
        {"goal": "optimization", "question": {"minimize": "y", "subject_to": SIMPLEX}},
        {
            "goal": "optimization",
            "question": {"minimize": "y", "subject_to": "abs(a + b + c + d - 1) < 1e-7 and y < 9"},
        },
    ],
)
def test_proposals_lie_on_the_simplex(recipe, keys):
    X = np.transpose(list(emulator.propose(recipe, 4, **keys).values()))
    np.testing.assert_allclose(X.sum(axis=1), [1] * 4, atol=1e-6)


def test_indices_on_a_simplex_say_that_totals_mean_nothing(recipe):
    with pytest.warns(emulator.EmulatorWarning, match="total indices are zero however much"):
        found = emulator.sensitivity(recipe, constraints=SIMPLEX)
    assert found.total.max() == 0 < 0.2 < found.first.min()


def test_a_posterior_on_a_simplex_matches_rejection_sampling(recipe, rng):
    found = emulator.calibrate(recipe, {"y": [0.5]}, list("abcd"), noise=0.05, constraints=SIMPLEX)
    X = rng.dirichlet(np.ones(4), 100_000)
    weights = np.exp(-((recipe(X) - 0.5) ** 2) / (2 * 0.05**2))
    draws = np.column_stack(list(found.posterior.values()))
    np.testing.assert_allclose(draws.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(draws.mean(axis=0), np.average(X, 0, weights), atol=0.05)


def test_at_most_two_of_four_inputs_are_used(recipe):
    best = emulator.optimize(recipe, "y", subject_to="sign(a) + sign(b) + sign(c) + sign(d) <= 2")
    np.testing.assert_allclose([best[x][0] for x in "abcd"], [0, 0, 0.2, 0.3], atol=0.01)


def test_a_wrong_constraint_is_explained(recipe):
    with pytest.raises(emulator.EmulatorError, match="constraints: in 'aa < 1', 'aa' is not an"):
        emulator.risk(recipe, "y > 1", constraints=["aa < 1"])
    with pytest.raises(emulator.EmulatorError, match=r"constraints: .* 'y' is not an input"):
        emulator.fit([1, 2, 3], [1, 2, 4], constraints="y < 1")


def test_fractions_that_matter_are_not_called_inert(rng):
    X = np.column_stack([rng.dirichlet(np.ones(3), 30), rng.random(30)])
    fitted = emulator.fit(
        X, X[:, 0], inputs=box("abcd"), constraints="a + b + c == 1", type="linear"
    )
    assert "strongest first: a, " in str(fitted)


@pytest.fixture(scope="module")
def plane():
    X = np.random.default_rng(0).random((12, 2))
    return emulator.fit(X, X.sum(axis=1), inputs=box("ab"), type="linear")


@pytest.mark.parametrize(
    ("region", "truth"),
    [("a + b < 0.01 or a + b > 1.9999", 1e-4), ("a + b < 0.002 or a + b > 1.996", 0.8)],
)
def test_each_island_of_a_region_counts_however_small(plane, region, truth):
    found = emulator.risk(plane, "y > 1.5", constraints=region)
    assert truth / 5 < found.lower < truth < found.upper < 5 * truth


@pytest.mark.slow
def test_a_rare_event_among_ordered_inputs_has_its_closed_form(rng):
    X, names = np.sort(rng.random((30, 8)), axis=1), list("abcdefgh")
    # Minus this is a sum of eight independent uniform variables.
    y = X @ (np.arange(1, 9) * (-1.0) ** np.arange(8))
    fitted = emulator.fit(X, y, inputs=box(names), constraints=" <= ".join(names), type="linear")
    found = emulator.risk(fitted, "y < -7")
    assert 1 / 3 < 40320 * found.lower < 1 < 40320 * found.upper < 3


def test_held_values_that_break_a_constraint_are_named(plane):
    found = emulator.risk(plane, "y > 1.5", at={"a": 0.9}, constraints="a < 0.5")
    assert found.caveats == found.warnings == ("The held values break the constraint 'a < 0.5'.",)


def test_a_map_over_two_fractions_fills_their_triangle(recipe):
    model = surrogate_of(recipe)
    grid = input_grid(
        replace(model, constraints=Constraints(("a + b + c == 1",))),
        "ab",
        dimensions=2,
        points_per_axis=9,
    )
    inside = grid.X[:, :2].sum(axis=1) <= 1
    np.testing.assert_allclose(grid.X[inside, :3].sum(axis=1), 1)
