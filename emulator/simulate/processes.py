"""Starting a simulator's processes so that they can all be ended, whatever happens to the job."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from emulator.checks import limits

_MARK = "EMULATOR_JOB"
# A launcher such as srun needs this long, after SIGTERM, to end its tasks on other nodes.
GRACE_SECONDS = 5
# Outlives the job. When the job's end closes its pipe, it ends the process group that is named in
# the file that it has as standard output. A file, so that it need not wake for each run.
_WATCHDOG = (
    'read -r nothing; read -r group <&1; [ -n "$group" ] && kill -s TERM -- "-$group"'
    f' && sleep {GRACE_SECONDS} && kill -s KILL -- "-$group"'
)


class Launcher:
    """Starts one simulator process at a time, each in a session of its own."""

    def __init__(self) -> None:
        self._mark = os.environ[_MARK] = os.urandom(8).hex()
        self._note = tempfile.TemporaryFile()  # noqa: SIM115
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG],
            stdin=subprocess.PIPE,
            stdout=self._note,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._process: subprocess.Popen[bytes] | None = None

    def _tell(self, line: str) -> None:
        os.pwrite(self._note.fileno(), f"{line:12}\n".encode(), 0)

    def start(
        self, command: Sequence[str], folder: Path, variables: Mapping[str, str], **streams: Any
    ) -> subprocess.Popen[bytes]:
        """Start a process, with some more environment variables."""
        streams["env"] = os.environ | variables if variables else None
        self._process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, start_new_session=True, **streams
        )
        self._tell(str(self._process.pid))
        return self._process

    def forget(self) -> None:
        """Note that the process has ended."""
        self._process = None
        self._tell("")

    def kill(self) -> None:
        """End the process and all that it started, even those that left its group.

        They get SIGTERM, then a few seconds, then SIGKILL.
        """
        if self._process is None:
            return
        import psutil

        family = []
        with contextlib.suppress(psutil.Error):
            family = psutil.Process(self._process.pid).children(recursive=True)
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGTERM)
        deadline = time.monotonic() + GRACE_SECONDS
        while time.monotonic() < deadline and (
            self._process.poll() is None or any(map(_lives, family))
        ):
            time.sleep(0.05)
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        for other in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                ours = other in family or other.environ().get(_MARK) == self._mark
                if ours and other.pid not in (os.getpid(), self._watchdog.pid):
                    other.kill()
        self._process.wait()
        self.forget()

    def close(self) -> None:
        """End whatever is still running."""
        self.kill()
        self._watchdog.communicate()
        self._note.close()


def _lives(process: Any) -> bool:
    import psutil

    with contextlib.suppress(psutil.Error):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False


def wait_for(
    ready: Callable[[float], bool], timeout: float | None, logs: Sequence[IO[bytes]]
) -> str:
    """Call `ready` with seconds to wait until it is true. Returns why to give up, or nothing."""
    deadline = time.monotonic() + (timeout or float("inf"))
    while not ready(min(1.0, max(deadline - time.monotonic(), 0))):
        if time.monotonic() >= deadline:
            return f"timed out after {timeout:g} s"
        if sum(os.fstat(log.fileno()).st_size for log in logs) > limits.PRINTED_BYTES:
            return f"printed more than {limits.PRINTED_BYTES / 1e9:g} GB"
    return ""


def has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Wait up to this long for a process. Where the system allows, without polling."""
    try:
        descriptor = os.pidfd_open(process.pid)
    except (AttributeError, OSError):
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(seconds)
    else:
        try:
            select.select([descriptor], [], [], seconds)
        finally:
            os.close(descriptor)
    return process.poll() is not None


def explain_exit(code: int) -> str:
    """An exit status in words."""
    number = -code if code < 0 else code - 128
    if number in (signal.SIGTERM, signal.SIGINT, signal.SIGKILL, signal.SIGHUP):
        # A scheduler signals all of a job's processes. If that is what happened, this one's turn
        # comes now, and the run stays due instead of being stored as a failure.
        time.sleep(2)
    if number in list(signal.Signals):
        return f"killed by {signal.Signals(number).name}"
    return f"exit code {code}" + {
        126: " (not executable)",
        127: (
            " (command not found: a program beside the study goes under `files`, and runs as"
            " ./NAME)"
        ),
    }.get(code, "")
