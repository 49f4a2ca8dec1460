"""k-means clustering."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray, Seed
from mvmodels.base.errors import DataError, counted
from mvmodels.base.options import check_count, generator
from mvmodels.base.progress import track
from mvmodels.base.results import Model
from mvmodels.cluster import pictures
from mvmodels.cluster.kmeans.hartigan import best_partition
from mvmodels.cluster.number_of_clusters import (
    USUAL_MOST_CLUSTERS,
    ClusterChoice,
    WithChoiceOfK,
    cluster_means,
    within_squares,
)
from mvmodels.cluster.partition import CentredResults, in_order_of_appearance
from mvmodels.design.build import with_formula
from mvmodels.distances.measures import Points
from mvmodels.distances.model import refuse_distances, space_of_arrays, space_of_formula
from mvmodels.distances.space import Space
from mvmodels.report.numbers import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHOSEN_BY_SILHOUETTE = "k was chosen by the mean silhouette width; see choose_k()."


def count_distinct(x: FloatArray, enough: int) -> int:
    """The number of different rows, or `enough` if there are that many."""
    count = len(np.unique(x[: 20 * enough], axis=0))
    return min(count if count >= enough else len(np.unique(x, axis=0)), enough)


def require_distinct(x: FloatArray, k: int) -> None:
    """Refuse more clusters than there are different rows."""
    if (count := count_distinct(x, k)) < k:
        raise DataError(f"k is {k}, but the data have only {counted(count, 'different row')}.")


@dataclass(frozen=True, eq=False)
class _Search:
    """The starts of a fit, kept so that other numbers of clusters get the same."""

    space: Space
    x: FloatArray
    seeds: list[int]
    may_stop: bool

    def run(self, k: int, progress: bool) -> tuple[IntArray, int]:
        labels, n_starts = best_partition(self.x, k, self.seeds, self.may_stop, progress)
        return in_order_of_appearance(labels, k)[0], n_starts

    def compare(self, max_k: int, progress: bool) -> ClusterChoice:
        most = count_distinct(self.x, min(check_count("max_k", max_k, 2), len(self.x) - 1))
        counts = track(range(1, most + 1), "Numbers of clusters", progress=progress)
        partitions = {k: self.run(k, progress=False)[0] for k in counts}
        wss = [within_squares(self.x, labels).sum() for labels in partitions.values()]
        return ClusterChoice(self.space, partitions, {"wss": wss}, progress)


class KMeansResults(WithChoiceOfK, CentredResults):
    """The partition with the least sum of squares that was found.

    Attributes
    ----------
    labels, sizes : Series
    centers : DataFrame
    wss, bss : float
        The sums of squares within and between clusters, on the scale that was clustered.
    k, nobs : int
    """

    def __init__(
        self, search: _Search, labels: IntArray, n_starts: int, k: int, notes: list[str]
    ) -> None:
        super().__init__(search.space, labels, k, "k-means clustering", notes)
        self._search = search
        self._n_starts = n_starts
        self._within = within_squares(search.x, labels)
        rough = cluster_means(search.x, labels)
        self._means = rough + cluster_means(search.x - rough.take(labels, axis=0), labels)
        offsets = self._means - search.x.mean(axis=0)
        self.wss = float(self._within.sum())
        self.bss = float(np.bincount(labels) @ np.sum(offsets**2, axis=1)) if k > 1 else 0.0

    def _figures(self) -> Mapping[str, object]:
        share = f" ({self.bss / (self.bss + self.wss):.1%} of the total)" if self.bss else ""
        return {
            "Starts": self._n_starts,
            "Within SS": self.wss,
            "Between SS": format_number(self.bss) + share,
        }

    def _by_cluster(self) -> Mapping[str, Any]:
        return {"wss": self._within}

    def _decorate(self, ax: "Axes", points: FloatArray) -> None:
        pictures.draw_hulls(ax, points, self._labels)
        x, y = cluster_means(points, self._labels).T
        ax.scatter(x, y, marker="+", s=110, c="black", zorder=3)

    def _assign(self, points: FloatArray) -> IntArray:
        return Points(points).between(points, self._means).argmin(axis=1)


class KMeans(Model):
    """k-means clustering, from an array of variables.

    Parameters
    ----------
    data : array_like or DataFrame
        The variables, a column each.
    k, scale, missing
        As in `kmeans`.

    See Also
    --------
    kmeans : The same from a formula.
    """

    def __init__(
        self,
        data: Any,
        *,
        k: int | None = None,
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        refuse_distances(data, "k-means")
        self._space = space_of_arrays(data, "euclidean", scale, missing)
        self._k = None if k is None else check_count("k", k, 1, self._space.n)

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        k: int | None = None,
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Clusters that minimise the sum of squared distances to their means.

        Parameters
        ----------
        formula : str
            One-sided, of numeric variables.
        data : DataFrame or dict
            The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
        k : int, optional
            The number of clusters. By default that from 2 to 10 with the widest mean silhouette.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        scale, missing
            As in `dist`.

        Returns
        -------
        KMeans
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.kmeans("~ . - Species", mv.datasets.load("iris"), k=3).fit(rng=1)
        >>> round(fit.wss, 4)
        78.8514
        """
        refuse_distances(formula, "k-means")
        formula, data = with_formula(formula, data)
        return cls(space_of_formula(formula, data, "euclidean", scale, missing, subset=subset), k=k)

    def fit(
        self, *, n_starts: int | None = None, rng: Seed = None, progress: bool = True
    ) -> KMeansResults:
        """Search from several starts, and keep the best.

        Parameters
        ----------
        n_starts : int, optional
            By default 100, falling to 10 as the rows rise from 5,000 to 50,000. The default
            stops after 30 if those all give the same sum of squares.
        rng : int or Generator, optional
            The seed of the random numbers.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        KMeansResults
        """
        may_stop = n_starts is None
        if n_starts is None:
            n_starts = int(np.clip(500_000 // self._space.n, 10, 100))
        seeds = generator(rng).integers(2**32, size=check_count("n_starts", n_starts)).tolist()
        x = self._space.coordinates
        assert x is not None
        search = _Search(self._space, x, seeds, may_stop)
        k = self._k or search.compare(USUAL_MOST_CLUSTERS, progress).best
        require_distinct(x, k)
        notes = [] if self._k else [CHOSEN_BY_SILHOUETTE]
        return KMeansResults(search, *search.run(k, progress), k, notes)


kmeans = KMeans.from_formula
