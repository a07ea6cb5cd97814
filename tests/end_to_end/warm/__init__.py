"""Warm starts: the workflow's processes, forked from one that has imported everything already.

A small study's processes spend most of their time importing SciPy, Numba, Matplotlib and
Snakemake. Under `environment()`, each is still a process of its own, started by the
real command line and the real Snakemake. But site/sitecustomize.py hands its work to a fork of
server.py. A fork is not its caller's child, so tests of signals, kills and clusters start cold.
"""

import atexit
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent


@functools.cache
def environment():
    """The variables under which processes start warm. The first call starts the server."""
    folder = tempfile.TemporaryDirectory()
    address = f"{folder.name}/socket"
    server = subprocess.Popen(
        [sys.executable, "-P", HERE / "server.py", address],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    atexit.register(folder.cleanup)
    # The server ends when its standard input closes, as it also does if this process is killed.
    atexit.register(server.communicate)
    assert server.stdout.readline() == b"ready\n"
    path = os.pathsep.join(filter(None, [str(HERE / "site"), os.environ.get("PYTHONPATH")]))
    return {"WARM_START_SOCKET": address, "PYTHONPATH": path}
