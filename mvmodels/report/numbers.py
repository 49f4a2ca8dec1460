"""Columns of numbers as text, with the decimals aligned as R aligns them."""

import math
from collections.abc import Sequence
from typing import Literal

NumberFormat = Literal["auto", "pvalue", "percent"] | int
"""How a column prints: by its size, as p-values, as percentages, or with so many decimals."""

_SMALLEST_PVALUE = 2e-16
_SMALLEST_FIXED_PVALUE = 1e-4


def format_number(value: float) -> str:
    """One number, to about five significant digits."""
    return format_column([value], "auto")[0] or "NaN"


def format_pvalue(pvalue: float) -> str:
    """One p-value, to four significant digits or as ``< 2e-16``."""
    return format_column([pvalue], "pvalue")[0] or "NaN"


def format_column(values: Sequence[float], style: NumberFormat) -> list[str]:
    """Format a column of numbers consistently. NaN becomes an empty cell."""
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


def without_zero(text: str) -> str:
    """A number without the zero before its point."""
    return text.replace("0.", ".", 1) if text.lstrip("-<> ").startswith("0.") else text


def fixed_pvalue(pvalue: float, decimals: int) -> str:
    """A p-value to a fixed number of decimals, or such as ``< 0.001`` if it is smaller."""
    if math.isnan(pvalue):
        return ""
    smallest = 10.0**-decimals
    return f"< {smallest:.{decimals}f}" if pvalue < smallest else _fixed(pvalue, decimals)


def apa_pvalue(pvalue: float, decimals: int = 3) -> str:
    """A p-value such as ``.032``, ``< .001`` or ``> .999``."""
    highest = 1 - 10.0**-decimals
    return without_zero(
        f"> {highest:.{decimals}f}" if pvalue > highest else fixed_pvalue(pvalue, decimals)
    )


def format_decimals(values: Sequence[float], decimals: int, keeps_small: bool) -> list[str]:
    """A fixed number of decimals, or none if all the values are whole numbers.

    With `keeps_small`, a value that would round to zero gets one significant digit instead.
    """
    finite = [abs(value) for value in values if math.isfinite(value)]
    if all(value == round(value) for value in finite):
        return format_column(values, 0)
    noise, cells = 1e-12 * max(finite), format_column(values, decimals)
    rounds_to_zero = [keeps_small and noise < abs(value) < 10.0**-decimals / 2 for value in values]
    return [
        f"{v:.1g}" if lost else cell
        for v, cell, lost in zip(values, cells, rounds_to_zero, strict=True)
    ]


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
    """One number of decimals for the column, chosen from its largest and smallest values."""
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
    # An entry that would keep fewer than two significant digits is given with an exponent.
    legible = 10.0 ** (1 - decimals)

    def cell(value: float) -> str:
        exact = abs(value - round(value, decimals)) <= 1e-12 * abs(value)
        if abs(value) < 1e10 and (exact or abs(value) >= legible):
            return _fixed(value, decimals)
        return f"{value:.3e}"

    return [cell(value) for value in values]
