"""The section "Derived quantities": each one's formula, and how well it is predicted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.quantities import Quantities, select_fitted
from emulator.models.fields.shaped import Shaped
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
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
            if model.fields.keys().isdisjoint(
                map(OutputSpec.owner_of, model.derived.reached([name]))
            ):
                derived = Quantities(model, [name])
                in_runs = derived.of_all(model.X, model.trusted)
                observed, predicted = (derived.of_all(X, Y) for Y in (held.observed, held.mean))
            else:
                in_runs, observed, predicted = _of_fields(findings, model, name)
            ends = (np.fmin.reduce(in_runs[:, 0]), np.fmax.reduce(in_runs[:, 0]))
            numbers = [*ends, *rmse_and_r2(observed, predicted)]
        rows.append([name, formula, *(number(value, 4) for value in numbers)])
    yield Heading("Derived quantities")
    yield Paragraph(
        f"Each is computed from the outputs of {findings.chosen}, and so carries their uncertainty."
        " The errors are those on held-out runs."
        + (
            " For a formula of a field they are by leave-one-out."
            if held.folds and model.fields
            else ""
        )
    )
    header = ["Name", "Formula", "Least in the runs", "Greatest", "RMSE", "R²"]
    yield ReportTable(header, rows, text_columns=2)


def _of_fields(findings: Findings, model: Surrogate, name: str) -> tuple[Array, Array, Array]:
    """A formula of fields (runs, 1): in the training runs, in those that score it, and predicted.

    Cross-validation keeps no whole fields, so without test runs leave-one-out predicts it.
    """
    ingredients = Ingredients(model, [name])
    in_runs, observed = (
        ingredients.in_runs(runs.X, runs.Y, runs.fields)[name][:, None]
        for runs in (findings.train, findings.runs[-1])
    )
    view = Shaped(replace(model, derived=replace(model.derived, shown=(name,))))
    if len(findings.runs) > 1:
        return in_runs, observed, view.mean(findings.runs[-1].X)[name][:, None]
    return in_runs, observed, view.loo(0.95)[name][:, :1]
