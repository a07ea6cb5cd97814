import numpy as np
import pytest

from emulator import gp
from emulator.gp.data import group
from emulator.gp.output_warping import OutputWarping, WarpedGP, WarpedLikelihood
from tests.gp.kernels.test_kernels import differences

warpings = pytest.mark.parametrize(
    "warping",
    [OutputWarping(-1, 3, p, q) for p, q in [(50, 0), (0, 8), (0.3, 0.2), (900, 4)]],
    ids=str,
)


@warpings
def test_back_undoes_forward_and_rises_finitely_for_ever(warping):
    y = np.linspace(-1, 2, 50)
    np.testing.assert_allclose(warping.back(warping.forward(y)), y, atol=1e-12)
    np.testing.assert_allclose(warping.forward(y[[0, -1]]), [-1, 2], atol=1e-12)
    far = warping.back(np.sinh(np.linspace(-200, 200, 4001)))
    assert np.isfinite(far).all()
    assert (np.diff(far) >= -1e-12).all()


@warpings
def test_slope_matches_finite_differences(warping):
    y = np.linspace(-0.9, 1.9, 20)
    expected = (warping.forward(y + 1e-6) - warping.forward(y - 1e-6)) / 2e-6
    np.testing.assert_allclose(warping.slope(y), expected, rtol=1e-6)


def test_one_sided_link_is_the_logarithm():
    y = np.geomspace(2, 200, 9)
    z = OutputWarping(2, 198, p=99).forward(y)
    np.testing.assert_allclose(z, np.linspace(2, 200, 9), rtol=1e-12)


def test_likelihood_gradient_matches_finite_differences(rng):
    X = rng.random((25, 2))
    y = np.exp(2 * X[:, 0]) * (1 + X[:, 1])
    warping = OutputWarping(y.min(), np.ptp(y), 3.0, 0.5)
    process = WarpedGP(gp.Matern52(np.array([0.5, 0.8])), nugget=0.01, warping=warping, learnt=True)
    objective = WarpedLikelihood(process, group(X, y))
    expected = differences(lambda theta: objective(theta)[0], process.theta)
    np.testing.assert_allclose(objective(process.theta)[1], expected, rtol=1e-5, atol=1e-6)
