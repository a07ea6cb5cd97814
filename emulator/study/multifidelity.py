"""The rules for a study's fidelities and gradients."""

from __future__ import annotations

from collections.abc import Mapping

from emulator.checks.errors import listed, suggestion
from emulator.checks.schema import option_error
from emulator.models.data.fidelity import Fidelity
from emulator.study.simulator import Simulator

# Unless it is told, a level gets up to this many times the runs of the one above.
MORE_BELOW = 4


def runs_by_level(fidelity: Fidelity | None, asked: int | Mapping[str, int]) -> list[int]:
    """Cheapest first. One number is the last level's, and no level below costs more in all."""
    if isinstance(asked, Mapping):
        return [asked[level] for level in fidelity.levels] if fidelity else []
    counts = [asked]
    for k in reversed(range(fidelity.last if fidelity else 0)):
        assert fidelity is not None
        counts.append(int(counts[-1] * min(fidelity.cost[k + 1] / fidelity.cost[k], MORE_BELOW)))
    return counts[::-1]


def check_levels(
    fidelity: Fidelity | None, runs: int | Mapping[str, int] | None, simulator: Simulator
) -> None:
    """Refuse what is said by level if it does not match the levels."""
    levels = fidelity.levels if fidelity else ()
    by_level = runs if isinstance(runs, Mapping) else None
    for keys, said in (
        (("design", "runs"), by_level),
        (("simulator", "fidelities"), simulator.fidelities or None),
    ):
        if said is not None and not levels:
            raise option_error("is by level, but no input has `fidelities`. Give one those.", *keys)
        for name in (name for name in said or () if name not in levels):
            raise option_error(
                f"there is no such fidelity. {suggestion(name, levels)}", *keys, name
            )
    if fidelity and simulator.builtin:
        raise option_error(
            "a built-in has only one fidelity. Remove this.", "inputs", fidelity.name
        )
    if by_level is None:
        return
    if absent := [level for level in levels if level not in by_level]:
        raise option_error(f"needs a number for {listed(absent)} too.", "design", "runs")
    if (counts := runs_by_level(fidelity, by_level)) != sorted(counts, reverse=True):
        raise option_error(
            "each level's points are among those of the level before it, so it cannot have more."
            " List `fidelities` from the cheapest up.",
            "design",
            "runs",
        )


def check_gradients(names: list[str], taken: set[str], simulator: Simulator) -> None:
    """Refuse derivatives that share a name, or that this simulator cannot give."""
    for name in (name for name in names if name in taken or names.count(name) > 1):
        raise option_error(f"a gradient is named '{name}', and so is something else.", "outputs")
    if names and (
        simulator.builtin or (simulator.dakota_driver and not set(names) <= set(simulator.read))
    ):
        fix = "Remove `gradient`." if simulator.builtin else "Give each a rule under `read`."
        raise option_error(f"gradients are not taken from this kind of simulator. {fix}", "outputs")
