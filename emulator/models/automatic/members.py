"""The members of the ensemble: their kernels, and how each one's hyperparameters are fitted.

No member is good everywhere: the gain comes from their differences. Each is warm-started from the
pilot GP, or from a nearly additive GP that is itself started from the pilot. To add a member, write
a function from `MemberContext` to `Mode`, and list it in `MEMBERS` and in `FitSettings`.

A weighted kernel is Π_k (1 - w_k + w_k r_k), for a correlation r_k along each input. Small weights
w_k make it nearly additive.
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
from emulator.gp.inference.search import HYPERPARAMETER_KINDS
from emulator.gp.kernels.network import Network
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.kernels.stationary import StationaryKernel
from emulator.gp.output_warping import OutputWarping, WarpedLikelihood
from emulator.models.automatic.crowds import thinned
from emulator.models.automatic.pilot_fit import (
    LENGTHSCALE_POOLING,
    MIN_START_NUGGET,
    warped_process,
)
from emulator.models.automatic.structure import active_directions, interacting_inputs
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.regressors.settings import FitSettings
from emulator.numerics.arrays import Array

# The prior sd of a weighted kernel's log lengthscales about their mean. Such a kernel switches
# inputs off by its weights, so its lengthscales stay closer together than the pilot GP's.
WEIGHTED_POOLING = 1.0
# Ends the name of a gradient-enhanced member.
GRADIENT_SUFFIX = "+"


@dataclass(frozen=True, eq=False)
class MemberContext:
    """What the members are fitted from: the training data, and the pilot GP as a starting point.

    Attributes
    ----------
    specification
        The user's model options, with the ensemble's output transform.
    data
        The points to fit, on the scale of that transform.
    pilot
        The fitted pilot GP.
    warping
        The output warping that members start with: the identity or a logarithm, over the range of
        all the runs.
    may_warp
        Whether members may learn output warpings of their own.
    log_context
        A context whose warping is the logarithm, if the pilot GP is more probable on that scale
        while the ensemble stays on the output's own.
    """

    specification: ModelSpecification
    data: Data
    pilot: Mode
    warping: OutputWarping
    may_warp: bool = False
    log_context: MemberContext | None = None

    @property
    def settings(self) -> FitSettings:
        """The stages of the fit."""
        return self.specification.problem.settings

    @property
    def with_best_transform(self) -> MemberContext:
        """The context on the more probable output scale: `log_context` if any, or else this one."""
        return self.log_context or self

    @property
    def pilot_matern(self) -> StationaryKernel:
        """The Matérn 5/2 part of the pilot GP's fitted kernel."""
        assert isinstance(self.pilot.process.kernel, ProjectionKernel)
        return self.pilot.process.kernel.base

    @cached_property
    def thinned_data(self) -> Data:
        """The points that hyperparameters are fitted to: `data`, with its crowds thinned."""
        return thinned(self.data)

    @cached_property
    def directions(self) -> Array:
        """The pilot GP's two leading active-subspace directions; shape (at most 2, columns)."""
        return active_directions(self.pilot, self.data)[:2]

    @cached_property
    def additive(self) -> Mode:
        """A fitted nearly additive GP: a weighted Gaussian kernel on warped inputs.

        It is not a member itself, but is the starting point of several.
        """
        lengthscale = self.pilot_matern.lengthscale
        # A long lengthscale acts like a small weight, and leaves no gradient to return by.
        weight = 0.5 * np.minimum(1, (3 / lengthscale) ** 2)
        warp = np.zeros((1, len(lengthscale)))
        kernel = gp.Gaussian(np.minimum(0.7 * lengthscale, 3) / 2, weight=weight, warp=warp)
        return self.fit_kernel(self.pilot, kernel, pooling=WEIGHTED_POOLING)

    @property
    def additive_kernel(self) -> StationaryKernel:
        """The fitted weighted Gaussian kernel of the nearly additive GP, `additive`."""
        assert isinstance(self.additive.process.kernel, StationaryKernel)
        return self.additive.process.kernel

    def fit_kernel(
        self,
        parent: Mode,
        kernel: gp.Kernel,
        *,
        learn_warping: bool = False,
        pooling: float = LENGTHSCALE_POOLING,
    ) -> Mode:
        """Fit a GP with the given kernel to this context's data, by maximum posterior density.

        Parameters
        ----------
        parent
            A fitted GP, whose variance and noise hyperparameters the search starts from.
        kernel
            The kernel, at its starting hyperparameters.
        learn_warping
            Whether to learn an output warping too, if the context allows one.
        pooling
            The prior sd of the log lengthscales about their mean, or 0 for independent priors.
        """
        warping = self.warping
        learn_warping = learn_warping and self.may_warp
        if learn_warping:
            # p and q are searched on a log scale, so they cannot start at zero.
            p, q = np.clip(
                [warping.p, warping.q], 0.3, HYPERPARAMETER_KINDS["link_low"].upper
            ).tolist()
            warping = replace(warping, p=p, q=q)
        inherited: dict[str, Any] = parent.process.own
        for name in ("nugget", "slope_nugget"):
            if name in inherited:
                inherited[name] = max(inherited[name], MIN_START_NUGGET)
        process = warped_process(self.specification, kernel, warping, learn_warping)
        process = replace(process, **inherited)
        search = replace(self.specification.search(process), pooling=pooling)
        objective = WarpedLikelihood(process, self.thinned_data)
        settings = self.settings
        return descend(
            objective,
            search,
            tolerance=settings.member_tolerance,
            iterations=settings.member_iterations,
        )


