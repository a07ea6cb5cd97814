"""Random cheap simulators that combine awkward features."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

import emulator
from benchmarks.random_inputs import LEVELS, Columns, RandomInputs
from emulator.numerics.arrays import Array

REGIONS = ("inequality", "ordered", "simplex", "sliver")
DEPENDENCES = ("correlation", "samples")
FEATURES = (
    *REGIONS,
    *DEPENDENCES,
    *("category", "integer", "values", "family", "tolerance", "span"),
    *("crashes", "fidelities", "floor", "noise", "derived", "rounds"),
)
# The noise's sd, as a share of a response's.
NOISE = 0.05
# A field's coordinates. Its peak is at y = 0, and moves along x with the first response.
FIELD_X = np.linspace(-1, 1, 15)
FIELD_Y = np.linspace(0, 1, 6)


def _response(rng: np.random.Generator, inputs: int) -> Callable[[Array], Array]:
    """A plane with some curvature and a ripple, of standardised inputs (points, inputs)."""
    directions = rng.normal(size=(3, inputs)) * rng.random((3, inputs)) ** 0.5
    slope, bend, wave = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    curvature = rng.uniform(-0.25, 0.25)
    ripple = rng.uniform(0, 0.4)
    phase = rng.uniform(0, 6)
    return lambda Z: (
        Z @ slope + curvature * (Z @ bend) ** 2 + ripple * np.sin(1.5 * Z @ wave + phase)
    )


@dataclass(eq=False)
class RandomStudy:
    """A simulator of two quantities, `y1` and `y2`, and all that a user would say of its inputs.

    There may be a fidelity `mesh`. If `y2` is derived, the simulator gives `raw` in its place, or
    a series `curve`, or a field `map`.
    """

    features: Collection[str]
    rng: np.random.Generator

    def __post_init__(self) -> None:
        rng = self.rng
        self.inputs = RandomInputs(self.features, rng)
        self.names = list(self.inputs.declared)
        self.output_units = 10.0 ** rng.integers(-6, 9, 2)
        self.level_values = rng.permutation([-1.2, 0.1, 1.1])
        self.responses = [_response(rng, len(self.names)) for _ in range(2)]
        pilot = self._numbers(self.inputs.draw(4000))
        self.centre = pilot.mean(axis=0)
        self.spread = pilot.std(axis=0)
        self.floor = rng.uniform(-0.5, 0.8)
        self.crash_side = rng.choice([-1, 1])
        self.formula = rng.choice(["price", "sum", "peak"]) if "derived" in self.features else ""
        if "field" in self.features:
            self.formula = "field"

    @property
    def derived(self) -> dict[str, str]:
        """The formula of `y2`, as a user would write it."""
        dear = 'kind == "tin"' if "kind" in self.names else f"a > {self.inputs.unit / 3:.17g}"
        texts = {
            "price": f"raw * (1 + 0.2 * ({dear}))",
            "sum": f"raw + {self.output_units[1] / self.output_units[0] / 2:.17g} * abs(y1)",
            "peak": "max(curve)",
            "field": "max(map)",
        }
        return {"y2": texts[self.formula]} if self.formula else {}

    def crashes(self, X: Columns) -> Array:
        """A mask of the points at which the simulator gives nothing: those at one end of c."""
        k = self.names.index("c")
        z = (X["c"] - self.centre[k]) / self.spread[k]
        return (self.crash_side * z > 1.15) & ("crashes" in self.features)

    def truth(self, X: Columns, *, noisy: bool = False) -> Array:
        """`y1` and `y2` (points, 2), even where runs crash."""
        Y = self._outputs(X, noisy)
        if self.formula == "field":
            Y["y2"] = Y["map"].max(axis=(1, 2))
        if self.formula == "price":
            is_dear = X["kind"] == "tin" if "kind" in X else X["a"] > self.inputs.unit / 3
            Y["y2"] = Y["raw"] * (1 + 0.2 * is_dear)
        elif self.formula == "sum":
            Y["y2"] = Y["raw"] + np.abs(Y["y1"]) * self.output_units[1] / self.output_units[0] / 2
        elif self.formula == "peak":
            Y["y2"] = np.maximum(Y["curve[0]"], Y["curve[1]"])
        return np.column_stack([Y["y1"], Y["y2"]])

    def emulate(
        self, outputs: list[str], goal: str, question: dict[str, Any] | None, **options: Any
    ) -> tuple[emulator.Model, bool]:
        """An emulator of some outputs after any round, and whether its proposals were allowed."""
        runs = len(self.names) * int(self.rng.integers(8, 14))
        X = self.inputs.runs(runs)
        if "noise" in self.features:
            X = {name: np.append(x, x[: runs // 4]) for name, x in X.items()}
        if "fidelities" in self.features:
            X = {name: np.append(x, x[: runs // 2]) for name, x in X.items()}
            X["mesh"] = np.where(np.arange(len(X["a"])) < len(X["a"]) - runs // 2, "coarse", "fine")
        Y = self._run(X)
        model = self._fit(X, Y, outputs, options)
        if "rounds" not in self.features:
            return model, True
        proposed = emulator.propose(model, 6, goal=goal, question=question)
        new = {name: np.array(x) for name, x in proposed.items()}
        X = {name: np.append(x, new[name]) for name, x in X.items()}
        Y = {name: np.concatenate([Y[name], y]) for name, y in self._run(new).items()}
        return self._fit(X, Y, outputs, options), bool(self.inputs.allows(new).all())

    def _numbers(self, X: Columns) -> Array:
        """The points as numbers (points, inputs), with a value for each level."""
        columns = dict(X)
        if "kind" in columns:
            is_at = np.asarray(columns["kind"])[:, None] == np.array(LEVELS)
            columns["kind"] = is_at @ self.level_values
        return np.column_stack([columns[name] for name in self.names]).astype(float)

    def _outputs(
        self, X: Columns, noisy: bool, is_coarse: Any = False, whole: bool = False
    ) -> Columns:
        """The simulator's outputs by name. A floor and any noise are on the second response."""
        Z = (self._numbers(X) - self.centre) / self.spread
        Y = np.array([response(Z) for response in self.responses])
        first, second = np.where(is_coarse, 0.9 * Y + 0.15 * Z[:, 0] + 0.1, Y)
        if noisy and "noise" in self.features:
            second += NOISE * self.rng.normal(size=len(second))
        has_floor = "floor" in self.features
        if self.formula == "field":
            # The brute force needs only the row that holds the peak.
            y = FIELD_Y[: None if whole else 1, None]
            second = second[:, None, None] + 0.4 * FIELD_X * (first[:, None, None] - FIELD_X) - y**2
        second = np.maximum(second - self.floor, 0) if has_floor else second + 5
        seconds = {"raw" if self.formula else "y2": second}
        if self.formula == "field":
            seconds = {"map": second}
        if self.formula == "peak":
            seconds = {"curve[0]": second, "curve[1]": (-0.5 if has_floor else 4.5) - 0.7 * first}
        scaled = {name: y * self.output_units[1] for name, y in seconds.items()}
        return {"y1": first * self.output_units[0], **scaled}

    def _run(self, X: Columns) -> Columns:
        """What the simulator gives at each point's fidelity: NaN where it crashes."""
        Y = self._outputs(
            X, noisy=True, is_coarse="mesh" in X and X["mesh"] == "coarse", whole=True
        )
        return {name: np.where(self.crashes(X), np.nan, y.T).T for name, y in Y.items()}

    def _fit(
        self, X: Columns, Y: Columns, outputs: list[str], options: dict[str, Any]
    ) -> emulator.Model:
        inputs = dict(self.inputs.declared)
        if "mesh" in X:
            inputs["mesh"] = {"fidelities": ["coarse", "fine"], "cost": [1, 3]}
        needs_first = "y1" in outputs or self.formula == "sum"
        return emulator.fit(
            X,
            {name: y for name, y in Y.items() if needs_first or name != "y1"},
            inputs=inputs,
            constraints=self.inputs.constraints,
            correlations=self.inputs.correlations,
            derived=self.derived,
            **options,
        )


def random_features(rng: np.random.Generator) -> list[str]:
    """Three to five features, of which at most one is a region and one a dependence.

    In about half of those with a derived quantity, it is the peak of a field besides.
    """
    while True:
        features = rng.choice(FEATURES, rng.integers(3, 6), replace=False).tolist()
        if all(len(set(features) & set(group)) <= 1 for group in (REGIONS, DEPENDENCES)):
            has_field = "derived" in features and features.index("derived") % 2 == 0
            return [*features, "field"] if has_field else features
