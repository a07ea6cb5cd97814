"""Refusing, before it starts, work that would not fit in memory."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

from emulator.checks.errors import EmulatorError

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def _cgroup_files(listing: str) -> Iterator[Path]:
    """The files that may limit this process: its control group's and their parents', v1 or v2."""
    for _, controllers, path in (line.split(":", 2) for line in listing.splitlines()):
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (Path(path), *Path(path).parents):
                yield CGROUPS / controllers / str(group).lstrip("/") / name


def _available() -> int:
    """Bytes of memory: the least of the machine's, a container's and a Slurm job's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _cgroup_files(OWN_CGROUPS.read_text() if OWN_CGROUPS.exists() else ""):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with contextlib.suppress(KeyError, ValueError):
            limits.append(math.prod(int(os.environ[name]) for name in names) * 2**20 or limits[0])
    return min(limits)


def require_memory(numbers: int, work: str, alternative: str) -> None:
    """Raise unless this many floats fit."""
    needed = 8 * numbers
    if needed > 2**26 and needed > _available():
        raise EmulatorError(
            f"{work} needs about {needed / 1e9:,.1f} GB, but there is {_available() / 1e9:,.1f} GB "
            f"of memory. {alternative}"
        )
