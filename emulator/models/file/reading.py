"""Reading a model file, with a clear message for one that cannot be read."""

from __future__ import annotations

import dataclasses
import functools
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError
from emulator.models.file.format import FORMAT, types_of
from emulator.models.memory import require_memory
from emulator.models.regressors.formulas import Formula
from emulator.storage import archive
from emulator.storage.files import cannot_open

# What NumPy, zipfile, JSON or the classes' constructors raise on a file that is not a sound model.
_DAMAGE_ERRORS = (
    ValueError, TypeError, LookupError, AttributeError, EOFError, OSError, RuntimeError,
    MemoryError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def read_model(path: str | os.PathLike[str], mean: Any) -> Any:
    """Read the `Surrogate` in a model file, or raise `EmulatorError` with the reason.

    `mean` is the Python function, or list of terms, that the model was fitted with. It is needed
    only where a function could not be saved as a formula.
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as saved:
            total_bytes = sum(entry.file_size for entry in saved.zip.infolist())
            require_memory(total_bytes // 8, f"{path}: this model", "Load it on a larger machine.")
            header = archive.header_of(saved)
            if header["format"] > FORMAT:
                raise EmulatorError(
                    f"{path}: this model has format {header['format']}, and this version reads up "
                    f"to {FORMAT}. Upgrade emulator to {header['written_by']} or later."
                )
            restore = functools.partial(_restore_function, mean=mean, path=path)
            model = archive.build(saved, types_of(header["format"]), restore)
        # This fails on an archive that holds something other than a model.
        model.encoding.encode(model.X[:1])
    except EmulatorError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise cannot_open(path, error) from None
    except _DAMAGE_ERRORS:
        raise EmulatorError(
            f"{path}: this is not a saved emulator, or it is damaged. Copy it again, or refit."
        ) from None
    return model


def _restore_function(loaded: Any, mean: Any, path: str | os.PathLike[str]) -> Any:
    """Give a loaded `Formula` that has no text its function from `mean`. Pass anything else on."""
    if not isinstance(loaded, Formula) or loaded.text is not None:
        return loaded
    if mean is None:
        raise EmulatorError(
            f"{path}: this model's mean is Python code, which is never saved. "
            "Pass the same again: emulator.load(path, mean=...)."
        )
    function = mean if callable(mean) else mean[loaded.position]
    return dataclasses.replace(loaded, function=function)
