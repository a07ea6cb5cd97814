"""Mistakes that a valid study can hold, found before they cost any runs."""

from __future__ import annotations

import contextlib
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

# What users call a resource, and what Snakemake's Slurm plugin does. It ignores the first.
MISNAMED = {
    **dict.fromkeys(("partition", "queue"), "slurm_partition"),
    **dict.fromkeys(("account", "project"), "slurm_account"),
    **dict.fromkeys(("time", "walltime", "time_min", "timelimit"), "runtime"),
    **dict.fromkeys(("memory", "mem_gb", "ram"), "mem_mb"),
    **dict.fromkeys(("cpus", "cores", "ncpus"), "threads"),
    "ntasks": "tasks",
    "ntasks_per_node": "tasks_per_node",
}
# Files larger than this are not searched for markers.
SEARCHED_BYTES = 1_000_000


def check_resources(loaded: LoadedStudy) -> None:
    """Refuse resources that Slurm would never hear of."""
    study = loaded.study
    sections: dict[tuple[str, ...], Any] = {
        ("simulator",): study.simulator,
        ("fitting",): study.fitting,
    }
    for level, own in study.simulator.fidelities.items() if study.simulator else ():
        sections["simulator", "fidelities", level] = own
    for keys, section in sections.items():
        for name in sorted(MISNAMED.keys() & getattr(section, "resources", {})):
            message = f"Slurm would not be told of this. Its key is `{MISNAMED[name]}`."
            raise loaded.document.error((*keys, "resources", name), message)


def warnings_about(loaded: LoadedStudy) -> list[str]:
    """Warnings on a study's command. One that is sure to waste a new study's runs is an error."""
    settings = loaded.simulator
    if settings is None or not settings.command:
        return []
    return [
        *_unused_inputs(loaded, settings),
        *_files(loaded.folder, settings),
        *_long_numbers(loaded, settings),
    ]


def _long_numbers(loaded: LoadedStudy, settings: SimulatorSettings) -> Iterator[str]:
    """A design's values are short, but what a template works out from them may not be."""
    distribution = loaded.study.distribution
    points = distribution.sample_marginals(5, np.random.default_rng(0))
    columns = distribution.typed(distribution.rounded(points))
    for name, text in settings.templates.items():
        deck = FileTemplate(text)
        for values in zip(*columns.values(), strict=True):
            inputs = settings.given(
                dict(zip(columns, values, strict=True)) | loaded.study.constants
            )
            names = {"inputs": inputs, "run_id": 1, "run_seed": 1, "study_dir": ""} | inputs
            with contextlib.suppress(EmulatorError):
                numbers = re.findall(r"-?\d+\.\d{12,}(?:e[+-]\d+)?", deck.render(names))
                if long := [word for word in numbers if len(word) > 20 and word not in text]:
                    yield (
                        f"Template {name} works out numbers such as {long[0]}. Some solvers read"
                        ' only 20 characters: if yours does, write {{ "%.9e" % (...) }}.'
                    )
                    break


def _small_texts(folder: Path, names: list[str]) -> dict[str, str]:
    paths = (path for name in names for path in (folder / name, *(folder / name).rglob("*")))
    return {
        str(path.relative_to(folder) if path.is_relative_to(folder) else path): path.read_text(
            errors="replace"
        )
        for path in paths
        if path.is_file() and path.stat().st_size < SEARCHED_BYTES
    }


def _markers(name: str, texts: dict[str, str]) -> Iterator[str]:
    """Where an input stands as dprepro, APREPRO, CMake or sed scripts would mark it."""
    word = rf"\s*{re.escape(name)}\s*"
    marker = re.compile(
        rf"\$?\{{+{word}(?:[=:|][^}}\n]*)?\}}+|<+{word}>+|([@%#]|__){re.escape(name)}\1"
    )
    return (
        f"{found[0]} in {where}" for where, text in texts.items() if (found := marker.search(text))
    )


def _unused_inputs(loaded: LoadedStudy, settings: SimulatorSettings) -> Iterator[str]:
    inputs = list(loaded.study.inputs)
    decks = {f"template {k}": v for k, v in settings.templates.items()}
    texts = {
        "the command": settings.command,
        "setup": settings.setup,
        "post": settings.post,
        **decks,
    }
    texts |= {f"env {name}": text for name, text in settings.env.items()}
    used = {where: inputs_used(text, inputs) for where, text in texts.items()}
    unused = [name for name in inputs if not any(name in names for names in used.values())]
    if settings.dakota:
        return
    for name in (name for name in inputs if name not in unused and name not in settings.env):
        others = {where: text for where, text in decks.items() if name not in used[where]}
        for found in _markers(name, others):
            yield f"{found} is not filled in. If it should be, write {{{{ {name} }}}}."
    if not unused:
        return
    fact = (
        f"{listed(unused)} {'reach' if len(unused) > 1 else 'reaches'} neither the command nor a"
        " template."
    )
    texts |= _small_texts(loaded.folder, settings.files)
    if not (left := [found for name in unused for found in _markers(name, texts)]):
        yield f"{fact} Write {{{{ {unused[0]} }}}} where it belongs, or it can have no effect."
        return
    fact += (
        f" These are not filled in: {listed(left, 6)}. Write {{{{ {unused[0]} }}}}, in a file that"
        " is listed under `templates`. For a Dakota driver, use `dakota_driver`."
    )
    if not (loaded.results / "store/simulators" / settings.fingerprint / "journal").exists():
        raise EmulatorError(f"{loaded.document.source}: {fact}")
    yield fact


def _files(folder: Path, settings: SimulatorSettings) -> Iterator[str]:
    for name in files_named(settings.command, folder):
        if name not in settings.sources:
            yield (
                f"The command uses {name}. List it under `files`, or edits to it will go unnoticed."
            )
    for name in settings.post_sources.keys() & settings.sources.keys():
        yield (
            f"{name} is under `files`, so editing it repeats every run. `post` does not need that."
        )
    for output, rule in settings.read.items():
        path = Path(rule.get("file", "."))
        for name in settings.files if "file" in rule else ():
            place = path_in_run_folder(name)
            if path.is_relative_to(place) and (folder / name / path.relative_to(place)).is_file():
                yield (
                    f"{output} is read from {path}, which is copied in from `files`. A run that"
                    " does not write it afresh will lack that output."
                )
    if settings.dakota:
        words = set(re.findall(r"[\w.-]+", " ".join(_small_texts(folder, settings.files).values())))
        absent = {p.name for p in folder.iterdir() if p.is_file()} & words - {
            *settings.sources,
            *settings.templates,
        }
        if absent:
            yield f"The driver names {listed(sorted(absent))}. List what it reads under `files`."
