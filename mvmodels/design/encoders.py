"""What is learned about each variable from the training rows, and its use on new rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any, Literal

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import DataError, FormulaError, listing
from mvmodels.base.values import Labels, Numbers, Value
from mvmodels.formula.columns import (
    match_levels,
    number_in,
    read_column,
    read_labels,
    with_reference_first,
)
from mvmodels.formula.expressions.expression import Expression
from mvmodels.formula.frames import Source
from mvmodels.formula.functions.factors import declare_factor
from mvmodels.formula.screening import refuse_numbers_as_text

Kind = Literal["numeric", "categorical", "auto"]


def read_as(
    expression: Expression, source: Source, kind: Kind, evaluate: Callable[[Expression], Value]
) -> Value:
    """Evaluate a variable with `evaluate`, and make it a factor if `kind` is categorical."""
    name = expression.bare_column
    if kind == "categorical" and name in source:
        return read_labels(source[str(name)], str(name))
    value = evaluate(expression)
    if kind == "categorical":
        return as_labels(value, expression.variable.label)
    if kind == "numeric" and isinstance(value, Labels) and value.is_boolean:
        return value.to_numbers()
    return value


def refuse_labels(labels: Labels, expression: Expression, advice: str) -> DataError:
    """The error for a factor where numbers are needed."""
    variable = expression.variable
    refuse_numbers_as_text(labels, variable)
    return DataError(
        f"'{variable.label}' must be numeric, but holds the labels "
        f"{listing(labels.levels, most=3)}. {advice}".strip()
    )


def refuse_infinite(value: Numbers, label: str, source: Source, kept: BoolArray | None) -> None:
    """Refuse a value that is infinite, or that could not be computed, in a row that is used."""
    infinite = np.asarray(np.isinf(value.matrix).any(axis=1) & (True if kept is None else kept))
    if infinite.any():
        if value.names and label == "the responses":
            label = value.names[np.isinf(value.matrix[infinite]).any(axis=0).argmax()]
            infinite &= np.isinf(value.matrix[:, value.names.index(label)])
        raise DataError(
            f"'{label}' is infinite or undefined in {source.row_names(infinite)}. "
            "Correct the value, or set it to NaN to have the row dropped."
        )


def read_weights(weights: str | pd.Series, source: Source) -> Numbers:
    """The weights on every row of `source`."""
    value = read_column(source.values_of(weights), "weights")
    if isinstance(value, Labels):
        raise DataError(f"The weights must be numbers; got {listing(value.levels, most=3)}.")
    if (negative := value.matrix[:, 0] < 0).any():
        raise DataError(f"The weights are negative in {source.row_names(negative)}.")
    return value


def with_used_levels(labels: Labels, label: str) -> Labels:
    """Drop the levels that no row has, and move the reference level to the front."""
    levels = labels.used_levels()
    if labels.reference is not None:
        levels = with_reference_first(levels, labels.reference, f"'{label}'")
    return labels.with_levels(levels)


@dataclass(frozen=True, eq=False)
class Encoder:
    """A variable's expression, and a `template` of no rows that has its levels or columns."""

    expression: Expression
    template: Value

    def read(self, source: Source, strict: bool = False) -> Value:
        """The variable on new rows, still with its own levels. See `Expression.apply`."""
        label, apply = self.expression.variable.label, methodcaller("apply", source, strict)
        if isinstance(self.template, Labels):
            labels: Any = read_as(self.expression, source, "categorical", apply)
            is_plain = self.template.shares is None
            return labels if is_plain else Labels.of_shares(labels.to_numbers().matrix[:, 0])
        value = read_as(self.expression, source, "numeric", apply)
        if isinstance(value, Labels):
            found = [number_in(level) for level in value.levels]
            if None in found:
                raise refuse_labels(value, self.expression, "It was numeric in the fit.")
            value = replace(value, levels=tuple(found)).to_numbers()
        width = self.template.matrix.shape[1]
        if value.matrix.shape[1] != width:
            if not value.missing().all():
                raise DataError(f"'{label}' had {width} columns in the fit, but not here.")
            return Numbers(np.full((len(source), width), np.nan))
        return value

    def recode(self, value: Value, allow_unseen: bool = False) -> Value:
        """Give new labels the training codes. An unseen one, if allowed, gets the next code."""
        if isinstance(value, Numbers) or isinstance(self.template, Numbers):
            return value
        levels = self.template.levels
        codes = match_levels(value, levels).codes
        unseen = codes == len(levels)
        if unseen.any() and not allow_unseen:
            unknown = [value.levels[code] for code in np.unique(value.codes[unseen])]
            raise DataError(
                f"'{self.expression.variable.label}' has the level {listing(unknown)} in the new "
                f"data, which the fit never saw. It knows {listing(levels)}."
            )
        return replace(self.template, codes=codes, shares=value.shares)


def as_labels(value: Numbers | Labels, name: str) -> Labels:
    """A variable as a factor, whatever it holds."""
    if isinstance(value, Labels):
        return value
    if value.matrix.shape[1] != 1:
        raise FormulaError(f"'{name}' must be a single column of labels.")
    return declare_factor(value.matrix[:, 0])
