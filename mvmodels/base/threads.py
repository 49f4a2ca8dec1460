"""Run work that releases the global interpreter lock on several cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from mvmodels.base.progress import track

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# These jobs are limited by memory bandwidth, so more threads than this gain nothing.
_MOST_THREADS = 8
_LOCK = threading.Lock()
# One thread limiter for each `one_blas_thread` in progress. The first remembers the user's setting.
_LIMITERS: list[Any] = []


@cache
def _blas() -> Any:
    # The controller sees only the libraries that are loaded, and scipy brings its own BLAS.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _hand_over() -> None:
    """From version 3.8, threadpoolctl ignores other threads until this one leaves a ``with``."""
    with _blas().limit(limits=None):
        pass


@contextmanager
def one_blas_thread(when: bool = True) -> Iterator[None]:
    """Keep BLAS to one thread for a run of small matrices.

    Its threads gain little there, and on a busy machine they wait for each other so long that the
    work takes ten times longer.
    """
    if not when:
        yield
        return
    with _LOCK:
        _LIMITERS.append(_blas().limit(limits=1))
        _hand_over()
    try:
        yield
    finally:
        with _LOCK:
            _LIMITERS.pop().restore_original_limits()
            _hand_over()


def map_in_threads(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    worthwhile: bool = True,
    bar: str | None = None,
) -> list[Outcome]:
    """``list(map(function, items))``, in threads if `worthwhile`. `bar` names a progress bar."""
    if not worthwhile and bar is None:
        return list(map(function, items))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    n_threads = min(cores or 1, len(items), _MOST_THREADS)

    def collect(outcomes: Iterator[Outcome]) -> list[Outcome]:
        return list(track(outcomes, bar or "", progress=bar is not None, total=len(items)))

    if not worthwhile or n_threads < 2:
        return collect(map(function, items))
    with one_blas_thread():
        pool = ThreadPoolExecutor(n_threads)
        try:
            return collect(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
