"""Where the simulator was run, and where it failed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from emulator.analysis.subject import space_of
from emulator.design.space import Space
from emulator.errors import counted
from emulator.report.figures import runs as figures
from emulator.report.findings import Findings
from emulator.report.parts import Heading, Listing, Paragraph, Part, Picture, Table, number

METHODS = {
    "maximin": "a maximin Latin hypercube",
    "maxpro": "a maximum-projection Latin hypercube",
    "lhs": "a Latin hypercube",
    "sobol": "a Sobol sequence",
    "random": "a random sample",
    None: "a table",
}
LISTED_FAILURES, PLOTTED_INPUTS = 50, 5


def parts(findings: Findings) -> Iterator[Part]:
    yield Heading("Design")
    train, model = findings.runs[0], findings.any_model
    first, space = int((train.rounds == 0).sum()), space_of(model)
    later = f", and {len(train.X) - first:,} more from sequential design" * (first < len(train.X))
    notes = dict.fromkeys(note for runs in findings.runs for note in runs.notes)
    yield Paragraph(
        " ".join(
            [
                f"{counted(first, 'training run')} come from {METHODS[findings.method]}{later}.",
                *notes,
            ]
        )
    )
    X = np.vstack([runs.X for runs in findings.runs])
    failed = np.concatenate([~runs.worked for runs in findings.runs])
    telling = _separation(X, failed)
    leader = findings.models[next(iter(findings.gps or findings.models))]
    order = np.argsort(
        -(np.nan_to_num(leader.importance).mean(axis=0) + 100 * (telling > 0.25) * telling)
    )
    shown = sorted(order[:PLOTTED_INPUTS].tolist())
    caption = (
        "The training runs" + f", over {len(shown)} of the inputs" * (len(space) > len(shown)) + "."
    )
    caption += " Crosses are runs that failed, test runs included." * bool(failed.any())
    yield Picture("design", partial(figures.pairs, space, shown, train, X[failed]), caption)
    if failures := [(runs.name, failure) for runs in findings.runs for failure in runs.failures]:
        yield Heading("Failed runs", level=3)
        yield Paragraph(
            _where(space, X, failed, telling)
            + " To make them again, use `emulator run --retry-failed`."
        )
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
            for name, f in failures[:LISTED_FAILURES]
        ]
        yield Table(["Set", "Run", "Reason", *(model.inputs[k] for k in shown)], rows, words=3)
        if len(failures) > LISTED_FAILURES:
            yield Paragraph(f"These are the first {LISTED_FAILURES}. All are in the runs folder.")
        for name, f in list(
            {f.reason: (name, f) for name, f in reversed(failures) if f.log}.values()
        )[-3:]:
            yield Paragraph(
                f"The end of what {name} run {f.run_id} printed{f' ({f.folder})' * bool(f.folder)}:"
            )
            yield Listing(f.log)


def _separation(X: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """For each input, the share of runs outside the failures' range, if that is not chance."""
    if failed.sum() < 3:
        return np.zeros(X.shape[1])
    inside = ((X[failed].min(axis=0) <= X) & (X[failed].max(axis=0) >= X)).mean(axis=0)
    count = failed.sum()
    return np.where(count * inside ** (count - 1) < 0.05, 1 - inside, 0.0)


def _where(space: Space, X: np.ndarray, failed: np.ndarray, telling: np.ndarray) -> str:
    phrases = []
    for (name, variable), x, share in zip(space.items(), X[failed].T, telling, strict=True):
        if share > 0.25 and variable.levels:
            phrases.append(f"{name} at {' or '.join(variable.typed(np.unique(x)))}")
        elif share > 0.25:
            phrases.append(f"{name} from {number(x.min())} to {number(x.max())}")
    return (
        f"All the failures have {' and '.join(phrases)}."
        if phrases
        else "No one input's range explains them all."
    )
