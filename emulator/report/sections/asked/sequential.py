"""The section "Sequential design": how the error, or the best value, changed over the rounds."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sequential.analyse import RoundHistory
from emulator.analysis.sequential.options import SequentialOptions
from emulator.checks.errors import counted
from emulator.numerics.arrays import Array
from emulator.report import style
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Reply, ReportTable
from emulator.report.wording import input_value, number, prior_share_in_words

# What the report calls each `RoundHistory.measure`.
MEASURE_NAMES = {
    "rmse": "RMSE on the test runs",
    "loo_rmse": "leave-one-out RMSE",
    "best": "best value so far",
}


def parts(findings: Findings, answer: Answer[SequentialOptions, RoundHistory]) -> Iterator[Part]:
    """The change in error or the best run found, any warnings, and a figure of the progress."""
    history = answer.result
    yield Heading("Sequential design")
    tracked = _tracked_objective(findings, history)
    if tracked:
        yield _change_in_optimum(history, tracked)
    if history.not_ruled_out is not None:
        yield from _waves(history.rounds, history.runs, history.not_ruled_out)
    if history.best_row < 0:
        yield _change_in_error(history)
    else:
        yield from _best_run(findings, history, is_minimum=answer.options.goal == "minimize")
    for warning in history.warnings:
        yield Paragraph(warning, warning=True)
    caption = f"Progress by round, with {answer.model}."
    yield Picture("sequential", partial(_history_figure, history, tracked), caption)


def _effort_in_words(history: RoundHistory) -> str:
    """What was spent after the first design, as in "3 rounds and 12 more runs"."""
    rounds = counted(int(history.rounds[-1]), "round")
    runs = counted(int(history.runs[-1] - history.runs[0]), "more run")
    return f"{rounds} and {runs}"


def _tracked_objective(findings: Findings, history: RoundHistory) -> str:
    """What `RoundHistory.optimum` measures, in words; or "" if the rounds serve no optimisation."""
    if history.optimum is None:
        return ""
    options = findings.answers["optimization"].options
    objectives = options.minimize + options.maximize
    if len(objectives) > 1:
        return "front's relative hypervolume"
    return f"best design's {findings.label(objectives[0])}"


def _change_in_optimum(history: RoundHistory, tracked: str) -> Paragraph:
    """The sentence that gives the predicted optimum before the rounds and after them."""
    assert history.optimum is not None
    ends = history.optimum[[0, -1]]
    before, after = ("none feasible" if np.isnan(x) else number(x, 4) for x in ends)
    return Paragraph(f"Over the rounds, the {tracked} went from {before} to {after}, as predicted.")


def _waves(rounds: Array, runs: Array, shares: Array) -> Iterator[Part]:
    """What history matching had not ruled out before the waves, and after each."""
    before, after = map(prior_share_in_words, shares[[0, -1]])
    yield Paragraph(
        f"History matching left {before} after the first design, and {after} in the end."
    )
    waves = zip(rounds.tolist(), runs.tolist(), map(prior_share_in_words, shares), strict=True)
    yield ReportTable(["Wave", "Runs", "Not ruled out"], list(waves), text_columns=0)


def _change_in_error(history: RoundHistory) -> Paragraph:
    """The sentence that gives the RMSE before the rounds and after them."""
    output = history.output
    if output == "all outputs":
        output += " (a geometric mean)"
    return Paragraph(
        f"In {_effort_in_words(history)}, the {MEASURE_NAMES[history.measure]} of {output} went"
        f" from {number(history.values[0])} to {number(history.values[-1])}."
    )


def _best_run(findings: Findings, history: RoundHistory, *, is_minimum: bool) -> Iterator[Part]:
    """The answer of a Bayesian optimisation: its best run's value, and a table of its inputs."""
    train = findings.train
    row = history.best_row
    extreme = "lowest" if is_minimum else "highest"
    stage = f"round {train.rounds[row]}" if train.rounds[row] else "the first design"
    yield Reply(
        subject="the best run",
        text=(
            f"The {extreme} {history.output} found is {number(history.values[-1], 6)}, by run"
            f" {train.run_id[row]}, in {stage}. There were {_effort_in_words(history)} after the"
            f" first design, whose best was {number(history.values[0], 6)}."
        ),
        check=(
            "It is the simulator's own value, though a better one may exist. If the simulator is"
            " noisy, the best run is partly luck."
        ),
    )
    inputs = input_distribution(findings.any_model).typed(train.X[[row]])
    rows = [[findings.label(name), input_value(value, 7)] for name, (value,) in inputs.items()]
    yield ReportTable(["Input", "At the best run"], rows)


def _history_figure(history: RoundHistory, tracked: str) -> Figure:
    """The `tracked` optimum, the best value or the error against the runs, with rounds numbered."""
    values = history.values if history.optimum is None else history.optimum
    figure, (ax,) = style.panels(1, height=2.8)
    ax.plot(history.runs, values, "o-", ms=4)
    step = len(history.rounds) // 12 + 1
    for k in range(0, len(history.rounds), step):
        ax.annotate(
            str(history.rounds[k]),
            (history.runs[k], values[k]),
            xytext=(3, 5),
            textcoords="offset points",
            color=style.GREY,
        )
    measure = tracked or MEASURE_NAMES[history.measure]
    ax.set_xlabel("Runs (each point is labelled with its round)")
    ax.set_ylabel(style.plain_label(measure[0].upper() + measure[1:], 50))
    ax.margins(y=0.12)
    ax.locator_params("x", integer=True)
    if history.best_row < 0 and not tracked:
        ax.set_ylim(0, None)
    return figure
