"""Reading a study file and everything that it points to, before any job starts."""

from __future__ import annotations

import filecmp
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from emulator.analysis.calibration.options import CalibrationOptions
from emulator.analysis.table import ANALYSES
from emulator.checks import limits
from emulator.checks.errors import EmulatorError
from emulator.checks.schema import explain
from emulator.design.inputs.samples import read_samples
from emulator.formulas.derived import Derived
from emulator.models.data.distribution import distribution_of_runs
from emulator.models.data.runs import Runs
from emulator.models.derived.declaring import adding_correlations, adding_derived
from emulator.outputs.fields.extra import require_libraries
from emulator.outputs.spec import OutputSpec
from emulator.simulate import settings as simulators
from emulator.simulate.settings import SimulatorSettings
from emulator.simulate.store.run_store import RunStore
from emulator.study import sizes, yaml_text
from emulator.study.resolving import resolve
from emulator.study.respelling import respelt
from emulator.study.tables import own_points, read_existing
from emulator.study.types import Study
from emulator.study.yaml_text import Document
from emulator.tables.decoding import decode, read_bytes

# The tables that a study writes, in its results folder.
_RESULT_TABLES = {
    *("runs/train.csv", "runs/test.csv", "runs/grids.csv", "metrics.csv", "suspects.csv"),
    *("runs/train.nc", "runs/test.nc"),
    *(file for analysis in ANALYSES.values() for file in analysis.tables.values()),
}


@dataclass(frozen=True)
class LoadedStudy:
    """A valid study, with what was learnt in reading it.

    Attributes
    ----------
    study
        The typed study.
    folder
        The study file's folder, to which its paths are relative.
    document
        The parsed YAML, which gives an error its file and line.
    simulator
        The simulator's resolved settings, or None in a study of existing data alone.
    """

    study: Study
    folder: Path
    document: Document
    simulator: SimulatorSettings | None

    @property
    def results(self) -> Path:
        """The folder that is written to."""
        return Path(os.path.normpath(self.folder / os.path.expanduser(self.study.results)))

    def file_digests(self, names: list[str], *keys: str) -> list[str]:
        """The digest of each named file's content. An unreadable file is an error at `keys`."""
        with self.document.blame(*keys):
            return [simulators.content_digest(self.folder / name) for name in names]

    def check_tables(self, *, every_field_file: bool = False) -> list[Runs]:
        """Read every table that the study names, and check its sizes, before any job starts.

        Returns the runs under `data`: none, the training runs, or those and the test runs. Of
        a field with a file for each run, only one is read, unless `every_field_file` is.
        """
        study = self.study
        if study.field_names:
            with self.document.blame("outputs"):
                require_libraries()
        own_points(study, self.folder, study.last_level)
        wanted = ("train", "test") if every_field_file else ()
        runs = read_existing(study, self.folder, wanted) if study.data else []
        if study.simulator:
            inputs = {name: variable.declared for name, variable in study.varying_inputs.items()}
            cells = [OutputSpec.element_name(name, 0) for name in study.field_names]
            outputs = [*study.output_names, *cells]
        else:
            inputs = dict(runs[0].inputs)
            outputs = list(runs[0].names)
            self._check_names_against(runs[0])
        for analysis in study.analyses.values():
            analysis.check_files(self.folder, inputs, outputs, study.derived)
        self._check_sizes(runs[0] if runs else None)
        return runs

    def _check_sizes(self, table: Runs | None) -> None:
        """Refuse what would pass a limit once the runs are made. `table` is `data.train`'s runs."""
        study = self.study
        with self.document.blame("outputs"):
            sizes.check_output_count(study, table)
        stored = None
        if self.simulator:
            store = RunStore(self.results / "store")
            stored = self.simulator, store.simulator_store(self.simulator.fingerprint)
        for name, options in study.models.items():
            with self.document.blame("models", name):
                sizes.check_model_size(study, options, self.folder, table, stored)

    def _check_names_against(self, train: Runs) -> None:
        """Refuse a section that names an input or output that the training table lacks.

        Without a simulator only the table has these names, so validation could not check them.
        """
        study = self.study
        try:
            study.check_input_names(list(train.inputs))
            levels = {name: keys.get("levels", ()) for name, keys in train.inputs.items()}
            with self.document.blame():
                pairs = adding_correlations((), study.correlations, list(levels))
                distribution = distribution_of_runs(train.inputs, train.X, train.constraints, pairs)
                adding_derived(Derived(), study.derived, levels, train.constraints, train.names)
            study.check_analysis_options(distribution, train.names)
        except PydanticCustomError as error:
            raise self.document.error((error.context or {})["keys"], error.message()) from None


