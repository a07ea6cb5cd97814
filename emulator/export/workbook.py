"""A workbook of live formulas: type the inputs on the first sheet, and read the means.

Numbers that depend on the inputs are cells of "Steps". Vectors are columns of "Runs".
"""

from __future__ import annotations

import io
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from emulator.export import outputs
from emulator.export.label import InputLabel, Label, label_of
from emulator.models.expression_graph.graph import (
    REDUCTIONS,
    Graph,
    Inexpressible,
    Value,
    evaluate,
    needed,
)
from emulator.models.model import Model
from emulator.numerics.arrays import Array

MOST_NUMBERS = 1_000_000
MOST_FORMULAS = 500_000
MOST_COLUMNS = 16_384
FORMS = {"add": "({}+{})", "subtract": "({}-{})", "multiply": "({}*{})", "divide": "({}/{})"}
FORMS |= {"minimum": "MIN({},{})", "maximum": "MAX({},{})", "less": "IF({}<{},1,0)"}
FORMS |= {"absolute": "ABS({})", "sqrt": "SQRT({})", "log": "LN({})", "sin": "SIN({})"}
FORMS |= {"arcsin": "ASIN({})", "exp": "EXP(MAX({},-700))"}
# A longer formula gets a cell of its own. Excel takes 8,192 characters, nested 64 deep.
LONGEST = 250
FIRST_INPUT_ROW = 4


class _Cells:
    """Each formula is stored with its value, for programs that do not calculate on opening."""

    def __init__(self, book: Any, found: dict[Value, Any]) -> None:
        self.steps = book.add_worksheet("Steps")
        self.runs = book.add_worksheet("Runs")
        self.found = found
        self.rows = 0
        self.columns = 0
        self.formulas = 0
        self.known: dict[Any, str] = {}

    def _next_column(self) -> int:
        self.columns += 1
        if self.columns > MOST_COLUMNS or self.formulas > MOST_FORMULAS:
            raise Inexpressible(f"a workbook would be too large. {outputs.SMALLER}")
        return self.columns - 1

    def column(self, values: Any) -> str:
        """Write numbers or text down a new column, and give its letters."""
        column = self._next_column()
        for row, value in enumerate(values):
            write = self.runs.write_string if isinstance(value, str) else self.runs.write_number
            write(row, column, value)
        return str(xl_col_to_name(column))

    def text(self, x: Any) -> str:
        """An operand in a formula. In a vector's, # stands for the row."""
        if isinstance(x, Value):
            return self.known[x]
        if not np.ndim(x):
            return f"({float(x)!r})".upper() if x < 0 else repr(float(x)).upper()
        if id(x) not in self.known:
            self.known[id(x)] = self.column(x) + "#"
        return self.known[id(x)]

    def cell(self, formula: str, value: Value) -> str:
        """Write a formula, and give the reference to it."""
        if not value.size:
            self.rows += 1
            self.steps.write_formula(self.rows - 1, 0, formula, None, float(self.found[value]))
            return f"Steps!A{self.rows}"
        self.formulas += value.size
        column = self._next_column()
        for row, result in enumerate(self.found[value].tolist()):
            self.runs.write_formula(
                row, column, "=" + formula.replace("#", str(row + 1)), None, result
            )
        return f"{xl_col_to_name(column)}#"

    def _sum(self, value: Value) -> str:
        vector, constant = value.operands

        def block(first: str, last: str) -> str:
            return f"Runs!{first.rstrip('#')}1:{last.rstrip('#')}{vector.size}"

        own = block(self.text(vector), self.text(vector))
        if value.operation == "dot":
            return f"SUMPRODUCT({own},{block(self.text(constant), self.text(constant))})"
        letters = [self.column(column) for column in constant.T]
        product = f"MMULT({block(letters[0], letters[-1])},{own})"
        return f"SUMPRODUCT({product},{product})"

    def define(self, value: Value, shared: bool) -> None:
        """Give a value its formula: within others if it is short and used once."""
        if value.operation in REDUCTIONS:
            formula = self._sum(value)
            shared = True
        else:
            formula = FORMS[value.operation].format(*map(self.text, value.operands))
        self.known[value] = (
            self.cell(formula, value) if shared or len(formula) > LONGEST else formula
        )

    def read(self, value: Value, entry: InputLabel, typed: str, sheet: Any) -> None:
        """An input as typed. Anything but a number, or one of its levels, gives #N/A."""
        place = f"Emulator!{typed}"
        formula = f"IF(ISNUMBER({place}),{place},NA())"
        if count := len(entry.levels):
            letter = self.column(entry.levels)
            levels = f"Runs!${letter}$1:${letter}${count}"
            match = f'EXACT({place}&"",{levels})'
            formula = f"IF(SUMPRODUCT(1*{match})=1,SUMPRODUCT({match}*ROW({levels}))-1,NA())"
            sheet.data_validation(typed, {"validate": "list", "source": f"={levels}"})
        self.known[value] = self.cell(formula, value)


