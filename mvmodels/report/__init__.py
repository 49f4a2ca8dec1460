"""One description of a table, rendered as text, HTML, LaTeX, Markdown or CSV."""

from mvmodels.report.numbers import format_number, format_pvalue
from mvmodels.report.summary import Renderable, Summary, Table, facts

__all__ = ["Renderable", "Summary", "Table", "facts", "format_number", "format_pvalue"]
