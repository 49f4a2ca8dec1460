"""Predictions of a mixed model with their uncertainty, also of a subject's missing values."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing, muted, warn
from mvmodels.base.options import check_fraction
from mvmodels.base.progress import track
from mvmodels.base.results import output
from mvmodels.coefficients.prediction import HEADERS, Predictions
from mvmodels.design.design import Design
from mvmodels.design.groupings import own_codes
from mvmodels.design.new_rows import apply_recipe, source_of_new_rows
from mvmodels.design.recipe import Recipe
from mvmodels.distributions.tails import t_critical
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import variables_of
from mvmodels.linear.prediction import error_scale
from mvmodels.mixed.estimates import MixedEstimates
from mvmodels.mixed.fit import MixedFit
from mvmodels.mixed.problem.arrangement import SubjectGrid
from mvmodels.report.summary import Summary, Table

_CHUNK_CELLS = 500_000


def _own_rows(design: Design) -> tuple[Source, Any]:
    """The fit's rows and those that it dropped for a missing value, with their weights."""
    source, request = design.source, design.recipe.request
    rows = slice(None) if request.subset is None else request.subset.mask
    weights = None if request.weights is None else source.values_of(request.weights)[rows].array
    if request.subset is not None:
        encoders = [*design.recipe.encoders.values(), *design.recipe.group_encoders.values()]
        names = [name for encoder in encoders for name in encoder.expression.columns]
        source = Source(pd.DataFrame({name: source[name] for name in names})[rows])
    return source, weights


def _new_rows(
    fit: MixedFit, recipe: Recipe, source: Source, random: bool, conditional: bool
) -> Design:
    """The design of new rows. It lacks each grouping variable that is to be averaged over."""
    formula = recipe.formula
    if conditional:
        needed = (recipe.encoders[v].expression.columns for v in formula.responses)
        if absent := [name for names in needed for name in names if name not in source]:
            raise DataError(
                f"conditional=True needs the column {listing(absent)}, with the values that were "
                "observed and NaN for those to predict."
            )
    # The errors' covariance depends on the visit and the stratum, and links a subject's rows.
    structures = [block for block in formula.random if block.structure]
    terms = [term for x in structures for term in (x.group if conditional else x.strata, *x.terms)]
    required = variables_of(term for term in terms if term is not None)
    unread = {
        variable
        for variable, encoder in recipe.group_encoders.items()
        if variable not in required
        and not ((random or conditional) and all(x in source for x in encoder.expression.columns))
    }
    read = partial(
        apply_recipe,
        recipe,
        source,
        response=conditional,
        groups=True,
        response_may_be_missing=True,
    )
    if random or conditional:
        return read(unread_groups=unread)
    # The population's mean needs no random slope, so a gap in one costs only the forecast.
    slopes = set(variables_of(term for block in formula.random_effects for term in block.terms))
    slopes -= {*formula.predictors, *required}
    design = read(unread_groups=unread, unread=slopes)
    with suppress(DataError):
        if slopes and (whole := read(unread_groups=unread)).nobs == design.nobs:
            return whole
    return design


