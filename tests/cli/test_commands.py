"""The `emulator` commands that need no Snakemake."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator import cli
from emulator.cli.fit import MODEL_FLAGS
from emulator.cli.init import templates
from emulator.models.options import Options
from emulator.pipeline.launch import split_study


@pytest.fixture
def runs(command, rng):
    frame = pd.DataFrame({"a": rng.random(24) + 0.1, "alloy": ["=steel", "no", "<b>"] * 8})
    frame["y"] = 5e4 * (np.sin(3 * frame.a) + (frame.alloy == "no") + 0.02 * rng.normal(size=24))
    frame.to_csv("runs.csv")
    return frame


def test_every_model_option_is_a_flag_and_every_template_is_named(capsys):
    assert set(MODEL_FLAGS) == set(Options.model_fields)
    with pytest.raises(SystemExit):
        cli.main(["init", "--help"])
    text = capsys.readouterr().out
    assert all(name in text for name in templates())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ([], {}),
        (
            ["--kernel", "matern52", "--isotropic", "--noise", "1e3"],
            {"kernel": "matern52", "isotropic": True, "noise": 1000},
        ),
        (
            ["--mean", "[1, sin(a)]", "--hyperparameters", "{lengthscale: {max: 2}}"],
            {"mean": [1, "sin(a)"], "hyperparameters": {"lengthscale": {"max": 2}}},
        ),
        (
            ["--type", "linear", "--inputs", "{a: {scale: log}, alloy: {}}"],
            {"type": "linear", "inputs": {"a": {"scale": "log"}}},
        ),
    ],
)
def test_fit_and_predict_give_pythons_numbers(command, runs, flags, options):
    assert command("fit", "runs.csv", "--outputs", "y", "-o", "m.npz", *flags)[0] == 0
    Path("points.csv").write_text("note;ALLOY;a\n@x;=steel;0,5\nz;no;7\n")
    status, printed = command("predict", "m.npz", "points.csv", "-o", "out.csv", "--level", "0.9")
    found = pd.read_csv("out.csv")
    model = emulator.fit(runs[["a", "alloy"]], runs.y, **options)
    p = model.predict({"a": [0.5, 7], "alloy": ["=steel", "no"]}, level=0.9)
    assert status == 0
    assert "1 point" in printed
    np.testing.assert_allclose(
        found[["y_mean", "y_sd", "y_lower", "y_upper"]].T,
        [p.mean, p.sd, p.lower, p.upper],
        rtol=1e-6,
    )
    assert found[["note", "ALLOY", "a", "outside"]].values.tolist() == [
        ["'@x", "'=steel", 0.5, 0],
        ["z", "no", 7, 1],
    ]


def test_a_bad_point_names_its_row_and_leaves_the_old_predictions(command, runs):
    command("fit", "runs.csv", "--outputs", "y", "--type", "linear")
    Path("points.csv").write_text("a,alloy\n" + "0.5,no\n" * 60_000 + "0.5,tin\n")
    Path("out.csv").write_text("old")
    status, printed = command("predict", "model.npz", "points.csv", "-o", "out.csv")
    assert (status, Path("out.csv").read_text()) == (1, "old")
    assert "points.csv, row 60002, column 'alloy'" in printed


def test_propose_writes_points_that_predict_reads(command, runs):
    command("fit", "runs.csv", "--outputs", "y")
    best = pd.read_csv(io.StringIO(command("propose", "model.npz", "--goal", "maximize")[1]))
    assert (best.alloy[0], best.a[0]) == ("no", pytest.approx(np.pi / 6, abs=0.15))
    assert command("propose", "model.npz", "--runs", "6", "-o", "next.csv") == (0, "")
    assert len(command("predict", "model.npz", "next.csv")[1].splitlines()) == 7


def test_init_replaces_nothing(command):
    Path("study.yaml").write_text("mine")
    assert command("init", ".")[0] == 1
    assert Path("study.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--cores 2", (None, ["--cores", "2"])),
        (". simulate", (".", ["simulate"])),
        ("mispelt -n", ("mispelt", ["-n"])),
        ("simulate", (None, ["simulate"])),
        ("-c 2 a.yaml", ("a.yaml", ["-c", "2"])),
        ("--configfile=a.yml -n", ("a.yml", ["-n"])),
        ("--slurm-partition-config p.yaml", (None, ["--slurm-partition-config", "p.yaml"])),
    ],
)
def test_the_study_is_told_from_snakemakes_flags(words, expected):
    assert split_study(words.split()) == expected


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        (
            "from emulator.cli import main; main([])",
            {"numpy", "scipy", "numba", "matplotlib", "pydantic"},
        ),
        (
            (
                "import emulator.pipeline.job, emulator.steps.simulate.run_batch,"
                " emulator.simulate.program.command, emulator.simulate.python"
            ),
            {"numpy", "numba", "matplotlib", "pydantic"},
        ),
        ("import emulator.pipeline.job, emulator.simulate.vectorised", {"numba", "matplotlib"}),
    ],
)
def test_help_and_simulation_jobs_do_not_load_the_numerical_stack(code, absent):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not absent & set(loaded.split())


def test_raw_neutronics_files_fit_as_their_clean_copies_do(command, shared):
    folder = shared / "data/irsn5d"
    found = []
    for train, test in (("train.csv", "test.csv"), ("raw/dataIRSN5D.txt", "raw/testIRSN5D.txt")):
        assert command("fit", folder / train, "--outputs", "keff")[0] == 0
        assert command("predict", "model.npz", folder / test, "-o", "out.csv")[0] == 0
        found.append(pd.read_csv("out.csv").keff_mean)
    np.testing.assert_array_equal(*found)


def test_raw_impact_files_side_by_side_fit_as_their_clean_copies_do(command, shared):
    folder = shared / "data/al5083"
    clean = pd.concat(pd.read_csv(folder / f"{part}.csv") for part in ("train", "test"))
    inputs = list(clean.columns[:11])
    files = [
        folder / "raw" / name
        for name in ("Al.trial5.design.txt", "features_cdf104S.csv", "features_cdf105S.csv")
    ]
    flags = ["--inputs", *inputs, "--outputs", "features_cdf105S.V6", "--kernel", "gaussian"]
    assert command("fit", *files, *flags)[0] == 0
    expected = emulator.fit(clean[inputs], clean.shot105_V6, kernel="gaussian").predict(clean)
    # The clean copies are in units ten thousand times smaller.
    found = 1e4 * emulator.load("model.npz").predict(clean).mean
    assert (np.abs(found - expected.mean) < 0.05 * expected.sd).all()


@pytest.mark.parametrize(
    "simulator",
    [
        "{python: 'm.py:f'}",
        "{python: 'm.py:f', vectorised: true}",
        (
            "{command: 'test {{ n }}{{ on }}{{ code }} = 4.50false010 && echo y = {{ 2 * n + (100"
            " if on else 0) }}'}"
        ),
    ],
)
def test_levels_that_are_numbers_reach_the_simulator_as_numbers_and_a_trial_is_kept(
    command, simulator
):
    Path("m.py").write_text("def f(n, on, code, x): return 2 * n + 100 * on + (code != '010')\n")
    inputs = (
        "{n: {levels: [4.50]}, on: {levels: [false]}, code: {levels: [010]}, x: {min: 0, max: 1}}"
    )
    Path("study.yaml").write_text(f"inputs: {inputs}\noutputs: y\nsimulator: {simulator}\n")
    assert "  y = 9.0\n" in command("check", "--try")[1]
    assert "40 needed, 1 stored" in command("check")[1]
