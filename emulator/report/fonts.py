"""Finding installed fonts for the characters of users' names that Matplotlib's own font lacks."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from emulator.models.surrogate import Surrogate

# The font that comes with Matplotlib. It has Latin, Greek and Cyrillic letters, among others.
OWN_FAMILY = "DejaVu Sans"


class Fonts(NamedTuple):
    """The font families to try for each character, in order; and the characters that all lack."""

    families: tuple[str, ...] = (OWN_FAMILY,)
    missing: str = ""


def fonts_for(model: Surrogate, *others: str) -> Fonts:
    """The fonts for a model's names, units and levels, and for any other texts."""
    levels = (level for entry in model.encoding.inputs for level in entry.levels)
    texts = [*model.inputs, *model.quantities, *model.units.values(), *levels, *others]
    return _covering(frozenset("".join(texts)))


@functools.cache
def _covering(characters: frozenset[str]) -> Fonts:
    """Fonts for some characters. Each that is needed is made known to Matplotlib."""
    # Spaces and control characters are not drawn.
    drawn = {c for c in characters if not c.isascii() and unicodedata.category(c)[0] not in "CZ"}
    if not drawn:
        return Fonts()
    missing = drawn - _held_by(FT2Font(font_manager.findfont(OWN_FAMILY)), drawn)
    families = [OWN_FAMILY]
    for path, font in _installed_fonts() if missing else ():
        if held := _held_by(font, missing):
            # Matplotlib's own list of fonts is a cache, which lacks any that is newer.
            font_manager.fontManager.addfont(path)
            families.append(font.family_name)
            missing -= held
        if not missing:
            break
    return Fonts(tuple(families), "".join(sorted(missing)))


def _held_by(font: FT2Font, characters: set[str]) -> set[str]:
    """Those of some characters for which a font has a glyph."""
    return {c for c in characters if font.get_char_index(ord(c))}


def _installed_fonts() -> Iterator[tuple[str, FT2Font]]:
    """The path and the face of each scalable font on this machine, with plain styles first."""

    def styled_last(path: str) -> tuple[bool, str]:
        return any(word in path.lower() for word in ("bold", "italic", "oblique")), path

    for path in sorted(font_manager.findSystemFonts(), key=styled_last):
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue  # Matplotlib could not draw with it either.
        if font.scalable:
            yield path, font
