"""The public error and warning, and helpers that word and print messages for users."""

from __future__ import annotations

import difflib
import io
import math
import sys
from collections.abc import Iterable
from typing import SupportsFloat


class EmulatorError(ValueError):
    """Raised for a mistake in what the user gave: data, options, a study or a file.

    The message names the cause and, where it can, the fix. This is a `ValueError`, so code that
    catches those catches it too. The command line prints the message with no traceback.

    See Also
    --------
    EmulatorWarning : For a result that was produced, but is doubtful.

    Examples
    --------
    >>> import emulator
    >>> try:
    ...     emulator.fit([1, 2, 3, 4], [1, 4, 9, 16], kernel="gausian")
    ... except emulator.EmulatorError as error:
    ...     print(error)
    kernel: no kernel 'gausian'. Did you mean 'gaussian'?
    """


class EmulatorWarning(UserWarning):
    """Issued when a result was produced, but should not be taken at face value.

    A fit issues one when it rejects outliers, leaves some of the data unused, or has Markov chains
    that did not converge. An analysis issues one when a check on its answer fails. This is a
    `UserWarning`, so the `warnings` module can record it, silence it or turn it into an error.

    See Also
    --------
    EmulatorError : For a mistake, after which there is no result.

    Examples
    --------
    A regression with no kernel cannot use derivatives, and says so:

    >>> import warnings
    >>> import emulator
    >>> x, y, slopes = [1, 2, 3, 4], [1, 4, 9, 16], [[2], [4], [6], [8]]
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", emulator.EmulatorWarning)
    ...     model = emulator.fit(x, y, gradients=slopes, kernel="none")
    >>> print(caught[0].message)
    Only the default GP uses the gradients, not this one.
    """


def listed(names: Iterable[object], most: int = 12) -> str:
    """Join names as a phrase: "a, b and c". With over `most`, it ends as in "a, b and 7 more"."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    if not words:
        return ""
    leading = ", ".join(words[:-1])
    last = words[-1]
    if leading and last:
        return f"{leading} and {last}"
    return leading or last


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 run", "2,000 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share_in_words(share: SupportsFloat) -> str:
    """A share as a percentage, with two figures of its distance from 0 or 1: "2.8%", "99.75%"."""
    share = float(share)
    distance = min(share, 1 - share)
    if 0 < distance < 1e-5:
        return "under 0.001%" if share < 0.5 else "over 99.999%"
    decimals = max(-math.floor(math.log10(distance)) - 1, 0) if distance > 0 else 0
    return f"{share:.{decimals}%}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A hint for an unknown word: "Did you mean 'x'?" if one is close, else "Choose from ..."."""
    by_folded_case = {name.casefold(): name for name in known}
    # Matching is quadratic in the word's length.
    start = str(word).casefold()[:200]
    matches = difflib.get_close_matches(start, by_folded_case, n=1)
    if matches:
        return f"Did you mean '{by_folded_case[matches[0]]}'?"
    return f"Choose from {listed(by_folded_case.values(), 20)}."


def tolerate_any_text() -> None:
    """Make standard output escape characters that its encoding lacks, instead of raising."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """Print a warning without its file and line. Commands use this as `warnings.showwarning`."""
    print(f"Warning: {message}", flush=True)
