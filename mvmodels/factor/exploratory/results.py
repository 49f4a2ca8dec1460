"""What one does with a factor analysis: rotate it, score rows, summarise and plot."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.options import check_flag
from mvmodels.base.results import HypothesisTest, Results, output
from mvmodels.components.plot_options import pick_axes, pick_groups
from mvmodels.covariance.moments import Moments
from mvmodels.drawing import latent
from mvmodels.factor.exploratory import scoring
from mvmodels.factor.exploratory.adequacy import Misfit, discrepancy, sampling_adequacy
from mvmodels.factor.exploratory.extraction import Extraction, Settings, model_df, most_factors
from mvmodels.factor.exploratory.summaries import (
    by_strongest_factor,
    factor_summary,
    loadings_title,
)
from mvmodels.factor.rotation.options import read_rotation, turned
from mvmodels.factor.rotation.simple_structure import (
    Recipe,
    Turn,
    explained_variance,
    factor_correlations,
)
from mvmodels.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FactorResults(Results):
    """A fitted factor analysis, on the scale of correlations.

    Factors are ordered by explained variance, and each column of loadings has a positive sum.

    Attributes
    ----------
    criterion : float
        For ``"ml"`` the discrepancy log|Σ| - log|R| + tr(Σ⁻¹R) - p. For the other methods, the sum
        of the squared residual correlations below the diagonal.
    converged : bool
    n_iter : int
        The iterations from the start that gave the solution.
    n_factors : int
    nobs : int or None
    """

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

    def rotate(
        self,
        method: str | None = "varimax",
        *,
        kaiser: bool | None = None,
        target: Any = None,
        oblique: bool | None = None,
        power: float | None = None,
        gamma: float | None = None,
        delta: float | None = None,
        n_starts: int = 1,
        rng: Seed = None,
    ) -> "FactorResults":
        """The same fit under another rotation of its unrotated factors.

        Parameters
        ----------
        method : str or None
            The orthogonal ``"varimax"``, ``"quartimax"`` and ``"equamax"``; the oblique
            ``"promax"``, ``"oblimin"`` and ``"geomin"``; ``"target"``; or None.
        kaiser : bool, optional
            Kaiser's normalisation. By default, as in this fit.
        target : DataFrame or array_like
            For ``"target"``: the loadings to approach, variables by factors, with NaN for those
            left free. The factors keep the target's order and signs.
        oblique : bool, optional
            For ``"geomin"`` (True by default) and ``"target"`` (False by default).
        power : float, default 4
            For ``"promax"``.
        gamma : float, default 0
            For ``"oblimin"``. Zero is quartimin.
        delta : float, default 0.01
            For ``"geomin"``: what is added to each squared loading.
        n_starts : int
            The first start is the unrotated solution, as in R; the others are random.
        rng : int or Generator, optional

        Returns
        -------
        FactorResults
        """
        options = {"target": target, "oblique": oblique, "power": power, "gamma": gamma}
        options |= {"delta": delta, "n_starts": n_starts, "rng": rng}
        kaiser = self._recipe.kaiser if kaiser is None else kaiser
        recipe, starts = read_rotation(method, kaiser, options, self._moments.names, self.n_factors)
        turn = turned(self._found.loadings, recipe, starts)
        parts = self._moments, self._method, self._settings, self._found
        return self._of_same_model(FactorResults(*parts, recipe, turn))

    def score_coefficients(
        self, method: str = "regression", sample_corr: bool = False
    ) -> pd.DataFrame:
        """The matrix that takes standardised rows to factor scores.

        Parameters
        ----------
        method : {"regression", "bartlett", "pc"}
            Thompson's (LΦL' + Ψ)⁻¹LΦ, weighted least squares Ψ⁻¹L(L'Ψ⁻¹L)⁻¹, or L(L'L)⁻¹.
        sample_corr : bool
            For ``"regression"``: use R⁻¹LΦ, as R does. At the ML optimum it is the same.
        """
        method = scoring.choose_scoring(method)
        if check_flag("sample_corr", sample_corr) and method != "regression":
            raise OptionError(f"sample_corr applies to regression scores alone, not to {method!r}.")
        if method == "regression":
            corr = self._moments.corr if sample_corr else self._fitted
            return self._by_factor(scoring.regression_coefficients(self._pattern @ self._phi, corr))
        variances = np.maximum(self._found.uniqueness, self._settings.bound)
        variances = variances if method == "bartlett" else np.ones(len(variances))
        return self._by_factor(scoring.least_squares_coefficients(self._pattern, variances))

    def scores(
        self, data: Any = None, method: str = "regression", *, sample_corr: bool = False
    ) -> pd.DataFrame:
        """Estimate the factors of each row.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows, which are standardised as the fitted ones were. After a fit to a matrix they
            must be centred already, and in its units. An incomplete row gets NaN.
        method : {"regression", "bartlett", "pc"}
        sample_corr : bool
            As in `score_coefficients`.
        """
        if isinstance(data, str):
            raise OptionError(f"The first argument is the data. Write method={data!r}.")
        coefficients = self.score_coefficients(method, sample_corr).to_numpy()
        return self._moments.project(data, coefficients / self._moments.sd[:, None], self._factors)

    def summary(self, *, cutoff: float = 0.0, sort: bool = False) -> Summary:
        """Convergence, uniquenesses, loadings, variance explained, the criterion and the test.

        Parameters
        ----------
        cutoff : float
            Leave blank the loadings of smaller size.
        sort : bool
            Group the variables by the factor on which they load most.
        """
        return factor_summary(self, cutoff, sort)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The same as `plot_loadings`."""
        return self.plot_loadings(ax=ax)

    def plot_scree(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the eigenvalues of the correlation matrix, and of it less the uniquenesses."""
        corr = self._moments.corr
        curves = {"Correlations": np.linalg.eigvalsh(corr)[::-1]}
        if self._method != "pc":
            reduced = corr - np.diag(self._found.uniqueness)
            curves["With communalities on the diagonal"] = np.linalg.eigvalsh(reduced)[::-1]
        return latent.scree(curves, ("Average", 1.0), ax)

    def plot_loadings(
        self, factors: Any = None, *, sort: bool = False, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot all loadings as a coloured grid, or the variables in the plane of two factors.

        Parameters
        ----------
        factors : pair, optional
            Two factors, by name or by number from 1.
        sort : bool
            In the grid, group the variables by the factor on which they load most.
        ax : Axes, optional
        """
        loadings, title = self.loadings, loadings_title(self)
        if factors is not None:
            pair = pick_axes("factors", factors, self._factors, [2])
            return latent.loading_plane(loadings[pair], title, ax)
        return latent.loading_grid(by_strongest_factor(loadings) if sort else loadings, title, ax)

    def plot_scores(
        self,
        factors: Any = None,
        *,
        method: str = "regression",
        groups: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the scores on two factors, or a histogram of those on one.

        Parameters
        ----------
        factors : one or a pair, optional
            By name or by number from 1; the first two by default.
        method : {"regression", "bartlett", "pc"}
        groups : str or array_like, optional
            A column of the data, or a label for each of its rows, to colour by.
        ax : Axes, optional
        """
        design = self._moments.rows_to_plot()
        scores = self.scores(method=method)[pick_axes("factors", factors, self._factors, [1, 2])]
        title = f"{scoring.TITLES[scoring.choose_scoring(method)]} scores"
        return latent.score_plot(scores, pick_groups(design, groups), title, ax)

    def plot_score_comparison(
        self, methods: Sequence[str] = ("regression", "bartlett"), *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the scores of one method against those of another, with a colour for each factor.

        Parameters
        ----------
        methods : pair of {"regression", "bartlett", "pc"}
        ax : Axes, optional
        """
        if np.shape(methods) != (2,):
            raise OptionError(
                f"methods must be a pair, such as ('regression', 'pc'); got {methods!r}."
            )
        self._moments.rows_to_plot()
        first, second = (self.scores(method=method) for method in methods)
        names = [f"{scoring.TITLES[scoring.choose_scoring(method)]} score" for method in methods]
        return latent.agreement_plot(first, second, names, ax)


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
