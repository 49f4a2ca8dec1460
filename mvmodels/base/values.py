"""Data without a frame: a variable's numbers or labels, and a table of counts."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray

Rows = slice | IntArray | BoolArray


@dataclass(frozen=True, eq=False)
class Numbers:
    """A matrix with a row for each row of data. `names` are its columns' own, if it has any."""

    matrix: FloatArray
    names: tuple[str, ...] | None = None

    @property
    def suffixes(self) -> list[str]:
        """What Patsy adds to the variable's name for each column."""
        width = self.matrix.shape[1]
        return [f"[{name}]" for name in self.names or range(width)] if width != 1 else [""]

    def is_finite(self) -> bool:
        """Whether every value is finite, found in one pass that allocates nothing."""
        return math.isfinite(np.einsum("ij->", self.matrix))

    def missing(self) -> BoolArray:
        """The rows that hold a NaN."""
        return np.isnan(self.matrix).any(axis=1)  # type: ignore[return-value]

    def take(self, rows: Rows) -> "Numbers":
        """The values of the given rows."""
        return Numbers(self.matrix[rows], self.names)


@dataclass(frozen=True, eq=False)
class Labels:
    """A factor: `codes` are positions in `levels`, and -1 is missing.

    `declared` says that the user asked for a factor, by a Categorical or a call such as
    ``factor(x)``. `reference` is a level that is to come first. `shares` is for a binomial
    response: each row's proportion of the second level.
    """

    codes: IntArray
    levels: tuple[Hashable, ...]
    declared: bool = False
    ordered: bool = False
    contrast: Any = None
    reference: Hashable | None = None
    shares: FloatArray | None = None

    @classmethod
    def of_shares(cls, p: FloatArray) -> "Labels":
        """Proportions of successes as two classes. The codes are those of the commoner class."""
        return cls(np.where(np.isnan(p), -1, p > 0.5), ("failure", "success"), shares=p)

    @property
    def outcome(self) -> np.ndarray:
        """The `shares` if there are any, and otherwise the `codes`."""
        return self.codes if self.shares is None else self.shares

    def cases(self, weights: FloatArray | None = None) -> FloatArray:
        """Each row's weight, split among the levels, as an array of shape (rows, levels)."""
        p = self.shares
        split = np.eye(len(self.levels))[self.codes] if p is None else np.column_stack([1 - p, p])
        return split if weights is None else split * weights[:, None]

    @property
    def is_boolean(self) -> bool:
        """Whether these are plain True and False, which can also serve as 1 and 0."""
        return not self.declared and all(isinstance(level, bool) for level in self.levels)

    def missing(self) -> BoolArray:
        """The rows without a level."""
        return self.codes < 0

    def take(self, rows: Rows) -> "Labels":
        """The labels of the given rows."""
        shares = None if self.shares is None else self.shares[rows]
        return replace(self, codes=self.codes[rows], shares=shares)

    def counts(self) -> IntArray:
        """Rows at each level."""
        codes = self.codes if self.codes.min(initial=0) >= 0 else self.codes[self.codes >= 0]
        return np.bincount(codes, minlength=len(self.levels))

    def used_levels(self) -> list[Hashable]:
        """The levels that some row has."""
        return [level for level, count in zip(self.levels, self.counts(), strict=True) if count]

    def with_levels(self, levels: Sequence[Hashable]) -> "Labels":
        """The same labels coded by `levels`. One that is not among them gets ``len(levels)``."""
        if tuple(levels) == self.levels:
            return replace(self, levels=tuple(levels))
        position = {level: code for code, level in enumerate(levels)}
        recode = np.array([*(position.get(level, len(levels)) for level in self.levels), -1])
        return replace(self, codes=recode.take(self.codes), levels=tuple(levels))

    def to_numbers(self) -> Numbers:
        """The levels themselves as numbers."""
        return Numbers(np.array([*self.levels, np.nan], dtype=float)[self.codes][:, None])

    def to_categorical(self) -> pd.Categorical:
        """The labels as a pandas Categorical."""
        levels = pd.Index(list(self.levels), tupleize_cols=False)
        return pd.Categorical.from_codes(self.codes, levels, ordered=self.ordered)


Value = Numbers | Labels


@dataclass(frozen=True, eq=False)
class Counts:
    """A table with an axis for each variable. `heading` says where it came from."""

    cells: np.ndarray
    names: list[str]
    levels: list[Sequence[Any]]
    heading: Sequence[str] = ()

    def margin(self, axis: int) -> np.ndarray:
        """The totals for the levels of one variable."""
        return self.cells.sum(axis=tuple(a for a in range(self.cells.ndim) if a != axis))

    @property
    def expected(self) -> FloatArray:
        """The counts expected if all the variables are independent."""
        total = self.cells.sum()
        shares = [self.margin(axis) / total for axis in range(self.cells.ndim)]
        return total * reduce(np.multiply.outer, shares)

    @property
    def residuals(self) -> FloatArray:
        """Pearson's residuals from `expected`."""
        return (self.cells - self.expected) / np.sqrt(self.expected)
