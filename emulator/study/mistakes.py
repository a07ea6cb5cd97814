"""Mistakes that a valid study can hold, found before they cost any runs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, listed
from emulator.simulate.program.command import path_in_run_folder
from emulator.simulate.program.templates import FileTemplate, inputs_used
from emulator.simulate.settings import SimulatorSettings
from emulator.study.loading import LoadedStudy
from emulator.study.resolving import files_named
from emulator.study.tables import table_warnings

# Names that users give resources, which Snakemake's Slurm plugin ignores, and the names it reads.
MISNAMED_RESOURCES = {
    **dict.fromkeys(("partition", "queue"), "slurm_partition"),
    **dict.fromkeys(("account", "project"), "slurm_account"),
    **dict.fromkeys(("time", "walltime", "time_min", "timelimit"), "runtime"),
    **dict.fromkeys(("memory", "mem_gb", "ram"), "mem_mb"),
    **dict.fromkeys(("cpus", "cores", "ncpus"), "threads"),
    "ntasks": "tasks",
    "ntasks_per_node": "tasks_per_node",
}
# Files of this size or more are not searched for placeholders or for the names of other files.
SEARCHED_BYTES = 1_000_000
# Some solvers, such as CalculiX, read only this many characters of a number.
LONGEST_NUMBER = 20


def check_resources(loaded: LoadedStudy) -> None:
    """Refuse a resource under a name that Snakemake's Slurm plugin would silently ignore."""
    study = loaded.study
    resources: dict[tuple[str, ...], dict[str, Any]] = {
        ("simulator",): study.simulator.resources if study.simulator else {},
        ("fitting",): study.fitting.resources,
    }
    if study.simulator:
        for name, level in study.simulator.fidelities.items():
            resources["simulator", "fidelities", name] = level.resources
    for keys, given in resources.items():
        misnamed = MISNAMED_RESOURCES.keys() & given.keys()
        if misnamed:
            name = min(misnamed)
            message = f"Slurm would not be told of this. Its key is `{MISNAMED_RESOURCES[name]}`."
            raise loaded.document.error((*keys, "resources", name), message)


def warnings_about(loaded: LoadedStudy) -> list[str]:
    """Warnings about tables that may be misread, and about a simulator that is a shell command.

    A mistake that is sure to waste all of a new study's runs is raised as an error instead.
    """
    warnings = table_warnings(loaded.study, loaded.folder)
    settings = loaded.simulator
    if settings is None or not settings.command:
        return warnings
    # A Dakota driver gets every input in its parameters file, so it needs no placeholders.
    if not settings.dakota:
        warnings += _unused_inputs(loaded, settings)
    warnings += _mislisted_files(loaded.folder, settings)
    warnings += _outputs_copied_in(loaded.folder, settings)
    if settings.dakota:
        warnings += _unlisted_driver_files(loaded.folder, settings)
    warnings += _long_numbers(loaded, settings)
    return warnings


def _unused_inputs(loaded: LoadedStudy, settings: SimulatorSettings) -> Iterator[str]:
    """Warn of inputs that no template uses, and of placeholders in another tool's syntax."""
    inputs = list(loaded.study.inputs)
    decks = {f"template {name}": text for name, text in settings.templates.items()}
    texts = {"the command": settings.command, "setup": settings.setup, "post": settings.post}
    texts |= decks
    texts |= {f"env {name}": text for name, text in settings.env.items()}
    used = {where: inputs_used(text, inputs) for where, text in texts.items()}
    unused = [name for name in inputs if not any(name in names for names in used.values())]
    for name in inputs:
        if name in unused or name in settings.env:
            continue
        decks_without = {where: text for where, text in decks.items() if name not in used[where]}
        for placeholder in _foreign_placeholders(name, decks_without):
            yield f"{placeholder} is not filled in. If it should be, write {{{{ {name} }}}}."
    if unused:
        texts |= _small_texts(loaded.folder, settings.files)
        yield _unused_warning(loaded, settings, unused, texts)


def _unused_warning(
    loaded: LoadedStudy, settings: SimulatorSettings, unused: list[str], texts: dict[str, str]
) -> str:
    """The warning about some inputs that never reach the simulator.

    If `texts` have placeholders for them in another tool's syntax, they were surely meant to. That
    is raised as an error, unless this simulator already has stored runs.
    """
    verb = "reach" if len(unused) > 1 else "reaches"
    message = f"{listed(unused)} {verb} neither the command nor a template."
    placeholders = [found for name in unused for found in _foreign_placeholders(name, texts)]
    if not placeholders:
        return f"{message} Write {{{{ {unused[0]} }}}} where it belongs, or it can have no effect."
    message += (
        f" These are not filled in: {listed(placeholders, 6)}. Write {{{{ {unused[0]} }}}}, in a"
        " file that is listed under `templates`. For a Dakota driver, use `dakota_driver`."
    )
    journal = loaded.results / "store/simulators" / settings.fingerprint / "journal"
    if not journal.exists():
        raise EmulatorError(f"{loaded.document.source}: {message}")
    return message


