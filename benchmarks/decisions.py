"""Sequential design and calibration, over many seeds and on real data."""

from __future__ import annotations

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import gmean, qmc

import emulator
from benchmarks.measuring import DATA, builtin_case, main, rmse, run_command
from emulator.design.methods import design
from emulator.numerics.arrays import Array
from emulator.simulate.builtin import BUILTINS


def _sequence(
    name: str, first: int, rounds: int, runs: int, goal: str, seed: int
) -> tuple[Array, Array]:
    """The runs of a maximin design followed by some rounds."""
    builtin = BUILTINS[name]
    inputs = {key: {"min": low, "max": high} for key, (low, high) in builtin.ranges.items()}
    unit = design("maximin", first, np.empty((0, len(inputs))), np.random.SeedSequence(seed))
    X = qmc.scale(unit, *np.transpose(list(builtin.ranges.values())))
    for number in range(rounds):
        model = emulator.fit(X, builtin.function(*X.T), inputs=inputs)
        chosen = emulator.propose(model, runs, goal=goal, seed=100 * seed + number)
        X = np.vstack([X, np.column_stack(list(chosen.values()))])
    return X, builtin.function(*X.T)


def minimize() -> None:
    """The gap to Branin's minimum after 20 runs and 4 rounds of 5, for ten seeds."""
    gaps = np.array(
        [_sequence("branin", 20, 4, 5, "minimize", seed)[1].min() - 0.397887 for seed in range(10)]
    )
    print(f"  within 0.01: {(gaps < 0.01).sum()} of 10; largest gap {gaps.max():.1g}")


def accuracy() -> None:
    """RMSE with half the runs placed in 4 rounds, against one maximin design, over ten seeds."""
    for name, total in (("exp2d", 40), ("borehole", 80), ("piston", 72)):
        test = builtin_case(name, 2)
        errors = []
        for seed in range(10):
            designs = (
                _sequence(name, total // 2, 4, total // 8, "accuracy", seed),
                _sequence(name, total, 0, 0, "", seed),
            )
            errors.append(
                [rmse(emulator.fit(X, y).predict(test.X_test).mean, test.truth) for X, y in designs]
            )
        sequential, once = gmean(errors)
        print(
            f"  {name}, {total} runs: {sequential:.3g} against {once:.3g}"
            f" ({sequential / once:.2f})",
            flush=True,
        )


def calibration_coverage() -> None:
    """How often the 90% interval holds the truth, over 100 data sets with unknown noise."""
    rng = np.random.default_rng(0)
    controls = np.repeat([0.2, 0.55, 0.9], 3)
    held = 0

    def simulate(x: Array, rate: Array | float) -> Array:
        return np.exp(-rate * x) * np.cos(3 * x)

    x, rate = qmc.scale(qmc.LatinHypercube(2, rng=rng).random(20), [0, 0.5], [1, 3]).T
    model = emulator.fit(
        {"x": x, "rate": rate},
        simulate(x, rate),
        inputs={"rate": {"min": 0.5, "max": 3}},
        kernel="matern52",
    )
    for seed, truth in enumerate(rng.uniform(0.5, 3, 100)):
        observed = {"x": controls, "y": simulate(controls, truth) + 0.03 * rng.standard_normal(9)}
        lower, upper = np.quantile(
            emulator.calibrate(model, observed, ["rate"], seed=seed).posterior["rate"], [0.05, 0.95]
        )
        held += lower <= truth <= upper
    print(f"  {held} of 100")


def _calibrate_from_a_study(
    name: str, parameters: list[str] | None, discrepancy: bool
) -> emulator.Model:
    about = json.loads((DATA / name / "about.json").read_text())
    train, test = (
        (DATA / name / f"{part}.csv").read_text().splitlines() for part in ("train", "test")
    )
    asked = {
        "observations": str(DATA / name / "field.csv"),
        "parameters": parameters or about["inputs"],
        "discrepancy": discrepancy,
    }
    study = {
        "data": {"train": "runs.csv"},
        "outputs": about["outputs"],
        "models": {"gp": {}},
        "calibration": asked,
    }
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "runs.csv").write_text("\n".join(train + test[1:]))
        (folder / "study.yaml").write_text(json.dumps(study))
        seconds = run_command(["emulator", "run", "results/calibration/posterior.csv"], folder)[0]
        r_hat, size = np.loadtxt(
            folder / "results/calibration/summary.csv",
            delimiter=",",
            skiprows=1,
            usecols=(4, 5),
            ndmin=2,
        ).T
        print(
            f"  largest R-hat {r_hat.max():.3f}, least effective sample {size.min():.0f},"
            f" {seconds:.0f} s",
            flush=True,
        )
        return emulator.load(folder / "results/models/gp.npz")


def spot_weld() -> None:
    """Calibration from a study file; then the error at each field setting when it is left out."""
    model = _calibrate_from_a_study("spotweld", ["tuning"], True)
    field = np.loadtxt(DATA / "spotweld" / "field.csv", delimiter=",", skiprows=1)
    settings, setting = np.unique(field[:, :3], axis=0, return_inverse=True)
    for discrepancy in (False, True):
        predicted = []
        for k in range(len(settings)):
            rest = dict(
                zip(
                    ("load", "current", "thickness", "diameter"), field[setting != k].T, strict=True
                )
            )
            predicted.append(
                emulator.calibrate(model, rest, ["tuning"], discrepancy=discrepancy)
                .predict(settings[[k]])
                .mean[0]
            )
        means = np.bincount(setting, field[:, 3]) / np.bincount(setting)
        print(
            f"  discrepancy {discrepancy}: RMSE of the settings' means"
            f" {rmse(np.array(predicted), means):.3f}",
            flush=True,
        )


def flyer_plate() -> None:
    """Calibration of 11 parameters to 12 outputs of Al-5083, from a study file over 1,000 runs."""
    _calibrate_from_a_study("al5083", None, False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(minimize, accuracy, calibration_coverage, spot_weld, flyer_plate)
