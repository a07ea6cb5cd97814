"""A first look at an output with one plain GP, which settles the scales that the rest works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator import gp
from emulator.gp.data import Data
from emulator.gp.inference.optimiser import Mode, descend, find_mode
from emulator.gp.kernels.projection import ProjectionKernel
from emulator.gp.output_warping import OutputWarping, WarpedGP, WarpedLikelihood
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.log_inputs import LogInputs, decades_of
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.gaussian.unique_points import SEARCH_POINTS, UniquePoints
from emulator.models.regressors.problem import Problem
from emulator.numerics.arrays import Array

# The sd of the plain GP's log lengthscales about their mean.
POOLING = 1.5


def warped_process(
    specification: ModelSpecification,
    kernel: gp.Kernel,
    warping: OutputWarping,
    learnt: bool = False,
) -> WarpedGP:
    """The process that the options state, with this kernel and link."""
    process = specification.process(kernel)
    return WarpedGP(kernel, mean=process.mean, warping=warping, learnt=learnt, **process.own)


def fit_plain(
    specification: ModelSpecification, data: Data, warping: OutputWarping | None = None
) -> Mode:
    """A radial Matérn 5/2 kernel on warped inputs whose lengthscales share a prior, and a plane."""
    d = data.X.shape[1]
    base = gp.Matern52(np.ones(d), radial=True, warp=np.zeros((1, d)))
    process = warped_process(
        specification,
        ProjectionKernel(base, np.zeros((0, d)), trend=1.0),
        warping or OutputWarping(),
    )
    search = replace(specification.search(process), pooling=POOLING)
    return find_mode(WarpedLikelihood(process, data), search, tolerance=1e-2, starts=2)


def refit(mode: Mode, data: Data, iterations: int = 40, tolerance: float = 1e-2) -> Mode:
    """The same process, fitted to other runs from where it is."""
    process = mode.process
    if process.nugget:
        # A nugget on its floor has no gradient to leave it by.
        process = replace(process, nugget=max(process.nugget, 1e-8))
    objective = WarpedLikelihood(process, data)
    return descend(objective, mode.search, tolerance=tolerance, iterations=iterations)


@dataclass(frozen=True, eq=False)
class PilotFit:
    """The plain GP on one scale of the inputs and one of the output.

    sites: of the problem, with its inputs as `log_inputs` sees them.
    cost: the negative log posterior density, comparable across scales.
    """

    log_inputs: LogInputs
    unique_points: UniquePoints
    specification: ModelSpecification
    data: Data
    plain: Mode
    cost: float

    @cached_property
    def posterior(self) -> Exact:
        """The plain GP, given the runs that it was fitted to."""
        return Exact(self.plain.process, self.data)

    @property
    def lengthscales(self) -> Array:
        """The plain GP's, for each column."""
        assert isinstance(self.plain.process.kernel, ProjectionKernel)
        return self.plain.process.kernel.base.lengthscale


@dataclass(frozen=True, eq=False)
class Survey:
    """A look on each scale of the output that the options allow, the output's own first."""

    problem: Problem
    looks: tuple[PilotFit, ...]

    @property
    def best(self) -> PilotFit:
        """The most probable."""
        return min(self.looks, key=lambda look: look.cost)


def _look(problem: Problem, log_inputs: LogInputs, scale: int) -> PilotFit:
    G = None if problem.G is None else problem.G / log_inputs.slopes(problem.U)
    seen = replace(problem, U=log_inputs(problem.U), G=G)
    unique_points = UniquePoints.of(seen)
    transform = problem.transforms()[scale]
    specification = ModelSpecification(seen, transform, len(unique_points))
    data = unique_points.data(transform, SEARCH_POINTS)
    specification.check_size(data)
    plain = fit_plain(specification, data)
    jacobian = transform.log_jacobian(problem.y[unique_points.rows_of(SEARCH_POINTS)])
    return PilotFit(log_inputs, unique_points, specification, data, plain, plain.value + jacobian)


def survey(problem: Problem) -> Survey:
    """Try the output's logarithm, and that of inputs which span decades."""
    choices = [LogInputs()]
    # Any other mean is a function of the inputs as the user gave them.
    if problem.options.mean in ("constant", "zero") and (found := decades_of(problem)).columns:
        choices.append(found)
    scales = range(len(problem.transforms()))
    surveys = [Survey(problem, tuple(_look(problem, c, k) for k in scales)) for c in choices]
    return min(surveys, key=lambda found: found.best.cost)
