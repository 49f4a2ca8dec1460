"""An Excel workbook with a sheet for each table, in which text is never a formula."""

import math
import re
from collections.abc import Sequence
from typing import Any

from mvmodels.report.grid import Number, Page

_LONGEST_NAME = 31
_WIDEST_COLUMN = 60
# Excel reads _x0020_ as a space, unless its first underscore is itself escaped.
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


def workbook(page: Page) -> Any:
    """The page as an openpyxl Workbook."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, Side
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.properties.creator = None
    for number, grid in enumerate(page.grids):
        sheet = book.create_sheet() if number else book.active
        sheet.title = _sheet_name(grid.title or page.title, book.sheetnames[:number])
        titles = [text for text in (page.title if number == 0 else "", grid.title) if text]
        notes = [*grid.notes, *(page.notes if number == len(page.grids) - 1 else ())]
        above = [[line] for line in (*titles, *grid.heading)]
        lines: list[Sequence[str]] = [*above, *grid.lines]
        if notes:
            lines += [[], *([note] for note in notes)]
        for row, texts in enumerate(lines):
            is_header = grid.header is not None and row == len(above)
            for column, text in enumerate(texts):
                cell = sheet.cell(row + 1, column + 1)
                if isinstance(text, Number) and text and math.isfinite(float(text)):
                    cell.value = float(text)
                elif text:
                    cell.value = _LIKE_AN_ESCAPE.sub("_x005F_", text)
                    cell.data_type = "s"
                if is_header or row < len(titles):
                    cell.font = Font(bold=True)
                if is_header:
                    cell.border = Border(bottom=Side(style="thin"))
                    cell.alignment = Alignment(
                        horizontal="left" if grid.left_aligned[column] else "right"
                    )
        longest = grid.widths(lambda text: 0 if isinstance(text, Number) else len(text))
        for column, length in enumerate(longest, start=1):
            width = min(max(length, 11) + 2, _WIDEST_COLUMN)
            sheet.column_dimensions[get_column_letter(column)].width = width
    return book


def _sheet_name(title: str, taken: Sequence[str]) -> str:
    name = " ".join(re.sub(r"[\\/*?:\[\]']", " ", title).split())[:_LONGEST_NAME] or "Table"
    suffix = f" {len(taken) + 1}"
    is_taken = name.casefold() in map(str.casefold, taken)
    return name[: _LONGEST_NAME - len(suffix)] + suffix if is_taken else name
