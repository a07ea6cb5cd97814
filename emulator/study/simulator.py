"""The `simulator` section of the study file. Its docstrings are the reference page."""

from __future__ import annotations

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from emulator.checks import limits
from emulator.checks.errors import listed, suggestion
from emulator.checks.schema import Section, explain, option_error
from emulator.simulate.builtin import BUILTINS
from emulator.simulate.readers.outputs import READERS, reads_array
from emulator.study.values import Count, Names, Resources, seconds


def check_inside(name: str, *keys: str) -> None:
    """Refuse, as an error at `keys`, a path that would leave a run's folder."""
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise option_error(f"'{name}' must be a path inside the run's folder.", *keys)


class _Grid(Section):
    """Evenly spaced values, with both ends included."""

    min: float
    max: float
    count: Annotated[int, Field(ge=2, le=limits.OUTPUTS)]


def _grid(given: Any) -> Any:
    """The values of `at` as a list, from a list, one number or `{min, max, count}`."""
    if given is None or isinstance(given, list):
        return given
    if not isinstance(given, dict):
        return [given]
    try:
        grid = _Grid.model_validate(given)
    except ValidationError as error:
        where, message = explain(error)
        raise option_error(message, *where) from None
    return [grid.min + (grid.max - grid.min) * k / (grid.count - 1) for k in range(grid.count)]


# The base of `Read`, with an optional key for each output reader, such as `pattern` or `column`.
_reader_fields: Any = {
    key: (str | None, Field(None, description=reader.meaning)) for key, reader in READERS.items()
}
_ReaderKeys: Any = create_model("ReaderKeys", __base__=Section, **_reader_fields)


class Read(_ReaderKeys):
    """Where one output is, if it is not in a `name = value` line or a JSON object."""

    file: str | None = None
    """A file in the run's folder. Left out, standard output."""
    variable: str | None = None
    """A [field](fields.md) in a NetCDF, HDF5, `.npz` or mesh `file`. A `.npy` needs none."""
    take: Literal["first", "last", "all", "max", "min", "mean", "absmax"] | None = None
    """Which of several values. Left out: a pattern's last match, but all of a list or column."""
    against: str | None = None
    """The time or place of each value, as another column, pattern or key. Curves are resampled."""
    at: Annotated[
        Annotated[list[float], Field(min_length=1, max_length=limits.OUTPUTS)] | None,
        BeforeValidator(_grid, json_schema_input_type=list[float] | float | dict[str, float]),
    ] = None
    """Where to resample: numbers, or `{min, max, count}`. Left out, the range that runs share."""

    @property
    def is_field(self) -> bool:
        """Whether the rule reads a whole array."""
        return reads_array(self.model_dump(exclude_none=True)) and self.take in (None, "all")

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that conflict, a file outside the run's folder, and a malformed pattern."""
        keys = self.model_dump(exclude_none=True)
        if reads_array(keys):
            if self.file is None:
                raise option_error("needs `file`.", "variable")
            if unsuitable := keys.keys() - {"file", "variable", "take"}:
                raise option_error("does not go with an array. Remove it.", min(unsuitable))
        if sum(getattr(self, key) is not None for key in READERS) > 1:
            raise option_error(f"give only one of {listed(READERS)}.")
        if self.file is not None:
            check_inside(self.file, "file")
        if self.at and (self.against is None or self.take not in (None, "all")):
            raise option_error("needs `against`, and no `take`.", "at")
        if self.pattern:
            _check_regex(self.pattern, "pattern")
            _check_regex(self.against or "", "against")
        return self


def _check_regex(pattern: str, key: str) -> None:
    """Refuse, as an error at `key`, a regular expression that does not compile."""
    try:
        re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise option_error(f"not a valid regular expression ({error}).", key) from None


class Level(Section):
    """What the jobs of one fidelity get, where that differs."""

    threads: Annotated[int, Field(ge=1)] | None = None
    """Cores for each job."""
    resources: Resources = {}
    """They are added to the simulator's, and replace those of the same name."""


