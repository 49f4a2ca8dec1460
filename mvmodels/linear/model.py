"""The multivariate linear model."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, cast, overload

from mvmodels.base.calls import later_options
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_flag
from mvmodels.base.results import Results
from mvmodels.design.arrays import design_from_arrays
from mvmodels.design.build import build_design
from mvmodels.design.mistakes import warn_of_repeated_subjects
from mvmodels.design.model import DesignModel
from mvmodels.linear.engine.solved_design import MODERATED, fit_design
from mvmodels.linear.results import MANOVAResults, MLMResults
from mvmodels.sandwich.options import read_cov_type

if TYPE_CHECKING:
    from statsmodels.multivariate.multivariate_ols import MultivariateTestResults
    from typing_extensions import TypeVar

    from mvmodels.mixed.incomplete import IncompleteMLMResults

    # What `fit` gives, which depends on the model's `missing`.
    Fit = TypeVar("Fit", bound=Results, default=MLMResults)
else:
    from typing import TypeVar

    Fit = TypeVar("Fit")


@later_options(test=".fit().anova({})", typ=".fit().anova({})")
class MLM(DesignModel, Generic[Fit]):
    """The multivariate linear model Y = XB + E, from arrays.

    Parameters
    ----------
    endog : array_like
        The responses, a column each.
    exog : array_like
        The predictors. As in statsmodels no intercept is added: a column of ones is taken as it.
    weights : array_like, optional
        Inversely proportional to each row's error variance.
    missing : {"drop", "raise", "em", "by-response"}
        What to do about rows with a missing value, as in `mlm`.

    See Also
    --------
    mlm : The same from a formula.
    """

    _results = MLMResults

    def __init__(
        self, endog: Any, exog: Any = None, *, weights: Any = None, missing: str = "drop"
    ) -> None:
        self._design = design_from_arrays(
            endog,
            exog,
            weights=weights,
            missing=missing,
            incomplete_responses=True,
            many_responses=True,
        )

    @overload
    @classmethod
    def from_formula(  # type: ignore[overload-overlap]
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = ...,
        subset: Any = ...,
        missing: Literal["em"],
    ) -> "MLM[IncompleteMLMResults]": ...
    @overload
    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, weights: Any = ..., subset: Any = ..., missing: str = ...
    ) -> "MLM[MLMResults]": ...
    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> "MLM[Any]":
        """A linear model for one or more responses.

        `mlm` and `manova` give the same fit. The summary of the first leads with the regression,
        that of the second with the MANOVA table and the group means.

        Parameters
        ----------
        formula : str
            Such as ``"cbind(y1, y2) ~ a*b + x"``.
        data : DataFrame or dict
            A pandas, Polars or Dask frame.
        weights : str or array_like, optional
            A column's name or a value for each row, inversely proportional to the row's error
            variance, as in R's ``lm``. A row with weight zero counts in no degrees of freedom.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise", "em", "by-response"}
            What to do about rows with a missing value. ``"em"`` keeps each row that has the
            predictors and any response, and fits by REML with Kenward-Roger tests. That is valid
            if the responses are missing at random. ``"by-response"`` fits each of any number of
            responses on its own rows, and gives no joint tests.

        Returns
        -------
        MLM
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> plastic = mv.datasets.load("plastic")
        >>> mv.mlm("cbind(tear, gloss, opacity) ~ rate", plastic).fit().params
                      tear  gloss  opacity
        Intercept     6.49   9.57     3.79
        rate[T.High]  0.59  -0.51     0.29
        """
        return cls(
            build_design(
                formula,
                data,
                weights=weights,
                missing=missing,
                offsets=True,
                incomplete_responses=True,
                many_responses=True,
                partitioned=True,
                subset=subset,
            )
        )

    def fit(self, cov_type: str = "nonrobust", *, groups: Any = None, trend: bool = False) -> Fit:
        """Estimate the coefficients by least squares.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "moderated"}
            The covariance behind standard errors, intervals, tests and marginal means. The HC
            forms give each row its own variance. ``"cluster"`` is CR2, which also lets the rows
            of a cluster be correlated. ``"moderated"`` shrinks the variances of many responses on
            one scale towards each other, by Smyth's empirical Bayes method.
        groups : str or array_like, optional
            For ``"cluster"``: a column's name, or the cluster of each row.
        trend : bool
            For ``"moderated"``: let the prior variance depend smoothly on the response's mean.

        Returns
        -------
        MLMResults
            Or, with ``missing="em"``, an `IncompleteMLMResults`.

        Examples
        --------
        >>> import mvmodels as mv
        >>> model = mv.mlm("Reaction ~ Days", mv.datasets.load("sleepstudy"))
        >>> fit = model.fit(cov_type="cluster", groups="Subject")
        >>> print(fit.bse.loc["Days", "Reaction"].round(3))
        1.546
        """
        design, cov_type = read_cov_type(self._design, cov_type, groups, more=[MODERATED])
        if check_flag("trend", trend) and cov_type != MODERATED:
            raise OptionError(f"trend= goes with cov_type='moderated'; got cov_type={cov_type!r}.")
        if self._compares_groups and design.recipe.request.clusters is None:
            warn_of_repeated_subjects(design)
        if design.recipe.request.missing == "em" and len(design.response_names) > 1:
            if cov_type == MODERATED:
                raise OptionError("cov_type='moderated' goes with missing='by-response', not 'em'.")
            # This is the one place where the linear model hands over to the mixed one above it.
            from mvmodels.mixed.incomplete import fit_incomplete

            return cast(Fit, fit_incomplete(design, cov_type))
        fitted = fit_design(design)
        fitted = (
            fitted.moderated(trend) if cov_type == MODERATED else fitted.with_covariance(cov_type)
        )
        return cast(Fit, self._results(fitted))

    def mv_test(
        self, hypotheses: Sequence[Any] | None = None, skip_intercept_test: bool = False
    ) -> "MultivariateTestResults":
        """Fit the model, and make the tests of statsmodels' ``MANOVA``.

        Parameters
        ----------
        hypotheses, skip_intercept_test
            As in `MLMResults.mv_test`.

        Returns
        -------
        statsmodels.multivariate.multivariate_ols.MultivariateTestResults
        """
        return cast(MLMResults, self.fit()).mv_test(hypotheses, skip_intercept_test)


class MANOVA(MLM[Fit]):
    """The same model as `MLM`, with a summary that leads with the multivariate tests.

    Parameters
    ----------
    endog : array_like
        The responses, a column each.
    exog : array_like
        The predictors, with a column of ones for an intercept.
    weights : array_like, optional
        Inversely proportional to each row's error variance.
    missing : {"drop", "raise", "em", "by-response"}
        What to do about rows with a missing value, as in `mlm`.
    """

    _results = MANOVAResults
    _compares_groups = True


mlm = MLM.from_formula
manova = MANOVA.from_formula