def load_study(path: Path | None, changes: Mapping[str, Any] | None = None) -> LoadedStudy:
    """Read and validate a study, and resolve its simulator.

    `changes` override the file's keys at any depth. With no `path` they are the whole study, and
    its paths are relative to the working directory.
    """
    if path is None:
        document = Document("config", {})
        folder = Path()
    else:
        document = yaml_text.parse(decode(read_bytes(path, limits.STUDY_BYTES)), str(path))
        folder = path.parent
    if not isinstance(document.content, dict):
        raise EmulatorError(
            f"{path}: this is not a study. `emulator init DIR` writes one to start from."
        )
    content = respelt(_merged(document.content, changes or {}), folder)
    content = _with_samples_read(content, folder, document)
    try:
        study = Study.model_validate(content)
    except ValidationError as error:
        raise document.error(*explain(error)) from None
    simulator = resolve(study, folder, document) if study.simulator else None
    loaded = LoadedStudy(study, folder, document, simulator)
    _check_not_overwritten(loaded)
    _check_prior_is_not_own_posterior(loaded)
    return loaded


def _merged(base: Any, changes: Any) -> Any:
    """`base` with `changes` laid over it. Mappings merge by key, and other values are replaced."""
    if not (isinstance(base, dict) and isinstance(changes, Mapping)):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _with_samples_read(content: dict[str, Any], folder: Path, document: Document) -> dict[str, Any]:
    """A study's content, with each input's measured values in place of the name of their file."""
    if not isinstance(content.get("inputs"), dict):
        return content
    inputs = dict(content["inputs"])
    for name, keys in inputs.items():
        if isinstance(keys, dict) and isinstance(keys.get("samples"), str):
            with document.blame("inputs", name, "samples"):
                inputs[name] = keys | {"samples": read_samples(name, keys["samples"], folder)}
    return content | {"inputs": inputs}


def _named_tables(study: Study) -> dict[tuple[str, ...], list[str]]:
    """The paths of the user's tables, by the section and key that name them."""
    named: dict[tuple[str, ...], list[str]] = {
        ("inputs", name, "samples"): [variable.samples.table]
        for name, variable in study.inputs.items()
        if variable.samples
    }
    if study.data:
        named["data", "train"] = study.data.train
        named["data", "test"] = study.data.test
        for name, rule in study.data.fields.items():
            named["data", "fields", name] = [file for file in (rule.file, rule.test) if file]
    for section, analysis in study.analyses.items():
        for key, name in analysis.files.items():
            named[section, key] = [name]
    if study.design.points:
        named["design", "points"] = [study.design.points]
    return named


def _check_prior_is_not_own_posterior(loaded: LoadedStudy) -> None:
    """Refuse to calibrate a parameter whose `samples` are a copy of the study's last posterior."""
    calibration = loaded.study.analyses.get("calibration")
    posterior = loaded.results / ANALYSES["calibration"].tables["posterior"]
    if not isinstance(calibration, CalibrationOptions) or not posterior.is_file():
        return
    for name in calibration.parameters:
        samples = loaded.study.inputs[name].samples
        if samples and filecmp.cmp(loaded.folder / samples.table, posterior, shallow=False):
            raise loaded.document.error(
                ("inputs", name, "samples"),
                "this is the study's own posterior, so `calibration` would count its measurements"
                f" twice. Remove that section. If the measurements are new, delete {posterior}.",
            )


def _check_not_overwritten(loaded: LoadedStudy) -> None:
    """Refuse a table of the user's that is at the path of one of the study's results."""
    results = loaded.results.resolve()
    for keys, names in _named_tables(loaded.study).items():
        for name in names:
            path = (loaded.folder / name).resolve()
            if not path.is_relative_to(results):
                continue
            if path.relative_to(results).as_posix() in _RESULT_TABLES:
                raise loaded.document.error(
                    keys,
                    f"this study would write over {name}. Copy it elsewhere, or set another"
                    " `results`.",
                )
