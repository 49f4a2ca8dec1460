"""Gaussian mixtures: the model."""

from typing import Any, Self

import numpy as np

from mvmodels.base.arrays import Seed
from mvmodels.base.errors import ConvergenceWarning, DataError, OptionError, warn
from mvmodels.base.options import check_count, choose, generator
from mvmodels.base.results import Model
from mvmodels.cluster.kmeans.model import require_distinct
from mvmodels.cluster.mixture.fits import FORMS, MOST_COMPONENTS, MixtureFits
from mvmodels.cluster.mixture.results import GMMResults
from mvmodels.cluster.mixture.search import MixtureSearch
from mvmodels.design.build import with_formula
from mvmodels.distances.model import refuse_distances, space_of_arrays, space_of_formula

_ALIASES = {code: name for name, (code, _) in FORMS.items()} | {"diagonal": "diag"}
_UNIVARIATE = {"E": "tied", "V": "full"}


class GMM(Model):
    """A Gaussian mixture, from an array of variables.

    Parameters
    ----------
    data : array_like or DataFrame
        The variables, a column each.
    k, covariance, scale, missing
        As in `gmm`.

    See Also
    --------
    gmm : The same from a formula.
    """

    def __init__(
        self,
        data: Any,
        *,
        k: int | None = None,
        covariance: str | None = None,
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        refuse_distances(data, "A Gaussian mixture")
        self._space = space_of_arrays(data, "euclidean", scale, missing)
        self._k = None if k is None else check_count("k", k, 1, self._space.n)
        assert self._space.coordinates is not None
        is_univariate = self._space.coordinates.shape[1] == 1
        self._forms = list(_UNIVARIATE.values() if is_univariate else FORMS)
        if covariance is not None:
            aliases = _ALIASES | (_UNIVARIATE if is_univariate else {})
            try:
                self._forms = [choose("covariance", covariance, FORMS, aliases)]
            except OptionError as error:
                codes = ", ".join(code for code, _ in FORMS.values())
                raise OptionError(f"{error} mclust calls these {codes}.") from None

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        k: int | None = None,
        covariance: str | None = None,
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """A mixture of multivariate normal distributions.

        Parameters
        ----------
        formula : str
            One-sided, of numeric variables.
        data : DataFrame or dict
            The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
        k : int, optional
            The number of components. By default that from 1 to 9 with the lowest BIC.
        covariance : str, optional
            ``"spherical"``, ``"diag"`` or ``"full"`` for each component, or one matrix for all:
            ``"tied-spherical"``, ``"tied-diag"`` or ``"tied"``. mclust's names for these, VII,
            VVI, VVV, EII, EEI and EEE, work too. By default that with the lowest BIC.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        scale, missing
            As in `dist`. Scaling changes the clusters only of the spherical forms.

        Returns
        -------
        GMM
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> faithful = mv.datasets.load("faithful")
        >>> round(mv.gmm("~ .", faithful, k=2, covariance="full").fit(rng=1).llf, 2)
        -1130.26
        """
        refuse_distances(formula, "A Gaussian mixture")
        formula, data = with_formula(formula, data)
        space = space_of_formula(formula, data, "euclidean", scale, missing, subset=subset)
        return cls(space, k=k, covariance=covariance)

    def fit(
        self,
        *,
        n_starts: int | None = None,
        max_iter: int = 2000,
        rng: Seed = None,
        progress: bool = True,
    ) -> GMMResults:
        """Maximise the likelihood by EM.

        Parameters
        ----------
        n_starts : int, optional
            Starts for each k and form: the first six from hierarchical clusterings, the others
            random. By default 100, or 30 if those all agree; and 20 when k is to be chosen.
        max_iter : int
            The most iterations.
        rng : int or Generator, optional
            The seed of the random numbers.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        GMMResults
        """
        may_stop = n_starts is None
        n_starts = (100 if self._k else 20) if n_starts is None else n_starts
        counts = check_count("n_starts", n_starts), check_count("max_iter", max_iter)
        seed = int(generator(rng).integers(2**63))
        fits = MixtureFits(
            self._space, self._forms, lambda x: MixtureSearch(x, *counts, seed, may_stop)
        )
        if self._k:
            require_distinct(fits.points, self._k)
        bic = fits.bic([self._k] if self._k else range(1, MOST_COMPONENTS + 1), progress)
        if np.isnan(values := bic.to_numpy()).all():
            raise DataError(
                "From every start a component collapsed on to a few rows or on to tied values, "
                "where the likelihood has no maximum. Lower k, or choose a covariance form with "
                "fewer parameters, such as 'tied' or 'spherical'."
            )
        row, column = divmod(int(np.nanargmin(values)), len(fits.forms))
        results = GMMResults(fits, int(bic.index[row]), fits.forms[column], bic)
        if not results.converged:
            warn(
                f"EM had not converged after {max_iter} steps. Raise max_iter.", ConvergenceWarning
            )
        return results


gmm = GMM.from_formula
