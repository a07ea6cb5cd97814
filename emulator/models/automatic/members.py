"""The members of the blend. None is good everywhere: the gain comes from their differences.

Each starts from the plain GP, or from another member. To add one, write a function from `Family`
to `Mode`, and list it in `MEMBERS`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emulator import gp
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, descend
from emulator.gp.inference.search import KINDS
from emulator.gp.kernels.network import Network
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.kernels.stationary import StationaryKernel
from emulator.gp.output_warping import OutputWarping, WarpedLikelihood
from emulator.models.automatic.pilot_fit import POOLING, warped_process
from emulator.models.automatic.structure import interacting, steepest
from emulator.models.gaussian.specification import ModelSpecification
from emulator.numerics.arrays import Array

# Weighted kernels switch inputs off by their weights, so their lengthscales stay closer together.
WEIGHTED_POOLING = 1.0
ITERATIONS = 60


@dataclass(frozen=True, eq=False)
class Family:
    """Some runs, and the plain GP that members grow from.

    link: the plain GP's: the identity or the output's logarithm, over the range of all the runs.
    may_bend: whether members may learn links of their own.
    logged: the family of the output's logarithm, if the plain GP is more probable with it.
    """

    specification: ModelSpecification
    data: Data
    plain: Mode
    warping: OutputWarping
    may_warp: bool = False
    logged: Family | None = None

    @property
    def best(self) -> Family:
        """The family on the more probable scale."""
        return self.logged or self

    @property
    def base(self) -> StationaryKernel:
        """The plain GP's Matérn kernel."""
        assert isinstance(self.plain.process.kernel, ProjectionKernel)
        return self.plain.process.kernel.base

    @cached_property
    def directions(self) -> Array:
        """The two along which the plain GP's mean changes most."""
        return steepest(self.plain, self.data)[:2]

    @cached_property
    def additive(self) -> Mode:
        """A weighted Gaussian kernel: no member itself, but the parent of several."""
        length = self.base.lengthscale
        # A long lengthscale acts like a small weight, and leaves no gradient to return by.
        weight = 0.5 * np.minimum(1, (3 / length) ** 2)
        warp = np.zeros((1, len(length)))
        kernel = gp.Gaussian(np.minimum(0.7 * length, 3) / 2, weight=weight, warp=warp)
        return self.grow(self.plain, kernel, pooling=WEIGHTED_POOLING)

    def grow(
        self, parent: Mode, kernel: gp.Kernel, *, bend: bool = False, pooling: float = POOLING
    ) -> Mode:
        """Fit a kernel, starting from the parent's noise. With `bend`, learn a link too."""
        warping = self.warping
        learnt = bend and self.may_warp
        if learnt:
            p, q = np.clip([warping.p, warping.q], 0.3, KINDS["link_low"].upper).tolist()
            warping = replace(warping, p=p, q=q)
        own: dict[str, Any] = parent.process.own
        own |= {name: max(own[name], 1e-8) for name in ("nugget", "slope_nugget") if name in own}
        process = replace(warped_process(self.specification, kernel, warping, learnt), **own)
        search = replace(self.specification.search(process), pooling=pooling)
        objective = WarpedLikelihood(process, self.data)
        return descend(objective, search, tolerance=1e-2, iterations=ITERATIONS)


def _weighted(family: Family) -> StationaryKernel:
    assert isinstance(family.additive.process.kernel, StationaryKernel)
    return family.additive.process.kernel


def _with_bend(kernel: StationaryKernel) -> Array:
    assert kernel.warp is not None
    return np.vstack([kernel.warp, np.zeros_like(kernel.warp)])


def _smooth(family: Family) -> Mode:
    family = family.best
    kernel = _weighted(family)
    return family.grow(family.additive, replace(kernel, warp=_with_bend(kernel)), pooling=0)


def _tilted(family: Family) -> Mode:
    """With no warps and no pooling, an input that acts only by a slope leaves the kernel."""
    family = family.best
    base = replace(_weighted(family), warp=None)
    kernel = ProjectionKernel(base, np.zeros((0, len(base.lengthscale))), trend=0.1)
    return family.grow(family.additive, kernel, pooling=0)


