"""From a hypothesis to a row of a table: shared by anova, nested models and L B M = C."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_count, choose, generator
from mvmodels.distributions.multivariate import NEGLIGIBLE_ROOT, STATISTICS, hypothesis_roots
from mvmodels.distributions.tails import f_pvalue
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.permutation import Shuffling, permutation_pvalue, permuted_roots

TEST_COLUMNS = ["df", "statistic", "F", "df_num", "df_den", "pvalue"]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """H = `effects`'`effects`, to be judged against E = `r_e`'`r_e` on `df_error`.

    `basis` spans the hypothesis in the coordinates of the fit's Q, and `transform` is M.
    """

    effects: FloatArray
    r_e: FloatArray
    df_error: int
    basis: FloatArray | None = None
    transform: FloatArray | None = None

    @classmethod
    def on(cls, fitted: Fitted, basis: FloatArray) -> "Hypothesis":
        """The hypothesis that the responses' means have no part in the space of `basis`."""
        solution = fitted.solution
        return cls(basis.T @ solution.effects, solution.r_e, solution.df_resid, basis)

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
    """Gives p-values by one `method`: approx, exact or permutation."""

    def __init__(
        self,
        fitted: Fitted,
        method: object = "approx",
        n_perm: int = 9999,
        rng: Seed = None,
        progress: bool = True,
    ) -> None:
        self.method = choose("method", method, ["approx", "exact", "permutation"])
        if self.method == "permutation":
            self._shuffling = Shuffling(check_count("n_perm", n_perm), generator(rng), progress)
            self._q, self._residuals = fitted.orthonormal_rows("A permutation test")
            weights = fitted.design.weights
            root = np.ones(len(self._q)) if weights is None else np.sqrt(weights[weights > 0])
            self._constant = self._q.T @ root / np.linalg.norm(root)

    def rows(self, hypothesis: Hypothesis, tests: Collection[str]) -> list[list[float]]:
        """A row of `TEST_COLUMNS` for each of `tests`."""
        if hypothesis.df == 0:
            return [[0, *[np.nan] * 5] for _ in tests]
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

    def _permute(self, hypothesis: Hypothesis) -> FloatArray:
        basis, transform = hypothesis.basis, hypothesis.transform
        assert basis is not None
        residuals = self._residuals if transform is None else self._residuals @ transform
        null_residuals = residuals + self._q @ (basis @ hypothesis.effects)
        nuisance_part = self._constant - basis @ (basis.T @ self._constant)
        involves_mean = bool(np.linalg.norm(nuisance_part) < 1 - 1e-10)
        return permuted_roots(self._q, null_residuals, basis, involves_mean, self._shuffling)

    def notes(self, tests: Collection[str], hypotheses: Collection[Hypothesis]) -> list[str]:
        """What a reader must know about the p-values."""
        if self.method == "permutation":
            return [f"p-values from {self._shuffling.count:,} Freedman-Lane permutations."]
        several_roots = [each for each in hypotheses if min(each.effects.shape) > 1]
        notes = []
        if self.method == "exact":
            which = " of Wilks and Roy" if several_roots and len(tests) > 1 else ""
            notes.append(f"The p-values{which} come from the exact null distribution, not from F.")
        elif "roy" in tests and several_roots:
            notes.append(
                "With more than 1 df, Roy's F is an upper bound, so its p-value is too small. "
                "method='exact' gives the true one."
            )
        if "hotelling-lawley" in tests and any(h.df_error == len(h.r_e) for h in several_roots):
            notes.append("The Hotelling-Lawley F needs more residual df than responses.")
        return notes


def without_rounding_noise(sum_sq: Any, error_sum_sq: Any) -> Any:
    """Equal means leave the square of a rounding error, which should read as the zero it is."""
    return np.where(sum_sq < NEGLIGIBLE_ROOT * error_sum_sq, 0.0, sum_sq)


def classical_rows(
    sum_sq: FloatArray, df: FloatArray, error_sum_sq: FloatArray | float, df_error: int
) -> dict[str, FloatArray]:
    """The columns of a one-response table for these hypotheses."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mean_sq = sum_sq / df
        f = mean_sq / (np.asarray(error_sum_sq) / df_error)
    pvalue = np.where(df > 0, f_pvalue(f, np.maximum(df, 1), df_error), np.nan)
    return {"df": df, "sum_sq": sum_sq, "mean_sq": mean_sq, "F": f, "pvalue": pvalue}
