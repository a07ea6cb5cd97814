"""Measurements and their errors, in each layout that people keep them in."""

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator.analysis.calibration.options import CalibrationQuestion
from emulator.analysis.calibration.reading.measurements import read_observations
from emulator.checks.errors import EmulatorError
from emulator.models.model import surrogate_of
from tests.analysis.calibration.conftest import calibrated


def read(model, table, parameters="t", **keys):
    question = CalibrationQuestion(observations=table, parameters=parameters, **keys)
    return read_observations(surrogate_of(model), question)[1]


@pytest.fixture
def file(tmp_path):
    def write(text, name="seen.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        "u,u_sd,v,v_sd\n0.5,0.1,1,0.2",
        "v_variance,u,u_sd,v\n0.04,0.5,0.1,1",
        "u,u_lower,u_upper,v_lower,v_upper\n0.5,0.2,0.8,0.4,1.6",
        "output,value,sd\nu,0.5,0.1\nv,1,0.2",
        "output,value,lower,upper,sd\nu,0.5,0.2,0.8,\nv,1,,,0.2",
        ",u,v\nmean,0.5,1\nvariance,0.01,0.04",
        "what,u,v\nsd,0.1,0.2\nmean,0.5,1",
    ],
)
def test_every_layout_gives_the_same_measurements(pair, file, text):
    for table in (file(text), pd.read_csv(file(text), index_col=0 if text[0] == "," else None)):
        seen = read(pair, table)
        np.testing.assert_allclose(
            [seen.column, seen.value, seen.sd], [[0, 1], [0.5, 1], [0.1, 0.2]]
        )
        assert not seen.warnings


def test_each_measurement_is_weighted_by_its_own_sd(pair):
    found = calibrated(pair, {"u": [0.4, 0.5], "u_sd": [0.01, 0.1]}, "t")
    precision = np.array([1e4, 1e2])
    assert found.posterior["t"].mean() == pytest.approx(precision @ [0.4, 0.5] / 10100, abs=1e-3)
    assert found.posterior["t"].std() == pytest.approx(10100**-0.5, rel=0.07)


def test_what_is_not_used_is_named(pair):
    seen = read(pair, {"u": [0.5], "u_sd": [0.1], "u_err": [1], "t": [0.3]}, noise=0.3)
    said = " ".join(seen.warnings)
    assert all(word in said for word in ("'u_err'", "'t'", "`noise` was not used for u"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,u_sd\n0.5,0.1\n0.5,0", "row 3, column 'u_sd'.*above zero"),
        ("u,u_sd\n0.5,0.1\n0.5,", "row 3.*no error, though others"),
        ("u,u_lower\n0.5,0.1", "needs both"),
        ("u,u_lower,u_upper\n0.9,0.1,0.8", "outside its own bounds"),
        ("u,u_sd,u_variance\n0.5,0.1,0.1", "not the square"),
        ("output,value\nu,0.5\nw,1", "row 3.*'w' is not an output"),
        (",u\nmean,0.5\nskew,1", "'skew' is not known"),
        ("w\n0.5", "seen.csv: it holds no output"),
    ],
)
def test_a_mistake_is_named_with_its_place(pair, file, text, message):
    with pytest.raises(EmulatorError, match=message):
        read(pair, file(text))


def test_years_alone_may_head_the_elements_of_a_series(file):
    t = np.linspace(0, 1, 9)
    years = {f"y_{year}": t * (year - 2000) for year in range(2001, 2021)}
    seen = read(emulator.fit({"t": t}, years, type="linear"), file("2003,2004\n1.5,2\n"))
    np.testing.assert_array_equal([seen.column, seen.value], [[2, 3], [1.5, 2]])


def test_a_covariance_is_read_from_any_source_and_follows_its_names(pair, file, tmp_path):
    C = np.array([[1, 0.6], [0.6, 4]])
    np.save(tmp_path / "C.npy", C)
    texts = ["1,0.6\n0.6,4", "u,v\n1,0.6\n0.6,4", ",v,u\nv,4,0.6\nu,0.6,1"]
    files = [file(text, f"{k}.csv") for k, text in enumerate(texts)]
    for given in (C, C.tolist(), pd.DataFrame(C), tmp_path / "C.npy", *files):
        seen = read(pair, {"u": [0.5], "v": [1]}, covariance=given)
        np.testing.assert_allclose(seen.correlation * np.outer(seen.sd, seen.sd), C)


BAD_COVARIANCES = [
    ("1,0.5\n0.1,1", "not symmetric"),
    ("1,2\n2,1", "not positive definite"),
    ("1,0,0\n0,1,0\n0,0,1", "3 by 3, but there are 2 measurements"),
    ("4,0\n0,1", "the sd 2, but the observations give 1"),
]


@pytest.mark.parametrize(("matrix", "message"), BAD_COVARIANCES)
def test_a_bad_covariance_is_refused_before_any_run(command, file, matrix, message):
    file("x,y,y_sd\n0.2,0.5,1\n0.4,1,1")
    file(matrix, "C.csv")
    study = file(
        "inputs: {x: {min: 0, max: 1}, t: {min: 0, max: 1}}\noutputs: [y]\n"
        "simulator: {command: 'echo y = {{x}} {{t}}'}\n"
        "calibration: {observations: seen.csv, covariance: C.csv, parameters: t}",
        "study.yaml",
    )
    status, printed = command("check", study)
    assert status != 0
    assert message in " ".join(printed.split())


def test_the_heavy_ion_measurements_are_read_as_they_stand(shared):
    folder = shared / "data/heavy_ion"
    X, Y = (pd.read_csv(folder / f"PbPb2760_{part}") for part in ("design", "simulation"))
    model = emulator.fit(X, Y, type="linear", components=3)
    seen = read(model, folder / "PbPb2760_experiment", list(X))
    mean, variance = pd.read_csv(folder / "PbPb2760_experiment", index_col=0).to_numpy()
    np.testing.assert_allclose([seen.value, seen.sd**2], [mean, variance])
    assert not seen.warnings


def test_an_unknown_level_is_named_with_its_file_and_row(file):
    t = np.linspace(0, 1, 8)
    model = emulator.fit({"alloy": ["steel", "brass"] * 4, "t": t}, t, type="linear")
    with pytest.raises(EmulatorError, match=r"seen\.csv, row 3.*'tin'"):
        read(model, file("alloy,y\nsteel,0.5\ntin,0.4\n"))
