"""The rows that ``subset=`` picks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.values import Labels, Value
from mvmodels.formula.columns import read_column
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.frames import Source
from mvmodels.formula.rows import match_rows
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import variable_of
from mvmodels.formula.tokens import tokenize


@dataclass(frozen=True, eq=False)
class Subset:
    """The `mask` of a frame in memory, or the `condition` for each partition of a Dask frame."""

    mask: BoolArray | None = None
    condition: Expression | None = None


def read_condition(text: str, source: Source) -> Expression:
    """A condition as text, in the language of formulas."""
    return Expression(variable_of(tokenize(text)), source, Scope())


def where_true(value: Value) -> BoolArray:
    """As in R, a row for which the condition is unknown is left out."""
    if not (isinstance(value, Labels) and all(isinstance(level, bool) for level in value.levels)):
        raise OptionError(
            "subset must be True or False for each row, as in subset='age > 18'. For rows by "
            "their labels, pass data.index.isin(labels)."
        )
    return np.array([*value.levels, False], dtype=bool)[value.codes]


def read_subset(subset: Any, source: Source) -> Subset | None:
    """A condition as text, or a mask, for a frame in memory."""
    if subset is None or not len(source):
        return None
    if isinstance(subset, str):
        mask = where_true(read_condition(subset, source).learn(source))
    elif isinstance(column := match_rows("subset", subset, source.frame.index), pd.Series):
        mask = where_true(read_column(column, "subset"))
    else:
        raise OptionError("subset must be a condition as text, or one value for each row.")
    if not mask.any():
        raise DataError("subset is true in no row.")
    return Subset(mask)
