"""Read ``"~ ."`` on many columns of floats as one matrix.

The formula layer spends some 30 µs on each variable, which for a wide frame is more than the
decomposition takes.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from mvmodels.base.values import Numbers
from mvmodels.design import Design, build_design
from mvmodels.design.design import Recipe, Request
from mvmodels.design.encoders import Encoder
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import INTERCEPT, Formula, Term, Variable

_FEWEST_COLUMNS = 100
_ALL = Variable(".", "")


@dataclass(frozen=True, eq=False)
class _Columns(Numbers):
    @property
    def suffixes(self) -> list[str]:
        return list(self.names or ())


def wide_design(formula: str, data: Any) -> Design | None:
    """None unless the frame is wide and complete, and its columns need no reading."""
    if not isinstance(data, pd.DataFrame) or data.shape[1] < _FEWEST_COLUMNS or data.empty:
        return None
    names = tuple(map(str, data.columns.tolist()))
    is_plain = len(set(names) - {"Intercept", "Residuals"}) == len(names)
    if formula.replace(" ", "") != "~." or not is_plain or set(data.dtypes) != {np.dtype(float)}:
        return None
    source = Source(data)
    values = _Columns(source.frame.to_numpy(), names)
    if not values.is_finite():
        return None
    encoder = Encoder(cast(Any, None), _Columns(np.empty((0, len(names))), names))
    parsed = Formula(formula.strip(), "", (), (INTERCEPT, Term((_ALL,))))
    recipe = Recipe(parsed, Request("none", "numeric"), {_ALL: encoder}, {})
    return Design(recipe, source, None, {_ALL: values}, {})


def by_column(design: Design) -> Design:
    """The ordinary form of a wide design, which can read new rows. Another is handed back."""
    if _ALL not in design.recipe.encoders:
        return design
    return build_design("~ .", design.source.frame, response="none", predictors="numeric")
