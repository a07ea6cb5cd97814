"""How many cores to use, and how to get the same numbers whatever that is."""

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


def available() -> int:
    """OMP_NUM_THREADS, which Snakemake sets to a rule's threads, or else all our cores."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its rounding varies with the count, and a search amplifies that."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def spread(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map a function that releases the interpreter's lock over the available threads."""
    if available() == 1 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(available()) as pool:
        return list(pool.map(function, items))
