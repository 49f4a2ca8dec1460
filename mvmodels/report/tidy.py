"""Any result as a plain frame, in the manner of R's broom.

Every family uses statsmodels' names for the same things, so one reader serves them all.
"""

import numbers
from typing import Any

import pandas as pd

from mvmodels.exceptions import MVModelsError

_FIGURES = (
    *("nobs", "df_model", "df_resid", "rsquared", "rsquared_adj", "rsquared_within"),
    *("rsquared_marginal", "rsquared_conditional", "llf", "aic", "aicc", "bic", "deviance"),
    *("null_deviance", "n_factors", "k", "cfi", "tli", "rmsea", "srmr", "kmo", "alpha", "omega"),
    *("stress", "error_rate", "oob_error", "auc", "statistic", "pvalue", "converged"),
)
# The main matrix of a model without coefficients, with what its rows, columns and entries are.
_MATRICES = {
    "loadings": ("variable", "dimension", "loading"),
    "centers": ("cluster", "variable", "center"),
    "means": ("class", "variable", "mean"),
    "embedding": ("row", "dimension", "coordinate"),
}


def _get(result: Any, name: str) -> Any:
    """An attribute; None if the result lacks it, or the data do not allow it."""
    try:
        return getattr(result, name, None)
    except MVModelsError:
        return None


def _long(values: Any) -> pd.Series:
    """Coefficients by (response, term), or by term."""
    return values.unstack() if isinstance(values, pd.DataFrame) else values


def coefficients(result: Any, alpha: float = 0.05) -> pd.DataFrame | None:
    """Estimates, tests and intervals; None for a result without `params`."""
    if not isinstance(_get(result, "params"), pd.Series | pd.DataFrame) or not hasattr(
        type(result), "pvalues"
    ):
        return None
    estimate = _long(result.params)
    columns = {"estimate": estimate.to_numpy()}
    for name, source in (("std_err", "bse"), ("statistic", "tvalues"), ("pvalue", "pvalues")):
        columns[name] = _long(getattr(result, source)).to_numpy()
    limits = result.conf_int(alpha)
    columns |= {name: limits[name].to_numpy() for name in ("lower", "upper")}
    names = ["response", "term"][-estimate.index.nlevels :]
    return pd.DataFrame(columns, estimate.index.set_names(names))


def tidy(result: Any, alpha: float) -> pd.DataFrame:
    """A row for each coefficient, loading, centre or test."""
    frame = _get(result, "table")
    if not isinstance(frame, pd.DataFrame):
        frame = coefficients(result, alpha)
    for name, (row, column, entry) in _MATRICES.items() if frame is None else ():
        if isinstance(matrix := _get(result, name), pd.DataFrame):
            index = pd.MultiIndex.from_product(
                [matrix.index.to_flat_index(), matrix.columns], names=[row, column]
            )
            return pd.DataFrame({entry: matrix.to_numpy().ravel()}, index).reset_index()
    if frame is None:
        tables = result.summary().tables
        frame = next((each for each in tables if each.show_header), tables[0]).data
    first = "term" if "df" in frame or "estimate" in frame else "row"
    unnamed = iter([first, *(f"term_{k}" for k in range(2, frame.index.nlevels + 1))])
    names = [next(unnamed) if name is None else name for name in frame.index.names]
    return frame.rename_axis(index=names, columns=None).reset_index(allow_duplicates=True)


def figures(result: Any) -> dict[str, Any]:
    """The figures of fit. One that differs between responses is a Series."""
    found = {name: _get(result, name) for name in _FIGURES}
    return {
        name: x
        for name, x in found.items()
        if isinstance(x, numbers.Real) or (isinstance(x, pd.Series) and name.startswith("rsquared"))
    }


def glance(result: Any) -> pd.DataFrame:
    """The figures of fit in one row."""
    row = {}
    for name, value in figures(result).items():
        if not isinstance(value, pd.Series):
            row[name] = value
        else:
            row |= {name if len(value) == 1 else f"{name}_{key}": x for key, x in value.items()}
    return pd.DataFrame(row, index=[0])
