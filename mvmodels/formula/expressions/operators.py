"""R's operators: a condition counts as 0 or 1, and logic has a third value, unknown."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, listing
from mvmodels.formula.columns import match_levels, plain_level
from mvmodels.formula.functions.sequences import seq
from mvmodels.formula.functions.vectors import (
    DESCRIPTIONS,
    as_factor,
    as_numbers,
    as_text,
    as_truth,
    is_missing,
    kind_of,
    level_list,
    logical_result,
    number_result,
    shape_of,
    side_by_side,
)

ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    **dict.fromkeys(["%%", "%"], operator.mod),
    **dict.fromkeys(["%/%", "//"], operator.floordiv),
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
_NUMERIC = {"number", "logical"}
_LARGEST_EXACT_INTEGER = 2**53


def _is_long(value: Any) -> bool:
    """Whether these are integers, such as identifiers, too large to be exact as floats."""
    is_whole = isinstance(value, pd.Series) and value.dtype.kind in "iu" and len(value) > 0
    return is_whole and bool(value.abs().max() > _LARGEST_EXACT_INTEGER)


def _in_row_order(value: Any) -> Any:
    """Put a Series that a method has reordered back in row order, since pandas aligns by index."""
    if not isinstance(value, pd.Series) or isinstance(value.index, pd.RangeIndex):
        return value
    return value.sort_index() if set(value.index) == set(range(len(value))) else value


def _as_python(sign: str, function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Dates, text, lists and long integers follow the rules of Python and pandas."""
    try:
        return function(left, right)
    except Exception as error:
        first, second = (DESCRIPTIONS[kind_of(x)] for x in (left, right))
        raise DataError(f"'{sign}' does not apply to {first} and {second}.") from error


def arithmetic(sign: str, left: Any, right: Any) -> Any:
    """One of `ARITHMETIC`."""
    kinds, function = {kind_of(left), kind_of(right)}, ARITHMETIC[sign]
    is_exact = sign not in "*^/" and (_is_long(left) or _is_long(right))
    if "factor" not in kinds and (is_exact or not kinds <= _NUMERIC):
        if "text" in kinds and kinds & _NUMERIC and sign != "%":
            raise DataError(f"'{sign}' needs numbers, and got text.")
        return _as_python(sign, function, left, right)
    a, b = side_by_side(as_numbers(_in_row_order(left)), as_numbers(_in_row_order(right)))
    result = number_result(function(a, b))
    if frames := [
        x for x in (left, right) if isinstance(x, pd.DataFrame) and x.shape == result.shape
    ]:
        return pd.DataFrame(result, columns=frames[0].columns)
    stays_whole = isinstance(left, int) and isinstance(right, int) and sign != "/"
    if stays_whole and result.is_integer() and abs(result) <= _LARGEST_EXACT_INTEGER:
        return int(result)
    return result


def compare(sign: str, left: Any, right: Any) -> Any:
    """A comparison, which is unknown if either side is missing."""
    kinds, function = {kind_of(left), kind_of(right)}, _COMPARISONS[sign]
    if "other" in kinds:
        return _as_python(sign, function, left, right)
    left, right = _in_row_order(left), _in_row_order(right)
    unknown = np.logical_or(*side_by_side(is_missing(left), is_missing(right)))
    if unknown.all():
        return logical_result(False, unknown)
    if "time" in kinds or (kinds <= _NUMERIC and (_is_long(left) or _is_long(right))):
        truth = pd.Series(_as_python(sign, function, left, right)).fillna(False).to_numpy(bool)
        return logical_result(truth if unknown.ndim else truth[0], unknown)
    if kinds <= _NUMERIC:
        sides = [as_numbers(left), as_numbers(right)]
    elif sign in ("==", "!=") or kinds == {"text"}:
        sides = _text_ranks(left, right)
    elif "factor" in kinds:
        sides = _level_ranks(sign, left, right)
    else:
        raise DataError(f"'{sign}' compares text with a number. Convert it with as.numeric().")
    return logical_result(function(*side_by_side(*sides)), unknown)


def _text_ranks(*sides: Any) -> list[np.ndarray]:
    """Both sides as positions among their values as text, so that 308 and "308" are equal."""
    factors = [as_factor(side) for side in sides]
    texts = [[as_text(level) for level in each.levels] for each in factors]
    position = {text: at for at, text in enumerate(sorted({*texts[0], *texts[1]}))}
    ranks = [
        np.array([*map(position.get, own), -1])[f.codes]
        for own, f in zip(texts, factors, strict=True)
    ]
    return [each if shape_of(side) else each[0] for each, side in zip(ranks, sides, strict=True)]


def _level_ranks(sign: str, *sides: Any) -> list[np.ndarray]:
    scale = as_factor(next(side for side in sides if kind_of(side) == "factor"))
    if not scale.ordered:
        raise DataError(f"'{sign}' does not apply to a factor whose levels have no order.")
    ranks = [match_levels(as_factor(side), scale.levels).codes for side in sides]
    if any(np.any(each == len(scale.levels)) for each in ranks):
        raise DataError(f"an ordered factor is compared with its levels: {listing(scale.levels)}.")
    return ranks


def is_in(values: Any, table: Any) -> Any:
    """``%in%``, which is never unknown: a missing value is in a table that has one."""
    labels, choices = as_factor(values), level_list(table)
    present = [plain_level(choice) for choice in choices if not pd.isna(choice)]
    texts = {as_text(choice) for choice in present}
    own = set(present)
    found = [level in own or as_text(level) in texts for level in labels.levels]
    truth = np.array([*found, len(present) < len(choices)])[labels.codes]
    return logical_result(truth if shape_of(values) else truth[0])


def logic(sign: str, left: Any, right: Any) -> Any:
    """``&`` or ``|``. One side can decide it although the other is unknown."""
    a, b = side_by_side(as_truth(_in_row_order(left)), as_truth(_in_row_order(right)))
    deciding = float(sign == "|")
    is_decided = (a == deciding) | (b == deciding)
    return logical_result(is_decided == bool(deciding), ~is_decided & np.isnan(a + b))


def unary(sign: str, value: Any) -> Any:
    """``-``, ``+``, or ``!`` and its Python spelling ``~``."""
    if sign in "!~":
        truth = as_truth(value)
        return logical_result(truth == 0, np.isnan(truth))
    return arithmetic("*", -1 if sign == "-" else 1, value)


def binary(sign: str, left: Any, right: Any) -> Any:
    """Any operator between two values."""
    if sign in ARITHMETIC:
        return arithmetic(sign, left, right)
    if sign in _COMPARISONS:
        return compare(sign, left, right)
    if sign in ("&", "|"):
        return logic(sign, left, right)
    if sign in ("%in%", "in", "not in"):
        found = is_in(left, right)
        return unary("!", found) if sign == "not in" else found
    if sign in ("@", "%*%"):
        return _as_python(sign, operator.matmul, as_numbers(left), as_numbers(right))
    if sign == ":":
        if kind_of(left) in ("factor", "text"):
            raise DataError("for an interaction inside a call, write interaction(a, b).")
        return seq(left, right)
    return (left is right) == (sign == "is")
