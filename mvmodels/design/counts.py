"""Contingency tables, from a formula or as given, for the mosaic plot and the χ² test."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import DataError, FormulaError, OptionError, listing, warn
from mvmodels.base.options import choose
from mvmodels.base.values import Counts, Numbers
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.formula.frames import as_frame
from mvmodels.formula.parser import has_left_side

_MOST_CELLS, _MOST_TABLE_ROWS, _MOST_TABLE_COLUMNS = 1_000_000, 10_000, 20
_MARGINS = ("all", "total", "sum")
_SHARE_NAME = re.compile(r"(?i)percent|pct|%")
_COUNTS = ("freq", "frequency", "count", "counts", "n", "size")


def read_counts(formula: Any, data: Any, missing: str, subset: Any = None) -> Counts:
    """The table of ``"~ a + b"`` or ``"count ~ a + b"``, or a given one, without empty levels."""
    if isinstance(formula, str):
        counts = _tabulated(formula, data, missing, subset=subset)
    elif data is None and subset is None:
        choose("missing", missing, ["drop", "raise"])
        counts = _given(formula)
    else:
        raise OptionError("Give either a formula and data, or a table of counts alone.")
    if not counts.cells.any():
        raise DataError("Every count is zero.")
    used = [np.flatnonzero(counts.margin(axis)) for axis in range(counts.cells.ndim)]
    cells = counts.cells[np.ix_(*used)]
    levels: list[Sequence[Any]] = [
        [side[j] for j in kept.tolist()] for side, kept in zip(counts.levels, used, strict=True)
    ]
    whole = not np.any(cells % 1) and cells.sum() < 2**53
    return Counts(cells.astype(np.int64) if whole else cells, counts.names, levels, counts.heading)


def _tabulated(formula: str, data: Any, missing: str, subset: Any) -> Counts:
    has_counts = has_left_side(formula)
    response: Any = "auto" if has_counts else "none"
    design = build_design(
        formula, data, response=response, predictors="raw", missing=missing, subset=subset
    )
    variables, weights = design.formula.predictors, None
    if has_counts:
        if (
            design.response_labels() is not None
            or len(design.response_names) > 1
            or len(variables) < 2
        ):
            raise FormulaError(
                "Put the variables of the table on the right, as in '~ a + b'. Only a column of "
                "counts can stand on the left: 'count ~ a + b'."
            )
        weights = design.response_matrix()[:, 0]
        if (weights < 0).any():
            rows = listing(design.index[weights < 0].tolist())
            raise DataError(f"The count '{design.response_names[0]}' is negative in row {rows}.")
    factors = [design.labels(variable) for variable in variables]
    for variable, labels in zip(variables, factors, strict=True):
        value = design.values[variable]
        if isinstance(value, Numbers) and len(labels.levels) > 12 and np.any(value.matrix % 1):
            raise DataError(
                f"'{variable.label}' looks like a measurement, with {len(labels.levels):,} "
                f"different values. Cut it into classes, or write factor({variable.code})."
            )
    shape = [len(labels.levels) for labels in factors]
    names = [variable.label for variable in variables]
    if (size := math.prod(shape)) > _MOST_CELLS:
        raise DataError(f"The table of {listing(names)} would have {size:,} cells. Merge levels.")
    flat = np.ravel_multi_index([labels.codes for labels in factors], shape)
    cells = np.bincount(flat, weights, size).reshape(shape)
    if not has_counts and cells.size > 3 and (name := _unused_counts(design, cells)):
        warn(f"Each row is taken as one case. If '{name}' holds counts, write '{name} {formula}'.")
    return Counts(cells, names, [f.levels for f in factors], [f"Rows: {design.describe_rows()}"])


def _holds_counts(column: pd.Series) -> bool:
    """Whether a column has whole numbers that are not negative, and some above one."""
    x = column.dropna().to_numpy(float) if column.dtype.kind in "iuf" else np.zeros(0)
    return bool(np.all((x >= 0) & (np.floor(x) == x)) and np.any(x > 1))


def _lists_cells(design: Design, counts: str) -> bool:
    """Whether the rows are distinct combinations of some factors, and over half of all of them."""
    if design.nobs > _MOST_TABLE_ROWS or len(names := list(design.source)) > _MOST_TABLE_COLUMNS:
        return False
    keys = map(design.index.get_level_values, range(design.index.nlevels))
    columns = [
        *keys,
        *(design.column(x) for x in names if x != counts and not _SHARE_NAME.search(x)),
    ]
    # Row numbers and percentages are not dimensions of the table.
    columns = [x for x in columns if x.dtype.kind != "f" or not np.any(x.dropna().to_numpy() % 1)]
    codes = [x.factorize()[0] for x in columns if x.nunique() <= (design.nobs + 1) / 2]
    is_full = design.nobs > math.prod(len(set(x)) for x in codes) / 2
    return is_full and len(set(zip(*codes, strict=True))) == design.nobs


def _unused_counts(design: Design, cells: IntArray) -> str | None:
    """A column of counts that the formula omits, if the rows look like the cells of a table."""
    read = {x for each in design.recipe.encoders.values() for x in each.expression.columns}
    named = [x for word in _COUNTS for x in design.source if x.lower() == word and x not in read]
    with suppress(DataError, TypeError, NotImplementedError):
        for name in (x for x in named if _holds_counts(design.column(x))):
            # A balanced experiment may well measure a size.
            is_even = not np.ptp(cells) and name.lower() != "size"
            if is_even or cells.max() == 1 or _lists_cells(design, name):
                return name
    return None


def _given(table: Any) -> Counts:
    try:
        is_array = isinstance(table, np.ndarray | list | tuple)
        frame = pd.DataFrame(table) if is_array else as_frame(table)
        cells = frame.astype(float).to_numpy()
    except (TypeError, ValueError):
        raise DataError(
            "A table of counts has two dimensions and holds only numbers. For a frame with a row "
            "for each case, give a formula first: '~ a + b'."
        ) from None
    if not np.all(np.isfinite(cells) & (cells >= 0)):
        raise DataError("A table of counts must be complete, finite and not negative.")
    for labels, side in ((frame.index, cells), (frame.columns, cells.T)):
        is_named = len(labels) > 2 and str(labels[-1]).strip().casefold() in _MARGINS
        if is_named and np.allclose(side[-1], side[:-1].sum(axis=0)):
            raise DataError(f"'{labels[-1]}' holds the totals of the table. Leave the margins out.")
    names = [str(frame.index.name or "rows"), str(frame.columns.name or "columns")]
    return Counts(cells, names, [frame.index.tolist(), frame.columns.tolist()])
