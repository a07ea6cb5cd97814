"""Importing the libraries of the `fields` extra."""

from __future__ import annotations

import importlib.util
import warnings
from typing import Any

from emulator.checks.errors import EmulatorError

LIBRARIES = ("netCDF4", "h5py", "meshio", "xarray")


def library(name: str) -> Any:
    """Import one of the extra's libraries, or raise with the command that installs them all."""
    try:
        with warnings.catch_warnings():
            # NumPy itself silences this warning of extensions built for its older versions.
            warnings.filterwarnings("ignore", "numpy.ndarray size changed")
            return importlib.import_module(name)
    except ImportError:
        raise _not_installed(name) from None


def require_libraries() -> None:
    """Raise unless all the extra's libraries are installed. None is imported."""
    for name in LIBRARIES:
        if importlib.util.find_spec(name) is None:
            raise _not_installed(name)


def _not_installed(name: str) -> EmulatorError:
    return EmulatorError(
        f"fields need {name}, which is not installed. Use: pip install {' '.join(LIBRARIES)}"
    )
