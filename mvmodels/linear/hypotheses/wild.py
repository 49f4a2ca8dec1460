"""The wild bootstrap of Wald's statistic, under the null hypothesis."""

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.progress import track
from mvmodels.sandwich.covariance import Sandwich

_BATCH_CELLS = 300_000


def null_errors(
    sandwich: Sandwich, basis: FloatArray, effects: FloatArray, residuals: FloatArray
) -> FloatArray:
    """The residuals of the null model. Without clusters they are divided by √(1 - leverage)."""
    tested = sandwich.q @ basis
    errors = residuals + tested @ effects
    if sandwich.clusters is not None:
        return errors
    one_minus_h = 1 - np.sum(sandwich.q**2, axis=1) + np.sum(tested**2, axis=1)
    return errors / np.sqrt(np.maximum(one_minus_h, 1e-9))[:, None]


def wild_statistics(
    sandwich: Sandwich,
    basis: FloatArray,
    errors: FloatArray,
    count: int,
    rng: np.random.Generator,
    progress: bool,
) -> FloatArray:
    """The statistic in `count` draws, each with one random sign for each row or cluster."""
    errors = np.linalg.qr(errors)[0]
    size = max(_BATCH_CELLS // (errors.size * basis.shape[1]), 1)
    found = []
    for start in track(range(0, count, size), "Bootstrapping", progress=progress):
        shape = (min(size, count - start), sandwich.n_independent)
        signs = np.where(rng.random(shape) < 0.5, -1.0, 1.0).T
        signs = signs if sandwich.clusters is None else signs[sandwich.clusters.codes]
        found.append(sandwich.statistics_of(basis, signs[:, :, None] * errors[:, None, :]))
    return np.concatenate(found)
