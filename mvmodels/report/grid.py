"""A table reduced to cells of text: all that a renderer needs."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029\ud800-\udfff\ufffe\uffff]")


class Number(str):
    """A cell formatted from a number. The type distinguishes it from text that looks numeric."""


class Symbol(str):
    """A heading that is a statistical symbol, and so is set in italics."""


class Stars(str):
    """A cell of significance marks."""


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
    is_triangle: bool = False

    @property
    def lines(self) -> tuple[tuple[str, ...], ...]:
        """The header, if there is one, and then the rows."""
        return self.rows if self.header is None else (self.header, *self.rows)

    def widths(self, width_of: Callable[[str], float]) -> list[float]:
        """The width of the widest cell in each column."""
        columns = range(len(self.left_aligned))
        return [max((width_of(line[c]) for line in self.lines), default=0.0) for c in columns]

    def rows_in(self, panel: Sequence[int]) -> tuple[tuple[str, ...], ...]:
        """The rows that a panel shows. Those above the diagonal of a triangle are left out."""
        columns = panel[self.n_labels :]
        return tuple(x for x in self.rows if not self.is_triangle or any(x[c] for c in columns))

    def panels(self, widths: Sequence[float], room: float) -> list[list[int]]:
        """Split the columns into groups that each fit in `room` and repeat the row labels."""
        labels, every = list(range(self.n_labels)), list(range(len(widths)))
        if self.header is None or sum(widths[: self.n_labels]) > room * 3 / 4:
            return [every]
        units: list[list[int]] = []
        for column in every[self.n_labels :]:
            # A column of stars has no header, and stays next to its p-values.
            if self.header[column] or not units:
                units.append([])
            units[-1].append(column)
        panels = [labels]
        for unit in units:
            if len(panels[-1]) > len(labels) and sum(widths[c] for c in panels[-1] + unit) > room:
                panels.append(labels)
            panels[-1] = panels[-1] + unit
        return panels


@dataclass(frozen=True)
class Page:
    """Tables under one title, followed by the notes that concern them all.

    `caption` is the user's own title, if any. It is already in place as the title of the page or of
    its only table; LaTeX uses it to decide on a float.
    """

    title: str
    grids: tuple[Grid, ...]
    notes: tuple[str, ...]
    caption: str = ""
    is_apa: bool = False


@dataclass(frozen=True)
class Picture:
    """A figure as the bytes of an image file, with its width in points."""

    content: bytes
    width: float
    caption: str


def one_line(text: str) -> str:
    """Show line breaks and other control characters as escapes, so that they break no layout."""
    if not _CONTROL.search(text):
        return text
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)
