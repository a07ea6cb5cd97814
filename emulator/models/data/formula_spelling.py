"""Making a formula's names and levels agree, in Unicode form, with those of the data."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence

from emulator.checks.spelling import spelt_as
from emulator.design.constraints import Constraints
from emulator.formulas.conditions import Levels
from emulator.outputs.spec import OutputSpec

# Text in quotes; or a name that is not a call, with any index of a series after it.
_FORMULA_WORD = re.compile(
    r"""(?P<quote>["'])(?P<text>.*?)(?P=quote)"""
    r"|(?P<name>(?:\w|[^\x00-\x7f\s])++)(?:\[(?P<index>\d{1,9})\])?+(?!\s*\()"
)


def formula_spelt_as(formula: str, known: Collection[str]) -> str:
    """A formula or condition with its names and quoted levels spelt as the `known` words are.

    Python's parser puts bare names in form NFKC, which also turns the micro sign into a Greek mu.
    A known name that would not survive that is written as `input("name")`.
    """
    if formula.isascii():
        return formula
    by_parsed_form = {unicodedata.normalize("NFKC", word): word for word in known}

    def respell(match: re.Match[str]) -> str:
        if match["quote"]:
            return match["quote"] + spelt_as(match["text"], known) + match["quote"]
        parsed = unicodedata.normalize("NFKC", match["name"])
        name = spelt_as(match["name"], known)
        if name not in known:
            name = by_parsed_form.get(parsed, parsed)
        if name not in known or match["name"].isascii():
            return match[0]
        survives_parsing = name == parsed
        if match["index"]:
            name = OutputSpec.element_name(name, int(match["index"]))
        return name if survives_parsing else f'input("{name}")'

    return _FORMULA_WORD.sub(respell, formula)


def with_constraints(
    constraints: Constraints, given: str | Sequence[str] | None, inputs: Levels
) -> Constraints:
    """`constraints.adding(given, inputs)`, where `given` may be in any Unicode form."""
    known = [*inputs, *constraints.constants]
    known += [level for levels in constraints.levels(inputs).values() for level in levels]
    texts = [given] if isinstance(given, str) else list(given or ())
    # What is not text is left for `adding` to refuse.
    texts = [formula_spelt_as(text, known) if isinstance(text, str) else text for text in texts]
    return constraints.adding(texts, inputs)
