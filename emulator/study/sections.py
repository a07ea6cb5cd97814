"""The sections of the study file. Their docstrings are the reference page."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    TypeAdapter,
    model_validator,
)

from emulator.analysis.common.options import Analysis
from emulator.checks import limits
from emulator.checks.schema import Section, problem
from emulator.design.marginals import label
from emulator.study.values import Count, Names, Resources, whole

_Number = TypeAdapter(Annotated[int, Field(ge=0, le=limits.RUNS), BeforeValidator(whole)])


def _runs(given: Any) -> Any:
    if isinstance(given, dict):
        return {label(level): _Number.validate_python(count) for level, count in given.items()}
    return None if given is None else _Number.validate_python(given)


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
    test_runs: Annotated[int, Field(ge=0, le=limits.RUNS), BeforeValidator(whole)] = 0
    """Further points, used only for scores. With none, scores come from cross-validation."""
    replicates: Count = 1
    """Runs at each training point, each with its own seed."""


class Data(Section):
    """Runs that exist already. Beside a `simulator`, they join its runs."""

    train: Annotated[Names, Field(min_length=1)]
    """A table; or several, side by side and matched by row."""
    test: Names = []
    """The same for held-out runs. With none, scores come from cross-validation."""


class Fitting(Section):
    """What the jobs that fit and analyse may use."""

    threads: Annotated[int, Field(ge=1)] | None = None
    """Cores for each fit. Left out, up to 8. They help with several outputs or many runs."""
    resources: Resources = {}
    """Given any, these jobs are sent to the cluster instead of staying on the login node."""


class Until(Section):
    """An accuracy at which the rounds stop, judged by cross-validation of the training runs."""

    r2: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of the variance to explain."""
    rmse: PositiveFloat | None = None
    """The typical error, in the output's units."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.r2 is None and self.rmse is None:
            raise problem("give r2 or rmse, as in {r2: 0.99}.")
        return self


class Sequential(Analysis):
    """Rounds of further runs, each placed by the emulator of the runs before."""

    rounds: Annotated[int, Field(ge=0, le=limits.ROUNDS)]
    """How many. Raising it costs only the new ones."""
    runs: Annotated[int, Field(ge=1, le=limits.BATCH_RUNS)] = 1
    """Points in each round."""
    goal: Literal["accuracy", "minimize", "maximize", "optimization", "risk", "calibration"] = (
        "accuracy"
    )
    """Lower the variance everywhere, seek an output's extreme, or serve the section so named."""
    output: str | None = None
    """The output to aim at. Left out, the only one; or for `accuracy`, all."""
    until: Until | None = None
    """Stop early, once `output` or else every output is this accurate."""


def _noise(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _noise(str(sd)) for name, sd in value.items()}
    try:
        if value == "auto" or 0 < float(value) < float("inf"):
            return value if value == "auto" else float(value)
    except (TypeError, ValueError):
        pass
    raise problem("should be auto, an sd above zero, or one of those for each output by name.")


class Calibration(Analysis):
    """Finding the inputs that agree with measurements."""

    observations: str
    """A table with a column for each control and for each output that was measured."""
    parameters: Annotated[Names, Field(min_length=1)]
    """The unknown inputs. The others are controls."""
    noise: Annotated[float | str | dict[str, float | str], BeforeValidator(_noise)] = "auto"
    """The measurements' sd: `auto` to estimate it, a number, or either for each output by name."""
    discrepancy: bool = False
    """Allow for a smooth difference between the simulator and reality."""


class Report(Section):
    """The report."""

    title: str = "Emulator study"
    """Its heading."""
