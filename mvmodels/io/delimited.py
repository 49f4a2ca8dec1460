"""Cut text into a grid of cells, finding the separator if need be."""

import csv
import io
import re
from collections import Counter

import pandas as pd

from mvmodels.base.errors import DataError, OptionError
from mvmodels.io.cells import looks_numeric

WHITESPACE = " "
# A comma comes late, because it also turns up inside numbers.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_NAMED = {"tab": "\t", r"\t": "\t", "whitespace": WHITESPACE, r"\s+": WHITESPACE}
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_ROWS = 200
_DIRECTIVE = re.compile(r'"?sep=(.)"?\n')


def split_text(text: str, sep: str | None) -> tuple[pd.DataFrame, str, dict[int, int]]:
    """The cells as text, indexed by line; the separator; and the first lines' counts of fields."""
    if directive := _DIRECTIVE.match(text):
        text, sep = text[directive.end() - 1 :], sep or directive.group(1)
    if sep is not None:
        sep = _NAMED.get(sep, sep) if isinstance(sep, str) else ""
        if len(sep) != 1 or not sep.isascii() or sep in '"\n\r\0':
            raise OptionError("sep must be one character, 'tab' or 'whitespace'.")
    if not text.strip():
        raise DataError("The file is empty.")
    sample = (
        text[: text.rfind("\n", 0, _SAMPLE_CHARACTERS)] if len(text) > _SAMPLE_CHARACTERS else text
    )
    sep = sep or _sniff(sample)
    counts = {line: len(row) for line, row in enumerate(_rows(sample, sep), start=1)}
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if sep == WHITESPACE else sep,
            header=None,
            names=range(max(counts.values(), default=0) + 1),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise DataError(_parser_trouble(str(error))) from None
    return grid.set_axis(range(1, len(grid) + 1)), sep, counts


def _parser_trouble(message: str) -> str:
    if found := re.search(r"in line (\d+), saw (\d+)", message):
        return f"Line {found[1]} has {found[2]} cells, more than the lines above it."
    if found := re.search(r"EOF inside string starting at row (\d+)", message):
        return f"A quotation mark on line {int(found[1]) + 1} is never closed."
    return f"The file cannot be read as a table: {message.strip()}"


def _rows(sample: str, sep: str) -> list[list[str]]:
    if sep == WHITESPACE:
        sample = "\n".join(line.strip(" \t") for line in sample.replace("\t", " ").split("\n"))
    try:
        return list(csv.reader(io.StringIO(sample), delimiter=sep, skipinitialspace=True))
    except csv.Error:
        return []


def _sniff(sample: str) -> str:
    """The separator that gives the most regular table with a row of names."""
    scores = {sep: _regularity(_rows(sample, sep), sep) for sep in _SEPARATORS}
    best = max(scores, key=lambda sep: scores[sep])
    # With no separator at all the file has one column, which this character will not cut.
    return best if any(scores[best]) else "\x1f"


def _regularity(rows: list[list[str]], sep: str) -> tuple[bool, bool, bool, int]:
    rows = [row for row in rows if any(map(str.strip, row))][:_SAMPLE_ROWS]
    body = rows[len(rows) // 3 :]
    widths = Counter(len(row) for row in body)
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    if width < 2:
        return False, False, False, 0
    first = next(at for at, row in enumerate(rows) if len(row) >= width)
    has_names = not any(map(looks_numeric, rows[first]))
    if first and not has_names:
        # R leaves out the name of the row names. A lone name above "1,5" is one column, though.
        above = len(rows[first - 1])
        if above == 1 and sep == "," and all(looks_numeric(sep.join(row)) for row in body):
            return False, False, False, 0
        has_names = above >= max(width - 1, 2) or (above == 1 and width == 2 and sep != ",")
    if sep == WHITESPACE and not any(looks_numeric(cell) for row in body for cell in row) and first:
        return False, False, False, 0
    is_regular = widths[width] >= 0.6 * len(body)
    return is_regular, has_names or not first, sep != WHITESPACE, sum(len(r) == width for r in rows)
