"""How a factor is coded: by R's contrasts, by Patsy's, or by a matrix."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy
from patsy.contrasts import code_contrast_matrix

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.formula.functions.vectors import as_numbers, flag, whole
from mvmodels.formula.snapshots import Namespace

_PATSYS = {
    "treatment": patsy.Treatment,
    "SAS": patsy.Treatment,
    "sum": patsy.Sum,
    "helmert": patsy.Helmert,
    "poly": patsy.Poly,
}
KINDS = tuple(_PATSYS)


def _named(levels: Sequence[Hashable]) -> list[Any]:
    # Patsy names a level by its repr, which suits numbers but not dates.
    return [each if isinstance(each, int | float) else str(each) for each in levels]


class PatsyContrast:
    """One of Patsy's contrasts, or a matrix. By default, treatment contrasts."""

    def __init__(self, given: Any = None) -> None:
        self._held = Namespace(given=given)

    def code(self, levels: Sequence[Hashable], is_full: bool) -> tuple[FloatArray, list[str]]:
        """The matrix, levels by columns, and the suffixes of its columns' names."""
        try:
            coded = code_contrast_matrix(
                is_full, _named(levels), self._held["given"], patsy.Treatment
            )
        except Exception:
            raise DataError(
                f"it does not fit the levels {listing(levels)}. Give a contrast such as Sum, "
                "contr.sum or Treatment(level), or a matrix with a row for each level."
            ) from None
        matrix = np.asarray(coded.matrix, dtype=float)
        # Entries that should be zero are off by rounding error, which would hide an aliased column.
        is_noise = np.abs(matrix) < 1e-14 * np.abs(matrix).max(axis=0)
        return np.where(is_noise, 0.0, matrix), list(coded.column_suffixes)


@dataclass(frozen=True)
class RContrast:
    """One of R's contrasts. `base` is a position from 1, and `width` the columns to keep."""

    kind: str
    base: int | None = None
    n_levels: int | None = None
    width: int | None = None
    scores: tuple[float, ...] | None = None

    def __call__(
        self, n: Any, base: Any = None, contrasts: Any = True, scores: Any = None
    ) -> "RContrast":
        """These contrasts for `n` levels, as in ``contr.treatment(3, base=2)``."""
        if self.kind == "poly" and (scores is not None or base is not None):
            # R's contr.poly has the levels' scores as its second argument.
            values = tuple(np.ravel(as_numbers(base if scores is None else scores)).tolist())
            if not len(set(values)) == len(values) == whole("the number of levels", n, 2):
                raise DataError("scores needs a different number for each level.")
            return replace(self(n, contrasts=contrasts), scores=values)
        if scores is not None:
            raise DataError("scores= goes with contr.poly only.")
        if not flag("contrasts", contrasts):
            raise DataError("for a column for each level, leave out the intercept with '0 +'.")
        return replace(self.with_base(base), n_levels=whole("the number of levels", n, 2))

    def with_base(self, base: Any) -> "RContrast":
        """Treatment contrasts, with another level as the reference."""
        if base is not None and self.kind != "treatment":
            raise DataError("base= goes with treatment contrasts only.")
        return (
            self if base is None else replace(self, base=whole("base, a level's position,", base))
        )

    def code(self, levels: Sequence[Hashable], is_full: bool) -> tuple[FloatArray, list[str]]:
        """As `PatsyContrast.code`. A full coding is by indicators, as in R."""
        if self.n_levels not in (None, len(levels)) or (self.base or 0) > len(levels):
            raise DataError(f"it does not fit the {len(levels)} levels {listing(levels)}.")
        if is_full:
            return PatsyContrast().code(levels, True)
        matrix: FloatArray
        if _PATSYS[self.kind] is patsy.Treatment:
            base = len(levels) - 1 if self.kind == "SAS" else (self.base or 1) - 1
            others = [position for position in range(len(levels)) if position != base]
            matrix, suffixes = np.eye(len(levels))[:, others], [f"[T.{levels[j]}]" for j in others]
        else:
            given = _PATSYS[self.kind] if self.scores is None else patsy.Poly(self.scores)
            matrix, suffixes = PatsyContrast(given).code(levels, False)
        return matrix[:, : self.width], suffixes[: self.width]


POLYNOMIAL = RContrast("poly")
