"""Moving results that a study no longer asks for out of the way, into `results/outdated`."""

from __future__ import annotations

import contextlib
import fnmatch
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from emulator.checks.errors import listed
from emulator.steps.snapshot import FrozenStudy


def set_aside_outdated(frozen: FrozenStudy) -> None:
    """Move the files of models, analyses and runs that have left the study, and say so.

    Only files that a workflow wrote are moved, and none that the study now names as an input.
    They go into a new folder, so nothing is written over.
    """
    results = Path(frozen.results)
    named = [os.path.realpath(Path(frozen.folder) / text) for text in _texts_in(frozen.config)]
    names = [
        name
        for name in _unasked_files(frozen)
        if (results / name).is_file() and not _is_among(results / name, named)
    ]
    if not names:
        return
    folder = results / "outdated" / time.strftime("%Y-%m-%d-%H%M%S")
    while folder.exists():
        folder = folder.with_name(f"{folder.name}_")
    for name in names:
        os.renames(results / name, folder / name)
    print(f"No longer in the study, and moved to {folder}: {listed(names)}.", flush=True)


def _unasked_files(frozen: FrozenStudy) -> Iterator[str]:
    """The paths, from the results folder, at which an earlier study may have left its own files."""
    from emulator.analysis.table import ANALYSES

    for key, analysis in ANALYSES.items():
        if key not in frozen.analyses:
            yield from analysis.tables.values()
    # Compared in folded case, in which some file systems would give the same file.
    current = {name.casefold() for name in frozen.models}
    for name in sorted(_earlier_models(frozen)):
        if name.casefold() not in current:
            yield f"models/{name}.npz"
    if "test" not in frozen.groups:
        yield from ("runs/test.csv", "runs/test_failures.csv")
    if frozen.settings is None:
        yield from ("runs/times.csv", "runs/train_failures.csv")
    rules = frozen.simulator.read.values() if frozen.settings else ()
    if not any("against" in rule or "at" in rule for rule in rules):
        yield "runs/grids.csv"


def _earlier_models(frozen: FrozenStudy) -> set[str]:
    """The names of the models that earlier studies fitted here. Any others are the user's."""
    names = {path.stem for path in frozen.work.glob("fits/*.npz")}
    with contextlib.suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        resolved = (Path(frozen.results) / "resolved.yaml").read_bytes()
        names |= set(map(str, yaml.safe_load(resolved)["models"]))
    return names


def _texts_in(config: Any) -> Iterator[str]:
    """Every string among a study's values that could be a path."""
    if isinstance(config, str) and "\0" not in config:
        yield config
    elif isinstance(config, Mapping | list):
        for value in config.values() if isinstance(config, Mapping) else config:
            yield from _texts_in(value)


def _is_among(path: Path, named: list[str]) -> bool:
    """Whether a file is one of the `named` real paths, which may have wildcards."""
    real = os.path.realpath(path)
    return any(real == pattern or fnmatch.fnmatchcase(real, pattern) for pattern in named)
