"""t-SNE, by scikit-learn."""

import contextlib
import io
import numbers
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.options import check_count, check_positive, generator
from mvmodels.base.progress import track
from mvmodels.base.results import Model
from mvmodels.distances.coordinates import principal_coordinates
from mvmodels.distances.model import space_of_arrays, space_of_formula
from mvmodels.distances.space import Space
from mvmodels.ordination.maps import MapResults, check_dimensions, refuse_identical_rows
from mvmodels.report.summary import Summary

_USUAL_PERPLEXITY = 30.0
_FEWEST_ROWS = 4
_MOST_TREE_DIMENSIONS = 3
# scikit-learn exaggerates the attractions for 250 steps, and reports on every 50th.
_FEWEST_STEPS = 300
_STEPS_PER_REPORT = 50


class TSNEResults(MapResults):
    """A t-SNE map.

    Attributes
    ----------
    embedding : DataFrame
    kl_divergence : float
        Of the map's neighbour probabilities from the data's. Compare it only between fits with
        the same perplexity.
    perplexity, theta : float
    n_iter : int
    """

    _title = "t-SNE"

    def __init__(self, space: Space, points: FloatArray, fitted: Any, theta: float) -> None:
        super().__init__(space, points)
        self.kl_divergence = float(fitted.kl_divergence_)
        self.perplexity = float(fitted.perplexity)
        self.theta = theta
        self.n_iter = int(fitted.n_iter_) + 1

    def summary(self) -> Summary:
        """The settings and the Kullback-Leibler divergence."""
        figures = {
            "Perplexity": f"{self.perplexity:.4g}",
            "Theta": f"{self.theta:g}" + (" (Barnes-Hut)" if self.theta else " (exact)"),
            "Iterations": self.n_iter,
            "KL divergence": self.kl_divergence,
        }
        note = "t-SNE keeps neighbours. The sizes of groups and the gaps between them mean little."
        return Summary(self._title, [self._facts(figures)], [note])


class _Reports(io.StringIO):
    """Turns scikit-learn's printed reports, its only sign of progress, into steps of a bar."""

    def __init__(self, steps: Iterator[int]) -> None:
        super().__init__()
        self._steps = steps
        next(steps, None)

    def write(self, text: str) -> int:
        if "Iteration" in text:
            next(self._steps, None)
        return len(text)


class TSNE(Model):
    """t-SNE, from an array of variables or a `Distances`.

    Parameters
    ----------
    data : array_like or DataFrame or Distances
        The variables, a column each, or the distances between the rows.
    n_components, perplexity, metric, scale, missing
        As in `tsne`.

    See Also
    --------
    tsne : The same from a formula.
    """

    def __init__(
        self,
        data: Any,
        *,
        n_components: int = 2,
        perplexity: float | None = None,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        missing: str = "drop",
    ) -> None:
        self._space = space_of_arrays(data, metric, scale, missing)
        self._n_components = check_dimensions(n_components, self._space)
        n = self._space.n
        if n < _FEWEST_ROWS:
            raise DataError(f"t-SNE needs at least {_FEWEST_ROWS} rows; there are {n}.")
        if perplexity is None:
            perplexity = min(_USUAL_PERPLEXITY, (n - 1) / 3)
        self._perplexity = check_positive("perplexity", perplexity)
        if not 1 <= self._perplexity < n - 1:
            raise OptionError(
                f"perplexity is a number of neighbours, so with {n:,} rows it must be at least 1 "
                f"and below {n - 1:,}; got {perplexity!r}."
            )

    @classmethod
    def from_formula(
        cls,
        formula: Any,
        data: Any = None,
        *,
        n_components: int = 2,
        perplexity: float | None = None,
        metric: str = "euclidean",
        scale: str | bool | None = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> Self:
        """A map that keeps each row near its neighbours.

        Parameters
        ----------
        formula : str, Distances or square DataFrame
            A one-sided formula, or the distances themselves.
        data : DataFrame or dict
            Needed with a formula.
        n_components : int
            The dimensions of the map.
        perplexity : float, optional
            The effective number of neighbours: 30, or a third of the other rows if that is less.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        metric, scale, missing
            As in `dist`.

        Returns
        -------
        TSNE
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> arrests = mv.datasets.load("usarrests")
        >>> mv.tsne("~ .", arrests, perplexity=10, scale="sd").fit(rng=1).embedding.shape
        (50, 2)
        """
        space = space_of_formula(formula, data, metric, scale, missing, subset=subset)
        return cls(space, n_components=n_components, perplexity=perplexity)

    def fit(
        self, *, theta: float = 0.5, max_iter: int = 1000, rng: Seed = None, progress: bool = True
    ) -> TSNEResults:
        """Minimise the divergence, from the principal coordinates with a little noise.

        Parameters
        ----------
        theta : float
            From 0 to 1: how coarsely the Barnes-Hut method sums over far points. Zero is exact,
            and needs all pairs.
        max_iter : int
            The most iterations.
        rng : int or Generator, optional
            The seed of the random numbers.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        TSNEResults
        """
        from sklearn import config_context, manifold

        if not isinstance(theta, numbers.Real) or not 0 <= theta <= 1:
            raise OptionError(f"theta must be a number from 0 to 1; got {theta!r}.")
        if theta and self._n_components > _MOST_TREE_DIMENSIONS:
            raise OptionError("A map in more than 3 dimensions needs the exact method: theta=0.")
        max_iter, random = check_count("max_iter", max_iter, _FEWEST_STEPS), generator(rng)
        given, metric = self._input(exact=not theta)
        start = principal_coordinates(self._space, self._n_components, False).points
        start = start / start[:, 0].std() + random.normal(0, 0.05, start.shape)
        engine = manifold.TSNE(
            self._n_components,
            perplexity=self._perplexity,
            max_iter=max_iter,
            metric=metric,
            init=1e-4 * start,
            method="barnes_hut" if theta else "exact",
            angle=float(theta),
            random_state=0,
            verbose=2,
        )
        steps = track(range(max_iter // _STEPS_PER_REPORT), "t-SNE", progress=progress)
        with (
            config_context(transform_output="default"),
            contextlib.redirect_stdout(_Reports(steps)),
        ):
            points = engine.fit_transform(given).astype(float)
        return TSNEResults(self._space, points - points.mean(axis=0), engine, float(theta))

    def _input(self, exact: bool) -> tuple[FloatArray, str]:
        """Coordinates or distances scaled to about one, for scikit-learn's single precision."""
        x = self._space.coordinates
        if exact or x is None:
            alternative = "t-SNE of Euclidean variables with theta > 0 needs no such matrix."
            self._space.require_memory("t-SNE", 5 if exact else 3, alternative)
        if x is None:
            square = self._space.square()
            refuse_identical_rows(square.max())
            return square / square.mean(), "precomputed"
        refuse_identical_rows(np.ptp(x, axis=0).max())
        centred = x - x.mean(axis=0)
        # A column of zeros changes no distance, and scikit-learn insists on two columns.
        padded = np.pad(centred, [(0, 0), (0, int(x.shape[1] == 1))])
        return padded / np.sqrt(np.mean(centred**2)), "euclidean"


tsne = TSNE.from_formula
