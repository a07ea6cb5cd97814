"""The base of every analysis's options, which are the same in the study file and in Python."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, ValidationError

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.schema import Section, explain
from emulator.checks.spelling import spelt_as
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable, level_text
from emulator.formulas.conditions import MISPLACED, Condition
from emulator.formulas.derived import Derived
from emulator.formulas.expressions import REDUCTIONS, Term
from emulator.models.data.formula_spelling import formula_spelt_as
from emulator.outputs.spec import OutputSpec
from emulator.tables.numbers import parse_number

Options = TypeVar("Options", bound=Section)


def as_list(given: Any) -> Any:
    """Let one text stand for a list that holds it."""
    return [given] if isinstance(given, str) else given


# One formula or condition, or a list of them.
Texts = Annotated[
    list[str],
    Field(max_length=limits.CONDITIONS),
    BeforeValidator(as_list, json_schema_input_type=str | list[str]),
]


class AnalysisOptions(Section):
    """An analysis with one GP."""

    model: str | None = None
    """The GP to use. Left out, the best by leave-one-out."""

    # A study calls the methods below before any run is made. Each refuses a mistake by raising an
    # `EmulatorError`, or a `schema.option_error` that names the key within the section.

    @property
    def needs(self) -> tuple[str, ...]:
        """The keys of the other analyses whose results this one reads."""
        return ()

    @property
    def files(self) -> dict[str, str]:
        """The user's files that the analysis reads, by the key that names each."""
        return {}

    @property
    def rests_on_tails(self) -> bool:
        """Whether the answer depends on rare inputs, to which a new design should reach."""
        return False

    def check_sections(self, sections: Collection[str]) -> None:
        """Refuse options that rely on an analysis that is not among the study's `sections`."""

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        """Refuse options that are malformed, or that name an input or output that is not there."""

    def check_files(
        self,
        folder: Path,
        inputs: Mapping[str, Mapping[str, Any]],
        outputs: Sequence[str],
        derived: Mapping[str, str],
    ) -> None:
        """Read the user's `files`, relative to the study's folder, and refuse any mistake.

        `inputs` has the keys that are declared for each input that varies, and `derived` the
        formula of each derived quantity.
        """

    @property
    def question(self) -> dict[str, Any]:
        """The keys that rounds of sequential design need in order to serve this analysis."""
        return self.model_dump(exclude={"model"})

    @property
    def unasked_tables(self) -> tuple[str, ...]:
        """The names of the tables in the analysis's row that these options do not ask for."""
        return ()


def known_names(distribution: InputDistribution, outputs: Sequence[str]) -> list[str]:
    """Every name that a formula may use: the inputs, the study's constants and the outputs."""
    return [*distribution.names, *distribution.constraints.constants, *outputs]


def respelt(text: str, distribution: InputDistribution, outputs: Sequence[str]) -> str:
    """A name, formula or condition with its names and levels in the model's Unicode form."""
    names = known_names(distribution, outputs)
    name = spelt_as(text, names)
    if name in names:
        return name
    series = dict.fromkeys(map(OutputSpec.owner_of, outputs))
    levels = [level for of_input in distribution.levels.values() for level in of_input]
    return formula_spelt_as(text, [*names, *series, *levels])


def check_condition(
    condition: Condition,
    distribution: InputDistribution,
    outputs: Sequence[str],
    terms: Collection[str] = ("condition",),
) -> None:
    """Refuse a condition on inputs and outputs that is malformed, or uses an unknown name.

    Here, as in every `check`, derived quantities are among the `outputs`. `terms` is as for
    `Condition.check`, and with "field" lets the condition be one on each cell. A field is
    among the `outputs` both whole and by some cells, and may always be reduced.
    """
    names = known_names(distribution, outputs)
    fields = OutputSpec.fields_among(outputs)
    if fields:
        names += [x for name in fields for x in OutputSpec.elements_named_in(condition.text, name)]
        terms = [*terms, "reduction"]
    condition.check(names, distribution.levels, "an input or an output", terms)
    formulas = Derived()
    for term in formulas.reached(condition.names, within_statistics=True):
        is_reduction = isinstance(term, Term) and term.kind in REDUCTIONS
        if is_reduction and not _whole_fields(formulas.parts_of(term), fields):
            raise EmulatorError(f"in '{condition.text}', '{term}' {MISPLACED['reduction']}")
    if "field" not in terms and (whole := _whole_fields(condition.names, fields)):
        raise EmulatorError(
            f"in '{condition.text}', {min(whole)} is a whole field. Take its max, min, mean or sum."
        )


def _whole_fields(names: Iterable[str], fields: Collection[str]) -> set[str]:
    """The `fields` that some names and terms use cell by cell, with no reduction over them."""
    whole = set()
    for name in names:
        if isinstance(name, Term) and name.kind not in REDUCTIONS:
            whole |= _whole_fields(Derived().parts_of(name), fields)
        elif name in fields:
            whole.add(name)
    return whole


def held_values(at: Mapping[str, Any], distribution: InputDistribution) -> dict[str, float]:
    """The `Coded` value of each input that a user's `at` holds. A number may be out of range."""
    held = {}
    for typed, value in at.items():
        name = spelt_as(typed, distribution.names)
        if name in held:
            raise EmulatorError(f"at: {name} is given twice. Give it once.")
        if name not in distribution.marginals:
            hint = suggestion(name, distribution.names)
            raise EmulatorError(f"at: '{name}' is not an input. {hint}")
        held[name] = _coded_value(name, distribution.marginals[name], level_text(value))
        if distribution.held.get(name, held[name]) != held[name]:
            raise EmulatorError(f"at: {name} is held at two different values. Give it once.")
    return held


def _coded_value(name: str, marginal: Variable, text: str) -> float:
    """The `Coded` value of a level or a number, as text, at which an input is held."""
    if marginal.levels:
        text = spelt_as(text, marginal.levels)
        if text not in marginal.levels:
            hint = suggestion(text, marginal.levels)
            raise EmulatorError(f"at: {name} has no level '{text}'. {hint}")
        return float(marginal.levels.index(text))
    value = parse_number(text)
    if value == 0 and isinstance(marginal.tolerance, str):
        raise EmulatorError(f"at: {name} cannot be 0, as its tolerance is a share of its value.")
    if value is None or not math.isfinite(value) or (marginal.is_log and value <= 0):
        raise EmulatorError(f"at: {name} cannot be '{text}'. Give a number that it can take.")
    return value


def parse_question(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """Validate an analysis's options that come from Python or the command line."""
    try:
        return kind.model_validate(dict(given))
    except ValidationError as error:
        where, message = explain(error)
        raise EmulatorError(f"{'.'.join(map(str, where))}: {message}".lstrip(": ")) from None
