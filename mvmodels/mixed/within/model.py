"""An intercept for each unit, estimated by the within transformation."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent
from mvmodels.base.triangle import Triangle, by_reflections
from mvmodels.design import Design, build_design, design_from_arrays
from mvmodels.design.model import DesignModel
from mvmodels.formula import INTERCEPT, Term
from mvmodels.linear.engine.least_squares import LeastSquares
from mvmodels.linear.engine.solved_design import fit_design, understated
from mvmodels.linear.robust.request import CovarianceRequest
from mvmodels.mixed.engine.fit import require_one_response
from mvmodels.mixed.engine.groupings import Grouping
from mvmodels.mixed.within.results import FixedEffectsResults, WithinFit
from mvmodels.mixed.within.robust import within_sandwich


class FixedEffects(DesignModel):
    """A regression with an intercept for each unit, from arrays.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The predictors. A column of ones is left out, since the units' intercepts replace it.
    unit : array_like
        Each row's unit.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    See Also
    --------
    fixed_effects : The same from a formula.
    """

    def __init__(
        self, endog: Any, exog: Any = None, unit: Any = None, *, missing: str = "drop"
    ) -> None:
        design = design_from_arrays(endog, exog, group=unit, missing=missing, add_intercept=True)
        if not design.groups:
            raise OptionError("unit must name the column of units, or hold the unit of each row.")
        require_one_response(design)
        self._design = design

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, unit: Any = None, *, subset: Any = None, missing: str = "drop"
    ) -> Self:
        """A regression with an intercept for each unit: the within estimator.

        The estimates and tests are those of a regression with a dummy for each unit, but no dummy
        is formed.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + factor(year)"``. A ``.`` leaves out the unit.
        data : DataFrame or dict
            The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
        unit : str or array_like
            A column's name, or the unit of each row.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.

        Returns
        -------
        FixedEffects
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> sleep = mv.datasets.load("sleepstudy")
        >>> fit = mv.fixed_effects("Reaction ~ Days", sleep, unit="Subject").fit()
        >>> print(fit.bse["Days"].round(4), fit.df_resid)
        0.8042 161
        """
        return cls(build_design(formula, data, group=unit, missing=missing, subset=subset))

    def fit(self, cov_type: str = "nonrobust", *, groups: Any = None) -> FixedEffectsResults:
        """Estimate the slopes from each row's deviations from its unit's means.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}
            The covariance of the slopes, as for a regression with a dummy for each unit.
            ``"cluster"`` is CR2, with Satterthwaite's df.
        groups : str or array_like, optional
            For ``"cluster"``: a column's name, or the cluster of each row. The units by default.

        Returns
        -------
        FixedEffectsResults
        """
        design = self._design
        if groups is None and str(cov_type).casefold() in ("cluster", "cr2"):
            groups = design.recipe.request.group
            groups = groups if isinstance(groups, str) else np.asarray(groups)
        request = CovarianceRequest.read(design, cov_type, groups)
        fit = _fit_within(design)
        if request.cov_type == "nonrobust":
            return FixedEffectsResults(fit)
        sandwich = within_sandwich(fit, request)
        if message := understated(sandwich, fit.solution, fit.names):
            warn(message)
        return FixedEffectsResults(fit, sandwich)


def _fit_within(design: Design) -> WithinFit:
    ((variable, labels),) = design.groups.items()
    if not isinstance(design.recipe.request.group, str):
        variable = replace(variable, label="unit")
    units = Grouping(Term((variable,)), [labels], labels.codes, [])
    pooled = fit_design(design)
    slopes = np.ones(len(design.column_names), dtype=bool)
    slopes[design.coding.slices.get(INTERCEPT, slice(0))] = False

    # Taking off a row of each unit first makes a column that is constant in it exactly zero.
    data = np.vstack([design.matrix().T[slopes], design.response_matrix().T])
    sizes, means = column_norms(data.T), data[:, units.examples]
    for column, mean in zip(data, means, strict=True):
        column -= mean[units.codes]
        rest = np.bincount(units.codes, column) / labels.counts()
        column -= rest[units.codes]
        mean += rest
    triangle = Triangle(by_reflections([data], len(data)), design.nobs)
    scales = ColumnScales(column_norms(triangle.r), sizes)
    r, kept = drop_dependent(triangle.r, len(data) - 1, scales)
    rank = int(kept.sum())
    solution = LeastSquares(
        triangle, scales, kept, r[:rank, :rank], r[:rank, rank:], r[rank:, rank:]
    )

    fit = WithinFit(pooled, units, slopes, means.T, solution)
    if fit.df_resid < 1:
        raise DataError(
            f"{counted(design.nobs, 'row')} leave no residual degrees of freedom after the "
            f"intercepts of {counted(units.n_levels, 'unit')} and {counted(rank, 'slope')}. The "
            f"levels of '{units.name}' need repeated rows."
        )
    if solution.exactly_fitted.any():
        raise DataError(
            f"The model fits '{pooled.responses[0]}' exactly within each level of '{units.name}', "
            "so no error is left to test against."
        )
    if not kept.all():
        warn(
            f"{listing(fit.names[~kept])} cannot be estimated: within the levels of "
            f"'{units.name}' it is constant, or follows from the other predictors. To estimate "
            "the effect of what differs only between units, use mv.lmer."
        )
    return fit


fixed_effects = FixedEffects.from_formula
