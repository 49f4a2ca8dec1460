"""What every fit with structured errors has: mmrm, and models of incomplete or clustered rows."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.linalg import to_correlation
from mvmodels.base.options import check_flag
from mvmodels.base.results import TableOfTests, output
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Nestable
from mvmodels.design.build import update_design
from mvmodels.design.design import Design
from mvmodels.drawing.fits import grouped
from mvmodels.effects.coefficients import WithCoefficients
from mvmodels.effects.estimates import Estimates
from mvmodels.effects.methods import WithMeans
from mvmodels.effects.wald import wald_table
from mvmodels.formula.terms import Term
from mvmodels.linear.structured.estimates import StructuredEstimates
from mvmodels.linear.structured.fit import StructuredFit
from mvmodels.linear.structured.prediction import (
    StructuredPredictionResults,
    label_responses,
    predict,
)
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_HEADER_WIDTH = 45
MISSING_AT_RANDOM = (
    "Missing values are assumed to be missing at random: whether a value is missing may depend on "
    "the predictors and on the observed responses, but not on the missing value itself."
)


class StructuredResults(WithCoefficients, WithMeans, WithLikelihood, Nestable):
    """A fit by maximum likelihood or REML that uses every observed value."""

    _glance: ClassVar[tuple[str, ...]] = ("nobs", "llf", "aic", "bic", "converged")

    def __init__(self, fit: StructuredFit) -> None:
        self._fit, self._design = fit, fit.design

    def _make_estimates(self) -> Estimates:
        return StructuredEstimates(self._fit)

    def _criteria(self) -> Likelihood:
        return self._fit.likelihood

    def _candidate(self) -> Candidate:
        note = "REML fits were fitted again by maximum likelihood." if self.reml else ""
        return Candidate.of_design(self._design, self._fit.by_maximum_likelihood().likelihood, note)

    @abstractmethod
    def _fit_again(self, design: Design) -> Self:
        """The fit of another design by the same method."""

    @property
    def nobs(self) -> int:
        """Rows used: those that have any response."""
        return self._design.nobs

    @property
    def reml(self) -> bool:
        """Whether the fit is by restricted maximum likelihood."""
        return self._fit.reml

    @property
    def ddf(self) -> str:
        """The method behind `df`: ``"satterthwaite"`` or ``"kenward-roger"``."""
        return self._fit.ddf

    @property
    def converged(self) -> bool:
        """Whether an optimum was reached at which the covariance of the errors is not singular."""
        return not (self._fit.optimum.failure or self._fit.optimum.is_on_boundary)

    @output
    def df(self) -> Any:
        """The degrees of freedom for each of `params`."""
        return self._like_params(self._dfs, "df")

    @output
    def _error_matrices(self) -> dict[Any, pd.DataFrame]:
        """The covariance of the errors of each group; under None, if there are no groups."""
        arrangement = self._fit.problem.arrangement
        labels, groups = arrangement.occasions, arrangement.groups
        matrices = self._fit.error_covariances(arrangement.every_occasion())
        keys = [None] if groups is None else groups
        return {key: pd.DataFrame(x, labels, labels) for key, x in zip(keys, matrices, strict=True)}

    @property
    def cov_resid(self) -> Any:
        """The covariance of the errors; a dict by group, if each group has its own."""
        return self._error_matrices.get(None, self._error_matrices)

    @output
    def fittedvalues(self) -> Any:
        """Fitted means, with each group's random effects; also where a response is missing."""
        return label_responses(self._design, self._fit.means(self._design, True))

    @output
    def resid(self) -> Any:
        """The responses minus `fittedvalues`; NaN where they are missing."""
        return label_responses(self._design, self._residuals())

    def _residuals(self) -> FloatArray:
        return self._design.observed() - self._fit.means(self._design, True)

    @output
    def resid_normalized(self) -> Any:
        """The residuals, decorrelated by their fitted covariance as in nlme.

        Each is standardised given the subject's earlier ones, so if the model is right they are
        nearly independent and standard normal.
        """
        grid, weights, residuals = self._fit.problem.grid, self._design.weights, self._residuals()
        cells = grid.gather(residuals if weights is None else residuals * np.sqrt(weights)[:, None])
        seen = ~np.isnan(cells)
        pairs = seen[:, :, None] & seen[:, None, :]
        roots = np.linalg.cholesky(
            np.where(pairs, self._fit.error_covariances(grid), np.eye(len(seen.T)))
        )
        whitened = np.linalg.solve(roots, np.nan_to_num(cells)[..., None])[..., 0]
        grid.scatter(np.where(seen, whitened, np.nan), residuals)
        return label_responses(self._design, residuals)

    def update(self, formula: str) -> Self:
        """Fit another formula to the same data, by the same method.

        Parameters
        ----------
        formula : str
            A ``.`` stands for the same side of this model: ``". ~ . + x"``.

        Returns
        -------
        Results
        """
        return self._fit_again(update_design(self._design, formula))

    def predict(self, data: Any = None, random: bool = True, *, conditional: bool = False) -> Any:
        """Fitted means for new rows, or a subject's missing values given the observed ones.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        random : bool
            Whether to add the BLUPs of any random effects. A new group has none.
        conditional : bool
            Keep the responses that `data` has, and give each missing one its mean given the same
            subject's others. The default rows then include those whose response is missing. BLUPs
            come from the fitted rows; with ``random=False``, only the rows given count.

        Returns
        -------
        Series or DataFrame
        """
        flags = check_flag("random", random), check_flag("conditional", conditional)
        return predict(self._fit, data, *flags)

    def get_prediction(
        self,
        data: Any = None,
        random: bool = True,
        *,
        conditional: bool = False,
        weights: Any = None,
    ) -> StructuredPredictionResults:
        """Predicted means with their intervals, and intervals for new observations.

        Parameters
        ----------
        data, random, conditional
            As in `predict`. Rows without a column of groups belong to new groups.
        weights : str, float or array_like, optional
            The weights of the new observations; by default the column that the fit used.

        Returns
        -------
        StructuredPredictionResults
        """
        flags = check_flag("random", random), check_flag("conditional", conditional)
        return StructuredPredictionResults(self._fit, data, *flags, weights)

    def _effects_to_plot(self) -> Mapping[str, pd.DataFrame]:
        return {}

    def plot_diagnostics(self) -> "Figure":
        """Standardised residuals against fitted values, and Q-Q plots of `resid_normalized`."""
        fitted = pd.DataFrame(self.fittedvalues)
        standardised = pd.DataFrame(self.resid) / np.sqrt(self._fit.error_variances)
        normalised = pd.DataFrame(self.resid_normalized)
        return grouped.incomplete_diagnostics(
            fitted, standardised, normalised, self._effects_to_plot()
        )

    def plot(self) -> "Figure":
        """The same as `plot_diagnostics`."""
        return self.plot_diagnostics()

    def plot_covariance(self) -> "Figure":
        """The fitted covariance of the errors: its standard deviations, and its correlations."""
        arrangement = self._fit.problem.arrangement
        is_curve = self._fit.problem.grid.times is not None
        return grouped.covariance(self._error_matrices, arrangement.occasion, is_curve)

    def _tests(self, rows: Mapping[Term, FloatArray], typ: int, notes: list[str]) -> TableOfTests:
        """Wald's F of each term's `rows`, over all the responses."""
        estimates = self._estimates
        every = range(len(estimates.responses))
        hypotheses = {term.name: (estimates.stacked(x, every), 0.0) for term, x in rows.items()}
        over = "" if estimates.is_vector else ", over all responses"
        return wald_table(estimates, hypotheses, f"Type {'I' * typ} F tests{over}", notes=notes)

    def _fit_facts(self) -> dict[str, object]:
        """The lines of a summary on the data and the likelihood."""
        figures = {"Formula": self.formula, **self._design.row_facts()}
        if len(self._design.response_names) > 1:
            missing = np.isnan(self._design.observed())
            figures["Values"] = (
                f"{np.sum(~missing):,} observed, {missing.sum():,} missing; "
                f"{np.sum(~missing.any(axis=1)):,} complete rows"
            )
        return figures

    def _likelihood_facts(self) -> dict[str, object]:
        kind = "REML log-likelihood" if self.reml else "Log-likelihood"
        return {
            kind: f"{self.llf:.3f} ({self._fit.n_parameters} parameters)",
            "AIC, BIC": f"{self.aic:.2f}, {self.bic:.2f}",
            "Tests": self._estimates.method.removeprefix("Covariance: "),
        }

    def _tables_by_response(self, tests: TableOfTests) -> list[Table]:
        """The joint tests, and each response's coefficients."""
        joint = replace(tests.summary().tables[0], heading=())
        each = [
            self._coefficient_table(f"Coefficients of {x}", x) for x in self._design.response_names
        ]
        return [table for table in (joint, *each) if len(table.data)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.nobs:,} rows>"


def covariance_table(covariance: pd.DataFrame, title: str) -> Table:
    """Standard deviations, with the lower triangle of the correlations beside them."""
    sd = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        lower = np.where(
            np.tri(len(sd), k=-1, dtype=bool), to_correlation(covariance.to_numpy()), np.nan
        )
    names = [", ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in covariance.index]
    keys, tops = [f"corr_{k}" for k in range(1, len(sd))], names
    if sum(map(len, names)) > _MOST_HEADER_WIDTH:
        tops = [str(number) for number in range(1, len(names) + 1)]
        names = [f"{number}. {name}" for number, name in zip(tops, names, strict=True)]
    frame = pd.DataFrame(np.column_stack([sd, lower[:, :-1]]), names, ["sd", *keys])
    headers = {"sd": "Std. Dev.", **dict(zip(keys, tops, strict=False))}
    return Table(
        frame,
        title,
        headers=headers,
        formats=dict.fromkeys(keys, 3),
        kinds=dict.fromkeys(keys, "correlation"),
    )
