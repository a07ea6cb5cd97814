"""Studies that change or crash, and the estimate of how many more runs are needed."""

from __future__ import annotations

import contextlib
import io
import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

import emulator
from benchmarks import cases
from benchmarks.measuring import DATA, main, rmse
from emulator.analysis.validation.learning_curve import ROUNDING_ERROR, learning_curve
from emulator.design.methods import design
from emulator.models.data.from_python import read_runs
from emulator.models.fitting import fit_runs
from emulator.models.options import Options
from emulator.numerics.arrays import Array
from tests.steps.direct import simulate


def runs_of(*studies: dict[str, Any], model: str = "") -> Any:
    """The runs of the last of some versions of a study, each run in turn in one folder."""
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        (Path(name) / "model.py").write_text(model)
        return [simulate(Path(name), study) for study in studies][-1]


def widening() -> None:
    """Widening one range of a 40-run borehole by a tenth, against a fresh design, for ten seeds."""
    for name, ends in (("rw", (0.05, 0.16)), ("L", (1120, 1736))):
        new = []
        ratios = []
        for seed in range(10):
            before = {"seed": seed, "simulator": {"builtin": "borehole"}, "design": {"runs": 40}}
            after = before | {"inputs": {name: dict(zip(("min", "max"), ends, strict=True))}}
            (reused,) = runs_of(before, after)
            fresh, test = runs_of(after | {"design": {"runs": 40, "test_runs": 2000}})
            errors = [
                rmse(fit_runs(r, Options(), 0).mean(test.X)[:, 0], test.Y[:, 0])
                for r in (reused, fresh)
            ]
            new.append(len(reused) - 40)
            ratios.append(errors[0] / errors[1])
        print(
            f"  {name}: at most {max(new)} new runs; RMSE ratio {gmean(ratios):.2f}, at worst"
            f" {max(ratios):.2f}"
        )


def failures() -> None:
    """The log loss of `failure` on the Fayans solver's test runs."""
    train, test = (
        np.genfromtxt(DATA / f"fayans/{n}.csv", delimiter=",", skip_header=1)
        for n in ("train", "test")
    )
    p = emulator.fit(train[:, :13], train[:, 13], type="linear").predict(test[:, :13]).failure
    print(f"  {-np.log(np.where(test[:, 14], p, 1 - p)).mean():.3f}")


CRASHING = """\
import numpy as np
def f(a, b, c):
    return np.where(a + b * b > 1, np.nan, np.sin(5 * a) + b * c - 2 * a - 2 * b)
"""


def crashes() -> None:
    """The share of the runs after the first round that crash, where a third of the box does."""
    for goal in ("accuracy", "minimize"):
        shares = []
        for seed in range(5):
            study = {
                "seed": seed,
                "inputs": {name: {"min": 0, "max": 1} for name in "abc"},
                "outputs": ["y"],
                "simulator": {"python": "model.py:f", "vectorised": True},
                "design": {"runs": 24},
                "models": {"gp": {}},
                "sequential": {"rounds": 5, "runs": 5, "goal": goal},
            }
            (runs,) = runs_of(study, model=CRASHING)
            shares.append(1 - runs.worked[runs.rounds > 1].mean())
        print(f"  {goal}: {np.mean(shares):.2f}, at worst {max(shares):.2f}", flush=True)


def _halving(name: str, inputs: int | None, seed: int) -> tuple[float, float] | None:
    """The estimate and the truth, as multiples of the runs so far, if a report would give one."""
    import uqtestfuns

    function = getattr(uqtestfuns, name)(**({"input_dimension": inputs} if inputs else {}))
    marginals = function.prob_input.marginals
    rng = np.random.default_rng(seed)

    def runs(U: Array) -> Any:
        X = np.column_stack([m.icdf(u) for m, u in zip(marginals, U.T, strict=True)])
        return read_runs(X, np.ravel(function(X)), None, None, None, None)

    d = len(marginals)
    test = runs(rng.random((1000, len(marginals))))
    n = 8 * d + 16
    unit = np.empty((0, d))
    errors = list[float]()
    # The truth is that of the same design, grown as raising `design.runs` grows it.
    for factor in (factors := [1, 1.25, 1.6, 2, 3, 5]):
        train = runs(
            unit := design("maximin", round(factor * n), unit, np.random.SeedSequence(seed))
        )
        errors.append(rmse(fit_runs(train, Options(), 0).mean(test.X)[:, 0], test.Y[:, 0]))
        if factor == 1:
            if errors[0] < ROUNDING_ERROR * test.Y.std():
                return None
            curve = learning_curve(train, test, Options(), (n, errors[:]), rng)
        if errors[-1] < errors[0] / 2:
            break
    assert curve is not None
    drops = np.log(errors[0] / np.array(errors))
    logs = np.log(factors[: len(errors)])
    truth = np.exp(np.interp(np.log(2), drops[-2:], logs[-2:])) if drops[-1] > np.log(2) else np.inf
    return curve.runs_to_halve(0)[0] / n, float(truth)


def learning() -> None:
    """The estimated runs to halve the error, against the truth. Past five times counts as five."""
    for group, functions in cases.FUNCTIONS.items():
        factors = []
        for (name, inputs), seed in itertools.product(functions.items(), range(3)):
            # Welch's 20 inputs would need designs of 880 runs.
            if name != "Welch20D" and (found := _halving(name, inputs, seed)):
                estimate, truth = np.minimum(found, 5)
                factors.append(max(estimate / truth, truth / estimate))
                if factors[-1] > 1.5:
                    print(f"  a miss: {name}, {estimate:.2f} against {truth:.2f}", flush=True)
        hits = np.sum(np.array(factors) <= 1.5)
        print(f"  {group}: {hits} of {len(factors)} within 1.5, at worst {max(factors):.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(widening, failures, crashes, learning)
