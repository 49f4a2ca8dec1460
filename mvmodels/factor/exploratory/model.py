"""The common factor model."""

from typing import Any, Self

from mvmodels.base.calls import later_options, options_of, refuse_unknown
from mvmodels.base.errors import OptionError
from mvmodels.base.options import check_count, check_flag, check_fraction, choose
from mvmodels.base.results import Model
from mvmodels.base.threads import one_blas_thread
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.inputs import as_moments, read_input, rows_or_matrix
from mvmodels.factor.exploratory.extraction import AXIS_TOLERANCE, ITERATIVE, ExtractionSettings
from mvmodels.factor.exploratory.results import FactorResults
from mvmodels.factor.exploratory.solution import Solution, extract, rotate_factors
from mvmodels.factor.rotation.options import read_rotation

_ALIASES = {"mle": "ml", "uls": "minres", "principal-axis": "pa"}
_SMALLEST_BOUND = 1e-12
_SIZES_SLOWED_BY_THREADS = range(25, 500)


@later_options(scores=".fit().scores()")
class FactorAnalysis(Model):
    """Exploratory factor analysis, from an array or a matrix.

    Parameters
    ----------
    data : array_like, optional
        The variables, a column each.
    n_factors, scale, cov, nobs, correlation, missing
        As in `factanal`.

    See Also
    --------
    factanal : The same from a formula.
    """

    def __init__(
        self,
        data: Any = None,
        *,
        n_factors: int,
        scale: bool | str = True,
        cov: Any = None,
        nobs: int | None = None,
        correlation: str = "pearson",
        missing: str = "drop",
    ) -> None:
        self._n_factors = check_count("n_factors", n_factors)
        self._scale = (isinstance(scale, str) and scale == "sd") or check_flag("scale", scale)
        choice = Choice.read(correlation, missing)
        if not scale and choice.correlation != "pearson":
            raise OptionError(f"correlation={correlation!r} has no covariances for scale=False.")
        self._source = read_input(data, cov, nobs, choice)

    @classmethod
    def from_formula(
        cls,
        formula: Any = None,
        data: Any = None,
        *,
        n_factors: int,
        scale: bool | str = True,
        cov: Any = None,
        nobs: int | None = None,
        subset: Any = None,
        correlation: str = "pearson",
        missing: str = "drop",
    ) -> Self:
        """Explain the correlations of some variables by a few common factors.

        Parameters
        ----------
        formula : str, optional
            One-sided, such as ``"~ a + b + c"`` or ``"~ . - id"``.
        data : DataFrame or dict, optional
            Ordered Categoricals are scored 1, 2, 3 and so on.
        n_factors : int
            How many factors to extract.
        scale : bool or "sd"
            True or ``"sd"`` analyses the correlations, as in R. False factors the covariances,
            which only ``fit("pc")`` does.
        cov : square DataFrame or array_like, optional
            A covariance or correlation matrix, or the result of `corr`, in place of `data`.
            A `formula` then picks some of its variables. It may be
            indefinite, with a warning.
        nobs : int, optional
            The number of rows behind `cov`, which the tests need.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        correlation : {"pearson", "spearman", "polychoric"}
            As the `method` of `corr`.
        missing : {"drop", "raise", "pairwise", "em"}
            What to do with incomplete rows, as in `corr`. With the last two they also get scores.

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
        design, cov = rows_or_matrix(formula, data, cov, Choice.read(correlation, missing), subset)
        options: dict[str, Any] = {"scale": scale, "correlation": correlation, "missing": missing}
        return cls(design, n_factors=n_factors, cov=cov, nobs=nobs, **options)

    def fit(
        self,
        method: str = "ml",
        *,
        rotation: str | None = "varimax",
        kaiser: bool = True,
        min_uniqueness: float = 1e-6,
        start: str | None = None,
        max_iter: int = 500,
        tol: float | None = None,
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
            ``"geomin"``, ``"target"``, ``"bifactor"`` or ``"schmid-leiman"``. None leaves the
            factors unrotated.
        kaiser : bool
            Scale each variable's loadings to length one while rotating.
        min_uniqueness : float
            The lower bound of the uniquenesses, at least 1e-12. R's ``factanal`` uses 0.005.
        start : {"smc", "max"}, optional
            The first communalities of ``"pa"``: squared multiple correlations (the default), or
            each variable's largest absolute correlation.
        max_iter : int
            The most iterations from one start. With ``"pa"``, 1 asks for principal factors that
            are not iterated.
        tol : float, optional
            ``"pa"`` stops when no communality changes by this much: 1e-10, or 0.001 as in SPSS.
        progress : bool
            Show a bar if the work takes long.
        **rotation_options
            Those of `FactorResults.rotate`.

        Returns
        -------
        FactorResults
        """
        known = [*options_of(type(self).fit), *options_of(FactorResults.rotate)]
        refuse_unknown("fit()", rotation_options, known)
        method = choose("method", method, [*ITERATIVE, "pc"], _ALIASES)
        for name, given in (("start", start), ("tol", tol)):
            if given is not None and method != "pa":
                raise OptionError(f"{name} applies to method='pa' alone, not to {method!r}.")
        tol = AXIS_TOLERANCE if tol is None else check_fraction("tol", tol)
        if not self._scale and method != "pc":
            raise OptionError(f"scale=False applies to method='pc' alone, not to {method!r}.")
        bound = check_fraction("min_uniqueness", min_uniqueness)
        if bound < _SMALLEST_BOUND:
            raise OptionError(f"min_uniqueness must be at least {_SMALLEST_BOUND}; got {bound}.")
        start = choose("start", "smc" if start is None else start, ["smc", "max"])
        settings = ExtractionSettings(
            bound, check_count("max_iter", max_iter), start, progress, self._scale, tol=tol
        )
        moments, n_factors = as_moments(self._source), self._n_factors
        rotation_settings, starts = read_rotation(
            rotation, kaiser, rotation_options, moments.names, n_factors
        )
        if method == "ml":
            moments = moments.smoothed()
        moments.warn_if_indefinite()
        moments.warn_of_total()
        with one_blas_thread(len(moments.names) in _SIZES_SLOWED_BY_THREADS):
            found = extract(moments, method, n_factors, settings)
            rotated = rotate_factors(found.loadings, method, rotation_settings, starts)
        return FactorResults(Solution(moments, method, settings, found, rotation_settings, rotated))


factanal = FactorAnalysis.from_formula
