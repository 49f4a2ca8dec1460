"""The estimates of a factor analysis, and the figures that judge its fit."""

from functools import cached_property

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, counted
from mvmodels.base.results import HypothesisTest, Results, output
from mvmodels.covariance.moments import Moments
from mvmodels.factor.exploratory.adequacy import Misfit, discrepancy, sampling_adequacy
from mvmodels.factor.exploratory.extraction import Extraction, Settings, model_df, most_factors
from mvmodels.factor.rotation.simple_structure import (
    Recipe,
    Turn,
    explained_variance,
    factor_correlations,
)


class FactorEstimates(Results):
    """The numbers of a `FactorResults`."""

    def __init__(
        self,
        moments: Moments,
        method: str,
        settings: Settings,
        found: Extraction,
        recipe: Recipe,
        turn: Turn,
    ) -> None:
        self._moments, self._method, self._settings = moments, method, settings
        self._found, self._recipe, self._turn = found, recipe, turn
        self._pattern = found.loadings @ turn.matrix
        self.n_factors = len(turn.matrix)
        self.nobs = moments.nobs
        self.criterion = found.criterion
        self.converged = found.converged and turn.converged
        self.n_iter = found.n_iter
        self._phi = factor_correlations(turn.matrix) if recipe.oblique else np.eye(self.n_factors)
        self._factors = [f"Factor{j + 1}" for j in range(self.n_factors)]

    def _by_factor(self, values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(values, self._moments.names, self._factors)

    def _by_variable(self, values: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(values, self._moments.names, self._moments.names)

    @output
    def loadings(self) -> pd.DataFrame:
        """The pattern L: the coefficients of the standardised variables on the factors."""
        return self._by_factor(self._pattern)

    @output
    def structure(self) -> pd.DataFrame:
        """LΦ: the correlations of the variables with the factors."""
        return self._by_factor(self._pattern @ self._phi)

    @output
    def factor_corr(self) -> pd.DataFrame:
        """Φ: the correlations of the factors, which are zero unless the rotation is oblique."""
        return pd.DataFrame(self._phi, self._factors, self._factors)

    @output
    def rotation_matrix(self) -> pd.DataFrame:
        """T, for which ``loadings`` are the unrotated loadings times T, and Φ = (T'T)⁻¹."""
        return pd.DataFrame(self._turn.matrix, self._factors, self._factors)

    @output
    def uniqueness(self) -> pd.Series:
        """Ψ: the share of each variable's variance that is its own."""
        return pd.Series(self._found.uniqueness, self._moments.names, name="uniqueness")

    @output
    def communality(self) -> pd.Series:
        """The share of each variable's variance that the factors explain."""
        shares = np.sum(self._found.loadings**2, axis=1)
        return pd.Series(shares, self._moments.names, name="communality")

    @output
    def heywood(self) -> list[str]:
        """The variables whose uniqueness is at its lower bound."""
        return [self._moments.names[j] for j in np.flatnonzero(self._found.heywood)]

    @output
    def explained_variance(self) -> pd.DataFrame:
        """By factor: ``variance`` (the diagonal of ΦL'L), ``proportion`` and ``cumulative``."""
        variance = explained_variance(self._pattern, self._phi)
        share = variance / len(self._pattern)
        columns = {"variance": variance, "proportion": share, "cumulative": share.cumsum()}
        return pd.DataFrame(columns, self._factors)

    @cached_property
    def _fitted(self) -> FloatArray:
        return self._found.loadings @ self._found.loadings.T + np.diag(self._found.uniqueness)

    @output
    def fitted_corr(self) -> pd.DataFrame:
        """LΦL' + Ψ, which no rotation changes."""
        return self._by_variable(self._fitted)

    @output
    def resid_corr(self) -> pd.DataFrame:
        """The observed correlations less the fitted ones."""
        return self._by_variable(self._moments.corr - self._fitted)

    def _null_misfit(self, what: str) -> Misfit:
        p, inverse = len(self._pattern), self._moments.need_inverse(what)
        nobs = self._moments.need_nobs(what)
        if nobs <= p or p < 2:
            raise DataError(
                f"{what} needs two or more variables, and more rows than that; got "
                f"{counted(nobs, 'row')} of {counted(p, 'variable')}."
            )
        return Misfit(max(-inverse.log_det, 0.0), p, 0, nobs)

    @cached_property
    def _misfit(self) -> Misfit:
        what = "The test of fit"
        null, p = self._null_misfit(what), len(self._pattern)
        if model_df(p, self.n_factors) < 0:
            raise DataError(
                f"{what} has no degrees of freedom: {p} variables allow at most "
                f"{counted(most_factors(p), 'common factor')}."
            )
        value = self.criterion
        if self._method != "ml":
            value = discrepancy(self._moments.corr, self._moments.need_inverse(what), self._fitted)
        return Misfit(value, p, self.n_factors, null.nobs)

    def test(self) -> HypothesisTest:
        """The likelihood-ratio test that this many factors suffice, with Bartlett's correction.

        The χ² is (n - 1 - (2p + 5)/6 - 2m/3) times the likelihood discrepancy, as in R.
        """
        notes = []
        if not self._misfit.df:
            notes.append("The model has no degrees of freedom, so there is no p-value.")
        if self._method != "ml":
            notes.append(
                "The estimates are not maximum likelihood, so the chi-square is too large."
            )
        null = f"{counted(self.n_factors, 'factor is', 'factors are')} sufficient."
        return _chi2_test("Test of fit, with Bartlett's correction", null, self._misfit, notes)

    def sphericity(self) -> HypothesisTest:
        """Bartlett's test that the variables are uncorrelated."""
        misfit = self._null_misfit("The test of sphericity")
        return _chi2_test("Bartlett's test of sphericity", "all correlations are zero.", misfit, [])

    @output
    def rmsea(self) -> float:
        """√max(χ²/(df·n) - 1/(n - 1), 0), as in psych; NaN without degrees of freedom."""
        return self._misfit.rmsea

    @output
    def tli(self) -> float:
        """Tucker and Lewis's index, as in psych; NaN without degrees of freedom."""
        return self._misfit.tli(self._null_misfit("The TLI"))

    @output
    def bic(self) -> float:
        """χ² - df·log n, as in psych. Lower is better."""
        return self._misfit.bic

    @cached_property
    def _adequacy(self) -> tuple[float, FloatArray]:
        return sampling_adequacy(self._moments.corr, self._moments.need_inverse("The KMO measure"))

    @output
    def kmo(self) -> float:
        """The Kaiser-Meyer-Olkin measure of sampling adequacy."""
        return self._adequacy[0]

    @output
    def kmo_by_variable(self) -> pd.Series:
        """The same measure for each variable."""
        return pd.Series(self._adequacy[1], self._moments.names, name="kmo")


def _chi2_test(title: str, null: str, misfit: Misfit, notes: list[str]) -> HypothesisTest:
    return HypothesisTest(
        title,
        null,
        name="Chi-square",
        statistic=misfit.statistic,
        df=misfit.df,
        pvalue=misfit.pvalue,
        notes=notes,
    )
