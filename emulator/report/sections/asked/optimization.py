"""The best design, or the trade-off between objectives."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.common.adequacy import space_of
from emulator.checks.errors import listed
from emulator.report.figures.response import strongest
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, Table, number, percent

LISTED_OUTPUTS = 12


def values_in_words(findings: Findings, held: dict[str, float]) -> str:
    """Some inputs' `Coded` values, with their units."""
    model = findings.any_model
    space = space_of(findings.any_model)
    values = {name: space[name].typed(np.array([x]))[0] for name, x in held.items()}
    return listed(
        f"{name} = {number(x, 4) if isinstance(x, float) else x} {model.unit_of(name)}".strip()
        for name, x in values.items()
    )


def parts(findings: Findings) -> Iterator[Part]:
    if (result := findings.optimization) is None:
        return
    from emulator.analysis.common.options import Optimization
    from emulator.analysis.optimization.optimize import Designing
    from emulator.report.figures import decisions as figures

    model = findings.models[result.model]
    found = result.found
    asked = Optimization(**result.asked)
    problem = Designing(model, space_of(model), asked)
    row = found.chosen
    aims = asked.minimize + asked.maximize
    is_front = len(found.X) > 1
    reached = listed(
        f"{aim} = {number(cost * (1 if aim in asked.minimize else -1), 4)}"
        f" {model.unit_of(aim)}".strip()
        for aim, cost in zip(aims, found.costs[row], strict=True)
    )
    yield Heading(
        "The trade-off"
        if is_front
        else "The best design"
        if found.feasible
        else "No design is feasible"
    )
    what = (
        "A good compromise"
        if is_front
        else "The best design"
        if found.feasible
        else "The nearest miss"
    )
    text = f"{what} has {values_in_words(findings, problem.held(found.X[row]))}. It gives {reached}"
    text += (
        f", and meets {listed(asked.subject_to)}." if asked.subject_to and found.feasible else "."
    )
    if len(found.reliability):
        chance, least, most = map(percent, found.reliability[row])
        text += f" Its weakest limit holds {chance} of the time ({least} to {most})."
    text += f" optimization.csv has {len(found.X)} designs on the front." * is_front
    yield Paragraph(text, answer=True)
    yield from (Paragraph(warning, warning=True) for warning in found.warnings)
    p = model.predict(found.X[[row]], noise=False)
    named = {n for m in (problem.objectives, *problem.limits) for n in m.outputs}
    order = sorted(range(len(model.outputs)), key=lambda k: model.outputs[k] not in named)
    mean, lower, upper = (x.ravel() for x in (p.mean, p.lower, p.upper))
    rows = [
        [
            findings.label(model.outputs[k]),
            number(mean[k], 4),
            f"{number(lower[k], 4)} to {number(upper[k], 4)}",
            number(result.actual[row, k], 4),
        ]
        for k in order[:LISTED_OUTPUTS]
    ]
    width = 3 + bool(np.isfinite(result.actual[row]).any())
    at = "At this design" + ", with the other inputs at their medians" * (not problem.varied.all())
    yield Table([at, "Predicted", "95% interval", "Simulated"][:width], [r[:width] for r in rows])
    labels = [findings.label(aim) for aim in aims]
    if len(aims) > 1:
        caption = "The designs that no other beats in every objective, with their 95% intervals."
        yield Picture("front", partial(figures.front, problem, found, labels), caption)
    elif names := [name for name in strongest(model) if name in problem.held(found.X[0])]:
        names = sorted(names, key=lambda name: bool(problem.space[name].levels))[:2]
        caption = f"{aims[0]} around this design, whose other inputs are held."
        yield Picture(
            "optimum", partial(figures.feasible_region, problem, found, names, labels[0]), caption
        )
