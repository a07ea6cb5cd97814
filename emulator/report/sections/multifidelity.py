"""The section on how far lower-fidelity runs and gradients reduced the held-out error."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.analysis.validation.scores import HeldOut
from emulator.checks.errors import listed
from emulator.models.surrogate import Surrogate
from emulator.outputs.spec import OutputSpec
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, ReportTable
from emulator.report.wording import number, percent

# The table of errors has a row for at most this many outputs.
LISTED_GAINS = 50


def parts(findings: Findings) -> Iterator[Part]:
    """The runs at each fidelity, and each output's RMSE without and with the extra information.

    They are of the chosen model, or else the first GP, that was also fitted without it.
    """
    candidates = (findings.chosen, *findings.gps)
    name = next((name for name in candidates if findings.held[name].unaided is not None), None)
    if name is None:
        return
    model = findings.models[name]
    aids = []
    if model.lower_fidelities:
        aids.append("the coarser runs")
    if findings.has_gradients:
        aids.append("the gradients")
    yield Heading(f"What {listed(aids)} bought")
    yield from _fidelity_levels(model)
    yield Paragraph(f"The typical error on held-out runs, without and with {listed(aids)}:")
    rows = [_gain_row(findings.held[name], spec) for spec in findings.output_specs[:LISTED_GAINS]]
    yield ReportTable(["Output", "Without", "With", "The error is"], rows)


def _fidelity_levels(model: Surrogate) -> Iterator[Part]:
    """For a multi-fidelity model, the level that it emulates, and each level's runs and cost."""
    if not model.lower_fidelities:
        return
    fidelity = model.lower_fidelities.fidelity
    outputs_by_level = (*model.lower_fidelities.Y, model.Y)
    costs = np.multiply(fidelity.cost, [len(Y) for Y in outputs_by_level])
    rows = []
    for level, Y, cost in zip(fidelity.levels, outputs_by_level, costs, strict=True):
        failed = int(np.isnan(Y).all(axis=1).sum())
        rows.append([level, f"{len(Y):,}", failed, percent(cost / costs.sum())])
    yield Paragraph(f"Every score and answer is for {fidelity.name} = {fidelity.levels[-1]}.")
    yield ReportTable([fidelity.name, "Runs", "Failed", "Share of the cost"], rows)


def _gain_row(held: HeldOut, spec: OutputSpec) -> list[str]:
    """An output's label, its RMSE without and with lower fidelities or gradients, and the gain."""
    assert held.unaided is not None
    observed = held.observed[:, spec.columns]
    aided_rmse, _ = rmse_and_r2(observed, held.mean[:, spec.columns])
    unaided_rmse, _ = rmse_and_r2(observed, held.unaided[:, spec.columns])
    gain = unaided_rmse / aided_rmse if aided_rmse else 1.0
    if gain > 1.1:
        change = f"{number(gain, 2)} times smaller"
    elif gain > 0.9:
        change = "about the same"
    else:
        change = "larger"
    return [spec.label, number(unaided_rmse, 2), number(aided_rmse, 2), change]
