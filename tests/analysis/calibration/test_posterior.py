"""The posterior and its predictions, against closed forms and against the simulator itself."""

import numpy as np
import pytest
from scipy import stats

import emulator
from emulator.analysis.calibration.options import CalibrationQuestion
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.calibration.quadratic import QuadraticGuide
from emulator.analysis.calibration.sampling import HeldDensity
from emulator.analysis.common.inputs import input_distribution
from emulator.gp.inference import mcmc
from emulator.models.model import surrogate_of
from tests.analysis.calibration.conftest import NORMAL, UNIT, calibrated, draws_of


def assert_is_normal(result, mean, covariance):
    """Within four standard errors, for the effective sample size that the result claims."""
    error = 4 / min(*result.sample_size.values(), 4000) ** 0.5
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws_of(result) - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=error)
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=2**0.5 * error)


def conjugate(H, C, y):
    covariance = np.linalg.inv(np.eye(H.shape[1]) + H.T @ np.linalg.solve(C, H))
    return covariance @ H.T @ np.linalg.solve(C, y), covariance


def test_400_correlated_measurements_give_the_closed_form(rng):
    s = np.linspace(0, 1, 400)
    H = np.column_stack([np.ones(400), s, np.sin(7 * s)])
    C = 0.04 * np.exp(-np.abs(s[:, None] - s) / 0.1) + 0.001 * np.eye(400)
    y = H @ [0.5, -1, 0.3] + np.linalg.cholesky(C) @ rng.normal(size=400)
    X = rng.uniform(-4, 4, (30, 3))
    model = emulator.fit(X, X @ H.T, inputs=dict.fromkeys("abc", NORMAL), type="linear")
    found = calibrated(model, {"output": model.outputs, "value": y}, list("abc"), covariance=C)
    assert_is_normal(found, *conjugate(H, C, y))
    assert not found.misfit


def test_a_covariance_over_controls_with_replicates_gives_the_closed_form(line, rng):
    x = rng.permutation(np.repeat(np.linspace(0, 1, 15), 2))
    H = np.column_stack([np.ones(30), x])
    C = 0.04 * 0.8 ** np.abs(np.arange(30) - np.arange(30)[:, None])
    y = 0.5 - x + np.linalg.cholesky(C) @ rng.normal(size=30)
    priors = dict.fromkeys("ab", NORMAL)
    found = calibrated(line, {"x": x, "y": y}, ["a", "b"], covariance=C, inputs=priors)
    assert_is_normal(found, *conjugate(H, C, y))


def test_correlated_priors_give_the_closed_form(line):
    keys = {"inputs": dict.fromkeys("ab", NORMAL), "correlations": [("a", "b", 0.8)]}
    found = calibrated(line, {"x": [0], "y": [1]}, ["a", "b"], noise=0.5, **keys)
    covariance = np.linalg.inv(np.linalg.inv([[1, 0.8], [0.8, 1]]) + np.diag([4, 0]))
    assert_is_normal(found, covariance @ [4, 0], covariance)


def test_a_posterior_feeds_a_risk_with_its_dependence(line):
    priors = dict.fromkeys("ab", NORMAL)
    found = calibrated(line, {"x": [1], "y": [1]}, ["a", "b"], noise=0.5, inputs=priors)
    inputs = {name: {"samples": found.posterior} for name in "ab"}
    risk = emulator.risk(line, "y > 1.5", at={"x": 1}, inputs=inputs)
    # The sum's prior variance is 2. Were a and b drawn apart, the chance would be 0.28.
    assert risk.probability == pytest.approx(stats.norm.sf(1.5, 8 / 9, (2 / 9) ** 0.5), abs=0.025)


@pytest.mark.parametrize("size", [0.04, "10%", {"u": "10%"}])
def test_a_stated_discrepancy_adds_to_the_noise(pair, size):
    found = calibrated(pair, {"u": [0.4]}, "t", noise=0.03, discrepancy={"sd": size})
    assert found.posterior["t"].std() == pytest.approx(0.05, rel=0.06)
    assert found.discrepancy == {"u": pytest.approx(0.04)}
    assert found.implausibility({"t": [0.5]}) == pytest.approx(2)
    assert found.predict().sd[0, 0] == pytest.approx(0.03, rel=0.1)


