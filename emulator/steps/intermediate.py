"""The files that pass between a study's steps. They are made afresh by each version."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from emulator.storage import archive

_TYPES = [
    archive.Type(place, place)
    for place in (
        "steps.simulate.points:Points",
        "models.data.runs:Runs",
        "models.data.runs:Failure",
        "models.data.fidelity:Fidelity",
        "design.constraints:Constraints",
        "analysis.validation.scores:HeldOut",
        "analysis.validation.learning_curve:Learning",
        "analysis.sensitivity.sobol:Sensitivity",
        "analysis.sensitivity.main_effects:Effect",
        "analysis.optimization.optimize:Optimum",
        "analysis.risk.failure_probability:Risk",
        "report.findings:Designed",
        "report.findings:Risks",
        "report.findings:Calibrated",
        "report.findings:Measured",
        "report.findings:Progress",
    )
]


def put(path: str | os.PathLike[str], content: Any) -> None:
    """Write a step's result."""
    archive.write(path, content, _TYPES)


def get(path: str | os.PathLike[str]) -> Any:
    """Read a step's result."""
    with np.load(path) as saved:
        return archive.build(saved, _TYPES)
