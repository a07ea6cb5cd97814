import numpy as np
import pytest
from scipy.spatial import KDTree

from emulator import EmulatorError
from emulator.design.constraints import Constraints
from emulator.design.distribution import InputDistribution
from emulator.design.herding import augment
from emulator.design.marginals import Variable
from emulator.formulas.conditions import Condition, values_of
from emulator.formulas.logic import margin, negated

SPACE = {name: Variable(min=0, max=1) for name in "ab"}
LEVELS = {"c": ["steel", "tin"], "n": ["2", "8"]}
VALUES = {"a": np.array([0.1, 0.5, 0.9]), "c": np.array([0, 1, 0]), "n": np.array([0, 0, 1])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a <= 0.5", [1, 1, 0]),
        ("0.1 < a < 2 * 0.5", [0, 1, 1]),
        ('c == "tin" or a > 0.8', [0, 1, 1]),
        ('not (c != "steel") and n^2 * a >= 1', [0, 0, 1]),
        ("log(a - 0.3) < 0", [0, 1, 1]),
    ],
)
def test_a_condition_holds_where_it_says(text, expected):
    Condition(text).check(VALUES, LEVELS, "an input")
    assert (margin(Condition(text).clause, values_of(VALUES, LEVELS)) >= 0).tolist() == expected


@pytest.mark.parametrize(
    ("text", "holds", "is_broken"),
    [
        ("log(a - 0.3) < -1", [0, 1, 0], [0, 0, 1]),
        ("log(a - 0.3) < -1 or a < 0.2", [1, 1, 0], [0, 0, 1]),
        ("log(a - 0.3) < -1 and a > 0.2", [0, 1, 0], [1, 0, 1]),
        ("a + 0.2 == 0.3", [1, 0, 0], [0, 1, 1]),
        ("1e6 * n == 2000001", [0, 0, 0], [1, 1, 1]),
    ],
)
def test_undefined_parts_decide_nothing_and_equality_allows_for_rounding(text, holds, is_broken):
    clause, values = Condition(text).clause, values_of(VALUES, LEVELS)
    assert (margin(clause, values) >= 0).tolist() == holds
    assert (margin(negated(clause), values) >= 0).tolist() == is_broken


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + 1", "compares nothing"),
        ("aa < 1", "Did you mean 'a'"),
        ("c == tin", 'Write c == "steel"'),
        ('c == "tinn"', "Did you mean 'tin'"),
        ("a = 1", "cannot read"),
        ("a in [1]", "compare numbers with"),
        ("__import__('os').system('true') > 0", "is not arithmetic"),
    ],
)
def test_a_malformed_condition_is_explained(text, message):
    with pytest.raises(EmulatorError, match=message):
        Condition(text).check(VALUES, LEVELS, "an input")


@pytest.mark.parametrize("text", ["a + b <= 0.1414", "abs(a - b) <= 0.005", "a + b < 0.01"])
def test_a_small_region_is_filled_better_than_at_random(rng, text):
    region = InputDistribution(SPACE, Constraints((text,)))
    X, probes = augment(region, np.empty((0, 2)), 20, rng, True), region.sample(500, rng)
    assert region.allows(X).all()
    gaps = [KDTree(rng.choice(probes, 20)).query(probes)[0].mean() for _ in range(20)]
    assert KDTree(X).query(probes)[0].mean() < 0.85 * np.mean(gaps)


def test_an_empty_region_is_an_error(rng):
    with pytest.raises(EmulatorError, match="no point could be found that meets 'a > b' and"):
        InputDistribution(SPACE, Constraints(("a > b", "b > a"))).sample(5, rng)
