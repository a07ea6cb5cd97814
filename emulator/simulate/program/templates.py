"""Jinja templates that put a run's values into its command and its input decks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.sandbox import SandboxedEnvironment

from emulator.checks.errors import EmulatorError, suggestion
from emulator.simulate.program.quoting import join_quoted

# What a template may use besides the inputs. `inputs["flow rate"]` reaches any name.
RUN_VARIABLES = ("run_id", "run_seed", "study_dir", "inputs")


def _environment(**options: Any) -> jinja2.Environment:
    """Create a sandboxed Jinja environment in which an undefined name is an error."""
    return SandboxedEnvironment(
        undefined=jinja2.StrictUndefined, keep_trailing_newline=True, **options
    )


def check_template(text: str, inputs: Collection[str]) -> None:
    """Raise if a template is malformed, or uses a name that is no input or run variable."""
    try:
        tree = _environment().parse(text)
        unknown = meta.find_undeclared_variables(tree) - {*inputs, *RUN_VARIABLES}
    except jinja2.TemplateSyntaxError as error:
        raise EmulatorError(
            f"its line {error.lineno} is not a valid template: {error.message} "
            "(put literal braces between {% raw %} and {% endraw %})."
        ) from None
    if unknown:
        name = min(unknown)
        raise EmulatorError(
            f"'{name}' is not an input. {suggestion(name, [*inputs, *RUN_VARIABLES])}"
        )


def inputs_used(text: str, inputs: Collection[str]) -> set[str]:
    """The names of the inputs that a valid template uses, directly or as `inputs["name"]`.

    If it uses `inputs` in any other way, as in a loop, every input counts as used.
    """
    tree = _environment().parse(text)
    looked_up: list[Any] = []
    for node in tree.find_all((nodes.Getattr, nodes.Getitem)):
        if isinstance(node, nodes.Getattr) and _is_inputs(node.node):
            looked_up.append(node.attr)
        elif isinstance(node, nodes.Getitem) and _is_inputs(node.node):
            looked_up.append(getattr(node.arg, "value", None))
    mentions = sum(node.name == "inputs" for node in tree.find_all(nodes.Name))
    if mentions > sum(name in inputs for name in looked_up):
        return set(inputs)
    used = [*looked_up, *meta.find_undeclared_variables(tree)]
    return {name for name in inputs if name in used}


def _is_inputs(node: nodes.Node) -> bool:
    """Whether a node of a template's syntax tree is named `inputs`."""
    return getattr(node, "name", None) == "inputs"


def _shorten_large_float(value: Any) -> Any:
    """Format a round float from 1e13 to 1e16 with an exponent, and return other values unchanged.

    Python would spell out all its digits, which would overflow a solver's fixed-width field.
    """
    if type(value) is float and 1e13 <= abs(value) < 1e16 and float(f"{value:.9e}") == value:
        return f"{value:.9e}"
    return value


def as_typed(value: float, text: str) -> float:
    """Wrap a level's numeric `value` so that templates calculate with it, but print `text`."""
    base = float if isinstance(value, float) else int
    return type("Level", (base,), {"__str__": lambda self: text})(value)


class FileTemplate:
    """A Jinja template for an input file or an environment variable.

    Numbers go in at full precision unless the template formats them.
    """

    def __init__(self, text: str) -> None:
        self._template = _environment(finalize=_shorten_large_float).from_string(text)

    def render(self, names: Mapping[str, Any]) -> str:
        """Fill in the template with one run's variables, given by name."""
        try:
            return self._template.render(names)
        except (jinja2.TemplateError, TypeError, ValueError, ArithmeticError) as error:
            raise EmulatorError(
                f"A template could not be filled in: {error}. Correct it."
            ) from None


class CommandTemplate(FileTemplate):
    """A Jinja template for a shell command, in which each value is quoted to stay literal text."""

    def __init__(self, text: str) -> None:
        # Values are marked first and quoted afterwards, when it is known what surrounds each.
        environment = _environment(finalize=lambda value: f"\0{_shorten_large_float(value)}\0")
        self._template = environment.from_string(text)

    def render(self, names: Mapping[str, Any]) -> str:
        """Fill in the command with one run's variables, each quoted for the shell."""
        return join_quoted(super().render(names).split("\0"))
