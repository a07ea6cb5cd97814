import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import emulator
from emulator.analysis.risk import failure_probability

pytestmark = pytest.mark.filterwarnings("ignore::emulator.EmulatorWarning")


def model_of(function, inputs=2, runs=30, **options):
    X = np.random.default_rng(0).normal(0, 2, (runs, inputs))
    normal = {f"x{k + 1}": {"distribution": "normal", "mean": 0, "sd": 1} for k in range(inputs)}
    return emulator.fit(X, function(X), inputs=normal, **options or {"type": "linear"})


@pytest.mark.parametrize("chance", [0.9, 0.2, 1e-3, 1e-6])
def test_a_plane_in_ten_inputs_has_its_closed_form_chance(chance):
    model = model_of(lambda X: X.sum(axis=1) / 10**0.5, inputs=10)
    found = emulator.risk(model, f"y > {-ndtri(chance)}")
    assert found.probability == pytest.approx(chance, rel=0.08)
    assert 0.8 * chance < found.lower < found.probability < found.upper < 1.2 * chance


def test_both_sides_of_a_split_event_are_found_and_the_driver_is_named():
    found = emulator.risk(model_of(lambda X: X[:, 0]), "abs(y) > 4 and x2 < 9")
    assert found.probability == pytest.approx(2 * ndtr(-4), rel=0.1)
    assert found.drivers["x1"] > 0.95


def test_held_inputs_do_not_scatter():
    found = emulator.risk(model_of(lambda X: X.sum(axis=1)), "y > 3", at={"x2": 1})
    assert found.probability == pytest.approx(ndtr(-2), rel=0.05)


def test_certain_and_impossible_events():
    model = model_of(lambda X: X[:, 0])
    assert emulator.risk(model, "y^2 >= 0").probability == pytest.approx(1)
    never = emulator.risk(model, "y^2 < -1")
    assert (never.probability, never.upper < 1e-9) == (0, True)


def test_known_noise_is_part_of_the_scatter(rng):
    model = model_of(
        lambda X: X[:, 0] + rng.normal(size=len(X)), runs=300, kernel="linear", noise=1
    )
    found = emulator.risk(model, "y > 3")
    assert found.lower < ndtr(-3 / 2**0.5) < found.upper < 0.04


def test_few_runs_give_a_wide_interval_and_a_warning():
    model = model_of(lambda X: X[:, 0] + np.sin(2 * X[:, 1]), runs=8, kernel="matern52")
    with pytest.warns(emulator.EmulatorWarning, match="unsure by more than a factor of ten"):
        found = emulator.risk(model, "y > 4")
    assert found.lower < 3e-4 < found.upper


@pytest.mark.parametrize(
    ("event", "at", "message"),
    [
        ("yy > 1", {}, "'yy' is not an input or an output. Did you mean 'y'"),
        ("y", {}, "compares nothing"),
        ("y > 1", {"x3": 1}, "'x3' is not an input"),
        ("y > 1", {"x1": "big"}, "x1 cannot be 'big'"),
        ("y > 1", {"x1": 0, "x2": 0}, "nothing scatters"),
    ],
)
def test_a_wrong_question_is_explained(event, at, message):
    with pytest.raises(emulator.EmulatorError, match=message):
        emulator.risk(model_of(lambda X: X[:, 0]), event, at=at)


def test_a_likely_event_is_as_sharp_as_its_opposite():
    model = model_of(lambda X: X[:, 0])
    likely, rare = emulator.risk(model, "y < 3"), emulator.risk(model, "y >= 3")
    assert 0.9985 < likely.lower < ndtr(3) < likely.upper < 0.9988
    assert likely.probability == pytest.approx(1 - rare.probability, abs=5e-5)
    assert emulator.risk(model, "y < 5000").lower > 1 - 1e-9


def test_a_rare_event_beyond_a_floor_is_found_on_every_seed():
    X = 12 * np.random.default_rng(0).random((80, 3)) - 6
    normal = {f"x{k}": {"distribution": "normal", "mean": 0, "sd": 1} for k in (1, 2, 3)}
    model = emulator.fit(X, np.maximum(X.sum(axis=1) / 3**0.5 - 4, 0), inputs=normal)
    for seed in range(3):
        found = emulator.risk(model, "y > 1.5", seed=seed)
        assert found.probability == pytest.approx(ndtr(-5.5), rel=0.1)


