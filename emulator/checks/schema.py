"""The base of every typed section of options, and its errors in plain words."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from emulator.checks.errors import suggestion

# The keys and list positions that lead from the top of some options to one value.
Location = tuple[str | int, ...]


class Section(BaseModel):
    """Frozen options, in which an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        """Refuse the first unknown key, suggesting the nearest known one."""
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise option_error(f"unknown key. {suggestion(key, cls.model_fields)}", key)
        return data


def option_error(message: str, *keys: str | int) -> PydanticCustomError:
    """An error for a pydantic validator to raise, whose message `explain` passes on unchanged.

    `keys` lead from the value being validated down to the part that is at fault.
    """
    return PydanticCustomError("problem", "{message}", {"message": message, "keys": keys})


def explain(error: ValidationError) -> tuple[Location, str]:
    """The location of the first mistake in a pydantic error, and a message in plain words."""
    first = error.errors(include_url=False)[0]
    where = first["loc"]
    context = first.get("ctx", {})
    given = first["input"]
    shown = "nothing" if given is None else repr(given)[:60]
    match first["type"]:
        case "problem":
            return (*where, *context["keys"]), context["message"]
        case "value_error":
            return where, str(context["error"])
        case "missing":
            return where, "this key is missing. Add it."
        case "literal_error":
            # Pydantic gives the choices only as text: "'a', 'b' or 'c'".
            known = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return where, f"{shown} is not known. {suggestion(given, known)}"
        case "model_type" | "dict_type":
            return where, f"should be keys with values, such as {{key: value}}, but got {shown}."
        case "list_type" | "tuple_type":
            return where, f"should be a list, such as [a, b], but got {shown}."
    # Pydantic's own words, such as "Input should be a valid number, unable to parse ...".
    requirement = first["msg"].removeprefix("Input ").split(", unable to")[0]
    return where, f"{requirement[0].lower()}{requirement[1:]}, but got {shown}."
