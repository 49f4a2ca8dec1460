"""The base of the models that have responses and a design matrix."""

import numpy as np
import patsy

from mvmodels.base.arrays import FloatArray
from mvmodels.base.results import Model
from mvmodels.design.design import Design
from mvmodels.design.mistakes import warn_of_binary_responses, warn_of_codes
from mvmodels.design.patsy.outgoing import design_info


class DesignModel(Model):
    """A model that shows its matrices under statsmodels' names. They are built when asked for."""

    _design: Design
    # Whether this is an analysis of variance, whose predictors are expected to be groups.
    _compares_groups = False

    def _warn_of_mistakes(self) -> None:
        design = self._design
        if design.recipe.request.predictors == "coded":
            warn_of_codes(design, self._compares_groups)
        if design.formula.random:
            warn_of_binary_responses(design)

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._design.formula.text

    @property
    def exog(self) -> FloatArray:
        """The design matrix on the rows used, not weighted."""
        return self._design.in_memory("exog").matrix()

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        return self._design.column_names

    @property
    def design_info(self) -> patsy.DesignInfo:
        """Patsy's description of `exog`, with which ``build_design_matrices`` codes new rows."""
        recipe = self._design.recipe
        return getattr(recipe.patsy_rows, "info", None) or design_info(recipe)

    @property
    def endog(self) -> np.ndarray:
        """The responses, as a vector if there is one. Classes are numbered from zero."""
        design = self._design.in_memory("endog")
        if (labels := design.response_labels()) is not None:
            return labels.outcome.copy()
        observed = design.observed()
        return observed[:, 0] if observed.shape[1] == 1 else observed

    @property
    def endog_names(self) -> str | list[str]:
        """The name of the response, or a list of names if there are several."""
        names = self._design.response_names
        return names[0] if len(names) == 1 else names
