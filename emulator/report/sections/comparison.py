"""The method: how the models were checked, how they compare, and why one was chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from emulator.analysis.validation.scores import rmse_ratio
from emulator.checks.errors import counted, listed
from emulator.outputs.spec import OutputSpec
from emulator.report.choice import NEGLIGIBLE, overall_error
from emulator.report.figures import scores as figures
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number, percent

LISTED = 40


def parts(findings: Findings) -> Iterator[Part]:
    yield Heading("Method")
    yield Paragraph(_checking(findings))
    groups = [j.group for j in findings.judgements[:LISTED]]
    yield Heading("Comparison", level=3)
    if choice := _choice(findings):
        yield Paragraph(choice)
    yield Paragraph(
        "RMSE and CRPS are in the output's units, and lower is better; CRPS also rewards honest"
        " uncertainty. Coverage is the share of held-out runs inside the 95% interval. The model"
        " to use is in bold."
        + f" These are the worst {LISTED} outputs."
        * (len(findings.groups) > LISTED)
    )
    rows = list[list[str]]()
    strong = list[int]()
    for group in groups:
        for name, s in findings.scores[group.name].items():
            strong += [len(rows)] * (name == findings.chosen)
            r2 = "–" if s.r2 != s.r2 else f"{s.r2:.4f}"
            seconds = f"{findings.held[name].fit_seconds:.2f}"
            rows.append(
                [
                    group.label,
                    name,
                    number(s.rmse),
                    number(s.rmse_truth),
                    r2,
                    number(s.crps),
                    percent(s.coverage),
                    seconds,
                ]
            )
    header = ["Output", "Model", "RMSE", "RMSE to truth", "R²", "CRPS", "Coverage", "Fit (s)"]
    if all(row[3] == "–" for row in rows):
        for row in (header, *rows):
            del row[3]
    yield Table(header, rows, words=2, strong=strong)
    if against := [row for group in groups if (row := _against_baselines(findings, group))]:
        header = ["Output", "GP against the best baseline", "Ratio of RMSEs (95% interval)"]
        yield Table(header, against, words=2)
    if pictured := {group.name: findings.scores[group.name] for group in findings.pictured}:
        caption = (
            "Each model's error, as a fraction of the output's spread, and how often its 95%"
            " interval holds."
        )
        yield Picture("comparison", partial(figures.comparison, pictured), caption)


def _checking(findings: Findings) -> str:
    held = findings.held[findings.chosen]
    runs = int(findings.runs[0].worked.sum())
    source = f"{counted(len(held.observed), 'held-out run')} that no fit has seen"
    if held.folds:
        source = (
            f"{held.folds}-fold cross-validation, as there are no test runs: each fold is refitted,"
            " and replicates stay together"
        )
        source += " (with so many runs, one fold is scored)" * (len(held.observed) < runs)
    text = (
        f"Fitted to {counted(runs, 'run')} over {counted(len(findings.any_model.inputs), 'input')}."
        f" Scores come from {source}."
    )
    if findings.gps:
        text += (
            f" A Gaussian process, or GP ({listed(findings.gps)}), draws a smooth surface through"
            " the runs and says how unsure it is between them."
        )
    if findings.baselines:
        text += f" A baseline ({listed(findings.baselines)}) is a simpler formula, for comparison."
    # The history of the rounds is no answer that rests on a model.
    used = {answer.model for key, answer in findings.answers.items() if key != "sequential"}
    if others := sorted(used - {findings.chosen}):
        text += f" Answers above come from {listed(others)}, as the analyses choose their own GP."
    return text


def _choice(findings: Findings) -> str:
    found = {
        name: overall_error(h, findings.any_model.outputs) for name, h in findings.held.items()
    }
    scored = found[findings.chosen][0]
    if len(found) < 2 or not scored:
        return ""
    errors = listed(
        f"{percent(error)}{' or less' * math.isclose(error, NEGLIGIBLE)} for {name}"
        for name, (_, error) in found.items()
    )
    over = f"Over the {scored} outputs together (geometric mean), the" if scored > 1 else "The"
    return (
        f"{over} RMSE as a share of the output's sd is {errors}. Any share under {NEGLIGIBLE:.0%}"
        " counts as that, and any over 100% as 100%. A baseline is chosen only if it is clearly"
        f" better. The model to use is {findings.chosen}."
    )


def _times(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.1 <= ratio < 10 else number(ratio, 2)


def _against_baselines(findings: Findings, group: OutputSpec) -> list[str]:
    gp = findings.best(
        group, [findings.chosen] if findings.chosen in findings.gps else findings.gps
    )
    baseline = findings.best(group, findings.baselines)
    scores = findings.scores[group.name]
    if gp is None or baseline is None or not findings.varies(group):
        return []
    if scores[baseline].r2 > 1 - 1e-14 or not scores[baseline].rmse:
        return [group.name, f"{baseline} is exact to rounding error", "–"]
    ratio, lower, upper = rmse_ratio(findings.held[gp], findings.held[baseline], group.columns)
    if upper < 1:
        outcome = f"{gp} is clearly better than {baseline}"
    elif scores[gp].r2 > 1 - NEGLIGIBLE**2:
        outcome = f"{gp} and {baseline} are both all but exact"
    elif lower > 1:
        outcome = f"{gp} is clearly worse than {baseline}"
    else:
        outcome = f"{gp} and {baseline} are too close to call"
    return [group.name, outcome, f"{_times(ratio)} ({_times(lower)} to {_times(upper)})"]
