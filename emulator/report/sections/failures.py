"""The section "Failed runs": where in the inputs the simulator failed, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import listed
from emulator.report.figures.runs import crash_map
from emulator.report.findings import Findings, RunSet
from emulator.report.parts import Heading, Listing, Paragraph, Part, Picture, ReportTable
from emulator.report.sections.design import shown_inputs
from emulator.report.wording import input_value

TITLE = "Failed runs"
# The section has room for this many reasons, failed runs, and logs.
LISTED_REASONS = 15
LISTED_FAILURES = 50
SHOWN_LOGS = 3

# A failed run, after the name of its set: "train" or "test".
FailureInSet = tuple[str, RunSet.Failed]


def parts(findings: Findings) -> Iterator[Part]:
    """If any run failed: the inputs behind that, and any known reasons, with some runs' logs."""
    if not len(findings.failed_points):
        return
    yield Heading(TITLE)
    yield from _pattern(findings)
    failures = [(runs.name, failure) for runs in findings.runs for failure in runs.failures]
    if not failures:
        return
    if findings.method:
        yield Paragraph("To make them again, use `emulator run --retry-failed`.")
    reasons = Counter(failure.reason for _, failure in failures)
    yield ReportTable(["Reason", "Runs"], reasons.most_common(LISTED_REASONS))
    yield _failure_table(findings, failures[:LISTED_FAILURES])
    if len(failures) > LISTED_FAILURES:
        yield Paragraph(f"These are the first {LISTED_FAILURES}. All are in the runs folder.")
    yield from _logs(failures)


def _pattern(findings: Findings) -> Iterator[Part]:
    """The inputs on which failure depends, with a map over the leading two; or that none does."""
    drivers = crash_drivers(findings.any_model)
    if not drivers:
        yield Paragraph("The failures show no pattern in the inputs.")
        return
    yield Paragraph(f"Whether a run fails depends most on {listed(drivers)}.")
    yield Picture(
        "failures",
        partial(crash_map, findings.any_model, drivers[:2], findings.failed_points),
        "Where runs fail, averaged over any other inputs. Crosses include test runs.",
    )


def _failure_table(findings: Findings, failures: Sequence[FailureInSet]) -> ReportTable:
    """A row for each failed run: its set, its number, its reason, and its leading inputs."""
    columns = shown_inputs(findings)
    labels = [findings.label(findings.any_model.inputs[k]) for k in columns]
    rows = []
    for set_name, failure in failures:
        values = [input_value(failure.inputs[k], 4) for k in columns]
        rows.append([set_name, failure.run_id, failure.reason, *values])
    return ReportTable(["Set", "Run", "Reason", *labels], rows, text_columns=3)


def _logs(failures: Sequence[FailureInSet]) -> Iterator[Part]:
    """The end of the first log that there is for each reason, for up to `SHOWN_LOGS` reasons."""
    first_by_reason = {
        failure.reason: (set_name, failure)
        for set_name, failure in reversed(failures)
        if failure.log
    }
    for set_name, failure in list(first_by_reason.values())[-SHOWN_LOGS:]:
        folder = f" ({failure.folder})" if failure.folder else ""
        yield Paragraph(f"The end of what {set_name} run {failure.run_id} printed{folder}:")
        yield Listing(failure.log)
