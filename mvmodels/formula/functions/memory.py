"""How a call in a formula learns from the training rows, and reuses what it learned."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray

Learned = TypeVar("Learned")
# Which rows a call sees: all the training rows, one partition of them, or new rows.
Stage = Literal["whole", "partition", "new"]


class NeedsWholeColumn(Exception):
    """What is to be learned cannot be put together from partitions."""


@dataclass
class Unfinished(Exception):
    """Raised with one partition's `share` of a statistic, and the function that merges shares."""

    key: Hashable
    share: Any
    merge: Callable[[Sequence[Any]], Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return Unfinished, (self.key, self.share, self.merge)


@dataclass
class Memory:
    """What one call has learned. `in_use` masks a subset; `hints` explain missing results."""

    learned: dict[Hashable, Any]
    call: int
    stage: Stage = "whole"
    can_merge: bool = True
    in_use: BoolArray | None = None
    hints: list[str] = field(default_factory=list)
    _count: int = 0

    def require_whole_column(self) -> None:
        """Refuse to go on with only one partition."""
        if self.stage == "partition":
            raise NeedsWholeColumn

    def remember(self, learn: Callable[[], Learned]) -> Learned:
        """What `learn` gives on the whole of the training rows."""
        return self.pooled(learn, None)

    def pooled(
        self, learn: Callable[[], Learned], merge: Callable[[Sequence[Learned]], Learned] | None
    ) -> Learned:
        """Learn a statistic that `merge` can combine from the partitions of a data frame."""
        key = self.call, self._count
        self._count += 1
        if key not in self.learned:
            if self.stage == "partition":
                if merge is None or not self.can_merge:
                    raise NeedsWholeColumn
                raise Unfinished(key, learn(), merge)
            self.learned[key] = learn()
        return self.learned[key]

    def moments(self, x: FloatArray) -> "RunningMoments":
        """The moments of each column of `x` in the training rows."""
        return self.pooled(lambda: RunningMoments.of(x), RunningMoments.merged)

    def extremes(self, x: Any) -> "Extremes":
        """The least and greatest of a Series in the training rows."""
        return self.pooled(lambda: Extremes.of(x), Extremes.merged)


@dataclass(frozen=True)
class RunningMoments:
    """The count, total and sum of squared deviations of the values that are present."""

    count: Any
    n_missing: int
    total: Any
    sum_sq: Any

    @classmethod
    def of(cls, x: FloatArray) -> "RunningMoments":
        """The moments of `x`. Totals are in extended precision, so that the mean is exactly R's."""
        present = ~np.isnan(x)
        count = present.sum(axis=0)
        total = np.sum(x, axis=0, where=present, dtype=np.longdouble)
        mean = np.float64(total / np.maximum(count, 1))
        sum_sq = np.sum((x - mean) ** 2, axis=0, where=present)
        return cls(count, int(x.size - count.sum()), total, sum_sq)

    @classmethod
    def merged(cls, parts: Sequence["RunningMoments"]) -> "RunningMoments":
        """The moments of all the parts' values together."""
        count, total = sum(p.count for p in parts), sum(p.total for p in parts)
        mean = np.float64(total / np.maximum(count, 1))
        sum_sq = sum(part.about(mean) for part in parts)
        return cls(count, sum(part.n_missing for part in parts), total, sum_sq)

    @property
    def mean(self) -> Any:
        """The mean; zero if there are no values."""
        return np.float64(self.total / np.maximum(self.count, 1))

    def about(self, centre: Any) -> Any:
        """The sum of squared deviations from `centre`."""
        return self.sum_sq + self.count * (self.mean - centre) ** 2


@dataclass(frozen=True)
class Extremes:
    """The least and the greatest value; `ends` is empty if none is present."""

    ends: tuple[Any, ...]
    n_missing: int

    @classmethod
    def of(cls, x: Any) -> "Extremes":
        """The extremes of a Series of numbers, text or dates."""
        present = x.dropna()
        return cls((present.min(), present.max()) if len(present) else (), len(x) - len(present))

    @classmethod
    def merged(cls, parts: Sequence["Extremes"]) -> "Extremes":
        """The extremes of all the parts' values together."""
        ends = [end for part in parts for end in part.ends]
        return cls((min(ends), max(ends)) if ends else (), sum(part.n_missing for part in parts))
