"""Detecting a text file's encoding, and reading a file of limited size."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.checks.spelling import composed
from emulator.storage.files import cannot_open

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]


# The size of the blocks in which a large file is given to `find_encoding`.
BLOCK_BYTES = 2**20


def find_encoding(blocks: Iterable[bytes], expected: Collection[str] = ()) -> str:
    """Detect a text file's encoding: a form of Unicode if possible, or else a legacy code page.

    Parameters
    ----------
    blocks
        The file's content, in order. A block shorter than `BLOCK_BYTES` is taken to be the last.
    expected
        Words that the file should contain, such as column names. They tell code pages apart.

    Returns
    -------
    The name of a Python codec.
    """
    utf8 = codecs.getincrementaldecoder("utf-8")()
    for number, block in enumerate(blocks):
        if number == 0 and (encoding := _encoding_from_start(block)):
            return encoding
        try:
            utf8.decode(block, final=len(block) < BLOCK_BYTES)
        except UnicodeDecodeError:
            # UTF-8 with a stray byte in it is still UTF-8.
            text = block.decode(errors="replace")
            non_ascii = sum(not character.isascii() for character in text)
            if 4 * text.count("\ufffd") > non_ascii:
                return _guess_code_page(block, expected)
            utf8.reset()
    return "utf-8"


def _encoding_from_start(block: bytes) -> str | None:
    """The encoding that a file's first block shows by a byte order mark or UTF-16's zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if block.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero.
    sample = block[:2000]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > 2 * min(even_zeros, odd_zeros) + len(sample) / 6:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _guess_code_page(block: bytes, expected: Collection[str]) -> str:
    """Guess the legacy code page of bytes that are not UTF-8.

    The first code page in which a non-ASCII `expected` word appears is taken. Failing that,
    character statistics decide, and the default is Western European (cp1252).
    """
    words = [composed(word) for word in expected if not word.isascii()][:50]
    if words:
        for page in [*_CODE_PAGES, "mac_roman", "cp850"]:
            if any(word in block.decode(page, "replace") for word in words):
                return page
    # Western text has its accents one or two at a time, and too few for statistics to judge.
    if not re.search(rb"[\x80-\xff]{3}", block):
        return "cp1252"
    import charset_normalizer

    sample = b"\n".join(line for line in block.splitlines() if not line.isascii())[:50_000]
    guess = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def is_guess(encoding: str) -> bool:
    """Whether an encoding from `find_encoding` is a code page, which is never known for certain."""
    return not encoding.startswith("utf")


def decode(content: bytes) -> str:
    """Decode a file's bytes in their detected encoding, and turn CR and CRLF into newlines."""
    return re.sub(r"\r\n?", "\n", content.decode(find_encoding([content]), "replace"))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Read a whole file, and raise if it cannot be opened or is larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            content = file.read(min(max_bytes, path.stat().st_size or max_bytes) + 1)
    except OSError as error:
        raise cannot_open(path, error) from None
    if len(content) > max_bytes:
        raise EmulatorError(
            f"{path}: it is larger than the limit of {max_bytes / 1e6:g} MB. Shorten it."
        )
    return content
