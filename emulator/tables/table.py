"""A table in memory, whose errors name the file, the row and the column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.checks.spelling import composed, distinct_words
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.tables import labels
from emulator.tables.layout import fold_name
from emulator.tables.numbers import (
    MISSING_WORDS,
    DecimalMark,
    could_be_number,
    find_decimal_mark,
    parse_cell,
)
from emulator.tables.other_text import not_a_table
from emulator.tables.writing import unescape_formula

_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
# What kind of values a column holds is judged from this many cells at its top.
_SAMPLE_CELLS = 1000


def matches_pattern(name: str, pattern: str) -> bool:
    """Whether a column's name matches a wildcard, or is an element of a series that does."""
    # To fnmatch, "[[]" is a literal bracket.
    wildcard = fold_name(pattern).replace("[", "[[]")
    elements = OutputSpec.elements_wildcard(wildcard)
    folded = fold_name(name)
    return fnmatchcase(folded, wildcard) or fnmatchcase(folded, elements)


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, held as text until it is asked for as numbers or levels.

    Attributes
    ----------
    source
        The file's path, for messages.
    name
        The column's heading.
    cells
        The raw text of each row's cell.
    lines
        Each row's line number in the file, for messages.
    decimal
        The file's decimal mark, or "?" if its first rows did not settle that.
    unit
        The unit from a row under the header, or "".
    doubt
        Why the cells may not belong to the name, with the fix; or "" if they do.
    """

    source: str
    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    decimal: DecimalMark
    unit: str = ""
    doubt: str = ""

    def checked(self) -> Column:
        """This column, or an error if its cells may not belong to its name."""
        if self.doubt:
            raise EmulatorError(f"{self.source}, column '{self.name}': {self.doubt}")
        return self

    def error(self, row: int, message: str) -> EmulatorError:
        """Build an error that names the file, line and column of the cell at index `row`."""
        return EmulatorError(
            f"{self.source}, row {self.lines[row]}, column '{self.name}': {message}"
        )

    @property
    def text(self) -> list[str]:
        """The cells as they were typed: without padding, or the apostrophe before a formula."""
        return [unescape_formula(cell.strip()) for cell in self.cells]

    @property
    def is_text(self) -> bool:
        """Whether the column holds words: under half of its first filled cells are numbers."""
        filled = [
            cell for cell in self.cells[:_SAMPLE_CELLS] if fold_name(cell) not in MISSING_WORDS
        ]
        return 2 * sum(map(could_be_number, filled)) < len(filled)

    @property
    def is_empty(self) -> bool:
        """Whether no cell has anything in it."""
        return not any(map(str.strip, self.cells))

    @property
    def is_named_as_label(self) -> bool:
        """Whether the column's name is empty or that of a row identifier, such as `run_id`."""
        return labels.LABEL_NAME.fullmatch(fold_name(self.name)) is not None

    @property
    def is_label(self) -> bool:
        """Whether the column numbers, names or remarks on the rows, and so is not an input."""
        top = [cell.strip() for cell in self.cells[:_SAMPLE_CELLS]]
        if labels.are_two_part_counts(fold_name(self.name), top):
            return True
        if self.is_named_as_label:
            # An inner diameter may well be called ID.
            has_fractions = any(_FRACTION.fullmatch(cell.strip()) for cell in self.cells[:100])
            is_unnamed = not self.name or self.name.startswith("Unnamed")
            return is_unnamed or not has_fractions
        if self.is_text and labels.REMARKS_NAME.fullmatch(fold_name(self.name)):
            return True
        n = len(self.cells)
        # Tidying every cell of a very long column would be slow.
        text = self.text if n < 200_000 else self.cells
        first_values = [parse_cell(cell, self.decimal) for cell in text[:20]]
        # Written so that NaN, a missing value, passes.
        starts_with_integers = all(x is not None and not x % 1 > 0 for x in first_values)
        if n > 3 and starts_with_integers and not self.is_empty:
            values = [parse_cell(cell, self.decimal) for cell in text]
            return labels.are_row_numbers(np.array(values, float))
        if n <= 5 or not self.is_text or self._has_units:
            return False
        return labels.are_row_names(list(map(composed, text)))

    @property
    def is_commentary(self) -> bool:
        """Whether the column seems to give a verdict on each run, or to say how it was picked."""
        name = fold_name(self.name)
        words = set(map(fold_name, set(self.cells[:_SAMPLE_CELLS])))
        return labels.is_verdict(name, words) or labels.is_origin(name, words)

    @property
    def quantities(self) -> list[str]:
        """The distinct cells near the top that are a number with any unit, as `0.64 m` is."""
        return labels.quantities_among(self.text[:_SAMPLE_CELLS])

    @property
    def _has_units(self) -> bool:
        """Whether the first cells are all numbers with units, and too varied to be levels."""
        count = len(self.quantities)
        return count > 8 and count == len(set(self.text[:_SAMPLE_CELLS]))

    def levels(self) -> list[str]:
        """Infer the levels of an undeclared categorical input: the column's distinct words, sorted.

        Words that differ only in Unicode form are one level. Numbers with units are an error, and
        so are words that differ only in case, spacing or a final full stop.
        """
        text = self.text
        if self._has_units:
            raise self.error(
                0, f"'{text[0]}' is a number with a unit. Move the unit to the header."
            )
        spellings: dict[str, str] = {}
        for word in filter(None, distinct_words(text)):
            earlier = spellings.setdefault(fold_name(word).rstrip("."), word)
            if earlier != word:
                raise self.error(
                    list(map(composed, text)).index(composed(word)),
                    f"'{word}' looks like '{earlier}'. Spell them alike, or declare both as"
                    " levels.",
                )
        return sorted(spellings.values())

    def numbers(self) -> Array:
        """Parse the cells as floats, with NaN for missing values; shape (rows,).

        A cell that is text, or whose decimal mark is ambiguous, is an error.
        """
        # NumPy is much quicker, but it would read 1_0 as ten.
        if self.decimal != "," and "_" not in "".join(self.cells):
            try:
                return np.array(self.cells, dtype=float)
            except ValueError:
                pass
        decimal = find_decimal_mark(self.cells, "?") if self.decimal == "?" else self.decimal
        values = [parse_cell(cell, decimal) for cell in self.cells]
        if None not in values:
            return np.array(values, dtype=float)
        row = values.index(None)
        cell = self.cells[row].strip()[:60]
        if could_be_number(cell):
            raise self.error(
                row,
                f"cannot tell what '{cell}' means. Save the file with one kind of decimal mark, "
                "and without thousands separators.",
            )
        raise self.error(row, f"'{cell}' is not a number. Correct it, or leave the cell empty.")

    def finite_numbers(self) -> Array:
        """Parse the cells as floats, shape (rows,), and raise if one is missing or infinite."""
        values = self.numbers()
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            raise self.error(row, "this needs a finite number. Fill it in, or delete the row.")
        return values


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table read from a file, as columns of text of equal length.

    Attributes
    ----------
    source
        The file's path, or the paths of several that were joined, for messages.
    columns
        The columns, in the file's order.
    has_header
        Whether the file has a header. If not, the names are `column1`, `column2` and so on.
    notes
        Sentences for the user on what the reader guessed or skipped.
    warnings
        Sentences on what the reader may have got wrong.
    why_no_table
        Why the file seems to be no table at all, as a clause; or "". It explains a missing column.
    why_uneven
        How all the rows differ in length from the header, as a clause; or "" if they do not.
    """

    source: str
    columns: list[Column]
    has_header: bool = True
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    why_no_table: str = ""
    why_uneven: str = ""

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return [column.name for column in self.columns]

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        """The columns, grouped by their folded names."""
        index: dict[str, list[Column]] = {}
        for column in self.columns:
            index.setdefault(fold_name(column.name), []).append(column)
        return index

    def matching(self, name: str) -> list[Column]:
        """The columns with this name: exactly, or else in any Unicode form, or else in any case."""
        alike = self._by_name.get(fold_name(name), [])
        equivalent = [column for column in alike if composed(column.name) == composed(name)]
        exact = [column for column in equivalent if column.name == name]
        return exact or equivalent or alike

    def column(self, name: str) -> Column:
        """The column that `matching` finds. None, several, or one in doubt is an error."""
        matches = self.matching(name)
        if len(matches) > 1:
            raise EmulatorError(
                f"{self.source}: {len(matches)} columns are named '{name}'. Rename one."
            )
        if not matches and self.why_no_table:
            raise EmulatorError(f"{self.source}: {not_a_table(self.why_no_table)}")
        if not matches:
            if self.has_header:
                hint = suggestion(name, filter(None, self.names))
            else:
                hint = f"It has no header, so its columns are {listed(self.names, 4)}."
            raise EmulatorError(f"{self.source}: no column '{name}'. {hint}")
        return matches[0].checked()

    def _split_names(self, text: str) -> list[str]:
        """Split a comma-separated list of names, keeping whole any column's name with a comma."""
        if self.matching(text):
            return [text]
        pieces = text.split(",")
        names = []
        while pieces:
            longest_first = range(len(pieces), 1, -1)
            end = next((k for k in longest_first if self.matching(",".join(pieces[:k]))), 1)
            names.append(",".join(pieces[:end]).strip())
            pieces = pieces[end:]
        return [name for name in names if name]

    def expand(self, patterns: Sequence[str]) -> list[str]:
        """Expand names, wildcards such as `mass_*` and comma-separated lists into column names.

        The name of a series, `y`, stands for all its elements, `y[0]`, `y[1]` and so on. Each name
        is returned once, in order. A pattern that matches no column is an error.
        """
        names: list[str] = []
        for pattern in (part for text in patterns for part in self._split_names(text)):
            if self.matching(pattern):
                names.append(pattern)
                continue
            matches = [name for name in self.names if matches_pattern(name, pattern)]
            # With no match, `column` raises the error that suggests a name.
            names += matches or [self.column(pattern).name]
        return list(dict.fromkeys(names))
