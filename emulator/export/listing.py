"""Recorded arithmetic as statements of C or of JavaScript. No user's text is ever among them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emulator.models.expression_graph.graph import REDUCTIONS, Value, needed
from emulator.numerics.arrays import Array

OPERATORS = {"add": "({} + {})", "subtract": "({} - {})", "multiply": "({} * {})"}
OPERATORS |= {"divide": "({} / {})", "less": "({} < {} ? 1.0 : 0.0)"}
# A longer expression gets a name of its own.
LONGEST = 70


@dataclass
class Listing:
    """The statements read the point `x` and the constant `arrays` c0, c1, ..., and use `k`.

    functions: the language's names for NumPy's. real, whole: how it declares a variable.
    """

    functions: Mapping[str, str]
    real: str
    whole: str
    arrays: list[Array] = field(default_factory=list)
    _names: dict[int, str] = field(default_factory=dict)

    def _array(self, array: Array) -> str:
        """A triangular matrix is packed by rows."""
        if id(array) not in self._names:
            self._names[id(array)] = f"c{len(self.arrays)}"
            self.arrays.append(array if array.ndim == 1 else array[np.tril_indices(len(array))])
        return self._names[id(array)]

    def _text(self, operand: Any, known: Mapping[Value, str]) -> str:
        if isinstance(operand, Value):
            return known[operand]
        if np.ndim(operand):
            return f"{self._array(operand)}[j]"
        return f"({float(operand)!r})" if operand < 0 else repr(float(operand))

    def _define(self, value: Value, known: dict[Value, str], shared: bool) -> list[str]:
        form = OPERATORS.get(value.operation)
        form = (
            form or f"{self.functions[value.operation]}({', '.join(['{}'] * len(value.operands))})"
        )
        known[value] = text = form.format(*(self._text(x, known) for x in value.operands))
        if not shared and len(text) <= LONGEST:
            return []
        known[value] = f"v{value.index}"
        return [f"{self.real} v{value.index} = {text};"]

    def _loop(self, sums: list[Value], known: dict[Value, str], uses: Counter[Value]) -> list[str]:
        """All the sums over one vector, in one pass."""
        vector = sums[0].operands[0]
        body = list[str]()
        after = list[str]()
        for part in needed([vector], vectors=True):
            body += self._define(part, known, uses[part] > 1)
        body.append(f"k[j] = {known[vector]};")
        each = f"for ({self.whole} j = 0; j < {vector.size}; j++) {{"
        for value in sums:
            name = known.setdefault(value, f"v{value.index}")
            array = self._array(value.operands[1])
            if value.operation == "dot":
                body.append(f"{name} += k[j] * {array}[j];")
            else:
                row = (
                    f"for ({self.whole} i = 0; i <= j; i++) t += {array}[j * (j + 1) / 2 + i] *"
                    " k[i];"
                )
                after += [each, f"  {self.real} t = 0;", f"  {row}", f"  {name} += t * t;", "}"]
        start = [f"{self.real} {known[value]} = 0;" for value in sums]
        return [*start, each, *(f"  {line}" for line in body), "}", *after]

    def statements(self, targets: Mapping[str, Any]) -> tuple[list[str], int]:
        """Those that set each target, and how long the scratch vector k must be."""
        values = needed(targets.values())
        uses: Counter[Value] = Counter(x for x in targets.values() if isinstance(x, Value))
        sums: dict[Value, list[Value]] = defaultdict(list)
        for value in values:
            for x in value.operands:
                if isinstance(x, Value):
                    # A number that a loop uses is worked out before it.
                    uses[x] += 1 + (value.size > x.size)
            if value.operation in REDUCTIONS:
                sums[value.operands[0]].append(value)
        known: dict[Value, str] = {}
        lines: list[str] = []
        for value in (value for value in values if not value.size):
            if value.operation == "input":
                known[value] = f"x[{value.operands[0]:.0f}]"
            elif value.operation not in REDUCTIONS:
                lines += self._define(value, known, uses[value] > 1)
            elif value not in known:
                lines += self._loop(sums[value.operands[0]], known, uses)
        lines += [f"{name} = {self._text(x, known)};" for name, x in targets.items()]
        return lines, max((vector.size for vector in sums), default=0)


def targets(**parts: Sequence[Any]) -> dict[str, Any]:
    """Each part's values, as the elements of an array of its name."""
    return {f"{name}[{k}]": x for name, part in parts.items() for k, x in enumerate(part)}
