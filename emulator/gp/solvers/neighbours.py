"""Exact nearest neighbours, by a k-d tree whose leaves are large enough to be scanned in vectors.

For a hundred neighbours among a million points, it is several times quicker than SciPy's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from emulator.gp.arrays import Array
from emulator.numerics.compiling import compiled
from emulator.numerics.threads import parallel_map

# The most points in a leaf.
LEAF_SIZE = 192
# Each task for a thread searches for this many points.
QUERY_BLOCK = 250


@compiled
def _squared_distance_to_box(boxes: Array, node: int, x: Array) -> float:
    """The squared distance from the point x to a tree node's bounding box; zero inside it."""
    total = 0.0
    for k in range(len(x)):
        total += max(boxes[node, 0, k] - x[k], x[k] - boxes[node, 1, k], 0.0) ** 2
    return total


@compiled
def _keep_nearest(squares: Array, rows: Array, held: int, count: int) -> float:
    """Move the `count` least of the first `held` squared distances to the front, by quickselect.

    `rows` is permuted along with `squares`. Returns the largest of those that are kept.
    """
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
        if j < count - 1:
            low = i
        if count - 1 < i:
            high = j
    return float(squares[count - 1])


@compiled
def _search(leaves: Array, members: Array, boxes: Array, X: Array, count: int) -> Array:
    """The rows of the `count` nearest tree points to each row of X, unordered; (points, count).

    The first three arguments are the fields of a `Tree`. The search is depth first, nearer child
    first, and skips boxes that are farther away than `count` candidates already found.
    """
    first_leaf, d, size = leaves.shape
    out = np.empty((len(X), count), np.int64)
    total = np.empty(size)
    # The candidates so far.
    squares = np.empty(2 * count + size)
    rows = np.empty(2 * count + size, np.int64)
    # The stack of nodes to visit, which is never deeper than the tree.
    nodes = np.empty(64, np.int64)
    box_squares = np.empty(64)
    for i in range(len(X)):
        x = X[i]
        bound = 1e300
        held = 0
        waiting = 1
        nodes[0] = 1
        box_squares[0] = 0.0
        while waiting:
            waiting -= 1
            node = nodes[waiting]
            if box_squares[waiting] >= bound:
                continue
            if node < first_leaf:
                left = _squared_distance_to_box(boxes, 2 * node, x)
                right = _squared_distance_to_box(boxes, 2 * node + 1, x)
                # Push the farther child first, so that the nearer is visited first.
                nodes[waiting] = 2 * node + (left <= right)
                box_squares[waiting] = max(left, right)
                nodes[waiting + 1] = 2 * node + (left > right)
                box_squares[waiting + 1] = min(left, right)
                waiting += 2
                continue
            total[:] = 0.0
            for k in range(d):
                u = x[k]
                v = leaves[node - first_leaf, k]
                for j in range(size):
                    total[j] += (u - v[j]) * (u - v[j])
            for j in range(size):
                if total[j] < bound and members[node - first_leaf, j] >= 0:
                    squares[held] = total[j]
                    rows[held] = members[node - first_leaf, j]
                    held += 1
            # Selection is costly, so it waits until there are half as many again as are needed.
            if 2 * held >= 3 * count:
                bound = _keep_nearest(squares, rows, held, count)
                held = count
        _keep_nearest(squares, rows, held, count)
        for j in range(count):
            out[i, j] = rows[j]
    return out


@dataclass(frozen=True, eq=False)
class Tree:
    """A balanced k-d tree for exact nearest-neighbour search in Euclidean distance.

    The root is node 1, and node k has the children 2 k and 2 k + 1. With m leaves, they are the
    nodes from m on.

    Attributes
    ----------
    leaves : ndarray of shape (leaves, inputs, leaf size)
        The coordinates of each leaf's points.
    members : ndarray of shape (leaves, leaf size)
        Those points' rows in the original array, padded with -1.
    boxes : ndarray of shape (nodes, 2, inputs)
        The lower and upper corners of each node's bounding box.
    splits : ndarray of shape (leaves, 2)
        For each inner node, the input along which it is split, and the value.
    """

    leaves: Array
    members: Array
    boxes: Array
    splits: Array

    @classmethod
    def of(cls, P: Array) -> Tree:
        """Build the tree of points P (points, inputs), splitting each widest side at its median."""
        first_leaf = 2 ** max(int(np.ceil(np.log2(len(P) / LEAF_SIZE))), 0)
        boxes = np.empty((2 * first_leaf, 2, P.shape[1]))
        splits = np.zeros((first_leaf, 2))
        members = np.full((first_leaf, math.ceil(len(P) / first_leaf)), -1)
        waiting = [(1, np.arange(len(P)), np.ascontiguousarray(P.T))]
        while waiting:
            node, rows, points = waiting.pop()
            boxes[node] = points.min(axis=1), points.max(axis=1)
            if node >= first_leaf:
                members[node - first_leaf, : len(rows)] = rows
                continue
            k = (boxes[node, 1] - boxes[node, 0]).argmax()
            half = len(rows) // 2
            order = np.argpartition(points[k], half)
            splits[node] = k, points[k, order[half]]
            for side, half_rows in enumerate((order[:half], order[half:])):
                waiting.append((2 * node + side, rows[half_rows], points.take(half_rows, axis=1)))
        return cls(np.ascontiguousarray(P[members].swapaxes(1, 2)), members, boxes, splits)

    def nearest(self, X: Array, count: int) -> Array:
        """The row numbers of the `count` nearest tree points to each row of X; (points, count).

        Each list is sorted by row number, not by distance.
        """
        node = np.ones(len(X), dtype=int)
        for _ in range(len(self.leaves).bit_length() - 1):
            k, value = self.splits[node].T
            node = 2 * node + (X[np.arange(len(X)), k.astype(int)] > value)
        # Points that are searched in the order of their leaves find those leaves in the cache.
        parts = np.split(np.argsort(node), range(QUERY_BLOCK, len(X), QUERY_BLOCK))
        out = np.empty((len(X), count), int)

        def search(rows: Array) -> None:
            points = np.ascontiguousarray(X[rows])
            out[rows] = np.sort(_search(self.leaves, self.members, self.boxes, points, count))

        parallel_map(search, parts)
        return out
