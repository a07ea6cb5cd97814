"""Each kind of input against SciPy or a closed form, and the mistakes that are refused."""

import numpy as np
import pytest
from scipy import stats

from emulator import EmulatorError
from emulator.design.distribution import InputDistribution
from emulator.design.inputs.families import FAMILIES
from emulator.design.marginals import Variable, parse_inputs

U = np.array([1e-9, 1e-4, 0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-9])
EVEN = (np.arange(200_000) + 0.5) / 200_000
OWN_PARAMETERS = [
    ("weibull", {"shape": 5.8, "scale": 540}, stats.weibull_min(5.8, 0, 540)),
    ("weibull", {"shape": 0.8, "scale": 2, "location": -1}, stats.weibull_min(0.8, -1, 2)),
    ("gumbel", {"location": -3, "scale": 2}, stats.gumbel_r(-3, 2)),
    ("gamma", {"shape": 3, "scale": 2}, stats.gamma(3, 0, 2)),
    ("gamma", {"shape": 3, "rate": 2}, stats.gamma(3, 0, 0.5)),
    ("exponential", {"rate": 4}, stats.expon(0, 0.25)),
    ("exponential", {"mean": 4, "location": 1}, stats.expon(1, 3)),
    ("beta", {"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    ("beta", {"alpha": 2, "beta": 5, "min": -1, "max": 3}, stats.beta(2, 5, -1, 4)),
]


def variable(**keys):
    return Variable(**parse_inputs({"x": keys})["x"])


@pytest.mark.parametrize(("family", "keys", "law"), OWN_PARAMETERS)
def test_a_family_by_its_own_parameters_is_scipys(family, keys, law):
    ours = variable(distribution=family, **keys)
    np.testing.assert_allclose(ours.inverse_cdf(U), law.ppf(U), rtol=1e-6)
    x = law.ppf(U[1:-1])
    np.testing.assert_allclose(ours.log_density(x), law.logpdf(x), atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_every_family_has_the_mean_and_sd_that_it_is_given(family, unit):
    ends = {"beta": {"min": 0, "max": 40 * unit}, "exponential": {"location": 7 * unit}}
    keys = {"mean": 10 * unit, "sd": 3 * unit, **ends.get(family, {})}
    x = variable(distribution=family, **keys).inverse_cdf(EVEN) / unit
    assert (x.mean(), x.std()) == pytest.approx((10, 3), rel=1e-3)


@pytest.mark.parametrize(("family", "keys", "law"), OWN_PARAMETERS[:7])
@pytest.mark.parametrize("tails", [(0.7, 0.1), (1e-6, 1e-9)])
def test_cut_offs_condition_a_family_however_far_out(family, keys, law, tails):
    low, high = law.isf(tails)
    ours = variable(distribution=family, min=low, max=high, **keys)
    above = tails[0] + U * (tails[1] - tails[0])
    np.testing.assert_allclose(ours.inverse_cdf(U), law.isf(above), rtol=1e-6)
    x = np.linspace(low, high, 2001)
    assert np.trapezoid(np.exp(ours.log_density(x)), x) == pytest.approx(1, rel=1e-3)


def test_values_and_steps_are_equally_likely_and_as_they_would_be_typed():
    gauges = variable(values=[3, 1.5, 5, 2]).inverse_cdf(EVEN)
    assert np.unique(gauges, return_counts=True)[1].tolist() == [50_000] * 4
    steps = variable(min=0.1, max=0.5, step=0.1).inverse_cdf(EVEN)
    assert np.unique(steps).tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]


@pytest.mark.parametrize(
    ("keys", "sd"),
    [
        ({"tolerance": 0.1}, 0.1),
        ({"tolerance": "2%"}, 0.04),
        ({"tolerance": "20%", "scale": "log"}, 0.4),
    ],
)
def test_a_tolerance_scatters_about_the_nominal_value_and_runs_reach_past_the_range(keys, sd):
    inputs = InputDistribution({"x": variable(min=1, max=3, **keys)})
    built = inputs.built_at({"x": 2.0}).from_unit(EVEN[:, None])
    assert (built.mean(), built.std()) == pytest.approx((2, sd), rel=1e-3)
    low, high = inputs.for_runs().from_unit(np.array([[0.0], [1.0]]))[:, 0]
    at_ends = [inputs.built_at({"x": x}).from_unit(EVEN[:, None]) for x in (1.0, 3.0)]
    assert max(np.mean(at_ends[0] < low), np.mean(at_ends[1] > high)) < 0.002


def test_a_span_places_runs_and_leaves_the_scatter_alone():
    inputs = InputDistribution({"x": variable(distribution="gumbel", mean=9, sd=1, span=[6, 16])})
    np.testing.assert_allclose(inputs.for_runs().from_unit(U[:, None])[:, 0], 6 + 10 * U)
    assert inputs.from_unit(EVEN[:, None]).std() == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"distribution": "beta", "mean": 0.5, "sd": 0.6}, "sd: must be under 0.5"),
        ({"distribution": "beta", "mean": 2, "sd": 0.1}, "mean: must lie between"),
        ({"distribution": "weibull", "mean": -1, "sd": 1}, "mean: must be above 0"),
        ({"distribution": "weibull", "shape": 2}, "needs scale"),
        ({"distribution": "weibull", "shape": 2, "scale": "log"}, "should be a number"),
        ({"distribution": "gamma", "shape": 2, "scale": 1, "mean": 3}, "mean: has no use"),
        ({"distribution": "exponential", "mean": 3, "sd": 1}, "location: 2"),
        ({"distribution": "gumbel", "mean": 0, "sd": 1, "max": -50}, "none of this distribution"),
        ({"distribution": "normal", "mean": 0, "sd": 1, "tolerance": 1}, "input that is chosen"),
        ({"distribution": "normal", "mean": 0, "sd": 1, "span": [1, 3]}, "span: must hold"),
        ({"min": 0, "max": 1, "scale": 2}, "only for a distribution"),
        ({"min": -1, "max": 1, "tolerance": "2%"}, "share of zero"),
        ({"min": 0, "max": 1, "tolerance": "±1"}, "should be an sd"),
        ({"min": 0, "max": 1, "step": 0.3}, "max: 0.9"),
        ({"values": [1, 2, 1]}, "listed twice"),
        ({"samples": {"x": [1, 2, np.nan, 4, 5]}}, "row 3"),
        ({"samples": {"y": [1, 2, 3, 4, 5]}}, "no column 'x'"),
    ],
)
def test_an_impossible_input_is_refused(keys, message):
    with pytest.raises(EmulatorError, match=message):
        variable(**keys)
