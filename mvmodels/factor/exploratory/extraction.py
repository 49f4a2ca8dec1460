"""Four ways from a correlation matrix to unrotated loadings."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.progress import track
from mvmodels.covariance.moments import Inverse
from mvmodels.factor.exploratory.criteria import (
    LeadingLikelihood,
    LeastSquaresCriterion,
    LikelihoodCriterion,
    NoClearGapError,
    Subspace,
)
from mvmodels.factor.exploratory.newton import Criterion, Minimum, descend

# With this many variables or more, it is faster to find only the leading eigenvalues.
_MANY_VARIABLES = 50
_QUICK_STEPS = 20
# Below this share of its upper bound, a uniqueness is updated on a linear and not a log scale.
_LINEAR_SHARE = 0.1
_PLAIN_AXIS_STEPS = 200
AXIS_TOLERANCE = 1e-10
# Minima closer than this are taken for the same one.
_TIE = 1e-11
_FEWEST_STARTS, _MOST_SCATTERED_STARTS = 6, 36
# The budget for further starts. One start costs about p³, so large problems get fewer.
_SEARCH_WORK = 2_000_000


@dataclass(frozen=True)
class ExtractionSettings:
    """How a method runs. `start` and `tol` are for principal axes, `scale` for components.

    `near` holds uniquenesses close to the solution. If they converge, no other start is tried.
    """

    bound: float = 1e-6
    max_iter: int = 500
    start: str = "smc"
    progress: bool = False
    scale: bool = True
    near: FloatArray | None = None
    tol: float = AXIS_TOLERANCE


@dataclass(frozen=True)
class Correlations:
    """A matrix to factor, its inverse if it has one, and an upper bound on each uniqueness."""

    corr: FloatArray
    inverse: Inverse | None
    ceiling: FloatArray

    @classmethod
    def of(cls, corr: FloatArray, inverse: Inverse | None, smoothed: bool = False) -> Self:
        """The bound is 1 - R². If that is (nearly) zero, the largest correlation replaces R."""
        if inverse is None or smoothed:
            return cls(corr, inverse, np.maximum(1 - _largest(corr) ** 2, _LINEAR_SHARE))
        return cls(corr, inverse, inverse.unexplained)

    def first_communalities(self, start: str) -> FloatArray:
        """The squared multiple correlations, or for ``"max"`` each variable's largest one."""
        return 1 - self.ceiling if start == "smc" else _largest(self.corr)


def _largest(corr: FloatArray) -> FloatArray:
    return np.abs(corr - np.eye(len(corr))).max(axis=0)


@dataclass(frozen=True)
class Extraction:
    """Unrotated loadings, and how they were reached."""

    loadings: FloatArray
    uniqueness: FloatArray
    criterion: float
    heywood: BoolArray
    converged: bool = True
    n_iter: int = 0
    n_starts: int = 1


def model_df(n_variables: int, n_factors: int) -> int:
    """The degrees of freedom: the number of correlations minus the free parameters."""
    return ((n_variables - n_factors) ** 2 - n_variables - n_factors) // 2


def most_factors(n_variables: int) -> int:
    """The largest number of factors that leaves no negative degrees of freedom."""
    return max(m for m in range(n_variables) if model_df(n_variables, m) >= 0)


def maximum_likelihood(
    given: Correlations, n_factors: int, settings: ExtractionSettings
) -> Extraction:
    """Maximise the normal likelihood."""
    corr, inverse, ceiling, p = given.corr, given.inverse, given.ceiling, len(given.corr)
    assert inverse is not None
    start, offset = (1 - n_factors / (2 * p)) * ceiling, _LINEAR_SHARE * ceiling
    bound, max_iter = settings.bound, settings.max_iter
    if p >= _MANY_VARIABLES:
        leading = partial(LeadingLikelihood, corr, inverse.log_det, Subspace(p, n_factors))
        with contextlib.suppress(NoClearGapError):
            found = descend(leading, start, bound, offset, min(max_iter, _QUICK_STEPS))
            if found.needs_no_other_start():
                return _extraction(found)
    criterion = partial(LikelihoodCriterion, corr, inverse.matrix, n_factors)
    return _extraction(_lowest(criterion, start, ceiling, offset, settings))


def minimum_residual(
    given: Correlations, n_factors: int, settings: ExtractionSettings
) -> Extraction:
    """Minimise the sum of squared residual correlations."""
    criterion, ceiling = partial(LeastSquaresCriterion, given.corr, n_factors), given.ceiling
    found = _lowest(criterion, ceiling, ceiling, np.ones(len(ceiling)), settings)
    return _by_residuals(given.corr, _extraction(found), settings.bound)


