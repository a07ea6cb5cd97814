"""Python runs this as it starts. Each process of the workflow goes on in a fork of the server."""

import os
import sys


def hand_over(module, arguments):
    import json
    import socket

    with socket.socket(socket.AF_UNIX) as server:
        server.connect(os.environ["WARM_START_SOCKET"])
        socket.send_fds(server, [b"."], [0, 1, 2])
        request = [module, arguments, os.getcwd(), dict(os.environ)]
        server.sendall(json.dumps(request).encode() + b"\n")
        status = server.recv(1)
    os._exit(status[0] if status else 1)


match sys.orig_argv[1:]:
    # A simulator's job is cheap to start, and must be seen to work with nothing imported.
    case ["-P", "-m", "emulator.pipeline.job", _, "run_batch", *_]:
        pass
    case ["-P", "-m", "emulator.pipeline" | "emulator.pipeline.job" as module, *arguments]:
        hand_over(module, arguments)
    # `emulator run` only becomes `python -m emulator.pipeline`.
    case [script, command, *arguments] if script.endswith("/emulator") and command != "run":
        hand_over("emulator", [command, *arguments])
