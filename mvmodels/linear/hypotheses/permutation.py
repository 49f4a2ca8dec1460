"""Freedman and Lane's permutation test of a linear hypothesis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.progress import track

_BATCH_CELLS = 1_000_000
# Permutations that tie with the data in exact arithmetic must count, whatever the rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class Shuffling:
    """How many permutations or draws to make, and with which generator."""

    count: int
    rng: np.random.Generator
    progress: bool


def permuted_roots(
    q: FloatArray, null_residuals: FloatArray, basis: FloatArray, flip: bool, shuffling: Shuffling
) -> FloatArray:
    """The eigenvalues of E⁻¹H for each permutation of the residuals of the null model.

    `q` is an orthonormal basis of the model and ``q @ basis`` one of the hypothesis. If `flip`, the
    rows also get random signs, because permutation alone cannot test the overall mean.
    """
    n, p = null_residuals.shape
    # With orthonormal residuals the total is I in every draw, and E = I - (Q'Y)'(Q'Y).
    residuals = np.linalg.qr(null_residuals)[0]
    size = max(_BATCH_CELLS // (n * p), 1)
    roots = []
    for start in track(range(0, shuffling.count, size), "Permuting", progress=shuffling.progress):
        draws = min(size, shuffling.count - start)
        shuffled = residuals[shuffling.rng.permuted(np.tile(np.arange(n), (draws, 1)), axis=1)]
        if flip:
            shuffled *= shuffling.rng.choice([-1.0, 1.0], size=(draws, n, 1))
        effects = q.T @ shuffled
        variances, axes = np.linalg.eigh(np.eye(p) - effects.transpose(0, 2, 1) @ effects)
        whitened = basis.T @ effects @ axes / np.sqrt(np.maximum(variances, 1e-30))[:, None, :]
        roots.append(np.linalg.svd(whitened, compute_uv=False) ** 2)
    return np.concatenate(roots)


def rearranged(
    q: FloatArray,
    shuffling: Shuffling,
    width: int,
    flip: bool = False,
    strata: IntArray | None = None,
) -> Iterator[FloatArray]:
    """Batches of Q' with its rows shuffled, within any `strata`: draws by columns by rows.

    Permuting Q is equivalent to the inverse permutation of the residuals, and is cheaper when there
    are many columns of residuals. `width` is their number.
    """
    n, rng = len(q), shuffling.rng
    size = max(_BATCH_CELLS // (q.shape[1] * max(n, width)), 1)
    for start in track(range(0, shuffling.count, size), "Permuting", progress=shuffling.progress):
        draws = min(size, shuffling.count - start)
        if strata is None:
            order = rng.permuted(np.tile(np.arange(n), (draws, 1)), axis=1)
        else:
            order = np.empty((draws, n), dtype=int)
            order[:, np.argsort(strata)] = np.argsort(strata + rng.random((draws, n)), axis=1)
        shuffled = np.ascontiguousarray(q[order].swapaxes(1, 2))
        yield shuffled * rng.choice([-1.0, 1.0], size=(draws, 1, n)) if flip else shuffled


def step_down_pvalues(observed: FloatArray, batches: Iterable[FloatArray]) -> FloatArray:
    """Westfall and Young's adjusted p-values, from draws by responses of their statistics."""
    order = np.argsort(observed)
    reached, count = np.ones(len(order)), 1
    for batch in batches:
        largest = np.maximum.accumulate(batch[:, order], axis=1)
        reached += np.sum(largest >= observed[order] * (1 - _TIE), axis=0)
        count += len(batch)
    adjusted = np.empty(len(order))
    adjusted[order[::-1]] = np.maximum.accumulate(reached[::-1] / count)
    return adjusted


def permutation_pvalue(observed: float, permuted: FloatArray) -> float:
    """The share of permutations at least as extreme, with the data counted as one of them."""
    return float((1 + np.sum(permuted >= observed * (1 - _TIE))) / (1 + len(permuted)))
