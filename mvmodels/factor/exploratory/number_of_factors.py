"""Four ways to choose the number of factors, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, counted, listing
from mvmodels.base.options import check_count, check_fraction
from mvmodels.base.progress import track
from mvmodels.base.results import TableResult, output
from mvmodels.components.parallel_analysis import leading_run, noise_eigenvalues
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.inputs import read_moments
from mvmodels.covariance.moments import Moments
from mvmodels.covariance.validity import SINGULAR, culprits
from mvmodels.drawing.structure.latent import factor_choice
from mvmodels.factor.exploratory.adequacy import GoodnessOfFit, average_partials
from mvmodels.factor.exploratory.extraction import ExtractionSettings, most_factors
from mvmodels.factor.exploratory.solution import check_identified, extract
from mvmodels.report.summary import Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# By default the table has at least 8 rows, and 3 more than parallel analysis suggests.
_FEWEST_ROWS, _ROWS_BEYOND = 8, 3
_MOST_VARIABLES_FOR_MAP = 1000


class FactorChoice(TableResult):
    """The result of `choose_n_factors`.

    Attributes
    ----------
    table : DataFrame
        A row for each number of factors from 1: the test (``statistic``, ``df``, ``pvalue``),
        ``rmsea``, ``bic``, the ``eigenvalue`` of that rank, its limit under ``parallel``
        analysis, and Velicer's ``map``.
    suggested : dict
    """

    def __init__(
        self,
        misfits: list[GoodnessOfFit],
        heywood: list[int],
        eigenvalues: FloatArray,
        noise: FloatArray,
        alpha: float,
        quantile: float,
        moments: Moments,
    ) -> None:
        self._eigenvalues, self._noise = eigenvalues, noise
        p = len(moments.sd)
        is_wide = len(eigenvalues) < p
        # MAP works on the whole correlation matrix, once for each component.
        has_map = not is_wide or p <= _MOST_VARIABLES_FOR_MAP
        self._partials = average_partials(moments.corr) if has_map else np.full(1, np.nan)
        fitted, most = misfits[1:], len(misfits) - 1
        columns = ("statistic", "df", "pvalue", "rmsea", "bic")
        frame = pd.DataFrame(
            {name: [getattr(misfit, name) for misfit in fitted] for name in columns},
            pd.RangeIndex(1, most + 1, name="n_factors"),
        ).assign(eigenvalue=eigenvalues[:most], parallel=noise[:most])
        frame["map"] = pd.Series(self._partials)
        is_tested = not is_wide and moments.inverse is not None
        self._suggested = {
            "test": next((each.n_factors for each in misfits if each.pvalue > alpha), None),
            "parallel": leading_run(eigenvalues > noise),
            "bic": min(misfits, key=lambda misfit: misfit.bic).n_factors if is_tested else None,
            "map": int(self._partials.argmin()) if has_map else None,
        }
        by_test, by_parallel, by_bic, by_map = self._suggested.values()
        verdicts = {
            f"Sequential tests at {alpha:g}": (
                "every model that can be tested is rejected" if by_test is None else by_test
            ),
            f"Parallel analysis, {100 * quantile:g}% limit": by_parallel,
            "Lowest BIC": by_bic,
            "Velicer's MAP": by_map if has_map else "too many variables",
        }
        notes = [*moments.notes(), *moments.caveats()]
        if not is_tested:
            verdicts = dict(list(verdicts.items())[1::2])
        if is_wide:
            notes.append("With no more rows than variables, there are no tests and no BIC.")
        elif not is_tested:
            dependent = listing(culprits(moments.corr, moments.names, 10 * SINGULAR))
            notes.append(f"{dependent} are linearly dependent, so there are no tests and no BIC.")
        if heywood:
            notes.append(f"A Heywood case arises with this many factors: {listing(heywood, 20)}.")
        if (
            is_tested
            and most < most_factors(len(eigenvalues))
            and (by_test is None or by_bic == most)
        ):
            notes.append(
                f"The table stops at {counted(most, 'factor')}. Raise max_factors for more."
            )
        about = moments.describe(with_kind=True)
        headers = {"statistic": "Chisq", "rmsea": "RMSEA", "bic": "Rel. BIC", "map": "MAP"}
        table = Table(
            frame,
            "Number of factors, by maximum likelihood",
            heading=[
                f"{key}: {about[key]}" for key in ("Rows", "Correlations", "Gaps") if key in about
            ],
            headers=headers | {"eigenvalue": "Eigen", "parallel": "Parallel"},
            formats={
                "statistic": 2,
                "rmsea": 4,
                "bic": 2,
                "eigenvalue": 3,
                "parallel": 3,
                "map": 4,
            },
        )
        super().__init__(table, facts(verdicts, "Suggested number"), notes=notes)

    @output
    def suggested(self) -> dict[str, int | None]:
        """The number by ``"test"``, ``"parallel"``, ``"bic"`` and ``"map"``; None if all reject."""
        return self._suggested

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the eigenvalues over the limits of parallel analysis, and Velicer's MAP.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw the first of the two alone.
        """
        shown = max(2 * len(self._frame), 2 * int(self._partials.argmin()))
        curves = self._eigenvalues[:shown], self._noise[:shown], self._partials[: shown + 1]
        return factor_choice(*curves, ax)


