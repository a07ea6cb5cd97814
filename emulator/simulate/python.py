"""A simulator that is a Python function. It runs in a worker process, so it may crash or hang."""

from __future__ import annotations

import contextlib
import importlib.machinery
import importlib.util
import inspect
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from subprocess import Popen
from typing import Any

from emulator.simulate import processes
from emulator.simulate.readers.outputs import tail
from emulator.simulate.settings import Settings
from emulator.simulate.store.records import Record, Run


class PythonSimulator:
    """Keeps one worker alive between runs, and starts another if it dies."""

    def __init__(self, settings: Settings, study_dir: Path) -> None:
        self._settings = settings
        self._study_dir = study_dir
        self._launcher = processes.Launcher()
        self._log = tempfile.NamedTemporaryFile("wb", buffering=0)  # noqa: SIM115
        self._worker: tuple[Popen[bytes], Connection] | None = None

    def _start(self) -> tuple[Popen[bytes], Connection]:
        ours, theirs = Pipe()
        with theirs:
            command = [
                sys.executable,
                "-Pum",
                __name__,
                self._settings.python,
                str(theirs.fileno()),
            ]
            streams = {"stdout": self._log, "stderr": self._log, "pass_fds": [theirs.fileno()]}
            return self._launcher.start(
                command, self._study_dir, self._settings.env, **streams
            ), ours

    def call(self, inputs: Mapping[str, Any], seed: Any) -> tuple[dict[str, Any], str, str]:
        """What the function returned by name, why it did not, and the end of what it printed."""
        self._log.seek(0)
        self._log.truncate()
        self._worker = process, connection = self._worker or self._start()

        def ready(seconds: float) -> bool:
            return connection.poll(seconds) or process.poll() is not None

        try:
            connection.send((inputs, seed, self._settings.vectorised))
            problem = processes.wait_for(ready, self._settings.timeout, [self._log.file])
            if not problem and connection.poll():
                values, problem = connection.recv()
                return values, problem, tail(Path(self._log.name))
        except (EOFError, OSError):
            problem = ""
        problem = problem or processes.explain_exit(process.wait())
        self._launcher.kill()
        connection.close()
        self._worker = None
        return {}, problem, tail(Path(self._log.name))

    def run(self, run: Run) -> Record:
        """Make one run."""
        values, problem, log = self.call(self._settings.given(run.inputs), run.seed)
        return Record(**vars(run), finished=not problem, values=values, problem=problem, log=log)

    def finish(self, record: Record) -> Record:
        """A function has no `post`."""
        return record

    def close(self) -> None:
        """Let an idle worker end in its own way, and end one that does not."""
        if self._worker is not None:
            process, connection = self._worker
            connection.close()
            if processes.has_ended(process, 1):
                self._launcher.forget()
        self._launcher.close()
        self._log.close()


def _load(target: str) -> Callable[..., Any]:
    file, _, name = target.rpartition(":")
    path = Path(file).resolve()
    # A cached copy could be stale, or make the study's folder look changed.
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(path.parent))
    sys.argv = [file]
    loader = importlib.machinery.SourceFileLoader(path.stem, str(path))
    spec = importlib.util.spec_from_loader(path.stem, loader)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(path.stem, module)
    loader.exec_module(module)
    return getattr(module, name)


def _numbers(value: Any, vectorised: bool) -> Any:
    if not vectorised and isinstance(value, int | float):
        return float(value)
    import numpy as np

    if value is None or np.iscomplexobj(value) or not np.size(value):
        raise TypeError(f"it returned {value!r:.60}, where real numbers are needed")
    array = np.asarray(value, dtype=float)
    return array if vectorised else array.item() if array.size == 1 else array.ravel().tolist()


def _by_name(result: Any, vectorised: bool) -> dict[str, Any]:
    result = result._asdict() if hasattr(result, "_asdict") else result
    if not isinstance(result, Mapping):
        values = _numbers(result, vectorised)
        return {"": values.T if vectorised and isinstance(result, tuple) else values}
    named = {}
    for name, value in result.items():
        with contextlib.suppress(
            TypeError, ValueError
        ):  # Other entries, such as remarks, may be anything.
            named[str(name)] = _numbers(value, vectorised)
    return named


def serve(target: str, connection: Connection) -> None:
    """The worker: answer each request with the values, or with what went wrong."""
    function = None
    seeded = False
    while True:
        try:
            inputs, seed, vectorised = connection.recv()
        except EOFError:
            return
        try:
            if function is None:
                function = _load(target)
                with contextlib.suppress(ValueError):  # Compiled functions may have no signature.
                    seeded = "seed" in inspect.signature(function).parameters
            result = function(**({"seed": seed} if seeded else {}) | inputs)
            connection.send((_by_name(result, vectorised), ""))
        except (Exception, SystemExit) as error:
            ours = error.__traceback__  # Its first frame is this one, which is no help.
            traceback.print_exception(type(error), error, ours and ours.tb_next)
            connection.send(({}, " ".join(f"{type(error).__name__}: {error}".split())[:300]))


if __name__ == "__main__":
    serve(sys.argv[1], Connection(int(sys.argv[2])))
