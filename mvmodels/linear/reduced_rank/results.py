"""The result of a reduced-rank regression."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import OptionError, listing
from mvmodels.base.linalg import column_norms
from mvmodels.base.options import check_count, choose, generator
from mvmodels.base.results import Results, TableOfTests, output
from mvmodels.design.build import for_new_data
from mvmodels.drawing.fits.canonical import plot_canonical, plot_triplot
from mvmodels.linear.hypotheses.permutation import Shuffling
from mvmodels.linear.reduced_rank.axes import adjusted_sum_sq
from mvmodels.linear.reduced_rank.dimension import RankChoice, cross_validate, sequential_tests
from mvmodels.linear.reduced_rank.problem import Problem
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.report.tidy import long_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_AXES, _MOST_RESPONSES = 6, 40
_NO_ERRORS = (
    "Standard errors that take the axes as known would be too small. test() tests the axes, and "
    "mv.mlm tests the terms."
)


class ReducedRankResults(Results):
    """A fitted reduced-rank regression.

    Each axis is a combination of the predictors that has variance 1, and is uncorrelated with the
    other axes and with the given terms.

    Attributes
    ----------
    rank : int
        The number of axes kept.
    method : {"rda", "ml"}
    nobs : int
        Rows used.
    """

    _glance = ("nobs", "rank", "rsquared", "rsquared_adj")
    _unsupported = dict.fromkeys(
        [
            "bse",
            "tvalues",
            "pvalues",
            "conf_int",
            "cov_params",
            "anova",
            "get_prediction",
            "t_test",
            "f_test",
            "wald_test",
        ],
        _NO_ERRORS,
    )

    def __init__(self, problem: Problem, rank: int, scale: bool) -> None:
        self._problem, self._fitted, self._axes = problem, problem.fitted, problem.axes
        self._design, self._solution = problem.fitted.design, problem.fitted.solution
        self.rank, self.method, self.nobs = rank, problem.method, self._solution.triangle.nobs
        self._scale, self._names = scale, problem.names[:rank]
        self._total = problem.sum_sq(problem.fitted.total_norms)
        self._root_df = np.sqrt(self.nobs - 1)

    def _coefficients(self, rank: int) -> FloatArray:
        return np.nan_to_num(self._solution.expand(self._axes.coefficients(rank)))

    @output
    def params(self) -> pd.DataFrame:
        """The coefficients of the chosen rank, by responses; NaN for aliased columns."""
        values = self._solution.expand(self._axes.coefficients(self.rank))
        return pd.DataFrame(values, self._fitted.columns, self._fitted.responses)

    @output
    def eigenvalues(self) -> pd.Series:
        """For every axis, kept or not: its variance for "rda", or the root of E⁻¹H for "ml"."""
        values = self._axes.singular_values / (self._root_df if self.method == "rda" else 1)
        return pd.Series(values**2, self._problem.names, name="eigenvalue")

    @output
    def explained_ratio(self) -> pd.Series:
        """The share of the responses' total variance that each axis explains, kept or not."""
        shares = [self._problem.sum_sq(each) / self._total for each in self._axes.effects.T]
        return pd.Series(shares, self._problem.names, name="share")

    @output
    def correlations(self) -> pd.Series:
        """The correlation of each axis's two kinds of `scores`; for "ml", the canonical one."""
        values, noise = self._axes.singular_values, self._solution.r_e @ self._axes.combinations
        found = values / np.hypot(values, column_norms(noise))
        return pd.Series(found, self._problem.names, name="correlation")

    @property
    def rsquared(self) -> float:
        """The share of the total variance that the kept axes explain, beyond the given terms."""
        return float(self.explained_ratio.iloc[: self.rank].sum())

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` less what chance would explain; at full rank, vegan's ``RsquareAdj``."""
        self._fitted.require_residual_df()
        return adjusted_sum_sq(self._axes, self.rank, self._problem.units) / self._total

    @output
    def loadings(self) -> pd.DataFrame:
        """The slope of each response on each kept axis; in standard deviations, with `scale`."""
        values = self._axes.effects[:, : self.rank] / self._problem.units[:, None] / self._root_df
        return pd.DataFrame(values, self._fitted.responses, self._names)

    @output
    def coef(self) -> pd.DataFrame:
        """The weights that make each kept axis from the columns of the design matrix."""
        weights = self._solution.r_inverse @ self._axes.directions[:, : self.rank] * self._root_df
        return pd.DataFrame(self._solution.expand(weights), self._fitted.columns, self._names)

    @output
    def structure(self) -> pd.DataFrame:
        """The correlation of each predictor's column with each kept axis."""
        slices = self._design.coding.slices
        columns = np.hstack([np.r_[slices[term]] for term in self._problem.terms])
        spread = self._solution.scales.centred_norm[columns]
        columns, spread = columns[spread > 0], spread[spread > 0]
        products = self._solution.coordinates[:, columns].T @ self._axes.directions[:, : self.rank]
        return pd.DataFrame(products / spread[:, None], self._fitted.columns[columns], self._names)

    def scores(self, data: Any = None, *, kind: str = "predictors") -> pd.DataFrame:
        """The position of each row on the kept axes.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default those of the fit.
        kind : {"predictors", "responses"}
            The axes themselves, which ecologists call LC scores; or the positions that the
            observed responses suggest, which they call WA scores.

        Returns
        -------
        DataFrame
        """
        aliases = {"lc": "predictors", "wa": "responses"}
        is_observed = choose("kind", kind, ["predictors", "responses"], aliases) == "responses"
        design = for_new_data(self._design, data, response=is_observed)
        blank, axes, rank = self._fitted.blank_inestimable, self._axes, self.rank
        if not is_observed:
            coef = np.nan_to_num(self.coef.to_numpy())
            return design.map_rows(lambda x: blank(x) @ coef, self._names)
        given = self._coefficients(0)
        weights = axes.combinations[:, :rank] / axes.singular_values[:rank] * self._root_df
        return design.map_rows(
            lambda x, y: (y - blank(x) @ given) @ weights, self._names, with_response=True
        )

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Fitted means of the chosen rank, with the given terms' effects included.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.

        Returns
        -------
        DataFrame
            Rows by responses.
        """
        coefficients, blank = self._coefficients(self.rank), self._fitted.blank_inestimable
        design = for_new_data(self._design, data)
        return design.map_rows(lambda x: blank(x) @ coefficients, self._design.response_names)

    @output
    def fittedvalues(self) -> pd.DataFrame:
        """Fitted means, rows by responses."""
        return self.predict()

    @output
    def resid(self) -> pd.DataFrame:
        """Responses minus `fittedvalues`."""
        coefficients, names = self._coefficients(self.rank), self._design.response_names
        return self._design.map_rows(lambda x, y: y - x @ coefficients, names, with_response=True)

    def test(
        self,
        method: str | None = None,
        *,
        n_perm: int = 999,
        rng: Seed = None,
        progress: bool = True,
    ) -> TableOfTests:
        """Test the axes in turn. Keep those before the first that is not significant.

        Parameters
        ----------
        method : {"lr", "permutation"}, optional
            The likelihood ratio, as Wilks' lambda with Rao's F, is the default for ``"ml"``.
            Permutation is the default for ``"rda"``, and takes any number of responses.
        n_perm : int
            Permutations for each axis.
        rng : int or Generator, optional
            Their seed.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        TableOfTests
            Its ``table`` has a row for every axis, kept or not.
        """
        default = "lr" if self.method == "ml" else "permutation"
        method = choose("method", default if method is None else method, ["lr", "permutation"])
        shuffling = Shuffling(check_count("n_perm", n_perm), generator(rng), progress)
        return sequential_tests(self._problem, None if method == "lr" else shuffling)

    def cross_validate(
        self, cv: int | str = 10, *, rng: Seed = None, progress: bool = True
    ) -> RankChoice:
        """Choose the rank that best predicts rows that were left out of the fit.

        Parameters
        ----------
        cv : int or "loo"
            The number of folds, or leave one row out at a time.
        rng : int or Generator, optional
            The seed that assigns rows to folds.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        RankChoice
            With the chosen ``rank``, and the ``table`` of errors.
        """
        self._design.in_memory("cross_validate")
        if isinstance(cv, str):
            choose("cv, if not a number of folds,", cv, ["loo"], {"leave-one-out": "loo"})
        n_folds = self.nobs if isinstance(cv, str) else min(check_count("cv", cv, 2), self.nobs)
        return cross_validate(self._problem, n_folds, generator(rng), progress)

    def plot(self, axes: tuple[int, int] = (1, 2), *, ax: "Axes | None" = None) -> "Figure":
        """The triplot: rows as points, responses and covariates as arrows, levels as centroids.

        With rank 1 it shows the scores, and their correlations with the responses.

        Parameters
        ----------
        axes : pair of int
            The axes to draw, numbered from 1.
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        design = self._design.in_memory("plot")
        if not self.rank or np.shape(axes) != (2,) or axes[0] == axes[1]:
            raise OptionError("A plot needs a rank of 1 or more, and axes such as (1, 2).")
        shown = [check_count("axes", each, 1, max(self.rank, 2)) - 1 for each in axes]
        shown = shown if self.rank > 1 else [0]
        titles = [f"{self._names[j]} ({self.explained_ratio.iloc[j]:.1%})" for j in shown]
        scores = self.scores(kind="responses").iloc[:, shown].set_axis(titles, axis=1)
        if self.rank == 1:
            scaled = self._problem.units * self._root_df / self._fitted.total_norms
            return plot_canonical(scores, self.loadings.mul(scaled, axis=0), None, "Rank 1", ax)
        terms, centroids = self._problem.terms, {}
        variables = dict.fromkeys(variable for term in terms for variable in term.variables)
        factors = design.factors(variables)
        for variable in factors:
            levels = design.predictor_frame()[variable.label].array
            for level, mean in scores.groupby(levels, observed=True).mean().iterrows():
                centroids[f"{variable.label}: {level}"] = mean.to_numpy()
        coded = [design.coding.slices[t] for t in terms if set(t.variables) <= set(factors)]
        of_factors = [name for columns in coded for name in self._fitted.columns[columns]]
        covariates = self.structure.drop(of_factors, errors="ignore").iloc[:, shown]
        return plot_triplot(scores, self.loadings.iloc[:, shown], covariates, centroids, ax)

    def summary(self) -> Summary:
        """The division of the variance, the axes, and their relation to each variable."""
        problem, solution, shares = self._problem, self._solution, self.explained_ratio
        about: dict[str, object] = {"Formula": self._design.formula.text}
        about |= {"Given": " + ".join(term.name for term in problem.given)} if problem.given else {}
        about |= {"Rows": self._design.describe_rows(), "Rank": f"{self.rank} of {len(shares)}"}
        about["Responses"] = "standardised" if self._scale else "in their own units"
        about["R-squared"] = f"{self.rsquared:.4f}" + (
            f", adjusted {self.rsquared_adj:.4f}" if solution.df_resid else ""
        )
        residual = problem.sum_sq(solution.r_e) / self._total
        parts = {"Given terms": max(1 - shares.sum() - residual, 0)} if problem.given else {}
        parts["Axes kept"] = self.rsquared
        parts |= {"Axes dropped": shares.sum() - self.rsquared} if self.rank < len(shares) else {}
        split = pd.Series(parts | {"Residual": residual})
        variance = pd.DataFrame({"variance": split * self._total / (self.nobs - 1), "share": split})
        sizes = pd.concat([self.eigenvalues, shares, self.correlations], axis=1)
        formats: dict[str, Any] = {"share": "percent", "correlation": 3}
        tables = [
            facts(about),
            Table(variance, "Total variance of the responses", formats=formats),
            Table(sizes, "Axes", formats=formats, kinds={"correlation": "correlation"}),
        ]
        if self.rank:
            loadings = self.loadings.iloc[:_MOST_RESPONSES, :_MOST_AXES]
            structure, title = self.structure.iloc[:, :_MOST_AXES], "Correlations of the predictors"
            tables.append(Table(loadings, "Loadings of the responses", headers=None))
            tables.append(Table(structure, title, headers=None, formats=3, kinds="correlation"))
        title = "redundancy analysis" if self.method == "rda" else "maximum likelihood"
        return Summary(f"Reduced-rank regression: {title}", tables, self._notes())

    def _notes(self) -> list[str]:
        notes, responses = [], self._fitted.responses
        if self.rank > _MOST_AXES or len(responses) > _MOST_RESPONSES:
            notes.append(
                f"At most {_MOST_AXES} axes and {_MOST_RESPONSES} responses are shown. loadings "
                "and structure hold them all."
            )
        if len(aliased := self._fitted.columns[~self._solution.kept]):
            notes.append(f"An empty cell or collinearity leaves out {listing(aliased)}.")
        if not self._solution.df_resid:
            notes.append("The model is saturated, so the axes are just principal components.")
        shares = (self._fitted.total_norms / self._problem.units) ** 2 / self._total
        if len(shares) > 1 and shares.max() > 0.9:
            notes.append(
                f"'{responses[shares.argmax()]}' has {shares.max():.0%} of the total variance, so "
                "the shares say little about the other responses. scale=True weights them equally."
            )
        return notes

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.params.T, "response", "term", "estimate")
