"""Columns of numbers as text, with the decimals aligned as R aligns them."""

import math
from collections.abc import Sequence
from typing import Literal

NumberFormat = Literal["auto", "pvalue", "percent"] | int
"""How a column prints: by its size, as p-values, as percentages, or with so many decimals."""

SIGNIFICANCE_LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"
_MARKS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_SMALLEST_PVALUE = 2e-16
_SMALLEST_FIXED_PVALUE = 1e-4


def significance_mark(pvalue: float) -> str:
    """R's stars for a p-value; nothing for NaN."""
    return next((mark for level, mark in _MARKS if pvalue < level), "")


def format_number(value: float) -> str:
    """One number, to about five significant digits."""
    return format_column([value], "auto")[0] or "NaN"


def format_pvalue(pvalue: float) -> str:
    """One p-value, to four significant digits or as ``< 2e-16``."""
    return format_column([pvalue], "pvalue")[0] or "NaN"


def format_column(values: Sequence[float], style: NumberFormat) -> list[str]:
    """Format numbers that stand under one another. NaN becomes an empty cell."""
    finite = [value for value in values if math.isfinite(value)]
    if style == "pvalue":
        cells = _pvalues(finite)
    elif style == "percent":
        cells = [_fixed(100 * value, 1) + "%" for value in finite]
    elif style == "auto":
        cells = _by_size(finite)
    else:
        cells = [_fixed(value, style) for value in finite]
    formatted = iter(cells)
    special = {math.inf: "Inf", -math.inf: "-Inf"}
    return [next(formatted) if math.isfinite(v) else special.get(v, "") for v in values]


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}"


def _pvalues(values: list[float]) -> list[str]:
    smallest = min((p for p in values if p >= _SMALLEST_FIXED_PVALUE), default=1.0)
    decimals = min(max(3 - _exponent(smallest), 4), 6)

    def cell(p: float) -> str:
        if p < _SMALLEST_PVALUE:
            return "< 2e-16"
        return f"{p:.2e}" if p < _SMALLEST_FIXED_PVALUE else _fixed(p, decimals)

    return [cell(p) for p in values]


def _by_size(values: list[float]) -> list[str]:
    if all(value == round(value) and abs(value) < 1e15 for value in values):
        return [_fixed(value, 0) for value in values]
    ordinary = [abs(value) for value in values if 1e-5 <= abs(value) < 1e10]
    if not ordinary:
        return [f"{value:.4e}" if value else "0" for value in values]
    top, bottom = _exponent(max(ordinary)), _exponent(min(ordinary))
    # Five digits for the largest entry and four for the smallest, while the column stays narrow.
    decimals = max(4 - top, min(3 - bottom, 6 - max(top, 1)), 0)
    while decimals > 1 and all(abs(v - round(v, decimals - 1)) < 1e-12 * v for v in ordinary):
        decimals -= 1
    # A shared number of decimals must never pass a small entry off as zero.
    legible = 10.0 ** (1 - decimals)

    def cell(value: float) -> str:
        exact = abs(value - round(value, decimals)) <= 1e-12 * abs(value)
        if abs(value) < 1e10 and (exact or abs(value) >= legible):
            return _fixed(value, decimals)
        return f"{value:.3e}"

    return [cell(value) for value in values]
