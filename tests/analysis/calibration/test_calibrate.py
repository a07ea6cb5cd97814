import numpy as np
import pytest

import emulator
from tests.analysis.calibration.conftest import NORMAL


def test_linear_posterior_and_volume_match_the_conjugate_closed_form(line, rng):
    x = np.repeat([0.05, 0.3, 0.6, 0.95], 2)
    y, H = 0.5 - x + 0.3 * rng.normal(size=8), np.column_stack([np.ones(8), x])
    covariance = np.linalg.inv(np.eye(2) + H.T @ H / 0.09)
    mean, sd = covariance @ H.T @ y / 0.09, covariance.diagonal() ** 0.5
    found = emulator.calibrate(
        line, {"x": x, "y": y}, ["a", "b"], noise=0.3, inputs={"a": NORMAL, "b": NORMAL}
    )
    draws = np.column_stack(list(found.posterior.values()))
    assert (np.abs(draws.mean(axis=0) - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(np.cov(draws.T), covariance, rtol=0.15)
    assert found.volume_ratio == pytest.approx(np.linalg.det(covariance) ** 0.5, rel=0.1)
    assert max(found.r_hat.values()) < 1.05
    p, h = found.predict({"x": [0.8]}), np.array([1, 0.8])
    assert p.mean[0] == pytest.approx(h @ mean, abs=0.04)
    assert p.sd[0] == pytest.approx((h @ covariance @ h) ** 0.5, rel=0.2)
    truth, wrong = found.implausibility({"a": [0.5, 3], "b": [-1, 3]})
    assert truth < 3 < wrong


def test_history_matching_keeps_the_share_within_three_sds(rng):
    a = np.linspace(0, 10, 8)
    found = emulator.calibrate(
        emulator.fit({"a": a}, 2 * a, type="linear"), {"y": [9]}, "a", noise=0.5
    )
    assert found.not_ruled_out == pytest.approx(0.15, abs=0.005)
    assert found.predict().mean == pytest.approx(9, abs=0.1)


def test_noise_is_estimated_and_a_discrepancy_mends_predictions(line, rng):
    x, new = np.repeat(np.linspace(0, 1, 7), 6), np.array([0.25, 0.55])
    y = 1 + x + np.sin(6 * x) + 0.1 * rng.normal(size=42)
    found = emulator.calibrate(line, {"x": x, "y": y}, ["a", "b"], discrepancy=True)
    assert found.noise["y"] == pytest.approx(0.1, rel=0.3)
    np.testing.assert_allclose(found.predict(new).mean, 1 + new + np.sin(6 * new), atol=0.15)
    assert (found.predict(new, discrepancy=False).sd > 3 * found.predict(new).sd).all()


def test_says_when_a_parameter_is_not_identified_or_at_a_bound(line):
    with pytest.warns(emulator.EmulatorWarning) as caught:
        emulator.calibrate(line, {"x": [0, 0], "y": [5, 5.1]}, ["a", "b"], noise=0.5)
    said = " ".join(str(warning.message) for warning in caught)
    assert "a piles up at its upper bound" in said
    assert "b is not identified" in said


@pytest.fixture(scope="module")
def decay():
    X, t = np.random.default_rng(1).uniform([0.5, 1], [2, 3], (25, 2)), np.linspace(0, 1, 30)
    Y = X[:, [0]] * np.exp(-X[:, [1]] * t)
    return emulator.fit(X, Y, inputs=["size", "rate"], kernel="gaussian", components=3), t


def test_a_series_recovers_its_parameters(decay, rng):
    model, t = decay
    y = 1.2 * np.exp(-2.2 * t) + 0.02 * rng.normal(size=30)
    found = emulator.calibrate(model, dict(zip(model.outputs, y, strict=True)), ["size", "rate"])
    np.testing.assert_allclose([x.mean() for x in found.posterior.values()], [1.2, 2.2], rtol=0.05)


def test_says_when_nothing_fits_and_when_a_column_looks_misspelt(rng):
    c, a = rng.random((2, 12))
    model = emulator.fit({"c": c, "a": a}, {"u": c + a, "C": a, "stress": a}, type="linear")
    table = {"c": [0.2, 0.5, 0.8], "u": [0.2, 1, 1.8], "stres": [1, 2, 3]}
    with pytest.warns(emulator.EmulatorWarning) as caught:
        found = emulator.calibrate(model, table, ["a"], noise=0.01)
    said = " ".join(str(warning.message) for warning in caught)
    assert "No parameters fit" in said
    assert "'stres' was not used. Did you mean 'stress'?" in said
    assert found.noise == {"u": pytest.approx(0.01)}


def test_a_known_noise_counts_for_a_measured_output_among_many(rng):
    a = np.linspace(0, 1, 9)
    model = emulator.fit(
        {"a": a},
        {name: (k + 1) * a for k, name in enumerate("ABCDEFGHIJKLMNOPQRST")},
        type="linear",
    )
    found = emulator.calibrate(model, {"A": [0.5]}, ["a"], noise={"A": 0.001})
    assert found.posterior["a"].std() == pytest.approx(0.001, rel=0.15)


def test_replicated_measurements_average_out_a_simulators_own_noise(rng):
    a = np.repeat(np.linspace(0, 1, 10), 20)
    model = emulator.fit({"a": a}, a + 0.3 * rng.normal(size=200), kernel="matern52")
    found = emulator.calibrate(model, {"y": 0.5 + 0.3 * rng.normal(size=50)}, ["a"])
    assert found.posterior["a"].std() < 0.12


@pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")
def test_history_matching_finds_a_tiny_share_where_noise_is_near_zero(rng):
    X = rng.random((20, 2))
    box = {name: {"min": 0, "max": 1} for name in "ab"}
    model = emulator.fit(X, X, inputs=box, outputs=["u", "v"], type="linear")
    result = emulator.calibrate(model, {"u": [0.3], "v": [0.6]}, ["a", "b"], noise=1e-4)
    assert result.not_ruled_out == pytest.approx((2 * 3 * 1e-4) ** 2, rel=0.2)
