"""Real solvers, and the odd files that they leave."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.conftest import FAULTS, require
from tests.end_to_end.studies import COUNTED, RUNS_ONLY, Folder


def study(name, tmp_path):
    return Folder(shutil.copytree(FAULTS / name, tmp_path / name))


def test_calculix_gets_tiny_values_whole_and_the_table_has_what_the_deck_has(tmp_path):
    require(shutil.which("ccx"), "needs CalculiX")
    folder = study("ccx-20-chars", tmp_path)
    folder.edit("  read:", "  runs_per_job: 20\n  read:")
    folder.run(*RUNS_ONLY)
    runs = folder.table("runs/train.csv")
    np.testing.assert_allclose(-runs.tip, 1.5 * runs.rho * 9810 * 200**4 / 210000 / runs.h**2, 0.05)
    decks = [path.read_text() for path in tmp_path.rglob("beam.inp")]
    typed = pd.read_csv(folder / "results/runs/train.csv", dtype=str).rho
    assert all(len(rho) <= 16 and any(f"\n{rho}\n" in deck for deck in decks) for rho in typed)


def test_a_result_left_in_the_case_folder_is_no_runs_output(tmp_path):
    folder = study("stale-output", tmp_path)
    folder.run(*RUNS_ONLY)
    runs = folder.table("runs/train.csv")
    assert runs.y.isna().tolist() == (runs.a > 0.7).tolist()
    assert "was there before it started" in folder.call("emulator", "status")


def test_run_refuses_another_tools_markers_before_any_run(tmp_path):
    assert "{x1} in template model.in" in study("dprepro-markers", tmp_path).run(status=1)
    assert not list(tmp_path.rglob("stdout.log"))


def test_adaptive_curves_are_resampled_and_a_run_keeps_the_outputs_that_it_has(tmp_path):
    require(shutil.which("ngspice"), "needs ngspice")
    folder = study("adaptive-grid", tmp_path)
    folder.edit("{runs: 20}", "{runs: 20, test_runs: 6}\nmodels: {line: {type: linear}}")
    folder.edit("  read:", "  runs_per_job: 20\n  read:")
    assert "Give it `against`" in folder.run(*RUNS_ONLY)
    folder.edit("column: 2}", "column: 2, against: 1}")
    assert "to make" not in folder.run()
    runs, t = folder.table("runs/train.csv"), folder.table("runs/grids.csv")["at"].to_numpy()
    assert set(runs.status) == {"ok"}
    # The step response of a series RLC circuit.
    s, u = (np.roots([runs.L[0] * runs.C[0], runs.R[0] * runs.C[0], 1]) + 0j).tolist()
    expected = 1 + ((u * np.exp(s * t) - s * np.exp(u * t)) / (s - u)).real
    np.testing.assert_allclose(runs.filter(like="vout[").iloc[0], expected, atol=0.03)
    lacking = runs.tcross.isna().sum()
    assert 0 < lacking < 15
    assert runs.overshoot.notna().all()
    assert f"tcross is missing from {lacking} of the 20 runs" in folder.report
    assert folder.table("metrics.csv").rmse.notna().all()


def test_curves_at_different_times_bring_a_note_until_they_are_resampled(tmp_path):
    folder = study("series-time-ignored", tmp_path)
    assert "first column that differs between runs" in folder.run(*RUNS_ONLY)
    folder.edit("column: v}", "column: v, against: time, at: {min: 0, max: 1, count: 3}}")
    assert "differs" not in folder.run(*RUNS_ONLY)
    runs = folder.table("runs/train.csv")
    np.testing.assert_allclose(runs["v[2]"], (1 - np.exp(-1)) / runs.tau, rtol=1e-4)


def test_editing_post_repeats_only_it_and_leaves_no_stale_file(tmp_path):
    text = COUNTED.replace("runs: 40", "runs: 6").replace("[y]", "[y, z, w]")
    text = text.replace(
        "  files", "  post: sh {{ study_dir }}/post.sh\n  read: {w: {file: w}}\n  files"
    )
    folder = Folder(tmp_path, text, **{"post.sh": "echo z = 1; echo w = 5 > w"})
    folder.run(*RUNS_ONLY)
    first = folder.table("runs/train.csv")
    assert (first.y.notna().all(), set(first.z), set(first.w)) == (True, {1}, {5})
    (folder / "post.sh").write_text("echo z = 2")
    shutil.rmtree(next(tmp_path.glob("results/store/simulators/*/runs/0/6-*")))
    said = folder.call("emulator", "check")
    assert all(
        x in said for x in ("0 to make", "folders of 5 stored runs", "of 1 run were deleted")
    )
    folder.run(*RUNS_ONLY)
    runs = folder.table("runs/train.csv")
    assert (runs.z.fillna(0).tolist(), runs.w.isna().all()) == ([2] * 5 + [0], True)
    (folder / "post.sh").write_text("echo z = 1; echo w = 5 > w")
    folder.run(*RUNS_ONLY)
    assert folder.table("runs/train.csv").equals(first)
    assert len(folder.calls) == 6


DRIVER = """\
#!/bin/sh
dprepro --output-format %.15g "$1" model.tmpl model.in
awk '{ v[$1] = $3 } END { if (v["x1"] > 0.8) print "FAIL"
  else printf "%.15g f\\n%.15g g\\n", v["x1"] * v["n"], v["x2"] ^ 2 }' model.in > "$2"
