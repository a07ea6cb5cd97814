"""One workflow at a time on a results folder, with no lock to undo after a crash."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from emulator.checks.errors import EmulatorError

HEARTBEAT_SECONDS = 10


@contextlib.contextmanager
def exclusive(results: Path) -> Iterator[None]:
    """Hold a results folder, or raise if a living workflow does.

    The system's lock ends with its process. Some network file systems have none, or keep it to one
    machine, so the holder also signs the file and keeps it fresh.
    """
    path = results / ".lock"
    host = socket.gethostname()
    results.mkdir(parents=True, exist_ok=True)
    with path.open("a+") as file:
        file.seek(0)
        owner, _, pid = file.read().partition(" ")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = owner not in ("", host) and _still_beats(path)
        except OSError as error:
            held = error.errno in (errno.EAGAIN, errno.EACCES) or (
                bool(owner) and _still_beats(path)
            )
        if held:
            raise EmulatorError(
                f"{results} is in use by another workflow (process {pid} on {owner}). "
                "Wait for it, or stop it. `emulator status` shows how far it is."
            )
        file.truncate(0)
        file.write(f"{host} {os.getpid()}")
        file.flush()
        stop = threading.Event()
        threading.Thread(target=_beat, args=(path, stop), daemon=True).start()
        try:
            yield
        finally:
            stop.set()
            file.truncate(0)


def _beat(path: Path, stop: threading.Event) -> None:
    while not stop.wait(HEARTBEAT_SECONDS):
        with contextlib.suppress(OSError):
            path.touch()


def _still_beats(path: Path) -> bool:
    """Whether the holder touches the file again, if it did so lately."""

    def touched() -> float:
        with path.open() as file:  # Opening makes a network file system ask its server.
            return os.fstat(file.fileno()).st_mtime

    last = touched()
    deadline = time.monotonic() + 2.5 * HEARTBEAT_SECONDS * (time.time() - last < 600)
    while time.monotonic() < deadline and touched() == last:
        time.sleep(HEARTBEAT_SECONDS / 10)
    return touched() != last
