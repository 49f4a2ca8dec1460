"""Bootstrap the coefficients, many draws at a time.

All work is in the fit's orthonormal basis Q. There a resample's cross-product Q'WQ is close to the
identity, so normal equations lose no accuracy, and a lost level shows as a vanishing pivot.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.progress import track
from mvmodels.inference.bootstrap import (
    MOST_FAILURES_PER_DRAW,
    BootstrapResults,
    jackknife_acceleration,
)
from mvmodels.linear.fitted import Fitted
from mvmodels.linear.influence import FULL_LEVERAGE

_BATCH_CELLS = 2**19
_MOST_PRODUCT_CELLS = 2 * 10**7
_SMALLEST_PIVOT = 1e-11

Sampler = Callable[[np.random.Generator, int], FloatArray]
"""Makes so many draws, and returns Q'Y's change in the usable ones: draws × rank × responses."""


def _leverage_room(q: FloatArray) -> FloatArray:
    """1 - h, or infinity for a row that the fit passes through, which has no residual to give."""
    leverage = np.sum(q**2, axis=1, keepdims=True)
    return np.where(leverage > FULL_LEVERAGE, np.inf, 1 - leverage)


def _residual_sampler(q: FloatArray, residuals: FloatArray) -> Sampler:
    room = _leverage_room(q)
    pool = (residuals / np.sqrt(room))[np.isfinite(room[:, 0])]
    pool -= pool.mean(axis=0)
    return lambda rng, draws: q.T @ pool.take(rng.integers(len(pool), size=(draws, len(q))), axis=0)


def _wild_sampler(q: FloatArray, residuals: FloatArray) -> Sampler:
    scaled = residuals / np.sqrt(_leverage_room(q))
    return lambda rng, draws: q.T @ (rng.choice([-1.0, 1.0], size=(draws, len(q), 1)) * scaled)


def _case_sampler(q: FloatArray, residuals: FloatArray) -> Sampler:
    n, rank = q.shape
    both = np.hstack([q, residuals]).T.copy()
    first, second = np.triu_indices(rank, m=len(both))
    # Each draw's cross-products are one weighted sum of these, so a batch is one matrix product.
    products = both[first] * both[second] if n * len(first) <= _MOST_PRODUCT_CELLS else None

    def sample(rng: np.random.Generator, draws: int) -> FloatArray:
        picks = rng.integers(n, size=(draws, n), dtype=np.int32) + n * np.arange(draws)[:, None]
        counts = np.bincount(picks.ravel(), minlength=draws * n).reshape(draws, n).astype(float)
        if products is not None:
            packed = products @ counts.T
        else:
            packed = np.stack([(both[:rank] * w @ both.T)[first, second] for w in counts], axis=1)
        solved, usable = _solve_many(packed, rank, len(both))
        return solved.transpose(2, 0, 1)[usable]

    return sample


def _solve_many(packed: FloatArray, rank: int, width: int) -> tuple[FloatArray, BoolArray]:
    """Solve G b = c by Cholesky's method, for the upper rows of [G | c], draws along the last axis.

    numpy's own solvers take one matrix at a time, and one singular matrix fails the whole batch.
    """
    r = np.empty((rank, width, packed.shape[1]))
    usable = np.ones(packed.shape[1], dtype=bool)
    start = 0
    for j in range(rank):
        row = packed[start : start + width - j] - np.einsum("ib,ikb->kb", r[:j, j], r[:j, j:])
        start += width - j
        usable &= row[0] > _SMALLEST_PIVOT
        r[j, j:] = row / np.sqrt(np.where(usable, row[0], np.inf))
    solved = r[:, rank:]
    for j in reversed(range(rank)):
        solved[j] -= np.einsum("ib,ikb->kb", r[j, j + 1 : rank], solved[j + 1 :])
        solved[j] /= np.where(usable, r[j, j], 1)
    return solved, usable


SAMPLERS = {"cases": _case_sampler, "residuals": _residual_sampler, "wild": _wild_sampler}


def _acceleration(fitted: Fitted) -> FloatArray:
    """From the closed form of each row's effect on the coefficients."""
    solution = fitted.solution
    q, residuals = fitted.orthonormal_rows("bootstrap")
    pull = q @ solution.r_inverse.T
    push = residuals / _leverage_room(q)
    n = len(q)
    first, second, third = ((pull**power).T @ push**power for power in (1, 2, 3))
    squares = second - first**2 / n
    cubes = third - 3 * first * second / n + 2 * first**3 / n**2
    return np.nan_to_num(solution.spread(jackknife_acceleration(squares, cubes))).ravel(order="F")


def bootstrap_coefficients(
    fitted: Fitted, n_boot: int, method: str, rng: np.random.Generator, progress: bool
) -> BootstrapResults:
    """Draw `n_boot` replicates of the coefficient matrix."""
    fitted.require_residual_df()
    solution = fitted.solution
    q, residuals = fitted.orthonormal_rows("bootstrap")
    sample = SAMPLERS[method](q, residuals)
    rank, p = solution.effects.shape
    per_draw = max(len(q) * (1 if method == "cases" else p), rank * (rank + p))
    batch = max(_BATCH_CELLS // per_draw, 16 if method == "cases" else 1)
    replicates = np.full((n_boot, len(solution.kept), p), np.nan)
    n_redrawn = 0
    for start in track(range(0, n_boot, batch), "Bootstrap", progress=progress):
        done, stop = start, min(start + batch, n_boot)
        while done < stop:
            changes = sample(rng, stop - done)
            n_redrawn += stop - done - len(changes)
            replicates[done : done + len(changes), solution.kept] = (
                solution.coefficients + solution.r_inverse @ changes
            )
            done += len(changes)
            if n_redrawn > MOST_FAILURES_PER_DRAW * (done + 10):
                raise DataError(
                    "Almost every resample of the rows loses a level or a cell. Merge the rare "
                    "levels, or use method='residuals' or method='wild', which keep the design."
                )
    values = solution.spread(solution.coefficients).ravel(order="F")
    estimate = pd.Series(values, fitted.by_response_and_coefficient)
    about: dict[str, object] = {"Model": fitted.design.formula.text, "Method": method}
    return BootstrapResults(estimate, replicates, partial(_acceleration, fitted), about, n_redrawn)
