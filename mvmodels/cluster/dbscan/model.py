"""DBSCAN: clusters as connected regions of high density."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import OptionError, counted
from mvmodels.base.options import check_count, check_positive
from mvmodels.base.results import Model, output
from mvmodels.cluster.dbscan.neighbourhoods import density_clusters, kth_distances
from mvmodels.cluster.partition import ClusterResults
from mvmodels.distances.model import space_of_arrays, space_of_formula
from mvmodels.drawing.canvas import BLUE, GREY, RED, label_axes, legend, one_panel, point_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = ("core", "border", "noise")


class DBSCANResults(ClusterResults):
    """Density clusters, numbered by their first core point, and the rows that are noise.

    Attributes
    ----------
    labels, sizes, point_type : Series
    centers : DataFrame
    eps : float
    k, min_points, nobs : int
    """

    def __init__(self, model: "DBSCAN", eps: float, labels: IntArray, is_core: BoolArray) -> None:
        k = int(labels.max()) + 1
        notes = [] if k else ["Every row is noise. Raise eps; plot_knn() shows how far."]
        super().__init__(model._space, labels, k, "DBSCAN", notes)
        self._kinds = np.where(is_core, 0, np.where(labels >= 0, 1, 2))
        self.eps = eps
        self.min_points = model._min_points

    @output
    def point_type(self) -> pd.Series:
        """Whether each row is a ``core`` point, a ``border`` point near one, or ``noise``."""
        kinds = pd.Categorical.from_codes(self._kinds, _KINDS)
        return pd.Series(kinds, self._space.index, name="point_type")

    def _figures(self) -> Mapping[str, object]:
        counts = zip(np.bincount(self._kinds, minlength=3), _KINDS, strict=True)
        return {
            "Core point": f"{counted(self.min_points, 'row')} within {self.eps:g}, itself included",
            "Points": ", ".join(f"{count:,} {kind}" for count, kind in counts),
        }

    def _by_cluster(self) -> Mapping[str, Any]:
        return {
            kind: np.bincount(self._labels[self._kinds == code], minlength=self.k)
            for code, kind in enumerate(_KINDS[:2])
        }

    def _decorate(self, ax: "Axes", points: FloatArray) -> None:
        size = 3.5 * point_style(len(points))["s"]
        x, y = points[self._kinds == 1].T
        ax.scatter(x, y, s=size, facecolors="none", edgecolors=GREY, linewidths=0.7)
        label_axes(ax, title="DBSCAN (border points are ringed)")

    def plot_knn(
        self, k: int | None = None, *, progress: bool = True, ax: "Axes | None" = None
    ) -> "Figure":
        """The sorted distances to the k-th neighbour, with a line at `eps`.

        Parameters
        ----------
        k : int, optional
            Which neighbour; by default ``min_points - 1``.
        progress : bool
            Whether long work shows a progress bar.
        ax : Axes, optional
            Where to draw; a new figure by default.
        """
        return self.model.plot_knn(k, progress=progress, ax=ax)


class DBSCAN(Model):
    """Density-based clustering, from an array of variables or a `Distances`.

    Parameters
    ----------
    data : array_like or DataFrame or Distances
        The variables, a column each, or the distances between the rows.
    eps, min_points, metric, scale, missing
        As in `dbscan`.

    See Also
    --------
    dbscan : The same from a formula.
    """

    def __init__(
        self,
        data: Any,
        *,
        eps: float | None = None,
        min_points: int = 5,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        self._space = space_of_arrays(data, metric, scale, missing)
        self._eps = None if eps is None else check_positive("eps", eps)
        self._min_points = check_count("min_points", min_points, 1, self._space.n)

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        eps: float | None = None,
        min_points: int = 5,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Clusters of any shape, with the isolated rows left out as noise.

        Parameters
        ----------
        formula : str, Distances or square DataFrame
            A one-sided formula, or the distances themselves.
        data : DataFrame or dict
            Needed with a formula.
        eps : float
            Rows this close or closer are neighbours. The model's `plot_knn` helps to choose it.
        min_points : int
            A core point has so many rows within `eps`, itself included.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        metric, scale, missing
            As in `dist`.

        Returns
        -------
        DBSCAN
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> iris = mv.datasets.load("iris")
        >>> mv.dbscan("~ . - Species", iris, eps=0.5).fit().sizes.tolist()
        [49, 84]
        """
        space = space_of_formula(formula, data, metric, scale, missing, subset=subset)
        return cls(space, eps=eps, min_points=min_points)

    def fit(self, *, progress: bool = True) -> DBSCANResults:
        """Join the core points that are neighbours, and attach the border points.

        Parameters
        ----------
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        DBSCANResults
        """
        if self._eps is None:
            raise OptionError(
                "DBSCAN needs eps, the radius of a neighbourhood. Call this model's plot_knn(), "
                "and take the height at which the curve bends upwards."
            )
        found = density_clusters(self._space, self._eps, self._min_points, progress)
        return DBSCANResults(self, self._eps, *found)

    def plot_knn(
        self, k: int | None = None, *, progress: bool = True, ax: "Axes | None" = None
    ) -> "Figure":
        """The sorted distances from each row to its k-th nearest other row.

        With ``min_points = k + 1``, the rows below a height are the core points of that `eps`. A
        good one is at the bend.

        Parameters
        ----------
        k : int, optional
            Which neighbour; by default ``min_points - 1``.
        progress : bool
            Whether long work shows a progress bar.
        ax : Axes, optional
            Where to draw; a new figure by default.
        """
        k = check_count("k", max(self._min_points - 1, 1) if k is None else k, 1, self._space.n - 1)
        distances = np.sort(kth_distances(self._space, k, progress))
        figure, ax = one_panel(ax)
        ax.plot(np.arange(1, len(distances) + 1), distances, color=BLUE)
        if self._eps is not None:
            line = ax.axhline(self._eps, color=RED, linewidth=1, linestyle="--")
            legend(ax, [line], [f"eps = {self._eps:g}"], loc="upper left")
        ax.set_ylim(bottom=0)
        label_axes(ax, "Rows, sorted by distance", f"{k}-nearest-neighbour distance")
        return figure


dbscan = DBSCAN.from_formula
