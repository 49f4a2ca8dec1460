"""What one does with a factor analysis: rotate it, score rows, summarise and plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import Seed
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_flag
from mvmodels.components.plot_options import pick_axes, pick_groups
from mvmodels.drawing import latent
from mvmodels.factor.exploratory import scoring
from mvmodels.factor.exploratory.estimates import FactorEstimates
from mvmodels.factor.exploratory.summaries import (
    by_strongest_factor,
    factor_summary,
    loadings_title,
)
from mvmodels.factor.rotation.options import read_rotation, turned
from mvmodels.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FactorResults(FactorEstimates):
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
        return FactorResults(self._moments, self._method, self._settings, self._found, recipe, turn)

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
