"""What a study gives to an analysis, and what it gets back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Field

if TYPE_CHECKING:
    from emulator.models.data.runs import Runs
    from emulator.models.options import Options
    from emulator.models.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class StudyContext:
    """All that an analysis is told of its study, apart from its own options.

    Attributes
    ----------
    surrogate, model_options
        The fitted emulator to analyse, and the options that it was fitted with.
    seed
        The study's seed.
    folder
        The folder of the study file, to which the user's paths are relative.
    has_simulator
        Whether the study can make new runs.
    runs
        The "train" runs and any "test" runs, if the analysis's row has `reads_runs`.
    earlier
        By key, the result of each analysis that the options' `needs` names.
    sections
        By key, the options of every analysis of the study.
    """

    surrogate: Surrogate
    model_options: Options
    seed: int
    folder: Path
    has_simulator: bool
    runs: Mapping[str, Runs] = field(default_factory=dict)
    earlier: Mapping[str, Any] = field(default_factory=dict)
    sections: Mapping[str, Any] = field(default_factory=dict)


class ResultTable(NamedTuple):
    """The contents of one CSV file of results."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an analysis found.

    Attributes
    ----------
    result
        What its report section is given: dataclasses, arrays and plain values, in any nesting.
    tables
        The contents of each file of its row's `tables`, under the same name.
    warnings
        Sentences to print.
    points_to_run
        `Coded` points at which the simulator is to be run, if its row has a `confirmation`.
    fields
        By the path of a NetCDF or VTU file in the results, the maps to write there, by name.
    """

    result: Any
    tables: Mapping[str, ResultTable] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    points_to_run: Array | None = None
    fields: Mapping[str, Mapping[str, Field]] = field(default_factory=dict)