def decay(X):
    return X[:, [0]] * np.exp(-X[:, [1]] * np.linspace(0, 1, 30))


@pytest.fixture(scope="module")
def decaying():
    X = stats.qmc.scale(stats.qmc.LatinHypercube(2, rng=1).random(40), [0.5, 1], [2, 3])
    inputs = {"size": {"min": 0.5, "max": 2}, "rate": {"min": 1, "max": 3}}
    return emulator.fit(X, decay(X), inputs=inputs, kernel="gaussian")


def test_precise_measurements_give_the_posterior_of_the_simulator_itself(decaying, rng):
    y = decay(np.array([[1.2, 2.2]]))[0] + 0.002 * rng.normal(size=30)
    grid = np.mgrid[1.19:1.21:200j, 2.17:2.23:200j].reshape(2, -1).T
    weights = np.exp(-(((decay(grid) - y) / 0.002) ** 2).sum(axis=1) / 2)
    mean = np.average(grid, 0, weights)
    sd = np.average((grid - mean) ** 2, 0, weights) ** 0.5
    table = {"output": decaying.outputs, "value": y}
    draws = draws_of(calibrated(decaying, table, ["size", "rate"], noise=0.002))
    assert (np.abs(draws.mean(axis=0) - mean) < 0.3 * sd).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.25)


@pytest.mark.parametrize("errors", ["stated", "estimated", "covariance"])
@pytest.mark.parametrize("discrepancy", [False, True])
def test_the_likelihood_is_the_dense_normal_density(rng, errors, discrepancy):
    """On a rough emulator with a remainder, with replicates and a gap."""
    X = rng.uniform([0.5, 1], [2, 3], (12, 2))
    model = emulator.fit(X, decay(X), inputs=["size", "rate"], kernel="matern32", components=2)
    surrogate = surrogate_of(model)
    size, column = np.repeat([0.8, 1.5, 0.8], 30)[:-3], np.tile(np.arange(30), 3)[:-3]
    sd = 0.05 * rng.uniform(1, 4, 87)
    C = np.outer(sd, sd) * (0.4 + 0.6 * np.eye(87) if errors == "covariance" else np.eye(87))
    y = size * np.exp(-2 * column / 29) + sd * rng.normal(size=87)
    table = {"size": size, "output": np.array(model.outputs)[column], "value": y}
    question = CalibrationQuestion(
        observations=table | ({"sd": sd} if errors == "stated" else {}),
        covariance=C if errors == "covariance" else None,
        parameters="rate",
        discrepancy=discrepancy,
    )
    posterior = CalibrationPosterior.pose(surrogate, input_distribution(surrogate), question)
    states = 0.5 * rng.normal(size=(3, posterior.dimension))
    expansion, sizes = posterior.likelihood.emulator, posterior.errors
    setting = posterior.observations.setting
    expected = []
    for state in states[:, None]:
        scores = posterior.scores(state)
        weights = expansion.Z[:, column, None] * (setting[:, None] == [0, 1])
        K = expansion.covariance(posterior.moments(state, posterior.settings), weights[None])[0]
        K = K * sizes.emulator_factor(scores) ** 2
        is_same = (setting == setting[:, None]) & (column == column[:, None])
        K += is_same * expansion.remainder_sd[column] ** 2
        K += np.diag(sizes.noise_sd(scores, column)[0] ** 2) if errors == "estimated" else C
        if discrepancy:
            R = sizes.shape_covariance(scores, surrogate.encoding.encode(posterior.settings))[0, 0]
            shapes = sizes.shapes[:, column] * surrogate.Y.std(axis=0)[column]
            K += shapes.T @ shapes * R[np.ix_(setting, setting)]
        points = posterior.points(posterior.parameters(state), posterior.settings)[0]
        mean = surrogate.mean(points)[setting, column]
        expected.append(stats.multivariate_normal(mean, K).logpdf(y) - (state**2).sum() / 2)
    np.testing.assert_allclose(np.diff(posterior.log_density(states)), np.diff(expected), atol=1e-4)


