"""The sizes of the measurements' noise and of the model discrepancy: stated, or to be learnt.

The discrepancy is amplitude × a smooth process of unit variance. That is Matérn 5/2 over the
controls, and a row of Gaussian bumps along a series (Higdon and others 2008). Different outputs'
are independent.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from emulator.analysis.calibration.observations import Observations
from emulator.analysis.calibration.options import Discrepancy
from emulator.analysis.calibration.reading.layouts import OutputNames, by_output
from emulator.models.regressors.components import Components
from emulator.models.regressors.transform import root_mean_square
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array
from emulator.outputs.spec import OutputSpec


class LogNormal(NamedTuple):
    """A log-normal prior, by its median and the sd of its logarithm."""

    median: float
    sigma: float

    def at(self, scores: Array) -> Array:
        """The values that have some normal scores."""
        return self.median * np.exp(self.sigma * np.clip(scores, -7, 7))


# These two are in units of an output's sd over the runs.
NOISE_PRIOR = LogNormal(0.1, 1.5)
DISCREPANCY_PRIOR = LogNormal(0.3, 1.0)
# This is in units of a control's range.
LENGTHSCALE_PRIOR = LogNormal(0.7, 0.7)
# The factor on the emulator's sd near the answer, which gives its error heavy tails.
EMULATOR_PRIOR = LogNormal(1.0, 0.5)
# Outputs with fewer measurements than this share one noise sd and one discrepancy sd.
FEWEST_FOR_OWN_SD = 8
# An estimated noise is believed up to this share of an output's sd over the runs, or up to this
# multiple of the replicates' scatter.
BELIEVABLE_NOISE = 0.2
REPLICATE_FACTOR = 3.0
# Few replicates bound the noise from above, with this confidence.
REPLICATE_CONFIDENCE = 0.999
# With more encoded controls than this, the discrepancy has one lengthscale for them all.
MOST_LENGTHSCALES = 6
# The bumps along a series. The elements of a series that is no longer are independent.
BUMPS = 8
# A field's has this many.
FIELD_BUMPS = 24


class Quantity(NamedTuple):
    """A measured output, or a series with principal components, which has one size of noise."""

    name: str
    columns: Array


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The noise and the discrepancy of every output, given the hyperparameters' normal scores.

    The scores (states, `dimension`) are of the factor on the emulator's sd, the unknown noise sds,
    the learnt discrepancy sds, and the discrepancy's lengthscales, in that order.

    Attributes
    ----------
    quantities
        Those that were measured.
    spread, scale
        (outputs,): each one's sd over the runs; and the same pooled over what was measured of a
        `Quantity`, which is never zero.
    replicate_sd, replicate_dof
        (outputs,): the sd of replicates about their means, pooled likewise, and its degrees of
        freedom. Both are zero without replicates.
    noise_group, discrepancy_group
        (outputs,): which of the unknown sds applies, or -1.
    stated_sd, stated_share
        (outputs,): a stated discrepancy's sd, as a number or as a share of the value; or zero.
    derived_sd, derived_share
        (derived,): the same for the derived quantities that are named there, and were not measured.
    shapes, shape_groups
        The discrepancy's basis (shapes, outputs), and which of the learnt sds scales each shape.
    control_columns
        The encoded columns of the controls.
    lengthscales
        How many of those are learnt.
    """

    quantities: tuple[Quantity, ...]
    spread: Array
    scale: Array
    replicate_sd: Array
    replicate_dof: Array
    noise_group: Array
    discrepancy_group: Array
    stated_sd: Array
    stated_share: Array
    derived_sd: Array
    derived_share: Array
    shapes: Array
    shape_groups: Array
    control_columns: Array
    lengthscales: int

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        observations: Observations,
        discrepancy: bool | Discrepancy,
        parameter_columns: list[int],
    ) -> ErrorModel:
        """The model of some observations' errors, with the option `discrepancy`."""
        outputs = len(surrogate.outputs)
        counts = np.bincount(observations.column, minlength=outputs)
        spread = np.array([_spread(y[np.isfinite(y)]) for y in surrogate.trusted.T])
        quantities = tuple(each for each in _quantities(surrogate) if counts[each.columns].any())
        scale = np.where(spread > 0, spread, 1.0)
        replicates = np.zeros((2, outputs))
        for quantity in quantities:
            seen = quantity.columns[counts[quantity.columns] > 0]
            pooled = root_mean_square(spread[seen]) or root_mean_square(spread[quantity.columns])
            scale[quantity.columns] = pooled or 1.0
            replicates[:, quantity.columns] = _replicate_scatter(observations, quantity)[:, None]
        is_unknown = np.isin(np.arange(outputs), observations.column[np.isnan(observations.sd)])
        unknown = [each.columns for each in quantities if is_unknown[each.columns].any()]
        stated, of_derived = np.split(_stated_sizes(surrogate, discrepancy), [outputs], axis=1)
        specs = [spec for spec in surrogate.output_specs if counts[list(spec.columns)].any()]
        measured = [np.array(spec.columns) for spec in specs]
        discrepancy_group = _groups(measured if discrepancy is True else [], counts)
        has_discrepancy = (discrepancy_group >= 0) | stated.any(axis=0)
        shapes = np.vstack(
            [
                np.empty((0, outputs)),
                *(
                    _shapes(spec, outputs)
                    for spec, columns in zip(specs, measured, strict=True)
                    if has_discrepancy[columns].any()
                ),
            ]
        )
        control_columns = np.flatnonzero(~np.isin(surrogate.encoding.owners, parameter_columns))
        lengthscales = 0
        if len(shapes) and len(observations.settings) > 1:
            lengthscales = len(control_columns) if len(control_columns) <= MOST_LENGTHSCALES else 1
        return cls(
            quantities=quantities,
            spread=spread,
            scale=scale,
            replicate_sd=replicates[0],
            replicate_dof=replicates[1],
            noise_group=_groups(unknown, counts),
            discrepancy_group=discrepancy_group,
            stated_sd=stated[0],
            stated_share=stated[1],
            derived_sd=of_derived[0],
            derived_share=of_derived[1],
            shapes=shapes,
            shape_groups=discrepancy_group[shapes.argmax(axis=1)],
            control_columns=control_columns,
            lengthscales=lengthscales,
        )

    @cached_property
    def _ends(self) -> Array:
        """Where each kind of hyperparameter ends among the scores."""
        counts = [
            1,
            self.noise_group.max() + 1,
            self.discrepancy_group.max() + 1,
            self.lengthscales,
        ]
        return np.cumsum(counts)

    @property
    def dimension(self) -> int:
        """The number of hyperparameters."""
        return int(self._ends[-1])

    @property
    def has_discrepancy(self) -> bool:
        """Whether any output has a discrepancy, stated or learnt."""
        return bool(len(self.shapes) or self.stated_sd.any() or self.stated_share.any())

    @property
    def is_learnt(self) -> bool:
        """Whether the discrepancy's size is learnt."""
        return bool(self.discrepancy_group.max() >= 0)

    @property
    def believable_noise(self) -> Array:
        """The most (outputs,) that history matching takes an estimated noise sd to be."""
        return self.large_noise(BELIEVABLE_NOISE)

    def large_noise(self, share: float) -> Array:
        """The noise sd (outputs,) above which an estimate probably holds a misfit.

        It is a multiple of the replicates' scatter. With few or none, it is this `share` of the
        `scale`, unless even those few rule out a noise so large.
        """
        dof = np.maximum(self.replicate_dof, 1)
        least = REPLICATE_FACTOR * self.replicate_sd
        greatest = self.replicate_sd * np.sqrt(dof / chdtri(dof, REPLICATE_CONFIDENCE))
        # An estimate that outputs share may rightly be far above the scatter of one of them.
        groups = [self.noise_group[columns[0]] for _, columns in self.quantities]
        is_own = np.isin(self.noise_group, [k for k in groups if groups.count(k) == 1])
        is_bounded = (self.replicate_sd > 0) & (is_own | (dof >= FEWEST_FOR_OWN_SD))
        vague = share * self.scale
        bounded = np.where(dof >= FEWEST_FOR_OWN_SD, least, np.minimum(greatest, vague))
        return np.maximum(least, np.where(is_bounded, bounded, vague))

    def emulator_factor(self, scores: Array) -> Array:
        """The factor (states,) on the emulator's sd."""
        return EMULATOR_PRIOR.at(scores[:, 0])

    def noise_sd(self, scores: Array, columns: Array) -> Array:
        """The estimated noise sd (states, columns) of some outputs; zero where it is stated."""
        sds = NOISE_PRIOR.at(scores[:, 1 : self._ends[1]])
        padded = np.column_stack([sds, np.zeros(len(scores))])
        return padded[:, self.noise_group[columns]] * self.scale[columns]

    def discrepancy_factor(self, scores: Array, groups: Array) -> Array:
        """The factor (states, groups) on the discrepancy's `amplitude`: 1, unless it is learnt."""
        sds = DISCREPANCY_PRIOR.at(scores[:, self._ends[1] : self._ends[2]])
        return np.column_stack([sds, np.ones(len(scores))])[:, groups]

    def stated_discrepancy(self, columns: Array, values: Array) -> Array:
        """The stated sd of the discrepancy where some outputs have some values (..., columns)."""
        return self.stated_sd[columns] + self.stated_share[columns] * np.abs(values)

    def amplitude(self, columns: Array, values: Array) -> Array:
        """The discrepancy's sd before any learnt factor, shaped as for `stated_discrepancy`.

        A learnt one is in proportion to each element's own sd over the runs.
        """
        learnt = np.where(self.discrepancy_group[columns] >= 0, self._learnt_unit[columns], 0)
        return learnt + self.stated_discrepancy(columns, values)

    @cached_property
    def _learnt_unit(self) -> Array:
        """`spread`; but for a quantity that never varied at all, `scale`."""
        unit = self.spread.copy()
        for _, columns in self.quantities:
            is_lone = np.count_nonzero(self.shapes[:, columns[0]]) == 1
            if is_lone and not unit[columns].any():
                unit[columns] = self.scale[columns]
        return unit

    def shape_covariance(self, scores: Array, U: Array) -> Array:
        """The shapes' covariance (states, shapes, m, m) between encoded settings U (m, columns)."""
        lengthscales = np.full((1, 1), LENGTHSCALE_PRIOR.median)
        if self.lengthscales:
            lengthscales = LENGTHSCALE_PRIOR.at(scores[:, self._ends[2] :])
        V = U[:, self.control_columns]
        weights = np.broadcast_to(lengthscales**-2, (len(lengthscales), V.shape[1]))
        t = np.sqrt(5 * np.einsum("ijc,sc->sij", (V[:, None] - V) ** 2, weights))
        variances = self.discrepancy_factor(scores, self.shape_groups) ** 2
        return variances[:, :, None, None] * ((1 + t + t * t / 3) * np.exp(-t))[:, None]


