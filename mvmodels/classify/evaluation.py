"""How well a classifier does: the confusion table and the ROC curve."""

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.options import check_fraction
from mvmodels.base.results import TableResult, output
from mvmodels.drawing.structure.classifiers import plot_confusion, plot_roc
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TRAINING = "training rows"
_OPTIMISM = (
    "These are the training rows, on which a model does better than on new ones. "
    "Pass cv=10 or new data for a more realistic estimate."
)


@dataclass(frozen=True)
class ScoredRows:
    """Rows to evaluate: each one's `actual` class, number of `cases` and class probabilities.

    `measured_on` says which rows these are, such as "training rows".
    """

    actual: IntArray
    cases: FloatArray
    proba: FloatArray
    classes: pd.Index
    measured_on: str
    notes: list[str]

    def notes_with_caution(self) -> list[str]:
        """The notes, with a caution if these are the training rows."""
        return [*self.notes, _OPTIMISM] if self.measured_on == TRAINING else self.notes


class Confusion(TableResult):
    """Actual against predicted classes.

    Attributes
    ----------
    table : DataFrame
        Counts, with the actual classes in rows and the predicted ones in columns.
    error_rate : float
        The share of rows that are misclassified.
    class_error : Series
        The same within each actual class; NaN for a class without rows.
    nobs : int
        The number of cases: the rows, or the sum of their weights.
    measured_on : str
        The rows behind the figures, such as ``"training rows"``.
    """

    _glance = ("nobs", "error_rate")

    def __init__(self, rows: ScoredRows, predicted: IntArray) -> None:
        classes, size = rows.classes, len(rows.classes)
        cells = rows.actual.astype(np.intp) * size + predicted
        counts = np.bincount(cells, rows.cases, size**2).reshape(size, size)
        counts = (
            counts.round().astype(int) if np.allclose(counts, counts.round(), 1e-12, 0) else counts
        )
        totals = counts.sum(axis=1)
        wrong = totals - np.diag(counts)
        self.nobs = counts.sum().item()
        self.error_rate = float(wrong.sum() / self.nobs)
        self.measured_on = rows.measured_on
        rates = wrong / np.where(totals, totals, np.nan)
        self._class_error = pd.Series(rates, classes, name="error_rate")
        frame = pd.DataFrame(counts, classes.rename("actual"), classes.rename("predicted"))
        shown = pd.concat([frame, self._class_error.rename("(error rate)")], axis=1)
        overall = f"{self.error_rate:.4f} ({round(wrong.sum(), 2):,} of {round(self.nobs, 2):,})"
        table = Table(
            shown.rename_axis("actual \\ predicted"),
            f"Confusion table: {self.measured_on}",
            [f"Error rate: {overall}"],
            headers=None,
            formats={"(error rate)": 4},
        )
        super().__init__(table, notes=rows.notes_with_caution(), full=frame)

    @output
    def class_error(self) -> pd.Series:
        """The error rate within each actual class."""
        return self._class_error

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The counts on a grid, shaded by their share of the actual class.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.

        Returns
        -------
        Figure
        """
        return plot_confusion(self._frame, f"Confusion table: {self.measured_on}", ax)


class _Scores:
    """The distribution of the scores of one class's cases."""

    def __init__(self, scores: FloatArray, counts: FloatArray) -> None:
        order = np.argsort(scores)
        self.values, self.counts = scores[order], counts[order]
        self._totals = np.append(0, np.cumsum(self.counts))
        self.total = self._totals[-1]

    def below(self, cuts: FloatArray, side: Literal["left", "right"] = "right") -> FloatArray:
        """The number of cases at or below each cut; from the left, strictly below."""
        return self._totals[np.searchsorted(self.values, cuts, side)]


def area(cases: _Scores, controls: _Scores) -> float:
    """The AUC: the probability that a case scores above a control, with ties counted as half."""
    below = controls.below(cases.values, "left") + controls.below(cases.values)
    return float(below @ cases.counts / (2 * cases.total * controls.total))


