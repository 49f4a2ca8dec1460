"""Linear and quadratic discriminant analysis."""

from typing import Any, Self

from mvmodels.classify.classes import classes_of, read_priors, require_classes, require_predictors
from mvmodels.classify.discriminant.results import LDAResults, QDAResults
from mvmodels.design import build_design, design_from_arrays
from mvmodels.design.model import DesignModel


class _Discriminant(DesignModel):
    def __init__(
        self, endog: Any, exog: Any = None, *, priors: Any = None, missing: str = "drop"
    ) -> None:
        self._design = design_from_arrays(
            endog, exog, response="categorical", missing=missing, add_intercept=True
        )
        require_classes(self._design)
        require_predictors(self._design, "Discriminant analysis")
        self._priors = read_priors(priors, classes_of(self._design).levels)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        priors: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Discriminant analysis: classes as multivariate normal distributions.

        `lda` pools one covariance over the classes, with divisor n - g. `qda` gives each class its
        own, with divisor n - 1. Both agree with R's MASS.

        Parameters
        ----------
        formula : str
            Such as ``"species ~ ."``. Factors among the predictors are coded by contrasts.
        data : DataFrame or dict
        priors : sequence, mapping or "equal", optional
            A probability for each class. By default, their shares of the rows.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}

        Returns
        -------
        LDA or QDA
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> cars = mv.datasets.load("mtcars")
        >>> fit = mv.lda("am ~ wt + hp", cars).fit()
        >>> fit.confusion(cv="loo").error_rate
        0.125
        """
        design = build_design(formula, data, response="categorical", missing=missing, subset=subset)
        return cls(design, priors=priors)


class LDA(_Discriminant):
    """Linear discriminant analysis, from arrays.

    Parameters
    ----------
    endog : array_like
        The class of each row.
    exog : array_like
        The predictors, a column each.
    priors, missing
        As in `lda`, which takes a formula.
    """

    def fit(self) -> LDAResults:
        """Estimate the class means and their pooled covariance."""
        return LDAResults(self._design, self._priors)


class QDA(_Discriminant):
    """Quadratic discriminant analysis, from arrays.

    Parameters
    ----------
    endog : array_like
        The class of each row.
    exog : array_like
        The predictors, a column each.
    priors, missing
        As in `qda`, which takes a formula.
    """

    def fit(self) -> QDAResults:
        """Estimate the mean and covariance of each class."""
        return QDAResults(self._design, self._priors)


lda = LDA.from_formula
qda = QDA.from_formula
