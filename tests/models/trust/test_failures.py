"""The classifier of where the simulator crashes."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import emulator
from emulator import gp
from emulator.analysis.validation.crashes import crash_drivers
from emulator.gp.data import group
from emulator.gp.solvers.classifier import LEVEL_VARIANCE, ClassifierLikelihood
from emulator.models.model import surrogate_of
from tests.conftest import fault
from tests.gp.kernels.test_kernels import differences


def test_the_evidence_matches_the_exact_orthant_probability_and_finite_differences(rng):
    X = rng.random((6, 2))
    y = np.array([1.0, -1, 1, 1, -1, -1])
    process = gp.GP(gp.Matern52(np.array([0.4, 0.7])), variance=3.0)
    C = np.outer(y, y) * (3 * process.kernel(X) + LEVEL_VARIANCE + np.eye(6))
    value, gradient = ClassifierLikelihood(process, group(X, y))(process.theta)
    assert value == pytest.approx(
        -np.log(multivariate_normal(cov=C, seed=0).cdf(np.zeros(6))), abs=0.03
    )
    expected = differences(
        lambda t: ClassifierLikelihood(process, group(X, y)).value(t), process.theta, 1e-3
    )
    np.testing.assert_allclose(gradient, expected, atol=0.02)


def test_a_region_where_every_run_failed_has_a_high_chance_and_is_named(tmp_path):
    emulator.fit(*fault("failed-region-not-outside")).save(tmp_path / "model.npz")
    model = emulator.load(tmp_path / "model.npz")
    inside, outside = model.predict([[0.3, 0.5], [0.9, 0.5]]).failure
    assert inside < 0.1
    assert outside > 0.9
    assert crash_drivers(surrogate_of(model)) == ["x1"]
    with pytest.warns(emulator.EmulatorWarning, match="lie where runs are likely to fail"):
        emulator.sensitivity(model)
    assert max(emulator.propose(model, 8)["x1"]) < 0.6


@pytest.mark.parametrize("runs", [60, 3000])
def test_failures_at_random_get_their_share_everywhere(rng, runs):
    X = rng.random((runs, 3))
    y = np.where(np.arange(runs) % 10, 1.0, np.nan)
    model = emulator.fit(X, y, type="linear")
    assert model.predict(X).failure.mean() == pytest.approx(0.1, abs=0.04)
    assert crash_drivers(surrogate_of(model)) == []


def test_with_no_failed_run_the_chance_is_zero(rng):
    model = emulator.fit(rng.random(9), rng.random(9), type="linear")
    assert not model.predict([0.5]).failure.any()


def test_a_real_solvers_failures_are_predicted_as_well_as_scikit_learn_does(shared):
    train, test = (
        np.genfromtxt(shared / f"data/fayans/{name}.csv", delimiter=",", skip_header=1)
        for name in ("train", "test")
    )
    p = emulator.fit(train[:, :13], train[:, 13], type="linear").predict(test[:, :13]).failure
    assert -np.log(np.where(test[:, 14], p, 1 - p)).mean() <= 0.277
