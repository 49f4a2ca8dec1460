"""The responses of a design, split by group and centred, for the tests that need no model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.collinearity import name_relation, singular_columns, warn_if_collinear
from mvmodels.base.errors import DataError, counted, listing
from mvmodels.base.linalg import column_norms
from mvmodels.base.triangle import upper_factor
from mvmodels.base.values import Labels
from mvmodels.design.design import Design
from mvmodels.formula.terms import Variable


def cells(design: Design, variables: Sequence[Variable]) -> pd.Categorical:
    """The combinations of these factors' levels that occur, with the first varying slowest."""
    factors = []
    for variable in variables:
        if not isinstance(value := design.values[variable], Labels):
            raise DataError(
                f"'{variable.label}' is numeric, and groups are needed. "
                f"If its values are groups, write factor({variable.code})."
            )
        factors.append(value)
    found, codes = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)
    names = [
        ":".join(str(factor.levels[code]) for factor, code in zip(factors, cell, strict=True))
        for cell in found.T
    ]
    return pd.Categorical.from_codes(codes.ravel(), names)


def covariance_factor(
    centred: FloatArray, raw: FloatArray, df: int, names: Sequence[str], where: str = ""
) -> FloatArray:
    """R with R'R = the covariance of `centred` on `df`, which is refused if singular."""
    if df < len(names):
        raise DataError(
            f"The covariance of {counted(len(names), 'variable')}{where} needs at least as many "
            f"degrees of freedom, and has {max(df, 0)}. Use fewer variables or more rows."
        )
    r, size = upper_factor(centred), column_norms(raw)
    if (dependent := singular_columns(r, size, centred, raw)).any():
        raise DataError(
            f"{listing(np.array(names)[dependent].tolist())} is constant{where} or can be computed "
            f"from {name_relation(r, dependent, names)}, so their covariance is singular. Leave "
            "it out."
        )
    warn_if_collinear(r, size, names, f"variables{where}", centred, raw)
    return r / np.sqrt(df)