def _lowest(
    criterion: Criterion,
    start: FloatArray,
    ceiling: FloatArray,
    offset: FloatArray,
    settings: ExtractionSettings,
) -> Minimum:
    """The minimum from `start` or, if that may be a local one, the best from further starts.

    `ceiling` is the share of each variable's variance that the others do not explain.
    """
    bound, max_iter, near = settings.bound, settings.max_iter, settings.near
    best = descend(criterion, start if near is None else near, bound, offset, max_iter)
    if best.needs_no_other_start() or (near is not None and best.converged):
        return best
    values = [best.point.value]
    budget = max(_SEARCH_WORK // len(ceiling) ** 3, _FEWEST_STARTS)

    def starts() -> Iterator[FloatArray]:
        # A fixed seed, so that the same data always give the same fit.
        rng = np.random.default_rng(0)
        for _ in range(min(budget // 2, _MOST_SCATTERED_STARTS) // 3):
            if len(values) > _FEWEST_STARTS and np.ptp(values) < _TIE:
                break
            shares = rng.uniform(0.1, 1, (3, len(ceiling)))
            yield ceiling * shares[0] ** 2
            yield shares[1]
            yield np.where(shares[2] < 0.25, bound, ceiling)
        # Local minima differ mostly in which variables are Heywood cases. So move each uniqueness
        # in turn to or from its bound, and repeat from any better minimum.
        centre = None
        while centre is not best:
            centre = best
            for variable in np.argsort(centre.point.psi / ceiling)[: budget // 2]:
                psi = np.maximum(centre.point.psi, 0.3 * ceiling)
                psi[variable] = ceiling[variable] if centre.at_bound[variable] else bound
                yield psi

    for start in track(starts(), "Trying other starts", progress=settings.progress):
        if best.converged and best.point.value < _TIE:
            break
        found = descend(criterion, start, bound, offset, max_iter)
        values.append(found.point.value)
        margin = -_TIE if found.converged and not best.converged else _TIE
        if found.point.value < best.point.value - margin:
            best = found
    return replace(best, n_starts=len(values))


def principal_axes(given: Correlations, n_factors: int, settings: ExtractionSettings) -> Extraction:
    """Factor R - Ψ, put the communalities on its diagonal, and repeat unless `max_iter` is 1."""
    corr, bound, p = given.corr, settings.bound, len(given.corr)
    criterion = partial(LeastSquaresCriterion, corr, n_factors)
    psi = np.maximum(1 - given.first_communalities(settings.start), bound)
    for n_iter in range(1, min(settings.max_iter, _PLAIN_AXIS_STEPS) + 1):
        point = criterion(psi)
        psi = np.maximum(1 - np.sum(point.loadings() ** 2, axis=1), bound)
        settled = bool(np.abs(psi - point.psi).max() < settings.tol) or settings.max_iter == 1
        found = Minimum(point, n_iter, settled, psi <= bound)
        if settled:
            break
    if not found.converged and found.n_iter < settings.max_iter:
        # The iteration can take thousands of steps. Its fixed points are the stationary points of
        # the least-squares criterion, so Newton's method can finish it.
        rest = descend(criterion, psi, bound, np.ones(p), settings.max_iter - found.n_iter)
        found = replace(rest, n_iter=found.n_iter + rest.n_iter)
    return _by_residuals(corr, _extraction(found), bound)


def principal_components(corr: FloatArray, n_factors: int) -> Extraction:
    """The leading eigenvectors of R, each scaled by the root of its eigenvalue."""
    zeros = np.zeros(len(corr))
    loadings = LeastSquaresCriterion(corr, n_factors, zeros).loadings()
    return _by_residuals(corr, Extraction(loadings, zeros, 0.0, zeros > 0), 0.0)


def _extraction(found: Minimum) -> Extraction:
    point = found.point
    return Extraction(
        point.loadings(),
        point.psi,
        max(point.value, 0.0),
        found.at_bound,
        found.converged,
        found.n_iter,
        found.n_starts,
    )


def _by_residuals(corr: FloatArray, found: Extraction, bound: float) -> Extraction:
    """Set the uniquenesses to the diagonal residuals, and the criterion from the others."""
    residuals = corr - found.loadings @ found.loadings.T
    return replace(
        found,
        uniqueness=np.maximum(np.diag(residuals), bound),
        criterion=float(np.sum(np.tril(residuals, -1) ** 2)),
    )


ITERATIVE: dict[str, Callable[[Correlations, int, ExtractionSettings], Extraction]] = {
    "ml": maximum_likelihood,
    "pa": principal_axes,
    "minres": minimum_residual,
}
