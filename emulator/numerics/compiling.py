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
from numba.core import caching, codegen, event

from emulator.numerics.progress import Progress

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _processor() -> str:
    """A short tag for cache files: a hash of the CPU's type and of the kernels' source."""
    name = binding.get_host_cpu_name()
    features = codegen.get_host_cpu_features()
    description = f"{name} {features} {_kernel_source_digests()}"
    return hashlib.sha256(description.encode()).hexdigest()[:8]


def _kernel_source_digests() -> list[str]:
    """The SHA-256 digest of each source file in gp/kernels.

    Numba invalidates a cached function only when its own file changes, but compiled functions
    elsewhere have the kernels' code built into them.
    """
    paths = sorted((Path(__file__).parents[1] / "gp/kernels").glob("*.py"))
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in paths]


class _PerProcessorCacheImpl(caching.CompileResultCacheImpl):
    """Numba's cache files, named by processor, so that unlike cluster nodes never share code."""

    @property
    def filename_base(self) -> str:
        return f"{super().filename_base}.{_processor()}"


class _TolerantCache(caching.FunctionCache):
    """A numba cache that ignores damaged files and failed writes, since it only saves time."""

    _impl_class = _PerProcessorCacheImpl

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The cached machine code for a signature, or None. A damaged cache is emptied."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Cache the machine code for a signature, if it can be written."""
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _CompilingProgress(event.Listener):
    """Makes compiling a part of whatever task is under way, since it can take a minute."""

    def __init__(self) -> None:
        self._depth = 0
        self._progress: Progress | None = None

    def on_start(self, _: event.Event) -> None:
        """Note that a function is being compiled, perhaps as a part of another."""
        self._depth += 1
        if self._progress is None:
            self._progress = Progress("Compiling, which is done only once")

    def on_end(self, _: event.Event) -> None:
        """Note that a function is compiled."""
        self._depth -= 1
        if not self._depth:
            self._progress = None


event.register("numba:compile", _CompilingProgress())


def compiled(function: Function, **options: Any) -> Function:
    """Decorate a function so that numba compiles it on first use, and caches it on disk.

    The compiled function releases the GIL, may reorder floating-point arithmetic (`fastmath`), and
    does not raise on division by zero. `options` go to `numba.njit`, and override those defaults.
    """
    settings: Any = {"nogil": True, "fastmath": True, "error_model": "numpy"} | options
    dispatcher = njit(**settings)(function)
    with contextlib.suppress(RuntimeError):  # No folder for a cache is writable.
        dispatcher._cache = _TolerantCache(function)
    return dispatcher
