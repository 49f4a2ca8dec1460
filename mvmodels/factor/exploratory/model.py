"""The common factor model."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from mvmodels.base.calls import options_of, refuse_unknown
from mvmodels.base.errors import ConvergenceWarning, DataError, OptionError, counted, warn
from mvmodels.base.options import check_count, check_fraction, choose
from mvmodels.base.results import Model
from mvmodels.base.threads import one_blas_thread
from mvmodels.covariance.moments import Moments, as_moments, formula_design, read_input
from mvmodels.covariance.validity import SINGULAR
from mvmodels.factor.exploratory.extraction import (
    ITERATIVE,
    Extraction,
    Settings,
    most_factors,
    principal_components,
)
from mvmodels.factor.exploratory.results import FactorResults
from mvmodels.factor.rotation.options import read_rotation, turned
from mvmodels.factor.rotation.simple_structure import Recipe, rotate

_ALIASES = {"mle": "ml", "uls": "minres", "principal-axis": "pa"}
_SMALLEST_BOUND = 1e-12
_SIZES_SLOWED_BY_THREADS = range(25, 500)


def check_identified(n_variables: int, n_factors: int) -> None:
    """Refuse a model with more parameters than there are correlations."""
    if n_variables < 3:
        raise DataError(f"A common factor needs at least 3 variables; got {n_variables}.")
    if n_factors > (most := most_factors(n_variables)):
        raise DataError(
            f"{n_variables} variables allow at most {counted(most, 'factor')}; {n_factors} would "
            "leave negative degrees of freedom."
        )


def extract(moments: Moments, method: str, n_factors: int, settings: Settings) -> Extraction:
    """The unrotated factors, in the standard order and signs."""
    moments.refuse_constants("so no correlation is defined")
    if method == "pc":
        rank = np.count_nonzero(np.linalg.eigvalsh(moments.corr) > SINGULAR)
        if n_factors > rank:
            raise DataError(
                f"The correlations have rank {rank}, so they allow at most "
                f"{counted(int(rank), 'factor')}; got {n_factors}."
            )
        found = principal_components(moments.corr, n_factors)
    else:
        check_identified(len(moments.sd), n_factors)
        inverse = moments.need_inverse("Factor analysis")
        found = ITERATIVE[method](moments.corr, inverse, n_factors, settings)
    if not found.converged:
        advice = "Raise max_iter" if found.n_iter == settings.max_iter else "Try fewer factors"
        warn(
            f"The fit of {counted(n_factors, 'factor')} did not converge in "
            f"{counted(found.n_iter, 'iteration')}. {advice}.",
            ConvergenceWarning,
        )
    return replace(found, loadings=found.loadings @ rotate(found.loadings, Recipe(), []).matrix)


class FactorAnalysis(Model):
    """Exploratory factor analysis, from an array or a matrix.

    Parameters
    ----------
    data : array_like, optional
        The variables, a column each.
    n_factors : int
    cov : square DataFrame or array_like, optional
    nobs : int, optional
    missing : {"drop", "raise"}

    See Also
    --------
    factanal : The same from a formula.
    """

    def __init__(
        self,
        data: Any = None,
        *,
        n_factors: int,
        cov: Any = None,
        nobs: int | None = None,
        missing: str = "drop",
    ) -> None:
        self._n_factors = check_count("n_factors", n_factors)
        self._source = read_input(data, cov, nobs, missing)

    @classmethod
    def from_formula(
        cls,
        formula: Any = None,
        data: Any = None,
        *,
        n_factors: int,
        cov: Any = None,
        nobs: int | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """Explain the correlations of some variables by a few common factors.

        Parameters
        ----------
        formula : str, optional
            One-sided, such as ``"~ a + b + c"`` or ``"~ . - id"``.
        data : DataFrame or dict, optional
        n_factors : int
        cov : square DataFrame or array_like, optional
            A covariance or correlation matrix, in place of `formula` and `data`. As in R, it is
            always the correlations that are analysed.
        nobs : int, optional
            The number of rows behind `cov`, which the tests need.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}

        Returns
        -------
        FactorAnalysis
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> corr = mv.datasets.load("artificial_corr")
        >>> fit = mv.factanal(cov=corr, nobs=100, n_factors=2).fit(rotation="quartimax")
        >>> print(round(fit.criterion, 7), fit.heywood)
        0.0035952 ['Y2']
        """
        design = formula_design(formula, data, cov, missing, subset=subset)
        return cls(design, n_factors=n_factors, cov=cov, nobs=nobs)

    def fit(
        self,
        method: str = "ml",
        *,
        rotation: str | None = "varimax",
        kaiser: bool = True,
        min_uniqueness: float = 1e-6,
        start: str | None = None,
        max_iter: int = 500,
        progress: bool = True,
        **rotation_options: Any,
    ) -> FactorResults:
        """Extract the factors, and rotate them.

        Parameters
        ----------
        method : {"ml", "pa", "minres", "pc"}
            Maximum likelihood, iterated principal axes, minimum residuals or principal components.
        rotation : str or None
            ``"varimax"``, ``"quartimax"``, ``"equamax"``, ``"promax"``, ``"oblimin"``,
            ``"geomin"`` or ``"target"``. None leaves the factors unrotated.
        kaiser : bool
            Scale each variable's loadings to length one while rotating.
        min_uniqueness : float
            The lower bound of the uniquenesses, at least 1e-12. R's ``factanal`` uses 0.005.
        start : {"smc", "max"}, optional
            The first communalities of ``"pa"``: squared multiple correlations (the default), or
            each variable's largest absolute correlation.
        max_iter : int
            The most iterations from one start.
        progress : bool
        **rotation_options
            Those of `FactorResults.rotate`.

        Returns
        -------
        FactorResults
        """
        known = [*options_of(type(self).fit), *options_of(FactorResults.rotate)]
        refuse_unknown("fit()", rotation_options, known)
        method = choose("method", method, [*ITERATIVE, "pc"], _ALIASES)
        if start is not None and method != "pa":
            raise OptionError(f"start applies to method='pa' alone, not to {method!r}.")
        bound = check_fraction("min_uniqueness", min_uniqueness)
        if bound < _SMALLEST_BOUND:
            raise OptionError(f"min_uniqueness must be at least {_SMALLEST_BOUND}; got {bound}.")
        start = choose("start", "smc" if start is None else start, ["smc", "max"])
        settings = Settings(bound, check_count("max_iter", max_iter), start, progress)
        moments, n_factors = as_moments(self._source), self._n_factors
        recipe, starts = read_rotation(rotation, kaiser, rotation_options, moments.names, n_factors)
        with one_blas_thread(len(moments.names) in _SIZES_SLOWED_BY_THREADS):
            found = extract(moments, method, n_factors, settings)
            turn = turned(found.loadings, recipe, starts)
        return FactorResults(moments, method, settings, found, recipe, turn)


factanal = FactorAnalysis.from_formula
