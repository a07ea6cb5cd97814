"""Whole studies, from the file to the report."""

import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

import emulator
from tests.conftest import ROOT, require
from tests.end_to_end.studies import COUNTED, RUNS_ONLY, Folder

SMALL = """\
simulator: {builtin: sin, noise_sd: 0.1}
design: {runs: 12, test_runs: 30, replicates: 2}
models:
  a: {kernel: gaussian}
  b: {type: linear}
report: {title: First}
"""


def loaded_figures(page, tmp_path):
    """The width of each figure, as headless Chromium finds it."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    require(browser, "needs Chromium")
    # The report allows no scripts, so it is measured from a page that frames it.
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{page.as_uri()}" onload="document.title = JSON.stringify('
        '[...this.contentDocument.images].map(image => image.naturalWidth))"></iframe>'
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    flags = [
        *flags.split(),
        f"--user-data-dir={tmp_path / 'browser'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    shown = subprocess.run(
        [browser, *flags, (tmp_path / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    return [int(width) for width in re.search(r"<title>\[(.*?)\]", shown.stdout)[1].split(",")]


REPORTED = {"report.html", "explorer.html", "suspects.csv", "resolved.yaml"}


def test_the_default_study_runs_under_plain_snakemake_and_its_figures_load(tmp_path):
    folder = Folder(tmp_path / "checkout")
    shutil.copytree(ROOT / "workflow", folder / "workflow")
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(ROOT / name, folder.path)
    assert "plan_runs" in folder.call("snakemake", "--cores", "all", "--dry-run")
    assert not (folder / "results/runs").exists()
    folder.call("snakemake", "--cores", "all", cold=True)
    metrics = folder.table("metrics.csv").set_index("model")
    assert list(metrics.columns) == [
        "output",
        "rmse",
        "rmse_truth",
        "r2",
        "crps",
        "coverage",
        "fit_seconds",
    ]
    assert (
        metrics.rmse_truth["gp"]
        < 0.6
        < metrics.rmse_truth["isotropic"]
        < metrics.rmse_truth["linear"]
    )
    assert folder.table("sensitivity.csv").total[5:].max() < 0.01
    widths = loaded_figures(folder / "results/report.html", tmp_path)
    assert len(widths) == len(list((folder / "results/figures").glob("*.png"))) >= 8
    assert min(widths) > 300
    assert "You can trust y." in folder.report
    assert "http" not in folder.report.replace("http-equiv", "")
    again = folder.call("snakemake", "--cores", "all")
    assert "Nothing to be done" in again
    assert "The study is up to date. Its report is" in again
    folder.call("snakemake", "--report", "all.html")
    assert "metrics.csv" in (folder / "all.html").read_text()

    own = Folder(tmp_path / "checkout/mine", SMALL)
    folder.call(
        "snakemake", "-c2", "--configfile", "mine/study.yaml", "--config", "design={runs: 9}"
    )
    assert own.table("runs/train.csv").shape == (18, 4)
    assert not (own / "results/sensitivity.csv").exists()


def test_an_edit_redoes_only_what_it_touches_and_numbers_do_not_depend_on_cores(tmp_path):
    folder, twin = Folder(tmp_path / "one", SMALL), Folder(tmp_path / "two", SMALL)
    # BLAS takes its number of threads when it is imported.
    folder.run("--cores", "2", cold=True)
    twin.run("--cores", "1", "results/metrics.csv", cold=True)
    pd.testing.assert_frame_equal(
        *(f.table("metrics.csv").drop(columns="fit_seconds") for f in (folder, twin)),
        check_exact=True,
    )
    train = folder.table("runs/train.csv")
    assert (train.x.nunique(), train.y.nunique()) == (12, 24)
    direct = emulator.fit(train[["x"]], train.y, kernel="gaussian")
    assert emulator.load(folder / "results/models/a.npz").hyperparameters == direct.hyperparameters
    assert folder.changed_by() == set()
    folder.edit("First", "Second")
    assert folder.changed_by() == REPORTED
    for old, new in (("gaussian", "matern32"), ("matern32", "gaussian")):
        folder.edit(old, new)
        shutil.rmtree(folder / ".snakemake")
        assert folder.changed_by() == {"models/a.npz", "metrics.csv", *REPORTED}
        assert f"kernel {new}" in folder.report


def test_the_gp_beats_both_baselines_on_a_real_simulator(tmp_path, shared):
    data = shared / "data/diamond"
    folder = Folder(
        tmp_path,
        f"data: {{train: {data}/train.csv, test: {data}/test.csv}}\noutputs: [casualties_*]\n",
    )
    folder.run()
    errors = folder.table("metrics.csv").groupby("model").rmse.agg([gmean, "count"])
    assert errors["count"].tolist() == [5, 5, 5]
    assert errors.gmean["gp"] < min(errors.gmean["mars"], errors.gmean["linear"])
    assert "Over the 5 outputs together" in folder.report


def test_cross_validation_keeps_replicates_together_and_awkward_outputs_are_reported(tmp_path, rng):
    x = np.repeat(rng.random(15), 3)
    table = pd.DataFrame(
        {"x": x, "fixed": 1.0, "pure": np.repeat(rng.normal(size=15), 3), "same": 4.0, "sd": 0.01}
    )
    table["gaps"], table["none"] = np.where(np.arange(45) % 5, 3e4 * x, np.nan), np.nan
    study = (
        "data: {train: runs.csv}\noutputs: [pure, same, gaps, none]\nsensitivity: true\nmodels:"
        " {gp: {kernel: matern32}, known: {kernel: gaussian, noise: {column: sd}}}\n"
    )
    folder = Folder(tmp_path, study, **{"runs.csv": table.to_csv()})
    folder.run()
    scores = folder.table("metrics.csv").query("model == 'gp'").set_index("output")
    # With a replicate left in training, pure noise would be predicted perfectly.
    assert scores.r2["pure"] < 0.5 < 0.999 < scores.r2["gaps"]
    for words in (
        "10-fold cross-validation",
        "predicts that constant",
        "9 runs with no value",
        "none could not be fitted",
        "fixed is constant",
    ):
        assert words in folder.report


def test_users_text_stays_text_everywhere(tmp_path):
    level, other, name = "a b; echo x", "=1+$\\oops$<i>", '_$x^$ <b>"'
    study = f"""\
