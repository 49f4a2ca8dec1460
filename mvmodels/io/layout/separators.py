"""Find what separates the cells of a text file."""

import re
from collections import Counter

from mvmodels.base.errors import OptionError
from mvmodels.io.columns.numbers import looks_numeric

WHITESPACE = " "
# For a file with one column: a control character that does not occur in text.
NO_SEPARATOR = "\x1f"
# A comma comes late, because it also turns up inside numbers.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_NAMED = {"tab": "\t", r"\t": "\t", "whitespace": WHITESPACE, r"\s+": WHITESPACE}
_SAMPLE_ROWS = 200
# A cell in quotes between any two separators, or one that the end of the sample cuts off.
_QUOTED_CELL = re.compile(
    r'(?<![^\t;|,\n]) *"(?:(?:[^"]++|"")*+" *(?![^\t;|,\n])|(?![\t;|,\n])(?:[^"]++|"")*+\Z)'
)


def check_separator(sep: object) -> str:
    """The character that the user means."""
    sep = _NAMED.get(sep, sep) if isinstance(sep, str) else ""
    if len(sep) != 1 or not sep.isascii() or sep in '"\n\r\0':
        raise OptionError("sep must be one character, 'tab' or 'whitespace'.")
    return sep


def split_rows(sample: str, sep: str) -> list[list[str]]:
    """Split a few lines into cells.

    The csv module is not used, because its limit on a cell's length is global to the process.
    """
    if sep == WHITESPACE:
        sample = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", sample))
    if '"' not in sample:
        return [line.split(sep) for line in sample.split("\n")]
    quoted = re.compile(rf'(?<![^{re.escape(sep)}\n]) *"((?:[^"]++|"")*+)"')
    hidden = quoted.sub(lambda cell: cell[1].replace(sep, "\0").replace("\n", "\r") or "\r", sample)
    return [[cell.replace("\0", sep) for cell in line.split(sep)] for line in hidden.split("\n")]


def find_separator(sample: str, first_line: int) -> str:
    """The separator that gives the most regular table from `first_line` on."""
    sample = _QUOTED_CELL.sub(_without_separators, sample)
    scores = {
        sep: _regularity(split_rows(sample, sep)[first_line - 1 :], sep)
        for sep in _SEPARATORS
        if sep in sample or sep == WHITESPACE
    }
    best = max(scores, key=lambda sep: scores[sep])
    return best if any(scores[best]) else NO_SEPARATOR


def _without_separators(cell: re.Match[str]) -> str:
    """What stands inside quotes is no evidence for a separator, whichever one is tried."""
    return (
        cell[0]
        if looks_numeric(cell[0].strip(' "'))
        else re.sub(r"(?<=\S)[\s;|,]+(?=\S)", "_", cell[0])
    )


def _regularity(rows: list[list[str]], sep: str) -> tuple[bool, bool, bool, int]:
    """A separator's score, to be compared in order.

    Its parts are whether most rows have the same width, whether there is a header, whether the
    separator is not a space, and the number of rows of that width.
    """
    rows = [row for row in rows if any(map(str.strip, row))][:_SAMPLE_ROWS]
    body = rows[len(rows) // 3 :]
    widths = Counter(len(row) for row in body)
    width = max(widths, key=lambda count: (widths[count], count), default=0)
    if width < 2:
        return False, False, False, 0
    first = next(at for at, row in enumerate(rows) if len(row) >= width)
    has_names = not any(map(looks_numeric, rows[first]))
    if first and not has_names:
        # The header may be one cell short, because R gives its row names no heading. But a single
        # name above cells such as "1,5" is one column with decimal commas.
        above = len(rows[first - 1])
        if above == 1 and sep == "," and all(looks_numeric(sep.join(row)) for row in body):
            return False, False, False, 0
        has_names = above >= max(width - 1, 2) or (above == 1 and width == 2 and sep != ",")
    if sep == WHITESPACE and not any(looks_numeric(cell) for row in body for cell in row) and first:
        return False, False, False, 0
    is_regular = widths[width] >= 0.6 * len(body)
    return is_regular, has_names or not first, sep != WHITESPACE, sum(len(r) == width for r in rows)
