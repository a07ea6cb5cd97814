"""Random inputs as a user would declare them, with samplers that owe nothing to ours."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from emulator.numerics.arrays import Array

LEVELS = ["oak", "tin", "010"]
MEASURED_ROWS = 3001
SLIVER = 1e-5

Columns = dict[str, Array]


def _law(rng: np.random.Generator, is_exotic: bool) -> tuple[dict[str, Any], Any]:
    """A distribution in random units: its keys, by its parameters or its moments, and SciPy's."""
    scale = 10.0 ** rng.integers(-3, 6)
    shape = rng.uniform(2, 8)
    usual: list[tuple[str, dict[str, float], Any]] = [
        ("normal", {"mean": 5 * scale, "sd": scale / 2}, stats.norm(5 * scale, scale / 2)),
        ("lognormal", {"median": scale, "sigma": 0.25}, stats.lognorm(0.25, 0, scale)),
    ]
    exotic: list[tuple[str, dict[str, float], Any]] = [
        ("weibull", {"shape": shape, "scale": scale}, stats.weibull_min(shape, 0, scale)),
        ("gumbel", {"location": -scale, "scale": scale}, stats.gumbel_r(-scale, scale)),
        ("gamma", {"shape": shape, "rate": 1 / scale}, stats.gamma(shape, 0, scale)),
        ("exponential", {"rate": 1 / scale}, stats.expon(0, scale)),
        ("beta", {"alpha": 2, "beta": shape}, stats.beta(2, shape, 0, scale)),
    ]
    choices = exotic if is_exotic else usual
    family, keys, law = choices[rng.integers(len(choices))]
    if rng.random() < 0.5:
        keys = {"mean": float(law.mean()), "sd": float(law.std())}
    if family == "beta":
        keys |= {"min": 0, "max": scale}
    return {"distribution": family, **keys}, law


