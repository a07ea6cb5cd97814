from dataclasses import replace

import numpy as np
import pytest

from emulator import gp
from emulator.gp.data import group
from emulator.gp.inference.optimiser import descend
from emulator.gp.inference.refitting import inverse_hessian, refit_from
from emulator.gp.inference.search import SearchSpace
from emulator.gp.solvers.likelihood import Likelihood


def test_a_few_warm_steps_reach_the_mode_of_a_full_search(rng):
    X = rng.random((80, 5))
    data = group(X, np.sin(X @ [3, 2, 1, 0.3, 0]) + 0.03 * rng.normal(size=80))
    process = gp.GP(gp.Matern52(np.ones(5)), nugget=1e-2)
    search = SearchSpace.default(process.hyperparameters, X.shape)
    mode = descend(Likelihood(process, data), search)
    fold = Likelihood(mode.process, data.take(np.arange(80) % 4 > 0))
    best = descend(fold, search, tolerance=1e-6).value
    start = refit_from(mode, inverse_hessian(mode), fold, 1, 0).value
    assert start > best + 0.2
    assert refit_from(mode, inverse_hessian(mode), fold, 10, 0).value == pytest.approx(
        best, abs=0.05
    )
    fixed = replace(mode, search=search.bounded(5, *[mode.process.theta[5]] * 2))
    refitted = refit_from(fixed, inverse_hessian(fixed), fold, 10, 0)
    assert best <= refitted.value < start
    assert refitted.process.nugget == pytest.approx(mode.process.nugget)
