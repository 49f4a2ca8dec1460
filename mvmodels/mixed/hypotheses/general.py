"""The linear hypothesis L β = C on the fixed effects."""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import OptionError
from mvmodels.base.linalg import column_norms, dependent_columns
from mvmodels.base.results import HypothesisTest, output
from mvmodels.distributions.tails import f_pvalue
from mvmodels.linear.hypotheses.general import read_hypothesis, read_target
from mvmodels.mixed.engine.fit import MixedFit
from mvmodels.mixed.engine.satterthwaite import FTest
from mvmodels.report import Table, format_number


class FixedEffectsTest(HypothesisTest):
    """An F test of some combinations of the fixed effects.

    Attributes
    ----------
    statistic : float
        F.
    df : pair of float
    pvalue : float
    estimate : DataFrame
        For each row of L β - C: ``estimate``, ``std_err`` and ``df``.
    """

    def __init__(
        self, fit: MixedFit, null: str, found: FTest, df_num: int, estimate: pd.DataFrame
    ) -> None:
        super().__init__(
            f"Linear hypothesis, with {fit.df_title}",
            null,
            Table(estimate, "Estimate of L b - C", formats={"df": 1}),
            name="F",
            statistic=found.f,
            df=(df_num, found.df_den),
            pvalue=f_pvalue(found.f, df_num, found.df_den),
            heading=[f"Model: {fit.design.formula.text}"],
        )
        self._estimate = estimate

    @output
    def table(self) -> pd.DataFrame:
        """One row, with ``statistic``, ``df_num``, ``df_den``, ``pvalue`` and ``F``."""
        return self._frame.assign(F=self.statistic)

    @output
    def estimate(self) -> pd.DataFrame:
        """Each row of L β - C, with its standard error and df."""
        return self._estimate


def linear_hypothesis(fit: MixedFit, left: Any, c: Any) -> FixedEffectsTest:
    """Test ``left`` β = ``c``. A row that follows from the others adds nothing."""
    rows, constants, labels = read_hypothesis(fit.linear, left)
    target, rows = read_target(c, constants, 1)[:, 0], rows[:, fit.linear.solution.kept]
    standard, std_err = rows @ fit.to_coefficients, column_norms((rows @ fit.beta_root).T)
    lengths = np.where(std_err > 0, column_norms(standard.T), 1)
    independent = ~dependent_columns(standard.T)
    unit_rows, unit_target = standard / lengths[:, None], target / lengths
    null_beta = np.linalg.lstsq(unit_rows[independent], unit_target[independent], rcond=None)[0]
    slack = 1e-7 * np.linalg.norm(null_beta)
    if np.any(np.abs(unit_rows @ null_beta - unit_target)[~independent] > slack):
        raise OptionError("The rows of L depend on each other, and their targets contradict that.")
    found = fit.tests.f_test(standard[independent] / lengths.max(), fit.standard_beta - null_beta)
    df = np.full(len(rows), np.nan)
    df[std_err > 0] = fit.tests.df(unit_rows[std_err > 0])
    estimate = pd.DataFrame(
        {"estimate": rows @ fit.beta - target, "std_err": std_err, "df": df}, labels
    )
    null = "; ".join(f"{a} = {format_number(b)}" for a, b in zip(labels, target, strict=True))
    return FixedEffectsTest(fit, null, found, int(independent.sum()), estimate)
