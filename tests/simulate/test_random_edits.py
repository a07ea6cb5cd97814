"""Whenever a study's files are edited, each stored value is the one that its fingerprint gives."""

import contextlib
import random
import threading
import time

import pytest
import yaml

from emulator import EmulatorError
from emulator.pipeline.digests import freeze
from emulator.simulate.lookup import look_up
from emulator.steps.simulate.points import points_of
from emulator.study.loading import load_study
from tests.steps.direct import make_runs

# Each file has a version, which gives one digit of y. The study file's is in the command or `env`.
TEXTS = {
    "solver.sh": 'sleep 0.01; echo $(( VERSION * 100 + $(cat "$1") * 10 + $2 * 1000 )) > raw\n',
    "model.py": (
        "import os, time\n\ndef f(x):\n    time.sleep(0.01)\n"
        "    return VERSION * 100 + int(open('table').read()) * 10 + int(os.environ['K']) * 1000\n"
    ),
    "table": "VERSION\n",
    "post.sh": "sleep 0.005; echo y = $(( $(cat raw) + VERSION ))\n",
}
POST = "sh {{ study_dir }}/post.sh"
SIMULATORS = {
    "copied": {"command": "sh solver.sh table VERSION", "files": ["solver.sh", "table"]},
    "in place": {
        "command": "sh {{ study_dir }}/solver.sh {{ study_dir }}/table VERSION",
        "files": ["solver.sh", "table"],
    },
    "python": {"python": "model.py:f", "files": ["table"], "env": {"K": "VERSION"}},
}


class Project:
    def __init__(self, folder, kind):
        self.folder = folder
        is_python = kind == "python"
        simulator = SIMULATORS[kind] | {"runs_per_job": 3} | ({} if is_python else {"post": POST})
        study = {"inputs": {"x": {"min": 0, "max": 1}}, "outputs": ["y"], "simulator": simulator}
        self.texts = TEXTS | {"study.yaml": yaml.safe_dump(study | {"design": {"runs": 12}})}
        # The place of each file's version in y.
        self.places = {"study.yaml": 1000, "table": 10}
        self.places |= {"model.py": 100} if is_python else {"solver.sh": 100, "post.sh": 1}
        self.versions = {}
        for name in self.places:
            self.write(name, 1)

    def write(self, name, version, by_renaming=False):
        self.versions[name] = version
        path = self.folder / (".new" if by_renaming else name)
        path.write_text(self.texts[name].replace("VERSION", str(version)))
        path.rename(self.folder / name)

    def freeze(self):
        """The study as it is now, and the y that it must give."""
        frozen = freeze(load_study(self.folder / "study.yaml"))
        frozen.store.create()
        return frozen, sum(self.versions[name] * place for name, place in self.places.items())

    def edit(self, rng):
        """Make two edits at random moments, and undo most of them, some within milliseconds."""
        for _ in range(2):
            time.sleep(rng.uniform(0, 0.15))
            name = rng.choice(sorted(self.places))
            before = self.versions[name]
            self.write(name, 3 - before, rng.random() < 0.5)
            if rng.random() < 0.75:
                time.sleep(rng.choice([0.002, 0.01, 0.02, 0.05]))
                self.write(name, before, rng.random() < 0.5)


def stored_values(frozen):
    """The values that a study would use, without making a run or a `post`."""
    points = points_of(frozen, "train", [], keep=True)
    found = look_up(points.keys, frozen.simulator, frozen.simulator_store, frozen.attempt)
    unfinished = {*found.awaiting_post, *found.due.nonzero()[0].tolist()}
    return [found.values[0][row, 0] for row in range(len(points)) if row not in unfinished]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SIMULATORS)
def test_every_stored_value_is_its_fingerprints(kind, seed, tmp_path):
    rng = random.Random(seed)
    project = Project(tmp_path, kind)
    for _ in range(3):
        frozen, y = project.freeze()
        editor = threading.Thread(target=project.edit, args=(rng,))
        editor.start()
        with contextlib.suppress(EmulatorError):
            make_runs(frozen, "train")
        editor.join()
        assert set(stored_values(frozen)) <= {y}
    frozen, y = project.freeze()
    make_runs(frozen, "train")
    assert stored_values(frozen) == [y] * 12
