"""What the rounds of sequential design achieved."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from emulator.analysis.common.adequacy import space_of
from emulator.checks.errors import counted
from emulator.design.marginals import typed
from emulator.report.figures import analyses as figures
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number

MEASURES = {
    "rmse": "RMSE on the test runs",
    "loo_rmse": "leave-one-out RMSE",
    "best": "best value so far",
}


def parts(findings: Findings) -> Iterator[Part]:
    progress = findings.sequential
    train = findings.runs[0]
    if progress is None:
        return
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
        extreme = "lowest" if progress.goal == "minimize" else "highest"
        found = f"round {train.rounds[row]}" if train.rounds[row] else "the first design"
        yield Paragraph(
            f"The {extreme} {progress.output} found is {number(last, 6)}, by run "
            f"{train.run_id[row]}, in {found}. There were {spent} after the first design, whose "
            f"best was {number(first, 6)}. If the simulator is noisy, the best run is partly luck.",
            answer=True,
        )
        values = typed(space_of(findings.any_model), train.X[[row]])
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
        partial(figures.rounds, progress, measure),
        f"Progress by round, with {progress.model}.",
    )
