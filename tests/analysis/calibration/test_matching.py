"""History matching, and the check of the fit."""

import numpy as np
import pytest
from scipy import stats

import emulator
from emulator.analysis.common.level_set import find_level_set
from emulator.checks.errors import EmulatorError
from emulator.numerics.progress import Progress
from tests.analysis.calibration.conftest import calibrated


def level_set(function, level, d, rng, hints=None):
    hints = np.empty((0, d)) if hints is None else hints
    keys = {"size": 1000, "log_prior": None, "hints": hints, "progress": Progress("")}
    return find_level_set(function, level, rng.normal(size=(4096, d)), rng, **keys)


@pytest.mark.parametrize(("d", "radius"), [(2, 0.01), (6, 0.5), (17, 3)])
def test_the_share_of_a_ball_is_the_noncentral_chi_square(rng, d, radius):
    found = level_set(lambda z: np.linalg.norm(z - 0.5, axis=1), radius, d, rng)
    assert found.share == pytest.approx(stats.ncx2(d, d / 4).cdf(radius**2), rel=0.12)
    assert len(found.points) > 800
    distances = np.linalg.norm(found.points - 0.5, axis=1)
    ranks = stats.ncx2(d, d / 4).cdf(distances**2) / stats.ncx2(d, d / 4).cdf(radius**2)
    assert stats.kstest(ranks, "uniform").statistic < 0.08


def test_hints_lead_to_a_region_that_a_broad_false_minimum_hides(rng):
    def function(z):
        return np.minimum(5 + (z**2).sum(axis=1), 1e3 * np.linalg.norm(z - 2, axis=1))

    assert not level_set(function, 3, 2, rng).share
    found = level_set(function, 3, 2, rng, 2 + 1e-3 * rng.normal(size=(500, 2)))
    assert found.share == pytest.approx(0.003**2 / 2 * np.exp(-4), rel=0.15)


def test_bounds_keep_exactly_what_lies_within_them(pair):
    table = {"output": ["u", "v"], "value": [0.3, 1], "lower": [0.2, 0.1], "upper": [0.7, 1.2]}
    match = calibrated(pair, table, "t").history_match
    assert match.share == pytest.approx(0.4, abs=0.005)
    np.testing.assert_allclose(np.quantile(match.sample["t"], [0, 1]), [0.2, 0.6], atol=0.005)
    assert match.ruled_out_by == pytest.approx({"u": 0.5, "v": 0.45}, abs=0.005)


@pytest.mark.parametrize(
    ("keys", "share"), [({"cutoff": 1}, 0.02), ({"nth": 2}, 0.12), ({"cutoff": 2, "nth": 2}, 0.08)]
)
def test_cutoff_and_nth_set_what_is_ruled_out(pair, keys, share):
    found = calibrated(pair, {"u": [0.5], "v": [1]}, "t", noise=0.02, implausibility=keys)
    assert found.not_ruled_out == pytest.approx(share, rel=0.05)


def test_nth_cannot_pass_the_number_of_measurements(pair):
    with pytest.raises(EmulatorError, match="at most 1,"):
        calibrated(pair, {"u": [0.5]}, "t", implausibility={"nth": 2})


@pytest.mark.parametrize("keys", [{"noise": 0.01}, {}, {"noise": 0.01, "discrepancy": True}])
def test_a_simulator_that_cannot_match_is_the_headline(pair, keys):
    found = calibrated(pair, {"u": [0.2], "v": [1.6]}, "t", **keys)
    assert found.warnings[0] == found.misfit
    assert all(word in found.misfit for word in ("No parameters fit", " u ", " v "))
    assert found.not_ruled_out == 0
    assert ("With no error stated" in " ".join(found.warnings)) == (not keys)


def test_a_learnt_discrepancy_is_no_part_of_the_implausibility(pair):
    found = calibrated(pair, {"u": [0.5]}, "t", noise=0.01, discrepancy=True)
    assert found.implausibility({"t": [0.6]}) == pytest.approx(10)
    assert "leaves out a learnt discrepancy" in found.history_match.assumptions


def test_a_skipped_measurement_is_named_and_nth_sets_how_many_are(line):
    x = np.arange(20) / 20
    table = {"x": x, "y": 1 + x + 3 * (x == 0.35)}
    found = calibrated(line, table, ["a", "b"], noise=0.01)
    assert found.implausibility({"a": [1], "b": [1]}) < 1e-3
    assert found.history_match.missed == {"y at x = 0.35": pytest.approx(300, abs=2)}
    assert "misses y at x = 0.35 by 28" in found.misfit
    assert "y at x = 0.35 by 300 sds, as it skips the worst 1" in " ".join(found.warnings)
    strict = calibrated(line, table, ["a", "b"], noise=0.01, implausibility={"nth": 1})
    assert strict.implausibility({"a": [1], "b": [1]}) == pytest.approx(300)
    assert strict.not_ruled_out == 0


def test_replicates_that_contradict_their_stated_errors_are_a_misfit(pair):
    assert "u by" in calibrated(pair, {"u": [0.4, 0.6]}, "t", noise=0.01).misfit


def test_a_misfit_that_only_the_correlations_show_is_found(pair):
    C = 0.01 * np.array([[1, 1.9998], [1.9998, 4]])
    found = calibrated(pair, {"u": [0.5], "v": [1.1]}, "t", covariance=C)
    assert "chi-square" in found.misfit


def test_replicates_tell_real_noise_from_a_misfit(line, pair, rng):
    assert not calibrated(pair, {"u": 0.5 + 0.4 * rng.normal(size=40)}, "t").misfit
    x = np.repeat(np.linspace(0, 1, 6), 4)
    table = {"x": x, "y": 0.3 * np.sin(9 * x) + 0.01 * rng.normal(size=24)}
    assert "it takes a noise" in calibrated(line, table, ["a", "b"]).misfit


def test_a_simulator_that_is_right_raises_no_alarm(line, rng):
    for count in (3, 10, 19, 60) * 2:
        x = rng.random(count)
        table = {"x": x, "y": 1 - x + 0.1 * rng.normal(size=count)}
        assert not calibrated(line, table, ["a", "b"], noise=0.1).misfit


def test_a_wave_keeps_to_what_is_not_ruled_out(rng):
    a, b = rng.random((2, 15))
    model = emulator.fit({"a": a, "b": b}, a + b, kernel="matern52")
    question = {"observations": {"y": [1], "y_sd": [0.02]}, "parameters": ["a", "b"]}
    runs = emulator.propose(model, 4, goal="calibration", question=question)
    assert (calibrated(model, **question).implausibility(runs) < 3.1).all()


def test_a_few_close_replicates_show_a_misfit_and_loose_ones_do_not(line):
    x = np.repeat([0, 0.5, 1], 3)
    scatter = np.tile([-1, 0, 1], 3)
    bent = x - 0.9 * (x == 0.5)
    assert calibrated(line, {"x": x, "y": bent + 0.01 * scatter}, ["a", "b"]).misfit
    assert not calibrated(line, {"x": x, "y": bent + 0.3 * scatter}, ["a", "b"]).misfit


def test_a_mild_smooth_discrepancy_is_no_misfit(line):
    x = np.linspace(0, 1, 20)
    table = {"x": x, "y": x + 8 * (x - 0.5) ** 2}
    found = calibrated(line, table, ["a", "b"], noise=0.03, discrepancy=True)
    assert not found.misfit
    with pytest.warns(emulator.EmulatorWarning, match="leaves out a learnt discrepancy"):
        assert found.not_ruled_out == 0
