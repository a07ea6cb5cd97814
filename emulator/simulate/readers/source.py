"""A file that a run wrote, as the output readers see it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.tables.decoding import decode, read_bytes

if TYPE_CHECKING:
    from emulator.tables.table import TextTable

# Limits on the matched lines that are kept to show to the user.
_MAX_MATCHED_LINES = 1000
_MAX_LINE_CHARACTERS = 200


@dataclass
class OutputFile:
    """A file that a run's outputs are read from, with its text and its table cached.

    Attributes
    ----------
    path
        Where the file is.
    wants_all
        Whether every occurrence of the output now being read is wanted, and not only the last.
    matched_lines
        The lines that the output now being read came from, to show to the user.
    """

    path: Path
    wants_all: bool = False
    matched_lines: list[str] = field(default_factory=list)
    _tables: list[TextTable] = field(default_factory=list)

    @cached_property
    def text(self) -> str:
        """The file's decoded text. A file over the size limit is an error."""
        return decode(read_bytes(self.path, limits.READ_BYTES))

    def table(self, column: str) -> TextTable:
        """Read the file as a table, using the name `column` to find its header.

        The last table read is reused if it has that column. Rows that differ in length from the
        header are an error, since a wrong guess at their columns would be stored as a result.
        """
        from emulator.tables.reading import read_table

        if self.path.stat().st_size > limits.READ_BYTES:
            raise EmulatorError(f"it is larger than the limit of {limits.READ_BYTES / 1e6:g} MB")
        if not any(table.matching(column) for table in self._tables):
            table = read_table(self.path, [column])
            if table.why_uneven:
                raise EmulatorError(
                    f"{table.why_uneven}. Give the header one name for each cell, or read the"
                    " value with `pattern`"
                )
            self._tables = [table]
        return self._tables[0]

    def note_match(self, start: int, end: int) -> None:
        """Add the whole lines around `text[start:end]` to `matched_lines`."""
        if len(self.matched_lines) >= _MAX_MATCHED_LINES:
            return
        line_start = self.text.rfind("\n", 0, start) + 1
        line_end = self.text.find("\n", end)
        if line_end < 0:
            line_end = len(self.text)
        self.matched_lines.append(self.text[line_start:line_end][:_MAX_LINE_CHARACTERS])
