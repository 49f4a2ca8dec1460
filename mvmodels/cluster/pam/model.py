"""Clustering around medoids."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray, Seed
from mvmodels.base.options import check_count, generator
from mvmodels.base.progress import track
from mvmodels.base.results import Model
from mvmodels.cluster import pictures
from mvmodels.cluster.kmeans.model import CHOSEN_BY_SILHOUETTE, count_distinct, require_distinct
from mvmodels.cluster.number_of_clusters import USUAL_MOST_CLUSTERS, ClusterChoice, WithChoiceOfK
from mvmodels.cluster.pam.medoids import Medoids, best_medoids
from mvmodels.cluster.partition import CentredResults, in_order_of_appearance
from mvmodels.distances.model import space_of_arrays, space_of_formula
from mvmodels.distances.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class _MedoidSearch:
    """The starts of a fit, kept so that other numbers of clusters get the same."""

    space: Space
    seeds: list[int]

    def square(self) -> FloatArray:
        alternative = "mv.kmeans needs no such matrix; or fit a sample and call predict."
        self.space.require_memory("PAM", 1.5, alternative)
        return self.space.square()

    def compare(self, max_k: int, progress: bool) -> ClusterChoice:
        square = self.square()
        most = count_distinct(square, min(check_count("max_k", max_k, 2), len(square) - 1))
        counts = track(range(1, most + 1), "Numbers of clusters", progress=progress)
        fits = {k: best_medoids(square, k, self.seeds) for k in counts}
        objective = [fit.distances.mean() for fit in fits.values()]
        partitions = {k: fit.labels for k, fit in fits.items()}
        return ClusterChoice(self.space, partitions, {"objective": objective}, progress)


class PAMResults(WithChoiceOfK, CentredResults):
    """Clusters, each around one of its own rows.

    Attributes
    ----------
    labels, sizes : Series
    medoids : Index
    centers : DataFrame
        The variables of the medoids.
    objective : float
        The mean distance of a row to its medoid.
    k, nobs : int
    """

    def __init__(self, search: _MedoidSearch, found: Medoids, notes: list[str]) -> None:
        k = len(found.rows)
        labels, order = in_order_of_appearance(found.labels, k)
        super().__init__(search.space, labels, k, "Partitioning around medoids", notes)
        self._search = search
        self._rows = found.rows[order]
        self._distances = found.distances
        self.objective = float(found.distances.mean())

    @property
    def medoids(self) -> pd.Index:
        """The row label of each cluster's medoid."""
        return self._space.index[self._rows]

    def _centres(self) -> pd.DataFrame:
        return self._space.variables().iloc[self._rows].set_axis(self._clusters)

    def _figures(self) -> Mapping[str, object]:
        return {"Starts": len(self._search.seeds) + 1, "Mean distance to medoid": self.objective}

    def _by_cluster(self) -> Mapping[str, Any]:
        distances = pd.Series(self._distances).groupby(self._labels)
        return {
            "medoid": [str(label) for label in self.medoids],
            "mean distance": distances.mean(),
            "max distance": distances.max(),
        }

    def _decorate(self, ax: "Axes", points: FloatArray) -> None:
        pictures.draw_hulls(ax, points, self._labels)
        x, y = points[self._rows].T
        ax.scatter(x, y, s=130, facecolors="none", edgecolors="black", zorder=3)

    def _assign(self, points: FloatArray) -> IntArray:
        own = self._space.points
        assert own is not None
        # As in the fit, a tie goes to the medoid that comes first in the data.
        order = np.argsort(self._rows)
        return order[own.between(points, own.points[self._rows[order]]).argmin(axis=1)]


class PAM(Model):
    """Partitioning around medoids, from an array of variables or a `Distances`.

    Parameters
    ----------
    data : array_like or DataFrame or Distances
        The variables, a column each, or the distances between the rows.
    k, metric, scale, missing
        As in `pam`.

    See Also
    --------
    pam : The same from a formula.
    """

    def __init__(
        self,
        data: Any,
        *,
        k: int | None = None,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        self._space = space_of_arrays(data, metric, scale, missing)
        self._k = None if k is None else check_count("k", k, 1, self._space.n)

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        k: int | None = None,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Clusters that minimise the mean distance to a typical row, for any dissimilarity.

        Parameters
        ----------
        formula : str, Distances or square DataFrame
            A one-sided formula, or the distances themselves.
        data : DataFrame or dict
            Needed with a formula.
        k : int, optional
            The number of clusters. By default that from 2 to 10 with the widest mean silhouette.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        metric, scale, missing
            As in `dist`.

        Returns
        -------
        PAM
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> arrests = mv.datasets.load("usarrests")
        >>> list(mv.pam("~ .", arrests, k=2, scale="sd").fit(rng=1).medoids)
        ['New Mexico', 'Nebraska']
        """
        return cls(space_of_formula(formula, data, metric, scale, missing, subset=subset), k=k)

    def fit(self, *, n_starts: int = 10, rng: Seed = None, progress: bool = True) -> PAMResults:
        """Swap medoids with other rows until no swap helps.

        Parameters
        ----------
        n_starts : int
            The first is the greedy start of the classical algorithm; the others are random.
        rng : int or Generator, optional
            The seed of the random numbers.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        PAMResults
        """
        seeds = generator(rng).integers(2**32, size=check_count("n_starts", n_starts) - 1).tolist()
        search = _MedoidSearch(self._space, seeds)
        k = self._k or search.compare(USUAL_MOST_CLUSTERS, progress).best
        square = search.square()
        require_distinct(square, k)
        found = best_medoids(square, k, track(seeds, "Starts", progress=progress))
        return PAMResults(search, found, [] if self._k else [CHOSEN_BY_SILHOUETTE])


pam = PAM.from_formula
