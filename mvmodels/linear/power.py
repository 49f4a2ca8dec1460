"""Power and sample size for a planned MANOVA or repeated-measures analysis."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, OptionError, counted, listing
from mvmodels.base.options import check_count, check_fraction, choose
from mvmodels.base.results import TableResult
from mvmodels.base.triangle import cholesky_upper
from mvmodels.covariance.validity import faults, read_square
from mvmodels.design.build import build_design
from mvmodels.design.design import Design
from mvmodels.distributions.multivariate import STATISTICS, choose_statistic
from mvmodels.distributions.power import UNIVARIATE_TESTS, power_of, univariate_power
from mvmodels.drawing.fits.checks import plot_power
from mvmodels.formula.frames import as_frame
from mvmodels.formula.rows import positions_by_label
from mvmodels.formula.terms import INTERCEPT
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.anova import term_hypotheses
from mvmodels.linear.repeated.analysis import effect_name, spaces_between
from mvmodels.linear.repeated.occasions import read_within
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LARGEST_N = 2**24
_POINTS_ON_A_CURVE = 25


@dataclass(frozen=True, eq=False)
class _Test:
    """A term's `effects`, and those that the formula has `omitted`, for one row in each cell.

    Both have a row for each variable tested, and are whitened by `root`, the Cholesky factor of the
    variables' covariance.
    """

    effects: FloatArray
    omitted: FloatArray
    root: FloatArray

    @classmethod
    def of(cls, effects: FloatArray, omitted: FloatArray, cov: FloatArray) -> "_Test":
        """Whiten effects that have a column for each variable."""
        root = np.linalg.cholesky(cov)
        axes, lengths, _ = np.linalg.svd(np.linalg.solve(root, omitted.T), full_matrices=False)
        is_real = lengths > 1e-7 * max(lengths[0], 1)
        return cls(np.linalg.solve(root, effects.T), (axes * lengths)[:, is_real], root)


@dataclass(frozen=True, eq=False)
class _Plan:
    """The planned test of each term."""

    terms: dict[str, _Test]
    n_cells: int
    rank: int
    test: str
    alpha: float

    @property
    def fewest_rows(self) -> int:
        """The fewest rows in all that allow every test."""
        n_variables = max(len(each.root) for each in self.terms.values())
        return self.rank + (min(n_variables, 2) if self.test in UNIVARIATE_TESTS else n_variables)

    @property
    def smallest(self) -> int:
        """The fewest rows in a cell that allow every test."""
        return -(-self.fewest_rows // self.n_cells)

    def power(self, term: str, n: float) -> float:
        """The power of a term's test, with an average of `n` rows in each cell."""
        df, found = round(n * self.n_cells) - self.rank, self.terms[term]
        effects, omitted = np.sqrt(n) * found.effects, np.sqrt(n) * found.omitted
        if self.test in UNIVARIATE_TESTS:
            return univariate_power(self.test, effects, omitted, found.root, df, self.alpha)
        return power_of(self.test, effects, omitted, df, self.alpha)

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
        curves = pd.DataFrame({x: [plan.power(x, n) for n in grid] for x in plan.terms}, grid)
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


def _plan(design: Design, cov: Any, within: Any, test: str, alpha: float) -> _Plan:
    fitted = Fitted.of(design)
    solution, matrix = fitted.solution, _read_cov(cov, design.response_names)
    hypotheses = term_hypotheses(fitted, 2 if design.formula.predictors else 3)
    if empty := [name for name, each in hypotheses.items() if not each.df]:
        raise DataError(f"These cells cannot tell {listing(empty)} from the other terms.")
    omitted = solution.r_e * ~solution.exactly_fitted
    if within is None:
        terms = {name: _Test.of(x.effects, omitted, matrix) for name, x in hypotheses.items()}
        return _Plan(terms, design.nobs, solution.rank, test, alpha)
    occasions = read_within(within, None, fitted.responses)
    spaces = spaces_between(fitted, occasions, 2)
    terms = {
        effect_name(term, factors): _Test.of(
            basis.T @ solution.effects @ m, omitted @ m, m.T @ matrix @ m
        )
        for factors, m in occasions.contrasts().items()
        for term, basis in spaces.items()
        if factors or term != INTERCEPT
    }
    return _Plan(terms, design.nobs, solution.rank, test, alpha)


