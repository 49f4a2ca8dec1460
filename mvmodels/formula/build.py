"""Build a `Design` from a formula and a frame."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray
from mvmodels.base.errors import DataError, FormulaError, counted, listing
from mvmodels.base.options import choose
from mvmodels.formula import screening
from mvmodels.formula.columns import read_column, read_labels
from mvmodels.formula.design import Design, Recipe, Request, complete_rows
from mvmodels.formula.encoders import Encoder, Kind, read_as, refuse_labels, with_used_levels
from mvmodels.formula.expressions import Expression
from mvmodels.formula.frames import Source
from mvmodels.formula.parser import parse
from mvmodels.formula.scope import Namespace, Scope
from mvmodels.formula.terms import INTERCEPT, Formula, Variable, variables_of
from mvmodels.formula.values import Labels, Numbers, Rows, Value

_WEIGHTS = Variable("weights=", "weights")
_GROUP = Variable("group=", "group")
_NO_ROWS = np.arange(0)


def build_design(
    formula: str,
    data: Any,
    *,
    response: Literal["numeric", "categorical", "auto", "none"] = "numeric",
    predictors: Literal["coded", "numeric", "raw"] = "coded",
    missing: str = "drop",
    weights: Any = None,
    group: Any = None,
    random_effects: bool = False,
    keep_missing: bool = False,
) -> Design:
    """Evaluate a formula on a frame.

    Parameters
    ----------
    formula : str
    data : frame or dict
    response : {"numeric", "categorical", "auto", "none"}
        What the left side must be. ``"auto"`` takes numbers or one factor; ``"none"`` asks for a
        one-sided formula.
    predictors : {"coded", "numeric", "raw"}
        ``"coded"`` codes factors by contrasts. ``"numeric"`` refuses factors, and always puts an
        intercept first, so that `Design.triangle` holds the means and the centred factor.
        ``"raw"`` leaves the variables uncoded, for `Design.predictor_frame`.
    missing : {"drop", "raise"}
    weights, group : column name or array, optional
        They share the mask of complete rows, and a `.` leaves them out.
    random_effects : bool
        Whether ``(x | g)`` is allowed.
    keep_missing : bool
        Keep the incomplete rows, for a method that can use them.
    """
    source = Source(data)
    missing = "keep" if keep_missing else choose("missing", missing, ["drop", "raise"])
    weights, group = (
        each if each is None or isinstance(each, str) else source.aligned(name, each)
        for name, each in (("weights", weights), ("group", group))
    )
    request = Request(response, predictors, missing, weights, group, random_effects)
    parsed = parse(formula, source, _reserved(request))
    return evaluate_formula(parsed, source, request, Scope())


def update_design(design: Design, formula: str) -> Design:
    """The design of another formula on the same frame, where `.` stands for the old side."""
    recipe = design.recipe
    parsed = parse(formula, design.source, _reserved(recipe.request), base=recipe.formula)
    return evaluate_formula(parsed, design.source, recipe.request, Scope(recipe.callers_names))


def on_common_rows(designs: Sequence[Design]) -> list[Design]:
    """The designs again, on the rows that are complete for all of them."""
    index = designs[0].source.frame.index
    if not all(design.source.frame.index.equals(index) for design in designs):
        raise DataError("The equations must be given on the same rows.")
    masks = [design.kept for design in designs if design.kept is not None]
    if not masks:
        return list(designs)
    if not (common := np.logical_and.reduce(masks)).any():
        raise DataError("No row is complete for every equation.")
    rebuilt = []
    for design in designs:
        recipe, scope = design.recipe, Scope(design.recipe.callers_names)
        again = evaluate_formula(recipe.formula, design.source, recipe.request, scope, common)
        named = replace(again.recipe, intercept_name=recipe.intercept_name)
        rebuilt.append(replace(again, recipe=named))
    return rebuilt


def _reserved(request: Request) -> list[str]:
    return [each for each in (request.weights, request.group) if isinstance(each, str)]


def evaluate_formula(
    formula: Formula, source: Source, request: Request, scope: Scope, only: BoolArray | None = None
) -> Design:
    """Evaluate a parsed formula, drop the incomplete rows, and learn the levels from the rest.

    If given, `only` masks some of the complete rows, and no others are used.
    """
    formula = checked_shape(formula, request)
    if not len(source):
        raise DataError("The data have no rows.")
    kinds, group_variables = variable_kinds(formula, request)
    expressions = {v: Expression(v, source, scope) for v in [*kinds, *group_variables]}
    values = {v: read_as(expressions[v], source, kind) for v, kind in kinds.items()}
    groups = {v: read_as(expressions[v], source, "categorical") for v in group_variables}
    if request.group is not None and not isinstance(request.group, str):
        groups[_GROUP] = read_labels(_one_column(request.group, "group"), "group")
    weights = {} if request.weights is None else {_WEIGHTS: read_weights(request.weights, source)}
    check_kinds(formula, kinds, values, expressions)

    everything = [*values.items(), *groups.items(), *weights.items()]
    kept = complete_rows(everything, source, keep_missing=request.missing == "keep")
    if kept is not None:
        _check_dropped(everything, source, kept, request.missing)
    kept = kept if only is None else only
    rows: Rows = slice(None) if kept is None else kept

    def used(variable: Variable, value: Value) -> Any:
        value = value.take(rows)
        if isinstance(value, Labels):
            value = with_used_levels(value, variable.label)
            screening.warn_of_near_twins(value, variable)
        return value

    def encoder(variable: Variable, value: Value) -> Encoder:
        expression = expressions[variable]
        return Encoder(expression, value.take(_NO_ROWS), expression.depends_on_other_rows(source))

    values = {variable: used(variable, value) for variable, value in values.items()}
    labels = {variable: used(variable, value) for variable, value in groups.items()}
    for variable, value in values.items():
        if isinstance(value, Labels) and variable in formula.swept:
            screening.refuse_identifier(value, variable)
    recipe = Recipe(
        formula,
        request,
        {variable: encoder(variable, value) for variable, value in values.items()},
        {variable: encoder(variable, labels[variable]) for variable in group_variables},
        Namespace(scope.snapshot()),
    )
    # Names are settled now, so that a bad formula fails where it is written and not in `fit`.
    _ = recipe.response_names, request.predictors == "raw" or recipe.coding
    row_weights = weights[_WEIGHTS].matrix[rows, 0] if weights else None
    if row_weights is not None and not row_weights.any():
        raise DataError("Every weight is zero.")
    return Design(recipe, source, kept, values, labels, row_weights)


def checked_shape(formula: Formula, request: Request) -> Formula:
    """Refuse a formula whose sides do not suit the model."""
    if formula.random and not request.random_effects:
        raise FormulaError(
            f"{formula.random[0].code} is a random effect. Fit this formula with mv.lmer, "
            "or write I(a | b) for a logical or."
        )
    if request.response == "none" and formula.responses:
        raise FormulaError("This model has no response. Write a one-sided formula: '~ a + b'.")
    if request.response != "none" and not formula.responses:
        raise FormulaError("The formula needs a response to the left of the '~'.")
    if request.response == "categorical" and len(formula.responses) > 1:
        raise FormulaError("This model takes one categorical response.")
    if request.predictors != "coded" and not formula.predictors:
        raise FormulaError("The formula names no variable to the right of the '~'.")
    if request.predictors == "numeric" and not formula.has_intercept:
        return replace(formula, terms=(INTERCEPT, *formula.terms))
    return formula


def variable_kinds(
    formula: Formula, request: Request
) -> tuple[dict[Variable, Kind], tuple[Variable, ...]]:
    """What each response and predictor must be, and the grouping variables."""
    response: Kind = "numeric" if request.response == "none" else request.response
    if len(formula.responses) > 1:
        response = "numeric"
    predictor: Kind = "numeric" if request.predictors == "numeric" else "auto"
    slopes = variables_of(term for block in formula.random for term in block.terms)
    kinds = dict.fromkeys(formula.responses, response)
    kinds |= dict.fromkeys([*formula.predictors, *slopes], predictor)
    groups = variables_of(block.group for block in formula.random)
    if isinstance(request.group, str):
        groups = (Variable.column(request.group), *groups)
    return kinds, groups


def check_kinds(
    formula: Formula,
    kinds: dict[Variable, Kind],
    values: dict[Variable, Value],
    expressions: dict[Variable, Expression],
) -> None:
    """Refuse labels where numbers are needed, and numbers that came as text."""
    for variable, kind in kinds.items():
        value = values[variable]
        if isinstance(value, Labels) and kind == "numeric":
            advice = (
                f"Leave it out with '. - {variable.code}'." if variable in formula.swept else ""
            )
            if variable in formula.responses:
                advice = "A categorical response needs a classifier, such as mv.lda or mv.logit."
            raise refuse_labels(value, expressions[variable], advice)
        if isinstance(value, Labels) and kind == "auto":
            screening.refuse_numbers_as_text(value, variable)


def _one_column(values: Any, name: str) -> pd.Series:
    if not isinstance(values, pd.Series):
        raise DataError(f"{name} must be a column's name or one value for each row.")
    return values


def read_weights(weights: Any, source: Source) -> Numbers:
    """The weights on every row of `source`."""
    column = source[weights] if isinstance(weights, str) else _one_column(weights, "weights")
    value = read_column(column, "weights")
    if isinstance(value, Labels):
        raise DataError(f"The weights must be numbers; got {listing(value.levels, most=3)}.")
    if (negative := value.matrix[:, 0] < 0).any():
        raise DataError(f"The weights are negative in {source.row_names(negative)}.")
    return value


def _check_dropped(
    values: Sequence[tuple[Variable, Value]], source: Source, kept: BoolArray, missing: str
) -> None:
    if missing == "drop" and kept.any():
        return
    gaps = {variable.label: value.missing() for variable, value in values}
    if empty := [label for label, gap in gaps.items() if gap.all()]:
        raise DataError(f"Every value of {listing(empty)} is missing, so no row is complete.")
    incomplete = listing(label for label, gap in gaps.items() if gap.any())
    if missing == "drop":
        raise DataError(f"No row is complete: values are missing in {incomplete}.")
    raise DataError(
        f"Values are missing in {incomplete}, in {counted(int((~kept).sum()), 'row')}: "
        f"{source.row_names(~kept)}. Pass missing='drop' to leave such rows out."
    )
