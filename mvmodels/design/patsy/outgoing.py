"""Describe one of our designs to Patsy, whose own functions can then code new rows."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mvmodels.base.arrays import BoolArray
from mvmodels.base.values import Labels
from mvmodels.design.new_rows import source_of_new_rows
from mvmodels.design.recipe import Recipe
from mvmodels.formula.terms import Variable


@dataclass(frozen=True)
class _Factor:
    """One of our variables under Patsy's protocol for factors. It has nothing left to learn."""

    variable: Variable
    origin = None

    def name(self) -> str:
        return self.variable.label

    def eval(self, state: Recipe, data: Any) -> pd.Series | pd.DataFrame:
        encoder, source = state.encoders[self.variable], source_of_new_rows(state, data)
        value = encoder.recode(encoder.read(source))
        if isinstance(value, Labels):
            return pd.Series(value.to_categorical().as_unordered(), source.frame.index)
        return pd.DataFrame(value.matrix, source.frame.index)


def design_info(recipe: Recipe) -> patsy.DesignInfo:
    """Patsy's description of the fixed terms' columns."""
    infos = {}
    for variable in recipe.formula.predictors:
        value, factor = recipe.templates[variable], _Factor(variable)
        if isinstance(value, Labels):
            infos[factor] = patsy.FactorInfo(factor, "categorical", recipe, categories=value.levels)
        else:
            infos[factor] = patsy.FactorInfo(factor, "numerical", recipe, value.matrix.shape[1])
    codings = {term: [] for term in recipe.formula.terms}  # type: ignore[var-annotated]
    for product in recipe.coding.products:
        contrasts = {
            _Factor(part.variable): patsy.ContrastMatrix(part.contrast, list(part.suffixes))
            for part in product.parts
            if part.contrast is not None
        }
        factors = [_Factor(part.variable) for part in product.parts]
        codings[product.term].append(patsy.SubtermInfo(factors, contrasts, product.width))
    terms = OrderedDict((patsy.Term(map(_Factor, t.variables)), x) for t, x in codings.items())
    return patsy.DesignInfo(recipe.column_names, infos, terms)


def without_aliased(info: patsy.DesignInfo, kept: BoolArray) -> patsy.DesignInfo:
    """`info`, changed so that its names and slices are those of the `kept` columns."""
    ends = np.append(0, np.cumsum(kept)).tolist()
    slices = {term: slice(ends[s.start], ends[s.stop]) for term, s in info.term_slices.items()}
    info.term_slices = OrderedDict((t, s) for t, s in slices.items() if s.stop > s.start)
    info.term_name_slices = OrderedDict((t.name(), s) for t, s in info.term_slices.items())
    info.term_codings = OrderedDict((t, info.term_codings[t]) for t in info.term_slices)
    names = np.array(info.column_names)[kept].tolist()
    info.column_name_indexes = OrderedDict((name, at) for at, name in enumerate(names))
    return info
