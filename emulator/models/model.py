"""A fitted emulator, as users hold it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.design.constraints import Constraints
from emulator.design.space import Variable
from emulator.models import describing
from emulator.models.data.encoding import Encoding
from emulator.models.file.format import write_model
from emulator.models.file.reading import read_model
from emulator.models.memory import require_memory
from emulator.models.multifidelity.levels import LowerFidelities, has_levels, regressor_at_level
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Constant, Marginals, Regressor
from emulator.models.trust.bounds import cut_off, kept_share
from emulator.models.trust.failures import Failures, learn_failures
from emulator.models.trust.support import Support
from emulator.models.trust.suspects import Suspect
from emulator.numerics.arrays import Array, Coded
from emulator.outputs.spec import OutputSpec
from emulator.storage.archive import at_place
from emulator.tables.table import Table


def check_level(level: float) -> None:
    """Refuse an interval's level that is not a probability."""
    if not 0 < level < 1:
        raise EmulatorError(f"level must lie between 0 and 1, such as 0.9, but got {level}.")


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions shaped like y, in its units.

    noise_sd: the part of a new run's sd that is noise.
    outside: (points,), true beyond the design's range or among failed runs, where it is guessing.
    failure: (points,), the chance that a run there gives no output.
    """

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    noise_sd: Array
    outside: Array
    failure: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Block:
    """The model of some outputs, by position, and which training runs it used.

    `suspects` are the runs that it gave no weight, since the others contradict them.
    """

    name: str
    columns: Array
    used: Array
    part: Regressor | Components
    suspects: tuple[int, ...] = ()

    @property
    def failed(self) -> bool:
        """Whether it could not be fitted, and so predicts NaN."""
        return isinstance(self.part, Constant) and bool(np.isnan(self.part.value))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted emulator: see `emulator.fit`. It never changes, and `print` describes it.

    X and Y are the training runs, as `Coded` values and (runs, outputs). `flat` says that y was a
    vector. `bounds` (2, outputs) are where predictions are cut off, if anywhere. `scores` are the
    RMSE, R² and number of the held-out runs, where a study has scored it. With fidelities it is
    the model of the last level, and `lower_fidelities` has the rest. These fields are the package's own;
    docs/python.md lists what is public.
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
    failures: Failures | None = None
    scores: dict[str, tuple[float, float, int]] = field(default_factory=dict)
    lower_fidelities: LowerFidelities | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names, in the order of X's columns."""
        return self.encoding.names

    def at_level(self, level: int) -> Model:
        """The model of one level, by its position."""
        if self.lower_fidelities is None or level == len(self.lower_fidelities.X):
            return self
        X = self.lower_fidelities.X[level]
        Y = self.lower_fidelities.Y[level]
        blocks = []
        for block in self.blocks:
            part, suspects = regressor_at_level(block.part, level)
            used = np.isfinite(Y[:, block.columns]).all(axis=1) & ~np.isin(range(len(Y)), suspects)
            blocks.append(replace(block, used=used, part=part, suspects=suspects))
        own: Any = {"X": X, "Y": Y, "blocks": tuple(blocks), "bounds": self.lower_fidelities.bounds}
        return replace(self, **own, failures=None, scores={}, lower_fidelities=None)

    def each_level(self) -> Iterator[tuple[Model, Array]]:
        """Each level's model, and where its runs stood in the user's table."""
        rows = self.lower_fidelities.rows if self.lower_fidelities else [np.arange(len(self.X))]
        return zip(self._levels, rows, strict=True)

    @cached_property
    def _levels(self) -> list[Model]:
        return [
            self.at_level(k)
            for k in range(len(self.lower_fidelities.rows) if self.lower_fidelities else 1)
        ]

    def read(self, X: Any) -> tuple[Array, Array | None]:
        """Points as `Coded` values, and their levels if they give them."""
        return (
            self.lower_fidelities.read(self.encoding, X)
            if self.lower_fidelities
            else (self.encoding.read(X), None)
        )

    def encoding_for(self, table: Table) -> Encoding:
        """How to read a table of points, which need not give their level."""
        if self.lower_fidelities is None:
            return self.encoding
        named = table.headed and table.matching(self.lower_fidelities.fidelity.name)
        given = named or (not table.headed and len(table.columns) > len(self.inputs))
        return self.lower_fidelities.with_level(self.encoding) if given else self.encoding

    def _fitted_at(self, level: int) -> Model:
        model = self._levels[level]
        own = (
            b.failed or (has_levels(b.part) and c.used.sum() >= limits.FEWEST_RUNS)
            for b, c in zip(self.blocks, model.blocks, strict=True)
        )
        if model is not self and not all(own):
            raise EmulatorError(
                "X asks for a fidelity that has too few runs, or that this kind of model does not"
                " use. Leave that column out, for the last level."
            )
        return model

    def _by_level(
        self, values: Array, level: Array, work: Callable[[Model, Coded], Any]
    ) -> list[Array]:
        """The arrays that some work gives, with each point at its own level."""
        order = np.argsort(np.argsort(level, kind="stable"))
        found = (work(self._fitted_at(k), Coded(values[level == k])) for k in np.unique(level))
        return [np.concatenate(parts)[order] for parts in zip(*found, strict=True)]

    def _one_level(self, X: Any) -> tuple[Model, Array]:
        values, level = self.read(X)
        if level is not None and len(set(level)) > 1:
            raise EmulatorError("X has points at several fidelities. Give one level at a time.")
        return (self if level is None or not len(level) else self._fitted_at(level[0])), values

    def predict(self, X: Any, *, noise: bool = True, level: float = 0.95) -> Prediction:
        """Predict new runs at X, or with `noise=False` the underlying function."""
        values, levels = self.read(X)
        if levels is not None and len(levels):

            def parts(model: Model, points: Coded) -> Any:
                return vars(model.predict(points, noise=noise, level=level)).values()

            return Prediction(*self._by_level(values, levels, parts))

        def marginals(block: Block, rows: Array) -> tuple[Array, Marginals]:
            return rows, block.part.predict(self.encoding.encode(values[rows]), noise, level)

        found = self._gather(marginals, level, self.outside(values))
        return replace(found, failure=self.failure(values))

    def __call__(self, X: Any) -> Array:
        """`predict(X).mean` alone, which is much quicker."""
        values, levels = self.read(X)
        if levels is not None and len(levels):
            return self._by_level(values, levels, lambda model, points: [model(points)])[0]
        mean = self._compiled.mean(values)
        return mean[:, 0] if self.flat else mean

    def gradient(self, X: Any) -> Array:
        """The derivatives of that mean: (points, inputs), or (points, outputs, inputs).

        They are in the data's units, and NaN for a categorical input.
        """
        values, levels = self.read(X)
        if self.lower_fidelities and levels is not None and len(levels):
            (G,) = self._by_level(values, levels, lambda model, points: [model.gradient(points)])
            return np.insert(G, self.lower_fidelities.fidelity.position, np.nan, axis=-1)
        G = self._compiled.gradient(values)
        return G[:, 0] if self.flat else G

    @cached_property
    def _compiled(self) -> Any:
        from emulator.models.expression_graph.compiled_predictor import CompiledPredictor

        return CompiledPredictor(
            self.encoding, [(b.columns, b.part) for b in self.blocks], self.ends
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_compiled", "_levels")
        }

    def unit_of(self, name: str) -> str:
        """The unit of an input, an output or a series, if it has one."""
        return OutputSpec.unit_of(name, self.units)

    @cached_property
    def _failures(self) -> Failures:
        return self.failures or learn_failures(
            self.encoding.encode(self.X), np.asarray(np.isnan(self.Y).all(axis=1))
        )

    def failure(self, values: Array) -> Array:
        """The chance that a run fails, at `Coded` points."""
        return self._failures.chance(self.encoding.encode(values))

    def allows(self, values: Array) -> Array:
        """Which `Coded` points break none of the study's constraints."""
        space = {
            e.name: Variable.model_construct(levels=list(e.levels)) for e in self.encoding.inputs
        }
        return self.constraints.allow(space, values)

    @cached_property
    def _support(self) -> Support | None:
        fitted = np.concatenate([[], *(b.columns for b in self.blocks if not b.failed)])
        failed = np.asarray(np.isnan(self.Y[:, fitted.astype(int)]).any(axis=1))
        return Support(self.encoding.encode(self.X), failed) if failed.any() else None

    def outside(self, values: Array) -> Array:
        """Which `Coded` points lie beyond the design's range, or where its runs failed."""
        flags = self.encoding.outside(values)
        if self.constraints.texts:
            flags |= ~self.allows(values)
        if self._support is not None:
            flags |= self._support.among_failures(self.encoding.encode(values))
        return flags

    @property
    def suspects(self) -> dict[str, list[int]]:
        """By output, the rows (from zero) that the others contradict. They have no weight."""
        found: dict[int, list[int]] = {k: [] for k in range(len(self.outputs))}
        for model, rows in self.each_level():
            for block in model.blocks:
                for k in block.columns:
                    found[k] += rows[list(block.suspects)].tolist()
        return {name: sorted(found[k]) for k, name in enumerate(self.outputs)}

    def suspects_of(self, block: Block) -> list[Suspect]:
        """A block's suspects: each at the output, among several, that it misses most."""
        rows = list(block.suspects)
        p = self.predict(Coded(self.X[rows]))
        found = []
        means, sds = (part.reshape(len(rows), len(self.outputs)) for part in (p.mean, p.sd))
        for row, mean, sd in zip(rows, means, sds, strict=True):
            misses = np.log(np.abs(self.Y[row] - mean) + 1e-300) - np.log(sd + 1e-300)
            k = block.columns[misses[block.columns].argmax()]
            numbers = float(self.Y[row, k]), float(mean[k]), float(sd[k])
            found.append(Suspect(self.outputs[k], row, *numbers))
        return found

    @cached_property
    def trusted(self) -> Array:
        """Y, with NaN for the suspects."""
        Y = self.Y.copy() if any(block.suspects for block in self.blocks) else self.Y
        for block in self.blocks:
            if block.suspects:
                Y[np.ix_(np.array(block.suspects), block.columns)] = np.nan
        return Y

    def loo(self, *, level: float = 0.95) -> Prediction:
        """Predict each training run from the others, in closed form, without refitting.

        A GP leaves a point's replicates out with it. Runs whose output was missing get NaN.
        """
        return self.loo_at(np.arange(len(self.X)), level)

    def loo_at(self, runs: Array, level: float = 0.95) -> Prediction:
        """`loo` for some of the runs."""

        def marginals(block: Block, rows: Array) -> tuple[Array, Marginals]:
            used = rows[block.used[runs[rows]]]
            unseen = rows[np.isin(runs[rows], block.suspects)]
            found = block.part.loo(np.cumsum(block.used)[runs[used]] - 1, level)
            if not len(unseen):
                return used, found
            more = block.part.predict(self.encoding.encode(self.X[runs[unseen]]), True, level)
            both = map(np.concatenate, zip(found, more, strict=True))
            return np.concatenate([used, unseen]), Marginals(*both)

        found = self._gather(marginals, level, np.zeros(len(runs), dtype=bool))
        return replace(found, failure=self.failure(self.X[runs]))

    def _gather(
        self,
        marginals: Callable[[Block, Array], tuple[Array, Marginals]],
        level: float,
        outside: Array,
    ) -> Prediction:
        check_level(level)
        n = len(outside)
        k = len(self.outputs)
        result = np.full((5, n, k), np.nan)
        size = max(20_000 // max(k, 1), 2000)
        for block in self.blocks:
            for start in range(0, n, size):
                rows, parts = marginals(block, np.arange(start, min(start + size, n)))
                shape = (5, len(rows), len(block.columns))
                stacked = np.reshape(parts, shape)
                if (bounds := self.bounds_of(block)) is not None:
                    stacked = cut_off(stacked, bounds)
                result[:, rows[:, None], block.columns] = stacked
        mean, sd, lower, upper, noise_sd = result[..., 0] if self.flat else result
        return Prediction(mean, sd, lower, upper, noise_sd, outside)

    @property
    def ends(self) -> Array:
        """`bounds`, infinite where there are none."""
        free = np.repeat([[-np.inf], [np.inf]], len(self.outputs), axis=1)
        return free if self.bounds is None else self.bounds

    def bounds_of(self, block: Block) -> Array | None:
        """Where a block's outputs are cut off (2, columns), if any is."""
        bounds = self.ends[:, block.columns]
        return bounds if np.isfinite(bounds).any() else None

    def _joint_points(self, values: Array, kept: int, work: str) -> Array:
        U = self.encoding.encode(values)
        if not len(U):
            raise EmulatorError("X has no rows.")
        alternative = "Use `predict`, which needs no matrix, or take fewer points at a time."
        require_memory(len(U) * (6 * len(U) + kept), f"{work} at {len(U):,} points", alternative)
        return U

    def covariance(self, X: Any, *, noise: bool = True) -> Array:
        """The covariance between points: (points, points), or one such matrix for each output."""
        model, values = self._one_level(X)
        if model is not self:
            return model.covariance(Coded(values), noise=noise)
        U = self._joint_points(values, len(self.outputs) * len(values), "A joint covariance")
        C = np.empty((len(self.outputs), len(U), len(U)))
        for block in self.blocks:
            C[block.columns] = block.part.covariance(U, noise)
            if (bounds := self.bounds_of(block)) is not None:
                mean, sd = (x.reshape(len(U), -1) for x in block.part.predict(U, noise, 0.5)[:2])
                share = kept_share(mean, sd, bounds).T
                C[block.columns] *= share[:, :, None] * share[:, None, :]
        return C[0] if self.flat else C

    def sample(
        self,
        X: Any,
        count: int = 1,
        *,
        seed: int | np.random.Generator | None = None,
        noise: bool = True,
    ) -> Array:
        """Joint draws: (count, points), or (count, points, outputs). `noise=False` gives paths."""
        if count < 1 or count != int(count):
            raise EmulatorError(f"count must be a whole number from 1, but got {count}.")
        count = int(count)
        model, values = self._one_level(X)
        if model is not self:
            return model.sample(Coded(values), count, seed=seed, noise=noise)
        U = self._joint_points(values, 3 * count * len(self.outputs), "A joint sample")
        rng = np.random.default_rng(seed)
        draws = np.empty((count, len(U), len(self.outputs)))
        for block in self.blocks:
            drawn = block.part.sample(U, count, rng, noise)
            draws[..., block.columns] = drawn.reshape(count, len(U), len(block.columns))
        if self.bounds is not None:
            np.clip(draws, *self.bounds, out=draws)
        return draws[..., 0] if self.flat else draws

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file of plain arrays and JSON, which `emulator.load` reads."""
        write_model(self, path)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write it as C, ONNX, a workbook or a page with sliders: .c, .onnx, .xlsx or .html."""
        at_place("export.formats:export")(self, Path(path))

    def select(self, outputs: str | Sequence[str]) -> Model:
        """The model of one output, which predicts vectors, or of a list of them."""
        names = [outputs] if isinstance(outputs, str) else list(outputs)
        position = {name: k for k, name in enumerate(self.outputs)}
        for name in names:
            if name not in position:
                raise EmulatorError(
                    f"The model has no output '{name}'. {suggestion(name, position)}"
                )
        place = np.full(len(self.outputs), -1)
        place[[position[name] for name in names]] = range(len(names))
        blocks = []
        for block in self.blocks:
            kept = place[block.columns] >= 0
            part = block.part
            if isinstance(part, Components):
                e = part.expansion
                e = replace(
                    e, centre=e.centre[kept], basis=e.basis[:, kept], remainder=e.remainder[kept]
                )
                part = replace(part, expansion=e)
            if kept.any():
                blocks.append(replace(block, columns=place[block.columns][kept], part=part))
        columns = [position[name] for name in names]
        return replace(
            self,
            outputs=tuple(names),
            blocks=tuple(blocks),
            Y=self.Y[:, columns],
            flat=isinstance(outputs, str),
            bounds=None if self.bounds is None else self.bounds[:, columns],
            lower_fidelities=self.lower_fidelities and self.lower_fidelities.select(columns),
        )

    def _estimates(self, name: str) -> dict[str, Any]:
        found = {
            block.name: dict(getattr(getattr(block.part, "estimates", None), name, {}))
            for block in self.blocks
        }
        return next(iter(found.values())) if self.flat else found

    @property
    def hyperparameters(self) -> dict[str, Any]:
        """A GP's hyperparameters by name, in the data's units; with several outputs, for each."""
        return self._estimates("values")

    @property
    def draws(self) -> dict[str, Any]:
        """Posterior draws of the hyperparameters, after `mcmc` or `variational` inference."""
        return self._estimates("draws")

    @property
    def diagnostics(self) -> dict[str, Any]:
        """After `mcmc`, the `r_hat` and the effective `sample_size` of each hyperparameter."""
        return {name: self._estimates(name) for name in ("r_hat", "sample_size")}

    @cached_property
    def importance(self) -> Array:
        """(outputs, inputs): a quick total-effect share of the variance."""
        return describing.importance(self)

    def describe(self, block: Block) -> list[str]:
        """One block in sentences."""
        return describing.describe(self, block)

    def __repr__(self) -> str:
        sizes = counted(len(self.outputs), "output"), counted(len(self.inputs), "input")
        runs = counted(int(np.isfinite(self.Y).any(axis=1).sum()), "run")
        if self.lower_fidelities:
            runs += (
                f" and {sum(int(np.isfinite(Y).any(axis=1).sum()) for Y in self.lower_fidelities.Y):,}"
                " coarser"
            )
        return f"<Emulator of {sizes[0]} from {sizes[1]}, fitted to {runs}>"

    def __str__(self) -> str:
        return describing.in_words(self)


def load(path: str | os.PathLike[str], *, mean: Any = None) -> Model:
    """Read a model that `Model.save` wrote. No code in the file is run.

    `mean` is needed only if the model was fitted with Python functions that are more than NumPy
    arithmetic: pass the same ones again.
    """
    return read_model(path, mean)
