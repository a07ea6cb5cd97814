"""Starting Snakemake on the workflow that the package ships."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from emulator.checks.errors import EmulatorError


def shipped() -> Path:
    """The folder with the Snakefile and the examples: inside a wheel, or around a checkout."""
    package = Path(__file__).parents[1]
    return package / "shipped" if (package / "shipped" / "Snakefile").exists() else package.parent


def split_study(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """The study among the words after `emulator run`, and the rest, which are Snakemake's."""
    words = [
        part
        for word in words
        for part in (word.split("=", 1) if word.startswith("--configfile=") else [word])
    ]
    for k, word in enumerate(words):
        before = words[k - 1] if k else ""
        if before in ("--configfile", "--configfiles"):
            return word, words[: k - 1] + words[k + 1 :]
        is_value = before.endswith(("-config", "-profile")) or word.startswith("-") or "=" in word
        # A bare first word that is no target is a study, if only a misspelt one.
        is_bare = k == 0 and word not in ("all", "simulate") and not Path(word).suffix
        holds_study = not before.startswith(("--dir", "-d")) and any(Path(word).glob("study.yaml"))
        if not is_value and (word.endswith((".yaml", ".yml")) or is_bare or holds_study):
            return word, words[:k] + words[k + 1 :]
    return None, words


def run_workflow(study: Path, slurm: bool, flags: Sequence[str]) -> NoReturn:
    """Become Snakemake, in the study's folder, so that signals and the exit status are its own."""
    from emulator.pipeline.snakefile import STUDY_VARIABLE

    given = {flag.partition("=")[0] if flag.startswith("--") else flag[:2] for flag in flags}
    command = [
        sys.executable,
        "-P",
        "-m",
        "emulator.pipeline",
        "--snakefile",
        str(shipped() / "Snakefile"),
    ]
    if slurm:
        if not shutil.which("sbatch"):
            raise EmulatorError(
                "--slurm needs sbatch, which is not on the PATH. Run this on a login node."
            )
        command += ["--profile", str(shipped() / "workflow" / "profiles" / "slurm")]
    defaults = []
    if not slurm and not given & {"-c", "--cores", "-j", "--jobs", "--profile"}:
        defaults += ["--cores", "all"]
    if "--scheduler" not in given:
        defaults += ["--scheduler", "greedy"]
    if not given & {
        "-q",
        "--quiet",
        "-n",
        "--dry-run",
        "--dryrun",
        "--verbose",
        "-p",
        "--printshellcmds",
    }:
        defaults += ["--quiet", "all"]
    if not study.is_file():
        raise EmulatorError(f"{study}: there is no such file. Check the path.")
    os.chdir(study.parent)
    # Snakemake needs a cache, and a compute node or a container may have no home to put it in.
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = os.path.abspath(".snakemake/cache")
    os.execve(
        sys.executable, [*command, *flags, *defaults], os.environ | {STUDY_VARIABLE: study.name}
    )
