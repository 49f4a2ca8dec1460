"""What the results of every clustering share: sizes, centres, silhouettes and pictures."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, counted
from mvmodels.base.results import Results, output
from mvmodels.cluster import pictures
from mvmodels.cluster.silhouettes import Silhouettes, silhouettes
from mvmodels.distances.coordinates import Coordinates, principal_coordinates
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import label_axes, one_panel
from mvmodels.drawing.structure.point_maps import draw_map
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.report.tidy import long_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Silhouettes take O(n²) time, so a summary omits them above this number of rows.
MOST_ROWS_FOR_SILHOUETTES = 10_000
_FORMATS = {"silhouette": 4, "weight": 4, "uncertainty": 4}


def in_order_of_appearance(labels: IntArray, k: int) -> tuple[IntArray, IntArray]:
    """Renumber clusters in order of first appearance. Also returns each one's old number."""
    order = pd.unique(np.append(labels, np.arange(k)))
    return np.argsort(order)[labels], order


def count_clusters(labels: IntArray) -> int:
    """The clusters that have a row."""
    return int(np.count_nonzero(np.bincount(labels[labels >= 0])))


class ClusterResults(Results):
    """A division of the rows into clusters.

    Attributes
    ----------
    labels, sizes : Series
    centers : DataFrame
    k, nobs : int
    """

    _glance: ClassVar[tuple[str, ...]] = ("nobs", "k")

    def __init__(
        self, space: Space, labels: IntArray, k: int, title: str, notes: Sequence[str] = ()
    ) -> None:
        self._space = space
        self._labels = labels.astype(np.int64)
        self._title = title
        self._notes = tuple(notes)
        self._clusters = pd.RangeIndex(k, name="cluster")
        self.k = k
        self.nobs = space.n

    @output
    def labels(self) -> pd.Series:
        """The cluster of each row, counted from 0. Noise is -1."""
        return pd.Series(self._labels, self._space.index, name="cluster")

    @output
    def sizes(self) -> pd.Series:
        """The rows in each cluster."""
        counts = np.bincount(self._labels[self._labels >= 0], minlength=self.k)
        return pd.Series(counts, self._clusters, name="size")

    @output
    def centers(self) -> pd.DataFrame:
        """Each cluster's centre in the data's own units.

        That is its mean, or its commonest level; for PAM its medoid. If only distances were given,
        there are no columns.
        """
        return self._centres()

    def _centres(self) -> pd.DataFrame:
        columns = {}
        for name, column in self._space.variables().reset_index(drop=True).items():
            groups = column.groupby(self._labels)
            if isinstance(column.dtype, pd.CategoricalDtype):
                modes = {label: rows.mode().get(0) for label, rows in groups}
                columns[name] = pd.Series(modes, dtype=column.dtype)
            else:
                columns[name] = groups.mean()
        return pd.DataFrame(columns).reindex(self._clusters)

    def _silhouettes(self, progress: bool = True) -> Silhouettes:
        if (count := count_clusters(self._labels)) < 2:
            raise DataError(
                f"Silhouettes compare two or more clusters; this fit has {count or 'none'}."
            )
        if "_widths" not in vars(self):
            rows = np.flatnonzero(self._labels >= 0)
            self._widths = silhouettes(self._space, [self._labels], rows, progress)
        return self._widths

    def silhouette(self, *, progress: bool = True) -> pd.Series:
        """The silhouette width (b - a) / max(a, b) of each row.

        Here a is the row's mean distance to the rest of its cluster, and b that to the nearest
        other cluster. A row alone in its cluster has 0. Noise has NaN, and is no cluster.

        Parameters
        ----------
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        Series
        """
        widths = self._silhouettes(progress).widths[0]
        return pd.Series(widths, self._space.index, name="silhouette", copy=True)

    def summary_frame(self, *, progress: bool = True) -> pd.DataFrame:
        """Each row's ``cluster``, the ``neighbor`` cluster nearest to it, and its ``silhouette``.

        Parameters
        ----------
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        DataFrame
            Where there is no other cluster, ``neighbor`` is -1 and ``silhouette`` is NaN.
        """
        frame = self.labels.to_frame().assign(neighbor=-1, silhouette=np.nan)
        if count_clusters(self._labels) < 2:
            return frame
        found = self._silhouettes(progress)
        return frame.assign(neighbor=found.neighbours[0].copy(), silhouette=found.widths[0].copy())

    def _figures(self) -> Mapping[str, object]:
        """The method's own lines at the top of the summary."""
        return {}

    def _by_cluster(self) -> Mapping[str, Any]:
        """The method's own columns in the table of clusters."""
        return {}

    def summary(self) -> Summary:
        """The fit, each cluster's size and mean silhouette, and the centres."""
        figures = self._space.facts() | {"Clusters": self.k} | dict(self._figures())
        table = self.sizes.to_frame().assign(**self._by_cluster())
        notes = list(self._notes)
        if self.nobs > MOST_ROWS_FOR_SILHOUETTES:
            notes.append("Silhouettes take long for so many rows. Call silhouette() for them.")
        elif count_clusters(self._labels) > 1:
            widths = pd.Series(self._silhouettes().widths[0])
            figures["Mean silhouette"] = f"{widths.mean():.4f}"
            table["silhouette"] = widths.groupby(self._labels).mean()
        tables = [facts(figures)]
        if self.k:
            tables.append(Table(table, "Clusters", formats=_FORMATS))
        if self.centers.size:
            tables.append(Table(self.centers, "Centres", headers=None))
        return Summary(self._title, tables, notes)

    def _own_axes(self) -> pd.DataFrame | None:
        """The variables, if they are one or two complete columns of numbers."""
        frame = self._space.variables()
        is_plain = 0 < frame.shape[1] <= 2 and all(kind.kind == "f" for kind in frame.dtypes)
        return frame if is_plain and frame.notna().all(axis=None) else None

    def _plane(self) -> tuple[FloatArray, list[str]]:
        """One or two variables themselves, or else principal coordinates, and their names."""
        if (frame := self._own_axes()) is not None:
            return frame.to_numpy(), list(frame.columns)
        found: Coordinates = principal_coordinates(self._space, 2, every_eigenvalue=False)
        names = ["Principal coordinate 1", "Principal coordinate 2"]
        if self._space.coordinates is not None and found.n_positive:
            shares = found.eigenvalues / found.eigenvalues.sum()
            names = [f"{name} ({shares[axis]:.1%})" for axis, name in enumerate(names)]
        count = 2 if found.n_positive > 1 else 1
        return found.points[:, :count], names[:count]

    def _decorate(self, ax: "Axes", points: FloatArray) -> None:
        """The method's own marks on the picture."""

    def plot(self, *, names: bool | None = None, ax: "Axes | None" = None) -> "Figure":
        """The clusters on their two variables; if there are more, on two principal coordinates.

        Parameters
        ----------
        names : bool, optional
            Whether to write the row labels. By default they are written for up to 60 rows.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        points, axis_names = self._plane()
        figure, ax = one_panel(ax, (7, 5.6))
        label_axes(ax, title=self._title)
        if points.shape[1] == 2:
            self._decorate(ax, points)
        index, groups = self._space.index, pictures.cluster_groups(self._labels, self.k)
        one_scale = self._own_axes() is None
        draw_map(ax, points, axis_names, index, groups, "Cluster", names, "noise", one_scale)
        return figure

    def plot_silhouette(self, *, progress: bool = True, ax: "Axes | None" = None) -> "Figure":
        """The silhouette widths, sorted within each cluster.

        Parameters
        ----------
        progress : bool
            Whether to show a progress bar when the work is long.
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        widths = self.silhouette(progress=progress)
        figure, ax = one_panel(ax, (6.4, 6.4))
        pictures.draw_silhouettes(ax, widths, self._labels)
        return figure

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {counted(self.k, 'cluster')} of {self.nobs:,} rows>"

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.centers, "cluster", "variable", "center")


class CentredResults(ClusterResults):
    """Clusters that each have a centre, by which new rows can be assigned to them."""

    @abstractmethod
    def _assign(self, points: FloatArray) -> IntArray:
        """The cluster of each point."""

    def predict(self, data: Any = None) -> pd.Series:
        """The cluster with the nearest centre or medoid; in a mixture, the most probable component.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows of numeric variables. By default those of the fit.

        Returns
        -------
        Series
            An incomplete row gets a missing value.
        """
        if data is None:
            return self.labels
        design, points = self._space.new_points(data)
        labels = self._assign(points)[:, None].astype(float)
        series = design.label_rows(labels, ["cluster"])["cluster"]
        return series.astype("Int64" if series.hasnans else "int64")
