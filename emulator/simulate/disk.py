"""Telling a run that met a full disk from one that failed because of its inputs."""

from __future__ import annotations

import errno
import re
import tempfile
from pathlib import Path

from emulator.checks.errors import EmulatorError
from emulator.simulate.store.records import Record

# More than any file system keeps within a file's own entry.
_PROBE_BYTES = 65_536
# ENOSPC and EDQUOT, as the C libraries of Linux and macOS word them.
_FULL_DISK = re.compile(r"no space left on device|dis[kc] quota exceeded", re.IGNORECASE)


def require_room(folder: Path) -> None:
    """Raise if a small file cannot be written in `folder` for lack of space or of quota.

    Many programs ignore a failed write and end normally, leaving a number or a series cut short.
    """
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_PROBE_BYTES))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise EmulatorError(
                f"The disk is full ({error.strerror}), so what was last written in {folder} may be"
                " cut short, and was not used. Earlier runs are safe. Make room, then run the study"
                " again."
            ) from None


def reports_full_disk(record: Record) -> bool:
    """Whether a run's error or its last lines say that some disk was full."""
    return bool(_FULL_DISK.search(f"{record.problem}\n{record.log}"))
