import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent
FAULTS = ROOT / "tests/fixtures/faults"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if not {"end_to_end", "browser"}.isdisjoint(item.path.relative_to(ROOT).parts):
            item.add_marker(pytest.mark.slow)


def require(present, reason):
    """Skip where something is missing, but fail in CI, which must run everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    require((folder / "data").is_dir(), "needs the real simulators' runs in ../shared")
    return folder


def real_runs(shared, name, part):
    """The inputs and outputs of a real simulator's "train" or "test" runs."""
    inputs = len(json.loads((shared / "data" / name / "about.json").read_text())["inputs"])
    table = np.loadtxt(shared / "data" / name / f"{part}.csv", delimiter=",", skiprows=1)
    return table[:, :inputs], table[:, inputs:].squeeze()


def fault(name):
    """The inputs and the output of a small table that is hard to fit."""
    table = np.genfromtxt(FAULTS / f"{name}.csv", delimiter=",", skip_header=1)
    return table[:, :-1], table[:, -1]


def words(model):
    """What `print` says of a model, on one line."""
    return " ".join(str(model).split())


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def coverage(prediction, y):
    return np.mean((prediction.lower <= y) & (y <= prediction.upper))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `emulator ...` in this process, in a fresh folder. Gives its status and output."""
    from emulator.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run
