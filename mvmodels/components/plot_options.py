"""Read what a user asks a plot to show: which axes, which groups and which names."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, listing
from mvmodels.base.options import check_count
from mvmodels.design.design import Design
from mvmodels.design.encoders import with_used_levels
from mvmodels.formula.columns import read_labels

_MOST_GROUPS = 30
_MOST_NAMES = 100


def pick_axes(option: str, wanted: Any, names: Sequence[str], counts: Sequence[int]) -> list[str]:
    """Columns by their names or their numbers from 1. By default the first ones."""
    if wanted is None:
        return list(names[: max(counts)])
    picked = []
    for each in wanted if pd.api.types.is_list_like(wanted) else [wanted]:
        is_number = isinstance(each, numbers.Integral) and 1 <= int(each) <= len(names)
        picked.append(names[int(each) - 1] if is_number else each)
    if len(picked) not in counts or any(name not in names for name in picked):
        how_many = " or ".join(map(str, counts))
        raise OptionError(
            f"{option} must be {how_many} of {listing(names)}, by name or by number from 1; "
            f"got {wanted!r}."
        )
    return picked


def pick_groups(design: Design, groups: Any) -> pd.Series | None:
    """A label for each fitted row, from a column's name or a value for each row of the data."""
    if groups is None:
        return None
    column = design.per_row("groups", groups)
    labels = read_labels(column, "groups")
    values = with_used_levels(labels, "groups").to_categorical().rename_categories(str)
    if len(values.categories) > _MOST_GROUPS:
        raise DataError(
            f"groups has {len(values.categories):,} levels; a plot tells {_MOST_GROUPS} apart."
        )
    if np.any(values.codes < 0):
        values = values.add_categories("(missing)").fillna("(missing)")
    return pd.Series(values, name=column.name)


def pick_names(design: Design, labels: Any, distance: FloatArray) -> pd.Series | None:
    """Text for some fitted rows, by position: at most a hundred, those of greatest `distance`."""
    if labels is None or labels is False:
        return None
    names, count = design.index, _MOST_NAMES
    if isinstance(labels, numbers.Integral):
        count = count if labels is True else check_count("labels", labels)
    else:
        names = design.per_row("labels", labels)
    return pd.Series(list(names)).iloc[np.argsort(-distance)[:count]].dropna()
