"""Each export, in the program that it is for."""

import ctypes
import json
import re
import shutil
import subprocess

import numpy as np
import onnx
import onnxruntime
import openpyxl
import pytest

import emulator
from emulator.cli import main
from emulator.models.model import surrogate_of
from emulator.numerics.arrays import Coded
from tests.conftest import require
from tests.kinds import KINDS, LEVELS, NAMES, model_of, points_for, runs

HELD = [kind for kind in KINDS if kind != "vecchia"]
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]


def run(program, *words, **options):
    require(shutil.which(program), f"needs {program}")
    done = subprocess.run([program, *words], text=True, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_agrees(model, X, **found):
    p = model.predict(Coded(X))
    for name, values in found.items():
        values, expected = np.reshape(values, p.mean.shape), getattr(p, name)
        # A variance near its floor is a difference of large terms, and keeps about three digits.
        share = 1e-3 if name == "mean" else 1e-2
        assert (np.abs(values - expected) <= share * p.sd + 1e-13 * np.abs(expected)).all(), name


@pytest.mark.parametrize("kind", HELD)
def test_c_and_onnx_agree_with_predict(kind, tmp_path):
    model = model_of(kind)
    X = points_for(model)
    model.export(tmp_path / "beam.c")
    run("gcc", "-std=c99", *STRICT, "-shared", "-fPIC", "beam.c", "-lm", cwd=tmp_path)
    predict, found = (
        ctypes.CDLL(tmp_path / "a.out").beam_predict,
        np.empty((3, len(X), len(model.outputs))),
    )
    for x, mean, sd, alone in zip(X, *found, strict=True):
        predict(x.ctypes, mean.ctypes, sd.ctypes)
        predict(x.ctypes, alone.ctypes, None)
    assert_agrees(model, X, mean=found[0], sd=found[1])
    assert_agrees(model, X, mean=found[2])
    model.export(path := tmp_path / "beam.onnx")
    onnx.checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path)
    mean, sd = session.run(["mean", "sd"], {"x": X})
    assert mean.shape == sd.shape == (len(X), len(model.outputs))
    assert_agrees(model, X, mean=mean, sd=sd)
    inputs = json.loads(session.get_modelmeta().custom_metadata_map["inputs"])
    assert tuple(entry["name"] for entry in inputs) == model.inputs


def test_derived_quantities_are_exported_with_their_sds(tmp_path):
    X, y = runs(20)
    points = {"a": X[:, 0], "b": X[:, 1], "alloy": np.where(X[:, 2] > 1.5, "tin", "oak")}
    outputs = {"mass": y} | {f"t[{k}]": np.sin(k * X[:, 0]) + y / (k + 1) for k in range(3)}
    derived = {"cost": 'mass * (1 + 3 * (alloy == "tin"))', "most": "max(t) + cost * (a < 1.5)"}
    model = emulator.fit(points, outputs, derived=derived, kernel="matern52")
    X = points_for(model)[:15]
    model.export(tmp_path / "beam.c")
    run("gcc", "-std=c99", *STRICT, "-shared", "-fPIC", "beam.c", "-lm", cwd=tmp_path)
    from_c = np.empty((2, len(X), 6))
    for x, mean, sd in zip(X, *from_c, strict=True):
        ctypes.CDLL(tmp_path / "a.out").beam_predict(x.ctypes, mean.ctypes, sd.ctypes)
    model.export(tmp_path / "beam.onnx")
    from_onnx = onnxruntime.InferenceSession(tmp_path / "beam.onnx").run(["mean", "sd"], {"x": X})
    for mean, sd in (from_c, from_onnx):
        assert_agrees(model, X, mean=mean)
        np.testing.assert_allclose(sd, model.predict(Coded(X)).sd, rtol=0.1)
    model.export(tmp_path / "beam.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "beam.xlsx", data_only=True).active.values)
    assert tuple(row[0] for row in rows[9:15]) == model.outputs


def test_c_and_onnx_give_nan_for_a_point_that_predict_refuses(tmp_path):
    model = model_of("mixed")
    inputs = surrogate_of(model).encoding.inputs
    log = next(k for k, entry in enumerate(inputs) if entry.log)
    level = next(k for k, entry in enumerate(inputs) if entry.levels)
    faults = [(k, x) for k in range(len(inputs)) for x in (np.nan, np.inf, -np.inf)]
    faults += [(log, 0), (log, -1), (level, -1), (level, 0.5), (level, len(LEVELS))]
    # The last point is sound.
    X = np.repeat(points_for(model)[:1], len(faults) + 1, axis=0)
    for row, (column, value) in enumerate(faults):
        X[row, column] = value
    model.export(tmp_path / "beam.c")
    run("gcc", "-shared", "-fPIC", "beam.c", "-lm", cwd=tmp_path)
    predict = ctypes.CDLL(tmp_path / "a.out").beam_predict
    from_c = np.zeros((3, len(X), len(model.outputs)))
    for x, mean, sd, alone in zip(X, *from_c, strict=True):
        predict(x.ctypes, mean.ctypes, sd.ctypes)
        predict(x.ctypes, alone.ctypes, None)
    model.export(tmp_path / "beam.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "beam.onnx")
    for values in (*from_c, *session.run(["mean", "sd"], {"x": X})):
        assert np.isnan(values[:-1]).all()
        assert np.isfinite(values[-1]).all()
    assert "needs double precision" in session.get_modelmeta().description


def test_c_is_called_from_fortran_and_cpp_and_keeps_no_state(tmp_path):
    model = model_of("mixed")
    model.export(tmp_path / "beam.c")
    run("gcc", "-std=c99", *STRICT, "-O2", "-c", "beam.c", cwd=tmp_path)
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "beam.o").splitlines()]
    assert {kind for kind, _ in symbols} <= set("rtTU")
    called = {name for kind, name in symbols if kind == "U" and name[0] != "_"}
    assert called <= {"exp", "log", "sqrt", "asin", "fmin", "fmax"}
    header = (tmp_path / "beam.h").read_text()
    assert all(words in header for words in (NAMES[0], "µm", "2 = =1+1", "leave-one-out"))
    interface = re.search(r"   interface.*end interface", header, re.S)[0].replace("\n *", "\n")
    (tmp_path / "main.f90").write_text(
        f"{interface}\nreal(8) :: m(4), s(4)\ncall beam_predict([9d0, 0.1d0, 1d0], m, s)\n"
        "print *, m, s\nend\n"
    )
    (tmp_path / "main.cpp").write_text(
        '#include <cstdio>\n#include "beam.h"\nint main() { double x[] = {9, 0.1, 1}, y[8];'
        ' beam_predict(x, y, y + BEAM_OUTPUTS); for (double v : y) printf("%.17g ", v); }'
    )
    for compiler, source in (("gfortran", "main.f90"), ("g++", "main.cpp")):
        run(compiler, *STRICT, source, "beam.o", cwd=tmp_path)
        mean, sd = np.array(run(tmp_path / "a.out").split(), float).reshape(2, 4)
        assert_agrees(model, np.array([[9, 0.1, 1]]), mean=mean, sd=sd)


