"""Find the table in a grid of cells: its header, its row names and where it ends."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, OptionError, warn
from mvmodels.io.cells import is_missing_word, looks_numeric, tidy

ROW_NAMES = object()
_MOST_TITLE_ROWS = 50
_TOTAL = re.compile(r"(grand )?(total|totals|sum|mean|average):?", re.IGNORECASE)


def extract_table(
    grid: pd.DataFrame, header: int | bool | None, n_fields: Mapping[int, int], is_gapless: bool
) -> pd.DataFrame:
    """The rows of data under their names, still indexed by line.

    `n_fields` counts the fields on each of the first lines of a text file. `is_gapless` says that
    the format cannot leave a cell empty. A column of row names is called `ROW_NAMES`.
    """
    grid = pd.DataFrame({name: tidy(column) for name, column in grid.items()}, dtype=object)
    filled = grid.to_numpy() != ""
    if not filled.any():
        raise DataError("The file is empty.")
    grid = grid[filled.any(axis=1)]
    if header is False:
        body, names = grid, [""] * grid.shape[1]
    else:
        line = _find_header(grid) if header in (None, True) else header
        if line not in grid.index:
            raise OptionError(f"header={header!r} must be the number of a line that has names.")
        body, names = grid.loc[line:].iloc[1:], [_name(cell) for cell in grid.loc[line]]
        # A header repeated further down comes from files joined end to end.
        body = body[(body.to_numpy() != grid.loc[line].to_numpy()).any(axis=1)]
        body = _without_footer(body, sum(map(bool, names)))
        names = _aligned_names(names, body, line, n_fields)
    used = [
        bool(name) or (column != "").any()
        for name, (_, column) in zip(names, body.items(), strict=True)
    ]
    body, names = body.loc[:, used], [name for name, keep in zip(names, used, strict=True) if keep]
    if is_gapless and len(short := body.index[body.iloc[:, -1] == ""]):
        raise DataError(
            f"Line {short[0]} has fewer cells than the others, and spaces do not show which is "
            "missing. Write NA for it, and put quotes around text with spaces."
        )
    labels: list[Any] = [name or f"V{position + 1}" for position, name in enumerate(names)]
    first = body.iloc[:, 0]
    if (
        header is not False
        and not names[0]
        and len(names) > 1
        and first.is_unique
        and (first != "").all()
    ):
        labels[0] = ROW_NAMES
    return body.set_axis(labels, axis=1)


def _name(cell: Any) -> str:
    return " ".join(str(cell).split("\n"))


def _find_header(grid: pd.DataFrame) -> int:
    top = grid.head(_MOST_TITLE_ROWS + 100)
    filled = top.to_numpy() != ""
    counts = filled.sum(axis=1)
    body = slice(len(top) // 2, None)
    width = int(filled[body].any(axis=0).sum())
    is_number = top.map(looks_numeric).to_numpy()
    is_word = filled & ~is_number & ~top.map(is_missing_word).to_numpy()
    numeric = is_number[body].sum(axis=0) > is_word[body].sum(axis=0)
    wide = np.flatnonzero(counts[:_MOST_TITLE_ROWS] >= min(width, max(width - 1, 2)))
    first = wide[0] if len(wide) else int(np.argmax(counts[:_MOST_TITLE_ROWS] > width / 2))
    # Names stand where most of the numeric columns have words, above the first row of numbers.
    is_named = is_word[:, numeric].sum(axis=1) > is_number[:, numeric].sum(axis=1)
    is_data = ~is_named & is_number[:, numeric].any(axis=1) & (np.arange(len(top)) > first)
    named = [at for at in wide if is_named[at] and not is_data[:at].any()]
    if not named:
        _refuse_missing_header(top.iloc[first], top.iloc[first + 1 :], is_number[first])
        return top.index[first]
    # Of several rows of words, the header is the last that spans the table after an empty line.
    fullest = [at for at in named if counts[at] == counts[named].max()]
    if len(fullest) > 1 and top.index[fullest[-1]] - top.index[fullest[-2]] == 1:
        lines = top.index[fullest[-2:]]
        if (top.iloc[fullest[-2]] != top.iloc[fullest[-1]]).any():
            raise DataError(
                f"Lines {lines[0]} and {lines[1]} both look like column names. Remove one, or name "
                f"the line just above the data: header={lines[1]}."
            )
    return top.index[fullest[-1]]


def _refuse_missing_header(row: pd.Series, below: pd.DataFrame, is_number: np.ndarray) -> None:
    """Years or positions can be names, but other numbers mean that the data start at once."""
    numbers = [str(cell) for cell in row[is_number]]
    if not numbers:
        return
    is_ordinal = all(map(str.isdecimal, numbers)) and np.all(np.diff(list(map(float, numbers))) > 0)
    words = row[~is_number & (row != "")]
    if not is_ordinal or any((below[column] == word).any() for column, word in words.items()):
        raise DataError(
            f"Line {row.name} looks like data and not like column names. Pass header=False if the "
            f"file has no names, or header={row.name} if these are the names."
        )


def _aligned_names(
    names: list[str], body: pd.DataFrame, line: int, n_fields: Mapping[int, int]
) -> list[str]:
    """Shift the names if R left one out for its row names; refuse other cells without a name."""
    if line not in n_fields:
        return names
    beyond = body.iloc[:, n_fields[line] :].to_numpy() != ""
    if not beyond.any():
        return names
    rows_are_longer = all(
        n_fields.get(row, n_fields[line] + 1) > n_fields[line] for row in body.index
    )
    if rows_are_longer and not beyond[:, 1:].any() and body.iloc[:, 0].is_unique:
        return ["", *names[:-1]]
    raise DataError(
        f"Line {body.index[beyond.any(axis=1)][0]} has more cells than the {n_fields[line]} names "
        f"on line {line}. A cell may hold the separator without quotes around it."
    )


def _without_footer(body: pd.DataFrame, n_names: int) -> pd.DataFrame:
    """Drop the notes under a table, and warn of a row of totals."""
    end = len(body)
    while end > 1 and n_names > 2 and _is_note(body.iloc[end - 1], body.iloc[: end - 1]):
        end -= 1
    if end < len(body):
        warn(f"The text from line {body.index[end]} on was taken for a note, and left out.")
    if end > 2 and any(_TOTAL.fullmatch(str(cell)) for cell in body.iloc[end - 1]):
        warn(f"Line {body.index[end - 1]} looks like a row of totals. It was read as data.")
    return body.iloc[:end]


def _is_note(row: pd.Series, above: pd.DataFrame) -> bool:
    cells = row[row != ""]
    if len(cells) != 1 or looks_numeric(text := cells.iloc[0]) or is_missing_word(text):
        return False
    return " " in str(text) or looks_numeric(above[cells.index[0]].iloc[0])
