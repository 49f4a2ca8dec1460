"""A Word document with real tables, with horizontal rules only, as in journals."""

import io
from collections.abc import Sequence
from typing import Any

from mvmodels.report.formats.widths import text_width
from mvmodels.report.grid import Grid, Number, Page, Picture, Stars, Symbol

# In points: the width of the text between one-inch margins, and a cell's padding.
_TEXT_WIDTH, _PADDING = 468, 13
_FONT_SIZE = 10
_WRAPPED_LABEL = 100


def document(*parts: Page | Picture) -> Any:
    """The pages and pictures as a python-docx Document."""
    from docx import Document
    from docx.shared import Inches, Pt

    doc = Document()
    doc.core_properties.author = doc.core_properties.comments = ""
    doc.sections[0].left_margin = doc.sections[0].right_margin = Inches(1)
    style = doc.styles["Normal"]
    style.font.name, style.font.size = "Times New Roman", Pt(_FONT_SIZE)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(2), 1
    for part in parts:
        if isinstance(part, Page):
            _add_page(doc, part)
            continue
        if part.caption:
            _paragraph(doc, part.caption, bold=True)
        doc.add_picture(io.BytesIO(part.content), width=Pt(min(part.width, _TEXT_WIDTH)))
    return doc


def _add_page(doc: Any, page: Page) -> None:
    from docx.shared import Pt

    if page.title:
        _paragraph(doc, page.title, bold=True, size=Pt(13))
    for grid in page.grids:
        if grid.title:
            _paragraph(doc, grid.title, **{"italic" if page.is_apa else "bold": True})
        for line in grid.heading:
            _paragraph(doc, line)
        widths = [min(_PADDING + 1.05 * x, 0.6 * _TEXT_WIDTH) for x in grid.widths(text_width)]
        # Long row labels wrap, if that keeps all the numbers of a row in one table.
        narrow = [min(x, _WRAPPED_LABEL) if c < grid.n_labels else x for c, x in enumerate(widths)]
        panels = grid.panels(narrow if sum(narrow) <= _TEXT_WIDTH else widths, _TEXT_WIDTH)
        for panel in panels if grid.lines and widths else ():
            _table(doc, grid, panel, widths)
            doc.add_paragraph()
        for note in grid.notes:
            _paragraph(doc, note, size=Pt(9))
    for note in page.notes:
        _paragraph(doc, note, size=Pt(9))


def _paragraph(doc: Any, text: str, **font: Any) -> None:
    paragraph = doc.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    run = paragraph.add_run(text)
    for name, value in font.items():
        setattr(run.font, name, value)


def _table(doc: Any, grid: Grid, panel: Sequence[int], widths: Sequence[float]) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    rows = grid.rows_in(panel) if grid.header is None else (grid.header, *grid.rows_in(panel))
    table = doc.add_table(0, len(panel))
    table.autofit = False
    # If the table is too wide, the widest columns give way, so that no number or short name wraps.
    widest = max(widths)
    while sum(min(widths[at], widest) for at in panel) > _TEXT_WIDTH:
        widest *= 0.98
    # Spare room lets the table survive a change to 12-point type or to a wider font.
    stretch = min(1.2, _TEXT_WIDTH / sum(min(widths[at], widest) for at in panel))
    for column, at in zip(table.columns, panel, strict=True):
        column.width = Pt(stretch * min(widths[at], widest))
    for number, texts in enumerate(rows):
        row, is_header = table.add_row(), number == 0 and grid.header is not None
        if is_header:
            # python-docx has no public way to repeat a header row, or to draw a cell's borders.
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        sides = ["top"] if number == 0 else []
        if is_header or number == len(rows) - 1:
            sides.append("bottom")
        for cell, at in zip(row.cells, panel, strict=True):
            text, (paragraph,) = texts[at], cell.paragraphs
            paragraph.add_run(str(text)).italic = isinstance(text, Symbol) or None
            paragraph.paragraph_format.keep_with_next = len(rows) < 30 and number < len(rows) - 1
            if not grid.left_aligned[at] or (isinstance(text, Number) and grid.header is not None):
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if isinstance(text, Stars):
                # Stars move into the cell's margin, to stay close to their number.
                paragraph.paragraph_format.left_indent = Pt(-5)
            if sides:
                _add_borders(cell, sides)


def _add_borders(cell: Any, sides: Sequence[str]) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    borders = OxmlElement("w:tcBorders")
    rule = {qn("w:val"): "single", qn("w:sz"): "6", qn("w:color"): "000000"}
    borders.extend(OxmlElement(f"w:{side}", rule) for side in sides)
    cell._tc.get_or_add_tcPr().append(borders)
