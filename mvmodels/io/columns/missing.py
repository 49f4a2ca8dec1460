"""The ways in which a missing value is written."""

import re
from collections.abc import Collection
from typing import Any

# The codes that programs write. They are a list and not a pattern, for pandas's parser.
USUAL = ("NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", ".")
IN_TEXT = ("", "#N/A", "<NA>")

_SURE = re.compile(r"|n/?a|n\.a\.?|<na>|nan|null|missing|#n/a|\.", re.IGNORECASE)
# Words for a missing number that could also be the lowest level of a dose.
NOTHING = re.compile(r"none|nil", re.IGNORECASE)
_DOUBTFUL = re.compile(r"none|nil|#(div/0!|value!|num!|ref!|null!|name\?)|[-–—.?*]+", re.IGNORECASE)
_REGIONS = {"AF", "AN", "AS", "EU", "OC", "SA", "APAC", "ASIA", "EMEA", "EUR", "LATAM", "ROW"}
_TWO_CAPITALS = re.compile(r"[A-Z]{2}")
_EITHER = re.compile(f"{_SURE.pattern}|{_DOUBTFUL.pattern}", re.IGNORECASE)


def is_missing_word(cell: Any) -> bool:
    """Whether a cell is empty, or may stand for a missing number."""
    return isinstance(cell, str) and bool(_EITHER.fullmatch(cell))


def is_doubtful(word: str) -> bool:
    """Whether a word for a missing number could also mean zero or an error."""
    return not _SURE.fullmatch(word)


def are_regions(levels: Collection[str]) -> bool:
    """Whether these are regions of the world, among which NA is North America."""
    return 2 * len(_REGIONS.intersection(levels)) > len(levels)


def are_short_codes(levels: Collection[str]) -> bool:
    """Whether these are two-letter codes, among which NA may be one more, such as Namibia."""
    return len(levels) > 1 and all(map(_TWO_CAPITALS.fullmatch, levels))
