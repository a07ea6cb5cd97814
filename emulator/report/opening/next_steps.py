"""The end of the first screen: the few things to attend to, and how to use the emulator."""

from __future__ import annotations

import shlex
from collections.abc import Iterator

from emulator.checks.errors import counted
from emulator.report.findings import Findings
from emulator.report.opening import lesser_points
from emulator.report.opening.concerns import concerns
from emulator.report.parts import Item, Items, ModelFile, Part
from emulator.report.wording import outputs_in_words


def parts(findings: Findings) -> Iterator[Part]:
    """The list "What to do next", the worst thing first; and the one model file to use."""
    items = concerns(findings)
    shown = items[: lesser_points.CONCERNS_IN_OPENING]
    footnote = None
    if len(items) > len(shown):
        count = counted(len(items) - len(shown), "lesser point")
        footnote = Item(f"The report has {count}.", see=lesser_points.TITLE)
    shown = shown or [Item("Nothing needs your attention. The results are ready to use.")]
    yield Items("What to do next", shown, footnote)
    yield _model_file(findings)


def _model_file(findings: Findings) -> ModelFile:
    """The chosen model's file, what it is fit for, and unless that is nothing, how to use it."""
    path = findings.model_file(findings.chosen)
    judgements = findings.judgements
    if all(judgement.tone == "poor" for judgement in judgements):
        return ModelFile(path, "It is not fit for use yet.", [])
    good = [judgement for judgement in judgements if judgement.tone == "good"]
    if len(good) == len(judgements):
        advice = "Use it in place of the simulator, within the input ranges that were run."
    elif good:
        advice = f"Use it now for {outputs_in_words(good)}, within the input ranges that were run."
    else:
        advice = "Use it within the limits above, and the input ranges that were run."
    quoted = shlex.quote(path)
    uses = [
        Item("Predict at your own points:", f"emulator predict {quoted} points.csv"),
        Item("Export it to Excel, C or ONNX:", f"emulator export {quoted} -o model.xlsx"),
    ]
    if layouts := findings.any_model.layouts:
        ending = ".vtu" if all(layout.mesh for layout in layouts.values()) else ".nc"
        predict = f"emulator predict {quoted} points.csv -o predicted{ending}"
        uses = [Item("Predict at your own points:", predict)]
    return ModelFile(path, advice, uses)
