"""The chance of each event."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from emulator.analysis.common.adequacy import space_of
from emulator.checks.errors import listed
from emulator.report.findings import PICTURED_OUTPUTS, Findings
from emulator.report.parts import Heading, Paragraph, Part, Picture, number, percent
from emulator.report.sections.asked.optimization import values_in_words


def _odds(chance: float) -> str:
    return (
        "0" if not chance else percent(chance) if chance >= 0.02 else f"1 in {number(1 / chance)}"
    )


def parts(findings: Findings) -> Iterator[Part]:
    if (result := findings.risk) is None:
        return
    from emulator.analysis.risk.failure_probability import Event
    from emulator.report.figures import decisions as figures

    model = findings.models[result.model]
    yield Heading("Risk")
    where = f"With {values_in_words(findings, result.held)}, the" if result.held else "The"
    for k, (name, risk) in enumerate(result.found.items()):
        text = f"{where} chance of {name} ({result.events[name]}) is "
        text += (
            f"{_odds(risk.probability)}. Allowing for the emulator's error, it lies between"
            f" {_odds(risk.lower)} and {_odds(risk.upper)}."
            if risk.probability
            else (
                "too small to find. Allowing for the emulator's error, it is under"
                f" {_odds(risk.upper)}."
            )
        )
        order = sorted(risk.drivers, key=lambda key: -risk.drivers[key])
        if strong := [key for key in order[:4] if risk.drivers[key] >= 0.1]:
            text += f" It is driven by {listed(strong)}."
        yield Paragraph(text, answer=True)
        yield from (Paragraph(warning, warning=True) for warning in risk.warnings)
        if risk.drivers and k < PICTURED_OUTPUTS:
            event = Event.of(model, space_of(model), result.events[name], result.held)
            caption = (
                f"Left: the inputs at which {name} happens. Any line is where it begins, with"
                " the other"
                " inputs as they then typically are, and its 95% band. Right: what drives it."
            )
            yield Picture(f"risk-{name}", partial(figures.limit_state, event, risk), caption)
