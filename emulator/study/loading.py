"""Reading a study file and everything that it points to, before any job starts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from emulator.analysis.table import ANALYSES
from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import explain
from emulator.design.distribution import InputDistribution
from emulator.design.marginals import Variable
from emulator.models.data.runs import Runs
from emulator.simulate import settings as simulators
from emulator.simulate.settings import SimulatorSettings
from emulator.study import yaml_text
from emulator.study.resolving import resolve
from emulator.study.tables import own_points, read_existing
from emulator.study.types import Study
from emulator.study.yaml_text import Document
from emulator.tables.decoding import decode, read_bytes

# The tables that a study writes, in its results folder.
_RESULT_TABLES = {
    *("runs/train.csv", "runs/test.csv", "runs/grids.csv", "metrics.csv", "suspects.csv"),
    *(file for analysis in ANALYSES.values() for file in analysis.tables.values()),
}


@dataclass(frozen=True)
class LoadedStudy:
    """A valid study, with its folder and its resolved simulator."""

    study: Study
    folder: Path
    document: Document
    simulator: SimulatorSettings | None

    @property
    def results(self) -> Path:
        """The folder that is written to."""
        return Path(os.path.normpath(self.folder / os.path.expanduser(self.study.results)))

    def digests(self, names: list[str], *where: str) -> list[str]:
        """The digests of some files that a key names."""
        with self.document.blame(*where):
            return [simulators.content_digest(self.folder / name) for name in names]

    def check_tables(self) -> list[Runs]:
        """Read the study's tables, to find any mistake now. Returns its existing runs."""
        study = self.study
        runs = []
        inputs = list(study.varying_inputs)
        outputs = study.output_names
        own_points(study, self.folder, study.last_level)
        if study.data:
            runs = read_existing(study, self.folder)
        if not study.simulator:
            inputs = list(runs[0].inputs)
            outputs = list(runs[0].outputs)
            try:
                study.check_names(inputs)
                marginals = {name: Variable(**keys) for name, keys in runs[0].inputs.items()}
                study.check_questions(InputDistribution(marginals, runs[0].constraints), outputs)
            except PydanticCustomError as error:
                raise self.document.error((error.context or {})["keys"], error.message()) from None
        for analysis in study.analyses.values():
            analysis.check_files(self.folder, inputs, outputs)
        return runs


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, Mapping)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def load_study(path: Path | None, changes: Mapping[str, Any] | None = None) -> LoadedStudy:
    """Read and validate a study file, with `changes` laid over it or in place of it."""
    document = Document("config", {})
    if path is not None:
        document = yaml_text.parse(decode(read_bytes(path, limits.STUDY_BYTES)), str(path))
    if not isinstance(document.content, dict):
        raise EmulatorError(
            f"{path}: this is not a study. `emulator init DIR` writes one to start from."
        )
    try:
        study = Study.model_validate(_merged(document.content, changes or {}))
    except ValidationError as error:
        raise document.error(*explain(error)) from None
    folder = path.parent if path else Path()
    loaded = LoadedStudy(
        study, folder, document, resolve(study, folder, document) if study.simulator else None
    )
    _check_not_written(loaded)
    return loaded


def _check_not_written(loaded: LoadedStudy) -> None:
    """Refuse a table of the user's that the workflow would replace."""
    study = loaded.study
    results = loaded.results.resolve()
    named = {("data", key): getattr(study.data, key, []) for key in ("train", "test")}
    for section, analysis in study.analyses.items():
        named |= {(section, key): [name] for key, name in analysis.files.items()}
    named["design", "points"] = [study.design.points] if study.design.points else []
    for where, names in named.items():
        for name in names:
            path = (loaded.folder / name).resolve()
            if path.is_relative_to(results) and (
                path.relative_to(results).as_posix() in _RESULT_TABLES
            ):
                raise loaded.document.error(
                    where,
                    f"this study would write over {name}. Copy it elsewhere, or set another"
                    " `results`.",
                )
