"""What a model asks of its formula, and the coding that is learned from the training rows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import FormulaError
from mvmodels.base.values import Labels, Value
from mvmodels.design.encoders import Encoder
from mvmodels.design.matrix.coding import Coding
from mvmodels.design.matrix.sum_coding import EffectBasis, effect_basis
from mvmodels.design.subsets import Subset
from mvmodels.formula.frames import Source
from mvmodels.formula.snapshots import Namespace
from mvmodels.formula.terms import Formula, Variable


@dataclass(frozen=True, eq=False)
class Request:
    """What a model family asks of the formula layer. `build_design` describes most fields.

    `weights`, `group` and `clusters` are each a column's name, or values that have been matched to
    the rows of the whole frame. `common_rows` marks the rows that are complete for a larger model,
    to which this one is restricted. `update_design` reuses all of them unchanged.
    """

    response: Literal["numeric", "categorical", "auto", "none"] = "numeric"
    predictors: Literal["coded", "numeric", "raw"] = "coded"
    missing: str = "drop"
    weights: Any = None
    group: Any = None
    random_effects: bool = False
    offsets: bool = False
    subset: Subset | None = None
    clusters: Any = None
    common_rows: BoolArray | None = None
    drops_zero_weights: bool = False
    structures: bool = False
    many_responses: bool = False


@dataclass(frozen=True, eq=False)
class Recipe:
    """The levels, constants and coding learned from the training rows.

    It keeps training rows only where they are needed to check code that is not ours.
    """

    formula: Formula
    request: Request
    encoders: Mapping[Variable, Encoder]
    group_encoders: Mapping[Variable, Encoder]
    callers_names: Namespace = field(default_factory=Namespace)
    intercept_name: str = "Intercept"
    # The `PatsyRows` that reads new rows, if the design came as one of Patsy's matrices.
    patsy_rows: Any = None

    @cached_property
    def templates(self) -> dict[Variable, Value]:
        """Each variable with no rows, for its levels or columns."""
        return {variable: encoder.template for variable, encoder in self.encoders.items()}

    @cached_property
    def coding(self) -> Coding:
        """The columns of the design matrix."""
        return Coding(self.formula.terms, self.templates, self.request.predictors == "coded")

    @cached_property
    def effects(self) -> EffectBasis:
        """The same columns in sum-to-zero coding."""
        return effect_basis(self.coding)

    @cached_property
    def column_names(self) -> list[str]:
        """Patsy's names for the columns of the design matrix."""
        given = {"Intercept": self.intercept_name} | getattr(self.patsy_rows, "names", {})
        return [given.get(name, name) for name in self.coding.names]

    def for_rows(self, data: Any) -> tuple["Recipe", Any]:
        """The recipe that codes these new rows, and the rows as it needs them."""
        if self.patsy_rows is None or data is None or isinstance(data, Source):
            return self, data
        return self.patsy_rows.read(self, data)

    def named_as(self, other: "Recipe") -> "Recipe":
        """The same recipe with what `other` knows of the arrays that both came from."""
        return replace(self, intercept_name=other.intercept_name, patsy_rows=other.patsy_rows)

    @cached_property
    def response_names(self) -> list[str]:
        """A name for each column of the response."""
        names: list[str] = []
        for variable in self.formula.responses:
            value = self.templates[variable]
            if isinstance(value, Labels):
                names.append(variable.label)
            else:
                names += value.names or [variable.label + suffix for suffix in value.suffixes]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise FormulaError(f"Two responses are called '{twice[0]}'.")
        return names

    @property
    def predictor_columns(self) -> list[str]:
        """The data's columns that the fixed terms and the offsets read on new rows."""
        variables = (*self.formula.predictors, *self.formula.offsets)
        read = (self.encoders[variable].expression.columns for variable in variables)
        return list(dict.fromkeys(name for names in read for name in names))

    def settle_names(self) -> None:
        """Name the columns now, so that a bad formula fails where it is written, not in `fit`."""
        _ = self.response_names, self.request.predictors == "raw" or self.coding
