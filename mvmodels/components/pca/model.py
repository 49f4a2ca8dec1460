"""The model of principal components: its input, and its classical or robust moments."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from mvmodels.base.arrays import Seed
from mvmodels.base.calls import later_options
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.linalg import to_correlation
from mvmodels.base.options import check_flag, choose_scale, generator
from mvmodels.base.results import Model
from mvmodels.components.pca.results import PCAResults
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.inputs import as_moments, read_input, rows_or_matrix
from mvmodels.covariance.moments import Moments
from mvmodels.covariance.robust import robust_scatter

# A given matrix with an eigenvalue below this is a mistake, not pairwise deletion or rounding.
_LOWEST_EIGENVALUE = -0.1


def _robust_moments(classical: Moments, rng: np.random.Generator, progress: bool) -> Moments:
    """The moments by the reweighted minimum covariance determinant."""
    if not classical.has_rows:
        raise OptionError("A robust fit needs the rows of data, which a matrix does not hold.")
    if classical.estimator is not None:
        raise OptionError(
            "A robust fit has its own covariances, of complete rows. Leave out correlation= and "
            "missing=."
        )
    design = classical.design.in_memory("A robust fit")
    classical.refuse_constants("so every subset has a determinant of zero")
    n, p = design.nobs, len(classical.sd)
    if n < 2 * p + 1:
        raise DataError(
            f"A robust fit of {counted(p, 'variable')} needs at least {2 * p + 1} rows; got {n}."
        )
    found = robust_scatter(design, rng, progress, "robust=False")
    root = np.linalg.cholesky(to_correlation(found.covariance)).T
    return replace(classical, root=root, sd=np.sqrt(np.diag(found.covariance)), mean=found.centre)


@later_options(n_components=".fit().scores(): keep its first columns")
class PCA(Model):
    """Principal component analysis, from an array or a matrix.

    Parameters
    ----------
    data : array_like, optional
        The variables, a column each.
    scale, cov, nobs, correlation, missing
        As in `pca`.

    See Also
    --------
    pca : The same from a formula.
    """

    def __init__(
        self,
        data: Any = None,
        *,
        scale: str | bool | None = False,
        cov: Any = None,
        nobs: int | None = None,
        correlation: str = "pearson",
        missing: str = "drop",
    ) -> None:
        self._scale = choose_scale(scale)
        choice = Choice.read(correlation, missing)
        if choice.correlation != "pearson":
            if self._scale == "range":
                raise OptionError(f"correlation={correlation!r} leaves no ranges to scale by.")
            self._scale = "sd"
        self._source = read_input(data, cov, nobs, choice, _LOWEST_EIGENVALUE)

    @classmethod
    def from_formula(
        cls,
        formula: Any = None,
        data: Any = None,
        *,
        scale: str | bool | None = False,
        cov: Any = None,
        nobs: int | None = None,
        subset: Any = None,
        correlation: str = "pearson",
        missing: str = "drop",
    ) -> Self:
        """Find the uncorrelated combinations of some variables that have the most variance.

        Parameters
        ----------
        formula : str, optional
            One-sided, such as ``"~ a + b + c"`` or ``"~ . - id"``.
        data : DataFrame or dict, optional
            It may have more columns than rows.
        scale : {False, True, "sd", "range"}
            What to divide each variable by. True or ``"sd"`` analyses the correlations.
        cov : square DataFrame or array_like, optional
            A covariance or correlation matrix, or the result of `corr`, in place of `data`.
            A `formula` then picks some of its variables.
        nobs : int, optional
            The number of rows behind `cov`, which parallel analysis needs.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        correlation : {"pearson", "spearman", "polychoric"}
            As the `method` of `corr`. The last two imply ``scale=True``.
        missing : {"drop", "raise", "pairwise", "em"}
            What to do with incomplete rows, as in `corr`.

        Returns
        -------
        PCA
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.pca("~ . - Species", mv.datasets.load("iris"), scale=True).fit()
        >>> fit.eigenvalues.round(4).tolist()
        [2.9185, 0.914, 0.1468, 0.0207]
        """
        design, cov = rows_or_matrix(formula, data, cov, Choice.read(correlation, missing), subset)
        options: dict[str, Any] = {"correlation": correlation, "missing": missing}
        return cls(design, scale=scale, cov=cov, nobs=nobs, **options)

    def fit(self, *, robust: bool = False, rng: Seed = None, progress: bool = True) -> PCAResults:
        """Find the components, by a singular value decomposition.

        Parameters
        ----------
        robust : bool
            Take the centre and the covariances from the reweighted minimum covariance determinant
            (MCD), which resists outliers in up to about half of the rows.
        rng : int or Generator, optional
            For the MCD's random starts.
        progress : bool
            Show a bar if the work takes long.

        Returns
        -------
        PCAResults
        """
        moments = as_moments(self._source)
        if check_flag("robust", robust):
            moments = _robust_moments(moments, generator(rng), progress)
        if self._scale or not moments.sd.any():
            moments.refuse_constants("so there is no variance to analyse")
        moments.warn_if_indefinite()
        moments.warn_of_total()
        return PCAResults(moments, self._scale, robust)


pca = PCA.from_formula
