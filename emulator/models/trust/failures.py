"""Learning where runs fail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaln

from emulator.numerics.arrays import Array, evenly_spaced_rows

if TYPE_CHECKING:
    from emulator.gp.solvers.classifier import Classifier

# The classifier sees at most this many runs of each kind.
MOST_RUNS = 200
# With less gain in log evidence over one chance everywhere, failures are taken as random.
LEAST_GAIN = 3.0


@dataclass(frozen=True, eq=False)
class CrashClassifier:
    """share: of all the runs. odds: the factor that undoes the thinning of the commoner kind."""

    share: float
    classifier: Classifier | None = None
    odds: float = 1.0

    def probability(self, U: Array) -> Array:
        """That a run fails, at encoded points."""
        if self.classifier is None:
            return np.full(len(U), self.share)
        p = self.classifier.probability(np.clip(U - 0.5, -10, 10))
        return p * self.odds / (p * self.odds + 1 - p)


def fit_crash_classifier(U: Array, failed: Array) -> CrashClassifier:
    """A smooth function plus a plane, whose sign says whether a run fails."""
    if not (failed.any() and U.shape[1]):
        return CrashClassifier(float(failed.mean()))
    from emulator import gp
    from emulator.gp.data import Data
    from emulator.gp.inference.optimiser import descend
    from emulator.gp.inference.search import SearchSpace
    from emulator.gp.kernels.projection import ProjectionKernel
    from emulator.gp.solvers.classifier import Classifier, ClassifierLikelihood
    from emulator.numerics.threads import one_thread

    kinds = [np.flatnonzero(failed), np.flatnonzero(~failed)]
    kept = [rows[evenly_spaced_rows(len(rows), MOST_RUNS)] for rows in kinds]
    rows = np.concatenate(kept)
    d = U.shape[1]
    base = gp.Matern52(np.full(d, 0.5 * d**0.5), radial=True)
    process = gp.GP(ProjectionKernel(base, np.zeros((0, d)), trend=1.0), variance=10.0)
    search = replace(SearchSpace.default(process.hyperparameters, (len(rows), d)), pooling=1.5)
    search = search.with_prior(len(process.theta) - 1, gp.LogNormal(30, 2.5))
    ones = np.ones(len(rows))
    data = Data(U[rows] - 0.5, np.where(failed[rows], 1.0, -1.0), ones, ones, 0 * ones, 0 * ones)
    with one_thread():
        mode = descend(
            evidence := ClassifierLikelihood(process, data), search, tolerance=0.01, iterations=40
        )
        cost = evidence.value(mode.process.theta)
    if cost > -betaln(len(kept[0]) + 1, len(kept[1]) + 1) - LEAST_GAIN:
        return CrashClassifier(float(failed.mean()))
    classifier = Classifier(mode.process, data.X, evidence.precision, evidence.shift)
    odds = len(kinds[0]) / len(kept[0]) * len(kept[1]) / len(kinds[1])
    return CrashClassifier(float(failed.mean()), classifier, odds)
