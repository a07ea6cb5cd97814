"""The study file's `calibration` section."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from emulator.analysis.common.options import AnalysisOptions, as_list
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.checks.schema import option_error
from emulator.design.distribution import InputDistribution
from emulator.outputs.spec import OutputSpec
from emulator.tables.layout import fold_name


def _read_noise(value: Any) -> Any:
    """The key `noise` as "auto", a positive number, or a dict of those by output."""
    if isinstance(value, dict):
        return {name: _read_noise(str(sd)) for name, sd in value.items()}
    if value == "auto":
        return value
    with contextlib.suppress(TypeError, ValueError):
        if 0 < float(value) < math.inf:
            return float(value)
    raise option_error("should be auto, an sd above zero, or one of those for each output by name.")


class CalibrationOptions(AnalysisOptions):
    """Bayesian calibration: finding the inputs that agree with measurements."""

    observations: str
    """A table with a column for each control and for each output that was measured."""
    parameters: Annotated[
        list[str],
        BeforeValidator(as_list, json_schema_input_type=str | list[str]),
        Field(min_length=1),
    ]
    """The unknown inputs. The others are controls."""
    noise: Annotated[float | str | dict[str, float | str], BeforeValidator(_read_noise)] = "auto"
    """The measurements' sd: `auto` to estimate it, a number, or either for each output by name."""
    discrepancy: bool = False
    """Allow for a smooth difference between the simulator and reality."""

    @property
    def files(self) -> dict[str, str]:
        return {"observations": self.observations}

    def check(self, distribution: InputDistribution, outputs: Sequence[str]) -> None:
        for name in self.parameters:
            if name not in distribution.marginals:
                hint = suggestion(name, distribution.names)
                raise option_error(f"'{name}' is not an input. {hint}", "parameters")

    def check_files(self, folder: Path, inputs: Sequence[str], outputs: Sequence[str]) -> None:
        from emulator.tables.reading import read_table

        table = read_table(folder / self.observations, [*inputs, *outputs])
        for name in inputs:
            if name not in self.parameters:
                table.column(name)  # It is an error if a control has no column.
        measured = {fold_name(OutputSpec.owner_of(name)) for name in table.names}
        if measured.isdisjoint(fold_name(OutputSpec.owner_of(name)) for name in outputs):
            raise EmulatorError(
                f"{table.source}: it holds no output. Name its columns {listed(outputs, 5)}."
            )
