"""The workflow's own cost, in wall time, against Snakemake and the shell doing next to nothing."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import ROOT, main, run_command

TRIVIAL = """\
inputs: {x: {min: 0, max: 1}}
outputs: [y]
simulator: {command: '/bin/echo y = {{ x }}', runs_per_job: 1000}
design: {runs: 10000, method: lhs}
"""


def _empty(folder: Path) -> float:
    (folder / "empty.smk").write_text('rule one:\n    output: "one"\n    shell: "touch one"\n')
    return run_command(
        ["snakemake", "-s", "empty.smk", "--forceall", "-c", "all", "-q", "all"], folder
    )[0]


def default_study() -> None:
    """The default study, a rerun with nothing to do, and one with another question.

    Compiled loops are cached. Each time is a median, over that of a one-job Snakemake run.
    """
    study = (ROOT / "config.yaml").read_text()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        words = ["snakemake", "-s", ROOT / "Snakefile", "-c", "all", "-q", "all"]

        def seconds_for(text: str) -> float:
            (folder / "config.yaml").write_text(text)
            return run_command(words, folder)[0]

        times = []
        for _ in range(4):
            shutil.rmtree(folder / "results", ignore_errors=True)
            empty = _empty(folder)
            whole = seconds_for(study)
            idle = seconds_for(study)
            seconds_for(study + "risk: {events: {high: y > 24}}\n")
            question = seconds_for(study + "risk: {events: {high: y > 25}}\n")
            times.append({"empty": empty, "whole": whole, "idle": idle, "question": question})
    medians = {kind: np.median([row[kind] for row in times[1:]]) for kind in times[0]}
    for kind, seconds in medians.items():
        print(f"  {kind}: {seconds:.1f} s ({seconds / medians['empty']:.1f} times)")


def many_commands() -> None:
    """10,000 trivial command runs on one core, from design to table, over a bare shell loop."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.yaml").write_text(TRIVIAL)
        loop = run_command(
            ["bash", "-c", "for k in $(seq 10000); do /bin/echo y = $k; done"], folder
        )[0]
        ours, idle = (
            run_command(["emulator", "run", "simulate", "--cores", "1"], folder)[0]
            for _ in range(2)
        )
        empty = _empty(folder)
    print(
        f"  loop {loop:.1f} s; ours {ours:.1f} s ({ours / loop:.1f} times); idle {idle / empty:.1f}"
        " times an empty run"
    )


# Notes each file that Python opens, in every process of a study.
COUNTER = """\
import os, sys
tally = os.open(os.environ["TALLY"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)
sys.addaudithook(lambda e, a: e == "open" and "results" in str(a[0]) and os.write(tally, b"."))
"""


def file_opens() -> None:
    """Opens of files in the results folder, with one run to a job, for ten times the jobs."""
    counts = []
    for jobs in (20, 200):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            study = TRIVIAL.replace("10000", str(jobs)).replace("1000", "1")
            (folder / "study.yaml").write_text(study)
            (folder / "sitecustomize.py").write_text(COUNTER)
            variables = [f"PYTHONPATH={folder}", f"TALLY={folder / 'tally'}"]
            run_command(["env", *variables, "emulator", "run", "simulate"], folder)
            counts.append((folder / "tally").stat().st_size)
    print(f"  {counts[0]:,} and {counts[1]:,} opens: {counts[1] / counts[0]:.1f} times")


if __name__ == "__main__":
    main(default_study, many_commands, file_opens)
