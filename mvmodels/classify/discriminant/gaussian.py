"""Normal densities of classes, with a pooled covariance or one each.

scikit-learn divides by n where R divides by the degrees of freedom, and its test of singularity
depends on the units, so these are our own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError, counted
from mvmodels.base.linalg import column_norms, dependent_columns, invert_upper, log_determinant
from mvmodels.classify.classes import class_means
from mvmodels.inference.samples import covariance_factor

# A row that leaves less than this share of the covariance's determinant is refitted.
_LEAST_REMAINDER = 1e-6


@dataclass(frozen=True)
class Normals:
    """Class `means` about `centre`, and triangular covariance `factors`, in the `kept` columns.

    `factors` has one entry if the covariance is pooled, else one for each class with rows.
    """

    kept: BoolArray
    centre: FloatArray
    counts: IntArray
    means: FloatArray
    factors: dict[int, FloatArray]
    pooled: bool

    def centred(self, x: FloatArray) -> FloatArray:
        """The kept columns about the training mean."""
        return (x if self.kept.all() else x[:, self.kept]) - self.centre

    def squared_distances(self, x: FloatArray) -> FloatArray:
        """Squared Mahalanobis distances from rows to class means."""
        centred = self.centred(x)
        distances = np.full((len(x), len(self.counts)), np.inf)
        for k in np.flatnonzero(self.counts).tolist():
            z = (centred - self.means[k]) @ invert_upper(self.factors[0 if self.pooled else k])
            distances[:, k] = np.einsum("ij,ij->i", z, z)
        return distances

    def log_determinants(self) -> FloatArray:
        """log|S| of each class's own covariance."""
        classes = range(len(self.counts))
        return np.array([log_determinant(self.factors.get(k, np.eye(1))) for k in classes])

    def log_densities(self, x: FloatArray) -> FloatArray:
        """Rows by classes, up to a constant in each row."""
        if not self.pooled:
            return -(self.squared_distances(x) + self.log_determinants()) / 2
        whiten = invert_upper(self.factors[0])
        means = self.means @ whiten
        return self.centred(x) @ (whiten @ means.T) - np.sum(means**2, axis=1) / 2


def fit_normals(
    x: FloatArray, codes: IntArray, levels: Sequence[object], names: Sequence[str], pooled: bool
) -> Normals:
    """Estimate the densities, without the columns that are redundant over all the rows."""
    counts = np.bincount(codes, minlength=len(levels))
    df = len(x) - int(np.count_nonzero(counts))
    if df < x.shape[1]:
        raise DataError(
            f"{counted(len(x), 'row')} in {counted(len(x) - df, 'class', 'classes')} are too few "
            f"for the covariance of {counted(x.shape[1], 'predictor column')}. Use fewer "
            "predictors, or naive_bayes."
        )
    centre = class_means(x, np.zeros(len(x), dtype=np.intp), 1)[0]
    centred = x - centre
    kept = ~dependent_columns(centred, column_norms(x))
    if not kept.any():
        raise DataError(f"Every predictor is constant, among them '{names[0]}'.")
    if not kept.all():
        x, centred, centre = x[:, kept], centred[:, kept], centre[kept]
        names = [name for name, keep in zip(names, kept, strict=True) if keep]
    means = class_means(centred, codes, len(levels))
    centred -= means[codes]
    if pooled:
        factors = {0: covariance_factor(centred, x, df, names, " within the classes")}
    else:
        factors = {
            k: covariance_factor(
                centred[codes == k], x[codes == k], n - 1, names, f" in class '{levels[k]}'"
            )
            for k, n in enumerate(counts.tolist())
            if n
        }
    return Normals(kept, centre, counts, means, factors, pooled)


def deleted_log_densities(fit: Normals, x: FloatArray, codes: IntArray) -> FloatArray:
    """Each row's log densities under the fit without it, by a rank-one update.

    A row without which a class vanishes or a covariance is singular gets NaN.
    """
    rows = np.arange(len(x))
    distances = fit.squared_distances(x)
    own, size = distances[rows, codes], fit.counts[codes]
    df = len(x) - len(fit.counts) if fit.pooled else size - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        # The row lies `stretch` times as far from the mean of the rest of its class.
        stretch = size / (size - 1)
        remainder = 1 - stretch * own / df
        remainder = np.where((size > 1) & (remainder > _LEAST_REMAINDER), remainder, np.nan)
        deleted_own = (df - 1) / df * stretch**2 * own / remainder
        if fit.pooled:
            means = fit.means @ invert_upper(fit.factors[0])
            between = np.sum((means[:, None] - means) ** 2, axis=2)
            inner = (distances + own[:, None] - between[codes]) / 2
            distances = (df - 1) / df * (distances + (stretch / df / remainder)[:, None] * inner**2)
            distances[rows, codes] = deleted_own
        else:
            distances[rows, codes] = deleted_own + np.log(remainder)
            distances[rows, codes] += len(fit.centre) * np.log(df / (df - 1))
            distances += fit.log_determinants()
    distances[np.isnan(remainder)] = np.nan
    return -distances / 2


@dataclass(frozen=True)
class Directions:
    """Fisher's directions as columns, the point where scores are zero, and R's ``svd``."""

    coefficients: FloatArray
    origin: FloatArray
    singular_values: FloatArray


def fisher_directions(fit: Normals, priors: FloatArray) -> Directions:
    """The combinations that best part the class means, each with unit variance within classes."""
    whiten, origin = invert_upper(fit.factors[0]), priors @ fit.means
    means = (fit.means - origin) @ whiten
    weights = np.sqrt(fit.counts.sum() * priors / (len(priors) - 1))
    _, values, axes = np.linalg.svd(weights[:, None] * means, full_matrices=False)
    count = int(np.clip(np.count_nonzero(values > 1e-8 * values[0]), 1, len(priors) - 1))
    axes = axes[:count].T
    signs = np.where(means[0] @ axes > 0, -1, 1)
    return Directions(whiten @ axes * signs, origin, values[:count])
