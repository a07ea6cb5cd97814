"""An input or an output may be named by one of Python's keywords."""

import keyword

import numpy as np
import pytest

import emulator
from emulator.checks.errors import EmulatorError
from emulator.formulas.conditions import Condition
from emulator.formulas.expressions import parse_formula

X, Z = np.random.default_rng(0).random((2, 12))


@pytest.mark.parametrize("name", sorted({*keyword.kwlist} - {"and", "or", "not", "True", "False"}))
def test_a_keyword_is_a_name_and_survives_splitting(name):
    assert parse_formula(f"({name}) - 1") == ("subtract", name, 1.0)
    parts = Condition(f"{name} * 2 <= y and not {name} > 1").split()
    assert [part.text for part in parts] == [f"{name} * 2 <= y", f"not {name} > 1"]
    assert [part.names for part in parts] == [{name, "y"}, {name}]


def test_levels_series_and_truth_values_keep_their_meaning():
    assert Condition('pass == "it\'s in"').clause.level == "it's in"
    assert parse_formula("yield[2] * True") == ("multiply", "yield[2]", 1.0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lambda % 2 < 1", "'lambda % 2' is not arithmetic"),
        ("lambda < yield", "in 'lambda < yield', 'yield' is not an input"),
        ("lambda <", "cannot read 'lambda <'"),
        ("x in [1, 2]", "compare numbers with"),
    ],
)
def test_messages_keep_the_users_words(text, message):
    with pytest.raises(EmulatorError, match=message):
        Condition(text).check(["lambda", "x"], {}, "an input")


def test_keywords_work_in_saved_models_and_exports(tmp_path):
    emulator.fit(
        {"lambda": X, "in": Z},
        {"yield": X**2 + Z},
        mean=["lambda^2", "in"],
        kernel="matern52(lambda) + basis(in^2)",
        constraints="lambda <= 0.9 and in >= 0.1",
    ).save(tmp_path / "model.npz")
    model = emulator.load(tmp_path / "model.npz")
    assert model([[0.5, 0.5]]).item() == pytest.approx(0.75, abs=1e-3)
    for ending in ("c", "onnx", "xlsx", "html"):
        model.export(tmp_path / f"model.{ending}")


@pytest.mark.filterwarnings("ignore::emulator.checks.errors.EmulatorWarning")
def test_keywords_work_in_objectives_and_limits():
    model = emulator.fit({"lambda": X}, {"yield": 1 - X}, type="linear")
    best = emulator.optimize(model, "yield - lambda", subject_to="lambda * 2 <= yield")
    assert best["lambda"] == pytest.approx([1 / 3], abs=0.01)
