"""PCOut, the outlier search of Filzmoser, Maronna and Werner (2008) for many variables."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.covariance.robust import mad
from mvmodels.distributions.tails import chi2_critical

OUTLIER_WEIGHT = 0.25
_VARIANCE_KEPT = 0.99
_WEIGHT_OFFSET = 0.25


@dataclass(frozen=True, eq=False)
class PCOut:
    """Each row's distances in the two phases, and the weight that combines them."""

    location: FloatArray
    scatter: FloatArray
    weights: FloatArray
    n_components: int


def _biweight(distances: FloatArray, inner: float, outer: float) -> FloatArray:
    """The translated biweight: one up to `inner`, zero from `outer` on, and smooth between."""
    if outer <= inner:
        return (distances <= inner).astype(float)
    return (1 - np.clip((distances - inner) / (outer - inner), 0, 1) ** 2) ** 2


def pcout(sphered: FloatArray) -> PCOut | None:
    """PCOut weights of rows standardised by median and MAD. None if most rows coincide."""
    _, singular, axes = np.linalg.svd(sphered - sphered.mean(axis=0), full_matrices=False)
    explained = np.cumsum(singular**2) / np.sum(singular**2)
    count = int(np.argmax(explained > _VARIANCE_KEPT)) + 1
    scores = sphered @ axes[:count].T
    if not np.all((score_mad := mad(scores)) > 1e-12):
        return None
    z = (scores - np.median(scores, axis=0)) / score_mad

    def calibrated(components: FloatArray) -> FloatArray:
        lengths = np.linalg.norm(components, axis=1)
        return lengths * np.sqrt(chi2_critical(0.5, count)) / np.median(lengths)

    # Outliers of location make the kurtosis of a component unusually high or low.
    kurtosis = np.abs(np.mean(z**4, axis=0) - 3)
    location, scatter = calibrated(z * kurtosis / kurtosis.sum()), calibrated(z)
    inner, outer = np.quantile(location, 1 / 3), np.median(location) + 2.5 * mad(location)
    first = _biweight(location, float(inner), float(outer))
    second = _biweight(scatter, *np.sqrt(chi2_critical(np.array([0.75, 0.01]), count)))
    weights = (first + _WEIGHT_OFFSET) * (second + _WEIGHT_OFFSET) / (1 + _WEIGHT_OFFSET) ** 2
    return PCOut(location, scatter, weights, count)
