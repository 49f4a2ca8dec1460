"""The results of a factor analysis: its estimates, rotations, scores, summary and plots."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import DataError, MVModelsError, OptionError, counted, warn
from mvmodels.base.options import check_count, check_flag, generator
from mvmodels.base.results import HypothesisTest, TableOfTests, output
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Nestable
from mvmodels.components.plot_options import pick_axes, pick_groups
from mvmodels.drawing.structure import latent
from mvmodels.factor.exploratory import comparison, scoring
from mvmodels.factor.exploratory.adequacy import GoodnessOfFit, discrepancy, sampling_adequacy
from mvmodels.factor.exploratory.extraction import Correlations, model_df, most_factors
from mvmodels.factor.exploratory.solution import (
    Solution,
    analysed_matrix,
    rotate_factors,
    unstacked,
)
from mvmodels.factor.exploratory.summaries import (
    by_strongest_factor,
    loadings_title,
    solution_facts,
    solution_notes,
    summary_title,
)
from mvmodels.factor.exploratory.uncertainty.bootstrap import bootstrap_factors
from mvmodels.factor.exploratory.uncertainty.standard_errors import rotated_errors
from mvmodels.factor.information import standard_error_notes, wald_limits
from mvmodels.factor.likelihood import observed_frame
from mvmodels.factor.rotation.options import read_rotation
from mvmodels.factor.rotation.simple_structure import explained_variance
from mvmodels.report.numbers import format_number, format_pvalue
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.report.tidy import long_form
from mvmodels.resampling.replicates import BootstrapResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class FactorResults(Nestable):
    """A fitted factor analysis, on the scale of correlations unless ``scale=False``.

    Factors are ordered by explained variance, and each column of loadings has a positive sum. A
    general factor comes first.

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

    _glance = ("nobs", "llf", "bic", "n_factors", "tli", "rmsea", "kmo", "converged")

    def __init__(self, solution: Solution) -> None:
        self._solution, self._moments, self._found = solution, solution.moments, solution.found
        self._pattern, self._phi, self._factors = solution.pattern, solution.phi, solution.factors
        self.n_factors = solution.n_factors
        self.nobs = solution.moments.nobs
        self.criterion = solution.found.criterion
        self.converged = solution.found.converged and solution.rotation.converged
        self.n_iter = solution.found.n_iter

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
        return pd.DataFrame(
            self._solution.rotation.matrix, self._factors[-self.n_factors :], self._factors
        )

    @output
    def uniqueness(self) -> pd.Series:
        """Ψ: the share of each variable's variance that the factors do not explain."""
        return pd.Series(self._found.uniqueness, self._moments.names, name="uniqueness")

    @output
    def communality(self) -> pd.Series:
        """The share of each variable's variance that the factors explain."""
        shares = np.sum(self._found.loadings**2, axis=1)
        return pd.Series(shares, self._moments.names, name="communality")

    @output
    def initial_communality(self) -> pd.Series:
        """The squared multiple correlations, or the `start` of ``"pa"``; for components, one."""
        fit, moments = self._solution, self._moments
        given = Correlations.of(moments.corr, moments.inverse, bool(moments.smoothing))
        first = (
            fit.units**2 if fit.method == "pc" else given.first_communalities(fit.settings.start)
        )
        return pd.Series(first, moments.names, name="initial_communality")

    @output
    def heywood(self) -> list[str]:
        """The variables whose uniqueness is at its lower bound."""
        return self._solution.heywood

    @output
    def explained_variance(self) -> pd.DataFrame:
        """By factor: ``variance`` (the diagonal of ΦL'L), ``proportion`` and ``cumulative``."""
        variance = explained_variance(self._pattern, self._phi)
        share = variance / np.sum(self._solution.units**2)
        columns = {"variance": variance, "proportion": share, "cumulative": share.cumsum()}
        return pd.DataFrame(columns, self._factors)

    @output
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues of the matrix that was analysed, from the largest down."""
        values = self._solution.eigenvalues
        return pd.Series(values, pd.RangeIndex(1, len(values) + 1), name="eigenvalue")

    @output
    def delta(self) -> pd.DataFrame:
        """Δ = L'Ψ⁻¹L. Its inverse is the covariance matrix of the errors of Bartlett's scores."""
        weighted = self._pattern.T / scoring.positive_uniqueness(self._solution)
        return pd.DataFrame(weighted @ self._pattern, self._factors, self._factors)

    @cached_property
    def _errors(self) -> FloatArray:
        return rotated_errors(self._solution)

    @output
    def bse(self) -> pd.DataFrame:
        """The standard errors of the `loadings` of a maximum-likelihood fit."""
        return self._by_factor(unstacked(self._errors, *self._pattern.shape)[0])

    @output
    def bse_uniqueness(self) -> pd.Series:
        """The standard errors of `uniqueness`."""
        errors = unstacked(self._errors, *self._pattern.shape)[1]
        return pd.Series(errors, self._moments.names, name="std_err")

    @output
    def bse_factor_corr(self) -> pd.DataFrame:
        """The standard errors of `factor_corr`."""
        errors = unstacked(self._errors, *self._pattern.shape)[2]
        return pd.DataFrame(errors, self._factors, self._factors)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of the loadings, uniquenesses and factor correlations.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by ``kind`` (``"loading"``, ``"uniqueness"`` or
            ``"factor_corr"``), ``row`` and ``column``.
        """
        limits = wald_limits(self._solution.estimates(), self._errors, alpha)
        for message in standard_error_notes(self._moments.nobs):
            warn(message)
        return limits

    def bootstrap(
        self, n_boot: int = 1000, rng: Seed = None, *, progress: bool = True
    ) -> BootstrapResults:
        """Resample the rows, and repeat the correlations, the extraction and the rotation.

        Each draw's factors are matched to these in order and sign. After a fit to a matrix, the
        rows are drawn from a normal distribution with those correlations.

        Parameters
        ----------
        n_boot : int
            The number of draws.
        rng : int or Generator, optional
            Their seed.
        progress : bool
            Show a bar if the work takes long.

        Returns
        -------
        BootstrapResults
            Indexed as `conf_int` is.
        """
        n_boot = check_count("n_boot", n_boot, low=2)
        return bootstrap_factors(self._solution, n_boot, generator(rng), progress)

    def congruence(self, other: "FactorResults") -> pd.DataFrame:
        """Tucker's congruence of each factor (a row) with each of another fit's (a column).

        Parameters
        ----------
        other : FactorResults
            A fit to the same variables, on any rows.
        """
        if not isinstance(other, FactorResults):
            raise OptionError(f"other must be a fit from mv.factanal; got {type(other).__name__}.")
        cosines = comparison.congruence_of(self._solution, other._solution)
        return pd.DataFrame(cosines, self._factors, other._factors)

    @output
    def llf(self) -> float:
        """The log-likelihood of a maximum-likelihood fit, as in lavaan."""
        return comparison.true_likelihood(self._solution).llf

    def _candidate(self) -> Candidate:
        name = counted(self.n_factors, "factor")
        likelihood = comparison.true_likelihood(self._solution)
        return Candidate(name, likelihood, observed_frame(self._moments))

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableOfTests:
        return comparison.nested_factors([result._solution for result in results])

    @cached_property
    def _fitted(self) -> FloatArray:
        return self._solution.fitted / np.outer(self._solution.units, self._solution.units)

    @output
    def fitted_corr(self) -> pd.DataFrame:
        """LΦL' + Ψ, which no rotation changes."""
        return self._by_variable(self._fitted)

    @output
    def resid_corr(self) -> pd.DataFrame:
        """The observed correlations minus the fitted ones."""
        return self._by_variable(self._moments.corr - self._fitted)

    def _null_misfit(self, what: str) -> GoodnessOfFit:
        p, inverse = len(self._pattern), self._moments.need_inverse(what)
        nobs = self._moments.need_nobs(what)
        if nobs <= p or p < 2:
            raise DataError(
                f"{what} needs two or more variables, and more rows than that; got "
                f"{counted(nobs, 'row')} of {counted(p, 'variable')}."
            )
        return GoodnessOfFit(max(-inverse.log_det, 0.0), p, 0, nobs)

    @cached_property
    def _misfit(self) -> GoodnessOfFit:
        what = "The test of fit"
        null, p = self._null_misfit(what), len(self._pattern)
        if model_df(p, self.n_factors) < 0:
            raise DataError(
                f"{what} has no degrees of freedom: {p} variables allow at most "
                f"{counted(most_factors(p), 'common factor')}."
            )
        value = self.criterion
        if self._solution.method != "ml":
            value = discrepancy(self._moments.corr, self._moments.need_inverse(what), self._fitted)
        return GoodnessOfFit(value, p, self.n_factors, null.nobs)

    def test(self) -> HypothesisTest:
        """The likelihood-ratio test that this many factors suffice, with Bartlett's correction.

        The χ² is (n - 1 - (2p + 5)/6 - 2m/3) times the likelihood discrepancy, as in R.
        """
        notes = self._moments.caveats()
        if not self._misfit.df:
            notes.append("The model has no degrees of freedom, so there is no p-value.")
        if self._solution.method != "ml":
            notes.append(
                "The estimates are not maximum likelihood, so the chi-square is too large."
            )
        null = f"{counted(self.n_factors, 'factor is', 'factors are')} sufficient."
        return _chi2_test("Test of fit, with Bartlett's correction", null, self._misfit, notes)

    def sphericity(self) -> HypothesisTest:
        """Bartlett's test that the variables are uncorrelated."""
        misfit = self._null_misfit("The test of sphericity")
        null, notes = "all correlations are zero.", self._moments.caveats()
        return _chi2_test("Bartlett's test of sphericity", null, misfit, notes)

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
        """χ² - df·log n, as in psych: relative to the saturated model, unlike `mv.compare`'s."""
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
        """The Kaiser-Meyer-Olkin measure of sampling adequacy for each variable."""
        return pd.Series(self._adequacy[1], self._moments.names, name="kmo")

    def rotate(
        self,
        method: str | None = "varimax",
        *,
        kaiser: bool | None = None,
        target: Any = None,
        oblique: bool | None = None,
        power: float | None = None,
        variant: str | None = None,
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
            ``"promax"``, ``"oblimin"`` and ``"geomin"``; ``"target"``; ``"bifactor"``, which
            makes one of the factors general; ``"schmid-leiman"``, which adds a general factor of
            the oblimin factors; or None.
        kaiser : bool, optional
            Kaiser's normalisation. By default, as in this fit.
        target : DataFrame or array_like
            For ``"target"``: the loadings to approach, variables by factors, with NaN for those
            left free. The factors keep the target's order and signs.
        oblique : bool, optional
            For ``"geomin"`` (True by default), ``"target"`` and ``"bifactor"`` (False).
        power : float, default 4
            For ``"promax"``.
        variant : {"r", "spss", "psych"}, default "r"
            For ``"promax"``: that of R's ``promax``; SPSS's "promax with Kaiser normalization"; or
            that of ``psych::fa``. `kaiser` applies to the varimax rotation that each starts from.
        gamma : float, default 0
            For ``"oblimin"`` and ``"schmid-leiman"``. Zero is quartimin.
        delta : float, default 0.01
            For ``"geomin"``: what is added to each squared loading.
        n_starts : int
            The first start is the unrotated solution, as in R; the others are random.
        rng : int or Generator, optional
            The seed of those starts.

        Returns
        -------
        FactorResults
        """
        options = {"target": target, "oblique": oblique, "power": power, "gamma": gamma}
        options |= {"delta": delta, "variant": variant, "n_starts": n_starts, "rng": rng}
        kaiser = self._solution.rotation_settings.kaiser if kaiser is None else kaiser
        rotation_settings, starts = read_rotation(
            method, kaiser, options, self._moments.names, self.n_factors
        )
        rotation = rotate_factors(
            self._found.loadings, self._solution.method, rotation_settings, starts
        )
        return self._of_same_model(
            FactorResults(
                replace(self._solution, rotation_settings=rotation_settings, rotation=rotation)
            )
        )

    def score_coefficients(
        self, method: str | None = None, sample_corr: bool = False
    ) -> pd.DataFrame:
        """The matrix that takes standardised rows (centred ones, if ``scale=False``) to scores.

        Parameters
        ----------
        method : {"regression", "bartlett", "pc", "anderson-rubin", "ten-berge"}, optional
            Thompson's (LΦL' + Ψ)⁻¹LΦ, weighted least squares Ψ⁻¹L(L'Ψ⁻¹L)⁻¹, or L(L'L)⁻¹. The
            default is ``"pc"`` after ``fit("pc")``, and else ``"regression"``. Anderson and Rubin's
            scores are uncorrelated, and ten Berge's have the factors' correlations. Both have
            variance one.
        sample_corr : bool
            For ``"regression"``: use R⁻¹LΦ, as R does. At the ML optimum it is the same.
        """
        return self._by_factor(scoring.coefficients(self._solution, method, sample_corr))

    def scores(
        self, data: Any = None, method: str | None = None, *, sample_corr: bool = False
    ) -> pd.DataFrame:
        """Estimate the factors of each row.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows, which are standardised as the fitted ones were. After a fit to a matrix they
            must be centred already, and in its units. An incomplete row gets NaN, unless the fit
            used such rows: it is then scored from the variables that it has.
        method, sample_corr
            As in `score_coefficients`.
        """
        return scoring.scores(self._solution, data, method, sample_corr)

    def _scores_title(self, method: str | None) -> str:
        return scoring.TITLES[scoring.choose_scoring(self._solution, method)]

    def summary(self, *, cutoff: float = 0.0, sort: bool = False, errors: bool = False) -> Summary:
        """Convergence, uniquenesses, loadings, variance explained, the criterion and the test.

        Parameters
        ----------
        cutoff : float
            Leave blank the loadings of smaller size.
        sort : bool
            Group the variables by the factor on which they load most.
        errors : bool
            Also show the standard errors.
        """
        solution = self._solution
        if not isinstance(cutoff, numbers.Real) or not 0 <= cutoff < np.inf:
            raise OptionError(f"cutoff must be zero or a positive number; got {cutoff!r}.")
        loadings = by_strongest_factor(self.loadings) if sort else self.loadings
        shares = pd.DataFrame({"Uniqueness": self.uniqueness, "Communality": self.communality})
        if check_flag("errors", errors):
            shares.insert(1, "Std. Error", self.bse_uniqueness)
        if solution.method == "pa":
            shares["Initial communality"] = self.initial_communality
        digits: int | str = 4 if solution.settings.scale else "auto"
        tables = [
            solution_facts(solution),
            Table(shares.loc[loadings.index], "Uniquenesses", formats=digits),
            Table(
                loadings.where(loadings.abs() >= cutoff),
                loadings_title(solution),
                formats=digits,
                notes=[f"Loadings smaller than {cutoff:g} are blank."] if cutoff else [],
                kinds="loading" if solution.settings.scale else {},
            ),
        ]
        if errors:
            std_err, cautions = self.bse.loc[loadings.index], standard_error_notes(self.nobs)
            tables.append(Table(std_err, "Their standard errors", formats=4, notes=cautions))
        if solution.rotation_settings.oblique and solution.n_factors > 1:
            tables.append(
                Table(self.factor_corr, "Factor correlations", formats=4, kinds="correlation")
            )
            if errors:
                tables.append(Table(self.bse_factor_corr, "Their standard errors", formats=4))
        variance = self.explained_variance.rename(columns=str.capitalize)
        formats = {"Variance": digits, "Proportion": "percent", "Cumulative": "percent"}
        tables.append(Table(variance, "Variance explained", formats=formats))
        fit_tables, notes = self._fit_tables()
        notes = [*solution_notes(solution), *notes]
        return Summary(summary_title(solution), [*tables, *fit_tables], notes)

    def _fit_tables(self) -> tuple[list[Table], list[str]]:
        """The criterion and whichever figures of fit exist, and notes on those that do not."""
        method, moments = self._solution.method, self._moments
        meaning = "likelihood discrepancy" if method == "ml" else "sum of squared residuals"
        figures: dict[str, object] = {"Criterion": f"{format_number(self.criterion)} ({meaning})"}
        residuals = self.resid_corr.to_numpy()[np.tril_indices(len(self.loadings), -1)]
        if residuals.size:
            rms, largest = np.sqrt(np.mean(residuals**2)), np.abs(residuals).max()
            figures["Residual correlations"] = f"root mean square {rms:.4f}, largest {largest:.4f}"
        if moments.inverse is not None and not moments.smoothing:
            figures["KMO"] = f"{self.kmo:.4f}"
        try:
            null = self.sphericity()
            pvalue = f"p-value {format_pvalue(null.pvalue)}"
            figures["Sphericity"] = f"chi-square {null.statistic:.2f} on {null.df} df, {pvalue}"
            test = self.test().summary()
        except MVModelsError as error:
            note = str(error).replace("test of sphericity", "test of fit")
            return [facts(figures, "Fit")], [note]
        if method == "pc":
            note = (
                "Components are not fitted to the correlations, so the chi-square only describes "
                "what they leave. To test a number of factors, use method='ml'."
            )
            return [facts(figures, "Fit"), *test.tables], [*moments.caveats(), note]
        if self._misfit.df and np.isfinite(self._misfit.rmsea):
            lower, upper = self._misfit.rmsea_interval()
            figures["RMSEA"] = f"{self._misfit.rmsea:.4f} (90% interval {lower:.4f} to {upper:.4f})"
            figures["TLI"] = f"{self.tli:.4f}"
        figures["Relative BIC"] = f"{self._misfit.bic:z.2f} (chi-square - df log n)"
        return [facts(figures, "Fit"), *test.tables], list(test.notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The same as `plot_loadings`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        return self.plot_loadings(ax=ax)

    def plot_scree(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the eigenvalues of the correlation matrix and of the reduced correlation matrix.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        fit = self._solution
        curves = {"Correlations" if fit.settings.scale else "Covariances": fit.eigenvalues}
        if fit.method != "pc":
            reduced = analysed_matrix(fit.moments, fit.settings) - np.diag(fit.found.uniqueness)
            curves["With communalities on the diagonal"] = np.linalg.eigvalsh(reduced)[::-1]
        return latent.scree(curves, ("Average", float(fit.eigenvalues.mean())), ax)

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
            Where to draw; by default in a new figure.
        """
        loadings, title = self.loadings, loadings_title(self._solution)
        if factors is not None:
            pair = pick_axes("factors", factors, self._factors, [2])
            return latent.loading_plane(loadings[pair], title, ax)
        shown = by_strongest_factor(loadings) if sort else loadings
        return latent.coloured_grid(shown, title, "Loading", ax)

    def plot_scores(
        self,
        factors: Any = None,
        *,
        method: str | None = None,
        groups: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the scores on two factors, or a histogram of those on one.

        Parameters
        ----------
        factors : one or a pair, optional
            By name or by number from 1; the first two by default.
        method : {"regression", "bartlett", "pc", "anderson-rubin", "ten-berge"}, optional
            As in `score_coefficients`.
        groups : str or array_like, optional
            A column of the data, or a label for each of its rows, to colour by.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        design = self._moments.rows_to_plot()
        scores = self.scores(method=method)[pick_axes("factors", factors, self._factors, [1, 2])]
        title = f"{self._scores_title(method)} scores"
        return latent.score_plot(scores, pick_groups(design, groups), title, ax)

    def plot_score_comparison(
        self, methods: Any = None, *, other: "FactorResults | None" = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot two kinds of scores against each other, with a colour for each factor.

        Parameters
        ----------
        methods : pair of {"regression", "bartlett", "pc", "anderson-rubin", "ten-berge"}, optional
            By default the first two; with `other`, each fit's own default.
        other : FactorResults, optional
            Another fit to the same variables, which gives the second scores. Its factors are
            matched to these in order and sign.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        if isinstance(methods, FactorResults) and other is None:
            methods, other = None, methods
        if methods is None:
            methods = ("regression", "bartlett") if other is None else (None, None)
        if np.shape(methods) != (2,):
            raise OptionError(
                f"methods must be a pair, such as ('regression', 'pc'); got {methods!r}."
            )
        design = self._moments.rows_to_plot()
        first, names = self.scores(method=methods[0]), [self._scores_title(methods[0]) + " score"]
        if other is None:
            names.append(self._scores_title(methods[1]) + " score")
            return latent.agreement_plot(first, self.scores(method=methods[1]), names, ax)
        ours, theirs, signs = comparison.matched(self.congruence(other).to_numpy())
        second = other.scores(design.source.frame, methods[1])
        second = second if design.kept is None else second[design.kept]
        names.append(other._scores_title(methods[1]) + " score")
        names = [
            f"{name}, {fit._solution.method.upper()} fit"
            for name, fit in zip(names, (self, other), strict=True)
        ]
        return latent.agreement_plot(first.iloc[:, ours], second.iloc[:, theirs] * signs, names, ax)

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.loadings, "variable", "dimension", "loading")


def _chi2_test(title: str, null: str, misfit: GoodnessOfFit, notes: list[str]) -> HypothesisTest:
    return HypothesisTest(
        title,
        null,
        name="Chi-square",
        statistic=misfit.statistic,
        df=misfit.df,
        pvalue=misfit.pvalue,
        notes=notes,
    )
