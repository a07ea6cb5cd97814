"""Thread counts and a parallel map, arranged so that results do not depend on the core count."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  The controller finds only libraries that are already loaded.
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """The number of threads to use: OMP_NUM_THREADS, or else all the cores open to this process.

    Snakemake sets that variable to a rule's threads.
    """
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdigit() and int(requested):
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    """The shared controller of native thread pools, made once since finding libraries is slow."""
    return ThreadpoolController()


def apply_thread_count() -> None:
    """Give BLAS `thread_count()` threads, in a process that loaded it under other variables."""
    _controller().limit(limits=thread_count(), user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which BLAS uses one thread.

    Its rounding varies with the thread count, and an optimiser amplifies the differences.
    """
    with _controller().limit(limits=1, user_api="blas"):
        yield


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a function to each item on a pool of threads, and return the results in order.

    This gains time only if the function releases the GIL, as compiled loops do.
    """
    if thread_count() == 1 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(function, items))
