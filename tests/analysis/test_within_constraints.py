"""Every analysis keeps to the feasible region."""

from dataclasses import replace

import numpy as np
import pytest

import emulator
from emulator.design.constraints import Constraints
from emulator.models.model import surrogate_of

pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


@pytest.fixture(scope="module")
def model():
    """y = a, on the triangle a <= b."""
    X = np.sort(np.random.default_rng(0).random((20, 2)), axis=1)
    box = {name: {"min": 0, "max": 1} for name in "ab"}
    free = surrogate_of(emulator.fit(X, X[:, 0], inputs=box, kernel="gaussian"))
    return emulator.Model(replace(free, constraints=Constraints(("a <= b",))))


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
