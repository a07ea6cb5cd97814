"""Each study that `emulator init` writes runs as it stands."""

import runpy
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from emulator.cli.init import templates
from emulator.outputs.fields.extra import library
from tests.end_to_end.studies import Folder


def run_template(name, tmp_path):
    folder = Folder(tmp_path)
    folder.call("emulator", "init", ".", "--template", name)
    assert "models/gp.npz" in folder.run()
    assert "Trust it?" in folder.report
    return folder


# The tutorial runs the first of these, and other tests the rest.
@pytest.mark.parametrize(
    "name", sorted(templates().keys() - {"calculix", "design", "field", "friedman", "ngspice"})
)
def test_a_template_runs(name, tmp_path):
    run_template(name, tmp_path)


def test_the_design_templates_strut_is_as_reliable_as_it_says(tmp_path, rng):
    folder = run_template("design", tmp_path)
    best = folder.table("optimization.csv").iloc[0]
    strut = runpy.run_path(str(folder / "model.py"))["strut"]
    # A correlation of 0.4135 between the normal scores gives the inputs theirs of 0.4.
    z = rng.multivariate_normal([0, 0], [[1, 0.4135], [0.4135, 1]], 4_000_000).T
    scale = 3 * 6**0.5 / np.pi
    load = stats.gumbel_r(30 - np.euler_gamma * scale, scale).isf(stats.norm.sf(z[0]))
    offset = 3 * np.exp(0.3 * z[1])
    assert np.corrcoef(load, offset)[0, 1] == pytest.approx(0.4, abs=0.005)
    wall = best.wall * rng.normal(1, 0.03, len(load))
    truth = strut(best.diameter, wall, best.alloy, load, offset, 1200)
    assert best.cost == pytest.approx(best.mass * {"steel": 2, "aluminium": 5}[best.alloy])
    holds = np.array([truth["yielding"] <= 1, truth["buckling"] <= 1, best.diameter <= 25 * wall])
    assert best.joint_reliability == pytest.approx(holds.all(axis=0).mean(), abs=2e-4)
    reliability = holds.mean(axis=1).min()
    assert best.reliability_lower - 5e-5 <= reliability <= best.reliability_upper + 5e-5
    assert reliability == pytest.approx(0.999, abs=2e-4)


def test_the_field_templates_prediction_agrees_with_a_fresh_run_of_its_solver(tmp_path):
    folder = run_template("field", tmp_path)
    folder.call("emulator", "predict", "results/models/gp.npz", "points.csv", "-o", "stress.vtu")
    point = (folder / "points.csv").read_text().split()[1].split(",")
    subprocess.run([sys.executable, "solve.py", *point], cwd=tmp_path, check=True)
    predicted, fresh = (library("meshio").read(tmp_path / x) for x in ("stress.vtu", "plate.vtu"))
    stress = fresh.point_data["stress"]
    mean, lower, upper = (predicted.point_data[f"stress_{x}"] for x in ("mean", "lower", "upper"))
    np.testing.assert_array_equal(predicted.cells[0].data, fresh.cells[0].data)
    assert np.mean((lower <= stress) & (stress <= upper)) > 0.9
    assert mean.max() == pytest.approx(stress.max(), rel=0.02)
    for name in ("stress-maps", "stress-error", "stress-effects", "risk-fatigue"):
        assert (tmp_path / f"results/figures/{name}.png").exists()
    assert library("meshio").read(tmp_path / "results/risk/fatigue.vtu").point_data["upper"].any()
