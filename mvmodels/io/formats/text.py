"""Delimited text."""

import pandas as pd

from mvmodels.io.formats import compiled
from mvmodels.io.layout import table
from mvmodels.io.layout.decoding import as_utf8
from mvmodels.io.layout.delimited import Delimited
from mvmodels.io.layout.quotes import warn_of_swallowed_rows
from mvmodels.io.options import Options
from mvmodels.io.signatures import refuse_markup

_FIRST_LINES = 2 * table.TOP_ROWS


def read(content: bytes, options: Options) -> pd.DataFrame:
    """The table, through the compiled parser if it is long and regular, or else cell by cell."""
    content = as_utf8(content, options.encoding)
    if not (start := options.header or options.skip_first):
        refuse_markup(content)
    text = Delimited(content, options)
    n_lines = start + _FIRST_LINES + (options.nrows or 0)
    raw = text.grid(n_lines)
    grid, heading = table.filled_rows(raw, options), None
    is_whole = len(raw) < n_lines
    if not is_whole and len(grid.loc[start:]) >= table.TOP_ROWS:
        heading = table.find_heading(grid, options.header)
        if options.nrows is not None:
            is_whole = len(grid.loc[heading.last_line + 1 :]) >= options.nrows + table.TOP_ROWS
        elif (frame := compiled.read(text, raw, grid, heading, options)) is not None:
            return frame
    if not is_whole:
        raw = text.grid()
        grid = table.filled_rows(raw, options)
    if text.may_have_long_cells(len(raw)):
        warn_of_swallowed_rows(raw.loc[grid.index], text.sep)
    del raw
    return table.read(grid, heading or table.find_heading(grid, options.header), options, text)
