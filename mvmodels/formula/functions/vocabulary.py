"""The names that every formula can use, and the Python way for the R functions that we lack."""

from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from mvmodels.base.errors import DataError
from mvmodels.base.values import Labels
from mvmodels.formula.functions import bases, elementwise, factors, sequences, splines, summaries
from mvmodels.formula.functions.contrasts import KINDS, PatsyContrast, RContrast
from mvmodels.formula.functions.memory import Memory
from mvmodels.formula.functions.signatures import Function
from mvmodels.formula.functions.vectors import as_text, kind_of, shape_of, whole


def with_contrast(
    memory: Memory,
    data: Any,
    contrast: Any = None,
    levels: Any = None,
    *,
    base: Any = None,
    how_many: Any = None,
) -> Labels:
    """``C``, with Patsy's arguments or R's."""
    if kind_of(levels) == "number" and not shape_of(levels):
        levels, how_many = None, levels
    result = (
        factors.declare_factor(data) if levels is None else factors.factor(memory, data, levels)
    )
    if isinstance(contrast, str):
        contrast = CONTRASTS.get(contrast, contrast)
    if contrast is None and (base is not None or how_many is not None):
        contrast = RContrast("poly" if result.ordered and base is None else "treatment")
    if isinstance(contrast, RContrast):
        width = None if how_many is None else whole("how.many", how_many)
        return replace(result, contrast=replace(contrast.with_base(base), width=width))
    if base is not None or how_many is not None:
        raise DataError("base= and how.many= go with R's contrasts, such as contr.treatment.")
    return result if contrast is None else replace(result, contrast=PatsyContrast(contrast))


def _mean_of_present(x: np.ndarray) -> np.ndarray:
    return np.nansum(x, axis=1) / np.sum(~np.isnan(x), axis=1)


