"""The pseudo-F of a subspace of a design, and its permutation test."""

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.linear.hypotheses.permutation import Shuffling, permutation_pvalue, rearranged
from mvmodels.linear.permanova.scatter import Scatter


def is_fixed_by(strata: IntArray | None, columns: FloatArray) -> bool:
    """Whether shuffling within `strata` leaves these orthonormal columns as they are."""
    if strata is None:
        return False
    return bool(
        np.abs(columns - columns[np.unique(strata, return_index=True)[1]][strata]).max() < 1e-9
    )


def permutation_test(
    scatter: Scatter, q: FloatArray, basis: FloatArray, strata: IntArray | None, how: Shuffling
) -> float:
    """Freedman and Lane's p-value for the part of the model `q` that ``q @ basis`` spans."""
    count = basis.shape[1]
    turned = q @ np.linalg.qr(basis, mode="complete")[0]
    null = scatter.without(turned[:, count:])
    total = null.total

    def shares(batch: FloatArray) -> FloatArray:
        """The term's sum of squares over itself and the error's, which grows with F."""
        sums = null.along(batch.reshape(-1, len(q))).reshape(len(batch), -1)
        rest = total - sums[:, count:].sum(axis=1)
        return sums[:, :count].sum(axis=1) / np.maximum(rest, 1e-12 * scatter.total)

    drawn = np.concatenate([shares(batch) for batch in rearranged(turned, how, 0, strata=strata)])
    # One is added since distances that are not Euclidean can make a share negative.
    return permutation_pvalue(1 + shares(turned.T[None])[0], 1 + drawn)
