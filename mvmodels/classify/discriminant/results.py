"""The results of linear and quadratic discriminant analysis."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.extremes import warn_of_extreme_values
from mvmodels.base.linalg import column_norms
from mvmodels.base.options import check_count
from mvmodels.base.results import TableResult, output
from mvmodels.classify.classes import class_index, classes_of, posteriors, priors_for
from mvmodels.classify.classifier import ClassifierResults, Rule
from mvmodels.classify.discriminant.gaussian import (
    Normals,
    deleted_log_densities,
    fisher_directions,
    fit_pooled,
    fit_separate,
)
from mvmodels.classify.moments import ClassMoments, class_moments
from mvmodels.classify.regions import draw_plane, numeric_columns
from mvmodels.design.design import Design
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.drawing.structure.classifiers import plot_discriminants
from mvmodels.inference.dimensions import dimension_tests
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.report.tidy import long_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _moments(design: Design) -> ClassMoments:
    labels = classes_of(design)
    return class_moments(design.predictor_matrix(), labels.codes, len(labels.levels))


class _DiscriminantResults(ClassifierResults):
    def __init__(self, design: Design, priors: FloatArray | None) -> None:
        self._design = design
        self._given_priors = priors
        warn_of_extreme_values(design.predictor_matrix(), design.predictor_names)
        self._normals = self._estimate(design)
        self._priors = priors_for(self._normals.counts, priors)
        self._names = pd.Index(design.predictor_names)[self._normals.kept]
        for note in self._notes():
            warn(note)

    @abstractmethod
    def _estimate(self, design: Design) -> Normals:
        """The densities of the classes in these rows."""

    @abstractmethod
    def _deltas(self, x: FloatArray) -> FloatArray:
        """The discriminant functions, without the log priors."""

    def _predictions(self, design: Design) -> FloatArray:
        proba = np.empty((design.nobs, len(self._priors)), order="F")
        for rows, x in design.blocks():
            logs = self._normals.log_densities(x[:, design.coding.starts_with_intercept :])
            proba[rows] = posteriors(logs, self._priors)
        return proba

    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        normals = self._estimate(design)
        # Leave-one-out keeps the priors of all the rows, as its closed form does.
        given = self._priors if design.nobs == self.nobs - 1 else self._given_priors
        priors = priors_for(normals.counts, given)
        return lambda rows: posteriors(normals.log_densities(rows.predictor_matrix()), priors)

    def _leave_one_out(self, rng: np.random.Generator, progress: bool) -> FloatArray:
        x, codes = self._design.predictor_matrix(), classes_of(self._design).codes
        is_wide = self.nobs - len(self._priors) < len(self._names)
        if is_wide or any(sphere.shrinkage for sphere in self._normals.spheres.values()):
            return super()._leave_one_out(rng, progress)
        proba = posteriors(deleted_log_densities(self._normals, x, codes), self._priors)
        needs_refit = np.flatnonzero(np.isnan(proba[:, 0]))
        refitted = self._by_refitting(np.arange(len(x)), needs_refit, rng, progress)
        proba[needs_refit] = refitted[needs_refit]
        return proba

    @output
    def priors(self) -> pd.Series:
        """The prior probability of each class."""
        return pd.Series(self._priors, class_index(self._design), name="prior")

    @output
    def means(self) -> pd.DataFrame:
        """Classes by predictors."""
        design = self._design
        moments = _moments(design)
        means = moments.centre + moments.means
        return pd.DataFrame(means, class_index(design), design.predictor_names)

    def decision_function(self, data: Any = None) -> pd.DataFrame:
        """The discriminant function δ(x) of each class. A row goes to the class with the largest.

        With mean m and prior π, it is x'S⁻¹m - m'S⁻¹m/2 + log π in LDA, and
        -log|S|/2 - (x - m)'S⁻¹(x - m)/2 + log π in QDA.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.

        Returns
        -------
        DataFrame
            Rows by classes, even if there are only two.
        """
        design = self._new_rows(data)
        deltas = self._deltas(design.predictor_matrix()) + self._log_priors()
        return design.label_rows(deltas, self.classes)

    def _log_priors(self) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(self._priors)

    @output
    def aliased(self) -> list[str]:
        """Columns left out because they are constant, or linear combinations of earlier ones."""
        return pd.Index(self._design.predictor_names)[~self._normals.kept].tolist()

    def _covariance(self, key: int) -> pd.DataFrame:
        matrix = self._normals.spheres[key].covariance_times(np.eye(len(self._names)))
        return pd.DataFrame((matrix + matrix.T) / 2, self._names, self._names)

    def _notes(self) -> list[str]:
        notes = []
        if self.aliased:
            names = listing(self.aliased)
            notes.append(f"Left out as constant, or as collinear with other predictors: {names}.")
        return [*notes, self._normals.remark] if self._normals.remark else notes

    def _tables(self) -> list[Table]:
        classes = pd.DataFrame({"rows": self._normals.counts, "prior": self.priors})
        return [
            facts(self._facts() | self._training_error()),
            Table(classes, "Classes"),
            Table(self.means.T, "Class means", headers=None),
        ]

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.means, "class", "variable", "mean")


class QDAResults(_DiscriminantResults):
    """A fitted quadratic discriminant analysis."""

    def _estimate(self, design: Design) -> Normals:
        return fit_separate(_moments(design), design.predictor_names, classes_of(design).levels)

    def _deltas(self, x: FloatArray) -> FloatArray:
        return self._normals.log_densities(x)

    @output
    def covariances(self) -> dict[Any, pd.DataFrame]:
        """The covariance of each class, with divisor n - 1."""
        return {label: self._covariance(k) for k, label in enumerate(self.classes)}

    def summary(self) -> Summary:
        """Priors and class means."""
        return Summary("Quadratic discriminant analysis", self._tables(), self._notes())


class LDAResults(_DiscriminantResults):
    """A fitted linear discriminant analysis.

    Attributes
    ----------
    shrinkage : float
        The weight by which the within-class correlations were shrunk towards zero.
    """

    def __init__(self, design: Design, priors: FloatArray | None, shrinkage: float | str) -> None:
        self._given_shrinkage = shrinkage
        super().__init__(design, priors)
        self.shrinkage = self._normals.spheres[0].shrinkage
        self._directions, self._singular_values = fisher_directions(self._normals, self._priors)
        self._axes = [f"LD{k + 1}" for k in range(len(self._singular_values))]

    def _estimate(self, design: Design) -> Normals:
        return fit_pooled(_moments(design), design.predictor_names, self._given_shrinkage)

    def _functions(self) -> tuple[FloatArray, FloatArray]:
        return self._normals.linear_functions(self._normals.means + self._normals.centre)

    def _deltas(self, x: FloatArray) -> FloatArray:
        constants, slopes = self._functions()
        return x[:, self._normals.kept] @ slopes.T + constants

    def _facts(self) -> dict[str, object]:
        return super()._facts() | ({"Shrinkage": f"{self.shrinkage:.4g}"} if self.shrinkage else {})

    @output
    def covariance(self) -> pd.DataFrame:
        """The pooled covariance within classes, with divisor n - g, after any shrinkage."""
        return self._covariance(0)

    @output
    def classification_coefficients(self) -> pd.DataFrame:
        """The intercept and slopes of `decision_function`, with a column for each class."""
        constants, slopes = self._functions()
        table = np.vstack([constants + self._log_priors(), slopes.T])
        return pd.DataFrame(table, ["Intercept", *self._names], class_index(self._design))

    @output
    def structure(self) -> pd.DataFrame:
        """Correlations of the predictors with the scores, over all rows, as in R's candisc."""
        moments = _moments(self._design).only(self._normals.kept)
        return self._correlations(np.vstack([moments.deviations, moments.between()]))

    @output
    def structure_within(self) -> pd.DataFrame:
        """Pooled within-class correlations of predictors and scores: SPSS's structure matrix."""
        return self._correlations(self._normals.spheres[0].factor)

    def _correlations(self, centred: FloatArray) -> pd.DataFrame:
        scores = centred @ self._directions
        found = (centred / column_norms(centred)).T @ (scores / column_norms(scores))
        return pd.DataFrame(found, self._names, self._axes)

    @output
    def scaling(self) -> pd.DataFrame:
        """Fisher's discriminant directions, predictors by directions.

        As in R, the scores have unit variance within classes. Signs are chosen so that the first
        class has negative mean scores.
        """
        return pd.DataFrame(self._directions, self._names, self._axes)

    @output
    def singular_values(self) -> pd.Series:
        """The ratio of between- to within-class standard deviations in each direction."""
        return pd.Series(self._singular_values, self._axes, name="singular_value")

    @output
    def explained_variance_ratio(self) -> pd.Series:
        """Each direction's share of the between-class variance: R's proportion of trace."""
        squares = self.singular_values**2
        return (squares / (squares.sum() or 1)).rename("share_of_trace")

    @output
    def coef_std(self) -> pd.DataFrame:
        """`scaling` for predictors of unit variance within classes: SPSS's standardised ones."""
        return self.scaling.mul(column_norms(self._normals.spheres[0].factor), axis=0)

    @property
    def _is_classical(self) -> bool:
        return not (self.shrinkage or self._normals.remark)

    @output
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues of W⁻¹B. As in SPSS, classes count by their sizes whatever the priors."""
        if not self._is_classical:
            raise DataError(
                "Canonical correlations and their tests need a covariance within classes that is "
                "neither singular nor shrunk. Use fewer predictors and no shrinkage."
            )
        normals, counts = self._normals, self._normals.counts
        between = np.sqrt(counts)[:, None] * (normals.means - counts @ normals.means / self.nobs)
        n_classes = np.count_nonzero(counts)
        sizes = np.linalg.svd(between @ normals.spheres[0].whiten, compute_uv=False)
        roots = sizes[: n_classes - 1] ** 2 / (self.nobs - n_classes)
        return pd.Series(roots, [f"LD{k + 1}" for k in range(len(roots))], name="eigenvalue")

    @output
    def correlations(self) -> pd.Series:
        """The canonical correlations of the predictors with the classes."""
        return np.sqrt(self.eigenvalues / (1 + self.eigenvalues)).rename("correlation")

    def test(self) -> TableResult:
        """Wilks' test that each function, and all after it, do not separate the classes.

        Returns
        -------
        TableResult
            Its ``table`` has Wilks' ``statistic``; Rao's ``F``, ``df_num``, ``df_den`` and
            ``pvalue``; and, as in SPSS, Bartlett's ``chi2`` on ``df_num`` with ``pvalue_chi2``.
        """
        roots, p = self.eigenvalues, len(self._names)
        g = int(np.count_nonzero(self._normals.counts))
        table = dimension_tests(roots.to_numpy(), p, g - 1, self.nobs - g, list(roots.index))
        chi2 = (self.nobs - 1 - (p + g) / 2) * np.log1p(roots)[::-1].cumsum()[::-1]
        frame = table.data.assign(chi2=chi2, pvalue_chi2=chi2_pvalue(chi2, table.data["df_num"]))
        headers = {**(table.headers or {}), "chi2": "Chi-sq", "pvalue_chi2": "Chi-sq p"}
        return TableResult(replace(table, data=frame, headers=headers))

    @output
    def mean_scores(self) -> pd.DataFrame:
        """Classes by directions."""
        scores = self._project(self._normals.means)
        return pd.DataFrame(scores, class_index(self._design), self._axes)

    def _project(self, centred: FloatArray) -> FloatArray:
        return (centred - self._priors @ self._normals.means) @ self._directions

    def _scores(self, design: Design) -> FloatArray:
        return self._project(self._normals.centred(design.predictor_matrix()))

    def scores(self, data: Any = None) -> pd.DataFrame:
        """Discriminant scores, which are zero at the prior-weighted mean of the class means.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.

        Returns
        -------
        DataFrame
            Rows by directions.
        """
        design = self._new_rows(data)
        return design.label_rows(self._scores(design), self._axes)

    def predict_nearest(self, data: Any = None, *, n_components: int | None = None) -> pd.Series:
        """Fisher's rule: the class whose mean score is nearest.

        With all the directions, this is `predict` under equal priors.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default.
        n_components : int, optional
            Use only the first so many directions.

        Returns
        -------
        Series
        """
        count = len(self._axes)
        if n_components is not None:
            count = check_count("n_components", n_components, 1, count)
        design, means = self._new_rows(data), self.mean_scores.to_numpy()[:, :count]
        closeness = self._scores(design)[:, :count] @ means.T - np.sum(means**2, axis=1) / 2
        return self._labelled(design, closeness.argmax(axis=1))

    def _axis_titles(self) -> list[str]:
        shares = self.explained_variance_ratio.items()
        return [f"{name} ({share:.1%} of the trace)" for name, share in shares]

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the first two scores by class, or histograms if there is one direction.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; a new figure by default.
        """
        scores, codes = self._scores(self._design), classes_of(self._design).codes
        return plot_discriminants(scores, codes, self.mean_scores, self._axis_titles(), ax)

    def _draw_regions(self, x: str | None, y: str | None, ax: "Axes | None") -> "Figure":
        is_plane = len(numeric_columns(self._design)) == len(self._names) == 2
        if x is not None or y is not None or is_plane or len(self._axes) < 2:
            return super()._draw_regions(x, y, ax)
        means = self.mean_scores.to_numpy()[:, :2]

        def proba(scores: FloatArray) -> FloatArray:
            return posteriors(scores @ means.T - np.sum(means**2, axis=1) / 2, self._priors)

        title = "Predicted class"
        if len(self._axes) > 2:
            title += ", from the first two directions alone"
        scores = self._scores(self._design)[:, :2]
        return draw_plane(self._design, scores, self._axis_titles(), proba, title, ax)

    def summary(self) -> Summary:
        """Priors, class means, the directions, their structure and their tests."""
        strengths = pd.concat([self.singular_values, self.explained_variance_ratio], axis=1)
        headers = {"singular_value": "between / within sd", "share_of_trace": "share of trace"}
        tables = [
            *self._tables(),
            Table(self.scaling, "Coefficients of the linear discriminants"),
            Table(strengths, "Directions", headers=headers, formats={"share_of_trace": 4}),
            Table(self.coef_std, "Standardised coefficients", formats=3),
            Table(
                self.structure_within, "Correlations within classes", formats=3, kinds="correlation"
            ),
            Table(self.mean_scores, "Mean scores", formats=3),
        ]
        notes = self._notes()
        if self._is_classical:
            sizes = pd.concat([self.eigenvalues, self.correlations], axis=1)
            tables += [Table(sizes, "Canonical correlations"), *self.test().summary().tables]
            if len(sizes) > 1 and not np.allclose(self._priors, self._normals.counts / self.nobs):
                notes.append(
                    "The directions weight the classes by their priors, but the canonical "
                    "correlations and tests weight them by their sizes."
                )
        return Summary("Linear discriminant analysis", tables, notes)
