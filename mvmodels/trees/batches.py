"""The nodes of several trees as one set of arrays, so that small trees share numpy calls."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray


class TreeBatch:
    """scikit-learn's `trees`, each grown on one of the `bags`, with their nodes numbered in turn.

    A tree numbers its nodes depth first. So when the rows are sorted by leaf, those of any node
    are consecutive: they are ``rows[start[node] : end[node]]``.
    """

    def __init__(self, trees: Sequence[Any], bags: Sequence[FloatArray]) -> None:
        self.trees = trees
        self._edges = np.cumsum([0, *(tree.node_count for tree in trees)])
        offsets = np.repeat(self._edges[:-1], np.diff(self._edges))
        self.feature = self.joined("feature")
        self.is_split = self.feature >= 0
        self.left = self.joined("children_left") + offsets
        self.right = self.joined("children_right") + offsets
        firsts = zip(trees, bags, self._edges, strict=False)
        leaves = np.concatenate([first + tree.apply(bag) for tree, bag, first in firsts])
        order = np.argsort(leaves)
        self.rows = np.concatenate(bags).take(order, axis=0)
        self.start = np.searchsorted(leaves[order], np.arange(len(offsets)))
        self.end = self.start + self.joined("n_node_samples")

    def joined(self, attribute: str) -> np.ndarray:
        """One of the trees' arrays, for all the nodes."""
        return np.concatenate([getattr(tree, attribute) for tree in self.trees])

    def by_tree(self, values: np.ndarray) -> list[np.ndarray]:
        """Values for all the nodes, as an array for each tree."""
        return [values[start:stop] for start, stop in pairwise(self._edges.tolist())]

    def highest_on_left(self, splits: IntArray) -> FloatArray:
        """For each of the `splits`, the largest value of its feature that goes left."""
        left = self.left[splits]
        bounds = np.column_stack([self.start[left], self.end[left]])
        bounds += len(self.rows) * self.feature[splits, None]
        # reduceat also reduces from the end of one range to the start of the next. When the ranges
        # are in descending order, those extra reductions cost nothing.
        order = np.argsort(-bounds[:, 0])
        highest = np.empty(len(splits), dtype=self.rows.dtype)
        highest[order] = np.maximum.reduceat(self.rows.ravel("F"), bounds[order].ravel())[::2]
        return highest

    def count_constant(self, columns: BoolArray) -> IntArray:
        """For each node, how many of these columns have the same value in all its rows."""
        x = self.rows[:, columns]
        changes = np.cumsum(x != np.roll(x, 1, axis=0), axis=0, dtype=np.int32)
        return np.count_nonzero(changes[self.start] == changes[self.end - 1], axis=1)

    def highest_closed(self, closed: BoolArray) -> IntArray:
        """For each node, the highest of its ancestors that is `closed`, or else the node itself."""
        covered = np.maximum.accumulate(self.end * closed)
        is_reached = self.start >= np.append(0, covered[:-1])
        return np.maximum.accumulate(np.arange(len(closed)) * is_reached)
