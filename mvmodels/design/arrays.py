"""Build a `Design` from arrays, as the model classes take them."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, FormulaError
from mvmodels.design.build import choose_missing, evaluate_formula
from mvmodels.design.design import Design
from mvmodels.design.mistakes import warn_if_identifier, warn_if_no_intercept
from mvmodels.design.patsy.incoming import design_info_of, labels_of, with_patsy_terms
from mvmodels.design.recipe import Request
from mvmodels.formula.frames import Source, as_frame, library_of
from mvmodels.formula.scope import Scope
from mvmodels.formula.terms import INTERCEPT, Formula, Term, Variable


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    response: Literal["numeric", "categorical", "auto", "none"] = "numeric",
    predictors: Literal["coded", "numeric", "raw"] = "coded",
    missing: str = "drop",
    weights: Any = None,
    group: Any = None,
    add_intercept: bool = False,
    incomplete_responses: bool = False,
    many_responses: bool = False,
) -> Design:
    """The design with a term for each column of `exog`; the options are `build_design`'s.

    As in statsmodels, no intercept is added unless asked for, and a column of ones is taken to be
    it. `endog` is None for a model without a response. A `Design` in place of the first array
    is handed back, which lets ``from_formula`` go through the class's own constructor.
    """
    if isinstance(first := exog if endog is None else endog, Design):
        return first
    if isinstance(first, str):
        raise DataError("The class takes arrays. For a formula, call its from_formula method.")
    x, info = _named_frame(exog, "exog", "x"), design_info_of(exog)
    # Beside a constant, a Boolean factor is coded as 0 and 1 already.
    if predictors == "coded" and not add_intercept and _first_constant(x) is None:
        x = x.astype({name: float for name, kind in x.dtypes.items() if kind.kind == "b"})
    y = x.iloc[:, :0] if endog is None else _named_frame(endog, "endog", "y")
    if response == "categorical" and (labels := labels_of(design_info_of(endog), y)) is not y:
        y, x = labels, x if predictors == "coded" else x.drop(columns="Intercept", errors="ignore")
    if response == "categorical" and y.shape[1] > 1 and x.shape[1] == 1:
        raise FormulaError(
            f"This model takes one categorical response, but endog has {y.shape[1]:,} columns. As "
            "in statsmodels, the classes come first and the predictors second. For counts, give "
            "mv.logit the proportion of successes, with the numbers of trials as weights=."
        )
    if len(x) != len(y):
        raise DataError(f"endog has {len(y):,} rows, but exog has {len(x):,}.")
    x_is_labelled, y_is_labelled = (isinstance(a, pd.Series | pd.DataFrame) for a in (exog, endog))
    if x_is_labelled and y_is_labelled and not x.index.equals(y.index):
        raise DataError("endog and exog have different indexes, so their rows may not match.")
    index = y.index if y_is_labelled else x.index

    intercept_name = "Intercept"
    ones = _first_constant(x) if predictors == "coded" else None
    if ones is not None:
        intercept_name = str(x.columns[ones]) if _has_names(exog) else "const"
        if not _has_names(exog):
            x.columns = [*x.columns[:ones], "const", *x.columns[ones:-1]]
    terms = [
        INTERCEPT if position == ones else Term((Variable.column(str(name)),))
        for position, name in enumerate(x.columns)
    ]
    if add_intercept and ones is None:
        terms.insert(0, INTERCEPT)
    responses = tuple(Variable.column(str(name)) for name in y.columns)
    left = ", ".join(variable.code for variable in responses)
    formula = Formula("", f"cbind({left})" if len(responses) > 1 else left, responses, tuple(terms))

    source = Source(pd.concat([y.set_axis(index), x.set_axis(index)], axis=1))
    request = Request(
        response,
        predictors,
        choose_missing(missing, incomplete_responses, many_responses),
        source.matched("weights", weights),
        source.matched("group", group),
        many_responses=many_responses,
    )
    formula = replace(formula, text=formula.spell(terms), is_by_column=True)
    design = evaluate_formula(formula, source, request, Scope())
    design = replace(design, recipe=replace(design.recipe, intercept_name=intercept_name))
    if predictors == "coded" and info is None and not formula.has_intercept:
        warn_if_no_intercept(design)
    for variable, value in design.values.items() if info is None else ():
        warn_if_identifier(value, variable)
    return design if info is None else with_patsy_terms(design, info, x)


def columns_of(matrix: Any) -> Any:
    """Patsy's matrix as its named columns, without its terms; anything else as it is."""
    if design_info_of(matrix) is None:
        return matrix
    frame = _named_frame(matrix, "exog", "x")
    return frame.copy() if frame is matrix else {name: x.to_numpy() for name, x in frame.items()}


def _has_names(values: Any) -> bool:
    if design_info_of(values) is not None:
        return True
    if isinstance(values, pd.Series):
        return values.name is not None
    if isinstance(values, pd.DataFrame):
        return not isinstance(values.columns, pd.RangeIndex)
    return isinstance(values, dict) or (library_of(values) == "polars" and len(values.shape) == 2)


def _named_frame(values: Any, argument: str, prefix: str) -> pd.DataFrame:
    if isinstance(values, np.ndarray) and (info := design_info_of(values)) is not None:
        return pd.DataFrame(np.asarray(values), columns=info.column_names)
    if _has_names(values):
        return values.to_frame() if isinstance(values, pd.Series) else as_frame(values)
    try:
        frame = pd.DataFrame(values) if np.ndim(values) in (1, 2) else None
    except ValueError:
        frame = None
    if frame is None:
        raise DataError(f"{argument} must be a vector, a matrix or a frame.")
    names = [f"{prefix}{j + 1}" for j in range(frame.shape[1])]
    return frame.set_axis(["y"] if names == ["y1"] else names, axis=1)


def _first_constant(x: pd.DataFrame) -> int | None:
    for position, (_, column) in enumerate(x.items()):
        if column.dtype.kind in "iuf" and column.eq(1).fillna(False).all():
            return position
    return None
