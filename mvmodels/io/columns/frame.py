"""Make a frame of typed columns from a table of cells."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import listing, warn
from mvmodels.base.progress import track
from mvmodels.io.columns.column import Column
from mvmodels.io.columns.conventions import Evidence
from mvmodels.io.options import Options

# No column can have this name, because names are stripped of spaces.
ROW_NAMES = "row names "


def inspect_columns(
    cells: pd.DataFrame,
    names: Mapping[Any, str],
    options: Options,
    quoted: Callable[[int, pd.Index, str], BoolArray] | None = None,
) -> dict[Any, Column]:
    """A `Column` for each position in `names`."""
    return {
        at: Column(
            name,
            cells[at],
            options.decimal,
            options.missing_in(name),
            quoted and partial(quoted, at, cells.index),
        )
        for at, name in track(names.items(), "Inspecting columns", progress=options.progress)
    }


def typed_frame(
    columns: Mapping[Any, Column],
    names: Mapping[Any, str],
    sep: str | None,
    options: Options,
    ready: Mapping[Any, np.ndarray] | None = None,
) -> pd.DataFrame:
    """The frame, with one warning for each kind of guess.

    `ready` has the values of the columns that the compiled parser has already read.
    """
    options.check_names(name for name in names.values() if name != ROW_NAMES)
    typed = [column for column in columns.values() if column.name not in options.as_text]
    evidence = Evidence(typed, sep, options.decimal)
    values = dict(ready or {})
    for at, column in track(columns.items(), "Reading columns", progress=options.progress):
        if column.name in options.as_text:
            values[at] = column.as_written()
        elif at not in values:
            values[at] = evidence.values(column)
    _warn_of_guesses(typed)
    frame = pd.DataFrame({at: values[at] for at in names}, copy=False).set_axis(
        list(names.values()), axis=1
    )
    if frame.columns[0] == ROW_NAMES:
        labels = frame.pop(ROW_NAMES).to_numpy()
        if not any(np.array_equal(labels, np.arange(len(labels)) + start) for start in (0, 1)):
            frame.index = pd.Index(labels)
    return frame


def _warn_of_guesses(columns: list[Column]) -> None:
    """Give each warning once, naming all the columns that it concerns."""
    guesses = defaultdict(list)
    for column in columns:
        for guess in column.guesses:
            guesses[guess].append(column.name)
    for guess, names in guesses.items():
        shown = repr(names[0]) if len(names) == 1 else repr(names) if len(names) < 5 else "[...]"
        warn(guess.replace("{columns}", listing(names)).replace("{names}", shown))
