"""The public functions of `emulator.gp`: conditioning, the likelihood, and its maximisation."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from emulator.gp.arrays import Array
from emulator.gp.data import Data, group
from emulator.gp.inference.optimiser import descend, find_mode
from emulator.gp.inference.priors import Prior
from emulator.gp.inference.search import HYPERPARAMETER_KINDS, SearchSpace
from emulator.gp.kernels.base import Hyperparameter
from emulator.gp.process import GP
from emulator.gp.solvers.likelihood import Likelihood
from emulator.gp.solvers.posterior import Exact, Posterior


def condition(
    process: GP, X: ArrayLike, y: ArrayLike, *, relative_sd: ArrayLike = 1.0
) -> Posterior:
    """Condition a Gaussian process on runs exactly, leaving its hyperparameters as they are.

    Parameters
    ----------
    process : GP
        The prior. Its mean's coefficients are integrated out, as is its variance if it has none.
    X : array_like of shape (runs, inputs), or (runs,) for one input
        The runs' inputs. Repeated rows are replicates.
    y : array_like of shape (runs,)
        The runs' outputs.
    relative_sd : float or array_like of shape (runs,), default 1.0
        Each run's noise sd, as a multiple of the process's.

    Returns
    -------
    Posterior
        The process given the runs.

    Examples
    --------
    Brownian motion that is pinned at both ends is a Brownian bridge:

    >>> from emulator import gp
    >>> posterior = gp.condition(gp.GP(gp.Brownian(), variance=1.0), [1.0], [2.0])
    >>> mean, variance = posterior.predict([0.5])
    >>> mean.round(3), variance.round(3)
    (array([1.]), array([0.25]))
    """
    return Exact(process, _checked_data(process, X, y, relative_sd))


def log_likelihood(
    process: GP,
    X: ArrayLike,
    y: ArrayLike,
    *,
    relative_sd: ArrayLike = 1.0,
    restricted: bool = False,
) -> float:
    """The log marginal likelihood of runs under a Gaussian process.

    Parameters
    ----------
    process : GP
        The prior. If it has no variance, the likelihood is at the variance that maximises it.
    X : array_like of shape (runs, inputs), or (runs,) for one input
        The runs' inputs. Repeated rows are replicates.
    y : array_like of shape (runs,)
        The runs' outputs.
    relative_sd : float or array_like of shape (runs,), default 1.0
        Each run's noise sd, as a multiple of the process's.
    restricted : bool, default False
        Whether to integrate out the mean's coefficients (REML). Otherwise they take their
        generalised least-squares values.

    Returns
    -------
    float
        The natural logarithm of the density of y.

    Examples
    --------
    One run at zero has the standard normal's density, 1 / √(2π):

    >>> from emulator import gp
    >>> process = gp.GP(gp.Matern52(1.0), variance=1.0)
    >>> round(gp.log_likelihood(process, [0.0], [0.0]), 4)
    -0.9189
    """
    objective = Likelihood(
        process, _checked_data(process, X, y, relative_sd), restricted=restricted
    )
    return -objective.value(process.theta)


def optimise(
    process: GP,
    X: ArrayLike,
    y: ArrayLike,
    *,
    relative_sd: ArrayLike = 1.0,
    restricted: bool = False,
    fixed: Collection[str] = (),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> GP:
    """Estimate a process's hyperparameters by maximum likelihood, or as a posterior mode.

    L-BFGS-B starts from the process's own values, and from the best of a grid. `fixed`, `bounds`
    and `priors` name kinds of hyperparameter, such as "lengthscale" or "noise", and apply to every
    hyperparameter of that kind.

    Parameters
    ----------
    process : GP
        The model and its starting values. A `nugget` or `noise` of zero stays zero.
    X : array_like of shape (runs, inputs), or (runs,) for one input
        The runs' inputs. Repeated rows are replicates.
    y : array_like of shape (runs,)
        The runs' outputs.
    relative_sd : float or array_like of shape (runs,), default 1.0
        Each run's noise sd, as a multiple of the process's.
    restricted : bool, default False
        Whether to integrate out the mean's coefficients (REML).
    fixed : collection of str, optional
        The kinds that keep their values.
    bounds : mapping of str to (lower, upper), optional
        In the hyperparameters' own units. The default bounds are wide, and scale with the data.
    priors : mapping of str to prior, optional
        `Uniform`, `Normal`, `LogNormal` or `Gamma` densities, in the hyperparameters' own units.
        The mode is taken on the scale of the search, which for most is the logarithm.

    Returns
    -------
    GP
        A copy of the process with the best hyperparameters found.

    Raises
    ------
    ValueError
        If a kind is named that the process does not have.

    Examples
    --------
    >>> import numpy as np
    >>> from emulator import gp
    >>> x = np.linspace(0, 6, 12)
    >>> process = gp.GP(gp.Gaussian(0.3), variance=1.0, noise=0.1)
    >>> best = gp.optimise(process, x, np.sin(x), fixed=["variance", "noise"])
    >>> round(float(best.kernel.lengthscale), 1)
    1.8
    """
    data = _checked_data(process, X, y, relative_sd)
    entries = process.hyperparameters
    bounds = bounds or {}
    priors = priors or {}
    kinds = {entry.kind for entry in entries}
    unknown = {*fixed, *bounds, *priors} - kinds
    if unknown:
        raise ValueError(f"The process has no {sorted(unknown)}: it has {sorted(kinds)}.")
    search = SearchSpace.default(
        entries, data.X.shape, weak=False, origin=_log_units(entries, data)
    )
    for index, (entry, theta) in enumerate(zip(entries, process.theta, strict=True)):
        if entry.kind in fixed:
            search = search.bounded(index, theta, theta)
        elif entry.kind in bounds:
            search = search.bounded(
                index, *map(HYPERPARAMETER_KINDS[entry.kind].to_theta, bounds[entry.kind])
            )
        if entry.kind in priors:
            search = search.with_prior(index, priors[entry.kind])
    objective = Likelihood(process, data, restricted=restricted)
    # One search starts from a grid, and the other from the caller's own values.
    modes = (
        find_mode(objective, search, tolerance=1e-10),
        descend(objective, search, tolerance=1e-10),
    )
    return min(modes, key=lambda mode: mode.value).process


def _checked_data(process: GP, X: ArrayLike, y: ArrayLike, relative_sd: ArrayLike) -> Data:
    """The runs grouped by point. Raises ValueError for a NaN among them or in the process."""
    process.check_numbers()
    if not np.isfinite(relative_sd).all():
        raise ValueError("relative_sd must be finite.")
    return group(X, y, relative_sd)


def _log_units(entries: list[Hyperparameter], data: Data) -> Array:
    """The logarithm of each hyperparameter's natural unit, which shifts its default bounds.

    Lengthscales and periods are measured in their input's range, the noise in the output's root
    mean square, and the variance in its square. All others have the unit one.
    """
    spans = np.where(np.ptp(data.X, axis=0) > 0, np.ptp(data.X, axis=0), 1.0)
    size = float(np.sqrt(np.mean(data.y**2))) or 1.0
    origin = np.zeros(len(entries))
    for index, entry in enumerate(entries):
        span = spans.max() if entry.column is None else spans[entry.column]
        units = {"lengthscale": span, "period": span, "variance": size**2, "noise": size}
        origin[index] = math.log(units.get(entry.kind, 1.0))
    return origin
