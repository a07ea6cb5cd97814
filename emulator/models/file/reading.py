"""Reading a model file, with a clear message for one that cannot be read."""

from __future__ import annotations

import dataclasses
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


def read_model(path: str | os.PathLike[str], mean: Any) -> Any:
    """The `Model` in a file, with `mean` for any Python functions that could not be saved."""

    def with_function(made: Any) -> Any:
        if not isinstance(made, Formula) or made.text is not None:
            return made
        if mean is None:
            raise EmulatorError(
                f"{path}: this model's mean is Python code, which is never saved. "
                "Pass the same again: emulator.load(path, mean=...)."
            )
        return dataclasses.replace(made, function=mean if callable(mean) else mean[made.position])

    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as saved:
            size = sum(entry.file_size for entry in saved.zip.infolist())
            require_memory(size // 8, f"{path}: this model", "Load it on a larger machine.")
            header = archive.header_of(saved)
            if header["format"] > FORMAT:
                raise EmulatorError(
                    f"{path}: this model has format {header['format']}, and this version reads up "
                    f"to {FORMAT}. Upgrade emulator to {header['written_by']} or later."
                )
            model = archive.build(saved, types_of(header["format"]), with_function)
        model.encoding.encode(model.X[:1])
    except EmulatorError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise cannot_open(path, error) from None
    except (
        ValueError, TypeError, LookupError, AttributeError, EOFError, OSError, RuntimeError,
        MemoryError, zipfile.BadZipFile, zlib.error,
    ):  # fmt: skip
        raise EmulatorError(
            f"{path}: this is not a saved emulator, or it is damaged. Copy it again, or refit."
        ) from None
    return model
