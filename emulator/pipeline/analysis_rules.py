"""The Snakemake rules of a study's analyses, from their rows in the frozen study."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from emulator.steps.snapshot import POINTS_TO_CONFIRM, UNCONFIRMED, FrozenStudy


@dataclass(frozen=True)
class AnalysisRule:
    """The rule of one step of an analysis.

    Attributes
    ----------
    name
        The name of the rule, and of its step.
    reads, writes
        Its inputs and outputs by name, apart from the tables and any confirming runs.
    tables, category
        Its result files by name. The first goes into Snakemake's report, under that category.
    is_local, threads, resources
        What its job asks for.
    """

    name: str
    reads: dict[str, Any]
    writes: dict[str, str]
    tables: dict[str, str]
    category: str
    is_local: bool
    threads: int
    resources: dict[str, Any]

    def outputs(self, report: Callable[..., Any]) -> dict[str, Any]:
        """All the rule's outputs by name, given Snakemake's function `report`."""
        outputs = self.tables | self.writes
        if self.tables:
            first = next(iter(self.tables))
            outputs[first] = report(self.tables[first], category=self.category)
        return outputs


def analysis_rules(
    frozen: FrozenStudy, confirming_runs: Callable[[Any], list[str]]
) -> Iterator[AnalysisRule]:
    """A rule for each analysis that a study asks for, and another for any confirmation.

    `confirming_runs` is the input function of the runs that a confirmation waits for.
    """
    fit = frozen.jobs["fit"]
    for key, row in frozen.analysis_rows.items():
        reads = {
            "stamp": frozen.stamp(key),
            "models": [f"{frozen.results}/models/{name}.npz" for name in frozen.analyses[key]],
            "earlier": [f"{frozen.work}/{frozen.first_result(other)}" for other in row["needs"]],
        }
        if row["reads_runs"]:
            reads["runs"] = [f"{frozen.work}/{name}.npz" for name in frozen.groups]
        tables = {name: f"{frozen.results}/{file}" for name, file in row["tables"]}
        findings = {"findings": f"{frozen.work}/{key}.npz"}
        unconfirmed = f"{frozen.work}/{UNCONFIRMED}"
        to_confirm = {"optimum": unconfirmed, "points": f"{frozen.work}/{POINTS_TO_CONFIRM}"}
        is_confirmed = row["confirmation"] is not None
        yield AnalysisRule(
            name=row["rule"],
            reads=reads,
            writes=to_confirm if is_confirmed else findings,
            tables={} if is_confirmed else tables,
            category=row["category"],
            is_local=fit["local"],
            threads=fit["threads"] if row["is_threaded"] else 1,
            resources=fit["resources"],
        )
        if is_confirmed:
            yield AnalysisRule(
                name=row["confirmation"],
                reads={"optimum": unconfirmed, "batches": confirming_runs},
                writes=findings,
                tables=tables,
                category=row["category"],
                is_local=True,
                threads=1,
                resources={},
            )
