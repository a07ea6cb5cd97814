"""A multi-fidelity model's lower levels: their training runs, and their regressors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emulator.checks.spelling import caseless
from emulator.models.data.encoding import Encoding, Input
from emulator.models.data.fidelity import Fidelity
from emulator.models.data.frames import Frame, as_frame
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Regressor
from emulator.numerics.arrays import Array, Coded


@dataclass(frozen=True, eq=False)
class LowerFidelities:
    """What a multi-fidelity `Surrogate` keeps of the levels below the one that it emulates.

    Attributes
    ----------
    fidelity
        The input that selects the level.
    X, Y
        The `Coded` points (runs, inputs) and outputs (runs, outputs) of each level but the highest,
        cheapest first.
    rows
        For every level, the highest too: the indices of its runs in the user's table.
    bounds
        (2, outputs): the declared bounds, infinite where there are none.
    """

    fidelity: Fidelity
    X: tuple[Array, ...]
    Y: tuple[Array, ...]
    rows: tuple[Array, ...]
    bounds: Array

    def select(self, columns: list[int]) -> LowerFidelities:
        """The same runs, with only these output columns."""
        return replace(self, Y=tuple(Y[:, columns] for Y in self.Y), bounds=self.bounds[:, columns])

    def with_level(self, encoding: Encoding) -> Encoding:
        """`encoding` with the fidelity put back among its inputs, to read points that give one.

        The fidelity has no range, so it adds no encoded column.
        """
        fidelity = self.fidelity
        level_input = Input(
            fidelity.name,
            low=0,
            high=0,
            bounds=(0, 0),
            levels=fidelity.levels,
            declared={"levels": list(fidelity.levels)},
        )
        inputs = list(encoding.inputs)
        inputs.insert(fidelity.position, level_input)
        return replace(encoding, inputs=tuple(inputs))

    def read(self, encoding: Encoding, X: Any) -> tuple[Array, Array | None]:
        """Read users' points, which may or may not have a column for the fidelity.

        Returns `Coded` values (points, inputs) without that column, and each point's level index
        (points,), or None if there was no such column.
        """
        frame = as_frame(X.values if isinstance(X, Coded) else X, "X")
        if not self._gives_level(frame, len(encoding.inputs)):
            return encoding.read(X), None
        values = self.with_level(encoding).read(X)
        position = self.fidelity.position
        return np.delete(values, position, axis=1), values[:, position].astype(int)

    def _gives_level(self, frame: Frame, input_count: int) -> bool:
        """Whether points include the fidelity: by its name, or if unnamed, by an extra column."""
        if frame.flat:
            # With several inputs, a vector is one point.
            return input_count > 1 and len(frame.columns[0]) == input_count + 1
        if frame.names:
            return caseless(self.fidelity.name) in map(caseless, frame.names)
        return len(frame.columns) == input_count + 1


def regressor_at_level(part: Regressor, level: int) -> tuple[Regressor, tuple[int, ...]]:
    """Descend a chain of `CoKriging` regressors to the one for a fidelity level.

    Where that level has none, it is the nearest below, or else the lowest that there is. Also
    returns that regressor's outliers, by position among its level's runs. They are empty for
    principal components, and for `part` itself, whose outliers its `Block` holds.
    """
    if isinstance(part, Components):
        scores: Any = tuple(regressor_at_level(score, level)[0] for score in part.scores)
        return replace(part, scores=scores), ()
    regressor: Any = part
    outliers = ()
    # Only a `CoKriging` has a level.
    while getattr(regressor, "level", -1) > level:
        outliers = regressor.lower_suspects
        regressor = regressor.lower
    return regressor, outliers


def has_levels(part: Regressor) -> bool:
    """Whether a regressor is co-kriging, in all its components, and so models a lower level too."""
    return all(hasattr(regressor, "lower") for regressor in part.scalar_regressors)
