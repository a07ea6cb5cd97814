"""Models that version 0.2.0 saved: one of each kind in `tests/kinds.py`."""

import json

import numpy as np
import pytest

import emulator
from emulator.numerics.arrays import Coded
from tests.conftest import ROOT

FOLDER = ROOT / "tests/fixtures/format2"
EXPECTED = json.loads((FOLDER / "predictions.json").read_text())


@pytest.mark.parametrize("kind", EXPECTED)
def test_a_file_opens_and_predicts_the_same(kind):
    expected = {name: np.array(values) for name, values in EXPECTED[kind].items()}
    p = emulator.load(FOLDER / f"{kind}.npz").predict(Coded(expected["X"]))
    # Rounding differs between processors, and a very smooth GP magnifies it to 0.004 sds.
    for part in ("mean", "sd", "lower"):
        assert (np.abs(getattr(p, part) - expected[part]) <= 0.05 * expected["sd"]).all()


@pytest.mark.parametrize("kind", EXPECTED)
def test_saving_it_again_writes_the_same_types_and_fields(kind, tmp_path):
    emulator.load(FOLDER / f"{kind}.npz").save(tmp_path / "again.npz")
    then, now = (
        json.loads(np.load(path)["header"].tobytes())
        for path in (FOLDER / f"{kind}.npz", tmp_path / "again.npz")
    )
    assert (now["format"], now["content"]) == (then["format"], then["content"])
