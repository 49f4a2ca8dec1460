"""Quotation marks that do not follow the rules of CSV."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from mvmodels.base.errors import warn
from mvmodels.io.columns.numbers import looks_numeric
from mvmodels.io.layout.separators import split_rows

_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]++|"")*+"(?![^\s,;|])')
_SAMPLE_LINES = 200


def with_doubled_quotes(content: bytes) -> bytes:
    """Rewrite quotes that are escaped by a backslash, as in R's write.table, as doubled quotes."""
    if b"\\" not in content or b'\\"' not in content:
        return content
    text = content.decode()
    # A backslash may also be the last character of a cell, as in a folder's name.
    readings = text, text.replace('\\"', '""'), re.sub(r'\\"(?![,;|\t\n])', '""', text)
    return min(readings, key=lambda reading: _QUOTED_CELL.sub("", reading).count('"')).encode()


def with_ditto_marks_quoted(content: bytes, sep: str) -> bytes:
    """Quote each lone " (a ditto mark), if that gives its line the usual number of cells."""
    edge = rf"[^{re.escape(sep)}\n]"
    lone_quote = rf'"(?<!{edge}")(?= *+(?!{edge}))'.encode()
    if b'"' not in content or not re.search(lone_quote, content):
        return content
    mended = re.sub(lone_quote, b'""""', content)
    pairs = list(zip(content.decode().split("\n"), mended.decode().split("\n"), strict=True))
    changed = [at for at, (old, new) in enumerate(pairs) if old != new]
    plain = [old for old, new in pairs[:_SAMPLE_LINES] if old == new and old.strip()]
    if not plain or any(new.count('"') % 2 for _, new in pairs):
        return content
    width = Counter(map(len, split_rows("\n".join(plain), sep))).most_common(1)[0][0]
    if any(len(split_rows(pairs[at][1], sep)[0]) != width for at in changed):
        return content
    warn(
        f'Line {changed[0] + 1} has a lone " for a cell. Such ditto marks are kept as text; '
        """frame.mask(frame == '"').ffill() copies the value above, also into empty cells."""
    )
    return mended


def warn_of_swallowed_rows(grid: pd.DataFrame, sep: str) -> None:
    """Warn of a cell that holds whole rows, as it does after a stray quotation mark."""
    n_gaps = int((grid != "").any().sum()) - 1
    for _, column in grid.loc[:, grid.dtypes == np.dtype(object)].items():
        for line, cell in column[["\n" in cell for cell in column.tolist()]].items():
            n_lines, pieces = cell.count("\n"), re.split(f"[{re.escape(sep)}\n]", cell)
            has_rows = cell.count(sep) >= n_lines * max(n_gaps, 1)
            is_prose = sep == " " or f"{sep} " in cell
            is_exact = cell.count(sep) == n_lines * n_gaps
            if has_rows and (not is_prose or (is_exact and any(map(looks_numeric, pieces)))):
                warn(
                    f"A quotation mark on line {line} opens a cell that takes in the next "
                    f"{n_lines} of the file's lines, which look like rows. If they are, remove it."
                )
                return