def _spread(y: Array) -> float:
    """The sd of an output's values, which is exactly zero if they are all alike."""
    return root_mean_square(y - y.mean()) if len(y) and y.min() < y.max() else 0.0


def _replicate_scatter(observations: Observations, quantity: Quantity) -> Array:
    """The pooled sd of a quantity's replicates about their means, and its degrees of freedom."""
    cells = observations.cells
    own = np.isin(cells.column, quantity.columns)
    dof = (cells.count[own] - 1).sum()
    return np.array([root_mean_square(cells.scatter[own]) * np.sqrt(own.sum() / max(dof, 1)), dof])


def _quantities(surrogate: Surrogate) -> list[Quantity]:
    """All of an emulator's outputs, with each series that has principal components as one."""
    is_reduced = np.zeros(len(surrogate.outputs), dtype=bool)
    for block in surrogate.blocks:
        is_reduced[block.columns] = isinstance(block.part, Components)
    quantities = []
    for spec in surrogate.output_specs:
        columns = np.array(spec.columns)
        if is_reduced[columns].any():
            quantities.append(Quantity(spec.name, columns))
        else:
            quantities += [Quantity(surrogate.outputs[k], np.array([k])) for k in columns]
    return quantities


def _groups(members: Iterable[Array], counts: Array) -> Array:
    """Each output's group (outputs,), or -1: one for each set of columns, but sparse ones share."""
    group = np.full(len(counts), -1)
    numbers: dict[int, int] = {}
    for k, columns in enumerate(members):
        key = k if counts[columns].sum() >= FEWEST_FOR_OWN_SD else -1
        group[columns] = numbers.setdefault(key, len(numbers))
    return group


