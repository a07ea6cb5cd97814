"""A design problem on an emulator: objectives and limits as functions of the design variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.analysis.common.limit_state import LimitStates, MarginMoments
from emulator.analysis.common.options import known_names
from emulator.analysis.optimization.differential_evolution import Population, evolve
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.design.distribution import InputDistribution
from emulator.formulas.conditions import Condition
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

GENERATIONS = 80

# For each limit, `Coded` points (points, inputs) that give the values of the scattering inputs at
# which it must hold. In reliability-based design they are its most probable points (MPPs).
CheckPoints = list[Array]


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """An optimisation problem: an emulator, its inputs with the design variables marked, and what
    the user asked for. Make one with `pose`.
    """

    surrogate: Surrogate
    distribution: InputDistribution
    options: OptimizationOptions

    @classmethod
    def pose(
        cls, surrogate: Surrogate, distribution: InputDistribution, options: OptimizationOptions
    ) -> DesignProblem:
        """Check the options against an emulator, and mark the design variables."""
        options.check(distribution, surrogate.outputs)
        chosen = options.design_variables(distribution)
        return cls(surrogate, distribution.choosing(chosen), options)

    @cached_property
    def objectives(self) -> LimitStates:
        """The objectives, as margins to be maximised. A cost is the negative of its margin."""
        conditions = self.options.objectives(known_names(self.distribution, self.surrogate.outputs))
        return LimitStates(self.surrogate, self.distribution, conditions)

    @cached_property
    def limits(self) -> list[LimitStates]:
        """The limit-state function of each condition in `subject_to`."""
        return [
            LimitStates(self.surrogate, self.distribution, [Condition(text)])
            for text in self.options.subject_to
        ]

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that any objective or limit mentions, each once."""
        names = (name for part in (self.objectives, *self.limits) for name in part.outputs)
        return list(dict.fromkeys(names))

    @cached_property
    def median_point(self) -> Array:
        """The point (1, inputs) with every input at its median, rounded as a design is."""
        return self.distribution.rounded(self.distribution.medians())

    def with_scatter(self, designs: Array, scatter: Array) -> Array:
        """Points with the design variables of `designs`, and the other inputs of `scatter`."""
        return np.where(self.distribution.is_chosen, designs, scatter)

    def limit_moments(
        self, designs: Array, check_points: CheckPoints, level: float = 0.95
    ) -> list[MarginMoments]:
        """The margin's moments at some designs: for each limit in turn, at each of its points."""
        return [
            limit.moments(self.with_scatter(designs, point), level)
            for limit, points in zip(self.limits, check_points, strict=True)
            for point in points
        ]

    def starting_points(self, rng: np.random.Generator) -> Array:
        """Points of the unit cube to search from: all over the allowed region, and at the runs."""
        spread = self.distribution.sample_unit(512, rng)
        return np.vstack([spread, self.distribution.to_unit(self.surrogate.X[-500:])])

    def search(
        self, starts: Array, check_points: CheckPoints, caution: float, rng: np.random.Generator
    ) -> Population:
        """Optimise the emulator's mean by differential evolution, and return the last population.

        A design is feasible if it meets the constraints, is not likely to crash, and has every
        limit's margin at least `caution` predictive sds above zero at the `check_points`.
        """
        domain = self.surrogate.domain
        at_starts = self.limit_moments(self.distribution.nominal_designs(starts), check_points)
        margin_scales = [np.median(np.abs(moments.mean)) + 1e-300 for moments in at_starts]
        # Where runs crash at random, no design is much safer than the safest run.
        crash_limit = max(0.5, 1.5 * domain.crash_probability(self.surrogate.X[:2000]).min())

        def evaluate(U: Array) -> Population:
            X = self.distribution.nominal_designs(U)
            excess_crash_probability = np.maximum(domain.crash_probability(X) - crash_limit, 0)
            violations = 1e9 * ~self.distribution.allows(X) + 1e3 * excess_crash_probability
            limits = self.limit_moments(X, check_points)
            for moments, scale in zip(limits, margin_scales, strict=True):
                shortfall = np.maximum(caution * moments.sd - moments.mean, 0)[0]
                violations += np.minimum(shortfall / scale, 1e6)
            return Population(U, -self.objectives.mean(X).T, violations)

        return evolve(evaluate, starts, GENERATIONS, rng)
