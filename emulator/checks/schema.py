"""The base of every typed section of options, and its errors in plain words."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from emulator.checks.errors import suggestion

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
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise problem(f"unknown key. {suggestion(key, cls.model_fields)}", key)
        return data


def problem(message: str, *keys: str | int) -> PydanticCustomError:
    """An error to raise in a validator, about the key below it that `keys` lead to."""
    return PydanticCustomError("problem", "{message}", {"message": message, "keys": keys})


def explain(error: ValidationError) -> tuple[Location, str]:
    """Where the first mistake is, and what it is."""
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
            known = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return where, f"{shown} is not known. {suggestion(given, known)}"
        case "model_type" | "dict_type":
            return where, f"should be keys with values, such as {{key: value}}, but got {shown}."
        case "list_type" | "tuple_type":
            return where, f"should be a list, such as [a, b], but got {shown}."
    wish = first["msg"].removeprefix("Input ").split(", unable to")[0]
    return where, f"{wish[0].lower()}{wish[1:]}, but got {shown}."
