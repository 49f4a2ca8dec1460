"""The table in a grid of cells: its heading, its rows of data and its row names."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.progress import track
from mvmodels.io.columns.frame import ROW_NAMES, inspect_columns, typed_frame
from mvmodels.io.layout.delimited import Delimited
from mvmodels.io.layout.footer import warn_of_bare_totals, without_footer
from mvmodels.io.layout.header import MAX_TITLE_ROWS, Heading, TopRows, find_header, is_word
from mvmodels.io.layout.separators import WHITESPACE
from mvmodels.io.layout.surveys import find_survey
from mvmodels.io.options import Options

# The heading is found from this many rows that are not empty, and no others.
TOP_ROWS = MAX_TITLE_ROWS + 100
_MAX_SURVEY_TITLES = 3
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b"


def trimmed(column: pd.Series) -> pd.Series:
    """The cells without leading and trailing white space."""
    cells = column.to_numpy()
    try:
        joined = "\0".join(["", *cells.tolist(), ""])
        pads = [pad for pad in _PADDING if pad in joined]
        if not any(f"{pad}\0" in joined or f"\0{pad}" in joined for pad in pads):
            return column
    except TypeError:
        pass  # A sheet has numbers among its cells.
    stripped = [c.strip(_PADDING) if isinstance(c, str) else c for c in cells.tolist()]
    return pd.Series(stripped, index=column.index, dtype=object)


def filled_rows(grid: pd.DataFrame, options: Options) -> pd.DataFrame:
    """The grid without padding, empty rows and the lines to skip."""
    columns = track(grid.items(), "Trimming cells", progress=options.progress, total=grid.shape[1])
    grid = pd.DataFrame({name: trimmed(column) for name, column in columns}, dtype=object)
    is_skipped = (grid.index <= options.skip_first) | grid.index.isin(options.skip_lines)
    return grid[(grid.to_numpy() != "").any(axis=1) & ~is_skipped]


def find_heading(grid: pd.DataFrame, header: int | None) -> Heading:
    """The header, on the line that the user gave or else on the one that is detected."""
    if grid.empty:
        raise DataError("The file is empty.")
    if header is False:
        return Heading(0, 0)
    if header is not None and header not in grid.index:
        raise OptionError(f"header={header!r} must be the number of a line that has names.")
    top = TopRows(grid.loc[header:].head(TOP_ROWS))
    starts = range(1 if header else min(len(top.lines), _MAX_SURVEY_TITLES + 1))
    for row in starts:
        is_guess = header is None and not (top.filled[:row].sum(axis=1) > 1).any()
        if survey := find_survey(top, row, only_if_sure=not is_guess):
            return survey
    row = 0 if header else find_header(top)
    return top.heading(row, [str(cell) for cell in top.cells[row]])


def read(
    grid: pd.DataFrame, heading: Heading, options: Options, text: Delimited | None = None
) -> pd.DataFrame:
    """The table under the heading, typed cell by cell. `text` is None for a sheet."""
    body = _rows_of_data(grid, heading, options)
    names = name_columns(body, heading, text)
    columns = inspect_columns(body, names, options, text.quoted if text else None)
    frame = typed_frame(columns, text.sep if text else None, options, {})
    return finish(frame, heading, names, body.index[-1], options)


def _rows_of_data(grid: pd.DataFrame, heading: Heading, options: Options) -> pd.DataFrame:
    """The rows between the heading and any notes or summaries, still indexed by line."""
    body = grid.loc[heading.last_line + 1 :]
    words = [cell for cell in heading.cells if is_word(cell)]
    if heading.is_sure or (words and sum(map(bool, heading.names)) > 1):
        # A header repeated further down comes from files joined end to end.
        cells = np.array(heading.cells[: body.shape[1]], object)
        repeats = (body.to_numpy()[:, : len(cells)] == cells).all(axis=1)
        if repeats.any() and not heading.is_sure:
            warn(
                f"The column names come again on {counted(int(repeats.sum()), 'line')}, first on "
                f"line {body.index[repeats][0]}, and were left out there. Pass header=False if "
                "they are data."
            )
        body = body[~repeats]
    if options.nrows is not None:
        return body.iloc[: options.nrows]
    return without_footer(body, options.skip_lines)


def name_columns(body: pd.DataFrame, heading: Heading, text: Delimited | None) -> dict[int, str]:
    """The names of the columns in use, by position. A column of row names is called `ROW_NAMES`."""
    names = [*heading.names, *[""] * body.shape[1]][: body.shape[1]]
    if body.empty:
        raise DataError(
            f"The file has the names {listing(filter(None, names))} but no rows of data."
        )
    names = _aligned_names(names, body, heading.line, text.n_fields) if text else names
    used = [at for at, name in enumerate(names) if name or _filled(body[at]).any()]
    if text and text.sep == WHITESPACE and len(short := body.index[~_filled(body[used[-1]])]):
        raise DataError(
            f"Line {short[0]} has fewer cells than the others, and spaces do not show which is "
            "missing. Write NA for it, and put quotes around text with spaces."
        )
    labels = {at: names[at] or f"V{position + 1}" for position, at in enumerate(used)}
    first = body[used[0]]
    is_unnamed = heading.line and not names[used[0]] and len(used) > 1
    if is_unnamed and first.is_unique and _filled(first).all():
        labels[used[0]] = ROW_NAMES
    return labels


def finish(
    frame: pd.DataFrame, heading: Heading, names: Mapping[int, str], line: int, options: Options
) -> pd.DataFrame:
    """Warn of unlabelled totals on the last `line`, and attach a survey's questions as labels."""
    if options.nrows is None:
        warn_of_bare_totals(frame, line)
    questions = dict(enumerate(heading.questions))
    if labels := {name: questions[at] for at, name in names.items() if questions.get(at)}:
        frame.attrs["variable_labels"] = labels
    return frame


def _filled(column: pd.Series) -> np.ndarray:
    return column.to_numpy() != "" if column.dtype == object else np.ones(len(column), dtype=bool)


def _aligned_names(
    names: list[str], body: pd.DataFrame, line: int, n_fields: Mapping[int, int]
) -> list[str]:
    """Shift the names if R left one out for its row names; refuse other cells without a name."""
    if line not in n_fields or n_fields[line] >= body.shape[1]:
        return names
    beyond = np.column_stack([_filled(body[at]) for at in body.columns[n_fields[line] :]])
    if not beyond.any():
        return names
    counted_lines = body.index[body.index <= max(n_fields)]
    rows_are_longer = all(n_fields[row] > n_fields[line] for row in counted_lines)
    if rows_are_longer and not beyond[:, 1:].any() and body[0].is_unique:
        return ["", *names[:-1]]
    long = body.index[beyond.any(axis=1)][0]
    raise DataError(
        f"Line {long} has more cells than the {n_fields[line]} names on line {line}. A cell may "
        f"hold the separator without quotes around it. Mend it, or leave it out: skip=[{long}]."
    )
