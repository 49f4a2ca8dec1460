"""Estimated marginal means and slopes."""

import math
import string
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, OptionError, listing, suggestion
from mvmodels.base.results import TableOfTests, TableResult, output
from mvmodels.base.values import Numbers
from mvmodels.coefficients.estimability import combine
from mvmodels.coefficients.estimates import Estimates
from mvmodels.design.design import Design
from mvmodels.distributions.tails import t_critical
from mvmodels.drawing.means import plot_differences, plot_means
from mvmodels.formula.terms import Variable
from mvmodels.means.alternatives import Alternative
from mvmodels.means.contrasts import all_pairs
from mvmodels.means.families import Combinations, describe
from mvmodels.means.grid import ReferenceGrid
from mvmodels.means.scales import class_probabilities, response_scales
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class MarginalMeans(TableResult):
    """Estimated marginal means.

    Attributes
    ----------
    table : DataFrame
        ``mean``, ``std_err``, ``lower`` and ``upper``, indexed by the levels and the response; also
        ``df`` if that differs between means, and ``letters`` if asked for.
    means : DataFrame
        Levels by responses.
    """

    def __init__(
        self,
        shown: Table,
        full: pd.DataFrame,
        means: pd.DataFrame,
        grid: ReferenceGrid,
        notes: Sequence[str],
        alpha: float,
    ) -> None:
        super().__init__(shown, notes=notes, full=full, alpha=alpha)
        self._means, self._n_by = means, len(grid.by)
        self._is_covariate = grid.term[0].is_covariate

    @output
    def means(self) -> pd.DataFrame:
        """Levels by responses."""
        return self._means

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The interaction plot: the means with their intervals, in a panel for each response.

        The term's first factor runs along the axis, and the others have a line for each level.

        Parameters
        ----------
        responses : sequence of str, optional
            The responses to draw; all by default.
        ax : Axes, optional
            The axes to draw on, for one response.

        Returns
        -------
        Figure
        """
        title = self._tables[0].title
        return plot_means(self._frame, self._n_by, self._is_covariate, responses, title, ax)


class Slopes(TableOfTests):
    """The slope of a covariate, at each level of some factors.

    Attributes
    ----------
    table : DataFrame
        ``slope``, ``std_err``, ``df``, ``lower``, ``upper``, ``t`` and ``pvalue``, indexed by the
        levels and the response.
    """

    def __init__(
        self,
        table: Table,
        notes: Sequence[str],
        full: pd.DataFrame,
        alternative: Alternative,
        alpha: float,
    ) -> None:
        super().__init__(table, notes=notes, full=full, alpha=alpha)
        self._alternative = alternative

    def _apa_figures(self) -> dict[str, Any]:
        return {"remark": self._alternative.remark}

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The slopes with their intervals, in a panel for each response.

        Parameters
        ----------
        responses : sequence of str, optional
            The responses to draw; all by default.
        ax : Axes, optional
            The axes to draw on, for one response.

        Returns
        -------
        Figure
        """
        frame = self._frame.rename(columns={"slope": "estimate"})
        return plot_differences(
            frame, responses, self._tables[0].title, False, ax, self._alternative.boundaries
        )


def long_frame(
    columns: Mapping[str, Any],
    keys: Sequence[tuple[Any, ...]],
    names: Sequence[str],
    responses: Sequence[Any],
) -> pd.DataFrame:
    """Matrices of cells by responses, as columns with the index (levels, response)."""
    index = pd.MultiIndex.from_tuples(
        [(*key, r) for key in keys for r in responses], names=[*names, "response"]
    )
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index)


def index_of(keys: Sequence[tuple[Any, ...]], names: Sequence[str]) -> pd.Index:
    """A plain index for one name, and a MultiIndex for several."""
    index = pd.MultiIndex.from_tuples(keys, names=names)
    return index if len(names) > 1 else index.get_level_values(0)


def for_print(frame: pd.DataFrame, n_responses: int) -> pd.DataFrame:
    """The frame without the name of its only response, or else with one response after another."""
    if frame.index.nlevels == 1:
        return frame
    if n_responses == 1:
        return frame.droplevel(-1)
    order = np.arange(len(frame)).reshape(-1, n_responses).T.ravel()
    last = frame.index.nlevels - 1
    return frame.iloc[order].reorder_levels([last, *range(last)])


def heading_of(estimates: Estimates, grid: ReferenceGrid) -> list[str]:
    """The lines above a table."""
    return [*grid.heading(), *filter(None, [estimates.method])]


