"""Find the notes and summaries under a table."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import warn
from mvmodels.io.columns.missing import is_missing_word
from mvmodels.io.columns.numbers import COMMA, POINT, looks_numeric
from mvmodels.io.layout.header import is_value, is_word

SAMPLE_ROWS = 100
_MAX_FOOTER_ROWS = 30
_LONGEST_LABEL = 40
_TOTAL = "totals?|sum|summe|gesamt|somme"
_MEAN = "means?|averages?|avg|mittelwert|moyenne"
_STATISTICS: dict[str, Callable[[FloatArray], Any]] = {
    f"{_TOTAL}|all|overall": np.sum,
    f"{_MEAN}|m|all|overall": np.mean,
    "median": np.median,
    "sd|stdev|stddev|std|stdevs|standarddeviation": lambda x: np.std(x, ddof=1),
    "se|sem|stderr|standarderror": lambda x: np.std(x, ddof=1) / np.sqrt(len(x)),
    "var|variance": lambda x: np.var(x, ddof=1),
    "min|minimum": np.min,
    "max|maximum": np.max,
    "n|count": len,
}
_LABEL = re.compile("|".join(_STATISTICS) + "|range|cv")
_PLAIN_LABEL = re.compile(f"{_TOTAL}|{_MEAN}")
_NOTE = re.compile(r"(sources?|notes?)\b.*[: ]|[*#†]+ ?\w", re.IGNORECASE)


class RowClassifier:
    """Distinguishes rows of data from footnotes and totals, by comparison with the first rows."""

    def __init__(self, cells: np.ndarray) -> None:
        self._cells, sample = cells, cells[:SAMPLE_ROWS]
        self._width = int((sample != "").any(axis=0).sum())
        self._first = sample[: max(len(sample) // 2, 1)]
        self._is_full = (self._first != "").all(axis=0)
        self._is_numeric = np.array([any(map(is_value, cells[:10])) for cells in self._first.T])

    def is_unusual(self, row: np.ndarray) -> bool:
        """Whether a row may be something other than data."""
        return self.is_sparse(row) or bool(self.label(row)) or self.is_unlabelled(row)

    def is_sparse(self, row: np.ndarray) -> bool:
        """Whether a row has a few words and nothing else."""
        cells = row[row != ""]
        is_few = self._width > 1 and len(cells) <= max(self._width // 3, 1)
        return is_few and all(map(is_word, cells))

    def is_note(self, row: np.ndarray) -> bool:
        """Whether a row is a footnote, and not a case with many empty cells."""
        if not self.is_sparse(row):
            return False
        cells = row[row != ""]
        is_out_of_place = self._is_numeric[row != ""].any()
        has_phrase = any(" " in cell for cell in cells)
        if self._width == 2:
            return (is_out_of_place and has_phrase) or any(map(_NOTE.match, cells))
        return is_out_of_place or (has_phrase and len(cells) == 1) or any(map(_NOTE.match, cells))

    def label(self, row: np.ndarray) -> str:
        """The name of a statistic in the row, unless that is a level of its column."""
        for at, cell in enumerate(row):
            if isinstance(cell, str) and len(cell) < _LONGEST_LABEL:
                key = re.sub(r"\(.*\)|^(grand|column|overall) |[ .:=_]", "", cell.lower())
                if _LABEL.fullmatch(key) and np.count_nonzero(self._cells[:, at] == cell) < 2:
                    return key
        return ""

    def is_unlabelled(self, row: np.ndarray) -> bool:
        """Whether a row has only numbers, and lacks a cell that the rows of data have."""
        cells = row[row != ""]
        return (self._is_full & (row == "")).any() and all(map(looks_numeric, cells))


def without_footer(body: pd.DataFrame, skipped: frozenset[int]) -> pd.DataFrame:
    """The rows of data, with a warning for any footer that is dropped or is only suspected."""
    if len(body) < 2:
        return body
    cells, lines = body.to_numpy(), body.index
    rows = RowClassifier(cells)

    def is_after_empty_line(at: int) -> bool:
        return any(line not in skipped for line in range(lines[at - 1] + 1, lines[at]))

    near_end = range(max(len(body) - _MAX_FOOTER_ROWS, 1), len(body))
    # If every row is followed by an empty line, an empty line is no sign of a footer.
    is_spaced = len(body) > 2 and is_after_empty_line(1)
    gaps = [] if is_spaced else list(filter(is_after_empty_line, near_end))
    start = len(body)
    while start - 1 in near_end and rows.is_unusual(cells[start - 1]):
        start -= 1
    start = max((at for at in gaps if at <= start), default=start)
    for at in range(start, len(body)):
        if what := _footer_from(rows, cells, at, at in gaps):
            warn(
                f"The text from line {lines[at]} on was taken for {what}, and left out. Pass "
                f"nrows={at} to confirm it, or nrows={len(body)} to read it as data."
            )
            return body.iloc[:at]
    labels = {at: label for at in range(start, len(body)) if (label := rows.label(cells[at]))}
    doubtful = [
        at
        for at in range(start, len(body))
        if _PLAIN_LABEL.fullmatch(labels.get(at, ""))
        or (len(labels.get(at, "")) > 2 and len(set(labels.values())) > 1)
        or (at in gaps and rows.is_unlabelled(cells[at]))
    ]
    if doubtful:
        _warn_of_kept(lines[doubtful[0]], doubtful[0])
    return body


def _footer_from(rows: RowClassifier, cells: np.ndarray, at: int, follows_gap: bool) -> str | None:
    """A description of the rows from `at` on if they are certainly not data, and else None."""
    row, label = cells[at], rows.label(cells[at])
    if rows.is_sparse(row) and not label:
        rest = cells[at:]
        is_all_words = all(rows.is_sparse(each) or rows.label(each) for each in rest)
        is_remark = follows_gap or rows.is_note(row) or sum(map(rows.is_note, rest)) > 1
        return "a note" if is_all_words and is_remark else None
    if label:
        statistics = [f for names, f in _STATISTICS.items() if re.fullmatch(names, label)]
        # A label such as M or Max may be a name whose number fits by chance, so more numbers must
        # agree.
        is_plain = bool(_PLAIN_LABEL.fullmatch(label))
        min_numbers = 1 if is_plain else 2 if len(label) > 3 or at < len(cells) - 1 else 3
        is_apart = follows_gap and (is_plain or all(map(rows.is_unusual, cells[at:])))
        is_sure = is_apart or _summarises(row, cells[:at], statistics, min_numbers)
    elif not (rows.is_unlabelled(row) or (follows_gap and all(map(looks_numeric, row[row != ""])))):
        return None
    else:
        has_fractions = any(re.search(r"[.,]\d\d", str(cell)) for cell in row)
        statistics = [np.sum, np.mean] if follows_gap or has_fractions else [np.sum]
        is_sure = at > 2 and _summarises(row, cells[:at], statistics, 1 if follows_gap else 0)
    return "totals or other summaries" if is_sure else None


def _summarises(
    row: np.ndarray, above: np.ndarray, statistics: Sequence[Callable[..., Any]], min_numbers: int
) -> bool:
    """Whether every number in `row` is the same statistic of its column, to the digits shown.

    The row must have at least `min_numbers` numbers. If that is 0, it must instead have a number
    that does not occur in the column above it.
    """
    columns = [at for at, cell in enumerate(row) if looks_numeric(cell)]
    if len(columns) < max(min_numbers, 1) or len(above) < 2:
        return False
    if not min_numbers and all(row[at] in above[:, at] for at in columns):
        return False
    for convention in (POINT, COMMA):
        shown = convention.numbers_among([str(row[at]) for at in columns])
        if len(shown) < len(columns):
            continue
        for statistic in statistics:
            data = (
                convention.numbers_among([str(c) for c in above[:, at] if not is_missing_word(c)])
                for at in columns
            )
            if all(
                len(values) > 1 and np.isfinite(values).all() and _agree(each, statistic(values))
                for each, values in zip(shown, data, strict=True)
            ):
                return True
    return False


def _agree(shown: float, exact: float) -> bool:
    """Whether a number equals an exact value, rounded to the decimals that it shows."""
    digits = len(f"{shown:.10f}".rstrip("0").partition(".")[2])
    return abs(shown - exact) <= (0.5 * 10.0**-digits if digits else 0) + 1e-9 * abs(exact)


def warn_of_bare_totals(frame: pd.DataFrame, line: int) -> None:
    """Warn if the last row has no label but equals the sum of the other rows."""
    columns = [column.to_numpy() for _, column in frame.items() if column.dtype.kind in "if"]
    if len(frame) < 5 or len(columns) < max(frame.shape[1], 2):
        return
    with np.errstate(all="ignore"):
        is_total = all(
            _agree(values[-1], np.nansum(values[:-1])) and values[-1] not in values[:-1]
            for values in columns
        )
    if is_total:
        _warn_of_kept(line, len(frame) - 1)


def _warn_of_kept(line: int, n_above: int) -> None:
    warn(
        f"Line {line} looks like a row of totals or other summaries. It was read as data; pass "
        f"nrows={n_above} to stop above it."
    )
