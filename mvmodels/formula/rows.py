"""The one rule by which values from outside a frame are matched to its rows.

An array is matched by position, and a labelled object by label. Labels that merely count from zero
may be pandas' default and not the user's. If matching by position would then give another answer,
a warning says which rule was used.
"""

from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import DataError, listing, warn


def counts_from_zero(labels: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2 and so on, as pandas gives them by default."""
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def positions_by_label(name: str, labels: pd.Index, index: pd.Index) -> IntArray | None:
    """Where each row of `index` stands among `labels`; None if some row cannot be found."""
    if labels.equals(index):
        return np.arange(len(index))
    if not labels.is_unique or labels.nlevels != index.nlevels:
        return None
    positions = labels.get_indexer(index)
    if np.any(positions < 0):
        return None
    if counts_from_zero(labels) and len(labels) == len(index):
        warn(
            f"'{name}' is labelled 0 to {len(labels) - 1}, and the data's rows are in another "
            "order. They were matched by label. To match them by position, pass a plain array."
        )
    elif counts_from_zero(labels) and counts_from_zero(index):
        warn(
            f"'{name}' has {len(labels):,} rows and the data have {len(index):,}, and both are "
            f"numbered from zero. They were matched by label, so the first {len(index):,} were "
            "used. That is wrong if the data were filtered and then renumbered."
        )
    return positions


def match_rows(name: str, values: Any, index: pd.Index) -> Any:
    """A copy of `values` in the order of `index`, and numbered from zero."""
    if isinstance(values, pd.Series | pd.DataFrame):
        if (positions := positions_by_label(name, values.index, index)) is None:
            raise DataError(
                f"The index of '{name}' does not match the data's. To pair them by position, pass "
                "its .to_numpy()."
            )
        return values.take(positions).reset_index(drop=True)
    if not pd.api.types.is_list_like(values) or np.shape(values)[:1] != (len(index),):
        raise DataError(f"'{name}' must hold one value for each of the {len(index)} rows.")
    return np.array(values) if np.ndim(values) > 1 else pd.Series(values, copy=True)


def match_square(
    name: str, labels: pd.Index, is_labelled: bool, index: pd.Index, used: IntArray
) -> IntArray:
    """Where the `used` rows of `index` stand in a square matrix, such as one of distances.

    A matrix that was made from a plain array is not labelled, and its `labels` count from zero.
    """
    is_same_length = len(labels) == len(index)
    if labels.equals(index):
        return used
    if is_same_length and not is_labelled:
        if index.is_unique and index.nlevels == 1 and index.isin(labels).all():
            warn(
                f"'{name}' has no labels, so it was matched to the data's rows by position. That "
                "is wrong if the data were sorted after it was computed."
            )
        return used
    wanted = index if index.nlevels == 1 and index.isin(labels).all() else index[used]
    if index.is_unique and positions_by_label(name, labels, wanted) is not None:
        if not is_labelled and not counts_from_zero(wanted):
            warn(f"'{name}' has no labels, so the data's index was taken as positions in it.")
        return labels.get_indexer(index[used])
    if is_same_length and (counts_from_zero(labels) or counts_from_zero(index)):
        warn(f"'{name}' and the data have different labels, so rows are matched by their order.")
        return used
    if not is_labelled:
        raise DataError(f"'{name}' has {len(labels):,} rows, and the data have {len(index):,}.")
    absent = [label for label in index[used] if label not in labels]
    cause = f"lack {listing(absent, most=4)}" if absent else "repeat labels"
    raise DataError(f"The {name} {cause}. Label their rows as the data's are, once each.")
