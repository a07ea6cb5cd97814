"""Analyses warn where their answer rests on points that no run supports."""

import warnings

import numpy as np
import pandas as pd
import pytest

import emulator
from tests.conftest import FAULTS

ANALYSES = {
    "sensitivity": emulator.sensitivity,
    "propose": lambda model: emulator.propose(model, 2),
    "calibrate": lambda model: emulator.calibrate(
        model, {"sand": [0.2, 0.3], "y": [2.5, 3.0]}, ["silt", *model.inputs[2:]], noise=0.1
    ),
}


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_inputs_that_sum_to_one_bring_a_warning(analysis):
    runs = pd.read_csv(FAULTS / "dependent-inputs.csv")
    model = emulator.fit(runs[["sand", "silt", "clay"]], runs.y)
    with pytest.warns(emulator.EmulatorWarning, match="sand, silt and clay depend on one another"):
        analysis(model)


def test_inputs_that_vary_freely_bring_none():
    runs = pd.read_csv(FAULTS / "output-clipped-at-zero.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(emulator.propose(emulator.fit(runs[["a", "b"]], runs.y), 2)["a"]) == 2


def test_an_event_past_the_reach_of_the_kernels_warps_is_warned_of(rng):
    load, depth = rng.uniform(1100, 2900, 30), rng.uniform(25, 50, 30)
    inputs = {"load": {"distribution": "gumbel", "mean": 1500, "sd": 200}}
    model = emulator.fit({"load": load, "depth": depth}, {"y": load / depth**2}, inputs=inputs)
    with pytest.warns(emulator.EmulatorWarning, match="Most often load is above"):
        emulator.risk(model, f"y > {3400 / 35**2}", at={"depth": 35})


def test_a_warning_of_extrapolation_says_where_and_how_to_get_runs_there(rng):
    X = {"load": np.linspace(0, 10, 20), "rate": rng.random(20)}
    model = emulator.fit(X, X["load"] + X["rate"], type="linear")
    with pytest.warns(emulator.EmulatorWarning, match=r"load is above 10: make runs out to 19\."):
        emulator.sensitivity(model, inputs={"load": {"min": 0, "max": 20}})
