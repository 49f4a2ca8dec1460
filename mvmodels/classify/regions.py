"""Evaluate a classifier over a plane: that of two of the data's columns, or of two scores."""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import OptionError, listing, muted
from mvmodels.base.options import positions_of
from mvmodels.base.values import Labels
from mvmodels.classify.classes import class_index, classes_of
from mvmodels.design.build import for_new_data
from mvmodels.design.design import Design
from mvmodels.drawing.structure.classifiers import Axis, plot_regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GRID = 240
_SHORTLIST = 6
_ROWS_TRIED = 400
_BINS = 8
# Increments of a low-discrepancy sequence, which jitters a cell's points evenly in x and y.
_STRIDES = (0.7549, 0.5698)


def draw_regions(
    design: Design,
    proba: Callable[[Design], FloatArray],
    x: str | None,
    y: str | None,
    ax: "Axes | None",
) -> "Figure":
    """The decision regions of `proba` in the columns `x` and `y`."""
    is_factor = _columns_read(design)
    names = list(is_factor)
    for option, name in (("x", x), ("y", y)):
        if name is not None:
            positions_of(option, [name], names)
    if len(names) < 2 or (x is not None and x == y):
        raise OptionError(
            f"Decision regions need two different predictors; the model reads {listing(names)}."
        )
    columns = {name: design.column(name) for name in names}
    typical = {
        name: column.mode().iloc[0] if is_factor[name] else float(column.median())
        for name, column in columns.items()
    }
    codes = classes_of(design).codes
    candidates = [name for name in names if name not in (x, y)]
    if (x is None or y is None) and len(names) > 2:
        candidates.sort(key=lambda name: -_purity(columns[name], is_factor[name], codes))
    candidates = sorted(
        candidates[:_SHORTLIST], key=lambda name: (is_factor[name], names.index(name))
    )
    given = [None if name is None else str(name) for name in (x, y)]
    pairs = [
        [name or free.pop(0) for name in given]
        for free in map(list, itertools.combinations(candidates, given.count(None)))
    ]
    across, up = _best_pair(design, proba, pairs, columns, typical) if pairs[1:] else pairs[0]
    (first, x_values), (second, y_values) = (
        _axis(name, columns[name], is_factor[name], stride)
        for name, stride in zip((across, up), _STRIDES, strict=True)
    )
    held = {name: value for name, value in typical.items() if name not in (across, up)}
    grid = {across: np.tile(x_values, _GRID), up: np.repeat(y_values, _GRID), **held}
    plane = for_new_data(design, pd.DataFrame(grid))
    surface = plane.pad(proba(plane)).reshape(_GRID, _GRID, -1)
    title = "Predicted class"
    if len(held) > 2:
        title += ", with the other predictors at typical values"
    elif held:
        shown = {name: f"{v:.4g}" if isinstance(v, float) else v for name, v in held.items()}
        title += " at " + ", ".join(f"{name} = {value}" for name, value in shown.items())
    return plot_regions(first, second, surface, codes, class_index(design), title, ax)


def draw_plane(
    design: Design,
    scores: FloatArray,
    names: Sequence[str],
    proba: Callable[[FloatArray], FloatArray],
    title: str,
    ax: "Axes | None",
) -> "Figure":
    """The decision regions of `proba`, a function of the two `scores`."""
    first, second = (_axis(names[j], pd.Series(scores[:, j]), False)[0] for j in (0, 1))
    grid = np.column_stack([np.tile(first.grid, _GRID), np.repeat(second.grid, _GRID)])
    surface, codes = proba(grid).reshape(_GRID, _GRID, -1), classes_of(design).codes
    return plot_regions(first, second, surface, codes, class_index(design), title, ax)


def _purity(column: pd.Series, is_factor: bool, codes: IntArray) -> float:
    """The Gini purity of the classes within the column's levels or quantile bins."""
    bins = pd.factorize(column if is_factor else np.ceil(column.rank(pct=True) * _BINS))[0] + 1
    cells, counts = np.unique(bins + (bins.max() + 1) * codes.astype(np.intp), return_counts=True)
    return float(np.sum(counts**2 / np.bincount(bins)[cells % (bins.max() + 1)]))


def _best_pair(
    design: Design,
    proba: Callable[[Design], FloatArray],
    pairs: list[list[str]],
    columns: dict[str, pd.Series],
    typical: dict[str, Any],
) -> list[str]:
    """The pair that best reproduces the probabilities when the rest are at typical values."""
    rows = np.unique(np.linspace(0, design.nobs - 1, _ROWS_TRIED).astype(int))
    own = {name: column.to_numpy()[rows] for name, column in columns.items()}
    trials = [own, *(typical | {name: own[name] for name in pair} for pair in pairs)]
    with muted():
        tried = for_new_data(design, pd.concat(map(pd.DataFrame, trials), ignore_index=True))
        found = np.nan_to_num(tried.pad(proba(tried))).reshape(len(trials), len(rows), -1)
    return pairs[int(np.argmin(np.sum((found[1:] - found[0]) ** 2, axis=(1, 2))))]


def numeric_columns(design: Design) -> list[str]:
    """The columns behind the predictors that can take any value."""
    return [name for name, is_factor in _columns_read(design).items() if not is_factor]


def _columns_read(design: Design) -> dict[str, bool]:
    """The columns behind the predictors, and whether each can take only its observed values."""
    is_factor: dict[str, bool] = {}
    for variable in (*design.formula.predictors, *design.formula.offsets):
        value = design.values[variable]
        for name in design.recipe.encoders[variable].expression.columns:
            is_text = design.source[name].dtype.kind not in "iuf"
            has_levels = isinstance(value, Labels) and not value.is_boolean
            is_factor[name] = is_factor.get(name, False) or is_text or has_levels
    return is_factor


def _axis(
    name: str, column: pd.Series, is_factor: bool, stride: float = 0
) -> tuple[Axis, np.ndarray]:
    """An axis of the plot, and the column's value at each point of its grid."""
    if is_factor:
        codes, levels = pd.factorize(column, sort=True)
        grid = np.linspace(-0.499, len(levels) - 0.501, _GRID)
        jitter = 0.5 * (np.arange(len(codes)) * stride % 1 - 0.5)
        values = np.asarray(levels)[np.rint(grid).astype(int)]
        return Axis(name, grid, codes + jitter, list(levels)), values
    points = column.to_numpy(dtype=float)
    low, high = points.min(), points.max()
    margin = 0.03 * (high - low) or 0.5
    grid = np.linspace(low - margin, high + margin, _GRID)
    # Beyond the data, a transform such as log(x) may have no value.
    return Axis(name, grid, points), np.clip(grid, low, high)
