"""Rounding a design for print, so that what a reader copies is still a feasible design."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from emulator.analysis.optimization.problem import DesignProblem
from emulator.design.methods import sobol_points
from emulator.numerics.arrays import Array

FEWEST_DIGITS = 4
MOST_DIGITS = 12
# Besides the nearest, this many ways of rounding each variable up or down are tried.
ROUNDINGS = 256
# Rounding may move a variable by this share of its range, and a target's gap by that of its spread.
LARGEST_MOVE = 2e-3


def printable(problem: DesignProblem, design: Array, check_points: Sequence[Array]) -> Array:
    """A design (inputs,) with as few significant digits as leave it feasible.

    It must meet the constraints, keep to the targets, and break no limit at its `check_points`
    that the exact design meets.
    """
    space = problem.space
    marginals = space.marginals.values()
    is_rounded = space.is_chosen & np.array([not marginal.is_discrete for marginal in marginals])
    low, high = np.transpose([marginal.ends for marginal in marginals])
    width = np.array([np.ptp(marginal.grid(2)) or 1.0 for marginal in marginals])
    is_up = sobol_points(ROUNDINGS, len(design), np.random.default_rng(0)) > 0.5
    exponent = np.floor(np.log10(np.where(design == 0, 1, np.abs(design))))
    # Digits that are far finer than a variable's range say nothing.
    is_linear = np.array([not marginal.is_log for marginal in marginals])
    exponent = np.where(is_linear, np.maximum(exponent, np.floor(np.log10(width)) - 2), exponent)
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        step = 10 ** (exponent + 1 - digits)
        in_steps = design / step
        counts = np.vstack([np.round(in_steps), np.floor(in_steps) + is_up])
        short = [[float(f"{x:.{digits}g}") for x in row] for row in counts * step]
        X = np.where(is_rounded, short, design)
        moves = np.abs(X - design) / width
        is_good = ((low <= X) & (high >= X) | ~is_rounded).all(axis=1)
        is_good &= moves.max(axis=1) <= LARGEST_MOVE
        if is_good.any():
            is_good[is_good] = _is_as_feasible(problem, X[is_good], design, check_points)
        if is_good.any():
            return X[is_good][moves[is_good].sum(axis=1).argmin()]
    return design


def _is_as_feasible(
    problem: DesignProblem, X: Array, design: Array, check_points: Sequence[Array]
) -> Array:
    """A mask of the points X that meet every constraint, target and limit that a design does."""
    both = np.vstack([design, X])
    tests = [problem.space.allows(both), *(np.abs(problem.target_gaps(both)) < LARGEST_MOVE).T]
    for limit, points in zip(problem.limits, check_points, strict=True):
        scenarios = problem.scenarios_of(points, design)
        tests += [limit.central(problem.with_scatter(both, x)) >= 0 for x in scenarios]
    tests += [limit.central(both) >= 0 for limit in problem.robust_limits.values()]
    passes = np.array(tests)
    return np.asarray((passes[:, 1:] | ~passes[:, :1]).all(axis=0))
