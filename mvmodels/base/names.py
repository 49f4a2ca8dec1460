"""Labels for the rows and columns of small tables."""

from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

_MOST_CACHED = 50


@lru_cache(maxsize=128)
def _cached_index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def index_of_names(names: Sequence[str]) -> pd.Index:
    """``pd.Index(names)`` with a cache, since building one takes longer than a small regression.

    Names such as ``g[T.high]`` contain values from the user's data, and are never cached.
    """
    if not 0 < len(names) <= _MOST_CACHED or any("[" in name for name in names):
        return pd.Index(names)
    return _cached_index(tuple(names)).copy(deep=True)
