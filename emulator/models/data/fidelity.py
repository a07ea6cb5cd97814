"""The input of a multi-fidelity simulator that gives each run's fidelity level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from emulator.checks.errors import EmulatorError, listed

# Where no costs are given, a run at each level is taken to cost this many of the level below.
DEFAULT_COST_RATIO = 10.0


@dataclass(frozen=True)
class Fidelity:
    """The input that selects a simulator's fidelity level, such as a coarse or a fine mesh.

    Attributes
    ----------
    name
        The input's name.
    position
        Its index among the inputs as the user gave them.
    levels
        The levels' names, cheapest first.
    cost
        The cost of one run at each level, in any unit.
    """

    name: str
    position: int
    levels: tuple[str, ...]
    cost: tuple[float, ...]

    @classmethod
    def among(cls, inputs: Mapping[str, Mapping[str, Any]]) -> Fidelity | None:
        """Find the input whose declaration has `fidelities`: None if none, an error if several."""
        names = [name for name, declared in inputs.items() if "fidelities" in declared]
        if len(names) > 1:
            raise EmulatorError(f"{listed(names)} all have `fidelities`. Join them in one input.")
        if not names:
            return None
        name = names[0]
        levels = tuple(inputs[name]["fidelities"])
        cost = inputs[name].get("cost") or [DEFAULT_COST_RATIO**k for k in range(len(levels))]
        return cls(name, list(inputs).index(name), levels, tuple(cost))

    @property
    def last(self) -> int:
        """The index of the highest fidelity, which is the level that is emulated."""
        return len(self.levels) - 1