inputs:
  '{name}': {{min: 1, max: 9, type: integer}}
  kind: {{levels: ['{level}', '{other}', no]}}
outputs: ['=<y>$\\bad$']
simulator:
  command: printf '%s\\n' {{{{ kind }}}} >> {{{{ study_dir }}}}/calls; cat deck
  templates: {{deck: deck.j2}}
  read: {{'=<y>$\\bad$': {{pattern: 'is (\\S+)'}}}}
  runs_per_job: 20
design: {{runs: 15, test_runs: 5}}
sensitivity: true
report: {{title: <script>alert(1)</script>}}
"""
    folder = Folder(
        tmp_path / "mes études (2)",
        study,
        **{"deck.j2": f"is {{{{ inputs['{name}'] ** 2 + kind | length }}}}"},
    )
    folder.run()
    assert set(folder.calls) == {level, other, "no"}
    assert not re.search("<(script|b|i|y)>", folder.report)
    train = folder.table("runs/train.csv")
    assert set(train.kind) == {level, f"'{other}", "no"}
    folder.call("emulator", "fit", "results/runs/train.csv", "--outputs", "=<y>$\\bad$")
    again = emulator.load(folder / "model.npz")
    assert again.inputs == (name, "kind")
    assert again.predict({name: 3, "kind": other}).mean == pytest.approx(9 + len(other), abs=0.5)


def test_a_vectorised_series_is_stored_in_blocks_and_reported_as_one_thing(tmp_path):
    code = (
        "import numpy as np\ndef f(a, b):\n    open('calls', 'a').write('call\\n' * len(a))\n   "
        " return {'wave': np.where(a[:, None] > 0.95, np.nan, np.sin(np.outer(a, np.arange(40) /"
        " 9)) + b[:, None]), 'top': a}\n"
    )
    study = (
        "inputs: {a: {min: 0, max: 1}, b: {min: 0, max: 1}}\noutputs: [wave, top]\nsimulator:"
        " {python: 'm.py:f', vectorised: true}\ndesign: {runs: 40, test_runs: 4000}\n"
    )
    folder = Folder(tmp_path, study, **{"m.py": code})
    folder.run()
    assert folder.table("metrics.csv").output.tolist() == ["wave", "top"] * 3
    assert folder.table("runs/train.csv")[["wave[0]", "top"]].isna().sum().tolist() == [2, 0]
    assert (folder / "results/figures/wave-components.png").exists()
    assert len(list((folder / "results/store").rglob("*.*"))) < 10
    folder.edit("runs: 40,", "runs: 60,")
    folder.run(*RUNS_ONLY)
    assert len(folder.calls) == 4060


def test_the_workflow_can_be_imported_as_a_module(tmp_path):
    snakefile = f"""\
