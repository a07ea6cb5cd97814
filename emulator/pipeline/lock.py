"""A lock that allows one workflow at a time on a results folder, and needs no undoing."""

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

# The holder touches the lock file this often.
HEARTBEAT_SECONDS = 10
# A lock file that has not been touched for this long is not watched for a heartbeat.
_STALE_SECONDS = 600


@contextlib.contextmanager
def lock_results(results: Path) -> Iterator[None]:
    """Lock a results folder for the block, or raise if a running workflow holds it.

    The system's lock ends with its process. Some network file systems have none, or keep it to one
    machine, so the holder also writes its host and process id in the file, and keeps touching it.
    """
    path = results / ".lock"
    host = socket.gethostname()
    results.mkdir(parents=True, exist_ok=True)
    with path.open("a+") as file:
        file.seek(0)
        owner, _, pid = file.read().partition(" ")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = owner not in ("", host) and _has_heartbeat(path)
        except OSError as error:
            # Any other error means that this file system has no locks.
            is_locked = error.errno in (errno.EAGAIN, errno.EACCES)
            held = is_locked or (bool(owner) and _has_heartbeat(path))
        if held:
            raise EmulatorError(
                f"{results} is in use by another workflow (process {pid} on {owner}). "
                "Wait for it, or stop it. `emulator status` shows how far it is."
            )
        file.truncate(0)
        file.write(f"{host} {os.getpid()}")
        file.flush()
        stop = threading.Event()
        threading.Thread(target=_send_heartbeats, args=(path, stop), daemon=True).start()
        try:
            yield
        finally:
            stop.set()
            file.truncate(0)


def _send_heartbeats(path: Path, stop: threading.Event) -> None:
    """Touch the lock file every `HEARTBEAT_SECONDS`, until `stop` is set."""
    while not stop.wait(HEARTBEAT_SECONDS):
        with contextlib.suppress(OSError):
            path.touch()


def _has_heartbeat(path: Path) -> bool:
    """Whether a lock file's holder is alive: watch up to 2.5 heartbeats for it to be touched."""

    def modified_time() -> float:
        with path.open() as file:  # Opening makes a network file system ask its server.
            return os.fstat(file.fileno()).st_mtime

    last = modified_time()
    deadline = time.monotonic()
    if time.time() - last < _STALE_SECONDS:
        deadline += 2.5 * HEARTBEAT_SECONDS
    while time.monotonic() < deadline and modified_time() == last:
        time.sleep(HEARTBEAT_SECONDS / 10)
    return modified_time() != last
