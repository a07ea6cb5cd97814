from importlib.util import find_spec

import numpy as np
import pytest
from scipy.signal import lfilter

from emulator.gp.inference import mcmc, warm_up
from emulator.gp.inference.diagnostics import diagnose
from emulator.numerics.progress import Progress
from tests.conftest import require


def autoregression(rng, rho, shape):
    return lfilter([1], [1, -rho], rng.normal(size=shape), axis=0)


def test_r_hat_sees_chains_that_differ_only_in_spread(rng):
    steps = rng.normal(size=(1000, 4, 1))
    assert diagnose(steps).r_hat < 1.01
    assert 1.3 < diagnose(steps * [[1], [1], [10], [10]]).r_hat < 1.6


def test_diagnostics_match_an_autoregression_and_notice_a_stuck_chain(rng):
    steps = autoregression(rng, 0.8, (4000, 8, 1))
    found = diagnose(steps)
    assert found.r_hat < 1.01
    assert found.sample_size == pytest.approx(32000 * 0.2 / 1.8, rel=0.15)
    steps[:, 0] += 4
    assert diagnose(steps).r_hat > 1.1


@pytest.mark.parametrize("kind", ["white", "slow", "antithetic", "shifted", "tied", "heavy"])
def test_diagnostics_are_those_of_arviz(rng, kind):
    require(find_spec("arviz_stats"), "needs ArviZ")
    from arviz_stats.base import array_stats

    rho = {"white": 0, "antithetic": -0.5}.get(kind, 0.9)
    steps = autoregression(rng, rho, (601, 6, 1))
    if kind == "shifted":
        steps[:, 0] += 2
    if kind == "tied":
        steps = np.repeat(steps[:200], 3, axis=0)
    if kind == "heavy":
        steps = np.exp(steps)
    chains = steps[:, :, 0].T
    expected = [
        array_stats.rhat(chains, method="rank"),
        array_stats.ess(chains, method="bulk"),
        array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
    ]
    r_hat, bulk, tail = np.ravel(diagnose(steps))
    assert r_hat == pytest.approx(expected[0], abs=1e-3)
    np.testing.assert_allclose([bulk, tail], expected[1:], rtol=0.02)


def log_normal(x):
    return -(x**2).sum(axis=1) / 2


def draws_of(log_likelihood, d, rng, **options):
    def log_density(x):
        return log_normal(x) + log_likelihood(x)

    rough = warm_up.temper(
        log_normal, log_density, rng.normal(size=(2000, d)), 600, rng, Progress("")
    )
    chain = mcmc.sample(log_density, rough, rng, **options)
    assert not mcmc.convergence_warning(chain.r_hat.max(), chain.sample_size.min())
    return chain.draws


def test_separate_modes_keep_their_shares(rng):
    def modes(x):
        return np.logaddexp(log_normal((x - 1) / 0.03), np.log(3) + log_normal((x + 1) / 0.03))

    assert np.mean(draws_of(modes, 3, rng)[:, 0] > 0) == pytest.approx(0.25, abs=0.04)


def test_a_thin_ring_is_covered_evenly(rng):
    x = draws_of(lambda x: -(((x**2).sum(axis=1) - 1) ** 2) / 2e-4, 2, rng)
    shares = np.histogram(np.arctan2(*x.T), 8, (-np.pi, np.pi))[0] / len(x)
    np.testing.assert_allclose(shares, 1 / 8, atol=0.035)


def test_a_wrong_guide_steers_hamiltonian_moves_without_biasing_them(rng, monkeypatch):
    monkeypatch.setattr(mcmc, "POOR_JUMP_ACCEPTANCE", 2)
    calls = []

    class Guide:
        gradient_cost = 1.0

        def __call__(self, x):
            return 1.25 * (log_normal(2 * (x - 0.9)) + log_normal(x))

        def gradient(self, x):
            calls.append(len(x))
            return -1.25 * (4 * (x - 0.9) + x)

    x = draws_of(lambda x: log_normal(2 * (x - 1)), 4, rng, guide=Guide)
    assert calls.count(mcmc.CHAINS) > 300
    np.testing.assert_allclose(x.mean(axis=0), 0.8, atol=0.05)
    np.testing.assert_allclose(x.std(axis=0), 0.2**0.5, rtol=0.08)


def test_no_chain_depends_on_where_another_is(rng):
    population = rng.normal(size=(400, 2))
    paths = []
    for shift in (0, 5):
        chains = mcmc._Chains.start(log_normal, None, population, np.random.default_rng(1))
        chains.points[1:] += shift
        chains.values = log_normal(chains.points)
        for _ in range(3):
            chains.sweep()
        paths.append(np.array(chains.steps))
    np.testing.assert_allclose(paths[0][:, 0], paths[1][:, 0])
    assert not np.allclose(paths[0][:, 1:], paths[1][:, 1:])
