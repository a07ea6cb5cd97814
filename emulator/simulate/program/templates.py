"""Putting a run's values into its command and its input decks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.sandbox import SandboxedEnvironment

from emulator.checks.errors import EmulatorError, suggestion
from emulator.simulate.program.quoting import quoted

# What a template may use besides the inputs. `inputs["flow rate"]` reaches any name.
EXTRA_NAMES = ("run_id", "run_seed", "study_dir", "inputs")


def _environment(**options: Any) -> jinja2.Environment:
    return SandboxedEnvironment(
        undefined=jinja2.StrictUndefined, keep_trailing_newline=True, **options
    )


def check_template(text: str, inputs: Collection[str]) -> None:
    """Refuse a template that is malformed, or names something unknown."""
    try:
        tree = _environment().parse(text)
        unknown = meta.find_undeclared_variables(tree) - {*inputs, *EXTRA_NAMES}
    except jinja2.TemplateSyntaxError as error:
        raise EmulatorError(
            f"its line {error.lineno} is not a valid template: {error.message} "
            "(put literal braces between {% raw %} and {% endraw %})."
        ) from None
    for name in sorted(unknown):
        raise EmulatorError(
            f"'{name}' is not an input. {suggestion(name, [*inputs, *EXTRA_NAMES])}"
        )


def inputs_used(text: str, inputs: Collection[str]) -> set[str]:
    """The inputs that a valid template takes its text from."""
    tree = _environment().parse(text)
    picked = [
        node.attr if isinstance(node, nodes.Getattr) else getattr(node.arg, "value", None)
        for node in tree.find_all((nodes.Getattr, nodes.Getitem))
        if isinstance(node, nodes.Getattr | nodes.Getitem)
        and getattr(node.node, "name", None) == "inputs"
    ]
    uses = sum(node.name == "inputs" for node in tree.find_all(nodes.Name))
    if uses > sum(name in inputs for name in picked):
        return set(inputs)  # A loop, or a name that is worked out.
    return {name for name in inputs if name in (*picked, *meta.find_undeclared_variables(tree))}


def _briefly(value: Any) -> Any:
    """Python spells out large round numbers, which would overflow a solver's field."""
    if type(value) is float and 1e13 <= abs(value) < 1e16 and float(f"{value:.9e}") == value:
        return f"{value:.9e}"
    return value


def as_typed(value: float, text: str) -> float:
    """A level that a template can calculate with, and that prints as the user typed it."""
    base = float if isinstance(value, float) else int
    return type("Level", (base,), {"__str__": lambda self: text})(value)


class Deck:
    """A template for a file. Numbers go in at full precision unless it formats them."""

    def __init__(self, text: str) -> None:
        self._template = _environment(finalize=_briefly).from_string(text)

    def render(self, names: Mapping[str, Any]) -> str:
        """The text for one run."""
        try:
            return self._template.render(names)
        except (jinja2.TemplateError, TypeError, ValueError, ArithmeticError) as error:
            raise EmulatorError(
                f"A template could not be filled in: {error}. Correct it."
            ) from None


class Command(Deck):
    """A template for a shell command. Each value stays text, inside quotes or outside them."""

    def __init__(self, text: str) -> None:
        # Values are marked first and quoted afterwards, when it is known what surrounds each.
        self._template = _environment(finalize=lambda value: f"\0{_briefly(value)}\0").from_string(
            text
        )

    def render(self, names: Mapping[str, Any]) -> str:
        return quoted(super().render(names).split("\0"))
