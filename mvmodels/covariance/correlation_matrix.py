"""`corr`: a correlation matrix to print and plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.errors import OptionError
from mvmodels.base.results import TableResult, output
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.inputs import read_moments
from mvmodels.covariance.moments import Moments
from mvmodels.drawing.structure.latent import coloured_grid
from mvmodels.report import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CorrelationMatrix(TableResult):
    """The result of `corr`.

    Attributes
    ----------
    table : DataFrame
        The matrix.
    nobs : int
        The rows used.
    """

    _glance = ("nobs",)

    def __init__(self, moments: Moments) -> None:
        self._moments, self.nobs = moments, moments.nobs
        about = moments.describe(with_kind=True)
        heading = [f"{name}: {about[name]}" for name in about if name != "Formula"]
        frame = pd.DataFrame(np.clip(moments.corr, -1, 1), moments.names, moments.names)
        table = Table(
            frame, "Correlation matrix", heading, headers=None, formats=3, kinds="correlation"
        )
        super().__init__(table, notes=moments.notes())

    @output
    def counts(self) -> pd.DataFrame:
        """The number of rows that have both variables of each pair."""
        estimate, names = self._moments.estimate, self._moments.names
        counts = self.nobs if estimate is None else estimate.counts.astype(int)
        return pd.DataFrame(counts, names, names)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the matrix as a coloured grid.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        estimator = self._moments.estimator
        kind = "pearson" if estimator is None else estimator.choice.correlation
        return coloured_grid(self.table, f"{kind.capitalize()} correlations", "Correlation", ax)


@public
def corr(
    formula: Any = None,
    data: Any = None,
    method: str = "pearson",
    missing: str = "drop",
    *,
    subset: Any = None,
) -> CorrelationMatrix:
    """The correlations of some variables, which may be ordered answers and may have gaps.

    Parameters
    ----------
    formula : str
        One-sided, such as ``"~ a + b + c"`` or ``"~ . - id"``.
    data : DataFrame or dict
        Ordered Categoricals count as their ranks.
    method : {"pearson", "spearman", "polychoric"}
        ``"polychoric"`` takes as ordinal the ordered Categoricals, and the columns of two values
        or of at most ten whole numbers. Two of these get a polychoric correlation, one with a
        continuous variable a polyserial one, and two continuous variables Pearson's.
    missing : {"drop", "raise", "pairwise", "em"}
        Drop the incomplete rows; refuse them; use for each pair the rows that have both; or, for
        Pearson's correlations, maximise the normal likelihood of all the values.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.

    Returns
    -------
    CorrelationMatrix
        With ``table``, ``counts`` and ``plot()``.

    Examples
    --------
    >>> import mvmodels as mv
    >>> found = mv.corr("~ N1 + N2", mv.datasets.load("bfi"), "polychoric", "pairwise")
    >>> print(found.table.loc["N1", "N2"].round(2))
    0.76
    """
    if formula is None and data is None:
        raise OptionError("Pass a formula and data, as in ('~ .', data).")
    choice = Choice.read(method, missing, "method")
    moments = read_moments(formula, data, None, None, choice, subset)
    moments.refuse_constants("so no correlation is defined")
    return CorrelationMatrix(moments)
