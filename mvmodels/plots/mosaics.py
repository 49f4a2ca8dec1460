"""The mosaic plot of a contingency table."""

from typing import TYPE_CHECKING, Any

from mvmodels.base.calls import public
from mvmodels.design.counts import read_counts
from mvmodels.drawing.structure.mosaics import draw_mosaic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@public
def mosaic(
    formula: Any,
    data: Any = None,
    *,
    subset: Any = None,
    missing: str = "drop",
    ax: "Axes | None" = None,
) -> "Figure":
    """A tile for each cell of a table, with its area in proportion to the count.

    Blue tiles hold more cases than if all the variables were independent, and orange ones fewer.
    An empty cell is a dot.

    Parameters
    ----------
    formula : str, DataFrame or array_like
        ``"~ a + b"`` or ``"count ~ a + b"`` with 2 to 4 variables, or a two-way table of counts.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.
    ax : Axes, optional
        Where to draw. A new figure by default.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.mosaic("Freq ~ Hair + Eye", mv.datasets.load("haireye"))
    """
    return draw_mosaic(read_counts(formula, data, missing, subset=subset), ax)
