"""Functions that learn constants from the training data and reuse them on new data.

Each call in a formula gets an instance of its own, which learns the first time it is called.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.limits import check_limit
from mvmodels.base.options import check_count


class Transform:
    """A function with a memory."""

    def needs_whole_column(self) -> bool:
        """Whether, as it was called, it learned what partitions cannot learn one at a time."""
        return True


def _present(x: FloatArray) -> FloatArray:
    return x[np.isfinite(x).reshape(len(x), -1).all(axis=1)]


@dataclass(frozen=True)
class Moments:
    """The count, mean and sum of squared deviations of the values that are present."""

    count: int
    mean: Any
    sum_sq: Any

    @classmethod
    def of(cls, x: FloatArray) -> "Moments":
        """The moments of each column of `x`."""
        present = _present(x)
        mean = present.sum(axis=0) / max(len(present), 1)
        return cls(len(present), mean, ((present - mean) ** 2).sum(axis=0))

    @classmethod
    def merged(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments of all the parts' values together."""
        count = sum(part.count for part in parts)
        mean = sum(part.count * part.mean for part in parts) / max(count, 1)
        return cls(count, mean, sum(part.about(mean) for part in parts))

    def about(self, centre: Any) -> Any:
        """The sum of squared deviations from `centre`."""
        return self.sum_sq + self.count * (self.mean - centre) ** 2


class Scale(Transform):
    """R's ``scale``: subtract the mean, divide by the standard deviation with divisor n - 1.

    While it `is_surveying` a partition, it only notes the moments.
    """

    moments: Moments | None = None
    is_surveying = False

    def needs_whole_column(self) -> bool:
        """Moments can be merged."""
        return False

    def __call__(self, x: Any, center: Any = True, scale: Any = True, ddof: int = 1) -> FloatArray:
        """Either of `center` and `scale` may also be False, or the number to use."""
        x = np.asarray(x, dtype=float)
        moments = self.moments = self.moments or Moments.of(x)
        if self.is_surveying or not moments.count:
            return x
        shift = moments.mean if center is True else np.asarray(center, dtype=float)
        if scale is True:
            scale = np.sqrt(moments.about(shift) / max(moments.count - ddof, 1))
            if np.any(scale <= 1e-14 * np.abs(moments.mean)):
                raise DataError("a constant cannot be scaled")
        return (x - shift) / (1.0 if scale is False else scale)


class Center(Scale):
    """Subtract the mean."""

    def __call__(self, x: Any) -> FloatArray:  # type: ignore[override]
        """Centre `x`."""
        return super().__call__(x, scale=False)


class Standardize(Scale):
    """Patsy's ``standardize``, whose divisor is n."""

    def __call__(self, x: Any, center: Any = True, rescale: Any = True, ddof: int = 0) -> Any:
        """Standardise `x`."""
        return super().__call__(x, center, rescale, ddof)


class Poly(Transform):
    """R's ``poly``: polynomials that are orthonormal on the training values."""

    recurrence: tuple[float, int, FloatArray] | None = None

    def needs_whole_column(self) -> bool:
        """Raw powers learn nothing."""
        return self.recurrence is not None

    def __call__(self, x: Any, degree: int = 1, *, raw: bool = False) -> FloatArray:
        """The polynomials of degree 1 to `degree`, or the plain powers if `raw`."""
        x = np.asarray(x, dtype=float)
        degree = check_count("the degree", degree, high=100)
        if raw:
            return x[:, None] ** np.arange(1, degree + 1)
        if self.recurrence is None:
            self.recurrence = _learn_recurrence(_present(x), degree)
        mean, n_rows, steps = self.recurrence
        basis = np.empty((degree + 1, len(x)))
        basis[0] = 1 / np.sqrt(n_rows)
        for j in range(degree):
            basis[j + 1] = (x - mean) * basis[j] - steps[j, : j + 1] @ basis[: j + 1]
            basis[j + 1] /= steps[j, j + 1]
        return basis[1:].T


def _learn_recurrence(x: FloatArray, degree: int) -> tuple[float, int, FloatArray]:
    """Arnoldi's process: multiply the last polynomial by x, and orthogonalise it twice."""
    if degree >= (n_distinct := len(pd.unique(x))):
        raise DataError(f"the degree must be below the number of distinct values, {n_distinct}")
    mean = float(x.mean())
    basis = np.empty((degree + 1, len(x)))
    basis[0] = 1 / np.sqrt(len(x))
    steps = np.zeros((degree, degree + 1))
    for j in range(degree):
        column = (x - mean) * basis[j]
        for _ in range(2):
            overlap = basis[: j + 1] @ column
            steps[j, : j + 1] += overlap
            column -= overlap @ basis[: j + 1]
        steps[j, j + 1] = np.linalg.norm(column)
        basis[j + 1] = column / steps[j, j + 1]
    return mean, len(x), steps


class PatsyTransform(Transform):
    """One of Patsy's stateful transforms, such as ``bs``, made to skip NaN and to pickle."""

    def __init__(self, kind: type) -> None:
        self.kind = kind
        self.state: dict[str, Any] | None = None

    def __call__(self, *columns: Any, **options: Any) -> FloatArray:
        """Apply the transform to the rows where its arguments are present."""
        for width in (*columns[1:], options.get("df")):
            if isinstance(width, int):
                check_limit("design_columns", width, f"it has {width:,} columns")
        n_rows = len(columns[0])
        per_row = [np.shape(column)[:1] == (n_rows,) for column in columns]
        pairs = list(zip(columns, per_row, strict=True))
        finite = [np.isfinite(np.asarray(column, float)) for column, is_data in pairs if is_data]
        present = np.column_stack(finite).all(axis=1)
        arguments = [
            np.asarray(column)[present] if is_data else column for column, is_data in pairs
        ]
        transform = self.kind()
        if self.state is None:
            transform.memorize_chunk(*arguments, **options)
            transform.memorize_finish()
            self.state = dict(vars(transform))
        vars(transform).update(self.state)
        if not present.any():
            return np.full(n_rows, np.nan)
        values = np.asarray(transform.transform(*arguments, **options))
        result = np.full((n_rows, *values.shape[1:]), np.nan)
        result[present] = values
        return result
