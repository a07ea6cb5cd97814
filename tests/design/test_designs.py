import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.design.methods import design
from emulator.simulate.program.templates import FileTemplate

METHODS = ["maximin", "maxpro", "lhs", "sobol", "random"]


def make(method, runs, inputs, seed=1):
    return design(method, runs, np.empty((0, inputs)), np.random.SeedSequence(seed))


def filled_slices(U):
    return min(len(set(column)) for column in (U * len(U)).astype(int).T)


@pytest.mark.parametrize("shape", [(50, 5), (200, 7)])
def test_maximin_is_latin_and_better_spread_than_scipys_optimised_hypercube(shape):
    U = make("maximin", *shape)
    theirs = stats.qmc.LatinHypercube(shape[1], optimization="random-cd", rng=1).random(shape[0])
    assert filled_slices(U) == shape[0]
    assert pdist(U).min() > 1.5 * pdist(theirs).min()


def test_maxpro_is_best_by_its_own_criterion():
    def criterion(method):
        U = make(method, 40, 4)
        assert filled_slices(U) == 40
        return np.mean(1 / np.prod([pdist(u[:, None]) ** 2 for u in U.T], axis=0))

    assert criterion("maxpro") < min(criterion("maximin"), criterion("lhs")) / 2


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_decides_the_design(method):
    assert np.array_equal(make(method, 20, 3), make(method, 20, 3))
    assert not np.array_equal(make(method, 20, 3), make(method, 20, 3, seed=2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("runs", [41, 60, 80])
def test_growing_keeps_every_point(method, runs):
    old = make(method, 40, 3)
    new = design(method, runs, old, np.random.SeedSequence(1))
    assert np.array_equal(new[:40], old)
    assert len(np.unique(new, axis=0)) == runs
    if method == "maximin" and runs > 41:
        assert filled_slices(new) == runs
        assert pdist(new).min() > 2 * pdist(make("lhs", runs, 3)).min()


@pytest.mark.parametrize(
    ("keys", "reference"),
    [
        ({"min": 2, "max": 5}, stats.uniform(2, 3)),
        ({"min": 1e-3, "max": 10, "scale": "log"}, stats.loguniform(1e-3, 10)),
        ({"min": 1, "max": 8, "type": "integer"}, stats.randint(1, 9)),
        ({"levels": ["a", "b", "c"]}, stats.randint(0, 3)),
        ({"distribution": "normal", "mean": 5, "sd": 2}, stats.norm(5, 2)),
        (
            {"distribution": "normal", "mean": 5, "sd": 2, "min": 25},
            stats.truncnorm(10, np.inf, 5, 2),
        ),
        ({"distribution": "lognormal", "median": 3, "sigma": 0.5}, stats.lognorm(0.5, scale=3)),
        (
            {"distribution": "lognormal", "mean": 2**0.5, "sd": 2**0.5},
            stats.lognorm(np.log(2) ** 0.5),
        ),
        ({"distribution": "triangular", "min": 1, "mode": 2, "max": 5}, stats.triang(0.25, 1, 4)),
    ],
)
def test_quantiles_and_densities_match_scipy(keys, reference):
    u = np.linspace(0.003, 0.998, 50)
    np.testing.assert_allclose(Variable(**keys).inverse_cdf(u), reference.ppf(u))
    x = np.append(reference.ppf(u), [-1.5, 30.5])
    log_density = reference.logpmf if hasattr(reference, "pmf") else reference.logpdf
    np.testing.assert_allclose(Variable(**keys).log_density(x), log_density(x))


@given(st.floats(-300, 300), st.floats(0.001, 10), st.sampled_from([1, -1]))
def test_values_fit_in_sixteen_characters_and_stay_in_range(exponent, width, sign):
    low, high = sorted(float(f"{sign * 10**exponent * k:.5e}") for k in (1, 1 + width))
    distribution = InputDistribution({"x": Variable(min=low, max=high)})
    X = distribution.sample_marginals(50, np.random.default_rng(0))
    short = distribution.rounded(X)
    np.testing.assert_allclose(short, X, rtol=1e-8)
    assert low <= short.min() <= short.max() <= high
    texts = [FileTemplate("{{ x }}").render({"x": x}) for x in short.ravel().tolist()]
    assert max(map(len, texts)) <= 16
    assert list(map(float, texts)) == short.ravel().tolist()
