"""Sequential design, over many seeds."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.stats import gmean, qmc

import emulator
from benchmarks.measuring import builtin_case, main, rmse
from emulator.design.methods import design
from emulator.numerics.arrays import Array
from emulator.simulate.builtin import BUILTINS


def _sequence(
    name: str, first: int, rounds: int, runs: int, goal: str, seed: int
) -> tuple[Array, Array]:
    """The runs of a maximin design followed by some rounds."""
    builtin = BUILTINS[name]
    inputs = {key: {"min": low, "max": high} for key, (low, high) in builtin.ranges.items()}
    unit = design("maximin", first, np.empty((0, len(inputs))), np.random.SeedSequence(seed))
    X = qmc.scale(unit, *np.transpose(list(builtin.ranges.values())))
    for number in range(rounds):
        model = emulator.fit(X, builtin.function(*X.T), inputs=inputs)
        chosen = emulator.propose(model, runs, goal=goal, seed=100 * seed + number)
        X = np.vstack([X, np.column_stack(list(chosen.values()))])
    return X, builtin.function(*X.T)


def minimize() -> None:
    """The gap to Branin's minimum after 20 runs and 4 rounds of 5, for ten seeds."""
    gaps = np.array(
        [_sequence("branin", 20, 4, 5, "minimize", seed)[1].min() - 0.397887 for seed in range(10)]
    )
    print(f"  within 0.01: {(gaps < 0.01).sum()} of 10; largest gap {gaps.max():.1g}")


def accuracy() -> None:
    """RMSE with half the runs placed in 4 rounds, against one maximin design, over ten seeds."""
    for name, total in (("exp2d", 40), ("borehole", 80), ("piston", 72)):
        test = builtin_case(name, 2)
        errors = []
        for seed in range(10):
            designs = (
                _sequence(name, total // 2, 4, total // 8, "accuracy", seed),
                _sequence(name, total, 0, 0, "", seed),
            )
            errors.append(
                [rmse(emulator.fit(X, y).predict(test.X_test).mean, test.truth) for X, y in designs]
            )
        sequential, once = gmean(errors)
        print(
            f"  {name}, {total} runs: {sequential:.3g} against {once:.3g}"
            f" ({sequential / once:.2f})",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", emulator.EmulatorWarning)
    main(minimize, accuracy)
