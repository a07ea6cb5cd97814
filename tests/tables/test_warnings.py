"""Whoever reads a table says what was guessed, or refuses to guess."""

from pathlib import Path

import numpy as np
import pytest

import emulator
from emulator.checks.errors import EmulatorError, EmulatorWarning
from emulator.simulate.readers.column import read_column
from emulator.simulate.readers.source import OutputFile

UNEVEN = "a,y,remark\n0.25,0.5\n0.75,1.5\n"
WARNING = "uneven.csv: each row has 2 cells, but the header has 3 names"
A, B = np.random.default_rng(0).random((2, 12))


@pytest.fixture
def uneven(tmp_path):
    path = tmp_path / "uneven.csv"
    path.write_text(UNEVEN)
    return path


@pytest.mark.filterwarnings("ignore:b is not identified")
def test_calibration_and_its_proposals_warn_of_uneven_observations(uneven):
    model = emulator.fit({"a": A, "b": B}, A + B, type="linear")
    with pytest.warns(EmulatorWarning, match=WARNING):
        emulator.calibrate(model, uneven, ["b"], noise=0.5)
    question = {"observations": uneven, "parameters": "b", "noise": 0.5}
    with pytest.warns(EmulatorWarning, match=WARNING):
        emulator.propose(model, goal="calibration", question=question)


@pytest.mark.parametrize("flag", ["--failed", "--pending"])
def test_propose_warns_of_uneven_points(command, uneven, flag):
    emulator.fit({"a": A}, A, type="linear").save("model.npz")
    status, printed = command("propose", "model.npz", flag, uneven)
    assert status == 0, printed
    assert WARNING in printed


@pytest.mark.parametrize(
    "section",
    [
        "design: {runs: 8, points: uneven.csv}",
        "calibration: {observations: uneven.csv, parameters: y0}",
    ],
)
def test_check_warns_of_a_studys_uneven_tables(command, uneven, section):
    uneven.write_text("a,y0,y,remark\n0.25,0.5,1.5\n0.75,0.25,2.5\n")
    Path("study.yaml").write_text(
        "inputs: {a: {min: 0, max: 1}, y0: {min: 0, max: 1}}\noutputs: [y]\n"
        "simulator: {command: 'echo y = {{a}} {{y0}}'}\n" + section
    )
    status, printed = command("check", "study.yaml")
    assert status == 0, printed
    assert "uneven.csv: each row has 3 cells" in printed


@pytest.mark.parametrize("column", ["y", "2"])
@pytest.mark.parametrize("text", [UNEVEN, "a,y\n0.25,0.5,1.5\n0.75,1.5,2.5\n"])
def test_a_simulators_uneven_table_is_refused(uneven, text, column):
    uneven.write_text(text)
    with pytest.raises(EmulatorError, match="but the header has"):
        read_column(OutputFile(uneven), column)


def test_a_simulators_table_may_have_row_names(uneven):
    uneven.write_text("a y\n1 0.25 0.5\n2 0.75 1.5\n")
    assert read_column(OutputFile(uneven), "y") == [0.5, 1.5]


def test_an_unknown_level_in_observations_names_its_row(tmp_path):
    model = emulator.fit({"a": A, "metal": ["tin", "zinc"] * 6}, A, type="linear")
    path = tmp_path / "seen.csv"
    path.write_text("metal,y\ntin,0.5\nzink,0.5\n")
    with pytest.raises(EmulatorError, match=r"seen.csv, row 3, column 'metal'.*zink"):
        emulator.calibrate(model, path, ["a"])
