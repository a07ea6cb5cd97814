"""How a user gets more runs: what to change in the study file or the table, and what to type."""

from __future__ import annotations

import math
import shlex

import numpy as np

from emulator.report.findings import Findings
from emulator.report.parts import Item

# The suggested `emulator propose` command asks for at most this many points.
MOST_SUGGESTED_PROPOSALS = 100
# The rounds that are suggested, and the runs in each.
SUGGESTED_ROUNDS = 3
RUNS_PER_ROUND = 4


def training_points(findings: Findings) -> int:
    """The number of distinct training points that gave a value."""
    train = findings.train
    return len(np.unique(train.X[train.worked], axis=0))


def spread_runs(findings: Findings, points: int) -> Item:
    """How to add about this many points over the whole region, as the end of a sentence."""
    if not findings.method:
        text = f"put about {points:,} more in your table, and run again."
        command = _propose_command(findings, points)
        if command and points > MOST_SUGGESTED_PROPOSALS:
            text += f" The command picks the first {MOST_SUGGESTED_PROPOSALS}."
        return Item(text, command)
    if findings.any_model.lower_fidelities:
        change = "double design.runs at each level"
        cost = findings.cost
    else:
        total = math.ceil((findings.design_runs + points) / 10) * 10
        change = f"raise design.runs from {findings.design_runs} to {total}"
        cost = findings.cost_of(total - findings.design_runs)
    text = f"in the study file, {change}, and run again. The runs so far are kept."
    if cost:
        text += f" The new ones will take about {cost}."
    return Item(text, "emulator run")


def runs_for(findings: Findings, goal: str) -> Item:
    """How to add runs where they serve one `goal` of sequential design, as a whole sentence."""
    if not findings.method:
        return Item(
            f"`emulator propose --goal {goal}` says where runs would help: make those, add them to"
            " your table, and run again."
        )
    rounds = findings.answers.get("sequential")
    if rounds and rounds.options.goal == goal:
        done = rounds.options.rounds
        change = f"raise sequential.rounds from {done} to {done + SUGGESTED_ROUNDS}"
        if rounds.options.until:
            change += ", loosen sequential.until"
    else:
        keys = f"goal: {goal}, rounds: {SUGGESTED_ROUNDS}, runs: {RUNS_PER_ROUND}"
        change = f"set `sequential: {{{keys}}}`"
    text = f"To add runs where this answer needs them, {change} in the study file, and run again."
    return Item(text, "emulator run")


def _propose_command(findings: Findings, runs: int) -> str:
    """The shell command that proposes new points from the chosen or first GP, or "" with no GP."""
    if not findings.gps:
        return ""
    gp = findings.chosen if findings.chosen in findings.gps else findings.gps[0]
    path = shlex.quote(findings.model_file(gp))
    return f"emulator propose {path} --runs {min(runs, MOST_SUGGESTED_PROPOSALS)}"
