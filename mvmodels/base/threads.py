"""Spread work that releases the interpreter's lock over the processor's cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Memory, not arithmetic, bounds these jobs, so more threads than this gain nothing.
_MOST_THREADS = 8


def map_in_threads(
    function: Callable[[Item], Outcome], items: Sequence[Item], worthwhile: bool = True
) -> list[Outcome]:
    """``list(map(function, items))``, in threads if that is `worthwhile`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    n_threads = min(cores or 1, len(items), _MOST_THREADS)
    if not worthwhile or n_threads < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, items))
