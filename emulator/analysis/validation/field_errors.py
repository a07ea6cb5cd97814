"""A field's held-out errors in every cell, which are summed as the folds are predicted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.analysis.validation.scores import FieldErrors, HeldOutMap, Scores, crps
from emulator.models.data.field_runs import chunks
from emulator.models.data.runs import Runs
from emulator.models.fields.shaped import FieldPrediction
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array


@dataclass(eq=False)
class FieldScorer:
    """The running sums of one field's held-out errors.

    Attributes
    ----------
    name, columns
        The field, and its columns among the outputs.
    centre, unit
        A value (cells,) of each cell and a size, by which values are scaled so that sums hold.
    sums
        (5, cells): of one, the deviation from `centre`, its square, the squared error, and whether
        the 95% interval held.
    """

    name: str
    columns: tuple[int, ...]
    centre: Array
    unit: float
    sums: Array
    crps: float
    largest_error: float
    run_errors: list[float]
    maps: list[HeldOutMap]

    @classmethod
    def of(cls, surrogate: Surrogate, name: str) -> FieldScorer:
        """Empty sums for a field of this model, or of its refits."""
        (spec,) = (spec for spec in surrogate.output_specs if spec.name == name)
        model = surrogate.fields[name]
        centre = np.nan_to_num(model.expansion.centre).clip(*model.limits)
        unit = float(np.nanmax(np.abs(surrogate.Y[:, spec.columns]))) or 1.0
        return cls(name, spec.columns, centre, unit, np.zeros((5, len(centre))), 0, 0, [], [])

    def add(self, surrogate: Surrogate, runs: Runs) -> None:
        """Add the errors of a model on some runs that it has not seen."""
        if self.name not in runs.fields:
            return
        field = runs.fields[self.name]
        prediction = FieldPrediction.at(surrogate, self.name, runs.X)
        by_run = np.zeros((2, len(runs)))
        for part in chunks(field.layout.size, 5 * len(runs)):
            y = field.at(part)
            mean, sd, lower, upper, _ = prediction.marginals(part, 0.95)
            known = np.isfinite(y) & np.isfinite(mean)
            error = np.where(known, y - mean, 0) / self.unit
            deviation = np.where(known, y - self.centre[part], 0) / self.unit
            is_inside = (lower <= y) & (y <= upper)
            terms = (known, deviation, deviation**2, error**2, is_inside)
            self.sums[:, part] += [term.sum(axis=0) for term in terms]
            by_run += [(error**2).sum(axis=1), known.sum(axis=1)]
            self.crps += float(crps(error[known], sd[known] / self.unit).sum())
            self.largest_error = max(self.largest_error, float(np.abs(error).max(initial=0)))
        scored = np.flatnonzero(by_run[1])
        rmse = np.sqrt(by_run[0, scored] / by_run[1, scored]) * self.unit
        self.run_errors += rmse.tolist()
        # Only a run that is the typical or the worst of its fold is kept to be shown.
        ranked = np.argsort(rmse)
        for k in {*ranked[len(ranked) // 2 :][:1].tolist(), *ranked[-1:].tolist()}:
            run = runs.take(scored[[k]])
            mean = FieldPrediction.at(surrogate, self.name, run.X).mean()[0]
            self.maps.append(HeldOutMap(int(run.run_id[0]), float(rmse[k]), mean))

    def result(self) -> FieldErrors | None:
        """The errors over all the runs that were added, or None if none had the field."""
        if not self.maps:
            return None
        count, deviations, squares, errors, inside = self.sums
        per_run = 1 / np.where(count > 0, count, np.nan)
        variation = np.nansum(np.maximum(squares - deviations**2 * per_run, 0))
        total = count.sum()
        scores = Scores(
            rmse=math.sqrt(errors.sum() / total) * self.unit,
            rmse_truth=math.nan,
            r2=float(1 - errors.sum() / variation) if variation > 1e-28 * total else math.nan,
            crps=self.crps / float(total) * self.unit,
            coverage=_coverage(inside, count, varies=squares + errors > 1e-28),
        )
        return FieldErrors(
            self.columns,
            scores,
            largest_error=self.largest_error * self.unit,
            rmse=np.sqrt(errors * per_run) * self.unit,
            coverage=inside * per_run,
            typical=_nearest(self.maps, float(np.median(self.run_errors))),
            worst=max(self.maps, key=lambda each: each.rmse),
        )


def _coverage(inside: Array, count: Array, varies: Array) -> float:
    """The share of values inside their intervals. Cells that never change would only flatter it."""
    counted = varies if varies.any() else slice(None)
    return float(inside[counted].sum() / count[counted].sum())


def _nearest(maps: Sequence[HeldOutMap], rmse: float) -> HeldOutMap:
    return min(maps, key=lambda each: abs(each.rmse - rmse))
