"""Labels, odd headers, rows of another length, files that are no tables, and joined files."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emulator
from emulator import EmulatorError
from emulator.models.data.from_tables import read_runs
from emulator.tables.reading import read_table

FILES = Path(__file__).parent / "files"
X = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2)).round(3)
Y = X.sum(axis=1).round(3)


def rows(template):
    """Twelve lines, each the template filled with a, b, y and its number n."""
    runs = enumerate(zip(*X.T, Y, strict=True), 1)
    return "".join(template.format(a=a, b=b, y=y, n=n) + "\n" for n, (a, b, y) in runs)


def with_column(name, cells):
    pairs = zip(cells, rows("{a},{b},{y}").split(), strict=True)
    return f"{name},a,b,y\n" + "".join(f"{cell},{row}\n" for cell, row in pairs)


@pytest.fixture
def read(tmp_path):
    """Read runs from texts, which are saved as t0.txt, t1.txt and so on."""

    def read_texts(*texts, inputs=(), outputs=("y",)):
        paths = [tmp_path / f"t{k}.txt" for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        declared = {name: {} for name in inputs}
        return read_runs(paths, declared, {name: {} for name in outputs}, (), 3)

    return read_texts


def assert_right(runs):
    assert list(runs.inputs) == ["a", "b"]
    np.testing.assert_array_equal(runs.X, X)
    np.testing.assert_array_equal(runs.Y[:, 0], Y)


@pytest.mark.parametrize(
    ("file", "flags", "point", "value"),
    [
        ("trials.csv", "result", {"a": 0.5, "b": 0.5}, 2.5),
        ("designs.csv", "mass", {"a": 0.5, "b": 0.5}, 2.5),
        ("outlet-rfile.out", "outlet-temp --inputs Iteration", {"Iteration": 5.5}, 302.75),
        ("wing.polar", "CL --inputs Mach AoA", {"Mach": 0.5, "AoA": 0.5}, 2.5),
    ],
)
def test_a_programs_table_is_read_as_it_stands(command, file, flags, point, value):
    status, printed = command("fit", FILES / file, "--type", "linear", "--outputs", *flags.split())
    assert status == 0, printed
    model = emulator.load("model.npz")
    assert model.inputs == tuple(point)
    assert model.predict(point).mean == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("tag", [f"{k // 3}-{k % 3}" for k in range(12)]),
        ("tag", [f"{k // 2 + 1}{'ab'[k % 2]}" for k in range(12)]),
        ("tag", [f"{k:03}_fine" for k in range(12)]),
        ("tag", [f"2.{k}" for k in range(12, 0, -1)]),
        ("date", [f"{k:02}.03.2024" for k in range(1, 13)]),
        ("time", [f"12:{k:02}" for k in range(12)]),
        ("Design", [f"{k // 6}.{k % 6 + 1}" for k in range(12)]),
        ("is_feasible", [0, 1, 1] * 4),
        ("Pareto optimal", ["yes", "no"] * 6),
        ("source", ["LHS"] * 8 + ["EGO"] * 4),
    ],
)
def test_a_column_about_the_runs_is_no_input_unless_named(read, name, cells):
    runs = read(with_column(name, cells))
    assert_right(runs)
    assert f"'{name}'" in " ".join(runs.notes)
    assert list(read(with_column(name, cells), inputs=[name]).inputs) == [name]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("gap", [k / 10 for k in range(1, 13)]),
        ("gap", [k / 100 for k in range(11, 23)]),
        ("gap", [f"{k / 100:.2f}" for k in range(5, 17)]),
        ("ID", [k / 10 for k in range(1, 13)]),
        ("Design", ["ribbed", "plain"] * 6),
        ("heated", [True, False] * 6),
        ("generation_method", ["wind", "solar"] * 6),
    ],
)
def test_an_input_that_resembles_a_label_stays(read, name, cells):
    assert list(read(with_column(name, cells)).inputs) == [name, "a", "b"]


@pytest.mark.parametrize("cells", [[f"{k}mm" for k in range(12)], [f"{k * k}k" for k in range(12)]])
def test_numbers_with_units_are_not_labels(read, cells):
    with pytest.raises(EmulatorError, match="number with a unit"):
        read(with_column("size", cells))


def test_a_sampler_that_was_varied_on_purpose_is_an_input(read):
    runs = read("sampler,a,y\n" + rows("sobol,{a},{y}") + rows("random,{a},{b}"))
    assert list(runs.inputs) == ["sampler", "a"]


@pytest.mark.parametrize(
    "text",
    [
        "[a, b, y]\n" + rows("{a},{b},{y}"),
        '["a", "b", "y"]\n' + rows("{a},{b},{y}"),
        "{a;b;y}\n" + rows("{a};{b};{y}"),
        "(a b y)\n" + rows("{a} {b} {y}").replace("\n", "\n(a b y)\n", 1),
        '""\na b y\n""\n' + rows("{a} {b} {y}") + '"" ""\n',
        '""\na,b,y\n' + rows("{a},{b},{y}") + '""\n',
    ],
)
def test_brackets_round_a_header_and_empty_quotes_are_ignored(read, text):
    assert_right(read(text))


def test_brackets_that_belong_to_names_stay(read):
    assert list(read("(a),b,y (m)\n" + rows("{a},{b},{y}"), outputs=["y*"]).inputs) == ["(a)", "b"]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,y\n" + rows("{a},{b},{y},{n}"),
        "a;b;y\n" + rows("{a};{b};{y};1;2;3").replace(".", ","),
        "a b y\n" + rows("{a} {b} {y} 7 8"),
        "a b y\n" + rows("{a} {b} {y} kg"),
        "a  b  y  z\n" + rows("{a}  {b}  {y}"),
        "a,b,y,remark\n" + rows("{a},{b},{y}"),
        "a\tb\ty\tp\tq\n" + rows("{a}\t{b}\t{y}"),
        "       a       b       y       z\n" + rows("{a:8}{b:8}{y:8}"),
        "    step       a       b       y\n" + rows("{n:8}{a:8}{b:8}{y:8}{a:8}"),
        "      Re       a       b       y\n" + rows("{n:5}000{a:8}{b:8}{y:8}{a:8}"),
        "run a b y\n" + rows("{n} {a} {b} {y} {a}"),
        '"a" "b" "y" "z"\n' + rows("{a} {b} {y}"),
    ],
)
def test_rows_all_longer_or_shorter_are_read_with_a_warning(read, text):
    runs = read(text, inputs=["a", "b"])
    assert_right(runs)
    assert "matched from the left" in runs.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,y\n" + rows("{a:.3f},{b:.3f},{y:.3f}").replace(".", ","),
        "a,b,y\n" + rows("{n},{a},{b},{y}"),
        "a,b,y\n" + rows("{a},1,200.5,{y}"),
        "a,b,c,y\n" + rows("{a},{b},{y}"),
        "a flow rate b y z\n" + rows("{a} 1.5 {b} {y} 2.5"),
        "metal grade a b y\n" + rows("mild steel {n} {a} {b} {y}"),
        "               a       b       y\n" + rows("{a:8}{a:8}{b:8}{y:8}"),
        "       a       z       b       y       w\n" + rows("{a:8}        {b:8}{y:8}{a:8}"),
    ],
)
def test_a_column_in_doubt_is_refused(read, text):
    with pytest.raises(EmulatorError, match=r"t0.txt, column '\w': each row has .* no telling"):
        read(text, inputs=["a", "b"])


def test_unquoted_row_names_are_a_guess_that_is_said(read):
    runs = read("a\tb\ty\n" + rows("{n}\t{a}\t{b}\t{y}"))
    assert_right(runs)
    assert "taken for the row's name" in runs.warnings[0]
    assert not read('"a" "b" "y"\n' + rows('"{n}" {a} {b} {y}')).warnings


def test_an_unnamed_column_is_in_doubt_as_an_input_only_if_it_varies(read):
    assert_right(read("a,b,y\n" + rows("{a},{b},{y},3.5")))
    with pytest.raises(EmulatorError, match=r"'column4'.*Add its name, or name the inputs"):
        read("a,b,y\n" + rows("{a},{b},{y},{a}"))


def test_predict_copies_unnamed_cells_and_warns(command):
    emulator.fit({"a": X[:, 0], "b": X[:, 1]}, Y, type="linear").save("model.npz")
    Path("points.csv").write_text("a,b\n0.5,0.25,7.5\n")
    _, printed = command("predict", "model.npz", "points.csv")
    assert "0.5,0.25,7.5,0.7" in printed
    assert "Warning: points.csv: each row has 3 cells" in printed


def test_a_log_is_called_so_whichever_names_are_sought():
    for names in ([], ["vpeak"], ["v(out)"]):
        with pytest.raises(EmulatorError, match="not a table: it reads as a log"):
            read_table(FILES / "amp.log", names)


def test_a_table_that_starts_like_json_or_xml_is_read(read):
    assert_right(read('{"solver": 2}\na,b,y\n' + rows("{a},{b},{y}")))
    assert list(read("<a> <b> y\n" + rows("{a} {b} {y}")).inputs) == ["<a>", "<b>"]


RECORDS = [{"a": a, "y": y} for a, y in X.tolist()]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ((FILES / "amp.log").read_text(), "log"),
        ("Solver 2\nreading mesh\n\na b y\n" + rows("{a} {b} {y}") + "all done\nbye\n", "log"),
        (json.dumps(RECORDS), "JSON"),
        (json.dumps(RECORDS, indent=1), "JSON"),
        (json.dumps({"a": list(Y), "y": list(Y)}, indent=1), "JSON"),
        (json.dumps(X.tolist()), "JSON"),
        ("\n".join(map(json.dumps, RECORDS)), "JSON"),
        ('<?xml version="1.0"?>\n<runs>\n</runs>\n', "XML"),
        (rows("a = {a}\ny = {y}"), "names with values"),
        (rows("- a: {a}\n  y: {y}"), "names with values"),
    ],
)
def test_a_file_that_is_no_table_is_called_so(read, text, reason):
    with pytest.raises(EmulatorError, match=f"t0.txt: this is not a table: .*{reason}.* CSV"):
        read(text, inputs=["a"])


@settings(max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*'"#%,;()[] \t\n\n\nay1', '""', "0.5", "  ", "--"]), max_size=25))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(pieces))
    with contextlib.suppress(EmulatorError):
        assert len(read_table(path, ["a", "y", "1"]))


@pytest.mark.parametrize(
    "text", ["2003,2004\n1.5,2.5\n", "Survey\n2003;2004\n1,5;2,5\n", ",2003,2004\nmean,1.5,2.5\n"]
)
def test_a_header_of_numbers_is_found_from_the_names_sought(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    table = read_table(tmp_path / "t.csv", ["a", "2003", "2004"])
    assert table.column("2004").numbers().tolist() == [2.5]


def test_a_first_row_of_levels_is_not_a_header(command):
    inputs = {"p": {"levels": [1, 2]}, "q": {"levels": [1, 2]}}
    points = [[1, 1], [1, 2], [2, 1], [2, 2]] * 2
    emulator.fit(points, [2, 3, 3, 4] * 2, inputs=inputs, type="linear").save("model.npz")
    Path("points.csv").write_text("1,2\n2,2\n")
    assert command("predict", "model.npz", "points.csv", "-o", "out.csv")[0] == 0
    assert read_table(Path("out.csv")).column("y_mean").numbers() == pytest.approx([3, 4])


def test_an_unknown_level_is_named_with_its_row():
    model = emulator.fit({"a": Y, "metal": ["tin", "zinc"] * 6}, Y, type="linear")
    with pytest.raises(EmulatorError, match="Row 2: Input 'metal' has no level 'lead'"):
        model.predict({"a": [1, 1], "metal": ["tin", "lead"]})


THREE_FILES = [
    "a,b,y\n" + rows("{a},{b},{y}"),
    "a;b;z\n" + rows("{a};{b};{b}").replace(".", ","),
    "b,a,z\n" + rows("{b:.5f},{a:e},{a}"),
]


def test_columns_that_files_share_are_one(read):
    runs = read(*THREE_FILES, outputs=["y", "*.z"])
    assert_right(runs)
    assert runs.outputs == ("y", "t1.z", "t2.z")


def test_shared_columns_can_still_be_named_after_their_files(read):
    assert list(read(*THREE_FILES, inputs=["t0.a", "t2.b"]).inputs) == ["t0.a", "t2.b"]


def test_a_series_keeps_an_element_that_is_the_same_in_each_file(read):
    texts = ["a,y[0],y[1]\n" + rows("{a},0," + last) for last in ("{y}", "{b}")]
    runs = read(*texts, outputs=["t0.y", "t1.y"])
    assert (list(runs.inputs), len(runs.outputs)) == (["a"], 4)


def test_files_in_different_orders_bring_a_warning(read):
    backwards = "".join(reversed(rows("{n},{y}").splitlines(keepends=True)))
    runs = read("run,a\n" + rows("{n},{a}"), "run,y\n" + backwards)
    assert "'run' in different orders" in runs.warnings[0]
