"""One simulation job for a built-in or vectorised simulator, which makes many runs per call."""

from __future__ import annotations

import contextlib
import textwrap
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.numerics.arrays import Array
from emulator.numerics.progress import tracked
from emulator.simulate.builtin import BUILTINS
from emulator.simulate.lookup import look_up
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.blocks import Block, add_block
from emulator.simulate.store.run_store import SimulatorStore

if TYPE_CHECKING:
    from emulator.simulate.python import PythonSimulator

MAX_RUNS_PER_CALL = 50_000
# From the inputs' columns by name, and the runs' seeds, to the outputs' columns by name.
VectorisedCall = Callable[[dict[str, Array], Array], dict[str, Array]]


def _standard_normal(seeds: Array) -> Array:
    """One standard normal draw for each seed, which depends on that seed alone; shape (runs,).

    Two uniforms come from SplitMix64's hash of the seed, and the Box-Muller transform joins them.
    """

    def uniform(step: int) -> Array:
        z = (2 * seeds.astype(np.uint64) + np.uint64(step)) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
        z = z ^ (z >> 31)
        # The top 52 bits, moved by a half so that the result is never 0 or 1.
        return ((z >> 12) + 0.5) / 2.0**52

    return np.sqrt(-2 * np.log(uniform(0))) * np.cos(2 * np.pi * uniform(1))


@contextlib.contextmanager
def open_vectorised(
    settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
) -> Iterator[VectorisedCall]:
    """Open a built-in or a vectorised Python simulator, as a function `call(inputs, seeds)`.

    The function takes the inputs' columns by name and the runs' seeds, each of shape (runs,). It
    returns the values for a `Block`, and raises if the user's function fails or returns the wrong
    shapes.
    """
    if settings.builtin:
        function = BUILTINS[settings.builtin]

        def call_builtin(inputs: dict[str, Array], seeds: Array) -> dict[str, Array]:
            return {"": function(inputs) + settings.noise_sd * _standard_normal(seeds)}

        yield call_builtin
        return
    from emulator.simulate.python import PythonSimulator

    with contextlib.closing(PythonSimulator(settings, study_dir, simulator_store)) as simulator:

        def call_python(inputs: dict[str, Array], seeds: Array) -> dict[str, Array]:
            return _call_function(simulator, settings, inputs, seeds)

        yield call_python


def _call_function(
    simulator: PythonSimulator, settings: SimulatorSettings, inputs: dict[str, Array], seeds: Array
) -> dict[str, Array]:
    """Call the user's vectorised function once, and return its arrays that have a row per run.

    Raises if the function fails, or if those arrays do not cover the study's outputs.
    """
    inputs = dict(inputs)
    for name, level_values in settings.levels.items():
        inputs[name] = np.array([level_values[level] for level in inputs[name]])
    returned, problem, log = simulator.call(inputs, seeds)
    values = {name: array for name, array in returned.items() if array.shape[:1] == seeds.shape}
    if not problem and Block(seeds, inputs, values).outputs(settings.outputs) is None:
        problem = f"it should return {listed(settings.outputs)}, with one row for each run"
    if problem:
        printed = textwrap.indent(f"{log}\n", "  | ") if log else ""
        raise EmulatorError(
            f"{settings.python} failed on {len(seeds):,} runs at once: {problem}\n{printed}"
            "A vectorised function should return NaN for runs that fail. Mend it, and run again."
        )
    return values


def make_block(
    call: VectorisedCall, keys: Array, inputs: dict[str, Array], seeds: Array, attempt: int
) -> Block:
    """Make some runs in one call of a simulator, and time it."""
    start = time.monotonic()
    values = call(inputs, seeds)
    return Block(keys, inputs, values, attempt, time.monotonic() - start)


def run_blocks(
    path: Path, settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
) -> None:
    """Make the runs in the `.npz` batch file at `path` that are still due, and store them.

    Each call of the simulator gives one block, which is on disk before the next call starts.
    """
    with np.load(path) as batch:
        keys = batch["keys"]
        seeds = batch["seeds"]
        ids = batch["run_ids"]
        group = str(batch["group"])
        attempt = int(batch["attempt"])
        inputs = {str(name): batch[f"arr_{k}"] for k, name in enumerate(batch["names"])}
    with (
        simulator_store.claim(group, ids.tolist()),
        open_vectorised(settings, study_dir, simulator_store) as call,
    ):
        due = np.flatnonzero(look_up(keys, settings, simulator_store, attempt).due)
        starts = range(0, len(due), MAX_RUNS_PER_CALL)
        for start in tracked(starts, "Calls", len(starts)):
            rows = due[start : start + MAX_RUNS_PER_CALL]
            block_inputs = {name: column[rows] for name, column in inputs.items()}
            block = make_block(call, keys[rows], block_inputs, seeds[rows], attempt)
            add_block(simulator_store, block)
