"""Where and why runs failed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.validation.crashes import crash_drivers
from emulator.checks.errors import listed
from emulator.report.figures import runs as figures
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Listing, Paragraph, Part, Picture, Table, number
from emulator.report.sections.design import shown_inputs

TITLE = "Failed runs"
LISTED = 50


def parts(findings: Findings) -> Iterator[Part]:
    failed = np.vstack([runs.X[~runs.worked] for runs in findings.runs])
    if not len(failed):
        return
    model = findings.any_model
    shown = shown_inputs(findings)
    causes = crash_drivers(model)
    yield Heading(TITLE)
    where = f"Whether a run fails depends most on {listed(causes)}."
    yield Paragraph(where if causes else "The failures show no pattern in the inputs.")
    if causes:
        caption = "Where runs fail, averaged over any other inputs. Crosses include test runs."
        yield Picture("failures", partial(figures.failures, model, causes[:2], failed), caption)
    if failures := [(runs.name, failure) for runs in findings.runs for failure in runs.failures]:
        if findings.method:
            yield Paragraph("To make them again, use `emulator run --retry-failed`.")
        yield Table(
            ["Reason", "Runs"], Counter(failure.reason for _, failure in failures).most_common(15)
        )
        rows = [
            [
                name,
                f.run_id,
                f.reason,
                *(
                    number(x, 4) if isinstance(x, float) else x
                    for x in (f.inputs[k] for k in shown)
                ),
            ]
            for name, f in failures[:LISTED]
        ]
        yield Table(
            ["Set", "Run", "Reason", *(findings.label(model.inputs[k]) for k in shown)],
            rows,
            words=3,
        )
        if len(failures) > LISTED:
            yield Paragraph(f"These are the first {LISTED}. All are in the runs folder.")
        for name, f in list(
            {f.reason: (name, f) for name, f in reversed(failures) if f.log}.values()
        )[-3:]:
            yield Paragraph(
                f"The end of what {name} run {f.run_id} printed{f' ({f.folder})' * bool(f.folder)}:"
            )
            yield Listing(f.log)
