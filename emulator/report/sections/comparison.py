"""The section "Method": how the models were validated, how they compare, and which was chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from emulator.analysis.validation.scores import rmse_ratio
from emulator.checks.errors import counted, listed
from emulator.outputs.spec import OutputSpec
from emulator.report.choice import RELATIVE_RMSE_FLOOR, overall_error
from emulator.report.figures.scores import comparison
from emulator.report.findings import Findings
from emulator.report.judgement import EXACT_R2
from emulator.report.parts import Heading, Paragraph, Part, Picture, ReportTable
from emulator.report.wording import NO_VALUE, number, percent

# The tables compare the models on at most this many of the worst outputs.
COMPARED_OUTPUTS = 40


def parts(findings: Findings) -> Iterator[Part]:
    """How the scores were got, the reason for the choice of model, and every model's scores."""
    yield Heading("Method")
    yield Paragraph(_method_in_words(findings))
    yield Heading("Comparison", level=3)
    if choice := _choice_in_words(findings):
        yield Paragraph(choice)

    specs = [judgement.spec for judgement in findings.judgements[:COMPARED_OUTPUTS]]
    explanation = (
        "RMSE and CRPS are in the output's units, and lower is better; CRPS also rewards honest"
        " uncertainty. Coverage is the share of held-out runs inside the 95% interval. The model"
        " to use is in bold."
    )
    if len(findings.output_specs) > COMPARED_OUTPUTS:
        explanation += f" These are the worst {COMPARED_OUTPUTS} outputs."
    yield Paragraph(explanation)
    yield _score_table(findings, specs)

    rows = [row for spec in specs if (row := _gp_against_baseline(findings, spec))]
    if rows:
        header = ["Output", "GP against the best baseline", "Ratio of RMSEs (95% interval)"]
        yield ReportTable(header, rows, text_columns=2)

    pictured_scores = {spec.name: findings.scores[spec.name] for spec in findings.pictured_outputs}
    if pictured_scores:
        yield Picture(
            "comparison",
            partial(comparison, pictured_scores),
            "Each model's error, as a fraction of the output's spread, and how often its 95%"
            " interval holds.",
        )


def _method_in_words(findings: Findings) -> str:
    """The sentences on the runs, the validation, the kinds of model, and those analyses used."""
    held = findings.held[findings.chosen]
    runs = int(findings.train.worked.sum())
    if held.folds:
        validation = (
            f"{held.folds}-fold cross-validation, as there are no test runs: each fold is refitted,"
            " and replicates stay together"
        )
        if len(held.observed) < runs:
            validation += f" (of so large a table, {len(held.observed):,} runs are scored)"
    else:
        validation = f"{counted(len(held.observed), 'held-out run')} that no fit has seen"
    inputs = counted(len(findings.any_model.inputs), "input")
    text = f"Fitted to {counted(runs, 'run')} over {inputs}. Scores come from {validation}."
    if findings.gps:
        text += (
            f" A Gaussian process, or GP ({listed(findings.gps)}), draws a smooth surface through"
            " the runs and says how unsure it is between them."
        )
    if findings.baselines:
        text += f" A baseline ({listed(findings.baselines)}) is a simpler formula, for comparison."
    # Sequential design reports a history of runs, not an answer that is computed from a model.
    used = {answer.model for key, answer in findings.answers.items() if key != "sequential"}
    if others := sorted(used - {findings.chosen}):
        text += f" Answers above come from {listed(others)}, as the analyses choose their own GP."
    return text


def _choice_in_words(findings: Findings) -> str:
    """The sentences that explain `choice.model_to_use`, or "" with one model or with no scores."""
    outputs = findings.any_model.outputs
    errors = {name: overall_error(held, outputs) for name, held in findings.held.items()}
    scored_outputs = errors[findings.chosen].scored_outputs
    if len(errors) < 2 or not scored_outputs:
        return ""
    phrases = []
    for name, error in errors.items():
        share = percent(error.relative_rmse)
        if math.isclose(error.relative_rmse, RELATIVE_RMSE_FLOOR):
            share += " or less"
        phrases.append(f"{share} for {name}")
    lead_in = "The"
    if scored_outputs > 1:
        lead_in = f"Over the {scored_outputs} outputs together (geometric mean), the"
    return (
        f"{lead_in} RMSE as a share of the output's sd is {listed(phrases)}. Any share under"
        f" {RELATIVE_RMSE_FLOOR:.0%} counts as that, and any over 100% as 100%. A baseline is"
        f" chosen only if it is clearly better. The model to use is {findings.chosen}."
    )


def _score_table(findings: Findings, specs: Sequence[OutputSpec]) -> ReportTable:
    """A row of held-out scores for each of some outputs and each model, the chosen one in bold.

    The RMSE against noise-free values has a column only if some of those values are known.
    """
    header = ["Output", "Model", "RMSE", "RMSE to truth", "R²", "CRPS", "Coverage", "Fit (s)"]
    rows = list[list[str]]()
    bold_rows = []
    for spec in specs:
        for name, scores in findings.scores[spec.name].items():
            if name == findings.chosen:
                bold_rows.append(len(rows))
            row = [
                spec.label,
                name,
                number(scores.rmse),
                number(scores.rmse_truth),
                NO_VALUE if math.isnan(scores.r2) else f"{scores.r2:.4f}",
                number(scores.crps),
                percent(scores.coverage),
                f"{findings.held[name].fit_seconds:.2f}",
            ]
            rows.append(row)
    truth_column = header.index("RMSE to truth")
    if all(row[truth_column] == NO_VALUE for row in rows):
        for row in (header, *rows):
            del row[truth_column]
    return ReportTable(header, rows, text_columns=2, bold_rows=bold_rows)


def _gp_against_baseline(findings: Findings, spec: OutputSpec) -> list[str] | None:
    """A table's row that sets the chosen GP, or else the best, against the best baseline.

    It has the output's name, the conclusion, and the ratio of the RMSEs with its 95% interval. It
    is None if the output is constant, or if either kind of model has no score on it.
    """
    candidates = [findings.chosen] if findings.chosen in findings.gps else findings.gps
    gp = findings.best_model(spec, candidates)
    baseline = findings.best_model(spec, findings.baselines)
    if gp is None or baseline is None or not findings.varies(spec):
        return None
    scores = findings.scores[spec.name]
    if scores[baseline].r2 > EXACT_R2 or not scores[baseline].rmse:
        return [spec.name, f"{baseline} is exact to rounding error", NO_VALUE]
    ratio, lower, upper = rmse_ratio(findings.held[gp], findings.held[baseline], spec.columns)
    if upper < 1:
        conclusion = f"{gp} is clearly better than {baseline}"
    elif scores[gp].r2 > 1 - RELATIVE_RMSE_FLOOR**2:
        conclusion = f"{gp} and {baseline} are both all but exact"
    elif lower > 1:
        conclusion = f"{gp} is clearly worse than {baseline}"
    else:
        conclusion = f"{gp} and {baseline} are too close to call"
    interval = f"{_format_ratio(lower)} to {_format_ratio(upper)}"
    return [spec.name, conclusion, f"{_format_ratio(ratio)} ({interval})"]


def _format_ratio(ratio: float) -> str:
    """Format a ratio with two decimals from 0.1 up to 10, and else to two significant figures."""
    return f"{ratio:.2f}" if 0.1 <= ratio < 10 else number(ratio, 2)
