"""What the results of every map share."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.options import check_count
from mvmodels.base.results import Results, output
from mvmodels.base.values import Labels
from mvmodels.design.encoders import with_used_levels
from mvmodels.distances.coordinates import Coordinates
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import label_axes, one_panel
from mvmodels.drawing.structure.point_maps import draw_map
from mvmodels.formula.columns import read_labels
from mvmodels.formula.frames import Source
from mvmodels.report import Table, facts
from mvmodels.report.tidy import long_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def check_dimensions(n_components: object, space: Space) -> int:
    """The number of dimensions of a map, for which there must be enough rows."""
    count = check_count("n_components", n_components)
    if count >= space.n:
        raise DataError(
            f"A map in {counted(count, 'dimension')} needs at least {count + 1} rows; there are "
            f"{space.n}. Lower n_components."
        )
    return count


def refuse_one_place(largest: float) -> None:
    """Refuse rows whose `largest` distance is zero."""
    if not largest > 0:
        raise DataError("Every distance is zero: the rows are all alike, so there is no map.")


def require_dimensions(found: Coordinates, n_components: int) -> None:
    """Refuse a classical map in more dimensions than the distances span."""
    refuse_one_place(found.eigenvalues[0])
    if found.n_positive < n_components:
        raise DataError(
            f"The distances span only {counted(found.n_positive, 'dimension')}: no further "
            f"eigenvalue is positive. Set n_components to {found.n_positive} or less."
        )


class MapResults(Results):
    """Rows placed as points.

    Attributes
    ----------
    embedding : DataFrame
    nobs, n_components : int
    """

    _glance: ClassVar[tuple[str, ...]] = ("nobs",)

    _title = ""

    def __init__(self, space: Space, points: FloatArray) -> None:
        self._space = space
        self._points = points
        self.nobs, self.n_components = points.shape

    @output
    def embedding(self) -> pd.DataFrame:
        """The coordinates of each row, in the columns Dim1, Dim2 and so on."""
        names = [f"Dim{j + 1}" for j in range(self.n_components)]
        return pd.DataFrame(self._points, self._space.index, names)

    def _facts(self, figures: dict[str, object]) -> Table:
        return facts(self._space.facts() | {"Dimensions": self.n_components} | figures)

    def _axis_name(self, axis: int) -> str:
        return f"Dimension {axis + 1}"

    def plot(
        self,
        *,
        group: Any = None,
        names: bool | None = None,
        dims: tuple[int, int] = (1, 2),
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The map, with the same scale on both axes.

        Parameters
        ----------
        group : str or array_like, optional
            What to colour by: a column of the data, or a label for each row.
        names : bool, optional
            Whether to write the row labels. By default they are written for up to 60 rows.
        dims : pair of int
            The dimensions to draw, counted from 1.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        if not isinstance(dims, tuple | list) or len(dims) != 2:
            raise OptionError(f"dims must be two dimensions, such as (1, 2); got {dims!r}.")
        axes = [check_count("Each of dims", d, 1, max(self.n_components, 2)) - 1 for d in dims]
        labels = None if group is None else self._groups(group)
        figure, ax = one_panel(ax, (7, 5.6))
        label_axes(ax, title=self._title)
        points = self._points[:, axes if self.n_components > 1 else [0]]
        title = group if isinstance(group, str) else getattr(group, "name", None)
        axis_names = [self._axis_name(axis) for axis in axes[: points.shape[1]]]
        draw_map(ax, points, axis_names, self._space.index, labels, title, names)
        return figure

    def _groups(self, group: Any) -> Labels:
        design = self._space.design
        is_name = isinstance(group, str)
        if design is not None and (is_name or np.shape(group)[:1] == (len(design.source),)):
            column = design.per_row("group", group)
        elif is_name:
            raise OptionError(
                f"A map of given distances has no column '{group}'. Pass a label for each row."
            )
        else:
            column = Source(pd.DataFrame(index=self._space.index)).matched("group", group)
        return with_used_levels(read_labels(column, "group"), "group")

    def __repr__(self) -> str:
        size = f"{self.nobs:,} rows in {counted(self.n_components, 'dimension')}"
        return f"<{type(self).__name__}: {size}>"

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.embedding, "row", "dimension", "coordinate")
