"""Fitting a specified GP: choose its kernel and transform, learn its noise, and condition it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emulator import gp
from emulator.gp.data import Data
from emulator.gp.inference import bayes, mcmc
from emulator.gp.inference.optimiser import Mode, descend, find_mode
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.posterior import Exact, Posterior
from emulator.models import kernel_syntax
from emulator.models.baselines.regression import Regression, fit_regression, with_best_transform
from emulator.models.gaussian import heteroskedastic, intervals, solvers, wording
from emulator.models.gaussian.average import GPMixture
from emulator.models.gaussian.estimates import HyperparameterDraws, estimates_of
from emulator.models.gaussian.heteroskedastic import NoiseShape
from emulator.models.gaussian.specification import ModelSpecification, mean_function
from emulator.models.gaussian.unique_points import REFINE_POINTS, SEARCH_POINTS, UniquePoints
from emulator.models.regressors.interface import ScalarRegressor
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.models.specified.kernels import build_kernel
from emulator.numerics.threads import one_thread

# What `kernel: auto` chooses from, where another option rules out the automatic GP.
CANDIDATE_KERNELS = ("gaussian", "matern52", "matern32")
# Each kept draw of the hyperparameters holds a Cholesky factor. Together they may have about this
# many entries.
MAX_FACTOR_ENTRIES = 3e7


@dataclass(frozen=True, eq=False)
class _Candidate:
    """One kernel, fitted under one output transform.

    Attributes
    ----------
    specification
        The user's model options, with the transform.
    data
        The points that were fitted, on the transformed scale.
    mode
        The fitted GP.
    jacobian
        The transform's term in the negative log likelihood, which makes transforms comparable.
    """

    specification: ModelSpecification
    data: Data
    mode: Mode
    jacobian: float

    @property
    def score(self) -> float:
        """Half of Akaike's information criterion, plus the prior's penalty: lower is better."""
        return self.mode.value + self.jacobian + int(self.mode.search.free.sum())

    def refit(self, data: Data, iterations: int = 100) -> _Candidate:
        """This candidate with its hyperparameters re-optimised on other data, from a warm start."""
        objective = _likelihood(self.specification, self.mode.process, data)
        tolerance = 3e-5 * max(len(data), 100)
        mode = descend(objective, self.mode.search, tolerance=tolerance, iterations=iterations)
        return replace(self, data=data, mode=mode)


def _likelihood(specification: ModelSpecification, process: gp.GP, data: Data) -> Likelihood:
    """The likelihood of a GP's hyperparameters: restricted, unless `inference` is `mle`."""
    return Likelihood(process, data, restricted=specification.problem.options.inference != "mle")


def fit_specified_gp(problem: Problem) -> ScalarRegressor:
    """Fit the GP that the options specify to all the runs of one output.

    Its hyperparameters are optimised, or sampled under `inference: mcmc` or `variational`. Its
    intervals are calibrated only if its solver is approximate. With `kernel: none`, or no input
    that varies, the model is a Bayesian linear regression on the mean's basis functions.
    """
    options = problem.options
    if options.kernel == "none" or not problem.U.shape[1]:
        return _fit_regression(problem)
    unique_points = UniquePoints.of(problem)
    exact = solvers.is_exact(options, len(unique_points))
    noise_shape = None
    with one_thread():
        chosen = _select_candidate(unique_points, exact)
        if options.noise == "heteroskedastic":
            chosen, noise_shape = _with_varying_noise(chosen)
    transform = chosen.specification.transform
    mode = chosen.mode
    data = chosen.data
    if len(data) != len(unique_points):
        data = unique_points.data(transform)
        if noise_shape is not None:
            data = data.with_noise_times(noise_shape(data.X))

    notes = []
    sampled = None
    members: list[Posterior]
    if options.inference in ("mcmc", "variational") and mode.search.free.any():
        sampled = _sample_hyperparameters(chosen)
        members = _posteriors_at_draws(mode.process, sampled, data)
    elif exact:
        members = [Exact(mode.process, data)]
    else:
        posterior, sentence = solvers.approximate_posterior(mode, data, options)
        members = [posterior]
        notes.append(sentence)

    variance_inflation = (1.0, 1.0)
    if not solvers.is_effectively_exact(members[0]):
        variance_inflation = _variance_inflation(mode, members[0], unique_points)
        sd_factor = variance_inflation[0] ** 0.5
        notes.append(f"Cross-validation scaled its intervals by {sd_factor:.2g}.")

    relative_noise = np.ones(1) if noise_shape is None else noise_shape(chosen.data.X)
    noise_sd = np.sqrt(members[0].noise_variance * relative_noise)
    summary = (
        *wording.model_sentences(options, mode.process.kernel, transform),
        wording.noise_sentence(options, noise_sd, transform, varies=noise_shape is not None),
        *notes,
        *wording.jitter_sentences(members[0]),
    )
    return GPMixture(
        transform=transform,
        summary=summary,
        members=tuple(members),
        weights=np.full(len(members), 1 / len(members)),
        variance_inflation=variance_inflation,
        shape=noise_shape,
        point=unique_points.point,
        run_noise=unique_points.relative_sd**2,
        estimates=estimates_of(chosen.specification, members[0], sampled=sampled),
    )


