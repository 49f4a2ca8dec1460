"""Predictions from a model with structured errors, also of a subject's missing values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing, muted
from mvmodels.base.options import check_fraction
from mvmodels.base.progress import track
from mvmodels.base.results import Results, output
from mvmodels.design.build import for_new_data
from mvmodels.design.design import Design
from mvmodels.design.groupings import own_codes
from mvmodels.design.new_rows import apply_recipe, source_of_new_rows
from mvmodels.distributions.tails import t_critical
from mvmodels.formula.frames import Source
from mvmodels.linear.prediction import HEADERS, error_scale
from mvmodels.linear.structured.arrangement import SubjectGrid
from mvmodels.linear.structured.fit import StructuredFit
from mvmodels.report.summary import Summary, Table

_CHUNK_CELLS = 2_000_000


class Forecasts(Results):
    """Predicted means with their standard errors: Series, or rows by responses."""

    _heading: Sequence[str]
    _mean: Any
    _se_mean: Any
    _se_obs: Any
    _df: FloatArray

    @output
    def predicted_mean(self) -> Any:
        """The mean of each row."""
        return self._mean

    @output
    def se_mean(self) -> Any:
        """Standard errors of `predicted_mean`."""
        return self._se_mean

    @output
    def se_obs(self) -> Any:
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
            ``obs_ci_lower`` and ``obs_ci_upper``; and ``df``.
        """
        multiplier = t_critical(check_fraction("alpha", alpha), self._df.ravel())
        mean = self._mean.to_numpy().ravel()
        columns = {"mean": mean, "mean_se": self._se_mean.to_numpy().ravel()}
        for name, error in (("mean", self._se_mean), ("obs", self._se_obs)):
            half = multiplier * error.to_numpy().ravel()
            columns |= {f"{name}_ci_lower": mean - half, f"{name}_ci_upper": mean + half}
        index = self._mean.index
        if self._mean.ndim > 1:
            labels = [index.to_flat_index(), self._mean.columns]
            index = pd.MultiIndex.from_product(labels, names=[index.name, "response"])
        return pd.DataFrame(columns | {"df": self._df.ravel()}, index)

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
        return Summary("Prediction", [table], [note] if is_open else [])


def label_responses(design: Design, values: FloatArray) -> Any:
    """Rows by responses, or a Series if there is one response."""
    frame = design.label_rows(values, design.response_names)
    return frame if frame.shape[1] > 1 else frame.iloc[:, 0]


def rows_to_predict(fit: StructuredFit, data: Any, conditional: bool) -> Design:
    """The design of `data` with its groups. Without a column of groups, each row's is a new one."""
    design, recipe = fit.design, fit.design.recipe
    if data is None and (not conditional or len(design.response_names) > 1):
        return design
    if data is None:
        # The aim is to predict the rows whose response is missing, which the design has dropped.
        frame = pd.DataFrame({name: design.source[name] for name in _columns_read(design)})
        data = frame if recipe.request.subset is None else frame[recipe.request.subset.mask]
    source = source_of_new_rows(recipe, data)
    if conditional:
        needed = (recipe.encoders[v].expression.columns for v in design.formula.responses)
        if absent := [name for names in needed for name in names if name not in source]:
            raise DataError(
                f"conditional=True needs the column {listing(absent)}, with the values that were "
                "observed and NaN for those to predict."
            )
    groups = (encoder.expression.bare_column for encoder in recipe.group_encoders.values())
    strata = [
        v.label for block in design.formula.random if block.strata for v in block.strata.variables
    ]
    may_lack = set(groups) - {*recipe.predictor_columns, *strata, None}
    if conditional and fit.problem.arrangement.name in may_lack:
        may_lack.remove(fit.problem.arrangement.name)
    if lacking := [str(name) for name in may_lack if name not in source]:
        columns = {name: source[name] for name in _columns_read(design) if name in source}
        unseen = [f"new {row}\0" for row in range(len(source))]
        source = Source(pd.DataFrame(columns | dict.fromkeys(lacking, unseen), source.frame.index))
    return apply_recipe(
        recipe, source, response=conditional, groups=True, response_may_be_missing=True
    )


def _columns_read(design: Design) -> list[str]:
    recipe = design.recipe
    encoders = [*recipe.encoders.values(), *recipe.group_encoders.values()]
    names = [name for encoder in encoders for name in encoder.expression.columns]
    weights = recipe.request.weights
    return list(dict.fromkeys([*names, weights] if isinstance(weights, str) else names))


def predict(fit: StructuredFit, data: Any, random: bool, conditional: bool) -> Any:
    """The means; or, if `conditional`, the observed values and the others' means given those."""
    if conditional:
        return StructuredPredictionResults(fit, data, random, True, None, False).predicted_mean
    random = random and bool(fit.groupings)
    design = for_new_data(fit.design, data, groups=random).in_memory("predict")
    return label_responses(design, fit.means(design, random))


