"""Multi-fidelity models (co-kriging), from `emulator.fit` to the analyses."""

import numpy as np
import pytest
from scipy.stats import qmc

import emulator

MESH = {"mesh": {"fidelities": ["coarse", "fine"], "cost": [1, 30]}}
# The fine level is run at FEW. The coarse one is run at MANY, which include them, or at the REST.
# Models are tested at NEW.
FEW, REST, NEW = (
    qmc.LatinHypercube(2, rng=np.random.default_rng(k)).random(n)
    for k, n in enumerate((12, 40, 300))
)
MANY = np.vstack([FEW, REST])


def wave(X):
    return np.sin(7 * X[:, 0] + 3 * X[:, 1]) + np.cos(6 * X[:, 1])


def scaled(X):
    return 100 * (wave(X) + X[:, 0]) + 3


def bent(X):
    return np.exp(wave(X))


def fit(coarse, fine, X=MANY):
    """A model of the `coarse` outputs at X, and the `fine` ones at FEW."""
    a, b = np.vstack([X, FEW]).T
    points = {"a": a, "mesh": ["coarse"] * len(X) + ["fine"] * len(FEW), "b": b}
    return emulator.fit(points, np.concatenate([coarse, fine]), inputs=MESH)


def error(model, function):
    """The model's RMSE against a function, at NEW."""
    return np.sqrt(np.mean((model(NEW) - function(NEW)) ** 2))


@pytest.fixture(scope="module")
def model():
    return fit(wave(MANY), scaled(FEW))


@pytest.mark.parametrize(("fine", "X"), [(scaled, MANY), (bent, MANY), (scaled, REST)])
def test_a_scale_or_a_nonlinear_map_is_learnt_nested_or_not(fine, X):
    model = fit(wave(X), fine(FEW), X)
    assert error(model, fine) < error(emulator.fit(FEW, fine(FEW)), fine) / 8
    p = model.predict(NEW)
    assert np.mean((p.lower < fine(NEW)) & (fine(NEW) < p.upper)) > 0.85


def test_a_level_that_misleads_does_no_harm(rng):
    alone = error(emulator.fit(FEW, scaled(FEW)), scaled)
    for coarse in (rng.standard_normal(52), np.zeros(52), np.cos(9 * MANY[:, 0] * MANY[:, 1])):
        assert error(fit(coarse, scaled(FEW)), scaled) < 1.1 * alone


def test_points_are_at_the_last_level_unless_they_name_another(model, tmp_path):
    model.save(tmp_path / "model.npz")
    model = emulator.load(tmp_path / "model.npz")
    X = NEW[:3]
    points = {"a": X[:, 0], "b": X[:, 1], "mesh": ["fine", "coarse", "fine"]}
    expected = np.where([True, False, True], scaled(X), wave(X))
    np.testing.assert_allclose(model(points), expected, rtol=0.03)
    np.testing.assert_allclose(model.predict(points).mean, model(points), rtol=1e-5)
    np.testing.assert_allclose(model(X)[::2], model(points)[::2], rtol=1e-6)
    assert np.isnan(model.gradient(points)).all(axis=0).tolist() == [False, True, False]
    np.testing.assert_allclose(model.covariance(X).diagonal(), model.predict(X).sd ** 2, rtol=1e-3)
    with pytest.raises(emulator.EmulatorError, match="one level at a time"):
        model.sample(points)


def test_three_levels_chain_and_suspects_keep_their_rows():
    X = np.vstack([MANY, MANY[:24], FEW[:8]])
    level = np.repeat([1, 2, 4], [52, 24, 8])
    y = wave(X) * level + (level > 1) * X[:, 0] ** 2
    y[30] = -999
    inputs = {"a": {}, "b": {}, "cells": {"fidelities": [1, 2, 4]}}
    with pytest.warns(emulator.EmulatorWarning, match="run 31 gave -999"):
        model = emulator.fit(np.column_stack([X, level]), y, inputs=inputs)
    assert model.suspects == {"y": [30]}
    assert error(model, lambda X: 4 * wave(X) + X[:, 0] ** 2) < 0.1


def test_a_series_shares_its_components_between_levels():
    t = np.linspace(1, 2, 20)
    model = fit(np.outer(wave(MANY), t), np.outer(scaled(FEW), t))
    assert error(model, lambda X: np.outer(scaled(X), t)) < 10


def test_proposals_weigh_what_each_level_gains_against_its_cost(model):
    assert emulator.propose(model, 6)["mesh"].count("coarse") >= 5
    # Here the coarse level is known exactly, and only the fine one has more to tell.
    known = fit(MANY[:, 0], FEW[:, 0] + wave(FEW) / 20)
    assert "fine" in emulator.propose(known, 2)["mesh"]
    best = emulator.propose(model, 3, goal="minimize")
    assert list(best) == ["a", "mesh", "b"]
    assert len(best["a"]) == 3


def test_the_analyses_answer_at_the_last_level(model):
    grid = qmc.Sobol(2, rng=np.random.default_rng(0)).random(2**14)
    inputs = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}
    chance = emulator.risk(model, "y > 150", inputs=inputs).probability
    assert chance == pytest.approx(np.mean(scaled(grid) > 150), rel=0.05)


def test_a_baseline_does_not_answer_for_a_level_that_it_never_saw():
    points = {"a": MANY[:20, 0], "mesh": ["coarse", "fine"] * 10}
    model = emulator.fit(points, MANY[:20, 1], inputs=MESH, type="linear")
    with pytest.raises(emulator.EmulatorError, match="does not use"):
        model(points)


def test_too_few_fine_runs_are_refused():
    with pytest.raises(emulator.EmulatorError, match="At mesh = fine: A fit needs at least 3"):
        fit(wave(MANY), np.where(np.arange(12) < 2, 1, np.nan))
