"""The spreadsheet export: a workbook whose live formulas give the predictive means.

The user types the inputs on the first sheet, "Emulator", and reads the means there. Scalars of the
expression graph are cells of the sheet "Steps", and vectors are columns of the sheet "Runs".
"""

from __future__ import annotations

import io
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from emulator.export import outputs
from emulator.export.label import InputLabel, Label, label_of
from emulator.models.derived.quantities import as_seen
from emulator.models.expression_graph.graph import (
    REDUCTIONS,
    Graph,
    Inexpressible,
    Value,
    dependencies,
    evaluate_nodes,
)
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The most constants in a workbook.
MOST_NUMBERS = 1_000_000
# The most formulas in the columns of "Runs".
MOST_FORMULAS = 500_000
# Excel's limit for one sheet.
MOST_COLUMNS = 16_384
FORMULA_TEMPLATES = {
    "add": "({}+{})",
    "subtract": "({}-{})",
    "multiply": "({}*{})",
    "divide": "({}/{})",
    "minimum": "MIN({},{})",
    "maximum": "MAX({},{})",
    "less": "IF({}<{},1,0)",
    "absolute": "ABS({})",
    "sqrt": "SQRT({})",
    "log": "LN({})",
    "sin": "SIN({})",
    "arcsin": "ASIN({})",
    "exp": "EXP(MAX({},-700))",
}
# A formula with more characters gets a cell of its own. Excel takes 8,192, nested 64 deep.
LONGEST_FORMULA = 250
# Of the first sheet, counted from zero.
FIRST_INPUT_ROW = 4


class _FormulaWriter:
    """Adds the sheets "Steps" and "Runs" to a workbook, and writes graph nodes there as formulas.

    Each formula is stored with its result from `initial_values`, for programs that do not
    calculate on opening. In the formula of a vector, # stands for the row.
    """

    def __init__(self, book: Any, initial_values: dict[Value, Any]) -> None:
        self.steps = book.add_worksheet("Steps")
        self.runs = book.add_worksheet("Runs")
        self.initial_values = initial_values
        self.step_count = 0
        self.column_count = 0
        self.vector_formula_count = 0
        # How formulas refer to each node, and by its id to each constant vector.
        self.texts: dict[Any, str] = {}

    def _next_column(self) -> int:
        """Claim the next column of "Runs" and return its index, or refuse too large a workbook."""
        self.column_count += 1
        if self.column_count > MOST_COLUMNS or self.vector_formula_count > MOST_FORMULAS:
            raise Inexpressible(f"a workbook would be too large. {outputs.SMALLER}")
        return self.column_count - 1

    def _write_column(self, values: Any) -> str:
        """Write numbers or text down a new column of "Runs", and return the column's letters."""
        column = self._next_column()
        for row, value in enumerate(values):
            write = self.runs.write_string if isinstance(value, str) else self.runs.write_number
            write(row, column, value)
        return str(xl_col_to_name(column))

    def operand_text(self, operand: Any) -> str:
        """How formulas refer to a node, a number, or a constant vector (written out if new)."""
        if isinstance(operand, Value):
            return self.texts[operand]
        if not np.ndim(operand):
            number = repr(float(operand)).upper()
            return f"({number})" if operand < 0 else number
        if id(operand) not in self.texts:
            self.texts[id(operand)] = self._write_column(operand) + "#"
        return self.texts[id(operand)]

    def _write_formula(self, formula: str, value: Value) -> str:
        """Write a node's formula to a new cell (a column, for a vector); return the reference."""
        initial = self.initial_values[value]
        if not value.size:
            self.steps.write_formula(self.step_count, 0, formula, None, float(initial))
            self.step_count += 1
            return f"Steps!A{self.step_count}"
        self.vector_formula_count += value.size
        column = self._next_column()
        for row, element in enumerate(initial.tolist()):
            row_formula = "=" + formula.replace("#", str(row + 1))
            self.runs.write_formula(row, column, row_formula, None, element)
        return f"{xl_col_to_name(column)}#"

    def _reduction_formula(self, value: Value) -> str:
        """The SUMPRODUCT formula of a dot product or a squared norm, whose constant is written."""
        vector, constant = value.operands

        def cell_range(first: str, last: str) -> str:
            return f"Runs!{first.rstrip('#')}1:{last.rstrip('#')}{vector.size}"

        vector_column = self.operand_text(vector)
        vector_range = cell_range(vector_column, vector_column)
        if value.operation == "dot":
            constant_column = self.operand_text(constant)
            return f"SUMPRODUCT({vector_range},{cell_range(constant_column, constant_column)})"
        matrix_columns = [self._write_column(column) for column in constant.T]
        product = f"MMULT({cell_range(matrix_columns[0], matrix_columns[-1])},{vector_range})"
        return f"SUMPRODUCT({product},{product})"

    def define(self, value: Value, shared: bool) -> None:
        """Give a node its formula: in cells if it is `shared`, long or a reduction, else inline."""
        if value.operation in REDUCTIONS:
            self.texts[value] = self._write_formula(self._reduction_formula(value), value)
            return
        formula = FORMULA_TEMPLATES[value.operation].format(*map(self.operand_text, value.operands))
        if shared or len(formula) > LONGEST_FORMULA:
            self.texts[value] = self._write_formula(formula, value)
        else:
            self.texts[value] = formula

    def define_input(self, value: Value, entry: InputLabel, cell: str, sheet: Any) -> None:
        """Give an input's node the formula that reads what is typed in `cell` of the first sheet.

        A categorical input gets a drop-down list, and is read as its level's index. Anything but
        a number, or one of the levels, gives #N/A.
        """
        typed = f"Emulator!{cell}"
        if entry.levels:
            letter = self._write_column(entry.levels)
            levels = f"Runs!${letter}$1:${letter}${len(entry.levels)}"
            match = f'EXACT({typed}&"",{levels})'
            formula = f"IF(SUMPRODUCT(1*{match})=1,SUMPRODUCT({match}*ROW({levels}))-1,NA())"
            sheet.data_validation(cell, {"validate": "list", "source": f"={levels}"})
        else:
            formula = f"IF(ISNUMBER({typed}),{typed},NA())"
        self.texts[value] = self._write_formula(formula, value)


