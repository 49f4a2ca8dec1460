"""Parse dates in the usual formats, if the column shows the order of day and month."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.io.columns.numbers import shapes_of

_ISO = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?"
_ISO_LOCAL = re.compile(_ISO, re.ASCII)
_ISO_ZONED = re.compile(_ISO + r"(?<=:\d\d|.\.\d|\.\d\d|\d{3})(?P<zone>Z|[-+]\d\d:?\d\d)", re.ASCII)
# The months' names are written out, because the calendar module follows the locale.
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_TIME = (
    r"(?:(?:,? +|[T:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)?)?"
)
_FORMATS = [
    re.compile(date + _TIME, re.IGNORECASE | re.ASCII)
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        r"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<year>\d{4})",
        # Two-digit years need 1/2/20 or 01.02.20: 1-2-20 and 1.2.20 may be scores or versions.
        r"(?P<day>\d\d?(?=/)|\d\d(?=\.\d\d))(?P<mark>[/.])(?P<month>\d\d?)(?P=mark)(?P<year>\d\d)",
    )
]
_EITHER_ORDER = _FORMATS[3:]
FIRST_SHORT_YEAR = 1969


def looks_like_date(cell: Any) -> bool:
    """Whether a cell is written like a date."""
    return isinstance(cell, str) and any(p.fullmatch(cell) for p in (*_FORMATS, _ISO_ZONED))


def read_dates(texts: Sequence[str]) -> tuple[Any, bool] | None:
    """The dates, and whether their century is a guess.

    None if some text is not a date, or if day and month could be swapped.
    """
    if not looks_like_date(texts[0]):
        return None
    try:
        if all(map(_ISO_LOCAL.fullmatch, shapes_of(texts))):
            return pd.array(np.array(texts, dtype="datetime64[us]")), False
        if _ISO_ZONED.fullmatch(texts[0]):
            zones = {found and found["zone"] for found in map(_ISO_ZONED.fullmatch, texts)}
            if len(zones) > 1:
                return None
            return pd.to_datetime(list(texts), format="ISO8601").as_unit("us").array, False
    except ValueError:
        return None
    matches = []
    for text in texts:
        if not (found := next(filter(None, (p.fullmatch(text) for p in _FORMATS)), None)):
            return None
        matches.append(found)
    readings = [dates for swap in (False, True) if (dates := _reading(matches, swap))]
    if not readings or readings[0] != readings[-1]:
        return None
    is_short = any(len(found["year"]) == 2 for found in matches)
    return pd.array(np.array(readings[0], dtype="datetime64[us]")), is_short


def _reading(matches: Sequence[re.Match[str]], month_first: bool) -> list[datetime.datetime]:
    try:
        return [_date(found, month_first and found.re in _EITHER_ORDER) for found in matches]
    except (KeyError, ValueError):
        return []


def _date(found: re.Match[str], swap: bool) -> datetime.datetime:
    day, year, hour = int(found["day"]), int(found["year"]), int(found["hour"] or 0)
    month = int(found["month"]) if found["month"].isdigit() else _MONTHS[found["month"].lower()]
    if swap:
        day, month = month, day
    if len(found["year"]) == 2:
        year = FIRST_SHORT_YEAR + (year - FIRST_SHORT_YEAR) % 100
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    minute = datetime.datetime(year, month, day, hour, int(found["minute"] or 0))
    return minute + datetime.timedelta(seconds=float(found["second"] or 0))
