"""From a hypothesis to a row of a table: shared by anova, nested models and L B M = C."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_count, choose, generator
from mvmodels.distributions.multivariate import (
    NEGLIGIBLE_ROOT,
    STATISTICS,
    approximation_notes,
    choose_statistic,
    hypothesis_roots,
)
from mvmodels.distributions.tails import f_pvalue
from mvmodels.linear.engine.least_squares import LeastSquares
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.permutation import Shuffling, permutation_pvalue, permuted_roots
from mvmodels.linear.hypotheses.wild import null_errors, wild_statistics
from mvmodels.report.summary import Table
from mvmodels.sandwich.covariance import Sandwich

TEST_COLUMNS = ["df", "statistic", "F", "df_num", "df_den", "pvalue"]
WALD = "wald"
_FEWEST_SIGNS = 10


def choose_tests(test: object, more: Sequence[str] = ()) -> str:
    """One of the four statistics, ``"all"``, or one of `more`."""
    return choose_statistic(test, more=["all", *more])


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """H = `effects`'`effects`, to be judged against E = `r_e`'`r_e` on `df_error`.

    `errors` is `r_e`, or the solution that can compute it. `basis` spans the hypothesis in the
    coordinates of the fit's Q, and `transform` is M. With one df, `unit` is the effect of an
    estimate of 1.

    For responses with their own rows, a comparison of two models has `beyond`, which spans what the
    fit adds to the larger one. Such a hypothesis is tested as far as the rows determine it.
    """

    effects: FloatArray
    errors: FloatArray | LeastSquares
    df_error: int
    basis: FloatArray | None = None
    transform: FloatArray | None = None
    unit: float | None = None
    beyond: FloatArray | None = None

    @classmethod
    def on(cls, fitted: Fitted, basis: FloatArray, columns: Sequence[int] = ()) -> "Hypothesis":
        """The hypothesis that the responses' means are orthogonal to the columns of `basis`.

        If it has one df and concerns one of the design's `columns`, that gives it an estimate.
        """
        solution = fitted.solution
        columns, unit = [at for at in columns if solution.kept[at]], None
        if basis.shape[1] == len(columns) == 1:
            unit = float(basis[:, 0] @ solution.r_x[:, solution.kept[: columns[0]].sum()]) or None
        return cls(basis.T @ solution.effects, solution, solution.df_resid, basis, None, unit)

    @property
    def r_e(self) -> FloatArray:
        """The factor of E."""
        return self.errors.r_e if isinstance(self.errors, LeastSquares) else self.errors

    @property
    def df(self) -> int:
        """Degrees of freedom of the hypothesis."""
        return len(self.effects)

    @property
    def sscp(self) -> FloatArray:
        """H."""
        return self.effects.T @ self.effects

    @property
    def roots(self) -> FloatArray:
        """The eigenvalues of E⁻¹H that can differ from zero, largest first."""
        return hypothesis_roots(self.effects, self.r_e)


class Tester:
    """Gives p-values by one `method`: approx, exact, permutation or wild.

    With a robust covariance or the wild bootstrap, Wald's statistic replaces the four MANOVA
    statistics.
    """

    def __init__(
        self,
        fitted: Fitted,
        method: object = "approx",
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
        n_boot: int = 9999,
    ) -> None:
        self.method = choose("method", method, ["approx", "exact", "permutation", "wild"])
        self.sandwich = fitted.sandwich
        self._fitted, self._is_undefined = fitted, False
        self._robust_df: list[float] = []
        if self.method in ("exact", "permutation"):
            fitted.require_classical(f"method={self.method!r}", "Use method='wild'.")
        if self.method == "wild":
            self.shuffling = Shuffling(check_count("n_boot", n_boot), generator(rng), progress)
            self.sandwich = self.sandwich or fitted.by_rows("HC2", "The wild bootstrap")
        if self.method == "permutation":
            self.shuffling = Shuffling(check_count("n_perm", n_perm), generator(rng), progress)
            self._q, self._residuals = fitted.orthonormal_rows("A permutation test")
            weights = fitted.design.weights
            root = np.ones(len(self._q)) if weights is None else np.sqrt(weights[weights > 0])
            self._constant = self._q.T @ root / np.linalg.norm(root)

    def tests(self, test: str) -> list[str]:
        """The statistics that a checked `test` stands for."""
        return [WALD] if self.sandwich else list(STATISTICS) if test == "all" else [test]

    def title(self, test: str) -> str:
        """The name of the statistics, for a table's title."""
        if self.sandwich:
            return "robust Wald test"
        return "all four statistics" if test == "all" else STATISTICS[test].title

    def headers(self, test: str) -> dict[str, str]:
        """The column headers of a table of these statistics."""
        if test == "all" and not self.sandwich:
            return {"F": "approx F"}
        return {"statistic": "Wald" if self.sandwich else STATISTICS[test].label, "F": "approx F"}

    def table(self, frame: pd.DataFrame, title: str, heading: Sequence[str], test: str) -> Table:
        """How a frame of these tests is printed."""
        title, headers = f"{title}: {self.title(test)}", self.headers(test)
        return Table(frame, title, heading, headers=headers, formats=self.formats, stars="pvalue")

    @property
    def formats(self) -> dict[str, Any]:
        """The number formats of such a table."""
        return {"df_den": 1} if self.sandwich else {}

    @property
    def heading(self) -> list[str]:
        """The line that names a robust covariance."""
        return [f"Covariance: {self.sandwich.title}"] if self.sandwich else []

    def rows(self, hypothesis: Hypothesis, tests: Collection[str]) -> list[list[float]]:
        """A row of `TEST_COLUMNS` for each of `tests`."""
        if hypothesis.df == 0 or self._is_blank(hypothesis):
            return [[hypothesis.df, *[np.nan] * 5] for _ in tests]
        if self.sandwich:
            return [self._wald_row(self.sandwich, hypothesis)]
        roots = hypothesis.roots
        sizes = (len(hypothesis.r_e), hypothesis.df, hypothesis.df_error)
        permuted = self._permute(hypothesis) if self.method == "permutation" else None
        rows = []
        for statistic in (STATISTICS[test] for test in tests):
            f = statistic.approximate(roots, *sizes)
            observed, pvalue = float(statistic.extremeness(roots)), f.pvalue
            if permuted is not None:
                pvalue = permutation_pvalue(observed, statistic.extremeness(permuted))
            elif self.method == "exact" and len(roots) > 1:
                if statistic.exact is not None:
                    pvalue = statistic.exact(observed, *sizes)
                elif len(tests) == 1:
                    raise OptionError(
                        f"{statistic.title} has an exact p-value here only for a hypothesis with "
                        "1 df. Use test='wilks' or test='roy', or method='permutation'."
                    )
            rows.append([hypothesis.df, f.statistic, f.f, f.df_num, f.df_den, pvalue])
        return rows

    def _is_blank(self, hypothesis: Hypothesis) -> bool:
        return isinstance(hypothesis.errors, LeastSquares) and bool(self._fitted.blank_notes)

    def _wald_row(self, sandwich: Sandwich, hypothesis: Hypothesis) -> list[float]:
        basis, effects, transform = hypothesis.basis, hypothesis.effects, hypothesis.transform
        if basis is None:
            raise OptionError(
                f"These tests assume one covariance for all rows, and the fit has cov_type="
                f"{sandwich.cov_type!r}. Fit without it, or use linear_hypothesis with M=."
            )
        residuals = sandwich.residuals if transform is None else sandwich.residuals @ transform
        test = sandwich.wald_test(basis, effects, residuals)
        pvalue = test.pvalue
        if self.method == "wild" and not np.isnan(test.statistic):
            errors, how = null_errors(sandwich, basis, effects, residuals), self.shuffling
            drawn = wild_statistics(sandwich, basis, errors, how.count, how.rng, how.progress)
            pvalue = permutation_pvalue(test.statistic, drawn)
        self._robust_df.append(test.df_den)
        self._is_undefined |= bool(np.isnan(pvalue))
        return [hypothesis.df, test.statistic, test.f, test.df_num, test.df_den, pvalue]

    def _permute(self, hypothesis: Hypothesis) -> FloatArray:
        return permuted_roots(*self.to_permute(hypothesis), self.shuffling)

    def to_permute(self, hypothesis: Hypothesis) -> tuple[FloatArray, FloatArray, FloatArray, bool]:
        """Q, the residuals of the null model, the basis, and whether signs must be drawn too."""
        basis, transform = hypothesis.basis, hypothesis.transform
        assert basis is not None
        residuals = self._residuals if transform is None else self._residuals @ transform
        null_residuals = residuals + self._q @ (basis @ hypothesis.effects)
        nuisance_part = self._constant - basis @ (basis.T @ self._constant)
        return self._q, null_residuals, basis, bool(np.linalg.norm(nuisance_part) < 1 - 1e-10)

    def _wald_notes(self, sandwich: Sandwich, hypotheses: Collection[Hypothesis]) -> list[str]:
        notes, unit = [], "rows" if sandwich.clusters is None else "clusters"
        if self.method == "wild":
            count = self.shuffling.count
            notes.append(f"p-values from {count:,} draws of the wild bootstrap, not from F.")
            if sandwich.n_independent < _FEWEST_SIGNS:
                notes.append(
                    f"With {sandwich.n_independent} {unit} there are few patterns of signs, so "
                    "p-values are coarse, and seldom below "
                    f"{2.0 ** (1 - sandwich.n_independent):.2g}."
                )
        if self._is_undefined:
            notes.append(sandwich.undefined_note)
        if self.method != "wild":
            notes += sandwich.level_notes(self._robust_df)
        bases = [each.basis for each in hypotheses if each.basis is not None]
        if any(sandwich.is_understated(basis).any() for basis in bases):
            notes.append(
                f"Some effects rest on single {unit}, whose error no residual shows, so their "
                "p-values are too small."
            )
        return notes

    def notes(self, tests: Collection[str], hypotheses: Collection[Hypothesis]) -> list[str]:
        """What a reader must know about the p-values."""
        if any(map(self._is_blank, hypotheses)):
            return []
        if self.sandwich:
            return self._wald_notes(self.sandwich, hypotheses)
        if self.method == "permutation":
            return [f"p-values from {self.shuffling.count:,} Freedman-Lane permutations."]
        sizes = [(len(each.r_e), each.df, each.df_error) for each in hypotheses]
        if self.method != "exact":
            return approximation_notes(tests, sizes, has_exact=True)
        has_several_roots = any(min(p, q) > 1 for p, q, _ in sizes)
        which = " of Wilks and Roy" if has_several_roots and len(tests) > 1 else ""
        return [
            f"The p-values{which} come from the exact null distribution, not from F.",
            *approximation_notes(set(tests) - {"roy"}, sizes),
        ]


def without_rounding_noise(sum_sq: Any, error_sum_sq: Any) -> Any:
    """Set to zero a sum of squares that is only rounding error, as when means are equal."""
    return np.where(sum_sq < NEGLIGIBLE_ROOT * error_sum_sq, 0.0, sum_sq)


def classical_rows(
    sum_sq: FloatArray, df: FloatArray, error_sum_sq: FloatArray | float, df_error: Any
) -> dict[str, FloatArray]:
    """The columns of a one-response table for these hypotheses."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_sq = sum_sq / df
        f = mean_sq / (np.asarray(error_sum_sq) / df_error)
    pvalue = np.where(df > 0, f_pvalue(f, np.maximum(df, 1), df_error), np.nan)
    return {"df": df, "sum_sq": sum_sq, "mean_sq": mean_sq, "F": f, "pvalue": pvalue}
