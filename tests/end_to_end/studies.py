"""A study folder, driven as a user would drive it."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from tests.end_to_end import warm

BIN = Path(sys.executable).parent
ENVIRONMENT = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
RUNS_ONLY = ("simulate",)

# Notes each call. While the file `hold` exists, the runs whose numbers it holds wait.
SOLVER = """\
echo "$2 $3" >> "$1/calls"
while grep -qsw "$4" "$1/hold"; do touch "$1/held"; sleep 0.1; done
awk -v a="$2" -v b="$3" 'BEGIN { printf "y = %.17g\\n", sin(4 * a) + a * b }'
"""
COUNTED = """\
inputs:
  a: {min: 0, max: 1}
  b: {min: 0, max: 1}
outputs: [y]
simulator:
  command: sh solver.sh {{ study_dir }} {{ a }} {{ b }} {{ run_id }}
  files: [solver.sh]
  runs_per_job: 10
design: {runs: 40}
models: {linear: {type: linear}}
"""


class Folder:
    def __init__(self, path, study=None, **files):
        self.path = Path(path)
        self.path.mkdir(parents=True, exist_ok=True)
        if study is not None:
            for name, text in {"study.yaml": study, "solver.sh": SOLVER, **files}.items():
                (self.path / name).write_text(text)

    def __truediv__(self, name):
        return self.path / name

    def edit(self, old, new, name="study.yaml"):
        text = (self / name).read_text()
        assert old in text
        (self / name).write_text(text.replace(old, new))

    def start(self, *words):
        with (self / "printed").open("w") as log:
            streams = {"stdout": log, "stderr": log, "stdin": subprocess.DEVNULL}
            # Tests that were started in the background inherit an ignored Ctrl-C.
            streams["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
            return subprocess.Popen(
                words, cwd=self.path, env=ENVIRONMENT, start_new_session=True, **streams
            )

    def call(self, *words, status=0, cold=False):
        """Run a command to its end. Unless it is `cold`, the workflow's processes start warm."""
        done = subprocess.run(
            list(map(str, words)),
            cwd=self.path,
            env=ENVIRONMENT if cold else ENVIRONMENT | warm.environment(),
            text=True,
            timeout=500,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    def run(self, *flags, status=0, cold=False):
        return self.call("emulator", "run", *flags, status=status, cold=cold)

    def wait_for(self, name):
        deadline = time.monotonic() + 200
        while not (self / name).exists():
            assert time.monotonic() < deadline, (self / "printed").read_text()
            time.sleep(0.05)

    @property
    def calls(self):
        return (self / "calls").read_text().splitlines() if (self / "calls").exists() else []

    def table(self, name):
        return pd.read_csv(
            self / "results" / name,
            keep_default_na=False,
            na_values=[""],
        )

    @property
    def report(self):
        return re.sub(r'src="data:[^"]*"', "", (self / "results/report.html").read_text())

    def changed_by(self, *flags):
        """The results that a run of the study writes."""

        def times():
            files = (
                p
                for p in (self / "results").rglob("*.*")
                if not {".work", "store", "figures", ".lock"} & set(p.parts)
            )
            return {p.relative_to(self / "results").as_posix(): p.stat().st_mtime_ns for p in files}

        before = times()
        self.run(*flags)
        return {name for name, written in times().items() if before.get(name) != written}
