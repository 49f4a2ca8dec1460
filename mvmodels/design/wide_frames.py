"""Read many columns of floats as one matrix, if the formula only lists them.

The formula layer spends some 30 µs on each variable, which for a wide frame is more than the
decomposition takes.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from mvmodels.base.limits import limits
from mvmodels.base.values import Numbers
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.design.encoders import Encoder
from mvmodels.design.mistakes import warn_if_covariances, warn_if_identifier
from mvmodels.design.recipe import Recipe, Request
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import INTERCEPT, Formula, Term, Variable
from mvmodels.formula.tokens import quote

_FEWEST_COLUMNS = 100
_ALL = Variable(".", "")


@dataclass(frozen=True, eq=False)
class _Columns(Numbers):
    @property
    def suffixes(self) -> list[str]:
        return list(self.names or ())


def _listed(formula: str, names: list[str]) -> list[int]:
    """The positions of the columns in ``~ a + b``, ``~ .`` or ``~ . - a``; else an empty list."""
    left, _, right = formula.partition("~")
    if left.strip() or len(formula) > limits.formula_length:
        return []
    if right.strip() == ".":
        return list(range(len(names)))
    positions = {quote(name): position for position, name in enumerate(names)}
    has_dot = right.partition("-")[0].strip() == "."
    codes = right.split("-")[1:] if has_dot else right.split("+")
    written = dict.fromkeys(positions.get(code.strip(), -1) for code in codes)
    if -1 in written:
        return []
    return [at for at in range(len(names)) if at not in written] if has_dot else list(written)


def wide_design(formula: str, data: Any) -> Design | None:
    """A design that holds many complete columns of floats as one matrix; None for other input."""
    if not isinstance(data, pd.DataFrame) or data.shape[1] < _FEWEST_COLUMNS or data.empty:
        return None
    columns = list(map(str, data.columns.tolist()))
    is_plain = len(set(columns) - {"Intercept", "Residuals"}) == len(columns)
    used = _listed(formula, columns) if is_plain and isinstance(formula, str) else []
    if len(used) < _FEWEST_COLUMNS or set(data.dtypes.to_numpy()[used]) != {np.dtype(float)}:
        return None
    source, names = Source(data), tuple(columns[at] for at in used)
    frame = source.frame if list(names) == columns else source.frame.iloc[:, used]
    values = _Columns(frame.to_numpy(), names)
    if not values.is_finite():
        return None
    warn_if_covariances(source)
    if formula.partition("~")[2].partition("-")[0].strip() == ".":
        warn_if_identifier(values, _ALL)
    encoder = Encoder(cast(Any, None), _Columns(np.empty((0, len(names))), names))
    text = formula.strip() if "`" in formula else " ".join(formula.split())
    parsed = Formula(text, "", (), (INTERCEPT, Term((_ALL,))))
    recipe = Recipe(parsed, Request("none", "numeric"), {_ALL: encoder}, {})
    return Design(recipe, source, values={_ALL: values})


def by_column(design: Design) -> Design:
    """Rebuild a wide design column by column, to read new rows. Other designs are unchanged."""
    if _ALL not in design.recipe.encoders:
        return design
    text, frame = design.formula.text, design.source.frame
    return build_design(text, frame, response="none", predictors="numeric")
