"""Starting and stopping the fork server, from Snakemake's main process."""

from __future__ import annotations

import atexit
import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping

from emulator.pipeline.fork_server.client import ADDRESS_VARIABLE

# The ways to end the running server. There is one for all the studies of a workflow.
_RUNNING = contextlib.ExitStack()
atexit.register(_RUNNING.close)
# The running server's address, if there is one.
_ADDRESSES: list[str] = []


def start(variables: Mapping[str, str]) -> None:
    """Start the server with some more environment `variables`, unless it is running.

    It needs Linux, as other systems' libraries may not survive a fork, and a temporary folder that
    can hold a socket. Without it, jobs only take longer to start.
    """
    if sys.platform != "linux" or _ADDRESSES:
        return
    # A workflow that another has started must not use that one's server, which may be older.
    os.environ.pop(ADDRESS_VARIABLE, None)
    try:
        _start(variables)
    except OSError:
        stop()


def _start(variables: Mapping[str, str]) -> None:
    """Listen in a folder that only this user can enter, and hand the socket to a new server."""
    folder = tempfile.mkdtemp(prefix="emulator-")
    _RUNNING.callback(shutil.rmtree, folder, ignore_errors=True)
    address = os.path.join(folder, "jobs")
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        module = "emulator.pipeline.fork_server.server"
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            # A process with threads cannot safely fork. Each job sets its own number.
            env=os.environ | variables | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
    _RUNNING.enter_context(server)
    _RUNNING.callback(server.kill)
    _ADDRESSES.append(address)
    _RUNNING.callback(_ADDRESSES.clear)
    os.environ[ADDRESS_VARIABLE] = address
    _RUNNING.callback(os.environ.pop, ADDRESS_VARIABLE, None)


def stop() -> None:
    """End the server, if there is one. Jobs that it has forked go on."""
    _RUNNING.close()
