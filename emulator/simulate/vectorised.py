"""One job's work for a simulator that makes many runs in one call."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.numerics.arrays import Array
from emulator.simulate.builtin import BUILTINS
from emulator.simulate.lookup import look_up
from emulator.simulate.settings import Settings, SourceWatch
from emulator.simulate.store.blocks import Block, add_block
from emulator.simulate.store.run_store import SimulatorStore

CALL_RUNS = 50_000
Call = Callable[[dict[str, Array], Array], dict[str, Array]]


def _noise(seeds: Array) -> Array:
    """One standard normal draw for each seed: SplitMix64, then Box and Muller's transform."""

    def uniform(step: int) -> Array:
        z = (2 * seeds.astype(np.uint64) + np.uint64(step)) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
        return (((z ^ (z >> 31)) >> 12) + 0.5) / 2.0**52

    return np.sqrt(-2 * np.log(uniform(0))) * np.cos(2 * np.pi * uniform(1))


@contextlib.contextmanager
def open_vectorised(settings: Settings, study_dir: Path) -> Iterator[Call]:
    """A function from columns of inputs, and the runs' seeds, to columns of outputs."""
    if settings.builtin:
        function = BUILTINS[settings.builtin]
        yield lambda inputs, seeds: {"": function(inputs) + settings.noise_sd * _noise(seeds)}
        return
    from emulator.simulate.python import PythonSimulator

    def call(inputs: dict[str, Array], seeds: Array) -> dict[str, Array]:
        watch.check()
        for name, meaning in settings.levels.items():
            inputs = inputs | {name: np.array([meaning[level] for level in inputs[name]])}
        values, problem, log = simulator.call(inputs, seeds)
        values = {
            name: v for name, v in values.items() if v.shape[:1] == seeds.shape and v.ndim < 3
        }
        if not problem and Block(seeds, inputs, values).outputs(settings.outputs) is None:
            problem = f"it should return {listed(settings.outputs)}, with one row for each run"
        if problem:
            raise EmulatorError(
                f"{settings.python} failed on {len(seeds):,} runs at once: {problem}\n"
                + textwrap.indent(log and f"{log}\n", "  | ")
                + "A vectorised function should return NaN for runs that fail. Mend it, and run"
                " again."
            )
        return values

    watch = SourceWatch(settings, study_dir)
    with contextlib.closing(PythonSimulator(settings, study_dir)) as simulator:
        yield call


def run_blocks(
    path: Path, settings: Settings, study_dir: Path, simulator_store: SimulatorStore
) -> None:
    """Make those of the runs in a batch file that are still due."""
    with np.load(path) as batch:
        keys = batch["keys"]
        seeds = batch["seeds"]
        ids = batch["run_ids"]
        group = str(batch["group"])
        attempt = int(batch["attempt"])
        inputs = {str(name): batch[f"arr_{k}"] for k, name in enumerate(batch["names"])}
    with simulator_store.claim(group, ids.tolist()), open_vectorised(settings, study_dir) as call:
        due = np.flatnonzero(look_up(keys, settings, simulator_store, attempt).due)
        for start in range(0, len(due), CALL_RUNS):
            rows = due[start : start + CALL_RUNS]
            some = {name: column[rows] for name, column in inputs.items()}
            add_block(simulator_store, Block(keys[rows], some, call(some, seeds[rows]), attempt))
