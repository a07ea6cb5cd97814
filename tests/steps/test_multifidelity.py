"""Fidelities and gradients, from the study file to the runs that a fit gets."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator.cli import main
from emulator.pipeline.digests import freeze
from emulator.pipeline.snakefile import WorkflowFiles
from emulator.study.loading import load_study
from tests.steps.direct import simulate

CODE = """
def f(a, b, mesh):
    open(__file__ + '.calls', 'a').write(f'{a} {b} {mesh}\\n')
    return {'y': a * b + mesh, 'dy_a': b if a > 0.2 else float('nan'), 'dy_b': a}
"""
UNIT = {"min": 0, "max": 1}


def study(folder, **changes):
    """Write a simulator with two fidelities and gradients, and return its study's keys."""
    (folder / "m.py").write_text(CODE)
    return {
        "inputs": {"a": UNIT, "mesh": {"fidelities": [8, 64], "cost": [1, 3]}, "b": dict(UNIT)},
        "outputs": {"y": {"gradient": "dy_{input}"}},
        "simulator": {"python": "m.py:f", "runs_per_job": 50},
        "design": {"runs": {8: 14, 64: 5}, "test_runs": 3},
    } | changes


def test_designs_nest_and_grow_without_repeating_a_run(tmp_path):
    fine, test = simulate(tmp_path, study(tmp_path))
    (coarse,) = fine.lower_fidelities
    assert (len(coarse), len(fine), len(test)) == (14, 5, 3)
    assert test.Y.min() > 64
    np.testing.assert_array_equal(coarse.X[:5], fine.X)
    np.testing.assert_array_equal(fine.G[:, 0, 1], fine.X[:, 0])
    assert np.isnan(coarse.G[:, 0, 0]).sum() == (coarse.X[:, 0] <= 0.2).sum() > 0
    table = pd.read_csv(tmp_path / "results/runs/train.csv")
    assert list(table) == ["run_id", "a", "b", "mesh", "y", "dy_a", "dy_b", "status"]
    np.testing.assert_allclose(table.y, table.a * table.b + table.mesh)
    fine, _ = simulate(tmp_path, study(tmp_path, design={"runs": 7, "test_runs": 3}))
    calls = (tmp_path / "m.py.calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == 21 + 7 + 3
    np.testing.assert_array_equal(fine.lower_fidelities[0].X[:7], fine.X)


def test_each_level_has_its_own_resources(tmp_path):
    own = {64: {"threads": 4, "resources": {"runtime": 90, "mem_mb": 8000}}}
    simulator = {
        "python": "m.py:f",
        "resources": {"runtime": 5},
        "fidelities": own,
        "runs_per_job": 9,
    }
    simulate(tmp_path, study(tmp_path, simulator=simulator))
    frozen = freeze(load_study(tmp_path / "study.yaml"))
    numbers = sorted(int(path.name[6:]) for path in frozen.work.glob("plans/train-*/batch-*"))
    runtime = WorkflowFiles(frozen).batch_resources["runtime"]
    assert [runtime(SimpleNamespace(batch=k)) for k in numbers] == [5, 90, 5]
    assert [frozen.job_of(k)["threads"] for k in numbers] == [1, 4, 1]


def test_a_table_of_the_runs_gives_the_same_runs_and_a_model_for_the_commands(tmp_path, capsys):
    made, _ = simulate(tmp_path, study(tmp_path))
    table = tmp_path / "results/runs/train.csv"
    other = tmp_path / "other"
    other.mkdir()
    keys = study(other, data={"train": str(table)}, simulator=None, design=None)
    keys["inputs"] = {"mesh": keys["inputs"]["mesh"]}
    (read,) = simulate(other, keys)
    for ours, theirs in ((made, read), (made.lower_fidelities[0], read.lower_fidelities[0])):
        np.testing.assert_array_equal(ours.X, theirs.X)
        np.testing.assert_array_equal(ours.G, theirs.G)
    saved = str(tmp_path / "model.npz")
    outputs = "{y: {gradient: 'dy_{input}'}}"
    inputs = "{mesh: {fidelities: [8, 64]}}"
    assert not main(["fit", str(table), "--outputs", outputs, "--inputs", inputs, "-o", saved])
    assert not main(["predict", saved, str(table), "-o", str(tmp_path / "out.csv")])
    out = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(out.y_mean, out.y, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"design": {"runs": {8: 14}}}, "needs a number for 64"),
        ({"design": {"runs": {8: 14, 46: 5}}}, "no such fidelity"),
        ({"design": {"runs": {8: 5, 64: 14}}}, "cheapest up"),
        ({"design": {"runs": {8: "many", 64: 5}}}, "design.runs"),
        (
            {"inputs": {"a": UNIT, "mesh": {"fidelities": [8, 64], "cost": [1]}}},
            "one number for each",
        ),
        ({"inputs": {"a": UNIT, "mesh": {"levels": [8, 64]}}}, "no input has `fidelities`"),
        ({"outputs": {"y": {"gradient": "dy"}}}, "needs {input}"),
        ({"outputs": {"y": {"gradient": "{input}"}}}, "so is something else"),
    ],
)
def test_mistakes_are_named_before_any_run(tmp_path, changes, words):
    with pytest.raises(emulator.EmulatorError, match=words):
        simulate(tmp_path, study(tmp_path, **changes))
    assert not (tmp_path / "m.py.calls").exists()


def test_a_rounds_levels_are_kept_with_its_points(tmp_path):
    keys = study(tmp_path, sequential={"rounds": 1, "runs": 4}, outputs=["y"])
    for _ in range(2):
        fine, _ = simulate(tmp_path, keys)
        assert fine.rounds.sum() + fine.lower_fidelities[0].rounds.sum() == 4
        assert fine.lower_fidelities[0].Y.max() < 64 < fine.Y.min()
        assert len((tmp_path / "m.py.calls").read_text().splitlines()) == 14 + 5 + 3 + 4
