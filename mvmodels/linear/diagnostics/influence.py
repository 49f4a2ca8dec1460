"""What deleting each row would change, in closed form."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.linalg import column_norms
from mvmodels.base.options import check_positive, choose
from mvmodels.base.results import Results, TableResult, output
from mvmodels.base.triangle import invert_upper
from mvmodels.distributions.adjustment import adjust_pvalues, adjustment_title
from mvmodels.distributions.tails import chi2_critical, f_pvalue
from mvmodels.drawing.fits import diagnostics
from mvmodels.inference.ellipsoid import hotelling_critical
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.report.numbers import format_number
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FULL_LEVERAGE = 1 - 1e-9
_MOST_ROWS_PRINTED = 20
_NAMES = {
    "hat_diag": "Leverage",
    "studentized_external": "Studentized T²",
    "cooks_distance": "Cook's distance",
}


class Influence(Results):
    """Influence measures for each row that has a positive weight.

    With leverage h, residual row e and residual covariance S, the studentized residuals are the
    squared distances e'S⁻¹e / (1 - h). For one response they are the squares of R's ``rstandard``
    and ``rstudent``.
    """

    _remarks: tuple[str, ...] = ()
    _outlier_rule = "the Bonferroni 5% point"

    def __init__(self, fitted: Fitted) -> None:
        solution = fitted.solution
        self._fitted = fitted
        self._design = design = fitted.weighted_rows("get_influence")
        self._p, self._k, self._df = solution.n_responses, solution.rank, solution.df_resid
        self._leverage, self._distance = self._measure_rows()
        is_full = self._leverage > FULL_LEVERAGE
        self._leverage[is_full] = 1
        self._one_minus_h = np.where(is_full, np.nan, 1 - self._leverage)
        self._internal = self._distance / self._one_minus_h
        if is_full.any():
            warn(
                f"The fit passes through {counted(int(is_full.sum()), 'row')} with leverage "
                f"1 ({listing(design.index[is_full], most=5)}), whose other measures are NaN."
            )

    def _measure_rows(self) -> tuple[FloatArray, FloatArray]:
        """Each row's leverage, and e'S⁻¹e."""
        self._fitted.require_full_covariance("Influence")
        whitener = invert_upper(self._fitted.solution.r_e) * np.sqrt(self._df)
        leverage, distance = np.empty((2, self._design.nobs))
        for rows, q, residuals in self._fitted.orthonormal_blocks(self._design):
            leverage[rows] = np.einsum("ij,ij->i", q, q)
            whitened = residuals @ whitener
            distance[rows] = np.einsum("ij,ij->i", whitened, whitened)
        return leverage, distance

    def _outlier_cutoff(self) -> float:
        return hotelling_critical(0.05 / self._design.nobs, self._p, self._df - 1)

    def _series(self, values: FloatArray, name: str) -> pd.Series:
        return pd.Series(values, index=self._design.index, name=name)

    @cached_property
    def _determinant_ratio(self) -> FloatArray:
        """The ratio of |E| without the row to |E| with it."""
        if self._df <= self._p:
            raise DataError(
                f"Without any one row, {counted(self._df - 1, 'residual df', 'residual df')} would "
                f"be left for {counted(self._p, 'response')}, too few for this measure."
            )
        return np.maximum(1 - self._internal / self._df, 0)

    @output
    def hat_matrix_diag(self) -> pd.Series:
        """Leverage: the diagonal of the hat matrix."""
        return self._series(self._leverage, "hat_diag")

    @output
    def studentized_internal(self) -> pd.Series:
        """e'S⁻¹e / (1 - h)."""
        return self._series(self._internal, "studentized_internal")

    @output
    def studentized_external(self) -> pd.Series:
        """The squared studentized residual with S from the fit without the row: Hotelling's T²."""
        with np.errstate(divide="ignore"):
            values = self._internal * (self._df - 1) / (self._df * self._determinant_ratio)
        return self._series(values, "studentized_external")

    @output
    def cooks_distance(self) -> pd.Series:
        """Cook's distance, h / (1 - h)² · e'S⁻¹e / rank."""
        values = self._leverage / self._one_minus_h * self._internal / max(self._k, 1)
        return self._series(values, "cooks_distance")

    @output
    def cov_ratio(self) -> pd.Series:
        """The ratio of the determinant of `cov_params` without the row to that with it."""
        return self._series(self._cov_ratio(), "cov_ratio")

    def _cov_ratio(self) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            log_s = self._p * np.log(self._df / max(self._df - 1, 1)) + np.log(
                self._determinant_ratio
            )
            return np.exp(self._k * log_s - self._p * np.log(self._one_minus_h))

    @output
    def dfbetas(self) -> pd.DataFrame:
        """How many standard errors each coefficient falls without the row, as R's ``dfbetas``.

        The columns are (response, coefficient).
        """
        fitted, solution = self._fitted, self._fitted.solution
        if self._df < 2:
            raise DataError("dfbetas need at least 2 residual degrees of freedom.")
        unit_rows = solution.expand(
            solution.r_inverse / column_norms(solution.r_inverse.T)[:, None]
        )
        values = np.empty((self._design.nobs, self._p, len(unit_rows)))
        for rows, q, residuals in fitted.orthonormal_blocks(self._design):
            deleted = residuals / self._one_minus_h[rows, None]
            variance = np.maximum(solution.error_sum_sq - residuals * deleted, 0) / (self._df - 1)
            with np.errstate(divide="ignore", invalid="ignore"):
                values[rows] = (deleted / np.sqrt(variance))[:, :, None] * (q @ unit_rows.T)[
                    :, None
                ]
        flat = values.reshape(len(values), -1)
        return pd.DataFrame(
            flat, self._design.index, fitted.by_response_and_coefficient, copy=False
        )

    def summary_frame(self) -> pd.DataFrame:
        """Leverage, both studentized residuals, Cook's distance and the covariance ratio."""
        measures = (
            self.hat_matrix_diag,
            self.studentized_internal,
            self.studentized_external,
            self.cooks_distance,
            self.cov_ratio,
        )
        return pd.DataFrame({each.name: each.to_numpy() for each in measures}, self._design.index)

    def _cutoffs(self, rule: str | float) -> dict[str, float]:
        n = self._design.nobs
        if not isinstance(rule, str):
            cook = check_positive("rule", rule)
        elif choose("rule", rule, ["4p/n", "chi2-median"], {"chi2": "chi2-median"}) == "4p/n":
            cook = 4 * self._p / n
        else:
            cook = float(chi2_critical(0.5, self._p * self._df))
        return dict(zip(_NAMES, (2 * self._k / n, self._outlier_cutoff(), cook), strict=True))

    def flagged(self, rule: str | float = "4p/n") -> pd.DataFrame:
        """The unusual rows, the most influential first.

        A row is listed for a leverage above twice the mean, for being an outlier at the 5% level
        after Bonferroni's adjustment, or for a large Cook's distance.

        Parameters
        ----------
        rule : {"4p/n", "chi2-median"} or float
            What is a large Cook's distance. The median of χ² on p × `df_resid` degrees of freedom
            is the rule of some courses; it is so high that it rarely flags anything.

        Returns
        -------
        DataFrame
            The rows of `summary_frame`, with ``high_leverage``, ``outlier`` and ``influential``.
        """
        frame = self.summary_frame()
        reasons = ["high_leverage", "outlier", "influential"]
        for reason, (name, cutoff) in zip(reasons, self._cutoffs(rule).items(), strict=True):
            frame[reason] = frame[name].to_numpy() > cutoff * (1 + 1e-12)
        listed = frame[frame[reasons].any(axis=1).to_numpy()]
        return listed.sort_values("cooks_distance", ascending=False, na_position="first")

    def summary(self, rule: str | float = "4p/n") -> Summary:
        """The unusual rows, with the reason for each; `rule` is that of `flagged`.

        Parameters
        ----------
        rule : str
            The cutoff for Cook's distance, as in `flagged`.
        """
        listed = self.flagged(rule)
        leverage, outlying, cook = map(format_number, self._cutoffs(rule).values())
        about = {
            "Model": self._design.formula.text,
            "Leverage": f"above {leverage}, twice the mean",
            "Outlier": f"T-squared above {outlying}, {self._outlier_rule}",
            "Cook": f"distance above {cook}"
            + (f", by the rule {rule}" if isinstance(rule, str) else ""),
        }
        shown = listed.head(_MOST_ROWS_PRINTED)
        reasons = np.array(["leverage", "outlier", "Cook"])
        why = [", ".join(reasons[flags]) for flags in shown.iloc[:, -3:].to_numpy(dtype=bool)]
        table = Table(
            shown[list(_NAMES)].assign(why=why),
            f"Rows worth a look: {len(listed):,} of {self._design.nobs:,}",
            headers=dict(zip(_NAMES, ["leverage", "T-squared", "Cook's D"], strict=True)),
            formats={"hat_diag": 3, "studentized_external": 2, "cooks_distance": 4},
        )
        notes = (
            ["Not all of these rows are listed. flagged() gives the rest."]
            if len(listed) > len(shown)
            else []
        )
        notes += self._remarks
        if len(listed) and not self._remarks:
            notes.append("Such rows can move the fit. mv.rlm gives outlying rows less weight.")
        return Summary("Influence", [facts(about), table], notes)

    def plot(
        self, kind: str = "bubble", *, rule: str | float = "4p/n", ax: "Axes | None" = None
    ) -> "Figure":
        """Draw leverage, the externally studentized residual and Cook's distance.

        Parameters
        ----------
        kind : {"bubble", "index", "histogram"}
            All three in one panel; each against the row's position; or each one's distribution.
        rule : str or float
            As in `flagged`, whose cutoffs are the dashed lines.
        ax : Axes, optional
            For the bubble plot.

        Returns
        -------
        Figure
        """
        kind = choose("kind", kind, ["bubble", "index", "histogram"], {"hist": "histogram"})
        measures = self.summary_frame()[list(_NAMES)].rename(columns=_NAMES)
        cutoffs = {_NAMES[name]: cutoff for name, cutoff in self._cutoffs(rule).items()}
        if kind == "bubble":
            return diagnostics.plot_bubbles(measures, cutoffs, ax)
        if ax is not None:
            raise OptionError(f"kind={kind!r} draws three panels, so it takes no ax.")
        draw = diagnostics.plot_by_row if kind == "index" else diagnostics.plot_histograms
        return draw(measures, cutoffs)

    def _outlier_test(self, adjust: str | None) -> TableResult:
        if reason := self._fitted.singularity():
            raise DataError(f"Use get_influence().flagged(). There is no outlier test: {reason}")
        self._fitted.warn_if_robust("The outlier test")
        df_den = self._df - self._p
        f = self.studentized_external.to_numpy() * df_den / (self._p * (self._df - 1))
        pvalue = f_pvalue(f, self._p, df_den)
        frame = pd.DataFrame(
            {"F": f, "pvalue": pvalue, "pvalue_adj": adjust_pvalues(pvalue, adjust)},
            self._design.index,
        )
        count = min(max(int(np.sum(frame["pvalue_adj"] < 0.05)), 5), _MOST_ROWS_PRINTED)
        shown = frame.sort_values("F", ascending=False).head(count)
        heading = [
            f"Model: {self._design.formula.text}",
            "Null hypothesis: the row follows the same model as the others",
            f"The {len(shown)} most extreme of {len(frame):,} rows; "
            f"{adjustment_title(adjust) if adjust else 'no'} adjustment",
        ]
        title = f"Outlier test: F on {self._p} and {df_den} df"
        return TableResult(Table(shown, title, heading, stars="pvalue_adj"), full=frame)

    def _plot_diagnostics(self) -> "Figure":
        design = self._design
        blocks = self._fitted.orthonormal_blocks(design)
        residuals = np.vstack([block for _, _, block in blocks])
        return diagnostics.plot_fit_diagnostics(
            self._fitted.predict(design),
            residuals,
            self._internal,
            self.hat_matrix_diag.rename("Leverage"),
            2 * self._k / design.nobs,
            self._fitted.solution.df_resid,
        )
