"""The steps of a GP fit: choose, refine, learn the noise, condition, calibrate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emulator.arrays import Array
from emulator.errors import EmulatorError, counted
from emulator.gp import bayes, mcmc
from emulator.gp.data import Data
from emulator.gp.factor import smallest_jitter
from emulator.gp.posterior import Exact, Posterior
from emulator.gp.search import KINDS
from emulator.gp.threads import one_thread
from emulator.models import syntax
from emulator.models.gaussian import kernels, solvers, varying_noise, widening, wording
from emulator.models.gaussian.average import Average, Estimates
from emulator.models.gaussian.candidates import Pool, search_rich
from emulator.models.gaussian.sites import Sites
from emulator.models.gaussian.statement import Statement, mean_for
from emulator.models.gaussian.varying_noise import NoiseShape
from emulator.models.memory import require_memory
from emulator.models.options import Options
from emulator.models.problem import Problem
from emulator.models.regression import on_best_scale, regress
from emulator.models.regressor import Regressor

# Candidates are compared on at most the first number of points, and refined on the second.
SEARCH_POINTS, REFINE_POINTS = 400, 1500


def fit_gp(problem: Problem) -> Regressor:
    """Fit `type: gp` to one output."""
    options = problem.options
    if options.kernel == "none" or not problem.U.shape[1]:
        what = "Bayesian linear regression, with no GP term."
        U, y = problem.U, problem.y
        return on_best_scale(
            problem, lambda t: regress(U, t.forward(y), mean_for(problem, t), t, what)
        )
    sites = Sites.of(problem)
    exact = _is_exact(options, len(sites))
    with one_thread():
        pool = _refine(_choose(sites), sites, exact)
        pool, shape = _learn_noise(pool)
    transform = pool.statement.transform
    data = pool.data if len(pool.data) == len(sites) else sites.data(transform)
    if shape is not None and data is not pool.data:
        data = data.with_noise_times(shape(data.X))
    weights, notes, chain = pool.weights, [], None
    members: list[Posterior]
    if options.inference in ("mcmc", "variational") and pool.modes[0].search.free.any():
        members, chain = _draw_members(pool, data)
        weights = np.full(len(members), 1 / len(members))
    elif exact:
        members = [Exact(mode.process, data) for mode in pool.modes]
    else:
        posterior, sentence = solvers.approximate(pool.modes[0], data, options)
        members, notes = [posterior], [sentence]
    factors = (1.0, 1.0)
    if _is_rich(options) or not solvers.uses_all_runs(members[0]):
        factors = _calibrate(pool, members, sites, exact)
        notes.append(f"Cross-validation scaled its intervals by {factors[0] ** 0.5:.2g}.")
    if members[0].jitter > smallest_jitter(len(data)):
        notes.append(f"The jitter was raised to {members[0].jitter:.0e} of the variance.")
    level = np.ones(1) if shape is None else shape(pool.data.X)
    noise_sd = np.sqrt(members[0].noise_variance * level)
    summary = (
        *wording.model_sentences(
            options, [m.process.kernel for m in pool.modes], weights, transform
        ),
        wording.noise_sentence(options, noise_sd, transform, shape is not None),
        *notes,
    )
    return Average(
        transform=transform,
        summary=summary,
        members=tuple(members),
        weights=weights,
        local=chain is None,
        stated=not _is_rich(options),
        widening=factors,
        shape=shape,
        point=sites.point,
        run_noise=sites.relative_sd**2,
        estimates=_estimates(pool, members[0], chain),
    )


def _is_rich(options: Options) -> bool:
    """Whether the kernel is ours to choose, and no option calls for a plain one."""
    plain = options.isotropic or options.hyperparameters or options.inference != "map"
    return options.kernel == "auto" and not plain


def _is_exact(options: Options, points: int) -> bool:
    if options.inference in ("mcmc", "variational") and points > REFINE_POINTS:
        raise EmulatorError(
            f"`inference: {options.inference}` takes up to {REFINE_POINTS:,} distinct points, but "
            f"there are {points:,}. With so many, use `inference: map`."
        )
    if options.solver == "exact":
        work = f"An exact fit to {points:,} distinct points"
        require_memory(3 * points**2, work, "Use `solver: auto`, `vecchia` or `inducing`.")
    return options.solver == "exact" or (
        options.solver == "auto" and points <= solvers.EXACT_POINTS
    )


def _choose(sites: Sites) -> Pool:
    """Fit the candidates that the options allow, on the best scale."""
    problem, options = sites.problem, sites.problem.options
    pools = []
    for transform in problem.transforms():
        statement = Statement(problem, transform, len(sites))
        data = sites.data(transform, SEARCH_POINTS)
        terms = statement.mean.basis(data.X[:1]).shape[1]
        if terms >= len(data):
            raise EmulatorError(
                f"The mean has {counted(terms, 'coefficient')}, too many for "
                f"{counted(len(data), 'distinct point')}. Add runs, or choose a simpler mean."
            )
        jacobian = transform.log_jacobian(problem.y[sites.rows_of(SEARCH_POINTS)])
        pools.append(Pool(statement, data, jacobian))
    if _is_rich(options):
        return search_rich(pools)
    tolerance = 1e-9 if len(sites) <= 100 or options.inference == "mle" else 3e-3
    for text in (
        ("gaussian", "matern52", "matern32") if options.kernel == "auto" else (options.kernel,)
    ):
        kernel, fixed = kernels.build(syntax.parse_kernel(text), problem)
        pools = [pool.start(kernel, fixed, tolerance) for pool in pools]
    return min(pools, key=lambda pool: pool.best)


def _refine(pool: Pool, sites: Sites, exact: bool) -> Pool:
    """Keep the leading candidates, fewer as runs grow, and fit them to more of the runs."""
    options, points = sites.problem.options, len(sites)
    if points <= SEARCH_POINTS:
        return pool.leaders(4 if _is_rich(options) and exact else 1)
    # More runs can show a roughness that few did not, so each smoothness keeps its best.
    ranked = sorted(pool.modes, key=pool.score)
    rivals = [m for m in ranked if type(m.process.kernel) is not type(ranked[0].process.kernel)]
    pool = replace(pool, modes=(ranked[0], *(m for m in rivals[:1] if pool.behind(m) < 3)))
    transform = pool.statement.transform
    if _is_rich(options):
        pool = pool.refit(sites.data(transform, 2 * SEARCH_POINTS), 25)
        pool = pool.leaders(2 if exact and points <= 2 * SEARCH_POINTS else 1)
        return (
            pool
            if len(pool.data) == points
            else pool.refit(sites.data(transform, REFINE_POINTS), 15)
        )
    whole = options.solver == "exact" or (exact and options.inference == "mle")
    return pool.refit(sites.data(transform, points if whole else REFINE_POINTS)).leaders(1)


def _learn_noise(pool: Pool) -> tuple[Pool, NoiseShape | None]:
    """Let the noise vary, if that was asked for or the runs clearly call for it."""
    options, mode = pool.statement.problem.options, pool.modes[0]
    asked = options.noise == "heteroskedastic"
    free = options.noise == "auto" and _is_rich(options)
    if not asked and not (free and varying_noise.is_suspected(mode, pool.data)):
        return pool, None
    shape, mode, gain = varying_noise.learn(mode, pool.data)
    if not asked and gain < 5:
        return pool, None
    pool = replace(pool, modes=(mode, *pool.modes[1:]))
    pool = pool.refit(pool.data.with_noise_times(shape(pool.data.X)), 25)
    return pool.leaders(len(pool.modes)), shape


def _draw_members(pool: Pool, data: Data) -> tuple[list[Posterior], mcmc.Chain]:
    """Posteriors at draws of the hyperparameters: as many as are cheap to keep."""
    problem, mode = pool.statement.problem, pool.modes[0]
    objective, rng = pool.likelihood(mode.process), np.random.default_rng(problem.seed)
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
    pool: Pool, members: list[Posterior], sites: Sites, exact: bool
) -> tuple[float, float]:
    points, dof = len(sites), members[0].dof
    sure = sites.replicated or sites.problem.sd is not None
    terms = pool.statement.mean.basis(pool.data.X[:1]).shape[1]
    if exact and 2 * (widening.FOLDS + terms - 1) <= points <= SEARCH_POINTS:
        with one_thread():
            return widening.factors(widening.refitted(pool), pool.data, dof, sure)
    if points < 2 * widening.FOLDS:
        return 1.0, 1.0
    latent, data = widening.left_out(members, pool.weights)
    # Without refitting, errors are too small by about Akaike's final prediction error factor.
    fitted = min(pool.modes[0].search.free.sum() / points, 0.5)
    optimism = (1 + fitted) / (1 - fitted)
    latent = latent._replace(mean=data.y + (latent.mean - data.y) * optimism**0.5)
    return widening.factors(latent, data, dof, sure)


def _estimates(pool: Pool, leader: Posterior, chain: mcmc.Chain | None) -> Estimates:
    """The hyperparameters in users' names and units: the mode's, or the posterior medians."""
    statement, process = pool.statement, leader.process
    names, units = statement.names(process), statement.units(process)
    kinds, theta = [KINDS[h.kind] for h in process.hyperparameters], process.theta
    draws: dict[str, Array] = {}
    if chain is not None:
        free = np.flatnonzero(pool.modes[0].search.free)
        columns = zip(free, chain.draws.T, strict=True)
        draws = {names[k]: units[k] * kinds[k].to_value(column) for k, column in columns}
        theta[free] = np.median(chain.draws, axis=0)
        leader = Exact(process.with_theta(theta), leader.data)
    values = {
        n: float(u * k.to_value(t)) for n, u, k, t in zip(names, units, kinds, theta, strict=True)
    }
    scale = statement.transform.scale
    values["variance"] = leader.variance * scale * scale
    values["noise"] = (leader.variance * leader.process.noise_ratio) ** 0.5 * scale
    r_hat, sizes = (
        dict(zip(draws, figures.tolist(), strict=False))
        for figures in ((chain.r_hat, chain.sample_size) if chain else np.empty((2, 0)))
    )
    return Estimates(values, tuple(names), units, draws, r_hat, sizes)