def _fit_regression(problem: Problem) -> Regression:
    """Fit the mean function alone by Bayesian linear regression, under the likeliest transform."""
    description = "Bayesian linear regression, with no GP term."

    def fit(transform: Transform) -> Regression:
        z = transform.forward(problem.y)
        return fit_regression(
            problem.U, z, mean_function(problem, transform), transform, description
        )

    return with_best_transform(problem, fit)


def _fit_candidates(unique_points: UniquePoints) -> list[_Candidate]:
    """Fit each allowed kernel under each allowed output transform, to at most `SEARCH_POINTS`."""
    problem = unique_points.problem
    options = problem.options
    tolerance = 1e-9 if len(unique_points) <= 100 or options.inference == "mle" else 3e-3
    expressions = CANDIDATE_KERNELS if options.kernel == "auto" else (options.kernel,)
    candidates = []
    for transform in problem.transforms():
        specification = ModelSpecification(problem, transform, len(unique_points))
        data = unique_points.data(transform, SEARCH_POINTS)
        specification.check_size(data)
        jacobian = transform.log_jacobian(problem.y[unique_points.rows_of(SEARCH_POINTS)])
        for expression in expressions:
            kernel, fixed = build_kernel(kernel_syntax.parse_kernel(expression), problem)
            process = specification.initial_process(kernel)
            objective = _likelihood(specification, process, data)
            search = specification.search(process, fixed)
            mode = find_mode(objective, search, tolerance=tolerance)
            candidates.append(_Candidate(specification, data, mode, jacobian))
    return candidates


def _select_candidate(unique_points: UniquePoints, exact: bool) -> _Candidate:
    """Fit the kernels and transforms that the options allow, and return the best by Akaike's score.

    They are compared on at most `SEARCH_POINTS` points. If there are more, the winner is then
    refitted to `REFINE_POINTS` of them. It is refitted to all under `solver: exact`, and under
    `inference: mle` if `exact` says that the exact solver will be used.
    """
    options = unique_points.problem.options
    best, *others = sorted(_fit_candidates(unique_points), key=lambda candidate: candidate.score)
    if len(unique_points) <= SEARCH_POINTS:
        return best
    # More runs can show a roughness that few did not, so the closest rival kernel is refined too.
    close_score = best.score + 3 * len(best.data) ** 0.5
    rivals = [
        candidate
        for candidate in others
        if candidate.specification is best.specification and candidate.score < close_score
    ]
    use_all_points = options.solver == "exact" or (exact and options.inference == "mle")
    points = len(unique_points) if use_all_points else REFINE_POINTS
    data = unique_points.data(best.specification.transform, points)
    refined = [candidate.refit(data) for candidate in (best, *rivals[:1])]
    return min(refined, key=lambda candidate: candidate.score)


def _with_varying_noise(candidate: _Candidate) -> tuple[_Candidate, NoiseShape]:
    """Fit heteroskedastic noise to a candidate; returns it refitted, and the noise's shape."""
    noise_shape, mode, _ = heteroskedastic.fit_noise_shape(candidate.mode, candidate.data)
    reweighted = candidate.data.with_noise_times(noise_shape(candidate.data.X))
    return replace(candidate, mode=mode).refit(reweighted, iterations=25), noise_shape


def _sample_hyperparameters(candidate: _Candidate) -> HyperparameterDraws:
    """Draw from the posterior of a candidate's free hyperparameters, by MCMC or variationally."""
    problem = candidate.specification.problem
    mode = candidate.mode
    objective = _likelihood(candidate.specification, mode.process, candidate.data)
    rng = np.random.default_rng(problem.seed)
    with one_thread():
        if problem.options.inference == "mcmc":
            chain = bayes.sample_theta(objective, mode, rng)
        else:
            draws = bayes.approximate_theta(objective, mode, rng)
            chain = mcmc.Chain(draws, np.empty(0), np.empty(0))
    return HyperparameterDraws(mode.search.free, chain)


def _posteriors_at_draws(
    process: gp.GP, sampled: HyperparameterDraws, data: Data
) -> list[Posterior]:
    """An exact posterior given `data` for each of the first draws of a GP's hyperparameters.

    There are 12 to 100 of them: the more points, the fewer. Hyperparameters that were not sampled
    keep their values in `process`.
    """
    count = int(np.clip(MAX_FACTOR_ENTRIES / len(data) ** 2, 12, 100))
    thetas = np.tile(process.theta, (count, 1))
    thetas[:, sampled.free] = sampled.chain.draws[:count]
    return [Exact(process.with_theta(theta), data) for theta in thetas]


def _variance_inflation(
    mode: Mode, posterior: Posterior, unique_points: UniquePoints
) -> tuple[float, float]:
    """The factors on an approximate posterior's function and noise variances, by leave-one-out.

    The errors are first inflated for the number of hyperparameters that `mode` fitted. The
    posterior's degrees of freedom are not re-estimated.
    """
    held_out, y = solvers.leave_one_out_sample(posterior)
    optimism = intervals.optimism_factor(mode, len(unique_points))
    held_out = held_out._replace(mean=y + (held_out.mean - y) * optimism)
    dof_grid = np.array([min(posterior.dof, 200.0)])
    calibration = intervals.calibrate_intervals(
        held_out, y, unique_points.noise_is_measured, dof_grid
    )
    return calibration.variance_inflation