@pytest.mark.slow
def test_workbooks_calculate_in_libreoffice(tmp_path):
    cases = {}
    for kind in ("mixed", "unthinned", "series", "logarithm", "mars"):
        model = model_of(kind)
        model.export(tmp_path / "book.xlsx")
        stored = openpyxl.load_workbook(tmp_path / "book.xlsx", data_only=True).active
        assert isinstance(stored["B10"].value, float)
        for x in points_for(model)[[0, -1]]:
            book = openpyxl.load_workbook(tmp_path / "book.xlsx")
            for row, (entry, value) in enumerate(
                zip(surrogate_of(model).encoding.inputs, x, strict=True), 5
            ):
                cell = book.active.cell(row, 2, entry.levels[int(value)] if entry.levels else value)
                cell.data_type = "s" if entry.levels else "n"
                assert book.active.cell(row, 1).data_type == "s"
            book.save(path := tmp_path / f"{len(cases)}.xlsx")
            cases[path] = model, x[None]
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    run(
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        tmp_path / "out",
        *cases,
    )
    for path, (model, X) in cases.items():
        sheet = openpyxl.load_workbook(tmp_path / "out" / path.name, data_only=True).active
        names, means = list(zip(*list(sheet.values)[9 : 9 + len(model.outputs)], strict=True))[:2]
        assert names == model.outputs
        assert_agrees(model, X, mean=means)
        assert ("outside" in sheet["A2"].value) == surrogate_of(model).domain.outside(X)[0]


def test_the_command_keeps_some_outputs_and_names_stay_text_in_a_workbook(tmp_path):
    model_of("mixed").save(saved := tmp_path / "model.npz")
    assert not main(["export", str(saved), "-o", str(tmp_path / "a.xlsx"), "--outputs", "@*"])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    texts = {c.value for sheet in book for row in sheet for c in row if c.data_type == "s"}
    assert texts >= {*NAMES, *LEVELS, "@share"}
    assert "life" not in texts


def test_what_cannot_be_exported_is_refused_with_a_way_out_and_nothing_is_written(
    tmp_path, monkeypatch
):
    code = emulator.fit(*runs(), kernel="gaussian", mean=lambda X: np.hypot(*X.T[:2]))
    (tmp_path / "mine.h").write_text("int mine;")
    monkeypatch.setattr("emulator.export.explorer.page.MOST_NUMBERS", 100)
    for model, name, words in (
        (model_of("vecchia"), "a.c", "solver: inducing"),
        (code, "a.onnx", "Write the mean as a formula"),
        (model_of("default"), "a.html", "limit is 100.*inducing_points"),
        (model_of("mars"), "a.f90", r"\.c, \.onnx"),
        (model_of("mars"), "mine.c", "would be lost"),
    ):
        with pytest.raises(emulator.EmulatorError, match=words):
            model.export(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.h"]
