"""The plain frames of `tidy` and `glance`, in the manner of R's broom."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def long_form(matrix: pd.DataFrame, row: str, column: str, entry: str) -> pd.DataFrame:
    """A row for each entry of a matrix, given what its rows, columns and entries are called."""
    labels = [matrix.index.to_flat_index(), matrix.columns]
    index = pd.MultiIndex.from_product(labels, names=[row, column])
    return pd.DataFrame({entry: matrix.to_numpy().ravel()}, index)


def as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as leading columns, under names that no other column has."""
    first = "term" if "df" in frame or "estimate" in frame else "row"
    unnamed = iter([first, *(f"term_{k}" for k in range(2, frame.index.nlevels + 1))])
    names = [next(unnamed) if name is None else name for name in frame.index.names]
    # If a user's factor has the name of one of our columns, the factor's name gets an underscore.
    for at in reversed(range(len(names))):
        while names[at] in [*names[at + 1 :], *frame.columns]:
            names[at] = f"{names[at]}_"
    return frame.rename_axis(index=names, columns=None).reset_index()


def as_row(figures: Mapping[str, Any]) -> pd.DataFrame:
    """Named figures in one row. A Series has a column for each of its entries."""
    row = {}
    for name, value in figures.items():
        if not isinstance(value, pd.Series):
            row[name] = value
        else:
            row |= {name if len(value) == 1 else f"{name}_{key}": x for key, x in value.items()}
    return pd.DataFrame(row, index=[0])
