"""The result of a Gaussian mixture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import listing
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.options import check_count
from mvmodels.base.results import output
from mvmodels.cluster.mixture.fits import FORMS, MOST_COMPONENTS, MixtureFits
from mvmodels.cluster.number_of_clusters import ClusterChoice
from mvmodels.cluster.partition import CentredResults, in_order_of_appearance
from mvmodels.comparison.criteria import Candidate
from mvmodels.distributions.tails import chi2_critical
from mvmodels.drawing.canvas import colour
from mvmodels.drawing.marks import draw_ellipse
from mvmodels.report.numbers import format_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GMMResults(CentredResults, WithLikelihood):
    """A fitted Gaussian mixture. Each row is labelled with its most probable component.

    Attributes
    ----------
    labels, sizes, weights : Series
    centers, covariances, posterior : DataFrame
    covariance : str
        The covariance form.
    llf, aic, bic : float
        BIC is -2 llf + n_params log n, so lower is better; mclust reports its negative. With
        `scale`, these describe the scaled variables.
    k, nobs, n_params, n_iter : int
    converged : bool
    """

    _glance = ("nobs", "llf", "aic", "bic", "k", "converged")

    def __init__(self, fits: MixtureFits, k: int, form: str, compared: pd.DataFrame) -> None:
        run = fits.polished(k, form)
        found = fits.posterior(k, form, fits.points).argmax(axis=1)
        labels, self._order = in_order_of_appearance(found, k)
        self._fits = fits
        self._mixture = run.mixture
        self.covariance = form
        self._likelihood = fits.likelihood(k, form)
        self.n_params = self._likelihood.n_params
        self.n_iter = run.n_iter
        self.converged = run.converged
        super().__init__(fits.space, labels, k, "Gaussian mixture", self._remarks(compared))

    def _criteria(self) -> Likelihood:
        return self._likelihood

    def _candidate(self) -> Candidate:
        fits = self._fits
        return Candidate(
            f"k = {self.k}, {self.covariance}",
            self._likelihood,
            pd.DataFrame(fits.space.coordinates, fits.space.index, fits.names),
        )

    def _remarks(self, compared: pd.DataFrame) -> list[str]:
        notes = list(self._fits.notes)
        if compared.size > 1:
            n_fits = np.count_nonzero(~np.isnan(compared.to_numpy()))
            notes.append(f"This has the lowest BIC of {n_fits} fits; see choose_k().")
        if len(compared) > 1 and len(self._order) == compared.index[-1]:
            notes.append("k is the largest that was tried, so a larger one may be better.")
        form = FORMS[self.covariance][1]
        fewest = 2 * (len(self._fits.names) + 1) if form.shape == "full" else 5
        rows = self._mixture.weights[0, self._order] * self._fits.space.n
        if not form.tied and len(rows) > 1 and (small := np.flatnonzero(rows < fewest)).size:
            notes.append(
                f"There are fewer than {fewest} rows behind the variances of component "
                f"{listing(small.tolist())}. Such a component may be an accident of the sample."
            )
        if form.tied and (small := np.flatnonzero(rows < 2.5)).size and len(rows) > 1:
            notes.append(
                f"There are only one or two rows behind the mean of component "
                f"{listing(small.tolist())}. Such rows may be outliers rather than a cluster."
            )
        return notes + ([] if self.converged else ["EM did not converge. Raise max_iter."])

    def _means(self) -> FloatArray:
        """The means on the scale of the points."""
        inner = self._fits.scalings[self.covariance]
        return self._mixture.means[0, self._order] @ self._fits.root(self.covariance) + inner.centre

    def _matrices(self) -> FloatArray:
        """The covariance matrices on the scale of the points."""
        root = self._fits.root(self.covariance)
        matrices = self._mixture.covariances[0, self._order]
        if self._mixture.is_diagonal:
            matrices = matrices[..., None] * np.eye(len(root))
        return root.T @ matrices @ root

    def _centres(self) -> pd.DataFrame:
        outer = self._fits.outer_scaling
        means = self._means() * outer.divisor + outer.centre
        return pd.DataFrame(means, self._clusters, self._fits.names)

    @output
    def covariances(self) -> pd.DataFrame:
        """The covariance matrices in the data's own units, indexed by (cluster, variable)."""
        outer, names = self._fits.outer_scaling, self._fits.names
        matrices = self._matrices() * np.outer(outer.divisor, outer.divisor)
        index = pd.MultiIndex.from_product([self._clusters, names], names=["cluster", "variable"])
        return pd.DataFrame(np.vstack(list(matrices)), index, names)

    @output
    def weights(self) -> pd.Series:
        """The mixing proportions."""
        return pd.Series(self._mixture.weights[0, self._order], self._clusters, name="weight")

    @output
    def posterior(self) -> pd.DataFrame:
        """The probability of each component, for each row."""
        return pd.DataFrame(self._shares(self._fits.points), self._space.index, self._clusters)

    def _shares(self, points: FloatArray) -> FloatArray:
        return self._fits.posterior(self.k, self.covariance, points)[:, self._order]

    def predict_proba(self, data: Any = None) -> pd.DataFrame:
        """The probability of each component, for new rows or those of the fit.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default those of the fit.

        Returns
        -------
        DataFrame
            An incomplete row is NaN.
        """
        if data is None:
            return self.posterior
        design, points = self._space.new_points(data)
        found = design.label_rows(self._shares(points), range(self.k))
        return found.set_axis(self._clusters, axis=1)

    def _assign(self, points: FloatArray) -> IntArray:
        return self._shares(points).argmax(axis=1)

    def choose_k(self, max_k: int = MOST_COMPONENTS, *, progress: bool = True) -> ClusterChoice:
        """Compare 1 to `max_k` components, in the model's covariance form or else in all.

        Parameters
        ----------
        max_k : int
            The most clusters to try.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        ClusterChoice
            Its ``table`` has, for the best ``covariance`` form at each k, ``llf``, ``n_params``,
            ``bic`` and the mean ``silhouette``. A k with only degenerate fits is left out.
        """
        fits = self._fits
        bic = fits.bic(range(1, check_count("max_k", max_k, 2) + 1), progress).dropna(how="all")
        cells = [(int(k), str(form)) for k, form in bic.idxmin(axis=1).items()]
        columns = {
            "covariance": [form for _, form in cells],
            "llf": [fits.likelihood(*cell).llf for cell in cells],
            "n_params": [fits.likelihood(*cell).n_params for cell in cells],
            "bic": bic.min(axis=1).to_numpy(),
        }
        partitions = {k: fits.posterior(k, form, fits.points).argmax(axis=1) for k, form in cells}
        return ClusterChoice(self._space, partitions, columns, progress, bic)

    def _figures(self) -> Mapping[str, object]:
        return {
            "Covariance": f"{self.covariance} ({FORMS[self.covariance][0]})",
            "Log-likelihood": f"{format_number(self.llf)} ({self.n_params} parameters)",
            "AIC, BIC": f"{format_number(self.aic)}, {format_number(self.bic)}",
        }

    def _by_cluster(self) -> Mapping[str, Any]:
        uncertainty = 1 - self.posterior.to_numpy().max(axis=1)
        mean_uncertainty = pd.Series(uncertainty).groupby(self._labels).mean()
        return {"weight": self.weights, "uncertainty": mean_uncertainty}

    def _decorate(self, ax: "Axes", points: FloatArray) -> None:
        centre, origin = self._fits.points.mean(axis=0), points.mean(axis=0)
        if self._own_axes() is None:
            directions = (self._fits.points - centre).T @ points / np.sum(points**2, axis=0)
        else:
            directions = np.diag(self._fits.outer_scaling.divisor)
        radius = np.sqrt(chi2_critical(0.05, 2))
        for cluster, (mean, matrix) in enumerate(zip(self._means(), self._matrices(), strict=True)):
            middle = origin + (mean - centre) @ directions
            shape = directions.T @ matrix @ directions
            draw_ellipse(ax, middle, shape, radius, 0.08, color=colour(cluster), linewidth=1.2)
