"""Cut text into a grid of cells."""

import io
import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import DataError
from mvmodels.io.layout import quotes
from mvmodels.io.layout.separators import WHITESPACE, check_separator, find_separator, split_rows
from mvmodels.io.options import Options

_SAMPLE_LINES = 250
_SAMPLE_BYTES = 200_000
_MIN_LINES = 10
_DIRECTIVE = re.compile(rb'"?sep=(.)"?\n')
_FENCED = re.compile(rb"```\w*\n(.*\n)```\s*", re.DOTALL)


class Delimited:
    """Text with its separator. `n_fields` counts the fields on each of the first lines."""

    def __init__(self, content: bytes, options: Options) -> None:
        sep = options.sep
        if directive := _DIRECTIVE.match(content):
            content, sep = content[directive.end() - 1 :], sep or directive[1].decode()
        if fenced := _FENCED.fullmatch(content):
            content = b"\n" + fenced[1]
        if options.skip_first:
            # Skipped lines are emptied and not removed, so that the others keep their numbers.
            *skipped, rest = content.split(b"\n", options.skip_first)
            content = b"\n" * len(skipped) + (rest if len(skipped) == options.skip_first else b"")
        if not content or content.isspace():
            raise DataError(
                f"The file is empty{' after those lines' if options.skip_first else ''}."
            )
        content = quotes.with_doubled_quotes(content)
        first = options.header or options.skip_first + 1
        self.sep = (
            find_separator(_head(content, first), first) if sep is None else check_separator(sep)
        )
        self.content = quotes.with_ditto_marks_quoted(content, self.sep)
        rows = split_rows(_head(self.content, first), self.sep)
        self.n_fields = {line: len(row) for line, row in enumerate(rows, start=1)}
        self.width = max(self.n_fields.values())

    def parse(self, content: bytes, **options: Any) -> pd.DataFrame:
        """Some of the lines, through pandas's compiled parser."""
        return pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if self.sep == WHITESPACE else self.sep,
            header=None,
            skip_blank_lines=False,
            # Skipping initial spaces slows the parser, so ask for it only if there are spaces.
            skipinitialspace=self.sep == WHITESPACE or b" " in content,
            low_memory=False,
            **options,
        )

    def grid(self, n_lines: int | None = None, content: bytes | None = None) -> pd.DataFrame:
        """The cells of the first `n_lines` lines, or of all, as text and indexed by line."""
        content = content or self.content
        width = self.width + 1
        while True:
            try:
                grid = self.parse(
                    content, names=range(width), nrows=n_lines, dtype=object, na_filter=False
                )
                return grid.set_axis(range(1, len(grid) + 1))
            except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
                if "out of memory" in str(error):
                    raise MemoryError from None
                if not (longer := re.search(r"in line \d+, saw (\d+)", str(error))):
                    raise DataError(_parser_trouble(str(error))) from None
                width = max(int(longer[1]), width + 1)

    def may_have_long_cells(self, n_rows: int) -> bool:
        """Whether the text has more lines than `n_rows`, so that some cell may span several."""
        content = self.content
        return b'"' in content and content.count(b"\n") + (not content.endswith(b"\n")) > n_rows

    def quoted(self, position: int, lines: pd.Index, cell: str) -> BoolArray:
        """Which of these lines have `cell` in quotation marks.

        The answer is exact for "NA". Any other text counts as quoted on all lines if it is on any.
        """
        is_anywhere = b'"' in self.content and f'"{cell}"'.encode() in self.content
        if not is_anywhere or cell != "NA":
            return np.full(len(lines), is_anywhere)
        return (self._with_quoted_na_marked.loc[lines, position] == "NA\x01").to_numpy()

    @cached_property
    def _with_quoted_na_marked(self) -> pd.DataFrame:
        return self.grid(content=self.content.replace(b'"NA"', b'"NA\x01"'))


def _head(content: bytes, first_line: int) -> str:
    end = 0
    for line in range(first_line + _SAMPLE_LINES):
        end = content.find(b"\n", end) + 1
        if not end:
            return content.decode()
        if end > _SAMPLE_BYTES and line > first_line + _MIN_LINES:
            break
    return content[: end - 1].decode()


def _parser_trouble(message: str) -> str:
    if found := re.search(r"EOF inside string starting at row (\d+)", message):
        return f"A quotation mark on line {int(found[1]) + 1} is never closed."
    return f"The file cannot be read as a table: {message.strip()}"
