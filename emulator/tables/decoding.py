"""Finding how a text file was encoded."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.storage.files import cannot_open

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]


def find_encoding(blocks: Iterable[bytes], expected: Collection[str] = ()) -> str:
    """The encoding of a file, given in blocks. `expected` words help to tell code pages apart."""
    utf8 = codecs.getincrementaldecoder("utf-8")()
    for number, block in enumerate(blocks):
        if number == 0:
            for mark, encoding in _MARKS.items():
                if block.startswith(mark):
                    return encoding
            even = block[0:2000:2].count(0)
            odd = block[1:2000:2].count(0)
            if max(even, odd) > 2 * min(even, odd) + min(len(block), 2000) / 6:
                return "utf-16-be" if even > odd else "utf-16-le"
        try:
            utf8.decode(block, final=len(block) < 2**20)
        except UnicodeDecodeError:
            # UTF-8 with a stray byte in it is still UTF-8.
            text = block.decode(errors="replace")
            if 4 * text.count("\ufffd") > sum(not character.isascii() for character in text):
                return _code_page(block, expected)
            utf8.reset()
    return "utf-8"


def _code_page(block: bytes, expected: Collection[str]) -> str:
    words = [word for word in expected if not word.isascii()][:50]
    for page in [*_CODE_PAGES, "mac_roman", "cp850"] if words else ():
        if any(word in block.decode(page, "replace") for word in words):
            return page
    # Western text has its accents one or two at a time, and too few for statistics to judge.
    if not re.search(rb"[\x80-\xff]{3}", block):
        return "cp1252"
    import charset_normalizer

    unusual = b"\n".join(line for line in block.splitlines() if not line.isascii())[:50_000]
    guess = charset_normalizer.from_bytes(unusual, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def is_guess(encoding: str) -> bool:
    """Whether the file did not settle its encoding."""
    return not encoding.startswith("utf")


def decode(content: bytes) -> str:
    """Bytes as text, with every line ending as a newline."""
    return re.sub(r"\r\n?", "\n", content.decode(find_encoding([content]), "replace"))


def read_bytes(path: Path, most: int) -> bytes:
    """A file's content, or an error if it is missing or larger than `most` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(min(most, path.stat().st_size or most) + 1)
    except OSError as error:
        raise cannot_open(path, error) from None
    if len(content) > most:
        raise EmulatorError(
            f"{path}: it is larger than the limit of {most / 1e6:g} MB. Shorten it."
        )
    return content
