"""What was released keeps working. Saved models have tests of their own, in models/file."""

import json
import re
import runpy
import shutil

import pytest

from emulator.cli import COMMANDS, build_parser
from emulator.study import reference
from tests.conftest import ROOT
from tests.end_to_end.studies import RUNS_ONLY, Folder

FIXTURES = ROOT / "tests/fixtures"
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
    # New in 0.2.
    "fit a.csv --outputs y --outliers none",
    "propose m.npz --goal risk --question {}",
    "export m.npz -o m.c --output m.c --outputs y z",
]
STUDY = """\
inputs: {x1: {min: 0, max: 1}, x2: {min: 0, max: 1}}
outputs: [y]
simulator: {python: 'model.py:f', runs_per_job: 20}
design: {runs: 12, test_runs: 5}
models: {gp: {kernel: gaussian}}
sensitivity: true
sequential: {rounds: 1}
calibration: {observations: field.csv, parameters: [x2], noise: 0.1}
"""
RESULT_COLUMNS = {
    "runs/train.csv": "run_id x1 x2 y status",
    "metrics.csv": "model output rmse rmse_truth r2 crps coverage fit_seconds",
    "sensitivity.csv": "output input first total first_lower first_upper total_lower total_upper",
    "quantiles.csv": "output probability value lower upper",
    "sequential.csv": "round runs rmse",
    "calibration/posterior.csv": "x2",
    "calibration/summary.csv": "parameter median q05 q95 r_hat sample_size",
}
DECISION_COLUMNS = {
    "suspects.csv": "output run_id value expected sd",
    "optimization.csv": "x1 x2 y_mean y_lower y_upper y",
    "risk.csv": "event probability lower upper",
}
DECISIONS = """\
optimization: {minimize: [x1], vary: [x1], subject_to: [y >= 0.5]}
risk: {events: {high: y > 1}, at: optimum}
"""


@pytest.fixture(params=["release-0.1", "release-0.2"])
def release(request):
    """The folder with what one release documented and shipped."""
    return FIXTURES / request.param


@pytest.mark.slow
def test_the_python_of_the_manual_runs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(release / "manual.py"))["model"].hyperparameters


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


def test_every_key_of_the_study_file_remains(release):
    then = set(keys_of(json.loads((release / "study.schema.json").read_text())))
    assert ("inputs", "NAME", "distribution", "lognormal") in then
    assert then <= set(keys_of(json.loads(reference.json_schema())))


@pytest.mark.slow
def test_a_users_copy_of_the_workflow_runs_every_rule(release, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    (tmp_path / "field.csv").write_text("x1,y\n0.1,0.2\n0.5,0.7\n")
    (tmp_path / "model.py").write_text("def f(x1, x2):\n    return x1 + x2**2\n")
    has_decisions = release.name != "release-0.1"
    (tmp_path / "config.yaml").write_text(STUDY + DECISIONS if has_decisions else STUDY)
    folder = Folder(tmp_path)
    folder.call("snakemake", "--cores", "2")
    assert len(folder.table("runs/train.csv")) == 13
    assert all(word in folder.report for word in ("Calibration", "Sensitivity", "Sequential"))
    headers = RESULT_COLUMNS | (DECISION_COLUMNS if has_decisions else {})
    headers["sensitivity.csv"] += " shapley shapley_lower shapley_upper"
    assert {name: " ".join(folder.table(name).columns) for name in headers} == headers
    if has_decisions:
        assert folder.table("optimization.csv").y[0] == pytest.approx(0.5, abs=0.01)
        assert folder.table("risk.csv").probability[0] == pytest.approx(1 - 0.75**0.5, abs=0.01)


@pytest.mark.slow
def test_the_rules_keep_their_names(tmp_path):
    folder = Folder(tmp_path, STUDY + DECISIONS, **{"model.py": "def f(x1, x2): return x1"})
    (folder / "field.csv").write_text("x1,y\n0.1,0.2\n")
    rules = "".join(path.read_text() for path in FIXTURES.glob("release-0.2/workflow/rules/*"))
    then = set(re.findall(r"(?:rule|checkpoint) (\w+):", rules))
    assert len(then) == 13
    assert then <= set(folder.run("--list-rules", "--printshellcmds").split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "store",
    [*sorted(FIXTURES.glob("format1/stores/*")), *sorted(FIXTURES.glob("release-0.2/stores/*"))],
    ids=lambda path: path.name,
)
def test_a_released_store_opens_whole_and_no_run_is_made_again(store, tmp_path):
    folder = Folder(shutil.copytree(store, tmp_path / store.name))
    assert ", 0 to make" in folder.call("emulator", "check")
    assert "to make" not in folder.run(*RUNS_ONLY)
    assert (folder / "results/runs/train.csv").read_text() == (folder / "expected.csv").read_text()
