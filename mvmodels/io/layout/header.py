"""Find the line of column names among titles and data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, warn
from mvmodels.io.columns.dates import looks_like_date
from mvmodels.io.columns.missing import is_missing_word
from mvmodels.io.columns.numbers import looks_numeric, shapes_of

MAX_TITLE_ROWS = 50
# A censored measurement, such as <0.5 or BDL, is neither a number nor a name.
_CENSORED = re.compile(r"[<>≤≥~]=? ?([-\d.,]+|lo[dq]|dl)|n\.?d\.?|bdl|bql|blq", re.IGNORECASE)
_YEARS = range(1500, 2200)


def is_value(cell: Any) -> bool:
    """Whether a cell is a number or a date."""
    return looks_numeric(cell) or looks_like_date(cell)


def is_word(cell: Any) -> bool:
    """Whether a cell has text that could be a name."""
    return not (is_value(cell) or is_missing_word(cell) or _CENSORED.fullmatch(cell))


@dataclass(frozen=True)
class Heading:
    """The header: its `line` (0 if there is none), its cells, and the `last_line` before the data.

    `is_sure` is true if a name stands above a numeric column, so that a row equal to the header
    cannot be data.
    """

    line: int
    last_line: int
    cells: Sequence[Any] = ()
    names: Sequence[str] = ()
    questions: Sequence[str] = ()
    is_sure: bool = False


class TopRows:
    """The first non-empty rows of a grid, with each cell classed as a value, a word or neither."""

    def __init__(self, cells: pd.DataFrame) -> None:
        self.cells, self.lines = cells.to_numpy(), cells.index
        self.filled = self.cells != ""
        self.is_value = np.vectorize(is_value, otypes=[bool])(self.cells)
        self.is_word = np.zeros_like(self.filled)
        others = self.filled & ~self.is_value
        self.is_word[others] = [is_word(cell) for cell in self.cells[others]]
        body = slice(max(len(cells) // 2, min(len(cells) - 1, 2)), None)
        self.width = int(self.filled[len(cells) // 2 :].any(axis=0).sum())
        self.numeric = self.is_value[body].sum(axis=0) > self.is_word[body].sum(axis=0)
        full = np.flatnonzero(self.filled.sum(axis=1) >= self.width)[1:]
        self.numeric &= self.is_value.sum(axis=0) > self.is_word[full].sum(axis=0)

    def heading(
        self, row: int, names: Sequence[str], questions: Sequence[str] = (), n_rows: int = 1
    ) -> Heading:
        """The heading that takes up `n_rows` from this row on."""
        first, last = self.lines[[row, row + n_rows - 1]].tolist()
        names = [name.replace("\n", " ") for name in names]
        is_sure = bool(self.is_word[row, self.numeric].any())
        return Heading(first, last, list(self.cells[row]), names, questions, is_sure)

    def is_named(self, row: int) -> bool:
        """Whether most of the numeric columns have words in this row."""
        return self.is_word[row, self.numeric].sum() > self.is_value[row, self.numeric].sum()

    def recurs(self, row: int, by_shape: bool = False) -> list[bool]:
        """For each word in a row, whether it occurs again further down its column.

        With `by_shape`, a word that differs only in its digits, such as id1 and id2, also counts.
        """
        below = self.cells[row + 1 :]
        below = below[(below != self.cells[row]).any(axis=1)]
        found = []
        for at in np.flatnonzero(self.is_word[row]):
            word, others = self.cells[row, at], [str(cell) for cell in below[:, at]]
            is_alike = by_shape and not self.numeric[at] and shapes_of([word]) <= shapes_of(others)
            found.append(is_alike or word in others)
        return found


def find_header(top: TopRows) -> int:
    """The position of the row of names."""
    counts = top.filled.sum(axis=1)
    # R leaves the column of row names without a name.
    first_used = int(np.argmax(top.filled.any(axis=0)))
    spans = counts + (~top.filled[:, first_used] & (counts > 1))
    wide = np.flatnonzero(counts[:MAX_TITLE_ROWS] >= min(top.width, max(top.width - 1, 2)))
    if top.width == 2 and counts[0] == 1 and top.is_word[0, first_used + 1 :].any():
        wide = np.union1d(wide, [0])
    first = int(wide[0] if len(wide) else np.argmax(counts[:MAX_TITLE_ROWS] > top.width / 2))
    named: list[int] = []
    for row in range(first, min(len(counts), MAX_TITLE_ROWS)):
        if not top.is_named(row):
            if row > first and top.is_value[row, top.numeric].any():
                break
        elif row in wide:
            if named and spans[named[-1]] >= top.width and any(top.recurs(row, by_shape=True)):
                break
            named.append(row)
    if not named and _follows_partial_header(top, first):
        values = top.cells[first, top.is_value[first]]
        is_data = any(top.recurs(first)) or (len(values) > 0 and not _in_order(values))
        if is_data or len(values) == 0:
            row, other = (first - 1, first) if is_data else (first, first - 1)
            warn(
                f"Line {top.lines[first - 1]} may be column names with blanks among them. Line "
                f"{top.lines[row]} was taken for the names. Pass header={top.lines[row]} to "
                f"confirm it, or header={top.lines[other]}."
            )
            return int(row)
    if not named:
        _check_unlike_data(top, first)
    row = _choose_among_word_rows(top, named, spans) if named else int(first)
    _warn_of_rows_above(top, row, counts)
    _warn_of_units(top, row + 1)
    return row


def _follows_partial_header(top: TopRows, row: int) -> bool:
    """Whether the line just above a row has two or more words, and no numbers."""
    if row == 0 or top.lines[row] - top.lines[row - 1] > 1:
        return False
    return top.is_word[row - 1].sum() >= 2 and not top.is_value[row - 1].any()


def _choose_among_word_rows(top: TopRows, named: list[int], spans: np.ndarray) -> int:
    """Choose among several rows of words: the last of the widest, unless that is ambiguous."""
    *earlier, last = (row for row in named if spans[row] == spans[named].max())
    if not earlier or (top.cells[earlier[-1]] == top.cells[last]).all():
        return last
    first, upper, lower = top.lines[[earlier[0], earlier[-1], last]]
    if earlier[0] == 0 and lower - first == last > len(earlier) and spans[0] >= top.width:
        warn(
            f"Line {first} was taken for the column names, and line {lower} for data, though it "
            f"looks like names too. Pass header={first} to confirm it, or header={lower}."
        )
        return 0
    if lower - upper == 1:
        raise DataError(
            f"Lines {upper} and {lower} both look like column names. Pass header={lower} for the "
            f"second, skip=[{lower}] to leave it out, or header={upper} if it is data."
        )
    return last


def _warn_of_rows_above(top: TopRows, row: int, counts: np.ndarray) -> None:
    """Warn if a skipped line is too wide for a title, and so may be the header or data."""
    for above in range(row):
        is_next = top.lines[row] - top.lines[above] == 1
        is_long = counts[above] >= top.width or (is_next and counts[above] > top.width / 2)
        if is_long and counts[above] > 1 and (top.cells[above] != top.cells[row]).any():
            warn(
                f"Line {top.lines[row]} was taken for the column names, and line "
                f"{top.lines[above]} was left out with all else above it. Pass "
                f"header={top.lines[row]} to confirm it, or the number of the right line."
            )
            return


def _warn_of_units(top: TopRows, row: int) -> None:
    if (
        row < len(top.lines)
        and top.is_named(row)
        and not top.is_value[row].any()
        and not any(top.recurs(row, by_shape=True))
    ):
        warn(
            f"Line {top.lines[row]} was read as data, but has words above numbers, as a row of "
            f"units has. Pass skip=[{top.lines[row]}] to leave it out, or "
            f"header={top.lines[row - 1]} to confirm it."
        )


def _check_unlike_data(top: TopRows, row: int) -> None:
    """Refuse a header that looks like data, or warn if it is doubtful.

    Numbers can be column names only if they are in order, as years and positions are.
    """
    line, is_number = top.lines[row], top.is_value[row]
    advice = f"Pass header=False if the file has no names, or header={line} if these are the names."
    recurs = top.recurs(row, by_shape=top.numeric.any())
    if is_number.any():
        if any(top.recurs(row)) or not _in_order(top.cells[row, is_number]):
            raise DataError(f"Line {line} looks like data and not like column names. {advice}")
        is_doubtful = any(recurs) or not _stands_apart(top, row)
    else:
        is_doubtful = 2 * sum(recurs) > len(recurs) or (top.numeric.any() and any(recurs))
    if is_doubtful:
        warn(f"Line {line} was taken for the column names, but it may be data. {advice}")


def _in_order(cells: np.ndarray) -> bool:
    """Whether the cells are distinct dates, increasing integers or decreasing years."""
    if all(map(looks_like_date, cells)):
        return len(set(cells)) == len(cells)
    if not all(str(cell).isdecimal() for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    steps = np.diff(numbers)
    return bool((steps > 0).all() or ((steps < 0).all() and all(n in _YEARS for n in numbers)))


def _stands_apart(top: TopRows, row: int) -> bool:
    """Whether the numbers in a row differ in kind from those below, as years do from counts."""
    if top.is_word[row, top.numeric].any():
        return True
    columns = np.flatnonzero(top.is_value[row])
    names = [str(cell) for cell in top.cells[row, columns]]
    rest = top.cells[row + 1 :]
    below = [str(cell) for cell in rest[(rest != top.cells[row]).any(axis=1)][:, columns].ravel()]
    if looks_like_date(names[0]):
        return not any(map(looks_like_date, below))
    whole = [int(cell) for cell in below if cell.isdecimal() and len(cell) < 20]
    if all(int(name) in _YEARS for name in names):
        return 2 * sum(number in _YEARS for number in whole) < len(below)
    is_count = int(names[0]) <= 1 and int(names[-1]) - int(names[0]) == len(names) - 1
    has_blank_corner = not top.filled[row, 0] and len(names) > 1
    return is_count and len(names) > 1 and (has_blank_corner or 4 * len(whole) < len(below))
