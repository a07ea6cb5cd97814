"""Deciding which outputs get a regressor each, and which are reduced to principal components."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed
from emulator.models.options import Options
from emulator.models.regressors.resting import UNLIMITED
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec


@dataclass(frozen=True, eq=False)
class BlockPlan:
    """A `Block` before it is fitted: the outputs that will share a regressor, and the runs to use.

    Attributes
    ----------
    name
        The name of the output or series, or a phrase that lists several.
    columns
        The indices of these outputs among all of them.
    use_components
        Whether to reduce the outputs to principal components.
    is_series
        Whether the outputs are elements of one series.
    complete
        (runs,): true for a run that has a value for every one of these outputs.
    outlier_candidates
        (runs,): true for a run that is kept out of the principal components, as a possible outlier.
    gross_outliers
        (runs,): true for a candidate that is too far off to be re-admitted.
    is_field
        Whether the outputs are a sample of one field's cells.
    limits
        The floor and ceiling that a series or a field stops at, infinite where there is none.
    """

    name: str
    columns: Array
    use_components: bool
    is_series: bool
    complete: Array
    outlier_candidates: Array
    gross_outliers: Array
    is_field: bool = False
    limits: tuple[float, float] = UNLIMITED

    @classmethod
    def of(cls, Y: Array, name: str, columns: list[int], *, is_series: bool = False) -> BlockPlan:
        """Plan a block of some `columns` of Y (runs, outputs), with no outlier candidates yet.

        Several columns are reduced to principal components, unless too few runs have them all.
        """
        complete = np.asarray(np.isfinite(Y[:, columns]).all(axis=1))
        use_components = len(columns) > 1 and bool(complete.sum() >= limits.FEWEST_RUNS)
        no_runs = np.zeros(len(Y), dtype=bool)
        return cls(name, np.array(columns), use_components, is_series, complete, no_runs, no_runs)


def plan_blocks(
    names: Sequence[str], Y: Array, options: Options, fields: Collection[str] = ()
) -> tuple[list[BlockPlan], list[str]]:
    """Partition the outputs Y (runs, outputs) into blocks, as the `components` option asks.

    Each series that `fields` names is one block of principal components, whatever its size.

    Returns a plan for each block, and a note for the user if other options ruled out the principal
    components that so many outputs would have had. Where those were asked for, that is an error.
    """
    requested = options.components not in ("auto", "none")
    ruled_out = options.known_noise or options.transform == "log" or options.hyperparameters
    why = "a known noise, a log transform or hyperparameters are in one output's units"
    options.check_for_fields(fields)
    notes = []
    if ruled_out:
        if requested:
            raise EmulatorError(f"components cannot be used, as {why}. Use `components: none`.")
        if options.components == "auto" and len(names) > limits.FEW_OUTPUTS:
            notes.append(f"Each output has a model of its own, as {why}.")
    plans = []
    if not ruled_out and options.components != "none":
        plans = _plan_components(names, Y, 1 if requested else limits.FEW_OUTPUTS, fields)
    reduced = {k for plan in plans for k in plan.columns.tolist()}
    plans += [BlockPlan.of(Y, name, [k]) for k, name in enumerate(names) if k not in reduced]
    return plans, notes


def _plan_components(
    names: Sequence[str], Y: Array, most_unreduced: int, fields: Collection[str]
) -> list[BlockPlan]:
    """Plan the blocks of principal components, each of which has over `most_unreduced` outputs.

    Each series that is long enough is one block. All the other outputs make one more, if there are
    enough of them once those with gaps are set aside.
    """
    plans = []
    others = set(range(len(names)))
    for spec in OutputSpec.from_columns(names):
        if spec.name in fields:
            plan = BlockPlan.of(Y, spec.name, list(spec.columns), is_series=True)
            plans.append(replace(plan, is_field=True))
            others -= set(spec.columns)
            continue
        excluded = _columns_with_gaps(Y, spec.columns)
        if len(excluded) > most_unreduced:
            # With gaps all along a series, it is better to lose those runs than its components. So
            # only the elements that could not be fitted at all are left out.
            excluded = {k for k in excluded if np.isfinite(Y[:, k]).sum() < limits.FEWEST_RUNS}
        columns = [k for k in spec.columns if k not in excluded]
        if len(columns) > most_unreduced:
            plans.append(BlockPlan.of(Y, spec.name, columns, is_series=True))
            others -= set(columns)
    columns = sorted(others - _columns_with_gaps(Y, list(others)))
    if len(columns) > most_unreduced:
        plans.append(BlockPlan.of(Y, listed([names[k] for k in columns], 3), columns))
    return plans


def _columns_with_gaps(Y: Array, columns: Sequence[int]) -> set[int]:
    """Those `columns` of Y that lack a value in some run which has a value in another of them."""
    missing = ~np.isfinite(Y[:, list(columns)])
    has_any_value = ~missing.all(axis=1)
    has_gap = missing[has_any_value].any(axis=0)
    return set(np.array(columns, dtype=int)[has_gap].tolist())
