"""What users see when something is wrong."""

from __future__ import annotations

import difflib
import io
import sys
from collections.abc import Iterable


class EmulatorError(ValueError):
    """A mistake in what the user gave. The message names the cause and the mend."""


class EmulatorWarning(UserWarning):
    """A result was produced, but should not be taken at face value."""


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names as a phrase: "a, b and c"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 run", "2,000 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known word, or with all of them."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(str(word).casefold()[:200], names, n=1)
    return (
        f"Did you mean '{names[near[0]]}'?"
        if near
        else f"Choose from {listed(names.values(), 20)}."
    )


def tolerate_any_text() -> None:
    """Let a command print names that the terminal's encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """For `warnings.showwarning` in commands, where the place in the code is no help."""
    print(f"Warning: {message}", flush=True)
