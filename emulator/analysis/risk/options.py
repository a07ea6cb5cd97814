"""The study file's `risk` section."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from emulator.analysis.common.options import AnalysisOptions, check_condition, held_values, respelt
from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import option_error
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import level_text
from emulator.formulas.conditions import Condition


def _read_at(given: Any) -> Any:
    """The key `at` with its values as text, since only the input can tell a number from a level."""
    if isinstance(given, Mapping):
        return {name: level_text(value) for name, value in given.items()}
    if given != "optimum":
        raise option_error("should be values by input, as in {width: 10}, or `optimum`.")
    return given


class RiskOptions(AnalysisOptions):
    """The probability of failure, or of any other event, as the inputs scatter."""

    events: Annotated[dict[str, str], Field(min_length=1, max_length=limits.CONDITIONS)]
    """Each by name, such as `overload: stress > 250`."""
    at: Annotated[
        dict[str, str] | Literal["optimum"],
        BeforeValidator(
            _read_at, json_schema_input_type=dict[str, float | str] | Literal["optimum"]
        ),
    ] = {}
    """Inputs to hold, but for any tolerance; or `optimum`, for what `optimization` finds."""

    @property
    def needs(self) -> tuple[str, ...]:
        return ("optimization",) if self.at == "optimum" else ()

    @property
    def rests_on_tails(self) -> bool:
        return True

    def check_sections(self, sections: Collection[str]) -> None:
        if self.at == "optimum" and "optimization" not in sections:
            raise option_error("needs a section `optimization`. Add it, or give values.", "at")

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        for text in self.events.values():
            check_condition(Condition(text), distribution, outputs, ("condition", "field"))
        held = self.held(distribution)
        if not distribution.built_at(held).free:
            raise EmulatorError("at: every input is held, so nothing scatters. Leave some out.")
        loose = distribution.correlated.intersection(distribution.toleranced) - held.keys()
        if loose and self.at != "optimum":
            raise EmulatorError(
                f"at: the correlation of {min(loose)} is that of its scatter about a nominal value."
                " Give that value here."
            )

    def spelt_for(self, distribution: InputDistribution, outputs: Sequence[str]) -> Self:
        """These options with the events' names and levels in the model's Unicode form."""
        events = {name: respelt(text, distribution, outputs) for name, text in self.events.items()}
        return self.model_copy(update={"events": events})

    def refuse_optimum(self) -> None:
        """Refuse `at: optimum` outside a study, where no optimisation has gone before."""
        if self.at == "optimum":
            raise EmulatorError("at: give the design's values, as `emulator.optimize` finds them.")

    def held(self, distribution: InputDistribution) -> dict[str, float]:
        """The `Coded` value of each input that `at` gives a value for."""
        return held_values(self.at if isinstance(self.at, dict) else {}, distribution)
