"""A calibration from a study file: its tables, its report and its waves."""

import numpy as np
import pytest

import emulator
from tests.analysis.calibration.conftest import calibrated
from tests.end_to_end.studies import Folder

pytestmark = pytest.mark.slow

MODEL = """
from math import sin
def f(x, a, b):
    return {"y": a * x + sin(3 * b * x), "unseen": a + b}
"""
STUDY = """\
inputs: {x: {min: 0, max: 1}, a: {min: 0, max: 1}, b: {min: 0, max: 1}}
outputs: [y, unseen]
derived: {twice: 2 * unseen}
simulator: {python: 'model.py:f', runs_per_job: 40}
design: {runs: 12, test_runs: 4}
models: {gp: {kernel: gaussian}}
sequential: {rounds: 1, runs: 12, goal: calibration}
calibration:
  observations: field.csv
  parameters: [a, b]
  covariance: errors.npy
  implausibility: {cutoff: 3, nth: 1}
"""
RISK = "risk: {events: {high: unseen > 1}}\n"


def test_a_study_matches_by_waves_predicts_and_leads_with_a_misfit(tmp_path):
    x = np.array([0.2, 0.5, 0.8, 1])

    def measure(y):
        rows = "".join(f"{at},y,{value}\n" for at, value in zip(x, y, strict=True))
        (tmp_path / "field.csv").write_text("x,output,value\n" + rows)

    files = {"model.py": MODEL, "future.csv": "x\n0.9\n0.3\n"}
    folder = Folder(tmp_path, STUDY + "  predict: future.csv\n" + RISK, **files)
    measure(0.4 * x + np.sin(2.1 * x))
    C = 1e-4 * (0.5 + 0.5 * np.eye(4))
    np.save(tmp_path / "errors.npy", C)
    folder.run()

    model = emulator.load(tmp_path / "results/models/gp.npz")
    same = calibrated(model, tmp_path / "field.csv", ["a", "b"], covariance=C, seed=1)
    np.testing.assert_allclose(folder.table("calibration/posterior.csv").a, same.posterior["a"])
    kept = folder.table("calibration/not_ruled_out.csv")
    assert len(kept) > 500
    assert same.implausibility(kept).max() <= 3 + 1e-6
    shares = folder.table("sequential.csv").not_ruled_out
    assert shares[0] > shares[1] == pytest.approx(same.not_ruled_out)
    after, before = (folder.table(f"calibration/{x}predictions.csv") for x in ("", "prior_"))
    assert list(after)[:5] == ["x", "y_mean", "y_lower", "y_upper", "unseen_mean"]
    np.testing.assert_allclose(after.y_mean, same.predict({"x": [0.9, 0.3]}).mean[:, 0])
    assert before.twice_lower[0] < after.twice_lower[0] < 2.2 < after.twice_upper[0]
    assert (folder.table("calibration/measurements.csv").miss.abs() < 3).all()
    assert all(word in folder.report for word in ("History matching", "Predictions", "Wave"))
    assert "This does not use the calibration" in folder.report

    (tmp_path / "copy.csv").write_bytes((folder / "results/calibration/posterior.csv").read_bytes())
    folder.edit("a: {min: 0, max: 1}", "a: {samples: copy.csv}")
    assert "count its measurements twice" in folder.run(status=1)

    measure([0.5, 0.1, 1.5, 0.1])
    (tmp_path / "study.yaml").write_text(STUDY)
    assert "No parameters fit" in folder.run()
    assert not (tmp_path / "results/calibration/predictions.csv").exists()
    assert folder.table("sequential.csv").not_ruled_out[1] < shares[1]
