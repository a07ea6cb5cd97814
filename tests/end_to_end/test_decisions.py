"""Studies that ask for a design or a risk."""

import re

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import emulator
from tests.end_to_end.studies import RUNS_ONLY, Folder
from tests.end_to_end.test_no_run_is_lost import kill_all, repeats, start_held

STUDY = """\
inputs:
  a: {min: 0, max: 1, unit: <mm>}
  b: {min: 0, max: 1}
constraints: [a + b <= 1.7]
outputs: {y: {unit: $N$}}
simulator:
  command: sh solver.sh {{ study_dir }} {{ a }} {{ b }} {{ run_id }}
  files: [solver.sh]
  runs_per_job: 20
design: {runs: 14}
models: {gp: {kernel: gaussian}}
optimization: {maximize: [y], minimize: [b], subject_to: [a >= 0.1]}
risk: {events: {high: y > 1}, at: {b: 0.5}}
sequential: {goal: optimization, rounds: 1, runs: 3}
"""


def test_a_killed_study_resumes_runs_its_answer_and_agrees_with_python(tmp_path):
    folder = Folder(tmp_path, STUDY)
    kill_all(start_held(folder, 16))
    (folder / "hold").unlink()
    printed = folder.run()
    assert (len(set(folder.calls)) <= 20, repeats(folder)) == (True, 1)
    table = pd.read_csv(folder / "results/optimization.csv")
    ran = table.dropna()
    assert 1 <= len(ran) <= 3 < len(table)
    np.testing.assert_allclose(ran.y, np.sin(4 * ran.a) + ran.a * ran.b)
    np.testing.assert_allclose(ran.y, ran.y_mean, atol=0.01)
    model = emulator.load(folder / "results/models/gp.npz")
    with threadpool_limits(1):  # The workflow had every core, which must change no digit.
        ours = emulator.optimize(model, ["b"], ["y"], subject_to=["a >= 0.1"])
    pd.testing.assert_frame_equal(pd.DataFrame(ours), table.drop(columns="y"))
    risk, a = emulator.risk(model, "y > 1", at={"b": 0.5}), np.linspace(0, 1, 100_001)
    assert folder.table("risk.csv").probability[0] == pytest.approx(risk.probability, rel=1e-12)
    assert risk.probability == pytest.approx(np.mean(np.sin(4 * a) + a / 2 > 1), rel=0.03)
    assert "A good compromise has" in printed
    assert folder.report.index("A good compromise has") < folder.report.index("What to do next")
    assert ("&lt;mm&gt;" in folder.report, "<mm>" in folder.report) == (True, False)
    assert "Halving the error" in folder.report or "more runs" in folder.report
    assert folder.changed_by() == set()
    folder.edit("y > 1}", "z > 1}")
    assert "'z' is not an input or an output" in folder.run(*RUNS_ONLY, status=1)


MIXTURE = """\
inputs:
  a: {min: 0, max: 1}
  b: {min: 0, max: 1}
  c: {min: 0, max: 1}
  load: {distribution: normal, mean: 0, sd: 1, span: [-2.5, 2.5]}
  mesh: {fidelities: [coarse, fine]}
constraints: [a + b + c == 1]
outputs: [y]
simulator: {python: "model.py:run", runs_per_job: 100}
design: {runs: {coarse: 50, fine: 20}}
models: {gp: {kernel: gaussian}}
optimization: {maximize: [a], subject_to: [y <= 1 and b >= 0.2], reliability: 0.9999}
risk: {events: {high: y > 1}, at: optimum}
"""
# It jumps at loads that no first run meets, and crashes at either level where c is large.
MODEL = """\
def run(a, b, c, load, mesh):
    if c > 0.6:
        raise RuntimeError("no mesh")
    return a + load / 8 + (load > 3.2) + (0.05 if mesh == "coarse" else 0)
"""


def test_a_mixture_is_designed_on_its_simplex_and_a_failed_confirming_run_is_the_headline(tmp_path):
    folder = Folder(tmp_path, MIXTURE, **{"model.py": MODEL})
    printed = folder.run()
    train = folder.table("runs/train.csv")
    np.testing.assert_allclose(train.a + train.b + train.c, 1, atol=1e-9)
    assert train[["a", "b", "c"]].std().min() > 0.15
    assert f"{train.y.isna().sum()} of 70 runs failed, depending on" in printed
    assert "Do not rely on the design that was found: when run where" in printed
    (row,) = folder.table("optimization.csv").itertuples()
    assert (row.feasible, row.a) == (False, pytest.approx(1 - 3.719 / 8, abs=0.01))


