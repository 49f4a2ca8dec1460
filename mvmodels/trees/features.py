"""A design as the arrays that scikit-learn's trees can split.

Those trees work in single precision and know no factors. So each number is replaced by its rank,
which keeps every split whatever the units, and each level by its place in an order of the levels.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.values import Labels
from mvmodels.design.design import Design
from mvmodels.trees.batches import TreeBatch


@dataclass(frozen=True)
class Feature:
    """A column to split on, and the term that it belongs to. A factor has `levels`."""

    name: str
    term: str
    levels: tuple[Hashable, ...] = ()
    ordered: bool = False


def features_of(design: Design) -> list[Feature]:
    """The columns of `feature_matrix`."""
    features = []
    for variable in design.formula.predictors:
        value, label = design.values[variable], variable.label
        if isinstance(value, Labels):
            features.append(Feature(label, label, value.levels, value.ordered))
        else:
            features += [Feature(label + suffix, label) for suffix in value.suffixes]
    return features


def feature_matrix(design: Design) -> FloatArray:
    """Numbers as they are, and the codes of factors."""
    values = (design.values[variable] for variable in design.formula.predictors)
    columns = [value.codes if isinstance(value, Labels) else value.matrix for value in values]
    return np.column_stack(columns).astype(float, copy=False)


@dataclass(frozen=True)
class Sample:
    """Training rows. `y` holds the responses, or an indicator column for each class."""

    features: list[Feature]
    x: FloatArray
    y: FloatArray
    codes: IntArray | None

    @classmethod
    def of(cls, design: Design) -> "Sample":
        """The rows of a design."""
        features, x = features_of(design), feature_matrix(design)
        if (labels := design.response_labels()) is None:
            return cls(features, x, design.response_matrix(), None)
        return cls(features, x, np.eye(len(labels.levels))[labels.codes], labels.codes)

    def take(self, rows: Any) -> "Sample":
        """The sample restricted to the given rows."""
        codes = None if self.codes is None else self.codes[rows]
        return Sample(self.features, self.x[rows], self.y[rows], codes)

    def target(self) -> tuple[np.ndarray, float]:
        """The response for scikit-learn, scaled to suit its tolerances, and the scale."""
        if self.codes is not None:
            return self.codes, 1.0
        centred = self.y - self.y.mean(axis=0)
        unit = float(np.abs(centred).max()) or 1.0
        return centred / unit, unit

    def loss(self, predicted: FloatArray, rows: Any = slice(None)) -> FloatArray:
        """For each row: whether it is misclassified, or the sum of its squared errors."""
        if self.codes is None:
            return np.sum((self.y[rows] - predicted) ** 2, axis=1)
        return (predicted.argmax(axis=1) != self.codes[rows]).astype(float)


def distinct_values(sample: Sample) -> dict[int, FloatArray]:
    """The sorted values of each numeric column."""
    return {j: np.unique(sample.x[:, j]) for j, f in enumerate(sample.features) if not f.levels}


def ranked(x: FloatArray, distinct: dict[int, FloatArray]) -> FloatArray:
    """`x` in single precision with numbers as ranks; a new value falls between its neighbours."""
    ranks = np.empty(x.shape, dtype=np.float32)
    for j, column in enumerate(x.T):
        known = distinct.get(j)
        ranks[:, j] = column if known is None else np.interp(column, known, np.arange(len(known)))
    return ranks


class Midpoints:
    """Moves a tree's cuts from halfway between two ranks to halfway between their values."""

    def __init__(self, distinct: dict[int, FloatArray], n_features: int) -> None:
        columns = [distinct.get(j, np.empty(0)) for j in range(n_features)]
        sizes = np.array([len(column) for column in columns])
        self._is_numeric, self._starts = sizes > 0, np.cumsum(sizes) - sizes
        self._values = np.concatenate(columns)
        # Complex numbers sort by their real part first, so one search serves every column.
        self._keys = np.repeat(np.arange(n_features), sizes) + 1j * self._values

    def move(self, batch: TreeBatch) -> None:
        """Change the thresholds of the trees, which were grown on ranks."""
        threshold = batch.joined("threshold")
        splits = np.flatnonzero(batch.is_split & self._is_numeric[np.maximum(batch.feature, 0)])
        below = batch.highest_on_left(splits)
        is_wide = threshold[splits] > below + 0.5
        wide, low = splits[is_wide], below[is_wide].astype(np.intp)
        feature = batch.feature[wide]
        high, start = np.rint(2 * threshold[wide]).astype(np.intp) - low, self._starts[feature]
        middle = self._values[start + low] / 2 + self._values[start + high] / 2
        after = np.searchsorted(self._keys, feature + 1j * middle, "right")
        after = np.clip(after, start + low + 1, start + high)
        last, following = self._values[after - 1], self._values[after]
        rank = after - 1 - start + (middle - last) / (following - last)
        # Round the cut to single precision, so that a value on it goes left, as in randomForest.
        highest = np.nextafter(high.astype(np.float32), np.float32(0))
        threshold[wide] = np.minimum(rank.astype(np.float32), highest)
        for tree, moved in zip(batch.trees, batch.by_tree(threshold), strict=True):
            tree.threshold[:] = moved


def level_places(sample: Sample, weights: FloatArray) -> dict[int, IntArray]:
    """For each unordered factor, the place of each level when they are sorted by mean response.

    Rows of weight zero are ignored. With several classes or responses the means are sorted along
    their first principal component (Coppersmith, Hong and Hosking, 1999). A level without rows is
    put at the overall mean.
    """
    factors = [j for j, f in enumerate(sample.features) if len(f.levels) > 2 and not f.ordered]
    if not factors:
        return {}
    weighted = (sample.y - weights @ sample.y / weights.sum()).T * weights
    places: dict[int, IntArray] = {}
    for j in factors:
        codes, size = sample.x[:, j].astype(np.intp), len(sample.features[j].levels)
        roots = np.sqrt(np.maximum(np.bincount(codes, weights, size), 1))
        scaled = np.array([np.bincount(codes, row, size) for row in weighted]) / roots
        axis = np.linalg.svd(scaled, full_matrices=False)[0][:, 0]
        score = np.copysign(1, axis[-1]) * axis @ scaled / roots
        # Rounding keeps levels with equal means in their own order on every machine.
        order = np.argsort(np.round(score / (np.abs(score).max() or 1), 10), kind="stable")
        places[j] = np.argsort(order)
    return places


def with_places(x: FloatArray, places: dict[int, IntArray]) -> FloatArray:
    """`x` with the code of each level replaced by its place."""
    placed = x.copy() if places else x
    for j, place in places.items():
        placed[:, j] = place[x[:, j].astype(np.intp)]
    return placed


def split_rows(
    ranks: FloatArray,
    target: np.ndarray,
    criterion: str,
    weights: FloatArray | None = None,
    **settings: Any,
) -> Any:
    """The nodes of a scikit-learn tree grown on single-precision `ranks`."""
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    kind = DecisionTreeRegressor if target.ndim == 2 else DecisionTreeClassifier
    grower = kind(criterion=criterion, **settings)
    return grower.fit(ranks, target, sample_weight=weights, check_input=False).tree_
