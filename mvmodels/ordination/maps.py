"""What the results of every map share."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.options import check_count, check_flag, check_fraction
from mvmodels.base.results import Results, output
from mvmodels.design.encoders import with_used_levels
from mvmodels.distances.coordinates import Coordinates
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import label_axes, one_panel
from mvmodels.drawing.structure.point_maps import draw_map, outline_groups
from mvmodels.formula.columns import read_labels
from mvmodels.formula.frames import Source
from mvmodels.report.summary import Table, facts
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


def refuse_identical_rows(largest: float) -> None:
    """Raise an error if the `largest` distance is zero."""
    if not largest > 0:
        raise DataError("Every distance is zero: the rows are all alike, so there is no map.")


def require_dimensions(found: Coordinates, n_components: int) -> None:
    """Refuse a classical map in more dimensions than the distances span."""
    refuse_identical_rows(found.eigenvalues[0])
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

    _title: str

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
        names: Any = None,
        dims: Any = (1, 2),
        ellipse: float | None = None,
        hull: bool = False,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The map, with the same scale on both axes.

        Parameters
        ----------
        group : str or array_like, optional
            What to colour by: a column of the data, or a label for each row.
        names : bool, int, str or array_like, optional
            Whether to write the row labels; by default they are written for up to 60 rows. Or how
            many of the outermost rows to name, a column of the data, or a name for each row. It may
            be spelt ``labels``, as in a biplot.
        dims : pair
            The dimensions to draw, by name or by number from 1. It may be spelt ``components``.
        ellipse : float or bool, optional
            Draw for each group of three rows or more the ellipse that holds this share of a normal
            distribution with its mean and covariance. True is 0.68.
        hull : bool
            Draw each group's convex hull.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        if not isinstance(dims, tuple | list) or len(dims) != 2:
            raise OptionError(f"dims must be two dimensions, such as (1, 2); got {dims!r}.")
        numbers = {name: j + 1 for j, name in enumerate(self.embedding.columns)}
        dims = [numbers.get(d, d) if isinstance(d, str) else d for d in dims]
        axes = [check_count("Each of dims", d, 1, max(self.n_components, 2)) - 1 for d in dims]
        share = check_fraction("ellipse", 0.68 if ellipse is True else ellipse) if ellipse else None
        is_outlined = check_flag("hull", hull) or share is not None
        if is_outlined and (group is None or self.n_components < 2):
            raise OptionError(
                "Ellipses and hulls need group=, and a map of two dimensions or more."
            )
        labels = None
        if group is not None:
            labels = with_used_levels(read_labels(self._per_row("group", group), "group"), "group")
        points = self._points[:, axes if self.n_components > 1 else [0]]
        texts, names = self._row_names(names, points)
        figure, ax = one_panel(ax, (7, 5.6))
        label_axes(ax, title=self._plot_title())
        title = group if isinstance(group, str) else getattr(group, "name", None)
        axis_names = [self._axis_name(axis) for axis in axes[: points.shape[1]]]
        if labels is not None and is_outlined:
            outline_groups(ax, points, labels.codes, share, hull)
        draw_map(ax, points, axis_names, texts, labels, title, names)
        return figure

    def _plot_title(self) -> str:
        return self._title

    def _row_names(self, names: Any, points: FloatArray) -> tuple[pd.Index, bool | None]:
        """The text for each row, missing if it has none, and whether to write them."""
        if names is None or isinstance(names, bool | np.bool_):
            return self._space.index, None if names is None else bool(names)
        if isinstance(names, int | np.integer):
            ranks = np.argsort(np.argsort(-np.linalg.norm(points, axis=1)))
            texts = pd.Series(list(self._space.index), dtype=object)
            return pd.Index(texts.where(ranks < check_count("names", names, 0))), True
        return pd.Index(self._per_row("names", names)), True

    def _per_row(self, option: str, given: Any) -> pd.Series:
        design, is_name = self._space.design, isinstance(given, str)
        if design is not None and (is_name or np.shape(given)[:1] == (len(design.source),)):
            return design.per_row(option, given)
        if is_name:
            raise OptionError(
                f"A map of given distances has no column '{given}'. Pass a label for each row."
            )
        return Source(pd.DataFrame(index=self._space.index)).matched(option, given)

    def __repr__(self) -> str:
        size = f"{self.nobs:,} rows in {counted(self.n_components, 'dimension')}"
        return f"<{type(self).__name__}: {size}>"

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.embedding, "row", "dimension", "coordinate")
