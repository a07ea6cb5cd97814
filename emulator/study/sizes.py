"""Limits that a fit or an analysis would meet only after the runs, checked before the first."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.models.data.runs import Runs
from emulator.models.memory import available_bytes
from emulator.models.options import Options
from emulator.simulate.lookup import count_failed
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.run_store import SimulatorStore
from emulator.study.tables import own_points
from emulator.study.types import Study


def check_output_count(study: Study, table: Runs | None) -> None:
    """Refuse too many outputs, counting the elements of each series whose length is known.

    `table` holds the training runs under `data`, if there are any.
    """
    count = len(table.outputs) if table is not None else 0
    if study.simulator:
        lengths = {name: len(rule.at) for name, rule in study.simulator.read.items() if rule.at}
        count = max(count, sum(lengths.get(name, 1) for name in study.output_names))
    if count > limits.OUTPUTS:
        raise EmulatorError(
            f"with each element of a series there are {count:,}, and the limit is"
            f" {limits.OUTPUTS:,}. Thin them."
        )


def check_model_size(
    study: Study,
    options: Options,
    folder: Path,
    table: Runs | None,
    stored: tuple[SimulatorSettings, SimulatorStore] | None,
) -> None:
    """Refuse a model whose inference or solver cannot take the points that the study will have.

    Parameters
    ----------
    folder
        The study's folder.
    table
        The training runs under `data`, if there are any.
    stored
        The simulator and its store, if there is one. Runs that have failed are not counted.
    """
    if options.solver != "exact" and options.inference not in ("mcmc", "variational"):
        return
    from emulator.models.gaussian.solvers import is_exact

    points = _distinct_points(table.nested()) if table is not None else 0
    if stored:
        # Only the default model fits the lower fidelities.
        levels = range(study.last_level + 1) if options.is_automatic else [study.last_level]
        points += max(_planned_points(study, folder, level) for level in levels)
        points = min(points - count_failed(*stored), _possible_points(study))
    is_exact(options, points, memory=_memory_for_fits(study))


def _distinct_points(runs: Runs) -> int:
    """The number of distinct points at which the most complete output has a value."""
    has_value = np.isfinite(runs.Y)
    fullest = has_value.sum(axis=0).argmax()
    return len(np.unique(runs.X[has_value[:, fullest]], axis=0))


def _planned_points(study: Study, folder: Path, level: int) -> int:
    """The training points that are sure to be run at a fidelity level, in the design or rounds."""
    points = study.runs_by_level[level] + len(np.unique(own_points(study, folder, level), axis=0))
    sequential = study.sequential
    # Otherwise the rounds may stop early, or go to other levels.
    if sequential and not sequential.until and not study.fidelity:
        points += sequential.rounds * sequential.runs
    return points


def _possible_points(study: Study) -> int:
    """How many distinct points the inputs allow: `limits.RUNS`, unless all of them are discrete."""
    counts = []
    for variable in study.varying_inputs.values():
        if variable.levels:
            counts.append(len(variable.levels))
        elif variable.is_discrete and variable.choices is not None:
            counts.append(len(variable.choices))
        elif variable.is_discrete and variable.min is not None and variable.max is not None:
            counts.append(int(variable.max - variable.min) + 1)
        else:
            return limits.RUNS
    return math.prod(counts)


def _memory_for_fits(study: Study) -> float:
    """The most bytes that a fit may have, here or on a cluster; infinite if that is not known."""
    resources = study.fitting.resources
    if not resources:
        return available_bytes()
    megabytes = resources.get("mem_mb")
    if not isinstance(megabytes, int | float):
        return math.inf
    return max(megabytes * 2**20, available_bytes())
