"""A design together with its least-squares solution: what every follow-up starts from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.collinearity import collinear_columns, describe_collinear
from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import column_norms, dependent_columns
from mvmodels.base.names import index_of_names
from mvmodels.base.triangle import Triangle, upper_factor
from mvmodels.design.design import Design
from mvmodels.formula.terms import INTERCEPT
from mvmodels.linear.engine.by_columns import OWN_ROWS, ByColumns, OwnRows, observed_responses
from mvmodels.linear.engine.least_squares import LeastSquares, likelihood, solve
from mvmodels.linear.engine.moderation import Prior, estimate_prior
from mvmodels.sandwich.covariance import Sandwich, by_clusters, by_rows

MODERATED = "moderated"
# Beyond this many responses, they are not factored against each other until a joint test needs it.
_MANY_RESPONSES = 200


@dataclass(frozen=True, eq=False)
class Fitted:
    """The numbers of a fit, with the names and the checks that results share.

    If an intercept for each unit has been absorbed, `solution` is that of the deviations from the
    units' means, and `without_units` is the ordinary fit of the same design.
    """

    design: Design
    solution: LeastSquares
    sandwich: Sandwich | None = None
    without_units: "Fitted | None" = None
    prior: Prior | None = None

    @classmethod
    def of(cls, design: Design, triangle: Triangle | None = None) -> "Fitted":
        """Least squares without `fit_design`'s checks. `triangle` is the factor of [X | Y]."""
        width, constant_first = len(design.column_names), design.coding.starts_with_intercept
        return cls(design, solve(triangle or design.triangle(), width, constant_first))

    @property
    def cov_type(self) -> str:
        """The covariance that standard errors and tests follow."""
        return self.sandwich.cov_type if self.sandwich else MODERATED if self.prior else "nonrobust"

    @property
    def heading(self) -> list[str]:
        """The line that names a robust or moderated covariance."""
        return [f"Covariance: {each.title}" for each in (self.sandwich, self.prior) if each]

    @property
    def own_rows(self) -> OwnRows | None:
        """The solution, if each response is fitted on its own rows."""
        return self.solution if isinstance(self.solution, OwnRows) else None

    @property
    def is_separate(self) -> bool:
        """Whether a response's variance is other than the diagonal of one residual covariance."""
        return bool(self.prior or self.own_rows)

    @property
    def is_wide(self) -> bool:
        """Whether there are too many responses for their residual covariance to be inverted."""
        return 0 < self.solution.df_resid < self.solution.n_responses

    @cached_property
    def is_constant(self) -> BoolArray:
        """The responses that have one value, or none."""
        y = self.solution.y_scales
        return self.own_rows.is_constant if self.own_rows else y.centred_norm <= 1e-15 * y.size

    @property
    def is_testable(self) -> BoolArray:
        """The responses whose tests would not divide by rounding error."""
        return ~self.is_constant & (self.prior is not None or ~self.solution.exactly_fitted)

    @cached_property
    def residual_sd(self) -> FloatArray:
        """Each response's residual standard deviation; NaN if it is constant or has no df."""
        self.require_residual_df()
        df = self.solution.own_df
        df = np.where((df > 0) & ~self.is_constant, df, np.nan)
        return self.solution.error_norms / np.sqrt(df)

    @cached_property
    def _posterior(self) -> tuple[FloatArray, FloatArray]:
        df = self.solution.own_df.astype(float)
        if self.prior is None:
            return self.residual_sd, df
        variance, df = self.prior.posterior(self.solution.error_sum_sq, df)
        return np.where(self.is_constant, np.nan, np.sqrt(variance)), df

    @property
    def sigma(self) -> FloatArray:
        """The standard deviation behind each response's own tests, which may be moderated."""
        return self._posterior[0]

    @property
    def df_error(self) -> FloatArray:
        """The degrees of freedom of `sigma`."""
        return self._posterior[1]

    @property
    def error_root(self) -> FloatArray:
        """A root of the covariance that has the residuals' correlations and `sigma`."""
        norms = self.solution.error_norms
        return self.solution.r_e * np.nan_to_num(self.sigma / np.where(norms > 0, norms, np.inf))

    @property
    def error_covariance(self) -> FloatArray:
        """S, rescaled to the moderated variances if there are any."""
        return self.error_root.T @ self.error_root if self.prior else self.covariance

    def moderated(self, trend: bool) -> "Fitted":
        """The same fit, with empirical Bayes variances."""
        self.require_residual_df()
        solution, means = self.solution, None
        if trend:
            y = observed_responses(self.weighted_rows("trend=True"))
            counts = np.sum(~np.isnan(y), axis=0)
            means = np.nansum(y, axis=0) / np.where(counts, counts, np.nan)
        usable = ~solution.exactly_fitted & ~self.is_constant
        prior = estimate_prior(solution.error_sum_sq, solution.own_df, usable, means)
        return replace(self, prior=prior)

    @cached_property
    def responses(self) -> pd.Index:
        """Names of the responses."""
        return index_of_names(self.design.response_names)

    @cached_property
    def columns(self) -> pd.Index:
        """Names of the coefficients."""
        return index_of_names(self.design.column_names)

    @property
    def by_response_and_coefficient(self) -> pd.MultiIndex:
        """The index of one row for each coefficient of each response."""
        names = ["response", "coefficient"]
        return pd.MultiIndex.from_product([self.responses, self.columns], names=names)

    def by_responses(self, matrix: FloatArray) -> pd.DataFrame:
        """Label a responses-by-responses matrix."""
        return pd.DataFrame(matrix, index=self.responses, columns=self.responses)

    @property
    def covariance(self) -> FloatArray:
        """S, the unbiased residual covariance."""
        self.require_residual_df()
        return self.solution.sscp / self.solution.df_resid

    @cached_property
    def explained(self) -> FloatArray:
        """Effects whose cross-product is the SSCP that the terms explain beyond the intercept."""
        self.require_shared_rows("A matrix of sums of squares and products")
        solution = self.solution
        if not self.design.formula.has_intercept:
            return solution.effects
        if self.design.coding.starts_with_intercept:
            return solution.effects[1:]
        ones = solution.coordinates[:, self.design.coding.slices[INTERCEPT]]
        return np.asarray(np.linalg.qr(np.hstack([ones, solution.effects]), mode="r"))[1:, 1:]

    @property
    def df_model(self) -> int:
        """Degrees of freedom of the terms beyond the intercept."""
        return self.solution.rank - self.design.formula.has_intercept

    @property
    def total_norms(self) -> FloatArray:
        """The root of each response's total sum of squares; NaN if the response is constant."""
        total = np.hypot(column_norms(self.explained), self.solution.error_norms)
        return np.where(self.is_constant, np.nan, total)

    @property
    def rsquared(self) -> FloatArray:
        """R² of each response."""
        return (column_norms(self.explained) / self.total_norms) ** 2

    @property
    def rsquared_adj(self) -> FloatArray:
        """Adjusted R² of each response."""
        self.require_residual_df()
        df_resid = self.solution.df_resid
        return 1 - (1 - self.rsquared) * (self.df_model + df_resid) / df_resid

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood, which is unbounded if the residual covariance is singular."""
        self.require_full_covariance("The likelihood")
        triangle = (self.without_units or self).solution.triangle
        return likelihood(self.solution.r_e, triangle.nobs - self.solution.df_resid, triangle)

    def require_residual_df(self) -> None:
        """Refuse whatever needs an error variance, if the model is saturated."""
        if self.solution.df_resid == 0:
            raise DataError(
                f"The model has as many coefficients as rows ({self.solution.rank}), so there are "
                "no residual degrees of freedom to estimate the error from. Drop a term."
            )

    def singularity(self) -> str | None:
        """Why the residual covariance is singular; None if it is not."""
        solution = self.solution
        if self.own_rows:
            return OWN_ROWS
        if solution.df_resid < solution.n_responses:
            return (
                f"there are {counted(solution.df_resid, 'residual df', 'residual df')} for "
                f"{counted(solution.n_responses, 'response')}, and at least as many are needed. "
                "anova(test='adaptive') is a joint test of any number of responses, and "
                "by_response() tests each one."
            )
        if solution.exactly_fitted.any():
            exact = listing(self.responses[solution.exactly_fitted])
            return f"the model fits {exact} exactly, leaving no error."
        if solution.redundant.any():
            return (
                f"given the predictors, {listing(self.responses[solution.redundant])} can be "
                "computed from the other responses, as when responses sum to a constant. "
                "Leave that out of the left side."
            )
        return None

    @cached_property
    def blank_notes(self) -> list[str]:
        """Why the joint tests are left blank, if they are.

        A singular covariance of a few responses is refused instead, since the user can mend it.
        """
        is_many = self.is_wide or self.own_rows or self.solution.n_responses > _MANY_RESPONSES
        reason = self.singularity() if is_many else None
        return [f"The classical joint tests are blank: {reason}"] if reason else []

    def joint_notes(self, what: str) -> list[str]:
        """The notes under a table of joint tests. It refuses `what` if they are not just blank."""
        if self.blank_notes:
            return self.blank_notes
        self.require_full_covariance(what)
        note = "Joint tests use the residual covariance, which is not moderated."
        return [note] if self.prior else []

    def require_shared_rows(self, what: str) -> None:
        """Refuse `what`, which needs all the responses on the same rows."""
        if self.own_rows:
            raise OptionError(f"{what} needs the responses together, but {OWN_ROWS}")

    def require_plain_variances(self, what: str) -> None:
        """Refuse `what`, which can follow neither moderated variances nor gaps."""
        self.require_shared_rows(what)
        if self.prior:
            raise OptionError(f"{what} cannot follow cov_type='moderated'. Fit without cov_type.")

    @cached_property
    def collinearity_note(self) -> str | None:
        """The warning for residuals that are collinear to four digits; None if they are not."""
        return self._describe_collinear(self.solution.r_e, np.eye(self.solution.n_responses))

    def _describe_collinear(self, r_e: FloatArray, transform: FloatArray) -> str | None:
        """The collinearity warning for the responses times `transform`; `r_e` factors their E."""
        sizes = self.solution.y_scales.size @ np.abs(transform)
        found = collinear_columns(r_e, sizes)
        if found.any() and len(self.design.source):
            what = "A check for collinearity"
            design = self.weighted_rows(what)
            y = design.response_matrix()
            root = 1.0 if design.weights is None else np.sqrt(design.weights)[:, None]
            # An extreme row can tilt the fit so that all residuals are large. Look for it in the
            # raw responses too.
            views = self.orthonormal_rows(what)[1], root * (y - np.median(y, axis=0))
            found = collinear_columns(r_e, sizes, *(rows @ transform for rows in views))
        if not found.any():
            return None
        if np.all(np.count_nonzero(transform, axis=0) == 1):
            names = list(self.responses[np.abs(transform).argmax(axis=0)])
            return describe_collinear(r_e, found, names, "responses' residuals")
        names = [f"contrast {j + 1}" for j in range(len(r_e))]
        return describe_collinear(r_e, found, names, "contrasts of the responses")

    def require_classical(self, what: str, advice: str = "") -> None:
        """Refuse `what`, which cannot follow a robust or moderated covariance."""
        self.require_plain_variances(what)
        if self.sandwich:
            raise OptionError(
                f"{what} assumes independent rows with one covariance, and this fit has cov_type="
                f"{self.sandwich.cov_type!r}. {advice or 'Fit without cov_type.'}"
            )

    def warn_if_robust(self, what: str) -> None:
        """Say that `what` does not follow a robust covariance."""
        if self.sandwich:
            warn(
                f"{what} assumes independent rows with one covariance: it does not follow "
                f"cov_type={self.sandwich.cov_type!r}."
            )

    def require_full_covariance(self, what: str) -> None:
        """Refuse `what`, and say why, if the residual covariance is singular; warn if nearly so."""
        if (reason := self.singularity()) is not None:
            raise DataError(f"{what} cannot be computed: {reason}")
        if self.collinearity_note:
            warn(self.collinearity_note)

    def warn_of_exact_fit(self) -> None:
        """Warn that univariate tests divide by rounding error."""
        is_exact = self.solution.exactly_fitted & (self.solution.own_df > 0) & ~self.is_constant
        if is_exact.any() and not self.prior:
            exact = listing(self.responses[is_exact])
            warn(f"The model fits {exact} exactly, so its tests compare rounding errors.")

    def error_factor(self, transform: FloatArray) -> FloatArray | None:
        """The factor of E for the responses times `transform`; None if that E is singular."""
        solution = self.solution
        r_e = upper_factor(solution.r_e @ transform)
        sizes = solution.y_scales.size @ np.abs(transform)
        if solution.df_resid < len(r_e) or dependent_columns(r_e, sizes).any():
            return None
        if note := self._describe_collinear(r_e, transform):
            warn(note)
        return r_e

    def weighted_rows(self, what: str) -> Design:
        """The design on the rows that have a positive weight, which `what` needs in memory."""
        design = self.design.in_memory(what)
        if design.weights is None or design.weights.all():
            return design
        return design.take(design.weights > 0)

    def orthonormal_blocks(self, design: Design) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Rows of the fit's Q and of its weighted residuals, a block at a time."""
        self.require_shared_rows("This calculation")
        solution = self.solution
        for rows, x in design.blocks():
            x = x if solution.kept.all() else x[:, solution.kept]
            residuals = design.response_matrix(rows) - x @ solution.coefficients
            root = 1.0 if design.weights is None else np.sqrt(design.weights[rows, None])
            yield rows, root * (x @ solution.r_inverse), root * residuals

    def orthonormal_rows(self, what: str) -> tuple[FloatArray, FloatArray]:
        """The whole of Q and of the weighted residuals."""
        _, q, residuals = zip(*self.orthonormal_blocks(self.weighted_rows(what)), strict=True)
        return np.vstack(q), np.vstack(residuals)

    def by_rows(self, cov_type: str, what: str) -> Sandwich:
        """The covariance HC0 to HC3, which `what` needs."""
        self.require_residual_df()
        return by_rows(cov_type, *self.orthonormal_rows(what), self.solution.df_resid)

    def with_covariance(self, cov_type: str) -> "Fitted":
        """The same fit, with the covariance that is asked for."""
        if cov_type == "nonrobust":
            return self
        if self.own_rows:
            raise OptionError(
                f"cov_type={cov_type!r} cannot be combined with missing='by-response'. Use "
                "cov_type='moderated' or none, or fit the complete responses without missing=."
            )
        self.require_residual_df()
        design = self.weighted_rows("cov_type")
        if cov_type == "cluster":
            q, residuals = self.orthonormal_rows("cov_type")
            df = self.solution.df_resid
            sandwich = by_clusters(q, residuals, df, *design.clusters(), weights=design.weights)
        else:
            sandwich = self.by_rows(cov_type, "cov_type")
        robust = replace(self, sandwich=sandwich)
        for message in robust.understated():
            warn(message)
        return robust

    def understated(self) -> list[str]:
        """A note on robust standard errors that are too small because of a leverage of 1."""
        if not self.sandwich:
            return []
        names = self.columns[self.solution.kept]
        return self.sandwich.understated_notes(self.solution.r_inverse.T, names)

    def predict(self, design: Design) -> pd.DataFrame:
        """Fitted means on the rows of `design`; NaN where the data do not determine them."""
        # The function may be sent to Dask's workers, so it must not refer to the design.
        coefficients, blank, own = self.solution.padded, self.blank_inestimable, self.own_rows

        def means(x: FloatArray) -> FloatArray:
            values = blank(x) @ coefficients
            return own.blank_undetermined(x, values) if own else values

        return design.map_rows(means, self.design.response_names, add_offset=True)

    @property
    def blank_inestimable(self) -> Callable[[FloatArray], FloatArray]:
        """A function that puts NaN in the non-estimable rows of a design matrix."""
        return partial(_blank_inestimable, self.solution, list(self.columns[~self.solution.kept]))


