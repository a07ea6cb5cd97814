"""The step that calibrates the emulator to measurements."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path

import numpy as np

from emulator.analysis.calibration.summary import Inferred
from emulator.analysis.common import adequacy
from emulator.numerics.arrays import Coded
from emulator.numerics.seeds import stream_seed
from emulator.report.findings import Calibrated, Measured
from emulator.steps import intermediate
from emulator.steps.analyse.subject import chosen_model, say
from emulator.steps.snapshot import Frozen
from emulator.tables.writing import write_table


def calibrate_model(frozen: Frozen) -> None:
    """Write calibration/posterior.csv and summary.csv."""
    from emulator.analysis.calibration.calibrate import solve
    from emulator.analysis.calibration.observations import pose

    name, model = chosen_model(frozen, "calibration")
    asked = frozen.study.calibration
    assert asked is not None
    path = Path(frozen.folder) / asked.observations
    parameters = list(dict.fromkeys(asked.parameters))
    problem, controls, Y = pose(
        model, adequacy.space_of(model), path, parameters, asked.noise, asked.discrepancy
    )
    result = solve(problem, stream_seed(frozen.study.seed, "calibration"))
    folder = Path(frozen.results) / "calibration"
    write_table(
        folder / "posterior.csv",
        parameters,
        zip(*(x.tolist() for x in result.posterior.values()), strict=True),
    )
    summary = []
    for parameter, x in result.posterior.items():
        middle = [None] * 3 if x.dtype.kind == "U" else np.quantile(x, [0.5, 0.05, 0.95])
        summary.append((parameter, *middle, result.r_hat[parameter], result.sample_size[parameter]))
    write_table(
        folder / "summary.csv",
        ["parameter", "median", "q05", "q95", "r_hat", "sample_size"],
        summary,
    )
    settings, setting = np.unique(controls, axis=0, return_inverse=True)
    fits = []
    for with_discrepancy in (False, True)[: 1 + asked.discrepancy]:
        p = result.predict(Coded(settings), discrepancy=with_discrepancy, noise=True)
        fits.append(Measured(*(x.reshape(len(settings), -1) for x in (p.mean, p.lower, p.upper))))
    inferred = {field.name: getattr(result, field.name) for field in fields(Inferred)}
    found = Calibrated(**inferred, model=name, observed=Y, setting=setting, fits=tuple(fits))
    intermediate.put(frozen.work / "calibration.npz", found)
    say(result.warnings)
