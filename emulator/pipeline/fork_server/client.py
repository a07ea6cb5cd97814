"""What every rule runs: `python -m emulator.pipeline.fork_server.client FROZEN STEP [ARGUMENT...]`.

It is started for every job, so it imports as little as it can.
"""

from __future__ import annotations

import marshal
import os
import signal
import socket
import sys

# The path of the server's socket, for the jobs of a workflow that has one.
ADDRESS_VARIABLE = "EMULATOR_FORK_SERVER"


def _connection(step: str) -> socket.socket | None:
    """A connection to a new fork of the server, or None if the job must do its own work."""
    address = os.environ.pop(ADDRESS_VARIABLE, "")
    if not address or step == "run_batch":
        return None
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(address)
        has_forked = bool(connection.recv(1))
    except OSError:
        has_forked = False
    if not has_forked:
        connection.close()
        return None
    return connection


def main(arguments: list[str]) -> int:
    """Run one job, in a fork of the server if there is one, and return its exit status."""
    connection = _connection(step=arguments[1])
    if connection is None:
        from emulator.pipeline import job

        return job.main(*arguments)
    # Ctrl-C needs no traceback here. The fork stops as soon as this process ends.
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    with connection:
        socket.send_fds(connection, [b"."], [0, 1, 2])
        connection.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))
        status = connection.recv(1)
    if status:
        return status[0]
    from emulator.pipeline import job

    return job.report_killed(*arguments[:2])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
