"""Neighbourhood graphs of a square matrix of distances, and the shortest paths through them.

scikit-learn's Isomap joins the parts of a disconnected graph by itself, and breaks ties by order.
"""

from bisect import bisect_left

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.distances.measures import row_blocks


def nearest_edges(square: FloatArray, k: int) -> BoolArray:
    """Join each row to its k nearest, and to any row that ties with the last of them."""
    blocks = row_blocks(*square.shape)
    reach = np.concatenate([np.partition(square[rows], k, axis=1)[:, k] for rows in blocks])
    edges = square <= reach[:, None]
    return edges | edges.T


def count_parts(edges: BoolArray) -> int:
    """The number of connected components."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components

    return int(connected_components(csr_matrix(edges), directed=False)[0])


def smallest_connecting_k(square: FloatArray) -> int:
    """The smallest number of neighbours that makes the graph connected."""
    candidates = range(1, len(square))
    return 1 + bisect_left(
        candidates, True, key=lambda k: count_parts(nearest_edges(square, k)) < 2
    )


def longest_needed_edge(square: FloatArray) -> float:
    """The longest edge of the minimum spanning tree, which any connecting radius must exceed."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    return float(linkage(squareform(square, checks=False), "single")[-1, 2])


def path_lengths(edges: BoolArray, square: FloatArray) -> FloatArray:
    """The length of the shortest path between each pair of rows."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    # Built from its entries, so that an edge of length zero between duplicates is kept.
    return dijkstra(csr_matrix((square[edges], np.nonzero(edges)), shape=edges.shape))
