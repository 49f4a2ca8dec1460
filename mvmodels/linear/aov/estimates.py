"""The `Estimates` of a fit with error strata, for marginal means.

As in R's emmeans, each effect is estimated in the lowest stratum that has information on it. An
estimate is then a sum of independent parts, one from each stratum.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.linalg import (
    ColumnScales,
    column_norms,
    dependent_columns,
    drop_dependent,
    solve_upper,
)
from mvmodels.base.triangle import upper_factor
from mvmodels.coefficients.estimability import null_space
from mvmodels.coefficients.estimates import Estimates, JointTest
from mvmodels.distributions.multivariate import STATISTICS, hypothesis_roots
from mvmodels.linear.aov.fit import Strata


class StratumEstimates(Estimates):
    """Each stratum adds its own mean square to the variance of an estimate."""

    has_one_df = False
    df_depends_on_response = has_four_statistics = True
    method = "Errors from the strata, with Satterthwaite's df"
    effect_size_unit = "the residual {} of all the strata together"

    def __init__(self, fit: Strata, notes: Sequence[str]) -> None:
        self.design, self.responses = fit.design, pd.Index(fit.design.response_names)
        self.notes = notes
        width = len(fit.design.column_names)
        sources = [(each.r, each) for each in reversed(fit.strata)]
        if not (with_error := [each for each in fit.strata if each.df_resid]):
            raise DataError("No stratum has residual degrees of freedom. Drop a term.")
        if fit.mean is not None:
            sources.append((fit.mean[None], with_error[0]))
        # Row i of `weights` gives coefficient i from the strata's rows, laid end to end.
        free: FloatArray
        weights, free, owners = np.zeros((width, 0)), np.eye(width), []
        for r, stratum in sources:
            x, size = r[:, :width], fit.scales[:width]
            scales = ColumnScales(size.centred_norm @ np.abs(free), size.size @ np.abs(free))
            own, free = _estimate_free(x, free, scales)
            weights = np.hstack([weights - own @ x @ weights, own])
            # If the terms use up all the df of the top strata, borrow the error of the highest
            # stratum that has one.
            is_filled = not stratum.df_resid and stratum is not fit.strata[-1]
            above = fit.strata[: fit.strata.index(stratum)]
            is_top = is_filled and not any(each.df_resid for each in above)
            owners += [fit.strata.index(with_error[0] if is_top else stratum)] * len(r)
        self.coefficients = weights @ np.vstack([r[:, width:] for r, _ in sources])
        self.null_space = free
        self._weights = [weights[:, np.equal(owners, k)] for k in range(len(fit.strata))]
        self._df = np.array([each.df_resid or np.nan for each in fit.strata])
        self._errors = np.array([each.r_e for each in fit.strata]) / self._df[:, None, None] ** 0.5
        self._sizes = np.array([each.df for each in fit.strata]) * ~np.isnan(self._df)

    def _parts(self, rows: FloatArray) -> dict[int, FloatArray]:
        """The rows' weights on each stratum that has a share in them."""
        parts = [rows @ each for each in self._weights]
        lengths = np.array([column_norms(part.T) for part in parts])
        counts = lengths > 1e-9 * lengths.max(axis=0)
        return {k: x * counts[k][:, None] for k, x in enumerate(parts) if counts[k].any()}

    def _scaled(self, rows: FloatArray, response: int) -> dict[int, FloatArray]:
        sigma = column_norms(self._errors[:, :, response].T)
        return {k: np.where(x == 0, 0, sigma[k] * x) for k, x in self._parts(rows).items()}

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The root of the covariance, with a part for each stratum."""
        return np.hstack([np.zeros((len(rows), 0)), *self._scaled(rows, response).values()])

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """Satterthwaite's degrees of freedom, over the strata that each row involves."""
        scaled = self._scaled(rows, response)
        lengths = np.array([column_norms(part.T) for part in scaled.values()])
        with np.errstate(invalid="ignore"):
            shares = (lengths / column_norms(lengths)) ** 2
        return 1 / (1 / np.nan_to_num(self._df[list(scaled)], nan=np.inf) @ shares**2)

    def effect_size_root(self, responses: Sequence[int]) -> FloatArray | None:
        """The root of the covariance of a row about its mean, with all strata together."""
        shares = np.sqrt(self._sizes / self._sizes.sum())[:, None, None]
        root = upper_factor(np.vstack(list(shares * np.nan_to_num(self._errors[:, :, responses]))))
        return None if dependent_columns(root).any() else root

    def _hypothesis(
        self, rows: FloatArray, responses: Sequence[int], target: FloatArray
    ) -> tuple[FloatArray, float] | None:
        """The eigenvalues of E⁻¹H and the df of E, which pools the errors of the strata involved.

        The df are Krishnamoorthy and Yu's; for one response, Satterthwaite's.
        """
        parts = self._parts(rows)
        errors, df = self._errors[list(parts)][:, :, responses], self._df[list(parts)]
        if np.isnan(df).any() or dependent_columns(np.vstack(list(errors))).any():
            return None
        sizes = np.linalg.norm(errors @ np.linalg.pinv(np.vstack(list(errors))), axis=(1, 2))
        root = upper_factor(
            np.hstack([s * x for s, x in zip(sizes, parts.values(), strict=True)]).T
        )
        if dependent_columns(root).any():
            return None
        shares = [np.sum(solve_upper(root, x, transposed=True) ** 2) for x in parts.values()]
        errors = errors * np.sqrt(np.array(shares) / len(rows))[:, None, None]
        pooled, p = upper_factor(np.vstack(list(errors))), len(responses)
        whitened = [solve_upper(pooled, each.T, transposed=True) for each in errors]
        variance_terms = np.array([np.sum((a @ a.T) ** 2) + np.sum(a**2) ** 2 for a in whitened])
        pooled_df = float(p * (p + 1) / np.sum(variance_terms / df))
        effects = solve_upper(
            root, rows @ self.coefficients[:, responses] - target, transposed=True
        )
        return hypothesis_roots(effects, np.sqrt(pooled_df) * pooled), pooled_df

    def joint_test(
        self, rows: FloatArray, responses: Sequence[int], test: str, target: FloatArray
    ) -> JointTest:
        """One of the four statistics. It is exact if the rows lie in one stratum."""
        if (found := self._hypothesis(rows, responses, target)) is None:
            return JointTest.undefined(len(rows) * len(responses))
        f = STATISTICS[test].approximate(found[0], len(responses), len(rows), found[1])  # type: ignore[arg-type]
        return JointTest.of_f(f)

    def pair_tests(
        self, rows: FloatArray, responses: Sequence[int], target: FloatArray
    ) -> list[JointTest]:
        """Hotelling's T² of each row."""
        return [
            JointTest(x.statistic * (x.df_den + x.df_num - 1), x.F, x.df_num, x.df_den, x.pvalue)
            for x in super().pair_tests(rows, responses, target)
        ]


def _estimate_free(
    x: FloatArray, free: FloatArray, scales: ColumnScales
) -> tuple[FloatArray, FloatArray]:
    """Least-squares weights for coefficients in the span of `free`, and what is not estimable."""
    columns = x @ free
    columns[:, column_norms(columns) <= 1e-10 * scales.centred_norm + 1e-14 * scales.size] = 0
    kept = drop_dependent(columns, free.shape[1], scales)[1]
    q, r = np.linalg.qr(columns[:, kept])
    weights = free[:, kept] @ solve_upper(r, q.T)
    null = null_space(upper_factor(columns), kept, scales)
    left = free @ null
    return weights, np.where(np.abs(left) > 1e-9 * np.abs(free) @ np.abs(null), left, 0)
