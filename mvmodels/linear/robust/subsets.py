"""Random subsets of rows that are never singular, after Koller and Stahel (2017)."""

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray

_IN_SPAN = 1e-8


def nonsingular_subsets(rows: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """The positions of `count` random sets of linearly independent rows, as many as the columns.

    Each set goes through the rows in a random order, and skips those in the span of the rows that
    it has. It therefore holds a row of every cell, however small the cell.
    """
    n, width = rows.shape
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    priority = 1 + rng.random((count, n))
    complement = np.tile(np.eye(width), (count, 1, 1))
    chosen = np.empty((count, width), dtype=np.intp)
    for step in range(width):
        # A row is in the span if it is orthogonal to a random direction outside the span.
        directions = complement @ rng.normal(size=(width,))
        chosen[:, step] = np.argmax(priority * (np.abs(directions @ unit.T) > _IN_SPAN), axis=1)
        added = complement @ unit[chosen[:, step], :, None]
        added /= np.maximum(np.linalg.norm(added, axis=1, keepdims=True), 1e-300)
        complement -= added * added.swapaxes(1, 2)
    return chosen


def search_sample(rows: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """The positions of about `size` random rows, with up to five more from each small cell."""
    if len(rows) <= 2 * size:
        return np.arange(len(rows))
    is_taken = rng.permutation(len(rows)) < size
    for _ in range(5):
        left = np.flatnonzero(~is_taken)
        is_taken[left[nonsingular_subsets(rows[left], 1, rng)[0]]] = True
    return np.flatnonzero(is_taken)
