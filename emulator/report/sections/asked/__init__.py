"""The sections that answer what a study asked: a module, with its figures, for each analysis.

Each module has a function `parts(findings, answer)`, which its row in `analysis.table.ANALYSES`
names. It gives each answer as a `Reply`, which the first screen repeats.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

from emulator.analysis.table import ANALYSES
from emulator.report.findings import Findings
from emulator.report.parts import TONES, Failure, Heading, Part, Reply
from emulator.report.wording import outputs_in_words
from emulator.storage.archive import import_object


@functools.lru_cache(maxsize=1)
def sections(findings: Findings) -> list[list[Part]]:
    """The parts of each analysis's section, in the report's order. Each starts with a heading."""
    found = []
    for key in sorted(findings.answers, key=lambda key: ANALYSES[key].report_rank):
        section = import_object(ANALYSES[key].section)(findings, findings.answers[key])
        if "calibration" in findings.answers and key in ("risk", "optimization"):
            section = [_from_prior(x) if isinstance(x, Reply) else x for x in section]
        found.append([_held_out(findings, x) if isinstance(x, Reply) else x for x in section])
    return found


def replies(findings: Findings) -> dict[str, list[Reply]]:
    """By the title of each section that has any, its answers, with the most doubtful first."""
    by_title = {}
    for heading, *rest in sections(findings):
        assert isinstance(heading, Heading)
        if found := [part for part in rest if isinstance(part, Reply)]:
            by_title[heading.text] = sorted(found, key=lambda reply: TONES.index(reply.tone))
    return by_title


def parts(findings: Findings) -> Iterator[Part]:
    """The parts of all the analyses' sections. Each says a warning only under its first answer."""
    for section in sections(findings):
        said = set[str]()
        for part in section:
            if not isinstance(part, Reply):
                yield part
                continue
            new = [warning for warning in part.warnings if warning not in said]
            said.update(new)
            if len(new) < len(part.warnings):
                new.append("A warning above holds here too.")
            yield replace(part, warnings=new)


def _from_prior(reply: Reply) -> Reply:
    """An answer that stands beside a calibration, with the words that it does not use that."""
    return replace(reply, text=f"{reply.text} This does not use the calibration's posterior.")


def _held_out(findings: Findings, reply: Reply) -> Reply:
    """An answer, with a warning if it rests on an output that failed on the held-out runs.

    The analyses never see those runs, so their own checks can miss what those show.
    """
    used = findings.judgements_behind(reply.rests_on)
    if poor := [judgement for judgement in used if judgement.tone == "poor"]:
        text = f"It rests on {outputs_in_words(poor)}, which the emulator predicts poorly."
        # An answer about one region may still be right. One about the whole of it cannot be.
        if reply.goal == "accuracy":
            guess = f"Only a guess: {reply.text}"
            return replace(reply, text=guess, check=text, failure=Failure(headline=""))
        return replace(reply, warnings=(f"{text} Add runs.", *reply.warnings))
    if narrow := [judgement for judgement in used if judgement.overconfident]:
        warning = f"It rests on the error bars of {outputs_in_words(narrow)}, which are too narrow."
        return replace(reply, warnings=(*reply.warnings, warning))
    return reply
