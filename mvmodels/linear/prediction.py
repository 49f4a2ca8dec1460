"""Predictions with their uncertainty."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, warn
from mvmodels.base.options import check_fraction, choose_or_none
from mvmodels.base.results import output
from mvmodels.base.triangle import upper_factor
from mvmodels.coefficients.prediction import HEADERS, Predictions
from mvmodels.design.design import Design
from mvmodels.design.encoders import read_weights
from mvmodels.distributions.tails import chi2_critical, normal_critical, t_critical
from mvmodels.inference.ellipsoid import Ellipsoid, hotelling_critical
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.report.summary import Summary, Table
from mvmodels.sandwich.covariance import Sandwich


class PredictionResults(Predictions):
    """Predicted means, with standard errors for the means and for new observations.

    With S the residual covariance and h = x'(X'X)⁻¹x, the mean has covariance S·h and a new
    observation of weight w has S·(1/w + h). A robust `cov_type` applies to the means only, since
    such a fit has no model for the variance of a new observation.
    """

    def __init__(self, fitted: Fitted, design: Design, weights: Any) -> None:
        fitted.require_residual_df()
        solution, by_effects = fitted.solution, bool(fitted.sandwich or fitted.own_rows)

        def mean_and_variance(x: FloatArray) -> FloatArray:
            x = fitted.blank_inestimable(x)[:, solution.kept]
            q_weights = x @ solution.r_inverse
            variance_part = q_weights if by_effects else np.sum(q_weights**2, axis=1)
            return np.column_stack([x @ solution.coefficients, variance_part])

        p, width = solution.n_responses, solution.rank if by_effects else 1
        found = design.map_rows(mean_and_variance, [*fitted.responses, *[""] * width])
        self._fitted = fitted
        offset = 0.0 if design.offset is None else design.pad(design.offset)[:, None]
        self._q_weights = rest = found.iloc[:, p:].to_numpy()
        mean, own = found.iloc[:, :p] + offset, fitted.own_rows
        self._own_scale = own.unit_errors(rest) ** 2 if own else None
        self._mean = mean if self._own_scale is None else mean.mask(np.isnan(self._own_scale))
        self._mean_scale = np.sum(rest**2, axis=1) if by_effects else rest[:, 0]
        self._forecast_scale = self._mean_scale + error_scale(fitted, design, weights)
        self._sigma = fitted.sigma

    @property
    def _obs_scale(self) -> FloatArray:
        if self._fitted.sandwich:
            self._fitted.require_classical("The error of a new observation")
        return self._forecast_scale

    def _robust_root(self, sandwich: Sandwich, position: int) -> FloatArray:
        return upper_factor(sandwich.scores(self._q_weights[[position]].T, sandwich.residuals))

    @output
    def se_mean(self) -> pd.DataFrame:
        """Standard errors of `predicted_mean`."""
        if sandwich := self._fitted.sandwich:
            errors = sandwich.std_err(self._q_weights.T, range(len(self._sigma)))
            return pd.DataFrame(errors, self._mean.index, self._mean.columns)
        return self._errors(self._mean_scale)

    @output
    def se_obs(self) -> pd.DataFrame:
        """Standard errors of a forecast of a new observation."""
        return self._errors(self._obs_scale)

    def _errors(self, scale: FloatArray) -> pd.DataFrame:
        scales = scale[:, None]
        if self._own_scale is not None:
            scales = (scale - self._mean_scale)[:, None] + self._own_scale
        return pd.DataFrame(np.sqrt(scales) * self._sigma, self._mean.index, self._mean.columns)

    @property
    def cov_mean(self) -> FloatArray:
        """The covariance of each row's estimated mean: rows × responses × responses."""
        if sandwich := self._fitted.sandwich:
            root = upper_factor(sandwich.scores(np.eye(sandwich.q.shape[1]), sandwich.residuals))
            by_response = root.reshape(len(root), len(self._sigma), -1)
            meat = np.einsum("sja,slb->ajlb", by_response, by_response, optimize=True)
            return np.einsum(
                "ia,ajlb,ib->ijl", self._q_weights, meat, self._q_weights, optimize=True
            )
        return self._mean_scale[:, None, None] * self._fitted.error_covariance

    @property
    def cov_obs(self) -> FloatArray:
        """The covariance of each row's forecast error: rows × responses × responses."""
        return self._obs_scale[:, None, None] * self._fitted.error_covariance

    def cov(self, row: Any = None, *, obs: bool = False) -> pd.DataFrame:
        """The covariance of one row's estimated mean, or of its forecast error.

        Parameters
        ----------
        row : label, optional
            As in `region`; the first row by default.
        obs : bool
            Whether it is that of a new observation about the prediction.

        Returns
        -------
        DataFrame
            Responses by responses.
        """
        scale = (self._obs_scale if obs else self._mean_scale)[self._position(row)]
        if sandwich := self._fitted.sandwich:
            root = self._robust_root(sandwich, self._position(row))
            return self._fitted.by_responses(root.T @ root)
        return self._fitted.by_responses(scale * self._fitted.error_covariance)

    def summary_frame(
        self, alpha: float = 0.05, use_t: bool = True, adjust: str | None = None
    ) -> pd.DataFrame:
        """Means with their confidence intervals, and prediction intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        use_t : bool
            Student's t (or F); False takes the covariance as known, and uses the normal (or χ²).
        adjust : {None, "bonferroni", "simultaneous"}
            Make one row's intervals hold together: for its responses, or for every linear
            combination of them.

        Returns
        -------
        DataFrame
            With the index (row, response) and statsmodels' columns: ``mean``, ``mean_se``,
            ``mean_ci_lower``, ``mean_ci_upper``, ``obs_ci_lower`` and ``obs_ci_upper``. With a
            robust `cov_type` the last two are left out.
        """
        alpha = check_fraction("alpha", alpha)
        adjust = choose_or_none(
            "adjust", adjust, ["bonferroni", "simultaneous"], {"roy": "simultaneous"}
        )
        rows, responses = self._mean.axes
        p, sandwich = len(responses), self._fitted.sandwich
        if adjust == "simultaneous":
            self._fitted.require_plain_variances("A joint region")
            self._fitted.require_full_covariance("A joint region")
        df = self._df(p if adjust == "simultaneous" else 1)
        if adjust == "simultaneous":
            radii = {each: self._radius(alpha, each, use_t) for each in np.unique(df[df > 0])}
            multiplier: FloatArray = np.array([radii.get(each, np.nan) for each in df])[:, None]
        else:
            alpha /= p if adjust else 1
            df = self._fitted.df_error[None] if self._fitted.is_separate else df[:, None]
            multiplier = t_critical(alpha, df) if use_t else np.full(1, normal_critical(alpha))
        errors = {"mean": self.se_mean} | ({} if sandwich else {"obs": self.se_obs})
        halves = {name: multiplier * error.to_numpy() for name, error in errors.items()}
        columns = self._interval_columns(errors["mean"], **halves)
        levels = [rows.to_flat_index(), responses]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["row", "response"]))

    def _df(self, n_responses: int, rows: Any = slice(None)) -> FloatArray:
        """The df of each row's covariance over that many responses; one number if all agree."""
        sandwich = self._fitted.sandwich
        if not sandwich or (sandwich.clusters is None and n_responses == 1):
            return np.array([float(self._fitted.solution.df_resid)])
        distinct, which = np.unique(
            np.nan_to_num(self._q_weights[rows]), axis=0, return_inverse=True
        )
        found = [
            sandwich.df_den(row[:, None] / np.linalg.norm(row), n_responses)
            if row.any()
            else np.nan
            for row in distinct
        ]
        return np.array(found)[which.ravel()] + n_responses - 1

    def _radius(self, alpha: float, df: Any, use_t: bool = True) -> float:
        p = len(self._sigma)
        return np.sqrt(hotelling_critical(alpha, p, df) if use_t else chi2_critical(alpha, p))

    def region(self, row: Any = None, alpha: float = 0.05, obs: bool = False) -> Ellipsoid:
        """The confidence ellipsoid of one row's mean, or the prediction ellipsoid.

        Parameters
        ----------
        row : label, optional
            The row's label in the data, or its position if the labels are not integers. The first
            row by default.
        alpha : float
            One minus the confidence level.
        obs : bool
            Whether the region is for a new observation.

        Returns
        -------
        Ellipsoid
        """
        alpha, position = check_fraction("alpha", alpha), self._position(row)
        scale = (self._obs_scale if obs else self._mean_scale)[position]
        if not 0 < scale < np.inf:
            raise DataError(f"Row {self._mean.index[position]!r} has no standard error.")
        self._fitted.require_plain_variances("A joint region")
        self._fitted.require_full_covariance("A joint region")
        solution, sandwich = self._fitted.solution, self._fitted.sandwich
        if np.isnan(df := self._df(len(self._sigma), [position])[0]):
            raise DataError("Too few rows or clusters lie behind this mean for a joint region.")
        root = solution.r_e * np.sqrt(scale / solution.df_resid)
        return Ellipsoid(
            self._mean.iloc[position],
            self._robust_root(sandwich, position) if sandwich else root,
            self._radius(alpha, df),
            alpha,
            f"{'prediction' if obs else 'confidence'} region",
        )

    def _position(self, row: Any) -> int:
        index = self._mean.index
        if row is None:
            return 0
        if (
            row in index
            and np.ndim(found := index.get_loc(row)) == 0
            and not isinstance(found, slice)
        ):
            return int(found)
        by_position = index.dtype.kind not in "iu" or len(index) == 1
        if by_position and isinstance(row, int | np.integer) and -len(index) <= row < len(index):
            return int(row)
        raise OptionError(
            f"{'Several rows are' if row in index else 'No row is'} labelled {row!r}."
        )

    def summary(
        self, alpha: float = 0.05, use_t: bool = True, adjust: str | None = None
    ) -> Summary:
        """`summary_frame` as a table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        use_t : bool
            Student's quantile, or else the normal.
        adjust : str, optional
            How to make one row's intervals hold together, as in `summary_frame`.
        """
        frame = self.summary_frame(alpha, use_t, adjust)
        title = f"{100 * (1 - alpha):g}% intervals for the mean"
        heading, notes = [f"Model: {self._fitted.design.formula.text}"], []
        if sandwich := self._fitted.sandwich:
            heading.append(f"Covariance: {sandwich.title}")
            notes.append(
                "A robust fit does not model a new observation's variance, so it has no interval."
            )
        else:
            title += " and for a new observation"
        heading += [f"Adjustment: {adjust}"] if adjust else []
        return Summary("Prediction", [Table(frame, title, heading, headers=HEADERS)], notes)


def error_scale(fitted: Fitted, design: Design, weights: Any) -> FloatArray | float:
    """A new observation's variance, in units of the residual variance."""
    used = fitted.design.recipe.request.weights
    if weights is None and design.is_new and isinstance(used, str) and used in design.source:
        weights = used
    if weights is None:
        if used is not None and design.is_new:
            warn("The fit has weights and the new rows have none, so each is given weight 1.")
        values = design.weights
    elif isinstance(weights, int | float):
        values = read_weights(pd.Series(weights, range(len(design.source))), design.source).matrix[
            0
        ]
    else:
        values = read_weights(design.source.matched("weights", weights), design.source).matrix[:, 0]
        values = values if design.is_new or design.kept is None else values[design.kept]
    with np.errstate(divide="ignore"):
        return 1.0 if values is None else 1 / values
