"""Compiling loops with numba, cached wherever a cache can be written."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from llvmlite import binding
from numba import njit
from numba.core import caching, codegen

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _processor() -> str:
    name = binding.get_host_cpu_name()
    features = codegen.get_host_cpu_features()
    return hashlib.sha256(f"{name} {features} {_kernels()}".encode()).hexdigest()[:8]


def _kernels() -> list[str]:
    """Numba notices an edit only to a loop's own file, and other files build on these."""
    paths = sorted((Path(__file__).parents[1] / "gp/kernels").glob("*.py"))
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]


class _Files(caching.CompileResultCacheImpl):
    """Each kind of processor has files of its own, so unlike nodes cannot swap their code."""

    @property
    def filename_base(self) -> str:
        return f"{super().filename_base}.{_processor()}"


class _Cache(caching.FunctionCache):
    """A cache only saves time, so one that is damaged or full is passed over."""

    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, without the interpreter's lock."""
    settings: Any = {"nogil": True, "fastmath": True, "error_model": "numpy"} | options
    dispatcher = njit(**settings)(function)
    with contextlib.suppress(RuntimeError):  # No folder for a cache is writable.
        dispatcher._cache = _Cache(function)
    return dispatcher