class StructuredPredictionResults(Forecasts):
    """Predicted means, with standard errors for the means and for new observations.

    The standard errors are Henderson's, with the uncertainty of the fixed effects and of the BLUPs.
    The covariances are taken as known, and the degrees of freedom are those of the fixed part.
    """

    def __init__(
        self,
        fit: StructuredFit,
        data: Any,
        random: bool,
        conditional: bool,
        weights: Any,
        with_errors: bool = True,
    ) -> None:
        design = rows_to_predict(fit, data, conditional)
        means = fit.means(design, random)
        scale = np.broadcast_to(error_scale(fit.linear, design, weights), len(design.pad(means)))
        scale = scale[design.kept] if design.is_new and design.kept is not None else scale
        found = _Predictor(fit, design, means, scale, random, conditional)
        grid = fit.problem.arrangement.grid(design, conditional)
        width = len(fit.profile.beta) + grid.rows.shape[1]
        width += len(fit.profile.solved[1]) if with_errors else 0
        step = max(_CHUNK_CELLS // (grid.rows.shape[1] * width), 1)
        for start in track(range(0, len(grid.rows), step), "Predicting"):
            found.fill(grid.take(slice(start, start + step)), with_errors)
        whose = "each row's own groups" if random and fit.groupings else "the population"
        given = ", given the observed values" if conditional else ""
        self._heading = [f"Model: {design.formula.text}", f"Means of {whose}{given}"]
        self._mean, self._df = label_responses(design, found.predicted), design.pad(found.df)
        self._se_mean = label_responses(design, np.sqrt(found.mean_variance))
        self._se_obs = label_responses(design, np.sqrt(found.mean_variance + found.new_variance))


class _Predictor:
    """Fills in arrays of rows by responses, some subjects at a time."""

    def __init__(
        self,
        fit: StructuredFit,
        design: Design,
        means: FloatArray,
        scale: FloatArray,
        random: bool,
        conditional: bool,
    ) -> None:
        self._fit, self._means, self._sd = fit, means, np.sqrt(scale)
        self._residuals = design.observed() - means if conditional else np.full(means.shape, np.nan)
        with muted():
            self._x = fit.linear.blank_inestimable(design.matrix())[:, fit.linear.solution.kept]
        self._z = [grouping.covariates(design) for grouping in fit.groupings]
        # The level in the fit, or one past the last for a row whose effect is unknown.
        self._levels = [
            each.locate(design) if random else np.full(design.nobs, each.n_levels)
            for each in fit.groupings
        ]
        self._codes = [own_codes(design, each.term) for each in fit.groupings]
        self.predicted, self.mean_variance, self.new_variance, self.df = np.full(
            (4, *means.shape), np.nan
        )

    def _covariances(self, grid: SubjectGrid) -> FloatArray:
        """Each subject's covariance about `means`, from the errors and unknown levels' effects."""
        fit, sd = self._fit, np.where(grid.rows < 0, 1, self._sd[grid.rows])
        found = fit.error_covariances(grid) * sd[:, :, None] * sd[:, None, :]
        for k, grouping in enumerate(fit.groupings):
            is_unknown = self._levels[k][grid.rows] == grouping.n_levels
            loadings = grid.expand(self._z[k]) @ fit.roots[k] * is_unknown[..., None]
            codes = self._codes[k][grid.rows]
            found += loadings @ loadings.swapaxes(1, 2) * (codes[:, :, None] == codes[:, None, :])
        return found

    def fill(self, grid: SubjectGrid, with_errors: bool) -> None:
        """Predict these subjects by the regression of all their values on the observed ones."""
        residuals, covariances = grid.gather(self._residuals), self._covariances(grid)
        seen, identity = ~np.isnan(residuals), np.eye(grid.rows.shape[1])
        of_seen = np.where(seen[:, :, None] & seen[:, None, :], covariances, identity)
        slopes = np.linalg.solve(of_seen, np.where(seen[:, :, None], covariances, 0)).swapaxes(1, 2)
        slopes = np.where(seen[:, :, None], identity, slopes)
        shift = (slopes @ np.nan_to_num(residuals)[..., None])[..., 0]
        grid.scatter(grid.gather(self._means) + shift, self.predicted)
        if not with_errors:
            return
        fit, unexplained = self._fit, identity - slopes
        left = np.einsum("sii->si", covariances) - np.sum(
            slopes * covariances * seen[:, None], axis=2
        )
        grid.scatter(np.maximum(left, 0), self.new_variance)
        x = grid.expand(self._x)
        rows = unexplained @ np.nan_to_num(x) @ fit.problem.to_coefficients
        rows = rows.reshape(seen.size, len(fit.profile.beta))
        df = np.full(len(rows), float(fit.problem.data.n_values))
        if (varying := rows.any(axis=1)).any():
            df[varying] = fit.tests.df(rows[varying] / np.abs(rows[varying]).max(axis=1)[:, None])
        variance = np.zeros(len(rows))
        if fit.groupings:
            z = (unexplained @ self._standard_z(grid)).reshape(seen.size, -1)
            solved = fit.profile.factor.substitute(fit.profile.factor.reduce(z.T)[0])[0]
            variance += np.sum(z.T * solved, axis=0)
            # The BLUPs compensate for part of any error in β.
            rows = (
                rows
                - np.linalg.solve(fit.profile.beta_root.T, (z @ fit.profile.solved[1][:, :-1]).T).T
            )
        variance += np.sum((rows @ fit.standard_root) ** 2, axis=1)
        is_blank = np.isnan(x).any(axis=2)
        grid.scatter(np.where(is_blank, np.nan, variance.reshape(seen.shape)), self.mean_variance)
        grid.scatter(np.where(is_blank, np.nan, df.reshape(seen.shape)), self.df)

    def _standard_z(self, grid: SubjectGrid) -> FloatArray:
        """Each cell's whole row of the standardised Z."""
        problem = self._fit.problem
        assert problem.data.random is not None
        spans = problem.data.random.shape.columns
        z = np.zeros((*grid.rows.shape, spans[-1].stop))
        for k, span in zip(problem.order, spans[problem.data.random.n_hidden :], strict=True):
            own, levels = (
                grid.expand(self._z[k]) @ problem.to_effects[k],
                self._levels[k][grid.rows],
            )
            is_known = (levels < problem.groupings[k].n_levels)[..., None]
            places = (
                span.start + own.shape[2] * levels[..., None] * is_known + np.arange(own.shape[2])
            )
            np.put_along_axis(z, places, own * is_known, axis=2)
        return z
