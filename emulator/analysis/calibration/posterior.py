"""The posterior that calibration samples: parameters, noise levels and the discrepancy's size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from emulator.analysis.calibration.likelihood import Field
from emulator.design.marginals import Space, from_unit
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# Log-normal priors, as (median, sigma). Sizes are fractions of an output's sd over the runs, and
# lengthscales of a control's range.
NOISE_PRIOR = (0.1, 1.5)
DISCREPANCY_PRIOR = (0.3, 1.0)
LENGTH_PRIOR = (0.7, 0.7)
# An output with fewer measurements than this shares its noise and discrepancy sizes with the like.
OWN_SIZES = 8


@dataclass(frozen=True, eq=False)
class Inverse:
    """A calibration problem.

    A state is a row of normal scores, so its prior is standard normal: those of the parameters,
    then of the noise sizes, the discrepancy's sizes and its lengthscales.

    settings: (settings, inputs) `Coded` values, of which the parameters' columns mean nothing.
    known: the noise sd of each column, by field, or NaN where it is to be estimated.
    """

    model: Surrogate
    priors: Space
    settings: Array
    fields: tuple[Field, ...]
    known: Mapping[str, Array]
    discrepancy: bool
    notes: tuple[str, ...] = ()

    @cached_property
    def columns(self) -> list[int]:
        """The parameters' positions among the inputs."""
        return [self.model.inputs.index(name) for name in self.priors]

    @property
    def size(self) -> int:
        """The length of a state."""
        return len(self.priors) + len(self._places)

    @cached_property
    def _controls(self) -> Array:
        """The encoded columns along which the discrepancy varies."""
        return np.flatnonzero(~np.isin(self.model.encoding.owners, self.columns))

    @cached_property
    def _places(self) -> dict[tuple[str, str | int], int]:
        """Where in a state each size and lengthscale is."""
        keys: list[tuple[str, str | int]] = []
        for field in self.fields:
            keys += [("noise", _owner(field))] * bool(np.isnan(self.known[field.name]).any())
            keys += [("discrepancy", _owner(field))] * self.discrepancy
        if self.discrepancy and len(self.settings) > 1:
            keys += [
                ("length", k) for k in range(len(self._controls) if len(self._controls) <= 6 else 1)
            ]
        return {key: len(self.priors) + k for k, key in enumerate(dict.fromkeys(keys))}

    def _value(
        self, states: Array, key: tuple[str, str | int], prior: tuple[float, float]
    ) -> Array:
        return prior[0] * np.exp(prior[1] * np.clip(states[:, self._places[key]], -7, 7))

    def quantiles(self, states: Array) -> Array:
        """The parameters as quantiles of their priors."""
        return ndtr(states[:, : len(self.priors)])

    def parameters(self, states: Array) -> Array:
        """The parameters as `Coded` values."""
        return from_unit(self.priors, self.quantiles(states))

    def noise(self, field: Field, states: Array) -> Array:
        """A field's noise sd (states, columns), in units of its scale."""
        noise = np.tile(self.known[field.name] / field.scale, (len(states), 1))
        if (unknown := np.isnan(noise[0])).any():
            noise[:, unknown] = self._value(states, ("noise", _owner(field)), NOISE_PRIOR)[:, None]
        return noise

    def discrepancy_sd(self, field: Field, states: Array) -> Array:
        """A field's discrepancy sd (states,), in units of its scale."""
        if not self.discrepancy:
            return np.zeros(len(states))
        return self._value(states, ("discrepancy", _owner(field)), DISCREPANCY_PRIOR)

    def points(self, parameters: Array, settings: Array) -> Array:
        """Each set of parameters at each setting, as `Coded` values (sets, settings, inputs)."""
        values = np.tile(settings, (len(parameters), 1, 1))
        values[:, :, self.columns] = parameters[:, None]
        return values

    def allows(self, parameters: Array) -> Array:
        """Which sets of parameters break no constraint, at any setting."""
        limits = self.model.constraints
        texts = tuple(c.text for c in limits.conditions if c.names & self.priors.keys())
        if not texts:
            return np.ones(len(parameters), dtype=bool)
        model = replace(self.model, constraints=replace(limits, texts=texts))
        return np.asarray(model.domain.allows(self.points(parameters, self.settings)).all(axis=1))

    def beliefs(self, states: Array, settings: Array) -> list[tuple[Array, Array]]:
        """Each field's `prior` at some settings."""
        values = self.points(self.parameters(states), settings)
        U = self.model.encoding.encode(values.reshape(-1, values.shape[2])).reshape(
            *values.shape[:2], -1
        )
        lengths = [
            self._value(states, key, LENGTH_PRIOR) for key in self._places if key[0] == "length"
        ]
        V = U[:, :, self._controls] / (
            np.column_stack(lengths)[:, None] if lengths else LENGTH_PRIOR[0]
        )
        t = np.sqrt(5 * ((V[:, :, None] - V[:, None]) ** 2).sum(axis=3))
        R = (1 + t + t * t / 3) * np.exp(-t)
        return [
            f.prior(U, self.discrepancy_sd(f, states)[:, None, None] ** 2 * R) for f in self.fields
        ]

    def log_density(self, states: Array) -> Array:
        """The log posterior of each state, less a constant."""
        out = -(states**2).sum(axis=1) / 2
        size = max(
            2_000_000
            // sum(f.count.size * len(f.Z) + (len(f.count) * len(f.Z)) ** 2 for f in self.fields),
            1,
        )
        for start in range(0, len(states), size):
            some = states[rows := slice(start, start + size)]
            for field, belief in zip(self.fields, self.beliefs(some, self.settings), strict=True):
                out[rows] += field.log_likelihood(*belief, self.noise(field, some))
        return np.where(np.isfinite(out) & self.allows(self.parameters(states)), out, -np.inf)


def _owner(field: Field) -> str:
    return field.name if field.count.sum() >= OWN_SIZES else ""
