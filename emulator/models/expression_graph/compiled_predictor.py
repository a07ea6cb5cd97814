"""The means of all of a model's outputs, and their gradients, by the quickest way that each has."""

from __future__ import annotations

import contextlib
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

# Points go in blocks of a fixed size, so that memory is flat and threads change no digit.
BLOCK = 4096
BLOCK_VALUES = 2_000_000
# Of central differences, as a share of each input's range.
STEP = 1e-4


class CompiledPredictor:
    """One program for all the regressors that compile. The others answer for themselves.

    parts: each block's columns and model. ends: (2, outputs), where means are cut off.
    """

    def __init__(
        self, encoding: Encoding, parts: Sequence[tuple[Array, Regressor]], ends: Array
    ) -> None:
        self.encoding = encoding
        self.parts = parts
        self.ends = ends
        self.regressors = [r for _, p in parts for r in p.scalar_regressors]
        graph = Graph(len(encoding.inputs), fused=True)
        u = encoded(encoding, graph.inputs)
        self.means: list[Any] = [0.0] * len(self.regressors)
        self.slow = list(range(len(self.regressors)))
        for k, regressor in enumerate(self.regressors):
            with contextlib.suppress(Inexpressible):
                Program.of([mean := mean_of(graph, regressor, u)], reuse=False)
                self.means[k] = mean
                self.slow.remove(k)
        columns = [k for columns, _ in parts for k in columns]
        self.direct = not (self.slow or any(isinstance(p, Components) for _, p in parts))
        if self.direct:
            self.means = [clip(self.means[k], *ends[:, columns[k]]) for k in np.argsort(columns)]
        self.program = Program.of(self.means, reuse=True)
        self.size = min(BLOCK, max(BLOCK_VALUES // max(self.program.registers, len(columns)), 16))

    @cached_property
    def _recording(self) -> Program:
        return Program.of(self.means, reuse=False)

    def _expanded(self, scores: Array, centred: bool) -> Array:
        """From (..., regressors) to (..., outputs)."""
        out = np.empty((*scores.shape[:-1], self.ends.shape[1]))
        start = 0
        for columns, part in self.parts:
            own = scores[..., start : start + len(part.scalar_regressors)]
            start += own.shape[-1]
            if isinstance(part, Components):
                own = own @ part.expansion.basis + centred * part.expansion.centre
            out[..., columns] = own
        return out

    def _means(self, X: Array) -> Array:
        scores = self.program.values(X)
        if self.direct:
            return scores
        for k in self.slow:
            scores[:, k] = self.regressors[k].mean(self.encoding.encode(X))
        return np.clip(self._expanded(scores, True), *self.ends)

    def _differences(self, regressor: ScalarRegressor, X: Array) -> Array:
        U = self.encoding.encode(X)
        out = np.zeros(X.shape)
        near = regressor.with_fixed_neighbours(U)
        for column, k in enumerate(self.encoding.owners):
            if not (entry := self.encoding.inputs[k]).levels:
                step = STEP * np.eye(U.shape[1])[column]
                slope = (near.mean(U + step) - near.mean(U - step)) / (2 * STEP)
                out[:, k] = slope / entry.span / (X[:, k] if entry.log else 1)
        return out

    def _gradients(self, X: Array) -> Array:
        G = self._recording.gradients(X)
        if self.direct:
            return G
        for k in self.slow:
            G[:, k] = self._differences(self.regressors[k], X)
        mean = self._means(X)
        G = self._expanded(G.swapaxes(1, 2), False).swapaxes(1, 2)
        return G * ((self.ends[0] < mean) & (mean < self.ends[1]))[:, :, None]

    def _in_blocks(self, work: Callable[[Array], Array], X: Array, size: int, out: Array) -> Array:
        def one(start: int) -> None:
            out[start : start + size] = work(np.require(X[start : start + size], float, ["C", "W"]))

        starts = range(0, len(X), size)
        # Users' own functions, and the solvers that start threads themselves, run one at a time.
        list(map(one, starts)) if self.slow else parallel_map(one, starts)
        return out

    def mean(self, X: Array) -> Array:
        """(points, outputs), at `Coded` points."""
        if len(X) == 1:
            return self._means(X.astype(float, order="C"))
        return self._in_blocks(self._means, X, self.size, np.empty((len(X), self.ends.shape[1])))

    def gradient(self, X: Array) -> Array:
        """(points, outputs, inputs), with NaN for a categorical input."""
        shape = self.ends.shape[1], X.shape[1]
        size = min(
            512, max(BLOCK_VALUES // max(self._recording.registers, shape[0] * shape[1], 1), 1)
        )
        G = self._in_blocks(self._gradients, X, size, np.empty((len(X), *shape)))
        G[..., [bool(entry.levels) for entry in self.encoding.inputs]] = np.nan
        return G
