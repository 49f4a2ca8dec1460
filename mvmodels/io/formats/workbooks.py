"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import pandas as pd

from mvmodels.base.progress import track
from mvmodels.io.layout import table
from mvmodels.io.libraries import is_installed, reading, require
from mvmodels.io.options import Options, choose_table

_KIND = "an Excel or OpenDocument workbook"
_LARGEST_EXACT_INTEGER = 2**53
_EXTENT = re.compile(rb'dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_MAX_EMPTY_CELLS = 5_000_000

_Sheets = tuple[list[str], Callable[[str], dict[int, Sequence[Any]]]]
"""The names of the sheets, and a function that gives a sheet's non-empty rows by line."""


def read(content: bytes, options: Options) -> pd.DataFrame:
    """The table on the chosen sheet, or on the only one that has a table."""
    with reading(_KIND):
        sheets, rows_of = _open(content)
        tables: list[str] = []
        if options.sheet is None:
            widths = {name: [_width(row) for row in rows_of(name).values()] for name in sheets}
            tables = [name for name in sheets if sum(width > 1 for width in widths[name]) > 1]
            tables = tables or [name for name in sheets if any(widths[name])] or sheets[:1]
        rows = rows_of(choose_table("workbook", sheets, tables, options.sheet))
    # Columns that are empty throughout are left out, apart from the first.
    used = sorted(
        {0} | {at for row in rows.values() for at, x in enumerate(row) if x not in ("", None)}
    )
    cells = [
        [_cell(row[at]) if at < len(row) else "" for at in used]
        for row in track(rows.values(), "Reading", progress=options.progress)
    ]
    grid = table.filled_rows(pd.DataFrame(cells, list(rows), dtype=object), options)
    return table.read(grid, table.find_heading(grid, options.header), options)


def _open(content: bytes) -> _Sheets:
    """Open with calamine, which is fast, or with openpyxl where calamine would fail."""
    has_fallback = b"xl/workbook.xml" in content and is_installed("openpyxl")
    if has_fallback and (not is_installed("python_calamine") or _is_mostly_empty(content)):
        return _open_with_openpyxl(content)
    calamine = require("python_calamine", _KIND)
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    except calamine.CalamineError:
        if not has_fallback:
            raise
        return _open_with_openpyxl(content)
    # From version 0.12 calamine warns unless this option is given. Version 0.11 does not have it.
    has_option = hasattr(calamine, "MergedCellsNotLoaded")
    without_merges = {"load_merged_cells": False} if has_option else {}

    def rows_of(name: str) -> dict[int, Sequence[Any]]:
        sheet = book.get_sheet_by_name(name, **without_merges)
        # The rows start at the top of the sheet, but at its first used column.
        margin = [""] if sheet.start and sheet.start[1] else []
        return _by_line(margin + row for row in sheet.iter_rows())

    types = {sheet.name: sheet.typ for sheet in book.sheets_metadata}
    return [x for x in types if types[x] == calamine.SheetTypeEnum.WorkSheet], cache(rows_of)


def _open_with_openpyxl(content: bytes) -> _Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Otherwise each row is padded to the width of the longest.
    return [sheet.title for sheet in book.worksheets], cache(lambda x: _by_line(book[x].values))


def _is_mostly_empty(content: bytes) -> bool:
    """Whether a stray cell gives a sheet a huge extent, all of which calamine would allocate."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in (each for each in archive.infolist() if "worksheets/" in each.filename):
            with archive.open(member) as stream:
                extent = _EXTENT.search(stream.read(4000))
            if extent:
                width = sum((x - ord("A") + 1) * 26**k for k, x in enumerate(extent[1][::-1]))
                # A cell with a value takes more than ten bytes of the sheet's XML.
                if width * int(extent[2]) - member.file_size / 10 > _MAX_EMPTY_CELLS:
                    return True
    return False


def _by_line(rows: Iterable[Sequence[Any]]) -> dict[int, Sequence[Any]]:
    return {line: row for line, row in enumerate(rows, start=1) if _width(row)}


def _width(row: Sequence[Any]) -> int:
    return len(row) - row.count("") - row.count(None)


def _cell(value: Any) -> str | int | float:
    """A number as it is; anything else as text, from which the column's type is inferred."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER else value
    if type(value) is datetime.date:
        return f"{value} 00:00:00"
    return "" if value is None else value if type(value) is int else str(value)
