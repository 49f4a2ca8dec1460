"""Warn of what the observed values cannot support: unmeasured groups and near copies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.values import Labels, Numbers
from mvmodels.design.mistakes import GROUP_NAME
from mvmodels.imputation.columns import CLUSTER_NAME, FEW_LEVELS, SAME_MEASUREMENT, ImputationColumn

_MOST_CROSSED_LEVELS = 60


def _is_no_chance(sizes: FloatArray, share_missing: FloatArray | float) -> BoolArray:
    """Whether groups are too large to have lost all their values by chance, among so many."""
    return (sizes >= 10) & (share_missing**sizes < 0.001 / max(sizes.size, 1))


def _stands_out(is_empty: BoolArray, lost: FloatArray, sizes: FloatArray) -> bool:
    """Whether some empty value's measured neighbours lost too few rows to explain it.

    They do explain it if the gaps depend smoothly on a measurement.
    """
    near_lost, near = (np.convolve(x * ~is_empty, [1, 1, 0, 1, 1], "same") for x in (lost, sizes))
    return bool(np.any(is_empty & _is_no_chance(sizes, (near_lost + 1) / (near + 1))))


def _unmeasured_cells(columns: Sequence[ImputationColumn]) -> list[str]:
    """Describe the cells of two factors that have no value of a column, though their levels do."""
    names, members = [], []
    for group in columns:
        values = np.unique(group.numbers()[~group.missing])
        is_named = GROUP_NAME.fullmatch(group.name) or CLUSTER_NAME.search(group.name)
        if len(values) <= (FEW_LEVELS if is_named or isinstance(group.value, Labels) else 3):
            names += [f"'{group.name}' is {listing([_level(group, x)])}" for x in values]
            members += [group.numbers() == x for x in values]
    if not members:
        return []
    found, g = [], np.array(members[:_MOST_CROSSED_LEVELS], dtype=float)
    sizes = g @ g.T
    for column in (each for each in columns if each.missing.any()):
        lost = (part := g[:, column.missing]) @ part.T
        shares = np.diag(lost) / np.diag(sizes)
        is_empty = (lost == sizes) & _is_no_chance(sizes, np.maximum.outer(shares, shares))
        for a, b in np.argwhere(np.triu(is_empty, 1)):
            found.append(f"'{column.name}' where {names[a]} and {names[b]}")
    return found


def _level(group: ImputationColumn, number: float) -> Any:
    return group.value.levels[int(number)] if isinstance(group.value, Labels) else f"{number:g}"


def unmeasured_groups(columns: Sequence[ImputationColumn]) -> list[str]:
    """Describe the groups that have no value of an incomplete column."""
    found, incomplete = [], [column for column in columns if column.missing.any()]
    for group in columns:
        seen = ~group.missing
        values, codes, sizes = np.unique(group.numbers()[seen], False, True, True)
        # A few rows at the end of a rating scale are predicted well enough by its slope.
        is_large = sizes >= (3 if isinstance(group.value, Labels) or len(values) == 2 else 10)
        is_many_valued = isinstance(group.value, Numbers) and len(values) > FEW_LEVELS
        for column in incomplete if is_large.any() else ():
            lost = np.bincount(codes, column.missing[seen])
            is_empty = (lost == sizes) & is_large
            if is_many_valued and is_empty.any():
                is_empty &= _is_no_chance(sizes, column.missing.mean())
                if sizes[is_empty].sum() < 0.05 * sizes.sum():
                    is_empty &= _stands_out(is_empty, lost, sizes)
            if empty := [_level(group, x) for x in values[is_empty]]:
                found.append(f"'{column.name}' where '{group.name}' is {listing(empty, most=4)}")
    return found or _unmeasured_cells(columns)


def near_copies(columns: Sequence[ImputationColumn]) -> list[str]:
    """Warn of imputed near copies whose small difference is related to a third column."""
    numeric = {x.name: x.coded()[:, 0] for x in columns if x.coded().shape[1] == 1}
    frame, found = pd.DataFrame(numeric), []
    r = frame.corr(min_periods=10)
    for i, j in np.argwhere(np.triu((r.abs() > SAME_MEASUREMENT) & (r.abs() < 1 - 1e-10), 1)):
        pair = frame.iloc[:, [i, j]].dropna()
        a, b = pair.to_numpy().T
        remainder = pd.Series(b - np.polyval(np.polyfit(a, b, 3 if len(set(a)) > 9 else 1), a))
        others = frame.loc[pair.index].drop(columns=pair.columns).reset_index(drop=True)
        z = others.assign(_=remainder).corr()["_"].drop("_") * np.sqrt(others.count())
        if len(pair) < len(frame) and (z.abs() > 4).any():
            found.append(
                f"{listing(pair.columns)} are nearly copies, and imputed values are too coarse to "
                f"keep the relation of their difference with {listing(z.index[z.abs() > 4])}. "
                "Replace one of them by the difference."
            )
    return found
