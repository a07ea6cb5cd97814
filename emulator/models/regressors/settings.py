"""`FitSettings`: the stages of the default fit, each of which can be switched off.

Users do not set these. `python -m benchmarks.stages` measures what each stage and member buys.
"""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class FitSettings:
    """What the default fit does, in the order in which it does it.

    Attributes
    ----------
    screens_outliers
        Whether runs that the others contradict are rejected, where the user's options allow it.
    selects_log_inputs
        Whether inputs that span decades may be replaced by their logarithms.
    detects_censoring
        Whether an output that rests on a floor or a ceiling is fitted as censored.
    members
        The members to fit, by their names in `MEMBERS`.
    warps_outputs
        Whether some of them learn an output warping.
    member_iterations, member_tolerance
        The most optimiser steps in a member's fit, and the gain in log density at which it stops.
    folds
        The folds without which each member's hyperparameters are refitted, to cross-validate it.
        With none, closed-form leave-one-out is used.
    fold_evaluations, fold_tolerance
        The most likelihood evaluations in one such refit, and the gain at which it stops.
    prunes
        Whether members that the ensemble's mean does not need are dropped.
    calibrates
        Whether the intervals are scaled to the cross-validation errors.
    """

    screens_outliers: bool = True
    selects_log_inputs: bool = True
    detects_censoring: bool = True
    members: tuple[str, ...] = (
        "smooth",
        "rough",
        "additive_plus_interaction",
        "one_direction",
        "two_directions",
        "network",
    )
    warps_outputs: bool = True
    member_iterations: int = 60
    member_tolerance: float = 0.01
    folds: int = 4
    fold_evaluations: int = 20
    fold_tolerance: float = 0.02
    prunes: bool = True
    calibrates: bool = True

    def with_few_members(self) -> FitSettings:
        """These settings with just the smoothest and the roughest member, for a lesser fit."""
        return replace(self, members=("smooth", "rough"))


DEFAULT_SETTINGS = FitSettings()
