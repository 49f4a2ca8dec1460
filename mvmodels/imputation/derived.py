"""Find columns that are computed from others, and order the draws so that none feeds back.

A column that is missing wherever another is says nothing about that one's gaps. If each predicted
the other, the two would only confirm their last draws, and drift away from the rest of the data.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.values import Labels
from mvmodels.imputation.columns import ImputationColumn

_FEWEST_ROWS = 10
# A function of another column may have this share of its variance from rounding.
_ROUNDING = 0.002


def count_turns(steps: FloatArray) -> int:
    """How often a sequence with these successive differences changes direction."""
    return int(np.count_nonzero(np.diff(np.sign(steps[steps != 0]))))


def is_function(result: ImputationColumn, source: ImputationColumn) -> bool:
    """Whether the observed values of `result` follow from those of `source` alone."""
    x, y = source.numbers()[~result.missing], result.numbers()[~result.missing]
    if (n := len(x)) < _FEWEST_ROWS or not np.ptp(y):
        return False
    order = np.argsort(x, kind="stable")
    y, is_tie = y[order], np.diff(x[order]) == 0
    changes = np.diff(y) != 0
    if is_tie.mean() > 2 / 3 and np.ptp(y[1:][is_tie]) and not changes[is_tie].any():
        return True
    if isinstance(source.value, Labels):
        return False
    counts = np.unique(y, return_counts=True)[1]
    if changes.sum() == len(counts) - 1 and counts.min() > 2 and not changes[is_tie].any():
        return True  # Each value of the result is an interval of the source.
    # A smooth function seldom turns. A close correlate, such as a repeated weighing, zigzags.
    steps = np.diff(pd.Series(y).groupby(x[order]).median())
    if (turns := count_turns(steps)) > 1 + len(steps) / 50:
        return False
    if turns <= 1 and len(counts) >= _FEWEST_ROWS and not changes[is_tie].any():
        return True
    # The ranks of a smooth function differ little between neighbours: those of a parabola by 2.
    ranks = pd.Series(y).rank().to_numpy()
    return bool(np.mean(np.diff(ranks) ** 2) / 2 < _ROUNDING * ranks.var() + min(3, n / 10))


def _preference(column: ImputationColumn) -> tuple[int, bool, int, float]:
    """Of columns that determine each other, the finest and least skewed is the one to model."""
    seen = pd.Series(column.coded()[~column.missing].sum(axis=1))
    n_values = len(np.unique(column.numbers()[~column.missing]))
    is_factor = isinstance(column.value, Labels)
    return int(column.missing.sum()), is_factor, -min(n_values, 20), round(abs(seen.skew()), 6)


def plan_draws(
    columns: Sequence[ImputationColumn],
) -> tuple[list[int], dict[int, int], dict[int, list[int]]]:
    """Plan a sweep through the incomplete columns, which are given by their positions.

    Returns the order of the draws; the source of each column that is a function of another; and
    for each column, the later ones that must not predict it. Those are the functions, and any
    column that is missing exactly where one of some earlier columns is.
    """
    gaps = {at: column.missing for at, column in enumerate(columns) if column.missing.any()}
    within = {b: [a for a in gaps if a != b and gaps[b][gaps[a]].all()] for b in gaps}
    nested = {*(b for b in gaps if within[b]), *(a for found in within.values() for a in found)}
    ranked = sorted(nested, key=lambda at: (_preference(columns[at]), at))
    sources: dict[int, int] = {}
    for b in reversed(ranked):
        for a in (a for a in ranked if a in within[b] and a not in sources):
            can_match = b in within[a] or not isinstance(columns[a].value, Labels)
            if can_match and b not in sources.values() and is_function(columns[b], columns[a]):
                sources[b] = a
                break
    lead = {at: sources.get(at, at) for at in gaps}
    # A column and its functions are drawn at the place of the leftmost of them.
    first = {lead[at]: at for at in reversed(gaps)}
    order = sorted(gaps, key=lambda at: (gaps[lead[at]].sum(), first[lead[at]], at in sources))
    barred: dict[int, list[int]] = {at: [] for at in order}
    last = {at: place for place, at in enumerate(order)}
    for place, b in enumerate(order):
        earlier = [a for a in order[:place] if a in within[b]]
        if b in sources or np.array_equal(np.any([gaps[a] for a in earlier], axis=0), gaps[b]):
            for a in earlier:
                barred[a].append(b)
                last[a] = place
    # Draw related columns consecutively, so that no other regression sees them half updated.
    return sorted(order, key=lambda at: max(last[at], last[lead[at]])), sources, barred
