"""What fits to grouped rows share: fitted values, residuals and their plots."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.results import output
from mvmodels.design.design import Design
from mvmodels.drawing.fits import grouped
from mvmodels.effects.coefficients import WithCoefficients
from mvmodels.mixed.engine.fit import label_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class WithResiduals(WithCoefficients):
    """A fit of one response, with a fitted value for each row."""

    _design: Design

    @abstractmethod
    def _means(self) -> FloatArray:
        """The fitted values."""

    @property
    def nobs(self) -> int:
        """Rows used."""
        return self._design.nobs

    @output
    def fittedvalues(self) -> pd.Series:
        """Fitted means, with each group's own effects."""
        return label_response(self._design, self._means())

    @output
    def resid(self) -> pd.Series:
        """The response minus `fittedvalues`."""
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

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"
