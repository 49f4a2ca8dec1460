"""Plain text, within 80 columns where the names allow."""

import textwrap
import unicodedata
from dataclasses import replace

from mvmodels.report.grid import Grid, Number, Page

WIDTH = 80


def render(page: Page) -> str:
    """The page as text."""
    blocks = ["\n".join(_grid_lines(grid)) for grid in page.grids]
    if page.title:
        rule = "=" * min(_width(page.title), WIDTH)
        blocks.insert(0, "\n".join([*_wrap(page.title), rule]))
    if page.notes:
        blocks.append("\n".join(line for note in page.notes for line in _wrap(note)))
    return "\n\n".join(blocks)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)


def _wrap(text: str, indent: int = 2) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    ) or [""]


def _grid_lines(grid: Grid) -> list[str]:
    lines = [line for text in (grid.title, *grid.heading) if text for line in _wrap(text)]
    lines += _list_lines(grid) if grid.header is None else _table_lines(grid, grid.header)
    return lines + [line for note in grid.notes for line in _wrap(note)]


def _list_lines(grid: Grid) -> list[str]:
    width = max((_width(row[0]) for row in grid.rows), default=0) + 3
    return [
        line
        for label, *values in grid.rows
        for line in _wrap(f"{label}:{' ' * (width - 1 - _width(label))}{'  '.join(values)}", width)
    ]


def _with_hanging_marks(grid: Grid) -> list[tuple[str, ...]]:
    """Stars and brackets hang to the right of the numbers in their column, which stay aligned."""

    def hanging(cell: str) -> int:
        return len(cell) - len(cell.rstrip("*)")) if isinstance(cell, Number) else 0

    most = [max(map(hanging, column)) for column in zip(*grid.rows, strict=True)]
    return [
        tuple(x + " " * (room - hanging(x)) for x, room in zip(row, most, strict=True))
        for row in grid.rows
    ]


def _table_lines(grid: Grid, header: tuple[str, ...]) -> list[str]:
    rows = [header, *_with_hanging_marks(grid)]
    widths = [max(_width(row[column]) for row in rows) for column in range(len(header))]
    # A column of stars has no header, and stays next to its p-values.
    gaps = [2 if name or column < grid.n_labels else 1 for column, name in enumerate(header)]
    if sum(widths) + sum(gaps) - 2 > WIDTH >= sum(widths) + len(gaps) - 1:
        gaps = [1] * len(gaps)
    gaps[:1] = [0]

    def cell(row: tuple[str, ...], column: int) -> str:
        padding = " " * (widths[column] - _width(row[column]))
        padded = row[column] + padding if grid.left_aligned[column] else padding + row[column]
        return " " * gaps[column] + padded

    lines: list[str] = []
    for panel in grid.panels([w + g for w, g in zip(widths, gaps, strict=True)], WIDTH):
        if lines:
            lines.append("")
        shown = [header, *replace(grid, rows=tuple(rows[1:])).rows_in(panel)]
        lines += ["".join(cell(row, column) for column in panel).rstrip() for row in shown]
    return lines
