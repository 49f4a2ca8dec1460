"""Minimise a criterion of the uniquenesses by Newton's method, above a lower bound.

scipy's bounded minimisers use first derivatives alone, and stop short in the flat valleys of
Heywood cases.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.triangle import cholesky_upper

_GRADIENT_TOLERANCE = 1e-10
# If rounding error prevents further descent, a gradient this small counts as convergence.
_STALLED_TOLERANCE = 1e-6
_LONGEST_STEP = 1.5
_HALVINGS = 25
_FLAT = 1e-9


class CriterionPoint(Protocol):
    """A criterion at one set of uniquenesses, with the loadings profiled out."""

    psi: FloatArray
    value: float
    gradient: FloatArray
    """With respect to log ψ, as is the Hessian."""

    def hessian(self) -> FloatArray:
        """The second derivatives."""

    def loadings(self) -> FloatArray:
        """The loadings that are best for these uniquenesses."""

    def is_well_separated(self) -> bool:
        """Whether the last factor is so well separated that no other minimum is plausible."""


Criterion = Callable[[FloatArray], CriterionPoint]


@dataclass(frozen=True)
class Minimum:
    """Where a descent ended."""

    point: CriterionPoint
    n_iter: int
    converged: bool
    at_bound: BoolArray
    n_starts: int = 1

    def needs_no_other_start(self) -> bool:
        """Whether this is an interior, well-separated minimum, which needs no further starts."""
        return self.converged and not self.at_bound.any() and self.point.is_well_separated()


def descend(
    criterion: Criterion, start: FloatArray, bound: float, offset: FloatArray, max_iter: int
) -> Minimum:
    """Descend from one start.

    Steps are taken in log(ψ + offset). That is the natural log scale for an ordinary uniqueness,
    and linear for a tiny one, which can then reach its bound, or leave it, in one step.
    """
    point = criterion(np.maximum(start, bound))
    n_iter = 0
    while True:
        chain_factor = 1 + offset / point.psi
        gradient = chain_factor * point.gradient
        at_bound = point.psi <= bound
        free = ~(at_bound & (gradient > 0))
        largest_gradient = np.abs(gradient[free]).max(initial=0)
        if largest_gradient < _GRADIENT_TOLERANCE or n_iter == max_iter:
            break
        hessian = point.hessian() * np.outer(chain_factor, chain_factor)
        hessian.flat[:: len(hessian) + 1] += gradient * (1 - chain_factor)
        step_to_bound = np.log((bound + offset) / (point.psi + offset))
        step = _bounded_step(hessian, gradient, free, step_to_bound)
        predicted_decrease = -float(gradient @ step)
        rounding_error = 1e-14 * len(step) * (1 + point.value)
        for length in 0.5 ** np.arange(_HALVINGS):
            psi = np.maximum(point.psi + (point.psi + offset) * np.expm1(length * step), bound)
            trial = criterion(np.where(length * step <= step_to_bound, bound, psi))
            if trial.value <= point.value - 1e-4 * length * predicted_decrease + rounding_error:
                break
        else:
            break
        is_stalled = (
            trial.value > point.value - rounding_error and largest_gradient < _STALLED_TOLERANCE
        )
        if is_stalled and np.abs(chain_factor * trial.gradient)[free].max() > largest_gradient / 2:
            break
        point, n_iter = trial, n_iter + 1
    return Minimum(point, n_iter, bool(largest_gradient < _STALLED_TOLERANCE), at_bound)


def _bounded_step(
    hessian: FloatArray, gradient: FloatArray, free: BoolArray, step_to_bound: FloatArray
) -> FloatArray:
    """A Newton step that holds each variable at its bound once it reaches it."""
    step = np.zeros(len(gradient))
    moving = np.flatnonzero(free)
    curvature = hessian if free.all() else hessian[moving][:, moving]
    model_gradient = gradient[moving]
    while moving.size:
        if (factor := cholesky_upper(curvature)) is not None:
            direction = lapack.dpotrs(factor, -model_gradient)[0]
        else:
            # Use the absolute eigenvalues, so that the step leads away from a saddle point.
            values, vectors = np.linalg.eigh(curvature)
            values = np.maximum(np.abs(values), _FLAT * max(np.abs(values).max(), 1))
            curvature = (vectors * values) @ vectors.T
            direction = -vectors @ (model_gradient @ vectors / values)
        length = min(1.0, _LONGEST_STEP / max(np.abs(direction).max(), 1e-300))
        remaining = np.minimum(step_to_bound[moving] - step[moving], 0)
        crossing = np.flatnonzero(length * direction < remaining)
        if not crossing.size:
            step[moving] += length * direction
            break
        first = crossing[np.argmin(remaining[crossing] / direction[crossing])]
        move = remaining[first] / direction[first] * direction
        step[moving] += move
        step[moving[first]] = step_to_bound[moving[first]]
        others = np.arange(moving.size) != first
        model_gradient = (model_gradient + curvature @ move)[others]
        moving, curvature = moving[others], curvature[others][:, others]
    return step