def _blank_inestimable(solution: LeastSquares, aliased: list[str], x: FloatArray) -> FloatArray:
    estimable = solution.is_estimable(x)
    if estimable.all():
        return x
    warn(
        f"The data do not determine the mean of some rows, because {listing(aliased, most=3)} "
        "could not be estimated (an empty cell, or collinear predictors). The result there is NaN."
    )
    return np.where(estimable[:, None], x, np.nan)


def fit_design(design: Design) -> Fitted:
    """Solve the least-squares problem of a design."""
    n_columns = len(design.column_names)
    request, count = design.recipe.request, len(design.recipe.response_names)
    is_many = request.many_responses and count > _MANY_RESPONSES
    if request.missing == "by-response" and count > 1:
        fitted = Fitted(design, OwnRows(design))
    elif len(design.source) and (is_many or count > design.nobs):
        fitted = Fitted(design, ByColumns(design))
    else:
        fitted = Fitted.of(design)
    nobs = fitted.solution.triangle.nobs
    if fitted.solution.df_resid == 0 and (nobs < n_columns or nobs == 1):
        raise DataError(
            f"There {'is' if nobs == 1 else 'are'} only {counted(nobs, 'usable row')} for "
            f"{counted(n_columns, 'coefficient')}. Use fewer terms or more rows."
        )
    if not (constant := fitted.is_constant).any() or fitted.own_rows:
        return fitted
    if constant.all() or not (is_many or (request.many_responses and fitted.is_wide)):
        raise DataError(
            f"The response {listing(fitted.responses[constant])} is constant in the rows used, "
            "so there is nothing to explain. Leave it out of the formula."
        )
    warn(f"Constant in the rows used, and so not tested: {listing(fitted.responses[constant])}.")
    return fitted
