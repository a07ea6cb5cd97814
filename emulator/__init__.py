"""Gaussian-process emulators of slow simulators.

The public names are imported on first use, so that a simulation job or `emulator --help` never
loads the numerical stack.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from emulator.errors import EmulatorError, EmulatorWarning

if TYPE_CHECKING:
    from emulator import gp
    from emulator.analysis.calibration import Calibration, calibrate
    from emulator.analysis.next_runs import propose
    from emulator.analysis.sensitivity import Sensitivity, sensitivity
    from emulator.models.fitting import fit
    from emulator.models.loading import load
    from emulator.models.model import Model, Prediction
    from emulator.report.plots import plot

__version__ = "0.1.0"

__all__ = [
    "Calibration",
    "EmulatorError",
    "EmulatorWarning",
    "Model",
    "Prediction",
    "Sensitivity",
    "calibrate",
    "fit",
    "gp",
    "load",
    "plot",
    "propose",
    "sensitivity",
]

_HOMES = {
    "Calibration": "analysis.calibration",
    "Model": "models.model",
    "Prediction": "models.model",
    "Sensitivity": "analysis.sensitivity",
    "calibrate": "analysis.calibration",
    "fit": "models.fitting",
    "load": "models.loading",
    "plot": "report.plots",
    "propose": "analysis.next_runs",
    "sensitivity": "analysis.sensitivity",
}


def __getattr__(name: str) -> Any:
    if name == "gp":
        return importlib.import_module("emulator.gp")
    if name not in _HOMES:
        raise AttributeError(f"module 'emulator' has no attribute '{name}'")
    return getattr(importlib.import_module(f"emulator.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
