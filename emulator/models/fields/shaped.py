"""`Shaped`: the predictions of a model that has fields, with each output in its own shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from emulator.checks.errors import EmulatorError, counted, suggestion
from emulator.checks.spelling import spelt_as
from emulator.formulas.derived import Derived
from emulator.models.data.field_runs import chunks
from emulator.models.derived.cubature import plain_columns
from emulator.models.derived.ingredients import Ingredients, focused
from emulator.models.derived.quantities import WithDerived, as_seen, select_seen
from emulator.models.memory import require_memory
from emulator.models.prediction import Prediction
from emulator.models.regressors.components import Components, Expansion
from emulator.models.regressors.interface import Marginals
from emulator.models.surrogate import Surrogate
from emulator.models.trust.bounds import cut_off
from emulator.numerics.arrays import Array
from emulator.outputs.fields.labelled import gathered, shaped
from emulator.outputs.spec import OutputSpec


@dataclass(frozen=True, eq=False)
class FieldPrediction:
    """The predictive distribution of one field at some points, to be read a few cells at a time.

    Attributes
    ----------
    surrogate, name
        The emulator, and the field.
    scores
        The predictions of its principal components' scores.
    """

    surrogate: Surrogate
    name: str
    scores: list[Marginals]

    @classmethod
    def at(
        cls, surrogate: Surrogate, name: str, X: Array, *, noise: bool = True
    ) -> FieldPrediction:
        """The prediction at `Coded` points: of new runs, or without `noise` of the function."""
        U = surrogate.encoding.encode(X)
        regressors = surrogate.block_of(name).part.scalar_regressors
        return cls(surrogate, name, [each.predict(U, noise, 0.5) for each in regressors])

    @classmethod
    def left_out(cls, surrogate: Surrogate, name: str) -> FieldPrediction:
        """The leave-one-out prediction of each training run, as `Surrogate.loo` makes it."""
        loo = score_surrogate(surrogate, name).loo()
        by_score = zip(loo.mean.T, loo.sd.T, loo.lower.T, loo.upper.T, loo.noise_sd.T, strict=True)
        return cls(surrogate, name, [Marginals(*score) for score in by_score])

    def mean(self, cells: Array | slice = slice(None)) -> Array:
        """The mean (points, cells), which is NaN in a masked cell."""
        means = np.column_stack([score.mean for score in self.scores])
        return self.surrogate.fields[self.name].values(means, cells)

    def marginals(self, cells: Array | slice, level: float, *, cut: bool = True) -> Array:
        """The fields of `Marginals`, stacked as (5, points, cells); if `cut`, within the limits."""
        model = self.surrogate.fields[self.name]
        expansion = model.expansion.take(cells)
        part = Components(expansion, self.surrogate.block_of(self.name).part.scalar_regressors)
        stacked = np.array(part.combine(self.scores, level))
        if cut and np.isfinite(model.limits).any():
            stacked = cut_off(stacked, np.array(model.limits))
        stacked[:, :, np.isnan(expansion.centre)] = np.nan
        return stacked

    def everywhere(self, level: float) -> Array:
        """`marginals` in every cell."""
        points = len(self.scores[0].mean)
        result = _room_for(self.surrogate, self.name, 5, points)
        for part in chunks(result.shape[-1], 5 * points):
            result[:, :, part] = self.marginals(part, level)
        return result


def score_surrogate(surrogate: Surrogate, name: str) -> Surrogate:
    """The surrogate whose outputs are the scores of a field's principal components."""
    block = surrogate.block_of(name)
    regressors = block.part.scalar_regressors
    count = len(regressors)
    identity = Expansion(np.zeros(count), np.eye(count), np.zeros(count), np.ones(count))
    return replace(
        surrogate,
        outputs=tuple(OutputSpec.element_name("score", k) for k in range(count)),
        blocks=(replace(block, columns=np.arange(count), part=Components(identity, regressors)),),
        Y=surrogate.fields[name].run_scores[:, :count],
        bounds=None,
        fields={},
    )


def _room_for(surrogate: Surrogate, name: str, count: int, points: int) -> Array:
    """An empty array (count, points, cells) for a field, if there is the memory for it."""
    size = surrogate.fields[name].layout.size
    work = f"{name} at {counted(points, 'point')}"
    require_memory(count * points * size, work, "Take fewer points at a time.")
    return np.empty((count, points, size))


