"""What mixed and within fits share: t tests of the coefficients, and plots of the residuals."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.options import check_fraction
from mvmodels.base.results import Results, output
from mvmodels.design import Design
from mvmodels.distributions.tails import t_critical, t_pvalue
from mvmodels.drawing.fits import grouped
from mvmodels.mixed.engine.fit import label_response
from mvmodels.report import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Coefficients(Results):
    """A fit of one response with coefficients called `names`."""

    def __init__(self, design: Design, names: pd.Index) -> None:
        self._design, self._names = design, names

    @abstractmethod
    def _estimates(self) -> tuple[FloatArray, FloatArray]:
        """The coefficients and a root of their covariance, with NaN for the aliased."""

    @abstractmethod
    def _df(self) -> Any:
        """The degrees of freedom of their t tests."""

    @abstractmethod
    def _means(self) -> FloatArray:
        """The fitted values."""

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._design.formula.text

    @property
    def nobs(self) -> int:
        """Rows used."""
        return self._design.nobs

    @property
    def aliased(self) -> list[str]:
        """The columns that could not be estimated. Their coefficients are NaN."""
        return self._names[np.isnan(self._estimates()[0])].tolist()

    @output
    def params(self) -> pd.Series:
        """The coefficients of the fixed terms."""
        return pd.Series(self._estimates()[0], self._names, name="params")

    @output
    def bse(self) -> pd.Series:
        """Standard errors of `params`."""
        beta, root = self._estimates()
        errors = np.where(np.isnan(beta), np.nan, np.hypot.reduce(root, axis=1, initial=0.0))
        return pd.Series(errors, self._names, name="bse")

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return (self.params / self.bse).rename("tvalues")

    @output
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`, from Student's t."""
        return t_pvalue(self.tvalues, self._df()).rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for `params`, on the degrees of freedom of their tests.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``.
        """
        half = t_critical(check_fraction("alpha", alpha), self._df()) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        root = self._estimates()[1]
        return pd.DataFrame(root @ root.T, self._names, self._names)

    @output
    def fittedvalues(self) -> pd.Series:
        """Fitted means, with each group's own effects."""
        return label_response(self._design, self._means())

    @output
    def resid(self) -> pd.Series:
        """The response less `fittedvalues`."""
        return self._design.observed()[:, 0] - self.fittedvalues

    @property
    def _weighted_resid(self) -> pd.Series:
        """The residuals on one scale, for plots."""
        weights = self._design.weights
        return self.resid if weights is None else self.resid * np.sqrt(weights)

    def plot_resid(self, *, ax: "Axes | None" = None) -> "Figure":
        """Residuals against fitted values, naming the rows of the largest.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        return grouped.residuals_against_fitted(self.fittedvalues, self._weighted_resid, ax)

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """A normal Q-Q plot of the residuals.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        return grouped.normal_qq(self._weighted_resid.to_frame("Residual"), "Normal Q-Q plot", ax)

    def _coefficient_table(self, title: str, with_df: bool) -> list[Table]:
        columns = {"estimate": self.params, "std_err": self.bse, "df": self._df()}
        frame = pd.DataFrame(columns | {"t": self.tvalues, "pvalue": self.pvalues})
        frame = frame if with_df else frame.drop(columns="df")
        return [Table(frame, title, formats={"df": 1, "t": 3}, stars="pvalue")] * bool(len(frame))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"
