import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.metrics import r2_score

from emulator.analysis.validation import scores
from emulator.analysis.validation.cross_validation import folds_to_predict


def held_out(y, mean):
    y, mean = y[:, None], mean[:, None]
    parts = y, y * np.nan, mean, 1 + 0 * y, mean - 1.96, mean + 1.96, 0 * y, np.zeros(len(y), bool)
    return scores.HeldOut(*parts, *[np.arange(len(y))] * 2, np.empty(0), 0, 0.0)


def test_crps_matches_its_definition():
    cdf = stats.norm(0, 2).cdf
    below = integrate.quad(lambda x: cdf(x) ** 2, -30, 1.3)[0]
    above = integrate.quad(lambda x: (1 - cdf(x)) ** 2, 1.3, 30)[0]
    np.testing.assert_allclose(
        scores.crps(np.array([1.3, -2]), np.array([2, 0])), [below + above, 2]
    )


def test_scores_match_scikit_learn_and_skip_missing_runs(rng):
    y, mean = rng.normal(size=(2, 200))
    found = scores.score(held_out(np.append(y, np.nan), np.append(mean, 0)), (0,))
    assert found.r2 == pytest.approx(r2_score(y, mean))
    assert found.coverage == np.mean(np.abs(y - mean) <= 1.96)


def test_the_bootstrap_is_paired(rng):
    error, zero = rng.normal(size=50), np.zeros(50)
    np.testing.assert_allclose(
        scores.rmse_ratio(held_out(zero, error / 2), held_out(zero, error), (0,)), 0.5
    )
    ratio, lower, upper = scores.rmse_ratio(
        held_out(zero, error[::-1]), held_out(zero, error), (0,)
    )
    assert lower < 0.9 < ratio < 1.1 < upper


def test_coverage_range_is_wilsons():
    expected = stats.binomtest(88, 100).proportion_ci(method="wilson")
    np.testing.assert_allclose(scores.wilson_interval(0.88, 100), expected, rtol=1e-4)


def test_costly_refits_predict_fewer_folds_but_still_many_points():
    assert folds_to_predict(10, 100, 1000) == 10
    assert folds_to_predict(5, 4000, 1) == 5
    assert folds_to_predict(5, 500, 100) == 2
    assert folds_to_predict(5, 100_000, 1) == 1
    for points, outputs in np.ndindex(1000, 21):
        predicted = folds_to_predict(5, points + 101, outputs + 1)
        assert predicted == 5 or predicted * (points + 101) / 5 >= 130
