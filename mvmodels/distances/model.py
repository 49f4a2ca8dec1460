"""What the models that are fitted to distances share."""

from typing import Any

from mvmodels.base.errors import DataError, FormulaError, OptionError
from mvmodels.base.options import choose
from mvmodels.distances.checks import looks_like_distances
from mvmodels.distances.labelled import Distances
from mvmodels.distances.metrics import choose_metric
from mvmodels.distances.space import Space, frame_of, space_from_formula, space_from_matrix


def space_of_formula(formula: Any, data: Any, metric: str, scale: Any, missing: str) -> Space:
    """The rows that ``formula, data`` describe, or the distances that stand in their place."""
    chosen = choose_metric(metric, scale)
    if isinstance(formula, str):
        if isinstance(data, Distances):
            raise OptionError("Pass the distances alone, in place of the formula and the data.")
        return space_from_formula(formula, data, chosen, missing)
    choose("missing", missing, ["drop", "raise"])
    if data is not None:
        raise OptionError(
            "Give either a formula and data, or distances alone, and the options by name."
        )
    if chosen.name != "euclidean" or chosen.scale:
        raise OptionError("metric and scale apply to variables, and these are distances already.")
    return formula._space if isinstance(formula, Distances) else space_from_matrix(formula)


def space_of_arrays(data: Any, metric: str, scale: Any, missing: str) -> Space:
    """The rows that a model's class was given: variables, or else distances."""
    if isinstance(data, Space):
        return data
    if isinstance(data, str):
        raise DataError("The class takes arrays. For a formula, call its from_formula method.")
    if isinstance(data, Distances) or looks_like_distances(data):
        return space_of_formula(data, None, metric, scale, missing)
    return space_of_formula("~ .", frame_of(data), metric, scale, missing)


def refuse_distances(given: Any, model: str, is_formula: bool = False) -> None:
    """Refuse distances, for a model that needs the variables themselves."""
    if isinstance(given, Distances) or looks_like_distances(given):
        raise DataError(
            f"{model} needs variables, not distances. mv.pam and mv.hclust work from distances."
        )
    if is_formula and not isinstance(given, str):
        raise FormulaError(f"{model} takes a formula first, such as '~ .', and then the data.")
