"""Adjust p-values for multiple testing."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError
from mvmodels.base.options import choose

_METHODS = ("bonferroni", "holm", "hochberg", "sidak", "bh", "by")
_ALIASES = {"fdr": "bh", "fdr_bh": "bh", "benjamini-hochberg": "bh", "fdr_by": "by"}
_TITLES = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli"}


def choose_adjustment(
    method: object,
    option: str = "adjust",
    more: Iterable[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> str | None:
    """The adjustment that a user's `method` spells, here or among `more`; None for none."""
    choices = [*_METHODS, *more, "none"]
    choice = choose(
        option, "none" if method is None else method, choices, {**_ALIASES, **(aliases or {})}
    )
    return None if choice == "none" else choice


def adjustment_title(method: str) -> str:
    """The method's name as tables print it."""
    return _TITLES.get(method, method.capitalize())


def _adjusted(p: FloatArray, method: str) -> FloatArray:
    # statsmodels' version collects garbage on each call, which costs a tenth of a second.
    n = len(p)
    if method == "bonferroni":
        return np.minimum(n * p, 1)
    if method == "sidak":
        with np.errstate(divide="ignore"):
            return -np.expm1(n * np.log1p(-p))
    order, rank = np.argsort(p), np.arange(1, n + 1)
    factor = n + 1 - rank if method in ("holm", "hochberg") else n / rank
    raw = p[order] * factor * (np.sum(1 / rank) if method == "by" else 1)
    adjusted = np.empty(n)
    adjusted[order] = (
        np.maximum.accumulate(raw) if method == "holm" else np.minimum.accumulate(raw[::-1])[::-1]
    )
    return np.minimum(adjusted, 1)


@public
def adjust_pvalues(p: Any, method: str | None = "holm") -> Any:
    """Adjust p-values for multiple testing, as R's ``p.adjust`` does.

    Parameters
    ----------
    p : array_like, Series or DataFrame
        All its entries are one family. NaN stays NaN, and is not counted.
    method : {"holm", "bonferroni", "hochberg", "sidak", "bh", "by", None}
        ``"bh"`` (also ``"fdr"`` or ``"benjamini-hochberg"``) and ``"by"`` control the false
        discovery rate; the others control the family-wise error rate.

    Returns
    -------
    ndarray, Series or DataFrame
        With the shape and labels of `p`.

    Examples
    --------
    >>> import mvmodels as mv
    >>> mv.adjust_pvalues([0.01, 0.04, 0.03], "holm")
    array([0.03, 0.06, 0.06])
    """
    method = choose_adjustment(method, "method")
    try:
        is_pandas = isinstance(p, pd.Series | pd.DataFrame)
        values = np.array(p.to_numpy(dtype=float, na_value=np.nan) if is_pandas else p, dtype=float)
    except (TypeError, ValueError):
        raise DataError("The p-values must be numbers.") from None
    present = ~np.isnan(values)
    if (outside := values[present & ((values < 0) | (values > 1))]).size:
        raise DataError(f"A p-value lies between 0 and 1; got {outside[0]}.")
    if method is not None and present.any():
        values[present] = _adjusted(values[present], method)
    if isinstance(p, pd.DataFrame):
        return pd.DataFrame(values, index=p.index, columns=p.columns)
    return pd.Series(values, index=p.index, name=p.name) if isinstance(p, pd.Series) else values
