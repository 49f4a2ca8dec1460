"""Normal densities of classes, with a pooled covariance or one each.

scikit-learn divides by n where R divides by the degrees of freedom, and its test of singularity
depends on the units, so these are our own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.collinearity import (
    COLLINEAR,
    collinear_columns,
    name_relation,
    singular_columns,
    warn_if_collinear,
)
from mvmodels.base.errors import DataError, counted, listing
from mvmodels.base.linalg import ROUNDING, column_norms
from mvmodels.base.triangle import upper_factor
from mvmodels.classify.discriminant import sphering
from mvmodels.classify.discriminant.sphering import Sphering, scatter_factor
from mvmodels.classify.moments import ClassMoments

# The leave-one-out update is unstable for a row whose removal shrinks the covariance's determinant
# below this share. Such a row is refitted.
_SMALLEST_DET_RATIO = 1e-6


@dataclass(frozen=True)
class Normals:
    """Class `means` about `centre`, and inverted covariances, in the `kept` columns.

    `spheres` has one entry if the covariance is pooled, else one for each class with rows.
    `remark` is a note on why a covariance could be inverted only in a subspace.
    """

    kept: BoolArray
    centre: FloatArray
    counts: IntArray
    means: FloatArray
    spheres: dict[int, Sphering]
    pooled: bool
    remark: str = ""

    def centred(self, x: FloatArray) -> FloatArray:
        """The kept columns about the training mean."""
        return (x if self.kept.all() else x[:, self.kept]) - self.centre

    def squared_distances(self, x: FloatArray) -> FloatArray:
        """Squared Mahalanobis distances from rows to class means."""
        centred = self.centred(x)
        distances = np.full((len(self.counts), len(x)), np.inf)
        for k in np.flatnonzero(self.counts).tolist():
            z = self.spheres[0 if self.pooled else k].whiten.T @ (centred - self.means[k]).T
            distances[k] = np.einsum("ji,ji->i", z, z)
        return distances.T

    def log_determinants(self) -> FloatArray:
        """log|S| of each class's own covariance."""
        logs = {k: sphere.log_determinant for k, sphere in self.spheres.items()}
        return np.array([logs.get(k, 0.0) for k in range(len(self.counts))])

    def linear_functions(self, means: FloatArray) -> tuple[FloatArray, FloatArray]:
        """-m'S⁻¹m/2 and S⁻¹m for each row m of `means`, under the pooled covariance S."""
        whiten = self.spheres[0].whiten
        sphered = means @ whiten
        return -np.sum(sphered**2, axis=1) / 2, sphered @ whiten.T

    @cached_property
    def _about_centre(self) -> tuple[FloatArray, FloatArray]:
        return self.linear_functions(self.means)

    def log_densities(self, x: FloatArray) -> FloatArray:
        """Rows by classes, up to a constant in each row."""
        if not self.pooled:
            return -(self.squared_distances(x) + self.log_determinants()) / 2
        constants, slopes = self._about_centre
        return (slopes @ self.centred(x).T).T + constants


def fit_pooled(moments: ClassMoments, names: Sequence[str], shrinkage: float | str) -> Normals:
    """Normals with one covariance. `shrinkage` is a share, or ``"auto"``."""
    n, p = moments.deviations.shape
    df = n - int(np.count_nonzero(moments.counts))
    if df < 1:
        raise DataError("Each class has one row, which is too few for a covariance within them.")
    within = scatter_factor(moments.deviations)
    total = np.vstack([within, moments.between()])
    size = moments.sizes(column_norms(within))
    kept = column_norms(total) > ROUNDING * size
    if df >= kept.sum() and not shrinkage:
        kept = ~_collinear(total, size, moments, tolerance=0)
    moments, names = _without_redundant(moments, names, kept)
    within, size, p = within[:, kept], size[kept], len(names)
    if (constant := column_norms(within) <= ROUNDING * size).any():
        raise DataError(
            f"{listing(np.array(names)[constant].tolist())} is constant within the classes, so it "
            "has no variance there. Leave it out, or use naive_bayes or a tree."
        )
    factor, remark = within / np.sqrt(df), ""
    share = sphering.ledoit_wolf(moments.deviations, within) if shrinkage == "auto" else shrinkage
    if float(share) > COLLINEAR**2:
        sphere = sphering.shrunken(factor, moments.means, float(share))
    elif df < p:
        sphere = sphering.in_span(factor)
        remark = f"{counted(n, 'row')} are too few for the covariance of {p:,} predictor columns"
    elif (collinear := _collinear(r := upper_factor(within), size, moments)).any():
        sphere = sphering.in_span(factor, p - int(collinear.sum()))
        remark = (
            f"The predictors are collinear within the classes, for "
            f"{listing(np.array(names)[collinear].tolist())} can be computed there from "
            f"{name_relation(r, collinear, names)} to four digits"
        )
    else:
        sphere = sphering.whole(r / np.sqrt(df))
    if remark:
        remark += (
            f". The fit uses only the {counted(sphere.whiten.shape[1], 'dimension')} in which rows "
            "vary within their classes. fit(shrinkage='auto') uses all."
        )
    return Normals(kept, moments.centre, moments.counts, moments.means, {0: sphere}, True, remark)


