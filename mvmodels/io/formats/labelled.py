"""Variables as statistical programs store them: codes, their labels, and declared missing codes."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.io.columns.numbers import POINT
from mvmodels.io.formats.times import Conversion
from mvmodels.io.options import Options


@dataclass(frozen=True)
class Stored:
    """One variable as the file stores it.

    `missing` has the declared missing codes, as ranges (lowest, highest). `to_times` converts the
    stored numbers if they stand for dates or durations.
    """

    name: str
    values: Any
    label: str | None = None
    value_labels: Mapping[Any, str] = field(default_factory=dict)
    missing: Sequence[tuple[Any, Any]] = ()
    to_times: Conversion | None = None


def labelled_frame(variables: Sequence[Stored], options: Options) -> pd.DataFrame:
    """The variables as a frame, with their labels in its `attrs`."""
    columns = {at: _column(variable, options) for at, variable in enumerate(variables)}
    frame = pd.DataFrame(columns).set_axis([variable.name for variable in variables], axis=1)
    attrs = {
        "variable_labels": {each.name: each.label for each in variables if each.label},
        "value_labels": {
            each.name: {_python_value(code): label for code, label in each.value_labels.items()}
            for each in variables
            if each.value_labels
        },
    }
    frame.attrs = {key: labels for key, labels in attrs.items() if labels}
    return frame


def without_na_values(column: pd.Series, na_values: Collection[str]) -> pd.Series:
    """A typed column without the user's missing values, which match as text or as numbers."""
    if not na_values or column.dtype.kind in "bmM":
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories(levels[_is_code(pd.Series(levels), na_values)])
    is_code = _is_code(column, na_values)
    return column.mask(is_code) if is_code.any() else column


def _is_code(column: pd.Series, na_values: Collection[str]) -> pd.Series:
    """Numbers are compared in the precision in which they were stored."""
    numbers = POINT.numbers_among(na_values)
    if pd.api.types.infer_dtype(column) == "decimal":
        return column.astype(object).isin([Decimal(repr(number)) for number in numbers])
    if column.dtype.kind == "f":
        with np.errstate(over="ignore"):
            numbers = np.array(numbers, getattr(column.dtype, "numpy_dtype", column.dtype)).tolist()
    return column.isin(numbers if column.dtype.kind in "iuf" else na_values)


def _column(variable: Stored, options: Options) -> pd.Series:
    na_values = options.missing_in(variable.name)
    column = pd.Series(variable.values)
    is_text = column.dtype.kind == "O"
    for low, high in variable.missing:
        is_missing = column == low if is_text else column.between(low, high)
        column = column.mask(is_missing) if is_missing.any() else column
    if variable.to_times and not is_text:
        return pd.Series(variable.to_times(variable.name, column.to_numpy(float)))
    column = without_na_values(column, na_values)
    column = column.astype(float) if column.dtype == np.float32 else column
    if not options.labels or column.dtype.kind in "mM":
        return column
    user_codes = [*na_values, *POINT.numbers_among(na_values)]
    labels = {
        code: label
        for code, label in variable.value_labels.items()
        # Skip the labels of Stata's and SAS's special missing values, coded as a letter or NaN.
        if isinstance(code, str) == is_text
        and code == code != ""
        and code not in user_codes
        and not any(low <= code <= high for low, high in variable.missing)
    }
    if not labels or column.isna().all() or not column.dropna().isin(list(labels)).all():
        return column
    codes = sorted(labels)
    # Codes that share a label remain separate levels.
    uses = Counter(labels.values())
    levels = [
        labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({_python_value(c)})" for c in codes
    ]
    factor = pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), levels)
    return without_na_values(pd.Series(factor), na_values)


def _python_value(code: Any) -> Any:
    code = code.item() if isinstance(code, np.generic) else code
    return int(code) if isinstance(code, float) and code.is_integer() else code