def _rates(cases: _Scores, controls: _Scores, cuts: FloatArray) -> dict[str, FloatArray]:
    """Sensitivity and specificity when a score above the cut is called positive."""
    return {
        "sensitivity": 1 - cases.below(cuts) / cases.total,
        "specificity": controls.below(cuts) / controls.total,
    }


def _curve(cases: _Scores, controls: _Scores) -> pd.DataFrame:
    scores = np.union1d(cases.values, controls.values)
    thresholds = np.concatenate([[-np.inf], (scores[1:] + scores[:-1]) / 2, [np.inf]])
    # Cut at the scores themselves, since a midpoint can round up to the next score.
    rates = _rates(cases, controls, np.append(-np.inf, scores))
    return pd.DataFrame({"threshold": thresholds, **rates})


class ROC(TableResult):
    """The receiver operating characteristic: sensitivity against specificity.

    Attributes
    ----------
    auc : float
        The area under the curve. With three or more classes and no `positive` one, it is Hand and
        Till's mean over all pairs of classes, as in pROC's ``multiclass.roc``.
    table : DataFrame
        ``threshold``, ``sensitivity`` and ``specificity``, with thresholds halfway between the
        predicted probabilities, as in pROC. With a curve for each class against the rest, the
        class is the outer level of the index.
    measured_on : str
    """

    _glance = ("auc",)

    def __init__(self, rows: ScoredRows, positive: int | None, threshold: float) -> None:
        actual, classes = rows.actual, rows.classes
        present = np.unique(actual).tolist()
        if len(present) < 2 or positive not in [None, *present]:
            raise DataError(
                "A ROC curve needs rows of the positive class and of another; these rows have "
                f"only {listing(classes[present].tolist())}."
            )
        chosen = present if positive is None else [positive]
        self.measured_on = rows.measured_on
        self._threshold = threshold
        self._classes = classes[chosen].rename("positive")

        def scores(chosen_rows: BoolArray, column: int) -> _Scores:
            return _Scores(rows.proba[chosen_rows, column], rows.cases[chosen_rows])

        self._scores = [(scores(actual == k, k), scores(actual != k, k)) for k in chosen]
        self._curves = [_curve(*scores) for scores in self._scores]
        self._areas = [area(*scores) for scores in self._scores]
        if positive is None:
            pairs = itertools.permutations(present, 2)
            areas = [area(scores(actual == j, j), scores(actual == k, j)) for j, k in pairs]
            self.auc = float(np.mean(areas))
            heading = f"AUC: {self.auc:.4f}, the mean over pairs of classes (Hand and Till)"
            full = pd.concat(self._curves, keys=self._classes, names=["positive", None])
        else:
            self.auc, full = self._areas[0], self._curves[0]
            heading = f"AUC: {self.auc:.4f}"
        shown = self.at().assign(auc=self._areas)
        table = Table(
            shown,
            f"ROC curve: {self.measured_on}",
            [heading],
            headers={"auc": "AUC"},
            formats=dict.fromkeys(["sensitivity", "specificity", "auc"], 4),
        )
        super().__init__(table, notes=rows.notes_with_caution(), full=full)

    def at(self, threshold: float | None = None) -> pd.DataFrame:
        """Sensitivity and specificity when a probability above `threshold` is called positive.

        Parameters
        ----------
        threshold : float, optional
            By default the one given to ``roc``.

        Returns
        -------
        DataFrame
            A row for each positive class.
        """
        cut = self._threshold if threshold is None else check_fraction("threshold", threshold)
        rows = [{"threshold": cut, **_rates(*each, np.array(cut))} for each in self._scores]
        return pd.DataFrame(rows, self._classes)

    def plot(self, *, threshold: float | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw the curve, and mark `threshold` on it.

        Parameters
        ----------
        threshold : float, optional
            The probability from which a row counts as positive.
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        pairs = zip(self._classes, self._areas, strict=True)
        names = [f"{label} (AUC {auc:.3f})" for label, auc in pairs]
        title = f"ROC curve: {self.measured_on}"
        return plot_roc(self._curves, names, self.at(threshold), title, ax)
