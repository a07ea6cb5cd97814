"""`Runs`: the table of simulator runs that the workflow passes on, and models are fitted to."""

from __future__ import annotations

import enum
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.design.constraints import Constraints
from emulator.design.marginals import Variable
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.field_runs import FieldRuns, differing_grid
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import by_column, parse_outputs, without_failure_codes
from emulator.outputs.fields.layout import Layout
from emulator.outputs.gradient_columns import gradient_columns
from emulator.outputs.spec import OutputSpec
from emulator.tables.writing import write_table

# The arrays of `Runs` that have a row for each run.
_PER_RUN_FIELDS = ("X", "Y", "truth", "run_id", "rounds", "source", "G", "level")
# A CSV file is written this many rows at a time, which keeps memory flat.
_ROWS_PER_WRITE = 20_000


class Source(enum.IntEnum):
    """Where a run's point came from."""

    DESIGN = 0  # The study's design of experiments.
    REUSED = 1  # An earlier version of the study.
    OWN = 2  # The user's own list of points.
    ROUND = 3  # A round of sequential design.
    TABLE = 4  # The user's table of finished runs.


@dataclass(frozen=True)
class Failure:
    """The record of a simulator run that gave no outputs.

    Attributes
    ----------
    row
        The run's index in its `Runs`.
    reason
        Why the run failed, in words.
    log
        The end of what the simulator printed.
    folder
        The run's working folder, relative to the results, or "" if none was kept.
    """

    row: int
    reason: str
    log: str = ""
    folder: str = ""


