import numpy as np
import pytest
from sklearn.gaussian_process import kernels as sk

from emulator import gp
from emulator.gp.kernels import elementary
from emulator.gp.kernels.network import Network
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.models.catalogue import NAMED_KERNELS, kernel_type

LENGTHS = np.array([0.4, 0.9, 2.0])
WEIGHTS = np.array([0.2, 0.9, 0.5])
SHAPES = np.array([[0.8, -1.5, 0.1], [0.3, 0.0, -0.6]])
FAMILIES = [gp.Gaussian, gp.Matern52, gp.Matern32, gp.Exponential]
VARIANTS = {
    "isotropic": lambda family: family(0.7),
    "separable": lambda family: family(LENGTHS),
    "radial": lambda family: family(LENGTHS, radial=True, warp=SHAPES[:1], envelope=SHAPES[:1]),
    "short": lambda family: family(LENGTHS * [1, 0.005, 1], weight=WEIGHTS),
    "weighted": lambda family: family(LENGTHS, weight=WEIGHTS),
    "everything": lambda family: family(LENGTHS, weight=WEIGHTS, warp=SHAPES, envelope=SHAPES),
}
FUSED = {f"{f.name}-{name}": make(f) for f in FAMILIES for name, make in VARIANTS.items()}
KERNELS = FUSED | {
    "ridge": ProjectionKernel(FUSED["matern52-radial"], SHAPES, trend=0.7),
    "ridge-weighted": ProjectionKernel(FUSED["gaussian-everything"], SHAPES[:1]),
    "plane": ProjectionKernel(FUSED["gaussian-weighted"], SHAPES[:0], trend=2.0),
    "network": Network(LENGTHS, SHAPES[0], bias=0.6, gain=3.0),
    "power": gp.PowerExponential(LENGTHS, np.array([1.1, 1.5, 1.9])),
    "power-isotropic": gp.PowerExponential(0.6, 1.3),
    "periodic": gp.Periodic(LENGTHS, 1.3),
    "spherical": gp.Spherical(LENGTHS * 2),
    "brownian": gp.Brownian(origin=-0.2),
    "linear": gp.Linear(LENGTHS, origin=0.3, offset=0.5),
    "basis": gp.Basis([lambda X: 1, lambda X: np.sin(X[:, 0])], np.array([0.5, 2.0])),
    "sum": gp.Linear() + 0.3 * gp.Matern32(LENGTHS),
    "product": gp.Periodic(0.5) * gp.Gaussian(LENGTHS),
    "subsets": gp.Subset(gp.Matern52(LENGTHS[:2]), (2, 0)) + gp.Subset(gp.Brownian(), (1,)) * 2,
}
# A kernel that is added to the catalogue gets every property test.
KERNELS |= {
    f"{name}-start": kernel_type(name).kind.start(np.ones(3), np.full(3, -0.5))
    for name in NAMED_KERNELS
    if name != "basis"
}
every_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)


def points(count, seed=0):
    return np.random.default_rng(seed).uniform(-0.4, 1.4, (count, 3))


def differences(function, theta, step=1e-6):
    return [
        (function(theta + e) - function(theta - e)) / 2 / step for e in np.eye(len(theta)) * step
    ]


@every_kernel
def test_is_symmetric_and_positive_semidefinite_with_duplicates(kernel):
    X = np.vstack([points(37), points(3)])
    K = kernel(X)
    np.testing.assert_allclose(K, K.T, atol=1e-13)
    np.testing.assert_allclose(K.diagonal(), kernel.diagonal(X), rtol=1e-12)
    assert np.linalg.eigvalsh(K).min() > -1e-11


