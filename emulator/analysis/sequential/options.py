"""The study file's `sequential` section."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from emulator.analysis.common.options import AnalysisOptions
from emulator.checks import limits
from emulator.checks.errors import suggestion
from emulator.checks.schema import Section, option_error
from emulator.design.distribution import InputDistribution
from emulator.outputs.spec import OutputSpec

# The goals that seek one output's extreme, and those that serve the analysis of the same name.
EXTREME_GOALS = ("minimize", "maximize")
ANALYSIS_GOALS = ("optimization", "risk", "calibration")
GOALS = ("accuracy", *EXTREME_GOALS, *ANALYSIS_GOALS)


class Until(Section):
    """When the rounds stop: at a cross-validated accuracy, or at a budget, whichever is first."""

    r2: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The share of the variance to explain."""
    rmse: PositiveFloat | None = None
    """The typical error, in the output's units."""
    hours: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """No round starts that would bring the sum of the study's run times past this."""

    @property
    def has_accuracy(self) -> bool:
        """Whether an accuracy is asked for."""
        return self.r2 is not None or self.rmse is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.has_accuracy and self.hours is None:
            raise option_error("give r2, rmse or hours, as in {r2: 0.99}.")
        return self


class SequentialOptions(AnalysisOptions):
    """Sequential design: rounds of further runs, each placed by the emulator of the runs before."""

    rounds: Annotated[int, Field(ge=0, le=limits.ROUNDS)]
    """How many. Raising it costs only the new ones."""
    runs: Annotated[int, Field(ge=1, le=limits.BATCH_RUNS)] = 1
    """Points in each round."""
    goal: Literal[*GOALS] = "accuracy"  # type: ignore[valid-type]
    """Lower the variance everywhere, seek an output's extreme, or serve the section so named."""
    output: str | None = None
    """The output to aim at. Left out, the only one; or for `accuracy`, all."""
    until: Until | None = None
    """Stop early, once `output` or else every output is this accurate, or at a budget."""

    @property
    def needs(self) -> tuple[str, ...]:
        return ("calibration",) if self.goal == "calibration" else ()

    def check_sections(self, sections: Collection[str]) -> None:
        if self.goal in ANALYSIS_GOALS and self.goal not in sections:
            raise option_error(f"needs a section `{self.goal}`. Add it.", "goal")

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        # `outputs` may also hold elements of the study's series.
        owners = {name: OutputSpec.owner_of(name) for name in outputs}
        whole = [name for name, owner in owners.items() if owner == name or owner not in owners]
        if self.output is None and self.goal in EXTREME_GOALS and len(whole) > 1:
            raise option_error(f"name the output to {self.goal}, with `output`.")
        if self.output and {self.output, OutputSpec.owner_of(self.output)}.isdisjoint(whole):
            raise option_error(f"is not an output. {suggestion(self.output, whole)}", "output")
