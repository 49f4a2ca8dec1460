"""The within estimator: least squares on each row's deviations from its unit's means."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, counted, listing, warn
from mvmodels.base.limits import check_limit
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent
from mvmodels.base.triangle import Triangle, by_reflections
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.engine.least_squares import LeastSquares
from mvmodels.linear.engine.solved_design import Fitted, fit_design
from mvmodels.sandwich.covariance import Sandwich, by_clusters, by_rows


@dataclass(frozen=True, eq=False)
class WithinFit:
    """The fit to the deviations from `means`, units by [X | y], and the `pooled` fit without units.

    The intercept's deviations are zero, so it is aliased in `fitted`.
    """

    fitted: Fitted
    pooled: Fitted
    units: Grouping
    means: FloatArray

    @cached_property
    def beta(self) -> FloatArray:
        """The slopes, with zero for the aliased columns."""
        return self.fitted.solution.padded[:, 0]

    @cached_property
    def intercepts(self) -> FloatArray:
        """Each unit's intercept."""
        return self.means[:, -1] - self.means[:, :-1] @ self.beta

    def predict(self, design: Design) -> FloatArray:
        """Means on the rows of `design`; NaN, with a warning, where the data do not give them."""
        units = self.units.locate(design)
        means = np.pad(self.means, ((0, 1), (0, 0)), constant_values=np.nan)
        values = np.empty(design.nobs)
        for rows, x in design.blocks():
            centre = means[units[rows]]
            deviations = x - centre[:, :-1]
            values[rows] = centre[:, -1] + deviations @ self.beta
            if design.is_new:
                deviations[np.abs(deviations) <= 1e-13 * np.abs(x)] = 0
                values[rows][~self.fitted.solution.is_estimable(deviations)] = np.nan
        if unknown := int(np.isnan(values).sum()):
            warn(
                f"The data do not determine the mean of {counted(unknown, 'row')}: the fit never "
                f"saw that level of '{self.units.name}', or the row needs a slope that could not "
                "be estimated. The result there is NaN. mv.lmer can predict for new units."
            )
        return values


def _weights(design: Design) -> FloatArray:
    return np.ones(design.nobs) if design.weights is None else design.weights


def fit_within(design: Design, cov_type: str) -> WithinFit:
    """Estimate the slopes, as if each unit had its dummy."""
    ((variable, labels),) = design.groups.items()
    if not isinstance(design.recipe.request.group, str):
        variable = replace(variable, label="unit")
    units = Grouping(Term((variable,)), [labels], labels.codes, [])
    pooled, weights = fit_design(design), _weights(design)

    # Subtracting one row of each unit first makes a column that is constant within it exactly zero.
    data = np.vstack([design.matrix().T, design.response_matrix().T])
    sizes, means = column_norms((data * np.sqrt(weights)).T), data[:, units.examples]
    totals = np.bincount(units.codes, weights)
    for column, mean in zip(data, means, strict=True):
        column -= mean[units.codes]
        rest = np.bincount(units.codes, weights * column) / totals
        column -= rest[units.codes]
        mean += rest
    data *= np.sqrt(weights)
    # The factorisation overwrites its input, which a sandwich needs afterwards.
    r = by_reflections([data if cov_type == "nonrobust" else data.copy()], len(data))
    # Each unit's mean takes the degree of freedom of one row.
    triangle = Triangle(r, design.nobs - units.n_levels)
    scales = ColumnScales(column_norms(triangle.r), sizes)
    r, kept = drop_dependent(triangle.r, len(data) - 1, scales)
    rank = int(kept.sum())
    solution = LeastSquares(
        triangle, scales, kept, r[:rank, :rank], r[:rank, rank:], r[rank:, rank:]
    )
    fit = WithinFit(Fitted(design, solution, without_units=pooled), pooled, units, means.T)
    _check(fit)
    if cov_type != "nonrobust":
        q, residuals = data[:-1][kept].T @ solution.r_inverse, data[-1] - fit.beta @ data[:-1]
        sandwich = _sandwich(fit, q, residuals[:, None], cov_type)
        fit = replace(fit, fitted=replace(fit.fitted, sandwich=sandwich))
    for message in fit.fitted.understated():
        warn(message)
    return fit


def _check(fit: WithinFit) -> None:
    design, solution, units = fit.fitted.design, fit.fitted.solution, fit.units
    if solution.df_resid < 1:
        raise DataError(
            f"{counted(design.nobs, 'row')} leave no residual degrees of freedom after the "
            f"intercepts of {counted(units.n_levels, 'unit')} and {counted(solution.rank, 'slope')}"
            f". The levels of '{units.name}' need repeated rows."
        )
    if solution.exactly_fitted.any():
        raise DataError(
            f"The model fits '{design.response_names[0]}' exactly within each level of "
            f"'{units.name}', so no error is left to test against."
        )
    aliased = ~solution.kept
    aliased[design.coding.slices.get(INTERCEPT, slice(0))] = False
    if aliased.any():
        warn(
            f"{listing(fit.fitted.columns[aliased])} cannot be estimated: within the levels of "
            f"'{units.name}' it is constant, or follows from the other predictors. To estimate "
            "the effect of what differs only between units, use mv.lmer."
        )


def _sandwich(fit: WithinFit, q: FloatArray, residuals: FloatArray, cov_type: str) -> Sandwich:
    design, units, df_resid = fit.fitted.design, fit.units.codes, fit.fitted.solution.df_resid
    leverage = _weights(design) / np.bincount(units, _weights(design))[units]
    if cov_type != "cluster":
        return by_rows(cov_type, q, residuals, df_resid, absorbed=leverage)
    codes, name = design.clusters()
    # Only a unit that has rows in several clusters needs a dummy (Pustejovsky and Tipton).
    cluster_of = codes[fit.units.examples]
    needed = np.unique(units[codes != cluster_of[units]])
    problem = f"{len(needed):,} units have rows in several clusters, and each needs a column"
    advice = "Cluster by the units, or by groups of whole units."
    check_limit("design_columns", len(needed), problem, advice)
    size = 48 * len(needed) * design.nobs
    check_limit("pairwise_bytes", size, f"{problem}, which takes {size:,} bytes", advice)
    cluster_of[needed] = -1
    places = np.where(cluster_of < 0, -1, pd.Series(cluster_of).groupby(cluster_of).cumcount())
    if design.weights is not None:
        size = 48 * int(places.max() + 1) * design.nobs
        problem = f"With weights, CR2 needs {size:,} bytes for the largest cluster's units"
        check_limit("pairwise_bytes", size, problem, "Fit without weights.")
    dummies = (units[:, None] == needed) * np.sqrt(leverage)[:, None]
    weights, within = design.weights, places[units]
    return by_clusters(
        q, residuals, df_resid, codes, name, weights=weights, absorbed=dummies, units=within
    )
