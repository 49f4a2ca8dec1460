"""Functions that make factors."""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.values import Labels
from mvmodels.formula.columns import (
    match_levels,
    plain_level,
    sorted_levels,
    spell_level,
    with_reference_first,
)
from mvmodels.formula.functions.contrasts import POLYNOMIAL
from mvmodels.formula.functions.memory import Memory
from mvmodels.formula.functions.vectors import (
    as_factor,
    as_numbers,
    flag,
    kind_of,
    level_list,
    number_result,
    whole,
)

_MOST_LEVELS = 1_000_000


@dataclass(frozen=True)
class _Levels:
    """The levels that some rows declare, in order, and those that they use."""

    order: tuple[Hashable, ...]
    used: frozenset[Hashable]

    @classmethod
    def merged(cls, parts: Sequence["_Levels"]) -> "_Levels":
        every = {level for part in parts for level in part.order}
        widest = max((part.order for part in parts), key=len)
        order = widest if len(widest) == len(every) else tuple(sorted_levels(every))
        return cls(order, frozenset().union(*(part.used for part in parts)))


def with_learned_levels(memory: Memory, x: Labels, drop: bool, strict: bool = False) -> Labels:
    """`x` with the levels of the training rows. An unseen one comes last, or is refused."""
    known = memory.pooled(lambda: _Levels(x.levels, frozenset(x.used_levels())), _Levels.merged)
    levels = [level for level in known.order if not drop or level in known.used]
    if x.reference is not None:
        levels = with_reference_first(levels, x.reference, "the factor")
    seen = set(levels)
    unseen = [level for level in x.used_levels() if level not in seen]
    if unseen and strict:
        raise DataError(
            f"the fit never saw the level {listing(unseen)}. It knows {listing(levels)}."
        )
    return x.with_levels([*levels, *unseen])


def level_numbers(memory: Memory, x: Labels) -> FloatArray:
    """The position of each row's level among the training levels, from 1."""
    codes = with_learned_levels(memory, x, drop=False, strict=True).codes
    return np.where(codes < 0, np.nan, codes + 1)


def _renamed(x: Labels, names: Sequence[Hashable]) -> Labels:
    """Levels that get one name become one level."""
    return replace(x, levels=tuple(names)).with_levels(list(dict.fromkeys(names)))


def read_factor(x: Any) -> Labels:
    """As in R, numbers that agree to 15 digits are one level."""
    labels = as_factor(x)
    if labels.declared or not any(isinstance(level, float) for level in labels.levels):
        return labels
    rounded = [float(f"{v:.15g}") if isinstance(v, float) else v for v in labels.levels]
    return _renamed(labels, [plain_level(level) for level in rounded])


def factor(
    memory: Memory, x: Any, levels: Any = None, labels: Any = None, ordered: Any = None
) -> Labels:
    """R's ``factor``, except that a value outside `levels` is an error and not a missing one."""
    result = read_factor(x)
    is_ordered = result.ordered if ordered is None else flag("ordered", ordered)
    if levels is not None:
        result = _with_given_levels(memory, result, [plain_level(v) for v in level_list(levels)])
    elif result.declared or is_ordered or labels is not None:
        strict = is_ordered or labels is not None
        result = with_learned_levels(memory, result, drop=True, strict=strict)
    if labels is not None:
        names = [plain_level(label) for label in level_list(labels)]
        if len(names) == 1 < len(result.levels):
            names = [f"{names[0]}{number + 1}" for number in range(len(result.levels))]
        if len(names) != len(result.levels):
            raise DataError(
                f"there are {len(names)} labels for the levels {listing(result.levels)}."
            )
        result = replace(_renamed(result, names), reference=None)
    return replace(result, declared=True, ordered=is_ordered)


def _with_given_levels(memory: Memory, x: Labels, levels: list[Hashable]) -> Labels:
    if len(set(levels)) < len(levels):
        raise DataError("a level is given twice.")
    result = match_levels(x, levels)
    outside = result.codes == len(levels)
    in_use = memory.in_use
    counted = outside if in_use is None or len(in_use) != len(outside) else outside & in_use
    if counted.any():
        raise DataError(
            f"the levels given leave out {listing(x.take(counted).used_levels())}. To leave those "
            "rows out, pass subset=."
        )
    return replace(result, codes=np.where(outside, -1, result.codes))


def declare_factor(x: Any) -> Labels:
    """R's ``as.factor``, which keeps the unused levels of a factor."""
    return replace(read_factor(x), declared=True)


