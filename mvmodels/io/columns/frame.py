"""Make a frame of typed columns from a table of cells."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import listing, warn
from mvmodels.base.progress import track
from mvmodels.io.columns.column import Column, Quoted
from mvmodels.io.columns.conventions import Evidence
from mvmodels.io.options import Options

# No column can have this name, because names are stripped of spaces.
ROW_NAMES = "row names "


def inspect_columns(
    cells: pd.DataFrame, names: Mapping[int, str], options: Options, quoted: Quoted | None = None
) -> dict[int, Column]:
    """A `Column` for each position in `names`."""
    named = track(names.items(), "Inspecting columns", progress=options.progress)
    return {at: Column(name, cells[at], options, quoted) for at, name in named}


def typed_frame(
    columns: Mapping[int, Column], sep: str | None, options: Options, ready: Mapping[int, Any]
) -> pd.DataFrame:
    """The frame, with one warning for each kind of guess.

    `ready` has the values of the columns that the compiled parser has already read.
    """
    names = [column.name for column in columns.values()]
    options.check_names(name for name in names if name != ROW_NAMES)
    evidence = Evidence(columns.values(), sep, options.decimal)
    values = {
        at: ready[at] if at in ready else evidence.values(column)
        for at, column in track(columns.items(), "Reading columns", progress=options.progress)
    }
    _warn_of_guesses(columns.values())
    frame = pd.DataFrame(values, copy=False).set_axis(names, axis=1)
    if names[0] == ROW_NAMES:
        labels = frame.pop(ROW_NAMES).to_numpy()
        if not any(np.array_equal(labels, np.arange(len(labels)) + start) for start in (0, 1)):
            frame.index = pd.Index(labels)
    return frame


def _warn_of_guesses(columns: Iterable[Column]) -> None:
    """Give each warning once, naming all the columns that it concerns."""
    guesses = defaultdict(list)
    for column in columns:
        for guess in column.guesses:
            guesses[guess].append(column.name)
    for guess, names in guesses.items():
        shown = repr(names[0]) if len(names) == 1 else repr(names) if len(names) < 5 else "[...]"
        warn(guess.replace("{columns}", listing(names)).replace("{names}", shown))
