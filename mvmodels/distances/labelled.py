"""Distances as users see them."""

import functools
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.calls import Function, public
from mvmodels.base.errors import DataError, OptionError, counted, warn
from mvmodels.base.results import Results
from mvmodels.distances.metrics import choose_metric
from mvmodels.distances.space import Space, space_from_formula, space_from_matrix
from mvmodels.drawing.canvas import SEQUENTIAL, one_panel, plain_all
from mvmodels.formula.frames import frame_of
from mvmodels.formula.rows import counts_from_zero, match_square
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS_PRINTED = 12
_MOST_ROWS_NAMED = 60
_MOST_ROWS_DRAWN = 1000
_ALTERNATIVE = "mv.kmeans, mv.gmm, mv.dbscan and mv.tsne work from the variables, without them."


class Distances(Results):
    """Labelled distances among rows. `dist` computes them; the class checks your own.

    Parameters
    ----------
    matrix : DataFrame or array_like
        Square, symmetric, finite and not negative, with a zero diagonal; or the condensed vector
        of such a matrix.
    labels : sequence, optional
        A label for each row. By default the frame's own.

    Examples
    --------
    >>> import mvmodels as mv
    >>> roads = mv.Distances(mv.datasets.load("eurodist"))
    >>> print(roads.to_frame().loc["Paris", "Rome"])
    1476.0
    """

    _glance = ("nobs",)

    def __init__(self, matrix: Any, *, labels: Any = None) -> None:
        self._space = matrix if isinstance(matrix, Space) else space_from_matrix(matrix, labels)
        self._is_labelled = labels is not None or isinstance(matrix, pd.DataFrame)

    @property
    def labels(self) -> pd.Index:
        """The labels of the rows."""
        return self._space.index.copy()

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self._space.n

    @property
    def condensed(self) -> FloatArray:
        """Each pair once, in the order of scipy's ``pdist`` and R's ``dist``."""
        return self._space.measure.condensed()

    def to_frame(self) -> pd.DataFrame:
        """The square matrix, labelled both ways."""
        self._space.require_memory("The square matrix", 1.5, "Use .condensed, which is smaller.")
        return pd.DataFrame(self._space.measure.square(), self.labels, self.labels, copy=False)

    def summary(self) -> Summary:
        """The metric, the quartiles of the distances and, if it is small, the matrix."""
        pairs = pd.Series(self.condensed)
        quartiles = pairs.describe().drop(["count", "std"]).to_frame().T
        tables = [
            facts(self._space.facts() | {"Pairs": f"{len(pairs):,}"}),
            Table(quartiles, "Distribution", show_index=False),
        ]
        if self.nobs <= _MOST_ROWS_PRINTED:
            tables.append(Table(self.to_frame(), "Matrix", headers=None))
        unknown = int(pairs.isna().sum())
        return Summary("Distances", tables, [_unknown_pairs(unknown)] if unknown else [])

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """A heat map, ordered by average linkage so that groups show as pale blocks.

        Of more than 1000 rows, 1000 at even steps are drawn.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        from scipy.cluster import hierarchy
        from scipy.spatial.distance import squareform

        rows = np.linspace(0, self.nobs - 1, min(self.nobs, _MOST_ROWS_DRAWN)).astype(int)
        square = self._space.measure.from_rows(rows)[:, rows]
        pairs = squareform(np.nan_to_num(square, nan=1.0), checks=False)
        order = hierarchy.leaves_list(hierarchy.linkage(pairs, "average", optimal_ordering=True))
        figure, ax = one_panel(ax, (7.4, 6.4))
        image = ax.imshow(square[np.ix_(order, order)], cmap=SEQUENTIAL, interpolation="nearest")
        figure.colorbar(image, ax=ax, label="Distance", shrink=0.8)
        named = order if self.nobs <= _MOST_ROWS_NAMED else order[:0]
        names, size = plain_all(self.labels[rows[named]]), min(9, 330 / len(rows))
        ax.set_xticks(range(len(named)), names, rotation=90, fontsize=max(size, 1))
        ax.set_yticks(range(len(named)), names, fontsize=max(size, 1))
        return figure

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_frame(), dtype=dtype)

    def __repr__(self) -> str:
        return f"<Distances among {self.nobs:,} rows: {self._space.description}>"


def match_distances(
    distances: Distances | pd.DataFrame, index: pd.Index, used: IntArray
) -> tuple[Space, IntArray]:
    """The distances, and the place in them of each `used` row of a frame with this `index`."""
    given = distances if isinstance(distances, Distances) else Distances(distances)
    rows = match_square("distances", given._space.index, given._is_labelled, index, used)
    return given._space, rows


def _unknown_pairs(count: int) -> str:
    return f"The distance is NaN for {counted(count, 'pair')} of rows with no variable to compare."


def _formula_may_lead(function: Function) -> Function:
    """Let `dist` take a formula and then the data, as the other functions do."""

    @functools.wraps(function)
    def reordered(*arguments: Any, **options: Any) -> Any:
        if arguments and isinstance(arguments[0], str) and len(arguments) <= 3:
            options |= dict(zip(("formula", "data", "scale"), arguments, strict=False))
            arguments = () if "data" in options else arguments[:1]
        return function(*arguments, **options)

    return cast(Function, reordered)


@_formula_may_lead
@public
def dist(
    data: Any,
    metric: Any = "euclidean",
    scale: str | bool | None = None,
    *,
    formula: str = "~ .",
    p: float | None = None,
    weights: Any = None,
    asymmetric: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> Distances:
    """The distance between each pair of rows.

    Parameters
    ----------
    data : DataFrame, dict or array_like
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    metric : str
        ``"euclidean"``, ``"manhattan"``, ``"minkowski"`` or ``"mahalanobis"`` for numbers;
        ``"bray-curtis"``, ``"canberra"``, ``"hellinger"``, ``"aitchison"`` or ``"ruzicka"`` (the
        quantitative Jaccard) for counts and amounts, as in vegan's ``vegdist``;
        ``"matching"``, the share of categorical variables that differ; ``"jaccard"``, the same for
        binary columns but ignoring shared absences (on amounts it is ``"ruzicka"``); or
        ``"gower"`` for any mixture, as R's ``daisy``.
    scale : {None, "sd", "range"}
        What to divide each numeric variable by. The standard deviation has divisor n-1.
    formula : str
        The variables to use, such as ``"~ . - species"``.
    p : float, optional
        Minkowski's exponent; 2 by default.
    weights : dict, optional
        For Gower, the weights of the variables that are not to have weight 1.
    asymmetric : list of str, optional
        For Gower, the binary variables in which a shared absence is ignored. By default, as in
        ``daisy``, those of True and False.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        Gower drops only the rows with no value at all, and compares each pair on the variables
        that both have.

    Returns
    -------
    Distances

    Examples
    --------
    >>> import mvmodels as mv
    >>> mv.dist({"x": [0, 3, 6], "y": [0, 4, 8]}).condensed
    array([ 5., 10.,  5.])
    """
    if isinstance(data, str):
        raise OptionError("A formula needs its data: mv.dist('~ a + b', data).")
    if isinstance(data, Distances):
        raise DataError("These are distances already.")
    chosen = choose_metric(metric, scale, p, weights, asymmetric)
    space = space_from_formula(formula, frame_of(data), chosen, missing, subset=subset)
    space.require_memory("The matrix of distances", 1, _ALTERNATIVE)
    # An array's rows are labelled by position only if some of them were left out.
    has_labels = isinstance(data, pd.DataFrame | pd.Series) or not counts_from_zero(space.index)
    distances = Distances(space.stored(), labels=space.index if has_labels else None)
    if chosen.name == "gower" and (unknown := int(np.isnan(distances.condensed).sum())):
        warn(_unknown_pairs(unknown))
    return distances
