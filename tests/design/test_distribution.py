import numpy as np
import pytest
from scipy import stats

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
    assert given.allowed_fraction(rng) == pytest.approx(stats.norm.sf(0.4), abs=0.01)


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


def test_a_design_sets_the_chosen_inputs_and_leaves_the_others_at_their_medians():
    distribution = JOINT.choosing(["a"])
    (x,) = distribution.nominal_designs(np.array([[0.25, 0.9, 0.1]]))
    assert x.tolist() == [0.5, 1, 1]
    assert distribution.design_of(x) == {"a": 0.5}