EDGE = """\
inputs: {x: {min: 0, max: 1}, y: {min: 0, max: 1}}
outputs: [cost]
simulator: {python: "model.py:run", runs_per_job: 100}
design: {runs: 50}
models: {gp: {kernel: gaussian}}
optimization: {minimize: [cost]}
sequential: {goal: optimization, rounds: 2, runs: 4}
"""
CRASHING = """\
def run(x, y):
    if x + y < 0.6:
        raise RuntimeError("no mesh")
    return x + 2 * y + 0.3 * x * y
"""


def test_rounds_seek_an_optimum_at_the_edge_of_crashes_and_the_report_tracks_it(tmp_path):
    folder = Folder(tmp_path, EDGE, **{"model.py": CRASHING})
    folder.run()
    rounds = folder.table("runs/train.csv")[50:]
    assert (rounds.x + 2 * rounds.y).max() < 1.1
    (best,) = folder.table("optimization.csv").itertuples()
    assert 0.6 <= best.cost < 0.75
    assert folder.table("sequential.csv").optimum.iloc[-1] == pytest.approx(best.cost, abs=1e-3)
    assert "Over the rounds, the best design" in folder.report


CORRELATED = """\
inputs:
  a: {distribution: normal, mean: 0, sd: 1}
  b: {distribution: normal, mean: 0, sd: 1}
correlations: [[a, b, 0.75]]
outputs: [y]
derived: {total: y + b}
simulator: {python: "model.py:run", runs_per_job: 100}
design: {runs: 12}
models: {gp: {kernel: gaussian, mean: linear}}
risk: {events: {high: total > 4}}
sensitivity: true
"""


def test_a_report_of_correlated_inputs_leads_with_shapley_and_a_new_formula_refits_nothing(
    tmp_path,
):
    folder = Folder(tmp_path, CORRELATED, **{"model.py": "def run(a, b):\n    return a\n"})
    folder.run()
    assert folder.table("risk.csv").probability[0] == pytest.approx(0.01625, rel=0.03)
    assert "a and b are correlated. So the inputs are ranked by Shapley effects" in folder.report
    # The simulator ignores b, which has half of the share 0.75² that it tells of a.
    assert "y depends most on a (72%) and b (28%), by Shapley effects" in folder.report
    folder.edit("y + b", "4 * y")
    changed = folder.changed_by()
    assert "risk.csv" in changed
    assert changed.isdisjoint(["runs/train.csv", "models/gp.npz", "metrics.csv"])
    assert folder.table("risk.csv").probability[0] == pytest.approx(0.1587, rel=0.03)
    model = emulator.load(folder / "results/models/gp.npz")
    np.testing.assert_allclose(model([[0.5, 1]]), [[0.5, 2]], atol=1e-3)


def test_a_field_that_a_confirming_run_belies_is_trusted_only_in_part(tmp_path):
    model = """\
import numpy as np
def simulate(a):
    spike = 5 * np.exp(-(((a - 0.5) / 0.004) ** 2))
    return {"depth": (2 - a + spike) * np.linspace(0, 1, 30).reshape(5, 6)}
"""
    study = """\
inputs: {a: {min: 0, max: 1}}
outputs: {depth: {field: true}}
simulator: {python: model.py:simulate, runs_per_job: 30}
design: {runs: 10, test_runs: 10}
models: {gp: {kernel: matern52}}
optimization: {minimize: [a], subject_to: [max(depth) <= 1.5]}
"""
    printed = Folder(tmp_path, study, **{"model.py": model}).run()
    assert "\nThe design failed its check.\n" in printed
    assert "depth: In part." in printed


def test_a_calibration_gives_its_predictions_and_no_value_for_what_it_left_open(tmp_path):
    study = """\
inputs: {a: {min: 0, max: 1}, b: {min: 0, max: 1}}
outputs: [seen, later]
simulator: {python: model.py:simulate, runs_per_job: 30}
design: {runs: 12}
models: {gp: {kernel: gaussian}}
calibration: {observations: seen.csv, parameters: [a, b], noise: 0.01, predict: true}
"""
    model = 'def simulate(a, b):\n    return {"seen": 2 * a, "later": 10 * a}\n'
    printed = Folder(tmp_path, study, **{"model.py": model, "seen.csv": "seen\n1\n"}).run()
    (answer,) = re.findall(r"- The 1 measurement gives a = .*", printed)
    assert "b =" not in answer
    assert "Little was learnt of b." in answer
    assert float(re.search(r"predicts later = (\S+)", answer)[1]) == pytest.approx(5, abs=0.02)
