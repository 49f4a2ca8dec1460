"""Incomplete rows: their patterns, and covariances pair by pair."""

from collections.abc import Iterator

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray


def pairwise(z: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each pair's correlation, covariance and count, from the rows that have both variables.

    `z` must be roughly standardised, to avoid cancellation. What is undefined is NaN.
    """
    observed = (~np.isnan(z)).astype(float)
    z = np.nan_to_num(z)
    counts, sums, squares = observed.T @ observed, z.T @ observed, (z * z).T @ observed
    with np.errstate(divide="ignore", invalid="ignore"):
        products, centred_squares = z.T @ z - sums * sums.T / counts, squares - sums**2 / counts
        centred_squares[~(centred_squares > 1e-12 * squares)] = np.nan
        corr = np.clip(products / np.sqrt(centred_squares * centred_squares.T), -1, 1)
        return corr, products / (counts - 1), counts


def patterns(values: FloatArray) -> Iterator[tuple[BoolArray, IntArray]]:
    """Each set of observed columns that occurs, with the rows that have it."""
    observed = ~np.isnan(values)
    keys = np.packbits(observed, axis=1)
    order = np.lexsort(keys.T)
    changes = np.flatnonzero((keys[order[1:]] != keys[order[:-1]]).any(axis=1)) + 1
    for rows in np.split(order, changes) if len(order) else ():
        yield observed[rows[0]], rows
