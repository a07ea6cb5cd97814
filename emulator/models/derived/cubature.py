"""A few cells of a field that stand for all of them in one reduction.

An analysis evaluates `max(stress)` for millions of draws, which no large field allows. So the
reduction is first taken over every cell for some probes: joint draws of the field, at and well
beyond the runs, with inflated errors. For a maximum or a minimum, cells are then picked until one
of them is all but the extreme in every probe. For a sum or a mean, cells and their weights are
picked to reproduce it: the empirical cubature of An, Kim and James (2008). Further probes check the
result.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from emulator.checks.errors import EmulatorWarning
from emulator.design.distribution import InputDistribution
from emulator.formulas import logic
from emulator.formulas.expressions import Term
from emulator.models.data.field_runs import spread_evenly
from emulator.models.derived.reductions import FieldFormulas, input_values, with_numbers
from emulator.models.output_draws import latin_normals
from emulator.models.regressors.field import FieldModel
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec

# A field of up to this many cells is reduced over all of them, and a larger over at most that many.
FEW_CELLS = 32
MOST_CELLS = 256
# The probes, of which one in so many is kept back for the check.
PROBES = 1024
CHECKED_ONE_IN = 8
# The probes reach this many times as far from the middle as the runs do, and err this much more.
STRETCH = 1.5
ERROR_FACTOR = 1.5
# Cells are added until the error is this share of the reduction's sd. That share is warned of.
TOLERANCE = 1e-3
NOTABLE_ERROR = 0.05
# The cells of a sum are picked among this many that are evenly spread, and as many that vary most.
CANDIDATES = 1500


@dataclass(frozen=True, eq=False)
class Cubature:
    """A reduction over some `cells`: their `max` or `min`, or else `offset` plus a weighted sum."""

    kind: str
    cells: Array
    weights: Array
    offset: float = 0.0

    def __call__(self, operand: Array) -> Array:
        """The reduction (...) of an operand (cells, ...)."""
        if self.kind in ("max", "min"):
            return getattr(np, self.kind)(operand, axis=0)
        return self.offset + np.tensordot(self.weights, operand, 1)


# By a field's model, the rule for each term that has been asked of it, under the formulas in force.
_KNOWN: WeakKeyDictionary[FieldModel, dict[str, Cubature]] = WeakKeyDictionary()


def cubature(whole: Surrogate, term: Term) -> Cubature:
    """The rule for a term that reduces some of a surrogate's fields."""
    formulas = whole.derived.formulas
    key = repr([(step, formulas.get(step)) for step in whole.derived.reached([term])])
    known = _KNOWN.setdefault(whole.fields[min(FieldFormulas(whole).fields_under(term))], {})
    if key not in known:
        known[key] = _Probes(whole, term).rule()
    return known[key]


