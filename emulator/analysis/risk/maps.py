"""The chance of an event in each cell of a field, such as `depth > 0.5`: a hazard map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from emulator.analysis.risk.event import Event
from emulator.formulas import logic
from emulator.models.data.field_runs import chunks
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.reductions import FieldFormulas
from emulator.models.fields.shaped import FieldPrediction
from emulator.models.output_draws import OutputDraws, latin_normals
from emulator.numerics.arrays import Array

# The inputs are sampled at this many points; for a large field at fewer, but never under that many.
MOST_POINTS = 2**13
FEWEST_POINTS = 2**10
# A field is large if its cells times the points would pass this.
MOST_VALUES = 2**26


@dataclass(frozen=True, eq=False)
class ChanceMap:
    """The probability of an event in each cell of a field.

    Attributes
    ----------
    field
        The name of a field that has those cells.
    chances
        (3, cells): the estimate and the ends of its 95% interval, with NaN in a masked cell.
    points
        The sample (points, inputs) of `Coded` inputs that it rests on.
    is_ever_undefined
        Whether the condition was undefined anywhere, where it was taken not to hold.
    """

    field: str
    chances: Array
    points: Array
    is_ever_undefined: bool


def fields_of(event: Event) -> set[str]:
    """The fields over whose cells an event's condition runs. With none, it has one probability."""
    formulas = FieldFormulas(event.limit_state.whole)
    return set().union(*map(formulas.fields_in, logic.names_of(event.limit_state.clause)))


def chance_map(event: Event, rng: np.random.Generator) -> ChanceMap:
    """Estimate an event's probability in every cell, by quasi-Monte Carlo.

    The estimate is that of the emulator's mean, with its random noise. The interval has the
    emulator err to one side and to the other at every point, and adds the error of the sample.
    """
    whole = event.limit_state.whole
    clause = event.limit_state.clause
    formulas = FieldFormulas(whole)
    names = sorted(fields_of(event))
    cells = formulas.shared_cells(set(names))
    count = int(np.clip(2 ** int(np.log2(MOST_VALUES / len(cells))), FEWEST_POINTS, MOST_POINTS))
    X = event.distribution.from_unit(event.distribution.sample_unit(count, rng))
    others = Ingredients(whole, logic.names_of(clause))
    Y = OutputDraws(others.surrogate).pointwise(X)
    # Any other outputs err with the fields: not at all, and then to either side.
    lower, upper = np.quantile(Y[1:], [0.025, 0.975], axis=0)
    of_others = [others.values(event.distribution.values(X), y) for y in (Y[0], lower, upper)]
    is_noisy = {name: _has_random_noise(event, name) for name in names}
    predictions = {x: FieldPrediction.at(whole, x, X, noise=not is_noisy[x]) for x in names}
    noise = dict(
        zip(names, latin_normals(count, len(names))[rng.permutation(count)].T, strict=True)
    )
    chances = np.full((3, whole.fields[names[0]].layout.size), np.nan)
    is_ever_undefined = False
    for part in chunks(len(cells), count):
        sides = {}
        for name, prediction in predictions.items():
            mean, _, low, high, noise_sd = prediction.marginals(cells[part], 0.95, cut=False)
            scatter = noise_sd * noise[name][:, None] if is_noisy[name] else 0.0
            sides[name] = [
                np.clip(x + scatter, *whole.fields[name].limits) for x in (mean, low, high)
            ]
        happens: list[Array] = []
        for own, field_sides in _combinations(len(names), bool(others.outputs)):
            fields = {name: sides[name][k] for name, k in zip(names, field_sides, strict=True)}
            values = formulas.at_cells(sorted(logic.names_of(clause)), of_others[own], fields)
            with np.errstate(all="ignore"):
                margin = logic.margin(clause, values)
            is_ever_undefined |= not happens and bool(np.isnan(margin).any())
            happens.append(margin >= 0)
        counts = (happens[0], np.all(happens, axis=0), np.any(happens, axis=0))
        chances[:, cells[part]] = [each.sum(axis=1) for each in counts]
    return ChanceMap(names[0], _with_sampling_error(chances, count), X, is_ever_undefined)


def _has_random_noise(event: Event, name: str) -> bool:
    """Whether replicates have shown a field's noise to be random, and so part of the scatter."""
    return event.limit_state.whole.block_of(name).part.scalar_regressors[0].noise_is_random


def _combinations(fields: int, has_others: bool) -> list[tuple[int, tuple[int, ...]]]:
    """Sides (0 none, 1 low, 2 high) for the other outputs and each field: none, then every mix."""
    mixes = [tuple(1 + (k >> bit & 1) for bit in range(fields)) for k in range(2**fields)]
    return [
        (0, (0,) * fields),
        *((own, mix) for own in ((1, 2) if has_others else (0,)) for mix in mixes),
    ]


def _with_sampling_error(counts: Array, points: int) -> Array:
    """Counts (3, cells) of some points as shares, with Clopper-Pearson bounds for the ends."""
    k = np.arange(points + 1)
    lower = np.append(0, betaincinv(k[1:], points - k[1:] + 1, 0.025))
    upper = np.append(betaincinv(k[:-1] + 1, points - k[:-1], 0.975), 1)
    whole = np.nan_to_num(counts).astype(int)
    shares = np.array([whole[0] / points, lower[whole[1]], upper[whole[2]]])
    return np.where(np.isnan(counts), np.nan, shares)
