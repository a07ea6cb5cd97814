"""A simulator that is a Python function. It runs in a worker process, so it may crash or hang.

`PythonSimulator` is the job's side of the pipe. The worker runs this module as a script: `serve`.
"""

from __future__ import annotations

import contextlib
import importlib.machinery
import importlib.util
import inspect
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from subprocess import Popen
from typing import Any, NamedTuple

from emulator.checks import limits
from emulator.simulate import disk, processes
from emulator.simulate.readers.outputs import tail
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.records import Record, Run
from emulator.simulate.store.run_store import SimulatorStore
from emulator.simulate.watch import SourceWatch


class CallResult(NamedTuple):
    """The outcome of one call of the user's function.

    Attributes
    ----------
    values
        What it returned, by output name. An unnamed result is under "". Empty if it failed.
    problem
        Why it failed, or "".
    log
        The last lines that it printed.
    """

    values: dict[str, Any]
    problem: str
    log: str


class PythonSimulator:
    """A `Simulator` that calls a Python function in a worker process.

    One worker is kept alive between runs, and another is started if it dies.
    """

    def __init__(
        self, settings: SimulatorSettings, study_dir: Path, simulator_store: SimulatorStore
    ) -> None:
        self._settings = settings
        self._study_dir = study_dir
        self._store = simulator_store
        self._launcher = processes.Launcher()
        self._log = tempfile.NamedTemporaryFile("wb", buffering=0)  # noqa: SIM115
        self._worker: tuple[Popen[bytes], Connection] | None = None
        self._watch = SourceWatch(settings, study_dir, simulator_store)
        # The sources that the worker may yet read, or None until it has imported the function.
        self._watched: list[str] | None = None

    def _start_worker(self) -> tuple[Popen[bytes], Connection]:
        """Start a worker in the study's folder, and return it with the job's end of its pipe."""
        job_end, worker_end = Pipe()
        with worker_end:
            descriptor = worker_end.fileno()
            command = [sys.executable, "-Pum", __name__, self._settings.python, str(descriptor)]
            process = self._launcher.start(
                command,
                self._study_dir,
                self._settings.env,
                stdout=self._log,
                stderr=self._log,
                pass_fds=[descriptor],
            )
        return process, job_end

    def call(self, inputs: Mapping[str, Any], seed: Any) -> CallResult:
        """Call the function in the worker, with the inputs by keyword and `seed` if it takes one.

        For a vectorised function, inputs and seed are arrays of shape (runs,). An exception,
        a crash or a timeout is described in the result. After the last two, the worker is ended.
        Raises if a file that the call may have read was edited meanwhile.
        """
        # A worker may keep what it has read, so a spoilt try gets a new one.
        return self._watch.undisturbed(lambda: self._call_once(inputs, seed), self._end_worker)

    def _call_once(self, inputs: Mapping[str, Any], seed: Any) -> CallResult:
        """One try of `call`, which first has the worker import the function if it has not."""
        self._watch.check()
        self._log.seek(0)
        self._log.truncate()
        if self._watched is None:
            imported, problem = self._ask(None, self._watch.names)
            self._watch.check_ended(self._watch.names)
            if problem:
                return CallResult({}, problem, tail(Path(self._log.name)))
            self._watched = self._sources_not_in(imported)
        watched = self._watched
        values, problem = self._ask((inputs, seed, self._settings.vectorised), watched)
        self._watch.check_ended(watched)
        return CallResult(values, problem, tail(Path(self._log.name)))

    def _sources_not_in(self, imported: set[str]) -> list[str]:
        """The sources with a file that is not among the real paths of the `imported` modules.

        Editing a module that is already imported cannot affect a call.
        """
        return [
            name
            for name in self._watch.names
            if not imported.issuperset(map(os.path.realpath, self._watch.files_of(name)))
        ]

    def _ask(self, request: Any, watched: list[str]) -> tuple[Any, str]:
        """Send a request to the worker, and return its reply, as `serve` describes them.

        The `watched` sources are polled meanwhile. A worker that dies or times out is ended.
        """
        if self._worker is None:
            self._worker = self._start_worker()
        process, connection = self._worker

        def ready(seconds: float) -> bool:
            self._watch.poll(watched)
            return connection.poll(seconds) or process.poll() is not None

        try:
            connection.send(request)
            problem = processes.wait_for(ready, self._settings.timeout, [self._log.file])
            if not problem and connection.poll():
                return connection.recv()
        except (EOFError, OSError):
            problem = ""
        if not problem:  # The worker died without an answer.
            problem = processes.explain_exit(process.wait())
        self._end_worker()
        return {}, problem

    def _end_worker(self) -> None:
        """Kill any worker, so that the next call starts another."""
        if self._worker is not None:
            self._launcher.kill()
            self._worker[1].close()
        self._worker = None
        self._watched = None

    def run(self, run: Run) -> Record:
        """Call the function for one run, and return the record of its result or its failure."""
        values, problem, log = self.call(self._settings.given(run.inputs), run.seed)
        record = Record(**vars(run), finished=not problem, values=values, problem=problem, log=log)
        if self._settings.fields or not all(isinstance(x, float | list) for x in values.values()):
            from emulator.simulate.returned_fields import with_fields_stored

            record = with_fields_stored(record, self._settings, self._store)
        if record.lacks(self._settings.outputs):
            disk.require_room(self._study_dir)
        return record

    def finish(self, record: Record) -> Record:
        """Return the record unchanged, since a function has no `post`."""
        return record

    def close(self) -> None:
        """Close the worker's pipe, give it a second to exit by itself, and then end it."""
        if self._worker is not None:
            process, connection = self._worker
            connection.close()
            if processes.has_ended(process, 1):
                self._launcher.forget()
        self._launcher.close()
        self._log.close()


