"""Matching names and levels that look the same, but are saved as different Unicode characters.

An accented letter may be one character (form NFC) or a letter and a mark (form NFD). Text is kept
as the user first gave it, since stored runs are keyed by it and simulators receive it. Only
comparisons are normalised, and an exact match always comes first.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable


def composed(text: str) -> str:
    """Text in Unicode form NFC, in which canonically equivalent spellings are equal."""
    return unicodedata.normalize("NFC", text)


def caseless(text: str) -> str:
    """Text as it is compared when case, padding and Unicode form are all to be ignored."""
    return composed(composed(text).strip().casefold())


def spelt_as(word: str, known: Collection[str]) -> str:
    """The one of the `known` words that is `word` but for its Unicode form, or else `word`."""
    if word in known or not isinstance(word, str):
        return word
    wanted = composed(word)
    return next((other for other in known if composed(other) == wanted), word)


def distinct_words(words: Iterable[str]) -> list[str]:
    """Each word once, in order. One that occurs in several Unicode forms is given in form NFC."""
    spellings: dict[str, str] = {}
    for word in dict.fromkeys(words):
        key = composed(word)
        spellings[key] = key if key in spellings else word
    return list(spellings.values())
