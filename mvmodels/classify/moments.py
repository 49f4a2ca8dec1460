"""Class means, and the deviations of the rows from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.linalg import column_norms


@dataclass(frozen=True)
class ClassMoments:
    """Class `means` about `centre`, and the `deviations` from them, one class after another.

    A class without rows has a mean of zero.
    """

    counts: IntArray
    centre: FloatArray
    means: FloatArray
    deviations: FloatArray

    def of_class(self, k: int) -> FloatArray:
        """The deviations of the rows of one class."""
        start = int(self.counts[:k].sum())
        return self.deviations[start : start + self.counts[k]]

    @cached_property
    def about_medians(self) -> FloatArray:
        """The deviations from the class medians, which an extreme row does not shift."""
        classes = [self.of_class(k) for k in np.flatnonzero(self.counts).tolist()]
        return np.vstack([rows - np.median(rows, axis=0) for rows in classes])

    def only(self, columns: np.ndarray) -> "ClassMoments":
        """The moments of the columns that a mask selects."""
        if columns.all():
            return self
        return ClassMoments(
            self.counts, self.centre[columns], self.means[:, columns], self.deviations[:, columns]
        )

    def between(self) -> FloatArray:
        """Rows whose cross-products are the sums of squares and products between classes."""
        grand = self.counts @ self.means / self.counts.sum()
        return np.sqrt(self.counts)[:, None] * (self.means - grand)

    def sizes(self, centred_norm: FloatArray, k: int | None = None) -> FloatArray:
        """The uncentred norms of the columns, from their `centred_norm` in class `k`, or in all."""
        levels = np.sqrt(self.counts)[:, None] * (self.means + self.centre)
        return np.hypot(centred_norm, column_norms(levels if k is None else levels[[k]]))


def class_moments(x: FloatArray, codes: IntArray, n_classes: int) -> ClassMoments:
    """Sort the rows by class, and centre each class."""
    counts = np.bincount(codes, minlength=n_classes)
    present = np.flatnonzero(counts)
    sizes = counts[present]
    order, starts = np.argsort(codes, kind="stable"), np.cumsum(sizes) - sizes
    deviations = np.empty(x.shape, order="F")
    rough, corrections = np.zeros((2, n_classes, x.shape[1]))
    for j, (column, out) in enumerate(zip(x.T, deviations.T, strict=True)):
        column.take(order, out=out, mode="clip")
        # The second pass removes the first's rounding error, so a constant is centred to zero.
        for means in rough, corrections:
            means[present, j] = np.add.reduceat(out, starts) / sizes
            out -= np.repeat(means[present, j], sizes)
    centre = counts / len(x) @ rough
    means = (rough - centre + corrections) * (counts > 0)[:, None]
    return ClassMoments(counts, centre, means, deviations)
