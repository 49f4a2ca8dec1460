"""The result of classical scaling."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.errors import counted
from mvmodels.base.results import output
from mvmodels.distances.coordinates import EIGENVALUE_TOLERANCE, Coordinates
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import BLUE, GREY, RED, label_axes, one_panel
from mvmodels.ordination.maps import MapResults
from mvmodels.ordination.shepard import draw_shepard, shown_pairs
from mvmodels.report.numbers import NumberFormat, format_number
from mvmodels.report.summary import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROWS_PRINTED = 6
_BARS_AT_EACH_END = 15


class ClassicalMDSResults(MapResults):
    """Principal coordinates, as R's ``cmdscale``.

    Attributes
    ----------
    embedding : DataFrame
    eigenvalues, goodness_of_fit : Series
    squared_goodness_of_fit : float
    """

    _title = "Classical multidimensional scaling"

    def __init__(self, space: Space, found: Coordinates) -> None:
        super().__init__(space, found.points)
        self._found = found

    @output
    def eigenvalues(self) -> pd.Series:
        """All n eigenvalues of the doubly centred matrix -d²/2, from the largest down."""
        index = pd.RangeIndex(1, self.nobs + 1, name="dimension")
        return pd.Series(self._found.eigenvalues, index, name="eigenvalue")

    @output
    def goodness_of_fit(self) -> pd.Series:
        """The map's eigenvalues as a share of all ``absolute`` ones, and of all ``positive``."""
        values = self._found.eigenvalues
        totals = pd.Series({"absolute": np.abs(values).sum(), "positive": values[values > 0].sum()})
        return (values[: self.n_components].sum() / totals).rename("goodness_of_fit")

    @output
    def squared_goodness_of_fit(self) -> float:
        """Mardia's criterion: the map's share of the sum of all squared eigenvalues."""
        return float(self._squared_shares().iloc[self.n_components - 1])

    def _squared_shares(self) -> pd.Series:
        squares = (self.eigenvalues / self._found.eigenvalues[0]) ** 2
        return squares.cumsum() / squares.sum()

    def _shares(self) -> pd.Series:
        return self.eigenvalues / np.abs(self._found.eigenvalues).sum()

    def _axis_name(self, axis: int) -> str:
        return f"Dimension {axis + 1} ({self._shares().iloc[axis]:.1%})"

    def summary(self) -> Summary:
        """The goodness of fit and the leading eigenvalues, with a note on negative ones."""
        values, shares = self.eigenvalues, self._shares()
        negative = values[values < -EIGENVALUE_TOLERANCE * values.iloc[0]]
        absolute, positive = self.goodness_of_fit
        fit, notes = f"{absolute:.4f}", []
        if len(negative):
            fit += f" of the absolute eigenvalues, {positive:.4f} of the positive"
            notes.append(
                "The distances are not Euclidean: there "
                f"{'is' if len(negative) == 1 else 'are'} "
                f"{counted(len(negative), 'negative eigenvalue')}, down to "
                f"{format_number(negative.min())}. Dimensions with a smaller eigenvalue than that "
                "in size should not be interpreted."
            )
        table = pd.DataFrame({"eigenvalue": values, "share": shares, "cumulative": shares.cumsum()})
        table["cumulative, of squares"] = self._squared_shares()
        shown = min(max(self.n_components, _ROWS_PRINTED), self._found.n_positive)
        formats: dict[str, NumberFormat] = dict.fromkeys(table.columns[1:], "percent")
        leading = Table(table.iloc[:shown], "Leading eigenvalues", formats=formats)
        return Summary(self._title, [self._facts({"Goodness of fit": fit}), leading], notes)

    def plot_eigenvalues(self, *, ax: "Axes | None" = None) -> "Figure":
        """The largest positive and negative eigenvalues. Those of the map are blue.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        values = self.eigenvalues
        values = values[values.abs() > EIGENVALUE_TOLERANCE * values.iloc[0]]
        ends = values[values > 0].head(_BARS_AT_EACH_END), values[values < 0].tail(5)
        values = pd.concat(ends)
        colours = [
            BLUE if dimension <= self.n_components else GREY if value > 0 else RED
            for dimension, value in values.items()
        ]
        figure, ax = one_panel(ax)
        ax.bar([str(dimension) for dimension in values.index], values.to_numpy(), color=colours)
        ax.axhline(0, color="black", linewidth=0.8)
        label_axes(ax, "Dimension", "Eigenvalue")
        return figure

    def plot_shepard(self, *, ax: "Axes | None" = None) -> "Figure":
        """The distances on the map against the given ones.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        figure, ax = one_panel(ax)
        draw_shepard(ax, *shown_pairs(self._space, self._points))
        return figure
