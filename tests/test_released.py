"""What was released keeps working. Stored runs and saved models have tests of their own."""

import json
import runpy
import shutil

import pytest

from emulator.cli import COMMANDS, build_parser
from emulator.study import reference
from tests.conftest import ROOT
from tests.end_to_end.studies import Folder

RELEASE = ROOT / "tests/fixtures/release-0.1"
MODEL_FLAGS = """type degree kernel isotropic mean noise transform inference solver neighbours
    inducing-points components hyperparameters"""
COMMAND_LINES = [
    "init mine --template ode",
    "run --slurm --retry-failed",
    "check mine --try",
    "status mine",
    "fit a.csv b.csv --outputs y z --inputs x -o m.npz --output m.npz --seed 1"
    + "".join(f" --{flag} 1" for flag in MODEL_FLAGS.split()),
    "predict m.npz a.csv -o b.csv --output b.csv --level 0.9 --no-noise",
    "propose m.npz --runs 2 --goal minimize --target y --inputs {} --failed a.csv --seed 1 -o b",
    "schema",
]


@pytest.mark.slow
def test_the_python_of_the_manual_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "noise" in runpy.run_path(str(RELEASE / "manual.py"))["model"].hyperparameters


@pytest.mark.parametrize("line", COMMAND_LINES)
def test_every_command_takes_its_flags(line):
    assert build_parser(COMMANDS).parse_args(line.split()).command == line.split()[0]


def keys_of(schema, node=None, path=()):
    """Every key that a study's JSON Schema allows, and every choice of value, as a path."""
    node = schema if node is None else node
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    yield from ((*path, choice) for choice in node.get("enum", ()))
    for key, child in node.get("properties", {}).items():
        yield (*path, key)
        yield from keys_of(schema, child, (*path, key))
    if isinstance(node.get("additionalProperties"), dict):
        yield from keys_of(schema, node["additionalProperties"], (*path, "NAME"))
    for option in node.get("anyOf", ()):
        yield from keys_of(schema, option, path)


def test_every_key_of_the_study_file_remains():
    then = set(keys_of(json.loads((RELEASE / "study.schema.json").read_text())))
    assert ("inputs", "NAME", "distribution", "lognormal") in then
    assert then <= set(keys_of(json.loads(reference.json_schema())))


@pytest.mark.slow
def test_a_users_copy_of_the_workflow_runs_every_rule(tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "field.csv").write_text("x1,y\n0.1,0.2\n0.5,0.7\n")
    (tmp_path / "model.py").write_text("def f(x1, x2):\n    return x1 + x2**2\n")
    (tmp_path / "config.yaml").write_text(
        "inputs: {x1: {min: 0, max: 1}, x2: {min: 0, max: 1}}\noutputs: [y]\n"
        "simulator: {python: 'model.py:f', runs_per_job: 20}\ndesign: {runs: 12, test_runs: 5}\n"
        "models: {gp: {kernel: gaussian}}\nsensitivity: true\nsequential: {rounds: 1}\n"
        "calibration: {observations: field.csv, parameters: [x2], noise: 0.1}\n"
    )
    folder = Folder(tmp_path)
    folder.call("snakemake", "--cores", "2")
    assert len(folder.table("runs/train.csv")) == 13
    assert all(word in folder.report for word in ("Calibration", "Sensitivity", "Sequential"))
