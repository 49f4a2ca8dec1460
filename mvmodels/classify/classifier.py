"""The prediction and evaluation that all classifiers share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray, Seed
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.options import check_fraction, generator
from mvmodels.base.progress import track
from mvmodels.base.results import Results, output
from mvmodels.classify.classes import class_index, classes_of, find_class
from mvmodels.classify.evaluation import ROC, TRAINING, Confusion, ScoredRows
from mvmodels.classify.folds import deal_folds, read_cv
from mvmodels.classify.regions import draw_regions, numeric_columns
from mvmodels.design.build import for_new_data
from mvmodels.design.comparable import same_values, shares_variables
from mvmodels.design.design import Design
from mvmodels.design.encoders import read_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rule = Callable[[Design], FloatArray]


class ClassifierResults(Results):
    """A fitted rule that gives each row a probability for each class."""

    _glance: ClassVar[tuple[str, ...]] = ("nobs",)

    _design: Design
    _own_rows = TRAINING

    @abstractmethod
    def _predictions(self, design: Design) -> FloatArray:
        """The class probabilities, rows by classes; NaN for a row that cannot be predicted."""

    @abstractmethod
    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        """The same method fitted to a training fold, which may lack a class or a level."""

    def _own_predictions(self) -> FloatArray:
        return self._predictions(self._design)

    def _leave_one_out(self, rng: np.random.Generator, progress: bool) -> FloatArray:
        return self._by_refitting(np.arange(self.nobs), range(self.nobs), rng, progress)

    @property
    def nobs(self) -> int:
        """Rows used."""
        return self._design.nobs

    @output
    def classes(self) -> list[Any]:
        """The response's own labels, in the order of its levels."""
        return class_index(self._design).tolist()

    def predict(self, data: Any = None, *, threshold: float | None = None) -> pd.Series:
        """The most probable class of each row; of tied classes, the first.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default. A forest then gives their out-of-bag predictions.
        threshold : float, optional
            With two classes, predict the second where its probability is above this.

        Returns
        -------
        Series
            The response's own labels. A row with a missing predictor is missing.
        """
        design = self._new_rows(data)
        proba = self._own_predictions() if data is None else self._predictions(design)
        return self._labelled(design, self._decide(proba, threshold))

    def predict_proba(
        self,
        data: Any = None,
        *,
        cv: int | str | None = None,
        rng: Seed = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """The probability of each class for each row.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The rows of the fit by default. A forest then gives their out-of-bag votes.
        cv, rng, progress
            As in `confusion`: each row's probabilities come from a fit without it.

        Returns
        -------
        DataFrame
            Rows by classes. A row with a missing predictor is NaN.
        """
        design, proba, _ = self._probabilities_for(data, cv, rng, progress, response=False)
        return design.label_rows(proba, self.classes)

    def confusion(
        self,
        data: Any = None,
        cv: int | str | None = None,
        *,
        threshold: float | None = None,
        rng: Seed = None,
        progress: bool = True,
    ) -> Confusion:
        """Count actual against predicted classes.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Test rows with their classes. By default the training rows are used, which understates
            the error; a forest uses its out-of-bag predictions.
        cv : int or "loo", optional
            Cross-validate on the training rows, with this many folds stratified by class, or
            leaving one row out at a time.
        threshold : float, optional
            With two classes, predict the second where its probability is above this.
        rng : int or Generator, optional
            The seed for assigning rows to folds.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        Confusion
            With ``table``, ``error_rate`` and ``class_error``.
        """
        rows = self._scored_rows(data, cv, rng, progress)
        predicted = self._decide(rows.proba, threshold)
        if threshold is not None:
            note = f"'{self.classes[1]}' is predicted above a probability of {threshold}."
            rows.notes.append(note)
        return Confusion(rows, predicted)

    def roc(
        self,
        data: Any = None,
        *,
        cv: int | str | None = None,
        positive: Any = None,
        threshold: float = 0.5,
        rng: Seed = None,
        progress: bool = True,
    ) -> ROC:
        """The ROC curve and the area under it.

        Parameters
        ----------
        data, cv, rng, progress
            As in `confusion`.
        positive : label, optional
            The class to set against the rest. By default the second of two, or each of more.
        threshold : float
            The probability at which sensitivity and specificity are printed and marked.

        Returns
        -------
        ROC
            With ``auc``, ``table``, ``at(threshold)`` and ``plot()``.
        """
        levels = classes_of(self._design).levels
        default = 1 if len(levels) == 2 else None
        code = default if positive is None else find_class("positive", positive, levels)
        threshold = check_fraction("threshold", threshold)
        return ROC(self._scored_rows(data, cv, rng, progress), code, threshold)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The decision regions; or, without two numeric predictors, the confusion table.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        if len(numeric_columns(self._design)) < 2:
            return self.confusion().plot(ax=ax)
        return self.plot_regions(ax=ax)

    def plot_regions(
        self, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the predicted class over the plane of two predictors, with the training rows.

        Parameters
        ----------
        x, y : str, optional
            Columns of the data. Any others are held at their median, or at their commonest level.
            By default, the two that best reproduce the model's predictions by themselves;
            for an LDA with more than two predictors and classes, its first two directions.
        ax : Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        Figure
        """
        return self._draw_regions(x, y, ax)

    def _draw_regions(self, x: str | None, y: str | None, ax: "Axes | None") -> "Figure":
        return draw_regions(self._design, self._predictions, x, y, ax)

    def _new_rows(self, data: Any, response: bool = False) -> Design:
        return for_new_data(self._design, data, response=response).in_memory("A classifier")

    def _decide(self, proba: FloatArray, threshold: float | None) -> IntArray:
        """The code of each row's class, or -1."""
        if threshold is None:
            codes = proba.argmax(axis=1)
        elif proba.shape[1] == 2:
            codes = (proba[:, 1] > check_fraction("threshold", threshold)).astype(np.intp)
        else:
            raise OptionError(f"threshold needs two classes, and there are {proba.shape[1]}.")
        return np.where(np.isnan(proba[:, 0]), -1, codes)

    def _labelled(self, design: Design, codes: IntArray) -> pd.Series:
        codes = design.pad(codes, -1)
        classes = class_index(self._design)
        index = design.source.frame.index if design.is_new else design.index
        labels = pd.Series(classes.take(codes), index, name=classes.name)
        if np.all(codes >= 0):
            return labels
        # Integer and boolean labels need a nullable dtype to hold missing values.
        return (labels.convert_dtypes() if labels.dtype.kind in "iub" else labels).mask(codes < 0)

    def _probabilities_for(
        self, data: Any, cv: object, rng: Seed, progress: bool, response: bool
    ) -> tuple[Design, FloatArray, str]:
        """The requested rows, their probabilities, and a description such as "training rows"."""
        own = self._design
        if data is not None:
            if cv is not None:
                raise OptionError("Give data or cv, not both: cv resamples the training rows.")
            design = self._new_rows(data, response)
            is_training = design.nobs == own.nobs and shares_variables(design, own)
            is_training = is_training and (
                not response or same_values(*map(classes_of, (design, own)))
            )
            return design, self._predictions(design), TRAINING if is_training else "supplied rows"
        if cv is None:
            return own, self._own_predictions(), self._own_rows
        n_folds, random = read_cv(cv, own.nobs), generator(rng)
        if n_folds == own.nobs:
            return own, self._leave_one_out(random, progress), "leave-one-out cross-validation"
        folds = deal_folds(classes_of(own).codes, n_folds, random)
        proba = self._by_refitting(folds, range(n_folds), random, progress)
        return own, proba, f"{n_folds}-fold cross-validation"

    def _scored_rows(self, data: Any, cv: object, rng: Seed, progress: bool) -> ScoredRows:
        """The requested rows that have both a class and a prediction."""
        design, proba, measured_on = self._probabilities_for(data, cv, rng, progress, response=True)
        is_predicted = ~np.isnan(proba[:, 0])
        if not is_predicted.any():
            raise DataError("No row has both a class and a prediction, so none can be evaluated.")
        notes = []
        if design.is_new and design.n_dropped:
            notes.append(f"{counted(design.n_dropped, 'row')} dropped for missing values.")
        counts = self._cases_in(design, cv is not None, notes)
        if not is_predicted.all():
            notes.append(
                f"{counted(int((~is_predicted).sum()), 'row')} without a prediction left out."
            )
        cases = classes_of(design).cases(counts * is_predicted)
        rows, classes = np.nonzero(cases)
        labels = class_index(self._design)
        return ScoredRows(classes, cases[rows, classes], proba[rows], labels, measured_on, notes)

    def _cases_in(self, design: Design, is_resampled: bool, notes: list[str]) -> FloatArray:
        """The number of cases that each row stands for. What the reader must know joins `notes`."""
        name, weights = self._design.recipe.request.weights, design.weights
        if design.is_new and isinstance(name, str) and name in design.source:
            weights = np.nan_to_num(read_weights(name, design.source).matrix[design.positions, 0])
        if weights is not None:
            whole = " A row's cases are all held out together." if is_resampled else ""
            notes.append(f"Each row counts as many cases as its weight.{whole}")
        elif name is not None:
            notes.append("The fit has weights and these rows have none, so each counts once.")
        return np.ones(design.nobs) if weights is None else weights

    def _by_refitting(
        self, folds: IntArray, wanted: Iterable[int], rng: np.random.Generator, progress: bool
    ) -> FloatArray:
        """For the rows of each `wanted` fold, the probabilities from a fit to the other rows."""
        proba = np.full((self.nobs, len(self.classes)), np.nan)
        for fold in track(wanted, "Cross-validation", progress=progress):
            held_out = folds == fold
            try:
                rule = self._refit(self._design.take(~held_out), rng)
            except DataError as error:
                raise DataError(
                    f"Cross-validation cannot fit the model without some of its rows. {error}"
                ) from None
            proba[held_out] = rule(self._design.take(held_out))
        return proba

    def _facts(self) -> dict[str, object]:
        """The lines that open a summary."""
        return {"Formula": self._design.formula.text, **self._design.row_facts()}

    def _training_error(self) -> dict[str, object]:
        predicted = self._decide(self._own_predictions(), None)
        is_right = predicted[:, None] == np.arange(len(self.classes))
        rate = np.average(~is_right, weights=classes_of(self._design).cases(self._design.weights))
        return {"Error rate on the training rows": f"{rate:.4f}"}
