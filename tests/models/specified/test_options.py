"""Models that the user states: kernels, means, noise, priors and inference."""

import numpy as np
import pytest
from scipy import stats

import emulator
from emulator import gp
from emulator.gp.inference import mcmc
from tests.conftest import coverage, rmse


def test_periodic_kernel_finds_the_period_and_extrapolates(rng):
    t = rng.uniform(0, 60, 70)
    y = 0.1 * t + np.exp(np.sin(2 * np.pi * t / 7)) + 0.05 * rng.normal(size=70)
    model, later = emulator.fit({"t": t}, y, kernel="linear + periodic"), np.linspace(60, 90, 50)
    assert (
        rmse(model.predict(later).mean, 0.1 * later + np.exp(np.sin(2 * np.pi * later / 7))) < 0.1
    )
    cycles = model.hyperparameters["periodic.period[t]"] / 7
    assert cycles == pytest.approx(round(cycles), rel=0.005)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('touch x')",
        "gaussian.__class__",
        "[x for x in y]",
        "(" * 300,
        "-" * 900 + "x1",
        "x1 " * 5000,
    ],
)
@pytest.mark.parametrize("option", ["kernel", "mean"])
def test_expressions_are_never_run_as_python(text, option, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(emulator.EmulatorError):
        emulator.fit([1, 2, 3, 4], [1, 4, 2, 3], **{option: text})
    assert not list(tmp_path.iterdir())


def test_hyperparameters_are_fixed_bounded_and_given_priors_in_the_datas_units(rng):
    X = rng.random((30, 3)) * 1000
    y = 50 * np.sin(X.sum(axis=1) / 400)
    settings = {
        "lengthscale": {"max": 300},
        "lengthscale[x2]": 123,
        "lengthscale[x3]": {"prior": "lognormal", "median": 150, "sigma": 0.001},
        "noise": 2,
    }
    found = emulator.fit(X, y, kernel="gaussian", hyperparameters=settings).hyperparameters
    values = [found[f"lengthscale[x{k}]"] for k in (1, 2, 3)] + [found["noise"]]
    np.testing.assert_allclose(values, [300, 123, 150, 2], rtol=1e-3)


def test_power_exponential_learns_a_power_for_each_input(rng):
    X = rng.random((150, 2))
    y = (
        gp.GP(gp.PowerExponential(np.ones(2), np.array([1.0, 2.0]))).sample(X, seed=1)[0]
        + 3 * X[:, 1]
    )
    found = emulator.fit(X, y, kernel="power_exponential", mean="linear").hyperparameters
    assert 1 <= found["power[x1]"] < 1.3
    assert 1.7 < found["power[x2]"] <= 2


@pytest.mark.parametrize("options", [{"kernel": "none", "mean": "linear"}, {"type": "linear"}])
def test_regression_gives_the_classical_prediction_interval(rng, options):
    x = rng.random(12)
    y = 1 + 2 * x + rng.normal(size=12)
    line = stats.linregress(x, y)
    s = np.sqrt(((y - line.intercept - line.slope * x) ** 2).sum() / 10)
    half = stats.t.ppf(0.975, 10) * s * np.sqrt(1 + 1 / 12 + (2 - x.mean()) ** 2 / (12 * x.var()))
    p = emulator.fit(x, y, **options).predict([2.0])
    np.testing.assert_allclose(
        [p.lower[0], p.upper[0]], line.intercept + 2 * line.slope + np.array([-half, half])
    )


def test_python_basis_functions_are_saved_as_formulas(rng, tmp_path):
    X = rng.uniform(1, 5, (25, 2))
    basis = [lambda X: np.ones(len(X)), lambda X: np.log(X[:, 0]) * X[:, 1] ** 2]
    y = 2 + 3 * basis[1](X) + 0.01 * rng.normal(size=25)
    emulator.fit(X, y, kernel="gaussian", mean=basis).save(tmp_path / "m.npz")
    assert emulator.load(tmp_path / "m.npz").predict([[20, 10]]).mean == pytest.approx(
        2 + 300 * np.log(20), rel=1e-3
    )


def test_other_python_means_must_be_given_again_on_loading(rng, tmp_path):
    def mean(X):
        return np.interp(X[:, 0], [0, 0.5, 1], [0, 4, 1])

    x = rng.random(15)
    model = emulator.fit(x, mean(x[:, None]) + 0.1 * x, kernel="gaussian", mean=mean)
    model.save(tmp_path / "m.npz")
    with pytest.raises(emulator.EmulatorError, match="mean="):
        emulator.load(tmp_path / "m.npz")
    assert emulator.load(tmp_path / "m.npz", mean=mean).predict([0.5]).mean == pytest.approx(
        4.05, abs=1e-3
    )


def test_runs_with_a_large_known_sd_count_for_little(rng):
    x, sd = rng.random(60), np.tile([0.01, 10], 30)
    model = emulator.fit(
        {"x": x, "sd": sd}, np.sin(5 * x) + sd * rng.normal(size=60), noise={"column": "sd"}
    )
    assert model.inputs == ("x",)
    assert rmse(model.predict(x).mean, np.sin(5 * x)) < 0.03


@pytest.mark.parametrize("slope", [0, 1])
def test_auto_lets_the_noise_vary_only_where_it_does(rng, slope):
    def runs(x):
        return np.sin(6 * x) + (0.05 + 0.5 * slope * x) * rng.normal(size=len(x))

    x, new = np.repeat(rng.random(50), 6), rng.random(3000)
    model = emulator.fit(x, runs(x))
    assert ("noise varies" in str(model)) == bool(slope)
    np.testing.assert_allclose(
        model.predict([0.2, 0.8]).noise_sd, 0.05 + 0.5 * slope * np.array([0.2, 0.8]), rtol=0.3
    )
    assert coverage(model.predict(new), runs(new)) == pytest.approx(0.95, abs=0.03)


def test_a_hundred_thousand_replicates_cost_only_their_points(rng):
    x = np.repeat(np.linspace(0, 1, 10), 10_000)
    model = emulator.fit(x, x**2 + rng.normal(size=len(x)), kernel="gaussian", solver="exact")
    assert model.hyperparameters["noise"] == pytest.approx(1, abs=0.01)


def test_mcmc_and_variational_match_the_posterior_on_a_grid(rng):
    x = np.linspace(0, 10, 14)
    y = np.sin(x) + 0.2 * rng.normal(size=14)
    lengths, variances = np.meshgrid(
        np.linspace(-2.5, 2.5, 90), np.linspace(-4, 4, 90), indexing="ij"
    )
    squares = (x[:, None] - x) ** 2
    density = stats.norm.pdf(lengths, 0, 0.7) * stats.norm.pdf(variances, 0, 1)
    for at in np.ndindex(density.shape):
        K = np.exp(variances[at] - squares / 2 / np.exp(2 * lengths[at])) + 0.04 * np.eye(14)
        density[at] *= np.exp(-(y @ np.linalg.solve(K, y) + np.linalg.slogdet(K)[1]) / 2)
    priors = {
        "lengthscale": {"prior": "lognormal", "median": 1, "sigma": 0.7},
        "variance": {"prior": "lognormal", "median": 1, "sigma": 1},
    }
    options = {"kernel": "gaussian", "mean": "zero", "noise": 0.2, "hyperparameters": priors}
    sampled, approximate = (
        emulator.fit(x, y, inference=way, **options) for way in ("mcmc", "variational")
    )
    for name, grid in (("lengthscale[x1]", lengths), ("variance", variances)):
        mean = np.average(grid, weights=density)
        sd = np.average((grid - mean) ** 2, weights=density) ** 0.5
        assert np.log(sampled.draws[name]).mean() == pytest.approx(mean, abs=0.1 * sd)
        assert np.log(sampled.draws[name]).std() == pytest.approx(sd, rel=0.1)
        assert np.log(approximate.draws[name]).mean() == pytest.approx(mean, abs=0.25 * sd)
        assert sampled.diagnostics["r_hat"][name] < 1.05
        assert sampled.diagnostics["sample_size"][name] > 400


def test_a_poor_chain_gives_a_warning(monkeypatch):
    monkeypatch.setitem(mcmc.sample.__kwdefaults__, "most_steps", 12)
    x = np.linspace(0, 5, 9)
    with pytest.warns(emulator.EmulatorWarning, match="not converged"):
        model = emulator.fit(x, np.sin(x), kernel="matern32", inference="mcmc")
    assert "not converged" in str(model)


def test_linear_times_periodic_is_a_growing_wave():
    x, later = np.linspace(0, 30, 40), np.linspace(30, 40, 20)
    model = emulator.fit(x, x * np.sin(x), kernel=f"linear * periodic(period={2 * np.pi})")
    assert rmse(model.predict(later).mean, later * np.sin(later)) < 0.01


def test_brownian_motion_with_no_mean_is_pinned_at_zero():
    x = np.linspace(-1, 1, 8)
    p = emulator.fit(x, x + 1, kernel="brownian", mean="zero", noise="none").predict([0.0])
    np.testing.assert_allclose([p.mean, p.sd], 0, atol=1e-5)


def test_formulas_see_the_values_of_numeric_levels():
    n = np.tile([1, 2, 8], 3)
    model = emulator.fit(
        {"n": n}, 3 * n, inputs={"n": {"levels": [1, 2, 8]}}, kernel="none", mean=[1, "n"]
    )
    np.testing.assert_allclose(model.predict({"n": [1, 2, 8]}).mean, [3, 6, 24])
