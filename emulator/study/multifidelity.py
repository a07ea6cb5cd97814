"""The sizes of a multi-fidelity design, and the checks of a study's fidelities and gradients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from emulator.checks.errors import listed, suggestion
from emulator.checks.schema import option_error
from emulator.models.data.fidelity import Fidelity
from emulator.study.simulator import Simulator

# By default, a level gets at most this many times the runs of the next finer one.
LARGEST_RUN_RATIO = 4


def runs_by_level(fidelity: Fidelity | None, asked: int | Mapping[str, int]) -> list[int]:
    """The size of the design at each fidelity level, cheapest first.

    `asked` gives each level's size, or only the finest's. Then each cheaper level gets as many runs
    as cost the same in total as the next finer level's, up to `LARGEST_RUN_RATIO` times as many.
    """
    if isinstance(asked, Mapping):
        return [asked[level] for level in fidelity.levels] if fidelity else []
    if fidelity is None:
        return [asked]
    counts = [asked]
    for k in reversed(range(fidelity.last)):
        ratio = min(fidelity.cost[k + 1] / fidelity.cost[k], LARGEST_RUN_RATIO)
        counts.append(int(counts[-1] * ratio))
    return counts[::-1]


def check_levels(
    fidelity: Fidelity | None, runs: int | Mapping[str, int] | None, simulator: Simulator
) -> None:
    """Refuse `design.runs` or a `simulator` that does not match the study's fidelity levels.

    A finer level may not have more runs than a coarser one.
    """
    levels = fidelity.levels if fidelity else ()
    if isinstance(runs, Mapping):
        _check_level_names(runs, levels, "design", "runs")
    if simulator.fidelities:
        _check_level_names(simulator.fidelities, levels, "simulator", "fidelities")
    if fidelity and simulator.builtin:
        raise option_error(
            "a built-in has only one fidelity. Remove this.", "inputs", fidelity.name
        )
    if not isinstance(runs, Mapping):
        return
    if absent := [level for level in levels if level not in runs]:
        raise option_error(f"needs a number for {listed(absent)} too.", "design", "runs")
    counts = runs_by_level(fidelity, runs)
    if counts != sorted(counts, reverse=True):
        raise option_error(
            "each level's points are among those of the level before it, so it cannot have more."
            " List `fidelities` from the cheapest up.",
            "design",
            "runs",
        )


def _check_level_names(names: Iterable[str], levels: Sequence[str], *keys: str) -> None:
    """Refuse the mapping at `keys` unless there are fidelity levels and `names` are among them."""
    if not levels:
        raise option_error("is by level, but no input has `fidelities`. Give one those.", *keys)
    for name in names:
        if name not in levels:
            raise option_error(
                f"there is no such fidelity. {suggestion(name, levels)}", *keys, name
            )


def check_gradients(names: list[str], taken: set[str], simulator: Simulator) -> None:
    """Refuse derivatives whose names repeat or are `taken`, or that the simulator cannot give."""
    if not names:
        return
    for name in names:
        if name in taken or names.count(name) > 1:
            raise option_error(
                f"a gradient is named '{name}', and so is something else.", "outputs"
            )
    refusal = "gradients are not taken from this kind of simulator."
    if simulator.builtin:
        raise option_error(f"{refusal} Remove `gradient`.", "outputs")
    if simulator.dakota_driver and not set(names) <= set(simulator.read):
        raise option_error(f"{refusal} Give each a rule under `read`.", "outputs")
