"""Naive Bayes: predictors that are independent within each class."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.linalg import ROUNDING
from mvmodels.base.options import check_positive
from mvmodels.base.results import output
from mvmodels.classify.classes import (
    class_index,
    class_means,
    classes_of,
    posteriors,
    priors_for,
    read_priors,
    refuse_interactions,
    require_classes,
    require_predictors,
)
from mvmodels.classify.classifier import Classifier, Rule
from mvmodels.design import Design, build_design, design_from_arrays
from mvmodels.design.model import DesignModel
from mvmodels.report import Summary, Table
from mvmodels.report.summary import facts

# As in e1071, so that one level unseen in a class does not rule that class out.
_EMPTY_CELL = 0.001


def _split(design: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The numeric predictors and the factors."""
    frame = design.predictor_frame()
    return frame.select_dtypes(exclude="category"), frame.select_dtypes("category")


@dataclass(frozen=True)
class _Margins:
    """Classes by numeric predictors, and for each factor, classes by levels."""

    counts: IntArray
    priors: FloatArray
    means: FloatArray
    sd: FloatArray
    varies: BoolArray
    shares: dict[str, FloatArray]

    def proba(self, design: Design) -> FloatArray:
        numbers, factors = _split(design)
        x = numbers.to_numpy(dtype=float)[:, self.varies]
        logs = np.zeros((design.nobs, len(self.priors)))
        for k in np.flatnonzero(self.counts):
            mean, sd = self.means[k, self.varies], self.sd[k, self.varies]
            logs[:, k] = -np.sum(((x - mean) / sd) ** 2, axis=1) / 2 - np.log(sd).sum()
        for name, shares in self.shares.items():
            logs += np.log(np.where(shares > 0, shares, _EMPTY_CELL)).T[factors[name].cat.codes]
        return posteriors(logs, self.priors)


def _estimate(design: Design, priors: FloatArray | None, laplace: float) -> _Margins:
    labels, (numbers, factors) = classes_of(design), _split(design)
    codes, counts, x = labels.codes.astype(np.intp), labels.counts(), numbers.to_numpy(dtype=float)
    means = class_means(x, codes, len(counts))
    variances = class_means((x - means[codes]) ** 2, codes, len(counts))
    sd = np.sqrt(variances * (counts / np.maximum(counts - 1, 1))[:, None])
    varies = np.ptp(x, axis=0) > ROUNDING * np.abs(x).max(axis=0)
    for k, j in np.argwhere((sd <= ROUNDING * np.abs(means)) & varies & (counts > 0)[:, None]):
        name, level = numbers.columns[j], labels.levels[k]
        if counts[k] == 1:
            raise DataError(
                f"Class '{level}' has one row, which gives no standard deviation of '{name}'. "
                "Drop the class, or merge it with another."
            )
        raise DataError(
            f"'{name}' is constant in class '{level}', so it has no normal density there. "
            "Leave it out, or wrap it in factor()."
        )
    shares = {}
    for name, column in factors.items():
        cells = np.full((len(counts), len(column.cat.categories)), laplace)
        np.add.at(cells, (codes, column.cat.codes.to_numpy()), 1)
        shares[name] = cells / np.maximum(cells.sum(axis=1, keepdims=True), 1)
    return _Margins(counts, priors_for(counts, priors), means, sd, varies, shares)


class NaiveBayesResults(Classifier):
    """A fitted naive Bayes classifier."""

    def __init__(self, design: Design, priors: FloatArray | None, laplace: float) -> None:
        self._design = design
        self._options = priors, laplace
        self._margins = _estimate(design, priors, laplace)
        for note in self._constant_notes():
            warn(note)

    def _proba(self, design: Design) -> FloatArray:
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
        names = _split(self._design)[0].columns
        return pd.DataFrame(self._margins.means, class_index(self._design), names)

    @output
    def std(self) -> pd.DataFrame:
        """Standard deviations with divisor n - 1, classes by numeric predictors."""
        return pd.DataFrame(self._margins.sd, self.means.index, self.means.columns)

    @output
    def level_probabilities(self) -> dict[str, pd.DataFrame]:
        """For each factor, the probability of its levels within each class."""
        factors, classes = _split(self._design)[1], class_index(self._design)
        return {
            name: pd.DataFrame(shares, classes, factors[name].cat.categories.rename(name))
            for name, shares in self._margins.shares.items()
        }

    def _constant_notes(self) -> list[str]:
        constant = self.means.columns[~self._margins.varies].tolist()
        return [f"Left out as constant: {listing(constant)}."] if constant else []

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
            tables.append(Table(shares, "Level probabilities", headers=None, formats=4))
            if not shares.all(axis=None):
                notes.append(
                    f"A probability of 0 counts as {_EMPTY_CELL} in predictions. "
                    "Pass laplace=1 to smooth the counts instead."
                )
        return Summary("Naive Bayes", tables, notes)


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
        priors : sequence, mapping or "equal", optional
            A probability for each class. By default, their shares of the rows.
        laplace : float
            Added to the count of each level in each class. Without it, a level that a class never
            showed gets the probability 0.001 there, as in R's e1071.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}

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