def ordered(memory: Memory, x: Any, levels: Any = None, labels: Any = None) -> Labels:
    """R's ``ordered``, with R's polynomial contrasts."""
    return replace(factor(memory, x, levels, labels, ordered=True), contrast=POLYNOMIAL)


def relevel(x: Any, ref: Any) -> Labels:
    """R's ``relevel``, except that a number is the level itself and not its position."""
    if len(chosen := level_list(ref)) != 1:
        raise DataError("ref must be one level.")
    return replace(declare_factor(x), reference=plain_level(chosen[0]))


def interaction(
    memory: Memory,
    first: Any,
    *others: Any,
    drop: Any = False,
    sep: str = ".",
    lex_order: Any = False,
) -> Labels:
    """R's ``interaction``: a level for each combination, the first factor varying fastest."""
    factors = [with_learned_levels(memory, read_factor(x), drop=False) for x in (first, *others)]
    shape = [len(each.levels) for each in factors]
    if math.prod(shape) > _MOST_LEVELS:
        raise DataError(f"it has {math.prod(shape):,} combinations of levels.")
    step = 1 if flag("lex.order", lex_order) else -1
    cells = itertools.product(*(map(spell_level, each.levels) for each in factors[::step]))
    names = [str(sep).join(cell[::step]) for cell in cells]
    if len(set(names)) < len(names):
        raise DataError(f"with sep={sep!r}, two combinations get one name. Pass another sep=.")
    codes = np.zeros(len(factors[0].codes), dtype=int)
    for each in factors[::step]:
        codes = codes * len(each.levels) + each.codes
    missing = np.logical_or.reduce([each.missing() for each in factors])
    result = Labels(np.where(missing, -1, codes), tuple(names), declared=True)
    return with_learned_levels(memory, result, drop=True) if flag("drop", drop) else result


def cut(
    memory: Memory,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Any:
    """R's ``cut``. A value outside the breaks is missing."""
    values, edges = np.ravel(as_numbers(x)), np.sort(np.ravel(as_numbers(breaks)))
    if edges.size == 1:
        edges = _even_breaks(
            memory, values, whole("the number of intervals", edges[0], 2, _MOST_LEVELS)
        )
    if not np.all(edges[1:] > edges[:-1]):
        raise DataError("the breaks must be present and distinct.")
    is_right, closes_both = flag("right", right), flag("include.lowest", include_lowest)
    codes = np.searchsorted(edges, values, "left" if is_right else "right") - 1
    if closes_both:
        codes[values == edges[0 if is_right else -1]] = 0 if is_right else len(edges) - 2
    codes[(codes == len(edges) - 1) | np.isnan(values)] = -1
    if memory.stage == "new" and (outside := values[(codes < 0) & ~np.isnan(values)]).size:
        warn(f"cut() has no interval for {listing(np.unique(outside), most=3)}; such rows get NaN.")
    if kind_of(labels) == "logical" and not np.any(labels):
        return number_result(np.where(codes < 0, np.nan, codes + 1))
    if labels is None:
        names = _interval_names(edges, is_right, closes_both, whole("dig.lab", dig_lab, 1, 17))
    elif len(names := level_list(labels)) != len(edges) - 1:
        raise DataError(f"there are {len(names)} labels for {len(edges) - 1} intervals.")
    result = _renamed(Labels(codes, (), declared=True), names)
    return (
        replace(result, ordered=True, contrast=POLYNOMIAL)
        if flag("ordered_result", ordered_result)
        else result
    )


def _even_breaks(memory: Memory, values: FloatArray, count: int) -> FloatArray:
    if (
        not (ends := memory.extremes(pd.Series(values)).ends)
        or not -np.inf < ends[0] < ends[1] < np.inf
    ):
        raise DataError("only finite values that vary can be cut into equal intervals.")
    edges = np.linspace(ends[0], ends[1], count + 1)
    edges[[0, -1]] += (ends[1] - ends[0]) / 1000 * np.array([-1, 1])
    return edges


def _interval_names(
    edges: FloatArray, is_right: bool, closes_both: bool, digits: int
) -> list[Hashable]:
    for precision in range(digits, 18):
        texts = [f"{edge + 0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    shape = "({},{}]" if is_right else "[{},{})"
    names = [shape.format(*pair) for pair in itertools.pairwise(texts)]
    if closes_both:
        end = 0 if is_right else -1
        names[end] = f"[{names[end][1:-1]}]"
    return list(names)
