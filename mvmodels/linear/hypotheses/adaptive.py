"""A joint permutation test of any number of responses, which adapts to the shape of the signal.

The responses are projected off the null model and scaled to unit length. Three statistics follow:

- ``sum``, the sum of their partial R², finds an effect that is spread over many responses;
- ``ridge``, Pillai's trace with a ridge, finds one that lies under correlated noise;
- ``max``, the largest partial R² and so the largest F, finds one that is in a few responses.

The smallest of their p-values is referred to its own distribution over the same permutations.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import OptionError, listing, warn
from mvmodels.base.linalg import column_norms
from mvmodels.base.options import check_count, choose, generator
from mvmodels.distributions.tails import f_pvalue
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.permutation import Shuffling, rearranged
from mvmodels.linear.hypotheses.tester import Hypothesis, Tester, choose_tests

ADAPTIVE = "adaptive"
PARTS = ("sum", "ridge", "max")
HEADERS = {"statistic": "smallest p"} | {f"pvalue_{part}": f"p, {part}" for part in PARTS}
_RIDGE = 0.1
# Permutations that tie with the data in exact arithmetic must count, whatever the rounding.
_TIE = 1e-10
# Unequal variances draw a warning if chance explains them less often than this, and they would move
# a statistic by this many standard deviations.
_CLEAR_PVALUE, _HARMFUL_SHIFT = 0.005, 0.5
# The largest F is taken over this many responses at a time, so that they stay in the cache.
_BLOCK = 2048


def permuted_statistics(
    y: FloatArray, tested: FloatArray, null: FloatArray, flip: bool, shuffling: Shuffling
) -> FloatArray:
    """The three statistics of the data, and then of each permutation of the `tested` columns.

    `y` has columns of unit length. `tested` and `null` are orthonormal, and `y` and `tested` are
    orthogonal to `null`.
    """
    if len(y) <= y.shape[1]:
        values, vectors = np.linalg.eigh(y @ y.T)
    else:
        vectors, singular, _ = np.linalg.svd(y, full_matrices=False)
        values = singular**2
    mean = y.shape[1] / min(y.shape[1], len(y) - null.shape[1])
    weights = np.column_stack([values, values / (values + _RIDGE * mean)])

    def statistics(columns: FloatArray) -> FloatArray:
        columns = columns - columns @ null @ null.T
        sizes, axes = np.linalg.eigh(columns @ columns.swapaxes(1, 2))
        # A permuted column can fall inside the null model, and then explains nothing.
        axes /= np.sqrt(np.where(sizes > 1e-10, sizes, np.inf))[:, None]
        flat = (axes.swapaxes(1, 2) @ columns).reshape(-1, len(y))

        def explained(targets: FloatArray) -> FloatArray:
            products = (flat @ targets).reshape(*columns.shape[:2], -1)
            return np.einsum("dkj,dkj->dj", products, products)

        starts = range(0, y.shape[1], _BLOCK)
        largest = np.max([explained(y[:, at : at + _BLOCK]).max(axis=1) for at in starts], axis=0)
        return np.column_stack([explained(vectors) @ weights, largest])

    batches = rearranged(tested, shuffling, min(y.shape[1], _BLOCK), flip)
    return np.vstack([statistics(tested.T[None]), *map(statistics, batches)])


def calibrate(statistics: FloatArray) -> tuple[float, FloatArray]:
    """The p-value of the first row's smallest p-value, and that row's p-value for each column."""
    count = len(statistics)
    reached = np.column_stack(
        [count - np.searchsorted(np.sort(each), each * (1 - _TIE)) for each in statistics.T]
    )
    # Each statistic has its own most extreme permutation. Their sum breaks such ties, which would
    # make the test conservative.
    order = reached.min(axis=1) * 3.0 * count + reached.sum(axis=1)
    return float(np.mean(order <= order[0])), reached[0] / count


def _is_unexchangeable(q: FloatArray, residuals: FloatArray, tested: FloatArray) -> bool:
    """Whether the rows' variances depend on the tested columns, enough to change the test's level.

    The statistics shift in proportion to the excess variance of the rows that weigh most. Even in
    a balanced design, the ridge statistic shifts with the square of the variances' spread.
    """
    room, norms = 1 - np.sum(q**2, axis=1), column_norms(residuals)
    known = room > 1e-9
    scaled = residuals / np.where(norms > 0, norms, np.inf)
    variances = np.einsum("ij,ij->i", scaled, scaled)[known] / room[known]
    excess, weights = variances / (variances.mean() or 1) - 1, np.sum(tested[known] ** 2, axis=1)
    x = np.column_stack([tested[known], weights, np.full(len(weights), len(weights) ** -0.5)])
    coefficients, _, rank, _ = np.linalg.lstsq(x, excess, rcond=1e-8)
    trend, df = x @ coefficients, len(x) - rank
    shift = abs(weights @ trend) / tested.shape[1] + trend.var()
    if not df or shift < _HARMFUL_SHIFT * np.sqrt(2 / (residuals.shape[1] * tested.shape[1])):
        return False
    f = trend.var() / (rank - 1) / max((excess - trend).var() / df, 1e-300)
    return bool(f_pvalue(f, rank - 1, df) < _CLEAR_PVALUE)


class AdaptiveTester:
    """Makes the table of adaptive tests of a fit's hypotheses."""

    def __init__(
        self, fitted: Fitted, method: object, n_perm: int, rng: Seed, progress: bool
    ) -> None:
        choose("method with test='adaptive'", method, ["approx", "permutation"])
        fitted.require_shared_rows("test='adaptive'")
        if fitted.sandwich:
            raise OptionError(
                "test='adaptive' permutes the rows, so it cannot follow "
                f"cov_type={fitted.cov_type!r}. Use by_response(), or fit without cov_type."
            )
        fitted.require_residual_df()
        self._fitted = fitted
        self._shuffling = Shuffling(check_count("n_perm", n_perm), generator(rng), progress)

    def table(self, hypotheses: Mapping[str, Hypothesis]) -> tuple[pd.DataFrame, list[str]]:
        """A row for each hypothesis, and the notes."""
        fitted, rows, doubtful = self._fitted, {}, []
        q, errors = fitted.orthonormal_rows("The adaptive test")
        weights = fitted.design.weights
        ones = np.ones(len(q)) if weights is None else np.sqrt(weights[weights > 0])
        for name, each in hypotheses.items():
            assert each.basis is not None
            varies = ~fitted.is_constant if each.transform is None else slice(None)
            residuals = (errors if each.transform is None else errors @ each.transform)[:, varies]
            tested = q @ each.basis
            y = residuals + tested @ each.effects[:, varies]
            sizes = fitted.solution.y_scales.size
            sizes = sizes[varies] if each.transform is None else sizes @ np.abs(each.transform)
            norms = column_norms(y)
            # A response that the null model fits exactly has only rounding error left.
            if not each.df or not (is_left := norms > 1e-13 * sizes).any():
                rows[name] = [each.df, *[np.nan] * 4, "", np.nan]
                continue
            y = y[:, is_left] / norms[is_left]
            null = q @ np.linalg.qr(each.basis, mode="complete")[0][:, each.df :]
            # Permutation alone cannot test the overall mean, so the rows then get random signs too.
            flip = bool(np.linalg.norm(ones @ null) < (1 - 1e-10) * np.linalg.norm(ones))
            statistics = permuted_statistics(y, tested, null, flip, self._shuffling)
            pvalue, parts = calibrate(statistics)
            evidence = ", ".join(np.array(PARTS)[parts == parts.min()])
            rows[name] = [each.df, parts.min(), *parts, evidence, pvalue]
            if _is_unexchangeable(q, residuals, tested):
                doubtful.append(name)
        notes = [
            f"The smallest of three p-values is calibrated by the same {self._shuffling.count:,} "
            "permutations, and 'evidence' says which it was. 'sum' adds up the responses' partial "
            "R-squared, and finds a widespread effect; 'ridge' is Pillai's trace with a ridge, and "
            "finds one under correlated noise; 'max' is the largest F, and finds one in a few "
            "responses."
        ]
        if doubtful:
            notes.append(
                f"The rows' variances depend on {listing(doubtful)}, so the rows are not "
                "exchangeable and the p-value can be far too small or too large. Fit again with "
                "weights=, three times over: start from 1, and each time divide the weights by "
                "their group's mean of get_influence().studentized_internal."
            )
            warn(notes[-1])
        columns = ["df", *HEADERS, "evidence", "pvalue"]
        return pd.DataFrame(list(rows.values()), list(rows), columns), notes


def choose_tester(
    fitted: Fitted,
    test: object,
    method: object,
    n_perm: int,
    rng: Seed,
    progress: bool,
    n_boot: int,
) -> tuple[str, Tester | AdaptiveTester]:
    """The checked name of the `test`, and what gives its p-values."""
    if (test := choose_tests(test, [ADAPTIVE])) == ADAPTIVE:
        return test, AdaptiveTester(fitted, method, n_perm, rng, progress)
    return test, Tester(fitted, method, n_perm, rng, progress, n_boot)
