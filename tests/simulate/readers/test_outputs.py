import json

import numpy as np
import pytest

from emulator.simulate.readers import curves
from emulator.simulate.readers.outputs import read_outputs

GRID = np.linspace(0, 1, 50)
TABLE = "t,u\n0,1\n1,-5\n4,3\n"
TEN = [1.5 * k for k in range(1, 11)]
# As gfortran prints them with the format (4ES14.6).
WRAPPED = """\
  1.500000E+00  3.000000E+00  4.500000E+00  6.000000E+00
  7.500000E+00  9.000000E+00  1.050000E+01  1.200000E+01
  1.350000E+01  1.500000E+01
"""


def read(folder, text, rule):
    (folder / "stdout.log").write_text(text)
    return read_outputs(folder, {"y": rule})


@pytest.mark.parametrize(
    ("text", "rule", "expected"),
    [
        ("starting\n y = 1.0D+7 Pa\nyy = 3\n", {}, 1e7),
        (f"y = {GRID}\nz = [1]\n", {}, GRID.tolist()),
        (f"y = {GRID!r}\n", {}, GRID.tolist()),
        (f"y = {list(GRID[:3])}\n", {}, GRID[:3].tolist()),
        (f"y = {np.eye(2)}\n", {}, [1, 0, 0, 1]),
        ("y = 0.100E+01 0.200E+01-0.300E+01\n", {}, [1, 2, -3]),
        ("y = 0.100E+010.200E+01\n", {}, [1, 2]),
        ("y = -1.50-2.25\n", {}, [-1.5, -2.25]),
        ("y = 3 [m]\n", {}, 3),
        ("0.100E+010.200E+01", {"pattern": r"(.{9})", "take": "all"}, [1, 2]),
        ("stress.....7.5\n", {"pattern": r"(\d\S*)"}, 7.5),
        ("probe-3 done.", {"pattern": r"(\d+)"}, 3),
        (TABLE, {"column": "u", "take": "max"}, 3),
        (TABLE, {"column": "u", "take": "min"}, -5),
        (TABLE, {"column": "u", "take": "absmax"}, 5),
        (TABLE, {"column": "u", "take": "mean"}, -1 / 3),
        (TABLE, {"column": "u", "take": "mean", "against": "t"}, -5 / 4),
        (TABLE, {"column": "2", "against": "1", "at": [0.5, 4]}, [-2, 3]),
        ("t=2 y=5\nt=0 y=1", {"pattern": r"y=(\S+)", "against": r"t=(\S+)", "at": [1]}, 3),
        ("1.5 f\n2 y\n[ 1 2 ]", {"dakota": ["f", "y"]}, 2),
        ("10.5 mass\n350 y\n", {"dakota": ["y"]}, 350),
        ("1 Y\n2 F\n", {"dakota": ["f", "y"]}, 1),
        ("1 fn_1\n2 fn_2\n", {"dakota": ["f", "y"]}, 2),
        (f"y = {WRAPPED}z = 1\n", {}, TEN),
        (f"y =\r\n{WRAPPED}\n7\n", {}, TEN),
        (" y = 1.00000 20.0000\n 3.00000E-02 0.00000 5.00000\n", {}, [1, 20, 0.03, 0, 5]),
        ("y = 1, 2, 3,\n 4, 5, 6,\n 7\n*****\n", {}, [1, 2, 3, 4, 5, 6, 7]),
        ("y = 1.5 2.5 3.5 mm\n4.5\n", {}, [1.5, 2.5, 3.5]),
        ("y = 1.5 2.5 3.5\n12 iterations\n", {}, [1.5, 2.5, 3.5]),
        ("y = 1.5\n0.2\n", {}, 1.5),
        ("y = 1.5\n1 0.25\n2 0.125\n", {}, 1.5),
        ("y = 1\ny = 2\n", {}, 2),
        ("y = [1.5, 2.5]\n", {}, [1.5, 2.5]),
        ("y = 0.15 E+03, z = 2\n", {}, 150),
        ('note\n{"x": 1,\n "y": [1, 2.5]}\ndone', {}, [1, 2.5]),
        (json.dumps({"a": [{"b": 4}]}, indent=1), {"key": "a.0.b"}, 4),
        ("step 1 err 5\r\nstep 2 err 0.25-101\r\n", {"pattern": r"err (\S+)$"}, 0.25e-101),
        ("t=1 t=2", {"pattern": r"t=(\d)", "take": "all"}, [1, 2]),
        ("t;u\n0;1,5\n1;2,5\n", {"column": "u"}, [1.5, 2.5]),
        ("0 1.5\n1 2.5\n", {"column": "2", "take": "last"}, 2.5),
    ],
)
def test_outputs_are_read_by_line_key_pattern_or_column(text, rule, expected, tmp_path):
    assert read(tmp_path, text, rule).values == {"y": pytest.approx(expected, rel=1e-6)}


@pytest.mark.parametrize(
    ("text", "rule", "problem"),
    [
        (f"y = {np.arange(5000.0)}\n", {}, "printed with '...'"),
        ("y = [1 2\n", {}, "no closing bracket"),
        ("y = 1.5 2.53.5\n", {}, "'2.53.5' is not a number"),
        ("y 7.3e-02", {"pattern": r"y ([0-9.]+)"}, "ends inside a number: '7.3' of '7.3e-02'"),
        ("y 7.3e-02", {"pattern": r"([0-9.]+)"}, "begins inside a number"),
        ("y -7.3", {"pattern": r"([0-9.]+)"}, "begins inside a number: '7.3' of '-7.3'"),
        ("y 127.3", {"pattern": r"y.*(\d+\.\d+)"}, "begins inside a number"),
        ("t,u\n0,1\n2,2\n1,3\n", {"column": "u", "against": "t"}, "only rise"),
        (TABLE, {"column": "u", "against": "t", "at": [9]}, "outside its range, 0 to 4"),
        (" Fail: mesh", {"dakota": ["y"]}, "the driver reported a failure"),
        ("1 g\n2 f\n", {"dakota": ["f", "y"]}, "holds 'f'"),
        ("1\n", {"dakota": ["f", "y"]}, "1 value for 2 outputs"),
        ("10.5\n350\n", {"dakota": ["y"]}, "2 values for 1 output"),
        ("10.5 mass\n350 stress\n", {"dakota": ["y"]}, "2 values (mass"),
        ("y = 1.5 2.5 3.5\n42\n", {}, "may or may not belong"),
        ("y = 1.5 2.5 3.5\n4.5\n5.5 6.5\n", {}, "may or may not belong"),
        ("y = 1.5 2.5 3.5\n4.5 mm\n", {}, "may or may not belong"),
        ("y = 1.5\n2.5\n3.5\n", {}, "may or may not belong"),
    ],
)
def test_a_value_that_would_be_wrong_is_refused(text, rule, problem, tmp_path):
    reading = read(tmp_path, text, rule)
    assert not reading.values
    assert problem in reading.problems["y"]


def test_the_lines_that_matched_are_kept_for_showing(tmp_path):
    rule = {"pattern": r"err (\S+)", "take": "max"}
    assert read(tmp_path, "a err 1 b\nx\nerr 2\n", rule).lines["y"] == ["a err 1 b", "err 2"]


@pytest.mark.parametrize("space", [np.linspace, np.geomspace])
def test_the_common_grid_spans_what_all_runs_cover_on_their_own_scale(space):
    own = [{"x": space(a, b, n).tolist()} for a, b, n in [(1, 900, 9), (2, 1000, 11), (1, 950, 30)]]
    np.testing.assert_allclose(curves.common_grid(own), space(2, 900, 11))