"""


def test_a_driver_gives_the_same_outputs_under_dakota(tmp_path):
    path = os.pathsep.join([os.environ["PATH"], os.environ.get("DAKOTA_BIN", "")])
    require(shutil.which("dakota", path=path), "needs Dakota, on the PATH or in DAKOTA_BIN")
    folder = Folder(
        tmp_path,
        "inputs:\n  x1: {min: 0, max: 1}\n  x2: {min: 1e-9, max: 1e-8}\n"
        "  n: {min: 1, max: 5, type: integer}\noutputs: [f, g]\ndesign: {runs: 8}\n"
        "simulator:\n  dakota_driver: ./driver.sh\n  files: [model.tmpl]\n  env:"
        f" {{PATH: '{path}'}}\n",
        **{"driver.sh": DRIVER, "model.tmpl": "x1 = {x1}\nx2 = {x2}\nn = {n}\n"},
    )
    (folder / "driver.sh").chmod(0o755)
    folder.run(*RUNS_ONLY)
    ours = folder.table("runs/train.csv")
    points = " ".join(f"{r.x1!r} {r.x2!r} {r.n}" for r in ours.itertuples())
    (folder / "dakota.in").write_text(
        "environment tabular_data output_precision 16\n"
        f"method list_parameter_study list_of_points {points}\n"
        "variables continuous_design 2 descriptors 'x1' 'x2'\n"
        "  discrete_design_range 1 descriptors 'n' lower_bounds 1 upper_bounds 5\n"
        "interface fork analysis_drivers './driver.sh' parameters_file 'params.in'\n"
        "  results_file 'results.out' file_save failure_capture recover NaN NaN\n"
        "responses response_functions 2 descriptors 'f' 'g' no_gradients no_hessians\n"
    )
    folder.call("env", f"PATH={path}", "dakota", "-i", "dakota.in")
    theirs = pd.read_csv(folder / "dakota_tabular.dat", sep=r"\s+")
    assert 0 < ours.f.isna().sum() < 4
    np.testing.assert_allclose(ours[["f", "g"]], theirs[["f", "g"]], rtol=1e-13)
    given = next(tmp_path.glob("results/store/simulators/*/runs/0/1-*/params.in"))
    assert given.read_text() == (folder / "params.in.1").read_text()


@pytest.mark.parametrize("home", ["/proc/no-home", None])
def test_a_misspelt_target_is_explained_even_with_no_usable_home(tmp_path, home):
    words = ["env", "-u", "XDG_CACHE_HOME", f"HOME={home}"] if home else []
    printed = Folder(tmp_path, COUNTED).call(
        *words, "emulator", "run", ".", "simulat", status=1, cold=True
    )
    assert "No rule to produce simulat" in printed
    assert printed.endswith("and the files in the results folder.\n")
