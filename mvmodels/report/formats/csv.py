"""CSV for spreadsheets."""

import csv
import io
import re
from collections.abc import Sequence

from mvmodels.report.grid import Page

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", re.IGNORECASE)


def render(page: Page) -> str:
    """The page as CSV, with an empty line between tables."""
    blocks: list[list[Sequence[str]]] = [[[page.title]]] if page.title else []
    for grid in page.grids:
        above = [[line] for line in (grid.title, *grid.heading) if line]
        blocks.append([*above, *grid.lines, *([note] for note in grid.notes)])
    if page.notes:
        blocks.append([[note] for note in page.notes])
    return "\n".join(map(_write, blocks))


def _escape_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return "'" + cell if is_formula else cell


def _write(rows: list[Sequence[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_escape_formula, row) for row in rows)
    return buffer.getvalue()
