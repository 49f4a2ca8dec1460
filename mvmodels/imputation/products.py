"""Warn of a column that is a product or ratio of others, which the imputations do not preserve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.values import Labels, Numbers
from mvmodels.imputation.columns import FEW_LEVELS, ImputationColumn
from mvmodels.imputation.derived import is_function


def _unexplained_by_pairs(frame: pd.DataFrame, name: str) -> FloatArray:
    """1 - R² of a column on each pair of the others, or 1 if either nearly suffices alone."""
    everything = frame.corr()
    r, between = everything[name].to_numpy(), everything.to_numpy()
    is_needed = (r**2 < 0.98)[:, None] & (r**2 < 0.98) & (between**2 < 0.98)
    explained = r[:, None] ** 2 + r**2 - 2 * np.outer(r, r) * between
    return 1 - np.divide(explained, 1 - between**2, np.zeros_like(between), where=is_needed)


def _follow_from_one(
    columns: Sequence[ImputationColumn], sources: Sequence[ImputationColumn]
) -> bool:
    """Whether the columns are all functions of one source, which keeps them consistent."""
    return any(
        all(
            x is source or (x.missing[source.missing].all() and is_function(x, source))
            for x in columns
        )
        for source in sources
    )


def _are_factors_of(y: FloatArray, a: FloatArray, b: FloatArray) -> BoolArray:
    """For each column of `a` and each of `b`, whether `y` is their product plus a line in both.

    It is so if the partial correlation of `y` with the product, given the two, is nearly one.
    """
    y, a, b = ((x - x.mean(axis=0)) / x.std(axis=0) for x in (y[:, None], a, b))
    n = len(y)
    r = a.T @ b / n
    of_y, of_product = (a.T @ y / n, y.T @ b / n), ((a**2).T @ b / n, a.T @ b**2 / n)

    def partial(covariance: FloatArray | float, u: Sequence[Any], v: Sequence[Any]) -> FloatArray:
        """The covariance of two variables given a and b, from their covariances with a and b."""
        explained = u[0] * v[0] + u[1] * v[1] - r * (u[0] * v[1] + u[1] * v[0])
        return covariance - explained / (1 - r**2)

    left_of_y = partial(1.0, of_y, of_y)
    left_of_product = partial((a**2).T @ b**2 / n - r**2, of_product, of_product)
    shared = partial((a * y).T @ b / n, of_y, of_product)
    is_defined = (r**2 < 1 - 1e-6) & (np.minimum(left_of_y, left_of_product) > 1e-8)
    return is_defined & (shared**2 > 0.9975 * left_of_y * left_of_product)


def _rests_on_few_rows(a: FloatArray, b: FloatArray) -> bool:
    """Whether yes/no items have an answer or a combination so rare that a third fits by chance."""
    tables = [np.unique(x, axis=1, return_counts=True)[1] for x in ([a], [b], [a, b])]
    return any(len(x) <= most and x.min() < 5 for x, most in zip(tables, (2, 2, 4), strict=True))


def _interactions(columns: Sequence[ImputationColumn]) -> set[str]:
    """List each column that is a*b plus a line in a and b, and has the gaps of a and of b."""
    found, owners, parts = set(), [], []
    for column in columns:
        numbers = column.numbers()[:, None]
        # Any one level of a factor may be the multiplier.
        if isinstance(column.value, Labels) and 2 < len(column.value.levels) <= FEW_LEVELS:
            numbers = np.hstack([numbers, numbers == np.arange(len(column.value.levels))])
        owners += [column] * numbers.shape[1]
        parts.append(numbers)
    x, gaps = np.hstack(parts), np.array([each.missing for each in owners])
    for column in (c for c in columns if isinstance(c.value, Numbers) and c.missing.any()):
        rows = np.flatnonzero(~column.missing)
        second = np.flatnonzero(~(gaps @ ~column.missing) & [each is not column for each in owners])
        if not len(first := second[gaps[second].any(axis=1)]) or len(rows) < 20:
            continue
        rows = rows[:: len(rows) // 400 + 1]
        left, right = x[np.ix_(rows, first)], x[np.ix_(rows, second)]
        with np.errstate(all="ignore"):
            pairs = _are_factors_of(column.numbers()[rows], left, right)
        for a, b in np.argwhere(pairs):
            three = (column, owners[first[a]], owners[second[b]])
            is_chance = _rests_on_few_rows(left[:, a], right[:, b])
            if not (is_chance or _follow_from_one(three, [column, *(owners[at] for at in first)])):
                found.add(listing(each.name for each in columns if each in three))
    return found


def products(columns: Sequence[ImputationColumn]) -> list[str]:
    """Warn of an incomplete column that is a product or ratio of two others, or of their powers.

    Such a relation is linear in the logarithms. A sum, which is imputed well, is linear without.
    """
    frame = pd.DataFrame({x.name: x.numbers() for x in columns if isinstance(x.value, Numbers)})
    frame, found = frame.loc[:, frame.nunique() > FEW_LEVELS], _interactions(columns)
    for name in frame.columns[frame.isna().any()]:
        seen = frame[frame[name].abs() > 0].head(200)
        seen = seen.loc[:, (seen.abs() > 0).all()]
        if len(seen) < 20:
            continue
        in_logs, as_is = (_unexplained_by_pairs(x, name) for x in (np.log(seen.abs()), seen))
        for pair in np.argwhere((in_logs < 0.002) & (in_logs < as_is / 2))[:1]:
            found.add(listing(x for x in frame if x == name or x in seen.columns[pair]))
    findings = [f"one of {x} is a product or ratio of the others" for x in sorted(found)]
    message = (
        f"The imputed values do not keep a relation between columns: {'; '.join(findings[:3])}"
        f"{'; and so on' * (len(found) > 3)}. In a model, use the imputed column and do not "
        "compute it again."
    )
    return [message] if found else []