def _load_function(target: str) -> Callable[..., Any]:
    """Import the user's function, given as `file.py:name`, with its folder first on `sys.path`."""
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


def _as_floats(value: Any, vectorised: bool) -> Any:
    """Convert one returned output to a float or a flat list of floats; if `vectorised`, an array.

    One that has a shape or labels to lose, or is too long for a series, becomes a `Field`.
    Raises TypeError or ValueError if the value is not one or more real numbers.
    """
    # A plain number is handled first, so that the worker need not import NumPy.
    if not vectorised and isinstance(value, int | float):
        return float(value)
    import numpy as np

    if value is None or np.iscomplexobj(value) or not np.size(value):
        raise TypeError(f"it returned {value!r:.60}, where real numbers are needed")
    array = np.asarray(value, dtype=float)
    if vectorised:
        return np.where(np.ma.getmaskarray(value), np.nan, array) if np.ma.isMA(value) else array
    if array.size > 1 and (array.ndim > 1 or hasattr(value, "dims") or array.size > limits.OUTPUTS):
        from emulator.outputs.fields.labelled import field_of

        return field_of(value if getattr(value, "dtype", array.dtype).kind in "fiub" else array)
    return array.item() if array.size == 1 else array.ravel().tolist()


def _fields_on_mesh(name: str, value: Any) -> dict[str, Any] | None:
    """The fields of a returned mesh by name, or None for any other value."""
    if "meshio" not in sys.modules:
        return None
    from emulator.simulate.returned_fields import fields_on_mesh

    return fields_on_mesh(name, value)


def _values_by_name(result: Any, vectorised: bool) -> dict[str, Any]:
    """Convert what the user's function returned to a dict of numeric values by output name.

    A mapping or a named tuple gives its numeric entries. Any other result goes under the name "".
    """
    if hasattr(result, "_asdict"):
        result = result._asdict()
    if on_mesh := _fields_on_mesh("", result):
        return on_mesh
    if not isinstance(result, Mapping):
        values = _as_floats(result, vectorised)
        if vectorised and isinstance(result, tuple):
            values = values.T  # A tuple has an array for each output, and runs must come first.
        return {"": values}
    named: dict[str, Any] = {}
    for name, value in result.items():
        if on_mesh := _fields_on_mesh(str(name), value):
            named |= on_mesh
            continue
        # Other entries, such as remarks, may be anything.
        with contextlib.suppress(TypeError, ValueError):
            named[str(name)] = _as_floats(value, vectorised)
    return named


def _imported_files() -> set[str]:
    """The real paths of the files of all the modules that this process has imported."""
    # Not by `getattr`, which would make a lazy module load itself.
    modules = list(sys.modules.values())
    files = [inspect.getattr_static(module, "__file__", None) for module in modules]
    return {os.path.realpath(file) for file in files if isinstance(file, str)}


def serve(target: str, connection: Connection) -> None:
    """Run the worker's loop: call the function `file.py:name` for each request, until EOF.

    The request None imports the function, and gets the reply (`_imported_files`, ""). Any later one
    is (inputs, seed, vectorised), and gets (values by name, ""). After an exception the reply is
    ({}, its message).
    """
    function = None
    takes_seed = False
    while True:
        try:
            request = connection.recv()
        except EOFError:
            return
        try:
            if request is None:
                function = _load_function(target)
                with contextlib.suppress(ValueError):  # Compiled functions may have no signature.
                    takes_seed = "seed" in inspect.signature(function).parameters
                connection.send((_imported_files(), ""))
                continue
            assert function is not None
            inputs, seed, vectorised = request
            arguments = {"seed": seed} | inputs if takes_seed else inputs
            result = function(**arguments)
            connection.send((_values_by_name(result, vectorised), ""))
        except (Exception, SystemExit) as error:
            frames = error.__traceback__
            if frames is not None:
                frames = frames.tb_next  # The first frame is this one, which is no help.
            traceback.print_exception(type(error), error, frames)
            one_line = " ".join(f"{type(error).__name__}: {error}".split())
            connection.send(({}, one_line[:300]))


if __name__ == "__main__":
    serve(sys.argv[1], Connection(int(sys.argv[2])))
