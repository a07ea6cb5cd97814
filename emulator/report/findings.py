"""Everything that a report is written from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from emulator.analysis.validation.scores import HeldOut, Scores, score
from emulator.checks.errors import counted
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.models.trust.suspects import Suspect
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report.choice import model_to_use
from emulator.report.judgement import Judgement, judge

# More outputs than this are scored and judged, but get no figures of their own.
PICTURED_OUTPUTS = 12

Options = TypeVar("Options")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class RunSet:
    """The training or the test runs, failed ones included."""

    class Failed(NamedTuple):
        run_id: int
        inputs: Sequence[Any]
        reason: str
        log: str
        folder: str

    name: str
    X: Array
    Y: Array
    run_id: Array
    rounds: Array
    source: Array
    failures: list[Failed]
    notes: Sequence[str]
    warnings: Sequence[str]

    @property
    def worked(self) -> Array:
        """Which runs gave any output."""
        return np.asarray(np.isfinite(self.Y).any(axis=1))


@dataclass(frozen=True, eq=False)
class Answer(Generic[Options, Result]):
    """One analysis of a study: the name of the model that it used, its options, and its result."""

    model: str
    options: Options
    result: Result


@dataclass(frozen=True, eq=False)
class Findings:
    """`gps` names the models that are not baselines. `method` is None for runs from a table.

    folder: the results, as seen from the study file. grids: each resampled series' axis and grid.
    """

    title: str
    runs: list[RunSet]
    models: dict[str, Surrogate]
    gps: list[str]
    held: dict[str, HeldOut]
    method: str | None
    study: str
    seed: int
    versions: dict[str, str]
    design_runs: int = 0
    has_gradients: bool = False
    folder: str = "results"
    grids: dict[str, tuple[str, Array]] = field(default_factory=dict)
    answers: dict[str, Answer[Any, Any]] = field(default_factory=dict)

    @property
    def any_model(self) -> Surrogate:
        """For what all the models share."""
        return next(iter(self.models.values()))

    def label(self, name: str) -> str:
        """An input's or an output's name, with its unit."""
        unit = self.any_model.unit_of(name)
        return name + f" ({unit})" * bool(unit)

    @cached_property
    def groups(self) -> list[OutputSpec]:
        """The outputs, with each series as one."""
        specs = OutputSpec.from_columns(self.any_model.outputs, units=self.any_model.units)
        return [s.along(*self.grids[s.name]) if s.name in self.grids else s for s in specs]

    @cached_property
    def chosen(self) -> str:
        """The one model to use."""
        return model_to_use(self.held, self.gps, self.any_model.outputs)

    def model_file(self, name: str) -> str:
        """Where a model is saved."""
        return f"{self.folder}/models/{name}.npz"

    @cached_property
    def judgements(self) -> list[Judgement]:
        """Of the chosen model on each output, the worst first."""
        return sorted(map(self._judge, self.groups), key=lambda j: j.rank)

    def _judge(self, group: OutputSpec) -> Judgement:
        held = self.held[self.chosen]
        found = self.suspects_of(group)
        # A held-out run is suspected if it is a suspect, or gave the very value that one did.
        alike = np.isin(held.observed[:, group.columns], [s.value for s in found]).any(axis=1)
        if held.folds:
            alike |= np.isin(held.run_id, self.runs[0].run_id[[s.row for s in found]])
        # A baseline calls all its error noise. A GP can tell.
        gp = self.chosen if self.chosen in self.gps else self.best(group, self.gps)
        sd = self.held[gp].noise_sd[:, group.columns] if gp else np.zeros(1)
        noise = root_mean_square(np.nan_to_num(sd))
        return judge(
            held, group, varies=self.varies(group), noise=noise, suspected=np.asarray(alike)
        )

    @cached_property
    def remarks(self) -> list[str]:
        """Warnings about the runs and the fits."""
        found = [
            f"In the {'test' if runs.name == 'test' else 'training'} runs: {warning}"
            for runs in self.runs
            for warning in runs.warnings
        ]
        found += [note for model in self.models.values() for note in model.notes]
        held = self.held[self.chosen]
        if not held.folds and (outside := int(held.outside.sum())):
            found.append(
                f"{counted(outside, 'test run')} lay outside the range of the training runs"
                " that worked, where errors may be larger."
            )
        return list(dict.fromkeys(found))

    @cached_property
    def scores(self) -> dict[str, dict[str, Scores]]:
        """By output, then by model."""
        return {
            g.name: {name: score(held, g.columns) for name, held in self.held.items()}
            for g in self.groups
        }

    @cached_property
    def suspects(self) -> list[Suspect]:
        """The training runs that any model found contradicted, by output and run."""
        found = {
            (model.outputs.index(suspect.output), suspect.row): suspect
            for model in reversed(self.models.values())
            for block in model.blocks
            if block.suspects
            for suspect in model.suspects_of(block)
        }
        return [found[key] for key in sorted(found)]

    def suspects_of(self, group: OutputSpec) -> list[Suspect]:
        """Those of one output or series."""
        names = {self.any_model.outputs[k] for k in group.columns}
        return [suspect for suspect in self.suspects if suspect.output in names]

    def best(self, group: OutputSpec, among: Sequence[str] | None = None) -> str | None:
        """The model with the lowest held-out RMSE, if any was scored."""
        scores = self.scores[group.name]
        names = [
            name for name in (scores if among is None else among) if np.isfinite(scores[name].rmse)
        ]
        return min(names, key=lambda name: scores[name].rmse, default=None)

    def varies(self, group: OutputSpec) -> bool:
        """Whether the training runs differ in an output."""
        Y = self.any_model.Y[:, group.columns]
        return bool(
            (np.fmax.reduce(Y) - np.fmin.reduce(Y) > 4e-16 * np.fmax.reduce(np.abs(Y))).any()
        )

    @cached_property
    def pictured(self) -> list[OutputSpec]:
        """The outputs that get figures: of many, the worst."""
        worst = [j.group for j in self.judgements if self.varies(j.group) and self.best(j.group)]
        names = {group.name for group in worst[:PICTURED_OUTPUTS]}
        return [group for group in self.groups if group.name in names]

    @property
    def baselines(self) -> list[str]:
        """The models that are not GPs."""
        return [name for name in self.models if name not in self.gps]
