"""Sobol indices, main effects and the output's distribution, with the emulator's uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.analysis.common.adequacy import (
    Declared,
    choose_subject,
    normal_scores,
    space_of,
    warn,
    warnings_about,
    warnings_about_range,
    warnings_about_ties,
)
from emulator.analysis.sensitivity.main_effects import Effect, main_effect
from emulator.design.marginals import Space, from_unit
from emulator.design.methods import even_points
from emulator.models.model import Model, surrogate_of
from emulator.models.prediction import Prediction
from emulator.models.regressors.transform import size_of
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# The indices of the posterior mean use this many scrambles of this many points.
SCRAMBLES = 4
POINTS = 2048
# How much they could differ is judged from this many joint draws, on this many points.
DRAWS = 200
DRAW_POINTS = 256
PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What drives one output, or one series as a whole. Intervals are 95%, as (lower, upper).

    first, total: (inputs,), the share of the variance from each input alone, and with all its
        interactions. first_interval, total_interval: (2, inputs).
    effects: each input's main effect.
    values: a sample of the output under the inputs' distributions, noise included. For a series,
        this and `effects` are of its average.
    quantiles, quantile_interval: of that distribution, at `probabilities`.
    """

    output: str
    inputs: tuple[str, ...]
    first: Array
    first_interval: Array
    total: Array
    total_interval: Array
    effects: dict[str, Effect]
    values: Array
    probabilities: Array
    quantiles: Array
    quantile_interval: Array
    warnings: tuple[str, ...]


def sensitivity(
    model: Model, output: str | None = None, *, inputs: Declared = None, seed: int = 0
) -> Sensitivity:
    """Analyse one output or series, under inputs that are independent but for constraints.

    output: may be left out if the model has only one.
    inputs: distributions by name, in the study file's words. Others are as the model knows them,
        or else uniform over the range of its runs.
    """
    surrogate = surrogate_of(model)
    name, part = choose_subject(surrogate, output, 24)
    result = analyse(name, part, space_of(surrogate, inputs), np.random.default_rng(seed))
    warn(result.warnings)
    return result


def _indices(A: Array, B: Array, rest_kept: Array, one_kept: Array) -> Array:
    """First-order and total indices (Saltelli and others 2010), from (..., points, columns).

    The last two are at A with one input from B. Under constraints, that input is drawn again in the
    first, and the others in the second (Kucherenko, Tarantola and Annoni 2012).
    Over several columns the variances are summed (Lamboni, Monod and Makowski 2011).
    """
    both = np.concatenate([A, B], axis=-2)
    centre = both.mean(axis=-2, keepdims=True)
    variance = np.maximum(((both - centre) ** 2).mean(axis=(-2, -1)), 1e-24)
    first = ((B - centre) * (one_kept - A)).mean(axis=(-2, -1))
    return np.array([first, ((rest_kept - A) ** 2).mean(axis=(-2, -1)) / 2]) / variance


def analyse(name: str, model: Surrogate, space: Space, rng: np.random.Generator) -> Sensitivity:
    """The analysis of a model of one output or series."""
    d = len(space)
    doubled = {**space, **{f"{key}\0": variable for key, variable in space.items()}}
    A, B = np.hsplit(
        np.vstack([from_unit(doubled, even_points(POINTS, 2 * d, rng)) for _ in range(SCRAMBLES)]),
        2,
    )
    limits = model.constraints
    if limits.texts:
        A, B = (rng.permutation(limits.points(space, len(A), rng)) for _ in range(2))
    at_A = model.predict(A, noise=False)
    centre = at_A.mean[0]
    unit = size_of(at_A.mean - centre) or 1.0

    def mean(points: Array) -> Array:
        values = (model.mean(points) - centre) / unit
        return values.reshape(SCRAMBLES, POINTS, -1)

    f_A = ((at_A.mean - centre) / unit).reshape(SCRAMBLES, POINTS, -1)
    f_B = mean(B)
    estimate = np.empty((2, d))
    interval = np.empty((2, 2, d))
    few = slice(DRAW_POINTS)
    for k in range(d):
        mixed = np.where(np.arange(d) == k, B, A)
        versions = [mixed]
        if limits.texts:
            fresh = from_unit(space, rng.random(A.shape))
            one = np.arange(d) == k
            redrawn = (
                limits.redrawn(space, np.where(free, fresh, mixed), free, rng)
                for free in (one, ~one)
            )
            versions = [
                np.where(np.isnan(X), kept, X) for X, kept in zip(redrawn, (A, B), strict=True)
            ]
        at_versions = [mean(X) for X in versions]
        means = f_A, f_B, at_versions[0], at_versions[-1]
        scrambles = _indices(*means)
        estimate[:, k] = np.clip(scrambles.mean(axis=1), 0, 1)
        joint = np.vstack([X[few] for X in (A, B, *versions)])
        draws = (model.sample(joint, DRAWS, rng, noise=False) - centre) / unit
        # On the same few points, most of their sampling error cancels in this difference.
        parts = np.split(draws, 2 + len(versions), axis=1)
        shifts = (
            _indices(parts[0], parts[1], parts[2], parts[-1])
            - _indices(*(f[0, few] for f in means))[:, None]
        )
        shifts += np.outer(
            scrambles.std(axis=1, ddof=1) / SCRAMBLES**0.5, normal_scores(DRAWS, rng)
        )
        interval[:, :, k] = _around(estimate[:, k], shifts.T).T.clip(0, 1)
    noise = _noise(model, at_A, rng).mean(axis=1)
    ends = model.ends.mean(axis=1)
    values = np.clip(at_A.mean.mean(axis=1) + noise, *ends)
    quantiles = np.quantile(values, PROBABILITIES)
    some = slice(4 * DRAW_POINTS)
    drawn = model.sample(A[some], DRAWS, rng, noise=False).mean(axis=2) + noise[some]
    shifts = np.quantile(drawn.clip(*ends), PROBABILITIES, axis=1).T
    shifts -= np.quantile(values[some], PROBABILITIES)
    return Sensitivity(
        output=name,
        inputs=tuple(space),
        first=estimate[0],
        first_interval=interval[0],
        total=estimate[1],
        total_interval=interval[1],
        effects={input_name: main_effect(model, space, input_name) for input_name in space},
        values=values,
        probabilities=np.array(PROBABILITIES),
        quantiles=quantiles,
        quantile_interval=_around(quantiles, shifts).clip(*ends),
        warnings=(
            *warnings_about(model),
            *warnings_about_range(model, A, "the inputs' values"),
            *warnings_about_ties(
                model, space, "The indices and quantiles rest on such combinations."
            ),
        ),
    )


def _noise(model: Surrogate, p: Prediction, rng: np.random.Generator) -> Array:
    """A draw of each run's noise: log-normal for an output that is modelled by its logarithm."""
    z = rng.standard_normal(p.mean.shape)
    noise = p.noise_sd * z
    for block in model.blocks:
        if block.part.is_log:
            mean = p.mean[:, block.columns]
            k = block.columns
            sigma = np.sqrt(np.log1p((p.noise_sd[:, k] / mean) ** 2))
            noise[:, k] = mean * np.expm1(sigma * z[:, k] - sigma**2 / 2)
    return noise


def _around(estimate: Array, shifts: Array) -> Array:
    """The 95% interval of an estimate plus shifts (draws, ...), stretched to hold the estimate."""
    lower, upper = np.quantile(shifts, [0.025, 0.975], axis=0)
    return estimate + np.array([np.minimum(lower, 0), np.maximum(upper, 0)])
