"""What needs the reader's attention: bad runs, failures, error bars that do not hold."""

from __future__ import annotations

from collections.abc import Iterator

from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import counted, listed
from emulator.report.findings import Findings
from emulator.report.opening import answers
from emulator.report.opening.verdict import culprits_in_words, names
from emulator.report.parts import Item, Items, Part, number, percent, runs_in_words
from emulator.report.sections import accuracy, failures, remarks, suspects

CULPRITS = 2


def parts(findings: Findings) -> Iterator[Part]:
    items = [*_bad_runs(findings), *_failures(findings), *_intervals(findings)]
    for title, paragraphs in answers.said(findings):
        if warnings := list(dict.fromkeys(p.text for p in paragraphs if p.warning)):
            more = f" ({len(warnings) - 1} more in that section.)" * (len(warnings) > 1)
            items.append(Item(f"{title}: {warnings[0]}{more}", see=title))
    items += [Item(text) for text in findings.remarks[: remarks.IN_OPENING]]
    if rest := findings.remarks[remarks.IN_OPENING :]:
        items.append(Item(f"And {counted(len(rest), 'other warning')}.", see=remarks.TITLE))
    if items:
        yield Items("Needs your attention", items)


def _bad_runs(findings: Findings) -> Iterator[Item]:
    if found := findings.suspects:
        ids = sorted({int(findings.runs[0].run_id[s.row]) for s in found})
        outputs = listed(dict.fromkeys(s.output for s in found), 3)
        yield Item(
            f"The other runs contradict {runs_in_words(ids)} on {outputs}, so the emulator did"
            " not learn from those values.",
            see=suspects.TITLE,
        )
    spoilt = [(j.group.name, j.culprits) for j in findings.judgements if j.culprits]
    for name, culprits in spoilt[:CULPRITS]:
        values = listed(dict.fromkeys(number(x, 4) for x in culprits.values), 4)
        yield Item(
            f"{name} was {values} in {culprits_in_words(findings, culprits.run_id)}, far from what"
            " was predicted. That still counts in the errors above: either the simulator went"
            " wrong there, or the emulator misses something real."
        )
    if rest := spoilt[CULPRITS:]:
        text = f"A few runs also cause most of the error of {counted(len(rest), 'more output')}."
        yield Item(text, see=accuracy.TITLE)


def _failures(findings: Findings) -> Iterator[Item]:
    if failed := sum(int((~runs.worked).sum()) for runs in findings.runs):
        causes = crash_drivers(findings.any_model)
        yield Item(
            f"{failed:,} of {sum(len(runs.X) for runs in findings.runs):,} runs failed"
            + f", depending on {listed(causes)}" * bool(causes)
            + ". Where runs fail the emulator is guessing, and the errors above do not apply.",
            see=failures.TITLE,
        )


def _intervals(findings: Findings) -> Iterator[Item]:
    if narrow := [j for j in findings.judgements if j.overconfident]:
        least = percent(min(j.scores.coverage for j in narrow))
        yield Item(
            f"Do not rely on the error bars of {names(narrow)}. They should hold 95% of new runs,"
            f" but held {'as few as' if narrow[1:] else 'only'} {least}.",
            see=accuracy.TITLE,
        )
