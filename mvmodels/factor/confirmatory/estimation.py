"""Maximise the normal likelihood of a measurement model, on complete rows or with gaps."""

from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import log_determinant
from mvmodels.base.progress import track
from mvmodels.base.triangle import cholesky_upper, invert_upper
from mvmodels.covariance.em import NormalSample
from mvmodels.factor.confirmatory.starts import starting_values
from mvmodels.factor.confirmatory.structure import Implied, Structure
from mvmodels.factor.information import Directions, jacobian

# Both are twice the gain in one row's log-likelihood that a further step promises.
_TOLERANCE, _STALLED = 1e-19, 1e-12
# Scoring is cheap but converges slowly under misfit or gaps; then Newton's method takes over.
_SCORING_STEPS = 40
_NEAR = 1e-4
_MORE_STARTS = 8


@dataclass(frozen=True)
class Point:
    """The likelihood at `theta`: the free parameters and then the means. `score` is for one row."""

    theta: FloatArray
    implied: Implied
    directions: Directions
    precision: FloatArray
    llf: float
    weight: FloatArray
    score: FloatArray


@dataclass(frozen=True)
class Maximum:
    """Where a climb ended."""

    point: Point
    n_iter: int
    converged: bool


def inverted(cov: FloatArray) -> tuple[FloatArray, float] | None:
    """The inverse and the log-determinant; None unless `cov` is positive definite."""
    if not np.isfinite(cov).all() or (factor := cholesky_upper(cov)) is None:
        return None
    half = invert_upper(factor)
    return half @ half.T, log_determinant(factor)


@dataclass(frozen=True, eq=False)
class Objective:
    """A model's likelihood on a sample."""

    structure: Structure
    sample: NormalSample

    def at(self, theta: FloatArray) -> Point | None:
        """None where the model implies no covariance matrix."""
        structure, p = self.structure, len(self.structure.variables)
        implied = structure.implied(theta[:-p])
        if (inverse := inverted(implied.cov[:p, :p])) is None:
            return None
        precision, directions = inverse[0], structure.directions(implied)
        # By Fisher's identity, the score with gaps is the expected score of the complete rows.
        expected = self.sample.expect(theta[-p:], *inverse)
        weight = precision @ (expected.scatter - implied.cov[:p, :p]) @ precision
        score = np.append(directions.score(weight) @ structure.sharing, precision @ expected.shift)
        return Point(theta, implied, directions, precision, expected.llf, weight, score)

    def expected_information(self, point: Point) -> FloatArray:
        """That of one complete row."""
        sharing, p = self.structure.sharing, len(point.precision)
        information = np.zeros((len(point.theta), len(point.theta)))
        information[:-p, :-p] = sharing.T @ point.directions.information(point.precision) @ sharing
        information[-p:, -p:] = point.precision
        return information

    def observed_information(self, point: Point) -> FloatArray:
        """Minus the second derivatives, for an average row."""

        def score(theta: FloatArray) -> FloatArray:
            return (self.at(theta) or point).score

        sizes = np.diag(self.expected_information(point))
        slopes = jacobian(score, point.theta, np.where(sizes > 0, sizes, 1) ** -0.5)
        return -(slopes + slopes.T) / 2

    def climb(self, theta: FloatArray, max_iter: int) -> Maximum:
        """Fisher's scoring, damped as Marquardt's method is, from a start that has a likelihood."""
        point, damping, promise = self.at(theta), 1e-3, np.inf
        assert point is not None
        for n_iter in range(max_iter + 1):
            information = self.expected_information(point)
            if n_iter >= _SCORING_STEPS and promise < _NEAR and n_iter % 2:
                observed = self.observed_information(point)
                information = information if cholesky_upper(observed) is None else observed
            scale = np.sqrt(np.where(np.diag(information) > 0, np.diag(information), 1))
            values, vectors = np.linalg.eigh(information / scale / scale[:, None])
            values, slopes = np.maximum(values, 1e-13), point.score / scale @ vectors
            before, promise = promise, float(slopes**2 @ (1 / values))
            if promise < _TOLERANCE or before <= promise < _STALLED or n_iter == max_iter:
                break
            noise = 1e-14 * (abs(point.llf) + self.sample.nobs)
            while damping < 1e8:
                trial = self.at(point.theta + vectors @ (slopes / (values + damping)) / scale)
                if trial is not None and trial.llf > point.llf - noise:
                    point, damping = trial, damping / 10
                    break
                damping = max(10 * damping, values[0] / 10)
            else:
                break
        return Maximum(point, n_iter, promise < _STALLED)

    def maximise(self, mean: FloatArray, cov: FloatArray, max_iter: int, progress: bool) -> Maximum:
        """Climb from a guess; if that fails or gives an impossible matrix, from others too."""
        structure = self.structure
        best = self.climb(np.append(starting_values(structure, cov), mean), max_iter)
        if best.converged and is_proper(best.point.implied.residual):
            return best
        # A fixed scatter, so that the same data always give the same fit.
        scatter = np.random.default_rng(0)
        for _ in track(range(_MORE_STARTS), "Trying other starts", progress=progress):
            found = self.climb(np.append(starting_values(structure, cov, scatter), mean), max_iter)
            margin = -1e-6 if found.converged and not best.converged else 1e-6
            if found.point.llf > best.point.llf + margin:
                best = found
        return best


def is_proper(cov: FloatArray) -> bool:
    """Whether real variables can have these covariances."""
    sd = np.sqrt(np.abs(np.diag(cov)))
    sd[sd == 0] = 1
    return bool(np.linalg.eigvalsh(cov / sd / sd[:, None])[0] > -1e-9)
