"""Reading text tables and workbooks, whole or in chunks of rows."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.storage.files import cannot_open
from emulator.tables import tecplot
from emulator.tables.decoding import BLOCK_BYTES, find_encoding, is_guess
from emulator.tables.layout import Layout, detect_layout, find_layout, repeats_preamble
from emulator.tables.other_text import not_a_table, other_format, why_a_log, why_no_table
from emulator.tables.rows import Row, is_comment, split_rows, without_brackets
from emulator.tables.table import Column, TextTable
from emulator.tables.writing import unescape_formula

# The first bytes of a zip archive (xlsx, ods) and of an OLE file (xls).
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The layout is detected from at most this many lines at the top of a file or sheet.
_LAYOUT_LINES = 500
# Rows are turned into columns this many at a time, so that both are never held whole.
_TRANSPOSED_ROWS = 500


def read_table(path: Path, expected: Collection[str] = ()) -> TextTable:
    """Read a whole text table or workbook, detecting its format.

    `expected` holds column names that help to find the header, the sheet and the code page.
    """
    tables = stream_table(path, expected, limits.RUNS + 1)
    table = next(tables)
    if len(table) > limits.RUNS:
        raise EmulatorError(f"{path}: it has more than the limit of {limits.RUNS:,} rows. Thin it.")
    return table


def stream_table(path: Path, expected: Collection[str], chunk_rows: int) -> Iterator[TextTable]:
    """Read a text table or workbook as successive tables of at most `chunk_rows` rows.

    A text file on disk is never held whole, though a workbook or a pipe is. `expected` holds
    column names that help to find the header, the sheet and the code page.
    """
    try:
        with path.open("rb") as opened:
            file = opened if opened.seekable() else io.BytesIO(opened.read())
            is_workbook = file.read(4) in _WORKBOOK_SIGNATURES
            file.seek(0)
            if is_workbook:
                layout, sheet_rows = _read_best_sheet(path, file, expected)
                yield from _chunks(path, layout, sheet_rows, chunk_rows, notes=(), head=())
                return
            encoding = find_encoding(iter(lambda: file.read(BLOCK_BYTES), b""), expected)
            file.seek(0)
            notes: tuple[str, ...] = ()
            if is_guess(encoding):
                notes = (f"{path} is not UTF-8, so it was read as {encoding}.",)
            text = io.TextIOWrapper(file, encoding, errors="replace")
            head, lines = _table_lines(path, text)
            layout = detect_layout(head, expected)
            rows = split_rows(lines, layout.separator if layout else ",")
            yield from _chunks(path, layout, rows, chunk_rows, notes, head)
    except OSError as error:
        raise cannot_open(path, error) from None
    except csv.Error as error:
        raise EmulatorError(
            f"{path}: cannot read it ({error}). Look for an unclosed quote."
        ) from None


def _table_lines(path: Path, text: TextIO) -> tuple[list[str], Iterator[str]]:
    """The first lines of an open text table, to detect its layout, and an iterator of all lines.

    A file that is binary, JSON or XML is an error.
    """
    # Ten more lines, in case the table is so wide that the first few fill the quota of characters.
    head = text.readlines(200_000) + list(itertools.islice(text, 10))
    if any("\0" in line for line in head):
        raise EmulatorError(f"{path}: {not_a_table('it is a binary file')}")
    if name := other_format(head):
        raise EmulatorError(f"{path}: {not_a_table(f'it is {name}')}")
    lines: Iterator[str] = map(without_brackets, itertools.chain(head, text))
    if tecplot.is_tecplot(head):
        lines = tecplot.as_table(path, lines)
    head = list(itertools.islice(lines, min(len(head), _LAYOUT_LINES)))
    return head, itertools.chain(head, lines)


def _read_best_sheet(
    path: Path, file: io.IOBase, expected: Collection[str]
) -> tuple[Layout | None, list[Row]]:
    """Read the layout and rows of the workbook's sheet that has the most `expected` names.

    A hidden sheet is taken only if no visible one has any of the names. The layout is None if
    every sheet is empty.
    """
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    candidates = []
    try:
        book = CalamineWorkbook.from_filelike(file)  # type: ignore[arg-type]
        for metadata in book.sheets_metadata:
            sheet = book.get_sheet_by_name(metadata.name)
            texts = ([_cell_text(value) for value in row] for row in sheet.to_python())
            first_line = 1 + sheet.start[0] if sheet.start else 1
            rows = [
                Row(line, cells)
                for line, cells in enumerate(texts, first_line)
                if any(map(str.strip, cells))
            ]
            if layout := find_layout(rows[:_LAYOUT_LINES], "\t", expected):
                score = layout.score
                is_visible = metadata.visible == SheetVisibleEnum.Visible
                rank = (score.names_found > 0, is_visible, score.names_found, score.is_regular)
                candidates.append((rank, layout, rows))
    except CalamineError as error:
        raise EmulatorError(
            f"{path}: cannot read this workbook ({error}). Save it again."
        ) from None
    if not candidates:
        return None, []
    _, layout, rows = max(candidates, key=lambda candidate: candidate[0])
    return layout, rows


def _cell_text(value: object) -> str:
    """A workbook cell's value as text, with whole numbers written as `3` and not `3.0`."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)


