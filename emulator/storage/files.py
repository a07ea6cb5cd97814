"""Writing files atomically, so that no reader sees part of one, and wording file errors."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from emulator.checks.errors import EmulatorError


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str], *, durable: bool = False) -> Iterator[IO[bytes]]:
    """Open a temporary binary file that replaces `path` if the `with` block raises nothing.

    Missing folders are made. With `durable`, the file and its folder are synced to disk, so that
    the result survives a power cut. A failure to write the file raises `EmulatorError`.
    """
    target = Path(path)
    if target.exists() and not (target.is_file() or target.is_dir()):
        # A pipe or a device, such as /dev/stdout, is written to and must not be replaced.
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.urandom(6).hex()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(target)
        if durable:
            sync_folder(target.parent)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EmulatorError(
            f"{path}: cannot write it ({error.strerror}). Check the folder and the free space."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: str | os.PathLike[str], text: str, *, durable: bool = False) -> None:
    """Write UTF-8 text to `path` atomically. With `durable`, it is also synced to disk."""
    with atomic(path, durable=durable) as file:
        file.write(text.encode())


def cannot_open(path: str | os.PathLike[str], error: OSError) -> EmulatorError:
    """The `EmulatorError` to raise for a file that is missing or unreadable, given the OS error."""
    return EmulatorError(f"{path}: cannot open it ({error.strerror}). Check the path.")


def sync_folder(folder: Path) -> None:
    """Sync a folder's entries to disk, or do nothing on a file system that cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """As `atomic`, for a library that opens files itself: it yields the temporary file's path."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise EmulatorError(f"{path}: this format can only be written to a file. Name one.")
    with atomic(target) as file:
        yield Path(file.name)