_OF_ONE_NUMBER: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "trunc")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    "lgamma": "gammaln",
    "qlogis": "logit",
    "plogis": "expit",
    "qnorm": "ndtri",
    "pnorm": "ndtr",
}
_BY_ROLE: dict[Any, dict[str, Any]] = {
    "math": {
        **{name: elementwise.mathematical(each) for name, each in _OF_ONE_NUMBER.items()},
        "log": elementwise.log,
        "atan2": elementwise.atan2,
        "round": elementwise.round_to,
    },
    "rows": {
        "I": elementwise.identity,
        "offset": elementwise.identity,
        "as.matrix": elementwise.identity,
        "cbind": elementwise.bind_columns,
        "rowSums": elementwise.across_columns(np.sum, lambda x: np.nansum(x, axis=1)),
        "rowMeans": elementwise.across_columns(np.mean, _mean_of_present),
        "pmin": elementwise.parallel(np.minimum, np.fmin),
        "pmax": elementwise.parallel(np.maximum, np.fmax),
        "ifelse": elementwise.ifelse,
        "is.na": elementwise.is_na,
        "xor": elementwise.xor,
        "as.numeric": elementwise.as_numeric,
        "as.double": elementwise.as_numeric,
        "as.integer": elementwise.as_integer,
        "as.logical": elementwise.as_logical,
        "as.character": as_text,
        "paste": elementwise.paste,
        "paste0": elementwise.paste0,
        "rank": summaries.rank,
        "C": with_contrast,
        "factor": factors.factor,
        "droplevels": factors.factor,
        "as.factor": factors.declare_factor,
        "ordered": factors.ordered,
        "as.ordered": factors.ordered,
        "relevel": factors.relevel,
        "interaction": factors.interaction,
        "cut": factors.cut,
        "scale": bases.scale,
        "center": bases.center,
        "standardize": bases.standardize,
        "poly": bases.poly,
        "polym": bases.poly,
        "bs": splines.bs,
        "ns": splines.ns,
    },
    "summary": {
        "mean": summaries.mean,
        "median": summaries.median,
        "sd": summaries.sd,
        "var": summaries.var,
        "min": summaries.minimum,
        "max": summaries.maximum,
        "sum": summaries.total,
        "quantile": summaries.quantile,
        "range": summaries.value_range,
        "IQR": summaries.iqr,
        "length": summaries.length,
    },
    "any": {
        "c": sequences.combine,
        "seq": sequences.seq,
        "rep": sequences.rep,
        "rev": sequences.rev,
        "diff": sequences.diff,
        "unique": sequences.unique,
    },
}
CONTRASTS = {f"contr.{kind}": RContrast(kind) for kind in KINDS}
VOCABULARY: dict[str, Any] = {
    **{
        name: Function(name, compute, role)
        for role, functions in _BY_ROLE.items()
        for name, compute in functions.items()
    },
    **CONTRASTS,
    **{name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{name: getattr(patsy, name) for name in ("ContrastMatrix", "cr", "cc", "te")},
    **{"TRUE": True, "T": True, "FALSE": False, "F": False, "NULL": None},
    **{"NA": np.nan, "NaN": np.nan, "Inf": np.inf, "pi": np.pi, "np": np},
}
# The R packages whose prefix, as in stats::poly, may stand before these names.
PACKAGES = ("base", "stats", "splines")

ELSEWHERE = {
    "Error": "Fit this formula with mv.aov, which takes error strata.",
    "s": "For a smooth curve write ns(x, df=4).",
    "lo": "For a smooth curve write ns(x, df=4).",
    "rcs": "Write ns(x, df=4).",
    "lag": "Write x.shift(1).",
    "lead": "Write x.shift(-1).",
    "cumsum": "Write x.cumsum().",
    "cumprod": "Write x.cumprod().",
    "cummax": "Write x.cummax().",
    "cummin": "Write x.cummin().",
    "ave": "Write x.groupby(g).transform('mean').",
    "tapply": "Write x.groupby(g).transform('mean').",
    "sort": "Write np.sort(x).",
    "order": "Write np.argsort(x) + 1.",
    "seq_along": "Write 1:length(x), or add the column to the frame first.",
    "seq_len": "Write 1:n, or add the column to the frame first.",
    "gl": "Write factor(rep(1:n, each=k)), or add the column to the frame first.",
    "nchar": "Write x.str.len().",
    "substr": "Write x.str[0:3], which counts from zero.",
    "substring": "Write x.str[0:3], which counts from zero.",
    "tolower": "Write x.str.lower().",
    "toupper": "Write x.str.upper().",
    "trimws": "Write x.str.strip().",
    "grepl": "Write x.str.contains('pattern').",
    "sub": "Write x.str.replace('old', 'new', n=1, regex=True).",
    "gsub": "Write x.str.replace('old', 'new', regex=True).",
    "as.Date": "Convert the column first, with pd.to_datetime.",
    "difftime": "Write (a - b).dt.days.",
    "weekdays": "Write t.dt.day_name().",
    "months": "Write t.dt.month_name().",
    "format": "For part of a date write t.dt.year or t.dt.strftime('%Y').",
    "addNA": "Write ifelse(is.na(x), 'missing', as.character(x)).",
    "reorder": "Write factor(x, levels=c(...)).",
    "levels": "Spell the levels out: c('a', 'b').",
    "unclass": "Write as.numeric(f).",
    "recode": "Write x.map({'old': 'new'}).",
    "case_when": "Nest ifelse() calls, or write np.select([...], [...]).",
    "if_else": "Write ifelse().",
    "between": "Write x.between(low, high).",
    "coalesce": "Write x.fillna(other).",
    "replace": "Write ifelse(condition, new, x).",
    "findInterval": "Write np.searchsorted(breaks, x, side='right').",
    "is.finite": "Write np.isfinite(x).",
    "is.nan": "Write is.na(x).",
    "complete.cases": "Write !is.na(x).",
    "signif": "Write round(x, digits).",
    "logit": "Write qlogis(p).",
    "gamma": "Write exp(lgamma(x)).",
    "factorial": "Write exp(lgamma(x + 1)).",
    "prod": "Write x.prod().",
    "mad": "Write 1.4826 * median(abs(x - median(x))).",
    "weighted.mean": "Write sum(w * x) / sum(w).",
    "cor": "Write x.corr(y).",
    "nrow": "Write length(x).",
    "fitted": "Add fit.fittedvalues to the frame as a column.",
    "resid": "Add fit.resid to the frame as a column.",
    "residuals": "Add fit.resid to the frame as a column.",
    "rnorm": "Add the random numbers to the frame first, from np.random.default_rng.",
    "runif": "Add the random numbers to the frame first, from np.random.default_rng.",
    "function": "Define the function in Python, and call it by its name.",
    "matrix": "Write cbind(a, b), or np.array([[...], [...]]).",
    "Surv": "There are no survival models here; statsmodels has them in statsmodels.duration.",
}
