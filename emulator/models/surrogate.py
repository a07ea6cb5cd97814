"""`Surrogate`: a fitted emulator, as the package's own code uses it.

It works on arrays alone. Points are `Coded` values (points, inputs), and results always have an
axis for the outputs. `emulator.Model` wraps one for users, and reads their tables.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.checks.spelling import spelt_as
from emulator.design.constraints import Constraints
from emulator.design.dependence.copula import Correlations
from emulator.formulas.derived import Derived
from emulator.models.data.encoding import Encoding
from emulator.models.file.format import write_model
from emulator.models.file.reading import read_model
from emulator.models.importance import total_effects
from emulator.models.memory import require_memory
from emulator.models.multifidelity.levels import LowerFidelities
from emulator.models.prediction import Prediction, check_level
from emulator.models.regressors.components import Components
from emulator.models.regressors.field import FieldModel
from emulator.models.regressors.interface import Constant, Marginals, Regressor
from emulator.models.trust.bounds import censored_sd_ratio, cut_off
from emulator.models.trust.domain import Domain
from emulator.models.trust.failures import CrashClassifier
from emulator.models.trust.suspects import Suspect
from emulator.numerics.arrays import Array
from emulator.outputs.fields.layout import Layout
from emulator.outputs.spec import OutputSpec

if TYPE_CHECKING:
    from emulator.models.expression_graph.compiled_predictor import CompiledPredictor


@dataclass(frozen=True, eq=False)
class Block:
    """Some outputs that share one regressor: a single output, or many by principal components.

    Attributes
    ----------
    name
        The name of the output or series, or a phrase that lists several.
    columns
        The positions of these outputs among the emulator's.
    used
        (runs,): true for the training runs that the regressor was fitted to.
    part
        The regressor.
    suspects
        The rows of the outliers: runs that were given no weight, as the others contradict them.
    """

    name: str
    columns: Array
    used: Array
    part: Regressor
    suspects: tuple[int, ...] = ()

    @property
    def failed(self) -> bool:
        """Whether the fit failed, so that these outputs are predicted as NaN."""
        return isinstance(self.part, Constant) and bool(np.isnan(self.part.value))

    @property
    def width(self) -> int:
        """The number of columns in the regressor's results. A failed fit's one stands for all."""
        return 1 if self.failed else len(self.columns)


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """A surrogate model of all of a simulator's outputs. It is what a model file holds.

    Attributes
    ----------
    encoding
        The inputs, and their map to the unit cube on which the regressors work.
    outputs
        The name of each column of Y.
    blocks
        The regressors, which between them cover every output.
    X, Y
        The training runs: (runs, inputs), and (runs, outputs) with NaN where there is no value.
    flat
        Whether the user gave y as a vector, so that `Model` returns vectors.
    notes
        Remarks and warnings from the fit.
    bounds
        (2, outputs): where predictions are cut off, or None if none is.
    units
        The unit of each input and output that has one, by name.
    constraints, failures
        The conditions on the inputs, and the crash classifier. Use them through `domain`.
    scores
        By output: the RMSE, R² and number of the held-out runs, once a study has scored it.
    lower_fidelities
        The runs of the cheaper levels of a multi-fidelity simulator. All else is of the last level.
    correlations, derived
        The inputs' correlations, and the derived quantities. The fit depends on neither, and the
        methods here know only the outputs: `derived.quantities.as_seen` adds the rest.
    fields
        Each field over all its cells, by name. `outputs` has columns for a sample of them.
    """

    encoding: Encoding
    outputs: tuple[str, ...]
    blocks: tuple[Block, ...]
    X: Array
    Y: Array
    flat: bool
    notes: tuple[str, ...]
    bounds: Array | None = None
    units: dict[str, str] = field(default_factory=dict)
    constraints: Constraints = field(default_factory=Constraints)
    failures: CrashClassifier | None = None
    scores: dict[str, tuple[float, float, int]] = field(default_factory=dict)
    lower_fidelities: LowerFidelities | None = None
    correlations: Correlations = ()
    derived: Derived = field(default_factory=Derived)
    fields: dict[str, FieldModel] = field(default_factory=dict)

    @staticmethod
    def load(path: str | os.PathLike[str], mean: Any = None) -> Surrogate:
        """Read a model file. `mean` is as for `emulator.load`."""
        return read_model(path, mean)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, atomically."""
        write_model(self, path)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names, in the order of X's columns."""
        return self.encoding.names

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the outputs' columns, and then of the derived quantities."""
        return (*self.outputs, *self.derived.formulas)

    @property
    def names(self) -> tuple[str, ...]:
        """What a question may name, besides inputs: `quantities`, and each field as a whole."""
        return (*self.quantities, *self.fields)

    @cached_property
    def output_specs(self) -> list[OutputSpec]:
        """The outputs, with the columns of each series gathered into one."""
        return OutputSpec.from_columns(
            self.outputs,
            units=self.units,
            bounds=self.ends,
            mask=self.unfitted,
            layouts=self.layouts,
        )

    @property
    def layouts(self) -> dict[str, Layout]:
        """Each field's layout, by name."""
        return {name: model.layout for name, model in self.fields.items()}

    def block_of(self, field_name: str) -> Block:
        """The block that holds the regressors of a field's scores."""
        return next(block for block in self.blocks if block.name == field_name)

    def unit_of(self, name: str) -> str:
        """The unit of an input, an output or a series; or ""."""
        return OutputSpec.unit_of(name, self.units)

    @property
    def ends(self) -> Array:
        """The outputs' bounds (2, outputs), infinite where there are none."""
        if self.bounds is None:
            return np.repeat([[-np.inf], [np.inf]], len(self.outputs), axis=1)
        return self.bounds

    def bounds_of(self, block: Block) -> Array | None:
        """The bounds (2, columns) of a block's outputs, or None if all are unbounded."""
        bounds = self.ends[:, block.columns]
        return bounds if np.isfinite(bounds).any() else None

    @property
    def unfitted(self) -> Array:
        """A mask (outputs,) of the outputs whose fit failed."""
        mask = np.zeros(len(self.outputs), dtype=bool)
        for block in self.blocks:
            mask[block.columns] = block.failed
        return mask

    @cached_property
    def domain(self) -> Domain:
        """Where the emulator can be used, and where the simulator crashes."""
        missing = np.isnan(self.Y)
        crashed = np.asarray(missing.all(axis=1))
        for columns in self._field_columns:
            # A gap in a field is no failure of its run.
            missing[:, columns] = missing[:, columns].all(axis=1, keepdims=True)
        incomplete = np.asarray(missing[:, ~self.unfitted].any(axis=1))
        return Domain(self.encoding, self.constraints, self.X, crashed, incomplete, self.failures)

    @cached_property
    def runs_at_every_level(self) -> tuple[Array, Array]:
        """The training points of all fidelities, and a mask of those that gave no output."""
        lower = self.lower_fidelities
        X = np.vstack([self.X, *(lower.X if lower else ())])
        Y = np.vstack([self.Y, *(lower.Y if lower else ())])
        return X, np.asarray(np.isnan(Y).all(axis=1))

    @cached_property
    def trusted(self) -> Array:
        """The training outputs Y, with NaN in place of the outliers."""
        spoilt = [block for block in self.blocks if block.suspects]
        Y = self.Y.copy() if spoilt else self.Y
        for block in spoilt:
            Y[np.ix_(np.array(block.suspects), block.columns)] = np.nan
        return Y

    @cached_property
    def importance(self) -> Array:
        """A rough total-effect Sobol index of each input on each output: (outputs, inputs)."""
        return total_effects(self.mean, self.X, self.domain.allows)

    def mean(self, X: Array) -> Array:
        """The predictive mean (points, outputs), by the compiled predictor."""
        return self._compiled.mean(X)

    def gradient(self, X: Array) -> Array:
        """The mean's derivatives (points, outputs, inputs), with NaN for a categorical input."""
        return self._compiled.gradient(X)

    def predict(self, X: Array, *, noise: bool = True, level: float = 0.95) -> Prediction:
        """The predictive distribution of new runs, or without `noise` of the latent function."""

        def predict_rows(block: Block, rows: Array) -> tuple[Array, Marginals]:
            return rows, block.part.predict(self.encoding.encode(X[rows]), noise, level)

        check_level(level)
        mean, sd, lower, upper, noise_sd = self._assemble(predict_rows, len(X))
        outside = self.domain.outside(X)
        failure = self.domain.crash_probability(X)
        return Prediction(mean, sd, lower, upper, noise_sd, outside, failure)

    def loo(self, runs: Array | None = None, level: float = 0.95) -> Prediction:
        """Leave-one-out predictions of the training runs in rows `runs`, or of all of them.

        Nothing is refitted. An outlier is predicted as a new run, and a missing value as NaN.
        """
        chosen = np.arange(len(self.X)) if runs is None else runs

        def predict_rows(block: Block, rows: Array) -> tuple[Array, Marginals]:
            used = rows[block.used[chosen[rows]]]
            outliers = rows[np.isin(chosen[rows], block.suspects)]
            place_among_used = np.cumsum(block.used) - 1
            left_out = block.part.loo(place_among_used[chosen[used]], level)
            if not len(outliers):
                return used, left_out
            as_new = block.part.predict(self.encoding.encode(self.X[chosen[outliers]]), True, level)
            both = map(np.concatenate, zip(left_out, as_new, strict=True))
            return np.concatenate([used, outliers]), Marginals(*both)

        check_level(level)
        mean, sd, lower, upper, noise_sd = self._assemble(predict_rows, len(chosen))
        outside = np.zeros(len(chosen), dtype=bool)
        failure = self.domain.crash_probability(self.X[chosen])
        return Prediction(mean, sd, lower, upper, noise_sd, outside, failure)

    def covariance(self, X: Array, *, noise: bool = True) -> Array:
        """Each output's predictive covariance between points: (outputs, points, points)."""
        U = self.encode_for_joint(X, len(self.outputs) * len(X), "A joint covariance")
        C = np.empty((len(self.outputs), len(U), len(U)))
        for block in self.blocks:
            C[block.columns] = block.part.covariance(U, noise)
            bounds = self.bounds_of(block)
            if bounds is not None:
                uncut = block.part.predict(U, noise, 0.5)
                mean = uncut.mean.reshape(len(U), -1)
                share = censored_sd_ratio(mean, uncut.sd.reshape(mean.shape), bounds).T
                C[block.columns] *= share[:, :, None] * share[:, None, :]
        return C

    def sample(self, X: Array, count: int, rng: np.random.Generator, *, noise: bool) -> Array:
        """Joint draws (count, points, outputs) of new runs, or without `noise` of the function."""
        U = self.encode_for_joint(X, 3 * count * len(self.outputs), "A joint sample")
        draws = np.empty((count, len(U), len(self.outputs)))
        for block in self.blocks:
            drawn = block.part.sample(U, count, rng, noise)
            draws[..., block.columns] = drawn.reshape(count, len(U), block.width)
        if self.bounds is not None:
            np.clip(draws, *self.bounds, out=draws)
        return draws

    def select(self, names: Sequence[str]) -> Surrogate:
        """The surrogate of the named output columns alone, in that order.

        Any cell of a field may be named, whether or not it has a column yet.
        """
        position = {name: k for k, name in enumerate(self.outputs)}
        for owner in self.fields:
            elements = [OutputSpec.element_of(name) for name in names if name not in position]
            if cells := sorted({at[1] for at in elements if at and at[0] == owner}):
                return self._with_cells(owner, np.array(cells)).select(names)
        names = [spelt_as(name, position) for name in names]
        for name in names:
            if name not in position:
                raise EmulatorError(
                    f"The model has no output '{name}'. {suggestion(name, position)}"
                )
        columns = [position[name] for name in names]
        new_position = np.full(len(self.outputs), -1)
        new_position[columns] = range(len(names))
        blocks = []
        for block in self.blocks:
            kept = new_position[block.columns] >= 0
            if kept.any():
                part = block.part.select(kept)
                blocks.append(replace(block, columns=new_position[block.columns][kept], part=part))
        return replace(
            self,
            outputs=tuple(names),
            blocks=tuple(blocks),
            Y=self.Y[:, columns],
            flat=False,
            bounds=None if self.bounds is None else self.bounds[:, columns],
            lower_fidelities=self.lower_fidelities and self.lower_fidelities.select(columns),
            fields={x.name: self.fields[x.name] for x in blocks if x.name in self.fields},
        )

    def _with_cells(self, name: str, added: Array) -> Surrogate:
        """This surrogate with further columns, for some cells of a field.

        The runs' values there are rebuilt from their scores, to within the last modes.
        """
        model = self.fields[name]
        for cell in added.tolist():
            if cell >= model.layout.size or np.isnan(model.expansion.centre[cell]):
                why = "is masked" if cell < model.layout.size else "does not exist"
                raise EmulatorError(
                    f"Cell {cell} of {name} {why}. It has {model.layout.size_in_words}, which are"
                    " numbered from 0, row by row."
                )
        block = self.block_of(name)
        assert isinstance(block.part, Components)
        present = [OutputSpec.element_of(self.outputs[k]) for k in block.columns]
        cells = np.array([*(at[1] for at in present if at), *added])
        widened = replace(
            block,
            columns=np.append(block.columns, len(self.outputs) + np.arange(len(added))),
            part=replace(block.part, expansion=model.expansion.take(cells)),
        )
        limits = np.repeat(np.reshape(model.limits, (2, 1)), len(added), axis=1)
        bounds = np.hstack([self.ends, limits])
        lower = self.lower_fidelities
        if lower:
            unknown = ((0, 0), (0, len(added)))
            Y = tuple(np.pad(Y, unknown, constant_values=np.nan) for Y in lower.Y)
            lower = replace(lower, Y=Y, bounds=np.hstack([lower.bounds, limits]))
        return replace(
            self,
            outputs=(*self.outputs, *(OutputSpec.element_name(name, k) for k in added.tolist())),
            blocks=tuple(widened if each is block else each for each in self.blocks),
            Y=np.hstack([self.Y, model.values(model.run_scores, added)]),
            bounds=bounds if np.isfinite(bounds).any() else None,
            lower_fidelities=lower,
        )

    def suspects_of(self, block: Block) -> list[Suspect]:
        """A block's outliers, each given at the output where its standardised error is largest."""
        rows = list(block.suspects)
        prediction = self.predict(self.X[rows])
        suspects = []
        for row, mean, sd in zip(rows, prediction.mean, prediction.sd, strict=True):
            log_errors = np.log(np.abs(self.Y[row] - mean) + 1e-300) - np.log(sd + 1e-300)
            k = block.columns[np.nan_to_num(log_errors[block.columns], nan=-np.inf).argmax()]
            value = float(self.Y[row, k])
            suspects.append(Suspect(self.outputs[k], row, value, float(mean[k]), float(sd[k])))
        return suspects

    @property
    def _field_columns(self) -> list[list[int]]:
        """The positions of each field's columns."""
        owners = list(map(OutputSpec.owner_of, self.outputs)) if self.fields else []
        return [[k for k, owner in enumerate(owners) if owner == name] for name in self.fields]

    @cached_property
    def _compiled(self) -> CompiledPredictor:
        from emulator.models.expression_graph.compiled_predictor import CompiledPredictor

        parts = [(block.columns, block.part) for block in self.blocks]
        return CompiledPredictor(self.encoding, parts, self.ends)

    def _assemble(
        self, predict_rows: Callable[[Block, Array], tuple[Array, Marginals]], points: int
    ) -> Array:
        """All blocks' `Marginals`, cut off at the bounds and stacked as (5, points, outputs).

        `predict_rows` is given a block and some rows, few enough to keep memory flat. It returns
        the rows that it could predict, and their marginals. The others stay NaN.
        """
        result = np.full((5, points, len(self.outputs)), np.nan)
        chunk = max(20_000 // max(len(self.outputs), 1), 2000)
        for block in self.blocks:
            bounds = self.bounds_of(block)
            for start in range(0, points, chunk):
                rows, marginals = predict_rows(block, np.arange(start, min(start + chunk, points)))
                stacked = np.reshape(marginals, (5, len(rows), block.width))
                if bounds is not None:
                    stacked = cut_off(stacked, bounds)
                result[:, rows[:, None], block.columns] = stacked
        return result

    def encode_for_joint(self, X: Array, kept_per_point: int, work: str) -> Array:
        """Encoded points, once it is known that matrices between them will fit in memory."""
        U = self.encoding.encode(X)
        if not len(U):
            raise EmulatorError("X has no rows.")
        require_memory(
            len(U) * (6 * len(U) + kept_per_point),
            f"{work} at {len(U):,} points",
            "Use `predict`, which needs no matrix, or take fewer points at a time.",
        )
        return U

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def __repr__(self) -> str:
        cells = sum(map(len, self._field_columns))
        outputs = counted(len(self.outputs) - cells + len(self.fields), "output")
        inputs = counted(len(self.inputs), "input")
        runs = counted(_runs_with_a_value(self.Y), "run")
        if self.lower_fidelities:
            runs += f" and {sum(map(_runs_with_a_value, self.lower_fidelities.Y)):,} coarser"
        return f"<Emulator of {outputs} from {inputs}, fitted to {runs}>"


def _runs_with_a_value(Y: Array) -> int:
    """How many rows of Y hold at least one finite value."""
    return int(np.isfinite(Y).any(axis=1).sum())
