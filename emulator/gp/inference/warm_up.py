"""Bringing some points to a density, so that MCMC can start there and learn its shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emulator.gp.arrays import Array
from emulator.gp.inference.proposals import Mixture, Moves
from emulator.numerics.progress import Progress

# From points (n, d) to their unnormalised log densities (n,), which may be minus infinity.
LogDensity = Callable[[Array], Array]

# Each stage of tempering keeps this share of the effective sample.
STAGE_SHARE = 0.3
MOST_STAGES = 80
# A stage's moves stop once the points' mean correlation with their starts is about this.
GREATEST_CORRELATION = 0.35
# A mixture is adapted in at most this many rounds of this many draws.
ADAPTING_ROUNDS = 3
ADAPTING_DRAWS = 2000
# No draw counts for more than this many average ones.
GREATEST_WEIGHT = 30
# The rounds stop if resampling leaves under this share distinct, or over that share is effective.
LEAST_DISTINCT_SHARE = 0.1
GOOD_EFFECTIVE_SHARE = 0.6
# `spread` refits its moves this many times, with this many steps in between.
SPREAD_STAGES = 5
SPREAD_STEPS = 16


def temper(
    source: LogDensity,
    target: LogDensity,
    points: Array,
    size: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Array:
    """Carry draws (n, d) of one density to `size` draws of another, by sequential Monte Carlo.

    Each stage raises the power of target / source as far as the weights allow, resamples, and
    moves the points (Del Moral, Doucet and Jasra 2006). Separate modes keep their shares.
    """

    def evaluate(x: Array) -> Array:
        """The source's log density, and the target's less that: (2, n)."""
        before = source(x)
        after = target(x)
        is_possible = np.isfinite(before) & np.isfinite(after)
        gain = np.subtract(after, before, out=np.full(len(x), -np.inf), where=is_possible)
        return np.array([before, gain])

    values = evaluate(points)
    power = 0.0
    moves = None
    for stage in range(1, MOST_STAGES + 1):
        rise = _largest_rise(values[1], 1 - power, STAGE_SHARE * size)
        is_last = rise == 1 - power
        power += rise
        rows = _resample(rise * values[1], size, rng)
        points = points[rows]
        values = values[:, rows]
        mixture = Mixture.fitted(points)
        moves = replace(moves, mixture=mixture) if moves else Moves(mixture)
        correlation = np.ones(size)
        for _ in range(6 + points.shape[1] // 2):
            progress.update(None, f"stage {stage}")
            proposal = moves.propose(points, rng)
            proposed = evaluate(proposal.points)
            tempered = [before + power * gain for before, gain in (proposed, values)]
            accepted = proposal.accepts(tempered[0], tempered[1], rng)
            points[accepted] = proposal.points[accepted]
            values[:, accepted] = proposed[:, accepted]
            moves = moves.tuned(proposal, accepted)
            correlation[accepted] *= np.sqrt(1 - proposal.steps[accepted] ** 2)
            if correlation.mean() < GREATEST_CORRELATION:
                break
        if is_last:
            break
    return points


def _largest_rise(log_ratio: Array, most: float, sample_size: float) -> float:
    """The largest power, up to `most`, of some ratios whose weights keep an effective sample size.

    It keeps half of the ratios that are not zero, if that is fewer.
    """
    finite = log_ratio[np.isfinite(log_ratio)]
    finite = finite - finite.max()
    wanted = min(sample_size, len(finite) / 2)

    def is_enough(rise: float) -> bool:
        weights = np.exp(rise * finite)
        return bool(weights.sum() ** 2 >= wanted * (weights @ weights))

    if is_enough(most):
        return most
    # Bisection of the power's logarithm.
    low = -100.0
    high = float(np.log(most))
    for _ in range(14):
        middle = (low + high) / 2
        if is_enough(np.exp(middle)):
            low = middle
        else:
            high = middle
    return float(np.exp(low))


def _resample(log_weights: Array, size: int, rng: np.random.Generator) -> Array:
    """`size` rows in proportion to their weights, in order, by systematic resampling."""
    totals = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(totals, totals[-1] * (np.arange(size) + rng.random()) / size)


def adapted_mixture(log_density: LogDensity, points: Array, rng: np.random.Generator) -> Mixture:
    """A mixture for a density, from rough draws (n, d) and then adaptive importance sampling.

    Each round's weights show where the mixture is too thin (Cappé and others 2008). The rounds
    stop once it is good, or if the weights are too uneven to learn from.
    """
    mixture = Mixture.fitted(points)
    count = min(4 * len(points), ADAPTING_DRAWS)
    for _ in range(ADAPTING_ROUNDS):
        draws = mixture.from_unit(rng.uniform(1e-12, 1, (count, points.shape[1] + 2)))
        log_weights = log_density(draws) - mixture.log_density(draws)
        if not np.isfinite(log_weights).any():
            break
        weights = np.exp(log_weights - log_weights.max())
        effective_share = weights.mean() ** 2 / (weights**2).mean()
        capped = np.minimum(
            log_weights, log_weights.max() + np.log(GREATEST_WEIGHT * weights.mean())
        )
        rows = _resample(capped, count, rng)
        if len(np.unique(rows)) < LEAST_DISTINCT_SHARE * count:
            break
        points = np.vstack([points[::2], draws[rows]])
        mixture = Mixture.fitted(points)
        if effective_share > GOOD_EFFECTIVE_SHARE:
            break
    return mixture


def adaptive_step(
    log_density: LogDensity, moves: Moves, points: Array, values: Array, rng: np.random.Generator
) -> Moves:
    """Take one Metropolis-Hastings step from each of the points (n, d), and return retuned moves.

    `points` and their log densities, `values` (n,), are updated in place.
    """
    proposal = moves.propose(points, rng)
    proposed = log_density(proposal.points)
    accepted = proposal.accepts(proposed, values, rng)
    points[accepted] = proposal.points[accepted]
    values[accepted] = proposed[accepted]
    return moves.tuned(proposal, accepted)


def spread(log_density: LogDensity, starts: Array, rng: np.random.Generator) -> Array:
    """Rough draws of a density, by adaptive MCMC from some points (n, d) near its mode."""
    points = starts.copy()
    values = log_density(points)
    history = starts
    moves = Moves(Mixture.fitted(history))
    for _ in range(SPREAD_STAGES):
        steps = []
        for _ in range(SPREAD_STEPS):
            moves = adaptive_step(log_density, moves, points, values, rng)
            steps.append(points.copy())
        # Points far below the best are stuck, and start again from the others.
        is_stuck = values < values.max() - 10 - 2 * points.shape[1]
        history = np.stack(steps[SPREAD_STEPS // 4 :], axis=1)[~is_stuck].reshape(-1, len(points.T))
        others = rng.choice(np.flatnonzero(~is_stuck), is_stuck.sum())
        points[is_stuck] = points[others]
        values[is_stuck] = values[others]
        moves = replace(moves, mixture=Mixture.fitted(history))
    return history
