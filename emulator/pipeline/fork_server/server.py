"""The fork server's process: `python -m emulator.pipeline.fork_server.server DESCRIPTOR`.

The argument is the descriptor of its listening socket. It imports modules while no job is waiting,
in the order in which a study needs them, and ends when its standard input closes.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import marshal
import os
import select
import signal
import socket
import sys
import threading

from emulator.pipeline import job

PRELOADED = (
    "emulator.study.types",
    "emulator.steps.simulate.plan_runs",
    "emulator.steps.simulate.collect_runs",
    "emulator.steps.fit",
    "emulator.pipeline.fork_server.start_numba",
    "emulator.models.fitting",
    "emulator.models.automatic.outlier_rejection",
    "emulator.steps.analyse",
    "scipy.stats",
    "emulator.steps.report",
)


def _next_job(listener: socket.socket) -> socket.socket | None:
    """Fork for each job. A fork returns its connection; the server returns None when it is done."""
    to_import = list(PRELOADED)
    while True:
        timeout = 0 if to_import else None
        ready, _, _ = select.select([listener, sys.stdin], [], [], timeout)
        if sys.stdin in ready:
            return None
        if not ready:
            # A job that needs a module which cannot be imported will say why.
            with contextlib.suppress(Exception):
                importlib.import_module(to_import.pop(0))
            continue
        connection, _ = listener.accept()
        # A fork that collected these objects would copy every page that they lie on.
        gc.freeze()
        if os.fork() == 0:
            return connection
        connection.close()


def _become_client(connection: socket.socket) -> list[str]:
    """Take on a client's streams, folder, environment and threads, and return its arguments."""
    connection.sendall(b".")
    _, streams, _, _ = socket.recv_fds(connection, 1, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    with connection.makefile("rb") as file:
        arguments, folder, environment = marshal.load(file)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if "numpy" in sys.modules:
        from emulator.numerics.threads import apply_thread_count

        apply_thread_count()
    return list(arguments)


def _stop_with_client(connection: socket.socket, is_done: threading.Event) -> None:
    """Wait for the client to end, and then interrupt the job unless it `is_done`."""
    with contextlib.suppress(OSError):
        connection.recv(1)
    if not is_done.is_set():
        os.kill(os.getpid(), signal.SIGTERM)


def main(descriptor: str) -> None:
    """Serve jobs until the workflow ends. Each fork runs its job, reports its status, and ends."""
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # Imports leave little garbage, and looking for it takes a fifth of their time.
    gc.disable()
    with socket.socket(fileno=int(descriptor)) as listener:
        connection = _next_job(listener)
    if connection is None:
        return
    gc.enable()
    signal.signal(signal.SIGINT, on_interrupt)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    arguments = _become_client(connection)
    is_done = threading.Event()
    threading.Thread(target=_stop_with_client, args=(connection, is_done), daemon=True).start()
    status = job.main(*arguments)
    sys.stdout.flush()
    sys.stderr.flush()
    is_done.set()
    with contextlib.suppress(OSError):
        connection.sendall(bytes([status]))
    gc.freeze()


if __name__ == "__main__":
    main(*sys.argv[1:])
