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
# Work that needs no more bytes than this is allowed without reading the limits.
UNCHECKED_BYTES = 2**26


def _cgroup_files(listing: str) -> Iterator[Path]:
    """The files that may hold a memory limit on this process, from the text of /proc/self/cgroup.

    They are those of its control group and of that group's parents, in version 1 or 2.
    """
    for line in listing.splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            name = "memory.max"  # Version 2.
        elif "memory" in controllers.split(","):
            name = "memory.limit_in_bytes"  # Version 1.
        else:
            continue
        for group in (Path(path), *Path(path).parents):
            yield CGROUPS / controllers / str(group).lstrip("/") / name


def _physical_bytes() -> float:
    """The machine's memory in bytes, or infinity if the system does not say."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        pages = os.sysconf("SC_PHYS_PAGES")
        if pages > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    # Windows has no `sysconf`.
    with contextlib.suppress(ImportError, AttributeError, ValueError, OSError):
        import psutil

        return psutil.virtual_memory().total
    return math.inf


def available_bytes() -> float:
    """The memory limit in bytes: the least of the machine's, a container's and a Slurm job's.

    Memory that is already in use is not subtracted.
    """
    limits = [_physical_bytes()]
    listing = OWN_CGROUPS.read_text() if OWN_CGROUPS.exists() else ""
    for path in _cgroup_files(listing):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with contextlib.suppress(KeyError, ValueError):
            megabytes = math.prod(int(os.environ[name]) for name in names)
            # To Slurm, zero means all of the node's memory.
            if megabytes:
                limits.append(megabytes * 2**20)
    return min(limits)


def require_memory(numbers: int, work: str, alternative: str, memory: float | None = None) -> None:
    """Raise `EmulatorError` if so many 8-byte `numbers` would pass the process's memory limit.

    The message starts with `work`, which names what needs them, and ends with the sentence
    `alternative`, which says what to do instead. `memory` is the limit in bytes, for work that
    another process will do.
    """
    needed = 8 * numbers
    if needed <= UNCHECKED_BYTES:
        return
    if memory is None:
        memory = available_bytes()
    if needed > memory:
        raise EmulatorError(
            f"{work} needs about {needed / 1e9:,.1f} GB, but there is {memory / 1e9:,.1f} GB "
            f"of memory. {alternative}"
        )