@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("max(y - 4, 0) > 1", ndtr(-5)),
        ("sign(y - 4.5) > 0", ndtr(-4.5)),
        ("y > 5 or 1e9 * x2 < -5e9", 2 * ndtr(-5)),
        ("max(y - 5, 0.001 * (x2 - 6)) > 0", ndtr(-5) + ndtr(-6)),
        (
            "abs(y - 1) < 1e-3 and abs(x2) < 1e-3",
            (ndtr(1.001) - ndtr(0.999)) * (2 * ndtr(1e-3) - 1),
        ),
    ],
)
def test_plateaus_hidden_branches_and_small_islands_are_found(event, truth):
    found = emulator.risk(model_of(lambda X: X[:, 0]), event)
    assert truth / 2 < found.lower < 1.03 * truth < 1.06 * found.upper < 2 * truth


def test_a_search_that_had_no_slope_claims_no_tiny_bound():
    with pytest.warns(emulator.EmulatorWarning, match="no slope to follow"):
        found = emulator.risk(model_of(lambda X: X[:, 0]), "sign(abs(y - 1) - 1e-7) < 0")
    assert found.upper > 1e-5


def test_the_undefined_share_is_named_and_all_undefined_is_an_error():
    model = model_of(lambda X: X[:, 0])
    with pytest.warns(emulator.EmulatorWarning, match="undefined for 16% of the scatter"):
        found = emulator.risk(model, "log(y + 1) < 0")
    assert found.probability == pytest.approx(0.5 - ndtr(-1), rel=0.03)
    with pytest.raises(emulator.EmulatorError, match="undefined wherever the inputs scatter"):
        emulator.risk(model, "log(-1 - y^2) < 0")


def test_a_constraint_that_cuts_the_scatter_is_named_with_its_share():
    with pytest.warns(emulator.EmulatorWarning, match="conditional on 'x1 <= 2'.* 2.3% of the"):
        found = emulator.risk(model_of(lambda X: X[:, 0]), "y > 1.5", constraints="x1 <= 2")
    assert found.probability == pytest.approx(1 - ndtr(1.5) / ndtr(2), rel=0.03)


def test_a_run_that_the_emulator_rules_out_fails_the_check():
    def spiked(X):
        y = X[:, 0].copy()
        y[np.abs(X).sum(axis=1).argmin()] = 40
        return y

    with pytest.warns(emulator.EmulatorWarning, match="Do not rely on this chance"):
        found = emulator.risk(model_of(spiked, kernel="gaussian", outliers="auto"), "y > 20")
    assert "it happened in 1 run" in found.failed_check


def test_an_estimate_that_plain_monte_carlo_contradicts_fails_the_check(monkeypatch):
    sample_near = failure_probability.sample_near

    def biased(*arguments):
        sample = sample_near(*arguments)
        return sample._replace(weights=sample.weights / 2)

    monkeypatch.setattr(failure_probability, "sample_near", biased)
    found = emulator.risk(model_of(lambda X: X[:, 0]), "y > 1")
    assert found.failed_check == "plain Monte Carlo gives 16%"


def test_an_event_may_mention_no_output_and_an_exact_value_has_no_chance():
    model = model_of(lambda X: X[:, 0])
    assert emulator.risk(model, "x2 > 2").probability == pytest.approx(ndtr(-2), rel=0.03)
    assert emulator.risk(model, "y == 1").upper < 1e-9


def test_a_tiny_bound_that_rests_on_extrapolation_says_so():
    X = np.random.default_rng(0).normal(size=(20, 1))
    normal = {"x1": {"distribution": "normal", "mean": 0, "sd": 1}}
    model = emulator.fit(X, X[:, 0], inputs=normal, type="linear")
    assert "far beyond its runs" in emulator.risk(model, "y > 9").warnings[0]
    assert not emulator.risk(model, "y > 9", inputs={"x1": {"min": -1, "max": 1}}).warnings