def undetermined_notes(estimates: Estimates, values: Any) -> list[str]:
    """Why some of these estimates are blank, if any are."""
    return [estimates.undetermined_note] if np.any(np.isnan(values)) else []


def marginal_means(
    estimates: Estimates,
    grid: ReferenceGrid,
    alpha: float,
    back_transform: bool,
    letters: str | None,
    has_letters: bool,
) -> MarginalMeans:
    """The mean in each cell of the grid."""
    responses, every = estimates.responses, range(len(estimates.responses))
    rows, offsets = grid.rows()
    found = Combinations.of(estimates, rows, offsets, every)
    half = t_critical(alpha, found.df) * found.std_err
    columns: dict[str, Any] = {"mean": found.estimate.copy(), "std_err": found.std_err.copy()}
    columns |= {} if estimates.has_one_df else {"df": found.df}
    columns |= {"lower": found.estimate - half, "upper": found.estimate + half}
    title, notes = "Marginal means", grid.notes() + undetermined_notes(estimates, found.estimate)
    notes += estimates.level_notes(found.df)
    if estimates.classes is not None:
        with np.errstate(invalid="ignore"):
            multiplier = t_critical(alpha, found.df.min(axis=1))[:, None]
            columns = class_probabilities(estimates, found.rows, found.estimate, multiplier)
        responses = responses if len(responses) == 1 else estimates.classes
        title = (
            f"Probabilities of '{estimates.classes[1]}'" if len(responses) == 1 else "Probabilities"
        )
        notes.append("Averages and intervals are formed on the log odds.")
    elif back_transform:
        scales = response_scales(estimates)
        for j, scale in enumerate(scales):
            if scale is not None:
                columns["std_err"][:, j] *= scale.slope(found.estimate[:, j])
                for name in ("mean", "lower", "upper"):
                    columns[name][:, j] = scale.inverse(columns[name][:, j])
        # A base below one reverses the order of the limits.
        columns["lower"], columns["upper"] = np.sort([columns["lower"], columns["upper"]], axis=0)
        responses = pd.Index(
            [name if x is None else x.name for name, x in zip(responses, scales, strict=True)]
        )
        title = "Back-transformed marginal means"
        notes.append(
            "Averages and intervals are formed on the model's scale, so logs give geometric means."
        )
    if has_letters:
        if len(responses) != len(every):
            raise OptionError("Letters need a logit of two classes.")
        columns["letters"] = np.column_stack(
            [_letters(estimates, grid, rows, offsets, j, letters, alpha) for j in every]
        )
        notes.append(
            f"Means that share a letter are not shown to differ at the level {alpha:g}, "
            f"with {describe(letters, math.comb(max(map(len, grid.families)), 2))[0]}."
        )
    chosen = [*grid.by, *grid.term]
    keys, names = grid.index(chosen), [each.name for each in chosen]
    frame = long_frame(columns, keys, names, responses)
    shown = Table(
        for_print(frame, len(responses)),
        f"{title} with {100 * (1 - alpha):g}% intervals",
        heading_of(estimates, grid),
        formats={"df": 1},
    )
    means = pd.DataFrame(columns["mean"], index_of(keys, names), responses)
    return MarginalMeans(shown, frame, means, grid, notes, alpha)


def _letters(
    estimates: Estimates,
    grid: ReferenceGrid,
    rows: FloatArray,
    offsets: FloatArray,
    response: int,
    adjust: str | None,
    alpha: float,
) -> np.ndarray:
    if adjust == "games-howell":
        estimates = estimates.with_own_variances()
    means = Combinations.of(estimates, rows, offsets, [response]).estimate[:, 0]
    letters = np.full(len(rows), "", dtype=object)
    for family in grid.families:
        cells = family[~np.isnan(means[family])]
        cells = cells[np.argsort(means[cells], kind="stable")]
        differ = np.zeros((len(cells), len(cells)), dtype=bool)
        if len(cells) > 1:
            weights = all_pairs(list(map(str, cells))).weights
            pairs = Combinations.of(
                estimates, combine(weights, rows[cells]), weights @ offsets[cells], [response]
            )
            pvalue = pairs.adjusted(estimates, response, adjust, alpha, len(family))[0]
            differ[np.triu_indices(len(cells), k=1)] = pvalue[:, 0] < alpha
        letters[cells] = compact_letters(differ)
    return letters