def _choose_test(test: object, within: Any) -> str:
    try:
        univariate = choose("test", test, UNIVARIATE_TESTS)
    except OptionError:
        return choose_statistic(test)
    if within is None:
        raise OptionError(f"test={test!r} is for repeated measures. Pass within= as well.")
    return univariate


@public
def power(
    formula: str,
    means: Any,
    cov: Any = None,
    *,
    n: Any = None,
    power: float | None = None,
    within: Any = None,
    test: str = "pillai",
    alpha: float = 0.05,
) -> PowerAnalysis:
    """The power of each term's type II test, or the sample size that gives a chosen power.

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
    within : str, dict or DataFrame, optional
        For repeated measures, the occasions that the responses stand for, as in
        `MLMResults.repeated`. The table then has the between, within and interaction effects, and
        `n` counts subjects.
    test : {"pillai", "wilks", "hotelling-lawley", "roy", "gg", "hf", "uncorrected"}
        The statistic. Roy's is taken with its exact p-value. The last three, for `within`, are the
        univariate test with Greenhouse and Geisser's correction, Huynh and Feldt's, or none.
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
    test, alpha, cells = _choose_test(test, within), check_fraction("alpha", alpha), as_frame(means)
    sizes = _read_sizes(1 if n is None else n, formula, cells)
    weights = sizes / sizes.mean() if len(sizes) else None
    design = build_design(formula, cells, weights=weights, missing="raise")
    plan = _plan(design, cov, within, test, alpha)
    if n is None:
        if (wanted := check_fraction("power", power)) <= alpha:
            raise OptionError(f"power must exceed alpha ({alpha:g}); got {power!r}.")
        found = {term: plan.size(term, wanted) for term in plan.terms}
    else:
        if sizes.sum() < plan.fewest_rows:
            raise OptionError(f"n is too small for a test: it needs {plan.smallest} in each cell.")
        found = dict.fromkeys(plan.terms, sizes.mean() if np.ptp(sizes) else int(sizes[0]))
    rows = [
        [
            plan.terms[term].effects.shape[1]
            * (1 if within is None else len(plan.terms[term].root)),
            size,
            size * plan.n_cells,
            plan.power(term, min(size, _LARGEST_N)),
        ]
        for term, size in found.items()
    ]
    frame = pd.DataFrame(rows, list(found), ["df", "n", "n_total", "power"])
    notes = []
    if without_effect := [term for term, size in found.items() if size == np.inf]:
        notes.append(
            f"These means give {listing(without_effect)} no effect that a sample could detect."
        )
    if any(each.omitted.size for each in plan.terms.values()):
        notes.append("The formula does not fit these means exactly; the rest is counted as error.")
    if test == "roy" and any(min(each.effects.shape) > 1 for each in plan.terms.values()):
        notes.append(
            "This is the power of Roy's exact test, which holds its level. "
            "anova(test='roy', method='exact') gives that test."
        )
    name = "the F test"
    if any(len(each.root) > 1 for each in plan.terms.values()):
        name = UNIVARIATE_TESTS.get(test) or STATISTICS[test].title
    table = Table(
        frame,
        f"Power of {name} at the {100 * alpha:g}% level",
        [f"Model: {design.formula.text}", f"Design: {counted(plan.n_cells, 'cell')}"],
        headers={"n": f"n {'per' if np.ptp(sizes) else 'in each'} cell", "n_total": "n in all"},
        formats={"power": 3, "n_total": 0} | ({} if np.ptp(sizes) else {"n": 0}),
    )
    return PowerAnalysis(plan, table, notes)
