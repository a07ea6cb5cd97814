"""Calibration: against exact posteriors, on published analyses, and beside surmise for speed."""

from __future__ import annotations

import contextlib
import io
import json
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import emulator
from benchmarks.measuring import DATA, main, rmse, run_command
from emulator.analysis.calibration.history_matching import HistoryMatcher
from emulator.analysis.calibration.options import CalibrationQuestion
from emulator.analysis.calibration.posterior import CalibrationPosterior
from emulator.analysis.common.inputs import input_distribution
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Array

# A sampler's effective draws are judged from this many independent runs.
REPEATS = 8


def _draws(result: emulator.Calibration) -> Array:
    """The posterior's draws (draws, parameters)."""
    return np.column_stack(list(result.posterior.values()))


def _box(ranges: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Uniform inputs, from each one's two ends."""
    return {name: {"min": low, "max": high} for name, (low, high) in ranges.items()}


def coverage() -> None:
    """How often the 90% interval holds the truth, over 100 data sets with unknown noise."""
    rng = np.random.default_rng(0)
    controls = np.repeat([0.2, 0.55, 0.9], 3)
    held = 0

    def simulate(x: Array, rate: Array | float) -> Array:
        return np.exp(-rate * x) * np.cos(3 * x)

    x, rate = qmc.scale(qmc.LatinHypercube(2, rng=rng).random(20), [0, 0.5], [1, 3]).T
    inputs = _box({"rate": (0.5, 3)})
    model = emulator.fit(
        {"x": x, "rate": rate}, simulate(x, rate), inputs=inputs, kernel="matern52"
    )
    for seed, truth in enumerate(rng.uniform(0.5, 3, 100)):
        observed = {"x": controls, "y": simulate(controls, truth) + 0.03 * rng.standard_normal(9)}
        draws = emulator.calibrate(model, observed, ["rate"], seed=seed).posterior["rate"]
        held += np.quantile(draws, 0.05) <= truth <= np.quantile(draws, 0.95)
    print(f"  {held} of 100")


def linear() -> None:
    """Five sets of 400 correlated measurements of a linear simulator, against the closed form."""
    rng = np.random.default_rng(0)
    s = np.linspace(0, 1, 400)
    H = np.column_stack([np.ones(400), s, np.sin(7 * s)])
    C = 0.04 * np.exp(-np.abs(s[:, None] - s) / 0.1) + 0.001 * np.eye(400)
    covariance = np.linalg.inv(np.eye(3) + H.T @ np.linalg.solve(C, H))
    X = rng.uniform(-4, 4, (30, 3))
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    model = emulator.fit(X, X @ H.T, inputs=dict.fromkeys("abc", normal))
    for _ in range(5):
        y = H @ rng.normal(size=3) + np.linalg.cholesky(C) @ rng.normal(size=400)
        table = {"output": model.outputs, "value": y}
        result = emulator.calibrate(model, table, list("abc"), covariance=C)
        mean = covariance @ H.T @ np.linalg.solve(C, y)
        white = np.linalg.solve(np.linalg.cholesky(covariance), (_draws(result) - mean).T)
        error = min(result.sample_size.values()) ** -0.5
        print(
            f"  whitened mean off by {np.abs(white.mean(axis=1)).max():.3f}, covariance by"
            f" {np.abs(np.cov(white) - np.eye(3)).max():.3f}; their standard errors are"
            f" {error:.3f} and up to {2**0.5 * error:.3f}",
            flush=True,
        )


def nonlinear() -> None:
    """30 measurements of a damped wave with sd 0.01, against the simulator's own posterior."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 30)
    ranges = {"size": (0.5, 2), "rate": (1, 3), "frequency": (3, 6)}
    low, high = np.transpose(list(ranges.values()))
    sd = 0.01

    def simulate(X: Array) -> Array:
        return X[:, [0]] * np.exp(-X[:, [1]] * t) * np.cos(X[:, [2]] * t)

    X = qmc.scale(qmc.LatinHypercube(3, rng=rng).random(60), low, high)
    model = emulator.fit(X, simulate(X), inputs=_box(ranges))
    for truth in rng.uniform(low, high, (8, 3)):
        y = simulate(truth[None])[0] + sd * rng.normal(size=len(t))
        # Quadrature on a box that is narrowed to the posterior, six sds each way.
        mean, width = truth, (high - low) / 12
        for _ in range(3):
            ends = np.clip([mean - 6 * width, mean + 6 * width], low, high)
            points = qmc.scale(qmc.Sobol(3, rng=rng).random(2**17), *ends)
            weights = np.exp(-(((simulate(points) - y) / sd) ** 2).sum(axis=1) / 2)
            mean = np.average(points, 0, weights)
            width = np.average((points - mean) ** 2, 0, weights) ** 0.5
        table = {"output": model.outputs, "value": y}
        draws = _draws(emulator.calibrate(model, table, list(ranges), noise=sd))
        print(
            f"  means off by {np.abs((draws.mean(axis=0) - mean) / width).max():.2f} sds, widths"
            f" by {np.abs(draws.std(axis=0) / width - 1).max():.0%}",
            flush=True,
        )


@contextlib.contextmanager
def _study(name: str, study: dict[str, Any]) -> Iterator[Path]:
    """Run a study to its report, print its time and convergence, and give its results' folder.

    The folder is kept if BENCHMARK_RESULTS names a place for it.
    """
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("BENCHMARK_RESULTS", temporary)) / name
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "study.yaml").write_text(json.dumps(study))
        before = os.times().children_user
        seconds = run_command(["emulator", "run"], folder)[0]
        cpu_seconds = os.times().children_user - before
        summary = pd.read_csv(folder / "results/calibration/summary.csv")
        misses = pd.read_csv(folder / "results/calibration/measurements.csv").miss
        print(
            f"  {seconds:.0f} s to the report, {cpu_seconds:.0f} s of CPU;"
            f" largest R-hat {summary.r_hat.max():.3f}, least"
            f" effective sample {summary.sample_size.min():.0f}, worst miss"
            f" {misses.abs().max():.1f} sds",
            flush=True,
        )
        yield folder / "results"


def _about(name: str) -> Any:
    """A data set's description."""
    return json.loads((DATA / name / "about.json").read_text())


def heavy_ion() -> None:
    """17 parameters and 110 observables of Pb-Pb collisions, from the authors' files."""
    stem = str(DATA / "heavy_ion/PbPb2760_")
    prior = pd.read_csv(f"{stem}prior", index_col=0)
    study = {
        "data": {"train": [f"{stem}design", f"{stem}simulation"]},
        "inputs": _box(prior.to_dict("list")),
        "outputs": list(pd.read_csv(f"{stem}simulation", nrows=0)),
        "calibration": {"observations": f"{stem}experiment", "parameters": list(prior)},
    }
    with _study("heavy_ion", study) as results:
        norm = pd.read_csv(results / "calibration/posterior.csv").norm
        print("  norm: {:.1f} ({:.1f} to {:.1f})".format(*norm.quantile([0.5, 0.05, 0.95])))


def jet_quenching() -> None:
    """Five parameters and 66 measurements with a full covariance."""
    folder = DATA / "jet_quenching"
    prior = _about("jet_quenching")["prior"]
    study = {
        "data": {"train": str(folder / "runs.csv")},
        "inputs": _box(prior),
        "outputs": ["R_AA"],
        "calibration": {
            "observations": str(folder / "observations.csv"),
            "covariance": str(folder / "covariance.csv"),
            "parameters": list(prior),
        },
    }
    with _study("jet_quenching", study) as results:
        print(pd.read_csv(results / "calibration/summary.csv").iloc[:, :4].round(2))


def colorectal_cancer() -> None:
    """22 parameters and 41 targets with bounds: how much of the authors' posterior is kept."""
    folder = DATA / "colorectal_cancer"
    observations = folder / "observations.csv"
    inputs = {
        row.parameter_name: {"distribution": "normal", "mean": row.mean, "sd": row.sd}
        | {"min": row.min, "max": row.max}
        for row in pd.read_csv(folder / "priors.csv").itertuples()
    }
    runs = pd.read_csv(folder / "runs.csv")
    model = emulator.fit(runs[list(inputs)], runs[pd.read_csv(observations).output], inputs=inputs)
    theirs = pd.read_csv(folder / "posterior.csv")
    # History matching with stated errors needs no posterior, so only one is sampled.
    surrogate = surrogate_of(model)
    for nth in (None, 1):
        question = CalibrationQuestion.model_validate(
            {"observations": observations, "parameters": list(inputs)}
            | {"implausibility": {"nth": nth}}
        )
        posterior = CalibrationPosterior.pose(surrogate, input_distribution(surrogate), question)
        matcher = HistoryMatcher(posterior, np.zeros(len(model.outputs)))
        prior = posterior.parameters(posterior.prior_states(2048, np.random.default_rng(0)))
        of_prior, of_theirs = (
            np.mean(matcher.implausibility(points) <= matcher.cutoff)
            for points in (prior, theirs[list(inputs)].to_numpy())
        )
        print(
            f"  nth {matcher.skips + 1}: not ruled out are {of_prior:.1%} of the prior, and"
            f" {of_theirs:.1%} of their posterior",
            flush=True,
        )
    result = emulator.calibrate(model, observations, list(inputs))
    print(f"  largest R-hat {max(result.r_hat.values()):.3f}. {result.misfit}", flush=True)


def _from_train_and_test(name: str, **keys: Any) -> emulator.Model:
    """The model of a study that calibrates with all of a data set's runs."""
    about = _about(name)
    runs = pd.concat(pd.read_csv(DATA / name / f"{part}.csv") for part in ("train", "test"))
    asked = {"observations": str(DATA / name / "field.csv"), "parameters": about["inputs"]} | keys
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        runs.to_csv(file.name, index=False)
        study = {"data": {"train": file.name}, "outputs": about["outputs"], "calibration": asked}
        with _study(name, study) as results:
            return emulator.load(results / "models/gp.npz")


def spot_weld() -> None:
    """Calibration from a study file; then the error at each field setting when it is left out."""
    model = _from_train_and_test("spotweld", parameters=["tuning"], discrepancy=True)
    field = pd.read_csv(DATA / "spotweld/field.csv")
    settings, setting = np.unique(field.iloc[:, :3], axis=0, return_inverse=True)
    means = field.diameter.groupby(setting).mean().to_numpy()
    for discrepancy in (False, True):
        predicted = []
        for k in range(len(settings)):
            rest = field[setting != k]
            result = emulator.calibrate(model, rest, ["tuning"], discrepancy=discrepancy)
            predicted.append(result.predict(settings[[k]]).mean[0])
        error = rmse(np.array(predicted), means)
        print(f"  discrepancy {discrepancy}: RMSE of the settings' means {error:.3f}", flush=True)


def flyer_plate() -> None:
    """Calibration of 11 parameters to 12 outputs of Al-5083, from a study file over 1,000 runs."""
    _from_train_and_test("al5083")


def _draws_a_second(label: str, sample: Callable[[int], Array]) -> None:
    """Print a sampler's effective draws a second, from how its means vary between seeds.

    That is the posterior's variance over the variance of its means, so it needs no chains.
    """
    start = time.process_time()
    runs = [sample(seed) for seed in range(REPEATS)]
    seconds = (time.process_time() - start) / REPEATS
    of_means = np.var([draws.mean(axis=0) for draws in runs], axis=0, ddof=1)
    size = 1 / np.mean(of_means / np.vstack(runs).var(axis=0))
    print(
        f"  {label}: {size:.0f} draws in {seconds:.1f} s, {size / seconds:.3g} a second", flush=True
    )


def _beside_surmise(X: Array, Y: Array, ranges: dict[str, Any], y: Array, sd: Array) -> None:
    """Time both calibrations, each on its own emulator, whose fit is not counted."""
    import surmise

    low, high = np.transpose(list(ranges.values()))
    model = emulator.fit(X, Y, inputs=_box(ranges))
    table = {"output": model.outputs, "value": y, "sd": sd}

    def ours(seed: int) -> Array:
        return _draws(emulator.calibrate(model, table, list(ranges), seed=seed))

    pilot = (ours(REPEATS) - low) / (high - low)
    _draws_a_second("ours", ours)
    rng = np.random.default_rng(0)
    surmise.set_RNG(rng)
    x = np.arange(len(y))[:, None]
    theirs = surmise.emulator(x, (X - low) / (high - low), Y.T, method="PCGPwM")

    class Prior:
        @staticmethod
        def lpdf(theta: Array) -> Array:
            return np.where((np.abs(theta - 0.5) < 0.5).all(axis=1, keepdims=True), 0, -np.inf)

        @staticmethod
        def rnd(count: int) -> Array:
            return rng.random((count, len(ranges)))

    # The random walk starts in our posterior, with steps scaled to its conditional sds.
    steps = 2.4 / np.sqrt(len(ranges) * np.linalg.inv(np.cov(pilot.T)).diagonal())
    walk = {"nSamples": 10_000, "nBurnSamples": 1000, "stepType": "normal", "stepParam": steps}
    for keys in (
        {"sampler": "metropolis_hastings", "theta0": pilot[:1], **walk},
        {"sampler": "LMC", "theta0": None, "nSamples": 4000, "expertMode": True},
    ):

        def sample(_: int, keys: dict[str, Any] = keys) -> Array:
            with contextlib.redirect_stdout(io.StringIO()):
                found = surmise.calibrator(
                    x, y, sd**2, Prior, keys | {"verbose": False}, theirs, "directbayeswoodbury"
                )
            return np.asarray(found.info["thetarnd"])

        _draws_a_second(f"surmise, {keys['sampler']}", sample)


def speed_jet_quenching() -> None:
    """Effective draws a second beside surmise, with five parameters and independent errors."""
    prior = _about("jet_quenching")["prior"]
    runs = pd.read_csv(DATA / "jet_quenching/runs.csv")
    seen = pd.read_csv(DATA / "jet_quenching/observations.csv")
    X, Y = runs[list(prior)].to_numpy(), runs[seen.output].to_numpy()
    _beside_surmise(X, Y, prior, seen.value.to_numpy(), seen.sd.to_numpy())


def speed_heavy_ion() -> None:
    """Effective draws a second beside surmise, with 17 parameters."""
    stem = str(DATA / "heavy_ion/PbPb2760_")
    X, Y = (pd.read_csv(stem + part).to_numpy() for part in ("design", "simulation"))
    prior, seen = (pd.read_csv(stem + part, index_col=0) for part in ("prior", "experiment"))
    mean, variance = seen.to_numpy()
    _beside_surmise(X, Y, prior.to_dict("list"), mean, np.sqrt(variance))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(
        coverage,
        linear,
        nonlinear,
        heavy_ion,
        jet_quenching,
        colorectal_cancer,
        spot_weld,
        flyer_plate,
        speed_jet_quenching,
        speed_heavy_ion,
    )
