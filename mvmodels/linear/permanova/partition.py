"""The pseudo-F of a subspace of a design, and its permutation test."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.linalg import (
    RANK_TOLERANCE,
    ROUNDING,
    ColumnScales,
    column_norms,
    drop_dependent,
)
from mvmodels.base.triangle import upper_factor
from mvmodels.design.design import Design
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.hypotheses.permutation import Shuffling, permutation_pvalue, rearranged
from mvmodels.linear.permanova.scatter import GowerMatrix, centred_within


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `tested` columns, those that they are `adjusted` for, and those of the whole `model`."""

    adjusted: FloatArray
    tested: FloatArray
    model: FloatArray

    def bases(self, strata: IntArray | None = None) -> tuple[FloatArray, FloatArray]:
        """An orthonormal basis q of the centred model, and the tested part of it as ``q @ basis``.

        With `strata`, the columns are centred within each.
        """
        x = np.hstack([self.adjusted, self.tested, self.model])
        centred = x - x.mean(axis=0)
        scales = ColumnScales(column_norms(centred), column_norms(x))
        if strata is not None:
            centred = centred_within(centred, strata)
        centred *= (
            column_norms(centred) > RANK_TOLERANCE * scales.centred_norm + ROUNDING * scales.size
        )
        kept = drop_dependent(upper_factor(centred), x.shape[1], scales)[1]
        widths = [each.shape[1] for each in (self.adjusted, self.tested, self.model)]
        is_tested = np.repeat([False, True, False], widths)[kept]
        return np.linalg.qr(centred[:, kept])[0], np.eye(len(is_tested))[:, is_tested]


def adjusting_columns(design: Design, term: Term, typ: int, of_cells: bool = False) -> FloatArray:
    """The columns for which a term's test of this type is adjusted.

    A comparison `of_cells` is not adjusted for the term's margins, since it includes them.
    """
    terms, effects = list(design.formula.terms), design.recipe.effects
    others = terms[: terms.index(term)] if typ == 1 else [t for t in terms if t != term]
    if typ == 2:
        others = [t for t in others if not t.contains(term)]
    if of_cells:
        others = [t for t in others if t == INTERCEPT or not term.contains(t)]
    if typ == 3:
        every = np.arange(len(design.column_names))
        columns = np.concatenate([every[design.coding.slices[t]] for t in others])
    else:
        columns = effects.span(others)
    return (design.matrix() @ effects.from_coded)[:, columns]


def is_fixed_by(strata: IntArray | None, columns: FloatArray) -> bool:
    """Whether shuffling within `strata` leaves these orthonormal columns as they are."""
    if strata is None:
        return False
    first_rows = np.unique(strata, return_index=True)[1]
    return bool(np.abs(columns - columns[first_rows][strata]).max(initial=0) < 1e-9)


def rows_are_exchangeable(q: FloatArray, basis: FloatArray, strata: IntArray) -> bool:
    """Whether the rest of the model is constant within strata, so that permuting is exact."""
    return is_fixed_by(strata, q - q @ basis @ basis.T)


def pvalue_within_strata(
    scatter: GowerMatrix, comparison: Comparison, strata: IntArray, how: Shuffling
) -> float:
    """Freedman and Lane's p-value with the strata in the null model; NaN if nothing is left.

    Residuals from a fit that ignores the strata cannot be exchanged within them, because a term
    that varies both between and within strata carries the strata's effects into each row.
    """
    q, basis = comparison.bases(strata)
    scatter_within = scatter.within(strata)
    has_error = len(q) > strata.max() + 1 + q.shape[1]
    if not (basis.size and has_error and scatter_within.total > 1e-14 * scatter.total):
        return np.nan
    return permutation_test(scatter_within, q, basis, strata, how)


def permutation_test(
    scatter: GowerMatrix, q: FloatArray, basis: FloatArray, strata: IntArray | None, how: Shuffling
) -> float:
    """Freedman and Lane's p-value for the part of the model `q` that ``q @ basis`` spans."""
    count = basis.shape[1]
    rotated = q @ np.linalg.qr(basis, mode="complete")[0]
    null = scatter.without(rotated[:, count:])
    total = null.total

    def shares(batch: FloatArray) -> FloatArray:
        """SS(term) / (SS(term) + SS(error)), which increases with F."""
        sums = null.along(batch.reshape(-1, len(q))).reshape(len(batch), -1)
        rest = total - sums[:, count:].sum(axis=1)
        return sums[:, :count].sum(axis=1) / np.maximum(rest, 1e-12 * scatter.total)

    drawn = np.concatenate([shares(batch) for batch in rearranged(rotated, how, 0, strata=strata)])
    # Add 1, because non-Euclidean distances can make a share negative and the tie rule is relative.
    return permutation_pvalue(1 + shares(rotated.T[None])[0], 1 + drawn)
