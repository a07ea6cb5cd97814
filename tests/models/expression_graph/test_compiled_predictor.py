"""The compiled means and gradients that `model(X)` and `model.gradient` give."""

import pickle
import tracemalloc

import numpy as np
import pytest

import emulator
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Coded
from tests.kinds import KINDS, model_of, points_for, runs

STEPS = (2e-5, 2e-4, 1e-3)


def central_differences(model, X, k, step):
    """The derivative of `predict`'s mean by input k, with a step (points,) for each point."""
    move = np.outer(step, np.eye(X.shape[1])[k])
    change = model.predict(Coded(X + move)).mean - model.predict(Coded(X - move)).mean
    return (change.T / (2 * step)).T


@pytest.mark.parametrize("kind", KINDS)
def test_the_compiled_mean_is_that_of_predict_and_its_gradient_that_of_differences(kind):
    model = model_of(kind)
    X = points_for(model, 600)
    p = model.predict(Coded(X))
    assert (np.abs(model(Coded(X)) - p.mean) <= 5e-3 * p.sd + 1e-12 * np.abs(p.mean)).all()
    np.testing.assert_allclose(model(Coded(X[:1])), p.mean[:1], rtol=1e-7)
    X = X[::20]
    G = model.gradient(Coded(X))
    assert G.shape == (*model(Coded(X)).shape, len(model.inputs))
    spans = [entry.span for entry in surrogate_of(model).encoding.inputs]
    for k, entry in enumerate(surrogate_of(model).encoding.inputs):
        if entry.levels:
            assert np.isnan(G[..., k]).all()
            continue
        # Rounding spoils a small step, by an amount that differs between processors, and curvature
        # or a kink spoils a large one. So each derivative must match the differences at some step.
        unit = entry.span * (X[:, k] if entry.log else np.ones(len(X)))
        slopes = np.array([central_differences(model, X, k, h * unit) for h in STEPS])
        floor = (
            2e-4
            * np.median(np.nan_to_num(np.abs(G)) * spans, axis=0).max(axis=-1).mean()
            / entry.span
        )
        assert (np.abs(G[..., k] - slopes) <= 2e-3 * np.abs(slopes) + floor).any(axis=0).all()


def test_the_default_is_all_compiled():
    assert len(surrogate_of(model_of("unthinned")).blocks[0].part.members) == 6
    for kind in ("unthinned", "mixed", "inducing", "varying noise", "mars", "series"):
        assert not surrogate_of(model_of(kind))._compiled.uncompiled


def test_a_mean_that_is_python_code_still_has_a_gradient():
    X, _ = runs()
    model = emulator.fit(X, np.hypot(X[:, 0], X[:, 1]), mean=[lambda X: np.hypot(*X.T[:2])])
    np.testing.assert_allclose(model.gradient([1.2, 1.6, 1.5]), [[0.6, 0.8, 0]], atol=1e-6)


def test_points_come_in_any_form_and_bad_ones_are_refused():
    model = model_of("default")
    expected = model({"x1": 1.0, "x2": 2.0, "x3": 2.0})
    for X in ([1.0, 2.0, 2.0], [[1, 2, 2]], np.float32([1, 2, 2]), np.array([[1.0, 2, 2]])):
        assert model(X) == expected
    assert model(np.empty((0, 3))).shape == (0,)
    assert pickle.loads(pickle.dumps(model))([1, 2, 2]) == expected
    with pytest.raises(emulator.EmulatorError, match="'x2', row 1: got nan"):
        model(np.array([1, np.nan, 2]))


def test_threads_change_no_digit_and_memory_is_flat(monkeypatch):
    model = model_of("default")
    X = np.random.default_rng(0).random((200_000, 3))
    found = []
    model(X[:10])
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        tracemalloc.start()
        found.append(model(X))
        assert tracemalloc.get_traced_memory()[1] < 8e6 + found[-1].nbytes
        tracemalloc.stop()
    np.testing.assert_array_equal(*found)
