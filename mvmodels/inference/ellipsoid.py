"""Confidence and prediction ellipsoids."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.linalg import column_norms, solve_upper
from mvmodels.base.options import positions_of
from mvmodels.base.results import TableResult, output
from mvmodels.distributions.tails import f_critical
from mvmodels.drawing.canvas import say_left_out
from mvmodels.drawing.ellipses import plot_region
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def hotelling_critical(alpha: float, n_variables: int, df: float) -> float:
    """The value that T² exceeds with probability `alpha`."""
    df_den = df - n_variables + 1
    return n_variables * df / df_den * f_critical(alpha, n_variables, df_den)


def as_points(values: Any, names: Sequence[str], what: str) -> FloatArray:
    """One point, or one in each row, with labelled coordinates put in the order of `names`."""
    if isinstance(values, Mapping | pd.Series | pd.DataFrame):
        keys = {str(key): key for key in values.keys()}  # noqa: SIM118 (a Series iterates values)
        if set(names) <= set(keys):
            values = np.transpose([values[keys[name]] for name in names])
        elif isinstance(values, Mapping) or set(names) & set(keys):
            raise DataError(f"{what} lacks {listing(name for name in names if name not in keys)}.")
    try:
        points = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise DataError(f"{what} must be numbers.") from None
    if points.ndim > 2 or points.shape[-1] != len(names) or not np.isfinite(points).all():
        raise DataError(f"{what} needs a finite value for each of {listing(names)}.")
    return points


class Ellipsoid(TableResult):
    """The points y with (y - center)' cov⁻¹ (y - center) ≤ radius².

    Attributes
    ----------
    center : Series
    cov : DataFrame
    radius : float
    table : DataFrame
        ``center``, and the ``lower`` and ``upper`` ends of the ellipsoid's projection on each axis.
        These intervals hold simultaneously.
    """

    def __init__(
        self, center: pd.Series, factor: FloatArray, radius: float, alpha: float, kind: str
    ) -> None:
        self._center = center
        self._factor = factor
        self._title = title = f"{100 * (1 - alpha):g}% {kind}"
        self.radius = float(radius)
        half_width = radius * column_norms(factor)
        frame = pd.DataFrame(
            {"center": center, "lower": center - half_width, "upper": center + half_width}
        )
        super().__init__(Table(frame, f"{title}: its extent along each axis"), alpha=alpha)

    @output
    def center(self) -> pd.Series:
        """The centre."""
        return self._center

    @output
    def cov(self) -> pd.DataFrame:
        """The covariance matrix that gives the shape."""
        return pd.DataFrame(self._factor.T @ self._factor, self._center.index, self._center.index)

    def contains(self, y: Any) -> bool | pd.Series | np.ndarray:
        """Whether a point lies inside.

        Parameters
        ----------
        y : array_like, Series, dict or DataFrame
            One point, or one in each row. Labelled coordinates are matched by name.

        Returns
        -------
        bool, or an array of them for several points
        """
        points = as_points(y, list(self._center.index), "The point")
        offsets = np.atleast_2d(points - self._center.to_numpy())
        inside = column_norms(solve_upper(self._factor, offsets.T, transposed=True)) <= self.radius
        return inside if points.ndim == 2 else bool(inside[0])

    def plot(
        self, variables: Sequence[str] | None = None, *, mark: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the ellipsoid's projection on two variables.

        Parameters
        ----------
        variables : pair of str, optional
            The first two by default.
        mark : array_like, optional
            A point to show, such as a hypothesised mean.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        names = list(self._center.index)
        pair = positions_of("variables", variables, names, count=min(2, len(names)))
        point = None if mark is None else np.atleast_2d(as_points(mark, names, "mark"))[:, pair]
        shape = self.cov.to_numpy()[np.ix_(pair, pair)]
        figure = plot_region(self._center.iloc[pair], shape, self.radius, self._title, point, ax)
        return say_left_out(figure, ax, len(pair), len(names), "variables")