def fit_separate(moments: ClassMoments, names: Sequence[str], levels: Sequence[object]) -> Normals:
    """Normals with a covariance each, without the columns that are redundant over all the rows."""
    counts, present = moments.counts, np.flatnonzero(moments.counts).tolist()
    factors = {k: scatter_factor(moments.of_class(k)) for k in present}
    within = np.vstack(list(factors.values()))
    total = upper_factor(np.vstack([within, moments.between()]))
    size = moments.sizes(column_norms(within))
    kept = ~_collinear(total, size, moments, tolerance=0)
    # Well-separated classes make any columns look collinear overall, so check within them too.
    if (close := collinear_columns(total, size) & kept).any():
        kept &= ~(close & _collinear(upper_factor(within), size, moments))
    # With too few rows all columns look dependent. Keep them, so that the error below is raised.
    kept |= counts.sum() - len(present) < len(names)
    moments, names = _without_redundant(moments, names, kept)
    spheres = {}
    for k in present:
        if counts[k] <= len(names):
            raise DataError(
                f"Class '{levels[k]}' has {counted(int(counts[k]), 'row')}, which is too few for "
                f"its own covariance of {counted(len(names), 'predictor column')}. Use fewer "
                "predictors, or lda."
            )
        r = upper_factor(factors[k][:, kept])
        size, rows = moments.sizes(column_norms(r), k), moments.of_class(k)
        if (singular := singular_columns(r, size, rows)).any():
            raise DataError(
                f"{listing(np.array(names)[singular].tolist())} is constant in class "
                f"'{levels[k]}' or can be computed there from {name_relation(r, singular, names)}, "
                "so its covariance is singular. Leave it out, or use lda."
            )
        warn_if_collinear(r, size, names, f"predictors in class '{levels[k]}'", rows)
        spheres[k] = sphering.whole(r / np.sqrt(counts[k] - 1))
    return Normals(kept, moments.centre, counts, moments.means, spheres, False)


def _collinear(
    r: FloatArray, size: FloatArray, moments: ClassMoments, tolerance: float = COLLINEAR
) -> BoolArray:
    """`collinear_columns`, with the class medians found only if they can change the answer."""
    found = collinear_columns(r, size, tolerance=tolerance)
    if not found.any():
        return found
    return collinear_columns(r, size, moments.about_medians, tolerance=tolerance)


def _without_redundant(
    moments: ClassMoments, names: Sequence[str], kept: BoolArray
) -> tuple[ClassMoments, list[str]]:
    if not kept.any():
        raise DataError(f"Every predictor is constant, among them '{names[0]}'.")
    return moments.only(kept), np.array(names)[kept].tolist()


def deleted_log_densities(fit: Normals, x: FloatArray, codes: IntArray) -> FloatArray:
    """Each row's log densities under the fit without it, by a rank-one update.

    A row without which a class vanishes or a covariance is singular gets NaN.
    """
    rows = np.arange(len(x))
    distances = fit.squared_distances(x)
    own, size = distances[rows, codes], fit.counts[codes]
    df = len(x) - len(fit.counts) if fit.pooled else size - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        # A row is `inflation` times as far from its class mean once it is left out.
        inflation = size / (size - 1)
        det_ratio = 1 - inflation * own / df
        det_ratio = np.where((size > 1) & (det_ratio > _SMALLEST_DET_RATIO), det_ratio, np.nan)
        deleted_own = (df - 1) / df * inflation**2 * own / det_ratio
        if fit.pooled:
            means = fit.means @ fit.spheres[0].whiten
            between = np.array([np.sum((mean - means) ** 2, axis=1) for mean in means])
            inner = (distances + own[:, None] - between[codes]) / 2
            distances = (
                (df - 1) / df * (distances + (inflation / df / det_ratio)[:, None] * inner**2)
            )
            distances[rows, codes] = deleted_own
        else:
            distances[rows, codes] = deleted_own + np.log(det_ratio)
            distances[rows, codes] += len(fit.centre) * np.log(df / (df - 1))
            distances += fit.log_determinants()
    distances[np.isnan(det_ratio)] = np.nan
    return -distances / 2


def fisher_directions(fit: Normals, priors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The combinations that best separate the class means, as columns, and R's ``svd``.

    Each combination has unit within-class variance.
    """
    whiten = fit.spheres[0].whiten
    means = (fit.means - priors @ fit.means) @ whiten
    weights = np.sqrt(fit.counts.sum() * priors / (len(priors) - 1))
    _, values, axes = np.linalg.svd(weights[:, None] * means, full_matrices=False)
    count = int(np.clip(np.count_nonzero(values > 1e-8 * values[0]), 1, len(priors) - 1))
    axes = axes[:count].T
    signs = np.where(means[0] @ axes > 0, -1, 1)
    return whiten @ axes * signs, values[:count]
