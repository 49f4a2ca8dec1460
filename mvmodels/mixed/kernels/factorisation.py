"""Eliminate the random effects at one value of their covariance, following an `EliminationPlan`.

With Cov(b) = σ²ΛΛ', the data have the covariance σ²V, where V = I + ZΛΛ'Z'. Everything here comes
from W = Λ(I + Λ'Z'ZΛ)⁻¹Λ', for which V⁻¹ = I - ZWZ' and Cov(b | y) = σ²W. Λ may be singular.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import kronecker
from mvmodels.mixed.kernels.elimination import BlockBatch, EliminationPlan

# Up to this width, a loop over the columns of all blocks at once beats LAPACK on each block.
_SWEEP_WIDTH = 6
_LARGE_WIDTH = 48
_LEAST_POOLING = 1e-4


@dataclass(frozen=True, eq=False)
class _Step:
    """A batch as it was eliminated: its `diagonal` blocks D, their `coupling` C, and their W.

    `pooled` is the sum over the levels of the diagonal blocks of I - (I + Λ'DΛ)⁻¹.
    """

    batch: BlockBatch
    diagonal: FloatArray
    coupling: FloatArray
    w: FloatArray
    pooled: FloatArray

    def own_trace(self, root: FloatArray) -> FloatArray:
        """The sum over the levels of the diagonal blocks of D - DWD."""
        d, q = self.diagonal, len(root)
        if (trace := _trace_from_pooled(self.pooled, root, self.batch.own.size)) is None:
            trace = _level_sum(d, q) - _sum_over_levels(_times(d, self.w), d, q)
        return trace


def _trace_from_pooled(pooled: FloatArray, root: FloatArray, n_effects: int) -> FloatArray | None:
    """The sum of D - DWD, from `pooled` = Λ'(D - DWD)Λ; None if Λ is nearly singular.

    This avoids the subtraction, which loses digits when the random effects' variance is large.
    """
    if np.linalg.eigvalsh(pooled)[0] <= _LEAST_POOLING * n_effects:
        return None
    inverse = np.linalg.inv(root)
    return inverse.T @ pooled @ inverse


class Factorisation:
    """The factor of I + Λ'Z'ZΛ. `roots` holds one level's Λ for each grouping factor.

    Raises `LinAlgError` if rounding has left a block without a positive pivot.
    """

    def __init__(self, plan: EliminationPlan, roots: Sequence[FloatArray]) -> None:
        self._plan, self._roots = plan, roots
        self._steps: list[_Step] = []
        self.log_determinant = 0.0
        store = np.zeros(plan.n_cells)
        for batch in plan.batches:
            width, root = batch.own.shape[1], roots[batch.factor]
            front = None if batch.span is None else _front(store, batch)
            rows = batch.gram if front is None else batch.gram + front[:, :width]
            diagonal, coupling = rows[:, :, :width], rows[:, :, width:]
            inverse, log_determinant = _invert_shifted(_congruence(diagonal, root))
            w = _congruence(inverse, root.T)
            self.log_determinant += log_determinant
            q = len(root)
            pooled = batch.own.size // q * np.eye(q) - _level_sum(inverse, q)
            self._steps.append(_Step(batch, diagonal, coupling, w, pooled))
            if not coupling.size:
                continue
            update = _update_for_parent(batch, coupling, _times(w, coupling))
            if front is not None:
                update -= front[:, width:, width:]
            if batch.is_dense:
                store[batch.cells()] -= update.ravel()
            else:
                np.subtract.at(store, batch.cells(), update.ravel())

    def reduce(self, rhs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Forward elimination of Z'U: the reduced right-hand side, and U'ZWZ'U."""
        left, n_columns = rhs.copy(), rhs.shape[1]
        quadratic = np.zeros((n_columns, n_columns))
        for step in self._steps:
            batch = step.batch
            own = left.take(batch.own, axis=0)
            solved = _times(step.w, own)
            quadratic += own.reshape(-1, n_columns).T @ solved.reshape(-1, n_columns)
            if batch.is_dense:
                left[batch.neighbours[0]] -= _update_for_parent(batch, step.coupling, solved)
            elif step.coupling.size:
                cells = batch.neighbours[:, :, None] * n_columns + np.arange(n_columns)
                update = _update_for_parent(batch, step.coupling, solved)
                np.subtract.at(left.reshape(-1), cells.ravel(), update.ravel())
        return left, quadratic

    def substitute(self, left: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Back substitution of the result of `reduce`: WZ'U and Z'V⁻¹U."""
        effects, scores = np.empty_like(left), np.empty_like(left)
        for step in reversed(self._steps):
            batch = step.batch
            own = left.take(batch.own, axis=0)
            if batch.is_dense:
                own -= _times_one(step.coupling, effects[batch.neighbours[0]])
            elif step.coupling.size:
                own -= step.coupling @ effects.take(batch.neighbours, axis=0)
            effects[batch.own] = solved = _times(step.w, own)
            scores[batch.own] = own - _times(step.diagonal, solved)
        return effects, scores

    def invert(
        self, n_columns: int = 0, rows: list[FloatArray] | None = None
    ) -> tuple[list[FloatArray], FloatArray]:
        """Selected entries of the inverse, by Takahashi's recurrence over the fronts alone.

        Returns each factor's sum over its levels of the diagonal blocks of Z'V⁻¹Z. If given the
        `n_columns` of Z, it also returns, for each of them, its row of its level's block of W. If
        given a list of `rows`, it fills that with each batch's rows of W, in the shape of `gram`.
        """
        traces: list[FloatArray] = [np.zeros(root.shape) for root in self._roots]
        variances = np.zeros((n_columns, max(map(len, self._roots))))
        store = np.empty(self._plan.n_cells)
        for step in reversed(self._steps):
            batch, d, c, w = step.batch, step.diagonal, step.coupling, step.w
            width, q = batch.own.shape[1], len(self._roots[batch.factor])
            front = None if batch.span is None else _front(store, batch)
            trace = step.own_trace(self._roots[batch.factor])
            across = c
            if c.size:
                later = store[batch.cells()].reshape(-1, c.shape[2], c.shape[2])
                y = _times_one(c, later[0]) if batch.is_dense else c @ later
                if c.shape[2] > width:
                    shrink = np.eye(width) - _times(d, w)
                    inner = y @ _transposed(c)
                    trace -= _sum_over_levels(_times(shrink, inner), shrink, q)
                    added = _times(_times(w, inner), w)
                else:
                    wc, wy = w @ c, w @ y
                    trace -= _sum_over_levels(c - d @ wc, y - d @ wy, q)
                    added = wc @ _transposed(wy)
                if front is not None or rows is not None:
                    across = -_times(w, y)
                if front is not None:
                    front[:, :width, width:] = across
                    front[:, width:, :width] = _transposed(across)
                    front[:, width:, width:] = later
                w = w + added
            if front is not None:
                front[:, :width, :width] = w
            if rows is not None:
                rows.insert(0, np.concatenate([w, across], axis=2))
            if n_columns:
                variances[batch.own.ravel(), :q] = _level_blocks(w, q).reshape(-1, q)
            traces[batch.factor] += trace
        return traces, variances


class LevelByLevel(Factorisation):
    """The same factor for one grouping factor with many levels, which are then independent.

    Arrays have the levels along their last axis. A product of all their small blocks is then a few
    operations on long vectors, which is several times as fast as one product for each level.
    """

    def __init__(self, gram: FloatArray, root: FloatArray) -> None:
        self._gram, self._root, q = gram, root, len(root)
        both = kronecker(root, root)
        shifted = (both.T @ gram.reshape(q * q, -1)).reshape(gram.shape) + np.eye(q)[..., None]
        self.log_determinant = _sweep(shifted)
        self._pooled = gram.shape[2] * np.eye(q) + shifted.sum(axis=2)
        self._w = (-both @ shifted.reshape(q * q, -1)).reshape(gram.shape)

    def _levels_last(self, rows: FloatArray) -> FloatArray:
        return np.ascontiguousarray(rows.reshape(len(self._w.T), -1).T).reshape(
            len(self._w), -1, len(self._w.T)
        )

    def reduce(self, rhs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Z'U itself, since no level updates another; and U'ZWZ'U."""
        own = self._levels_last(rhs)
        solved = np.einsum("ijl,jkl->ikl", self._w, own)
        return rhs, np.sum(own @ solved.swapaxes(1, 2), axis=0)

    def substitute(self, left: FloatArray) -> tuple[FloatArray, FloatArray]:
        """WZ'U and Z'V⁻¹U."""
        own = self._levels_last(left)
        effects = np.einsum("ijl,jkl->ikl", self._w, own)
        scores = own - np.einsum("ijl,jkl->ikl", self._gram, effects)
        return effects.transpose(2, 0, 1).reshape(left.shape), scores.transpose(2, 0, 1).reshape(
            left.shape
        )

    def invert(
        self, n_columns: int = 0, rows: list[FloatArray] | None = None
    ) -> tuple[list[FloatArray], FloatArray]:
        """The sum of the levels' blocks of Z'V⁻¹Z; and, if given `n_columns`, the rows of W."""
        d, w = self._gram, self._w.transpose(2, 0, 1)
        if (trace := _trace_from_pooled(self._pooled, self._root, d[0].size)) is None:
            shrunk = np.einsum("ijl,jkl->ikl", self._w, d)
            trace = d.sum(axis=2) - np.sum(d @ shrunk.swapaxes(1, 2), axis=0)
        if rows is not None:
            rows.append(w)
        return [trace], w[:n_columns].reshape(-1, len(d))


def factorise(plan: EliminationPlan, roots: Sequence[FloatArray]) -> Factorisation:
    """Eliminate the random effects, in the way that is quickest for this plan."""
    gram = plan.batches[0].gram
    if len(roots) == 1 and gram.shape[1] <= _SWEEP_WIDTH and len(gram) > 20 * gram.shape[1]:
        return LevelByLevel(np.ascontiguousarray(gram.transpose(1, 2, 0)), roots[0])
    return Factorisation(plan, roots)


def _front(store: FloatArray, batch: BlockBatch) -> FloatArray:
    size = batch.gram.shape[2]
    return store[batch.span].reshape(-1, size, size)


def _transposed(blocks: FloatArray) -> FloatArray:
    return blocks.transpose(0, 2, 1)


def _times(a: FloatArray, b: FloatArray) -> FloatArray:
    """The product of each pair of blocks."""
    return a * b if a.shape[2] == 1 else a @ b


def _times_one(blocks: FloatArray, matrix: FloatArray) -> FloatArray:
    """Each block times the same matrix, as one product."""
    return (blocks.reshape(-1, len(matrix)) @ matrix).reshape(*blocks.shape[:2], -1)


def _update_for_parent(batch: BlockBatch, coupling: FloatArray, solved: FloatArray) -> FloatArray:
    """C' times `solved` for each block; their sum, if all blocks have the same neighbours."""
    if batch.is_dense:
        return coupling.reshape(-1, coupling.shape[2]).T @ solved.reshape(-1, solved.shape[2])
    return _times(_transposed(coupling), solved)


def _congruence(blocks: FloatArray, root: FloatArray) -> FloatArray:
    """Λ'BΛ for symmetric blocks B, where Λ repeats `root` down its diagonal."""
    if len(root) == 1:
        return blocks * root[0, 0] ** 2
    return _times_one(_transposed(_times_one(blocks, root)), root)


def _level_blocks(blocks: FloatArray, q: int) -> FloatArray:
    """The q × q matrices on the diagonal of each block."""
    n_levels = blocks.shape[1] // q
    return np.einsum("blilj->blij", blocks.reshape(-1, n_levels, q, n_levels, q))


def _level_sum(blocks: FloatArray, q: int) -> FloatArray:
    return np.einsum("blij->ij", _level_blocks(blocks, q))


def _sum_over_levels(a: FloatArray, b: FloatArray, q: int) -> FloatArray:
    """The sum of the q × q matrices on the diagonals of AB'."""
    a, b = (each.reshape(-1, q, each.shape[2]).transpose(1, 0, 2).reshape(q, -1) for each in (a, b))
    return a @ b.T


def _invert_shifted(blocks: FloatArray) -> tuple[FloatArray, float]:
    """(I + B)⁻¹ for each block, and the sum of log|I + B|. It overwrites the blocks."""
    count, width = blocks.shape[:2]
    np.einsum("bii->bi", blocks)[...] += 1
    if width == 1 or (width <= _SWEEP_WIDTH and count > 20 * width):
        swept = np.ascontiguousarray(blocks.transpose(1, 2, 0))
        log_determinant = _sweep(swept)
        return np.ascontiguousarray(-swept.transpose(2, 0, 1)), log_determinant
    if width < _LARGE_WIDTH:
        pivots = np.einsum("bii->bi", np.linalg.cholesky(blocks))
        return np.linalg.inv(blocks), 2 * float(np.log(pivots).sum())
    log_determinant = 0.0
    for block in blocks:
        factor, failed = lapack.dpotrf(block.T, clean=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        log_determinant += 2 * float(np.log(np.diag(factor)).sum())
        upper = lapack.dpotri(factor, overwrite_c=True)[0]
        np.add(upper, upper.T, out=block)
        block[np.diag_indices(width)] /= 2
    return blocks, log_determinant


def _sweep(a: FloatArray) -> float:
    """Goodnight's sweep, which replaces each block by minus its inverse.

    The blocks lie along the last axis. Returns the sum of their log determinants.
    """
    log_determinant = 0.0
    for k in range(len(a)):
        pivot = a[k, k].copy()
        if not pivot.min() > 0:
            raise np.linalg.LinAlgError
        log_determinant += float(np.log(pivot).sum())
        row = a[k] / pivot
        a -= a[k][:, None] * row
        a[k] = a[:, k] = row
        a[k, k] = -1 / pivot
    return log_determinant
