"""The fast predictor of a surrogate's means and their gradients, which `model(X)` runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from emulator.models.data.encoding import Encoding
from emulator.models.expression_graph.graph import Graph, Inexpressible, clip
from emulator.models.expression_graph.program import Program
from emulator.models.expression_graph.regressors import mean_of
from emulator.models.expression_graph.scales import encoded
from emulator.models.regressors.components import Components
from emulator.models.regressors.interface import Regressor, ScalarRegressor
from emulator.numerics.arrays import Array
from emulator.numerics.threads import parallel_map

# Points are predicted in chunks, so that memory is flat. A chunk's size depends only on the model,
# so the number of threads changes no digit. These are the most points in one, for means and for
# gradients, and roughly the most floats in one of its arrays.
MEAN_CHUNK_POINTS = 4096
GRADIENT_CHUNK_POINTS = 512
CHUNK_VALUES = 2_000_000
# The step of central differences, as a share of each input's range.
DIFFERENCE_STEP = 1e-4


class CompiledPredictor:
    """A surrogate's predictive means, compiled to one `Program` with reverse-mode gradients.

    A regressor that cannot be compiled, such as one whose mean is Python code, is called directly
    instead, and differentiated by central differences.

    Parameters
    ----------
    encoding
        The inputs.
    parts
        Each block's output columns and regressor.
    bounds
        (2, outputs): where the means are cut off.

    Attributes
    ----------
    regressors
        All the blocks' scalar regressors, in order: one for each output or principal component.
    uncompiled
        The indices of the `regressors` that could not be compiled.
    gives_outputs
        Whether the program's results are the finished outputs, in order and cut off. Otherwise they
        are the means of `regressors`, with zero for the uncompiled ones.
    results, program
        The graph's node for each result, and the program that computes them.
    """

    def __init__(
        self, encoding: Encoding, parts: Sequence[tuple[Array, Regressor]], bounds: Array
    ) -> None:
        self.encoding = encoding
        self.parts = parts
        self.bounds = bounds
        self.regressors = [regressor for _, part in parts for regressor in part.scalar_regressors]
        self.results, self.uncompiled = _record_means(encoding, self.regressors)
        has_components = any(isinstance(part, Components) for _, part in parts)
        self.gives_outputs = not (self.uncompiled or has_components)
        columns = [k for block_columns, _ in parts for k in block_columns]
        if self.gives_outputs:
            self.results = [
                clip(self.results[k], *bounds[:, columns[k]]) for k in np.argsort(columns)
            ]
        self.program = Program.of(self.results, reuse=True)
        values_per_point = max(self.program.registers, len(columns))
        self._mean_chunk = min(MEAN_CHUNK_POINTS, max(CHUNK_VALUES // values_per_point, 16))

    def mean(self, X: Array) -> Array:
        """The predictive means (points, outputs) at `Coded` points X (points, inputs)."""
        if len(X) == 1:
            # Optimisers call with one point at a time, for which chunking is mostly overhead.
            return self._chunk_means(X.astype(float, order="C"))
        means = np.empty((len(X), self.bounds.shape[1]))
        self._fill_in_chunks(means, self._chunk_means, X, self._mean_chunk)
        return means

    def gradient(self, X: Array) -> Array:
        """The means' derivatives (points, outputs, inputs) by the inputs, at `Coded` points X.

        They are NaN for a categorical input, and otherwise zero where a mean is cut off.
        """
        outputs = self.bounds.shape[1]
        inputs = X.shape[1]
        values_per_point = max(self._gradient_program.registers, outputs * inputs, 1)
        chunk = min(GRADIENT_CHUNK_POINTS, max(CHUNK_VALUES // values_per_point, 1))
        G = np.empty((len(X), outputs, inputs))
        self._fill_in_chunks(G, self._chunk_gradients, X, chunk)
        G[..., [bool(entry.levels) for entry in self.encoding.inputs]] = np.nan
        return G

    @cached_property
    def _gradient_program(self) -> Program:
        """The program again, but keeping every intermediate value, as reverse mode needs."""
        return Program.of(self.results, reuse=False)

    def _fill_in_chunks(
        self, out: Array, function: Callable[[Array], Array], X: Array, chunk: int
    ) -> None:
        """Set `out` to `function(X)`, `chunk` rows at a time, in threads where that is safe."""

        def fill(start: int) -> None:
            rows = slice(start, start + chunk)
            out[rows] = function(np.require(X[rows], float, ["C", "W"]))

        starts = range(0, len(X), chunk)
        if self.uncompiled:
            # Users' own functions, and solvers that start threads themselves, run one at a time.
            for start in starts:
                fill(start)
        else:
            parallel_map(fill, starts)

    def _chunk_means(self, X: Array) -> Array:
        """The means (points, outputs) at one chunk of points, a C-ordered array of floats."""
        results = self.program.values(X)
        if self.gives_outputs:
            return results
        for k in self.uncompiled:
            results[:, k] = self.regressors[k].mean(self.encoding.encode(X))
        return np.clip(self._to_outputs(results, add_centre=True), *self.bounds)

    def _chunk_gradients(self, X: Array) -> Array:
        """The gradients (points, outputs, inputs) at one chunk of points."""
        G = self._gradient_program.gradients(X)
        if self.gives_outputs:
            return G
        for k in self.uncompiled:
            G[:, k] = self._central_differences(self.regressors[k], X)
        mean = self._chunk_means(X)
        G = self._to_outputs(G.swapaxes(1, 2), add_centre=False).swapaxes(1, 2)
        within_bounds = (self.bounds[0] < mean) & (mean < self.bounds[1])
        return G * within_bounds[:, :, None]

    def _to_outputs(self, results: Array, *, add_centre: bool) -> Array:
        """Map values (..., regressors) to (..., outputs), expanding any principal components.

        Means need the expansions' centres added, and derivatives do not.
        """
        outputs = np.empty((*results.shape[:-1], self.bounds.shape[1]))
        start = 0
        for columns, part in self.parts:
            stop = start + len(part.scalar_regressors)
            values = results[..., start:stop]
            if isinstance(part, Components):
                values = values @ part.expansion.basis
                if add_centre:
                    values += part.expansion.centre
            outputs[..., columns] = values
            start = stop
        return outputs

    def _central_differences(self, regressor: ScalarRegressor, X: Array) -> Array:
        """A regressor's gradient (points, inputs) by differences; zero for a categorical input."""
        U = self.encoding.encode(X)
        smooth = regressor.with_fixed_neighbours(U)
        gradient = np.zeros(X.shape)
        for column, k in enumerate(self.encoding.owners):
            entry = self.encoding.inputs[k]
            if entry.levels:
                continue
            step = DIFFERENCE_STEP * np.eye(U.shape[1])[column]
            dy_du = (smooth.mean(U + step) - smooth.mean(U - step)) / (2 * DIFFERENCE_STEP)
            gradient[:, k] = dy_du / entry.span
            if entry.log:
                gradient[:, k] /= X[:, k]
        return gradient


def _record_means(
    encoding: Encoding, regressors: Sequence[ScalarRegressor]
) -> tuple[list[Any], list[int]]:
    """Record each regressor's mean in one expression graph of the inputs.

    Returns a node for each, with 0.0 in place of those that cannot be compiled, and their indices.
    """
    graph = Graph(len(encoding.inputs), fused=True)
    u = encoded(encoding, graph.inputs)
    means: list[Any] = []
    uncompiled = []
    for k, regressor in enumerate(regressors):
        try:
            mean = mean_of(graph, regressor, u)
            # A trial, since a graph can hold operations that the interpreter lacks.
            Program.of([mean], reuse=False)
        except Inexpressible:
            mean = 0.0
            uncompiled.append(k)
        means.append(mean)
    return means, uncompiled