@every_kernel
def test_gradient_matches_finite_differences(kernel):
    X = np.vstack([points(19), points(2)])
    W = np.random.default_rng(1).normal(size=(21, 21))
    W += W.T
    K = np.zeros((21, 21), order="F")
    kernel.fill_lower(X, K)
    expected = differences(lambda theta: (kernel.with_theta(theta)(X) * W).sum(), kernel.theta)
    assert len(kernel.hyperparameters) == len(kernel.theta)
    np.testing.assert_allclose(kernel.contract(X, K, np.tril(W)), expected, rtol=1e-5, atol=1e-6)
    prepared = kernel.prepare(X, K)(np.asfortranarray(np.tril(W)))
    np.testing.assert_allclose(prepared, expected, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(np.tril(K), np.tril(kernel(X)), atol=1e-12)


def plain_numpy(kernel, A, B):
    """The twin of the compiled loops, from the textbook formulas."""
    r = {
        "gaussian": lambda d: np.exp(-(d**2) / 2),
        "matern52": lambda d: (1 + 5**0.5 * d + 5 * d**2 / 3) * np.exp(-(5**0.5) * d),
        "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
        "exponential": lambda d: np.exp(-d),
    }[kernel.name]

    def log_shape(rows, z):
        return sum(row * basis for row, basis in zip(rows, (z, 4 * z**2 - 1 / 3), strict=False))

    def warped(X):
        if kernel.warp is None:
            return X
        nodes, weights = np.polynomial.legendre.leggauss(40)
        slopes = np.exp(log_shape(kernel.warp, (X - 0.5) * (nodes[:, None, None] + 1) / 2))
        return (X - 0.5) * np.tensordot(weights / 2, slopes, 1)

    def sd(X):
        return 1 if kernel.envelope is None else np.exp(log_shape(kernel.envelope, X - 0.5).sum(1))

    D = np.abs(warped(A)[:, None] - warped(B)) / kernel.lengthscale
    if kernel.radial or kernel.lengthscale.ndim == 0:
        return np.outer(sd(A), sd(B)) * r(np.sqrt((D**2).sum(axis=2)))
    w = kernel.weights(3)
    return np.outer(sd(A), sd(B)) * (1 - w + w * r(D)).prod(axis=2)


@pytest.mark.parametrize("kernel", FUSED.values(), ids=FUSED)
def test_compiled_loop_equals_its_numpy_twin(kernel):
    A, B = np.random.default_rng(2).random((2, 35, 3))
    np.testing.assert_allclose(kernel(A, B[:19]), plain_numpy(kernel, A, B[:19]), rtol=1e-10)


@pytest.mark.parametrize(
    ("ours", "theirs", "inputs"),
    [
        (gp.Gaussian(LENGTHS), sk.RBF(LENGTHS), 3),
        (gp.Matern52(0.7), sk.Matern(0.7, nu=2.5), 3),
        (gp.Matern52(LENGTHS, radial=True), sk.Matern(LENGTHS, nu=2.5), 3),
        (gp.Matern32(LENGTHS, radial=True), sk.Matern(LENGTHS, nu=1.5), 3),
        (gp.Exponential(0.7), sk.Matern(0.7, nu=0.5), 3),
        (gp.PowerExponential(0.7 * 2**0.5, 2), sk.RBF(0.7), 3),
        (gp.Periodic(0.6, 1.3), sk.ExpSineSquared(1.3, 0.6), 1),
        (gp.Linear(offset=2), sk.DotProduct(2), 3),
        (
            gp.Linear() + 2 * gp.Periodic(0.6) * gp.Gaussian(3),
            sk.DotProduct(0) + 2 * sk.ExpSineSquared(1, 0.6) * sk.RBF(3),
            1,
        ),
    ],
)
def test_matches_scikit_learn(ours, theirs, inputs):
    A, B = points(20)[:, :inputs], points(9, 1)[:, :inputs]
    np.testing.assert_allclose(ours(A, B), theirs(A, B), rtol=1e-11, atol=1e-14)


def test_a_ridge_is_its_base_on_more_coordinates_plus_a_plane():
    base, (A, B) = gp.Matern32(LENGTHS, radial=True), np.random.default_rng(2).random((2, 20, 3))
    a, b = (np.hstack([X / LENGTHS, X @ SHAPES.T]) for X in (A, B))
    expected = sk.Matern(1, nu=1.5)(a, b) + 4 * A @ B.T / 3
    np.testing.assert_allclose(
        ProjectionKernel(base, SHAPES, trend=2.0)(A, B), expected, rtol=1e-10
    )


def test_the_network_kernel_is_two_arcsine_layers():
    def layer(K):
        return np.arcsin(K / np.sqrt(np.outer(1 + K.diagonal(), 1 + K.diagonal())))

    X = np.random.default_rng(2).random((40, 3))
    Z = (X - 0.5) / (LENGTHS / 10)
    kernel = Network(LENGTHS / 10, np.zeros(3), bias=0.6, gain=3.0)
    np.testing.assert_allclose(kernel(X), layer(1 + 3 * layer(0.36 + Z @ Z.T)), atol=1e-12)


def test_vector_exponential_is_right_to_rounding():
    s = np.linspace(-30, 199, 5000)
    np.testing.assert_allclose([elementary.exp_minus_or_zero(x) for x in s], np.exp(-s), rtol=1e-15)


@pytest.mark.parametrize("kernel", FUSED.values(), ids=FUSED)
def test_is_finite_at_any_distance(kernel):
    assert np.isfinite(kernel(points(5), np.array([[1e100, -1e30, 1e8]]))).all()


def test_brownian_covariance_is_the_earlier_time():
    t = np.array([0.5, 1.0, 3.0])
    np.testing.assert_array_equal(gp.Brownian()(t), np.minimum.outer(t, t))


def test_spherical_is_refused_above_three_inputs():
    with pytest.raises(ValueError, match="three inputs"):
        gp.Spherical()(np.zeros((2, 4)))


def test_wrong_number_of_lengthscales_is_refused():
    with pytest.raises(ValueError, match="3 values of lengthscale for 2 inputs"):
        gp.Gaussian(LENGTHS)(np.zeros((4, 2)))


@pytest.mark.parametrize("kernel", [gp.Gaussian(0.3), gp.Brownian(), gp.Linear()])
def test_prior_draws_have_the_kernels_covariance_even_when_it_is_singular(kernel):
    x = np.linspace(0, 1, 60)
    draws = gp.GP(kernel, variance=4.0).sample(x, 20000, seed=1)
    np.testing.assert_allclose(np.cov(draws.T), 4 * kernel(x), atol=0.2)
