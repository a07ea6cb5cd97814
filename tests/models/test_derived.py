"""Derived quantities: in predictions, saved models and analyses."""

import json

import numpy as np
import pytest
from scipy import stats

import emulator

TIMES = np.linspace(0, 1, 9)
INPUTS = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}, "alloy": {"levels": ["tin", "oak"]}}
DERIVED = {
    "both": "cost + peak",
    "peak": "max(curve)",
    "cost": 'mass * (1 + 3 * (alloy == "tin"))',
    "area": "mean(curve * b)",
}
RNG = np.random.default_rng(0)


def points(count):
    return {
        "a": RNG.random(count),
        "b": RNG.random(count),
        "alloy": RNG.choice(["tin", "oak"], count),
    }


def simulate(X):
    curve = np.sin(3 * X["a"][:, None] * TIMES) + X["b"][:, None]
    return {"mass": 2 + np.sin(4 * X["a"]) * X["b"]} | {
        f"curve[{k}]": x for k, x in enumerate(curve.T)
    }


def derive(X, Y):
    """The derived quantities, from outputs Y (..., points, outputs)."""
    peak = Y[..., 1:10].max(axis=-1)
    cost = Y[..., 0] * np.where(X["alloy"] == "tin", 4, 1)
    return np.stack([cost + peak, peak, cost, Y[..., 1:10].mean(axis=-1) * X["b"]], axis=-1)


RUNS = points(24)
NEW = points(30)


@pytest.fixture(scope="module")
def model():
    return emulator.fit(RUNS, simulate(RUNS), inputs=INPUTS, derived=DERIVED, kernel="matern52")


def test_they_follow_the_outputs_and_have_the_spread_of_joint_draws(model):
    assert model.outputs[10:] == tuple(DERIVED)
    p = model.predict(NEW)
    np.testing.assert_allclose(p.mean[:, 10:], derive(NEW, p.mean))
    np.testing.assert_allclose(model(NEW), p.mean, atol=1e-6)
    draws = model.sample(NEW, 4000, seed=0)
    np.testing.assert_allclose(draws[..., 10:], derive(NEW, draws))
    np.testing.assert_allclose(p.sd[:, 10:], draws[..., 10:].std(axis=0), rtol=0.15)
    is_within = (p.lower <= draws) & (draws <= p.upper)
    np.testing.assert_allclose(is_within.mean(axis=0)[:, 10:], 0.95, atol=0.025)


def test_their_gradient_is_the_slope_of_their_mean(model):
    above, below = (model(NEW | {"b": NEW["b"] + step}) for step in (1e-4, -1e-4))
    np.testing.assert_allclose(model.gradient(NEW)[:, :, 1], (above - below) / 2e-4, atol=1e-3)


def test_one_can_be_selected_and_saved_and_then_needs_format_3(model, tmp_path):
    model.select("both").save(tmp_path / "model.npz")
    assert json.loads(np.load(tmp_path / "model.npz")["header"].tobytes())["format"] == 3
    again = emulator.load(tmp_path / "model.npz")
    assert again.outputs == ("both",)
    np.testing.assert_allclose(again.predict(NEW).sd, model.predict(NEW).sd[:, 10])


def test_an_event_on_one_is_the_event_on_its_formula(model):
    named = emulator.risk(model, "cost > 10")
    written = emulator.risk(model, 'mass > 2.5 and alloy == "tin"')
    many = points(200_000)
    truth = np.mean((simulate(many)["mass"] > 2.5) & (many["alloy"] == "tin"))
    assert named.lower < truth < named.upper
    assert (named.probability, named.upper) == pytest.approx(
        (written.probability, written.upper), rel=0.05
    )


def test_one_may_be_given_to_an_analysis_alone():
    X = RNG.random((20, 2))
    box = {name: INPUTS[name] for name in "ab"}
    plain = emulator.fit(X, X[:, 0], inputs=box, type="linear")
    derived = {"total": "y + 2 * b"}
    found = emulator.sensitivity(plain, "total", derived=derived)
    np.testing.assert_allclose([found.first, found.shapley], [[0.2, 0.8]] * 2, atol=0.01)
    law = stats.trapezoid(1 / 3, 2 / 3, 0, 3)
    np.testing.assert_allclose(found.quantiles, law.ppf(found.probabilities), atol=0.02)
    best = emulator.optimize(plain, maximize="b", subject_to="total <= 1", derived=derived)
    assert (best["b"][0], best["total_mean"][0]) == pytest.approx((0.5, 1), abs=1e-3)
    assert plain.outputs == ("y",)


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"p": "q + 1", "q": "p * mass"}, "in terms of one another"),
        ({"p": "p"}, "in terms of itself"),
        ({"mass": "2 * a"}, "'mass' is taken"),
        ({"p": "2 * curve"}, "whole series"),
        ({"p": "max(mass)"}, "needs a series"),
        ({"p": "mas"}, "Did you mean 'mass'"),
        ({"p": 'alloy == "tan"'}, "tan"),
        ({"p": "expected(mass)"}, "only in an objective"),
    ],
)
def test_a_bad_formula_is_refused(derived, message):
    with pytest.raises(emulator.EmulatorError, match=f"derived: .*{message}"):
        emulator.fit(RUNS, simulate(RUNS), inputs=INPUTS, derived=derived, type="linear")