@public
def choose_n_factors(
    formula: Any = None,
    data: Any = None,
    *,
    cov: Any = None,
    nobs: int | None = None,
    max_factors: int | None = None,
    alpha: float = 0.05,
    n_sim: int = 200,
    quantile: float = 0.95,
    subset: Any = None,
    correlation: str = "pearson",
    missing: str = "drop",
    rng: Seed = None,
    progress: bool = True,
) -> FactorChoice:
    """Compare numbers of factors by sequential tests, parallel analysis, BIC and Velicer's MAP.

    Parameters
    ----------
    formula, data, cov, nobs, subset, correlation, missing
        As in `factanal`.
    max_factors : int, optional
        By default 8, or 3 more than parallel analysis suggests, as far as the variables allow.
    alpha : float
        The tests suggest the fewest factors that are not rejected at this level.
    n_sim : int
        Samples of independent normal variables for parallel analysis. For any but Pearson's
        correlations of complete rows, they are the data with each column shuffled.
    quantile : float
        Parallel analysis counts the leading eigenvalues of the correlation matrix that exceed
        this quantile of the simulated ones.
    rng : int or Generator, optional
        The seed of those samples.
    progress : bool
        Show a bar if the work takes long.

    Returns
    -------
    FactorChoice
        With ``table`` and ``suggested``. Each rule can also suggest no factors.

    Examples
    --------
    >>> import mvmodels as mv
    >>> corr = mv.datasets.load("artificial_corr")
    >>> mv.choose_n_factors(cov=corr, nobs=100, rng=1).suggested
    {'test': 1, 'parallel': 1, 'bic': 1, 'map': 1}
    """
    alpha, what = check_fraction("alpha", alpha), "Choosing the number of factors"
    moments = read_moments(formula, data, cov, nobs, Choice.read(correlation, missing), subset)
    p, n = len(moments.sd), moments.need_nobs(what)
    check_identified(p, 1 if max_factors is None else check_count("max_factors", max_factors))
    moments.refuse_constants("so no correlation is defined")
    moments.warn_of_total()
    if n <= p and (n < 3 or not moments.has_rows):
        raise DataError(f"{what} needs more rows than variables; got {n} rows of {p} variables.")
    if n <= p and moments.matrix is None:
        eigenvalues = np.linalg.svd(moments.root, compute_uv=False)[: n - 1] ** 2
    else:
        eigenvalues = np.linalg.eigvalsh(moments.corr)[::-1][: n - 1]
    noise = noise_eigenvalues(moments, None, n_sim, quantile, rng, progress)[: n - 1]
    enough = max(leading_run(eigenvalues > noise) + _ROWS_BEYOND, _FEWEST_ROWS)
    counts = range(1, min(max_factors or min(enough, most_factors(p)), n - 1) + 1)
    moments, heywood = moments.smoothed(), []
    if n <= p or moments.inverse is None:
        misfits = [GoodnessOfFit(np.nan, p, n_factors, n) for n_factors in [0, *counts]]
    else:
        misfits = [GoodnessOfFit(max(-moments.inverse.log_det, 0.0), p, 0, n)]
        for n_factors in track(counts, "Fitting factors", progress=progress):
            found = extract(moments, "ml", n_factors, ExtractionSettings())
            misfits.append(GoodnessOfFit(found.criterion, p, n_factors, n))
            if found.heywood.any():
                heywood.append(n_factors)
    return FactorChoice(misfits, heywood, eigenvalues, noise, alpha, quantile, moments)
