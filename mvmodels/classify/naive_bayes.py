"""Naive Bayes: predictors that are independent within each class."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import listing, warn
from mvmodels.base.extremes import warn_of_extreme_values
from mvmodels.base.linalg import ROUNDING, column_norms
from mvmodels.base.options import check_positive
from mvmodels.base.results import output
from mvmodels.base.values import Labels
from mvmodels.classify.classes import (
    class_index,
    classes_of,
    posteriors,
    priors_for,
    read_priors,
    refuse_interactions,
    require_classes,
    require_predictors,
)
from mvmodels.classify.classifier import ClassifierResults, Rule
from mvmodels.classify.moments import class_moments
from mvmodels.design.arrays import design_from_arrays
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.design.model import DesignModel
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.report.tidy import long_form

# As in e1071, so that one level unseen in a class does not rule that class out.
_EMPTY_CELL = 0.001
# A standard deviation of zero in a class is replaced by this share of the overall one.
_SD_FLOOR = 0.001
_BLOCK_ROWS = 8192


def _split(design: Design) -> tuple[dict[str, FloatArray], dict[str, Labels]]:
    """The numeric columns and the factors, by name."""
    numbers: dict[str, FloatArray] = {}
    factors = {}
    for variable in design.formula.predictors:
        if isinstance(value := design.values[variable], Labels):
            factors[variable.label] = value
        else:
            names = [variable.label + suffix for suffix in value.suffixes]
            numbers |= dict(zip(names, value.matrix.T, strict=True))
    return numbers, factors


@dataclass(frozen=True)
class _Margins:
    """Classes by numeric predictors, and for each factor, classes by levels.

    `means` are deviations from `centre`. Where a class's `sd` is zero, the predictor's `floor` is
    used. The floor is zero for a constant predictor.
    """

    counts: IntArray
    priors: FloatArray
    centre: FloatArray
    means: FloatArray
    sd: FloatArray
    floor: FloatArray
    shares: dict[str, FloatArray]

    @property
    def floored(self) -> BoolArray:
        return (self.sd == 0) & (self.floor > 0) & (self.counts > 0)[:, None]

    def proba(self, design: Design) -> FloatArray:
        numbers, factors = _split(design)
        columns, varying = list(numbers.values()), np.flatnonzero(self.floor)
        sd = np.where(self.sd > 0, self.sd, self.floor)
        logs = np.zeros((len(self.priors), design.nobs))
        for start in range(0, design.nobs, _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            for j in varying:
                z = columns[j][rows] - self.centre[j] - self.means[:, j, None]
                z *= 1 / sd[:, j, None]
                logs[:, rows] -= np.square(z, out=z)
        logs = logs / 2 - np.log(sd[:, varying]).sum(axis=1, keepdims=True)
        for name, shares in self.shares.items():
            logs += np.log(np.where(shares > 0, shares, _EMPTY_CELL))[:, factors[name].codes]
        return posteriors(logs.T, self.priors)


def _estimate(design: Design, priors: FloatArray | None, laplace: float) -> _Margins:
    labels, (numbers, factors) = classes_of(design), _split(design)
    x = np.array(list(numbers.values()), dtype=float).reshape(len(numbers), design.nobs).T
    moments = class_moments(x, labels.codes, len(labels.levels))
    counts, centre, means = moments.counts, moments.centre, moments.means
    centred_norms = np.array([column_norms(moments.of_class(k)) for k in range(len(counts))])
    total = column_norms(np.vstack([centred_norms, moments.between()]))
    varies = total > ROUNDING * moments.sizes(column_norms(centred_norms))
    floor = varies * _SD_FLOOR * total / np.sqrt(max(design.nobs - 1, 1))
    sd = centred_norms / np.sqrt(np.maximum(counts - 1, 1))[:, None]
    sd[sd <= ROUNDING * np.abs(centre + means)] = 0
    shares = {}
    for name, factor in factors.items():
        cells = np.full((len(counts), len(factor.levels)), laplace)
        np.add.at(cells, (labels.codes, factor.codes), 1)
        shares[name] = cells / np.maximum(cells.sum(axis=1, keepdims=True), 1)
    return _Margins(counts, priors_for(counts, priors), centre, means, sd, floor, shares)


class NaiveBayesResults(ClassifierResults):
    """A fitted naive Bayes classifier."""

    def __init__(self, design: Design, priors: FloatArray | None, laplace: float) -> None:
        self._design = design
        self._options = priors, laplace
        for name, column in _split(design)[0].items():
            warn_of_extreme_values(column[:, None], [name])
        self._margins = _estimate(design, priors, laplace)
        for note in self._constant_notes():
            warn(note)

    def _predictions(self, design: Design) -> FloatArray:
        return self._margins.proba(design)

    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        return _estimate(design, *self._options).proba

    @output
    def priors(self) -> pd.Series:
        """The prior probability of each class."""
        return pd.Series(self._margins.priors, class_index(self._design), name="prior")

    @output
    def means(self) -> pd.DataFrame:
        """Classes by numeric predictors."""
        means = self._margins.centre + self._margins.means
        return pd.DataFrame(means, class_index(self._design), list(_split(self._design)[0]))

    @output
    def std(self) -> pd.DataFrame:
        """Standard deviations with divisor n - 1, classes by numeric predictors.

        In predictions, a zero counts as 0.001 of the predictor's standard deviation over all rows.
        """
        return pd.DataFrame(self._margins.sd, self.means.index, self.means.columns)

    @output
    def level_probabilities(self) -> dict[str, pd.DataFrame]:
        """For each factor, the probability of its levels within each class."""
        factors, classes = self._design.predictor_frame(), class_index(self._design)
        return {
            name: pd.DataFrame(shares, classes, factors[name].cat.categories.rename(name))
            for name, shares in self._margins.shares.items()
        }

    def _constant_notes(self) -> list[str]:
        names, floored, notes = self.means.columns, self._margins.floored, []
        if constant := names[self._margins.floor == 0].tolist():
            notes.append(f"Left out as constant: {listing(constant)}.")
        if floored.any():
            cases = [
                f"'{name}' is constant in class {listing(np.array(self.classes)[flat].tolist(), 3)}"
                for name, flat in zip(names, floored.T, strict=True)
                if flat.any()
            ]
            more = f"; and {len(cases) - 4} more" if len(cases) > 4 else ""
            notes.append(
                f"{'; '.join(cases[:4])}{more}. Each such standard deviation "
                f"is given a floor of {_SD_FLOOR} of that over all rows, so any other value "
                "nearly rules the class out. Wrap a predictor in factor() if it holds categories."
            )
        return notes

    def summary(self) -> Summary:
        """Priors, and each predictor's distribution within the classes."""
        classes = pd.DataFrame({"rows": self._margins.counts, "prior": self.priors})
        tables = [facts(self._facts() | self._training_error()), Table(classes, "Classes")]
        if self.means.size:
            tables.append(Table(self.means.T, "Class means", headers=None))
            tables.append(Table(self.std.T, "Class standard deviations", headers=None))
        notes = self._constant_notes()
        if levels := {name: frame.T for name, frame in self.level_probabilities.items()}:
            shares = pd.concat(levels, names=[None, None])
            tables.append(
                Table(shares, "Level probabilities", headers=None, formats=4, kinds="proportion")
            )
            if not shares.all(axis=None):
                notes.append(
                    f"A probability of 0 counts as {_EMPTY_CELL} in predictions. "
                    "Pass laplace=1 to smooth the counts instead."
                )
        return Summary("Naive Bayes", tables, notes)

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.means, "class", "variable", "mean")


