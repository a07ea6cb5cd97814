"""The input that says at which level a run was made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emulator.checks.errors import EmulatorError, listed


@dataclass(frozen=True)
class Fidelity:
    """Its name, its place among the user's inputs, and its levels and costs, cheapest first."""

    name: str
    position: int
    levels: tuple[str, ...]
    cost: tuple[float, ...]

    @classmethod
    def among(cls, inputs: Mapping[str, Mapping[str, Any]]) -> Fidelity | None:
        """The one that some inputs declare, if any does."""
        names = [name for name, said in inputs.items() if "fidelities" in said]
        if len(names) > 1:
            raise EmulatorError(f"{listed(names)} all have `fidelities`. Join them in one input.")
        if not names:
            return None
        said = inputs[names[0]]
        levels = tuple(said["fidelities"])
        cost = tuple(said.get("cost") or (USUAL_COST**k for k in range(len(levels))))
        return cls(names[0], list(inputs).index(names[0]), levels, cost)

    @property
    def last(self) -> int:
        """The level that is emulated."""
        return len(self.levels) - 1


# Where no costs are given, each level is taken to cost this many runs of the one before.
USUAL_COST = 10.0
