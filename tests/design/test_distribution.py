import numpy as np
import pytest
from scipy import stats

from emulator import EmulatorError
from emulator.design.constraints import Constraints
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable

MARGINALS = {
    "a": Variable(min=0, max=2),
    "b": Variable(distribution="normal", mean=1, sd=0.5),
    "kind": Variable(levels=["tin", "oak"]),
}
JOINT = InputDistribution(MARGINALS, Constraints(("a <= b * k", "kind == 'oak'"), {"k": 1}))


def test_holding_an_input_gives_the_conditional_distribution(rng):
    given = JOINT.given({"a": 1.2, "kind": 0})
    X = given.sample(4000, rng)
    assert (X[:, [0, 2]] == [1.2, 0]).all()
    assert stats.kstest(X[:, 1], stats.truncnorm(0.4, np.inf, 1, 0.5).cdf).statistic < 0.01
    assert given.allowed_fraction == pytest.approx(stats.norm.sf(0.4), abs=0.01)


def test_the_density_is_the_marginals_product_where_the_constraints_hold():
    X = np.array([[0.5, 1.5, 1], [1.5, 0.5, 1], [0.5, 1.5, 0], [-1, 1.5, 1]])
    inside = stats.norm(1, 0.5).logpdf(1.5) + np.log(1 / 2) + np.log(1 / 2)
    np.testing.assert_allclose(JOINT.log_density(X), [inside, -np.inf, -np.inf, -np.inf])


def test_the_probabilities_of_a_log_scaled_integer_are_how_often_it_is_drawn(rng):
    distribution = InputDistribution({"n": Variable(min=1, max=6, type="integer", scale="log")})
    values, counts = np.unique(distribution.sample(4096, rng), return_counts=True)
    probabilities = np.exp(distribution.log_density(values[:, None]))
    np.testing.assert_allclose(probabilities, counts / 4096, atol=1e-3)


def test_to_unit_undoes_from_unit(rng):
    continuous = JOINT.restricted_to(["b", "a"])
    assert continuous.constraints.texts == ("a <= b * k",)
    U = rng.uniform(0.01, 0.99, (50, 2))
    np.testing.assert_allclose(continuous.to_unit(continuous.from_unit(U)), U, atol=1e-4)


def test_the_centre_is_the_medians_unless_they_break_a_constraint():
    assert InputDistribution(MARGINALS).centre().tolist() == [[1, 1, 1]]
    (x,) = box(3, "x0 + x1 + x2 == 1").centre()
    np.testing.assert_allclose(x, 1 / 3, atol=0.02)


def box(count, *constraints):
    return InputDistribution(
        {f"x{k}": Variable(min=0, max=1) for k in range(count)}, Constraints(constraints)
    )


def distance(sample, law):
    """Kolmogorov's distance of a sample from a distribution."""
    return stats.kstest(sample, law.cdf).statistic


def test_a_billionth_of_the_box_is_sampled_uniformly_and_measured(rng):
    region = box(4, "abs(x0 - 0.3) < 5e-4 and abs(x1 - 0.6) < 5e-4", "1e6 * x2 < 1000")
    X = region.sample(2000, rng)
    for x, start, width in zip(X.T, [0.2995, 0.5995, 0, 0], [1e-3] * 3 + [1], strict=True):
        assert distance(x, stats.uniform(start, width)) < 0.05
    assert 0.5e-9 < region.allowed_fraction < 2e-9


def test_ordered_inputs_are_order_statistics(rng):
    X = box(8, " < ".join(f"x{k}" for k in range(8))).sample(2000, rng)
    assert max(distance(X[:, k], stats.beta(k + 1, 8 - k)) for k in range(8)) < 0.06


@pytest.mark.parametrize("count", [3, 8])
def test_fractions_that_sum_to_one_follow_the_flat_dirichlet(rng, count):
    region = box(count, " + ".join(f"x{k}" for k in range(count)) + " == 1")
    X = region.rounded(region.sample(2000, rng))
    np.testing.assert_allclose(X.sum(axis=1), 1, atol=1e-9)
    assert region.allows(X).all()
    assert max(distance(x, stats.beta(1, count - 1)) for x in X.T) < 0.05


def test_normal_inputs_given_a_sum_far_in_the_tail_are_the_conditional_normal(rng):
    inputs = {k: Variable(distribution="normal", mean=0, sd=sd) for k, sd in (("a", 1), ("b", 2))}
    X = InputDistribution(inputs, Constraints(("(a + b) / 2 == k",), {"k": 4})).sample(2000, rng)
    assert distance(X[:, 0], stats.norm(8 / 5, (4 / 5) ** 0.5)) < 0.05


def test_repeated_equalities_count_once_and_contradictory_ones_are_refused(rng):
    X = box(3, "x0 + x1 == 1", "2 * x0 == 2 - 2 * x1", "x2 == x0 / 2").sample(500, rng)
    np.testing.assert_allclose(X[:, 1:], np.c_[1 - X[:, 0], X[:, 0] / 2], atol=1e-12)
    assert distance(X[:, 0], stats.uniform()) < 0.02
    with pytest.raises(EmulatorError, match="no point could be found"):
        box(2, "x0 + x1 == 1", "x0 + x1 == 0.9").sample(1, rng)


def test_separate_tiny_pieces_get_their_shares(rng):
    X = box(3, "x0 < 1e-6 or (x0 > 0.99 and x1 > 0.99 and x2 > 0.99)").sample(2000, rng)
    assert 0.3 < np.mean(X[:, 0] < 0.5) < 0.7


def test_an_equality_that_cannot_be_sampled_is_refused_or_named(rng):
    with pytest.raises(EmulatorError, match="An equality must be linear"):
        box(2, "x0 * x1 == 0.3").sample(1, rng)
    assert box(2, "x0 == 0 or x1 < 0.5").unsolved_equalities == ["x0 == 0 or x1 < 0.5"]


def test_redrawing_one_input_gives_its_conditional_distribution_however_narrow(rng):
    region = box(2, "abs(x0 - x1) < 1e-6")
    X = region.redraw(np.full((1000, 2), 0.4), region.sample(1000, rng), [True, False], rng)
    assert distance(X[:, 0], stats.uniform(0.4 - 1e-6, 2e-6)) < 0.06