@pytest.mark.parametrize("keys", [{"noise": 0.1}, {}, {"discrepancy": True}])
def test_the_held_density_and_its_gradient_are_right_for_an_exact_emulator(line, rng, keys):
    x = np.repeat([0.1, 0.5, 0.9], 2)
    table = {"x": x, "y": x + 0.1 * rng.normal(size=6)}
    question = CalibrationQuestion(observations=table, parameters=["a", "b"], **keys)
    surrogate = surrogate_of(line)
    posterior = CalibrationPosterior.pose(surrogate, input_distribution(surrogate), question)
    states = 0.3 * rng.normal(size=(4, posterior.dimension))
    held, exact = HeldDensity.about(posterior, states), posterior.log_density
    np.testing.assert_allclose(np.diff(held(states)), np.diff(exact(states)), rtol=1e-6)
    steps = 1e-5 * np.eye(posterior.dimension)
    slopes = [(exact(states + step) - exact(states - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(held.gradient(states).T, slopes, rtol=1e-3, atol=0.01)
    guide = held.guide(0.3 * rng.normal(size=(200, posterior.dimension)))
    assert isinstance(guide, QuadraticGuide)
    np.testing.assert_allclose(np.diff(guide(states)), np.diff(exact(states)), rtol=1e-6)
    np.testing.assert_allclose(guide.gradient(states).T, slopes, rtol=1e-3, atol=0.01)


def test_a_quadratic_that_is_far_from_the_emulator_does_not_steer(rng):
    t = np.linspace(0, 1, 30)
    surrogate = surrogate_of(emulator.fit({"t": t}, np.sin(20 * t), kernel="gaussian"))
    question = CalibrationQuestion(observations={"y": [0]}, parameters="t", noise=0.1)
    posterior = CalibrationPosterior.pose(surrogate, input_distribution(surrogate), question)
    states = rng.normal(size=(200, posterior.dimension))
    held = HeldDensity.about(posterior, states)
    assert held.guide(states) is held


def test_hamiltonian_moves_give_the_closed_form_of_twelve_parameters(rng, monkeypatch):
    monkeypatch.setattr(mcmc, "POOR_JUMP_ACCEPTANCE", 2)
    names = [f"p{k}" for k in range(12)]
    X, H = rng.uniform(-4, 4, (40, 12)), rng.normal(size=(10, 12))
    model = emulator.fit(X, X @ H.T, inputs=dict.fromkeys(names, NORMAL), type="linear")
    y = rng.normal(size=10)
    found = calibrated(model, {"output": model.outputs, "value": y}, names, noise=0.5)
    assert_is_normal(found, *conjugate(H, 0.25 * np.eye(10), y))


@pytest.mark.parametrize("count", [4, 16, 17])
def test_outputs_that_share_an_emulator_error_count_it_once(rng, count):
    def cause(t):
        return t + 0.05 * np.sin(17311 * t)

    t = np.r_[0, rng.random(28), 1]
    weights = np.linspace(1, 2, count)
    model = emulator.fit({"t": t}, np.outer(cause(t), weights), kernel="gaussian")
    alone = emulator.fit({"t": t}, cause(t), kernel="gaussian")
    held = 0
    for truth in np.linspace(0.21, 0.8, 6):
        table = {"output": model.outputs, "value": cause(truth) * weights}
        draws = calibrated(model, table, "t", noise=0.005).posterior["t"]
        held += np.quantile(draws, 0.05) < truth < np.quantile(draws, 0.95)
    assert held >= 5
    one = calibrated(alone, {"y": [cause(truth)]}, "t", noise=0.002).posterior["t"]
    assert draws.std() == pytest.approx(one.std(), rel=0.2)


def growing(X):
    s = np.arange(1, 41) / 40
    return 1000 * (1 + X[:, [0]]) * s**6 + 30 * X[:, [1]] * s**2 + X[:, [2]] * np.exp(-4 * s)


def test_a_small_element_of_a_growing_series_counts_and_its_discrepancy_is_in_proportion(rng):
    X, names = rng.random((60, 3)), [f"y_{year}" for year in range(2000, 2041)]
    Y = np.column_stack([np.zeros(60), growing(X)])
    model = emulator.fit(X, Y, inputs=["a", "b", "c"], outputs=names, kernel="gaussian")
    table = {"y_2003": growing(np.array([[0.5, 0.5, 0.3]]))[:, 2]}
    c = calibrated(model, table, list("abc"), noise=0.01).posterior["c"]
    np.testing.assert_allclose(np.quantile(c, [0.05, 0.95]), [0.2, 0.4], atol=0.02)
    sd = calibrated(model, table, list("abc"), noise=0.01, discrepancy=True).predict().sd[0]
    assert sd[0] < 1e-6
    assert (sd[1:] < 3 * Y.std(axis=0)[1:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_of_a_skewed_output_that_was_not_measured_is_within_two_percent(seed):
    t = np.linspace(-6, 6, 40)
    Y = {"u": t, "skewed": np.exp(2 * t)}
    model = emulator.fit({"t": t}, Y, inputs={"t": NORMAL})
    found = calibrated(model, {"u": [0.8]}, "t", noise=1, seed=seed)
    after = stats.lognorm(2 * 0.5**0.5, scale=np.exp(0.8))
    prediction = found.predict()
    assert prediction.mean[0, 1] == pytest.approx(after.mean(), rel=0.02)
    ends = [prediction.lower[0, 1], prediction.upper[0, 1]]
    np.testing.assert_allclose(ends, after.interval(0.95), rtol=0.1)
    assert found.predict(prior=True).upper[0, 0] == pytest.approx(1.96, abs=0.02)


def test_a_derived_quantity_can_be_measured_and_predicted(pair):
    derived = {"total": "u + v", "square": "total^2"}
    found = calibrated(pair, {"total": [1.5], "total_sd": [0.15]}, "t", derived=derived)
    assert found.posterior["t"].mean() == pytest.approx(0.5, abs=0.01)
    assert found.posterior["t"].std() == pytest.approx(0.05, rel=0.07)
    np.testing.assert_allclose(found.predict().mean[0], [0.5, 1, 1.5, 2.25 + 0.15**2], rtol=0.005)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_the_answer_is_the_same_in_any_unit(unit):
    t = np.linspace(0, 1, 9)
    model = emulator.fit({"t": t}, unit * t, inputs={"t": UNIT}, type="linear")
    found = calibrated(
        model, {"y": [0.4 * unit]}, "t", noise=0.03 * unit, discrepancy={"sd": "10%"}
    )
    assert found.posterior["t"].std() == pytest.approx(0.05, rel=0.06)
    assert found.not_ruled_out == pytest.approx(0.3, abs=0.01)
    assert found.predict(noise=True).sd / unit == pytest.approx(0.03 * 2**0.5, rel=0.1)


def test_a_discrepancy_that_cannot_reach_a_measured_derived_quantity_is_refused(pair):
    keys = {"derived": {"half": "v / 2", "d": "2 * half"}, "noise": 0.03}
    with pytest.raises(emulator.EmulatorError, match="d was measured, and is derived from v"):
        calibrated(pair, {"d": [1]}, "t", discrepancy={"sd": {"v": 0.04}}, **keys)
    found = calibrated(pair, {"d": [1]}, "t", discrepancy={"sd": {"v": 0.04, "d": 0.04}}, **keys)
    assert found.posterior["t"].std() == pytest.approx(0.025, rel=0.07)


@pytest.mark.parametrize("size", [0.1, "10%"])
def test_a_derived_quantity_that_was_not_measured_has_its_stated_discrepancy(pair, size):
    keys = {"derived": {"d": "2 * u"}, "noise": 0.001, "discrepancy": {"sd": {"d": size}}}
    found = calibrated(pair, {"u": [0.5]}, "t", **keys)
    real = found.predict()
    np.testing.assert_allclose([real.sd[0, 2], real.upper[0, 2]], [0.1, 1.196], atol=0.005)
    assert found.predict(discrepancy=False).sd[0, 2] == pytest.approx(0.002, rel=0.1)


def test_what_is_stated_of_a_control_but_not_used_is_named(line):
    keys = {"inputs": {"x": UNIT | {"tolerance": 0.01}}, "correlations": [("x", "a", 0.5)]}
    found = calibrated(line, {"x": [0.5, 0.6], "y": [1, 1.1]}, ["a", "b"], noise=1e-3, **keys)
    said = " ".join(found.warnings)
    assert "The tolerance of x was not used" in said
    assert "was not used between a control and a parameter" in said
    assert "not identified apart" not in said
    with pytest.warns(emulator.EmulatorWarning, match="'a' was not used"):
        found.predict({"x": [0.5], "a": [3]})
