"""Decide which columns of a frame can enter a model of the missing values, and as what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, listing, suggestion
from mvmodels.base.linalg import dependent_columns
from mvmodels.base.values import Labels, Numbers, Value
from mvmodels.design.groupings import number_combinations
from mvmodels.formula.columns import read_column, read_labels
from mvmodels.formula.frames import Source
from mvmodels.formula.functions.vectors import kind_of
from mvmodels.formula.screening import (
    CODE_SUFFIX,
    IDENTIFIER_NAME,
    SUBJECT_NAME,
    refuse_numbers_as_text,
)
from mvmodels.formula.terms import Variable

CLUSTER_NAME = re.compile(
    r"(?i)^(?:study[_. ]?)?(?:site|cluster|cent(?:re|er)|clinic|hosp(?:ital)?|ward|therapist|school"
    r"|class(?:room)?|village|district|household|couple|dyad|pair|litter|cage|herd|replicate"
    # Without "no" or "code" after them, these are often the names of scales.
    r"|(?:family|community|teacher|team)(?=.))" + CODE_SUFFIX
)
FEW_LEVELS = 10
# The most levels of a factor that is imputed, and of a complete one that only predicts.
_MOST_LEVELS, _MOST_PREDICTING_LEVELS = 50, 200
# Two columns that are correlated beyond this are one measurement, perhaps in other units.
SAME_MEASUREMENT = 0.999


@dataclass(frozen=True, eq=False)
class ImputationColumn:
    """A usable column: its `value`, and the rows where that is `missing`."""

    name: str
    value: Value
    missing: BoolArray

    def take(self, rows: Any) -> "ImputationColumn":
        """The column restricted to the given rows."""
        return ImputationColumn(self.name, self.value.take(rows), self.missing[rows])

    def numbers(self) -> FloatArray:
        """The numbers themselves, or the codes of the levels; NaN where missing."""
        if isinstance(self.value, Numbers):
            return self.value.matrix[:, 0]
        return np.where(self.missing, np.nan, self.value.codes)

    def coded(self) -> FloatArray:
        """Standardised numbers, or indicators of the levels but the first; NaN where missing."""
        if isinstance(self.value, Numbers):
            seen = self.value.matrix[~self.missing]
            unit = np.abs(seen - seen[0]).max() or 1.0
            scaled = (self.value.matrix - seen[0]) / unit
            return (scaled - np.nanmean(scaled)) / (np.nanstd(scaled) or 1.0)
        levels = np.unique(self.value.codes[~self.missing])[1:]
        return np.where(self.missing[:, None], np.nan, self.value.codes[:, None] == levels)


def read_names(option: str, names: Any, source: Source) -> list[str]:
    """The columns that an option names: none, one, or several."""
    given = [] if names is None else names if pd.api.types.is_list_like(names) else [names]
    for name in given:
        if str(name) not in source:
            advice = suggestion(name, source)
            if name in source.frame.index.names:
                advice = "It is in the index: call .reset_index() to make it a column."
            raise DataError(f"{option} has {name!r}. {advice}")
    return [str(name) for name in given]


def _refuse_measurements_as_text(name: str, labels: Labels) -> None:
    """Refuse numbers stored as text, unless their name or their leading zeros show a code."""
    is_named = any(x.search(name) for x in (IDENTIFIER_NAME, SUBJECT_NAME, CLUSTER_NAME))
    if is_named or any(re.fullmatch(r"0\d+", str(level)) for level in labels.levels):
        return
    try:
        refuse_numbers_as_text(labels, Variable.column(name))
    except DataError as error:
        finding = str(error).rpartition(", write factor(")[0]
        raise DataError(f"{finding}, use .astype('category'), or name it in exclude=.") from None


def _why_unusable(name: str, series: pd.Series) -> str | Value:
    """The column's value; or, if it cannot be used, the reason."""
    if series.isna().all():
        return "empty"
    if kind_of(series) == "time":
        return "dates"
    try:
        value = read_column(series, name)
    except DataError:
        return "neither numbers nor categories"
    if isinstance(value, Labels):
        n_levels, n_seen = len(value.used_levels()), int(np.sum(~value.missing()))
        _refuse_measurements_as_text(name, value)
        if n_levels > max(n_seen / 2, 10) or n_levels == n_seen > 2:
            return "identifiers"
        if n_levels > _MOST_LEVELS and IDENTIFIER_NAME.search(name) and not value.declared:
            return "identifiers"
        if n_levels > (most := _MOST_LEVELS if n_seen < len(series) else _MOST_PREDICTING_LEVELS):
            return f"more than {most} categories"
        return value if n_levels > 1 else "constant"
    x = value.matrix[~value.missing(), 0]
    if np.isinf(x).any():
        raise DataError(f"'{name}' has infinite values. Correct them, or set them to NaN.")
    if np.all(x == x[0]):
        return "constant"
    has_many_codes = not np.any(x % 1) and len(np.unique(x)) > FEW_LEVELS
    return "identifiers" if has_many_codes and IDENTIFIER_NAME.search(name) else value