def _stated_sizes(surrogate: Surrogate, discrepancy: bool | Discrepancy) -> Array:
    """A stated discrepancy's sd (2, quantities), as a number and as a share of the value.

    One size for all is the outputs' alone, since it reaches derived quantities through them.
    """
    stated = np.zeros((2, len(surrogate.quantities)))
    if isinstance(discrepancy, Discrepancy):
        named = surrogate.quantities if isinstance(discrepancy.sd, dict) else surrogate.outputs
        names = OutputNames(surrogate.quantities)
        sizes = by_output(discrepancy.sd, named, names, "discrepancy.sd")
        stated[:, : len(named)] = np.transpose([_number_and_share(size) for size in sizes])
    return stated


def _number_and_share(size: str | float | None) -> tuple[float, float]:
    """A stated size as a number and a share of the value, of which one at least is zero."""
    if isinstance(size, str):
        return 0.0, float(size.removesuffix("%")) / 100
    return size or 0.0, 0.0


def _shapes(spec: OutputSpec, outputs: int) -> Array:
    """One output's basis (shapes, outputs) for the discrepancy, of unit variance along it."""
    columns = list(spec.columns)
    if spec.layout:
        basis = _bumps_over(spec.layout.places_of(np.array(spec.coordinates, dtype=int)))
    else:
        basis = np.eye(len(columns)) if len(columns) <= BUMPS else _bumps(len(columns))
    shapes = np.zeros((len(basis), outputs))
    shapes[:, columns] = basis
    return shapes


def _bumps_over(places: Array) -> Array:
    """As `_bumps`, over a field's cells at some places (cells, coordinates) in the unit cube.

    Each bump is centred on the cell farthest from those before, and is as wide as their spacing.
    """
    distances = [np.linalg.norm(places - places[0], axis=1)]
    spacing = 1.0
    while len(distances) < FIELD_BUMPS and (nearest := np.min(distances, axis=0)).any():
        spacing = nearest.max()
        distances.append(np.linalg.norm(places - places[nearest.argmax()], axis=1))
    bumps = np.exp(-((np.array(distances) / spacing) ** 2) / 2)
    return bumps / np.linalg.norm(bumps, axis=0)


def _bumps(elements: int) -> Array:
    """Overlapping Gaussian bumps (bumps, elements), whose squares sum to one everywhere."""
    gaps = np.linspace(0, BUMPS - 1, elements) - np.arange(BUMPS)[:, None]
    return np.exp(-(gaps**2) / 2) / np.sqrt(np.exp(-(gaps**2)).sum(axis=0))
