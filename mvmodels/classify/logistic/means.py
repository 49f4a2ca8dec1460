"""A logit fit, as the marginal means see it."""

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import column_scales
from mvmodels.classify.classes import class_index
from mvmodels.classify.logistic.fit import LogitFit
from mvmodels.effects.estimability import null_space
from mvmodels.effects.estimates import Estimates


class LogitEstimates(Estimates):
    """The log odds of each later class against the first, with Wald's z tests."""

    def __init__(self, fit: LogitFit) -> None:
        self.design, self.classes = fit.design, class_index(fit.design)
        later = self.classes[1:]
        self.responses = pd.Index(fit.design.response_names if len(later) == 1 else list(later))
        self.coefficients = np.nan_to_num(fit.estimates()).reshape(len(later), -1).T
        r = fit.design.triangle().r
        scales = column_scales(r, fit.design.coding.starts_with_intercept)
        self.null_space = null_space(r, fit.basis.kept, scales)
        root, free = _root_and_free_directions(fit)
        self._roots = root.reshape(len(later), len(self.coefficients), -1)
        self._free = free.reshape(len(later), len(self.coefficients), -1)

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """NaN for a row that separation leaves without a finite estimate."""
        free, root = self._free[response], rows @ self._roots[response]
        size = np.linalg.norm(
            np.abs(rows) @ np.abs(np.hstack([free, self._roots[response]])), axis=1
        )
        diverges = np.linalg.norm(rows @ free, axis=1) > 1e-6 * size
        return np.where(
            diverges[:, None], np.nan, root if root.shape[1] else np.zeros((len(rows), 1))
        )

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return np.full(len(rows), np.inf)


def _root_and_free_directions(fit: LogitFit) -> tuple[FloatArray, FloatArray]:
    """A root of the flat coefficients' covariance, and the directions in which they diverge."""
    information, n_later = fit.optimum.information, fit.optimum.coefficients.shape[1]
    back = np.zeros((n_later * len(fit.basis.kept), len(information)))
    back[np.tile(fit.basis.kept, n_later)] = np.kron(np.eye(n_later), fit.basis.to_columns())
    free = np.zeros((len(information), 0)) if fit.separation is None else fit.separation.free
    finite = np.linalg.qr(free, mode="complete")[0][:, free.shape[1] :]
    values, vectors = np.linalg.eigh(finite.T @ information @ finite)
    return back @ finite @ (vectors / np.sqrt(np.maximum(values, 1e-300))), back @ free
