"""Each study that `emulator init` writes runs as it stands."""

import runpy

import pytest

from emulator.cli.init import templates
from tests.end_to_end.studies import Folder


def run_template(name, tmp_path):
    folder = Folder(tmp_path)
    folder.call("emulator", "init", ".", "--template", name)
    assert "models/gp.npz" in folder.run()
    assert "Trust it?" in folder.report
    return folder


# The tutorial runs the first of these, and other tests the rest.
@pytest.mark.parametrize(
    "name", sorted(templates().keys() - {"calculix", "design", "friedman", "ngspice"})
)
def test_a_template_runs(name, tmp_path):
    run_template(name, tmp_path)


def test_the_design_templates_strut_is_as_reliable_as_it_says(tmp_path, rng):
    folder = run_template("design", tmp_path)
    best = folder.table("optimization.csv").iloc[0]
    strut = runpy.run_path(str(folder / "model.py"))["strut"]
    scatter = rng.normal(30, 3, 4_000_000), 3 * rng.lognormal(0, 0.3, 4_000_000)
    truth = strut(best.diameter, best.wall, best.alloy, *scatter, 1200)
    reliability = min((truth[name] <= 1).mean() for name in ("yielding", "buckling"))
    assert best.reliability_lower <= reliability <= best.reliability_upper
    assert reliability == pytest.approx(0.999, abs=2e-4)
