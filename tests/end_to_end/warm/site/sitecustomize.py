"""Python runs this as it starts. Each process of the workflow goes on in a fork of the server."""

import os
import sys


def hand_over(module, arguments, descriptors=()):
    import json
    import socket

    with socket.socket(socket.AF_UNIX) as server:
        server.connect(os.environ["WARM_START_SOCKET"])
        socket.send_fds(server, [b"."], [0, 1, 2, *descriptors])
        request = [module, arguments, os.getcwd(), dict(os.environ)]
        server.sendall(json.dumps(request).encode() + b"\n")
        status = server.recv(1)
    os._exit(status[0] if status else 1)


match sys.orig_argv[1:]:
    case ["-P", "-m", "emulator.pipeline" as module, *arguments]:
        hand_over(module, arguments)
    # The jobs are forks of the workflow's own server.
    case ["-P", "-m", "emulator.pipeline.fork_server.server" as module, listener]:
        hand_over(module, [], [int(listener)])
    # `emulator run` only becomes `python -m emulator.pipeline`.
    case [script, command, *arguments] if script.endswith("/emulator") and command != "run":
        hand_over("emulator", [command, *arguments])
