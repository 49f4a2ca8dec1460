"""Pearson's χ² test of independence in a two-way table."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, counted, warn
from mvmodels.base.results import HypothesisTest, output
from mvmodels.base.values import Counts
from mvmodels.design.counts import read_counts
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.drawing.structure.mosaics import draw_mosaic
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_EXPECTED = 5


class ChiSquareTest(HypothesisTest):
    """The test of independence, with the tables behind it.

    Attributes
    ----------
    statistic, df, pvalue
    observed, expected, resid, std_resid : DataFrame
    cramers_v : float
        From the statistic without the continuity correction.
    nobs : float
    """

    _glance = ("nobs", "statistic", "pvalue")

    def __init__(self, counts: Counts, correct: bool) -> None:
        self._counts = counts
        observed, expected = counts.cells, counts.expected
        differences = np.abs(observed - expected)
        is_corrected = correct and observed.shape == (2, 2)
        statistic = np.sum(np.maximum(differences - 0.5 * is_corrected, 0) ** 2 / expected)
        df = (observed.shape[0] - 1) * (observed.shape[1] - 1)
        self.nobs = observed.sum().item()
        plain = np.sum(counts.residuals**2)
        self.cramers_v = float(np.sqrt(plain / self.nobs / (min(observed.shape) - 1)))
        notes = []
        if small := int(np.sum(expected < _FEWEST_EXPECTED)):
            notes.append(
                f"The expected count is below {_FEWEST_EXPECTED} in {counted(small, 'cell')} of "
                f"{expected.size}, so the p-value may be inaccurate."
            )
            warn(notes[0])
        if is_corrected:
            notes.append("With Yates' correction, the test tends to reject too seldom.")
        first, second = counts.names
        by = f": {first} by {second}"
        correction = " with Yates' continuity correction" if is_corrected else ""
        super().__init__(
            f"Pearson's chi-squared test{correction}",
            f"{first} and {second} are independent",
            Table(self.observed, "Observed counts" + by, headers=None),
            Table(self.expected, "Expected counts", headers=None, formats=2),
            Table(self.resid, "Pearson residuals", headers=None, formats=2),
            name="X-squared",
            statistic=statistic,
            df=df,
            pvalue=chi2_pvalue(statistic, df),
            heading=[
                *counts.heading,
                f"Total count: {self.nobs:,}; Cramer's V: {self.cramers_v:.4f}",
            ],
            notes=notes,
        )

    def _labelled(self, values: np.ndarray) -> pd.DataFrame:
        sides = zip(self._counts.levels, self._counts.names, strict=True)
        index, columns = (pd.Index(list(s), name=name, tupleize_cols=False) for s, name in sides)
        return pd.DataFrame(values, index, columns)

    @output
    def observed(self) -> pd.DataFrame:
        """The counts, with the first variable down the side."""
        return self._labelled(self._counts.cells)

    @output
    def expected(self) -> pd.DataFrame:
        """The counts expected under independence."""
        return self._labelled(self._counts.expected)

    @output
    def resid(self) -> pd.DataFrame:
        """Pearson residuals: (observed - expected) / √expected."""
        return self._labelled(self._counts.residuals)

    @output
    def std_resid(self) -> pd.DataFrame:
        """The residuals scaled to variance one, as R's ``stdres``."""
        shares = self._counts.cells / self.nobs
        variances = np.outer(1 - shares.sum(axis=1), 1 - shares.sum(axis=0))
        return self._labelled(self._counts.residuals / np.sqrt(variances))

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The mosaic plot, shaded by the Pearson residuals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        return draw_mosaic(self._counts, ax)


@public
def chisq_test(
    formula: Any,
    data: Any = None,
    *,
    correct: bool = True,
    subset: Any = None,
    missing: str = "drop",
) -> ChiSquareTest:
    """Test whether two categorical variables are independent.

    Parameters
    ----------
    formula : str, DataFrame or array_like
        ``"~ a + b"`` for a row for each case; ``"count ~ a + b"`` for a column of counts; or the
        table of counts itself. Levels that never occur are left out.
    data : DataFrame or dict
        Needed with a formula.
    correct : bool
        Whether a 2 x 2 table gets Yates' continuity correction, as in R.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    ChiSquareTest

    Examples
    --------
    >>> import mvmodels as mv
    >>> test = mv.chisq_test("Freq ~ Hair + Eye", mv.datasets.load("haireye"))
    >>> round(test.statistic, 2), test.df
    (138.29, 9)
    """
    counts = read_counts(formula, data, missing, subset=subset)
    if len(counts.names) != 2:
        raise FormulaError(
            f"The test needs two variables, as in '~ a + b'; got {len(counts.names)}."
        )
    for name, levels in zip(counts.names, counts.levels, strict=True):
        if len(levels) < 2:
            raise DataError(f"Only one level of '{name}' occurs, so there is nothing to test.")
    if np.any(counts.cells % 1):
        raise DataError("The test needs counts, but the table holds fractions.")
    return ChiSquareTest(counts, bool(correct))
