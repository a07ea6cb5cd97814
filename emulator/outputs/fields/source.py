"""An entry of the study file's `data.fields`. Its docstrings are the reference page."""

from __future__ import annotations

import contextlib
import string
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from emulator.checks.schema import Section, option_error


def _check_braces(pattern: str) -> str:
    """Refuse a file's pattern unless each pair of braces in it holds a name."""
    with contextlib.suppress(ValueError):
        if all(name != "" for _, name, _, _ in string.Formatter().parse(pattern)):
            return pattern
    raise option_error("should have a column's name in each pair of braces, as in {run_id}.")


class FieldFile(Section):
    """Where one field of the existing runs is."""

    file: Annotated[str, AfterValidator(_check_braces)]
    """A file with an axis for the runs; or one each, with `{run_id}` or any `{column}` in it."""
    variable: str | None = None
    """The array in the file. It may be left out if there is no other."""
    axis: Annotated[str, BeforeValidator(str, json_schema_input_type=str | int)] | None = None
    """The runs' axis, by name or position from 0. Left out, the one as long as the table."""
    test: Annotated[str, AfterValidator(_check_braces)] | None = None
    """As `file`, for the runs under `test`, if theirs differs."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.axis is not None and all("{" in x for x in (self.file, self.test) if x):
            raise option_error("is for one file that holds all the runs. Remove it.", "axis")
        return self
