import numpy as np
import pytest

from emulator.analysis.validation.learning_curve import LearningCurve

RUNS = np.array([15, 20, 30, 40])


@pytest.mark.parametrize("power", [0.6, 1, 2])
def test_a_power_law_gives_the_runs_that_halve_it(power):
    runs, fewest, most = LearningCurve(RUNS, RUNS[:, None] ** -float(power)).runs_to_halve(0)
    assert 1 / 1.6 < runs / (40 * 2 ** (1 / power)) < 1.6
    assert fewest < min(runs, 40 * 2 ** (1 / power)) <= max(runs, 40 * 2 ** (1 / power)) < most


def test_a_flat_curve_gives_no_number():
    assert (
        LearningCurve(RUNS, np.array([[1.02], [1.0], [1.01], [0.99]])).runs_to_halve(0)[0] == np.inf
    )
