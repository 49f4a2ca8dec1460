"""ISOMAP: classical scaling of the distances along a neighbourhood graph."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.options import check_count, check_positive
from mvmodels.base.results import Model, output
from mvmodels.distances.coordinates import Coordinates, from_distances
from mvmodels.distances.labelled import Distances
from mvmodels.distances.measures import Points, Precomputed
from mvmodels.distances.model import space_of_arrays, space_of_formula
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import one_panel
from mvmodels.drawing.structure.point_maps import draw_curve
from mvmodels.ordination import graph
from mvmodels.ordination.maps import MapResults, check_dimensions, require_dimensions
from mvmodels.report.summary import Summary, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DIMENSIONS_COMPARED = 6
_USUAL_K = 5


class IsomapResults(MapResults):
    """An ISOMAP embedding.

    Attributes
    ----------
    embedding : DataFrame
    eigenvalues, residual_variance : Series
    geodesic : Distances
    k : int or None
    eps : float or None
    """

    _glance = ("nobs", "k")

    _title = "ISOMAP"

    def __init__(
        self, model: "Isomap", k: int | None, paths: FloatArray, found: Coordinates
    ) -> None:
        super().__init__(model._space, found.points[:, : model._n_components])
        self._paths = paths
        self._found = found
        self.k = k
        self.eps = model._eps

    @output
    def eigenvalues(self) -> pd.Series:
        """All n eigenvalues of the classical scaling of the path lengths."""
        index = pd.RangeIndex(1, self.nobs + 1, name="dimension")
        return pd.Series(self._found.eigenvalues, index, name="eigenvalue")

    @property
    def geodesic(self) -> Distances:
        """The lengths of the shortest paths through the graph."""
        return Distances(Space(self._space.index, Precomputed(self._paths), "along the graph"))

    @output
    def residual_variance(self) -> pd.Series:
        """1 - r² between the path lengths and the distances in 1, 2, ... dimensions."""
        most = min(self._found.points.shape[1], self._found.n_positive)
        index = pd.RangeIndex(1, most + 1, name="dimension")
        paths = self._paths / self._paths.max()
        paths -= paths.mean()

        def unexplained(count: int) -> float:
            mapped = Points(self._found.points[:, :count] / self._paths.max()).condensed()
            mapped -= mapped.mean()
            product_of_ss = (paths @ paths) * (mapped @ mapped)
            return max(1 - (paths @ mapped) ** 2 / product_of_ss, 0) if product_of_ss else np.nan

        return pd.Series([unexplained(count) for count in index], index, name="residual_variance")

    def summary(self) -> Summary:
        """The graph, and the eigenvalue and residual variance of each dimension."""
        residual = self.residual_variance
        table = pd.concat([self.eigenvalues[residual.index], residual], axis=1)
        rule = f"{self.k} nearest" if self.eps is None else f"closer than {self.eps:g}"
        by_dimension = Table(
            table,
            "Fit by dimension",
            headers={"residual_variance": "residual variance"},
            formats={"residual_variance": 4},
        )
        return Summary(self._title, [self._facts({"Neighbours": rule}), by_dimension])

    def plot_residual_variance(self, *, ax: "Axes | None" = None) -> "Figure":
        """`residual_variance` as a curve. Its elbow estimates the dimension of the surface.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        figure, ax = one_panel(ax)
        draw_curve(ax, self.residual_variance, "Dimensions", "Residual variance", self.n_components)
        ax.set_ylim(bottom=0)
        return figure


class Isomap(Model):
    """ISOMAP, from an array of variables or a `Distances`.

    Parameters
    ----------
    data : array_like or DataFrame or Distances
        The variables, a column each, or the distances between the rows.
    n_components, k, eps, metric, scale, missing
        As in `isomap`.

    See Also
    --------
    isomap : The same from a formula.
    """

    def __init__(
        self,
        data: Any,
        *,
        n_components: int = 2,
        k: int | None = None,
        eps: float | None = None,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        if k is not None and eps is not None:
            raise OptionError("Give either k or eps to say which rows are neighbours, not both.")
        self._space = space_of_arrays(data, metric, scale, missing)
        self._n_components = check_dimensions(n_components, self._space)
        self._k = None if k is None else check_count("k", k, 1, self._space.n - 1)
        self._eps = None if eps is None else check_positive("eps", eps)

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        n_components: int = 2,
        k: int | None = None,
        eps: float | None = None,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """A map that unrolls a curved surface, by measuring distances along it.

        Parameters
        ----------
        formula : str, Distances or square DataFrame
            A one-sided formula, or the distances themselves.
        data : DataFrame or dict
            Needed with a formula.
        n_components : int
            The dimensions of the map.
        k : int, optional
            Join each row to its k nearest, and to any that tie with the last of them. Without
            `k` or `eps`, k is 5, or the smallest that connects the graph if that is more.
        eps : float, optional
            Join the rows that are closer than this.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        metric, scale, missing
            As in `dist`.

        Returns
        -------
        Isomap
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> arrests = mv.datasets.load("usarrests")
        >>> mv.isomap("~ .", arrests, k=5, scale="sd").fit().embedding.shape
        (50, 2)
        """
        space = space_of_formula(formula, data, metric, scale, missing, subset=subset)
        return cls(space, n_components=n_components, k=k, eps=eps)

    def fit(self) -> IsomapResults:
        """Find the shortest paths through the graph, and scale them.

        Returns
        -------
        IsomapResults
        """
        from scipy.spatial.distance import squareform

        self._space.require_memory("ISOMAP", 4, "mv.tsne needs only each row's neighbours.")
        square, k = self._space.square(), self._k
        if self._eps is not None:
            edges = square < self._eps
        else:
            k = k or max(min(_USUAL_K, len(square) - 1), graph.smallest_connecting_k(square))
            edges = graph.nearest_edges(square, k)
        self._require_connected(edges, square)
        square = graph.path_lengths(edges, square)
        paths = squareform(square, checks=False)
        most = max(self._n_components, min(_DIMENSIONS_COMPARED, len(square) - 1))
        found = from_distances(square, most, every_eigenvalue=True)
        require_dimensions(found, self._n_components)
        return IsomapResults(self, k, paths, found)

    def _require_connected(self, edges: BoolArray, square: FloatArray) -> None:
        if (parts := graph.count_parts(edges)) == 1:
            return
        used, radius = f"k={self._k}", ""
        if self._eps is not None:
            used = f"eps={self._eps:g}"
            radius = f"; eps would have to exceed {graph.longest_needed_edge(square):.8g}"
        raise DataError(
            f"With {used} the graph of neighbours is disconnected: it has {parts:,} parts, with no "
            f"path between them. The smallest k that connects it is "
            f"{graph.smallest_connecting_k(square)}{radius}."
        )


isomap = Isomap.from_formula
