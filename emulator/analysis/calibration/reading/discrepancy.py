"""Checking that a stated discrepancy reaches the measurements that it bears on."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from emulator.analysis.calibration.reading.layouts import OutputNames, by_output
from emulator.checks.errors import EmulatorError, listed
from emulator.formulas.derived import Derived
from emulator.outputs.spec import OutputSpec


def check_discrepancy(
    sizes: Any, measured: Collection[str], names: OutputNames, derived: Derived
) -> None:
    """Refuse `sizes` that name no output, or that stop short of a measured derived quantity.

    That has an emulator of its own, so the discrepancy of what it is derived from would be lost.
    """
    stated = by_output(sizes, names.outputs, names, "discrepancy.sd")
    sized = {name for name, size in zip(names.outputs, stated, strict=True) if size}
    specs = OutputSpec.from_columns(names.outputs)
    series = {spec.name for spec in specs if any(stated[k] for k in spec.columns)}
    for name in measured:
        if name in sized or name not in derived.formulas:
            continue
        parts = derived.reached([name])
        sources = [x for x in parts if x in sized | series or OutputSpec.owner_of(x) in sized]
        if sources:
            raise EmulatorError(
                f"discrepancy.sd: {name} was measured, and is derived from {listed(sources, 4)}."
                f" A discrepancy is not carried through a formula to a measurement, so give {name}"
                " one of its own."
            )
