"""Ordinary inputs that have broken other tools. Those that need a workflow are in end_to_end."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from tests.conftest import rmse

every_type = pytest.mark.parametrize("kind", ["gp", "mars", "linear"])


@every_type
def test_a_constant_output_is_predicted_and_said_to_be(rng, kind):
    model = emulator.fit(rng.random((10, 2)), np.full(10, 0.1), type=kind)
    p = model.predict(rng.random((3, 2)))
    assert (p.mean.tolist(), p.sd.tolist()) == ([0.1] * 3, [0] * 3)
    assert "Every run gave 0.1" in str(model)


@every_type
def test_a_constant_input_is_ignored_with_a_note(rng, kind):
    x = rng.random(20)
    model = emulator.fit(np.column_stack([x, np.full(20, 7)]), x**2, type=kind)
    assert model.predict([[0.5, 7]]).mean == pytest.approx(
        emulator.fit(x, x**2, type=kind).predict([0.5]).mean
    )
    assert "x2 is constant" in str(model)


def test_equal_repeats_change_nothing_and_differing_ones_mean_noise(rng):
    x = np.linspace(0, 1, 10)
    once, thrice = (
        emulator.fit(np.tile(x, k), np.tile(np.sin(5 * x), k)).predict([0.33]) for k in (1, 3)
    )
    np.testing.assert_allclose([thrice.mean, thrice.sd], [once.mean, once.sd], rtol=1e-2, atol=1e-5)
    noisy = emulator.fit(np.tile(x, 9), np.tile(np.sin(5 * x), 9) + 0.1 * rng.normal(size=90))
    assert noisy.hyperparameters["noise"] == pytest.approx(0.1, rel=0.25)


def test_dense_smooth_runs_fit_and_a_raised_jitter_is_recorded(rng):
    X = rng.random((800, 2))
    new = rng.random((100, 2))
    model = emulator.fit(X, np.sin(X.sum(axis=1)), kernel="gaussian", noise="none")
    assert rmse(model.predict(new).mean, np.sin(new.sum(axis=1))) < 1e-5
    stiff = emulator.fit(
        X, np.sin(X.sum(axis=1)), kernel="1e6 * gaussian(lengthscale=3)", noise="none"
    )
    assert rmse(stiff.predict(new).mean, np.sin(new.sum(axis=1))) < 1e-4
    assert "jitter was raised" in str(stiff)


@pytest.mark.parametrize("options", [{"kernel": "gaussian"}, {"type": "mars"}, {"type": "linear"}])
@pytest.mark.parametrize("unit", [5e4, 1e-200, 1e200])
def test_a_change_of_units_changes_only_the_units(rng, options, unit):
    X = rng.random((30, 2))
    y = np.sin(4 * X[:, 0]) + X[:, 1] + 0.05 * rng.normal(size=30)
    p, q = (emulator.fit(X, y * k, **options).predict(X / 2) for k in (1, unit))
    np.testing.assert_allclose([q.mean / unit, q.sd / unit], [p.mean, p.sd], rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"mean": "linear"}, {"kernel": "linear"}, {"type": "linear"}, {"type": "mars"}]
)
def test_exactly_linear_runs_give_variances_that_agree_with_the_covariance(rng, options):
    X = rng.random((20, 2))
    new = rng.random((30, 2))
    model = emulator.fit(X, X @ [2, -3] + 1, **options)
    p = model.predict(new)
    np.testing.assert_allclose(p.mean, new @ [2, -3] + 1, atol=1e-3)
    assert (p.sd >= 0).all()
    np.testing.assert_allclose(model.covariance(new).diagonal(), p.sd**2, rtol=1e-6, atol=1e-20)


def test_missing_values_are_dropped_for_that_output_alone_and_counted(rng):
    X = rng.random((30, 2))
    Y = np.column_stack([np.sin(3 * X[:, 0]), X[:, 1] ** 2])
    Y[::5, 1] = np.nan
    model = emulator.fit(X, Y, outputs=["a", "b"])
    np.testing.assert_array_equal(
        model.predict(X / 2).mean[:, 0], emulator.fit(X, Y[:, 0]).predict(X / 2).mean
    )
    np.testing.assert_array_equal(np.isnan(model.loo().mean), np.isnan(Y))
    assert "b: 6 runs with no value left out" in str(model)


@every_type
def test_five_runs_of_three_outputs_predict_four_points(rng, kind):
    model = emulator.fit(rng.random((5, 2)), rng.random((5, 3)), type=kind)
    p = model.predict(rng.random((4, 2)))
    assert p.mean.shape == p.sd.shape == (4, 3)
    assert model.sample(rng.random((4, 2)), 6).shape == (6, 4, 3)
    assert model.predict(np.empty((0, 2))).mean.shape == (0, 3)


def test_an_output_that_cannot_be_fitted_is_named_and_the_others_finish(rng):
    x = rng.random(12)
    with pytest.warns(emulator.EmulatorWarning, match="bad could not be fitted"):
        model = emulator.fit(x, {"good": np.exp(x), "bad": x - 0.5}, transform="log")
    good, bad = model.predict([0.5]).mean[0]
    assert good == pytest.approx(np.exp(0.5), rel=1e-4)
    assert np.isnan(bad)


def test_prediction_memory_does_not_grow_with_the_points(rng):
    X = rng.random((200, 2))
    model = emulator.fit(X, np.sin(X.sum(axis=1)), kernel="matern52")
    peaks = []
    for count in (30_000, 120_000):
        new = rng.random((count, 2))
        tracemalloc.start()
        model.predict(new)
        # The results themselves are allowed 100 bytes a point.
        peaks.append(tracemalloc.get_traced_memory()[1] - 100 * count)
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@settings(max_examples=60)
@given(
    st.integers(0, 999),
    st.integers(3, 12),
    st.sampled_from([1, 2, 5, 30]),
    st.sampled_from(
        [{}, {"kernel": "gaussian"}, {"type": "mars"}, {"type": "linear", "degree": 2}]
    ),
    st.sampled_from([(0, 1), (1e9, 1), (0, 1e-100), (-1e102, 1e100)]),
    st.booleans(),
)
def test_few_runs_many_inputs_and_extreme_scales_give_sane_predictions(
    seed, runs, inputs, options, units, coarse
):
    rng = np.random.default_rng(seed)
    offset, scale = units
    X = rng.random((runs + 5, inputs))
    if coarse:
        X = X.round()
    y = np.sin(3 * X[:, 0]) + 0.1 * rng.normal(size=len(X))
    X = offset + scale * X
    y = offset + scale * y
    model = emulator.fit(X[:runs], y[:runs], **options)
    for p in (model.predict(X[runs:]), model.loo()):
        assert np.isfinite([p.mean, p.sd, p.lower, p.upper]).all()
        assert (p.sd > 0).all()
        assert (p.lower <= p.upper).all()
    assert model.outputs[0] in str(model)
