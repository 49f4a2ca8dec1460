"""Read the numeric variables and the groups that an exploratory plot shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, FormulaError, OptionError, counted
from mvmodels.base.values import Labels
from mvmodels.design.build import build_design, with_formula
from mvmodels.design.groupings import number_combinations
from mvmodels.drawing.canvas import side_legend
from mvmodels.drawing.structure.point_maps import check_groups
from mvmodels.formula.parser import has_left_side


@dataclass(frozen=True, eq=False)
class Variables:
    """Numeric columns `x`, and each row's group. Without groups, all rows are in group 0.

    If the groups are the cells of several factors, `factors` has two pairs of a name and each
    cell's level: one for the first factor, and one for the combination of the others.
    """

    x: FloatArray
    names: list[str]
    index: pd.Index
    codes: IntArray
    levels: Sequence[Any]
    group_name: str | None = None
    factors: tuple[tuple[str, Labels], tuple[str, Labels]] | None = None

    @property
    def is_grouped(self) -> bool:
        """Whether the user gave groups."""
        return self.group_name is not None

    def unit_range(self) -> FloatArray:
        """Each column from 0 at its least to 1 at its greatest; a constant one is 0.5."""
        span = np.ptp(self.x, axis=0)
        shifted = self.x - self.x.min(axis=0)
        return np.divide(shifted, span, out=np.full_like(shifted, 0.5), where=span > 0)

    def require(self, plot: str, fewest: int, most: int, most_rows: float = np.inf) -> None:
        """Refuse numbers of variables or rows that the plot cannot show."""
        if not fewest <= len(self.names) <= most:
            raise FormulaError(
                f"{plot} shows {fewest} to {most} variables; the formula gives {len(self.names)}."
            )
        if len(self.x) > most_rows:
            raise DataError(
                f"{plot} draws a figure for each of up to {most_rows} rows; the data have "
                f"{counted(len(self.x), 'row')}. Plot a sample, or the means of groups."
            )

    def add_legend(self, owner: Any, handles: Sequence[Any]) -> None:
        """Name the groups to the right of axes, or of a figure's panels."""
        if self.is_grouped:
            side_legend(owner, handles, self.levels, self.group_name or None)


def read_variables(
    formula: Any, data: Any, group: Any, missing: str, subset: Any, crosses_group: bool = False
) -> Variables:
    """The variables of ``"~ a + b"`` with `group`, or of ``"cbind(a, b) ~ group"``.

    If `crosses_group`, the second form may have a `group` too, as one more factor.
    """
    formula, data = with_formula(formula, data)
    name = group if isinstance(group, str) else str(getattr(group, "name", None) or "")
    build = partial(build_design, formula, data, missing=missing, group=group, subset=subset)
    split = None
    if has_left_side(formula):
        if group is not None and not crosses_group:
            raise OptionError("Give the groups either after the '~' or as group=, not both.")
        design = build(predictors="raw")
        x, names = design.response_matrix(), design.response_names
        factors = {v.label: design.labels(v) for v in design.formula.predictors}
        factors |= dict(zip([name or "group"], design.groups.values(), strict=False))
        (name, labels), (first, *others) = _crossed(factors), factors
        if others:
            rows = np.unique(labels.codes, return_index=True)[1]
            cells = {each: factor.take(rows) for each, factor in factors.items()}
            split = (first, cells.pop(first)), _crossed(cells)
    else:
        design = build(response="none", predictors="numeric")
        x, names = design.predictor_matrix(), design.predictor_names
        if group is None:
            return Variables(x, names, design.index, np.zeros(len(x), dtype=int), [""])
        (labels,) = design.groups.values()
    check_groups(labels, name)
    return Variables(x, names, design.index, labels.codes, labels.levels, name, split)


def _crossed(named: dict[str, Labels]) -> tuple[str, Labels]:
    """The name and the levels of the observed combinations of some factors."""
    factors = list(named.values())
    codes, rows = number_combinations([f.codes for f in factors], len(factors[0].codes))
    levels = [", ".join(str(f.levels[f.codes[row]]) for f in factors) for row in rows]
    return ", ".join(named), Labels(codes, tuple(levels))
