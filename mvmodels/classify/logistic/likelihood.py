"""Maximum likelihood for the binary and multinomial logit.

An orthonormal basis makes the precision independent of the units. statsmodels' Newton loop never
shortens a step and can diverge, and it makes a separate pass over the rows for each derivative.
"""

import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent, invert_upper
from mvmodels.base.triangle import from_cross_products, solve_square

_MOST_STEPS = 100
_BLOCK_CELLS = 100_000
_FEWEST_BLOCK_ROWS = 512


@dataclass(frozen=True)
class Basis:
    """Orthogonal columns of unit mean square that span the `kept` columns of a design."""

    kept: BoolArray
    shift: FloatArray
    transform: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        """The rows of `x` in this basis."""
        z = np.empty((len(self.shift), len(x)))
        for rows in _blocks(*x.shape):
            z[:, rows] = self.transform.T @ (x[rows].T[self.kept] - self.shift[:, None])
        return z.T

    def to_columns(self) -> FloatArray:
        """The matrix that turns coefficients of the basis into those of the kept columns."""
        back = self.transform.copy()
        back[:1] -= self.shift @ self.transform
        return back


def _blocks(n_rows: int, width: int) -> list[slice]:
    """Slices of rows that are small enough to fit in the processor's cache."""
    step = max(_BLOCK_CELLS // max(width, 1), _FEWEST_BLOCK_ROWS)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def orthogonal_basis(x: FloatArray, constant_first: bool) -> Basis:
    """The basis of `x`, without the columns that depend on those to their left."""
    shift = np.zeros(x.shape[1])
    if constant_first:
        shift[1:] = x[:, 1:].mean(axis=0)
    gram = np.zeros((len(shift), len(shift)))
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        for rows in _blocks(*x.shape):
            block = x[rows] - shift
            gram += block.T @ block
    cholesky = from_cross_products(gram, np.sqrt(np.diag(gram)))
    shifted = x - shift if cholesky is None else cholesky
    centred_norm = column_norms(shifted)
    scales = ColumnScales(centred_norm, np.hypot(centred_norm, np.sqrt(len(x)) * shift))
    r, kept = drop_dependent(shifted, x.shape[1], scales)
    return Basis(kept, shift[kept], invert_upper(r) * np.sqrt(len(x)))


@dataclass(frozen=True)
class LogitOptimum:
    """Coefficients, basis columns by classes after the first, and the information there."""

    coefficients: FloatArray
    information: FloatArray
    llf: float
    converged: bool
    n_iter: int


def linear_predictors(
    z: FloatArray, coefficients: FloatArray, offset: FloatArray | None = None
) -> FloatArray:
    """Rows by classes: the log odds against the first class."""
    odds = z @ coefficients
    return np.column_stack([np.zeros(len(z)), odds if offset is None else odds + offset[:, None]])


def _two_classes(
    z: FloatArray, log_odds: FloatArray, codes: IntArray, weights: FloatArray | None
) -> tuple[float, FloatArray, FloatArray]:
    # The codes may be proportions. The log-likelihood is linear in them, so it is corrected below.
    signs = np.where(codes > 0.5, 1.0, -1.0)
    margin = signs * log_odds[:, 0]
    exp_margin = np.exp(-np.abs(margin))
    larger_proba = 1.0 / (1.0 + exp_margin)
    residuals = signs * np.where(margin > 0.0, exp_margin, 1.0) * larger_proba
    log_proba = np.minimum(margin, 0.0) - np.log1p(exp_margin)
    if codes.dtype.kind == "f":
        excess = codes - (signs > 0)
        residuals, log_proba = residuals + excess, log_proba + excess * log_odds[:, 0]
    if weights is not None:
        residuals *= weights
        log_proba *= weights
        exp_margin *= weights
    weighted = z.T * (np.sqrt(exp_margin) * larger_proba)
    return float(log_proba.sum()), residuals @ z, weighted @ weighted.T


def _more_classes(
    z: FloatArray, log_odds: FloatArray, codes: IntArray, weights: FloatArray | None
) -> tuple[float, FloatArray, FloatArray]:
    (n, p), own = z.shape, (codes, np.arange(len(z)))
    weights = np.ones(n) if weights is None else weights
    log_proba = np.vstack([np.zeros(n), log_odds.T])
    log_proba -= log_proba.max(axis=0)
    log_proba -= np.log(np.exp(log_proba).sum(axis=0))
    proba = np.exp(log_proba)
    residuals = -proba
    residuals[own] += 1
    root = np.sqrt(weights)
    weighted = ((root * proba[1:])[:, None, :] * z.T).reshape(-1, n)
    information = -(weighted @ weighted.T)
    for k, share in enumerate(proba[1:]):
        block = slice(k * p, (k + 1) * p)
        information[block, block] = (weighted[block] * (root * (1 - share))) @ z
    return (
        float(np.sum(weights * log_proba[own])),
        (weights * residuals[1:] @ z).ravel(),
        information,
    )


def maximise(
    z: FloatArray,
    codes: IntArray,
    n_classes: int,
    offset: FloatArray | None = None,
    weights: FloatArray | None = None,
    exists: bool = False,
    tolerance: float = 1e-7,
) -> LogitOptimum:
    """Newton's method with step halving. Every class must have rows.

    Under separation the likelihood levels off while the log odds keep moving. The search then
    stops as not converged, unless the maximum is known to exist. It has converged when no row's
    log odds move by more than `tolerance`.
    """
    beta = np.zeros((z.shape[1], n_classes - 1))
    # The tolerances below suit weights that average one.
    mean_weight = 1.0 if weights is None else float(weights.mean())
    weights = None if weights is None else weights / mean_weight
    terms = _two_classes if n_classes == 2 else _more_classes

    def evaluate(beta: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        """The log-likelihood, the score and the information, from one pass over the rows."""
        total: Any = None
        for rows in _blocks(len(z), beta.size):
            log_odds = z[rows] @ beta if offset is None else z[rows] @ beta + offset[rows, None]
            part = terms(z[rows], log_odds, codes[rows], None if weights is None else weights[rows])
            total = part if total is None else tuple(map(operator.add, total, part))
        return total

    if offset is not None:
        # Start where the terms cancel as much of the offset as they can.
        beta -= (z.T @ offset / len(z))[:, None]
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        llf, score, information = evaluate(beta)
        best = LogitOptimum(beta, information, llf, not beta.size, 0)
        for n_iter in range(1, _MOST_STEPS + 1 if beta.size else 0):
            try:
                direction = solve_square(information, score)
            except np.linalg.LinAlgError:
                break
            step, newton_decrement = direction.reshape(beta.shape, order="F"), score @ direction
            movement = np.abs(z @ step).max()
            for _ in range(40):
                trial = beta + step
                llf, score, information = evaluate(trial)
                if llf >= best.llf - 1e-12 * (1 + abs(best.llf)):
                    break
                step = step / 2
            else:
                break
            beta = trial
            converged = bool(movement < tolerance or (exists and newton_decrement < 1e-18))
            best = LogitOptimum(beta, information, llf, converged, n_iter)
            if converged or (newton_decrement < 1e-12 * len(z) and movement > 0.1 and not exists):
                break
    return replace(best, information=mean_weight * best.information, llf=mean_weight * best.llf)