def _second_order_warp(kernel: StationaryKernel) -> Array:
    """A kernel's input-warp coefficients with a second row of zeros added; shape (2, columns).

    The second row lets a lengthscale differ between the middle of an input and its ends.
    """
    assert kernel.warp is not None
    return np.vstack([kernel.warp, np.zeros_like(kernel.warp)])


def _fit_smooth(context: MemberContext) -> Mode:
    """Fit the very smooth, nearly additive member: a weighted Gaussian kernel on warped inputs."""
    context = context.with_best_transform
    additive = context.additive_kernel
    kernel = replace(additive, warp=_second_order_warp(additive))
    return context.fit_kernel(context.additive, kernel, pooling=0)


def _fit_additive_plus_interaction(context: MemberContext) -> Mode:
    """Fit the member that sums two Gaussian kernels: one nearly additive, one for interactions.

    A product kernel makes every pair of inputs interact. Here only the few inputs that interact
    most enter the second kernel.
    """
    additive = context.additive_kernel
    columns = interacting_inputs(context.additive, context.data)
    small_weights = np.maximum(additive.weights(len(additive.lengthscale)) / 10, 1e-4)
    main_effects = replace(additive, warp=None, weight=small_weights)
    interaction = gp.Subset(gp.Gaussian(additive.lengthscale[columns]), tuple(columns.tolist()))
    kernel = main_effects + 0.1 * interaction
    return context.fit_kernel(context.additive, kernel, pooling=WEIGHTED_POOLING)


def _fit_rough(context: MemberContext) -> Mode:
    """Fit the rough member: a radial Matérn 3/2 kernel with input warps and a varying sd."""
    matern = context.pilot_matern
    envelope = np.zeros((1, len(matern.lengthscale)))
    kernel = gp.Matern32(
        1.75 * matern.lengthscale, radial=True, warp=matern.warp, envelope=envelope
    )
    return context.fit_kernel(context.pilot, kernel)


def _pilot_kernel_with_projections(context: MemberContext, count: int) -> gp.Kernel:
    """A starting kernel: the pilot GP's, extended by `count` active-subspace projections.

    Its lengthscales are doubled, to leave the projections some of the variation to explain.
    """
    kernel = context.pilot.process.kernel
    assert isinstance(kernel, ProjectionKernel)
    matern = replace(kernel.base, lengthscale=2 * kernel.base.lengthscale)
    return replace(kernel, base=matern, directions=context.directions[:count] / 2)


def _fit_one_direction(context: MemberContext) -> Mode:
    """Fit the member that adds one learnt projection of the inputs to the pilot GP's kernel."""
    return context.fit_kernel(context.pilot, _pilot_kernel_with_projections(context, 1))


def _fit_two_directions(context: MemberContext) -> Mode:
    """Fit the member that adds two learnt projections of the inputs to the pilot GP's kernel.

    It learns an output warping too, where that is allowed.
    """
    context = context.with_best_transform
    kernel = _pilot_kernel_with_projections(context, 2)
    return context.fit_kernel(context.pilot, kernel, learn_warping=True)


def _fit_network(context: MemberContext) -> Mode:
    """Fit the member whose kernel is that of an infinitely wide neural network (Williams 1997).

    It learns an output warping too, where that is allowed.
    """
    lengthscale = np.minimum(context.pilot_matern.lengthscale, 30) / 2
    kernel = Network(lengthscale, np.zeros(len(lengthscale)))
    return context.fit_kernel(context.pilot, kernel, learn_warping=True)


class MemberType(NamedTuple):
    """One kind of ensemble member: how to fit it, when it may be used, and how to describe it.

    Attributes
    ----------
    fit
        The function that fits its hyperparameters.
    description
        What the model's summary calls it.
    supports_vecchia
        Whether Vecchia's approximation can take its kernel.
    min_points_per_input
        The unique points that it needs for each input column. With fewer runs than
        hyperparameters, a very smooth kernel passes through them by chance, and a refit remembers
        too much for cross-validation to show it.
    prediction_cost
        About how long it takes to predict, relative to a radial kernel.
    """

    fit: Callable[[MemberContext], Mode]
    description: str
    supports_vecchia: bool = False
    min_points_per_input: int = 0
    prediction_cost: float = 1.5


MEMBERS = {
    "smooth": MemberType(
        _fit_smooth,
        "very smooth and nearly additive",
        supports_vecchia=True,
        min_points_per_input=4,
    ),
    "rough": MemberType(_fit_rough, "rough", supports_vecchia=True, prediction_cost=1),
    "additive_plus_interaction": MemberType(
        _fit_additive_plus_interaction, "a sum of very smooth parts", prediction_cost=2
    ),
    "one_direction": MemberType(
        _fit_one_direction, "smooth, with a learnt direction", prediction_cost=1
    ),
    "two_directions": MemberType(
        _fit_two_directions, "smooth, with two learnt directions", prediction_cost=1
    ),
    "network": MemberType(_fit_network, "a wide neural network", prediction_cost=2.5),
}


def member_type(name: str) -> MemberType:
    """The entry of `MEMBERS` for a member's name, which may end in `GRADIENT_SUFFIX`."""
    return MEMBERS[name.removesuffix(GRADIENT_SUFFIX)]


def fit_members(context: MemberContext, names: Iterable[str]) -> dict[str, Mode]:
    """Fit the named members' hyperparameters, skipping any that need more data; by name.

    A derivative counts as a point towards what a member needs.
    """
    observations, columns = context.data.rows.X.shape
    return {
        name: MEMBERS[name].fit(context)
        for name in names
        if observations >= MEMBERS[name].min_points_per_input * columns
    }
