"""The results of a random forest."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, counted, warn
from mvmodels.base.options import check_count, choose
from mvmodels.base.results import Results, TableResult, output
from mvmodels.classify.classifier import ClassifierResults, Rule
from mvmodels.design.design import Design
from mvmodels.drawing.structure.tree_diagrams import plot_error_curve, plot_importance
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.trees.bagging import Ensemble, Settings, grow_forest, permutation_increases
from mvmodels.trees.features import Sample, feature_matrix, features_of
from mvmodels.trees.regression import RegressorResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DIVISORS = {"scaled": "SD", "z": "standard error"}


class Importance(TableResult):
    """How much a forest relies on each term.

    Attributes
    ----------
    table : DataFrame
        A row for each term, the most important first. ``importance`` is a mean over the trees.
        The permutation method adds ``std``, the standard deviation over the trees, and
        ``std_err``, that of the mean, which is randomForest's ``importanceSD``. ``scaled`` is
        the importance divided by ``std``, and ``z`` the same by ``std_err``, which is what
        randomForest gives with ``scale=TRUE``.
    """

    def __init__(self, frame: pd.DataFrame, method: str, measure: str, notes: list[str]) -> None:
        self._measure = measure
        ranking = frame.sort_values("importance", ascending=False, kind="stable")
        title = f"{method.capitalize()} importance"
        super().__init__(
            Table(ranking, title, [measure], headers={"std": "SD", "scaled": "over SD"}),
            notes=notes,
        )

    def plot(
        self, *, n_terms: int = 30, column: str = "importance", ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the most important terms, with one standard deviation over the trees.

        Parameters
        ----------
        n_terms : int
            How many terms to draw.
        column : {"importance", "scaled", "z"}
            The column of `table` to rank by and draw.
        ax : Axes, optional
            Where to draw; a new figure by default.
        """
        table, measure = self.table, self._measure
        column = choose("column", column, [c for c in ("importance", *_DIVISORS) if c in table])
        if column != "importance":
            table = table[column].sort_values(ascending=False, kind="stable").to_frame("importance")
            measure += f" / its {_DIVISORS[column]}"
        return plot_importance(table.head(check_count("n_terms", n_terms)), measure, ax)


class _ForestResults(Results):
    _title: str

    _glance: ClassVar[tuple[str, ...]] = ("nobs", "oob_error")
    _error: str

    def __init__(self, design: Design, settings: Settings, forest: Ensemble) -> None:
        self._design = design
        self._settings = settings
        self._forest = forest
        self.n_trees = settings.n_trees
        self.mtry = settings.mtry
        self.node_size = settings.node_size
        self.oob_error = float(forest.curve[-1])
        if np.isnan(self.oob_error):
            raise DataError("No tree left a row out of its bag. Use more trees or more rows.")
        for note in self._notes():
            warn(note)

    @output
    def oob_curve(self) -> pd.Series:
        """The out-of-bag error of the first 1, 2, ... trees."""
        index = pd.RangeIndex(1, self.n_trees + 1, name="n_trees")
        return pd.Series(self._forest.curve, index, name="oob_error")

    def importance(self, method: str = "permutation", *, progress: bool = True) -> Importance:
        """How much the forest relies on each term of the formula.

        Parameters
        ----------
        method : {"permutation", "impurity"}
            The rise in each tree's out-of-bag error when the term is shuffled; or the
            fall in impurity at the term's splits, which favours terms with many values. The
            shuffles follow from the ``rng`` of the fit.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        Importance
            With ``table`` and ``plot()``.
        """
        method = choose("method", method, ["permutation", "impurity"])
        terms: dict[str, list[int]] = {}
        for j, feature in enumerate(features_of(self._design)):
            terms.setdefault(feature.term, []).append(j)
        index = pd.Index(list(terms), name="term")
        if method == "impurity":
            decreases = [self._forest.impurity[columns].sum() for columns in terms.values()]
            name = {"gini": "Gini impurity", "entropy": "entropy"}.get(self._settings.criterion)
            note = "This measure favours predictors with many values, even if they are noise."
            measure = f"Mean decrease in {name or 'the sum of squares'}"
            return Importance(
                pd.DataFrame({"importance": decreases}, index), method, measure, [note]
            )
        sample = Sample.of(self._design)
        rises = permutation_increases(self._forest, sample, list(terms.values()), progress)
        by_tree = pd.DataFrame(rises, columns=index)
        columns = {"importance": by_tree.mean(), "std": by_tree.std(), "std_err": by_tree.sem()}
        for ratio, divisor in ("scaled", columns["std"]), ("z", columns["std_err"]):
            # As in randomForest, a term that no tree uses has an importance of zero.
            columns[ratio] = columns["importance"] / divisor.mask(divisor == 0, 1)
        measure = f"Mean increase in the out-of-bag {self._error}"
        return Importance(pd.DataFrame(columns), method, measure, [])

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the out-of-bag error against the number of trees.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        return plot_error_curve(self.oob_curve, f"Out-of-bag {self._error}", ax)

    def _predictions(self, design: Design) -> FloatArray:
        return self._forest.predict(feature_matrix(design))

    def _own_predictions(self) -> FloatArray:
        return self._forest.out_of_bag.copy()

    def _notes(self) -> list[str]:
        count = int(np.isnan(self._forest.out_of_bag[:, 0]).sum())
        note = f"Every tree saw {counted(count, 'row')}, which the out-of-bag figures leave out."
        return [f"{note} Grow more trees."] if count else []

    def _summary(self, errors: dict[str, object], *more: Table) -> Summary:
        figures = {
            "Formula": self._design.formula.text,
            "Rows": self._design.describe_rows(),
            "Trees": self.n_trees,
            "Candidates at a split": f"{self.mtry} of {len(self._forest.impurity)}",
            "Node size": self.node_size,
        }
        tables = [facts(figures | errors), *more, *self.importance().summary().tables]
        return Summary(self._title, tables, self._notes())


class ClassificationForestResults(_ForestResults, ClassifierResults):
    """A random forest for classes. Probabilities are shares of the trees' votes.

    Attributes
    ----------
    oob_error : float
        The error rate when each row is predicted by the trees for which it is out of bag.
    n_trees, mtry, node_size : int
    """

    _title = "Random forest for classification"
    _error = "error rate"
    _own_rows = "out-of-bag predictions"

    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        forest = grow_forest(Sample.of(design), self._settings, rng, progress=False)
        return lambda rows: forest.predict(feature_matrix(rows))

    def summary(self) -> Summary:
        """The out-of-bag error and confusion table, and the permutation importance."""
        errors: dict[str, object] = {"Out-of-bag error rate": f"{self.oob_error:.4f}"}
        return self._summary(errors, *self.confusion().summary().tables)


class RegressionForestResults(_ForestResults, RegressorResults):
    """A random forest for one numeric response or several.

    Attributes
    ----------
    oob_error : float
        The mean squared error of the out-of-bag predictions, averaged over the responses.
    n_trees, mtry, node_size : int
    """

    _glance = ("nobs", "rsquared", "oob_error")

    _title = "Random forest for regression"
    _error = "mean squared error"

    @output
    def rsquared(self) -> float:
        """The share of the variance, with divisor n, that is explained out of bag."""
        return float(1 - self.oob_error / self._design.response_matrix().var(axis=0).mean())

    def summary(self) -> Summary:
        """The out-of-bag error and the permutation importance."""
        explained = f"{self.rsquared:.1%}"
        return self._summary({"Out-of-bag MSE": self.oob_error, "Variance explained": explained})