def _front(book: Any, sheet: Any, model: Model, label: Label) -> int:
    """Write all the text of the first sheet, and give the row of the first output."""
    bold = book.add_format({"bold": True})
    head = book.add_format({"bold": True, "bottom": 1})
    look = {"bg_color": "#FFF6D5", "border": 1, "align": "right"}
    number = book.add_format(look)
    word = book.add_format(look | {"num_format": "@"})

    def write(row: int, *texts: str, style: Any = None) -> None:
        for column, text in enumerate(texts):
            if text:
                sheet.write_string(row, column, text, style)

    write(0, "Type the inputs in the yellow cells, and read the outputs below.", style=bold)
    write(FIRST_INPUT_ROW - 1, "Input", "Value", "Unit", "Range of the runs", style=head)
    for row, entry in enumerate(label.inputs, FIRST_INPUT_ROW):
        write(row, entry.name, "", entry.unit, ", ".join(entry.levels) or entry.range)
        if entry.levels:
            sheet.write_string(row, 1, entry.levels[int(entry.start)], word)
        else:
            sheet.write_number(row, 1, entry.start, number)
    first = FIRST_INPUT_ROW + len(label.inputs) + 2
    write(first - 1, "Output", "Prediction", "Unit", "How far to trust it", style=head)
    for output in label.outputs:
        for k in output.columns:
            write(
                first + k,
                model.outputs[k],
                "",
                output.unit,
                output.score * (k == output.columns[0]),
            )
    for row, note in enumerate(label.notes, first + len(model.outputs) + 1):
        write(row, note)
    widest = max(map(len, (*model.inputs, *model.outputs)))
    for column, width in enumerate((min(max(widest + 2, 12), 50), 16, 10, 80)):
        sheet.set_column(column, column, width)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    return first


def _warning(book: Any, sheet: Any, flag: str, value: Array) -> None:
    text = "These inputs are outside the runs, so the outputs are guesses."
    red = book.add_format({"font_color": "#B00020", "bold": True})
    sheet.write_formula(1, 0, f'IF({flag}>0,"{text}"," ")', red, text if value else " ")


def files(model: Model, path: Path) -> dict[Path, bytes]:
    """The workbook."""
    graph = Graph(len(model.inputs))
    label = label_of(model)
    *means, outside = results = [*outputs.means(model, graph), outputs.outside(model, graph)]
    outputs.check_size(results, MOST_NUMBERS)
    found = evaluate([*results, *graph.inputs], np.array([entry.start for entry in label.inputs]))
    uses: Counter[Value] = Counter()
    for value in found:
        for x in value.operands:
            if isinstance(x, Value):
                uses[x] += 1 + (bool(value.size) != bool(x.size))
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet("Emulator")
        first = _front(book, sheet, model, label)
        cells = _Cells(book, found)
        for k, entry in enumerate(label.inputs):
            cells.read(graph.inputs[k], entry, f"B{FIRST_INPUT_ROW + k + 1}", sheet)
        for value in needed(results):
            if value.operation != "input":
                cells.define(value, uses[value] > 1)
        bold = book.add_format({"bold": True})
        for row, mean in enumerate(means, first):
            sheet.write_formula(row, 1, cells.text(mean), bold, float(found.get(mean, mean)))
        _warning(book, sheet, cells.text(outside), found[outside])
    return {path: content.getvalue()}
