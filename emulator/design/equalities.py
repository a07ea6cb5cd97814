"""Linear equality constraints, met by solving for some of the inputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emulator.formulas import logic
from emulator.formulas.expressions import evaluate, names_in
from emulator.numerics.arrays import Array

# An equality is taken to repeat the others if this share of it is all that they leave.
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Elimination:
    """How to compute some inputs from the others, so that linear equalities hold.

    Attributes
    ----------
    equalities
        The equalities that it meets.
    solved
        The names of the inputs that it computes: one for each independent equality.
    inverse
        (solved, equalities): the pseudo-inverse of those inputs' coefficients.
    """

    equalities: tuple[logic.Comparison, ...]
    solved: tuple[str, ...]
    inverse: Array

    def solve(self, values: logic.Values, count: int) -> Array:
        """The solved inputs (count, solved), from `values` of `count` points where they are 0."""
        gaps = [np.broadcast_to(logic.difference(each, values), count) for each in self.equalities]
        return -(self.inverse @ np.array(gaps)).T


def eliminate(
    clause: logic.Clause, spreads: Mapping[str, float], known: Mapping[str, Any]
) -> Elimination:
    """Find the linear equalities among a clause's conjuncts, and choose the inputs to solve for.

    Parameters
    ----------
    spreads
        The inputs that may be solved for, each with the width of its distribution. Those with the
        most room are chosen, by QR with column pivoting.
    known
        The values that may appear in a coefficient: constants and held inputs.
    """
    names = sorted(spreads)
    equalities = []
    rows = []
    for part in logic.conjuncts(clause):
        if isinstance(part, logic.Comparison) and part.operator == "==":
            row = _coefficients(("subtract", part.right, part.left), names, known)
            if row is not None and row.any() and np.isfinite(row).all():
                equalities.append(part)
                rows.append(row)
    if not rows:
        return Elimination((), (), np.empty((0, 0)))

    from scipy.linalg import qr

    widths = np.array([spreads[name] for name in names])
    A = np.array(rows) * widths
    row_sizes = np.abs(A).max(axis=1)
    A /= row_sizes[:, None]
    R, order = qr(A, mode="r", pivoting=True)
    pivots = order[: (np.abs(R.diagonal()) > RANK_TOLERANCE).sum()]
    inverse = widths[pivots, None] * np.linalg.pinv(A[:, pivots]) / row_sizes
    return Elimination(tuple(equalities), tuple(names[k] for k in pivots), inverse)


def _coefficients(formula: Any, names: Collection[str], known: Mapping[str, Any]) -> Array | None:
    """A formula's coefficient of each of `names`; or None unless it is linear in them.

    Terms that mention none of them may be of any form.
    """
    if names_in(formula).isdisjoint(names):
        return np.zeros(len(names))
    if isinstance(formula, str):
        return np.array([float(name == formula) for name in names])
    operator, *operands = formula
    if operator == "multiply" and names_in(operands[0]) <= known.keys():
        operands.reverse()
    first = _coefficients(operands[0], names, known)
    if first is None:
        return None
    with np.errstate(all="ignore"):
        if operator in ("negative", "positive"):
            return getattr(np, operator)(first)
        if operator in ("multiply", "divide") and names_in(operands[1]) <= known.keys():
            return getattr(np, operator)(first, evaluate(operands[1], known))
    if operator in ("add", "subtract"):
        second = _coefficients(operands[1], names, known)
        return None if second is None else getattr(np, operator)(first, second)
    return None
