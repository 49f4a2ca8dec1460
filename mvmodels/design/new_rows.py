"""Apply what was learned from the training rows to other rows."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError, counted
from mvmodels.base.values import Rows
from mvmodels.design.design import WEIGHTS, Design, complete_rows
from mvmodels.design.encoders import read_weights
from mvmodels.design.recipe import Recipe
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import INTERCEPT, Variable


def apply_recipe(
    recipe: Recipe,
    data: Any,
    *,
    response: bool = False,
    groups: bool = False,
    weights: bool = False,
    strict: bool = False,
    response_may_be_missing: bool = False,
    unread: Collection[Variable] = (),
    unread_groups: Collection[Variable] = (),
) -> Design:
    """Evaluate a learned recipe on new rows, reading the optional parts that are asked for.

    If `strict`, an expression whose meaning changes on new rows raises an error, not a warning.
    `unread` and `unread_groups` are other variables, and grouping variables, to leave out.
    """
    formula = recipe.formula
    source = data if isinstance(data, Source) else source_of_new_rows(recipe, data)
    fixed = (*formula.responses, *formula.predictors, *formula.offsets)
    wanted = set(recipe.encoders if groups else fixed)
    wanted -= {*unread, *(() if response else formula.responses)}
    values = {v: each.read(source, strict) for v, each in recipe.encoders.items() if v in wanted}
    labels = {
        v: encoder.read(source, strict)
        for v, encoder in recipe.group_encoders.items()
        if groups and v not in unread_groups
    }
    weighting = recipe.request.weights if weights else None
    extra = {} if weighting is None else {WEIGHTS: read_weights(weighting, source)}
    optional = formula.responses if response_may_be_missing else ()
    needed = [(v, value) for v, value in values.items() if v not in optional]
    kept = complete_rows([*needed, *labels.items(), *extra.items()], source)
    rows: Rows = slice(None) if kept is None else kept
    recoded = {v: recipe.encoders[v].recode(value.take(rows)) for v, value in values.items()}
    grouped: dict[Variable, Any] = {
        v: recipe.group_encoders[v].recode(value.take(rows), allow_unseen=True)
        for v, value in labels.items()
    }
    row_weights = extra[WEIGHTS].matrix[rows, 0] if extra else None
    return Design(recipe, source, kept, recoded, grouped, row_weights, is_new=True)


def source_of_new_rows(recipe: Recipe, data: Any) -> Source:
    """A snapshot of new rows, which may be a frame, an array or one row as a Series."""
    return Source(_named_like(recipe, data))


def _named_like(recipe: Recipe, data: Any) -> Any:
    """Give a Series or a bare array the names of the columns that the model reads."""
    if not isinstance(data, np.ndarray | list | tuple | pd.Series) or np.asarray(data).dtype.names:
        return data
    names = recipe.predictor_columns
    if isinstance(data, pd.Series):
        if names == [str(data.name)] and names[0] not in data.index:
            return data.to_frame()
        row = pd.DataFrame([data.tolist()], [0 if data.name is None else data.name], data.index)
        return row.infer_objects()
    array = np.asarray(data)
    if array.ndim == 1 and array.dtype == object:
        return pd.DataFrame(list(data))
    if array.ndim == 1:
        array = array[:, None] if len(names) == 1 else array[None, :]
    if array.ndim == 2 and array.shape[1] == len(names) + 1 and recipe.formula.has_intercept:
        ones = recipe.formula.terms.index(INTERCEPT)
        array = np.delete(array, ones, axis=1) if np.all(array[:, ones] == 1) else array
    if array.ndim != 2 or array.shape[1] != len(names):
        raise DataError(
            f"The new data must be a frame, or an array with {counted(len(names), 'column')}; "
            f"got an array of shape {array.shape}."
        )
    return pd.DataFrame(array, columns=names)
