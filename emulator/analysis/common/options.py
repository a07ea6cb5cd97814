"""What may be asked: the same keys in the study file and in Python. Their docstrings are its
reference.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, ValidationError, model_validator

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.schema import Section, explain, problem
from emulator.design.marginals import Space, label
from emulator.formulas.conditions import Condition, Levels
from emulator.tables.numbers import parse_number

KINDS = "an input or an output"
Texts = Annotated[
    list[str],
    Field(max_length=limits.CONDITIONS),
    BeforeValidator(
        lambda x: [x] if isinstance(x, str) else x, json_schema_input_type=str | list[str]
    ),
]


class Analysis(Section):
    """An analysis with one GP."""

    model: str | None = None
    """The GP to use. Left out, the best by leave-one-out."""


class Optimization(Analysis):
    """The best design. With two or more objectives, the trade-off between them."""

    minimize: Texts = []
    """Outputs, inputs or formulas of them."""
    maximize: Texts = []
    """The same, for those to make large."""
    subject_to: Texts = []
    """Limits on outputs and inputs, such as `stress <= 250`."""
    vary: Texts | None = None
    """The inputs to choose. Left out, those with no `distribution`. The others scatter."""
    reliability: Annotated[float, Field(ge=0.5, le=1 - 1e-9)] | None = None
    """The chance with which each limit must hold, as the others scatter."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < len(self.minimize + self.maximize) <= limits.OBJECTIVES:
            raise problem(f"name 1 to {limits.OBJECTIVES} objectives, under minimize and maximize.")
        if self.reliability and not self.subject_to:
            raise problem(
                "is the chance that limits hold, so it needs `subject_to`.", "reliability"
            )
        return self

    def objectives(self, names: Collection[str]) -> list[Condition]:
        """For each, a condition whose margin is to be made large."""
        pairs = [(text, "<=") for text in self.minimize] + [(text, ">=") for text in self.maximize]
        return [
            Condition(f"({f'input({t!r})' if t in names else t}) {sign} 0") for t, sign in pairs
        ]

    def varied(self, space: Space) -> list[str]:
        """The names of the inputs to choose."""
        return (
            [k for k, v in space.items() if not v.distribution] if self.vary is None else self.vary
        )

    def check(self, space: Space, names: Collection[str], levels: Levels) -> None:
        """Refuse a question that names what is not there."""
        for text, objective in zip(
            self.minimize + self.maximize, self.objectives(names), strict=True
        ):
            try:
                objective.check(names, levels, KINDS)
            except EmulatorError as error:
                raise EmulatorError(str(error).replace(objective.text, text)) from None
        for text in self.subject_to:
            Condition(text).check(names, levels, KINDS)
        for name in sorted(set(varied := self.varied(space)) - set(space)):
            raise EmulatorError(f"vary: '{name}' is not an input. {suggestion(name, space)}")
        if not varied:
            raise EmulatorError("no input is left to choose. Name some under `vary`.")
        if self.reliability and set(varied) == set(space):
            raise EmulatorError("reliability: no input scatters. Give one a `distribution`.")


def _held(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: label(value) for name, value in given.items()}
    if given != "optimum":
        raise problem("should be values by input, as in {width: 10}, or `optimum`.")
    return given


class Risk(Analysis):
    """The chances of events, as the inputs scatter."""

    events: Annotated[dict[str, str], Field(min_length=1, max_length=limits.CONDITIONS)]
    """Each by name, such as `overload: stress > 250`."""
    at: Annotated[
        dict[str, str] | Literal["optimum"],
        BeforeValidator(_held, json_schema_input_type=dict[str, float | str] | Literal["optimum"]),
    ] = {}
    """Inputs to hold at these values; or `optimum`, for the design that `optimization` finds."""

    def held(self, space: Space) -> dict[str, float]:
        """The `Coded` values of `at`."""
        found = {}
        for name, text in self.at.items() if isinstance(self.at, dict) else ():
            if name not in space:
                raise EmulatorError(f"at: '{name}' is not an input. {suggestion(name, space)}")
            if levels := space[name].levels:
                if text not in levels:
                    raise EmulatorError(
                        f"at: {name} has no level '{text}'. {suggestion(text, levels)}"
                    )
                found[name] = float(levels.index(text))
                continue
            value = parse_number(text)
            if value is None or not np.isfinite(value) or (space[name].is_log and value <= 0):
                raise EmulatorError(
                    f"at: {name} cannot be '{text}'. Give a number that it can take."
                )
            found[name] = value
        return found

    def check(self, space: Space, names: Collection[str], levels: Levels) -> None:
        """Refuse a question that names what is not there."""
        for text in self.events.values():
            Condition(text).check(names, levels, KINDS)
        if len(self.held(space)) == len(space):
            raise EmulatorError("at: every input is held, so nothing scatters. Leave some out.")


Question = TypeVar("Question", bound=Section)


def parse_question(kind: type[Question], given: Mapping[str, Any]) -> Question:
    """Validate a question from Python or the command line."""
    try:
        return kind.model_validate(dict(given))
    except ValidationError as error:
        where, message = explain(error)
        raise EmulatorError(f"{'.'.join(map(str, where))}: {message}".lstrip(": ")) from None
