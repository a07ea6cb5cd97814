"""What the rounds of sequential design achieved."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.sequential.analyse import RoundHistory
from emulator.analysis.sequential.options import SequentialOptions
from emulator.checks.errors import counted
from emulator.report import style
from emulator.report.findings import Answer, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number

MEASURES = {
    "rmse": "RMSE on the test runs",
    "loo_rmse": "leave-one-out RMSE",
    "best": "best value so far",
}


def parts(findings: Findings, answer: Answer[SequentialOptions, RoundHistory]) -> Iterator[Part]:
    progress = answer.result
    train = findings.runs[0]
    yield Heading("Sequential design")
    first = progress.values[0]
    last = progress.values[-1]
    measure = MEASURES[progress.measure]
    spent = (
        f"{counted(int(progress.rounds[-1]), 'round')} and"
        f" {counted(int(progress.runs[-1] - progress.runs[0]), 'more run')}"
    )
    if progress.best_row < 0:
        pooled = " (a geometric mean)" * (progress.output == "all outputs")
        yield Paragraph(
            f"In {spent}, the {measure} of {progress.output}{pooled} went from {number(first)} to"
            f" {number(last)}."
        )
    else:
        row = progress.best_row
        extreme = "lowest" if answer.options.goal == "minimize" else "highest"
        found = f"round {train.rounds[row]}" if train.rounds[row] else "the first design"
        yield Paragraph(
            f"The {extreme} {progress.output} found is {number(last, 6)}, by run "
            f"{train.run_id[row]}, in {found}. There were {spent} after the first design, whose "
            f"best was {number(first, 6)}. If the simulator is noisy, the best run is partly luck.",
            answer=True,
        )
        values = input_distribution(findings.any_model).typed(train.X[[row]])
        yield Table(
            ["Input", "At the best run"],
            [
                [findings.label(k), number(x, 7) if isinstance(x, float) else x]
                for k, (x,) in values.items()
            ],
        )
    yield from (Paragraph(warning, warning=True) for warning in progress.warnings)
    yield Picture(
        "sequential",
        partial(_history_figure, progress, measure),
        f"Progress by round, with {answer.model}.",
    )


def _history_figure(progress: RoundHistory, measure: str) -> Figure:
    """A measure against the number of runs, with each round's number."""
    figure, (ax,) = style.panels(1, height=2.8)
    ax.plot(progress.runs, progress.values, "o-", ms=4)
    for k in range(0, len(progress.rounds), len(progress.rounds) // 12 + 1):
        place = progress.runs[k], progress.values[k]
        ax.annotate(
            str(progress.rounds[k]),
            place,
            xytext=(3, 5),
            textcoords="offset points",
            color=style.GREY,
        )
    ax.set(
        xlabel="Runs (each point is labelled with its round)",
        ylabel=measure[0].upper() + measure[1:],
    )
    ax.margins(y=0.12)
    ax.locator_params("x", integer=True)
    if progress.best_row < 0:
        ax.set_ylim(0, None)
    return figure
