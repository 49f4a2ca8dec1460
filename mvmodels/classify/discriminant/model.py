"""Linear and quadratic discriminant analysis."""

import numbers
from typing import Any, Self

from mvmodels.base.errors import OptionError
from mvmodels.classify.classes import classes_of, read_priors, require_classes, require_predictors
from mvmodels.classify.discriminant.results import LDAResults, QDAResults
from mvmodels.design.arrays import design_from_arrays
from mvmodels.design.build import build_design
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
            The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
        priors : sequence, mapping or "equal", optional
            A probability for each class. By default, their shares of the rows.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.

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

    def fit(self, *, shrinkage: float | str | None = None) -> LDAResults:
        """Estimate the class means and their pooled covariance.

        Parameters
        ----------
        shrinkage : float or "auto", optional
            Use (1 - s) S + s diag(S) in place of the covariance S, for a share s from 0 to 1, which
            helps if rows are few for the predictors. ``"auto"`` is Ledoit and Wolf's estimate of s.

        Returns
        -------
        LDAResults
        """
        return LDAResults(self._design, self._priors, _read_shrinkage(shrinkage))


def _read_shrinkage(shrinkage: object) -> float | str:
    if shrinkage is None:
        return 0.0
    if isinstance(shrinkage, str) and shrinkage.strip().casefold() == "auto":
        return "auto"
    is_number = isinstance(shrinkage, numbers.Real) and not isinstance(shrinkage, bool)
    if not (is_number and 0 <= (share := float(shrinkage)) <= 1):  # type: ignore[arg-type]
        raise OptionError(f"shrinkage must be 'auto' or a number from 0 to 1; got {shrinkage!r}.")
    return share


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