def compact_letters(differ: BoolArray) -> list[str]:
    """Piepho's compact letter display: two means share a letter unless they `differ`."""
    groups = [frozenset(range(len(differ)))]
    for a, b in np.argwhere(differ):
        whole = [group for group in groups if not {a, b} <= group]
        parts = {group - {one} for group in groups if {a, b} <= group for one in (a, b)}
        groups = whole + [
            x for x in parts if not any(x <= y for y in whole) and not any(x < y for y in parts)
        ]
    alphabet = string.ascii_letters
    if len(groups) > len(alphabet):
        raise DataError(f"These means would need {len(groups)} letters. Read the pairs instead.")
    ordered = sorted(groups, key=sorted)
    return [
        "".join(alphabet[k] for k, group in enumerate(ordered) if at in group)
        for at in range(len(differ))
    ]


def slopes(
    estimates: Estimates,
    grid: ReferenceGrid,
    covariate: str,
    alpha: float,
    responses: Sequence[int],
    alternative: Alternative,
) -> Slopes:
    """The derivative of the mean in each cell of the grid."""
    rows, offsets = slope_rows(estimates, grid, str(covariate))
    found = Combinations.of(estimates, rows, offsets, responses)
    found = found.to_test(estimates, responses, alternative)
    half = t_critical(2 / alternative.sides * alpha, found.df) * found.std_err
    columns = {"slope": found.estimate, "std_err": found.std_err, "df": found.df}
    columns |= alternative.limits(found.estimate, half)
    columns |= {"t": found.t, "pvalue": found.pvalue}
    names = [each.name for each in grid.by]
    frame = long_frame(columns, grid.index(grid.by), names, estimates.responses[responses])
    heading = [*heading_of(estimates, grid), *alternative.heading("slope")]
    if len(responses) < len(estimates.responses):
        heading.insert(1, f"Response: {estimates.responses[responses[0]]}")
    scale = "" if estimates.classes is None else " in the log odds"
    shown = Table(
        for_print(frame, len(responses)).drop(columns=["df"] if estimates.is_asymptotic else []),
        f"Slopes of {covariate}{scale}, with {alternative.intervals_title(alpha)}",
        heading,
        headers={"t": "z"} if estimates.is_asymptotic else {},
        formats={"t": 3, "df": "auto" if estimates.has_one_df else 1},
        stars="pvalue",
    )
    notes = [*estimates.notes, *undetermined_notes(estimates, found.estimate)]
    return Slopes(shown, [*notes, *estimates.level_notes(found.df)], frame, alternative, alpha)


def _require_unshared(
    design: Design, name: str, columns: Sequence[str], constant: Iterable[Variable]
) -> None:
    """Refuse a slope unless one of its `columns` can change while the others stay `constant`."""
    reads = {v.label: set(design.recipe.encoders[v].expression.names) for v in constant}
    sharing = [label for label, names in reads.items() if not names.isdisjoint(columns)]
    if sharing and set(columns) <= set().union(*reads.values()):
        advice = (
            "Compute that as a column of the data first, if it is to be held constant."
            if list(columns) == [name]
            else f"Ask for the slope of the column {listing(columns)}."
        )
        raise OptionError(
            f"The slope of '{name}' is not defined here: {listing(sharing)} would change with it, "
            f"and cannot be differentiated in the same way. {advice}"
        )


def slope_rows(
    estimates: Estimates, grid: ReferenceGrid, name: str
) -> tuple[FloatArray, FloatArray]:
    """The derivatives of `ReferenceGrid.rows` with respect to a covariate."""
    layout, design = grid.layout, estimates.design
    columns = [each.key for each in layout.dimensions if each.is_covariate]
    columns += [name for name in layout.summed if grid.is_read_by_a_term(name)]
    templates = estimates.design.recipe.templates
    variables = {
        "".join(v.label.split()): v
        for v in estimates.design.formula.predictors
        if isinstance(value := templates[v], Numbers) and len(value.suffixes) == 1
    }
    if name in columns:
        _require_unshared(design, name, [name], layout.held)
        return grid.rows(name)
    if (variable := variables.get("".join(name.split()))) is not None:
        others = [v for v in (*design.formula.predictors, *design.formula.offsets) if v != variable]
        _require_unshared(design, name, design.recipe.encoders[variable].expression.names, others)
        return grid.rows(variable)
    known = [*map(str, columns), *(v.label for v in variables.values())]
    hint = suggestion(name, dict.fromkeys(known)) if known else "It has none."
    raise OptionError(f"{name!r} is not a covariate of the model. {hint}")
