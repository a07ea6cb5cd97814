"""The top of the first screen: any answer that failed its check, and which outputs to trust."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from emulator.checks.errors import counted
from emulator.report.findings import Findings
from emulator.report.judgement import Judgement
from emulator.report.opening.verdict import OUTPUTS_IN_OPENING
from emulator.report.parts import Headline, Part, Reply
from emulator.report.sections import asked
from emulator.report.wording import outputs_in_words

ADVICE_BY_TONE = {"good": "You can trust", "fair": "Take care with", "poor": "Do not trust"}


def parts(findings: Findings) -> Iterator[Part]:
    """The headline. What a study asked comes before how well its outputs are emulated."""
    judgements = findings.judgements
    tones = {judgement.tone for judgement in judgements}
    tone = judgements[0].tone if len(tones) == 1 else "fair"
    on_outputs = _on_outputs(judgements)
    replies = [reply for section in asked.replies(findings).values() for reply in section]
    failures = (reply.failure.headline for reply in replies if reply.failure)
    doubtful = [reply for reply in replies if reply.tone == "fair"]
    if failed := " ".join(dict.fromkeys(filter(None, failures))):
        yield Headline(failed, "poor")
    elif doubtful:
        yield Headline(f"{_on_doubts(doubtful)} {on_outputs}", "poor" if tone == "poor" else "fair")
    elif replies and all(reply.tone == "good" for reply in replies):
        yield Headline(f"The emulator is good enough for what you asked. {on_outputs}", tone)
    else:
        yield Headline(on_outputs, tone)


def _on_doubts(doubtful: Sequence[Reply]) -> str:
    """The sentence that names the one answer that is in doubt, or counts several."""
    if len(doubtful) == 1:
        return f"There is a doubt about {doubtful[0].subject}."
    return f"There are doubts about {len(doubtful)} of your answers."


def _on_outputs(judgements: Sequence[Judgement]) -> str:
    """The sentences that say which outputs to trust, which to take care with, and which not to."""
    count = len(judgements)
    tones = {judgement.tone for judgement in judgements}
    if count > 1 and tones == {"good"}:
        every_output = "both outputs" if count == 2 else f"all {count:,} outputs"
        return f"You can trust {every_output}."
    if count > 1 and tones == {"poor"}:
        return "Do not trust any of the outputs yet."
    sentences = []
    for tone, advice in ADVICE_BY_TONE.items():
        of_this_tone = [judgement for judgement in judgements if judgement.tone == tone]
        if count > OUTPUTS_IN_OPENING and len(of_this_tone) > 2:
            sentences.append(f"{advice} {counted(len(of_this_tone), 'output')}.")
        elif of_this_tone:
            sentences.append(f"{advice} {outputs_in_words(of_this_tone)}.")
    return " ".join(sentences)
