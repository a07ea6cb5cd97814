"""A design is checked against runs of the simulator, and is printed as one that is allowed."""

from dataclasses import replace

import numpy as np
import pytest

import emulator
from emulator.analysis.common.context import StudyContext
from emulator.analysis.optimization import analyse
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.models.data.from_python import read_runs
from emulator.models.model import surrogate_of

INPUTS = {"t": {"min": 1, "max": 3}, "load": {"distribution": "normal", "mean": 100, "sd": 10}}


def stress(X):
    return X[:, 1] - 30 * X[:, 0]


def context_of(model):
    return StudyContext(surrogate_of(model), None, 1, None, has_simulator=True)


@pytest.fixture(scope="module")
def asked():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(1, 3, 20), rng.normal(100, 10, 20)])
    context = context_of(emulator.fit(X, stress(X), inputs=INPUTS, type="linear"))
    options = OptimizationOptions(minimize="t", subject_to="y <= 60", reliability=0.99)
    return context, options, analyse.run(context, options)


def confirmed(asked, simulator):
    context, options, first = asked
    X = first.points_to_run
    runs = read_runs(np.vstack([X] * 3), np.zeros(3 * len(X)), INPUTS, None, None, None)
    runs = replace(runs.take(np.arange(len(X))), Y=simulator(X)[:, None])
    outcome = analyse.confirm(context, options, first.result, runs)
    header, (row,) = outcome.tables["table"]
    return outcome.warnings, dict(zip(header, row, strict=True))


def test_the_design_is_also_run_where_its_limit_is_nearest_to_failing(asked):
    np.testing.assert_allclose(asked[2].points_to_run, [[2.11, 100], [2.11, 123]], rtol=0.01)
    warnings, row = confirmed(asked, stress)
    assert not warnings
    assert "check" not in row


@pytest.mark.parametrize(
    ("simulator", "reason"),
    [
        (lambda X: stress(X) + 50, "when run, it broke 'y <= 60'"),
        (lambda X: stress(X) + 9 * (X[:, 1] > 120), "nearest to failing, it broke that limit"),
        (lambda X: stress(X) * np.nan, "its own run failed"),
        (lambda X: np.where(X[:, 1] > 120, np.nan, stress(X)), "its run failed where 'y <= 60'"),
    ],
)
def test_a_run_that_belies_the_design_changes_its_row(asked, simulator, reason):
    warnings, row = confirmed(asked, simulator)
    assert row["feasible"] is False
    assert reason in row["check"]
    assert warnings[0].startswith("Do not rely on this design")


def test_a_printed_design_is_an_allowed_one(rng):
    X = rng.random((20, 2)) * [60, 2] + [20, 1]
    inputs = {"diameter": {"min": 20, "max": 80}, "wall": {"min": 1, "max": 3}}
    model = emulator.fit(
        X, X @ [1, 10], inputs=inputs, constraints="diameter <= 25 * wall", type="linear"
    )
    for target in rng.uniform(50, 90, 5):
        options = OptimizationOptions(minimize="wall", subject_to=f"y >= {target}")
        diameter, wall = analyse.run(context_of(model), options).result.printed_design.values()
        assert diameter <= 25 * wall
        assert diameter + 10 * wall >= target
        assert wall == pytest.approx(target / 35, rel=2e-3)
        assert len(f"{wall}") <= 6
