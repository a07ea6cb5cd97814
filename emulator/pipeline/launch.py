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

# Snakemake's flags with which the user chooses the number of cores or jobs.
_CORES_FLAGS = {"-c", "--cores", "-j", "--jobs", "--profile"}
# Snakemake's flags with which the user chooses how much is printed.
_VERBOSITY_FLAGS = {
    "-q",
    "--quiet",
    "-n",
    "--dry-run",
    "--dryrun",
    "--verbose",
    "-p",
    "--printshellcmds",
}


def shipped_folder() -> Path:
    """The folder with the Snakefile and the examples: inside a wheel, or around a checkout."""
    package = Path(__file__).parents[1]
    return package / "shipped" if (package / "shipped" / "Snakefile").exists() else package.parent


def split_study(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """Separate the study's path from Snakemake's arguments, among those of `emulator run`.

    Returns the path of the study's file or folder, or None if none is given, and the other words.
    """
    arguments = []
    for word in words:
        if word.startswith("--configfile="):
            arguments += word.split("=", 1)
        else:
            arguments.append(word)
    for k, word in enumerate(arguments):
        previous = arguments[k - 1] if k else ""
        if previous in ("--configfile", "--configfiles"):
            return word, arguments[: k - 1] + arguments[k + 1 :]
        if _names_a_study(word, previous, is_first=k == 0):
            return word, arguments[:k] + arguments[k + 1 :]
    return None, arguments


def _names_a_study(word: str, previous: str, is_first: bool) -> bool:
    """Whether a command-line word, which follows `previous`, is a study's file or folder."""
    is_option = word.startswith("-") or "=" in word or previous.endswith(("-config", "-profile"))
    # A bare first word that is no target is a study, if only a misspelt one.
    is_bare = is_first and word not in ("all", "simulate") and not Path(word).suffix
    holds_study = not previous.startswith(("--dir", "-d")) and any(Path(word).glob("study.yaml"))
    return not is_option and (word.endswith((".yaml", ".yml")) or is_bare or holds_study)


def run_workflow(study: Path, slurm: bool, flags: Sequence[str]) -> NoReturn:
    """Replace this process with Snakemake, running a study's workflow in the study's folder.

    Signals and the exit status are then Snakemake's own.

    Parameters
    ----------
    study
        The study file.
    slurm
        Whether to submit the jobs to Slurm, with the shipped profile.
    flags
        The user's arguments for Snakemake.
    """
    from emulator.pipeline.snakefile import STUDY_VARIABLE

    command = [sys.executable, "-P", "-m", "emulator.pipeline"]
    command += ["--snakefile", str(shipped_folder() / "Snakefile")]
    if slurm:
        if not shutil.which("sbatch"):
            raise EmulatorError(
                "--slurm needs sbatch, which is not on the PATH. Run this on a login node."
            )
        command += ["--profile", str(shipped_folder() / "workflow" / "profiles" / "slurm")]
    command += [*flags, *_default_flags(flags, slurm)]
    if not study.is_file():
        raise EmulatorError(f"{study}: there is no such file. Check the path.")
    os.chdir(study.parent)
    _ensure_writable_cache()
    os.execve(sys.executable, command, os.environ | {STUDY_VARIABLE: study.name})


def _default_flags(flags: Sequence[str], slurm: bool) -> list[str]:
    """Snakemake's flags for cores, scheduler and quiet, where the user's `flags` set none."""
    # The options' names, without the values in `--cores=4` and `-c4`.
    given = {flag.partition("=")[0] if flag.startswith("--") else flag[:2] for flag in flags}
    defaults = []
    if not slurm and given.isdisjoint(_CORES_FLAGS):
        defaults += ["--cores", "all"]
    if "--scheduler" not in given:
        defaults += ["--scheduler", "greedy"]
    if given.isdisjoint(_VERBOSITY_FLAGS):
        defaults += ["--quiet", "all"]
    return defaults


def _ensure_writable_cache() -> None:
    """Point `XDG_CACHE_HOME` into the working folder, if the user's cache cannot be written.

    Snakemake needs a cache, and a compute node or a container may have no home to put it in.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = os.path.abspath(".snakemake/cache")
