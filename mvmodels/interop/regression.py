"""One response of a linear fit as statsmodels' regression from a formula.

We code new rows ourselves, since statsmodels can read neither R's formulas nor an offset.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.data import PandasData
from statsmodels.regression import linear_model

from mvmodels.base.arrays import BoolArray
from mvmodels.design.build import for_new_data
from mvmodels.design.design import Design
from mvmodels.design.patsy.outgoing import design_info, without_aliased


class _FormulaData(PandasData):
    """Makes Patsy's description when it is asked for, since that cannot be pickled."""

    design: Design
    kept: BoolArray

    @property
    def design_info(self) -> patsy.DesignInfo:
        return without_aliased(design_info(self.design.recipe), self.kept)

    # statsmodels 0.15 gave it this name.
    model_spec = design_info

    @property
    def frame(self) -> pd.DataFrame:
        return self.design.source.frame.copy()


class _FormulaResults(linear_model.RegressionResults):
    """New rows may be the data's own columns, or rows of the design matrix."""

    def _coded(self, exog: Any, transform: bool) -> tuple[Any, Any]:
        """The rows of the design matrix, and their offsets."""
        design, kept = self.model.data.design, self.model.data.kept
        if exog is None:
            return None, 0 if design.offset is None else design.offset
        names = set(exog.keys() if hasattr(exog, "keys") else getattr(exog, "columns", ()))
        is_coded = np.shape(exog)[-1:] in ((), (kept.sum(),)) or not names
        if is_coded and isinstance(exog, pd.DataFrame) and design.formula.has_intercept:
            # Data that lack a predictor may have the matrix's width, but not its constant.
            is_coded = exog.eq(1).all().any()
        if not transform or (is_coded and not names >= set(design.recipe.predictor_columns)):
            return exog, 0
        new = for_new_data(design, exog)
        rows = new.label_rows(new.matrix()[:, kept], self.model.exog_names)
        return rows, 0 if new.offset is None else new.pad(new.offset)

    @cached_property
    def fittedvalues(self) -> Any:
        return self.predict()

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        rows, offset = self._coded(exog, transform)
        return super().predict(rows, False, *args, **kwargs) + offset

    def get_prediction(self, exog: Any = None, transform: bool = True, **kwargs: Any) -> Any:
        rows, offset = self._coded(exog, transform)
        found = super().get_prediction(rows, False, **kwargs)
        found.predicted = found.predicted + offset
        return found


class _OLSResults(_FormulaResults, linear_model.OLSResults):
    """The results of an unweighted regression, with statsmodels' OLS diagnostics."""


def regression_of(design: Design, kept: BoolArray, position: int, cov_type: str) -> Any:
    """The regression of one response, less any offset, on the `kept` columns."""
    name, weights = design.response_names[position], design.weights
    x = pd.DataFrame(design.matrix(), design.index, design.column_names).loc[:, kept]
    y = pd.Series(design.response_matrix()[:, position], design.index, name=name)
    options = {"hasconst": design.formula.has_intercept}
    if weights is None:
        model = linear_model.OLS(y, x, **options)
    else:
        model = linear_model.WLS(y, x, weights, **options)
    # statsmodels' own rank depends on the units of the columns.
    model.df_model, model.df_resid = x.shape[1] - options["hasconst"], len(x) - x.shape[1]
    model.formula = (
        f"{name} ~{design.formula.spell(design.formula.terms)[len(design.formula.left) + 2 :]}"
    )
    model.data.__class__, model.data.design, model.data.kept = _FormulaData, design, kept
    result = model.fit("qr" if cov_type == "nonrobust" else "pinv", cov_type, use_t=True)
    result._results.__class__ = _OLSResults if weights is None else _FormulaResults
    return result
