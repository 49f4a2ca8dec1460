"""Hierarchical clustering."""

import numbers
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import OptionError, warn
from mvmodels.base.options import check_count, choose
from mvmodels.base.progress import track
from mvmodels.base.results import Model, Results, output
from mvmodels.cluster import pictures
from mvmodels.cluster.hierarchical.agglomeration import UPDATES, agglomerate, cut_tree
from mvmodels.cluster.number_of_clusters import USUAL_MOST_CLUSTERS, ClusterChoice, within_squares
from mvmodels.cluster.partition import ClusterResults, in_order_of_appearance
from mvmodels.distances.model import space_of_arrays, space_of_formula
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import label_axes, one_panel
from mvmodels.report import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TreeCutResults(ClusterResults):
    """The clusters of a tree that has been cut."""

    def _decorate(self, ax: "Axes", points: FloatArray) -> None:
        pictures.draw_hulls(ax, points, self._labels)


class HClustResults(Results):
    """A tree of nested clusters.

    Attributes
    ----------
    heights : Series
    linkage_matrix : ndarray
    cophenetic_corr : float
    linkage : str
    nobs : int
    """

    def __init__(self, space: Space, linkage: str, merges: FloatArray) -> None:
        self._space = space
        self._merges = merges
        name = "Ward's method" if linkage == "ward" else f"{linkage} linkage"
        self._title = f"Hierarchical clustering by {name}"
        self.linkage = linkage
        self.nobs = space.n

    @output
    def heights(self) -> pd.Series:
        """The height of each of the n - 1 mergers, in their order."""
        index = pd.RangeIndex(self.nobs - 1, name="merger")
        return pd.Series(self._merges[:, 2], index, name="height")

    @output
    def linkage_matrix(self) -> FloatArray:
        """The tree in the form that `scipy.cluster.hierarchy` takes."""
        return self._merges

    @output
    def cophenetic_corr(self) -> float:
        """The correlation between the distance of two rows and the height at which they join.

        It is NaN, with a warning, if all the heights are equal.
        """
        from scipy.cluster.hierarchy import cophenet

        given, joined = self._space.condensed(), cophenet(self._merges)
        if not np.ptp(given) or not np.ptp(joined):
            warn("All rows join at one height, so there is no cophenetic correlation.")
            return np.nan
        for values in (given, joined):
            values /= values.max()
            values -= values.mean()
        return float(given @ joined / np.sqrt((given @ given) * (joined @ joined)))

    def _cut(self, k: int | None, height: float | None = None) -> IntArray:
        if k is not None and height is not None:
            raise OptionError("Give either k or height, not both.")
        if height is not None:
            if not isinstance(height, numbers.Real) or not height >= 0:
                raise OptionError(f"height must be a number, 0 or more; got {height!r}.")
            k = self.nobs - int(np.sum(self._merges[:, 2] <= height))
        k = self.choose_k().best if k is None else check_count("k", k, 1, self.nobs)
        return in_order_of_appearance(cut_tree(self._merges, k), k)[0]

    def cut(self, k: int | None = None, *, height: float | None = None) -> pd.Series:
        """The cluster of each row, numbered from 0 as the rows first meet them.

        Parameters
        ----------
        k : int, optional
            The number of clusters. Without it or `height`, the best of `choose_k`.
        height : float, optional
            Undo the mergers above this height.

        Returns
        -------
        Series
        """
        return self.partition(k, height=height).labels

    def partition(self, k: int | None = None, *, height: float | None = None) -> ClusterResults:
        """The clusters of `cut`, with their sizes, centres, silhouettes, summary and plots.

        Returns
        -------
        ClusterResults
        """
        labels = self._cut(k, height)
        cut = TreeCutResults(self._space, labels, int(labels.max()) + 1, self._title)
        return self._of_same_model(cut)

    def silhouette(self, k: int | None = None, *, progress: bool = True) -> pd.Series:
        """The silhouette width of each row when the tree is cut into `k` clusters."""
        return self.partition(k).silhouette(progress=progress)

    def choose_k(self, max_k: int = USUAL_MOST_CLUSTERS, *, progress: bool = True) -> ClusterChoice:
        """Compare the cuts into 1 to `max_k` clusters.

        Returns
        -------
        ClusterChoice
            Its ``table`` has the ``height`` of the merger that would leave one cluster fewer,
            ``wss`` for Euclidean distances between variables, and the mean ``silhouette``.
        """
        most = min(check_count("max_k", max_k, 2), self.nobs - 1)
        partitions = {k: cut_tree(self._merges, k) for k in range(1, most + 1)}
        columns = {"height": [np.nan, *self._merges[::-1, 2][: most - 1]]}
        if (x := self._space.coordinates) is not None:
            columns["wss"] = [within_squares(x, labels).sum() for labels in partitions.values()]
        return ClusterChoice(self._space, partitions, columns, progress)

    def summary(self) -> Summary:
        """The cophenetic correlation and the last mergers."""
        correlation = f"{self.cophenetic_corr:.4f}".replace("nan", "undefined")
        figures = self._space.facts() | {"Cophenetic correlation": correlation}
        last = self._merges[::-1][: USUAL_MOST_CLUSTERS - 1]
        sizes = np.append(np.ones(self.nobs), self._merges[:, 3])[last[:, :2].astype(int)]
        table = pd.DataFrame(
            {"height": last[:, 2], "larger": sizes.max(axis=1), "smaller": sizes.min(axis=1)},
            pd.RangeIndex(1, len(last) + 1, name="clusters left"),
        )
        headers = {"larger": "rows of one", "smaller": "rows of the other"}
        return Summary(self._title, [facts(figures), Table(table, "Last mergers", headers=headers)])

    def plot(
        self, k: int | None = None, *, height: float | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The dendrogram, with the names of up to 100 rows.

        Parameters
        ----------
        k, height : optional
            Colour the clusters of this cut.
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        labels = None if k is None and height is None else self._cut(k, height)
        named = self.nobs if self.nobs <= pictures.MOST_LEAVES_NAMED else 60
        figure, ax = one_panel(ax, (max(6.4, 1 + 0.135 * named), 5))
        pictures.draw_dendrogram(ax, self._merges, self._space.index, labels)
        label_axes(ax, y="Height", title=self._title)
        return figure

    def __repr__(self) -> str:
        return f"<HClustResults: {self.linkage} linkage, {self.nobs:,} rows>"


class HClust(Model):
    """Hierarchical clustering, from an array of variables or a `Distances`.

    See Also
    --------
    hclust : The same from a formula, with the options described.
    """

    def __init__(
        self,
        data: Any,
        *,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        self._space = space_of_arrays(data, metric, scale, missing)

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """A tree that joins the rows, the nearest first.

        Parameters
        ----------
        formula : str, Distances or square DataFrame
            A one-sided formula, or the distances themselves.
        data : DataFrame or dict
            Needed with a formula.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        metric, scale, missing
            As in `dist`.

        Returns
        -------
        HClust
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> tree = mv.hclust("~ .", mv.datasets.load("usarrests"), scale="sd").fit()
        >>> tree.partition(4).sizes.tolist()
        [7, 12, 19, 12]
        """
        return cls(space_of_formula(formula, data, metric, scale, missing, subset=subset))

    def fit(self, linkage: str = "ward", *, progress: bool = True) -> HClustResults:
        """Merge the two nearest clusters until one is left.

        Parameters
        ----------
        linkage : {"ward", "single", "complete", "average"}
            Ward's method is R's ``ward.D2``, and works on any dissimilarity.
        progress : bool

        Returns
        -------
        HClustResults
        """
        linkage = choose("linkage", linkage, UPDATES, {"ward.D2": "ward"})
        space = self._space
        alternative = "mv.kmeans, mv.gmm and mv.dbscan need no such matrix."
        space.require_memory("Hierarchical clustering", 1.1, alternative)
        steps = track(range(space.n - 1), "Mergers", progress=progress)
        return HClustResults(
            space, linkage, agglomerate(space.condensed(), linkage, steps, space.n)
        )


hclust = HClust.from_formula
