import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from emulator import gp
from emulator.gp.data import group
from emulator.gp.inference.search import SearchSpace
from emulator.gp.solvers.inducing import Inducing, InducingBound
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.neighbours import Tree
from emulator.gp.solvers.posterior import Exact
from emulator.gp.solvers.vecchia import Vecchia, VecchiaLikelihood
from tests.gp.kernels.test_kernels import KERNELS, LENGTHS, differences

rng = np.random.default_rng(0)
X = rng.random((30, 3))[np.r_[0:30, 0:8, 0:3]]
SD = rng.uniform(0.5, 2, len(X))
Y = np.sin(5 * X[:, 0]) + X[:, 1] + 0.1 * SD * rng.normal(size=len(X))
NEW = rng.random((12, 3))
DATA = group(X, Y, SD)
RICH = KERNELS["matern52-everything"]
PROCESSES = {
    "zero mean": gp.GP(RICH, nugget=0.02),
    "constant": gp.GP(gp.Gaussian(LENGTHS / 2), mean=gp.PolynomialMean(), nugget=0.02),
    "linear, known noise": gp.GP(RICH, mean=gp.PolynomialMean(1), variance=1.5, noise=0.1),
    "fixed": gp.GP(RICH, mean=gp.FixedMean(lambda X: X[:, 1]), variance=2.0, nugget=0.01),
}
every_process = pytest.mark.parametrize("process", PROCESSES.values(), ids=PROCESSES)
OBJECTIVES = {
    "restricted": lambda process: Likelihood(process, DATA),
    "full": lambda process: Likelihood(process, DATA, restricted=False),
    "vecchia": lambda process: VecchiaLikelihood(process, DATA, 6),
    "inducing": lambda process: InducingBound(process, DATA, NEW),
}


@every_process
@pytest.mark.parametrize("solver", OBJECTIVES)
def test_objective_gradient_matches_finite_differences(process, solver):
    objective = OBJECTIVES[solver](process)
    value, gradient = objective(process.theta)
    assert value == pytest.approx(objective.value(process.theta))
    expected = differences(objective.value, process.theta, 1e-5)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)


def test_prior_gradient_matches_finite_differences():
    process = PROCESSES["linear, known noise"]
    search = SearchSpace.default(process.hyperparameters, X.shape)
    for index, prior in {0: gp.LogNormal(1, 2), 3: gp.Gamma(2, 3), 7: gp.Normal(1, 2)}.items():
        search = search.with_prior(index, prior, 3.0)
    expected = differences(lambda theta: search.penalty(theta)[0], process.theta)
    np.testing.assert_allclose(search.penalty(process.theta)[1], expected, atol=1e-6)


def test_likelihood_of_grouped_replicates_is_the_density_of_all_rows():
    process = gp.GP(RICH, variance=1.5, noise=0.1)
    covariance = 1.5 * RICH(X) + np.diag((0.1 * SD) ** 2)
    expected = multivariate_normal(cov=covariance).logpdf(Y)
    assert len(DATA) == 30
    assert gp.log_likelihood(process, X, Y, relative_sd=SD) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (gp.Gaussian(LENGTHS), sk.RBF(LENGTHS)),
        (gp.Matern52(0.7), sk.Matern(0.7, nu=2.5)),
        (gp.Matern32(LENGTHS, radial=True), sk.Matern(LENGTHS, nu=1.5)),
    ],
)
def test_predictions_match_scikit_learn(ours, theirs):
    peer = GaussianProcessRegressor(2 * theirs, alpha=(0.1 * SD) ** 2, optimizer=None).fit(X, Y)
    mean, covariance = peer.predict(NEW, return_cov=True)
    posterior = gp.condition(gp.GP(ours, variance=2, noise=0.1), X, Y, relative_sd=SD)
    np.testing.assert_allclose(posterior.predict(NEW), [mean, covariance.diagonal()], atol=1e-9)
    np.testing.assert_allclose(posterior.covariance(NEW), covariance, atol=1e-9)


def test_estimated_mean_is_the_limit_of_a_vague_prior_on_its_coefficients():
    vague = 2 * sk.RBF(LENGTHS) + 1e6 * sk.DotProduct(1)
    peer = GaussianProcessRegressor(vague, alpha=0.01, optimizer=None).fit(X, Y)
    process = gp.GP(gp.Gaussian(LENGTHS), mean=gp.PolynomialMean(1), variance=2, noise=0.1)
    mean, covariance = peer.predict(NEW, return_cov=True)
    np.testing.assert_allclose(gp.condition(process, X, Y).predict(NEW)[0], mean, atol=1e-4)
    np.testing.assert_allclose(gp.condition(process, X, Y).covariance(NEW), covariance, atol=1e-6)


def test_leave_one_out_equals_leaving_each_point_out():
    process = PROCESSES["linear, known noise"]
    expected = [
        np.ravel(Exact(process, DATA.take(np.arange(30) != i)).predict(DATA.X[[i]]))
        for i in range(30)
    ]
    np.testing.assert_allclose(np.transpose(Exact(process, DATA).loo()), expected, atol=1e-9)


@every_process
@pytest.mark.parametrize("solver", ["vecchia with all neighbours", "inducing at all the runs"])
def test_approximation_at_its_limit_equals_the_exact_gp(process, solver):
    exact = Exact(process, DATA)
    other = (
        Vecchia(process, DATA, 30) if "vecchia" in solver else Inducing.of(process, DATA, DATA.X)
    )
    assert other.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-6)
    np.testing.assert_allclose(other.predict(NEW), exact.predict(NEW), atol=1e-7)
    np.testing.assert_allclose(other.covariance(NEW), exact.covariance(NEW), atol=1e-7)
    np.testing.assert_allclose(other.loo(), exact.loo(), atol=1e-7)


def test_inducing_bound_never_exceeds_the_likelihood():
    process = PROCESSES["linear, known noise"]
    bounds = [Inducing.of(process, DATA, DATA.X[:m]).log_likelihood for m in (5, 15, 25)]
    assert bounds[0] < bounds[1] < bounds[2] < Exact(process, DATA).log_likelihood


def test_draws_have_the_posterior_mean_and_covariance():
    posterior = Exact(PROCESSES["constant"], DATA)
    draws, covariance = posterior.sample(NEW, 40000, seed=1), posterior.covariance(NEW)
    np.testing.assert_allclose(draws.mean(axis=0), posterior.predict(NEW)[0], atol=0.01)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())


@pytest.mark.parametrize(("points", "count"), [(5, 5), (193, 1), (3000, 140), (700, 700)])
def test_the_tree_finds_the_neighbours_that_scipy_does_even_among_ties(points, count, rng):
    P, X = rng.random((points, 4)).round(1) * [1, 5, 0, 2], rng.normal(1, 2, (300, 4))
    rows = Tree.of(P).nearest(X, count)
    assert (np.diff(rows) > 0).all()
    distances = np.sort(np.linalg.norm(P[rows] - X[:, None], axis=2))
    np.testing.assert_allclose(distances, KDTree(P).query(X, count)[0].reshape(300, -1))
