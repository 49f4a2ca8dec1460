"""The conditioning plot: one scatterplot for each slice of one or two further variables."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, FormulaError, OptionError
from mvmodels.base.options import check_count
from mvmodels.base.values import Labels, Numbers
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.drawing.canvas import (
    BLUE,
    GREY,
    RED,
    label_axes,
    new_figure,
    plain,
    plain_all,
    point_style,
)
from mvmodels.formula.terms import Variable
from mvmodels.formula.tokens import CLOSERS, tokenize

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SLICES = 12
_FEWEST_SMOOTHED = 12
_SHAPE = "A conditioning plot needs a formula such as 'y ~ x | a' or 'y ~ x | a*b'."


def overlapping_intervals(values: FloatArray, number: int, overlap: float) -> FloatArray:
    """Cleveland's intervals: equal counts, with the share `overlap` common to neighbours."""
    ordered = np.sort(values)
    count = len(values) / (number * (1 - overlap) + overlap)
    before = np.arange(number) * (1 - overlap) * count
    ranks = np.clip(np.round([before + 1, before + count]).astype(int), 1, len(values))
    return np.unique(ordered[np.sort(ranks.T) - 1], axis=0)


@dataclass(frozen=True, eq=False)
class _Given:
    """The slices of one variable: their rows, their names and, for numbers, their intervals."""

    name: str
    members: list[BoolArray]
    titles: list[str]
    intervals: FloatArray | None = None


def _slices(variable: Variable, design: Design, number: int, overlap: float) -> _Given:
    value, name = design.values[variable], variable.label
    if isinstance(value, Labels):
        if len(value.levels) > _MOST_SLICES:
            raise DataError(
                f"'{name}' has {len(value.levels)} levels; a conditioning plot shows up to "
                f"{_MOST_SLICES}."
            )
        members = [value.codes == code for code in range(len(value.levels))]
        return _Given(name, members, [f"{name} = {level}" for level in value.levels])
    values = _one_column(variable, design)
    distinct = np.unique(values)
    intervals = np.column_stack([distinct, distinct])
    if len(distinct) > number:
        intervals = overlapping_intervals(values, number, overlap)
    members = [(values >= low) & (values <= high) for low, high in intervals]
    titles = [
        f"{name} = {low:.4g}" if low == high else f"{name}: {low:.4g} to {high:.4g}"
        for low, high in intervals
    ]
    return _Given(name, members, titles, intervals if len(distinct) > number else None)


def _one_column(variable: Variable, design: Design) -> FloatArray:
    value = design.values[variable]
    if not isinstance(value, Numbers) or value.matrix.shape[1] != 1:
        raise DataError(f"'{variable.label}' must be one numeric column.")
    return value.matrix[:, 0]


def _without_bar(formula: Any) -> tuple[str, str]:
    """``y ~ x`` and ``y ~ x + a*b``, from ``y ~ x | a*b``."""
    texts, depth = (
        [token.text for token in tokenize(formula if isinstance(formula, str) else "")],
        0,
    )
    for position, text in enumerate(texts):
        depth += (text in CLOSERS) - (text in CLOSERS.values())
        if text == "|" and not depth:
            main = " ".join(texts[:position])
            return main, f"{main} + {' '.join(texts[position + 1 :])}"
    raise FormulaError(_SHAPE)


