"""What the models that are fitted to distances share."""

from typing import Any

import pandas as pd

from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.options import choose
from mvmodels.design.build import with_formula
from mvmodels.distances.checks import looks_like_distances
from mvmodels.distances.labelled import Distances
from mvmodels.distances.metrics import choose_metric
from mvmodels.distances.space import Space, space_from_formula, space_from_matrix
from mvmodels.formula.frames import frame_of, is_dask


def space_of_formula(
    formula: Any, data: Any, metric: str, scale: Any, missing: str, subset: Any = None
) -> Space:
    """The rows that ``formula, data`` describe, or the distances that stand in their place."""
    chosen = choose_metric(metric, scale)
    if not _stands_for_distances(formula):
        formula, data = with_formula(formula, data)
    if isinstance(formula, str):
        if isinstance(data, Distances):
            raise OptionError("Pass the distances alone, in place of the formula and the data.")
        return space_from_formula(formula, data, chosen, missing, subset=subset)
    choose("missing", missing, ["drop", "raise"])
    if data is not None:
        raise OptionError(
            "Give either a formula and data, or distances alone, and the options by name."
        )
    if chosen.name != "euclidean" or chosen.scale or subset is not None:
        raise OptionError(
            "metric, scale and subset apply to variables, and these are distances already."
        )
    return formula._space if isinstance(formula, Distances) else space_from_matrix(formula)


def _stands_for_distances(given: Any) -> bool:
    """Whether input without a formula is meant as distances, even if they are not valid."""
    if isinstance(given, Distances):
        return True
    if isinstance(given, pd.DataFrame) and given.columns.inferred_type == "string":
        return len(given) == given.shape[1] or given.columns.isin(given.index).all()
    if isinstance(given, list | tuple):
        return not all(map(pd.api.types.is_list_like, given)) or len(given) in map(len, given)
    shape = getattr(given, "shape", ())
    return not is_dask(given) and len(set(shape)) == 1


def space_of_arrays(data: Any, metric: str, scale: Any, missing: str) -> Space:
    """The rows that a model's class was given: variables, or else distances."""
    if isinstance(data, Space):
        return data
    if isinstance(data, str):
        raise DataError("The class takes arrays. For a formula, call its from_formula method.")
    if isinstance(data, Distances) or looks_like_distances(data):
        return space_of_formula(data, None, metric, scale, missing)
    return space_of_formula("~ .", frame_of(data), metric, scale, missing)


def refuse_distances(given: Any, model: str) -> None:
    """Refuse distances, for a model that needs the variables themselves."""
    if isinstance(given, Distances) or looks_like_distances(given):
        raise DataError(
            f"{model} needs variables, not distances. mv.pam and mv.hclust work from distances."
        )
