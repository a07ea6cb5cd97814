"""The posterior of the hyperparameters: by MCMC, or by a Gaussian variational approximation."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from emulator.gp.arrays import Array
from emulator.gp.inference import mcmc, warm_up
from emulator.gp.inference.optimiser import Mode, Objective

# How many draws are taken from the variational approximation.
VARIATIONAL_DRAWS = 4000


def sample_theta(objective: Objective, mode: Mode, rng: np.random.Generator) -> mcmc.Chain:
    """Draw the free entries of theta from their posterior by MCMC, starting around the mode.

    `objective` is the negative log likelihood, and `mode` supplies the bounds and the prior.
    """
    search = mode.search
    centre = mode.process.theta
    lower = search.lower[search.free]
    upper = search.upper[search.free]

    def log_density(points: Array) -> Array:
        """The unnormalised log posterior at each row of free entries; -inf outside the bounds."""
        out = np.full(len(points), -np.inf)
        theta = centre.copy()
        inside = ((points >= lower) & (points <= upper)).all(axis=1)
        for row in np.flatnonzero(inside):
            theta[search.free] = points[row]
            out[row] = -objective.value(theta) - search.penalty(theta)[0]
        return np.where(np.isnan(out), -np.inf, out)

    half_width = 0.3 * search.steps
    low = np.maximum(centre[search.free] - half_width, lower)
    high = np.minimum(centre[search.free] + half_width, upper)
    starts = rng.uniform(low, high, (max(24, 4 * len(low) + 8), len(low)))
    population = warm_up.spread(log_density, starts, rng)
    return mcmc.sample(log_density, population, rng, task="MCMC of hyperparameters")


def approximate_theta(objective: Objective, mode: Mode, rng: np.random.Generator) -> Array:
    """Draw the free entries of theta from a variational posterior; shape (draws, free entries).

    The approximation is a full-rank Gaussian over the log-odds of each entry's place between its
    bounds, and maximises the evidence lower bound (ELBO). Expectations use one fixed, whitened,
    antithetic set of draws, which makes the bound a smooth function that L-BFGS-B can climb
    (Giordano, Ingram and Broderick 2024).
    """
    search = mode.search
    theta = mode.process.theta
    free = search.free
    lower = search.lower[free]
    width = (search.upper - search.lower)[free]
    p = len(lower)
    half = rng.standard_normal((max(12, 2 * p), p))
    half = np.linalg.qr(half)[0] * math.sqrt(len(half))
    draws = np.vstack([half, -half])
    # The Gaussian starts at the mode, moved off the bounds. Its parameters are measured in `unit`,
    # a guess at the posterior sd of the log-odds.
    fraction = np.clip((theta[free] - lower) / width, 0.02, 0.98)
    step = search.steps / math.sqrt(len(objective.data))
    unit = np.minimum(step / (width * fraction * (1 - fraction)), 1.0)
    strictly_lower = np.tril_indices(p, -1)

    def unpack(x: Array) -> tuple[Array, Array]:
        """The Gaussian's mean and Cholesky factor, from x = [mean, log diagonal, lower entries]."""
        L = np.diag(np.exp(x[p : 2 * p]))
        L[strictly_lower] = x[2 * p :]
        return logit(fraction) + unit * x[:p], unit[:, None] * L

    def negative_bound(x: Array) -> tuple[float, Array]:
        """The negative ELBO, less a constant, and its gradient with respect to x."""
        mean, L = unpack(x)
        value = 0.0
        slopes = np.empty_like(draws)
        fractions = np.clip(expit(mean + draws @ L.T), 1e-12, 1 - 1e-12)
        for row, u in enumerate(fractions):
            theta[free] = lower + width * u
            fit, by_fit = objective(theta)
            prior, by_prior = search.penalty(theta)
            value += fit + prior - np.log(u * (1 - u)).sum()
            slopes[row] = ((by_fit + by_prior)[free] * width * u * (1 - u) - 1 + 2 * u) * unit
        by_L = slopes.T @ draws / len(draws)
        by_log_diagonal = by_L.diagonal() * np.exp(x[p : 2 * p]) - 1
        gradient = np.concatenate([slopes.mean(axis=0), by_log_diagonal, by_L[strictly_lower]])
        entropy = x[p : 2 * p].sum()
        return value / len(draws) - entropy - mode.value, gradient

    start = np.zeros(2 * p + len(strictly_lower[0]))
    # Only the log diagonal is bounded, so that its exponential stays finite.
    bounds = [(-10, 10) if p <= k < 2 * p else (None, None) for k in range(len(start))]
    options = {"maxiter": 100, "ftol": 1e-4, "maxcor": 30}
    best = minimize(
        negative_bound, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    mean, L = unpack(best.x)
    return lower + width * expit(mean + rng.standard_normal((VARIATIONAL_DRAWS, p)) @ L.T)
