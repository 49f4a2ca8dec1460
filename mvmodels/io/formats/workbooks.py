"""Excel and OpenDocument workbooks."""

import datetime
import io
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import pandas as pd

from mvmodels.base.progress import track
from mvmodels.io.columns.frame import inspect_columns, typed_frame
from mvmodels.io.layout import table
from mvmodels.io.libraries import is_installed, reading, require
from mvmodels.io.options import Options, choose_table

_KIND = "an Excel or OpenDocument workbook"
_LARGEST_EXACT_INTEGER = 2**53


def read(content: bytes, options: Options) -> pd.DataFrame:
    """The table on the chosen sheet, or on the only one that has a table."""
    with reading(_KIND):
        sheets, rows_of = _open(content)
        tables: list[str] = []
        if options.sheet is None:
            widths = {name: [_width(row) for row in rows_of(name)] for name in sheets}
            tables = [name for name in sheets if sum(width > 1 for width in widths[name]) > 1]
            tables = tables or [name for name in sheets if any(widths[name])] or sheets[:1]
        rows = rows_of(choose_table("workbook", sheets, tables, options.sheet))
    cells = [list(map(_cell, row)) for row in track(rows, "Reading", progress=options.progress)]
    width = max(map(len, cells), default=0)
    cells = [row + [""] * (width - len(row)) for row in cells]
    grid = table.filled_rows(pd.DataFrame(cells, range(1, len(cells) + 1), dtype=object), options)
    heading = table.find_heading(grid, options.header)
    body = table.rows_of_data(grid, heading, options)
    names = table.name_columns(body, heading, {}, is_gapless=False)
    frame = typed_frame(inspect_columns(body, names, options), names, None, options)
    return table.finish(frame, heading, names, body.index[-1], options)


def _open(content: bytes) -> tuple[list[str], Callable[[str], list[Any]]]:
    """The names of the sheets, and a function that gives one's rows."""
    if (
        b"xl/workbook.xml" in content
        and not is_installed("python_calamine")
        and is_installed("openpyxl")
    ):
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        return [sheet.title for sheet in book.worksheets], cache(lambda n: list(book[n].values))
    calamine = require("python_calamine", _KIND)
    opened = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    kinds = {sheet.name: sheet.typ for sheet in opened.sheets_metadata}
    names = [name for name, kind in kinds.items() if kind == calamine.SheetTypeEnum.WorkSheet]
    return names, cache(lambda n: opened.get_sheet_by_name(n).to_python(skip_empty_area=False))


def _width(row: Iterable[Any]) -> int:
    return sum(cell is not None and cell != "" for cell in row)


def _cell(value: Any) -> str | int | float:
    """A number, or else text that the columns' types are found from."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER else value
    if type(value) is datetime.date:
        return f"{value} 00:00:00"
    return "" if value is None else value if type(value) is int else str(value)