@public
def coplot(
    formula: str,
    data: Any,
    *,
    number: int | None = None,
    overlap: float = 0.5,
    smooth: bool = True,
    subset: Any = None,
    missing: str = "drop",
) -> "Figure":
    """The scatterplot of y against x, for each slice of one or two conditioning variables.

    Parameters
    ----------
    formula : str
        ``"y ~ x | a"`` or ``"y ~ x | a*b"``. A factor is sliced by its levels, and so is a number
        that has no more than `number` values.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    number : int, optional
        The intervals, of equal counts, that a numeric variable is sliced into: 6 for one
        conditioning variable, 4 each for two.
    overlap : float
        The share of an interval's rows that the next one has too.
    smooth : bool
        Whether to draw a lowess curve.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mvmodels as mv
    >>> figure = mv.plots.coplot("mpg ~ wt | hp", mv.datasets.load("mtcars"), number=3)
    """
    main, whole = _without_bar(formula)
    design = build_design(whole, data, predictors="raw", missing=missing, subset=subset)
    n_plotted = len(build_design(main, data, predictors="raw", subset=subset).formula.predictors)
    x, *conditions = design.formula.predictors
    if len(design.formula.responses) != 1 or n_plotted != 1 or len(conditions) not in (1, 2):
        raise FormulaError(_SHAPE)
    if not isinstance(overlap, int | float) or not 0 <= overlap < 1:
        raise OptionError(f"overlap must be at least 0 and below 1; got {overlap!r}.")
    number = check_count(
        "number", 8 - 2 * len(conditions) if number is None else number, 1, _MOST_SLICES
    )
    givens = [_slices(variable, design, number, overlap) for variable in conditions]
    (y,) = design.formula.responses
    points = np.column_stack([_one_column(x, design), _one_column(y, design)])
    figure, cells = _lay_out(givens)
    for ax, rows, title in cells:
        ax.scatter(*points[rows].T, color=BLUE, **point_style(3 * int(rows.sum())))
        ax.set_title(plain(title), fontsize=9)
        ax.grid(color="#e5e5e5", linewidth=0.6)
        ax.set_axisbelow(True)
        if smooth:
            _draw_smooth(ax, *points[rows].T)
    figure.supxlabel(plain(x.label), fontsize=11)
    figure.supylabel(plain(y.label), fontsize=11)
    return figure


def _lay_out(givens: list[_Given]) -> tuple["Figure", list[tuple["Axes", BoolArray, str]]]:
    """Panels in reading order with their rows and titles, below a chart of any intervals."""
    first, *others = givens
    slices = list(zip(first.members, first.titles, strict=True))
    n_columns = len(slices) if others or len(slices) <= 4 else min(math.ceil(len(slices) / 2), 4)
    for other in others:
        pairs = zip(other.members, other.titles, strict=True)
        slices = [
            (rows & more, f"{title}\n{name}") for more, name in pairs for rows, title in slices
        ]
    n_rows = math.ceil(len(slices) / n_columns)
    charted = [given for given in givens if given.intervals is not None]
    heights = [1.1] * len(charted) + [2.4] * n_rows
    size = (max(2.5 * n_columns, 5) + 0.5, sum(heights) + 0.7 + 0.4 * len(charted))
    figure = new_figure(size)
    grid = figure.add_gridspec(len(heights), n_columns, height_ratios=heights)
    for row, given in enumerate(charted):
        _draw_intervals(figure.add_subplot(grid[row, :]), given)
    cells: list[tuple[Axes, BoolArray, str]] = []
    for position, (rows, title) in enumerate(slices):
        row, column = divmod(position, n_columns)
        shared = cells[0][0] if cells else None
        ax = figure.add_subplot(grid[len(charted) + row, column], sharex=shared, sharey=shared)
        ax.tick_params(labelleft=column == 0, labelbottom=position + n_columns >= len(slices))
        cells.append((ax, rows, title))
    return figure, cells


def _draw_intervals(ax: "Axes", given: _Given) -> None:
    assert given.intervals is not None
    low, high = given.intervals.T
    ax.barh(range(len(low)), high - low, 0.65, low, color=(BLUE, 0.35), edgecolor=GREY)
    ax.set_yticks(range(len(low)), plain_all(range(1, len(low) + 1)), fontsize=7)
    ax.invert_yaxis()
    ax.use_sticky_edges = False
    ax.margins(x=0.02)
    label_axes(ax, title=f"Given: {given.name}")


def _draw_smooth(ax: "Axes", x: FloatArray, y: FloatArray) -> None:
    from statsmodels.nonparametric.smoothers_lowess import lowess

    if len(np.unique(x)) >= _FEWEST_SMOOTHED:
        with np.errstate(invalid="ignore", divide="ignore"):
            curve = lowess(y, x, delta=0.01 * np.ptp(x))
        ax.plot(*curve.T, color=RED, linewidth=1.4)
