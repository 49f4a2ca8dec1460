"""What the estimators share: a function to maximise, and the method that maximises it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.factor.confirmatory.estimation.samples import GroupSample
from mvmodels.factor.confirmatory.specification.blocks import BlockMatrix
from mvmodels.factor.confirmatory.specification.structure import (
    Implied,
    ParameterPositions,
    Structure,
)

# Thresholds for the squared Newton decrement, divided by the number of rows.
_TOLERANCE, _STALLED, _NEAR = 1e-19, 1e-12, 1e-3
# Near a maximum, Newton's method needs only a few steps. A search that takes more is drifting
# towards infinity, and goes on with the expected information if the observed one is costly.
_COSTLY_STEPS = 6


@dataclass(frozen=True)
class Point:
    """The objective and its gradient at `free`. `parts` has each group's intermediate results."""

    free: FloatArray
    value: float
    score: FloatArray
    parts: list[Any]


@dataclass(frozen=True)
class Maximum:
    """Where a search ended."""

    point: Point
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """A log-likelihood, or minus half a weighted sum of squares, summed over the groups."""

    structure: Structure
    samples: list[GroupSample]

    @property
    def nobs(self) -> int:
        """The rows of all groups."""
        return sum(sample.nobs for sample in self.samples)

    @property
    @abstractmethod
    def scoring_steps(self) -> int:
        """How many steps to take with the expected information, which is cheaper."""

    @property
    def newton_steps(self) -> float:
        """The most steps to take with the observed information."""
        return _COSTLY_STEPS

    @abstractmethod
    def at(self, free: FloatArray) -> Point | None:
        """Evaluate the objective; None if the implied covariance matrix is not valid."""

    @abstractmethod
    def information(self, point: Point) -> BlockMatrix:
        """The expected information, as if every row were complete."""

    @abstractmethod
    def observed_information(self, point: Point) -> BlockMatrix:
        """Minus the second derivatives."""

    @abstractmethod
    def statistic(self, point: Point) -> float:
        """The unscaled χ² against the unrestricted model."""

    @abstractmethod
    def moment_jacobian(self, point: Point) -> Sequence[FloatArray]:
        """The derivatives of each group's implied moments, in an order set by their names."""

    @abstractmethod
    def candidates(
        self, point: Point, group: int, layout: ParameterPositions
    ) -> tuple[FloatArray, ...]:
        """For each parameter of `layout`: score, information, and cross-information.

        The last is with the free parameters of this group.
        """

    @abstractmethod
    def exact(self, implied: list[Implied], other: "Objective") -> "Objective":
        """The same objective, for samples whose moments are those that `other` implies."""

    def maximise(self, free: FloatArray, max_iter: int) -> Maximum | None:
        """Fisher's scoring and then Newton's method, with Marquardt's damping."""
        if (point := self.at(free)) is None:
            return None
        if not len(free):
            return Maximum(point, 0, True)
        damping, decrement, n_newton = 1e-3, np.inf, 0
        for n_iter in range(max_iter + 1):
            inverse = None
            if n_iter >= self.scoring_steps and decrement < _NEAR and n_newton < self.newton_steps:
                information, n_newton = self.observed_information(point), n_newton + 1
                inverse = information.inverse(1e-13)
            if inverse is None:
                information = self.information(point)
                inverse = information.regularised_inverse()
            step = inverse @ point.score
            before, decrement = decrement, float(step @ point.score) / self.nobs
            if decrement < _TOLERANCE or before <= decrement < _STALLED or n_iter == max_iter:
                break
            rounding_error = 1e-14 * (abs(point.value) + self.nobs)
            while damping < 1e8:
                trial = self.at(point.free + information.regularised_inverse(damping) @ point.score)
                if trial is not None and trial.value > point.value - rounding_error:
                    point, damping = trial, damping / 10
                    break
                # Damping far below the curvature along the step would not shorten it.
                curvature = decrement * self.nobs / np.sum((step * information.scale) ** 2)
                damping = max(10 * damping, curvature / 10)
            else:
                break
        return Maximum(point, n_iter, decrement < _STALLED)
