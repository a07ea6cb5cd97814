"""Rounds that serve a question put their runs where the answer is."""

import moocore
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import emulator
from emulator.analysis.sequential.hypervolume import (
    expected_hypervolume_improvement,
)

BOX = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}
pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


def model_of(noise=0.0, runs=14):
    rng = np.random.default_rng(0)
    X = rng.random((runs, 2))
    Y = np.column_stack([(X**2).sum(axis=1), ((1 - X) ** 2).sum(axis=1)])
    Y += noise * rng.normal(size=Y.shape)
    return emulator.fit(X, Y, inputs=BOX, outputs=["u", "v"], kernel="matern52")


def proposed(model, goal, question, runs=4):
    return np.column_stack(
        list(emulator.propose(model, runs, goal=goal, question=question).values())
    )


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_expected_gain_in_hypervolume_matches_draws(rng, objectives):
    front, corner = 0.2 + 0.6 * np.eye(objectives), np.ones(objectives)
    mean, sd = np.array([[0.4, 0.6]] * objectives), np.full((objectives, 2), 0.1)
    before = moocore.hypervolume(front, ref=corner)
    gains = [
        np.mean(
            [
                moocore.hypervolume(np.vstack([front, y]), ref=corner) - before
                for y in rng.normal(m, 0.1, (2000, objectives))
            ]
        )
        for m in mean.T
    ]
    found = expected_hypervolume_improvement(front, corner, mean, sd)
    assert found[0] / found[1] == pytest.approx(gains[0] / gains[1], rel=0.2)
    assert objectives > 2 or found == pytest.approx(gains, rel=0.05)


def test_a_batch_starts_at_the_constrained_optimum_and_has_no_near_twins_under_noise():
    X = proposed(model_of(0.01, 30), "optimization", {"minimize": "u", "subject_to": "v <= 0.5"})
    assert abs(X[0].sum() - 1) < 0.08
    assert pdist(X).min() >= 0.01


def test_proposals_for_three_objectives_do_not_depend_on_their_units():
    X = np.random.default_rng(0).random((20, 3))
    Y = ((X[:, None] - [[0.2, 0.2, 0.5], [0.4, 0.25, 0.5], [0.3, 0.4, 0.5]]) ** 2).sum(axis=2)
    batches = [
        proposed(
            emulator.fit(X, Y * units, outputs=list("uvw"), kernel="matern52"),
            "optimization",
            {"minimize": list("uvw")},
        )
        for units in ([1, 1, 1], [3e8, 2e4, 5e-3])
    ]
    np.testing.assert_allclose(*batches, atol=0.05)


def test_runs_for_a_front_lie_along_it():
    X = proposed(model_of(), "optimization", {"minimize": ["u", "v"]})
    assert np.abs(X[:, 0] - X[:, 1]).max() < 0.25
    assert np.ptp(X[:, 0]) > 0.3


def test_runs_for_a_risk_lie_near_its_limit_state():
    X = proposed(model_of(), "risk", {"events": {"far": "u > 1"}})
    np.testing.assert_allclose((X**2).sum(axis=1), 1, atol=0.1)
    assert pdist(X).min() > 0.03


def test_a_wave_lies_among_the_parameters_that_are_not_ruled_out():
    question = {
        "observations": {"a": [0.2, 0.7], "u": [0.4, 0.85]},
        "parameters": "b",
        "noise": 0.01,
    }
    X = proposed(model_of(), "calibration", question)
    assert set(X[:, 0]) == {0.2, 0.7}
    np.testing.assert_allclose(X[:, 1], 0.6, atol=0.08)


def test_the_command_takes_a_question(command):
    model_of().save("m.npz")
    words = "propose", "m.npz", "--goal", "risk", "-o", "next.csv"
    assert command(*words, "--question", "{events: {far: u > 1}, at: {a: 0.5}}")[0] == 0
    assert pd.read_csv("next.csv").a.tolist() == [0.5]
    assert "they need it" in command(*words)[1]
