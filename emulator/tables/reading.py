"""Reading text tables and workbooks, whole or in pieces."""

from __future__ import annotations

import csv
import io
import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.storage.files import cannot_open
from emulator.tables import layout as layouts
from emulator.tables import tecplot
from emulator.tables.decoding import find_encoding, is_guess
from emulator.tables.layout import Layout, Row
from emulator.tables.table import Column, Table
from emulator.tables.writing import unguarded

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Path, expected: Collection[str] = ()) -> Table:
    """A whole table. `expected` names help to find its header and its code page."""
    tables = stream_table(path, expected, limits.RUNS + 1)
    table = next(tables)
    if len(table) > limits.RUNS:
        raise EmulatorError(f"{path}: it has more than the limit of {limits.RUNS:,} rows. Thin it.")
    return table


def read_side_by_side(paths: Sequence[Path], expected: Collection[str] = ()) -> Table:
    """Tables joined row by row. A name that several share becomes `FILE.name`."""
    stems = [f"{path.stem}." for path in paths]
    expected = [*expected, *(name.removeprefix(stem) for name in expected for stem in stems)]
    tables = [read_table(path, expected) for path in paths]
    if len(tables) == 1:
        return tables[0]
    if len({len(table) for table in tables}) > 1:
        sizes = ", ".join(f"{table.source} has {counted(len(table), 'row')}" for table in tables)
        raise EmulatorError(f"{sizes}. Files are matched by row, so they must be equally long.")
    uses = Counter(name for table in tables for name in set(table.names))
    columns = [
        replace(column, name=stem + column.name)
        if uses[column.name] > 1 and not column.is_label
        else column
        for stem, table in zip(stems, tables, strict=True)
        for column in table.columns
    ]
    source = " + ".join(table.source for table in tables)
    return Table(source, columns, all(t.headed for t in tables), sum((t.notes for t in tables), ()))


def stream_table(path: Path, expected: Collection[str], rows: int) -> Iterator[Table]:
    """A table in pieces of at most this many rows, in flat memory."""
    try:
        with path.open("rb") as opened:
            file = opened if opened.seekable() else io.BytesIO(opened.read())
            is_workbook = file.read(4) in _WORKBOOK_MARKS
            file.seek(0)
            if is_workbook:
                yield from _pieces(path, *_workbook(path, file, expected), rows, ())
                return
            encoding = find_encoding(iter(lambda: file.read(2**20), b""), expected)
            file.seek(0)
            notes = (f"{path} is not UTF-8, so it was read as {encoding}.",) * is_guess(encoding)
            text = io.TextIOWrapper(file, encoding, errors="replace")
            head = text.readlines(200_000) + list(itertools.islice(text, 10))
            if any("\0" in line for line in head):
                raise EmulatorError(f"{path}: this is not a table. Save it as CSV or xlsx.")
            lines: Iterator[str] = itertools.chain(head, text)
            if tecplot.is_tecplot(head):
                lines = tecplot.as_table(path, lines)
            head = list(itertools.islice(lines, min(len(head), 500)))
            layout = layouts.sniff(head, expected)
            found = layouts.split(itertools.chain(head, lines), layout.separator if layout else ",")
            yield from _pieces(path, layout, found, rows, notes)
    except OSError as error:
        raise cannot_open(path, error) from None
    except csv.Error as error:
        raise EmulatorError(
            f"{path}: cannot read it ({error}). Look for an unclosed quote."
        ) from None


def _workbook(
    path: Path, file: io.IOBase, expected: Collection[str]
) -> tuple[Layout | None, list[Row]]:
    """The sheet with the most of the expected names: a hidden one only if no other has any."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def text(value: object) -> str:
        return (
            str(int(value))
            if isinstance(value, float) and value.is_integer() and abs(value) < 1e15
            else str(value)
        )

    sheets = []
    try:
        book = CalamineWorkbook.from_filelike(file)  # type: ignore[arg-type]
        for about in book.sheets_metadata:
            sheet = book.get_sheet_by_name(about.name)
            cells = ([text(value) for value in row] for row in sheet.to_python())
            first = 1 + (sheet.start or (0, 0))[0]
            rows = [Row(k, row) for k, row in enumerate(cells, first) if any(map(str.strip, row))]
            if layout := layouts.find_layout(rows[:500], "\t", expected):
                is_shown = about.visible == SheetVisibleEnum.Visible
                merit = (bool(layout.merit[0]), is_shown, *layout.merit[:2])
                sheets.append((replace(layout, merit=merit), rows))
    except CalamineError as error:
        raise EmulatorError(
            f"{path}: cannot read this workbook ({error}). Save it again."
        ) from None
    return max(sheets, key=lambda sheet: sheet[0].merit, default=(None, []))


def _pieces(
    path: Path, layout: Layout | None, rows: Iterable[Row], size: int, notes: tuple[str, ...]
) -> Iterator[Table]:
    if layout is None:
        raise EmulatorError(
            f"{path}: it is empty. It should have a header, then a row for each run."
        )
    names = layout.names or [f"column{k + 1}" for k in range(layout.width)]
    remarks: list[int] = []
    body = _squared(path, layout, (row for row in rows if row.line > layout.skip), remarks)
    for count in itertools.count():
        lines: list[int] = []
        columns: list[list[str]] = [[] for _ in names]
        # Rows are turned into columns a few at a time, so that both are never held whole.
        while some := list(itertools.islice(body, min(size - len(lines), 500))):
            lines += [row.line for row in some]
            for column, cells in zip(
                columns, zip(*(row.cells for row in some), strict=True), strict=True
            ):
                column += cells
        if not lines:
            if count == 0:
                raise EmulatorError(
                    f"{path}: it has no rows below its header. Add a row for each run."
                )
            return
        triples = zip(
            names, columns, itertools.chain(layout.units, itertools.repeat("")), strict=False
        )
        made = [
            Column(str(path), unguarded(name), cells, lines, layout.decimal, unit)
            for name, cells, unit in triples
        ]
        skipped = (f"{path}: rows {listed(remarks, 6)} start with #, and were skipped.",) * bool(
            remarks
        )
        yield Table(str(path), made, layout.names is not None, notes + skipped)


def _squared(path: Path, layout: Layout, rows: Iterable[Row], remarks: list[int]) -> Iterator[Row]:
    """Rows of exactly the table's width. One that might be shifted is an error.

    Comments that could have been runs are added to `remarks`.
    """
    width = layout.width
    for row in rows:
        cells = row.cells
        if not cells[0][:1].isdigit() and layouts.repeats_preamble(cells, layout):
            continue
        if "#" in cells[0] and layouts.is_comment(cells, width):
            remarks += [row.line] * (len(cells) == width)
            continue
        if len(cells) < width or (len(cells) > width and any(map(str.strip, cells[width:]))):
            fix = "Give each column a name, and quote cells that hold the separator."
            if len(cells) < width:
                fix = "Write NA for a value that is missing, or delete the row."
            raise EmulatorError(
                f"{path}, row {row.line}: it has {counted(len(cells), 'cell')}, but the table has "
                f"{counted(width, 'column')}. {fix}"
            )
        yield row if len(cells) == width else Row(row.line, cells[:width])
