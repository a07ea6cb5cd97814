"""A Gaussian-process classifier of where the simulator crashes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaln

from emulator.numerics.arrays import Array, evenly_spaced_rows

if TYPE_CHECKING:
    from emulator.gp.solvers.classifier import Classifier

# The classifier is fitted to at most this many failed runs, and as many that worked.
MOST_RUNS_PER_CLASS = 200
# Crashes are taken to be random unless the classifier beats a constant rate by this much.
LEAST_LOG_BAYES_FACTOR = 3.0


@dataclass(frozen=True, eq=False)
class CrashClassifier:
    """The probability that a run of the simulator fails, as a function of the inputs.

    Attributes
    ----------
    crash_rate
        The fraction of all the training runs that failed.
    classifier
        A probit GP classifier on encoded points less 0.5. If None, the probability is `crash_rate`
        everywhere.
    odds_correction
        The factor on the classifier's odds that undoes the subsampling of the two classes.
    """

    crash_rate: float
    classifier: Classifier | None = None
    odds_correction: float = 1.0

    def probability(self, U: Array) -> Array:
        """The probability (points,) that a run fails at encoded points U (points, columns)."""
        if self.classifier is None:
            return np.full(len(U), self.crash_rate)
        p = self.classifier.probability(np.clip(U - 0.5, -10, 10))
        return p * self.odds_correction / (p * self.odds_correction + 1 - p)


def fit_crash_classifier(U: Array, failed: Array) -> CrashClassifier:
    """Learn where runs fail, from encoded runs U (runs, columns) and a mask (runs,) of failures.

    A GP classifier is kept only if its marginal likelihood clearly beats that of a constant
    probability with a uniform prior, which is the beta function B(failures + 1, successes + 1).
    """
    crash_rate = float(failed.mean())
    if not (failed.any() and U.shape[1]):
        return CrashClassifier(crash_rate)
    failures = np.flatnonzero(failed)
    successes = np.flatnonzero(~failed)
    kept_failures = failures[evenly_spaced_rows(len(failures), MOST_RUNS_PER_CLASS)]
    kept_successes = successes[evenly_spaced_rows(len(successes), MOST_RUNS_PER_CLASS)]
    rows = np.concatenate([kept_failures, kept_successes])
    classifier, log_evidence = _fit_probit_gp(U[rows] - 0.5, np.where(failed[rows], 1.0, -1.0))
    constant_log_evidence = betaln(len(kept_failures) + 1, len(kept_successes) + 1)
    if log_evidence < constant_log_evidence + LEAST_LOG_BAYES_FACTOR:
        return CrashClassifier(crash_rate)
    odds_correction = len(failures) / len(kept_failures) * len(kept_successes) / len(successes)
    return CrashClassifier(crash_rate, classifier, odds_correction)


def _fit_probit_gp(X: Array, labels: Array) -> tuple[Classifier, float]:
    """Fit a GP classifier to labels ±1 at X (points, columns), and give its log evidence.

    The kernel is Matérn 5/2 plus linear, with MAP hyperparameters. The evidence, or marginal
    likelihood, is that of expectation propagation (Rasmussen and Williams 2006, section 3.6).
    """
    from emulator import gp
    from emulator.gp.data import Data
    from emulator.gp.inference.optimiser import descend
    from emulator.gp.inference.search import SearchSpace
    from emulator.gp.kernels.projection import ProjectionKernel
    from emulator.gp.solvers.classifier import Classifier, ClassifierLikelihood
    from emulator.numerics.threads import one_thread

    n, d = X.shape
    matern = gp.Matern52(np.full(d, 0.5 * d**0.5), radial=True)
    process = gp.GP(ProjectionKernel(matern, directions=np.zeros((0, d)), trend=1.0), variance=10.0)
    search = replace(SearchSpace.default(process.hyperparameters, (n, d)), pooling=1.5)
    variance_index = len(process.theta) - 1
    search = search.with_prior(variance_index, gp.LogNormal(30, 2.5))
    ones = np.ones(n)
    zeros = np.zeros(n)
    data = Data(X, labels, noise=ones, count=ones, scatter=zeros, log_volume=zeros)
    with one_thread():
        likelihood = ClassifierLikelihood(process, data)
        mode = descend(likelihood, search, tolerance=0.01, iterations=40)
        # This also leaves the likelihood's sites at the mode, where the classifier needs them.
        log_evidence = -likelihood.value(mode.process.theta)
    return Classifier(mode.process, data.X, likelihood.precision, likelihood.shift), log_evidence
