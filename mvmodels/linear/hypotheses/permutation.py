"""Freedman and Lane's permutation test of a linear hypothesis."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.progress import track

_BATCH_CELLS = 1_000_000
# Permutations that tie with the data in exact arithmetic must count, whatever the rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class Shuffling:
    """How many rearrangements to draw, and from what."""

    count: int
    rng: np.random.Generator
    progress: bool


def permuted_roots(
    q: FloatArray, null_residuals: FloatArray, basis: FloatArray, flip: bool, shuffling: Shuffling
) -> FloatArray:
    """The roots of E⁻¹H for each rearrangement of the residuals under the null hypothesis.

    `q` is an orthonormal basis of the model and ``q @ basis`` one of the hypothesis. If `flip`, the
    rows also get random signs, without which a hypothesis about the overall mean is untouched.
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


def permutation_pvalue(observed: float, permuted: FloatArray) -> float:
    """The share of rearrangements at least as extreme, with the data counted as one of them."""
    return float((1 + np.sum(permuted >= observed * (1 - _TIE))) / (1 + len(permuted)))
