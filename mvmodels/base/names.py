"""Labels for the rows and columns of small tables."""

from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

_MOST_REMEMBERED = 50


@lru_cache(maxsize=128)
def _remembered(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def index_of_names(names: Sequence[str]) -> pd.Index:
    """``pd.Index(names)``, which takes pandas longer than a small regression takes us.

    Recent ones are remembered, unless a name such as ``g[T.high]`` holds a value from the data.
    """
    if not 0 < len(names) <= _MOST_REMEMBERED or any("[" in name for name in names):
        return pd.Index(names)
    return _remembered(tuple(names)).copy(deep=True)
