"""What one does with a confirmatory factor analysis."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import OptionError, counted
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.options import check_flag, choose
from mvmodels.base.results import HypothesisTest, TableResult, output
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Nestable
from mvmodels.distributions.tails import chi2_pvalue, normal_pvalue
from mvmodels.drawing.structure.paths import path_diagram
from mvmodels.factor.confirmatory.assessment import Fitted, modification_indices
from mvmodels.factor.confirmatory.nesting import nested_models
from mvmodels.factor.confirmatory.summaries import cfa_summary, modification_table
from mvmodels.factor.information import flat_parameters, jacobian, standard_errors, wald_limits
from mvmodels.factor.likelihood import observed_frame
from mvmodels.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CFAResults(WithLikelihood, Nestable):
    """A fitted measurement model. Every figure follows lavaan's conventions.

    Attributes
    ----------
    cfi, tli, rmsea, srmr : float
        The indices of fit.
    llf, aic, bic : float
        The means count as parameters only with ``missing="em"``.
    n_params : int
    converged : bool
    n_iter : int
    nobs : int
    """

    _glance = ("nobs", "llf", "aic", "bic", "cfi", "tli", "rmsea", "srmr", "converged")

    def __init__(self, fit: Fitted, text: str) -> None:
        self._fit, self._text, self._structure = fit, text, fit.structure
        self.nobs, self.converged, self.n_iter = fit.nobs, fit.found.converged, fit.found.n_iter
        self.cfi, self.tli, self.rmsea, self.srmr = fit.cfi, fit.tli, fit.rmsea, fit.srmr
        self.n_params = len(fit.point.theta if fit.uses_gaps else fit.free)

    def _criteria(self) -> Likelihood:
        return Likelihood.of(self._fit.point.llf, self.n_params, self.nobs)

    def _as_loadings(self, values: FloatArray) -> pd.DataFrame:
        structure = self._structure
        (rows, columns, is_path), p = structure.cells, len(structure.variables)
        matrix = np.zeros((len(structure.position), len(structure.factors)))
        matrix[rows[is_path], columns[is_path] - p] = values[is_path]
        frame = pd.DataFrame(matrix, list(structure.position), structure.factors)
        return frame.iloc[np.union1d(np.arange(p), rows[is_path])]

    @output
    def loadings(self) -> pd.DataFrame:
        """Variables by factors. A factor that measures a higher one has a row too."""
        return self._as_loadings(self._structure.values(self._fit.free))

    @output
    def std_loadings(self) -> pd.DataFrame:
        """The loadings if all variables and factors had variance one."""
        return self._as_loadings(self._structure.standardised(self._fit.free))

    @cached_property
    def _errors(self) -> FloatArray:
        errors = standard_errors(self._structure.sharing, self._fit.covariance)
        return np.where(self._structure.sharing.any(axis=1), errors, 0.0)

    @output
    def bse(self) -> pd.DataFrame:
        """The standard errors of `loadings`; zero for a fixed one. `estimates` has the others."""
        return self._as_loadings(self._errors)

    @output
    def factor_cov(self) -> pd.DataFrame:
        """The covariances of the factors."""
        p, names = len(self._structure.variables), self._structure.factors
        return pd.DataFrame(self._fit.point.implied.cov[p:, p:], names, names)

    @output
    def factor_corr(self) -> pd.DataFrame:
        """The correlations of the factors; NaN for one whose variance is negative."""
        variances = np.diag(self.factor_cov)
        sd = np.sqrt(np.where(variances > 0, variances, np.nan))
        return self.factor_cov / np.outer(sd, sd)

    @output
    def uniqueness(self) -> pd.Series:
        """The share of each variable's variance that is its own."""
        implied, names = self._fit.point.implied, self._structure.variables
        own, whole = (np.diag(x)[: len(names)] for x in (implied.residual, implied.cov))
        return pd.Series(own / whole, names, name="uniqueness")

    @output
    def heywood(self) -> list[str]:
        """The variables and factors whose own variance is estimated below zero."""
        variances = np.diag(self._fit.point.implied.residual)
        return [name for name, j in self._structure.position.items() if variances[j] < 0]

    @output
    def fitted_cov(self) -> pd.DataFrame:
        """The covariances that the model implies."""
        names = self._structure.variables
        return pd.DataFrame(self._fit.fitted_cov, names, names)

    @output
    def resid_corr(self) -> pd.DataFrame:
        """The observed correlations less the fitted ones."""
        sd = np.sqrt(np.diag(self._fit.fitted_cov))
        return self._fit.moments.corr - self.fitted_cov / np.outer(sd, sd)

    def estimates(self, standardized: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """Every loading, variance and covariance, with its Wald test and interval.

        Parameters
        ----------
        standardized : bool
            Give variables and factors a variance of one, as lavaan's ``standardizedSolution``.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``z``, ``pvalue``, ``lower`` and ``upper``, indexed by names
            such as ``"visual =~ x2"``. A fixed parameter has no test.
        """
        structure, fit = self._structure, self._fit
        values, errors = structure.values(fit.free), self._errors
        if check_flag("standardized", standardized):
            values = structure.standardised(fit.free)
            sizes = np.nan_to_num(np.diag(fit.covariance) ** 0.5, nan=1.0)
            slopes = jacobian(structure.standardised, fit.free, sizes)
            errors = standard_errors(slopes, fit.covariance).round(9)
        names = pd.Index([each.name for each in structure.parameters], name="parameter")
        z = values / np.where(errors > 0, errors, np.nan)
        columns = {
            "estimate": values,
            "std_err": errors,
            "z": z,
            "pvalue": normal_pvalue(z),
        }
        frame = pd.DataFrame(columns, names)
        return frame.join(wald_limits(frame["estimate"], errors, alpha))

    @output
    def params(self) -> pd.Series:
        """The parameters that are not fixed, under their names in `estimates`."""
        return self.estimates()["estimate"][self._structure.sharing.any(axis=1)].rename("params")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        sharing, names = self._structure.sharing, self.params.index
        sharing = sharing[sharing.any(axis=1)]
        return pd.DataFrame(sharing @ self._fit.covariance @ sharing.T, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``lower`` and ``upper`` limits of `estimates`.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        """
        return self.estimates(alpha=alpha)[["lower", "upper"]]

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return self.estimates(alpha=alpha).rename(columns={"z": "statistic"}).rename_axis("term")

    def test(self) -> HypothesisTest:
        """The likelihood-ratio test of the model against unrestricted covariances."""
        statistic, df = self._fit.statistic, self._fit.df
        return HypothesisTest(
            "Test of fit",
            "the model gives the true covariances.",
            name="Chi-square",
            statistic=statistic,
            df=df,
            pvalue=float(chi2_pvalue(statistic, df)) if df else np.nan,
            notes=[] if df else ["The model has no degrees of freedom, so there is no p-value."],
        )

    def modification_indices(self) -> TableResult:
        """How much the χ² would fall if one fixed or absent parameter were freed.

        Returns
        -------
        TableResult
            Its ``table`` runs from the largest down: the index ``mi``, the expected change ``epc``
            and its standardised form ``std_epc``, and ``pvalue``. The first ten are printed.
        """
        return modification_table(modification_indices(self._fit))

    def scores(self, data: Any = None, method: str = "regression") -> pd.DataFrame:
        """Estimate the factors of each row, in the factors' own units.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. After a fit to a matrix they must be centred already, and in its units. An
            incomplete row gets NaN, except after ``missing="em"``.
        method : {"regression", "bartlett"}
            The best linear prediction, or the unbiased one. The second gives NaN for a factor of
            which the row has no indicator.
        """
        if isinstance(data, str):
            raise OptionError(f"The first argument is the data. Write method={data!r}.")
        method = choose("method", method, ["regression", "bartlett"], {"wls": "bartlett"})
        fit, implied, p = self._fit, self._fit.point.implied, len(self._fit.cov)

        def weights(seen: BoolArray) -> FloatArray:
            cov = fit.fitted_cov[np.ix_(seen, seen)]
            if method == "regression":
                return np.linalg.solve(cov, implied.cov[:p, p:][seen])
            loadings = implied.paths[:p, p:][seen]
            found, measured = np.full(loadings.shape, np.nan), loadings.any(axis=0)
            weighted = np.linalg.solve(cov, loadings[:, measured])
            if not flat_parameters(delta := loadings[:, measured].T @ weighted).any():
                found[:, measured] = np.linalg.solve(delta, weighted.T).T
            return found

        moments = replace(fit.moments, mean=fit.moments.mean + fit.shift)
        return moments.project(data, weights(np.ones(p, bool)), self._structure.factors, weights)

    def summary(self) -> Summary:
        """The test and indices of fit, and the loadings, covariances and variances."""
        return cfa_summary(self._fit, self._text, self._criteria(), self.estimates(), self.test())

    def plot(self, *, standardized: bool = True, ax: "Axes | None" = None) -> "Figure":
        """Draw the path diagram. A fixed loading is dashed.

        Parameters
        ----------
        standardized : bool
            Show the standardised estimates, or else those in the variables' units.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        structure, is_standard = self._structure, check_flag("standardized", standardized)
        values = (structure.standardised if is_standard else structure.values)(self._fit.free)
        links = [
            (each.left, each.right, float(value), is_path, each.value is not None)
            for each, value, is_path in zip(
                structure.parameters, values, structure.cells[2], strict=True
            )
            if each.value != 0
        ]
        frame = pd.DataFrame(links, columns=["start", "end", "value", "is_path", "is_fixed"])
        title = "Standardised estimates" if is_standard else "Estimates"
        return path_diagram(structure.variables, structure.lowest_first, frame, title, ax)

    def _candidate(self) -> Candidate:
        observed = observed_frame(self._fit.moments, self._fit.uses_gaps)
        name = f"{counted(len(self._structure.factors), 'factor')}, {self._fit.df} df"
        return Candidate(name, self._criteria(), observed)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableResult:
        fits, texts = [each._fit for each in results], [each._text for each in results]
        return nested_models(fits, texts, [each.n_params for each in results])