@dataclass(eq=False)
class RandomInputs:
    """The inputs of a random study.

    Inputs a, b and c are plain ranges, which any constraint is on. `load` scatters, and so may
    `wind`, which then depends on it. There may also be a category `kind`, an integer `n`, and a
    thickness `t` that has a tolerance or takes only some values.
    """

    features: Collection[str]
    rng: np.random.Generator

    def __post_init__(self) -> None:
        rng = self.rng
        self.unit = 10.0 ** rng.integers(-5, 7)
        self.declared: dict[str, dict[str, Any]] = {x: {"min": 0, "max": self.unit} for x in "abc"}
        self._declare_weather()
        if "category" in self.features:
            self.declared["kind"] = {"levels": LEVELS}
        if "integer" in self.features:
            self.declared["n"] = {"min": 1, "max": 6, "type": "integer"}
        self._declare_thickness()
        names = rng.permutation(list(self.declared)).tolist()
        self.declared = {name: self.declared[name] for name in names}

    def _declare_weather(self) -> None:
        """Choose `load`, any `wind`, and how they depend on one another."""
        rng = self.rng
        self.laws = {}
        has_wind = "correlation" in self.features or "samples" in self.features
        for name in ("load", "wind")[: 1 + has_wind]:
            self.declared[name], self.laws[name] = _law(rng, "family" in self.features)
        # The share of load's own distribution that lies under any cut-off.
        self.kept = 1.0
        if "family" in self.features and "max" not in self.declared["load"] and rng.random() < 0.3:
            self.kept = 0.97
            self.declared["load"]["max"] = float(self.laws["load"].ppf(self.kept))
        self.r = rng.choice([-1, 1]) * rng.uniform(0.3, 0.85)
        self.table: Columns = {}
        if "samples" in self.features:
            z, other = rng.normal(size=(2, MEASURED_ROWS))
            bent = self.r * (0.8 * z + 0.6 * np.cos(2 * z)) + (1 - self.r**2) ** 0.5 * other
            self.table = {"load": self._value("load", z), "wind": self._value("wind", bent)}
            self.declared |= {name: {"samples": self.table} for name in self.table}
        if "span" in self.features:
            self.declared["load"]["span"] = self._value("load", np.array([-3.5, 3.5])).tolist()

    def _declare_thickness(self) -> None:
        """Choose the values that `t` may take, and its tolerance."""
        rng = self.rng
        self.gauges = None
        keys: dict[str, Any] = {"min": 2, "max": 4}
        if "values" in self.features and rng.random() < 0.5:
            self.gauges = np.array([2, 2.3, 2.5, 3.2, 4])
            keys = {"values": rng.permutation(self.gauges).tolist()}
        elif "values" in self.features:
            self.gauges = np.linspace(2, 4, 9)
            keys["step"] = 0.25
        if "tolerance" in self.features:
            keys["tolerance"] = ["3%", "6%", 0.1, 0.2][rng.integers(4)]
        if "values" in self.features or "tolerance" in self.features:
            self.declared["t"] = keys

    @property
    def constraints(self) -> list[str]:
        """The region, as a user would write it."""
        unit = f"{self.unit:.17g}"
        texts = {
            "inequality": f"a + 2 * b <= {unit}",
            "ordered": "a <= b <= c",
            "simplex": f"a + b + c == {unit}",
            "sliver": f"abs(a - b) <= {SLIVER} * {unit}",
        }
        return [text for region, text in texts.items() if region in self.features]

    @property
    def correlations(self) -> list[tuple[str, str, float]]:
        """Pearson's correlation, where the normal scores have `r`, by Gauss-Hermite quadrature."""
        if "correlation" not in self.features:
            return []
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        z, other = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
        values = [self._value("load", z), self._value("wind", self._score_given(z, other))]
        C = np.cov(values, aweights=np.outer(weights, weights).ravel())
        return [("wind", "load", float(C[0, 1] / np.sqrt(C[0, 0] * C[1, 1])))]

    def designs(self, count: int) -> Columns:
        """Independent points, with `t` at nominal values and the weather at its medians."""
        rng = self.rng
        columns = dict(
            zip("abc", self._region(np.zeros((count, 3)), np.ones(3, bool)).T, strict=True)
        )
        columns["kind"] = rng.choice(LEVELS, count)
        columns["n"] = rng.integers(1, 7, count)
        columns["t"] = (
            rng.uniform(2, 4, count) if self.gauges is None else rng.choice(self.gauges, count)
        )
        for name in self.laws:
            median = np.median(self.table[name]) if self.table else self._value(name, np.zeros(1))
            columns[name] = np.full(count, median)
        return {name: columns[name] for name in self.declared}

    def scattered(self, designs: Columns, Z: Array) -> Columns:
        """Designs as they are built and used, from independent normal scores Z (designs, 3)."""
        X = dict(designs)
        if self.table:
            rows = np.minimum(ndtr(Z[:, 0]) * MEASURED_ROWS, MEASURED_ROWS - 1).astype(int)
            X |= {name: column[rows] for name, column in self.table.items()}
        else:
            scores = {"load": Z[:, 0], "wind": self._score_given(Z[:, 0], Z[:, 1])}
            X |= {name: self._value(name, scores[name]) for name in self.laws}
        if "tolerance" in self.features:
            X["t"] = X["t"] + self._tolerance(X["t"]) * Z[:, 2]
        return X

    def draw(self, count: int, at: dict[str, float] | None = None) -> Columns:
        """Independent points from the true distribution, given any `load` or nominal `t`."""
        at = at or {}
        designs = self.designs(count)
        Z = self.rng.normal(size=(count, 3))
        if "t" in at:
            designs["t"] = np.full(count, at["t"])
        if "load" in at:
            Z[:, 0] = self._score("load", np.array(at["load"]))
        return self.scattered(designs, Z)

    def runs(self, count: int) -> Columns:
        """Where a user makes runs: as the inputs scatter, but evenly over any span or reach."""
        X = self.draw(count)
        if "span" in self.features:
            low, high = self.declared["load"]["span"]
            X["load"] = self.rng.uniform(low, high, count)
        if "tolerance" in self.features:
            X["t"] = self.rng.uniform(2 - 3 * self._tolerance(2), 4 + 3 * self._tolerance(4), count)
        return X

    def redraw(self, X: Columns, fresh: Columns, names: Collection[str]) -> Columns:
        """Points X with some inputs drawn again given the rest. `fresh` is another sample."""
        result = X | {name: fresh[name] for name in names}
        is_drawn = np.array([name in names for name in "abc"])
        if is_drawn.any() and not is_drawn.all():
            abc = self._region(np.column_stack([X[name] for name in "abc"]), is_drawn)
            result |= dict(zip("abc", abc.T, strict=True))
        if "wind" in X and ("load" in names) != ("wind" in names):
            drawn, kept = ("load", "wind") if "load" in names else ("wind", "load")
            result[drawn] = self._weather_given(drawn, kept, X[kept])
        return result

    def allows(self, X: Columns) -> Array:
        """A mask of the points that lie in the region and the ranges."""
        a, b, c = (X[name] / self.unit for name in "abc")
        slack = 1e-12
        tests = {
            "inequality": a + 2 * b <= 1 + slack,
            "ordered": (a <= b) & (b <= c),
            "simplex": np.abs(a + b + c - 1) < 1e-8,
            "sliver": np.abs(a - b) <= SLIVER + slack,
        }
        passes = [(x >= 0) & (x <= 1) for x in (a, b, c)]
        if "tolerance" not in self.features:
            passes.append(self.is_nominal(X))
        return np.all([*passes, *(tests[x] for x in tests if x in self.features)], axis=0)

    def is_nominal(self, X: Columns) -> Array:
        """A mask of the points whose `t` may be chosen."""
        if "t" not in X:
            return np.ones(len(X["a"]), dtype=bool)
        return (
            (X["t"] >= 2) & (X["t"] <= 4) if self.gauges is None else np.isin(X["t"], self.gauges)
        )

    def _tolerance(self, nominal: Any) -> Any:
        given = self.declared["t"]["tolerance"]
        return nominal * float(given[:-1]) / 100 if isinstance(given, str) else given

    def _value(self, name: str, z: Array) -> Array:
        """`load` or `wind` at normal scores z, from a table, as SciPy's quantiles are slow."""
        scores = np.linspace(-7, 7, 2801)
        kept = self.kept if name == "load" else 1
        return np.interp(z, scores, self.laws[name].ppf(kept * ndtr(scores)))

    def _score(self, name: str, x: Array) -> Array:
        kept = self.kept if name == "load" else 1
        return ndtri(np.clip(self.laws[name].cdf(x) / kept, 1e-12, 1 - 1e-12))

    def _score_given(self, z: Array, other: Array) -> Array:
        return self.r * z + (1 - self.r**2) ** 0.5 * other

    def _weather_given(self, drawn: str, kept: str, x: Array) -> Array:
        """One of `load` and `wind` given values x of the other. A table gives a row next to it."""
        if not self.table:
            scores = self._score_given(self._score(kept, x), self.rng.normal(size=len(x)))
            return self._value(drawn, scores)
        order = np.argsort(self.table[kept])
        rank = np.searchsorted(self.table[kept][order], x) + self.rng.choice([-2, -1, 1, 2], len(x))
        return self.table[drawn][order[rank.clip(0, MEASURED_ROWS - 1)]]

    def _region(self, abc: Array, is_drawn: Array) -> Array:
        """Points (points, 3) of the region, with the columns in a mask drawn given the others."""
        rng = self.rng
        count = len(abc)
        U = np.where(is_drawn, rng.random((count, 3)), abc / self.unit)
        if "simplex" in self.features:
            rest = 1 - U[:, ~is_drawn].sum(axis=1, keepdims=True)
            U[:, is_drawn] = rest * rng.dirichlet(np.ones(is_drawn.sum()), count)
        elif "inequality" in self.features and is_drawn[:2].all():
            U[:, :2] = rng.dirichlet([1, 1, 1], count)[:, :2] * [1, 0.5]
        elif "inequality" in self.features and is_drawn[0]:
            U[:, 0] *= 1 - 2 * U[:, 1]
        elif "inequality" in self.features and is_drawn[1]:
            U[:, 1] *= (1 - U[:, 0]) / 2
        elif "ordered" in self.features:
            padded = np.column_stack([np.zeros(count), U, np.ones(count)])
            kept = np.flatnonzero([True, *~is_drawn, True])
            for k in np.flatnonzero(is_drawn).tolist():
                low, high = padded[:, kept[kept <= k][-1]], padded[:, kept[kept > k][0]]
                U[:, k] = low + (high - low) * U[:, k]
            U.sort(axis=1)
        elif "sliver" in self.features and is_drawn[:2].any():
            k = int(is_drawn[1])
            U[:, k] = np.clip(U[:, 1 - k] + rng.uniform(-SLIVER, SLIVER, count), 0, 1)
        return self.unit * U
