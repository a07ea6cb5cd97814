"""The isoprobabilistic transform: from the unit cube to the inputs, before any constraint."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.design.dependence.copula import SCORES, Correlations, GaussianCopula
from emulator.design.dependence.measured import MeasuredRows, measured_rows
from emulator.design.marginals import Variable
from emulator.numerics.arrays import Array

# A design that reaches into the tails goes this share of the way from an input's distribution to
# a uniform one, whose ends each leave out that probability.
WIDENING = 0.6
WIDENED_TAIL = 1e-6


@dataclass(frozen=True, eq=False)
class Transform:
    """The marginals and their dependence, as a map from uniform points of the unit cube.

    Its attributes are those of an `InputDistribution`. The cube has an axis for each free input.
    """

    marginals: Mapping[str, Variable]
    correlations: Correlations
    held: Mapping[str, float]
    is_widened: bool

    @cached_property
    def copula(self) -> GaussianCopula | None:
        """The copula of the free inputs that are correlated, given those that are held."""
        if not self.correlations:
            return None
        copula = GaussianCopula.of(self.marginals, self.correlations).given(self.held)
        return copula if copula.names else None

    @cached_property
    def measured_together(self) -> list[list[str]]:
        """The names, sorted, of each set of two or more inputs with samples from one table."""
        by_table: dict[tuple[str, int], list[str]] = {}
        for name in sorted(self.marginals):
            if samples := self.marginals[name].samples:
                by_table.setdefault((samples.table, len(samples.column)), []).append(name)
        return [names for names in by_table.values() if len(names) > 1]

    def check(self) -> None:
        """Refuse impossible correlations, and held values that nothing can be conditioned on."""
        for name in (name for pair in self.correlations for name in pair[:2]):
            if name not in self.marginals:
                hint = suggestion(name, self.marginals)
                raise EmulatorError(f"'{name}' is not an input that varies. {hint}")
            if self.marginals[name].samples:
                raise EmulatorError(
                    f"{name} has measured samples, whose dependence is that of their table's rows."
                    " Put both inputs in one table, or give each a distribution."
                )
            if self.marginals[name].is_discrete:
                raise EmulatorError(f"{name} is discrete. Only continuous inputs can have one.")
            if not np.ptp(self.marginals[name].ends):
                raise EmulatorError(f"{name} is the same in every run, so it can have none.")
        _ = self.copula, self._tables

    def from_unit(self, U: Array) -> Array:
        """`Coded` points (points, inputs), from points (points, free) of the cube."""
        quantiles = U
        if self.copula:
            axes = self._axes(self.copula.names)
            quantiles = U.copy()
            quantiles[:, axes] = self.copula.couple(U[:, axes])
        X = self.at_quantiles(quantiles)
        for names, rows in self._tables:
            X[:, self._columns(names)] = rows.from_unit(U[:, self._axes(names)])
        return X

    def at_quantiles(self, U: Array) -> Array:
        """Points (points, inputs) whose free inputs are at quantiles U of their own marginals."""
        X = np.empty((len(U), len(self.marginals)), order="F")
        quantiles = dict(zip(self._free, U.T, strict=True))
        for k, (name, marginal) in enumerate(self.marginals.items()):
            if name in self.held:
                X[:, k] = self.held[name]
            elif name in self._widened:
                X[:, k] = np.interp(quantiles[name], *self._widened[name])
            else:
                X[:, k] = marginal.inverse_cdf(quantiles[name])
        return X

    def quantiles(self, X: Array) -> Array:
        """The approximate inverse of `at_quantiles`."""
        columns = []
        for name, x in zip(self._free, X[:, self._columns(self._free)].T, strict=True):
            if name in self._widened:
                columns.append(np.interp(x, *self._widened[name][::-1]))
            else:
                columns.append(self.marginals[name].cdf(x))
        return np.column_stack(columns)

    def to_unit(self, X: Array) -> Array:
        """The approximate inverse of `from_unit`."""
        U = self.quantiles(X)
        if self.copula:
            axes = self._axes(self.copula.names)
            U[:, axes] = self.copula.uncouple(U[:, axes])
        for names, rows in self._tables:
            U[:, self._axes(names)] = rows.to_unit(X[:, self._columns(names)])
        return U

    def log_density(self, X: Array) -> Array:
        """The free inputs' joint log density. Measured rows give their log probability."""
        total = np.zeros(len(X))
        for name, x in zip(self._free, X[:, self._columns(self._free)].T, strict=True):
            if not any(name in names for names in self.measured_together):
                total += self.marginals[name].log_density(x)
        if self.copula:
            total += self.copula.log_density(X[:, self._columns(self.copula.names)])
        for names, rows in self._tables:
            total += rows.log_probability(X[:, self._columns(names)])
        return total

    @cached_property
    def _free(self) -> list[str]:
        return [name for name in self.marginals if name not in self.held]

    def _axes(self, names: list[str] | tuple[str, ...]) -> list[int]:
        return [self._free.index(name) for name in names]

    def _columns(self, names: list[str] | tuple[str, ...]) -> list[int]:
        position = {name: k for k, name in enumerate(self.marginals)}
        return [position[name] for name in names]

    @cached_property
    def _tables(self) -> list[tuple[list[str], MeasuredRows]]:
        """Each set of free inputs that were measured together, with their rows."""
        tables = []
        for names in self.measured_together:
            held = [name for name in names if name in self.held]
            if not held:
                columns = tuple(self.marginals[name].samples for name in names)
                tables.append((names, measured_rows(columns)))
            elif held != names:
                raise EmulatorError(
                    f"at: {listed(names)} were measured together, so hold all of them or none. Or"
                    " give a table of just the rows that matter."
                )
        return tables

    @cached_property
    def _widened(self) -> dict[str, tuple[Array, Array]]:
        """For each input that reaches into its tails: some probabilities, and its values there."""
        from scipy.special import ndtr

        tables = {}
        for name, marginal in self.marginals.items() if self.is_widened else ():
            if marginal.distribution not in (None, "uniform"):
                u = np.clip(ndtr(SCORES), WIDENED_TAIL, 1 - WIDENED_TAIL)
                x = marginal.inverse_cdf(u)
                if marginal.is_log:
                    x = np.log(x)
                x = (1 - WIDENING) * x + WIDENING * (x[0] + u * (x[-1] - x[0]))
                tables[name] = u, np.exp(x) if marginal.is_log else x
        return tables
