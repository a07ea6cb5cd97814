"""Finding the runs that the others may contradict, before the real fit.

Bad runs hide: a GP fitted to them takes them for noise or for fine detail. So the worst runs are
set aside whether they look bad or not, and each is taken back once the rest explain it (the
forward search of Atkinson and Riani 2000). What is left is spared if it lies together, since a
real peak or jump does and accidents do not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from emulator.gp.data import Data, distinct_points, group
from emulator.gp.inference.optimiser import Mode
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.pilot_fit import PilotFit, Survey, fit_plain, refit, survey
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.gaussian.unique_points import SEARCH_POINTS
from emulator.models.regressors.interface import Constant
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform, can_take_log
from emulator.numerics.arrays import Array, evenly

# A run is doubted if the plain GP of the others misses it by this many sds.
DOUBTFUL = 5.0
# The share of the points that is set aside to look for bad runs among them.
SET_ASIDE = 0.15
# With fewer points than the first, only a far value can be told from the function; and with fewer
# than the second, only a wild one.
FEWEST_POINTS = 12
FEWEST_FOR_GAPS = 7
# Runs lie together if the others' being off predicts this share of theirs.
TOGETHER = 0.25
NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class Screened:
    """Masks of a problem's runs. `wild` ones need no model to contradict them.

    `survey` is of the runs that are not `doubted`, if one was made.
    """

    doubted: Array
    wild: Array
    survey: Survey | None


def _gap(y: Array, beyond: Array) -> tuple[float, float]:
    """How far some values lie from the rest, and the range of the rest."""
    low = y[~beyond].min()
    high = y[~beyond].max()
    return float(np.maximum(low - y[beyond], y[beyond] - high).min()), float(high - low)


def _logarithm_closes(y: Array, beyond: Array) -> bool:
    """Whether a gap is ordinary on the log scale, where few runs over many decades leave holes."""
    if not can_take_log(y):
        return False
    gap, extent = _gap(np.log10(np.abs(y)), beyond)
    return gap <= extent * (3 if extent > 3 else 1)


def far_values(y: Array) -> tuple[Array, Array]:
    """Masks: a minority of values that a wide gap parts from the rest, and the wild among them.

    A gap is wide if it exceeds the range of the rest. Values are wild past a thousand such ranges,
    or past ten if they repeat exactly, as the codes for a failure do. They are not if a logarithm
    would close the gap, or if they are zero, which is often a true result.
    """
    far, wild = np.zeros((2, len(y)), dtype=bool)
    # Halves, so that differences cannot overflow.
    y, middle = y / 2, np.median(y / 2)
    distance = np.abs(y - middle)
    order = np.argsort(distance, kind="stable")
    ranked = distance[order]
    least = max(len(y) // 2 + 1, 4)
    for kept in least + np.flatnonzero(ranked[least:] > 1.5 * ranked[least - 1 : -1]):
        beyond = distance >= ranked[kept]
        gap, extent = _gap(y, beyond)
        if gap <= extent or (not extent and beyond.sum() > 1):
            continue
        far |= beyond
        if extent and not _logarithm_closes(y, beyond):
            values, which, counts = np.unique(y, return_inverse=True, return_counts=True)
            ranges = np.where((counts > 1) & (values != 0), 10, 1000)[which]
            wild |= beyond & (distance / ranges > extent) & (y != 0)
    return far, wild


def _misses(posterior: Exact, data: Data, kept: Array) -> Array:
    """At each point, the error over its sd from the kept points, itself left out."""
    mean, variance = np.empty((2, len(data)))
    mean[kept], variance[kept] = posterior.loo()
    mean[~kept], variance[~kept] = posterior.predict(data.X[~kept])
    return (data.y - mean) / np.sqrt(variance + posterior.noise_variance * data.noise + 1e-24)


def _forward_search(look: PilotFit) -> tuple[Array, Mode]:
    """Which of the look's points the others explain, and the plain GP of those."""
    data = look.data
    mode = look.plain
    kept = np.ones(len(data), dtype=bool)
    most = int(SET_ASIDE * len(data))
    for count in sorted({max(most // 9, 1), max(most // 3, 1), most}):
        # One at a time, since a bad run makes its neighbours look bad too.
        posterior = Exact(mode.process, data.take(kept))
        P = np.tril(posterior.factor.precision())
        alpha = posterior.alpha
        P = P + np.tril(P, -1).T
        rows = np.flatnonzero(kept)
        for _ in range(count - (~kept).sum()):
            score = np.where(kept[rows], alpha**2 / np.maximum(P.diagonal(), 1e-300), -1)
            kept[rows[worst := score.argmax()]] = False
            column = P[worst] / max(P[worst, worst], 1e-300)
            P = P - np.outer(column, P[worst])
            alpha = alpha - column * alpha[worst]
        mode = refit(mode, data.take(kept), 25, 0.1)
    while not kept.all():
        posterior = Exact(mode.process, data.take(kept))
        back = ~kept & (np.abs(_misses(posterior, data, kept)) < DOUBTFUL)
        if not back.any():
            break
        kept |= back
        mode = look.plain if kept.all() else refit(mode, data.take(kept), 25, 0.1)
    return kept, mode


def _run_errors(look: PilotFit, mode: Mode, kept: Array, problem: Problem) -> tuple[Array, Array]:
    """Each run's error from the plain GP of the kept points, on its scale, and that over its sd.

    Of many runs, only those with the largest errors get an sd. A run of a kept point is left out.
    """
    posterior = Exact(mode.process, look.data.take(kept))
    transform = look.specification.transform
    U = look.log_inputs(problem.U)
    y = problem.y
    possible = transform.sign * y > 0 if transform.sign else np.ones(len(y), dtype=bool)
    z = transform.forward(np.where(possible, y, look.specification.problem.y[0]))
    z = np.where(possible, np.clip(z, -1e100, 1e100), -1e100)
    error = z - posterior.mean(U)
    variance = np.full(len(y), np.inf)
    size = np.abs(error)
    large = size >= (DOUBTFUL * np.median(size) if len(y) > SEARCH_POINTS else 0)
    variance[large] = posterior.predict(U[large])[1]
    point = distinct_points(np.vstack([posterior.data.X, U]))[1][len(posterior.data) :]
    own = point < len(posterior.data)
    mean, variance[own] = posterior.loo(point[own])
    error[own] = z[own] - mean
    noise = np.full(len(y), posterior.noise_variance)
    if problem.sd is not None:
        noise = (problem.sd / transform.scale) ** 2
    return error, error / np.sqrt(variance + noise + 1e-24)


def _lie_together(look: PilotFit, U: Array, error: Array, doubted: Array) -> Array:
    """Which doubted runs are off to the same side as the runs around them."""
    together = np.zeros(len(U), dtype=bool)
    first, point = distinct_points(U)
    options = look.specification.problem.options.model_copy(
        update={"noise": "auto", "mean": "constant"}
    )
    problem = replace(look.specification.problem, sd=None, options=options)
    for marked in (doubted & (error > 0), doubted & (error < 0)):
        rows = np.flatnonzero(marked)
        count = len(np.unique(point[marked]))
        if count < 2:
            continue
        # A GP of the marks finds for itself along which inputs they lie together.
        data = group(U[first], np.bincount(point, marked) / np.bincount(point))
        mode = fit_plain(ModelSpecification(problem, Transform(), len(first)), data)
        predicted = Exact(mode.process, data).loo()[0][point]
        usual = data.y.mean()
        together |= marked & (predicted - usual > TOGETHER * (1 - usual))
        # Two or three are too few for that, but are seldom next to each other by chance.
        if count * (count - 1) < 0.1 * len(first):
            near = KDTree(U[first]).query(U[rows], 3)[1][:, 1:]
            beside = (near[:, :, None] == point[rows]).any(axis=1)
            alike = np.abs(np.log(error[rows, None] / error[rows])) < 0.5
            together[rows] |= ((beside | beside.T) & alike).any(axis=1)
    return together


def _stand_out(U: Array, error: Array, doubted: Array, trusted: Array) -> Array:
    """Which doubted runs have errors that dwarf those of the trusted runs around them."""
    rows = np.flatnonzero(doubted)
    out = np.zeros(len(U), dtype=bool)
    if len(rows) and trusted.sum() > 2:
        near = KDTree(U[trusted]).query(U[rows], min(NEIGHBOURS, trusted.sum()))[1]
        # The second largest, as the largest may be another bad run's.
        usual = np.sort(np.abs(error[trusted])[near], axis=1)[:, -2]
        out[rows] = np.abs(error[rows]) > DOUBTFUL * usual
    return out


def by_majority(y: Array, mask: Array, among: Array) -> Array:
    """A mask, with each value that repeats `among` some runs given the verdict of most."""
    mask = mask.copy()
    which = np.unique(y[among], return_inverse=True)[1]
    mask[among] = (2 * np.bincount(which, mask[among]) >= np.bincount(which))[which]
    return mask


def screen(problem: Problem) -> Screened:
    """The runs to keep out of the fit until it can judge them."""
    far, wild = far_values(problem.y)
    others = len(distinct_points(problem.U[~far][:100_000])[0])
    wild &= others >= 3
    if others < FEWEST_FOR_GAPS:
        far = wild.copy()
    if Constant.of(problem.y[~far]):
        return Screened(far, far, None)
    found = survey(problem.take(~far))
    look = found.best
    enough = len(found.best.data) >= FEWEST_POINTS
    kept = np.ones(len(look.data), dtype=bool)
    mode = look.plain
    if enough and look.specification.mean.basis(look.data.X[:1]).shape[1] < len(look.data) / 2:
        kept, mode = _forward_search(look)
    error, sds = _run_errors(look, mode, kept, problem)
    U = look.log_inputs(problem.U)
    off = (np.abs(sds) > DOUBTFUL) & (far | enough)
    doubted = off & ~wild
    if doubted.any():
        some = np.flatnonzero(~wild)
        many = len(some) > SEARCH_POINTS
        some = some[np.argsort(problem.y[some], kind="stable")[evenly(len(some), SEARCH_POINTS)]]
        scaled = U / look.lengthscales
        # Of many runs only some are asked whether they lie together, so all neighbours count.
        out = _stand_out(scaled, error, doubted, ~(far | wild if many else off | wild))
        if out.any():
            together = _lie_together(look, U[some], error[some], doubted[some])
            out[some] = by_majority(problem.y[some], out[some] & ~together, far[some])
            out[np.isin(problem.y, problem.y[some][far[some] & ~out[some]])] = False
        doubted = by_majority(problem.y, out, far)
    doubted |= wild
    return Screened(doubted, wild, found if (doubted == far).all() else None)