class Simulator(Section):
    """How to make a run. Give one of `builtin`, `python`, `command` and `dakota_driver`."""

    builtin: str | None = None
    """A test function, which brings its own inputs and output."""
    noise_sd: Annotated[float, Field(ge=0)] = 0.0
    """The sd of normal noise added to a built-in."""
    dimensions: Annotated[int, Field(ge=1, le=limits.INPUTS)] | None = None
    """Pads a built-in with inert inputs, up to this many in all."""
    python: str | None = None
    """`file.py:function`. It gets the inputs by keyword, and `seed` if it takes one."""
    vectorised: bool = False
    """The Python function takes and returns arrays, with a row for each run."""
    command: str | None = None
    """A shell command, run in a fresh folder. `{{ name }}` is replaced, shell-quoted."""
    dakota_driver: str | None = None
    """A Dakota analysis driver. It gets `params.in` and `results.out` as its last arguments."""
    setup: str | None = None
    """Lines that bash runs before the command, such as `module load`. Edits repeat no run."""
    env: dict[str, Annotated[str, BeforeValidator(str, json_schema_input_type=str | float)]] = {}
    """Environment variables. For a command, they may hold `{{ name }}`."""
    post: str | None = None
    """A command that runs next in the same folder, to make outputs. An edit repeats only it."""
    templates: dict[str, str] = {}
    """Files to write in each run's folder, each from the template named."""
    files: Names = []
    """Files and folders that the results depend on. A command finds them in its run's folder."""
    read: dict[str, Read] = {}
    """Where each of a command's outputs is."""
    version: str = ""
    """Change it to make all runs again, as after upgrading the solver."""
    timeout: (
        Annotated[PositiveFloat, BeforeValidator(seconds, json_schema_input_type=float | str)]
        | None
    ) = None
    """How long one run may take: seconds, or `10m`, `2h`, `1:30:00`."""
    retries: Annotated[int, Field(ge=0, le=100)] = 0
    """How many more times to try a run that fails."""
    runs_per_job: Count | None = None
    """Runs in each job. Left out: 1 with `resources`, or else enough for at most 100 jobs."""
    threads: Annotated[int, Field(ge=1)] = 1
    """Cores for each job."""
    resources: Resources = {}
    """For each job, as Snakemake names them: `runtime` (minutes), `mem_mb`, `slurm_partition`."""
    fidelities: dict[str, Level] = {}
    """Other `threads` and `resources` for some fidelities, by name."""

    def job_at(self, level: str | None) -> tuple[int, dict[str, Any]]:
        """The threads and resources of a fidelity level's jobs; by default, the simulator's."""
        own = self.fidelities.get(level or "", Level())
        return own.threads or self.threads, self.resources | own.resources

    @field_validator("builtin")
    @classmethod
    def _check_builtin(cls, name: str | None) -> str | None:
        if name is not None and name not in BUILTINS:
            raise option_error(f"no built-in '{name}'. {suggestion(name, BUILTINS)}")
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse keys that do not suit the kind of simulator, and malformed names and paths."""
        self._check_keys_suit(self._kind())
        for name in self.env:
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise option_error(
                    "is not a variable's name. Use letters, digits and _.", "env", name
                )
        if self.python and not re.fullmatch(r".+:\w+", self.python):
            raise option_error(
                "should name a file and a function, as in model.py:simulate.", "python"
            )
        if self.builtin and self.dimensions:
            active_inputs = len(BUILTINS[self.builtin].ranges)
            if self.dimensions < active_inputs:
                raise option_error(f"must be at least {active_inputs}.", "dimensions")
        for name in self.templates:
            check_inside(name, "templates", name)
        return self

    def _kind(self) -> str:
        """The kind: "builtin", "python", or "command", which includes a Dakota driver.

        It is an error unless exactly one is given.
        """
        keys = ("builtin", "python", "command", "dakota_driver")
        given = [key for key in keys if getattr(self, key)]
        advice = "give one of builtin, python, command and dakota_driver"
        if not given:
            raise option_error(f"{advice}.")
        if len(given) > 1:
            raise option_error(f"{advice}, not {listed(given)}.")
        return "command" if self.dakota_driver else given[0]

    def _check_keys_suit(self, kind: str) -> None:
        """Refuse a key that only another kind of simulator takes."""
        kind_needed = {
            "noise_sd": "builtin",
            "dimensions": "builtin",
            "vectorised": "python",
            **dict.fromkeys(("templates", "read", "setup", "post"), "command"),
            "env": "python" if self.python else "command",
        }
        for key in self.model_dump(exclude_defaults=True):
            if key in kind_needed and kind_needed[key] != kind:
                raise option_error(f"goes with `{kind_needed[key]}` alone. Remove it.", key)