def _foreign_placeholders(name: str, texts: dict[str, str]) -> Iterator[str]:
    """Yield "PLACEHOLDER in WHERE" for each text that marks an input as another tool would.

    dprepro, APREPRO, CMake and sed scripts use {x}, ${x}, <x>, @x@, %x%, #x# and __x__. `texts`
    are keyed by WHERE.
    """
    word = rf"\s*{re.escape(name)}\s*"
    placeholder = re.compile(
        rf"\$?\{{+{word}(?:[=:|][^}}\n]*)?\}}+|<+{word}>+|([@%#]|__){re.escape(name)}\1"
    )
    for where, text in texts.items():
        if found := placeholder.search(text):
            yield f"{found[0]} in {where}"


def _small_texts(folder: Path, names: list[str]) -> dict[str, str]:
    """The text of each small file among some files and folders, by its path from `folder`."""
    texts = {}
    for name in names:
        for path in (folder / name, *(folder / name).rglob("*")):
            if path.is_file() and path.stat().st_size < SEARCHED_BYTES:
                shown = path.relative_to(folder) if path.is_relative_to(folder) else path
                texts[str(shown)] = path.read_text(errors="replace")
    return texts


def _mislisted_files(folder: Path, settings: SimulatorSettings) -> Iterator[str]:
    """Warn of the command's files that are not under `files`, and of `post`'s that are."""
    for name in files_named(settings.command, folder):
        if name not in settings.sources:
            yield (
                f"The command uses {name}. List it under `files`, or edits to it will go unnoticed."
            )
    for name in settings.post_sources.keys() & settings.sources.keys():
        yield (
            f"{name} is under `files`, so editing it repeats every run. `post` does not need that."
        )


def _outputs_copied_in(folder: Path, settings: SimulatorSettings) -> Iterator[str]:
    """Warn of each output that is read from a file that `files` copies into the run's folder."""
    for output, rule in settings.read.items():
        if "file" not in rule:
            continue
        path = Path(rule["file"])
        for name in settings.files:
            copy = path_in_run_folder(name)
            if path.is_relative_to(copy) and (folder / name / path.relative_to(copy)).is_file():
                yield (
                    f"{output} is read from {path}, which is copied in from `files`. A run that"
                    " does not write it afresh will lack that output."
                )


def _unlisted_driver_files(folder: Path, settings: SimulatorSettings) -> Iterator[str]:
    """Warn of files beside the study that a Dakota driver's text names, but a run would lack."""
    text = " ".join(_small_texts(folder, settings.files).values())
    words = set(re.findall(r"[\w.-]+", text))
    beside_study = {path.name for path in folder.iterdir() if path.is_file()}
    unlisted = (beside_study & words) - {*settings.sources, *settings.templates}
    if unlisted:
        yield f"The driver names {listed(sorted(unlisted))}. List what it reads under `files`."


def _long_numbers(loaded: LoadedStudy, settings: SimulatorSettings) -> Iterator[str]:
    """Warn of each template that computes numbers too long for some solvers, at a few points.

    A design's values are rounded to be short, but what is computed from them may not be.
    """
    distribution = loaded.study.distribution
    points = distribution.sample_marginals(5, np.random.default_rng(0))
    columns = distribution.typed(distribution.rounded(points))
    runs = [
        settings.given(dict(zip(columns, values, strict=True)) | loaded.study.constants)
        for values in zip(*columns.values(), strict=True)
    ]
    for name, text in settings.templates.items():
        if number := _first_long_number(text, runs):
            yield (
                f"Template {name} works out numbers such as {number}. Some solvers read only"
                f' {LONGEST_NUMBER} characters: if yours does, write {{{{ "%.9e" % (...) }}}}.'
            )


def _first_long_number(text: str, runs: list[dict[str, Any]]) -> str | None:
    """The first overlong number that a template computes from any run's inputs, if there is one."""
    template = FileTemplate(text)
    for inputs in runs:
        names = {"inputs": inputs, "run_id": 1, "run_seed": 1, "study_dir": ""} | inputs
        try:
            deck = template.render(names)
        except EmulatorError:
            continue
        for number in re.findall(r"-?\d+\.\d{12,}(?:e[+-]\d+)?", deck):
            if len(number) > LONGEST_NUMBER and number not in text:
                return number
    return None
