import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import emulator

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
