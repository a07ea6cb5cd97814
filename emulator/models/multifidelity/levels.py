"""The coarser levels that a model keeps beside its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.models.data.encoding import Encoding, Input
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.frames import as_frame
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Regressor
from emulator.numerics.arrays import Array, Coded


@dataclass(frozen=True, eq=False)
class LowerFidelities:
    """X, Y: the runs of each level but the last. bounds: those that were declared.

    rows: for every level, where its runs stood in the user's table.
    """

    fidelity: Fidelity
    X: tuple[Array, ...]
    Y: tuple[Array, ...]
    rows: tuple[Array, ...]
    bounds: Array

    def select(self, columns: list[int]) -> LowerFidelities:
        """For some of the outputs."""
        return replace(self, Y=tuple(Y[:, columns] for Y in self.Y), bounds=self.bounds[:, columns])

    def with_level(self, encoding: Encoding) -> Encoding:
        """An encoding that reads the level too."""
        f = self.fidelity
        inputs = list(encoding.inputs)
        said = {"levels": list(f.levels)}
        inputs.insert(f.position, Input(f.name, 0, 0, (0, 0), levels=f.levels, declared=said))
        return replace(encoding, inputs=tuple(inputs))

    def read(self, encoding: Encoding, X: Any) -> tuple[Array, Array | None]:
        """Points as `Coded` values, and their levels if they give them."""
        frame = as_frame(X.values if isinstance(X, Coded) else X, "X")
        d = len(encoding.inputs)
        given = len(frame.columns) == d + 1 or (
            frame.flat and d > 1 and len(frame.columns[0]) == d + 1
        )
        if frame.names and not frame.flat:
            folded = (name.strip().casefold() for name in frame.names)
            given = self.fidelity.name.strip().casefold() in folded
        if not given:
            return encoding.read(X), None
        values = self.with_level(encoding).read(X)
        at = self.fidelity.position
        return np.delete(values, at, axis=1), values[:, at].astype(int)


def regressor_at_level(part: Regressor, level: int) -> tuple[Regressor, tuple[int, ...]]:
    """The model of a level, or of the nearest that has one; and its suspects."""
    if isinstance(part, Components):
        scores: Any = tuple(regressor_at_level(score, level)[0] for score in part.scores)
        return replace(part, scores=scores), ()
    found: Any = part
    suspects = ()
    while getattr(found, "level", -1) > level:
        found, suspects = found.lower, found.lower_suspects
    return found, suspects


def has_levels(part: Regressor) -> bool:
    """Whether it holds the model of a lower level."""
    return all(hasattr(score, "lower") for score in part.scalar_regressors)
