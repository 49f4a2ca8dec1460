"""Variables split into the cells of some factors, each with all its non-missing values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, FormulaError, listing, warn
from mvmodels.base.options import choose
from mvmodels.base.values import Labels, Numbers
from mvmodels.design.build import evaluate_formula, with_formula
from mvmodels.design.design import Design
from mvmodels.design.mistakes import GROUP_NAME
from mvmodels.design.recipe import Request
from mvmodels.design.subsets import read_subset
from mvmodels.formula.frames import Source
from mvmodels.formula.parser import parse
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import Term, Variable
from mvmodels.inference.samples import find_groups


@dataclass(frozen=True, eq=False)
class ByCell:
    """Numeric and categorical variables, missing values included, and the cell of each row.

    `cells` has the levels of the `factors` in each cell. Without factors there is one cell.
    """

    variables: dict[str, FloatArray | Labels]
    factors: list[str]
    cells: list[tuple[Any, ...]]
    codes: IntArray
    heading: list[str]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """The values in each cell."""
        ends = np.cumsum(np.bincount(self.codes))[:-1]
        return np.split(values[np.argsort(self.codes, kind="stable")], ends)

    def samples(self) -> dict[str, list[FloatArray]]:
        """For a test, each variable's observed values in each cell."""
        if labelled := [name for name, x in self.variables.items() if isinstance(x, Labels)]:
            raise DataError(f"The test needs numbers. Leave out the factor {listing(labelled)}.")
        return {
            name: [sample[~np.isnan(sample)] for sample in self.split(np.asarray(values))]
            for name, values in self.variables.items()
        }

    def frame(
        self, rows: dict[tuple[Any, ...], Any], columns: list[str], *more: str
    ) -> pd.DataFrame:
        """A table of rows whose keys are a variable, a cell's levels, and any `more`."""
        index = pd.MultiIndex.from_tuples(list(rows), names=["variable", *self.factors, *more])
        index_or_names = index if index.nlevels > 1 else index.get_level_values(0)
        return pd.DataFrame(list(rows.values()), index_or_names, columns)


def read_by_cell(
    formula: Any, data: Any, subset: Any, missing: str, is_test: bool = True
) -> ByCell:
    """Read ``"cbind(a, b) ~ g*h"`` or ``"~ a + b"``. Only rows without a cell are dropped."""
    formula, data = with_formula(formula, data)
    source, scope = Source(data), Scope()
    parsed = parse(formula, source, scope=scope, random_effects=False)
    shown = parsed.responses or parsed.predictors
    factors = parsed.predictors if parsed.responses else ()
    if both := [variable.label for variable in factors if variable in shown]:
        raise FormulaError(f"{listing(both)} stands on both sides of the formula.")
    is_strict = choose("missing", missing, ["drop", "raise"]) == "raise"
    request = Request(
        "none", "raw", "raise" if is_strict else "keep", subset=read_subset(subset, source)
    )
    terms = tuple(Term((variable,)) for variable in (*shown, *factors))
    design = evaluate_formula(replace(parsed, responses=(), terms=terms), source, request, scope)
    has_cell = np.ones(design.nobs, dtype=bool)
    for variable in factors:
        has_cell &= ~design.values[variable].missing()
    if not has_cell.any():
        raise DataError(f"No row has a value of {listing(v.label for v in factors)}.")
    design = design.take(has_cell)
    codes, cells = find_groups([_as_groups(design, v, is_test) for v in factors], design.nobs)
    variables: dict[str, FloatArray | Labels] = {}
    for variable in shown:
        if isinstance(value := design.values[variable], Labels):
            variables[variable.label] = value
        else:
            names = value.names or [variable.label + suffix for suffix in value.suffixes]
            variables |= dict(zip(names, value.matrix.T, strict=True))
    heading = [f"Formula: {parsed.text}", f"Rows: {design.describe_rows()}"]
    return ByCell(variables, [v.label for v in factors], cells, codes, heading)


def _as_groups(design: Design, variable: Variable, is_test: bool) -> Labels:
    """Whole numbers are taken as the codes of groups; in a test, with a warning if in doubt."""
    value, labels = design.values[variable], design.labels(variable)
    name, code, sizes = variable.label, variable.code, labels.counts()
    advice = f"If its values are groups, write factor({code}); to make classes, cut({code}, 3)."
    if isinstance(value, Numbers) and np.any(value.matrix % 1):
        raise DataError(f"'{name}' is a measurement, and groups are needed. {advice}")
    is_doubtful = isinstance(value, Numbers) and len(sizes) > 4 and not GROUP_NAME.fullmatch(name)
    if is_test and is_doubtful and np.ptp(sizes) > sizes.max() / 4:
        warn(f"'{name}' is numeric, and makes {len(sizes)} groups. Leave a covariate out. {advice}")
    return labels
