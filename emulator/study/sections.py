"""The sections of the study file. Their docstrings are the reference page."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from emulator.checks import limits
from emulator.checks.schema import Section, option_error
from emulator.design.marginals import level_text
from emulator.outputs.fields.source import FieldFile
from emulator.study.values import Count, Names, Resources, expand_exponent

_RUN_COUNT = TypeAdapter(
    Annotated[int, Field(ge=0, le=limits.RUNS), BeforeValidator(expand_exponent)]
)


def _runs(given: Any) -> Any:
    """Validate `design.runs`: nothing, a count, or a count for each fidelity level."""
    if isinstance(given, dict):
        return {
            level_text(level): _RUN_COUNT.validate_python(count) for level, count in given.items()
        }
    return None if given is None else _RUN_COUNT.validate_python(given)


class Design(Section):
    """Where to run the simulator."""

    method: Literal["maximin", "maxpro", "lhs", "sobol", "random"] = "maximin"
    """Latin hypercubes (spread out; spread out in every projection; plain), Sobol, or random."""
    runs: Annotated[
        int | dict[str, int] | None,
        PlainValidator(_runs, json_schema_input_type=int | dict[str, int] | None),
        PlainSerializer(lambda x: x),
    ] = None
    """Points to train on; left out, 10 for each input. Or a number for each fidelity."""
    points: str | None = None
    """A table of points of your own, run beside the design. With `runs: 0`, they alone are."""
    reuse: bool = True
    """Stored runs that lie inside today's ranges and constraints count towards `runs`."""
    test_runs: Annotated[int, Field(ge=0, le=limits.RUNS), BeforeValidator(expand_exponent)] = 0
    """Further points, used only for scores. With none, scores come from cross-validation."""
    replicates: Count = 1
    """Runs at each training point, each with its own seed."""


class Data(Section):
    """Runs that exist already. Beside a `simulator`, they join its runs."""

    train: Annotated[Names, Field(min_length=1)]
    """A table; or several, side by side and matched by row."""
    test: Names = []
    """The same for held-out runs. With none, scores come from cross-validation."""
    fields: dict[str, FieldFile] = {}
    """The outputs that are [fields](fields.md), each with its files."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, rule in self.fields.items():
            if rule.test and not self.test:
                raise option_error("needs a table under `data.test`.", "fields", name, "test")
        return self


class Fitting(Section):
    """What the jobs that fit and analyse may use."""

    threads: Annotated[int, Field(ge=1)] | None = None
    """Cores for each fit. Left out, up to 8. They help with several outputs or many runs."""
    resources: Resources = {}
    """Given any, these jobs are sent to the cluster instead of staying on the login node."""


class Report(Section):
    """The report."""

    title: str = "Emulator study"
    """Its heading."""
    figures: Literal["png", "pdf", "svg"] = "png"
    """`pdf` or `svg` also writes each figure in that form, beside its PNG in `results/figures`."""
