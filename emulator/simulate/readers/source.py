"""A file that outputs are read from."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.tables.decoding import decode, read_bytes

if TYPE_CHECKING:
    from emulator.tables.table import Table


@dataclass
class Source:
    """Each reader is handed one.

    every: whether all of an output's occurrences are wanted, where the last would otherwise do.
    matched: the lines that the last output came from, to show to the user.
    """

    path: Path
    every: bool = False
    matched: list[str] = field(default_factory=list)
    _tables: list[Table] = field(default_factory=list)

    @cached_property
    def text(self) -> str:
        """The file's text."""
        return decode(read_bytes(self.path, limits.READ_BYTES))

    def table(self, column: str) -> Table:
        """The file as a table that should have this column."""
        from emulator.tables.reading import read_table

        if self.path.stat().st_size > limits.READ_BYTES:
            raise EmulatorError(f"it is larger than the limit of {limits.READ_BYTES / 1e6:g} MB")
        if not any(table.matching(column) for table in self._tables):
            self._tables = [read_table(self.path, [column])]
        return self._tables[0]

    def quote(self, start: int, end: int) -> None:
        """Note the lines that hold a stretch of the text."""
        if len(self.matched) < 1000:
            first = self.text.rfind("\n", 0, start) + 1
            last = self.text.find("\n", end)
            self.matched.append(self.text[first : last if last >= 0 else None][:200])