class NaiveBayes(DesignModel):
    """The naive Bayes classifier, from arrays.

    Parameters
    ----------
    endog : array_like
        The class of each row.
    exog : array_like
        The predictors, a column each.
    priors, laplace, missing
        As in `naive_bayes`, which takes a formula.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        priors: Any = None,
        laplace: float = 0,
        missing: str = "drop",
    ) -> None:
        self._design = design_from_arrays(
            endog, exog, response="categorical", predictors="raw", missing=missing
        )
        require_classes(self._design)
        require_predictors(self._design, "Naive Bayes")
        refuse_interactions(self._design, "naive Bayes takes its predictors to be independent")
        self._priors = read_priors(priors, classes_of(self._design).levels)
        self._laplace = 0.0 if laplace == 0 else check_positive("laplace", laplace)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        priors: Any = None,
        laplace: float = 0,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Naive Bayes, with a normal density for each number and a table for each factor.

        Parameters
        ----------
        formula : str
            Such as ``"species ~ ."``, without interactions.
        data : DataFrame or dict
            The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
        priors : sequence, mapping or "equal", optional
            A probability for each class. By default, their shares of the rows.
        laplace : float
            Added to the count of each level in each class. Without it, a level that a class never
            showed gets the probability 0.001 there, as in R's e1071.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.

        Returns
        -------
        NaiveBayes
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> cars = mv.datasets.load("mtcars")
        >>> fit = mv.naive_bayes("am ~ wt + factor(cyl)", cars).fit()
        >>> fit.predict({"wt": [2.0, 4.0], "cyl": [4, 8]}).tolist()
        [1, 0]
        """
        design = build_design(
            formula, data, response="categorical", predictors="raw", missing=missing, subset=subset
        )
        return cls(design, priors=priors, laplace=laplace)

    def fit(self) -> NaiveBayesResults:
        """Estimate each predictor's distribution within each class."""
        return NaiveBayesResults(self._design, self._priors, self._laplace)


naive_bayes = NaiveBayes.from_formula
