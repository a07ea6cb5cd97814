"""`emulator.propose`: one round of sequential design, from Python."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from emulator.analysis.common import adequacy
from emulator.analysis.common.inputs import DeclaredInputs, input_distribution
from emulator.analysis.sequential.goals import BatchRequest, choose_runs
from emulator.checks.errors import counted
from emulator.models.fidelity_router import FidelityRouter
from emulator.models.model import Model, surrogate_of


def propose(
    model: Model,
    runs: int = 1,
    *,
    goal: str = "accuracy",
    output: str | None = None,
    inputs: DeclaredInputs | None = None,
    failed: Any = None,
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
    failed
        Points at which the simulator crashed, to keep away from.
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
    surrogate = surrogate_of(model)
    distribution = input_distribution(surrogate, inputs)
    avoided = surrogate.X[:0] if failed is None else FidelityRouter(surrogate).read(failed)[0]
    request = BatchRequest(surrogate, distribution, runs, goal, output, question, avoided)
    points, levels = choose_runs(request, np.random.default_rng(seed))
    consequence = "These points may be such combinations."
    warnings = adequacy.dependence_warnings(surrogate, distribution.names, consequence)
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
