"""Estimates that come as a vector and its covariance, with no design behind them."""

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.coefficients.estimates import Estimates
from mvmodels.design.design import Design


class PlainEstimates(Estimates):
    """Coefficients on one number of degrees of freedom. They have no terms, and so no means."""

    is_vector = True

    def __init__(self, params: pd.Series, covariance: FloatArray, df: float, model: str) -> None:
        self.columns, self.responses = params.index, pd.Index(["response"])
        self.coefficients, self.kept = params.to_numpy(float)[:, None], np.ones(len(params), bool)
        self.null_space, self._df, self._model = np.zeros((len(params), 0)), df, model
        if covariance.shape != (len(params),) * 2 or not np.isfinite(covariance).all():
            raise DataError("The fit has coefficients without a covariance.")
        sd = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(*[np.where(sd > 0, sd, 1)] * 2))
        self._root = sd[:, None] * vectors * np.sqrt(np.where(values > 1e-14, values, 0))

    @property
    def formula(self) -> str:
        """What the model is called in a heading."""
        return self._model

    @property
    def designs(self) -> list[Design]:
        """An empty list of designs, since only the estimates are known."""
        return []

    @property
    def intercept_name(self) -> str:
        """The name that statsmodels gives to the intercept of arrays, or to that of a formula."""
        return "const" if "const" in self.columns else "Intercept"

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The rows times the root of the given covariance."""
        return rows @ self._root

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """The same degrees of freedom for every row."""
        return np.full(len(rows), float(self._df))
