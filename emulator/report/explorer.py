"""A study's explorer: the chosen model's page of sliders, with what the report knows of it."""

from __future__ import annotations

from pathlib import Path

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.optimization.optimum import Optimum
from emulator.analysis.optimization.problem import DesignProblem
from emulator.export.explorer.knowledge import OutputVerdict, StartingPoint, StudyKnowledge
from emulator.export.explorer.page import page_of, refusal
from emulator.export.label import rounded_within
from emulator.models.derived.quantities import select_fitted
from emulator.models.expression_graph.graph import Inexpressible
from emulator.models.surrogate import Surrogate
from emulator.report.findings import Findings
from emulator.report.opening.verdict import verdict_on
from emulator.storage.files import atomic


def write_explorer(findings: Findings, path: Path) -> None:
    """Write the page that the report links to, or one that says why the model can have none."""
    model = findings.models[findings.chosen]
    starts = []
    limits = []
    if answer := findings.answers.get("optimization"):
        starts = [_design_found(model, answer.result)]
        limits = DesignProblem.pose(model, input_distribution(model), answer.options).run_limits
    study = StudyKnowledge(
        title=findings.title,
        report="report.html",
        verdicts=_verdicts(findings),
        starts=starts,
        limits=limits,
        axes={name: (axis, grid.tolist()) for name, (axis, grid) in findings.grids.items()},
    )
    try:
        content = page_of(select_fitted(model), study)
    except Inexpressible as reason:
        content = refusal(
            f"A page cannot hold this model: {reason}. `emulator predict` takes any model.", study
        )
    with atomic(path) as file:
        file.write(content)


def _verdicts(findings: Findings) -> dict[str, OutputVerdict]:
    """The first screen's verdict on each output. A derived quantity has its worst output's."""
    verdicts = {}
    for judgement in findings.judgements:
        row = verdict_on(findings, judgement)
        verdicts[row.name] = OutputVerdict(row.tone, row.trust, row.reason)
    for name in findings.any_model.derived.formulas:
        if used := findings.judgements_behind([name]):
            worst = used[0]
            verdicts[name] = OutputVerdict(
                worst.tone, worst.trust, f"It rests on {worst.spec.name}."
            )
    return verdicts


def _design_found(model: Surrogate, optimum: Optimum) -> StartingPoint:
    """The recommended design as the report prints it, with the other inputs at their medians."""
    x = [
        float(optimum.printed_design.get(entry.name, rounded_within(value, entry.bounds)))
        for entry, value in zip(model.encoding.inputs, optimum.X[optimum.compromise], strict=True)
    ]
    if not optimum.feasible:
        return StartingPoint("The nearest miss", x)
    if optimum.failed_checks[optimum.compromise]:
        return StartingPoint("The design that failed its check", x)
    return StartingPoint("A good compromise" if len(optimum.X) > 1 else "The best design", x)
