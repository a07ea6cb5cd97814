"""Compiling loops with numba, cached wherever a cache can be written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, without the interpreter's lock."""
    settings: Any = {"nogil": True, "fastmath": True, "error_model": "numpy"} | options
    try:
        return njit(cache=True, **settings)(function)
    except RuntimeError:  # Neither the package's folder nor the user's home is writable.
        return njit(**settings)(function)
