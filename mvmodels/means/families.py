"""t tests of a family of linear combinations, with simultaneous p-values and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.coefficients.estimability import independent_rows, is_estimable
from mvmodels.coefficients.estimates import Estimates
from mvmodels.distributions.adjustment import adjust_pvalues, adjustment_title, choose_adjustment
from mvmodels.distributions.largest_root import largest_root_critical
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.distributions.simultaneous import largest_of, studentized_range
from mvmodels.distributions.tails import (
    chi2_critical,
    chi2_pvalue,
    f_critical,
    f_pvalue,
    t_critical,
    t_pvalue,
    t_upper,
)
from mvmodels.means.alternatives import Alternative

SIMULTANEOUS = {
    "tukey": "Tukey",
    "dunnett": "Dunnett",
    "scheffe": "Scheffé",
    "games-howell": "Games-Howell",
    "roy": "Roy",
}


def choose_family_adjustment(adjust: object) -> str | None:
    """One of `SIMULTANEOUS`, or a method of `adjust_pvalues`."""
    return choose_adjustment(
        adjust, more=SIMULTANEOUS, aliases={"scheffé": "scheffe", "mvt": "dunnett"}
    )


def describe(adjust: str | None, size: int) -> tuple[str, str]:
    """What the adjustment of a family of that `size` is called, and that of its intervals."""
    if adjust is None or size == 1:
        return "no adjustment", ""
    title = SIMULTANEOUS.get(adjust) or adjustment_title(adjust)
    return (
        f"{title} adjustment",
        f"{title if adjust in (*SIMULTANEOUS, 'sidak') else 'Bonferroni'} ",
    )


@dataclass(frozen=True, eq=False)
class Combinations:
    """Estimates of linear combinations, rows by responses; NaN for a row that is not estimable.

    `span` holds further combinations that Roy's intervals are to cover.
    """

    planned: FloatArray
    rows: FloatArray
    offsets: FloatArray
    estimate: FloatArray
    std_err: FloatArray
    df: FloatArray
    alternative: Alternative = field(default_factory=Alternative)
    span: Sequence[FloatArray] = ()

    @classmethod
    def of(
        cls, estimates: Estimates, rows: FloatArray, offsets: FloatArray, responses: Sequence[int]
    ) -> "Combinations":
        """Estimate `rows` plus `offsets`."""
        known = ~np.isnan(rows).any(axis=1) & is_estimable(rows, estimates.null_space)
        estimate, std_err, df = np.full((3, len(rows), len(responses)), np.nan)
        if known.any():
            estimate[known] = estimates.estimate(rows[known], responses) + offsets[known, None]
            std_err[known] = estimates.std_err(rows[known], responses)
        if (varying := known & rows.any(axis=1)).any():
            df[varying] = estimates.df_matrix(rows[varying], responses)
        return cls(rows, np.where(known[:, None], rows, np.nan), offsets, estimate, std_err, df)

    def to_test(
        self, estimates: Estimates, responses: Sequence[int], alternative: Alternative
    ) -> "Combinations":
        """Prepare tests of `alternative`. A response without error variance is not tested."""
        std_err = np.where(estimates.are_testable(responses), self.std_err, np.nan)
        return replace(self, std_err=std_err, alternative=alternative)

    @property
    def t(self) -> FloatArray:
        """Estimates minus the margin, in standard errors; NaN where there is no standard error."""
        return self.alternative.excess(self.estimate) / np.where(
            self.std_err > 0, self.std_err, np.nan
        )

    @property
    def pvalue(self) -> FloatArray:
        """The p-values, not adjusted."""
        if self.alternative.sides == 2:
            return t_pvalue(self.t, self.df)
        return t_upper(self.alternative.direction * self.t, self.df)

    @property
    def _roy_sizes(self) -> tuple[int, int, int]:
        """The number of responses, and the degrees of freedom of the hypothesis and the error."""
        rank = len(independent_rows(np.nan_to_num(np.vstack([self.planned, *self.span]))))
        return self.df.shape[1], rank, int(np.nanmax(self.df))

    def roy_pvalues(self, t_squared: FloatArray) -> FloatArray:
        """The chance that the largest t² of any combination of rows and responses exceeds each."""
        pvalues, tail = np.full(t_squared.shape, np.nan), STATISTICS["roy"].exact
        if (present := ~np.isnan(t_squared)).any() and tail is not None:
            sizes = self._roy_sizes
            pvalues[present] = [tail(x / sizes[2], *sizes) if x else 1 for x in t_squared[present]]
        return pvalues

    def adjusted(
        self, estimates: Estimates, response: int, adjust: str | None, alpha: float, n_means: int
    ) -> tuple[FloatArray, FloatArray]:
        """Adjusted p-values, and the half widths of intervals, with all entries as one family."""
        present, sides = ~np.isnan(self.pvalue), self.alternative.sides
        if adjust not in SIMULTANEOUS:
            count = max(int(present.sum()), 1) if adjust else 1
            level = -np.expm1(np.log1p(-alpha) / count) if adjust == "sidak" else alpha / count
            half_width = t_critical(2 / sides * level, self.df) * self.std_err
            return adjust_pvalues(self.pvalue, adjust), half_width
        if sides == 1 and (adjust != "dunnett" or self.alternative.kind == "equivalence"):
            raise OptionError(
                f"{SIMULTANEOUS[adjust]}'s method has no form for alternative="
                f"{self.alternative.kind!r}. Use adjust='holm'."
            )
        if adjust == "roy":
            if estimates.is_wishart and (notes := estimates.joint_notes(self.df.shape[1])):
                raise OptionError(f"adjust='roy' needs joint tests. Use 'holm'. {notes[0]}")
            if not estimates.is_wishart:
                raise OptionError(
                    "Roy's intervals need a least-squares fit with one error covariance, as from "
                    "mv.mlm without cov_type. Use adjust='bonferroni'."
                )
            if not present.any():
                return self.pvalue, self.pvalue
            sizes = self._roy_sizes
            critical = np.sqrt(sizes[2] * largest_root_critical(alpha, *sizes))
            return self.roy_pvalues(self.t**2), critical * self.std_err
        if (count := self.estimate.shape[1]) > 1:
            has_roy = estimates.is_wishart and not estimates.joint_notes(count)
            raise OptionError(
                f"{SIMULTANEOUS[adjust]}'s method compares one response. Pick it with response=, "
                + ("or use adjust='holm' or 'roy'." if has_roy else "or use adjust='holm'.")
            )
        pvalue, multiplier = np.full((2, *present.shape), np.nan)
        if present.any():
            t, df = self.t[present], self.df[present]
            t = np.abs(t) if sides == 2 else self.alternative.direction * t
            if adjust == "scheffe":
                rank = len(independent_rows(np.nan_to_num(self.planned)))
                pvalue[present], multiplier[present] = _scheffe(t, df, rank, alpha)
            else:
                largest = (
                    largest_of(estimates.root(self.rows[present[:, 0]], response), sides)
                    if adjust == "dunnett"
                    else studentized_range(n_means)
                )
                pvalue[present] = largest.pvalue(t, df)
                multiplier[present] = largest.critical(alpha, df)
        return pvalue, multiplier * self.std_err


def _scheffe(
    t: FloatArray, df: FloatArray, rank: int, alpha: float
) -> tuple[FloatArray, FloatArray]:
    if np.isinf(df).all():
        return chi2_pvalue(t**2, rank), np.sqrt(chi2_critical(alpha, rank))
    critical = {each: f_critical(alpha, rank, each) for each in set(df)}
    return f_pvalue(t**2 / rank, rank, df), np.sqrt(
        rank * np.array([critical[each] for each in df])
    )
