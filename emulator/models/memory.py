"""Refusing, before it starts, work that would not fit in memory."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from emulator.errors import EmulatorError


def _available() -> int:
    """Bytes of memory: the least of the machine's, a container's and a Slurm job's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or limits[0])
    return min(limits)


def require_memory(numbers: int, work: str, alternative: str) -> None:
    """Raise unless this many floats fit."""
    needed = 8 * numbers
    if needed > 2**26 and needed > _available():
        raise EmulatorError(
            f"{work} needs about {needed / 1e9:,.1f} GB, but there is {_available() / 1e9:,.1f} GB "
            f"of memory. {alternative}"
        )
