"""A table reduced to cells of text: all that a renderer needs."""

import re
from dataclasses import dataclass

_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


@dataclass(frozen=True)
class Grid:
    """Unescaped cells, of which the first `n_labels` in each row name the row."""

    title: str
    heading: tuple[str, ...]
    header: tuple[str, ...] | None
    rows: tuple[tuple[str, ...], ...]
    left_aligned: tuple[bool, ...]
    n_labels: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Page:
    """Grids under one title, followed by the notes that concern them all."""

    title: str
    grids: tuple[Grid, ...]
    notes: tuple[str, ...]


def one_line(text: str) -> str:
    """Show line breaks and other control characters as escapes, so that they break no layout."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)
