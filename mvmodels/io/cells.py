"""Give each column of cells its type: numbers in either convention, booleans, dates or text."""

import datetime
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, OptionError

_MISSING = re.compile(
    r"n/?a|n\.a\.?|<na>|nan|null|none|nil|missing|#(n/a|div/0!|value!|num!|ref!|null!)|[-–—.?*]+",
    re.IGNORECASE,
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_CODE = re.compile(r"[A-Z]{2,3}")
_PADDED_INTEGER = re.compile(r"0\d+")
_SPACES = " '’\xa0\u202f\u2009"
_LARGEST_EXACT_DIGITS = 15
_DIGITS = str.maketrans("023456789\0", "1111111110")


@dataclass(frozen=True)
class Convention:
    """How numbers are written."""

    decimal: str
    thousands: str

    @property
    def pattern(self) -> re.Pattern[str]:
        """A whole number, whose groups of thousands are regular."""
        mark, point = f"[{re.escape(self.thousands)}]", re.escape(self.decimal)
        whole = rf"([1-9]\d{{0,2}}({mark}\d{{3}})+|\d+)"
        number = rf"[-+−]?(({whole}({point}\d*)?|{point}\d+)(e[-+]?\d+)?|inf|infinity)"
        return re.compile(number, re.IGNORECASE | re.ASCII)

    def plain(self, texts: Sequence[str]) -> list[str]:
        """The numbers as Python writes them."""
        table = str.maketrans({**dict.fromkeys(self.thousands), self.decimal: ".", "−": "-"})
        return "\n".join(texts).translate(table).split("\n")


_CONVENTIONS = {".": Convention(".", "," + _SPACES), ",": Convention(",", "." + _SPACES)}
_PATTERNS = [convention.pattern for convention in _CONVENTIONS.values()]


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number in either convention."""
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell.strip()) for pattern in _PATTERNS)
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def is_missing_word(cell: Any) -> bool:
    """Whether a cell is one of the usual spellings of a missing number."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def tidy(column: pd.Series) -> pd.Series:
    """Cells without their padding. An empty one is ``""``."""
    cells = [
        cell.strip().strip("\u200b") if isinstance(cell, str) else "" if pd.isna(cell) else cell
        for cell in column.tolist()
    ]
    return pd.Series(cells, index=column.index, dtype=object)


def choose_conventions(decimal: str | None, thousands: str | None) -> list[Convention]:
    """The conventions that the user's options leave open."""
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal must be '.' or ','; got {decimal!r}.")
    if thousands not in (None, ".", ",", *_SPACES) or (
        thousands is not None and thousands == decimal
    ):
        raise OptionError(
            f"thousands must be ',', '.' or a space, and not the decimal mark; got {thousands!r}."
        )
    return [
        c for c in _CONVENTIONS.values() if decimal in (None, c.decimal) and thousands != c.decimal
    ]


def _shapes(texts: Sequence[str]) -> set[str]:
    """The texts with every digit but a leading zero made 1, which leaves few to try patterns on."""
    joined = "\n" + "\n".join(texts)
    if joined.count("\n") != len(texts):
        return set(texts)
    for start in ("\n", "\n-", "\n+", "\n−", "/"):
        # The slash is for #DIV/0!, which must stay itself.
        joined = joined.replace(start + "0", start + "\0")
    return set(joined.translate(_DIGITS).split("\n"))


class Column:
    """A column's distinct cells, and the conventions under which they are all numbers."""

    def __init__(
        self, cells: pd.Series, conventions: Sequence[Convention], na_values: Collection[str]
    ) -> None:
        self._cells = cells
        self._codes, distinct = pd.factorize(cells.to_numpy())
        self._distinct = distinct.tolist()
        if na_values:
            self._distinct = ["" if str(cell) in na_values else cell for cell in self._distinct]
        shapes = _shapes([cell for cell in self._distinct if isinstance(cell, str)])
        absent = {"", *filter(is_missing_word, shapes)}
        self._present = [at for at, cell in enumerate(self._distinct) if cell not in absent]
        self._values = [self._distinct[at] for at in self._present]
        self._texts = [value for value in self._values if isinstance(value, str)]
        shapes -= absent
        can_be_numbers = (
            all(looks_numeric(value) for value in self._values if not isinstance(value, str))
            and not any(map(_PADDED_INTEGER.fullmatch, shapes))
            and bool(self._values or not {"None", "none"} & absent)
        )
        self.fitting = [
            c for c in conventions if can_be_numbers and all(map(c.pattern.fullmatch, shapes))
        ]
        self._marked = next((text for text in self._texts if "," in text or "." in text), None)

    @property
    def evidence(self) -> set[Convention]:
        """The convention that this column shows the file to use, if it shows one."""
        return set(self.fitting) if len(self.fitting) == 1 else set()

    def convert(self, name: object, usual: set[Convention], point_is_usual: bool) -> Any:
        """The typed values. `usual` holds the conventions that other columns show."""
        if not self.fitting:
            return self._other()
        choices = [c for c in self.fitting if c in usual] or self.fitting
        is_plain = point_is_usual and not usual and not any("," in text for text in self._texts)
        if len(choices) > 1 and self._marked is not None and not is_plain:
            raise self._ambiguous(name, self._marked)
        plain = iter(choices[0].plain(self._texts))
        spelt = [next(plain) if isinstance(value, str) else repr(value) for value in self._values]
        if spelt and all(text.lstrip("+-").isdigit() for text in spelt):
            is_complete = len(spelt) == len(self._distinct)
            if max(map(len, spelt)) > (18 if is_complete else _LARGEST_EXACT_DIGITS):
                # Identifiers, which a float would round into one another.
                return self._other()
            if is_complete:
                return np.array(list(map(int, spelt)))[self._codes]
        return self._spread(np.array(list(map(float, spelt))), np.nan)

    def _ambiguous(self, name: object, text: str) -> DataError:
        line = self._cells.index[np.argmax(self._cells.to_numpy() == text)]
        readings = [
            f"decimal='{convention.decimal}' for {convention.plain([text])[0]}"
            for convention in _CONVENTIONS.values()
        ]
        return DataError(
            f"In '{name}', '{text}' on line {line} may have a decimal or a thousands mark, and "
            f"nothing in the file settles it. Pass {' or '.join(readings)}."
        )

    def _spread(self, values: np.ndarray, missing: Any) -> np.ndarray:
        by_code = np.full(len(self._distinct), missing, dtype=values.dtype)
        by_code[self._present] = values
        return by_code[self._codes]

    def _other(self) -> Any:
        words = [str(value).casefold() for value in self._values]
        if words and set(words) <= {"true", "false"}:
            flags = pd.array(
                self._spread(np.array([w == "true" for w in words], dtype=object), None), "boolean"
            )
            return flags if flags.isna().any() else flags.to_numpy(dtype=bool)
        if words and all(
            isinstance(v, datetime.date) or _ISO_DATE.fullmatch(str(v)) for v in self._values
        ):
            try:
                return self._spread(np.array(self._values, dtype="datetime64[us]"), "NaT")
            except ValueError:
                pass
        # Among codes such as EU and AS, NA is one more; elsewhere it is R's missing value.
        is_coded = len(self._texts) > 1 and all(map(_CODE.fullmatch, self._texts))
        absent = {"", "#N/A", "<NA>"} | (set() if is_coded else {"NA"})
        texts = [np.nan if cell in absent else str(cell) for cell in self._distinct]
        return np.array(texts, dtype=object)[self._codes]
