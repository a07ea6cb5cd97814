"""A fitted GP's hyperparameters, in the user's names and units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.gp.inference.mcmc import Chain
from emulator.gp.inference.search import HYPERPARAMETER_KINDS
from emulator.gp.solvers.posterior import Exact, Posterior
from emulator.models.gaussian.specification import ModelSpecification
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """The hyperparameters of a model's leading GP, as they are reported to the user.

    Attributes
    ----------
    values
        Point estimates by name, in the data's units. `variance` and `noise` (an sd) are always
        among them, even where they are not entries of theta.
    names
        The name of each entry of the GP's hyperparameter vector, theta.
    units
        For each entry of theta, the factor from the hyperparameter to the data's units.
    draws
        Posterior draws by name, in the data's units. Empty unless the inference was Bayesian.
    r_hat, sample_size
        The split R-hat and the effective sample size, by name. Empty except after MCMC.
    """

    values: dict[str, float]
    names: tuple[str, ...]
    units: Array
    draws: dict[str, Array]
    r_hat: dict[str, float]
    sample_size: dict[str, float]


class HyperparameterDraws(NamedTuple):
    """Draws from the posterior of a GP's hyperparameter vector, theta.

    Attributes
    ----------
    free
        A mask of the entries of theta that were sampled.
    chain
        The draws of those entries, with any convergence diagnostics.
    """

    free: Array
    chain: Chain


def estimates_of(
    specification: ModelSpecification,
    posterior: Posterior,
    *,
    sampled: HyperparameterDraws | None = None,
    log_columns: tuple[int, ...] = (),
) -> Estimates:
    """Name a fitted GP's hyperparameters, and convert them to the data's units.

    Parameters
    ----------
    specification
        Gives the names and the units.
    posterior
        The fitted GP.
    sampled
        Posterior draws of the hyperparameters, if any. The point estimates are then their medians.
    log_columns
        The input columns that the GP sees on a log scale. Their lengthscales are reported in units
        of the input's natural logarithm.
    """
    process = posterior.process
    encoding = specification.problem.encoding
    names = specification.hyperparameter_names(process)
    units = specification.hyperparameter_units(process)
    for k, entry in enumerate(process.hyperparameters):
        if entry.kind == "lengthscale" and entry.column in log_columns:
            logged_input = encoding.inputs[encoding.owners[entry.column]]
            units[k] = math.log(logged_input.high / logged_input.low)
    kinds = [HYPERPARAMETER_KINDS[entry.kind] for entry in process.hyperparameters]
    theta = process.theta
    draws: dict[str, Array] = {}
    r_hat: dict[str, float] = {}
    sample_size: dict[str, float] = {}
    if sampled is not None:
        free, chain = sampled
        for k, column in zip(np.flatnonzero(free).tolist(), chain.draws.T, strict=True):
            draws[names[k]] = units[k] * kinds[k].to_value(column)
        theta[free] = np.median(chain.draws, axis=0)
        posterior = Exact(process.with_theta(theta), posterior.data)
        # Not strict, because variational draws have no diagnostics.
        r_hat = dict(zip(draws, chain.r_hat.tolist(), strict=False))
        sample_size = dict(zip(draws, chain.sample_size.tolist(), strict=False))
    values = {name: float(units[k] * kinds[k].to_value(theta[k])) for k, name in enumerate(names)}
    scale = specification.transform.scale
    values["variance"] = posterior.variance * scale * scale
    values["noise"] = (posterior.variance * posterior.process.noise_ratio) ** 0.5 * scale
    return Estimates(values, tuple(names), units, draws, r_hat, sample_size)
