"""The prediction that regression trees and forests share."""

from abc import abstractmethod
from typing import Any

import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.results import Results, output
from mvmodels.design.build import for_new_data
from mvmodels.design.design import Design


class RegressorResults(Results):
    """A fitted rule that gives each row a value of each response."""

    _design: Design

    @abstractmethod
    def _predictions(self, design: Design) -> FloatArray:
        """Rows by responses."""

    def _own_predictions(self) -> FloatArray:
        return self._predictions(self._design)

    @property
    def nobs(self) -> int:
        """Rows used."""
        return self._design.nobs

    @output
    def fittedvalues(self) -> pd.Series | pd.DataFrame:
        """The predictions for the rows of the fit; out of bag for a forest."""
        return self._design.label_responses(self._own_predictions())

    @output
    def resid(self) -> pd.Series | pd.DataFrame:
        """The responses minus `fittedvalues`."""
        design = self._design
        return design.label_responses(design.response_matrix() - self._own_predictions())

    def predict(self, data: Any = None) -> pd.Series | pd.DataFrame:
        """Predict the response.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default. A forest then gives their out-of-bag predictions.

        Returns
        -------
        Series, or a DataFrame for several responses
            A row with a missing predictor is NaN.
        """
        if data is None:
            return self.fittedvalues
        design = for_new_data(self._design, data).in_memory("A tree")
        return design.label_responses(self._predictions(design))
