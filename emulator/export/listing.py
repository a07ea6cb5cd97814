"""An expression graph printed as statements of C or JavaScript.

No text from the user is ever among the statements, so nothing in them needs escaping.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulator.models.expression_graph.graph import REDUCTIONS, Value, dependencies
from emulator.numerics.arrays import Array

OPERATOR_TEMPLATES = {
    "add": "({} + {})",
    "subtract": "({} - {})",
    "multiply": "({} * {})",
    "divide": "({} / {})",
    "less": "({} < {} ? 1.0 : 0.0)",
}
# An expression with more characters gets a variable of its own.
LONGEST_EXPRESSION = 70


@dataclass
class Listing:
    """Prints graph nodes as statements, and collects the constant arrays that those read.

    The statements read the input point `x` and the constant arrays `c0`, `c1`, ..., and use a
    scratch vector `k`. The caller declares all of these.

    Attributes
    ----------
    functions
        The language's name for each of NumPy's functions.
    float_type, index_type
        The words that declare a floating-point variable and a loop's index.
    arrays
        The constant arrays so far, flat, in the order of their names.
    """

    functions: Mapping[str, str]
    float_type: str
    index_type: str
    arrays: list[Array] = field(default_factory=list)
    _array_names: dict[int, str] = field(default_factory=dict)

    def _array_name(self, array: Array) -> str:
        """A constant array's name, adding it if new. A matrix's lower triangle is kept, by rows."""
        if id(array) not in self._array_names:
            self._array_names[id(array)] = f"c{len(self.arrays)}"
            self.arrays.append(array if array.ndim == 1 else array[np.tril_indices(len(array))])
        return self._array_names[id(array)]

    def _operand_text(self, operand: Any, texts: Mapping[Value, str]) -> str:
        """The source text of a printed node, of element j of a constant vector, or of a number."""
        if isinstance(operand, Value):
            return texts[operand]
        if np.ndim(operand):
            return f"{self._array_name(operand)}[j]"
        return f"({float(operand)!r})" if operand < 0 else repr(float(operand))

    def _define(self, value: Value, texts: dict[Value, str], shared: bool) -> list[str]:
        """Print an elementwise node, entering in `texts` how later statements refer to it.

        A node that is `shared` or long gets a variable, whose declaration is returned. Any other
        is inlined where it is used, and needs no statement.
        """
        operands = [self._operand_text(x, texts) for x in value.operands]
        if value.operation in OPERATOR_TEMPLATES:
            expression = OPERATOR_TEMPLATES[value.operation].format(*operands)
        else:
            expression = f"{self.functions[value.operation]}({', '.join(operands)})"
        if not shared and len(expression) <= LONGEST_EXPRESSION:
            texts[value] = expression
            return []
        texts[value] = f"v{value.index}"
        return [f"{self.float_type} v{value.index} = {expression};"]

    def _loop(self, length: int, body: list[str]) -> list[str]:
        """The lines of a loop that runs `body` for each j below `length`."""
        head = f"for ({self.index_type} j = 0; j < {length}; j++) {{"
        return [head, *(f"  {line}" for line in body), "}"]

    def _reduce(
        self, reductions: list[Value], texts: dict[Value, str], uses: Counter[Value]
    ) -> list[str]:
        """The statements for all the reductions of one vector, whose elements are computed once.

        One loop fills the scratch vector and adds up the dot products. Each squared norm then has
        a loop of its own.
        """
        vector = reductions[0].operands[0]
        body: list[str] = []
        for node in dependencies([vector], vectors_only=True):
            body += self._define(node, texts, shared=uses[node] > 1)
        body.append(f"k[j] = {texts[vector]};")
        declarations = []
        norm_loops = []
        for reduction in reductions:
            total = texts.setdefault(reduction, f"v{reduction.index}")
            declarations.append(f"{self.float_type} {total} = 0;")
            array = self._array_name(reduction.operands[1])
            if reduction.operation == "dot":
                body.append(f"{total} += k[j] * {array}[j];")
            else:
                along_row = f"for ({self.index_type} i = 0; i <= j; i++)"
                square_of_row = [
                    f"{self.float_type} t = 0;",
                    f"{along_row} t += {array}[j * (j + 1) / 2 + i] * k[i];",
                    f"{total} += t * t;",
                ]
                norm_loops += self._loop(vector.size, square_of_row)
        return [*declarations, *self._loop(vector.size, body), *norm_loops]

    def statements(self, targets: Mapping[str, Any]) -> tuple[list[str], int]:
        """Print the statements that assign each target, such as "mean[0]", its graph value.

        Returns the lines, and the length that the scratch vector `k` must have.
        """
        values = dependencies(targets.values())
        uses: Counter[Value] = Counter(x for x in targets.values() if isinstance(x, Value))
        reductions_by_vector: dict[Value, list[Value]] = defaultdict(list)
        for value in values:
            for x in value.operands:
                if isinstance(x, Value):
                    # A scalar that a loop uses counts as shared, and so is computed before it.
                    uses[x] += 2 if value.size > x.size else 1
            if value.operation in REDUCTIONS:
                reductions_by_vector[value.operands[0]].append(value)
        texts: dict[Value, str] = {}
        lines: list[str] = []
        for value in values:
            if value.size:
                # A vector is printed within the loop that reduces it.
                continue
            if value.operation == "input":
                texts[value] = f"x[{value.operands[0]:.0f}]"
            elif value.operation not in REDUCTIONS:
                lines += self._define(value, texts, shared=uses[value] > 1)
            elif value not in texts:
                lines += self._reduce(reductions_by_vector[value.operands[0]], texts, uses)
        lines += [f"{name} = {self._operand_text(x, texts)};" for name, x in targets.items()]
        return lines, max((vector.size for vector in reductions_by_vector), default=0)


def array_targets(**arrays: Sequence[Any]) -> dict[str, Any]:
    """Name graph values as array elements: `mean=[a, b]` gives {"mean[0]": a, "mean[1]": b}."""
    return {f"{name}[{k}]": x for name, values in arrays.items() for k, x in enumerate(values)}