module emulation:
    snakefile: "{ROOT}/Snakefile"
    config: {{"study": "inner/study.yaml"}}

use rule * from emulation as emulation_*

rule mine:
    default_target: True
    input: "inner/results/metrics.csv"
    output: "copy.csv"
    shell: "cp {{input}} {{output}}"
"""
    Folder(tmp_path / "inner", COUNTED)
    Folder(tmp_path, "", Snakefile=snakefile).call("snakemake", "--cores", "2")
    assert pd.read_csv(tmp_path / "copy.csv").model.tolist() == ["linear"]


def test_a_mistake_stops_the_workflow_before_any_job_with_one_line(tmp_path):
    folder = Folder(tmp_path, COUNTED.replace("runs: 40", "run: 40"))
    expected = "Error: study.yaml, line 9: design.run: unknown key. Did you mean 'runs'?\n"
    assert folder.run(status=1) == expected
    printed = folder.call(
        "snakemake", "-s", ROOT / "Snakefile", "-c1", "--configfile", "study.yaml", status=1
    )
    assert printed.endswith(expected)
    assert not (folder / "results").exists()


def test_thousands_of_runs_are_batched_into_a_bounded_number_of_jobs(tmp_path):
    study = COUNTED.replace("  runs_per_job: 10\n", "").replace(
        "runs: 40", "runs: 5000, method: lhs"
    )
    folder = Folder(tmp_path, study)
    folder.run("--until", "plan_runs")
    printed = folder.run(*RUNS_ONLY, "--dry-run", "--printshellcmds")
    commands = [line for line in printed.splitlines() if "fork_server.client" in line]
    assert sum(" run_batch " in line for line in commands) == 100
    assert max(map(len, commands)) < 1000
    assert folder.calls == []


def test_a_study_names_its_suspects_and_honours_what_is_declared_of_an_output(tmp_path):
    folder = Folder(
        tmp_path,
        "data: {train: runs.csv, test: new.csv}\n"
        "outputs:\n  y: {missing: [-999], min: 0}\n  z:\nmodels: {gp: {}}\n",
    )
    for name, seed in (("new.csv", 1), ("runs.csv", 0)):
        runs = pd.DataFrame(np.random.default_rng(seed).random((40, 2)), columns=["a", "b"])
        runs["y"], runs["z"] = 5 + np.sin(4 * runs.a) + runs.b**2, runs.a * runs.b
        runs.loc[3, "y"] = -999
        runs.loc[20, "y"] *= 1.5 - seed / 2
        runs.to_csv(folder / name, index=False)
    folder.run()
    suspects = folder.table("suspects.csv")
    assert list(suspects.columns) == ["output", "run_id", "value", "expected", "sd"]
    assert suspects[["output", "run_id"]].values.tolist() == [["y", 21]]
    assert suspects.expected[0] == pytest.approx(runs.y[20] / 1.5, abs=0.01)
    assert "run 21, which the other runs contradict on y" in folder.report
    assert folder.table("metrics.csv").rmse.max() < 0.01