def _parts(family: Family) -> Mode:
    """A product of factors makes every pair of inputs interact. Here only a few do."""
    old = _weighted(family)
    group = interacting(family.additive, family.data)
    rest = replace(old, warp=None, weight=np.maximum(old.weights(len(old.lengthscale)) / 10, 1e-4))
    part = gp.Subset(gp.Gaussian(old.lengthscale[group]), tuple(group.tolist()))
    return family.grow(family.additive, rest + 0.1 * part, pooling=WEIGHTED_POOLING)


def _uneven(family: Family) -> Mode:
    old = _weighted(family)
    flat = np.zeros((1, len(old.lengthscale)))
    kernel = gp.Matern52(
        2 * old.lengthscale, weight=old.weight, warp=_with_bend(old), envelope=flat
    )
    return family.grow(family.additive, kernel, pooling=WEIGHTED_POOLING)


def _rough(family: Family) -> Mode:
    old = family.base
    flat = np.zeros((1, len(old.lengthscale)))
    kernel = gp.Matern32(1.75 * old.lengthscale, radial=True, warp=old.warp, envelope=flat)
    return family.grow(family.plain, kernel)


def _pursuit(family: Family) -> Mode:
    kernel = ProjectionKernel(_weighted(family), family.directions[:1])
    return family.grow(family.additive, kernel, bend=True, pooling=WEIGHTED_POOLING)


def _ridged(family: Family, count: int) -> gp.Kernel:
    plain = family.plain.process.kernel
    assert isinstance(plain, ProjectionKernel)
    base = replace(plain.base, lengthscale=2 * plain.base.lengthscale)
    return replace(plain, base=base, directions=family.directions[:count] / 2)


def _one_direction(family: Family) -> Mode:
    return family.grow(family.plain, _ridged(family, 1))


def _two_directions(family: Family) -> Mode:
    family = family.best
    return family.grow(family.plain, _ridged(family, 2), bend=True)


def _network(family: Family) -> Mode:
    length = np.minimum(family.base.lengthscale, 30) / 2
    return family.grow(family.plain, Network(length, np.zeros(len(length))), bend=True)


class Recipe(NamedTuple):
    """How to fit a member, and what to call it.

    scales: whether Vecchia's approximation can take it.
    needs: runs per input. With fewer runs than hyperparameters, a very smooth kernel passes
        through them by chance, and a refit remembers too much for cross-validation to show it.
    cost: about how long it takes to predict, beside a radial kernel.
    """

    fit: Callable[[Family], Mode]
    words: str
    scales: bool = False
    needs: int = 0
    cost: float = 1.5


MEMBERS = {
    "smooth": Recipe(_smooth, "very smooth and nearly additive", scales=True, needs=4),
    "uneven": Recipe(_uneven, "smooth, and livelier in some regions", scales=True),
    "rough": Recipe(_rough, "rough", scales=True, cost=1),
    "tilted": Recipe(_tilted, "very smooth, on a plane"),
    "parts": Recipe(_parts, "a sum of very smooth parts", cost=2),
    "pursuit": Recipe(_pursuit, "very smooth, with a learnt direction", needs=4),
    "one_direction": Recipe(_one_direction, "smooth, with a learnt direction", cost=1),
    "two_directions": Recipe(_two_directions, "smooth, with two learnt directions", cost=1),
    "network": Recipe(_network, "a wide neural network", cost=2.5),
}


# Ends the name of a member that has seen the gradients.
SLOPED = "+"


def recipe(name: str) -> Recipe:
    """A member's, with gradients or without."""
    return MEMBERS[name.removesuffix(SLOPED)]


def fit_members(family: Family, names: Iterable[str]) -> dict[str, Mode]:
    """Those of some members that the runs suffice for, by name."""
    points, columns = family.data.rows.X.shape
    wanted = (name for name in names if points >= MEMBERS[name].needs * columns)
    return {name: MEMBERS[name].fit(family) for name in wanted}
