"""Power and sample size for a planned MANOVA."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, OptionError, counted, listing
from mvmodels.base.linalg import solve_upper
from mvmodels.base.options import check_count, check_fraction
from mvmodels.base.results import TableResult
from mvmodels.base.triangle import cholesky_upper
from mvmodels.covariance.validity import faults, read_square
from mvmodels.design import Design, build_design
from mvmodels.distributions.multivariate import STATISTICS, choose_statistic
from mvmodels.distributions.power import power_of
from mvmodels.drawing.fits.checks import plot_power
from mvmodels.formula import as_frame
from mvmodels.formula.rows import positions_by_label
from mvmodels.linear.engine.least_squares import solve
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.anova import term_hypotheses
from mvmodels.report import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LARGEST_N = 2**24
_POINTS_ON_A_CURVE = 25


@dataclass(frozen=True, eq=False)
class _Plan:
    """A study's `effects` by term and its `misfit`, for each row of the average cell."""

    effects: dict[str, FloatArray]
    misfit: FloatArray
    cov: FloatArray
    n_cells: int
    rank: int
    test: str
    alpha: float

    @property
    def smallest(self) -> int:
        """The fewest rows in a cell that allow a test."""
        return -(-(self.rank + len(self.cov)) // self.n_cells)

    def power(self, term: str, n: float) -> float:
        """With `n` rows in the average cell."""
        df, effects = round(n * self.n_cells) - self.rank, self.effects[term]
        # What the formula leaves out of the means ends up in the error.
        root = np.linalg.cholesky(self.cov + n * self.misfit / df).T
        whitened = solve_upper(root, effects.T, transposed=True)
        noncentrality = n * np.linalg.svd(whitened, compute_uv=False) ** 2
        return power_of(self.test, noncentrality, len(self.cov), len(effects), df, self.alpha)

    def size(self, term: str, wanted: float) -> float:
        """The fewest rows in each cell that give the `wanted` power; infinite if none do."""
        low = high = self.smallest
        while self.power(term, high) < wanted:
            if high > _LARGEST_N:
                return np.inf
            low, high = high + 1, 4 * high
        return low + bisect_left(
            range(low, high), True, key=lambda n: self.power(term, n) >= wanted
        )


class PowerAnalysis(TableResult):
    """The power of each term's test.

    Attributes
    ----------
    table : DataFrame
        For each term its ``df``, the rows in each cell ``n`` (their mean, if they differ), those in
        all ``n_total``, and the ``power`` there. ``n`` is infinite for a term without an effect.
    """

    def __init__(self, plan: _Plan, table: Table, notes: list[str]) -> None:
        super().__init__(table, notes=notes)
        self._plan = plan

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Each term's power against the size of the cells, with a dot at the table's size.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Figure
        """
        plan, sizes = self._plan, self._frame["n"]
        finite = sizes[np.isfinite(sizes)].to_numpy()
        largest = max(1.6 * finite.max(initial=0), plan.smallest + 10)
        steps = np.linspace(np.sqrt(plan.smallest), np.sqrt(largest), _POINTS_ON_A_CURVE)
        grid = pd.Index(np.union1d(np.round(steps**2), finite), name="Rows in each cell")
        curves = pd.DataFrame({x: [plan.power(x, n) for n in grid] for x in plan.effects}, grid)
        return plot_power(curves, self._frame, self._tables[0].title, ax)


def _read_cov(cov: Any, names: list[str]) -> FloatArray:
    if cov is None:
        raise OptionError("cov must give the covariance of the responses within a cell.")
    if np.ndim(cov) == 0 and not isinstance(cov, dict) and len(names) == 1:
        cov = [[cov]]
    values, given = read_square(cov, "cov")
    is_named = isinstance(cov, dict) or not isinstance(
        getattr(cov, "columns", pd.RangeIndex(0)), pd.RangeIndex
    )
    if is_named:
        if absent := [name for name in names if name not in given]:
            raise DataError(f"cov lacks {listing(absent)}; it has {listing(given)}.")
        order = [given.index(name) for name in names]
        values = values[np.ix_(order, order)]
    if len(values) != len(names):
        raise DataError(f"cov must have a row and a column for each of {listing(names)}.")
    if (found := faults(values, names)) or cholesky_upper(values) is None:
        raise DataError(f"cov must be positive definite. {' '.join(found)}".strip())
    return values


def _read_sizes(n: Any, formula: str, cells: pd.DataFrame) -> FloatArray:
    if isinstance(n, Mapping | pd.Series):
        n = _labelled_sizes(n, build_design(formula, cells, missing="raise"))
    sizes = list(n) if pd.api.types.is_list_like(n) else [n] * len(cells)
    if len(sizes) != len(cells):
        raise OptionError(
            f"n must be one number, or one for each of the {len(cells)} rows of means."
        )
    return np.array([check_count("n", size) for size in sizes], dtype=float)


def _labelled_sizes(n: Mapping[Any, Any] | pd.Series, design: Design) -> pd.Series:
    """Sizes that are labelled by the cells' levels, or by the index of the frame of means."""
    sizes, index = pd.Series(n), design.source.frame.index
    names = design.recipe.predictor_columns
    if set(sizes.index.names) == set(names):
        names = list(sizes.index.names)
    has_same_index = isinstance(n, pd.Series) and sizes.index.name is None and n.index.equals(index)
    if names and sizes.index.is_unique and sizes.index.nlevels == len(names) and not has_same_index:
        levels = pd.DataFrame({name: design.column(name) for name in names}).set_index(names).index
        if levels.isin(sizes.index).all():
            return sizes.take(sizes.index.get_indexer(levels))
    if (positions := positions_by_label("n", sizes.index, index)) is None:
        raise OptionError(
            f"n is labelled {listing(sizes.index, most=4)}. Label it by the levels of "
            f"{listing(names)} or by the index of means, or give a list in the order of its rows."
        )
    return sizes.take(positions)


def _plan(design: Design, cov: Any, test: str, alpha: float) -> _Plan:
    solution = solve(
        design.triangle(), len(design.column_names), design.coding.starts_with_intercept
    )
    hypotheses = term_hypotheses(Fitted(design, solution), 2 if design.formula.predictors else 3)
    effects = {name: each.effects for name, each in hypotheses.items() if each.df}
    if empty := [name for name in hypotheses if name not in effects]:
        raise DataError(f"These cells cannot tell {listing(empty)} from the other terms.")
    misfit = solution.sscp * np.outer(*[~solution.exactly_fitted] * 2)
    matrix = _read_cov(cov, design.response_names)
    return _Plan(effects, misfit, matrix, design.nobs, solution.rank, test, alpha)


@public
def power(
    formula: str,
    means: Any,
    cov: Any = None,
    *,
    n: Any = None,
    power: float | None = None,
    test: str = "pillai",
    alpha: float = 0.05,
) -> PowerAnalysis:
    """The power of each term's type II test for a size, or the size for a power.

    Parameters
    ----------
    formula : str
        The model that will be fitted, such as ``"cbind(y1, y2) ~ a*b"``.
    means : DataFrame or dict
        A row for each cell, with its predictors and the conjectured mean of each response.
    cov : DataFrame, array_like or float
        The covariance of the responses within a cell; for one response, its variance.
    n : int, sequence, dict or Series, optional
        The rows in each cell: one number, or one for each row of `means`. A dict or Series is
        labelled by the cells' levels, or by the index of `means`.
    power : float, optional
        The power to reach with equal cells. Give either this or `n`.
    test : {"pillai", "wilks", "hotelling-lawley", "roy"}
        The statistic. Roy's is taken with its exact p-value.
    alpha : float
        The level of the tests.

    Returns
    -------
    PowerAnalysis

    Examples
    --------
    >>> import mvmodels as mv
    >>> means = {"group": ["control", "treated"], "y": [0, 0.5]}
    >>> print(mv.power("y ~ group", means, cov=1, power=0.8).table.loc["group", "n"])
    64
    """
    if (n is None) == (power is None):
        raise OptionError("Give either n, to find the power, or power, to find n.")
    test, alpha, cells = choose_statistic(test), check_fraction("alpha", alpha), as_frame(means)
    sizes = _read_sizes(1 if n is None else n, formula, cells)
    weights = sizes / sizes.mean() if len(sizes) else None
    design = build_design(formula, cells, weights=weights, missing="raise")
    plan = _plan(design, cov, test, alpha)
    if n is None:
        if (wanted := check_fraction("power", power)) <= alpha:
            raise OptionError(f"power must exceed alpha ({alpha:g}); got {power!r}.")
        found = {term: plan.size(term, wanted) for term in plan.effects}
    else:
        if sizes.sum() < plan.rank + len(plan.cov):
            raise OptionError(f"n is too small for a test: it needs {plan.smallest} in each cell.")
        found = dict.fromkeys(plan.effects, sizes.mean() if np.ptp(sizes) else int(sizes[0]))
    rows = [
        [
            len(plan.effects[term]),
            size,
            size * plan.n_cells,
            plan.power(term, min(size, _LARGEST_N)),
        ]
        for term, size in found.items()
    ]
    frame = pd.DataFrame(rows, list(found), ["df", "n", "n_total", "power"])
    notes = []
    if hopeless := [term for term, size in found.items() if size == np.inf]:
        notes.append(f"These means give {listing(hopeless)} no effect that any size could find.")
    if plan.misfit.any():
        notes.append("The formula does not fit these means exactly; the rest is counted as error.")
    if test == "roy" and any(min(each.shape) > 1 for each in plan.effects.values()):
        notes.append(
            "This is the power of Roy's exact test, which holds its level. "
            "anova(test='roy', method='exact') gives that test."
        )
    name = STATISTICS[test].title if len(plan.cov) > 1 else "the F test"
    table = Table(
        frame,
        f"Power of {name} at the {100 * alpha:g}% level",
        [f"Model: {design.formula.text}", f"Design: {counted(plan.n_cells, 'cell')}"],
        headers={"n": f"n {'per' if np.ptp(sizes) else 'in each'} cell", "n_total": "n in all"},
        formats={"power": 3, "n_total": 0} | ({} if np.ptp(sizes) else {"n": 0}),
    )
    return PowerAnalysis(plan, table, notes)
