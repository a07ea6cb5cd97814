"""Sending each point to the surrogate of its fidelity level."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.models.data.encoding import Encoding
from emulator.models.multifidelity.levels import has_levels, regressor_at_level
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.tables.table import TextTable


@dataclass(frozen=True, eq=False)
class FidelityRouter:
    """The surrogates of all the levels of a multi-fidelity simulator, given that of the last.

    Users' points may have a column that names each one's level. Those that do not are at the last
    level. A simulator without fidelities has just one level.
    """

    last: Surrogate

    @cached_property
    def levels(self) -> list[Surrogate]:
        """The surrogate of each level, cheapest first."""
        lower = self.last.lower_fidelities
        count = len(lower.X) if lower else 0
        return [*map(self._lower_level, range(count)), self.last]

    def levels_with_rows(self) -> Iterator[tuple[Surrogate, Array]]:
        """Each level's surrogate, and the rows that its runs had in the user's table."""
        lower = self.last.lower_fidelities
        rows = lower.rows if lower else [np.arange(len(self.last.X))]
        return zip(self.levels, rows, strict=True)

    def encoding_for(self, table: TextTable) -> Encoding:
        """The encoding that reads a table of points: with the level, if the table gives that."""
        lower = self.last.lower_fidelities
        if lower is None:
            return self.last.encoding
        if table.has_header:
            gives_level = bool(table.matching(lower.fidelity.name))
        else:
            gives_level = len(table.columns) > len(self.last.inputs)
        return lower.with_level(self.last.encoding) if gives_level else self.last.encoding

    def read(self, X: Any) -> tuple[Array, Array | None]:
        """Users' points as `Coded` values, and each one's level; or None if no level is given."""
        lower = self.last.lower_fidelities
        if lower is None:
            return self.last.encoding.read(X), None
        points, levels = lower.read(self.last.encoding, X)
        return points, levels if len(points) else None

    def read_one_level(self, X: Any) -> tuple[Surrogate, Array]:
        """The surrogate for users' points that must share a level, and their `Coded` values."""
        points, levels = self.read(X)
        if levels is None:
            return self.last, points
        if len(set(levels)) > 1:
            raise EmulatorError("X has points at several fidelities. Give one level at a time.")
        return self._usable_level(levels[0]), points

    def evaluate(
        self,
        function: Callable[[Surrogate, Array], Iterable[Array]],
        points: Array,
        levels: Array,
    ) -> list[Array]:
        """Call `function` on each level's surrogate and points, and merge the arrays that it gives.

        Each merged array has a row for every point, in the points' own order.
        """
        results = [function(self._usable_level(k), points[levels == k]) for k in np.unique(levels)]
        original_order = np.argsort(np.argsort(levels, kind="stable"))
        return [np.concatenate(parts)[original_order] for parts in zip(*results, strict=True)]

    def _lower_level(self, level: int) -> Surrogate:
        """The surrogate of one of the cheaper levels, taken from inside the co-kriging models."""
        lower = self.last.lower_fidelities
        assert lower is not None
        Y = lower.Y[level]
        blocks = []
        for block in self.last.blocks:
            part, suspects = regressor_at_level(block.part, level)
            used = np.isfinite(Y[:, block.columns]).all(axis=1) & ~np.isin(range(len(Y)), suspects)
            blocks.append(replace(block, used=used, part=part, suspects=suspects))
        return replace(
            self.last,
            X=lower.X[level],
            Y=Y,
            blocks=tuple(blocks),
            bounds=lower.bounds,
            failures=None,
            scores={},
            fields={
                name: replace(
                    model, run_scores=np.full((len(Y), model.run_scores.shape[1]), np.nan)
                )
                for name, model in self.last.fields.items()
            },
            lower_fidelities=None,
        )

    def _usable_level(self, level: int) -> Surrogate:
        """The surrogate of a level. It is an error if some output was not fitted at that level."""
        surrogate = self.levels[level]
        if surrogate is self.last:
            return surrogate
        for at_last, at_level in zip(self.last.blocks, surrogate.blocks, strict=True):
            is_fitted = has_levels(at_last.part) and at_level.used.sum() >= limits.FEWEST_RUNS
            if not (is_fitted or at_last.failed):
                raise EmulatorError(
                    "X asks for a fidelity that has too few runs, or that this kind of model does"
                    " not use. Leave that column out, for the last level."
                )
        return surrogate
