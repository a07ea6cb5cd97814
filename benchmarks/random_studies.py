"""Random cheap simulators that combine awkward features, with samplers that owe nothing to ours."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import emulator
from emulator.numerics.arrays import Array

REGIONS = ("inequality", "ordered", "simplex", "sliver")
FEATURES = (*REGIONS, "category", "integer", "crashes", "fidelities", "floor", "noise", "rounds")
LEVELS = ["oak", "tin", "010"]
# The noise's sd, as a share of a response's.
NOISE = 0.05

Columns = dict[str, Array]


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
    """A simulator of two outputs, `y1` and `y2`, and all that a user would say of its inputs.

    Inputs a, b and c are plain ranges, which any constraint is on. `load` has a distribution. There
    may also be a category `kind`, an integer `n`, and a fidelity `mesh`.
    """

    features: Collection[str]
    rng: np.random.Generator

    def __post_init__(self) -> None:
        rng = self.rng
        self.unit = 10.0 ** rng.integers(-5, 7)
        self.output_units = 10.0 ** rng.integers(-6, 9, 2)
        scale = 10.0 ** rng.integers(-3, 6)
        self.declared: dict[str, dict[str, Any]] = {x: {"min": 0, "max": self.unit} for x in "abc"}
        if rng.random() < 0.5:
            self.declared["load"] = {"distribution": "normal", "mean": 5 * scale, "sd": scale / 2}
            self.load = stats.norm(5 * scale, scale / 2)
        else:
            self.declared["load"] = {"distribution": "lognormal", "median": scale, "sigma": 0.25}
            self.load = stats.lognorm(0.25, scale=scale)
        if "category" in self.features:
            self.declared["kind"] = {"levels": LEVELS}
        if "integer" in self.features:
            self.declared["n"] = {"min": 1, "max": 6, "type": "integer"}
        names = rng.permutation(list(self.declared)).tolist()
        self.declared = {name: self.declared[name] for name in names}
        self.level_values = rng.permutation([-1.2, 0.1, 1.1])
        self.responses = [_response(rng, len(names)) for _ in range(2)]
        pilot = self._numbers(self.draw(4000))
        self.centre = pilot.mean(axis=0)
        self.spread = pilot.std(axis=0)
        self.floor = rng.uniform(-0.5, 0.8)
        self.crash_side = rng.choice([-1, 1])

    @property
    def constraints(self) -> list[str]:
        """The region, as a user would write it."""
        unit = f"{self.unit:.17g}"
        texts = {
            "inequality": f"a + 2 * b <= {unit}",
            "ordered": "a <= b <= c",
            "simplex": f"a + b + c == {unit}",
            "sliver": f"abs(a - b) <= 1e-5 * {unit}",
        }
        return [text for region, text in texts.items() if region in self.features]

    def draw(self, count: int) -> Columns:
        """Independent points from the inputs' true distribution."""
        rng = self.rng
        U = rng.random((count, 3))
        if "inequality" in self.features:
            U[:, :2] = rng.dirichlet([1, 1, 1], count)[:, :2] * [1, 0.5]
        elif "ordered" in self.features:
            U.sort(axis=1)
        elif "simplex" in self.features:
            U = rng.dirichlet([1, 1, 1], count)
        elif "sliver" in self.features:
            U[:, 1] = np.clip(U[:, 0] + rng.uniform(-1e-5, 1e-5, count), 0, 1)
        columns = dict(zip("abc", self.unit * U.T, strict=True))
        columns["load"] = self.load.rvs(count, random_state=rng)
        columns["kind"] = rng.choice(LEVELS, count)
        columns["n"] = rng.integers(1, 7, count)
        return {name: columns[name] for name in self.declared}

    def allows(self, X: Columns) -> Array:
        """A mask of the points that lie in the region and the ranges."""
        a, b, c = (X[name] / self.unit for name in "abc")
        slack = 1e-12
        tests = {
            "inequality": a + 2 * b <= 1 + slack,
            "ordered": (a <= b) & (b <= c),
            "simplex": np.abs(a + b + c - 1) < 1e-8,
            "sliver": np.abs(a - b) <= 1e-5 + slack,
        }
        passes = [(x >= 0) & (x <= 1) for x in (a, b, c)]
        return np.all([*passes, *(tests[x] for x in tests if x in self.features)], axis=0)

    def crashes(self, X: Columns) -> Array:
        """A mask of the points at which the simulator gives nothing: those at one end of c."""
        k = list(self.declared).index("c")
        z = (X["c"] - self.centre[k]) / self.spread[k]
        return (self.crash_side * z > 1.15) & ("crashes" in self.features)

    def truth(self, X: Columns, *, noisy: bool = False, coarse: bool = False) -> Array:
        """The outputs (points, 2), even where runs crash. A floor and any noise are on `y2`."""
        Z = (self._numbers(X) - self.centre) / self.spread
        Y = np.column_stack([response(Z) for response in self.responses])
        if coarse:
            Y = 0.9 * Y + 0.15 * Z[:, :1] + 0.1
        if noisy and "noise" in self.features:
            Y[:, 1] += NOISE * self.rng.normal(size=len(Y))
        Y[:, 1] = np.maximum(Y[:, 1] - self.floor, 0) if "floor" in self.features else Y[:, 1] + 5
        return Y * self.output_units

    def emulate(
        self, outputs: list[str], goal: str, question: dict[str, Any] | None, **options: Any
    ) -> tuple[emulator.Model, bool]:
        """An emulator of some outputs after any round, and whether its proposals were allowed."""
        runs = len(self.declared) * int(self.rng.integers(8, 14))
        X = self.draw(runs)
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
        model = self._fit(X, np.vstack([Y, self._run(new)]), outputs, options)
        return model, bool(self.allows(new).all())

    def _numbers(self, X: Columns) -> Array:
        """The points as numbers (points, inputs), with a value for each level."""
        columns = dict(X)
        if "kind" in columns:
            is_at = np.asarray(columns["kind"])[:, None] == np.array(LEVELS)
            columns["kind"] = is_at @ self.level_values
        return np.column_stack([columns[name] for name in self.declared]).astype(float)

    def _run(self, X: Columns) -> Array:
        """What the simulator gives at each point's fidelity: NaN where it crashes."""
        Y = self.truth(X, noisy=True)
        if "mesh" in X:
            Y = np.where(X["mesh"][:, None] == "coarse", self.truth(X, noisy=True, coarse=True), Y)
        return np.where(self.crashes(X)[:, None], np.nan, Y)

    def _fit(
        self, X: Columns, Y: Array, outputs: list[str], options: dict[str, Any]
    ) -> emulator.Model:
        inputs = dict(self.declared)
        if "mesh" in X:
            inputs["mesh"] = {"fidelities": ["coarse", "fine"], "cost": [1, 3]}
        y = {name: Y[:, int(name[1]) - 1] for name in outputs}
        return emulator.fit(X, y, inputs=inputs, constraints=self.constraints, **options)


def random_features(rng: np.random.Generator) -> list[str]:
    """Three or four features, of which at most one is a region."""
    while True:
        features = rng.choice(FEATURES, rng.integers(3, 5), replace=False).tolist()
        if len(set(features) & set(REGIONS)) <= 1:
            return features
