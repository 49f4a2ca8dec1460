"""Least squares on many resamples of the rows at once.

A resample is a vector of counts, so its cross-products are a weighted sum of those of the rows, and
a batch of resamples is one matrix product. Directions of the design that are constant within the
factors' cells need only each cell's sums, which saves most of that work.
"""

import itertools

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray

_MOST_PRODUCTS = 2 * 10**7
_MOST_CELLS = 200
_CONSTANT = 1e-10
_SMALLEST_PIVOT = 1e-11


class CaseSampler:
    """Draws the change in Q'Y. `root` holds the square roots of the weights; `cells`, row codes."""

    def __init__(
        self, q: FloatArray, residuals: FloatArray, root: FloatArray, cells: IntArray
    ) -> None:
        cells = np.unique(cells, return_inverse=True)[1]
        cells = cells if cells.max() < _MOST_CELLS else np.zeros_like(cells)
        order = np.argsort(cells, kind="stable")
        q, residuals, root, cells = q[order], residuals[order], root[order, None], cells[order]
        starts = np.searchsorted(cells, np.arange(cells[-1] + 1))
        self._cells = [slice(*ends) for ends in itertools.pairwise([*starts, len(q)])]
        means = np.add.reduceat(root * q, starts) / np.add.reduceat(root**2, starts)
        _, singular_values, axes = np.linalg.svd(q - root * means[cells], full_matrices=False)
        # An orthonormal basis of the design, with the directions that are constant within cells
        # first.
        self._axes, n_constant = axes[::-1].T, int(np.sum(singular_values < _CONSTANT))
        self._table = means @ self._axes[:, :n_constant]
        self._table_products = (self._table[:, :, None] * self._table[:, None, :]).reshape(
            len(means), -1
        )
        self._rest = np.hstack([q @ self._axes[:, n_constant:], residuals])
        self._with_cell = root * np.hstack([root, self._rest])
        self._pairs = first, second = np.triu_indices(
            q.shape[1] - n_constant, m=self._rest.shape[1]
        )
        is_small = len(q) * len(first) <= _MOST_PRODUCTS
        self._products = self._rest[:, first] * self._rest[:, second] if is_small else None

    def __call__(self, rng: np.random.Generator, draws: int) -> FloatArray:
        """Make `draws` resamples, and return those of full rank: draws × rank × responses."""
        n, rank, (n_cells, k) = len(self._rest), len(self._axes), self._table.shape
        picks = rng.integers(n, size=(draws, n), dtype=np.int32) + n * np.arange(draws)[:, None]
        counts = np.bincount(picks.ravel(), minlength=draws * n).reshape(draws, n).astype(float)
        sums = np.stack([self._with_cell[rows].T @ counts[:, rows].T for rows in self._cells])
        width, (first, second) = self._rest.shape[1], self._pairs
        system = np.empty((rank, k + width, draws))
        system[:k, :k] = (self._table_products.T @ sums[:, 0]).reshape(k, k, draws)
        system[:k, k:] = (self._table.T @ sums[:, 1:].reshape(n_cells, -1)).reshape(k, width, draws)
        if self._products is not None:
            system[k + first, k + second] = self._products.T @ counts.T
        else:
            for draw, weights in enumerate(counts):
                system[k:, k:, draw] = self._rest[:, : rank - k].T * weights @ self._rest
        solved, usable = _solve_many(system)
        return self._axes @ solved.transpose(2, 0, 1)[usable]


def _solve_many(r: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Solve G b = c by Cholesky's method, overwriting the upper part of [G | c] for each draw.

    Draws lie along the last axis. numpy's own solvers take one matrix at a time, and one singular
    matrix fails the whole batch.
    """
    rank = len(r)
    usable = np.ones(r.shape[2], dtype=bool)
    for j in range(rank):
        r[j, j:] -= np.einsum("ib,ikb->kb", r[:j, j], r[:j, j:])
        usable &= r[j, j] > _SMALLEST_PIVOT
        r[j, j:] *= np.where(usable, r[j, j], np.inf) ** -0.5
    solved = r[:, rank:]
    for j in reversed(range(rank)):
        solved[j] -= np.einsum("ib,ikb->kb", r[j, j + 1 : rank], solved[j + 1 :])
        solved[j] /= np.where(usable, r[j, j], 1)
    return solved, usable
