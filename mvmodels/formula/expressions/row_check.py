"""Check on the new rows whether foreign code (any that is not ours) works row by row.

The code is run on the new rows joined to the training rows, once after them and once before. If
every row has the same value as when the two sets are run separately, the code is taken to be
row-wise.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import MVModelsError
from mvmodels.base.values import Labels, Numbers, Value

Columns = Mapping[str, Any]
Run = Callable[[Columns, int], Value]


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The training columns of an expression, and its `value` on them."""

    columns: Columns
    value: Value

    def is_of(self, columns: Columns) -> bool:
        """Whether these are the training rows again."""
        return bool(columns) and all(
            _equal(self.columns[name], new) for name, new in columns.items()
        )

    def confirms(self, run: Run, columns: Columns, value: Value) -> bool:
        """Whether `value`, from the new `columns`, stays the same beside the training rows."""
        if self.is_of(columns):
            return _agree(self.value, value)
        other = TrainingRows(columns, value)
        for first, second in ((self, other), (other, self)):
            cut = _n_rows(first.value)
            try:
                joined = {
                    name: _join(first.columns[name], second.columns[name]) for name in columns
                }
                together = run(joined, cut + _n_rows(second.value))
            except (MVModelsError, ValueError):
                return False
            top, bottom = together.take(slice(cut)), together.take(slice(cut, None))
            if not (_agree(top, first.value) and _agree(bottom, second.value)):
                return False
        return True


def _n_rows(value: Value) -> int:
    return len(value.codes if isinstance(value, Labels) else value.matrix)


def _equal(old: Any, new: Any) -> bool:
    if isinstance(old, np.ndarray):
        return isinstance(new, np.ndarray) and pd.DataFrame(old).equals(pd.DataFrame(new))
    return old.equals(new)


def _join(first: Any, second: Any) -> Any:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.concatenate([first, second])
    if all(isinstance(getattr(x, "dtype", None), pd.CategoricalDtype) for x in (first, second)):
        # New levels are appended to the known ones, so the longer list has the levels of both.
        levels = max(first.dtype, second.dtype, key=lambda dtype: len(dtype.categories))
        if set(first.dtype.categories) | set(second.dtype.categories) <= set(levels.categories):
            first, second = (x.cat.set_categories(levels.categories) for x in (first, second))
    return pd.concat([first, second], ignore_index=True)


def _agree(first: Value, second: Value) -> bool:
    if first.missing().all() and second.missing().all():
        return True
    if isinstance(first, Labels) and isinstance(second, Labels):
        return np.array_equal(first.with_levels(second.levels).codes, second.codes)
    if not (isinstance(first, Numbers) and isinstance(second, Numbers)):
        return False
    if first.matrix.shape != second.matrix.shape:
        return False
    # A matrix product rounds differently for another number of rows.
    size = np.abs(first.matrix).max(axis=0, where=np.isfinite(first.matrix), initial=0)
    return np.allclose(first.matrix, second.matrix, rtol=1e-12, atol=1e-15 * size, equal_nan=True)
