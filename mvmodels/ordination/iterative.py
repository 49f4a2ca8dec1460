"""Maps that minimise a stress: Sammon's mapping and Kruskal's non-metric scaling."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.options import check_count
from mvmodels.base.progress import track
from mvmodels.distances.coordinates import principal_coordinates
from mvmodels.distances.measures import Points
from mvmodels.distances.space import Space
from mvmodels.drawing.canvas import GREY, one_panel
from mvmodels.drawing.structure.point_maps import draw_curve
from mvmodels.ordination.maps import MapResults, refuse_identical_rows
from mvmodels.ordination.shepard import draw_shepard, shown_pairs
from mvmodels.ordination.stress import (
    Kruskal,
    Layout,
    Sammon,
    best_layout,
    is_collapsed,
    remoteness,
    starts,
)
from mvmodels.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {"sammon": "Sammon mapping", "nonmetric": "Non-metric multidimensional scaling"}
# Kruskal's (1964) words for stress-1. A stress gets the nearest of them.
_RATINGS = {"perfect": 0.0, "excellent": 0.025, "good": 0.05, "fair": 0.1, "poor": 0.2}
_SUSPICIOUS_STRESS = 1e-3


def rating(stress: float) -> str:
    """The word on Kruskal's scale that is nearest to `stress`. Only zero is perfect."""
    if stress < 1e-5:
        return "perfect"
    return min(list(_RATINGS)[1:], key=lambda word: abs(_RATINGS[word] - stress))


@dataclass(frozen=True, eq=False)
class StressSearch:
    """How the stress is minimised. It holds a seed, so that a later search is repeatable."""

    space: Space
    method: str
    n_starts: int
    max_iter: int
    seed: int
    may_stop: bool

    def run(self, n_components: int, progress: bool) -> tuple[Layout, FloatArray]:
        """The best layout in the data's units, and the stress that each start reached."""
        self.space.require_memory(
            _TITLES[self.method], 7, "Use method='classical' or mv.tsne, or map a sample."
        )
        given = self.space.condensed()
        refuse_identical_rows(given.max())
        unit = given.mean()
        given /= unit
        criterion = Sammon(given) if self.method == "sammon" else Kruskal(given)
        classical = principal_coordinates(self.space, n_components, every_eigenvalue=False).points
        rng = np.random.default_rng(self.seed)
        far = remoteness(given)
        starting = starts(criterion, classical / unit, far, self.n_starts, rng)
        tracked = track(starting, "Starts", progress=progress, total=self.n_starts)
        layout, losses = best_layout(criterion, tracked, far, self.max_iter, self.may_stop)
        if self.method == "sammon":
            return replace(layout, points=layout.points * unit), losses
        # Stress-1 has no scale, so the map is given that of the dissimilarities.
        unit *= np.linalg.norm(given) / np.linalg.norm(Points(layout.points).condensed())
        return replace(layout, points=layout.points * unit, loss=layout.loss**0.5), losses**0.5


class StressMDSResults(MapResults):
    """A map by Sammon's or Kruskal's method.

    Attributes
    ----------
    embedding : DataFrame
        Centred, and rotated to its principal axes.
    stress : float
        Sammon's Σ (δ - d)²/δ / Σ δ, or Kruskal's stress-1, as a fraction.
    converged : bool
    n_iter : int
    """

    _glance = ("nobs", "stress", "converged")

    def __init__(self, search: StressSearch, layout: Layout, reached: FloatArray) -> None:
        super().__init__(search.space, layout.points)
        self._search = search
        self._title, self._is_kruskal = _TITLES[search.method], search.method == "nonmetric"
        self._reached = reached
        self._has_degenerated = layout.has_degenerated
        self._stresses = {self.n_components: float(layout.loss)}
        self.stress = float(layout.loss)
        self.converged = bool(layout.converged)
        self.n_iter = int(layout.n_iter)

    def _plot_title(self) -> str:
        return f"{self._title}, stress {self.stress:.3f}"

    def _has_collapsed(self) -> bool:
        """Whether the solution is degenerate: zero stress because distinct rows share a point."""
        if not self._is_kruskal or self.stress >= _SUSPICIOUS_STRESS:
            return False
        return self._has_degenerated or is_collapsed(*shown_pairs(self._space, self._points))

    def summary(self) -> Summary:
        """The stress, with Kruskal's rating if it is stress-1, and how many starts reached it."""
        stress = f"{self.stress:.5f}" + (f" ({rating(self.stress)})" if self._is_kruskal else "")
        agreeing = int(np.sum(self._reached <= 1.001 * self.stress + 1e-6))
        figures: dict[str, object] = {
            "Stress": stress,
            "Starts": f"{len(self._reached)}, of which {agreeing} reached this stress",
            "Iterations": self.n_iter,
        }
        notes = [] if self.converged else ["The search did not converge. Raise max_iter."]
        if self._is_kruskal:
            notes.append("Kruskal's scale: 0.2 poor, 0.1 fair, 0.05 good, 0.025 excellent.")
            if self.stress < _SUSPICIOUS_STRESS:
                notes.append(
                    "A stress this low can mean too few rows, many tied distances, or groups that "
                    "have collapsed to points. Look at plot_shepard()."
                )
        if agreeing == 1 < len(self._reached):
            notes.append("Only one start reached this stress, so more starts may lower it.")
        return Summary(self._title, [self._facts(figures)], notes)

    def stress_by_dimension(self, max_components: int = 5, *, progress: bool = True) -> pd.Series:
        """The lowest stress found for maps of 1 to `max_components` dimensions.

        Parameters
        ----------
        max_components : int
            At most one fewer than the rows are tried.
        progress : bool
            Whether to show a progress bar when the work is long.

        Returns
        -------
        Series
        """
        most = min(check_count("max_components", max_components), self.nobs - 1)
        index = pd.RangeIndex(1, most + 1, name="dimensions")
        for count in track(index, "Dimensions", progress=progress):
            if count not in self._stresses:
                self._stresses[count] = float(self._search.run(count, progress=False)[0].loss)
        return pd.Series([self._stresses[count] for count in index], index, name="stress")

    def plot_stress(
        self, max_components: int = 5, *, progress: bool = True, ax: "Axes | None" = None
    ) -> "Figure":
        """`stress_by_dimension` as a curve. Choose the dimension at its elbow.

        Parameters
        ----------
        max_components : int
            The most dimensions to try.
        progress : bool
            Whether to show a progress bar when the work is long.
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        stresses = self.stress_by_dimension(max_components, progress=progress)
        figure, ax = one_panel(ax)
        draw_curve(ax, stresses, "Dimensions", "Stress", self.n_components)
        for word, level in list(_RATINGS.items())[1:] if self._is_kruskal else ():
            ax.axhline(level, color=GREY, linewidth=0.7, linestyle=":")
            place = ax.get_yaxis_transform()
            ax.text(1, level, word, color=GREY, size=8, transform=place, ha="right", va="bottom")
        ax.set_ylim(bottom=0)
        return figure

    def plot_shepard(self, *, ax: "Axes | None" = None) -> "Figure":
        """The distances on the map against the given ones, with the line that was fitted.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        steps = None
        if self._is_kruskal:
            given = self._space.condensed()
            fitted = Kruskal(given).disparities(Points(self._points).condensed())
            order = np.lexsort((given, fitted))
            corners = order[np.diff(fitted[order], prepend=-1) > 0]
            corners = np.append(corners, order[-1])
            steps = given[corners], fitted[corners]
        figure, ax = one_panel(ax)
        draw_shepard(ax, *shown_pairs(self._space, self._points), steps)
        return figure
