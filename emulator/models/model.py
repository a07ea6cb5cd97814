"""A fitted emulator, as users hold it."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.arrays import Array, Coded
from emulator.errors import EmulatorError, counted, listed, suggestion
from emulator.models import saving
from emulator.models.components import Components
from emulator.models.encoding import Encoding
from emulator.models.memory import require_memory
from emulator.models.regressor import Constant, Marginals, Regressor
from emulator.models.transform import size_of

# An input is called inert when it accounts for less than this share of the variance.
INERT = 1e-3


def check_level(level: float) -> None:
    """Refuse an interval's level that is not a probability."""
    if not 0 < level < 1:
        raise EmulatorError(f"level must lie between 0 and 1, such as 0.9, but got {level}.")


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions shaped like y, in its units.

    noise_sd: the part of a new run's sd that is noise.
    outside: (points,), true beyond the design's range, where the emulator is extrapolating.
    """

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    noise_sd: Array
    outside: Array


@dataclass(frozen=True, eq=False)
class Block:
    """The model of some outputs, by position, and which training runs it could use."""

    name: str
    columns: Array
    used: Array
    part: Regressor | Components

    @property
    def failed(self) -> bool:
        """Whether it could not be fitted, and so predicts NaN."""
        return isinstance(self.part, Constant) and bool(np.isnan(self.part.value))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted emulator: see `emulator.fit`. It never changes, and `print` describes it.

    X and Y are the training runs, as `Coded` values and (runs, outputs). `flat` says that y was a
    vector. These fields are the package's own; docs/python.md lists what is public.
    """

    encoding: Encoding
    outputs: tuple[str, ...]
    blocks: tuple[Block, ...]
    X: Array
    Y: Array
    flat: bool
    notes: tuple[str, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The inputs' names, in the order of X's columns."""
        return self.encoding.names

    def predict(self, X: Any, *, noise: bool = True, level: float = 0.95) -> Prediction:
        """Predict new runs at X, or with `noise=False` the underlying function."""
        values = self.encoding.read(X)

        def marginals(block: Block, rows: Array) -> tuple[Array, Marginals]:
            return rows, block.part.predict(self.encoding.encode(values[rows]), noise, level)

        return self._gather(marginals, level, self.encoding.outside(values))

    def loo(self, *, level: float = 0.95) -> Prediction:
        """Predict each training run from the others, in closed form, without refitting.

        A GP leaves a point's replicates out with it. Runs whose output was missing get NaN.
        """
        return self.loo_at(np.arange(len(self.X)), level)

    def loo_at(self, runs: Array, level: float = 0.95) -> Prediction:
        """`loo` for some of the runs."""

        def marginals(block: Block, rows: Array) -> tuple[Array, Marginals]:
            rows = rows[block.used[runs[rows]]]
            return rows, block.part.loo(np.cumsum(block.used)[runs[rows]] - 1, level)

        return self._gather(marginals, level, np.zeros(len(runs), dtype=bool))

    def _gather(
        self,
        marginals: Callable[[Block, Array], tuple[Array, Marginals]],
        level: float,
        outside: Array,
    ) -> Prediction:
        check_level(level)
        n, k = len(outside), len(self.outputs)
        result, size = np.full((5, n, k), np.nan), max(20_000 // k, 2000)
        for block in self.blocks:
            for start in range(0, n, size):
                rows, parts = marginals(block, np.arange(start, min(start + size, n)))
                shape = (5, len(rows), len(block.columns))
                result[:, rows[:, None], block.columns] = np.reshape(parts, shape)
        mean, sd, lower, upper, noise_sd = result[..., 0] if self.flat else result
        return Prediction(mean, sd, lower, upper, noise_sd, outside)

    def _joint_points(self, values: Array, kept: int, work: str) -> Array:
        U = self.encoding.encode(values)
        if not len(U):
            raise EmulatorError("X has no rows.")
        alternative = "Use `predict`, which needs no matrix, or take fewer points at a time."
        require_memory(len(U) * (6 * len(U) + kept), f"{work} at {len(U):,} points", alternative)
        return U

    def covariance(self, X: Any, *, noise: bool = True) -> Array:
        """The covariance between points: (points, points), or one such matrix for each output."""
        values = self.encoding.read(X)
        U = self._joint_points(values, len(self.outputs) * len(values), "A joint covariance")
        C = np.empty((len(self.outputs), len(U), len(U)))
        for block in self.blocks:
            C[block.columns] = block.part.covariance(U, noise)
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
        U = self._joint_points(
            self.encoding.read(X), 3 * count * len(self.outputs), "A joint sample"
        )
        rng, draws = np.random.default_rng(seed), np.empty((count, len(U), len(self.outputs)))
        for block in self.blocks:
            drawn = block.part.sample(U, count, rng, noise)
            draws[..., block.columns] = drawn.reshape(count, len(U), len(block.columns))
        return draws[..., 0] if self.flat else draws

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file of plain arrays and JSON, which `emulator.load` reads."""
        saving.save(self, path)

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
            kept, part = place[block.columns] >= 0, block.part
            if isinstance(part, Components):
                e = part.expansion
                e = replace(
                    e, centre=e.centre[kept], basis=e.basis[:, kept], remainder=e.remainder[kept]
                )
                part = replace(part, expansion=e)
            if kept.any():
                blocks.append(replace(block, columns=place[block.columns][kept], part=part))
        Y, flat = self.Y[:, [position[name] for name in names]], isinstance(outputs, str)
        return replace(self, outputs=tuple(names), blocks=tuple(blocks), Y=Y, flat=flat)

    def _estimates(self, field: str) -> dict[str, Any]:
        found = {
            block.name: dict(getattr(getattr(block.part, "estimates", None), field, {}))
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
        return {field: self._estimates(field) for field in ("r_hat", "sample_size")}

    @cached_property
    def importance(self) -> Array:
        """(outputs, inputs): a quick total-effect share of the variance, by shuffling."""
        rng, d = np.random.default_rng(0), len(self.inputs)
        base, other = self.X[rng.integers(len(self.X), size=(2, 400, d)), np.arange(d)]

        def mean(points: Array) -> Array:
            return self.predict(Coded(points)).mean.reshape(len(points), -1)

        centre = mean(base)
        sd = np.array([size_of(y - y.mean()) or 1.0 for y in centre.T])
        moved = (mean(np.where(np.arange(d) == k, other, base)) for k in range(d))
        return np.column_stack([(((y - centre) / sd) ** 2).mean(axis=0) / 2 for y in moved])

    def describe(self, block: Block) -> list[str]:
        """One block in sentences: what was chosen, and which inputs matter."""
        sentences = list(block.part.summary)
        if not isinstance(block.part, Constant):
            shares = self.importance[block.columns].mean(axis=0)
            order = np.argsort(-shares, kind="stable")
            if active := [self.inputs[k] for k in order if shares[k] >= INERT]:
                sentences.append(f"Inputs that matter, strongest first: {listed(active)}.")
            if inert := [name for name, s in zip(self.inputs, shares, strict=True) if s < INERT]:
                sentences.append(f"Inputs with almost no effect: {listed(inert)}.")
        return sentences

    def __repr__(self) -> str:
        sizes = counted(len(self.outputs), "output"), counted(len(self.inputs), "input")
        return f"<Emulator of {sizes[0]} from {sizes[1]}, fitted to {counted(len(self.X), 'run')}>"

    def __str__(self) -> str:
        lines = [repr(self)[1:-1] + ".", *self.notes]
        for block in self.blocks[:20]:
            lines.append(f"{block.name}:")
            for sentence in self.describe(block):
                lines.append(
                    textwrap.fill(sentence, 96, initial_indent="  ", subsequent_indent="    ")
                )
        if len(self.blocks) > 20:
            lines.append(f"And {counted(len(self.blocks) - 20, 'more output')}.")
        return "\n".join(lines)
