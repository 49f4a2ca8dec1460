"""Divisive clustering by splinter groups (Macnaughton-Smith et al., 1964), as R's ``diana``."""

import heapq
from collections.abc import Iterable

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.distances.measures import row_blocks

# Sums that agree this closely are tied, and the first row is taken.
_TIED = 1e-12


def divide(square: FloatArray, steps: Iterable[int]) -> FloatArray:
    """Split the widest cluster until all rows are alone. A height is the cluster's diameter."""
    n = len(square)
    merges = np.empty((n - 1, 4))
    waiting: list[tuple[float, int, IntArray, FloatArray, tuple[int, int] | None]] = []

    def enter(rows: IntArray, place: tuple[int, int] | None) -> None:
        if place is not None and len(rows) == 1:
            merges[place] = rows[0]
            return
        diameter, totals = 0.0, np.empty(len(rows))
        for block in row_blocks(len(rows), n):
            part = square[np.ix_(rows[block], rows)]
            diameter, totals[block] = max(diameter, part.max()), part.sum(axis=1)
        heapq.heappush(waiting, (-diameter, int(rows[0]), rows, totals, place))

    enter(np.arange(n), None)
    for step in steps:
        negated, _, rows, totals, place = heapq.heappop(waiting)
        merger = n - 2 - step
        merges[merger, 2:] = abs(negated), len(rows)
        if place is not None:
            merges[place] = n + merger
        in_splinter = _splinter(square, rows, totals) if negated else np.arange(len(rows)) % 2 == 1
        enter(rows[in_splinter == in_splinter[0]], (merger, 0))
        enter(rows[in_splinter != in_splinter[0]], (merger, 1))
    return merges


def _splinter(square: FloatArray, rows: IntArray, totals: FloatArray) -> BoolArray:
    """The splinter group: the most distant row, and those that are on average nearer to it."""
    in_splinter, to_splinter = np.zeros(len(rows), dtype=bool), np.zeros(len(rows))
    preference, tolerance = totals / (len(rows) - 1), _TIED * totals.max() / (len(rows) - 1)
    for count in range(1, len(rows)):
        mover = np.argmax(preference >= preference.max() - tolerance)
        in_splinter[mover] = True
        to_splinter += square[rows[mover], rows]
        preference = (totals - to_splinter) / max(len(rows) - count - 1, 1) - to_splinter / count
        preference[in_splinter] = -np.inf
        if preference.max() <= tolerance:
            break
    return in_splinter
