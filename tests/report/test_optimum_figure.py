"""The figure of the best design, over inputs that take only some values."""

import numpy as np
import pytest
from matplotlib.patches import PathPatch

import emulator
from emulator.analysis.common.inputs import input_distribution
from emulator.analysis.optimization.optimum import find_optimum
from emulator.analysis.optimization.options import OptimizationOptions
from emulator.analysis.optimization.problem import DesignProblem
from emulator.models.model import surrogate_of
from emulator.report.sections.asked.optimization import _feasible_region_figure

GAUGES = [1.5, 2, 3, 5]


@pytest.fixture(scope="module")
def solved():
    X = np.random.default_rng(0).uniform([1, 1], [5, 3], (12, 2))
    inputs = {"g": {"values": GAUGES, "tolerance": 0.1}, "t": {"min": 1, "max": 3}}
    model = surrogate_of(emulator.fit(X, X.sum(axis=1), inputs=inputs, type="linear"))
    options = OptimizationOptions(minimize=["g + 2 * t"], subject_to=["y >= 4.6"])
    problem = DesignProblem.pose(model, input_distribution(model), options)
    return problem, find_optimum(problem, np.random.default_rng(0))


def test_a_gauges_whole_cell_is_hatched_where_it_breaks_a_limit(solved):
    ax = _feasible_region_figure(*solved, ["g", "t"], "cost").axes[0]
    (hatching,) = (patch for patch in ax.patches if isinstance(patch, PathPatch))
    cells = {1.5: (1.3, 1.7), 2: (1.8, 2.45), 3: (2.55, 3.95), 5: (4.05, 5.9)}
    for gauge, sides in cells.items():
        for t in (1.11, 1.4, 1.8, 2.4, 2.81):
            is_hatched = hatching.get_path().contains_points([(x, t) for x in sides])
            assert is_hatched.tolist() == [gauge + t < 4.6] * 2
    assert ax.get_xticks().tolist() == GAUGES


def test_gauges_by_themselves_are_hatched_to_halfway_between_them(solved):
    ax = _feasible_region_figure(*solved, ["g"], "cost").axes[0]
    (hatching,) = ax.collections
    x = np.concatenate([path.vertices[:, 0] for path in hatching.get_paths()])
    assert (x.min(), x.max()) == (1.25, 2.5)
