"""Finding outlier candidates with the pilot GP, before the real fit.

Outliers mask one another: a GP fitted to them takes them for noise or for fine detail. So the worst
runs are set aside whether they look bad or not, and each is re-admitted once the rest explain it
(the forward search of Atkinson and Riani 2000). Those that are left are spared if they cluster,
since a real peak or jump does and accidents do not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from emulator.gp.data import distinct_points, group
from emulator.gp.inference.optimiser import Mode
from emulator.gp.solvers.posterior import Exact
from emulator.models.automatic.censoring import find_censoring
from emulator.models.automatic.crowds import SMALLEST_CROWD, crowd_weights, on_plateau
from emulator.models.automatic.log_inputs import LogInputs
from emulator.models.automatic.outliers.gross import separated_values
from emulator.models.automatic.pilot_fit import (
    PilotFit,
    TransformSelection,
    fit_pilot,
    fit_pilot_gp,
    refit,
    select_transforms,
)
from emulator.models.gaussian.specification import ModelSpecification
from emulator.models.gaussian.unique_points import SEARCH_POINTS
from emulator.models.regressors.interface import Constant
from emulator.models.regressors.problem import Problem
from emulator.models.regressors.transform import Transform
from emulator.numerics.arrays import Array, evenly_spaced_rows

# A run is an outlier candidate if the pilot GP of the others misses it by this many sds.
CANDIDATE_SDS = 5.0
# A miss by under this share of the output's sd is too small to matter, however sure the model is.
LEAST_MISS = 0.01
# Candidates agree with one another if the others, all told, explain this share of one's miss.
AGREEMENT = 0.5
# The share of the points that the forward search sets aside at first.
TRIMMED_SHARE = 0.15
# With fewer points than this, only a value beyond a wide gap can be told from the function.
MIN_POINTS_FOR_RESIDUALS = 12
# With fewer than this, only a gross outlier can.
MIN_POINTS_FOR_GAPS = 7
# With fewer than this, nothing can.
MIN_POINTS_FOR_GROSS = 3
# A candidate is in a cluster if the other runs predict this share of its indicator's excess over
# the average.
CLUSTER_THRESHOLD = 0.25
# A candidate's residual is compared with those of this many trusted runs nearest to it.
COMPARED_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class OutlierScreening:
    """The runs to keep out of the first fit.

    Attributes
    ----------
    candidates
        (runs,): a mask of the outlier candidates, gross outliers included.
    gross
        (runs,): a mask of the gross outliers, which are never re-admitted.
    selection, left_out
        The pilot fits that the screening made, and a mask (runs,) of the runs that they leave out.
    """

    candidates: Array
    gross: Array
    selection: TransformSelection | None
    left_out: Array


def _without_worst_points(posterior: Exact, count: int) -> Array:
    """A mask of a posterior's points that leaves out the `count` that it explains worst.

    The worst has the largest squared standardised leave-one-out residual, alpha_i² / P_ii, for the
    precision matrix P. Points go one at a time, with a rank-one update of P and alpha, since an
    outlier makes its neighbours look bad too.
    """
    P = np.tril(posterior.factor.precision())
    P = P + np.tril(P, -1).T
    alpha = posterior.alpha
    kept = np.ones(len(P), dtype=bool)
    for _ in range(count):
        worst = np.where(kept, alpha**2 / np.maximum(P.diagonal(), 1e-300), -1).argmax()
        kept[worst] = False
        column = P[worst] / max(P[worst, worst], 1e-300)
        P -= np.outer(column, P[worst])
        alpha = alpha - column * alpha[worst]
    return kept


def _forward_search(pilot: PilotFit) -> tuple[Array, Mode]:
    """Find the points of a pilot fit that agree with one another, by a forward search.

    The worst `TRIMMED_SHARE` of the points are removed, and are re-admitted as the rest come to
    predict them within `CANDIDATE_SDS`.

    Returns a mask of the points of `pilot.data` that are kept, and the pilot GP refitted to them.
    """
    data = pilot.data
    mode = pilot.mode
    kept = _without_worst_points(pilot.posterior, int(TRIMMED_SHARE * len(data)))
    while not kept.all():
        mode = refit(mode, data.take(kept), iterations=25, tolerance=0.1)
        posterior = Exact(mode.process, data.take(kept))
        mean, variance = posterior.predict(data.X[~kept])
        sd = np.sqrt(variance + posterior.noise_variance * data.noise[~kept])
        is_readmitted = np.abs(data.y[~kept] - mean) < CANDIDATE_SDS * sd
        if not is_readmitted.any():
            return kept, mode
        kept[~kept] = is_readmitted
    return kept, pilot.mode


def _run_residuals(
    pilot: PilotFit, mode: Mode, kept: Array, problem: Problem
) -> tuple[Array, Array]:
    """The held-out residual of every run in `problem`, from a GP of the trusted points.

    The GP is `mode`, conditioned on the points of `pilot.data` in the mask `kept`. A run at one of
    those points is predicted by leave-one-out.

    Returns
    -------
    residuals
        (runs,): on the pilot fit's output scale.
    standardised
        (runs,): the residuals over their sds, noise included. To save time with many runs, it is
        left at zero for small residuals away from the kept points.
    """
    posterior = Exact(mode.process, pilot.data.take(kept))
    transform = pilot.specification.transform
    U = pilot.log_inputs(problem.U)
    y = problem.y
    # An output of the wrong sign has no logarithm, and counts as lying extremely far below.
    transformable = transform.sign * y > 0 if transform.sign else np.ones(len(y), dtype=bool)
    z = transform.forward(np.where(transformable, y, pilot.specification.problem.y[0]))
    z = np.where(transformable, np.clip(z, -1e100, 1e100), -1e100)
    residuals = z - posterior.mean(U)

    variance = np.full(len(y), np.inf)
    size = np.abs(residuals)
    threshold = CANDIDATE_SDS * np.median(size) if len(y) > SEARCH_POINTS else 0
    large = size >= threshold
    variance[large] = posterior.predict(U[large])[1]

    # With the kept points stacked first, a run at one of them gets that point's index.
    kept_count = len(posterior.data)
    point = distinct_points(np.vstack([posterior.data.X, U]))[1][kept_count:]
    at_kept_point = point < kept_count
    loo_mean, variance[at_kept_point] = posterior.loo(point[at_kept_point])
    residuals[at_kept_point] = z[at_kept_point] - loo_mean

    noise = np.full(len(y), posterior.noise_variance)
    if problem.sd is not None:
        noise = (problem.sd / transform.scale) ** 2
    return residuals, residuals / np.sqrt(variance + noise + 1e-24)


def _clustered_candidates(pilot: PilotFit, U: Array, residuals: Array, candidates: Array) -> Array:
    """A mask of the outlier candidates that cluster with others whose residuals have their sign.

    For each sign, a GP is fitted to the 0/1 indicator of those candidates, and finds for itself
    along which inputs they cluster. A candidate is clustered if that GP predicts its indicator from
    the other points. Where candidates are few, it is also clustered if it is next to one with a
    similar residual. U, `residuals` and the mask `candidates` have a row for each run.
    """
    clustered = np.zeros(len(U), dtype=bool)
    first_run, point = distinct_points(U)
    problem = pilot.specification.problem
    options = problem.options.model_copy(update={"noise": "auto", "mean": "constant"})
    problem = replace(problem, sd=None, options=options)
    for marked in (candidates & (residuals > 0), candidates & (residuals < 0)):
        marked_points = len(np.unique(point[marked]))
        if marked_points < 2:
            continue
        indicator = group(U[first_run], np.bincount(point, marked) / np.bincount(point))
        mode = fit_pilot_gp(ModelSpecification(problem, Transform(), len(first_run)), indicator)
        predicted = Exact(mode.process, indicator).loo()[0][point]
        base_rate = indicator.y.mean()
        clustered |= marked & (predicted - base_rate > CLUSTER_THRESHOLD * (1 - base_rate))
        # Two or three are too few for that GP, but are seldom next to each other by chance.
        if marked_points * (marked_points - 1) < 0.1 * len(first_run):
            rows = np.flatnonzero(marked)
            two_nearest = KDTree(U[first_run]).query(U[rows], 3)[1][:, 1:]
            adjacent = (two_nearest[:, :, None] == point[rows]).any(axis=1)
            similar = np.abs(np.log(residuals[rows, None] / residuals[rows])) < 0.5
            clustered[rows] |= ((adjacent | adjacent.T) & similar).any(axis=1)
    return clustered


def _exceeds_neighbours(U: Array, residuals: Array, candidates: Array, trusted: Array) -> Array:
    """A mask of the outlier candidates whose residuals dwarf those of the nearest trusted runs.

    A residual must be `CANDIDATE_SDS` times the second largest among those neighbours. U holds the
    runs' inputs, scaled for distances. `candidates` and `trusted` are masks of the runs.
    """
    rows = np.flatnonzero(candidates)
    exceeds = np.zeros(len(U), dtype=bool)
    if len(rows) and trusted.sum() > 2:
        neighbour_count = min(COMPARED_NEIGHBOURS, trusted.sum())
        neighbours = KDTree(U[trusted]).query(U[rows], neighbour_count)[1]
        # The second largest, as the largest may be another outlier's.
        local_size = np.sort(np.abs(residuals[trusted])[neighbours], axis=1)[:, -2]
        exceeds[rows] = np.abs(residuals[rows]) > CANDIDATE_SDS * local_size
    return exceeds


def majority_vote_by_value(y: Array, flags: Array, among: Array) -> Array:
    """Make runs with exactly equal outputs y share one flag: true if at least half of theirs are.

    Only the runs in the mask `among` vote or change. Returns a new copy of the mask `flags`.
    """
    flags = flags.copy()
    value_of_run = np.unique(y[among], return_inverse=True)[1]
    majority = 2 * np.bincount(value_of_run, flags[among]) >= np.bincount(value_of_run)
    flags[among] = majority[value_of_run]
    return flags


def _isolated_candidates(
    problem: Problem,
    pilot: PilotFit,
    residuals: Array,
    candidates: Array,
    separated: Array,
    gross: Array,
) -> Array:
    """Narrow the outlier candidates to those that look like accidents, not like a peak or a jump.

    A candidate stays if its residual dwarfs its neighbours', and it is not in a cluster of
    candidates. Runs beyond a wide gap that share one value stay or go together.

    `residuals` are from the pilot GP. `candidates` (which has no gross outliers), `separated` and
    `gross` are masks of the problem's runs, as is the result.
    """
    y = problem.y
    U = pilot.log_inputs(problem.U)
    rows = np.flatnonzero(~gross)
    # Of many runs only a subset is tested for clusters, so candidates count as neighbours too.
    untrusted = separated if len(rows) > SEARCH_POINTS else candidates
    isolated = _exceeds_neighbours(
        U / pilot.lengthscales, residuals, candidates, trusted=~(untrusted | gross)
    )
    if isolated.any():
        subset = rows[
            np.argsort(y[rows], kind="stable")[evenly_spaced_rows(len(rows), SEARCH_POINTS)]
        ]
        clustered = _clustered_candidates(pilot, U[subset], residuals[subset], candidates[subset])
        isolated[subset] = majority_vote_by_value(
            y[subset], isolated[subset] & ~clustered, among=separated[subset]
        )
        # A separated value that is spared in the subset is spared in every run that has it.
        spared_values = y[subset][separated[subset] & ~isolated[subset]]
        isolated[np.isin(y, spared_values)] = False
    return majority_vote_by_value(y, isolated, among=separated)


def _agreeing_runs(problem: Problem, pilot: PilotFit, residuals: Array, gross: Array) -> Array:
    """A mask of the runs whose miss is mostly explained once the other candidates are believed.

    `residuals` are the misses without them, on the scale of the `pilot` fit. Runs that agree with
    one another are a feature of the simulator, however far they lie from the rest.
    """
    transform = pilot.specification.transform
    usable = ~gross & (transform.sign * problem.y > 0 if transform.sign else True)
    everything = fit_pilot(problem.take(usable), pilot.log_inputs, transform)
    kept = np.ones(len(everything.data), dtype=bool)
    with_all, _ = _run_residuals(everything, everything.mode, kept, problem)
    return usable & (np.abs(with_all) < (1 - AGREEMENT) * np.abs(residuals))


def _separated_runs(problem: Problem) -> tuple[Array, Array]:
    """Masks of the runs that wide gaps part from the rest, and of the gross outliers among them.

    A gap does not count if the runs beyond it differ, and predict one another. The runs within it
    are then a crowd in value, as those along a limit state are.
    """
    y = problem.y
    gaps, gross = separated_values(y, crowd_weights(problem.U))
    for count in range(gaps.max(), 0, -1):
        is_within = gaps <= count
        if len(np.unique(y[gaps == count])) < SMALLEST_CROWD:
            continue
        part = problem.take(is_within)
        pilot = fit_pilot(part, LogInputs(), Transform.of(part.y))
        misses, _ = _run_residuals(pilot, pilot.mode, np.ones(len(pilot.data), dtype=bool), part)
        z = pilot.specification.transform.forward(part.y)
        is_beyond = gaps[is_within] == count
        distances = np.abs(z[is_beyond] - np.median(z[~is_beyond]))
        if np.median(np.abs(misses[is_beyond]) / distances) < 1 - AGREEMENT:
            return ~is_within, gross & ~is_within
    return gaps > 0, gross


def screen_outliers(problem: Problem) -> OutlierScreening:
    """Find the outlier candidates among one output's runs, to keep them out of the first fit.

    The pilot GP cannot follow the corner at a floor or a ceiling. So where the output proves to
    have one, the runs that are off it are screened by themselves.
    """
    screening = _screen(problem)
    is_off_plateau = ~on_plateau(problem.y)
    if is_off_plateau.all() or not (screening.candidates & is_off_plateau).any():
        return screening
    censoring = find_censoring(select_transforms(problem.take(~screening.gross)))
    if censoring is None:
        return screening
    is_uncensored = (problem.y != censoring.floor) & (problem.y != censoring.ceiling)
    candidates = screening.candidates.copy()
    candidates[is_uncensored] = _screen(problem.take(is_uncensored)).candidates
    return replace(screening, candidates=candidates | screening.gross)


def _screen(problem: Problem) -> OutlierScreening:
    """Find outlier candidates by their residuals from a robust pilot fit.

    Values beyond a wide gap are set aside, and the pilot GP is fitted robustly to the rest. A run
    is a candidate if it is a gross outlier; or if that GP misses it by `CANDIDATE_SDS`, by far more
    than it misses the run's neighbours, and not as part of a cluster.
    """
    separated, gross = _separated_runs(problem)
    other_points = len(distinct_points(problem.U[~separated][:100_000])[0])
    if other_points < MIN_POINTS_FOR_GROSS:
        gross[:] = False
    if other_points < MIN_POINTS_FOR_GAPS:
        separated = gross.copy()
    if Constant.of(problem.y[~separated]):
        return OutlierScreening(
            candidates=separated, gross=separated, selection=None, left_out=separated
        )

    selection = select_transforms(problem.take(~separated))
    pilot = selection.best
    points = len(pilot.data)
    enough_points = points >= MIN_POINTS_FOR_RESIDUALS
    kept = np.ones(points, dtype=bool)
    mode = pilot.mode
    if enough_points and pilot.specification.mean_term_count(pilot.data) < points / 2:
        kept, mode = _forward_search(pilot)

    residuals, standardised = _run_residuals(pilot, mode, kept, problem)
    candidates = (np.abs(standardised) > CANDIDATE_SDS) & ~gross
    candidates &= np.abs(residuals) > LEAST_MISS
    if not enough_points:
        candidates &= separated
    if candidates.any():
        candidates = _isolated_candidates(problem, pilot, residuals, candidates, separated, gross)
    if candidates.sum() > 1:
        candidates &= ~_agreeing_runs(problem, pilot, residuals, gross)
    candidates |= gross
    return OutlierScreening(candidates, gross, selection, left_out=separated)
