"""Tables as solvers and their users write them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import emulator
from emulator.models.data.from_tables import read_runs
from tests.conftest import FAULTS

ROWS = np.random.default_rng(0).random((9, 2)).round(3)
BODY = "".join(f"{a},{b},{a + b:.3f}\n" for a, b in ROWS)


def runs_of(folder, text, outputs=("y",)):
    (folder / "t.txt").write_text(text)
    return read_runs([folder / "t.txt"], {}, {name: {} for name in outputs}, (), 3)


@pytest.mark.parametrize(
    ("file", "output"),
    [
        ("file-row-under-header/units.out", "y"),
        ("file-row-under-header/ruled.txt", "y"),
        ("file-row-under-header/dashes.csv", "y"),
        ("file-comsol-text/sweep.txt", "Peak stress (MPa)"),
        ("file-repeated-header/log.csv", "P3"),
        ("file-comma-in-name/sweep.csv", "Stress (MPa), probe 1"),
        ("file-status-words/runs.csv", "y"),
    ],
)
def test_an_exported_table_gives_the_right_prediction(command, file, output):
    assert command("fit", FAULTS / file, "--outputs", output, "--type", "linear")[0] == 0
    assert emulator.load("model.npz").predict([[0.5, 0.5]]).mean == pytest.approx(1.5, abs=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        'TITLE = "a, b"\nVARIABLES = "a", "b", "y"\nZONE T="one", I=9, F=POINT\n' + BODY,
        'variables = "a"\n"b"\n"y"\nZONE T="one"\n I=9, J=1\n DT=(SINGLE SINGLE)\n'
        + BODY.replace(",", " "),
        "a,b,y\n" + BODY.replace("\n", "\n\ufeffa,b,y\n", 2),
        "a,b,y\nm/s,1,kg\n" + BODY.replace("\n", "\na,b,y\nm/s,1,kg\n", 1),
        "% Date: one\n% a b y\n"
        + BODY.replace(",", " ").replace("\n", "\n% Date: the next day\n", 1),
        "=====\na,b,y\n=====\n" + BODY + "=====\n",
    ],
)
def test_tecplot_joined_and_ruled_files_give_the_same_numbers(tmp_path, text):
    runs = runs_of(tmp_path, text)
    assert list(runs.inputs) == ["a", "b"]
    np.testing.assert_array_equal(runs.X, ROWS)


@pytest.mark.parametrize("units", ["(m),[-],(kN)", "m,,kN"])
def test_a_row_of_units_is_kept(tmp_path, units):
    runs = runs_of(tmp_path, f"épaisseur,b,y\n{units}\n{BODY}")
    assert runs.inputs == {"épaisseur": {"unit": "m"}, "b": {}}
    assert runs.declared == {"y": {"unit": "kN"}}


def test_commas_still_part_names_that_hold_none(tmp_path):
    assert runs_of(tmp_path, f'a,"b, c",y\n{BODY}', ["b, c,y"]).outputs == ("b, c", "y")


def with_column(name, cells):
    return f"a,b,y,{name}\n" + "".join(
        f"{r},{c}\n" for r, c in zip(BODY.split(), cells, strict=True)
    )


@pytest.mark.parametrize(
    "numbers",
    [
        [4, 9, 1, 3, 8, 2, 7, 5, 6],
        range(9, 0, -1),
        [f"{k:e}" for k in (2, 1, 3, 9, 8, 7, 6, 5, 4)],
        [1, 2, 3, 5, 6, 7, 8, 11, 12],
        [f"DP {k % 7}" for k in range(9)],
    ],
)
def test_a_column_that_numbers_the_runs_is_no_input_in_any_order(tmp_path, numbers):
    runs = runs_of(tmp_path, with_column("Versuch", numbers))
    assert list(runs.inputs) == ["a", "b"]
    assert "'Versuch'" in runs.notes[0]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Run status", "no errors", "Timed out"),
        ("exit_code", 0, 137),
        ("converged", "TRUE", "FALSE"),
        ("outcome", "done", "diverged"),
    ],
)
def test_runs_that_a_column_calls_failed_are_left_out(tmp_path, name, good, bad):
    runs = runs_of(tmp_path, with_column(name, [good] * 7 + [bad] * 2))
    assert (list(runs.inputs), runs.worked.tolist()) == (["a", "b"], [True] * 7 + [False] * 2)


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("status", ["ok"] * 8 + ["odd"], "status is 'odd' are taken to have worked"),
        ("c", [""] * 9, "they are empty: 'c'"),
        ("c", ["10%", "20%", "30%"] * 3, "'c' is taken as categorical, though it has values such"),
    ],
)
def test_a_guess_is_said(tmp_path, name, cells, said):
    runs = runs_of(tmp_path, with_column(name, cells))
    assert said in " ".join(runs.notes + runs.warnings)


def test_a_visible_sheet_comes_before_a_hidden_one(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        for name, factor in (("old", 2), ("new", 1)):
            pd.DataFrame(factor * ROWS, columns=["a", "y"]).to_excel(
                book, sheet_name=name, index=False
            )
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    book["old"].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "t.xlsx")
    assert read_runs([tmp_path / "t.xlsx"], {}, {"y": {}}, (), 3).X[0, 0] == ROWS[0, 0]
