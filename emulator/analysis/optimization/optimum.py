"""The best design or the Pareto front, within limits that allow for the emulator's error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.optimization.problem import DesignProblem
from emulator.analysis.optimization.sora import Designs, assess_reliability, sora
from emulator.checks.errors import listed
from emulator.numerics.arrays import Array
from emulator.numerics.threads import one_thread

# A limit must hold by this many of the emulator's sds, which is a probability of 95%.
CAUTION = 1.645
SORA_CYCLES = 6


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solution of a `DesignProblem`.

    Attributes
    ----------
    X
        (designs, inputs): the best design or the Pareto front, with scattering inputs at medians.
    costs
        (designs, objectives): the objectives, negated where they are maximised.
    compromise
        The row of the design that lies nearest to the best of every objective.
    design
        The `Coded` values of that design's variables, by name.
    feasible
        If false, the only design is the nearest miss.
    reliability
        (designs, 3): that of the weakest limit, and its interval. Empty if none was asked for.
    check_points
        For each limit, the points of the scattering inputs at which it was imposed.
    warnings
        Reasons to doubt the answer.
    simulated
        (designs, outputs): the simulator's own values once a study has run designs, or else NaN.
    """

    X: Array
    costs: Array
    compromise: int
    design: dict[str, float]
    feasible: bool
    reliability: Array
    check_points: tuple[Array, ...]
    warnings: tuple[str, ...]
    simulated: Array


@one_thread()
def find_optimum(
    problem: DesignProblem, rng: np.random.Generator, cycles: int = SORA_CYCLES
) -> Optimum:
    """Solve a design problem, with warnings where the answer is in doubt.

    If no design meets the limits with 95% confidence, the emulator's mean alone is tried.
    """
    warnings = []
    designs = sora(problem, CAUTION, rng, cycles)
    if not designs.feasible:
        designs = sora(problem, 0, rng, cycles)
        warnings.append(_infeasibility_warning(problem, designs))
    X, costs, feasible, check_points = designs

    reliability = np.empty((0, 3))
    if required := problem.options.reliability:
        by_design = [assess_reliability(problem, x, CAUTION, 0)[1] for x in X]
        reliability = np.array([by_limit.min(axis=0) for by_limit in by_design])
        falls_short = 1 - reliability[:, 0] > 1.1 * (1 - required)
        if feasible and falls_short.all():
            reached = reliability[:, 0].max()
            warnings.append(f"The reliability reached is only {reached:.6g}. Ask for more.")
        elif feasible:
            X, costs, reliability = (rows[~falls_short] for rows in (X, costs, reliability))

    surrogate = problem.surrogate
    warnings += adequacy.poor_fit_warnings(surrogate.select(problem.outputs))
    if surrogate.domain.outside(X).mean() > 0.5:
        warnings.append(
            "The design lies outside the runs that worked, where the emulator is guessing."
        )
    chosen = problem.distribution.chosen
    warnings += adequacy.dependence_warnings(surrogate, chosen, "The design may be one.")
    scaled = (costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)
    compromise = int((scaled**2).sum(axis=1).argmin())
    return Optimum(
        X=X,
        costs=costs,
        compromise=compromise,
        design=problem.distribution.design_of(X[compromise]),
        feasible=feasible,
        reliability=reliability,
        check_points=tuple(check_points),
        warnings=tuple(warnings),
        simulated=np.full((len(X), len(surrogate.outputs)), np.nan),
    )


def _infeasibility_warning(problem: DesignProblem, designs: Designs) -> str:
    """The warning for designs that were sought with no allowance for the emulator's error."""
    if designs.feasible:
        return (
            "The limits are met only within the emulator's error. Add runs with `goal:"
            " optimization`."
        )
    limits = zip(problem.options.subject_to, problem.limits, designs.check_points, strict=True)
    broken = [
        repr(text)
        for text, limit, points in limits
        if limit.mean(problem.with_scatter(designs.X[0], points)).min() < 0
    ]
    return (
        "No design is feasible. This is the nearest miss, which breaks"
        f" {listed(broken) or 'a constraint, or is likely to fail'}. Loosen that, or widen the"
        " ranges."
    )
