"""The steps that find the best design, check it against its run, and measure risks."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from emulator.analysis.common.adequacy import space_of
from emulator.analysis.common.limit_state import Margins, names_of
from emulator.analysis.optimization.differential_evolution import spread_along
from emulator.analysis.optimization.optimize import Designing, columns_of, solve
from emulator.analysis.risk import failure_probability
from emulator.formulas.conditions import Condition
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.report.findings import Designed, Risks
from emulator.steps import intermediate
from emulator.steps.analyse.subject import chosen_model, say
from emulator.steps.fit import model_path
from emulator.steps.simulate.collect_runs import from_store
from emulator.steps.simulate.points import planned
from emulator.steps.snapshot import Frozen
from emulator.tables.writing import write_table


def _row_of(X: Array, x: Array) -> int | None:
    return next(iter(np.flatnonzero(np.equal(X, x).all(axis=1)).tolist()), None)


def find_optimum(frozen: Frozen) -> None:
    """Find the best designs, and those of them to run: the compromise, and a front's two ends."""
    name, model = chosen_model(frozen, "optimization")
    asked = frozen.study.optimization
    assert asked is not None
    found = solve(
        Designing(model, space_of(model), asked), np.random.default_rng(frozen.study.seed)
    )
    rows = dict.fromkeys([found.chosen, *spread_along(found.costs, 2)])
    new = [k for k in rows if _row_of(model.X, found.X[k]) is None]
    intermediate.put(frozen.work / "to-confirm.npz", found.X[new])
    intermediate.put(frozen.work / "optimum.npz", (name, found))


def confirm_optimum(frozen: Frozen) -> None:
    """Write optimization.csv, with the simulator's own values beside the predictions."""
    name, found = intermediate.get(frozen.work / "optimum.npz")
    asked = frozen.study.optimization
    assert asked is not None
    model = Surrogate.load(model_path(frozen, name))
    X = model.X
    Y = model.Y
    warnings = list(found.warnings)
    if frozen.settings and len(points := planned(frozen, "optimum")):
        runs = from_store(frozen, [points], 0)
        same = runs.Y if runs.outputs == model.outputs else np.full((len(runs), Y.shape[1]), np.nan)
        X = np.vstack([X, runs.X])
        Y = np.vstack([Y, same])
        warnings += [f"The run of a chosen design failed: {f.reason}" for f in runs.failures[:1]]
    rows = [_row_of(X, x) for x in found.X]
    actual = np.array([np.full(Y.shape[1], np.nan) if k is None else Y[k] for k in rows])
    warnings += _broken_by_runs(model, asked.subject_to, found.X, actual) if found.feasible else []
    columns = columns_of(model, space_of(model), found)
    if frozen.settings or np.isfinite(actual).any():
        columns |= dict(zip(model.outputs, actual.T.tolist(), strict=True))
    write_table(
        Path(frozen.results) / "optimization.csv",
        list(columns),
        zip(*columns.values(), strict=True),
    )
    result = Designed(name, asked.model_dump(), replace(found, warnings=tuple(warnings)), actual)
    intermediate.put(frozen.work / "optimization.npz", result)
    say(warnings)


def _broken_by_runs(model: Surrogate, limits: list[str], X: Array, Y: Array) -> list[str]:
    warnings = []
    for text in limits:
        limit = Margins(model, space_of(model), [Condition(text)])
        values = Y[:, [model.outputs.index(name) for name in limit.outputs]]
        if ((limit.given(X, values)[0] < 0) & np.isfinite(values).all(axis=1)).any():
            warnings.append(
                f"When run, a chosen design broke '{text}'. Add runs with `goal: optimization`."
            )
    return warnings


def measure_risks(frozen: Frozen) -> None:
    """Write risk.csv."""
    name, model = chosen_model(frozen, "risk")
    study = frozen.study
    assert study.risk is not None
    space = space_of(model)
    study.risk.check(space, names_of(model), model.constraints.levels(space))
    held = study.risk.held(space)
    if study.risk.at == "optimum" and study.optimization:
        found = intermediate.get(frozen.work / "optimum.npz")[1]
        held = Designing(model, space, study.optimization).held(found.X[found.chosen])
    risks = {
        key: failure_probability.assess(
            failure_probability.Event.of(model, space, text, held),
            np.random.default_rng(study.seed),
        )
        for key, text in study.risk.events.items()
    }
    rows = [(key, r.probability, r.lower, r.upper) for key, r in risks.items()]
    write_table(Path(frozen.results) / "risk.csv", ["event", "probability", "lower", "upper"], rows)
    intermediate.put(frozen.work / "risk.npz", Risks(name, study.risk.events, held, risks))
    say([f"{key}: {warning}" for key, r in risks.items() for warning in r.warnings])
