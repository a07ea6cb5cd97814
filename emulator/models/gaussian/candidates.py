"""The search for `kernel: auto`: candidates that grow out of one another, and their weights."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from emulator import gp
from emulator.arrays import Array
from emulator.gp.data import Data
from emulator.gp.fused import Fused
from emulator.gp.likelihood import Likelihood
from emulator.gp.optimiser import Mode, descend, find_mode
from emulator.models.gaussian.statement import Statement

# Lengthscales that give about the same fit, relative to the Gaussian kernel's.
EQUIVALENT = {"gaussian": 1.0, "matern52": 2.0, "matern32": 3.5}


@dataclass(frozen=True, eq=False)
class Pool:
    """The candidates on one scale. `jacobian` makes their scores comparable across scales."""

    statement: Statement
    data: Data
    jacobian: float
    modes: tuple[Mode, ...] = ()

    @property
    def temperature(self) -> float:
        """How large a difference in score counts for a factor of e in weight.

        No candidate is the truth, so a difference in log likelihood is a sum of n terms of
        either sign, with a standard error of order √n.
        """
        return math.sqrt(len(self.data))

    def score(self, mode: Mode) -> float:
        """Akaike's criterion, halved, with the prior's penalty: lower is better."""
        return mode.value + self.jacobian + int(mode.search.free.sum())

    @property
    def best(self) -> float:
        """The best score so far."""
        return min(map(self.score, self.modes))

    def behind(self, mode: Mode) -> float:
        """How far a candidate trails the best, in temperatures."""
        return (self.score(mode) - self.best) / self.temperature

    def plus(self, mode: Mode) -> Pool:
        """The pool with one more candidate."""
        return replace(self, modes=(*self.modes, mode))

    def start(self, kernel: gp.Kernel, fixed: list[bool], tolerance: float = 3e-3) -> Pool:
        """Add a candidate fitted from scratch."""
        process = self.statement.process(kernel)
        search = self.statement.search(process, fixed)
        return self.plus(find_mode(self.likelihood(process), search, tolerance=tolerance))

    def grow(self, parent: Mode, family: type[Fused], **structure: int) -> Pool:
        """Add a candidate fitted from where another ended."""
        process = replace(parent.process, kernel=_grown(parent.process.kernel, family, **structure))
        if process.nugget:
            # A nugget on its floor has no gradient to leave it by.
            process = replace(process, nugget=max(process.nugget, 1e-8))
        return self.plus(descend(self.likelihood(process), self.statement.search(process)))

    def likelihood(self, process: gp.GP) -> Likelihood:
        """The objective for a process on this pool's runs."""
        restricted = self.statement.problem.options.inference != "mle"
        return Likelihood(process, self.data, restricted=restricted)

    def refit(self, data: Data, iterations: int = 100, tolerance: float | None = None) -> Pool:
        """The same candidates, fitted to other data from where they are."""
        pool = replace(self, data=data, modes=())
        tolerance = tolerance or 3e-5 * max(len(data), 100)
        for mode in self.modes:
            objective = pool.likelihood(mode.process)
            pool = pool.plus(
                descend(objective, mode.search, tolerance=tolerance, iterations=iterations)
            )
        return pool

    def leaders(self, most: int) -> Pool:
        """The best few candidates, best first, without those whose weight would not count."""
        ranked = sorted(self.modes, key=self.score)[:most]
        return replace(self, modes=tuple(mode for mode in ranked if self.behind(mode) < 3))

    @property
    def weights(self) -> Array:
        """The candidates' tempered weights."""
        weights = np.exp([-self.behind(mode) for mode in self.modes])
        return weights / weights.sum()


def _grown(
    kernel: gp.Kernel, family: type[Fused], *, radial: int = 0, warp: int = 0, envelope: int = 0
) -> Fused:
    """A kernel close to the given one, in another family or with more structure."""
    assert isinstance(kernel, Fused)
    lengthscale, weight = kernel.lengthscale, kernel.weight
    if weight is None and not radial and len(lengthscale) > 1:
        # A long lengthscale acts like a small weight, and leaves no gradient to return by.
        weight = 0.5 * np.minimum(1, (3 / lengthscale) ** 2)
        lengthscale = np.minimum(0.7 * lengthscale, 3)

    def rows(old: Array | None, count: int) -> Array | None:
        new = np.zeros((count, len(lengthscale)))
        if old is not None:
            new[: len(old)] = old[:count]
        return new if count else None

    return family(
        lengthscale * EQUIVALENT[family.name] / EQUIVALENT[kernel.name],
        radial=bool(radial),
        weight=weight,
        warp=rows(kernel.warp, warp),
        envelope=rows(kernel.envelope, envelope),
    )


def search_rich(pools: list[Pool]) -> Pool:
    """Weighted, warped and enveloped kernels of three smoothnesses, on the best scale."""
    inputs = pools[0].data.X.shape[1]
    pools = _hopeful([pool.start(gp.Matern52(np.ones(inputs)), []) for pool in pools], 8)
    pools = _hopeful([pool.grow(pool.modes[0], gp.Matern52, warp=1) for pool in pools], 1)
    pools = _hopeful([pool.grow(pool.modes[1], gp.Gaussian, warp=2) for pool in pools], 0)
    pool = pools[0]
    plain, matern, gaussian = pool.modes
    if pool.behind(gaussian) < 3:
        pool = pool.grow(gaussian, gp.Gaussian, warp=2, envelope=1)
    if min(pool.behind(plain), pool.behind(matern)) < 3:
        pool = pool.grow(matern, gp.Matern52, warp=2, envelope=1)
        if pool.behind(pool.modes[-1]) < 2:
            pool = pool.grow(pool.modes[-1], gp.Matern32, warp=2, envelope=1)
        pool = pool.grow(plain, gp.Matern52, radial=1, warp=1, envelope=1)
    return pool


def _hopeful(pools: list[Pool], temperatures: float) -> list[Pool]:
    best = min(pool.best for pool in pools)
    return [pool for pool in pools if pool.best <= best + temperatures * pool.temperature]
