"""Published results, through the public interface."""

import numpy as np
import pytest
from scipy.stats import norm

import emulator
from emulator import gp

X = np.linspace(0, 10, 1000)[[507, 818, 452, 368, 242, 929]]
NOISY = np.array([-3.76264784, 6.86890591, -4.57814107, -3.03335917, 2.35420179, 0.05638202])


def test_scale_estimate_of_gramacys_lecture():
    x = np.linspace(0, 2 * np.pi, 8)
    kernel = f"gaussian(lengthscale={0.5**0.5})"
    model = emulator.fit(x, 5 * np.sin(x), kernel=kernel, mean="zero", noise="none")
    assert 2 * model.hyperparameters["variance"] ** 0.5 == pytest.approx(5.486648, abs=1e-6)


@pytest.mark.parametrize(
    ("y", "noise", "lengthscale", "variance", "objective"),
    [(X * np.sin(X), 0, 1.43364, 25.2212, 18.872679), (NOISY, 0.75, 1.10435, 18.3042, 19.915965)],
)
def test_maximum_likelihood_for_x_sin_x(y, noise, lengthscale, variance, objective):
    model = emulator.fit(X, y, kernel="gaussian", mean="zero", noise=noise, inference="mle")
    assert model.hyperparameters["lengthscale[x1]"] == pytest.approx(lengthscale, rel=2e-5)
    assert model.hyperparameters["variance"] == pytest.approx(variance, rel=2e-5)
    start = gp.GP(gp.Gaussian(), variance=1, noise=noise)
    best = gp.optimise(start, X, y, fixed=["noise"] if noise else [])
    assert best.kernel.lengthscale == pytest.approx(lengthscale, rel=2e-5)
    found = -2 * gp.log_likelihood(best, X, y) - 6 * np.log(2 * np.pi)
    assert found == pytest.approx(objective, abs=1e-6)


@pytest.fixture(scope="module")
def motor(shared):
    return np.loadtxt(shared / "data/motor/motor.csv", delimiter=",", skiprows=1).T


def test_motorcycle_likelihood_and_its_maximum(motor):
    t, y = ((column - column.mean()) / column.std(ddof=1) for column in motor)
    mean = gp.FixedMean(lambda X: 3 + 2 * X[:, 0])
    start = gp.GP(gp.Gaussian(0.5**0.5), mean=mean, variance=1, noise=1)
    assert -gp.log_likelihood(start, t, y) == pytest.approx(138.4153, abs=1e-4)
    assert -gp.log_likelihood(gp.optimise(start, t, y), t, y) == pytest.approx(81.24886, abs=1e-5)
    model = emulator.fit({"t": t}, y, kernel="gaussian", mean="3 + 2*t", inference="mle")
    found = model.hyperparameters
    assert found["variance"] ** 0.5 == pytest.approx(3.44, abs=0.01)
    assert found["noise"] == pytest.approx(0.4366, abs=1e-4)
    assert found["lengthscale[t]"] * 2**0.5 == pytest.approx(0.773, abs=1e-3)


def test_varying_noise_scores_better_on_the_motorcycle_and_is_narrow_before_impact(motor):
    t, y = motor
    fold = np.unique(t, return_inverse=True)[1] % 5

    def log_score(noise):
        total = 0
        for k in range(5):
            model = emulator.fit(t[fold != k], y[fold != k], kernel="matern52", noise=noise)
            p = model.predict(t[fold == k])
            total += norm.logpdf(y[fold == k], p.mean, p.sd).sum()
        return total / len(t)

    assert log_score("heteroskedastic") > log_score("auto") + 0.15
    model = emulator.fit(t, y)
    before, after = model.predict([8.0, 30.0]).sd
    assert "noise varies" in str(model)
    assert before < after / 5
