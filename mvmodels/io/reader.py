"""One function to read a table from a file."""

import gzip
import io
import os
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, OptionError, listing, suggestion
from mvmodels.io.cells import Column, choose_conventions
from mvmodels.io.decoding import decode
from mvmodels.io.delimited import WHITESPACE, split_text
from mvmodels.io.layout import ROW_NAMES, extract_table

_TYPED_FORMATS: dict[str, tuple[str, Callable[..., pd.DataFrame], str]] = {
    ".parquet": ("Parquet", pd.read_parquet, "pyarrow"),
    ".pq": ("Parquet", pd.read_parquet, "pyarrow"),
    ".dta": ("Stata", pd.read_stata, "pandas"),
}
_WORKBOOK_READERS = {b"PK\x03\x04": "openpyxl (the 'excel' extra)", b"\xd0\xcf\x11\xe0": "xlrd"}


@public
def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | bool | None = None,
    sheet: str | int | None = None,
    na_values: Collection[str] | str = (),
) -> pd.DataFrame:
    r"""Read a table from a text file, a workbook, or a Parquet or Stata file.

    The encoding, separator, decimal mark and header are found from the file. Title lines, empty
    rows and columns and padding are dropped. Where the file is ambiguous, the error names the
    option that settles it.

    Parameters
    ----------
    path : str, path or open file
    sep : str, optional
        One character, ``"tab"`` or ``"whitespace"``.
    decimal, thousands : str, optional
        The marks in numbers. Either settles the other.
    encoding : str, optional
    header : int or False, optional
        The line that has the column names, counting from 1; or False if there is none.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold tables.
    na_values : str or collection of str
        Further spellings of a missing value, in any column, such as ``"-999"``.

    Returns
    -------
    DataFrame
        An unnamed first column of row names, as R writes it, becomes the index.

    Examples
    --------
    >>> import io
    >>> import mvmodels as mv
    >>> mv.read_table(io.StringIO("Trial 7\n\ndose;yield\nlow;1.234,5\nNone;n/a\n"))
       dose   yield
    0   low  1234.5
    1  None     NaN
    """
    conventions = choose_conventions(decimal, thousands)
    content, suffix = _content(path)
    if suffix in _TYPED_FORMATS:
        kind, read, package = _TYPED_FORMATS[suffix]
        return _with_pandas(read, content, kind, package)
    if isinstance(content, bytes) and content[:4] in _WORKBOOK_READERS:
        table = extract_table(_sheet(content, sheet), header, {}, is_gapless=False)
    else:
        text = (
            decode(content.encode(), "utf-8")
            if isinstance(content, str)
            else decode(content, encoding)
        )
        grid, sep, n_fields = split_text(text, sep)
        table = extract_table(grid, header, n_fields, is_gapless=sep == WHITESPACE)
    if table.empty:
        raise DataError(f"The file has the names {listing(table.columns)} but no rows of data.")

    extra = {
        str(each) for each in (na_values if pd.api.types.is_list_like(na_values) else [na_values])
    }
    columns = [Column(cells, conventions, extra) for _, cells in table.items()]
    usual = set().union(*(column.evidence for column in columns))
    # A semicolon is what spreadsheets put between cells where the comma is the decimal mark.
    values = [c.convert(name, usual, sep != ";") for name, c in zip(table, columns, strict=True)]
    frame = pd.DataFrame(dict(enumerate(values)))
    names = list(table.columns)
    if names[0] is ROW_NAMES:
        labels, names = frame.pop(0), names[1:]
        if not any(np.array_equal(labels, np.arange(len(labels)) + start) for start in (0, 1)):
            frame.index = pd.Index(labels.to_numpy())
    return frame.set_axis(names, axis=1)


def _content(path: Any) -> tuple[Any, str]:
    """What the file holds, and the suffix of its name."""
    if hasattr(path, "read"):
        return path.read(), Path(str(getattr(path, "name", ""))).suffix.lower()
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path must be a file's name or an open file; got {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        content = file.read_bytes()
        if content[:2] == b"\x1f\x8b":
            return gzip.decompress(content), Path(file.stem).suffix.lower()
    except (OSError, EOFError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"The file '{file}' cannot be read: {reason}.") from None
    return content, file.suffix.lower()


def _with_pandas(
    read: Callable[..., Any], content: bytes, kind: str, package: str, **options: Any
) -> Any:
    try:
        with warnings.catch_warnings():
            # These concern styles and other parts of a workbook that are not data.
            warnings.filterwarnings("ignore", module="openpyxl")
            return read(io.BytesIO(content), **options)
    except ImportError:
        raise DataError(
            f"Reading this {kind} file needs {package}, which is not installed."
        ) from None
    except Exception as error:
        raise DataError(f"The file cannot be read as {kind}: {error}") from None


def _sheet(content: bytes, sheet: str | int | None) -> pd.DataFrame:
    options = {"sheet_name": None, "header": None, "dtype": object, "keep_default_na": False}
    grids = _with_pandas(pd.read_excel, content, "Excel", _WORKBOOK_READERS[content[:4]], **options)
    names = list(grids)
    if sheet is None:
        filled = {name: (grid.to_numpy() != "") for name, grid in grids.items()}
        tables = [name for name in names if np.sum(filled[name].sum(axis=1) > 1) > 1]
        tables = tables or [name for name in names if filled[name].any()] or names[:1]
        if len(tables) > 1:
            raise DataError(
                f"The workbook has tables on {listing(tables)}. Choose one: sheet={tables[0]!r}."
            )
        sheet = tables[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        sheet = names[sheet]
    if sheet not in grids:
        raise OptionError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
    return grids[sheet].set_axis(range(1, len(grids[sheet]) + 1))
