"""Least squares within each stratum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.linalg import (
    RANK_TOLERANCE,
    ROUNDING,
    ColumnScales,
    column_norms,
    dependent_columns,
    drop_dependent,
)
from mvmodels.base.triangle import upper_factor
from mvmodels.design.design import Design
from mvmodels.linear.aov.error_term import error_terms
from mvmodels.linear.aov.layout import SubjectLayout
from mvmodels.linear.aov.projection import split_into_strata


@dataclass(frozen=True, eq=False)
class Stratum:
    """The fit to the projection of [X | Y] on one stratum, whose triangular factor is `r`.

    `effects` has a row for each `kept` column, and E = `r_e`'`r_e`. Rounding errors are set to
    zero.
    """

    name: str
    df: int
    r: FloatArray
    kept: BoolArray
    effects: FloatArray
    r_e: FloatArray

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom."""
        return self.df - len(self.effects)

    @property
    def is_singular(self) -> bool:
        """Whether the error matrix lacks full rank."""
        return self.df_resid < len(self.r_e) or bool(dependent_columns(self.r_e).any())


@dataclass(frozen=True, eq=False)
class Strata:
    """The strata that have any df, from the largest units down.

    `mean` is the row of [X | Y] in the stratum of the grand mean; None without an intercept.
    """

    design: Design
    strata: Sequence[Stratum]
    mean: FloatArray | None
    scales: ColumnScales


def project(layout: SubjectLayout, columns: FloatArray) -> Iterator[tuple[str, FloatArray, int]]:
    """Each stratum's name, projection of `columns` and df, except for the grand mean's stratum."""
    terms = error_terms(layout.design)
    partitions = [layout.partition(term).codes for term in terms]
    if layout.design.formula.has_intercept:
        parts = split_into_strata(columns - columns.mean(axis=0), [0 * partitions[0], *partitions])
        next(parts)
    else:
        parts = split_into_strata(columns, partitions)
    for name, (part, df) in zip([*(term.name for term in terms), "Within"], parts, strict=True):
        if df:
            yield name, part, df


def fit_strata(layout: SubjectLayout) -> Strata:
    """Project the design and the responses on each stratum, and fit least squares there."""
    design = layout.design
    columns = np.hstack([design.matrix(), design.response_matrix()])
    size, mean = column_norms(columns), None
    if design.formula.has_intercept:
        centre = columns.mean(axis=0)
        columns -= centre
        mean = np.sqrt(design.nobs) * centre
    scales, width = ColumnScales(column_norms(columns), size), len(design.column_names)
    strata = [
        _fit(name, df, upper_factor(part), width, scales)
        for name, part, df in project(layout, columns)
    ]
    return Strata(design, strata, mean, scales)


def _fit(name: str, df: int, r: FloatArray, width: int, scales: ColumnScales) -> Stratum:
    # The tolerance is relative to a column's norm in the whole data, since its projection may be 0.
    noise = RANK_TOLERANCE * scales.centred_norm + ROUNDING * scales.size
    r = r * (column_norms(r) > noise)
    reduced, kept = drop_dependent(r, width, scales)
    rank = int(kept.sum())
    effects, r_e = reduced[:rank, rank:], reduced[rank:, rank:]
    return Stratum(name, df, r, kept, effects, r_e * (column_norms(r_e) > noise[width:]))
