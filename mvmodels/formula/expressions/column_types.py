"""Read a column of new data as the kind of column that the fit had."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, listing
from mvmodels.formula.columns import match_levels, number_in, plain_level, read_labels
from mvmodels.formula.functions.vectors import DESCRIPTIONS, Kind, as_numbers, kind_of


@dataclass(frozen=True)
class ColumnType:
    """What a column held in the fit."""

    kind: Kind
    dtype: Any

    @classmethod
    def of(cls, column: Any) -> "ColumnType | None":
        """The type of a column; None for a matrix, or if every value is missing."""
        is_telling = isinstance(column, pd.Series) and not column.isna().all()
        return cls(kind_of(column), column.dtype) if is_telling else None

    def conform(self, column: pd.Series, name: str) -> pd.Series:
        """Convert a column to this type, or raise an error if the conversion is ambiguous."""
        if self.kind == "factor":
            return self._as_factor(column, name)
        if column.isna().all():
            blank = {"number": float, "logical": "boolean", "time": self.dtype}
            return pd.Series(None, column.index, blank.get(self.kind, object))
        if kind_of(column) == "factor":
            column = pd.Series(np.asarray(column)).infer_objects()
        if self.kind == "other" or (kind := kind_of(column)) == self.kind:
            return column
        if self.kind == "time" and kind == "text":
            return self._as_dates(column, name)
        if self.kind in ("number", "logical") and kind in ("number", "logical", "text"):
            values = (
                self._as_numbers(column, name) if kind == "text" else pd.Series(as_numbers(column))
            )
            if self.kind == "number":
                return values
            if values.dropna().isin([0, 1]).all():
                return values.astype("boolean" if values.hasnans else bool)
        raise self._refusal(name, f"{DESCRIPTIONS[kind]}, such as {listing(column.dropna()[:1])}")

    def _refusal(self, name: str, found: str) -> DataError:
        was = "numeric" if self.kind == "number" else DESCRIPTIONS[self.kind]
        return DataError(
            f"'{name}' holds {found} in the new data. It was {was} in the fit, so convert it first."
        )

    def _as_factor(self, column: pd.Series, name: str) -> pd.Series:
        if column.dtype == self.dtype and column.cat.categories.equals(self.dtype.categories):
            return column
        known = [plain_level(level) for level in self.dtype.categories]
        given = read_labels(column, name)
        matched = match_levels(given, known)
        unseen = given.take(matched.codes == len(known)).used_levels()
        if unseen and self.dtype.ordered:
            raise self._refusal(name, f"the unknown level {listing(unseen)}")
        levels = self.dtype.categories.append(pd.Index(unseen)) if unseen else self.dtype.categories
        codes = match_levels(given, [*known, *unseen]).codes
        return pd.Series(pd.Categorical.from_codes(codes, levels, self.dtype.ordered))

    def _as_numbers(self, column: pd.Series, name: str) -> pd.Series:
        labels = read_labels(column, name)
        words = {"true": 1, "false": 0} if self.kind == "logical" else {}
        found = [words.get(str(level).lower(), number_in(level)) for level in labels.levels]
        if odd := [text for text, x in zip(labels.levels, found, strict=True) if x is None]:
            raise self._refusal(name, f"the text {listing(odd, most=3)}")
        is_long = self.dtype.kind in "iu" and all(isinstance(x, int) for x in found)
        return pd.Series(pd.array([*found, None], "Int64" if is_long else float)[labels.codes])

    def _as_dates(self, column: pd.Series, name: str) -> pd.Series:
        try:
            dates = pd.to_datetime(column, format="ISO8601")
            zone = getattr(self.dtype, "tz", None)
            return dates.dt.tz_localize(zone) if zone and dates.dt.tz is None else dates
        except (TypeError, ValueError):
            raise self._refusal(name, "text that is not in the form 2020-12-31") from None
