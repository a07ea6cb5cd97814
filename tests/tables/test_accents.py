"""An accent is the same whether it is saved as one character or as two."""

import unicodedata
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emulator
from emulator.models.model import surrogate_of
from emulator.study.loading import load_study

NFC = partial(unicodedata.normalize, "NFC")
NFD = partial(unicodedata.normalize, "NFD")
both_ways = pytest.mark.parametrize(("first", "other"), [(NFC, NFD), (NFD, NFC)])
X = np.linspace(0, 1, 12)
MIXED = [NFC("étain"), "acier", NFD("étain")] * 4
Y = X + np.tile([1, 0, 1], 4)


def levels_of(model):
    return surrogate_of(model).encoding.inputs[-1].levels


def test_a_table_with_both_forms_has_one_level(command):
    table = Path(__file__).parent / "files/accents.csv"
    assert command("fit", table, "--outputs", "y", "--type", "linear")[0] == 0
    assert levels_of(emulator.load("model.npz")) == ("acier", NFC("étain"))


@pytest.mark.parametrize("column", [MIXED, pd.Categorical(MIXED)])
def test_python_data_with_both_forms_have_one_level(column):
    model = emulator.fit(pd.DataFrame({"a": X, "metal": column}), Y, type="linear")
    assert levels_of(model) == ("acier", NFC("étain"))


def test_levels_that_were_declared_in_both_forms_stay_apart(tmp_path):
    levels = [NFC("é"), NFD("é")]
    inputs = {"m": {"levels": levels}}
    model = emulator.fit({"a": X, "m": levels * 6}, X + [0, 1] * 6, inputs=inputs, type="linear")
    model.save(tmp_path / "model.npz")
    predicted = emulator.load(tmp_path / "model.npz").predict({"a": [0, 0], "m": levels})
    assert predicted.mean == pytest.approx([0, 1], abs=1e-6)


@both_ways
def test_a_model_keeps_its_spelling_and_reads_the_other(first, other):
    model = emulator.fit(
        {first("durée"): X, "metal": list(map(first, MIXED))},
        {first("coût"): Y},
        inputs={other("durée"): {"unit": "s"}},
        outputs={other("coût"): {"min": -1}},
        type="linear",
    )
    assert (model.inputs[0], levels_of(model)[-1]) in [(first("durée"), first(m)) for m in MIXED]
    point = pd.Series({"metal": other("étain"), other("durée"): 0.5})
    assert model.select(other("coût")).predict(point).mean == pytest.approx(1.5, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "typed"), [(NFD("é"), NFC("é")), (NFD("é"), NFD("é")), ("\u00b5", "\u00b5")]
)
def test_a_mean_and_a_kernel_find_their_input(name, typed):
    model = emulator.fit({name: X}, X**2, mean=[f"{typed}^2"], kernel=f"matern52({typed})")
    assert model([[2.0]]) == pytest.approx(4, abs=1e-3)


@both_ways
def test_flags_find_their_columns(command, first, other):
    frame = pd.DataFrame({first("durée"): X, "metal": MIXED, first("coût"): Y})
    frame.to_csv("runs.csv", index=False)
    inputs = other("{durée: {}, metal: {levels: [acier, étain]}}")
    flags = ["--outputs", other("coût"), "--inputs", inputs, "--type", "linear"]
    assert command("fit", "runs.csv", *flags)[0] == 0
    assert command("predict", "model.npz", "runs.csv", "-o", "out.csv")[0] == 0
    assert pd.read_csv("out.csv")[other("coût_mean")].to_numpy() == pytest.approx(Y, abs=1e-6)


QUESTIONS = """
constraints: ['durée < 0.5 or metal == "étain"']
models: {gp: {mean: [durée]}}
optimization: {minimize: coût, subject_to: [coût + durée < 2], vary: [durée, metal]}
risk: {events: {dear: coût > 1}, at: {metal: étain}}
"""
DECLARATIONS = """
inputs: {durée: {min: 0, max: 1}, metal: {levels: [acier, étain]}}
outputs: [coût]
"""


@both_ways
def test_a_study_refers_to_its_declarations_in_either_form(tmp_path, first, other):
    simulator = other("simulator: {command: echo étain, read: {coût: {pattern: '(.*)'}}}")
    questions = other(
        QUESTIONS.replace("coût > 1", "'coût[2] > 1'")
        .replace("minimize: coût", "minimize: 'coût[2]'")
        .replace("coût + durée < 2", "'coût[2] + durée < 2'")
    )
    (tmp_path / "study.yaml").write_text(first(DECLARATIONS) + simulator + questions)
    study = load_study(tmp_path / "study.yaml").study
    # What the keys of stored runs are made from stays as typed.
    assert list(study.inputs) == [first("durée"), "metal"]
    assert study.inputs["metal"].levels == ["acier", first("étain")]
    assert study.simulator.command == other("echo étain")
    assert study.distribution.allows(np.array([[0.7, 0], [0.7, 1]])).tolist() == [False, True]


@both_ways
def test_a_study_refers_to_its_table_in_either_form(tmp_path, first, other):
    columns = {first("durée"): X, "metal": list(map(first, MIXED)), first("coût"): Y}
    pd.DataFrame(columns).to_csv(tmp_path / "runs.csv", index=False)
    questions = QUESTIONS.split("\n", 2)[2]
    text = other("data: {train: runs.csv}\noutputs: [coût]\n" + questions)
    (tmp_path / "study.yaml").write_text(text)
    assert len(load_study(tmp_path / "study.yaml").check_tables()[0]) == 12
