"""Import the package, load its compiled loops, and fork for each request from sitecustomize."""

import contextlib
import gc
import importlib
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import traceback

import numpy as np

import emulator
from emulator.design.methods import design


def warm_up():
    importlib.import_module("snakemake.cli").get_argument_parser()
    for name in ("scipy.stats", "smart_open", "snakemake.workflow", "snakemake.persistence"):
        importlib.import_module(name)
    for module in pkgutil.walk_packages(emulator.__path__, "emulator."):
        if not module.name.endswith(("__main__", ".server", ".sklearn", ".onnx_graph", ".python")):
            importlib.import_module(module.name)
    X = design("maximin", 12, np.empty((0, 2)), np.random.SeedSequence(0))
    emulator.plot(emulator.fit(X, np.sin(5 * X[:, 0]) + X[:, 1]), "map").savefig(os.devnull)
    gc.freeze()


def run_request(client):
    """In a fork: take on the client's streams, folder and environment, and run its module."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    descriptors = socket.recv_fds(client, 1, 4)[1]
    for number, stream in enumerate(descriptors[:3]):
        os.dup2(stream, number)
        os.close(stream)
    module, sys.argv[1:], folder, variables = json.loads(client.makefile().readline())
    sys.argv += map(str, descriptors[3:])
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
        status = 0
    except SystemExit as end:
        if isinstance(end.code, str):
            print(end.code, file=sys.stderr)
        status = end.code if isinstance(end.code, int) else int(end.code is not None)
    except BaseException:
        traceback.print_exc()
        status = 1
    return status


def serve(address):
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.create_server(address, family=socket.AF_UNIX)
    print("ready", flush=True)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        client = listener.accept()[0]
        if not os.fork():
            listener.close()
            status = run_request(client)
            sys.stdout.flush()
            sys.stderr.flush()
            with contextlib.suppress(OSError):
                client.send(bytes([status]))
            # An ordinary exit, so that any worker processes and files are cleaned up.
            sys.exit(status)
        client.close()


if __name__ == "__main__":
    warm_up()
    serve(sys.argv[1])
