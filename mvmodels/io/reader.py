"""One function to read a table from a file."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import IO, Any

import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, OptionError, listing
from mvmodels.base.options import check_count, check_flag
from mvmodels.io import options as checks
from mvmodels.io.archives import load, unpack
from mvmodels.io.columns.numbers import decimal_mark
from mvmodels.io.formats import arrow, dbase, r_objects, statistical, systat, text, workbooks
from mvmodels.io.options import Options

_Reader = Callable[[bytes, Options], pd.DataFrame]

_GRIDS: dict[str, _Reader] = {"text": text.read, "workbook": workbooks.read}
# Formats that store their own names and types.
_TYPED: dict[str, _Reader] = {
    **{kind: partial(statistical.read, kind) for kind in statistical.KINDS},
    **{kind: partial(arrow.read, kind) for kind in arrow.KINDS},
    "rds": r_objects.read,
    "rdata": r_objects.read,
    "dbase": dbase.read,
    "systat": systat.read,
}


@public
def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | bool | None = None,
    skip: int | Collection[int] = 0,
    nrows: int | None = None,
    sheet: str | int | None = None,
    na_values: Collection[str | float] | Mapping[str, Any] | str | float = (),
    as_text: Collection[str] | str = (),
    labels: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    r"""Read a table from text, a workbook, or a file of SPSS, SAS, Stata, R or Arrow.

    The format is known by the file's bytes, and it may be compressed. In text the encoding,
    separator, decimal mark and header are found from the file. A guess that changes a value, drops
    a row or changes a type comes with a warning, which names the option that overrules it.

    Parameters
    ----------
    path : str, path or open file
        The file. ``sys.stdin`` reads standard input.
    sep : str, optional
        What stands between cells: one character, ``"tab"`` or ``"whitespace"``.
    decimal, thousands : str, optional
        The marks in numbers. Either settles the other.
    encoding : str, optional
        The encoding of the file's text, such as ``"cp1250"``.
    header : int or False, optional
        The line that has the column names, counting from 1; or False if there is none.
    skip : int or list of int
        How many lines to leave out at the top; or a list of the lines to leave out, counting
        from 1. The other lines keep their numbers.
    nrows : int, optional
        How many rows of data to read. None of them is then taken for a note or a total.
    sheet : str or int, optional
        Which of several tables to read, by name or by position from 0: a workbook's sheet, an
        object in an R file, a data set in a SAS transport file, or a file in an archive.
    na_values : str, number, list or dict
        Further missing values, such as ``-999``, which also matches ``-999.0``. A dict gives them
        by column.
    as_text : str or list of str
        Columns of a text file or a sheet to keep just as they are written.
    labels : bool
        Whether a variable with a label for each of its values becomes a Categorical. If False,
        it keeps its codes.
    progress : bool
        Whether to show a bar when text or a sheet takes long to read.

    Returns
    -------
    DataFrame
        Row names, as R writes them, become the index. Where the file has them,
        ``attrs["variable_labels"]`` holds each column's label or question, and
        ``attrs["value_labels"]`` the labels of its codes.

    Examples
    --------
    >>> import io
    >>> import mvmodels as mv
    >>> mv.read_table(io.StringIO("Trial 7\n\ndose;yield\nlow;1.234,5\nNone;n/a\n"))
       dose   yield
    0   low  1234.5
    1  None     NaN
    """
    options = Options(
        sep,
        decimal_mark(decimal, thousands),
        encoding,
        checks.check_header(header),
        *checks.check_skip(skip),
        None if nrows is None else check_count("nrows", nrows),
        sheet,
        checks.check_na_values(na_values),
        checks.spellings(as_text),
        check_flag("labels", labels),
        check_flag("progress", progress),
    )
    try:
        return _read(path, options)
    except MemoryError:
        raise DataError(
            "There is too little memory for this file, which is unpacked and held whole even with "
            "nrows. Split it, or read it in parts with pandas or Dask."
        ) from None


def _read(path: Any, options: Options) -> pd.DataFrame:
    content = load(path)
    if isinstance(content, str):
        return text.read(content.encode(errors="replace"), replace(options, encoding="utf-8"))
    content, kind, sheet = unpack(content, options.sheet)
    options = replace(options, sheet=sheet)
    if kind in _GRIDS:
        return _GRIDS[kind](content, options)
    if options.skip_first or options.skip_lines or options.as_text:
        raise OptionError(
            "skip and as_text are for text and workbooks. This file stores its own names and types."
        )
    frame = _TYPED[kind](content, options)
    if frame.empty:
        raise DataError(f"The file has the names {listing(frame.columns)} but no rows of data.")
    options.check_names(frame.columns)
    return frame if options.nrows is None else frame.iloc[: options.nrows].copy()
