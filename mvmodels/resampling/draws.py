"""Draw replicates, redrawing those that fail; and the jackknife behind BCa's acceleration."""

from collections.abc import Callable, Iterable

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, muted
from mvmodels.base.progress import track
from mvmodels.base.threads import one_blas_thread

# A statistic that needs a search of its own gets fewer failures, and fewer jackknife groups.
_FAILURES_PER_SEARCH, _GROUPS_FOR_SEARCHES = 5, 200


def draw_replicates(
    draw: Callable[[int], Iterable[FloatArray]],
    count: int,
    refusal: str,
    *,
    batch: int = 1,
    failures_per_draw: int = 50,
    progress: bool = False,
) -> tuple[FloatArray, int]:
    """`count` replicates, and the number of draws that failed and were made again.

    `draw` makes as many draws as it is asked for, which is at most `batch`, and returns the usable
    ones. If it raises `DataError`, all of them failed. Too many failures raise `refusal`.
    """
    kept: list[FloatArray] = []
    n_drawn, cause = 0, ""
    for done in track(range(0, count, batch), "Bootstrap", progress=progress):
        while (asked := min(done + batch, count) - len(kept)) > 0:
            n_drawn += asked
            try:
                kept.extend(draw(asked))
            except DataError as error:
                cause = f" {error}"
            if n_drawn - len(kept) > failures_per_draw * (len(kept) + 10):
                raise DataError(refusal + cause)
    return np.array(kept), n_drawn - count


def jackknife_acceleration(squares: FloatArray, cubes: FloatArray) -> FloatArray:
    """BCa's acceleration, from the sums of squared and cubed jackknife deviations."""
    return np.divide(cubes, 6 * squares**1.5, out=np.zeros_like(cubes), where=squares > 0)


def grouped_acceleration(
    statistic: Callable[[BoolArray], FloatArray], nobs: int, n_groups: int, progress: bool = True
) -> FloatArray:
    """BCa's acceleration, by a jackknife that leaves out one of `n_groups` sets of rows at a time.

    `statistic` takes the mask of the rows that are kept.
    """
    groups = np.arange(nobs) % n_groups
    steps = track(range(min(nobs, n_groups)), "Jackknife", progress=progress)
    values = np.array([statistic(groups != group).ravel("F") for group in steps])
    deviations = values.mean(axis=0) - values
    return jackknife_acceleration(np.sum(deviations**2, axis=0), np.sum(deviations**3, axis=0))


def draw_refits(
    refit: Callable[[], FloatArray], count: int, progress: bool
) -> tuple[FloatArray, int]:
    """`draw_replicates` for a model that is fitted by a search, without the refits' warnings."""
    refusal, most = "Most resamples have no solution.", _FAILURES_PER_SEARCH
    with muted(), one_blas_thread():
        return draw_replicates(
            lambda _: [refit()], count, refusal, failures_per_draw=most, progress=progress
        )


def acceleration_of_refits(refit: Callable[[BoolArray], FloatArray], nobs: int) -> FloatArray:
    """`grouped_acceleration` for a model that is fitted by a search."""
    with muted(), one_blas_thread():
        return grouped_acceleration(refit, nobs, _GROUPS_FOR_SEARCHES)
