"""Density clusters and distances to near neighbours, without all pairs in memory."""

from collections.abc import Iterable

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.limits import check_limit, limits
from mvmodels.base.progress import track
from mvmodels.distances.measures import row_blocks
from mvmodels.distances.space import Space

_BYTES_PER_LINK = 8
_BYTES_PER_STORED_LINK = 40


def _suits_a_tree(space: Space) -> bool:
    return (
        space.points is not None and space.points.metric == "minkowski" and space.points.power >= 1
    )


def _row_sets(space: Space, progress: bool) -> Iterable[IntArray]:
    blocks = track(row_blocks(space.n, space.n), "Neighbours", progress=progress)
    return (np.arange(block.start, block.stop) for block in blocks)


def _check_links(size: int, eps: float) -> None:
    problem = f"With eps={eps:g} the lists of neighbours need at least {size:,} bytes"
    check_limit("pairwise_bytes", size, problem, "Lower eps, or use mv.kmeans or mv.gmm.")


def density_clusters(
    space: Space, eps: float, min_points: int, progress: bool
) -> tuple[IntArray, BoolArray]:
    """Each row's cluster, or -1 for noise, and whether it is a core point."""
    from scipy.sparse import csr_matrix, vstack
    from scipy.spatial import KDTree
    from sklearn.cluster import DBSCAN

    if space.points is not None and _suits_a_tree(space):
        x, power = space.points.points, space.points.power
        if _BYTES_PER_LINK * space.n**2 > limits.pairwise_bytes:
            tree = KDTree(x)
            _check_links(_BYTES_PER_LINK * int(tree.count_neighbors(tree, eps, power)), eps)
        # The k-d tree sums squared differences. The brute-force search expands the square, and its
        # rounding misclassifies rows that are exactly eps apart.
        engine = DBSCAN(
            eps, min_samples=min_points, algorithm="kd_tree", p=power, metric="minkowski"
        )
        engine.fit(x)
    else:
        links, count = [], 0
        for rows in _row_sets(space, progress):
            links.append(csr_matrix(space.from_rows(rows) <= eps, dtype=float))
            count += links[-1].nnz
            _check_links(_BYTES_PER_STORED_LINK * count, eps)
        engine = DBSCAN(2, min_samples=min_points, metric="precomputed").fit(vstack(links))
    is_core = np.zeros(space.n, dtype=bool)
    is_core[engine.core_sample_indices_] = True
    return engine.labels_, is_core


def kth_distances(space: Space, k: int, progress: bool) -> FloatArray:
    """The distance from each row to its k-th nearest other row."""
    from scipy.spatial import KDTree

    if space.points is not None and _suits_a_tree(space):
        x = space.points.points
        return KDTree(x).query(x, [k + 1], p=space.points.power)[0][:, 0]
    blocks = (space.from_rows(rows) for rows in _row_sets(space, progress))
    return np.concatenate([np.partition(block, k, axis=1)[:, k].copy() for block in blocks])
