"""A fitted GP's hyperparameters, in users' names and units."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulator.gp.inference.mcmc import Chain
from emulator.gp.inference.search import KINDS
from emulator.gp.solvers.posterior import Exact, Posterior
from emulator.models.gaussian.specification import ModelSpecification
from emulator.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """The leading member's hyperparameters, in the data's units.

    names, units: of the entries of its theta.
    draws, r_hat, sample_size: by name, where the posterior was sampled.
    """

    values: dict[str, float]
    names: tuple[str, ...]
    units: Array
    draws: dict[str, Array]
    r_hat: dict[str, float]
    sample_size: dict[str, float]


def estimates_of(
    specification: ModelSpecification,
    leader: Posterior,
    *,
    sampled: tuple[Array, Chain] | None = None,
    logged: tuple[int, ...] = (),
) -> Estimates:
    """The leader's own values, or posterior medians.

    sampled: a mask of the entries of theta that were sampled, and their chain.
    logged: columns that the process sees by the input's logarithm.
    """
    process = leader.process
    encoding = specification.problem.encoding
    names = specification.names(process)
    units = specification.units(process)
    for k, entry in enumerate(process.hyperparameters):
        if entry.kind == "lengthscale" and entry.column in logged:
            owner = encoding.inputs[encoding.owners[entry.column]]
            units[k] = math.log(owner.high / owner.low)
    kinds = [KINDS[h.kind] for h in process.hyperparameters]
    theta = process.theta
    draws: dict[str, Array] = {}
    figures = np.empty((2, 0))
    if sampled is not None:
        free, chain = sampled
        columns = zip(np.flatnonzero(free), chain.draws.T, strict=True)
        draws = {names[k]: units[k] * kinds[k].to_value(column) for k, column in columns}
        theta[free] = np.median(chain.draws, axis=0)
        leader = Exact(process.with_theta(theta), leader.data)
        figures = np.array([chain.r_hat, chain.sample_size])
    values = {
        n: float(u * k.to_value(t)) for n, u, k, t in zip(names, units, kinds, theta, strict=True)
    }
    scale = specification.transform.scale
    values["variance"] = leader.variance * scale * scale
    values["noise"] = (leader.variance * leader.process.noise_ratio) ** 0.5 * scale
    r_hat, sizes = (dict(zip(draws, row.tolist(), strict=False)) for row in figures)
    return Estimates(values, tuple(names), units, draws, r_hat, sizes)
