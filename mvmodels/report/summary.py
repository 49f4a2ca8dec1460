"""Tables and summaries: what to show, whatever the format."""

import math
import numbers
import sys
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mvmodels.report import csv, html, latex, markdown, text
from mvmodels.report.grid import Grid, Page, one_line
from mvmodels.report.numbers import (
    SIGNIFICANCE_LEGEND,
    NumberFormat,
    format_column,
    significance_mark,
)

_HEADERS: dict[Hashable, str] = {
    "df_num": "num df",
    "df_den": "den df",
    "df_resid": "resid df",
    "sum_sq": "Sum Sq",
    "mean_sq": "Mean Sq",
    "std_err": "Std. Error",
    "estimate": "Estimate",
    "box_m": "M",
    "pvalue": "p-value",
    "pvalue_adj": "adj. p",
}


class Renderable(ABC):
    """Something that prints as tables, and shows as HTML in a notebook."""

    @abstractmethod
    def _page(self, exact: bool) -> Page:
        """The cells to print: rounded for reading, or `exact` to the last digit."""

    def as_text(self) -> str:
        """Plain text, within 80 columns where the names allow."""
        return text.render(self._page(exact=False))

    def as_html(self) -> str:
        """An HTML fragment."""
        return html.render(self._page(exact=False))

    def as_latex(self) -> str:
        """LaTeX ``tabular`` environments, which need no package."""
        return latex.render(self._page(exact=False))

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markdown.render(self._page(exact=False))

    def as_csv(self) -> str:
        """CSV with every digit. Text that a spreadsheet would run gets a leading apostrophe."""
        return csv.render(self._page(exact=True))

    def __repr__(self) -> str:
        # A name that the console cannot encode shows as an escape and does not crash `print`.
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return self.as_text().encode(encoding, "backslashreplace").decode(encoding)

    def _repr_html_(self) -> str:
        return self.as_html()


@dataclass(frozen=True, repr=False, eq=False)
class Table(Renderable):
    """A frame, and how to print it.

    Parameters
    ----------
    data : DataFrame
        The numbers, unrounded. NaN prints as `missing`.
    title : str
    heading : sequence of str
        Lines between the title and the table.
    notes : sequence of str
        Paragraphs below the table.
    headers : mapping or None
        Printed names of columns; common ones such as ``pvalue`` have a default. None says that
        the columns carry the user's own names, which are then neither renamed nor interpreted.
    formats : mapping, or one format for all columns
        ``"auto"``, ``"pvalue"``, ``"percent"`` or a number of decimals.
    stars : str, optional
        The column of p-values that gets significance marks.
    missing : str
    show_index, show_header : bool
    """

    data: pd.DataFrame
    title: str = ""
    heading: Sequence[str] = ()
    notes: Sequence[str] = ()
    headers: Mapping[Any, str] | None = field(default_factory=dict)
    formats: Mapping[Any, NumberFormat] | NumberFormat = "auto"
    stars: str | None = None
    missing: str = ""
    show_index: bool = True
    show_header: bool = True

    def _page(self, exact: bool) -> Page:
        return Summary("", [self])._page(exact)

    def _has_marks(self) -> bool:
        return self.stars is not None and any(map(significance_mark, self.data[self.stars]))

    def _format_of(self, column: Hashable) -> NumberFormat:
        if self.headers is not None and str(column).startswith("pvalue"):
            return "pvalue"
        if isinstance(self.formats, Mapping):
            return self.formats.get(column, "auto")
        return self.formats

    def _partner(self, column: Hashable) -> list[float]:
        """The other ends of intervals, so that both ends get the same decimals."""
        other = {"lower": "upper", "upper": "lower"}.get(str(column))
        return self.data[other].tolist() if self.headers is not None and other in self.data else []

    def _grid(self, exact: bool) -> Grid:
        columns = _label_columns(self.data.index, repeat=exact) if self.show_index else []
        n_labels = len(columns)
        left_aligned = [True] * n_labels
        names = {} if self.headers is None else _HEADERS | dict(self.headers)
        for name, series in self.data.items():
            values = series.tolist()
            is_numeric = series.dtype.kind in "iuf"
            if is_numeric and not exact:
                alike = values + self._partner(name)
                cells = format_column(alike, self._format_of(name))[: len(values)]
            else:
                cells = [_cell(value, exact) for value in values]
            columns.append([names.get(name, _label(name)), *(c or self.missing for c in cells)])
            left_aligned.append(not is_numeric)
            if name == self.stars and not exact and self._has_marks():
                columns.append(["", *map(significance_mark, values)])
                left_aligned.append(True)
        header, *rows = [tuple(map(one_line, row)) for row in zip(*columns, strict=True)] or [()]
        return Grid(
            title=one_line(self.title),
            heading=tuple(map(one_line, self.heading)),
            header=header if self.show_header else None,
            rows=tuple(rows),
            left_aligned=tuple(left_aligned),
            n_labels=n_labels,
            notes=tuple(map(one_line, self.notes)),
        )


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Renderable):
    """Tables under one title, with notes on what needs attention.

    Attributes
    ----------
    title : str
    tables : sequence of Table
        Each has the same ``as_*`` methods, and its unrounded numbers in ``data``.
    notes : sequence of str
    """

    title: str
    tables: Sequence[Table]
    notes: Sequence[str] = ()

    def _page(self, exact: bool) -> Page:
        notes = [one_line(f"Note: {note}") for note in self.notes]
        if not exact and any(table._has_marks() for table in self.tables):
            notes.insert(0, SIGNIFICANCE_LEGEND)
        grids = tuple(table._grid(exact) for table in self.tables)
        return Page(one_line(self.title), grids, tuple(notes))


def facts(values: Mapping[str, object], title: str = "") -> Table:
    """A list of named figures, such as the block at the top of a summary."""
    data = pd.DataFrame({"value": pd.Series(dict(values), dtype=object)})
    return Table(data, title, show_header=False)


def _label(name: object) -> str:
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _cell(value: object, exact: bool) -> str:
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool | numbers.Integral) or not isinstance(value, numbers.Real):
        return str(value)
    if exact:
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return format_column([float(value)], "auto")[0]


def _label_columns(index: pd.Index, repeat: bool) -> list[list[str]]:
    """The index as columns of text; an outer label shows only where it changes."""
    keys = list(index) if isinstance(index, pd.MultiIndex) else [(key,) for key in index]
    columns = []
    for level, name in enumerate(index.names):
        cells = ["" if name is None else str(name)]
        for row, key in enumerate(keys):
            is_outer = level < index.nlevels - 1
            same = is_outer and row > 0 and key[: level + 1] == keys[row - 1][: level + 1]
            cells.append("" if same and not repeat else _label(key[level]))
        columns.append(cells)
    return columns
