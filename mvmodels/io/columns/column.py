"""One column of cells, and its values once the file's convention for numbers is known."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import DataError, listing
from mvmodels.io.columns import missing
from mvmodels.io.columns.dates import FIRST_SHORT_YEAR, looks_like_date, read_dates
from mvmodels.io.columns.numbers import (
    CONVENTIONS,
    Convention,
    Marks,
    look_like_choices,
    looks_numeric,
    marks_of,
    shapes_of,
)
from mvmodels.io.options import Options

# A function that says which of some lines have a text in quotation marks, in a given column.
Quoted = Callable[[Any, pd.Index, str], BoolArray]

LARGEST_EXACT_DIGITS = 15
_PADDED_INTEGER = re.compile(r"0\d+")
_MAX_DOSE_LEVELS = 10
_CELLS_TO_PROBE = 20


class Column:
    """A column of cells, held as its distinct values and a code for each row.

    `marks` says which decimal and thousands marks occur, and is None unless all cells are numbers.
    `guesses` collects warnings for the user, with ``{columns}`` in place of the column's name.
    """

    def __init__(
        self, name: str, cells: pd.Series, options: Options, quoted: Quoted | None = None
    ) -> None:
        self.name, self.guesses = name, list[str]()
        self._lines, self._na_values = cells.index, options.missing_in(name)
        self._quoted = quoted and partial(quoted, cells.name, cells.index)
        self._codes, distinct = pd.factorize(cells.to_numpy())
        self._distinct = distinct.tolist()
        if self._na_values:
            self._distinct = ["" if str(x) in self._na_values else x for x in self._distinct]
        self.marks: Marks | None = None
        self.has_choices = self.has_both_marks = False
        self._is_as_written = name in options.as_text
        self._present: list[int] = []
        self._absent: list[str] = []
        if not (self._is_as_written or any(map(_is_plain_word, self._distinct[:_CELLS_TO_PROBE]))):
            # For speed, skip the pattern for cells that end in a digit, as numbers and dates do.
            self._absent = [
                cell
                for cell in self._distinct
                if isinstance(cell, str)
                and not cell[-1:].isdigit()
                and missing.is_missing_word(cell)
            ]
            absent = set(self._absent)
            self._present = [at for at, cell in enumerate(self._distinct) if cell not in absent]
        self._values = [self._distinct[at] for at in self._present]
        self._texts = [value for value in self._values if isinstance(value, str)]
        if self._values or (self._absent and not any(map(missing.is_doubtful, self._absent))):
            self._inspect_numbers(options.decimal)

    def _inspect_numbers(self, decimal: str | None) -> None:
        shapes = shapes_of(self._texts)
        marks = marks_of(self._texts, shapes, decimal)
        if marks is None:
            return
        if any(map(_PADDED_INTEGER.fullmatch, shapes)) and all(map(str.isdigit, shapes)):
            return
        word = next(filter(missing.NOTHING.fullmatch, self._absent), None)
        if word and len(self._values) <= _MAX_DOSE_LEVELS:
            self.guesses.append(
                f"'{word}' among the few numbers of {{columns}} was taken for a level, so they "
                f"stay text. Pass na_values='{word}' if it is a missing value."
            )
            return
        self.marks = marks
        self.has_both_marks = any("," in shape and "." in shape for shape in shapes)
        if not decimal and any("," in shape for shape in shapes):
            self.has_choices = look_like_choices([str(value) for value in self._values])

    def ambiguous(self) -> DataError:
        """The error for a point or comma that could be a decimal or a thousands mark."""
        text = next(text for text in self._texts if "," in text or "." in text)
        line = self._lines[np.argmax(self._codes == self._distinct.index(text))]
        readings = [f"decimal='{mark}' for {c.plain([text])[0]}" for mark, c in CONVENTIONS.items()]
        return DataError(
            f"In '{self.name}', '{text}' on line {line} may have a decimal or a thousands mark, "
            f"and nothing in the file settles it. Pass {' or '.join(readings)}."
        )

    def numbers(self, convention: Convention) -> Any:
        """The values as numbers; as text if they are identifiers that a float would round."""
        plain = iter(convention.plain(self._texts))
        literals = [
            next(plain) if isinstance(value, str) else repr(value) for value in self._values
        ]
        is_whole = bool(literals) and all(text.lstrip("+-").isdigit() for text in literals)
        is_complete = len(literals) == len(self._distinct)
        if is_whole and max(map(len, literals)) > (18 if is_complete else LARGEST_EXACT_DIGITS):
            return self.text()
        if is_whole and is_complete:
            values = np.array(list(map(int, literals)), dtype=np.int64)[self._codes]
        else:
            values = self._expand_to_rows(np.array(list(map(float, literals))))
        return self.without_codes(values, convention)

    def without_codes(self, values: np.ndarray, convention: Convention) -> np.ndarray:
        """The column's numbers, with NaN in place of the user's missing-value codes."""
        is_code = np.isin(values, convention.numbers_among(self._na_values))
        return np.where(is_code, np.nan, values) if is_code.any() else values

    def other(self) -> Any:
        """The values as booleans, dates or text."""
        if self._values and len(self._texts) == len(self._values):
            if all(text.casefold() in ("true", "false") for text in self._texts):
                flags = self._expand_to_rows(
                    pd.array([t[0] in "Tt" for t in self._texts], "boolean")
                )
                return flags if flags.isna().any() else flags.to_numpy(dtype=bool)
            if dates := read_dates(self._texts):
                values, has_short_years = dates
                if has_short_years:
                    self.guesses.append(
                        f"The dates in {{columns}} have years of two digits, which were read as "
                        f"{FIRST_SHORT_YEAR} to {FIRST_SHORT_YEAR + 99}. Pass as_text={{names}} to "
                        "keep them as written."
                    )
                return self._expand_to_rows(values)
        return self.text()

    def text(self) -> Any:
        """The cells as text. Only an empty cell, NA and a few similar codes become missing.

        In a column that the user asked to keep as written, only an empty cell does.
        """
        texts = pd.Series(list(map(str, self._distinct)))
        absent = [""] if self._is_as_written else missing.IN_TEXT
        values = texts.mask(texts.isin(absent)).array.take(self._codes)
        if "NA" in self._distinct and not self._is_as_written:
            values[self._missing_na()] = np.nan
        return values

    def _missing_na(self) -> BoolArray:
        """The rows in which NA is a missing value, and not a level."""
        is_na = self._codes == self._distinct.index("NA")
        bare = is_na & ~self._quoted("NA") if self._quoted else is_na
        if bare.any() and (is_na & ~bare).any():
            return bare
        levels = [str(cell) for cell in self._distinct if cell not in ("NA", *missing.IN_TEXT)]
        is_region = missing.are_regions(levels)
        if not is_region and not missing.are_short_codes(levels):
            return is_na
        # R puts its levels in quotation marks, and leaves a missing value bare.
        if not bare.any() or (self._quoted and self._quoted(levels[0]).any()):
            return bare
        if not is_region:
            self.guesses.append(
                "NA among the two-letter codes of {columns} was taken for one of them. Pass "
                "na_values='NA' if it is a missing value."
            )
        return np.zeros_like(is_na)

    def _expand_to_rows(self, values: Any) -> Any:
        """Expand one value for each distinct non-missing cell to one value for each row."""
        if doubtful := sorted(filter(missing.is_doubtful, self._absent)):
            shown = doubtful[0] if len(doubtful) == 1 else doubtful
            self.guesses.append(
                f"In {{columns}}, {listing(doubtful)} was read as missing, though it may mean "
                f"zero or a fault. Pass na_values={shown!r} to confirm it, or as_text={{names}}."
            )
        positions = np.full(len(self._distinct), -1)
        positions[self._present] = np.arange(len(self._present))
        return pd.api.extensions.take(values, positions[self._codes], allow_fill=True)


def _is_plain_word(cell: Any) -> bool:
    """Whether one cell is enough to show that its column is text."""
    return not (
        looks_numeric(cell)
        or missing.is_missing_word(cell)
        or looks_like_date(cell)
        or cell.casefold() in ("true", "false")
    )
