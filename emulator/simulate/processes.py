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

# Every process that a job starts inherits this variable, by which even a daemon can be found.
_JOB_ID_VARIABLE = "EMULATOR_JOB"
# A launcher such as srun needs this long, after SIGTERM, to end its tasks on other nodes.
GRACE_SECONDS = 5
# Outlives the job. When the job's end closes its pipe, it ends the process group that is named in
# the file that it has as standard output. A file, so that it need not wake for each run.
_WATCHDOG_SCRIPT = (
    'read -r nothing; read -r group <&1; [ -n "$group" ] && kill -s TERM -- "-$group"'
    f' && sleep {GRACE_SECONDS} && kill -s KILL -- "-$group"'
)
_EXIT_CODE_HINTS = {
    126: " (not executable)",
    127: " (command not found: a program beside the study goes under `files`, and runs as ./NAME)",
}


class Launcher:
    """Starts one simulator process at a time, each in a session of its own, and can end it.

    A watchdog process ends the simulator's process group if the job itself is killed.
    """

    def __init__(self) -> None:
        self._job_id = os.urandom(8).hex()
        os.environ[_JOB_ID_VARIABLE] = self._job_id
        self._group_file = tempfile.TemporaryFile()  # noqa: SIM115
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG_SCRIPT],
            stdin=subprocess.PIPE,
            stdout=self._group_file,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._process: subprocess.Popen[bytes] | None = None

    def _tell_watchdog(self, group: str) -> None:
        """Write down the id of the process group that the watchdog is to end, or "" for none."""
        # The padding overwrites any longer id.
        os.pwrite(self._group_file.fileno(), f"{group:12}\n".encode(), 0)

    def start(
        self, command: Sequence[str], folder: Path, variables: Mapping[str, str], **streams: Any
    ) -> subprocess.Popen[bytes]:
        """Start a command in `folder`, in a new session, under the watchdog.

        `variables` are added to its environment, and `streams` are passed on to `Popen`.
        """
        streams["env"] = os.environ | variables if variables else None
        self._process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, start_new_session=True, **streams
        )
        self._tell_watchdog(str(self._process.pid))
        return self._process

    def forget(self) -> None:
        """Stop tracking a process that has ended, so that its group is not signalled later."""
        self._process = None
        self._tell_watchdog("")

    def kill(self) -> None:
        """End the current process and all that it started, even those that left its group.

        The group gets SIGTERM. Whatever is left after `GRACE_SECONDS` gets SIGKILL.
        """
        if self._process is None:
            return
        import psutil

        descendants = []
        with contextlib.suppress(psutil.Error):
            descendants = psutil.Process(self._process.pid).children(recursive=True)
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGTERM)
        deadline = time.monotonic() + GRACE_SECONDS
        while time.monotonic() < deadline and (
            self._process.poll() is None or any(map(_is_alive, descendants))
        ):
            time.sleep(0.05)
        with contextlib.suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        for other in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                is_ours = (
                    other in descendants or other.environ().get(_JOB_ID_VARIABLE) == self._job_id
                )
                if is_ours and other.pid not in (os.getpid(), self._watchdog.pid):
                    other.kill()
        self._process.wait()
        self.forget()

    def close(self) -> None:
        """End any process that is still running, and wait for the watchdog to exit."""
        self.kill()
        self._watchdog.communicate()
        self._group_file.close()


def _is_alive(process: Any) -> bool:
    """Whether a `psutil.Process` still exists, and is not a zombie."""
    import psutil

    with contextlib.suppress(psutil.Error):
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    return False


def wait_for(
    ready: Callable[[float], bool], timeout: float | None, logs: Sequence[IO[bytes]]
) -> str:
    """Wait until a simulator is done, runs out of time, or has printed too much.

    Parameters
    ----------
    ready
        Waits for up to the given number of seconds, and returns whether the simulator is done.
    timeout
        The time allowed in seconds, or None for no limit.
    logs
        The open files that the simulator prints to.

    Returns
    -------
    The reason for giving up, or "" if the simulator is done. The caller must end the process.
    """
    deadline = time.monotonic() + (timeout or float("inf"))
    while not ready(min(1.0, max(deadline - time.monotonic(), 0))):
        if time.monotonic() >= deadline:
            return f"timed out after {timeout:g} s"
        if sum(os.fstat(log.fileno()).st_size for log in logs) > limits.PRINTED_BYTES:
            return f"printed more than {limits.PRINTED_BYTES / 1e9:g} GB"
    return ""


def has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    """Wait up to `seconds` for a process to exit, and return whether it has.

    Where the system has process descriptors, this needs no polling.
    """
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
    """Describe a process's exit status in words, such as "killed by SIGSEGV" or "exit code 3".

    After a signal that a scheduler might have sent, this first sleeps for two seconds.
    """
    # Python reports a signal as its negative, and a shell as 128 more than its number.
    signal_number = -code if code < 0 else code - 128
    if signal_number in (signal.SIGTERM, signal.SIGINT, signal.SIGKILL, signal.SIGHUP):
        # A scheduler signals all of a job's processes. If that is what happened, this one's turn
        # comes now, and the run stays due instead of being stored as a failure.
        time.sleep(2)
    if signal_number in list(signal.Signals):
        return f"killed by {signal.Signals(signal_number).name}"
    return f"exit code {code}{_EXIT_CODE_HINTS.get(code, '')}"
