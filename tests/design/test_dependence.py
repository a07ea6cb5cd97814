"""Correlated inputs, and inputs that were measured together."""

import numpy as np
import pytest
from scipy import stats

from emulator import EmulatorError
from emulator.design.constraints import Constraints
from emulator.models.data.distribution import distribution_of_runs

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
SKEWED = {
    "a": {"distribution": "lognormal", "mean": 10, "sd": 6},
    "b": {"distribution": "weibull", "mean": 5, "sd": 3},
    "c": {"distribution": "gumbel", "mean": 900, "sd": 90},
}
PAIRS = (("a", "b", 0.6), ("c", "a", -0.4), ("b", "c", 0.2))


def joint(inputs, correlations=(), constraints=()):
    runs = np.zeros((1, len(inputs)))
    return distribution_of_runs(inputs, runs, Constraints(constraints), correlations)


def test_skewed_inputs_have_the_stated_pearson_correlations_and_their_own_marginals(rng):
    X = joint(SKEWED, PAIRS).sample(2**17, rng)
    np.testing.assert_allclose(np.corrcoef(X.T)[np.triu_indices(3, 1)], [0.6, -0.4, 0.2], atol=3e-3)
    np.testing.assert_allclose([X.mean(0), X.std(0)], [[10, 5, 900], [6, 3, 90]], rtol=5e-3)


def test_log_normal_scores_have_the_correlation_of_the_closed_form(rng):
    keys = {"distribution": "lognormal", "median": 1, "sigma": 1}
    X = joint({"a": keys, "b": keys}, (("a", "b", 0.5),)).sample(2**16, rng)
    assert np.corrcoef(np.log(X).T)[0, 1] == pytest.approx(np.log1p(0.5 * (np.e - 1)), abs=1e-3)


def test_the_order_of_correlated_inputs_does_not_matter(rng):
    U = rng.random((20, 3))
    backwards = joint(dict(reversed(SKEWED.items())), PAIRS[::-1]).from_unit(U[:, ::-1])
    np.testing.assert_allclose(joint(SKEWED, PAIRS).from_unit(U), backwards[:, ::-1])


def test_correlated_normals_have_their_density_and_condition_on_what_is_held(rng):
    inputs = joint({"a": NORMAL, "b": NORMAL}, (("a", "b", 0.8),))
    X = inputs.sample(64, rng)
    law = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    np.testing.assert_allclose(inputs.log_density(X), law.logpdf(X), atol=1e-6)
    b = inputs.given({"a": 2.0}).sample(4096, rng)[:, 1]
    assert (b.mean(), b.std()) == pytest.approx((1.6, 0.6), abs=5e-3)


@pytest.mark.parametrize("bound", [1, 3.2])
def test_a_constraint_on_one_input_moves_another_that_is_correlated_with_it(bound, rng):
    inputs = joint({"a": NORMAL, "b": NORMAL}, (("a", "b", 0.8),), (f"a >= {bound}",))
    expected = 0.8 * stats.norm.pdf(bound) / stats.norm.sf(bound)
    assert inputs.sample(4096, rng)[:, 1].mean() == pytest.approx(expected, abs=0.05)


def test_the_correlation_of_a_toleranced_input_is_that_of_its_scatter(rng):
    inputs = joint({"t": {"min": 1, "max": 3, "tolerance": 0.05}, "b": NORMAL}, (("t", "b", 0.7),))
    X = inputs.built_at({"t": 1.2}).sample(4096, rng)
    assert (X[:, 0].mean(), np.corrcoef(X.T)[0, 1]) == pytest.approx((1.2, 0.7), abs=5e-3)


def test_inputs_of_one_table_keep_its_rows_and_those_of_another_do_not(rng):
    angle = rng.uniform(0, 7, 333)
    ring = {"a": np.cos(angle), "b": np.sin(angle)}
    inputs = {"a": {"samples": ring}, "c": {"samples": {"c": ring["a"]}}, "b": {"samples": ring}}
    a, c, b = joint(inputs).sample(2**15, rng).T
    np.testing.assert_allclose(a**2 + b**2, 1)
    counts = np.unique(a, return_counts=True)[1]
    assert (len(counts), counts.min() > 85, counts.max() < 112) == (333, True, True)
    assert abs(np.corrcoef(a, c)[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ((("a", "b", 0.8), ("b", "c", 0.8), ("a", "c", -0.5)), "contradict one another"),
        ((("a", "b", -0.95),), "can only lie between -0.8"),
        ((("a", "d", 0.5),), "'d' is not an input"),
        ((("a", "gauge", 0.5),), "gauge is discrete"),
        ((("a", "wind", 0.5),), "wind has measured samples"),
    ],
)
def test_impossible_correlations_are_refused(pairs, message):
    others = {"gauge": {"values": [1, 2]}, "wind": {"samples": {"wind": range(9)}}}
    with pytest.raises(EmulatorError, match=f"correlations: .*{message}"):
        joint(SKEWED | others, pairs)
