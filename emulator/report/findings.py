"""`Findings`: a study's runs, models, scores and answers, from which its report is written."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.optimization.confirmation import surprising_outputs
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.validation.learning_curve import LearningCurve
from emulator.analysis.validation.noise import Noise, dominant_noise, pure_error_sd
from emulator.analysis.validation.scores import HeldOut, Scores, score
from emulator.checks.errors import counted
from emulator.models.data.field_runs import FieldRuns
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.models.trust.suspects import Suspect
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec
from emulator.report.choice import model_to_use
from emulator.report.fonts import Fonts, fonts_for
from emulator.report.judgement import Judgement, judge
from emulator.report.outlook import Outlook, has_levelled_off, outlook_of
from emulator.simulate.cost import Cost

# Outputs beyond this many are scored and judged, but get no figures of their own.
PICTURED_OUTPUTS = 12
# Values whose range is within this share of their size differ only by rounding.
RELATIVE_ROUNDING = 4e-16

Options = TypeVar("Options")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class RunSet:
    """The training runs or the test runs, failed ones included.

    Attributes
    ----------
    name
        "train" or "test".
    X, Y
        (runs, inputs) as `Coded` values, and (runs, outputs) with NaN where there is no value.
    run_id
        (runs,): each run's number in its table.
    rounds
        (runs,): the round of sequential design that added each run, or zero.
    source
        (runs,): where each run's point came from, as a `Source`.
    failures
        The failed runs whose reason is known, at every fidelity.
    notes, warnings
        Remarks on these runs: for the section Design, and for the first screen.
    failed_points, count
        The inputs (runs, inputs) of the runs that gave no output, and the number of all the runs.
        Both include the lower fidelities, which the arrays above leave out.
    fields
        Each whole field, by name.
    """

    class Failed(NamedTuple):
        """A failed run: its number, its inputs as the user writes them, and why it failed.

        `log` is the end of what it printed, and `folder` is where it ran. Either may be "".
        """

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
    failed_points: Array
    count: int
    fields: dict[str, FieldRuns] = field(default_factory=dict)

    @property
    def worked(self) -> Array:
        """A mask (runs,) of the runs that gave a value of at least one output."""
        return np.asarray(np.isfinite(self.Y).any(axis=1))


@dataclass(frozen=True, eq=False)
class Answer(Generic[Options, Result]):
    """One analysis of a study: the name of the model that it used, its options, and its result."""

    model: str
    options: Options
    result: Result


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a study's report is written from, and the conclusions that its sections share.

    Attributes
    ----------
    title
        The report's title.
    runs
        The training runs, and then the test runs if there are any.
    models
        The fitted models, by name.
    gps
        The names of the models that are not baselines.
    held
        Each model's held-out predictions, by name.
    method
        The design's method, such as "maximin". It is None if the runs came from a table.
    study
        The resolved study file, as YAML.
    seed
        The study's seed.
    versions
        The versions of Python and of the main libraries, by name.
    design_runs
        The study's `design.runs`, or zero if the runs came from a table.
    has_gradients
        Whether the training runs include derivatives.
    folder
        The path of the results folder, relative to the study file.
    grids
        By the name of each series that was resampled: the name of its axis, and the coordinates.
    figure_format
        "pdf" or "svg" if each figure is wanted as that too, or else "png".
    answers
        The analyses that the study asked for, by their keys in `analysis.table.ANALYSES`.
    cost, point_cost
        The simulator's time over all the study's runs, and for the replicates of one more point at
        the finest level. Each is None for a built-in, or where no such run has a time.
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
    figure_format: str = "png"
    answers: dict[str, Answer[Any, Any]] = field(default_factory=dict)
    cost: Cost | None = None
    point_cost: Cost | None = None

    def cost_of(self, points: int) -> Cost | None:
        """The simulator's time for some more design points, or None if that is not known."""
        if self.point_cost is None:
            return None
        return self.point_cost.scaled_to(points * self.point_cost.runs)

    @property
    def train(self) -> RunSet:
        """The training runs."""
        return self.runs[0]

    @property
    def failed_points(self) -> Array:
        """The inputs (runs, inputs) of the training and test runs that gave no output."""
        return np.vstack([runs.failed_points for runs in self.runs])

    @property
    def any_model(self) -> Surrogate:
        """The first model, for what all the models share: inputs, outputs, units and runs."""
        return next(iter(self.models.values()))

    @property
    def baselines(self) -> list[str]:
        """The names of the models that are not GPs."""
        return [name for name in self.models if name not in self.gps]

    @cached_property
    def chosen(self) -> str:
        """The name of the model that the report recommends, by `choice.model_to_use`."""
        return model_to_use(self.held, self.gps, self.any_model.outputs)

    def model_file(self, name: str) -> str:
        """The path of the named model's file, relative to the study file."""
        return f"{self.folder}/models/{name}.npz"

    @cached_property
    def fonts(self) -> Fonts:
        """The fonts that the figures need for the user's own words."""
        axes = (spec.axis for spec in self.output_specs)
        return fonts_for(self.any_model, *self.models, *axes)

    def label(self, name: str) -> str:
        """An input's or an output's name, with any unit in brackets."""
        unit = self.any_model.unit_of(name)
        return f"{name} ({unit})" if unit else name

    @cached_property
    def output_specs(self) -> list[OutputSpec]:
        """The outputs, with each series as one, and on its grid if it was resampled."""
        model = self.any_model
        specs = OutputSpec.from_columns(model.outputs, units=model.units, layouts=model.layouts)
        return [
            spec.along(*self.grids[spec.name]) if spec.name in self.grids else spec
            for spec in specs
        ]

    @cached_property
    def pictured_outputs(self) -> list[OutputSpec]:
        """The outputs that get figures, in the study's order.

        They are the worst `PICTURED_OUTPUTS` of those that vary and that some model has scores for.
        """
        worst_first = [judgement.spec for judgement in self.judgements]
        drawable = [spec for spec in worst_first if self.varies(spec) and self.best_model(spec)]
        names = {spec.name for spec in drawable[:PICTURED_OUTPUTS]}
        return [spec for spec in self.output_specs if spec.name in names]

    def varies(self, spec: OutputSpec) -> bool:
        """Whether the training runs differ in an output by more than rounding."""
        Y = self.any_model.Y[:, spec.columns]
        ranges = np.fmax.reduce(Y) - np.fmin.reduce(Y)
        sizes = np.fmax.reduce(np.abs(Y))
        return bool((ranges > RELATIVE_ROUNDING * sizes).any())

    @cached_property
    def scores(self) -> dict[str, dict[str, Scores]]:
        """The held-out scores, by the output's name and then by the model's."""
        return {
            spec.name: {name: score(held, spec.columns) for name, held in self.held.items()}
            for spec in self.output_specs
        }

    def best_model(self, spec: OutputSpec, among: Sequence[str] | None = None) -> str | None:
        """Name the model with the lowest held-out RMSE on an output, or None if none has one.

        `among` names the candidates. The default is all the models.
        """
        scores = self.scores[spec.name]
        candidates = scores if among is None else among
        scored = [name for name in candidates if np.isfinite(scores[name].rmse)]
        return min(scored, key=lambda name: scores[name].rmse, default=None)

    @cached_property
    def judgements(self) -> list[Judgement]:
        """The chosen model's `Judgement` on each output, the worst first."""
        judgements = [
            judge(
                self.held[self.chosen],
                spec,
                varies=self.varies(spec),
                noise=self._dominant_noise(spec),
                suspected=self._suspected_held_out_runs(spec),
            )
            for spec in self.output_specs
        ]
        misses = self._misses_at_designs()
        for k, judgement in enumerate(judgements):
            if miss := float(misses[list(judgement.spec.columns)].max()):
                largest_error = max(miss, judgement.largest_error)
                judgements[k] = replace(judgement, is_belied=True, largest_error=largest_error)
        return sorted(judgements, key=lambda judgement: judgement.rank)

    @property
    def learning_curve(self) -> LearningCurve | None:
        """The first GP's learning curve, if it has one. It has a column for each output."""
        return self.held[self.gps[0]].learning if self.gps else None

    def judgements_behind(self, names: Iterable[str]) -> list[Judgement]:
        """The judgements of the outputs that some names are or rest on, the worst first."""
        reached = self.any_model.derived.reached(names, within_statistics=True)
        used = {*reached, *map(OutputSpec.owner_of, reached)}
        columns = {k for k, name in enumerate(self.any_model.outputs) if name in used}
        return [
            judgement
            for judgement in self.judgements
            if judgement.spec.name in used or not columns.isdisjoint(judgement.spec.columns)
        ]

    def outlook(self, judgement: Judgement) -> Outlook:
        """What more runs would do for the output of one of the `judgements`."""
        return outlook_of(judgement, self.learning_curve, self.positions[judgement.spec.name])

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each output's position in `output_specs`, by name."""
        return {spec.name: k for k, spec in enumerate(self.output_specs)}

    def _misses_at_designs(self) -> Array:
        """By column, the largest error at a best design that was run, if a surprise; or 0."""
        model = posed = self.models[self.chosen]
        if "optimization" not in self.answers:
            return np.zeros(len(model.outputs))
        answer = self.answers["optimization"]
        optimum = answer.result
        if model.fields:
            # The runs' values are those of the cells that the question needed.
            used = self.models[answer.model]
            problem = DesignProblem.pose(used, input_distribution(used), answer.options)
            posed = model.select(problem.surrogate.outputs)
        # A miss in any cell of a field is one of the whole field.
        owners = {name: OutputSpec.owner_of(name) for name in (*model.outputs, *posed.outputs)}
        keys = {name: owner if owner in model.fields else name for name, owner in owners.items()}
        misses: dict[str, float] = {}
        for k in np.flatnonzero(np.isfinite(optimum.simulated).any(axis=1)):
            X, Y = optimum.X[[k]], optimum.simulated[[k]]
            errors = dict(zip(posed.outputs, np.abs(Y - posed.predict(X).mean)[0], strict=True))
            for name in surprising_outputs(posed, X, Y):
                misses[keys[name]] = max(misses.get(keys[name], 0.0), errors[name])
        return np.array([misses.get(keys[name], 0.0) for name in model.outputs])

    def _dominant_noise(self, spec: OutputSpec) -> Noise | None:
        """The simulator's noise, if it makes up most of the chosen model's error on an output."""
        held = self.held[self.chosen]
        model = self.models[self.chosen]
        return dominant_noise(
            held.observed[:, spec.columns] - held.mean[:, spec.columns],
            measured_sd=pure_error_sd(self._training_point, model.trusted[:, spec.columns]),
            estimated_sd=self._noise_sd(spec),
            has_levelled_off=has_levelled_off(self.learning_curve, self.positions[spec.name]),
        )

    @cached_property
    def _training_point(self) -> Array:
        """A label (runs,) for each training run, which replicates share."""
        return np.unique(self.any_model.X, axis=0, return_inverse=True)[1]

    def _noise_sd(self, spec: OutputSpec) -> float:
        """A GP's estimate of an output's noise sd, as a root mean square over the held-out runs.

        A baseline calls all its error noise, so if one is chosen, the best GP's estimate is taken.
        Without a GP the result is zero.
        """
        gp = self.chosen if self.chosen in self.gps else self.best_model(spec, self.gps)
        if not gp:
            return 0.0
        return root_mean_square(np.nan_to_num(self.held[gp].noise_sd[:, spec.columns]))

    def _suspected_held_out_runs(self, spec: OutputSpec) -> Array:
        """A mask of the held-out runs that are outliers of an output, or gave an outlier's value.

        Only under cross-validation can a held-out run itself be one of the training outliers.
        """
        held = self.held[self.chosen]
        column_names = {self.any_model.outputs[k] for k in spec.columns}
        suspects = [suspect for suspect in self.suspects if suspect.output in column_names]
        values = [suspect.value for suspect in suspects]
        suspected = np.isin(held.observed[:, spec.columns], values).any(axis=1)
        if held.folds:
            rows = [suspect.row for suspect in suspects]
            suspected |= np.isin(held.run_id, self.train.run_id[rows])
        return np.asarray(suspected)

    @cached_property
    def suspects(self) -> list[Suspect]:
        """The outliers that any model found among the training runs, sorted by output and run.

        Where several models found the same one, the first model's prediction of it is kept.
        """
        by_column_and_row = {
            (model.outputs.index(suspect.output), suspect.row): suspect
            for model in reversed(self.models.values())
            for block in model.blocks
            if block.suspects
            for suspect in model.suspects_of(block)
        }
        return [by_column_and_row[key] for key in sorted(by_column_and_row)]

    @property
    def suspect_run_ids(self) -> set[int]:
        """The numbers, in the training table, of the runs that are outliers in any output."""
        return {int(self.train.run_id[suspect.row]) for suspect in self.suspects}

    @cached_property
    def remarks(self) -> list[str]:
        """Warnings about the runs, the fits, and test runs that needed extrapolation; each once."""
        remarks = list[str]()
        for runs in self.runs:
            kind = "test" if runs.name == "test" else "training"
            remarks += [f"In the {kind} runs: {warning}" for warning in runs.warnings]
        for model in self.models.values():
            remarks += model.notes
        held = self.held[self.chosen]
        outside = int(held.outside.sum())
        if outside and not held.folds:
            remarks.append(
                f"{counted(outside, 'test run')} lay outside the range of the training runs"
                " that worked, where errors may be larger."
            )
        return list(dict.fromkeys(remarks))
