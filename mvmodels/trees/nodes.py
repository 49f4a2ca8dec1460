"""One tree as arrays, with its splits in the data's own units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.trees.features import (
    Sample,
    distinct_values,
    level_places,
    ranked,
    split_rows,
    with_places,
)


@dataclass(frozen=True)
class Growth:
    """How far a tree is grown before it is pruned."""

    criterion: str
    min_split: int
    min_leaf: int
    max_depth: int


@dataclass(frozen=True)
class Nodes:
    """An entry for each node, parents before their children.

    A row goes `left` if its `feature` is below the `threshold`. `value` holds the means or the
    class shares, and `risk` the sum of squares or the count of misclassified rows.
    """

    is_split: BoolArray
    left: IntArray
    right: IntArray
    feature: IntArray
    threshold: FloatArray
    places: dict[int, IntArray]
    count: IntArray
    value: FloatArray
    risk: FloatArray

    def descend(self, x: FloatArray) -> Iterator[tuple[IntArray, IntArray]]:
        """For each depth, the rows that get so far and their nodes there."""
        x = with_places(x, self.places)
        rows, at = np.arange(len(x)), np.zeros(len(x), dtype=np.intp)
        while rows.size:
            yield rows, at
            rows, at = rows[self.is_split[at]], at[self.is_split[at]]
            below = x[rows, self.feature[at]] < self.threshold[at]
            at = np.where(below, self.left[at], self.right[at])

    def predict(self, x: FloatArray) -> FloatArray:
        """The value of each row's leaf."""
        leaves = np.zeros(len(x), dtype=np.intp)
        for rows, at in self.descend(x):
            leaves[rows] = at
        return self.value[leaves]


def grow(sample: Sample, growth: Growth) -> Nodes:
    """Grow a tree, with factors' levels ordered on these rows alone."""
    places = level_places(sample, np.ones(len(sample.x)))
    ranks = ranked(sample.x, distinct_values(sample))
    grown = split_rows(
        with_places(ranks, places),
        sample.target()[0],
        growth.criterion,
        min_samples_split=growth.min_split,
        min_samples_leaf=growth.min_leaf,
        max_depth=growth.max_depth,
        # The seed only breaks ties between equally good splits.
        random_state=0,
    )
    size, left, right = grown.node_count, grown.children_left.copy(), grown.children_right.copy()
    value, risk = np.zeros((size, sample.y.shape[1])), np.zeros(size)
    count, feature = grown.n_node_samples.copy(), np.maximum(grown.feature, 0)
    nodes = Nodes(
        left >= 0, left, right, feature, grown.threshold + 0.25, places, count, value, risk
    )

    x, centre = with_places(sample.x, places), sample.y.mean(axis=0) * (sample.codes is None)
    highest, lowest = np.full(size, -np.inf), np.full(size, np.inf)
    parent = np.zeros(size, dtype=np.intp)
    parent[left[nodes.is_split]] = parent[right[nodes.is_split]] = np.flatnonzero(nodes.is_split)
    for rows, at in nodes.descend(ranks):
        here = np.unique(at)
        sums = np.array([np.bincount(at, y, size)[here] for y in (sample.y[rows] - centre).T])
        value[here] = centre + (sums / count[here]).T
        risk += np.bincount(at, sample.loss(value[at], rows), size)
        np.maximum.at(highest, at, x[rows, feature[parent[at]]])
        np.minimum.at(lowest, at, x[rows, feature[parent[at]]])
    # As in rpart, cut halfway between the nearest values on the two sides of the split.
    low, high = highest[left], lowest[right]
    # Round, so that the cut between 30.1 and 30.3 is exactly the 30.2 that the rules print.
    middle = np.array([float(f"{cut:.15g}") for cut in low / 2 + high / 2])
    return replace(nodes, threshold=np.where((low < middle) & (middle < high), middle, high))
