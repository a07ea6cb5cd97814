import re

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import qmc

import emulator
from emulator import gp
from emulator.gp.data import GradientData, group
from emulator.gp.output_warping import OutputWarping, WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Exact
from emulator.models.model import surrogate_of
from tests.conftest import FAULTS

X, NEW = (
    qmc.LatinHypercube(3, rng=np.random.default_rng(k)).random(n) for k, n in enumerate((16, 300))
)


def f(X):
    return np.sin(4 * X[:, 0] + 2 * X[:, 1]) + X[:, 1] * np.exp(X[:, 2]) - X[:, 0] * X[:, 2]


def slopes(function, X):
    return np.transpose([function(X + 1e-30j * step).imag * 1e30 for step in np.eye(X.shape[1])])


def error(model, X=NEW, truth=None):
    return np.sqrt(np.mean((model(X) - (f(X) if truth is None else truth)) ** 2))


@pytest.fixture(scope="module")
def without():
    return error(emulator.fit(X, f(X)))


def sloped(step=1e-4):
    step, G = np.full((6, 3), step), slopes(f, X[:6])
    G[1, 2] = G[3] = np.nan
    own = vars(group(X[:6], f(X[:6])))
    return GradientData(
        **own, step=step, ahead=f(X[:6])[:, None] + step * G, ahead_noise=step**2
    ), G


def test_short_steps_give_the_posterior_of_true_derivatives():
    """Rasmussen and Williams (2006), section 9.4, for exp(-d² / 2)."""
    (data, G), P = sloped(), X[:6]
    D = P[:, None] - P
    K = np.exp(-(D**2).sum(axis=2) / 2)
    across = (K[:, :, None] * D).reshape(6, 18)
    within = K[:, None, :, None] * (np.eye(3)[:, None] - np.einsum("ijk,ijl->ikjl", D, D))
    C = np.block(
        [[K + 0.01 * np.eye(6), across], [across.T, within.reshape(18, 18) + 0.1 * np.eye(18)]]
    )
    y, D = np.append(data.y, G), NEW[:, None] - P
    k, known = np.exp(-(D**2).sum(axis=2) / 2), np.isfinite(y)
    k = np.hstack([k, (k[:, :, None] * D).reshape(len(NEW), 18)])[:, known]
    weights = np.linalg.solve(C[known][:, known], k.T)
    process = gp.GP(gp.Gaussian(), variance=1.0, nugget=0.01, slope_nugget=0.1)
    mean, variance = Exact(process, data).predict(NEW)
    np.testing.assert_allclose(mean, y[known] @ weights, atol=2e-3)
    np.testing.assert_allclose(variance, 1 - (k.T * weights).sum(axis=0), atol=2e-4)


def test_the_likelihoods_gradient_and_leave_one_out_are_exact():
    data, warping = sloped(0.01)[0], OutputWarping(-2, 7, 0.5, 0.3)
    own = {"mean": gp.PolynomialMean(), "nugget": 0.01, "slope_nugget": 0.2, "variance": 2.0}
    process = WarpedGP(gp.Matern52(np.ones(3)), warping=warping, learnt=True, **own)
    objective = WarpedLikelihood(process, data)
    numeric = approx_fprime(process.theta, objective.value, 1e-5)
    np.testing.assert_allclose(objective(process.theta)[1], numeric, rtol=2e-3, atol=2e-3)
    refits = [Exact(process, data.take(np.arange(6) != k)).predict(X[[k]]) for k in range(6)]
    np.testing.assert_allclose(Exact(process, data).loo(), np.hstack(refits), rtol=1e-6)


def test_gradients_cut_the_error_and_may_be_missing_or_noisy(without, rng, tmp_path):
    G = slopes(f, X)
    model = emulator.fit(X, f(X), gradients=G)
    assert error(model) < without / 10
    assert "With 48 derivatives" in " ".join(str(model).split())
    np.testing.assert_allclose(model.gradient(X), G, atol=0.02)
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(emulator.load(tmp_path / "model.npz")(NEW), model(NEW))
    G = np.where(rng.random(G.shape) < 0.2, np.nan, G * rng.normal(1, 0.1, G.shape))
    p = (model := emulator.fit(X, f(X), gradients=G)).predict(NEW)
    assert error(model) < without
    assert np.mean((p.lower < f(NEW)) & (f(NEW) < p.upper)) > 0.85


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda G: G * [1, -1, 1], "by x2 .* sign"),
        (lambda G: G * [1000, 1, 1], "by x1 .* wrong unit"),
        (lambda G: G * [1, 0.001, 1], "by x2 .* wrong unit"),
        (lambda G: G[:, [2, 1, 0]], "by x1 .* another input"),
        (lambda G: G + 300 * np.eye(16, 3, -4) * [1, 0, 0], r"1 run \(5\)"),
    ],
)
def test_gradients_that_contradict_the_values_are_named_and_set_aside(spoil, words, without):
    with pytest.warns(emulator.EmulatorWarning) as warned:
        model = emulator.fit(X, f(X), gradients=spoil(slopes(f, X)))
    assert any(warning.message.args[0] in surrogate_of(model).notes for warning in warned)
    assert re.search(words, " ".join(surrogate_of(model).notes))
    assert error(model) < without


def test_they_pass_through_log_inputs_a_logarithm_and_a_series():
    def steep(X):
        return np.exp(3 * np.sin(np.log(X[:, 0]) / 2) + np.cos(np.log(X[:, 1])) * X[:, 2])

    P, new = (np.column_stack([1000 ** U[:, 0], 100 ** U[:, 1], U[:, 2]]) for U in (X, NEW))
    said = {"a": {"scale": "log"}, "b": {}, "c": {}}
    models = [emulator.fit(P, steep(P), inputs=said, gradients=G) for G in (slopes(steep, P), None)]
    assert error(models[0], new, steep(new)) < error(models[1], new, steep(new)) / 4
    t = np.linspace(1, 2, 20)
    Y, G = np.outer(f(X), t) + t, slopes(f, X)[:, None] * t[:, None]
    assert error(emulator.fit(X, Y, gradients=G), truth=np.outer(f(NEW), t) + t) < 0.03


def test_a_wrong_shape_is_refused_and_a_stated_kernel_says_that_it_does_without():
    with pytest.raises(emulator.EmulatorError, match=r"shape \(3, 16\), but needs \(16, 3\)"):
        emulator.fit(X, f(X), gradients=slopes(f, X).T)
    with pytest.warns(emulator.EmulatorWarning, match="Only the default GP uses the gradients"):
        emulator.fit(X, f(X), gradients=slopes(f, X), kernel="gaussian")


def test_a_logarithm_that_only_the_values_suggest_is_not_taken():
    def rosenbrock(a, b):
        return 100 * (b - a * a) ** 2 + (1 - a) ** 2

    runs = np.loadtxt(FAULTS / "rosenbrock-gradients.csv", delimiter=",", skiprows=1)
    model = emulator.fit(runs[:, :2], runs[:, 2], gradients=runs[:, 3:])
    new = np.random.default_rng(1).uniform(-2, 2, (400, 2))
    truth = rosenbrock(*new.T)
    assert np.linalg.norm(model(new) - truth) < 0.05 * np.linalg.norm(truth)