@dataclass(frozen=True, eq=False)
class Runs:
    """A table of simulator runs, failed ones included, with what is declared of its columns.

    Attributes
    ----------
    inputs
        What is declared of each input, under the study file's keys, in the order of X's columns.
    X
        (runs, inputs): `Coded` values.
    outputs
        The name of each column of Y.
    Y
        (runs, outputs), with NaN where a run gave no value.
    truth
        (runs, outputs): the noise-free values of a built-in simulator, and otherwise NaN.
    run_id
        (runs,): the number, from 1, by which users know each run.
    rounds
        (runs,): the round of sequential design that chose each run, or 0.
    source
        (runs,): each run's `Source`.
    failures
        The records of the simulator's failed runs.
    noise
        Columns (runs,) of known noise sds, by name.
    notes, warnings
        Remarks and warnings for the user, from reading or collecting the runs.
    declared
        What is declared of the outputs that have a declaration, by the names of their columns;
        or of a field, by its own.
    grids
        The coordinates to which each resampled series was interpolated, by its name.
    constraints
        The conditions on the inputs, and the study's constant inputs.
    named
        Whether the user named the inputs.
    y_is_matrix
        Whether a Python user gave y as a matrix, so that even one output keeps its axis.
    G
        (runs, outputs, inputs): the outputs' derivatives, with NaN where unknown; or None.
    fidelity, level
        For a multi-fidelity simulator, the input that selects the level, which is not among
        `inputs`, and each run's level (runs,). Otherwise None.
    lower_fidelities
        After `nested`, the runs of each cheaper level, cheapest first.
    fields
        Each whole field, by name. A sample of its cells is among `outputs`, after the others.
    """

    inputs: dict[str, dict[str, Any]]
    X: Array
    outputs: tuple[str, ...]
    Y: Array
    truth: Array
    run_id: Array
    rounds: Array
    source: Array
    failures: tuple[Failure, ...] = ()
    noise: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    declared: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    grids: dict[str, Array] = field(default_factory=dict)
    constraints: Constraints = field(default_factory=Constraints)
    named: bool = True
    y_is_matrix: bool = False
    G: Array | None = None
    fidelity: Fidelity | None = None
    level: Array | None = None
    lower_fidelities: tuple[Runs, ...] = ()
    fields: dict[str, FieldRuns] = field(default_factory=dict)

    @classmethod
    def from_user_data(
        cls, inputs: dict[str, Any], X: Array, outputs: Sequence[str], Y: Array, **fields: Any
    ) -> Runs:
        """Build `Runs` from a user's finished runs, numbered from 1. `fields` are optional ones."""
        run_id = np.arange(1, len(X) + 1)
        return cls(
            inputs,
            X,
            tuple(outputs),
            Y,
            truth=np.broadcast_to(np.nan, Y.shape),
            run_id=run_id,
            rounds=np.zeros_like(run_id),
            source=np.full_like(run_id, Source.TABLE),
            **fields,
        )

    def __len__(self) -> int:
        return len(self.X)

    @property
    def worked(self) -> Array:
        """A mask (runs,) of the runs that gave at least one finite output."""
        return np.asarray(np.isfinite(self.Y).any(axis=1))

    def take(self, rows: Array) -> Runs:
        """The runs that a mask or some indices select. The records in `failures` are dropped."""
        arrays = {
            name: getattr(self, name)[rows]
            for name in _PER_RUN_FIELDS
            if getattr(self, name) is not None
        }
        noise = {name: sd[rows] for name, sd in self.noise.items()}
        fields = {name: each.take(rows) for name, each in self.fields.items()}
        return replace(self, **arrays, failures=(), noise=noise, fields=fields)

    def with_fields(
        self, fields: Mapping[str, FieldRuns], declared: Mapping[str, Mapping[str, Any]]
    ) -> Runs:
        """These runs with some fields, each with columns for a sample of its cells.

        `declared` is what the user says of any of them, by name.
        """
        outputs = list(self.outputs)
        kept = {}
        warnings = list(self.warnings)
        for name, runs in fields.items():
            keys = declared.get(name, {})
            if "gradient" in keys:
                raise EmulatorError(
                    f"{name} is a field, whose `gradient` cannot be used. Remove it."
                )
            if name in map(OutputSpec.owner_of, [*self.outputs, *self.inputs]):
                raise EmulatorError(f"{name} is both a field and a column. Rename one.")
            kept[name] = runs.without_codes(keys.get("missing", ()))
            cells = kept[name].sampled_cells(name)
            warnings += kept[name].gap_warnings(name, self.run_id)
            outputs += [OutputSpec.element_name(name, cell) for cell in cells.tolist()]
        of_all = self.declared | {name: dict(declared.get(name, {})) for name in fields}
        said = tuple(dict.fromkeys(warnings))
        return replace(self, fields=kept, declared=of_all, warnings=said).with_columns(outputs)

    def with_columns(self, outputs: Sequence[str]) -> Runs:
        """These runs with just the named columns, each a present one or any cell of a field."""
        position = {name: k for k, name in enumerate(self.outputs)}
        places = [k for k, name in enumerate(outputs) if name in position]
        sources = [position[outputs[k]] for k in places]

        def rearranged(array: Array) -> Array:
            result = np.full((len(array), len(outputs), *array.shape[2:]), np.nan)
            result[:, places] = array[:, sources]
            return result

        Y = rearranged(self.Y)
        elements = [None if name in position else OutputSpec.element_of(name) for name in outputs]
        for name, runs in self.fields.items():
            cells = {k: at[1] for k, at in enumerate(elements) if at and at[0] == name}
            Y[:, list(cells)] = runs.at(np.array(list(cells.values()), dtype=int))
        return replace(
            self,
            outputs=tuple(outputs),
            Y=Y,
            truth=rearranged(self.truth),
            G=None if self.G is None else rearranged(self.G),
            lower_fidelities=tuple(level.with_columns(outputs) for level in self.lower_fidelities),
        )

    def sampled_like(self, outputs: Sequence[str], layouts: Mapping[str, Layout]) -> Runs:
        """These held-out runs with the training runs' sample of each field, among their `outputs`.

        `layouts` are those of the training runs' fields. One that differs here is an error.
        """
        if not layouts:
            return self
        for name, runs in self.fields.items():
            if difference := runs.layout.difference_from(layouts[name]):
                run = f"{self.run_id[np.argmax(runs.rows >= 0)]} of those held out"
                raise differing_grid(name, run, "1 of the training runs", difference)
        cells = [name for name in outputs if OutputSpec.owner_of(name) in layouts]
        plain = [name for name in self.without_fields().outputs if name not in layouts]
        return self.with_columns([*plain, *cells])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the outputs' columns, and then of each field as a whole."""
        return (*self.outputs, *self.fields)

    @property
    def layouts(self) -> dict[str, Layout]:
        """Each field's layout, by name."""
        return {name: runs.layout for name, runs in self.fields.items()}

    def without_fields(self) -> Runs:
        """These runs with no fields, and no columns for their cells."""
        if not self.fields:
            return self
        others = [name for name in self.outputs if OutputSpec.owner_of(name) not in self.fields]
        return replace(self.with_columns(others), fields={})

    @property
    def gradient_columns(self) -> dict[tuple[int, int], str]:
        """The column name of each declared derivative, keyed by (output index, input index)."""
        patterns = {
            name: declared["gradient"]
            for name, declared in self.declared.items()
            if "gradient" in declared
        }
        return gradient_columns(self.outputs, patterns, list(self.inputs))

    def with_gradients(self, columns: Mapping[str, Array]) -> Runs:
        """These runs with G filled from whichever named `columns` are declared derivatives.

        Infinite values, and the output's codes for failure, become NaN. If no column is a declared
        derivative, the runs are returned unchanged.
        """
        present = {at: name for at, name in self.gradient_columns.items() if name in columns}
        if not present:
            return self
        G = np.full((*self.Y.shape, len(self.inputs)), np.nan)
        for (k, j), name in present.items():
            values = columns[name]
            codes = self.declared[self.outputs[k]].get("missing", ())
            G[:, k, j] = np.where(np.isfinite(values) & ~np.isin(values, codes), values, np.nan)
        return replace(self, G=G)

    def with_fidelity_separated(self) -> Runs:
        """These runs with any input that declares `fidelities` moved out of X, and into `level`."""
        fidelity = Fidelity.among(self.inputs)
        if fidelity is None:
            return self
        inputs = {name: keys for name, keys in self.inputs.items() if name != fidelity.name}
        if not inputs:
            raise EmulatorError(f"{fidelity.name} only names the level. Add an input that varies.")
        level = self.X[:, fidelity.position].astype(int)
        X = np.delete(self.X, fidelity.position, axis=1)
        G = None if self.G is None else np.delete(self.G, fidelity.position, axis=2)
        return replace(self, inputs=inputs, X=X, G=G, fidelity=fidelity, level=level)

    def nested(self) -> Runs:
        """Split the runs by fidelity: the highest level's, with the rest as `lower_fidelities`.

        Runs that have no fidelities, or are already split, are returned unchanged.
        """
        if self.fidelity is None or self.level is None or self.lower_fidelities:
            return self
        levels = []
        for k in range(len(self.fidelity.levels)):
            at_level = self.level == k
            failures = tuple(
                replace(failure, row=int(at_level[: failure.row].sum()))
                for failure in self.failures
                if at_level[failure.row]
            )
            levels.append(replace(self.take(at_level), failures=failures))
        return replace(levels[-1], lower_fidelities=tuple(levels[:-1]))

    def training_subset(self, rows: Array) -> Runs:
        """The runs in `rows`, to fit a model that will be tested on the others.

        The held-out points are removed from the lower fidelities too, so that they are unseen.
        """
        subset = self.take(rows)
        if not self.lower_fidelities:
            return subset
        held_out = set(map(tuple, self.X.tolist())) - set(map(tuple, subset.X.tolist()))
        lower_fidelities = []
        for lower in self.lower_fidelities:
            kept = np.array([tuple(x) not in held_out for x in lower.X.tolist()], bool)
            lower_fidelities.append(lower.take(kept))
        return replace(subset, lower_fidelities=tuple(lower_fidelities))

    def joined(self, table: Runs) -> Runs:
        """Append the runs of a user's `table` to these runs of the simulator.

        The table's runs are numbered on from these. Outputs that it lacks are NaN, and if it gives
        no fidelity, its runs are at the highest.
        """
        if self.fields or table.fields:
            if unmatched := table.fields.keys() - self.fields.keys():
                raise EmulatorError(f"data.fields: the simulator gives no field {min(unmatched)}.")
            fields = {
                name: runs.followed_by(name, table.fields.get(name), len(table))
                for name, runs in self.fields.items()
            }
            both = self.without_fields().joined(table.without_fields())
            return both.with_fields(fields, self.declared)
        unknown = [name for name in table.outputs if name not in self.outputs]
        if unknown:
            raise EmulatorError(
                f"data: the simulator gives no {listed(unknown, 4)}. Make the table's series as"
                " long as the simulator's."
            )
        columns = [self.outputs.index(name) for name in table.outputs]
        Y = np.full((len(table), len(self.outputs)), np.nan)
        Y[:, columns] = table.Y
        appended = {
            "X": table.X,
            "Y": Y,
            "truth": np.full_like(Y, np.nan),
            "run_id": self.run_id.max(initial=0) + table.run_id,
            "rounds": table.rounds,
            "source": table.source,
        }
        if self.fidelity:
            highest = np.full(len(table), self.fidelity.last)
            appended["level"] = highest if table.level is None else table.level
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), rows]) for name, rows in appended.items()
        }
        if self.G is not None or table.G is not None:
            G = np.full((*arrays["Y"].shape, len(self.inputs)), np.nan)
            if self.G is not None:
                G[: len(self)] = self.G
            if table.G is not None:
                G[len(self) :, columns] = table.G
            arrays["G"] = G
        return replace(
            self, **arrays, notes=self.notes + table.notes, warnings=self.warnings + table.warnings
        )

    def declaring(self, outputs: Mapping[str, Mapping[str, Any]]) -> Runs:
        """Attach the outputs' declarations, and replace their `missing` codes in Y by NaN.

        `outputs` is keyed as in the study file: by an output's name, a series or a wildcard.
        """
        nonempty = {name: keys for name, keys in outputs.items() if keys}
        declarations = by_column(self.outputs, parse_outputs(nonempty))
        Y = without_failure_codes(self.Y, declarations)
        notes = self.notes
        with_code = int((np.isnan(Y) != np.isnan(self.Y)).any(axis=1).sum())
        if with_code:
            notes += (f"{counted(with_code, 'run')} gave a value that is listed under `missing`.",)
        declared = {self.outputs[k]: output.declared for k, output in declarations.items()}
        return replace(self, Y=Y, notes=notes, declared=declared)

    def typed_inputs(self, rows: Any) -> list[list[Any]]:
        """The inputs of the runs in `rows`, a list for each: floats, integers or levels' text."""
        pairs = zip(self.inputs.values(), self.X[rows].T, strict=True)
        return [Variable.model_construct(**declared).typed(x) for declared, x in pairs]

    def write(self, path: Path) -> None:
        """Write the runs as a CSV file.

        The columns are `run_id`, the inputs, the constants, any fidelity level, the outputs, any
        noise sds and derivatives, and `status`, which is "ok" or "failed". Fields are left out.
        """
        worked = self.worked
        plain = self.without_fields()
        level_names = [self.fidelity.name] if self.fidelity else []
        constants = {
            name: value
            for name, value in self.constraints.constants.items()
            if name not in level_names
        }
        extras = self.noise | self._known_derivatives()

        def rows() -> Iterator[tuple[Any, ...]]:
            for start in range(0, len(self), _ROWS_PER_WRITE):
                chunk = slice(start, start + _ROWS_PER_WRITE)
                status = np.where(worked[chunk], "ok", "failed").tolist()
                columns = self.typed_inputs(chunk)
                columns += [[value] * len(status) for value in constants.values()]
                if self.fidelity and self.level is not None:
                    columns.append([self.fidelity.levels[k] for k in self.level[chunk]])
                columns += plain.Y[chunk].T.tolist()
                columns += [values[chunk].tolist() for values in extras.values()]
                yield from zip(self.run_id[chunk].tolist(), *columns, status, strict=True)

        input_names = [*self.inputs, *constants, *level_names]
        write_table(path, ["run_id", *input_names, *plain.outputs, *extras, "status"], rows())

    def _known_derivatives(self) -> dict[str, Array]:
        """The values (runs,) of each declared derivative that any run gave, by its column name."""
        if self.G is None:
            return {}
        return {
            name: self.G[:, k, j]
            for (k, j), name in self.gradient_columns.items()
            if np.isfinite(self.G[:, k, j]).any()
        }


def too_few_runs_message(runs: int) -> str:
    """The error message for a fit that has only this many runs, and needs more."""
    return (
        f"A fit needs at least {limits.FEWEST_RUNS} runs, but has {runs}. "
        "About ten for each input is a good start."
    )
