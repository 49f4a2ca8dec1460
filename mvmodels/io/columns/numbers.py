"""Numbers with a decimal point or a decimal comma, and the evidence for each in a column."""

import enum
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mvmodels.base.errors import OptionError

_SPACES = " '’\xa0\u202f\u2009"
_DIGITS = str.maketrans("023456789\0", "1111111110")
_SMALL_PAIR = re.compile(r"([1-9]\d?)(,(?!\1$)[1-9]\d?)?")
_LONG_CODES = re.compile(r"[1-9]\d\d(,[1-9]\d\d)*")
_COMMON_FRACTIONS = {"5", "25", "50", "75", "500"}
_MAX_CHOICES = 40


@dataclass(frozen=True)
class Convention:
    """How numbers are written."""

    decimal: str
    thousands: str

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """Matches a complete number, with any thousands marks in groups of three digits."""
        mark, point = f"[{re.escape(self.thousands)}]", re.escape(self.decimal)
        whole = rf"([1-9]\d{{0,2}}({mark}\d{{3}})+|\d+)"
        number = rf"[-+−]?(({whole}({point}\d*)?|{point}\d+)(e[-+]?\d+)?|inf|infinity)"
        return re.compile(number, re.IGNORECASE | re.ASCII)

    def plain(self, texts: Sequence[str]) -> list[str]:
        """The numbers without thousands marks and with a decimal point, as Python reads them."""
        table = str.maketrans({**dict.fromkeys(self.thousands), self.decimal: ".", "−": "-"})
        return "\n".join(texts).translate(table).split("\n")

    def numbers_among(self, texts: Collection[str]) -> list[float]:
        """The values of those `texts` that are numbers, as Python or this convention has them."""
        readings = ((self if "," in text else POINT, text) for text in texts)
        return [float(each.plain([x])[0]) for each, x in readings if each.pattern.fullmatch(x)]


POINT = Convention(".", "," + _SPACES)
COMMA = Convention(",", "." + _SPACES)
CONVENTIONS = {".": POINT, ",": COMMA}


class Marks(enum.Enum):
    """Which marks occur in a column of numbers, and what they imply."""

    NONE = "no point or comma"
    POINT = "a decimal point, as in 1.5 or 1,234,567"
    COMMA = "a decimal comma, as in 0,5 or 1.234.567"
    EITHER_POINT = "only points that may mark thousands, as in 1.234"
    EITHER_COMMA = "only commas that may mark thousands, as in 1,234"
    PAIRS = "only commas that may stand between two codes, as in 1,2"


def decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    """The decimal mark, if the user's options settle it."""
    if decimal not in (None, ".", ","):
        raise OptionError(f"decimal must be '.' or ','; got {decimal!r}.")
    if thousands not in (None, ".", ",", *_SPACES) or (
        thousands is not None and thousands == decimal
    ):
        raise OptionError(
            f"thousands must be ',', '.' or a space, and not the decimal mark; got {thousands!r}."
        )
    return decimal or {".": ",", ",": "."}.get(thousands or "")


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number in either convention."""
    if isinstance(cell, str):
        return bool(POINT.pattern.fullmatch(cell := cell.strip()) or COMMA.pattern.fullmatch(cell))
    return isinstance(cell, int | float)


def shapes_of(texts: Sequence[str]) -> set[str]:
    """The distinct digit patterns of the texts: every digit but a leading zero becomes 1.

    A long column has few such shapes, so matching a regular expression to them is fast.
    """
    joined = "\n" + "\n".join(texts)
    if joined.count("\n") != len(texts):
        return set(texts)
    for start in ("\n", "\n-", "\n+", "\n−"):
        joined = joined.replace(start + "0", start + "\0")
    return set(joined.translate(_DIGITS).split("\n")) - {""}


def marks_of(texts: Sequence[str], shapes: Collection[str], decimal: str | None) -> Marks | None:
    """The marks in the `texts`, given any `decimal` option; None if they are not all numbers."""
    allowed = [CONVENTIONS[decimal]] if decimal else [POINT, COMMA]
    fitting = [each for each in allowed if all(map(each.pattern.fullmatch, shapes))]
    has_point, has_comma = (any(mark in shape for shape in shapes) for mark in ".,")
    if not fitting:
        return None
    if not has_point and not has_comma:
        return Marks.NONE
    if len(fitting) == 2:
        return Marks.EITHER_POINT if has_point else Marks.EITHER_COMMA
    if fitting == [POINT]:
        return Marks.POINT
    return Marks.PAIRS if all(map(_SMALL_PAIR.fullmatch, texts)) else Marks.COMMA


def look_like_choices(texts: Sequence[str]) -> bool:
    """Whether these look like answers to "select all that apply": lists of a few codes."""
    if not (all(map(_SMALL_PAIR.fullmatch, texts)) or all(map(_LONG_CODES.fullmatch, texts))):
        return False
    answers = [text.split(",") for text in texts]
    first = {codes[0] for codes in answers}
    later = {code for codes in answers for code in codes[1:]}
    if later <= _COMMON_FRACTIONS or not first & later or len(first | later) > _MAX_CHOICES:
        return False
    return any(len(codes) == 1 for codes in answers) or all(
        codes == sorted(codes, key=int) for codes in answers
    )