class Predictor:
    """The predictions for some rows, as arrays of rows by responses.

    A row's level of a grouping factor is *known* if the fit has it, and *unseen* if not. A factor
    is *averaged* over if the rows lack it, or if `random` is False. The effects of an unseen level
    are part of the mean that is predicted. Averaged effects count with the new observation's error.
    """

    def __init__(
        self, fit: MixedFit, data: Any, random: bool | None, conditional: bool, weights: Any
    ) -> None:
        self.fit, self.conditional, design = fit, conditional, fit.design
        recipe, data = design.recipe.for_rows(data)
        if data is not None or conditional:
            source, own_weights = (
                _own_rows(design) if data is None else (source_of_new_rows(recipe, data), None)
            )
            weights = own_weights if weights is None else weights
            if random is None:
                names = {x for e in recipe.group_encoders.values() for x in e.expression.columns}
                if fit.arrangement.is_independent:
                    # A grouping column that is also a predictor does not ask for a group's mean.
                    names -= set(recipe.predictor_columns)
                random = any(name in source for name in names)
            design = _new_rows(fit, recipe, source, random, conditional)
        self.design, self._means = design, fit.fixed_part(design)
        self.own = [
            k
            for k, each in enumerate(fit.groupings)
            if random is not False and set(each.term.variables) <= design.groups.keys()
        ]
        self._levels = {k: fit.groupings[k].locate(design) for k in self.own}
        for k in self.own:
            self._means += fit.random_part(design, k)
        self._z = [
            each.covariates(design)
            if all(v in design.values for x in each.codings for v in variables_of(x.terms))
            else np.full((design.nobs, len(each.effects)), np.nan)
            for each in fit.groupings
        ]
        self._codes = [self._shared_levels(k) for k in range(len(fit.groupings))]
        count = len(design.pad(self._means))
        scale = np.broadcast_to(error_scale(fit.linear, design, weights), count)
        self._scale = scale[design.kept] if design.is_new and design.kept is not None else scale
        self._observed = design.observed() if conditional else np.full(self._means.shape, np.nan)
        if conditional and fit.arrangement.subject == "row":
            self._warn_of_unlinked_rows()
        self.mean, self.mean_variance, self.new_variance, self.df = np.full(
            (4, *self._means.shape), np.nan
        )

    def _warn_of_unlinked_rows(self) -> None:
        has_value = np.sum(~np.isnan(self._observed), axis=1)
        for k in self.own:
            grouping = self.fit.groupings[k]
            codes = self._codes[k][is_unseen := self._levels[k] == grouping.n_levels]
            if np.any((np.bincount(codes) > 1) & (np.bincount(codes, has_value[is_unseen]) > 0)):
                warn(
                    f"The fit never saw some levels of '{grouping.name}', so their rows do not "
                    "inform each other. To have them do so, add them to the data and fit again."
                )

    def _shared_levels(self, position: int) -> np.ndarray:
        """Codes that are equal where two rows of one subject share a level of this factor."""
        grouping, rows = self.fit.groupings[position], self.fit.problem.grid.rows
        if self.conditional and set(grouping.term.variables) <= self.design.groups.keys():
            return own_codes(self.design, grouping.term)
        # Without the factor's column, a subject keeps one level if every fitted subject did.
        levels = np.where(rows < 0, -1, grouping.codes[rows]) if self.conditional else rows[:0]
        is_nested = np.all((levels < 0) | (levels == levels.max(axis=1, keepdims=True)))
        return np.arange(self.design.nobs) * (not is_nested)

    def fill(self, estimates: MixedEstimates | None) -> "Predictor":
        """Compute the means, some subjects at a time; with `estimates`, their errors too."""
        fit, grid = self.fit, self.fit.arrangement.grid(self.design, self.conditional)
        with muted():
            x = fit.linear.blank_inestimable(self.design.matrix())[:, fit.linear.solution.kept]
        size = grid.rows.shape[1]
        width = len(fit.optimum.beta) + size * (1 + sum(map(len, fit.roots)))
        step = max(_CHUNK_CELLS // (size * width), 1)
        for start in track(range(0, len(grid.rows), step), "Predicting"):
            part = grid.take(slice(start, start + step))
            unexplained = self._fill_means(part)
            if estimates is not None:
                self._fill_errors(part, unexplained, part.expand(x), estimates)
        self.mean = np.where(np.isfinite(self._scale)[:, None], self.mean, self._unweighted())
        return self

    def _unweighted(self) -> FloatArray:
        """The mean of a row whose weight is zero or missing, which tells nothing of other rows."""
        return np.where(np.isnan(self._observed), self._means, self._observed)

    def _fill_means(self, grid: SubjectGrid) -> FloatArray:
        """Regress each subject's values on its observed ones, and return I minus the slopes."""
        fit, scale = self.fit, np.where(grid.rows < 0, 1, self._scale[grid.rows])
        sd = np.sqrt(np.where(np.isfinite(scale), scale, 1))
        of_new = fit.error_covariances(grid) * sd[:, :, None] * sd[:, None, :]
        of_unseen = np.zeros(of_new.shape)
        for k, grouping in enumerate(fit.groupings):
            loadings, codes = grid.expand(self._z[k]) @ fit.roots[k], self._codes[k][grid.rows]
            if k in self.own:
                loadings *= (self._levels[k][grid.rows] == grouping.n_levels)[..., None]
            total = of_unseen if k in self.own else of_new
            total += loadings @ loadings.swapaxes(1, 2) * (codes[:, :, None] == codes[:, None, :])
        residuals = grid.gather(self._observed) - grid.gather(self._means)
        seen = ~np.isnan(residuals) & np.isfinite(scale)
        slopes, left = _regression(of_new + of_unseen, seen)
        shift = (slopes @ np.where(seen, residuals, 0)[..., None])[..., 0]
        grid.scatter(grid.gather(self._means) + shift, self.mean)
        new = _regression(of_new, seen)[1] if of_unseen.any() else left
        grid.scatter(np.where(np.isfinite(scale), new, scale), self.new_variance)
        grid.scatter(np.nan_to_num(left - new), self.mean_variance)
        return np.eye(seen.shape[1]) - slopes

    def _fill_errors(
        self, grid: SubjectGrid, unexplained: FloatArray, x: FloatArray, estimates: MixedEstimates
    ) -> None:
        """Add Henderson's variance, which comes from the errors in β and in the BLUPs."""
        fit, cells = self.fit, grid.rows >= 0
        places = grid.rows[cells], np.broadcast_to(grid.response, cells.shape)[cells]
        rows = (unexplained @ np.nan_to_num(x))[cells] @ fit.problem.to_coefficients
        df, variance = np.full(len(rows), float(fit.optimum.df)), np.zeros(len(rows))
        if (varying := rows.any(axis=1)).any():
            df[varying] = estimates.standard_df(rows[varying])
        if self.own:
            z, which = self._distinct_z(grid, unexplained)
            variance += fit.optimum.conditional_variances(z)[which]
            # The BLUPs compensate for part of any error in β.
            taken = z @ fit.optimum.solved_effects()[:, :-1]
            rows = rows - np.linalg.solve(fit.optimum.beta_root.T, taken.T).T[which]
        variance += np.sum((rows @ estimates.standard_root) ** 2, axis=1)
        is_blank = np.isnan(x[cells]).any(axis=1)
        self.mean_variance[places] += np.where(is_blank, np.nan, variance)
        self.df[places] = np.where(is_blank, np.nan, df)

    def _distinct_z(self, grid: SubjectGrid, unexplained: FloatArray) -> tuple[Any, np.ndarray]:
        """The cells' distinct rows of the standardised Z as a sparse matrix, and each cell's."""
        from scipy import sparse

        fit, cells, columns, values = self.fit, grid.rows >= 0, [], []
        spans = fit.by_grouping(fit.optimum.shape.columns)
        for k in self.own:
            own = grid.expand(self._z[k]) @ fit.problem.to_effects[k]
            levels = self._levels[k][grid.rows][..., None]
            is_known = levels < fit.groupings[k].n_levels
            columns.append(spans[k].start + own.shape[2] * levels * is_known + range(own.shape[2]))
            values.append(own * is_known)
        at, z = np.concatenate(columns, axis=2), np.concatenate(values, axis=2)
        if self.conditional:
            # A cell's prediction then draws on the effects of all its subject's cells.
            at = np.repeat(at.reshape(len(at), 1, -1), at.shape[1], axis=1)
            z = (unexplained[..., None] * z[:, None]).reshape(at.shape)
        distinct, which = np.unique(np.hstack([at[cells], z[cells]]), axis=0, return_inverse=True)
        at, z = np.hsplit(distinct, 2)
        places = np.arange(len(z)).repeat(z.shape[1]), at.astype(int).ravel()
        shape = len(z), fit.optimum.shape.columns[-1].stop
        return sparse.csr_array((z.ravel(), places), shape), which.ravel()

    def df_of_means(self) -> FloatArray:
        """`df`; for an unseen level, at most the degrees of freedom of its factor's variance."""
        df = self.df.copy()
        for k in self.own:
            count = self.fit.groupings[k].n_levels
            df[self._levels[k] == count] = np.minimum(df[self._levels[k] == count], count - 1)
        return df


def _regression(covariances: FloatArray, seen: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """Each subject's slopes of all its values on the `seen` ones, and the variances left over."""
    variances, identity = np.einsum("sii->si", covariances), np.eye(seen.shape[1])
    if not seen.any():
        return np.zeros(covariances.shape), variances
    of_seen = np.where(seen[:, :, None] & seen[:, None, :], covariances, identity)
    slopes = np.linalg.solve(of_seen, np.where(seen[:, :, None], covariances, 0)).swapaxes(1, 2)
    slopes = np.where(seen[:, :, None], identity, slopes)
    return slopes, np.maximum(variances - np.sum(slopes * covariances * seen[:, None], axis=2), 0)


class Forecasts(Predictions):
    """Predicted means, with standard errors for the means and for new observations.

    The standard errors are Henderson's, with the uncertainty of the fixed effects and of the BLUPs.
    The covariances are taken as known, and the degrees of freedom are those of the fixed part. The
    mean of an unseen group has that group's whole variance too, and at most as many degrees of
    freedom as that variance.
    """

    def __init__(self, found: Predictor, estimates: MixedEstimates) -> None:
        design, groupings = found.fill(estimates).design, found.fit.groupings
        whose = "each row's own groups" if found.own else "the population"
        if 0 < len(found.own) < len(groupings):
            whose = f"each row's own {listing(groupings[k].name for k in found.own)}"
        given = ", given the observed values" if found.conditional else ""
        method = estimates.method.removeprefix("Covariance: ")
        self._heading = [f"Model: {design.formula.text}", f"Means of {whose}{given}, with {method}"]
        self._mean = design.label_responses(found.mean)
        self._se_mean = design.label_responses(np.sqrt(found.mean_variance))
        self._se_obs = design.label_responses(np.sqrt(found.mean_variance + found.new_variance))
        self._df_mean, self._df_obs = design.pad(found.df_of_means()), design.pad(found.df)
        self._notes = list(estimates.forecast_notes)

    @output
    def se_mean(self) -> pd.Series | pd.DataFrame:
        """Standard errors of `predicted_mean`."""
        return self._se_mean

    @output
    def se_obs(self) -> pd.Series | pd.DataFrame:
        """Standard errors of a forecast; for the population, that of a row of a new group."""
        return self._se_obs

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Means with their confidence intervals, and prediction intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            statsmodels' columns ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``,
            ``obs_ci_lower`` and ``obs_ci_upper``; and the ``df`` of the mean.
        """
        critical = partial(t_critical, check_fraction("alpha", alpha))
        columns = self._interval_columns(
            self._se_mean,
            mean=critical(self._df_mean.ravel()) * self._se_mean.to_numpy().ravel(),
            obs=critical(self._df_obs.ravel()) * self._se_obs.to_numpy().ravel(),
        )
        index = self._mean.index
        if self._mean.ndim > 1:
            labels = [index.to_flat_index(), self._mean.columns]
            index = pd.MultiIndex.from_product(labels, names=[index.name, "response"])
        return pd.DataFrame(columns | {"df": self._df_mean.ravel()}, index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """`summary_frame` as a table.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        Summary
        """
        frame = self.summary_frame(alpha)
        title = f"{100 * (1 - alpha):g}% intervals for the mean and for a new observation"
        table = Table(frame, title, self._heading, headers=HEADERS, formats={"df": 1})
        is_open = (frame["mean"].notna() & frame["obs_ci_lower"].isna()).any()
        note = "A new observation's interval needs the columns of the random slopes, and a group."
        return Summary("Prediction", [table], [note] * bool(is_open) + self._notes)


class MixedPredictionResults(Forecasts):
    """The predictions of `lmer` with one response."""


class StructuredPredictionResults(Forecasts):
    """The predictions of `mmrm`, and of models of several incomplete or clustered responses."""
