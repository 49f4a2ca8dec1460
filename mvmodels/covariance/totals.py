"""Warn of a scale's total or mean that was left among its items."""

import re
from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing, warn

_TOTAL_NAME = re.compile(r"(?i)tot|sum|mean|avg|average|overall|composite|score")
# The SD of a total's rounding error may be this fraction of its own SD.
_ROUNDING = 0.06
_MOST_CHECKED = 20


def _signs_in_sum(total: FloatArray, items: FloatArray, sd: FloatArray) -> FloatArray | None:
    """Each item's sign, or zero, in a sum that is proportional to `total`; None if there is none.

    The columns of `total` and `items` have unit length, and `sd` are the items' own SDs.
    """
    r = total @ items
    if len(r) < 2:
        return None
    slopes = np.linalg.lstsq(items, total, rcond=None)[0] / sd
    signs = np.rint(slopes / np.abs(slopes).max())
    summed = items @ (signs * sd)
    unexplained = 1 - (total @ summed) ** 2 / (summed @ summed)
    # Among near copies, a sum fits well by chance, but not much better than one of them does.
    is_sum = unexplained < min(_ROUNDING**2, (1 - np.max(r**2)) / 6 - 1e-12)
    # An item is also its total less the others. But an item that a total really reverses
    # does not correlate positively with it.
    return signs if is_sum and np.all(r[signs < 0] < 0.1) else None


def warn_of_totals(root: FloatArray, sd: FloatArray, names: Sequence[str]) -> None:
    """Warn of named totals. `root` has the correlation matrix as its cross products."""
    is_named = np.array([bool(_TOTAL_NAME.search(name)) for name in names]) & (sd > 0)
    if not is_named.any():
        return
    # A total correlates more with the others than its parts do, so this order puts it after them.
    r = np.abs(root.T @ root[:, is_named])
    named = np.flatnonzero(is_named)[np.argsort(r.mean(axis=0) + r[is_named].mean(axis=0))]
    order = np.append(np.flatnonzero(~is_named & (sd > 0)), named)
    unexplained = np.abs(np.diag(np.linalg.qr(root[:, order], "r")))
    totals: dict[int, str] = {}
    for place in np.flatnonzero((unexplained < _ROUNDING) & is_named[order])[:_MOST_CHECKED]:
        at, items = order[place], np.setdiff1d(order[:place], list(totals))
        if (signs := _signs_in_sum(root[:, at], root[:, items], sd[items])) is not None:
            parts = listing([names[j] for j in items[signs != 0]], most=4)
            totals[at] = f"'{names[at]}' is the sum or the mean of {parts}"
            if signs.min() < 0:
                totals[at] += ", with some of them subtracted, so any one follows from the rest"
    if totals:
        warn(". ".join([*totals.values(), "Leave out what was computed from other columns."]))