def _write_front_sheet(book: Any, sheet: Any, model: Surrogate, label: Label) -> int:
    """Write the first sheet's text and input cells; return the first output's row, from zero."""
    bold = book.add_format({"bold": True})
    heading = book.add_format({"bold": True, "bottom": 1})
    input_style = {"bg_color": "#FFF6D5", "border": 1, "align": "right"}
    number_input = book.add_format(input_style)
    text_input = book.add_format(input_style | {"num_format": "@"})

    def write(row: int, *texts: str, style: Any = None) -> None:
        for column, text in enumerate(texts):
            if text:
                sheet.write_string(row, column, text, style)

    write(0, "Type the inputs in the yellow cells, and read the outputs below.", style=bold)
    write(FIRST_INPUT_ROW - 1, "Input", "Value", "Unit", "Range of the runs", style=heading)
    for row, entry in enumerate(label.inputs, FIRST_INPUT_ROW):
        write(row, entry.name, "", entry.unit, ", ".join(entry.levels) or entry.range)
        if entry.levels:
            sheet.write_string(row, 1, entry.levels[int(entry.start)], text_input)
        else:
            sheet.write_number(row, 1, entry.start, number_input)
    names = as_seen(model).outputs
    first_output_row = FIRST_INPUT_ROW + len(label.inputs) + 2
    write(
        first_output_row - 1, "Output", "Prediction", "Unit", "How far to trust it", style=heading
    )
    for output in label.outputs:
        for k in output.columns:
            # A series has one score, which goes beside its first element.
            score = output.score if k == output.columns[0] else ""
            write(first_output_row + k, names[k], "", output.unit, score)
    for row, note in enumerate(label.notes, first_output_row + len(names) + 1):
        write(row, note)
    longest_name = max(map(len, (*model.inputs, *names)))
    name_width = min(max(longest_name + 2, 12), 50)
    for column, width in enumerate((name_width, 16, 10, 80)):
        sheet.set_column(column, column, width)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    return first_output_row


def _write_outside_warning(book: Any, sheet: Any, flag_formula: str, initial_flag: Array) -> None:
    """Write the cell that warns of extrapolation whenever `flag_formula` is positive."""
    text = "These inputs are outside the runs, so the outputs are guesses."
    red = book.add_format({"font_color": "#B00020", "bold": True})
    formula = f'IF({flag_formula}>0,"{text}"," ")'
    sheet.write_formula(1, 0, formula, red, text if initial_flag else " ")


def _shared_nodes(values: Iterable[Value]) -> set[Value]:
    """The operands of these nodes that need cells of their own, and cannot be inlined.

    They are those used twice, scalars that a vector uses, and vectors that are reduced.
    """
    uses: Counter[Value] = Counter()
    for value in values:
        for x in value.operands:
            if isinstance(x, Value):
                crosses_sheets = bool(value.size) != bool(x.size)
                uses[x] += 2 if crosses_sheets else 1
    return {value for value, count in uses.items() if count > 1}


def files(model: Surrogate, path: Path) -> dict[Path, bytes]:
    """The content of a model's .xlsx workbook, by path. It predicts means, and no sds."""
    graph = Graph(len(model.inputs))
    label = label_of(model)
    means = outputs.means(model, graph)
    outside = outputs.outside(model, graph)
    results = [*means, outside]
    outputs.check_size(results, MOST_NUMBERS)
    initial_point = np.array([entry.start for entry in label.inputs])
    initial_values = evaluate_nodes([*results, *graph.inputs], initial_point)
    shared = _shared_nodes(initial_values)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet = book.add_worksheet("Emulator")
        first_output_row = _write_front_sheet(book, sheet, model, label)
        writer = _FormulaWriter(book, initial_values)
        for k, entry in enumerate(label.inputs):
            writer.define_input(graph.inputs[k], entry, f"B{FIRST_INPUT_ROW + k + 1}", sheet)
        for value in dependencies(results):
            if value.operation != "input":
                writer.define(value, shared=value in shared)
        bold = book.add_format({"bold": True})
        for row, mean in enumerate(means, first_output_row):
            # The mean of a constant output is a plain number.
            initial_mean = float(initial_values.get(mean, mean))
            sheet.write_formula(row, 1, writer.operand_text(mean), bold, initial_mean)
        _write_outside_warning(book, sheet, writer.operand_text(outside), initial_values[outside])
    return {path: content.getvalue()}
