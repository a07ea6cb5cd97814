"""What the coarser runs and the gradients bought."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from emulator.analysis.validation.rmse import rmse_and_r2
from emulator.checks.errors import listed
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Table, number, percent

LISTED = 50


def parts(findings: Findings) -> Iterator[Part]:
    names = [
        name for name in (findings.chosen, *findings.gps) if findings.held[name].unaided is not None
    ]
    if not names:
        return
    model = findings.models[names[0]]
    held = findings.held[names[0]]
    assert held.unaided is not None
    aids = ["the coarser runs"] * bool(model.lower_fidelities) + [
        "the gradients"
    ] * findings.has_gradients
    yield Heading(f"What {listed(aids)} bought")
    if model.lower_fidelities:
        f = model.lower_fidelities.fidelity
        Ys = (*model.lower_fidelities.Y, model.Y)
        costs = np.multiply(f.cost, [len(Y) for Y in Ys])
        rows: list[list[object]] = [
            [level, f"{len(Y):,}", int(np.isnan(Y).all(axis=1).sum()), percent(cost / costs.sum())]
            for level, Y, cost in zip(f.levels, Ys, costs, strict=True)
        ]
        yield Paragraph(f"Every score and answer is for {f.name} = {f.levels[-1]}.")
        yield Table([f.name, "Runs", "Failed", "Share of the cost"], rows)
    rows = []
    for group in findings.groups[:LISTED]:
        y = held.observed[:, group.columns]
        now, without = (rmse_and_r2(y, x[:, group.columns])[0] for x in (held.mean, held.unaided))
        gain = without / now if now else 1.0
        change = f"{number(gain, 2)} times smaller" if gain > 1.1 else "about the same"
        rows.append(
            [group.label, number(without, 2), number(now, 2), change if gain > 0.9 else "larger"]
        )
    yield Paragraph(f"The typical error on held-out runs, without and with {listed(aids)}:")
    yield Table(["Output", "Without", "With", "The error is"], rows)
