"""Finding results that were cut short or corrupted, as by a failed copy, to have them made again.

Snakemake goes by a file's time alone, so it would pass such a file to the next step for ever.
"""

from __future__ import annotations

import os
import zipfile
import zlib
from pathlib import Path

from emulator.checks.errors import show_warning
from emulator.steps.snapshot import FrozenStudy


def remove_damaged(frozen: FrozenStudy) -> set[str]:
    """Delete a study's damaged models and intermediate archives. The store is never touched.

    Returns the steps that must run again: the fit of each damaged model, or all of them if an
    intermediate file is damaged.
    """
    steps = set()
    for name in frozen.models:
        path = Path(frozen.results) / "models" / f"{name}.npz"
        if path.is_file() and not _is_intact(path):
            show_warning(f"{path} is damaged, and will be fitted again.")
            path.unlink()
            steps.add(f"fit {name}")
    for path in list(frozen.work.rglob("*.npz")):
        # These may be large, so only their ends are read.
        if os.access(path, os.R_OK) and not zipfile.is_zipfile(path):
            show_warning(f"{path} is damaged, and will be made again. No run is repeated.")
            path.unlink()
            steps.update(frozen.stamps)
    return steps


def _is_intact(path: Path) -> bool:
    """Whether a file is a whole archive, whose entries all match their checksums."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except PermissionError:
        return True  # Whichever step needs it will say that it cannot be opened.
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError):
        return False
