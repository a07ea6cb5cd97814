"""Predicting derived quantities beside the outputs. The emulator's error reaches them by draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError, suggestion
from emulator.checks.spelling import spelt_as
from emulator.formulas.derived import Derived
from emulator.models.derived.ingredients import Ingredients
from emulator.models.derived.reductions import input_values
from emulator.models.output_draws import OutputDraws, latin_normals
from emulator.models.prediction import Prediction
from emulator.models.surrogate import Surrogate
from emulator.numerics.arrays import Array

# A derived quantity's sd and interval come from this many draws, and its covariance from that many.
DRAWS = 1000
COVARIANCE_DRAWS = 4000
# Draws are made for about this many values at a time.
CHUNK_VALUES = 2**23
# The step of a central difference, as a share of an input's range.
STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Quantities:
    """Some derived quantities of an emulator, as functions of `Coded` points and its outputs.

    Attributes
    ----------
    whole, names
        The emulator, and which of its derived quantities these are.
    """

    whole: Surrogate
    names: Sequence[str]

    @cached_property
    def ingredients(self) -> Ingredients:
        """The outputs from which they are computed."""
        return Ingredients(self.whole, self.names)

    def of(self, X: Array, Y: Array) -> Array:
        """Their values (..., points, names), if `ingredients.outputs` are Y (..., points, outputs).

        A value that is undefined or infinite is NaN.
        """
        numbers = self.ingredients.values(input_values(self.whole, X), Y).numbers
        result = np.stack([np.broadcast_to(numbers[x], Y.shape[:-1]) for x in self.names], axis=-1)
        return np.where(np.isfinite(result), result, np.nan)

    def of_all(self, X: Array, Y: Array) -> Array:
        """`of`, where Y has a column for every output of the emulator."""
        return self.of(X, Y[..., self._columns])

    def predict(self, X: Array, of_outputs: Prediction, noise: bool, level: float) -> Prediction:
        """Their predictions, given those of all the outputs with the same `noise` and `level`."""
        draws = OutputDraws(self.ingredients.surrogate)
        scores = latin_normals(DRAWS, draws.sources)
        spreads = np.empty((4, len(X), len(self.names)))
        for rows in self._chunks(len(X)):
            of_error, of_noise = draws.marginal(X[rows], scores, noise=noise)
            spreads[:3, rows] = _spread(self.of(X[rows], of_error), level)
            spreads[3, rows] = _spread(self.of(X[rows], of_noise), level)[0]
        return self._prediction(X, of_outputs, spreads)

    def loo(self, of_outputs: Prediction, level: float) -> Prediction:
        """Their leave-one-out predictions, from the outputs'. Those of one block err together."""
        surrogate = self.ingredients.surrogate
        X = self.whole.X
        z = np.empty((DRAWS, 1, len(surrogate.outputs)))
        by_block = latin_normals(DRAWS, len(surrogate.blocks)).T
        for block, scores in zip(surrogate.blocks, by_block, strict=True):
            z[:, 0, block.columns] = scores[:, None]
        spreads = np.empty((4, len(X), len(self.names)))
        for rows in self._chunks(len(X)):
            mean, sd, noise_sd = (
                each[rows][:, self._columns]
                for each in (of_outputs.mean, of_outputs.sd, of_outputs.noise_sd)
            )
            of_error, of_noise = (np.clip(mean + z * x, *surrogate.ends) for x in (sd, noise_sd))
            spreads[:3, rows] = _spread(self.of(X[rows], of_error), level)
            spreads[3, rows] = _spread(self.of(X[rows], of_noise), level)[0]
        return self._prediction(X, of_outputs, spreads)

    def gradient(self, X: Array, Y: Array, G: Array) -> Array:
        """Their derivatives (points, names, inputs), from all the outputs' values and gradients."""
        result = np.full((len(X), len(self.names), X.shape[1]), np.nan)
        for k, entry in enumerate(self.whole.encoding.inputs):
            if not entry.levels:
                h = STEP * (X[:, k, None] if entry.log else entry.span or abs(entry.low) or 1.0)
                dX = h * (np.arange(X.shape[1]) == k)
                dY = h * G[:, :, k]
                change = self.of_all(X + dX, Y + dY) - self.of_all(X - dX, Y - dY)
                result[:, :, k] = change / (2 * h)
        return result

    @cached_property
    def _columns(self) -> list[int]:
        position = {name: k for k, name in enumerate(self.whole.outputs)}
        return [position[name] for name in self.ingredients.outputs]

    def _chunks(self, points: int) -> Iterator[slice]:
        size = max(CHUNK_VALUES // (DRAWS * (len(self._columns) + len(self.names))), 1)
        return (slice(start, start + size) for start in range(0, points, size))

    def _prediction(self, X: Array, of_outputs: Prediction, spreads: Array) -> Prediction:
        """The formulas of the outputs' means, with an sd, an interval and a noise sd from draws."""
        mean = self.of_all(X, of_outputs.mean)
        sd, lower, upper, noise_sd = np.where(np.isnan(mean), np.nan, spreads)
        lower = np.minimum(lower, mean)
        upper = np.maximum(upper, mean)
        return replace(of_outputs, mean=mean, sd=sd, lower=lower, upper=upper, noise_sd=noise_sd)


def _spread(draws: Array, level: float) -> Array:
    """The sd and a central interval's ends (3, ...) of the defined ones of draws (draws, ...)."""
    ordered = np.sort(draws, axis=0)
    count = np.maximum(np.isfinite(draws).sum(axis=0), 1)
    ends = []
    for probability in ((1 - level) / 2, (1 + level) / 2):
        place = np.clip(probability * count - 0.5, 0, count - 1)[None]
        below, above = (
            np.take_along_axis(ordered, rounded(place).astype(int), 0)[0]
            for rounded in (np.floor, np.ceil)
        )
        ends.append(below + (above - below) * (place[0] % 1))
    unit = np.maximum(ends[1] - ends[0], np.abs(ordered[0])) + 1e-300
    scaled = (draws - ends[0]) / unit
    deviations = scaled - np.nansum(scaled, axis=0) / count
    return np.array([unit * np.sqrt(np.nansum(deviations**2, axis=0) / count), *ends])


@dataclass(frozen=True, eq=False)
class WithDerived:
    """A surrogate as its user sees it, with its derived quantities after its outputs.

    The methods are those of `Surrogate`, and give a column for each of `outputs`.
    """

    surrogate: Surrogate

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names of all that is predicted."""
        return self.surrogate.derived.shown or self.surrogate.quantities

    def mean(self, X: Array) -> Array:
        """The outputs' means, and the derived quantities' formulas of those."""
        Y = self.surrogate.mean(X)
        return self._joined(Y, self._quantities.of_all(X, Y))

    def predict(self, X: Array, *, noise: bool = True, level: float = 0.95) -> Prediction:
        """The predictive distribution."""
        of_outputs = self.surrogate.predict(X, noise=noise, level=level)
        return self._both(of_outputs, self._quantities.predict(X, of_outputs, noise, level))

    def loo(self, *, level: float = 0.95) -> Prediction:
        """Leave-one-out predictions of the training runs."""
        of_outputs = self.surrogate.loo(level=level)
        return self._both(of_outputs, self._quantities.loo(of_outputs, level))

    def gradient(self, X: Array) -> Array:
        """The mean's derivatives (points, outputs, inputs)."""
        G = self.surrogate.gradient(X)
        return self._joined(G, self._quantities.gradient(X, self.surrogate.mean(X), G), axis=1)

    def sample(self, X: Array, count: int, rng: np.random.Generator, *, noise: bool) -> Array:
        """Joint draws (count, points, outputs)."""
        Y = self.surrogate.sample(X, count, rng, noise=noise)
        return self._joined(Y, self._quantities.of_all(X, Y))

    def covariance(self, X: Array, *, noise: bool = True) -> Array:
        """The predictive covariance (outputs, points, points); a derived quantity's, by draws."""
        C = self.surrogate.covariance(X, noise=noise)
        needed = self._quantities.ingredients.surrogate
        Y = needed.sample(X, COVARIANCE_DRAWS, np.random.default_rng(0), noise=noise)
        draws = self._quantities.of(X, Y).T
        draws = draws - draws.mean(axis=2, keepdims=True)
        return self._joined(C, draws @ draws.transpose(0, 2, 1) / (COVARIANCE_DRAWS - 1), axis=0)

    @cached_property
    def _quantities(self) -> Quantities:
        return Quantities(self.surrogate, list(self.surrogate.derived.formulas))

    def _joined(self, of_outputs: Array, of_derived: Array, axis: int = -1) -> Array:
        position = {name: k for k, name in enumerate(self.surrogate.quantities)}
        both = np.concatenate([of_outputs, of_derived], axis=axis)
        return np.take(both, [position[name] for name in self.outputs], axis=axis)

    def _both(self, of_outputs: Prediction, of_derived: Prediction) -> Prediction:
        fields = ("mean", "sd", "lower", "upper", "noise_sd")
        joined = {x: self._joined(getattr(of_outputs, x), getattr(of_derived, x)) for x in fields}
        return replace(of_outputs, **joined)


def as_seen(surrogate: Surrogate) -> Surrogate | WithDerived:
    """What predicts all that a user sees: the surrogate itself, unless it derives quantities."""
    return WithDerived(surrogate) if surrogate.derived.formulas else surrogate


def with_derived(surrogate: Surrogate, X: Array, Y: Array) -> Array:
    """Some runs' outputs Y (runs, outputs), and then what is derived from them."""
    formulas = surrogate.derived.formulas
    return np.hstack([Y, Quantities(surrogate, list(formulas)).of_all(X, Y)]) if formulas else Y


def select_seen(surrogate: Surrogate, names: Sequence[str]) -> Surrogate:
    """The surrogate that shows just some outputs and derived quantities, in that order."""
    formulas = surrogate.derived.formulas
    seen = dict.fromkeys(as_seen(surrogate).outputs)
    names = [spelt_as(name, seen) for name in names]
    for name in names:
        if name not in seen:
            raise EmulatorError(f"The model has no output '{name}'. {suggestion(name, seen)}")
    if formulas.keys().isdisjoint(names):
        return replace(surrogate.select(names), derived=Derived())
    ingredients = Ingredients(surrogate, names)
    needed = {name: text for name, text in formulas.items() if name in ingredients.steps}
    # With no output at all, every run would seem to have crashed.
    part = surrogate.select(ingredients.outputs or surrogate.outputs)
    return replace(part, derived=Derived(needed, tuple(names)))


def select_fitted(surrogate: Surrogate) -> Surrogate:
    """The surrogate without the outputs that could not be fitted, or what is derived from them."""
    names = [surrogate.outputs[k] for k in np.flatnonzero(~surrogate.unfitted)]
    lost = set(surrogate.outputs).difference(names)
    lost |= {spec.name for spec in surrogate.output_specs if spec.mask.any()}
    derived = surrogate.derived
    names += [name for name in derived.formulas if lost.isdisjoint(derived.reached([name]))]
    if lost and surrogate.fields:
        formulas = {name: text for name, text in derived.formulas.items() if name in names}
        columns = [name for name in names if name not in formulas]
        return replace(surrogate.select(columns), derived=Derived(formulas))
    return select_seen(surrogate, names) if lost else surrogate
