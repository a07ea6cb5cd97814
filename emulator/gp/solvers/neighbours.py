"""Exact nearest neighbours, by a k-d tree whose leaves are large enough to be scanned in vectors.

For a hundred neighbours among a million points, it is several times quicker than SciPy's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emulator.gp.arrays import Array
from emulator.numerics.compiling import compiled
from emulator.numerics.threads import spread

LEAF = 192


@compiled
def _gap(boxes: Array, node: int, x: Array) -> float:
    total = 0.0
    for k in range(len(x)):
        total += max(boxes[node, 0, k] - x[k], x[k] - boxes[node, 1, k], 0.0) ** 2
    return total


@compiled
def _keep_nearest(squares: Array, rows: Array, held: int, count: int) -> float:
    """Move the `count` nearest of those held to the front, by Hoare's selection. Gives the last."""
    low = 0
    high = held - 1
    while low < high:
        pivot = squares[count - 1]
        i = low
        j = high
        while i <= j:
            while squares[i] < pivot:
                i += 1
            while squares[j] > pivot:
                j -= 1
            if i <= j:
                squares[i], squares[j], rows[i], rows[j] = squares[j], squares[i], rows[j], rows[i]
                i = i + 1
                j = j - 1
        low = i if j < count - 1 else low
        high = j if count - 1 < i else high
    return float(squares[count - 1])


@compiled
def _search(leaves: Array, members: Array, boxes: Array, X: Array, count: int) -> Array:
    first, d, size = leaves.shape
    out = np.empty((len(X), count), np.int64)
    total = np.empty(size)
    squares = np.empty(2 * count + size)
    rows = np.empty(2 * count + size, np.int64)
    nodes = np.empty(64, np.int64)
    gaps = np.empty(64)
    for i in range(len(X)):
        x = X[i]
        bound = 1e300
        held = 0
        waiting = 1
        nodes[0] = 1
        gaps[0] = 0.0
        while waiting:
            waiting -= 1
            node = nodes[waiting]
            if gaps[waiting] >= bound:
                continue
            if node < first:
                left = _gap(boxes, 2 * node, x)
                right = _gap(boxes, 2 * node + 1, x)
                nodes[waiting] = 2 * node + (left <= right)
                gaps[waiting] = max(left, right)
                nodes[waiting + 1] = 2 * node + (left > right)
                gaps[waiting + 1] = min(left, right)
                waiting += 2
                continue
            total[:] = 0.0
            for k in range(d):
                u = x[k]
                v = leaves[node - first, k]
                for j in range(size):
                    total[j] += (u - v[j]) * (u - v[j])
            for j in range(size):
                if total[j] < bound and members[node - first, j] >= 0:
                    squares[held] = total[j]
                    rows[held] = members[node - first, j]
                    held += 1
            if 2 * held >= 3 * count:
                bound = _keep_nearest(squares, rows, held, count)
                held = count
        _keep_nearest(squares, rows, held, count)
        for j in range(count):
            out[i, j] = rows[j]
    return out


@dataclass(frozen=True, eq=False)
class Tree:
    """Node k has the children 2 k and 2 k + 1, and the root is 1.

    leaves: (leaves, inputs, size). members: their rows, or -1. boxes: (nodes, 2, inputs).
    splits: each inner node's input, and the value at which it is split.
    """

    leaves: Array
    members: Array
    boxes: Array
    splits: Array

    @classmethod
    def of(cls, P: Array) -> Tree:
        """The tree of some points (points, inputs)."""
        first = 2 ** max(int(np.ceil(np.log2(len(P) / LEAF))), 0)
        boxes = np.empty((2 * first, 2, P.shape[1]))
        splits = np.zeros((first, 2))
        members = np.full((first, -(-len(P) // first)), -1)
        waiting = [(1, np.arange(len(P)), np.ascontiguousarray(P.T))]
        while waiting:
            node, rows, own = waiting.pop()
            boxes[node] = own.min(axis=1), own.max(axis=1)
            if node >= first:
                members[node - first, : len(rows)] = rows
                continue
            k = (boxes[node, 1] - boxes[node, 0]).argmax()
            half = len(rows) // 2
            order = np.argpartition(own[k], half)
            splits[node] = k, own[k, order[half]]
            for side, some in enumerate((order[:half], order[half:])):
                waiting.append((2 * node + side, rows[some], own.take(some, axis=1)))
        return cls(np.ascontiguousarray(P[members].swapaxes(1, 2)), members, boxes, splits)

    def nearest(self, X: Array, count: int) -> Array:
        """The rows (points, count) of each point's nearest, in rising order of row."""
        node = np.ones(len(X), dtype=int)
        for _ in range(len(self.leaves).bit_length() - 1):
            k, value = self.splits[node].T
            node = 2 * node + (X[np.arange(len(X)), k.astype(int)] > value)
        # Points that are searched in the order of their leaves find those leaves in the cache.
        parts = np.split(np.argsort(node), range(250, len(X), 250))
        out = np.empty((len(X), count), int)

        def search(rows: Array) -> None:
            own = np.ascontiguousarray(X[rows])
            out[rows] = np.sort(_search(self.leaves, self.members, self.boxes, own, count))

        spread(search, parts)
        return out
