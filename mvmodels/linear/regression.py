"""What the least-squares and the robust fit of several responses have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import OptionError
from mvmodels.base.options import (
    check_anova_type,
    positions_of,
)
from mvmodels.base.results import output
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.results import WithCoefficients
from mvmodels.comparison.nested import Updatable
from mvmodels.design.build import for_new_data
from mvmodels.design.response_block import with_responses
from mvmodels.linear.engine.solved_design import Fitted, fit_design
from mvmodels.linear.estimates import estimates_of
from mvmodels.linear.hypotheses import he_plots
from mvmodels.means.methods import WithMeans

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LinearResults(WithCoefficients[pd.DataFrame], WithMeans, Updatable):
    """A fit of Y = XB + E whose inference is that of a weighted least-squares solution."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._design, self._solution = fitted, fitted.design, fitted.solution

    @output
    def cov_resid(self) -> pd.DataFrame:
        """S = E / `df_resid`; after `rlm`, estimated from the rows that keep their weight."""
        return self._fitted.by_responses(self._fitted.covariance)

    @output
    def fittedvalues(self) -> pd.DataFrame:
        """Fitted means, rows by responses."""
        return self._fitted.predict(self._design)

    @output
    def resid(self) -> pd.DataFrame:
        """Responses minus `fittedvalues`, not weighted."""
        coefficients, names = self._solution.padded, self._design.response_names
        return self._design.map_rows(lambda x, y: y - x @ coefficients, names, with_response=True)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Fitted means for new rows.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.

        Returns
        -------
        DataFrame
            Rows by responses. A row with a missing predictor is NaN. So, with a warning, is a row
            whose mean the data do not determine, such as one in an empty cell.
        """
        if data is None:
            return self.fittedvalues
        return self._fitted.predict(for_new_data(self._design, data))

    def plot_he(
        self,
        responses: Sequence[str] | None = None,
        *,
        terms: Sequence[str] | None = None,
        hypotheses: Mapping[str, Any] | None = None,
        typ: int = 2,
        scaling: str = "significance",
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Hypothesis-error plot: each term's H as an ellipse, over the 68% ellipse of the error.

        After `rlm` the matrices are the robust ones, and the means are weighted.

        Parameters
        ----------
        responses : sequence of str, optional
            A panel is drawn for each pair. The first four by default, or two with `ax`. If the
            fit has too many responses for joint tests, those named are analysed on their own.
        terms : sequence of str, optional
            All by default; ``[]`` for none beside the `hypotheses`.
        hypotheses : dict, optional
            Further ellipses: under each name, an `L` as `linear_hypothesis` takes it.
        typ : {2, 1, 3}
            The type of the tests by term, as in `anova`.
        scaling : {"significance", "effect"}
            With the first, H protrudes from E in some direction if and only if Roy's exact test
            rejects at `alpha`. With the second, H and E have the same divisor.
        alpha : float
            The level of the significance scaling.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        level, typ = he_plots.read_scaling(scaling, alpha), check_anova_type(typ)
        fitted = self._to_draw(responses)
        more = he_plots.read_hypotheses(fitted, estimates_of(fitted), hypotheses)
        return he_plots.plot_responses(fitted, responses, terms, more, typ, level, ax)

    def _ellipse_estimates(self, responses: Sequence[str] | None) -> Estimates:
        """An ellipse of two responses inverts their joint test, which is not moderated."""
        names, fitted = responses or self._design.response_names[:2], self._fitted
        if np.size(names) != 2 or not (fitted.blank_notes or fitted.prior):
            return self._estimates
        return estimates_of(replace(self._to_draw(names), prior=None))

    def _to_draw(self, responses: Sequence[str] | None) -> Fitted:
        """The fit; or that of the named responses alone, if it has too many to be taken jointly."""
        self._fitted.require_shared_rows("This plot")
        if not self._fitted.blank_notes:
            return self._fitted
        if not responses:
            raise OptionError(
                "There are too many responses to draw. Name two or a few with responses=."
            )
        positions = positions_of("responses", responses, self._design.response_names)
        design = with_responses(self._design.in_memory("plot_he"), positions)
        cov_type = self._fitted.cov_type if self._fitted.sandwich else "nonrobust"
        return fit_design(design).with_covariance(cov_type)