@dataclass(frozen=True, eq=False)
class _Probes:
    """Draws of an emulator's whole fields, on which the rule for a `term` is chosen."""

    whole: Surrogate
    term: Term

    def rule(self) -> Cubature:
        """The rule, with a warning if it fails its check."""
        kind = self.term.kind
        cells = self._formulas.shared_cells(self._formulas.fields_under(self.term))
        if len(cells) <= FEW_CELLS:
            return Cubature(
                kind, cells, np.full(len(cells), 1 / len(cells) if kind == "mean" else 1)
            )
        is_checked = np.arange(PROBES) % CHECKED_ONE_IN == 0
        if kind in ("max", "min"):
            exact, rule = self._of_extreme(~is_checked)
        else:
            exact, rule = self._of_sum(~is_checked, len(cells))
        errors = (rule(self._operand(rule.cells)) - exact)[is_checked]
        error = np.abs(errors[np.isfinite(errors)]).mean() if np.isfinite(errors).any() else 0.0
        if error > NOTABLE_ERROR * _spread(exact):
            warnings.warn(
                f"'{self.term}' is taken over {len(rule.cells)} cells that stand for the field, and"
                f" errs by about {error:.2g} for that. Have the simulator give it as an output.",
                EmulatorWarning,
                stacklevel=2,
            )
        return rule

    def _of_extreme(self, used: Array) -> tuple[Array, Cubature]:
        """The exact extreme in each probe, and a rule that comes near it in those `used`."""
        sign = 1 if self.term.kind == "max" else -1
        best = np.full(PROBES, -np.inf)
        best_cells = np.zeros(PROBES, dtype=int)
        for cells, operand, _ in self._in_chunks():
            # An undefined value makes the extreme undefined, so its cell must be among the rule's.
            height = np.where(np.isnan(operand), np.inf, sign * operand)
            rows = height.argmax(axis=0)
            peaks = height[rows, np.arange(PROBES)]
            best_cells = np.where(peaks >= best, cells[rows], best_cells)
            best = np.maximum(peaks, best)
        candidates = np.unique(best_cells[used])
        heights = sign * self._operand(candidates)
        tolerance = TOLERANCE * _spread(best)
        falls_short = ~np.isnan(heights) & (heights < best - tolerance)
        picked: list[int] = []
        uncovered = used.copy()
        while uncovered.any() and len(picked) < min(MOST_CELLS, len(candidates)):
            picked.append(int((~falls_short[:, uncovered]).sum(axis=1).argmax()))
            uncovered &= falls_short[picked[-1]]
        cells = np.unique(candidates[picked])
        return sign * best, Cubature(self.term.kind, cells, np.ones(len(cells)))

    def _of_sum(self, used: Array, count: int) -> tuple[Array, Cubature]:
        """The exact sum or mean of `count` cells in each probe, and a rule for those `used`."""
        exact = np.zeros(PROBES)
        all_cells = []
        ranges = []
        for cells, operand, _ in self._in_chunks():
            with np.errstate(invalid="ignore"):
                exact += operand.sum(axis=0)
                ranges.append(np.nan_to_num(np.ptp(operand, axis=1), nan=np.inf))
            all_cells.append(cells)
        if self.term.kind == "mean":
            exact /= count
        by_range = np.concatenate(ranges)
        varying = np.flatnonzero(by_range > 0)
        spread = varying[spread_evenly(len(varying), CANDIDATES)]
        rows = np.union1d(spread, np.argsort(-by_range, kind="stable")[:CANDIDATES])
        candidates = np.concatenate(all_cells)[rows]
        operand = self._operand(candidates)
        used = used & np.isfinite(exact)
        weights = _sparse_weights(operand[:, used].T, exact[used]) if used.any() else 0.0 * rows
        kept = weights > 0
        # A cell where the operand can be undefined stays, with no weight, to make the sum so too.
        kept[np.isnan(operand).sum(axis=1).argmax()] = True
        misses = (exact - weights[kept] @ operand[kept])[used]
        offset = float(misses.mean()) if used.any() else 0.0
        return exact, Cubature(self.term.kind, candidates[kept], weights[kept], offset)

    def _in_chunks(self) -> Iterator[tuple[Array, Array, Array]]:
        return self._formulas.operand_in_chunks(self.term, self._values, self._field_values, PROBES)

    def _operand(self, cells: Array) -> Array:
        """What the term reduces (cells, probes)."""
        names = self._formulas.fields_under(self.term)
        fields = {name: self._field_values(name, cells) for name in names}
        return self._formulas.operand(self.term, self._values, fields)

    def _field_values(self, name: str, cells: Array) -> Array:
        return self.whole.fields[name].values(self._scores[name], cells)

    @cached_property
    def _formulas(self) -> FieldFormulas:
        return FieldFormulas(self.whole)

    @cached_property
    def _points(self) -> Array:
        """`Coded` points that mix the runs' values of each input, every other one stretched."""
        encoding = self.whole.encoding
        rng = np.random.default_rng(0)
        X = InputDistribution.resample_runs(self.whole.X, PROBES, rng, jointly=False)
        # Some keep each run's inputs together, for the sake of any constraints among them.
        X[::3] = self.whole.X[np.arange(len(X[::3])) % len(self.whole.X)]
        stretched = encoding.decode(0.5 + STRETCH * (encoding.encode(X[1::2]) - 0.5))
        is_numeric = [not entry.levels for entry in encoding.inputs]
        X[1::2] = np.where(is_numeric, stretched, X[1::2])
        return X

    @cached_property
    def _scores(self) -> dict[str, Array]:
        """By field, a draw (probes, modes) of its scores at each point."""
        U = self.whole.encoding.encode(self._points)
        scores = {}
        for name, model in self.whole.fields.items():
            regressors = self.whole.block_of(name).part.scalar_regressors
            scores[name] = ERROR_FACTOR * latin_normals(PROBES, model.run_scores.shape[1])
            for k, regressor in enumerate(regressors):
                predicted = regressor.predict(U, True, 0.5)
                scores[name][:, k] = predicted.mean + predicted.sd * scores[name][:, k]
        return scores

    @cached_property
    def _values(self) -> logic.Values:
        """The single numbers that the term's operand uses, at each probe."""
        whole = self.whole
        steps = whole.derived.reached(whole.derived.parts_of(self.term))
        values = input_values(whole, self._points)
        for name, columns in plain_columns(whole, steps).items():
            mean = whole.select(columns).mean(self._points).T
            values = with_numbers(values, {name: mean[0] if columns == [name] else mean})

        def reduced(term: Term, known: logic.Values) -> Array:
            return self._formulas.over_all_cells(term, known, self._field_values, PROBES)

        return self._formulas.evaluate(steps, values, reduced)


def plain_columns(whole: Surrogate, steps: list[str]) -> dict[str, list[str]]:
    """The columns behind each of some names that is a scalar, an element, a cell or a series."""
    outputs = set(whole.outputs)
    columns = {}
    for name in steps:
        element = None if isinstance(name, Term) else OutputSpec.element_of(name)
        if name in outputs or (element and element[0] in whole.fields):
            columns[name] = [name]
    if any(isinstance(name, Term) and name.kind != "condition" for name in steps):
        for spec in whole.output_specs:
            if spec.is_series and not spec.layout and spec.name in steps:
                columns[spec.name] = [whole.outputs[k] for k in spec.columns]
    return columns


def _spread(values: Array) -> float:
    """The sd of the finite ones of some values, or their rounding error if that is more."""
    finite = values[np.isfinite(values)]
    unit = np.abs(finite).max(initial=0)
    return float(unit * max(np.std(finite / unit), 1e-12)) if unit else 0.0


def _sparse_weights(A: Array, b: Array) -> Array:
    """Few positive weights w such that `A @ w` is near b, but for a constant: matching pursuit."""
    from scipy.optimize import nnls

    A = A - A.mean(axis=0)
    b = b - b.mean()
    norms = np.hypot.reduce(A, axis=0) + 1e-300
    size = np.hypot.reduce(b) + 1e-300
    A /= norms
    b /= size
    w = np.zeros(A.shape[1])
    residual = b
    for _ in range(MOST_CELLS // 4):
        count = np.count_nonzero(w)
        if np.linalg.norm(residual) <= TOLERANCE or count >= MOST_CELLS:
            break
        step = min(count // 8 + 1, MOST_CELLS - count)
        columns = np.union1d(np.flatnonzero(w), np.argsort(-(residual @ A))[:step])
        w[columns] = nnls(A[:, columns], b, maxiter=30 * len(columns))[0]
        residual = b - A[:, columns] @ w[columns]
    return w * size / norms
