"""Sources of distances, which give them whole or a block of rows at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.limits import limits

_BLOCK_CELLS = 1_000_000
_COPIES = 4


def row_blocks(n_rows: int, width: int) -> list[slice]:
    """Slices of rows, sized so that `width` floats for each row take a few megabytes at most."""
    # The arithmetic on a block makes a few copies of it, which together stay within the limit.
    cells = min(_BLOCK_CELLS, limits.pairwise_bytes // (8 * _COPIES))
    step = max(cells // max(width, 1), 1)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def pair_offsets(n: int) -> IntArray:
    """For i < j, the condensed vector holds the pair (i, j) at ``offsets[i] + j``."""
    i = np.arange(n, dtype=np.int64)
    return i * (2 * n - i - 3) // 2 - 1


class Measure(ABC):
    """The distances among `n` rows."""

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of rows."""

    @abstractmethod
    def from_rows(self, rows: IntArray) -> FloatArray:
        """The distances from each of `rows` to every row."""

    def blocks(self) -> Iterator[tuple[IntArray, FloatArray]]:
        """The square matrix a block at a time, each with the positions of its rows."""
        for block in row_blocks(self.n, self.n):
            rows = np.arange(block.start, block.stop)
            yield rows, self.from_rows(rows)

    def condensed(self) -> FloatArray:
        """A new vector with each pair once, in the order of scipy and of R."""
        columns = np.arange(self.n)
        return np.concatenate([block[rows[:, None] < columns] for rows, block in self.blocks()])

    def square(self) -> FloatArray:
        """A new n x n matrix."""
        from scipy.spatial.distance import squareform

        return squareform(self.condensed(), checks=False)


@dataclass(frozen=True, eq=False)
class Precomputed(Measure):
    """Distances that are already known, as a condensed vector."""

    pairs: FloatArray

    @property
    def n(self) -> int:
        """The number of rows."""
        return round((1 + np.sqrt(1 + 8 * len(self.pairs))) / 2)

    def from_rows(self, rows: IntArray) -> FloatArray:
        """The distances from each of `rows` to every row."""
        i, j = rows[:, None], np.arange(self.n)
        block = self.pairs[pair_offsets(self.n)[np.minimum(i, j)] + np.maximum(i, j)]
        block[np.arange(len(rows)), rows] = 0
        return block

    def condensed(self) -> FloatArray:
        """A new vector with each pair once."""
        return self.pairs.copy()


@dataclass(frozen=True, eq=False)
class Points(Measure):
    """Rows of coordinates under one of scipy's metrics; `power` is Minkowski's exponent."""

    points: FloatArray
    metric: str = "minkowski"
    power: float = 2.0

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.points)

    @property
    def is_euclidean(self) -> bool:
        """Whether distances are the lengths of straight lines between the points."""
        return self.metric == "minkowski" and self.power == 2

    def _options(self) -> dict[str, Any]:
        if self.metric != "minkowski":
            return {"metric": self.metric}
        named = {1.0: "cityblock", 2.0: "euclidean", np.inf: "chebyshev"}.get(self.power)
        return {"metric": named} if named else {"metric": "minkowski", "p": self.power}

    def between(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The distances between two sets of coordinates."""
        from scipy.spatial.distance import cdist

        block = cdist(first, second, **self._options())
        # The distance from a row of zeros to itself is 0/0.
        return np.nan_to_num(block, copy=False) if self.metric == "braycurtis" else block

    def from_rows(self, rows: IntArray) -> FloatArray:
        """The distances from each of `rows` to every row."""
        return self.between(self.points[rows], self.points)

    def condensed(self) -> FloatArray:
        """A new vector with each pair once."""
        from scipy.spatial.distance import pdist

        return pdist(self.points, **self._options())


@dataclass(frozen=True, eq=False)
class Amounts(Points):
    """Rows of abundances under ``"canberra"`` or ``"ruzicka"``, as vegan defines them."""

    def between(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """The distances between two sets of rows."""
        from scipy.spatial.distance import cdist

        if self.metric == "ruzicka":
            bray_curtis = np.nan_to_num(cdist(first, second, "braycurtis"))
            return 2 * bray_curtis / (1 + bray_curtis)
        # scipy sums over the variables; vegan averages over those that either row has.
        n_present = first.shape[1] - (first == 0).astype(float) @ (second == 0).T
        return cdist(first, second, "canberra") / np.maximum(n_present, 1)

    def condensed(self) -> FloatArray:
        """A new vector with each pair once."""
        return Measure.condensed(self)


@dataclass(frozen=True, eq=False)
class Gower(Measure):
    """Gower's weighted mean of the dissimilarities in each column that a pair of rows shares.

    `columns` is variables by rows, with NaN for missing. Numbers and ranks are scaled to [0, 1],
    and a `nominal` column holds codes. In an `asymmetric` column a pair of zeros is ignored.
    """

    columns: FloatArray
    nominal: BoolArray
    asymmetric: BoolArray
    weights: FloatArray

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.columns.shape[1]

    def from_rows(self, rows: IntArray) -> FloatArray:
        """The distances from each of `rows` to every row; NaN for a pair that shares no column."""
        total, shared = np.zeros((2, len(rows), self.n))
        for column, nominal, asymmetric, weight in zip(
            self.columns, self.nominal, self.asymmetric, self.weights, strict=True
        ):
            difference = np.abs(column[rows, None] - column)
            is_compared = column[rows, None] + column > 0 if asymmetric else ~np.isnan(difference)
            np.add(
                total,
                weight * (np.sign(difference) if nominal else difference),
                out=total,
                where=is_compared,
            )
            np.add(shared, weight, out=shared, where=is_compared)
        block = np.divide(total, shared, out=np.full_like(total, np.nan), where=shared > 0)
        block[np.arange(len(rows)), rows] = 0
        return block
