"""The fast path for long text files: pandas's compiled parser reads the numeric columns.

The first rows show which columns hold plain numbers. The parser reads those, and the others are
typed cell by cell. If the file has anything that the cell-by-cell reader might read differently,
the fast path returns None, and that reader takes over.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.base.threads import map_in_threads
from mvmodels.io.columns import missing
from mvmodels.io.columns.column import LARGEST_EXACT_DIGITS, Column
from mvmodels.io.columns.frame import ROW_NAMES, inspect_columns, typed_frame
from mvmodels.io.columns.numbers import CONVENTIONS, Marks, looks_numeric
from mvmodels.io.layout import footer, table
from mvmodels.io.layout.delimited import Delimited
from mvmodels.io.layout.header import Heading, is_word
from mvmodels.io.layout.quotes import warn_of_swallowed_rows
from mvmodels.io.layout.separators import WHITESPACE
from mvmodels.io.options import Options

_PIECE_BYTES = 2**22
_CACHED_BYTES = 2**17
_LONG_INTEGER = 10.0 ** (LARGEST_EXACT_DIGITS - 1)
_PLAIN_MARKS = {".": {Marks.NONE, Marks.POINT, Marks.EITHER_POINT}, ",": {Marks.NONE, Marks.COMMA}}
# Before 3.1, pandas's own conversion can be wrong in the last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION = {} if _IS_EXACT else {"float_precision": "round_trip"}


def read(
    text: Delimited, raw: pd.DataFrame, grid: pd.DataFrame, heading: Heading, options: Options
) -> pd.DataFrame | None:
    """The frame, or None if the file must be read cell by cell.

    `raw` has the cells of the first lines, and `grid` has those lines that are not empty.
    """
    sample = grid.loc[heading.last_line + 1 :]
    if len(sample) < footer.SAMPLE_ROWS or max(options.skip_lines, default=0) >= sample.index[0]:
        return None
    names = _names(sample, heading, text)
    if not names or max(names) >= text.width:
        return None
    sampled = inspect_columns(sample, names, options)
    has_comma = any(column.marks is Marks.COMMA for column in sampled.values())
    decimal = options.decimal or ("," if has_comma else ".")
    numeric = {at: c for at, c in sampled.items() if _is_plain(c, sample[at], decimal, options)}
    pieces = list(_pieces(text.content, _start_of(sample.index[0], text.content, raw)))
    # Older versions of pandas would take a point for a decimal mark as well.
    has_points = decimal == "," and not _IS_EXACT and text.content.find(b".", pieces[0].start) >= 0
    if decimal == text.sep or has_points:
        return None
    body = _parse(text, pieces, numeric, decimal, options)
    if body is None:
        return None
    body.index += sample.index[0]
    if not _is_regular(body, numeric, sample, heading) or names != _names(body, heading, text):
        return None
    others = {at: name for at, name in names.items() if at not in numeric}
    columns = inspect_columns(body, others, options, text.quoted)
    if not options.decimal and not _is_decimal_certain(numeric, columns, decimal, text):
        return None
    if text.may_have_long_cells(body.index[-1]):
        warn_of_swallowed_rows(body, text.sep)
    convention = CONVENTIONS[decimal]
    ready = {at: c.without_codes(body[at].to_numpy(), convention) for at, c in numeric.items()}
    frame = typed_frame(sampled | columns, text.sep, options, ready)
    return table.finish(frame, heading, names, body.index[-1], options)


def _names(rows: pd.DataFrame, heading: Heading, text: Delimited) -> dict[int, str]:
    """The column names, or none after an error, which the cell-by-cell reader will report."""
    try:
        return table.name_columns(rows, heading, text)
    except DataError:
        return {}


def _is_plain(column: Column, cells: pd.Series, decimal: str, options: Options) -> bool:
    """Whether the sampled cells are all short numbers without thousands separators."""
    absent = {"", *missing.USUAL, *options.missing_in(column.name)}
    present = set(cells.tolist()) - absent
    return (
        column.marks in _PLAIN_MARKS[decimal]
        and not column.has_choices
        and bool(present)
        and set("".join(present)) <= set("0123456789+-eE" + decimal)
        and not any(cell.isdigit() and len(cell) >= LARGEST_EXACT_DIGITS for cell in present)
    )


def _start_of(line: int, content: bytes, raw: pd.DataFrame) -> int:
    """The byte offset of a line, allowing for line breaks inside quoted cells."""
    within_cells = sum(cell.count("\n") for cell in raw.loc[: line - 1].to_numpy().ravel())
    start = 0
    for _ in range(line - 1 + within_cells):
        start = content.index(b"\n", start) + 1
    return start


def _pieces(content: bytes, start: int) -> Iterator[slice]:
    """Split the content into chunks of whole lines, never inside a quoted cell.

    With its own chunking, pandas can miss a line that has too many cells.
    """
    stop, has_quotes = len(content), b'"' in content
    while content[stop - 1] == ord("\n"):
        stop -= 1
    while start < stop:
        end = content.find(b"\n", start + _PIECE_BYTES, stop) + 1 or stop
        is_open = has_quotes and end < stop and content.count(b'"', start, end) % 2
        while is_open and end < stop:
            line, end = end, content.find(b"\n", end, stop) + 1 or stop
            is_open = not content.count(b'"', line, end) % 2
        yield slice(start, end)
        start = end


def _parse(
    text: Delimited,
    pieces: list[slice],
    numeric: Mapping[int, Column],
    decimal: str,
    options: Options,
) -> pd.DataFrame | None:
    """All rows, with the `numeric` columns as numbers; None if any of those has other text."""
    # In a file separated by spaces, an empty cell means a short line, which is an error.
    usual = [*missing.USUAL, *([] if text.sep == WHITESPACE else [""])]
    settings: dict[str, Any] = {
        "names": range(text.width),
        "dtype": {at: object for at in range(text.width) if at not in numeric},
        "keep_default_na": False,
        "na_values": {
            at: usual + [word for word in options.missing_in(c.name) if not looks_numeric(word)]
            for at, c in numeric.items()
        },
        "decimal": decimal,
    }
    # If the first line had more cells than names, pandas would silently make an index of them.
    # A dummy line of the right width prevents that.
    dummy_line = f"{text.sep.join('0' * text.width)}\n".encode()

    def parse_piece(piece: slice) -> pd.DataFrame | None:
        content = dummy_line + memoryview(text.content)[piece]
        try:
            part = text.parse(content, **settings, **_PRECISION).iloc[1:]
        except (ValueError, OverflowError):
            return None
        values = {at: part[at].to_numpy() for at in numeric}
        if any(each.dtype.kind not in "if" for each in values.values()):
            return None
        whole = [at for at in numeric if _is_whole(values[at])]
        if any((np.abs(values[at], dtype=float) >= _LONG_INTEGER).any() for at in whole):
            return None
        # Commas that first appear below the sample may separate multiple answers.
        if decimal == "," and any(numeric[at].marks is Marks.NONE for at in {*numeric} - {*whole}):
            return None
        return None if whole and _has_leading_zeros(text, content, whole) else part

    parts = map_in_threads(parse_piece, pieces, bar="Reading" if options.progress else None)
    if any(part is None for part in parts):
        return None
    body = pd.concat(parts, ignore_index=True)
    for at in settings["dtype"]:
        body[at] = table.trimmed(body[at])
    return body


def _is_whole(values: np.ndarray) -> bool:
    def has_fractions(some: np.ndarray) -> bool:
        return bool(((some != np.rint(some)) & np.isfinite(some)).any())

    return values.dtype.kind == "i" or not (has_fractions(values[:50]) or has_fractions(values))


def _has_leading_zeros(text: Delimited, piece: bytes, columns: list[int]) -> bool:
    """Whether one of these columns may have a code such as 007.

    A quick scan of the bytes rules this out for most files, without parsing them again.
    """
    data = np.frombuffer(piece, np.uint8)
    stretches = (data[at : at + _CACHED_BYTES + 2] for at in range(0, len(data), _CACHED_BYTES))
    if not any(_may_start_with_zero(each, text.sep) for each in stretches):
        return False
    starts = text.parse(piece, usecols=columns, dtype="S2", na_filter=False)
    first, second = np.ascontiguousarray(starts, dtype="S2").view(np.uint8).reshape(-1, 2).T
    is_padded = (first > 0) & (first <= ord(" "))
    return bool((is_padded | ((first == ord("0")) & (second - ord("0") < 10))).any())


def _may_start_with_zero(data: np.ndarray, sep: str) -> bool:
    is_found = data[:-2] <= ord('"')
    is_found |= data[:-2] == ord(sep)
    is_found &= data[1:-1] == ord("0")
    is_found &= data[2:] - ord("0") < 10
    return bool(is_found.any())


def _is_regular(
    body: pd.DataFrame, numeric: Mapping[int, Column], sample: pd.DataFrame, heading: Heading
) -> bool:
    """Whether all rows are data: none is empty, repeats the header or looks like a total."""
    empty = np.arange(len(body))
    for at in body:
        cells = body[at].to_numpy()[empty]
        empty = empty[np.isnan(cells) if at in numeric else cells == ""]
    words = [at for at, cell in enumerate(heading.cells[: body.shape[1]]) if is_word(cell)]
    may_repeat = bool(words) and all(
        at not in numeric and (body[at].to_numpy() == heading.cells[at]).any() for at in words
    )
    # Row names must be distinct as text. Once they are parsed, that is certain only for integers.
    has_doubtful_row_names = any(
        c.name == ROW_NAMES and body[at].dtype.kind != "i" for at, c in numeric.items()
    )
    last = np.full(sample.shape[1], "", object)
    last[: body.shape[1]] = ["" if x != x else x for x in body.iloc[-1:].astype(object).iloc[0]]
    is_unusual = footer.RowClassifier(sample.to_numpy()).is_unusual(last)
    return not (len(empty) or may_repeat or has_doubtful_row_names or is_unusual)


def _is_decimal_certain(
    numeric: Mapping[int, Column], others: Mapping[int, Column], decimal: str, text: Delimited
) -> bool:
    """Whether the decimal mark is certain, whatever the rows beyond the sample hold."""
    shown = {column.marks for column in others.values()}
    if decimal == ",":
        return Marks.POINT not in shown and any(c.marks is Marks.COMMA for c in numeric.values())
    if any(column.marks is Marks.POINT for column in numeric.values()):
        return Marks.COMMA not in shown
    has_commas = bool(shown & {Marks.COMMA, Marks.EITHER_COMMA, Marks.PAIRS})
    return b"." not in text.content or (text.sep != ";" and not has_commas)
