"""The posterior of the hyperparameters: sampled, or approximated by a Gaussian."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from emulator.gp.arrays import Array
from emulator.gp.inference import mcmc
from emulator.gp.inference.optimiser import Mode, Objective


def sample_theta(objective: Objective, mode: Mode, rng: np.random.Generator) -> mcmc.Chain:
    """MCMC draws of the free entries of theta, starting about the mode."""
    search = mode.search
    centre = mode.process.theta
    lower = search.lower[search.free]
    upper = search.upper[search.free]

    def log_density(points: Array) -> Array:
        out = np.full(len(points), -np.inf)
        theta = centre.copy()
        for row in np.flatnonzero(((points >= lower) & (points <= upper)).all(axis=1)):
            theta[search.free] = points[row]
            out[row] = -objective.value(theta) - search.penalty(theta)[0]
        return np.where(np.isnan(out), -np.inf, out)

    reach = 0.3 * search.steps
    low = np.maximum(centre[search.free] - reach, lower)
    high = np.minimum(centre[search.free] + reach, upper)
    starts = rng.uniform(low, high, (mcmc.walkers_for(len(low)), len(low)))
    return mcmc.sample(log_density, starts, rng)


def approximate_theta(objective: Objective, mode: Mode, rng: np.random.Generator) -> Array:
    """Draws of the free entries of theta from the Gaussian that maximises the evidence bound.

    The Gaussian is over the log-odds of each entry's place between its bounds. Expectations use
    one fixed, whitened, antithetic set of draws, which makes the bound a smooth function that
    L-BFGS-B can climb (Giordano, Ingram and Broderick 2024).
    """
    search = mode.search
    theta = mode.process.theta
    free = search.free
    lower, width = search.lower[free], (search.upper - search.lower)[free]
    p = len(lower)
    half = rng.standard_normal((max(12, 2 * p), p))
    half = np.linalg.qr(half)[0] * math.sqrt(len(half))
    draws = np.vstack([half, -half])
    place = np.clip((theta[free] - lower) / width, 0.02, 0.98)
    step = search.steps / math.sqrt(len(objective.data))
    unit = np.minimum(step / (width * place * (1 - place)), 1.0)
    below = np.tril_indices(p, -1)

    def unpack(x: Array) -> tuple[Array, Array]:
        L = np.diag(np.exp(x[p : 2 * p]))
        L[below] = x[2 * p :]
        return logit(place) + unit * x[:p], unit[:, None] * L

    def negative_bound(x: Array) -> tuple[float, Array]:
        mean, L = unpack(x)
        value = 0.0
        slopes = np.empty_like(draws)
        for row, u in enumerate(np.clip(expit(mean + draws @ L.T), 1e-12, 1 - 1e-12)):
            theta[free] = lower + width * u
            fit, by_fit = objective(theta)
            prior, by_prior = search.penalty(theta)
            value += fit + prior - np.log(u * (1 - u)).sum()
            slopes[row] = ((by_fit + by_prior)[free] * width * u * (1 - u) - 1 + 2 * u) * unit
        by_L = slopes.T @ draws / len(draws)
        by_log_diagonal = by_L.diagonal() * np.exp(x[p : 2 * p]) - 1
        gradient = np.concatenate([slopes.mean(axis=0), by_log_diagonal, by_L[below]])
        return value / len(draws) - x[p : 2 * p].sum() - mode.value, gradient

    start = np.zeros(2 * p + len(below[0]))
    bounds = [(-10, 10) if p <= k < 2 * p else (None, None) for k in range(len(start))]
    options = {"maxiter": 100, "ftol": 1e-4, "maxcor": 30}
    best = minimize(
        negative_bound, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    mean, L = unpack(best.x)
    return lower + width * expit(mean + rng.standard_normal((4000, p)) @ L.T)
