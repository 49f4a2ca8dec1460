"""The names that every formula can use."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mvmodels.base.errors import DataError, listing
from mvmodels.base.values import Labels
from mvmodels.formula.columns import plain_level, read_labels
from mvmodels.formula.transforms import Center, Poly, Scale, Standardize


def factor(
    x: Any,
    levels: Sequence[Hashable] | None = None,
    labels: Sequence[Hashable] | None = None,
    ordered: bool | None = None,
) -> Labels:
    """R's ``factor``, except that a value outside `levels` is an error and not a missing one."""
    result = x if isinstance(x, Labels) else read_labels(pd.Series(x), "the argument")
    if levels is not None:
        wanted = [plain_level(level) for level in levels]
        if strangers := [level for level in result.used_levels() if level not in wanted]:
            raise DataError(f"the levels given leave out {listing(strangers)}")
        result = result.with_levels(wanted)
    if labels is not None:
        if levels is None or not len(levels) == len(labels) == len(set(labels)):
            raise DataError("labels needs levels beside it, and a different label for each")
        result = replace(result, levels=tuple(map(plain_level, labels)))
    return replace(result, declared=True, ordered=result.ordered if ordered is None else ordered)


def relevel(x: Any, ref: Hashable) -> Labels:
    """R's ``relevel``: make `ref` the first level."""
    return replace(factor(x), reference=plain_level(ref))


def with_contrast(data: Any, contrast: Any = None, levels: Any = None) -> Labels:
    """Patsy's ``C``."""
    result = factor(data, levels)
    return result if contrast is None else replace(result, contrast=contrast)


def identity(x: Any) -> Any:
    """``I``, inside which the operators mean arithmetic."""
    return x


def combine(*values: Any) -> list[Any]:
    """R's ``c``."""
    return list(values)


def bind_columns(*columns: Any) -> np.ndarray:
    """``cbind`` inside another call."""
    return np.column_stack(columns).astype(float)


FUNCTIONS: dict[str, Any] = {
    "I": identity,
    "C": with_contrast,
    "c": combine,
    "cbind": bind_columns,
    "factor": factor,
    "as.factor": factor,
    "relevel": relevel,
    "scale": Scale,
    "center": Center,
    "standardize": Standardize,
    "poly": Poly,
    "np": np,
    "TRUE": True,
    "FALSE": False,
    "pi": np.pi,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sin", "cos", "tan", "floor")},
    **{name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **{name: getattr(patsy, name) for name in ("ContrastMatrix", "bs", "cr", "cc", "te")},
}

# R has these, and whoever writes one here needs another route.
ELSEWHERE = {
    "offset": "Subtract the offset from the response: 'I(y - z) ~ x'.",
    "Error": "For repeated measures use the fit's .repeated(), or mv.lmer.",
}
