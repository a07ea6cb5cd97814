"""`emulator.propose`: one round of sequential design, from Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.inputs import (
    DeclaredCorrelations,
    DeclaredInputs,
    declaring,
    input_distribution,
)
from emulator.analysis.common.options import held_values
from emulator.analysis.sequential.candidates import OtherRuns
from emulator.analysis.sequential.goals import BatchRequest, choose_runs
from emulator.checks import limits
from emulator.checks.errors import EmulatorError, counted, listed
from emulator.design.distribution import InputDistribution
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.model import Model, surrogate_of
from emulator.models.surrogate import Surrogate


def propose(
    model: Model,
    runs: int = 1,
    *,
    goal: str = "accuracy",
    output: str | None = None,
    inputs: DeclaredInputs | None = None,
    constraints: str | Sequence[str] | None = None,
    correlations: DeclaredCorrelations | None = None,
    derived: Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    failed: Any = None,
    pending: Any = None,
    question: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> dict[str, list[Any]]:
    """Choose where to run the simulator next: sequential design, or Bayesian optimisation.

    Parameters
    ----------
    model
        The emulator of the runs so far.
    runs
        The size of the batch. A small discrete space may give fewer, with a warning.
    goal
        It picks the acquisition function. "accuracy" lowers the integrated variance (ALC).
        "minimize" and "maximize" use expected improvement (EI). "optimization" uses constrained
        EI, or EHVI for several objectives. "risk" uses stepwise uncertainty reduction (SUR), and
        "calibration" is a wave of history matching.
    output
        The output to aim at. Left out, it is the only one; or for "accuracy", all of them.
    inputs
        Ranges or distributions by name, with the keys of the study file. Other inputs are as they
        were declared for the fit, or else range over the runs.
    constraints
        Conditions on the inputs, besides the model's own.
    correlations, derived
        Correlations of inputs and derived quantities, as for `emulator.fit`, besides its own.
    at
        Inputs to hold fixed, with their values.
    failed
        Points at which the simulator crashed, to keep away from.
    pending
        Points that are being run. The batch allows for what they will teach.
    question
        For the goals "optimization", "risk" and "calibration": the keys of the study file's
        section of that name.
    seed
        Seeds the candidates.

    Returns
    -------
    dict
        Distinct new points, as a column for each input. For a multi-fidelity simulator it also has
        each run's level.

    Examples
    --------
    >>> import emulator, numpy as np
    >>> x = np.array([0, 0.1, 0.2, 0.3, 0.8, 0.9, 1])
    >>> model = emulator.fit({"x": x}, np.sin(9 * x), kernel="matern52")
    >>> (new,) = emulator.propose(model)["x"]
    >>> 0.3 < new < 0.8
    True
    """
    surrogate = declaring(surrogate_of(model), correlations, derived)
    distribution = _holding(input_distribution(surrogate, inputs, constraints), at or {})
    others = _other_runs(surrogate, failed, pending)
    request = BatchRequest(surrogate, distribution, runs, goal, output, question, others)
    points, levels = choose_runs(request, np.random.default_rng(seed))
    consequence = "These points may be such combinations."
    warnings = adequacy.dependence_warnings(surrogate, distribution, distribution.free, consequence)
    warnings += adequacy.unreachable_warnings(distribution)
    if at and len(points) and surrogate.domain.outside(points).all():
        warnings.append("With the values in `at`, these points lie beyond the runs that worked.")
    if len(points) < runs:
        warnings.append(
            f"{counted(runs, 'run')} were asked for, but only {len(points):,} of the possible"
            " points have not been run. Widen the inputs' ranges for more."
        )
    adequacy.warn_caller(warnings)
    columns = list(distribution.typed(points).items())
    if surrogate.lower_fidelities:
        fidelity = surrogate.lower_fidelities.fidelity
        columns.insert(fidelity.position, (fidelity.name, [fidelity.levels[k] for k in levels]))
    return dict(columns)


def _holding(distribution: InputDistribution, at: Mapping[str, Any]) -> InputDistribution:
    """The distribution with the inputs in `at` held, which must leave points that can be run."""
    held = held_values(at, distribution)
    if held.keys() >= set(distribution.names):
        raise EmulatorError(
            "at: every input is held, so nothing is left to choose. Leave some out."
        )
    for name, value in held.items():
        if distribution.marginals[name].type == "integer" and not value.is_integer():
            raise EmulatorError(f"at: {name} takes whole numbers, but got {value:g}.")
        choices = distribution.marginals[name].choices
        if choices is not None and name not in distribution.toleranced and value not in choices:
            raise EmulatorError(f"at: {value:g} is not one of the values of {name}.")
    alone = distribution.restricted_to(list(held))
    if held and not alone.allows(np.array(list(held.values()))):
        texts = listed(map(repr, alone.constraints.texts), 4)
        raise EmulatorError(f"at: these values break {texts}. Change them.")
    return distribution.given(held)


def _other_runs(surrogate: Surrogate, failed: Any, pending: Any) -> OtherRuns:
    """A user's tables of failed and pending points, either of which may be None or empty."""
    router = FidelityRouter(surrogate)
    none = surrogate.X[:0], None
    failed_points, _ = none if failed is None else router.read(failed)
    pending_points, levels = none if pending is None else router.read(pending)
    if len(pending_points) > limits.BATCH_RUNS:
        raise EmulatorError(f"pending: give at most {limits.BATCH_RUNS:,} points.")
    if levels is None:
        levels = np.full(len(pending_points), len(router.levels) - 1)
    return OtherRuns(failed_points, pending_points, levels)
