"""The steps of a stated GP's fit: choose, refine, learn the noise, condition."""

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
from emulator.models.baselines.regression import on_best_scale, regress
from emulator.models.gaussian import heteroskedastic, intervals, solvers, wording
from emulator.models.gaussian.average import Average
from emulator.models.gaussian.estimates import estimates_of
from emulator.models.gaussian.specification import ModelSpecification, mean_for
from emulator.models.gaussian.unique_points import REFINE_POINTS, SEARCH_POINTS, UniquePoints
from emulator.models.regressors.interface import Regressor
from emulator.models.regressors.problem import Problem
from emulator.models.specified import kernels
from emulator.numerics.threads import one_thread

# What `kernel: auto` chooses from, where another option rules out the automatic GP.
PLAIN_KERNELS = ("gaussian", "matern52", "matern32")


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A kernel fitted on one scale. `jacobian` makes its score comparable across scales."""

    specification: ModelSpecification
    data: Data
    mode: Mode
    jacobian: float

    @property
    def score(self) -> float:
        """Akaike's criterion, halved, with the prior's penalty: lower is better."""
        return self.mode.value + self.jacobian + int(self.mode.search.free.sum())

    def refit(self, data: Data, iterations: int = 100) -> _Candidate:
        """The same, fitted to other data from where it is."""
        objective = _likelihood(self.specification, self.mode.process, data)
        tolerance = 3e-5 * max(len(data), 100)
        mode = descend(objective, self.mode.search, tolerance=tolerance, iterations=iterations)
        return replace(self, data=data, mode=mode)


def _likelihood(specification: ModelSpecification, process: gp.GP, data: Data) -> Likelihood:
    return Likelihood(process, data, restricted=specification.problem.options.inference != "mle")


def fit_gp(problem: Problem) -> Regressor:
    """Fit the GP that the options state to one output."""
    options = problem.options
    if options.kernel == "none" or not problem.U.shape[1]:
        what = "Bayesian linear regression, with no GP term."
        U = problem.U
        y = problem.y
        return on_best_scale(
            problem, lambda t: regress(U, t.forward(y), mean_for(problem, t), t, what)
        )
    unique_points = UniquePoints.of(problem)
    shape = None
    exact = solvers.is_exact(options, len(unique_points))
    with one_thread():
        chosen = _choose(unique_points, exact)
        if options.noise == "heteroskedastic":
            shape, mode, _ = heteroskedastic.learn(chosen.mode, chosen.data)
            reweighted = chosen.data.with_noise_times(shape(chosen.data.X))
            chosen = replace(chosen, mode=mode).refit(reweighted, 25)
    transform = chosen.specification.transform
    mode = chosen.mode
    data = chosen.data if len(chosen.data) == len(unique_points) else unique_points.data(transform)
    if shape is not None and data is not chosen.data:
        data = data.with_noise_times(shape(data.X))
    notes = []
    sampled = None
    factors = (1.0, 1.0)
    members: list[Posterior]
    if options.inference in ("mcmc", "variational") and mode.search.free.any():
        members, chain = _draw_members(chosen, data)
        sampled = mode.search.free, chain
    elif exact:
        members = [Exact(mode.process, data)]
    else:
        posterior, sentence = solvers.approximate(mode, data, options)
        members = [posterior]
        notes = [sentence]
    if not solvers.uses_all_runs(members[0]):
        factors = _calibrate(mode, members[0], unique_points)
        notes.append(f"Cross-validation scaled its intervals by {factors[0] ** 0.5:.2g}.")
    level = np.ones(1) if shape is None else shape(chosen.data.X)
    noise_sd = np.sqrt(members[0].noise_variance * level)
    summary = (
        *wording.model_sentences(options, mode.process.kernel, transform),
        wording.noise_sentence(options, noise_sd, transform, shape is not None),
        *notes,
        *wording.jitter_sentences(members[0]),
    )
    return Average(
        transform=transform,
        summary=summary,
        members=tuple(members),
        weights=np.full(len(members), 1 / len(members)),
        variance_inflation=factors,
        shape=shape,
        point=unique_points.point,
        run_noise=unique_points.relative_sd**2,
        estimates=estimates_of(chosen.specification, members[0], sampled=sampled),
    )


def _choose(unique_points: UniquePoints, exact: bool) -> _Candidate:
    """The best of the kernels and scales that the options allow."""
    problem, options = unique_points.problem, unique_points.problem.options
    tolerance = 1e-9 if len(unique_points) <= 100 or options.inference == "mle" else 3e-3
    candidates = []
    for transform in problem.transforms():
        specification = ModelSpecification(problem, transform, len(unique_points))
        data = unique_points.data(transform, SEARCH_POINTS)
        specification.check_size(data)
        jacobian = transform.log_jacobian(problem.y[unique_points.rows_of(SEARCH_POINTS)])
        for text in PLAIN_KERNELS if options.kernel == "auto" else (options.kernel,):
            kernel, fixed = kernels.build(kernel_syntax.parse_kernel(text), problem)
            process = specification.process(kernel)
            objective = _likelihood(specification, process, data)
            search = specification.search(process, fixed)
            mode = find_mode(objective, search, tolerance=tolerance)
            candidates.append(_Candidate(specification, data, mode, jacobian))
    best, *others = sorted(candidates, key=lambda candidate: candidate.score)
    if len(unique_points) <= SEARCH_POINTS:
        return best
    # More runs can show a roughness that few did not, so a close rival is refined too.
    close = best.score + 3 * len(best.data) ** 0.5
    rivals = [c for c in others if c.specification is best.specification and c.score < close]
    whole = options.solver == "exact" or (exact and options.inference == "mle")
    data = unique_points.data(
        best.specification.transform, len(unique_points) if whole else REFINE_POINTS
    )
    return min((c.refit(data) for c in (best, *rivals[:1])), key=lambda c: c.score)


def _draw_members(chosen: _Candidate, data: Data) -> tuple[list[Posterior], mcmc.Chain]:
    """Posteriors at draws of the hyperparameters: as many as are cheap to keep."""
    problem = chosen.specification.problem
    mode = chosen.mode
    objective = _likelihood(chosen.specification, mode.process, chosen.data)
    rng = np.random.default_rng(problem.seed)
    with one_thread():
        if problem.options.inference == "mcmc":
            chain = bayes.sample_theta(objective, mode, rng)
        else:
            chain = mcmc.Chain(
                bayes.approximate_theta(objective, mode, rng), np.empty(0), np.empty(0)
            )
    thetas = np.tile(mode.process.theta, (int(np.clip(3e7 / len(data) ** 2, 12, 100)), 1))
    thetas[:, mode.search.free] = chain.draws[: len(thetas)]
    return [Exact(mode.process.with_theta(theta), data) for theta in thetas], chain


def _calibrate(
    mode: Mode, posterior: Posterior, unique_points: UniquePoints
) -> tuple[float, float]:
    """The factors on an approximate posterior's variances that leave-one-out calls for."""
    latent, y = solvers.left_out(posterior)
    latent = latent._replace(
        mean=y + (latent.mean - y) * intervals.optimism(mode, len(unique_points))
    )
    sure = unique_points.replicated or unique_points.problem.sd is not None
    return intervals.calibrate(latent, y, sure, np.array([min(posterior.dof, 200.0)]))[0]
