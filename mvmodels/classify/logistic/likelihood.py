"""Maximum likelihood for the binary and multinomial logit.

statsmodels supplies the score and the Hessian, on an orthonormal basis so that units cost no
digits. Its own Newton loop never shortens a step and can diverge, so the steps are taken here.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.linalg import ColumnScales, column_norms, drop_dependent, invert_upper
from mvmodels.classify.classes import softmax

_MOST_STEPS = 100


@dataclass(frozen=True)
class Basis:
    """Orthogonal columns of unit mean square that span the `kept` columns of a design."""

    kept: BoolArray
    shift: FloatArray
    transform: FloatArray

    def __call__(self, x: FloatArray) -> FloatArray:
        """The rows of `x` in this basis."""
        return (x[:, self.kept] - self.shift) @ self.transform

    def to_columns(self) -> FloatArray:
        """The matrix that turns coefficients of the basis into those of the kept columns."""
        back = self.transform.copy()
        back[:1] -= self.shift @ self.transform
        return back


def orthogonal_basis(x: FloatArray, constant_first: bool) -> Basis:
    """The basis of `x`, without the columns that depend on those to their left."""
    shift = np.zeros(x.shape[1])
    if constant_first:
        shift[1:] = x[:, 1:].mean(axis=0)
    shifted = x - shift
    scales = ColumnScales(column_norms(shifted), column_norms(x))
    r, kept = drop_dependent(shifted, x.shape[1], scales)
    return Basis(kept, shift[kept], invert_upper(r) * np.sqrt(len(x)))


@dataclass(frozen=True)
class Optimum:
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


def _log_likelihood(eta: FloatArray, codes: IntArray) -> float:
    return float(np.sum(eta[np.arange(len(eta)), codes] - np.logaddexp.reduce(eta, axis=1)))


def _statsmodels_model(
    z: FloatArray, codes: IntArray, n_classes: int, offset: FloatArray | None
) -> Any:
    from statsmodels.discrete.discrete_model import Logit, MNLogit

    if n_classes == 2:
        return Logit(codes.astype(float), z, offset=offset, check_rank=False, hasconst=False)
    model = MNLogit(codes, z, check_rank=False, hasconst=False)
    # Its own overflows once the log odds pass 709.
    model.cdf = lambda eta: softmax(np.column_stack([np.zeros(len(eta)), eta]))
    return model


def maximise(
    z: FloatArray,
    codes: IntArray,
    n_classes: int,
    offset: FloatArray | None = None,
    exists: bool = False,
) -> Optimum:
    """Newton's method with step halving. Every class must have rows.

    Under separation the likelihood levels off while the log odds keep moving. The search then
    stops as not converged, unless the maximum is known to exist.
    """
    beta = np.zeros((z.shape[1], n_classes - 1))
    if offset is not None:
        # Start where the terms cancel as much of the offset as they can.
        beta -= (z.T @ offset / len(z))[:, None]
    llf = _log_likelihood(linear_predictors(z, beta, offset), codes)
    best = Optimum(beta, np.zeros((beta.size, beta.size)), llf, not beta.size, 0)
    if not beta.size:
        return best
    model = _statsmodels_model(z, codes, n_classes, offset)
    with np.errstate(over="ignore", under="ignore"):
        for n_iter in range(1, _MOST_STEPS + 1):
            score = model.score(beta.ravel("F"))
            try:
                direction = np.linalg.solve(-model.hessian(beta.ravel("F")), score)
            except np.linalg.LinAlgError:
                break
            step = direction.reshape(beta.shape, order="F")
            movement = np.abs(z @ step).max()
            for _ in range(40):
                llf = _log_likelihood(linear_predictors(z, beta + step, offset), codes)
                if llf >= best.llf - 1e-12 * (1 + abs(best.llf)):
                    break
                step = step / 2
            else:
                break
            beta = beta + step
            is_level = score @ direction < 1e-12 * len(z)
            converged = movement < 1e-7 or (exists and score @ direction < 1e-18)
            best = replace(best, coefficients=beta, llf=llf, converged=converged, n_iter=n_iter)
            if converged or (is_level and movement > 0.1 and not exists):
                break
        return replace(best, information=-model.hessian(beta.ravel("F")))