@dataclass(frozen=True, eq=False)
class Shaped:
    """A surrogate with fields, as its user sees it. The methods are those of `Surrogate`.

    Each gives a dict of arrays by name, in which a field has one axis for all its cells, and a
    series one for its elements. `for_user` then gives the fields their shapes.
    """

    surrogate: Surrogate

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """The names of all that is predicted. A series or a field has one."""
        surrogate = self.surrogate
        every = (*(spec.name for spec in surrogate.output_specs), *surrogate.derived.formulas)
        return surrogate.derived.shown or every

    def select(self, names: Sequence[str]) -> Surrogate:
        """The surrogate that shows just some outputs, elements, cells and derived quantities."""
        surrogate = self.surrogate
        known = [*self.outputs, *surrogate.outputs]
        names = [spelt_as(name, known) for name in names]
        for name in names:
            if name not in known and OutputSpec.owner_of(name) not in surrogate.fields:
                hint = suggestion(name, self.outputs)
                raise EmulatorError(f"The model has no output '{name}'. {hint}")
        if surrogate.fields.keys().isdisjoint(surrogate.derived.reached(names)):
            columns = [column for name in names for column in self.columns_of(name)]
            whole = replace(focused(surrogate, names), derived=replace(surrogate.derived, shown=()))
            return replace(select_seen(whole, columns), fields={})
        cells = [
            name for name in names if OutputSpec.owner_of(name) in surrogate.fields.keys() - {name}
        ]
        if cells:
            surrogate.select(cells)  # This refuses a cell that is masked, or does not exist.
        return replace(surrogate, derived=replace(surrogate.derived, shown=tuple(names)))

    def for_user(self, results: dict[str, Array], before: Sequence[str], *after: str) -> Any:
        """One of the methods' results, with each field in its shape; the only output by itself.

        `before` and `after` name the axes on either side of the cells'.
        """
        layouts = self.surrogate.layouts
        return gathered(
            {
                name: shaped(name, layouts[name], results[name], before, after)
                if name in layouts
                else results[name]
                for name in self.outputs
            }
        )

    def prediction(self, results: dict[str, Array], outside: Array, failure: Array) -> Prediction:
        """The results of `predict` or `loo` as users get them."""
        by_statistic = ({name: x[:, k] for name, x in results.items()} for k in range(5))
        mean, sd, lower, upper, noise_sd = (self.for_user(x, ["point"]) for x in by_statistic)
        return Prediction(mean, sd, lower, upper, noise_sd, outside, failure)

    def mean(self, X: Array) -> dict[str, Array]:
        """The means (points, ...)."""
        results = self._by_name(self._plain.mean(X))
        fields = {name: FieldPrediction.at(self.surrogate, name, X) for name in self._fields}
        for name in self._shown_fields:
            results[name] = _room_for(self.surrogate, name, 1, len(X))[0]
            for part in chunks(results[name].shape[1], len(X)):
                results[name][:, part] = fields[name].mean(part)
        return results | self._derived(X, results, lambda name, cells: fields[name].mean(cells))

    def predict(self, X: Array, *, noise: bool, level: float) -> dict[str, Array]:
        """The fields of `Marginals`, stacked as (points, 5, ...)."""
        plain = self._plain.predict(X, noise=noise, level=level)
        fields = {x: FieldPrediction.at(self.surrogate, x, X, noise=noise) for x in self._fields}
        return self._marginals(X, plain, fields, level)

    def loo(self, level: float) -> dict[str, Array]:
        """As `predict`, for each training run from the others."""
        fields = {name: FieldPrediction.left_out(self.surrogate, name) for name in self._fields}
        return self._marginals(self.surrogate.X, self._plain.loo(level=level), fields, level)

    def gradient(self, X: Array) -> dict[str, Array]:
        """The mean's derivatives (points, ..., inputs), which are zero where it is cut off."""
        results = self._by_name(np.moveaxis(self._plain.gradient(X), 1, -1))
        for name in self._shown_fields:
            model = self.surrogate.fields[name]
            _room_for(self.surrogate, name, X.shape[1], len(X))
            of_scores = score_surrogate(self.surrogate, name).gradient(X)
            mean = FieldPrediction.at(self.surrogate, name, X).mean()
            is_free = np.where(np.isnan(mean), np.nan, ~np.isin(mean, model.limits))
            results[name] = of_scores.swapaxes(1, 2) @ model.expansion.basis * is_free[:, None]
        return {name: np.moveaxis(G, 1, -1) for name, G in results.items()}

    def sample(
        self, X: Array, count: int, rng: np.random.Generator, *, noise: bool
    ) -> dict[str, Array]:
        """Joint draws (count, points, ...). What is derived from a field is that of its draw."""
        surrogate = self.surrogate
        others = [x for x in self._focus.outputs if OutputSpec.owner_of(x) not in surrogate.fields]
        columns = {}
        if others:
            drawn = self._focus.select(others).sample(X, count, rng, noise=noise)
            columns = dict(zip(others, np.moveaxis(drawn, -1, 0), strict=True))
        results = {}
        for name in self._fields:
            model = surrogate.fields[name]
            results[name] = _room_for(surrogate, name, count, len(X))
            part = surrogate.block_of(name).part
            assert isinstance(part, Components)
            scores, errors = part.sample_sources(
                surrogate.encode_for_joint(X, 0, "A joint sample"), count, rng, noise
            )
            for cells in chunks(model.layout.size, count * len(X)):
                expansion = model.expansion.take(cells)
                drawn = scores @ expansion.basis + expansion.truncation_errors(errors)
                results[name][..., cells] = np.clip(expansion.centre + drawn, *model.limits)
        for name in self._plain_names:
            element = OutputSpec.element_of(name)
            if element and element[0] in results:
                results[name] = results[element[0]][..., element[1]]
            elif name not in surrogate.derived.formulas:
                stacked = np.stack([columns[each] for each in self.columns_of(name)], axis=-1)
                results[name] = stacked[..., 0] if name in columns else stacked
        return results | self._derived(
            X, results, lambda name, cells: results[name][..., cells], count
        )

    def covariance(self, X: Array, *, noise: bool) -> dict[str, Array]:
        """Each output's covariance (..., points, points). That of a whole field is refused."""
        if self._shown_fields:
            name = self._shown_fields[0]
            cell = OutputSpec.element_name(name, int(self.surrogate.fields[name].cells[0]))
            raise EmulatorError(
                f"{name} is a field, which has no `covariance`. Use `sample`, or select some cells,"
                f" as in model.select({cell!r})."
            )
        results = self._by_name(np.moveaxis(self._plain.covariance(X, noise=noise), 0, -1))
        return {name: np.moveaxis(C, (0, 1), (-2, -1)) for name, C in results.items()}

    @cached_property
    def _steps(self) -> list[str]:
        return self.surrogate.derived.reached(self.outputs)

    @cached_property
    def _fields(self) -> list[str]:
        """The fields that are shown, or that something shown is computed from."""
        owners = set(map(OutputSpec.owner_of, self._steps))
        return [name for name in self.surrogate.fields if name in owners]

    @cached_property
    def _shown_fields(self) -> list[str]:
        return [name for name in self.outputs if name in self.surrogate.fields]

    @cached_property
    def _plain_names(self) -> list[str]:
        """All that is needed but whole fields: what is shown, and what that is computed from."""
        needed = [*self.outputs, *plain_columns(self.surrogate, self._steps)]
        return [name for name in dict.fromkeys(needed) if name not in self.surrogate.fields]

    @cached_property
    def _focus(self) -> Surrogate:
        surrogate = self.surrogate
        formulas = {x: text for x, text in surrogate.derived.formulas.items() if x in self._steps}
        named = [x for x in self._plain_names if OutputSpec.owner_of(x) in surrogate.fields]
        return focused(replace(surrogate, derived=Derived(formulas)), named)

    @cached_property
    def _plain(self) -> Surrogate | WithDerived:
        """What predicts `_plain_names`."""
        return as_seen(self._focus)

    @cached_property
    def _series(self) -> dict[str, list[str]]:
        outputs = self.surrogate.outputs
        specs = [spec for spec in self.surrogate.output_specs if spec.is_series and not spec.layout]
        return {spec.name: [outputs[k] for k in spec.columns] for spec in specs}

    def columns_of(self, name: str) -> list[str]:
        """The columns of a series, or else just the name."""
        return self._series.get(name, [name])

    def _by_name(self, Y: Array) -> dict[str, Array]:
        """Results (..., columns of `_plain`), split by `_plain_names`."""
        position = {name: k for k, name in enumerate(self._plain.outputs)}
        return {
            name: Y[..., position.get(name, [position[x] for x in self.columns_of(name)])]
            for name in self._plain_names
        }

    def _derived(
        self,
        X: Array,
        known: dict[str, Array],
        field_values: Callable[[str, Array], Array],
        *draws: int,
    ) -> dict[str, Array]:
        """The derived quantities that are shown, taken over every cell of the fields."""
        names = [name for name in self.outputs if name in self.surrogate.derived.formulas]
        if not names:
            return {}
        return Ingredients(self.surrogate, names).exactly(X, known, field_values, *draws)

    def _marginals(
        self, X: Array, plain: Prediction, fields: dict[str, FieldPrediction], level: float
    ) -> dict[str, Array]:
        stacked = np.stack([getattr(plain, key) for key in Marginals._fields], axis=1)
        results = self._by_name(stacked)
        means = {name: values[:, 0] for name, values in results.items()}
        for name, mean in self._derived(X, means, lambda x, cells: fields[x].mean(cells)).items():
            _, sd, lower, upper, noise_sd = results[name].T
            ends = np.minimum(lower, mean), np.maximum(upper, mean)
            results[name] = np.column_stack([mean, sd, *ends, noise_sd])
        for name in self._shown_fields:
            results[name] = fields[name].everywhere(level).swapaxes(0, 1)
        return results
