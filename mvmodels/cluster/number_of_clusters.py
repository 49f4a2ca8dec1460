"""Tables and plots for choosing the number of clusters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError
from mvmodels.base.results import TableResult
from mvmodels.cluster.partition import MOST_ROWS_FOR_SILHOUETTES, count_clusters
from mvmodels.cluster.silhouettes import silhouettes
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import colour, label_axes, legend, marker, panels
from mvmodels.drawing.structure.point_maps import draw_curve, ring
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_MOST_CLUSTERS = 10
_ROWS_SAMPLED = 2000
_GOLDEN = (5**0.5 - 1) / 2
_AXIS_NAMES = {
    "wss": "Within-cluster sum of squares",
    "objective": "Mean distance to the medoid",
    "height": "Height of the next merger",
    "silhouette": "Mean silhouette width",
    "bic": "BIC (lower is better)",
}


def within_squares(x: FloatArray, labels: IntArray) -> FloatArray:
    """Each cluster's sum of squared distances to its mean."""
    deviations = x - cluster_means(x, labels).take(labels, axis=0)
    # The second pass removes the means' rounding error, which an extreme value makes large.
    deviations -= cluster_means(deviations, labels).take(labels, axis=0)
    return np.bincount(labels, np.einsum("ij,ij->i", deviations, deviations)).astype(float)


def cluster_means(x: FloatArray, labels: IntArray) -> FloatArray:
    """The mean of each cluster, a row each."""
    sums = np.column_stack([np.bincount(labels, column) for column in x.T])
    return sums / np.maximum(np.bincount(labels), 1)[:, None]


class ClusterChoice(TableResult):
    """Criteria for each number of clusters.

    Attributes
    ----------
    table : DataFrame
        A row for each k.
    best : int
        The k with the lowest BIC if there is one, and otherwise with the widest mean silhouette.
    """

    def __init__(
        self,
        space: Space,
        partitions: Mapping[int, IntArray],
        columns: Mapping[str, Any],
        progress: bool,
        by_form: pd.DataFrame | None = None,
    ) -> None:
        table = pd.DataFrame(dict(columns), pd.Index(list(partitions), name="k"))
        rows, notes = np.arange(space.n), []
        if space.n > MOST_ROWS_FOR_SILHOUETTES:
            # Sample rows at multiples of the golden ratio, which avoids any periodic pattern.
            rows = np.unique((np.arange(_ROWS_SAMPLED) * _GOLDEN % 1 * space.n).astype(int))
            notes.append(f"The silhouettes are means over {len(rows):,} evenly spaced rows.")
        divided = {k: labels for k, labels in partitions.items() if count_clusters(labels) > 1}
        table["silhouette"] = np.nan
        if divided:
            widths = silhouettes(space, list(divided.values()), rows, progress).widths
            table.loc[list(divided), "silhouette"] = widths[:, rows].mean(axis=1)
        if by_form is not None:
            self.best, rule = int(table["bic"].idxmin()), "BIC is lowest"
        elif divided:
            self.best, rule = int(table["silhouette"].idxmax()), "The mean silhouette is widest"
        else:
            raise DataError("There are too few different rows to compare numbers of clusters.")
        self._by_form = by_form
        tables = [Table(table, "Choosing the number of clusters", formats={"silhouette": 4})]
        if by_form is not None and by_form.shape[1] > 1:
            tables.append(Table(by_form, "BIC by covariance form", formats=1, missing="-"))
        super().__init__(*tables, notes=[f"{rule} at k = {self.best}.", *notes])

    def plot(self) -> "Figure":
        """Each criterion against k, with a ring round `best`."""
        table = self.table
        shown = [name for name in table.columns if name in _AXIS_NAMES]
        figure, axes = panels(len(shown), size=(4.6, 3.8))
        for ax, name in zip(axes, shown, strict=True):
            if name == "bic" and self._by_form is not None:
                self._draw_forms(ax, self._by_form)
            else:
                draw_curve(ax, table[name], "Clusters", _AXIS_NAMES[name], self.best)
            ax.set_xlim(table.index[0] - 0.5, table.index[-1] + 0.5)
        return figure

    def _draw_forms(self, ax: "Axes", bic: pd.DataFrame) -> None:
        lines = [
            ax.plot(bic.index, bic[form], color=colour(j), marker=marker(j), markersize=4)[0]
            for j, form in enumerate(bic.columns)
        ]
        ring(ax, self.best, bic.loc[self.best].min())
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        legend(ax, lines, bic.columns, loc="best")
        label_axes(ax, "Components", _AXIS_NAMES["bic"])


class WithChoiceOfK:
    """A partition whose search can be repeated for other numbers of clusters."""

    _search: Any

    def choose_k(self, max_k: int = USUAL_MOST_CLUSTERS, *, progress: bool = True) -> ClusterChoice:
        """Fit 1 to `max_k` clusters, with the same starts.

        Parameters
        ----------
        max_k : int
            The most clusters to try.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        ClusterChoice
            Its ``table`` has the mean ``silhouette``, and ``wss`` or, for PAM, the ``objective``.
        """
        return self._search.compare(max_k, progress)
