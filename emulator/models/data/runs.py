"""The runs table, as the stages pass it on and as users get it."""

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
from emulator.numerics.arrays import Array
from emulator.outputs.declarations import by_column, parse_outputs, without_codes
from emulator.outputs.gradient_columns import gradient_columns
from emulator.tables.writing import write_table


class Source(enum.IntEnum):
    """Where a run's point came from."""

    DESIGN, REUSED, OWN, ROUND, TABLE = range(5)


@dataclass(frozen=True)
class Failure:
    """A run that gave no outputs: its row in the table, why, its last words, and its folder."""

    row: int
    reason: str
    log: str = ""
    folder: str = ""


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs, failed ones included.

    inputs: what is declared of each. X: (runs, inputs), `Coded`.
    Y, truth: (runs, outputs), NaN where there is no value.
    rounds: (runs,), the round of sequential design that chose each, or zero. source: its `Source`.
    noise: the columns that hold known noise sds.
    declared: what is said of those outputs of which anything is.
    notes, doubts: remarks for the user, and warnings. grids: where resampled series lie.
    named: whether the user named the inputs. stacked: whether one output came as a matrix.
    G: any derivatives (runs, outputs, inputs), NaN where unknown.
    level: (runs,), with a `fidelity`. `nested` moves lower levels to `lower_fidelities`.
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
    stacked: bool = False
    G: Array | None = None
    fidelity: Fidelity | None = None
    level: Array | None = None
    lower_fidelities: tuple[Runs, ...] = ()

    @classmethod
    def numbered(
        cls, inputs: dict[str, Any], X: Array, outputs: Sequence[str], Y: Array, **rest: Any
    ) -> Runs:
        """Runs that no design of ours made."""
        ids = np.arange(1, len(X) + 1)
        return cls(
            inputs,
            X,
            tuple(outputs),
            Y,
            np.broadcast_to(np.nan, Y.shape),
            ids,
            0 * ids,
            0 * ids + Source.TABLE,
            **rest,
        )

    def __len__(self) -> int:
        return len(self.X)

    @property
    def worked(self) -> Array:
        """Which runs gave any output."""
        return np.asarray(np.isfinite(self.Y).any(axis=1))

    def take(self, rows: Array) -> Runs:
        """Some of the runs, without the record of failures."""
        columns = {
            name: getattr(self, name)[rows]
            for name in ("X", "Y", "truth", "run_id", "rounds", "source", "G", "level")
            if getattr(self, name) is not None
        }
        return replace(
            self, **columns, failures=(), noise={k: sd[rows] for k, sd in self.noise.items()}
        )

    @property
    def gradient_columns(self) -> dict[tuple[int, int], str]:
        """The name of each derivative that is declared, by the positions of output and input."""
        patterns = {k: said["gradient"] for k, said in self.declared.items() if "gradient" in said}
        return gradient_columns(self.outputs, patterns, list(self.inputs))

    def with_gradients(self, columns: Mapping[str, Array]) -> Runs:
        """With the declared derivatives that are among some columns."""
        if not (found := {at: k for at, k in self.gradient_columns.items() if k in columns}):
            return self
        G = np.full((*self.Y.shape, len(self.inputs)), np.nan)
        for (k, j), name in found.items():
            x = columns[name]
            codes = self.declared[self.outputs[k]].get("missing", ())
            G[:, k, j] = np.where(np.isfinite(x) & ~np.isin(x, codes), x, np.nan)
        return replace(self, G=G)

    def with_level_apart(self) -> Runs:
        """With any input that declares fidelities taken out of X."""
        if (found := Fidelity.among(self.inputs)) is None:
            return self
        inputs = {k: v for k, v in self.inputs.items() if k != found.name}
        at = found.position
        if not inputs:
            raise EmulatorError(f"{found.name} only names the level. Add an input that varies.")
        G = None if self.G is None else np.delete(self.G, at, axis=2)
        X, level = np.delete(self.X, at, axis=1), self.X[:, at].astype(int)
        return replace(self, inputs=inputs, X=X, G=G, fidelity=found, level=level)

    def nested(self) -> Runs:
        """The last level's runs, with those of the others as `lower_fidelities`."""
        if self.fidelity is None or self.level is None or self.lower_fidelities:
            return self
        levels = []
        for at in (self.level == k for k in range(len(self.fidelity.levels))):
            failures = (replace(f, row=int(at[: f.row].sum())) for f in self.failures if at[f.row])
            levels.append(replace(self.take(at), failures=tuple(failures)))
        return replace(levels[-1], lower_fidelities=tuple(levels[:-1]))

    def without_points(self, kept: Array) -> Runs:
        """Some of the runs. The others' points leave the coarser levels too, to be truly unseen."""
        some = self.take(kept)
        if not self.lower_fidelities:
            return some
        gone = set(map(tuple, self.X.tolist())) - set(map(tuple, some.X.tolist()))
        masks = (
            np.array([tuple(x) not in gone for x in c.X.tolist()], bool)
            for c in self.lower_fidelities
        )
        return replace(some, lower_fidelities=tuple(map(Runs.take, self.lower_fidelities, masks)))

    def joined(self, old: Runs) -> Runs:
        """These runs, and then a table's, which may lack some outputs."""
        if extra := [name for name in old.outputs if name not in self.outputs]:
            raise EmulatorError(
                f"data: the simulator gives no {listed(extra, 4)}. Make the table's series as long"
                " as the simulator's."
            )
        Y = np.full((len(old), len(self.outputs)), np.nan)
        Y[:, [self.outputs.index(name) for name in old.outputs]] = old.Y
        more = {"X": old.X, "Y": Y, "truth": Y * np.nan, "rounds": old.rounds, "source": old.source}
        if self.G is not None or old.G is not None:
            G = np.full((len(self) + len(old), *self.Y.shape[1:], len(self.inputs)), np.nan)
            G[: len(self)] = np.nan if self.G is None else self.G
            G[len(self) :, list(map(self.outputs.index, old.outputs))] = (
                np.nan if old.G is None else old.G
            )
            self = replace(self, G=G)
        if self.fidelity:
            more["level"] = (
                np.full(len(old), self.fidelity.last) if old.level is None else old.level
            )
        more["run_id"] = self.run_id.max(initial=0) + old.run_id
        columns: Any = {name: np.concatenate([getattr(self, name), x]) for name, x in more.items()}
        return replace(
            self, **columns, notes=self.notes + old.notes, warnings=self.warnings + old.warnings
        )

    def declaring(self, outputs: Mapping[str, Mapping[str, Any]]) -> Runs:
        """The runs with what is said of their outputs, and without the values that mean failure."""
        said = {name: keys for name, keys in outputs.items() if keys}
        found = by_column(self.outputs, parse_outputs(said))
        Y = without_codes(self.Y, found)
        notes = self.notes
        if coded := int((np.isnan(Y) != np.isnan(self.Y)).any(axis=1).sum()):
            notes += (f"{counted(coded, 'run')} gave a value that is listed under `missing`.",)
        declared = {self.outputs[k]: output.declared for k, output in found.items()}
        return replace(self, Y=Y, notes=notes, declared=declared)

    def typed_inputs(self, rows: Any) -> list[list[Any]]:
        """Some rows' inputs, by column, as users wrote them."""
        pairs = zip(self.inputs.values(), self.X[rows].T, strict=True)
        return [Variable.model_construct(**declared).typed(x) for declared, x in pairs]

    def write(self, path: Path) -> None:
        """Write the table as CSV."""
        level = self.fidelity.name if self.fidelity else None
        constants = {k: x for k, x in self.constraints.constants.items() if k != level}
        more = dict(self.noise)
        for (k, j), name in self.gradient_columns.items():
            if self.G is not None and np.isfinite(self.G[:, k, j]).any():
                more[name] = self.G[:, k, j]

        def rows() -> Iterator[tuple[Any, ...]]:
            for start in range(0, len(self), 20_000):
                part = slice(start, start + 20_000)
                status = np.where(np.isfinite(self.Y[part]).any(axis=1), "ok", "failed").tolist()
                columns = self.typed_inputs(part) + [[x] * len(status) for x in constants.values()]
                if self.fidelity and self.level is not None:
                    columns.append([self.fidelity.levels[k] for k in self.level[part]])
                columns += self.Y[part].T.tolist() + [x[part].tolist() for x in more.values()]
                yield from zip(self.run_id[part].tolist(), *columns, status, strict=True)

        given = [*self.inputs, *constants, *filter(None, [level])]
        write_table(path, ["run_id", *given, *self.outputs, *more, "status"], rows())


def too_few(runs: int) -> str:
    """The message for a fit that lacks runs."""
    return (
        f"A fit needs at least {limits.FEWEST_RUNS} runs, but has {runs}. "
        "About ten for each input is a good start."
    )