def _chunks(
    path: Path,
    layout: Layout | None,
    rows: Iterable[Row],
    chunk_rows: int,
    notes: tuple[str, ...],
    head: Sequence[str],
) -> Iterator[TextTable]:
    """Gather a file's data rows into tables of at most `chunk_rows` rows, each with the `notes`.

    A file with no layout or no data rows is an error. `head`, the first lines of a text file, helps
    to explain errors.
    """
    if layout is None:
        raise EmulatorError(
            f"{path}: it is empty. It should have a header, then a row for each run."
        )
    names = list(layout.names or ())
    names += [f"column{k + 1}" for k in range(len(names), max(layout.width, layout.row_length))]
    mismatch = layout.mismatch
    doubts = [mismatch.doubt(k) if mismatch else "" for k in range(len(names))]
    warnings = tuple(f"{path}: {warning}" for warning in layout.warnings)
    no_table = why_no_table(head, layout)
    uneven = mismatch.fact if mismatch else ""
    units = layout.units + [""] * (len(names) - len(layout.units))
    commented_lines: list[int] = []
    body = _data_rows(path, layout, rows, commented_lines, head)
    lines, cells_by_column = _take_columns(body, len(names), chunk_rows)
    if not lines:
        raise EmulatorError(f"{path}: it has no rows below its header. Add a row for each run.")
    while lines:
        columns = [
            Column(str(path), unescape_formula(name), cells, lines, layout.decimal, unit, doubt)
            for name, cells, unit, doubt in zip(names, cells_by_column, units, doubts, strict=True)
        ]
        chunk_notes = notes
        if commented_lines:
            skipped = listed(commented_lines, 6)
            chunk_notes += (f"{path}: rows {skipped} start with #, and were skipped.",)
        yield TextTable(
            str(path), columns, layout.names is not None, chunk_notes, warnings, no_table, uneven
        )
        lines, cells_by_column = _take_columns(body, len(names), chunk_rows)


def _take_columns(
    rows: Iterator[Row], width: int, max_rows: int
) -> tuple[list[int], list[list[str]]]:
    """Take up to `max_rows` rows, and return their line numbers and their cells by column."""
    lines: list[int] = []
    columns: list[list[str]] = [[] for _ in range(width)]
    while True:
        count = min(max_rows - len(lines), _TRANSPOSED_ROWS)
        taken = list(itertools.islice(rows, count))
        if not taken:
            return lines, columns
        lines += [row.line for row in taken]
        transposed = zip(*(row.cells for row in taken), strict=True)
        for column, cells in zip(columns, transposed, strict=True):
            column += cells


def _data_rows(
    path: Path, layout: Layout, rows: Iterable[Row], commented_lines: list[int], head: Sequence[str]
) -> Iterator[Row]:
    """Yield a table's data rows with a cell for each column, skipping headers, rules and comments.

    A row with too few cells, or with extra ones that are not blank, is an error. The line number
    of each comment that is as wide as a data row is appended to `commented_lines`.
    """
    width = layout.row_length
    padding = [""] * (layout.width - width)
    for row in rows:
        if row.line <= layout.skip:
            continue
        cells = row.cells
        # In both tests the first half is only there for speed.
        if not cells[0][:1].isdigit() and repeats_preamble(cells, layout):
            continue
        if "#" in cells[0] and is_comment(cells, width):
            if len(cells) == width:
                commented_lines.append(row.line)
            continue
        if len(cells) == width:
            yield Row(row.line, cells + padding) if padding else row
        elif len(cells) < width or any(map(str.strip, cells[width:])):
            raise _wrong_width(path, row, layout, head)
        else:
            yield Row(row.line, cells[:width] + padding)


def _wrong_width(path: Path, row: Row, layout: Layout, head: Sequence[str]) -> EmulatorError:
    """The error for a row with more or fewer cells than the others. `head` starts the file."""
    if reason := why_no_table(head, layout) or why_a_log(head, layout, row):
        return EmulatorError(f"{path}: {not_a_table(reason)}")
    width = layout.row_length
    if len(row.cells) < width:
        fix = "Write NA for a value that is missing, or delete the row."
    else:
        fix = "Give each column a name, and quote cells that hold the separator."
    return EmulatorError(
        f"{path}, row {row.line}: it has {counted(len(row.cells), 'cell')}, but the table has "
        f"{counted(width, 'column')}. {fix}"
    )
