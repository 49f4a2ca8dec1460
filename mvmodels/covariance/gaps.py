"""Incomplete rows: their patterns, and covariances pair by pair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Pairwise:
    """Each pair's figures from the rows that have both. One that is undefined is NaN."""

    corr: FloatArray
    cov: FloatArray
    counts: FloatArray


def pairwise(z: FloatArray) -> Pairwise:
    """For roughly standardised columns, whose sums then lose no digits."""
    seen = (~np.isnan(z)).astype(float)
    z = np.nan_to_num(z)
    counts, sums, squares = seen.T @ seen, z.T @ seen, (z * z).T @ seen
    with np.errstate(divide="ignore", invalid="ignore"):
        products, spread = z.T @ z - sums * sums.T / counts, squares - sums**2 / counts
        spread[~(spread > 1e-12 * squares)] = np.nan
        corr = np.clip(products / np.sqrt(spread * spread.T), -1, 1)
        return Pairwise(corr, products / (counts - 1), counts)


def patterns(values: FloatArray) -> Iterator[tuple[BoolArray, IntArray]]:
    """Each set of observed columns that occurs, with the rows that have it."""
    seen = ~np.isnan(values)
    keys = np.packbits(seen, axis=1)
    order = np.lexsort(keys.T)
    changes = np.flatnonzero((keys[order[1:]] != keys[order[:-1]]).any(axis=1)) + 1
    for rows in np.split(order, changes) if len(order) else ():
        yield seen[rows[0]], rows
