"""Gaussian-process emulators of slow simulators.

The public names are imported on first use, so that a simulation job or `emulator --help` never
loads the numerical stack.

`fit` turns runs of a simulator into a `Model`, and `load` reads a saved one. `sensitivity`, `risk`,
`optimize`, `calibrate` and `propose` analyse a model, and `plot` draws it. `gp` has Gaussian
processes on plain arrays.

Examples
--------
>>> import emulator, numpy as np
>>> x = np.linspace(0, 6, 12)
>>> emulator.fit(x, np.sin(x))([1.0]).round(3)
array([0.841])
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from emulator.checks.errors import EmulatorError, EmulatorWarning
from emulator.version import __version__ as __version__

if TYPE_CHECKING:
    from emulator import gp
    from emulator.analysis.calibration.analyse import Calibration, calibrate
    from emulator.analysis.optimization.analyse import optimize
    from emulator.analysis.risk.analyse import Risk, risk
    from emulator.analysis.sensitivity.analyse import Sensitivity, sensitivity
    from emulator.analysis.sequential.propose import propose
    from emulator.models.fitting import fit
    from emulator.models.model import Model, load
    from emulator.models.prediction import Prediction
    from emulator.report.plots import plot

__all__ = [
    "Calibration",
    "EmulatorError",
    "EmulatorWarning",
    "Model",
    "Prediction",
    "Risk",
    "Sensitivity",
    "calibrate",
    "fit",
    "gp",
    "load",
    "optimize",
    "plot",
    "propose",
    "risk",
    "sensitivity",
]

# The module, within the package, that defines each public name that is imported on first use.
_HOMES = {
    "Calibration": "analysis.calibration.analyse",
    "Model": "models.model",
    "Prediction": "models.prediction",
    "Risk": "analysis.risk.analyse",
    "Sensitivity": "analysis.sensitivity.analyse",
    "calibrate": "analysis.calibration.analyse",
    "fit": "models.fitting",
    "load": "models.model",
    "optimize": "analysis.optimization.analyse",
    "plot": "report.plots",
    "propose": "analysis.sequential.propose",
    "risk": "analysis.risk.analyse",
    "sensitivity": "analysis.sensitivity.analyse",
}


def __getattr__(name: str) -> Any:
    """Import a public name on its first use (PEP 562)."""
    if name == "gp":
        return importlib.import_module("emulator.gp")
    if name not in _HOMES:
        raise AttributeError(f"module 'emulator' has no attribute '{name}'")
    return getattr(importlib.import_module(f"emulator.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


class _Wiring(ModuleType):
    """A stand-in for `emulator.study.wiring`, which users' copies of 0.1's Snakefile import."""

    @staticmethod
    def open_study(workflow: Any, config: Any) -> Any:
        """Call `pipeline.snakefile.open_study`, importing it only now."""
        from emulator.pipeline.snakefile import open_study

        return open_study(workflow, config)


sys.modules["emulator.study.wiring"] = _Wiring("emulator.study.wiring")
