"""Fold the rows of a design into its triangular factor, a block at a time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.triangle import Triangle, by_cross_products, by_reflections
from mvmodels.formula.coding import Coding
from mvmodels.formula.terms import Variable
from mvmodels.formula.values import Numbers, Rows, Value

# A block of this many numbers stays in the processor's cache.
_BLOCK_CELLS = 2**17
_FEWEST_BLOCK_ROWS = 1024
# Below this much work, reflections take no time worth saving.
_CROSS_PRODUCT_CELLS = 200_000
_SAMPLE_ROWS = 101


def block_slices(n_rows: int, width: int) -> Iterator[slice]:
    """Cut the rows into blocks."""
    step = max(_BLOCK_CELLS // max(width, 1), _FEWEST_BLOCK_ROWS)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def fold_design(
    coding: Coding,
    values: Mapping[Variable, Value],
    responses: Sequence[Numbers],
    weights: FloatArray | None,
    n_rows: int,
) -> Triangle:
    """The factor of [X | Y], each row scaled by the root of its weight."""
    n_coded = len(coding.names)
    width = n_coded + sum(response.matrix.shape[1] for response in responses)

    def read(rows: Rows, count: int) -> FloatArray:
        block = np.empty((width, count))
        coding.fill(values, rows, block[:n_coded])
        if responses:
            np.concatenate([each.matrix[rows].T for each in responses], out=block[n_coded:])
        return block

    shift = np.zeros(width)
    if coding.starts_with_intercept and n_rows:
        # A typical value of each column is taken off first, so that a large mean costs no digits.
        sample = np.arange(0, n_rows, -(-n_rows // _SAMPLE_ROWS))
        shift[1:] = np.sort(read(sample, len(sample))[1:], axis=1)[:, len(sample) // 2]

    def blocks() -> Iterator[FloatArray]:
        for rows in block_slices(n_rows, width):
            block = read(rows, rows.stop - rows.start)
            block -= shift[:, None]
            if weights is not None:
                block *= np.sqrt(weights[rows])
            yield block

    r = by_cross_products(blocks, width) if n_rows * width > _CROSS_PRODUCT_CELLS else None
    if r is None:
        r = by_reflections(blocks, width)
    # The intercept absorbs the shift, so only its row of R has to be put right.
    r[0] += r[0, 0] * shift
    if weights is None:
        return Triangle(r, n_rows)
    positive = weights[weights > 0]
    return Triangle(r, len(positive), float(np.log(positive).sum()))
