"""Project columns on the strata that some partitions of the rows define.

R factorises a matrix with a column for each unit. Here the partition with the most cells is removed
by subtracting cell means, and the others are fitted within each connected set of rows. Sets with
the same pattern, such as complete subjects, share one small factorisation.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.limits import check_limit


def cell_means(columns: FloatArray, codes: IntArray) -> FloatArray:
    """The mean of each column in each cell, cells by columns."""
    sums = np.column_stack([np.bincount(codes, column) for column in columns.T])
    return sums / np.bincount(codes)[:, None]


def split_into_strata(
    columns: FloatArray, partitions: Sequence[IntArray]
) -> Iterator[tuple[FloatArray, int]]:
    """The projection and df of each partition, after those before it; then of the remainder."""
    left, df_used = columns, 0
    finest: list[IntArray] = []
    for codes in partitions:
        if not any(_refines(other, codes) for other in finest):
            finest = [*(other for other in finest if not _refines(codes, other)), codes]
            residual, rank = _residual(left, finest)
            yield left - residual, rank - df_used
            left, df_used = residual, rank
        else:
            yield left[:0], 0
    yield left, len(columns) - df_used


def _refines(inner: IntArray, outer: IntArray) -> bool:
    outer_of = np.empty(inner.max() + 1, dtype=outer.dtype)
    outer_of[inner] = outer
    return np.array_equal(outer_of[inner], outer)


def _residual(columns: FloatArray, partitions: Sequence[IntArray]) -> tuple[FloatArray, int]:
    """The residuals of `columns` on the indicators of all these cells, and the indicators' rank."""
    largest, *others = sorted(partitions, key=lambda codes: -codes.max())
    residual, rank = columns - cell_means(columns, largest)[largest], int(largest.max()) + 1
    for rows, (own, *rest) in _patterns([largest, *others]) if others else ():
        size = 32 * len(own) * sum(int(codes.max()) + 1 for codes in rest)
        problem = f"The crossed terms of Error() need {size:,} bytes"
        check_limit("pairwise_bytes", size, problem, "Use mv.lmer.")
        z = np.hstack([codes[:, None] == np.arange(codes.max() + 1) for codes in rest]) * 1.0
        axes, lengths, _ = np.linalg.svd(z - cell_means(z, own)[own], full_matrices=False)
        basis = axes[:, lengths > 1e-8]
        block = residual[rows.T].reshape(len(own), -1)
        residual[rows.T] = (block - basis @ (basis.T @ block)).reshape(len(own), len(rows), -1)
        rank += len(rows) * basis.shape[1]
    return residual, rank


def _patterns(partitions: Sequence[IntArray]) -> Iterator[tuple[IntArray, IntArray]]:
    """The connected sets of each pattern: their rows, and each partition's codes within a set."""
    sets = _connected_sets(partitions)
    order = np.lexsort([*partitions[::-1], sets])
    local = np.array([_within_sets(codes, sets) for codes in partitions])
    sizes = np.bincount(sets)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        patterns = local[:, rows].transpose(1, 0, 2).reshape(len(rows), -1)
        kinds = np.zeros(len(rows), dtype=int)
        if (patterns != patterns[0]).any():
            kinds = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
        by_kind = np.argsort(kinds, kind="stable")
        for alike in np.split(by_kind, np.flatnonzero(np.diff(kinds[by_kind])) + 1):
            yield rows[alike], local[:, rows[alike[0]]]


def _connected_sets(partitions: Sequence[IntArray]) -> IntArray:
    """Number the sets of rows that a chain of shared cells connects."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    starts = np.cumsum([0, *(codes.max() + 1 for codes in partitions)])
    first = np.tile(partitions[0], len(partitions) - 1).astype(np.int32)
    later = np.concatenate([c + s for c, s in zip(partitions[1:], starts[1:], strict=False)])
    links = np.ones(len(first), dtype=bool), (first, later.astype(np.int32))
    graph = sparse.csr_array(links, shape=(starts[-1], starts[-1]))
    return connected_components(graph, directed=False)[1][partitions[0]].astype(np.int64)


def _within_sets(codes: IntArray, sets: IntArray) -> IntArray:
    """Number the cells from zero in each set."""
    set_of = np.empty(codes.max() + 1, dtype=np.int64)
    set_of[codes] = sets
    place = np.argsort(np.argsort(set_of, kind="stable"))
    counts = np.bincount(set_of)
    return (place - (np.cumsum(counts) - counts)[set_of])[codes]