def _only_counts_rows(column: ImputationColumn, columns: Sequence[ImputationColumn]) -> bool:
    """Whether the column is just a row number, uncorrelated with every incomplete column."""
    if isinstance(column.value, Labels) or (n := len(column.missing)) <= 10:
        return False
    x = np.sort(column.value.matrix[:, 0])
    is_count = x[0] in (0, 1) and np.array_equal(x - x[0], np.arange(n))
    # A column named "index" may hold the labels that reset_index() leaves, or a measurement.
    is_index = column.name.lower() == "index" and not np.any(x % 1) and np.diff(x).all()
    if not (is_count or is_index):
        return False
    others = [
        each.coded()
        for each in columns
        if each is not column and (each.missing.any() or not is_count)
    ]
    frame = pd.DataFrame(np.hstack([np.empty((n, 0)), *others]))
    z = frame.corrwith(pd.Series(column.coded()[:, 0])) * np.sqrt(frame.count())
    return not (z.abs() > 3).any()


def usable_columns(
    source: Source, skipped: Sequence[str]
) -> tuple[list[ImputationColumn], dict[str, str]]:
    """The columns that can be modelled, and why each of the others cannot."""
    if not len(source):
        raise DataError("The data have no rows.")
    columns, reasons = [], {}
    for name in (name for name in source if name not in skipped):
        found = _why_unusable(name, source[name])
        if isinstance(found, str):
            reasons[name] = found
        else:
            columns.append(ImputationColumn(name, found, found.missing()))
    reasons |= {x.name: "identifiers" for x in columns if _only_counts_rows(x, columns)}
    return [column for column in columns if column.name not in reasons], reasons


def collinear_columns(
    columns: Sequence[ImputationColumn], keep_informative: bool = False
) -> list[str]:
    """The columns that can be computed from others, preferring to keep the more complete.

    With `keep_informative`, a column stays if it has a value in a row where one of those has none,
    and so does a near copy, whose small difference may matter.
    """
    ordered = sorted(columns, key=lambda column: column.missing.sum())
    parts = [column.coded() for column in ordered]
    if not parts:
        return []
    x, owner = np.hstack(parts), np.repeat(np.arange(len(parts)), [p.shape[1] for p in parts])
    is_redundant, seen = np.zeros(x.shape[1], dtype=bool), 1.0 - np.isnan(x)
    fills_missing = (seen.T @ (1 - seen) > 0) & keep_informative
    complete = x[~np.isnan(x).any(axis=1)]
    if len(complete) > 2 * x.shape[1] + 5:
        centred = complete - complete.mean(axis=0)
        is_dependent = dependent_columns(centred)
        weights = np.linalg.lstsq(centred[:, ~is_dependent], centred, None)[0].T
        is_informative = (fills_missing[:, ~is_dependent] & (np.abs(weights) > 1e-6)).any(axis=1)
        # A column that is constant in the complete rows may well vary in the others.
        is_redundant = is_dependent & (np.ptp(complete, axis=0) > 0) & ~is_informative
    limit = 1 - 1e-10 if keep_informative else SAME_MEASUREMENT
    pairs = np.abs(pd.DataFrame(x).corr(min_periods=10).to_numpy()) > limit
    is_redundant |= (pairs & (owner[:, None] > owner) & ~fills_missing).any(axis=1)
    return [c.name for at, c in enumerate(ordered) if is_redundant[owner == at].all()]


def describe_left_out(reasons: dict[str, str]) -> str:
    """The columns that were left out, by their reason."""
    names = pd.Series(list(reasons), list(reasons.values()))
    return "; ".join(f"{listing(x)} ({why})" for why, x in names.groupby(level=0, sort=False))


def group_codes(names: Sequence[str], source: Source) -> np.ndarray:
    """Number the combinations of these columns, which must be complete."""
    codes = [read_labels(source[name], name).codes for name in names]
    for name, own in zip(names, codes, strict=True):
        if (own < 0).any():
            raise DataError(
                f"'{name}' is missing in {source.row_names(own < 0)}, so the group is unknown. "
                "Leave it out of by=, or drop those rows."
            )
    return number_combinations(codes, len(source))[0]
