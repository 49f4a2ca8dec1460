"""One description of a table, rendered in every format."""

from mvmodels.report.numbers import format_number, format_pvalue
from mvmodels.report.renderable import Renderable
from mvmodels.report.summary import Summary, Table, facts

__all__ = ["Renderable", "Summary", "Table", "facts", "format_number", "format_pvalue"]
