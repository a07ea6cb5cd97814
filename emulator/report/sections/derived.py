"""The section "Derived quantities": each one's formula, and how well it is predicted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.models.derived.quantities import Quantities, select_fitted
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, ReportTable
from emulator.report.wording import number


def parts(findings: Findings) -> Iterator[Part]:
    """A row for each derived quantity: its range in the runs, and its error on held-out ones."""
    model = findings.models[findings.chosen]
    if not model.derived.formulas:
        return
    held = findings.held[findings.chosen]
    runs = findings.train if held.folds else findings.runs[-1]
    row_of = {run_id: row for row, run_id in enumerate(runs.run_id.tolist())}
    X = runs.X[[row_of[run_id] for run_id in held.run_id.tolist()]]
    rows = []
    for name, formula in model.derived.formulas.items():
        numbers = [np.nan] * 4
        if name in select_fitted(model).derived.formulas:
            derived = Quantities(model, [name])
            in_runs = derived.of_all(model.X, model.trusted)
            observed, predicted = (derived.of_all(X, Y) for Y in (held.observed, held.mean))
            ends = (np.fmin.reduce(in_runs[:, 0]), np.fmax.reduce(in_runs[:, 0]))
            numbers = [*ends, *rmse_and_r2(observed, predicted)]
        rows.append([name, formula, *(number(value, 4) for value in numbers)])
    yield Heading("Derived quantities")
    yield Paragraph(
        f"Each is computed from the outputs of {findings.chosen}, and so carries their uncertainty."
        " The errors are those on held-out runs."
    )
    header = ["Name", "Formula", "Least in the runs", "Greatest", "RMSE", "R²"]
    yield ReportTable(header, rows, text_columns=2)
