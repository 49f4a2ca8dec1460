"""The results of a search for outliers."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import counted
from mvmodels.base.results import PrintedResult, output
from mvmodels.covariance.robust import Scatter, robust_scatter
from mvmodels.design.design import Design
from mvmodels.distributions.tails import chi2_critical
from mvmodels.drawing.canvas import BLUE, GREY, RED, label_axes, one_panel, panels, point_style
from mvmodels.drawing.marks import chi2_qq, name_points
from mvmodels.outlier.false_flags import FlaggingRule, Simulated, pcout_rate
from mvmodels.outlier.pcout import OUTLIER_WEIGHT, PCOut
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LISTED = 20
_MOST_NAMED = 6
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 1, "linestyle": "--"}
# With fewer simulated rows beyond the cutoff than this, the note gives a bound and not a rate.
_FEWEST_FOR_A_RATE = 10


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


class OutlierResults(PrintedResult):
    """How far each row lies from the rest. It prints as its summary.

    Attributes
    ----------
    distances, is_outlier : Series
    table : DataFrame
    method : str
    nobs : int
    """

    _glance = ("nobs",)

    def __init__(
        self, design: Design, method: str, distances: FloatArray, flagged: BoolArray, df: int
    ) -> None:
        self._design = design
        self._distances = distances
        self._flagged = flagged
        self._df = df
        self.method = method
        self.nobs = design.nobs

    @output
    def distances(self) -> pd.Series:
        """The distance of each row from the centre. It is not squared."""
        return pd.Series(self._distances, self._design.index, name="distance")

    @output
    def is_outlier(self) -> pd.Series:
        """Whether each row is flagged."""
        return pd.Series(self._flagged, self._design.index, name="is_outlier")

    @output
    def table(self) -> pd.DataFrame:
        """Each row's ``distance``, the method's other figures, and ``is_outlier``."""
        columns = {"distance": self._distances, **self._columns(), "is_outlier": self._flagged}
        return pd.DataFrame(columns, self._design.index)

    @abstractmethod
    def _columns(self) -> dict[str, FloatArray]:
        """The method's own figures for each row."""

    def _summarise(self, title: str, figures: dict[str, object], notes: list[str]) -> Summary:
        design, count = self._design, int(self._flagged.sum())
        head = {"Formula": design.formula.text, "Rows": design.describe_rows()}
        flagged = f"{count:,} ({count / self.nobs:.1%})"
        tables = [facts(head | figures | {"Outliers": flagged})]
        if count:
            rows = self.table.iloc[self._farthest(_MOST_LISTED)].drop(columns="is_outlier")
            tables.append(Table(rows, "Outliers" if count == len(rows) else "Farthest outliers"))
        return Summary(title, tables, notes)

    def _farthest(self, count: int) -> np.ndarray:
        rows = np.flatnonzero(self._flagged)
        return rows[np.argsort(-self._distances[rows], kind="stable")[:count]]

    def _draw_rows(self, ax: "Axes", x: FloatArray, y: FloatArray, flagged: BoolArray) -> None:
        style = point_style(self.nobs)
        ax.scatter(x[~flagged], y[~flagged], color=BLUE, **style)
        ax.scatter(x[flagged], y[flagged], color=RED, marker="^", **style)
        rows = np.flatnonzero(flagged)
        rows = rows[np.argsort(-y[rows], kind="stable")[:_MOST_NAMED]]
        ax.set_ylim(bottom=0)
        name_points(ax, x[rows], y[rows], self._design.index[rows])

    def plot_qq(self, *, ax: "Axes | None" = None) -> "Figure":
        """The squared distances against χ² quantiles. Large normal samples follow the line.

        In a small sample MCD distances lie above it, so a curve shows what normal data would give.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        figure, ax = one_panel(ax)
        label_axes(ax, title="χ² Q-Q plot")
        chi2_qq(ax, self._distances**2, self._df, self._design.index)
        if self.method != "classical":
            label_axes(ax, y="Squared robust distance")
        self._draw_expected(ax)
        return figure

    def _draw_expected(self, ax: "Axes") -> None:
        """Add the curve expected of normal data to the Q-Q plot, if the method simulates it."""

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return self.table


class MahalanobisResults(OutlierResults):
    """Outliers by classical or robust Mahalanobis distance.

    Attributes
    ----------
    distances, is_outlier, center : Series
    covariance, table : DataFrame
    cutoff : float
        The distance above which a row is flagged.
    """

    def __init__(
        self,
        design: Design,
        rule: FlaggingRule,
        classical: Scatter,
        robust: Scatter | None,
        seed: int = 0,
    ) -> None:
        self._rule, self._seed = rule, seed
        self._classical, self._robust, self._used = classical, robust, robust or classical
        df, distances = len(classical.centre), self._used.distances
        self._reference = rule.reference(design.nobs, df, robust is not None)
        self.cutoff = float(np.sqrt(self._reference.critical(rule.alpha)))
        method = "classical" if robust is None else "mcd"
        super().__init__(design, method, distances, distances > self.cutoff, df)

    @output
    def center(self) -> pd.Series:
        """The mean, or that of the rows which the MCD keeps."""
        return pd.Series(self._used.centre, self._design.predictor_names, name="center")

    @output
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix behind the distances. The classical one has divisor n-1."""
        names = self._design.predictor_names
        return pd.DataFrame(self._used.covariance, names, names)

    def _columns(self) -> dict[str, FloatArray]:
        classical = {} if self._robust is None else {"classical": self._classical.distances}
        return classical | {"pvalue": self._reference.pvalues(self._distances**2)}

    def _cutoff_for(self, is_robust: bool) -> float:
        reference = self._rule.reference(self.nobs, self._df, is_robust)
        return float(np.sqrt(reference.critical(self._rule.alpha)))

    def _false_flag_note(self) -> str:
        alpha, start = self._rule.alpha, "Of normal data of this size without outliers,"
        if self._rule.is_calibrated:
            return f"{start} about {100 * alpha:g}% would be flagged."
        actual = self._rule.actual(self.nobs, self._df, self._robust is not None)
        rate = float(actual.pvalues(np.array(self.cutoff**2)))
        if isinstance(actual, Simulated) and rate * len(actual.squares) < _FEWEST_FOR_A_RATE:
            bound = _percent(2 * _FEWEST_FOR_A_RATE / len(actual.squares))
            return f"{start} fewer than {bound} would be flagged."
        note = f"{start} {f'about {_percent(rate)}' if rate else 'none'} would be flagged"
        if alpha / 1.5 <= rate <= 1.5 * alpha:
            return f"{note}."
        return (
            f"{note}, so the smallest p-values are too {'small' if rate > alpha else 'large'}. "
            f"cutoff='calibrated' flags {100 * alpha:g}%."
        )

    def _draw_expected(self, ax: "Axes") -> None:
        actual = self._rule.actual(self.nobs, self._df, self._robust is not None)
        if isinstance(actual, Simulated):
            tails = np.geomspace(0.5 / self.nobs, 1 - 0.5 / self.nobs, 100)
            expected = np.quantile(actual.squares, 1 - tails)
            label = "normal data of this size"
            ax.plot(chi2_critical(tails, self._df), expected, color=GREY, linewidth=1, label=label)
            ax.legend(loc="upper left", frameon=False)

    def summary(self) -> Summary:
        """The rule, how often it flags a clean row, and the farthest of the rows that it flags."""
        rule = (
            f"distance above {self.cutoff:.4f} ({self._reference.name}, alpha {self._rule.alpha:g})"
        )
        notes = [self._false_flag_note()]
        if self._robust is None:
            notes.append("Several outliers can mask one another. Compare with method='mcd'.")
            if (self.nobs - 1) / np.sqrt(self.nobs) <= self.cutoff:
                notes.append("With so few rows no classical distance can reach the cutoff.")
            return self._summarise("Outliers by Mahalanobis distance", {"Rule": rule}, notes)
        is_missed = self._classical.distances <= self._cutoff_for(is_robust=False)
        if masked := int(np.sum(self._flagged & is_missed)):
            notes.append(f"Classical distances miss {counted(masked, 'row')} of those flagged.")
        if self.nobs < 5 * self._df:
            notes.append("With fewer than five rows for each variable the MCD is unreliable.")
        return self._summarise("Outliers by robust (MCD) distance", {"Rule": rule}, notes)

    def plot_masking(self, *, ax: "Axes | None" = None) -> "Figure":
        """Robust against classical distances. The upper left holds the masked outliers.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        robust = self._robust or robust_scatter(
            self._design, np.random.default_rng(self._seed), True
        )
        figure, ax = one_panel(ax)
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.6)
        classical_cutoff, robust_cutoff = self._cutoff_for(False), self._cutoff_for(True)
        ax.axhline(robust_cutoff, **_GUIDE)
        ax.axvline(classical_cutoff, **_GUIDE)
        ax.text(0.02, 0.98, "masked", transform=ax.transAxes, va="top", color=GREY, style="italic")
        label_axes(ax, "Classical distance", "Robust (MCD) distance", "Robust against classical")
        ax.set_xlim(0, 1.15 * max(self._classical.distances.max(), classical_cutoff))
        ax.set_ylim(0, 1.12 * max(robust.distances.max(), robust_cutoff))
        flagged = robust.distances > robust_cutoff
        self._draw_rows(ax, self._classical.distances, robust.distances, flagged)
        return figure

    def plot(self) -> "Figure":
        """The Q-Q plot, beside `plot_masking` for the MCD or else the distance of each row."""
        figure, (left, right) = panels(2, size=(5, 4.4))
        self.plot_qq(ax=left)
        if self._robust is not None:
            return self.plot_masking(ax=right)
        right.axhline(self.cutoff, **_GUIDE)
        label_axes(right, "Position of the row", "Mahalanobis distance", "Distance of each row")
        self._draw_rows(right, np.arange(self.nobs, dtype=float), self._distances, self._flagged)
        return figure


class PCOutResults(OutlierResults):
    """Outliers by PCOut.

    Attributes
    ----------
    distances : Series
        Those of the second phase: lengths in the robustly scaled principal components.
    weights, is_outlier : Series
    table : DataFrame
        Also has the ``location`` distance of the first phase.
    n_components : int
    """

    def __init__(self, design: Design, found: PCOut) -> None:
        flagged = found.weights < OUTLIER_WEIGHT
        super().__init__(design, "pcout", found.scatter, flagged, found.n_components)
        self._found = found
        self.n_components = found.n_components

    @output
    def weights(self) -> pd.Series:
        """From 0.04 for a clear outlier to 1. A row below 0.25 is flagged."""
        return pd.Series(self._found.weights, self._design.index, name="weight")

    def _columns(self) -> dict[str, FloatArray]:
        return {"location": self._found.location, "weight": self._found.weights}

    def summary(self) -> Summary:
        """The rule, and the farthest of the rows that it flags."""
        figures: dict[str, object] = {
            "Components": f"{self.n_components}, for 99% of the variance",
            "Rule": f"weight below {OUTLIER_WEIGHT}",
        }
        rate = pcout_rate(self.nobs, len(self._design.predictor_names))
        note = (
            "Of independent normal data of this size without outliers, about "
            f"{_percent(rate)} would be flagged."
        )
        return self._summarise("Outliers by PCOut", figures, [note])

    def plot(self) -> "Figure":
        """The distances of the two phases against each other, and the weight of each row."""
        figure, (left, right) = panels(2, size=(5, 4.4))
        label_axes(left, "Location distance", "Scatter distance", "The two phases")
        label_axes(right, "Position of the row", "1 - weight", "Outlyingness of each row")
        right.axhline(1 - OUTLIER_WEIGHT, **_GUIDE)
        right.set_ylim(0, 1.08)
        self._draw_rows(left, self._found.location, self._distances, self._flagged)
        positions = np.arange(self.nobs, dtype=float)
        self._draw_rows(right, positions, 1 - self._found.weights, self._flagged)
        return figure
