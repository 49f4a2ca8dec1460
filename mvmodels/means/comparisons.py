"""Comparisons of marginal means: pairs, contrasts and simple effects."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import OptionError
from mvmodels.base.results import TableOfTests, output
from mvmodels.coefficients.estimability import combine
from mvmodels.coefficients.estimates import JOINT_COLUMNS, Estimates
from mvmodels.coefficients.ranking import RANKED_COLUMNS, ResponseTests
from mvmodels.distributions.adjustment import adjust_pvalues
from mvmodels.drawing.means import plot_differences
from mvmodels.means.alternatives import Alternative
from mvmodels.means.contrasts import Contrasts, level_name
from mvmodels.means.effect_sizes import EffectSizes
from mvmodels.means.families import Combinations, describe
from mvmodels.means.grid import ReferenceGrid
from mvmodels.means.marginal import (
    for_print,
    heading_of,
    index_of,
    long_frame,
    slope_rows,
    undetermined_notes,
)
from mvmodels.means.scales import response_scales
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LEVELS_SHOWN = 60
_MOST_RESPONSES_SHOWN = 5
# What an estimate is, by whether the fit is a logit and whether differences are shown as ratios.
_SCALES = {(True, True): "odds ratio", (True, False): "log odds", (False, True): "ratio"}
_INTERVAL = ["estimate", "std_err", "lower", "upper"]


class PairwiseResults(TableOfTests):
    """Comparisons of marginal means: their pairs, or other contrasts.

    Attributes
    ----------
    table : DataFrame
        A row for each comparison: Hotelling's T² as ``statistic``, its F, ``pvalue`` and
        ``pvalue_adj``. With several responses it has ``mahalanobis_d``, and with one the columns of
        `univariate`.
    univariate : DataFrame
        Each response's own comparisons: ``estimate``, ``std_err``, ``df``, ``t``, ``pvalue``,
        ``pvalue_adj``, ``lower``, ``upper`` and ``cohens_d``. A logit has ``scale`` in place of the
        last, which says whether the estimate is an odds ratio or a log odds.
    intervals : DataFrame
        The estimates with their intervals, which follow the adjustment.
    """

    def __init__(
        self,
        tables: Sequence[Table],
        full: pd.DataFrame,
        univariate: pd.DataFrame,
        scale: str | None,
        alpha: float,
        notes: Sequence[str],
        alternative: Alternative,
    ) -> None:
        super().__init__(*tables, notes=notes, full=full, alpha=alpha)
        self._univariate, self._scale = univariate, scale
        self._as_ratios, self._alternative = scale in ("ratio", "odds ratio"), alternative

    def _apa_figures(self) -> dict[str, Any]:
        return {
            "ratio_symbol": {"ratio": "ratio", "odds ratio": "OR"}.get(self._scale or ""),
            "confidence": self._alternative.confidence(self._table_alpha),
            "remark": self._alternative.remark,
        }

    @output
    def univariate(self) -> pd.DataFrame:
        """Each response's comparisons, which are adjusted over the responses too."""
        return self._univariate

    @output
    def intervals(self) -> pd.DataFrame:
        """``estimate``, ``std_err``, ``lower`` and ``upper``, with the index (pair, response)."""
        return self._univariate[_INTERVAL]

    def by_response(self, adjust: str | None = "bh") -> ResponseTests:
        """The responses ranked by their p-values, for each comparison.

        Parameters
        ----------
        adjust : str or None
            A method of `adjust_pvalues`, applied over the responses for each comparison.

        Returns
        -------
        ResponseTests
        """
        frame, tests = self._univariate.rename(columns={"t": "statistic", "df": "df_den"}), {}
        frame = frame.assign(df_num=1)[RANKED_COLUMNS[:-1]]
        count = len(frame) // len(self._frame)
        for start, key in zip(range(0, len(frame), count), self._frame.index, strict=True):
            tests[key] = {k: x.to_numpy() for k, x in frame.iloc[start : start + count].items()}
        responses, heading = frame.index[:count].get_level_values(-1), self._tables[0].heading
        return ResponseTests(
            tests, responses, self._frame.index.names, adjust, heading, are_ratios=self._as_ratios
        )

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The differences or ratios with their intervals, in a panel for each response.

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
        title, boundaries = self._tables[1].title, self._alternative.boundaries
        return plot_differences(self._univariate, responses, title, self._as_ratios, ax, boundaries)


@dataclass(frozen=True)
class ComparisonRequest:
    """How comparisons are to be made. `noun` heads their column, and `title` their table.

    If `slope` names a covariate, its slopes are compared in place of the means.
    """

    responses: Sequence[int]
    adjust: str | None
    alpha: float
    back_transform: bool
    noun: str
    title: str
    slope: str | None
    alternative: Alternative


def _ratio_bases(
    estimates: Estimates, request: ComparisonRequest, contrasts: Sequence[Contrasts]
) -> FloatArray | None:
    """Each response's base of logarithms, to turn differences into ratios; None for no ratios."""
    if request.slope is not None:
        return None
    are_differences = all(
        each.are_differences or (each.is_interaction and request.back_transform)
        for each in contrasts
    )
    if estimates.classes is not None:
        return np.full(len(request.responses), np.e) if are_differences else None
    if not request.back_transform:
        return None
    scales = response_scales(estimates)
    bases = [getattr(scales[j], "base", None) for j in request.responses]
    if None in bases or not are_differences:
        raise OptionError(
            "Only a difference of logs can be back-transformed, to a ratio. Pick such a response "
            "with response=, and let the weights on each side add up to one."
        )
    return np.array(bases)


def compare_means(
    estimates: Estimates,
    grid: ReferenceGrid,
    weigh: Callable[[Sequence[str], IntArray], Contrasts],
    request: ComparisonRequest,
) -> PairwiseResults:
    """Within each level of `by`, test the contrasts that `weigh` makes for its cells."""
    if request.adjust == "games-howell":
        estimates = estimates.with_own_variances()
    is_slope = request.slope is not None
    rows, offsets = slope_rows(estimates, grid, str(request.slope)) if is_slope else grid.rows()
    families = [cells for cells in grid.families if len(cells) > 1]
    if not families:
        raise OptionError("There is only one mean here, so there is nothing to compare.")
    contrasts = [
        weigh([level_name(key) for key in grid.index(grid.term, cells)], cells)
        for cells in families
    ]
    bases = _ratio_bases(estimates, request, contrasts)
    if bases is not None:
        request = replace(request, alternative=replace(request.alternative, base=bases[0]))
    if request.adjust == "roy" and estimates.is_wishart:
        # This refuses a singular error covariance, before the largest root is looked up.
        estimates.effect_size_root(request.responses)
    # A difference of slopes depends on the covariate's unit, and so has no standardised size.
    sizes = None if is_slope else EffectSizes.of(estimates, grid, rows, request.responses)
    keys, own, joint = [], [], []
    for cells, each in zip(families, contrasts, strict=True):
        weights = each.weights
        found = Combinations.of(
            estimates, combine(weights, rows[cells]), weights @ offsets[cells], request.responses
        )
        span = [] if each.is_interaction else [np.diff(rows[cells], axis=0)]
        found = replace(found.to_test(estimates, request.responses, request.alternative), span=span)
        keys += [
            (*grid.index(grid.by, cells[:1])[0], name) for name in each.spelt(bases is not None)
        ]
        d, distance = sizes.measure(weights, cells, found.estimate) if sizes else (None, None)
        own.append(_each_response(estimates, found, request, len(cells), bases, d))
        joint.append(_all_responses(estimates, found, request, own[-1]))
        if sizes and len(request.responses) > 1:
            joint[-1]["mahalanobis_d"] = distance
    names, responses = (
        [*(each.name for each in grid.by), request.noun],
        estimates.responses[request.responses],
    )
    if bases is not None and estimates.classes is None:
        scales = response_scales(estimates)
        responses = pd.Index([getattr(scales[j], "name", "") for j in request.responses])
    univariate = long_frame(
        {k: np.vstack([x[k] for x in own]) for k in own[0]}, keys, names, responses
    )
    scale = _SCALES.get((estimates.classes is not None, bases is not None))
    if estimates.classes is not None:
        univariate["scale"] = scale
    full = pd.concat(joint).set_axis(index_of(keys, names))
    if len(responses) == 1:
        full = full.assign(**{k: x.to_numpy() for k, x in univariate.items() if k not in full})
    notes = list(estimates.notes) if is_slope else grid.notes()
    notes += undetermined_notes(estimates, univariate["estimate"])
    notes += estimates.level_notes([*univariate["df"], *full["df_den"]])
    notes += estimates.joint_notes(len(responses))
    is_untested = univariate["estimate"].notna() & univariate["t"].isna()
    is_interaction = contrasts[0].is_interaction
    if (is_slope or is_interaction) and (is_untested & univariate["df"].isna()).any():
        notes.append(
            "The formula has no interaction that lets these differ, so there is nothing to test."
        )
    elif is_untested.any():
        notes.append("A comparison without error variance has no test.")
    if sizes:
        is_scaled = not all(each.are_differences for each in contrasts)
        has_blanks = (univariate["cohens_d"].isna() & univariate["estimate"].notna()).any()
        notes.append(sizes.note(len(responses), is_scaled, bool(has_blanks)))
    largest = max(len(each.weights) for each in contrasts)
    if grid.by and request.adjust:
        notes.append(
            f"The adjustment holds within each level of {', '.join(names[:-1])}."
            if largest * len(responses) > 1
            else f"Each level of {', '.join(names[:-1])} is a family of one comparison, so nothing "
            "is adjusted. To adjust over the levels, use simple_effects() with adjust=."
        )
    tables = _tables(estimates, grid, request, full, univariate, scale, largest)
    if request.noun == "contrast" and not is_interaction:
        tables[0] = replace(tables[0], heading=[*tables[0].heading, *_orders(grid, families)])
    return PairwiseResults(
        tables, full, univariate, scale, request.alpha, notes, request.alternative
    )


def _orders(grid: ReferenceGrid, families: Sequence[IntArray]) -> list[str]:
    """The order of the means to which a contrast's weights apply; a line for each that differs."""
    orders = dict.fromkeys(tuple(map(level_name, grid.index(grid.term, x))) for x in families)
    noun = "Levels" if len(grid.term) == 1 else "Cells"
    return [
        f"{noun} in order: {', '.join(order[:_MOST_LEVELS_SHOWN])}"
        + (", ..." if len(order) > _MOST_LEVELS_SHOWN else "")
        for order in orders
    ]


def _each_response(
    estimates: Estimates,
    found: Combinations,
    request: ComparisonRequest,
    n_means: int,
    bases: FloatArray | None,
    cohens_d: FloatArray | None,
) -> dict[str, FloatArray]:
    adjusted, half = found.adjusted(
        estimates, request.responses[0], request.adjust, request.alpha, n_means
    )
    columns = {"estimate": found.estimate, "std_err": found.std_err, "df": found.df, "t": found.t}
    columns |= {"pvalue": found.pvalue, "pvalue_adj": adjusted}
    columns |= found.alternative.limits(found.estimate, half)
    columns |= {} if cohens_d is None else {"cohens_d": cohens_d}
    if bases is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            columns["estimate"] = bases**found.estimate
            limits = np.sort([bases ** columns["lower"], bases ** columns["upper"]], axis=0)
            columns["lower"], columns["upper"] = limits
            columns["std_err"] = columns["estimate"] * np.abs(np.log(bases)) * found.std_err
    return columns


def _all_responses(
    estimates: Estimates,
    found: Combinations,
    request: ComparisonRequest,
    own: dict[str, FloatArray],
) -> pd.DataFrame:
    if len(request.responses) == 1:
        # A one-sided p-value does not come from t².
        squared = found.t**2 if found.alternative.sides == 2 else np.full(found.t.shape, np.nan)
        values = [squared, squared, np.ones(found.t.shape, int), found.df, found.pvalue]
        frame = pd.DataFrame({name: x[:, 0] for name, x in zip(JOINT_COLUMNS, values, strict=True)})
        return frame.assign(pvalue_adj=own["pvalue_adj"][:, 0])
    known = ~np.isnan(found.t[:, 0])
    target = -np.outer(found.offsets[known], np.ones(len(request.responses)))
    tests = estimates.pair_tests(found.rows[known], request.responses, target)
    frame = pd.DataFrame(map(astuple, tests), np.flatnonzero(known), JOINT_COLUMNS, dtype=float)
    frame = frame.reindex(range(len(known)))
    if request.adjust == "roy":
        return frame.assign(pvalue_adj=found.roy_pvalues(frame["statistic"].to_numpy()))
    return frame.assign(pvalue_adj=adjust_pvalues(frame["pvalue"], request.adjust))


def _tables(
    estimates: Estimates,
    grid: ReferenceGrid,
    request: ComparisonRequest,
    full: pd.DataFrame,
    univariate: pd.DataFrame,
    scale: str | None,
    largest: int,
) -> list[Table]:
    """The tests and the intervals. `largest` counts the comparisons in the largest family."""
    count, is_z = len(request.responses), estimates.is_asymptotic
    # Roy's method covers every contrast, and so adjusts even a single one.
    largest += request.adjust == "roy"
    method, kind = (
        describe(request.adjust, largest)[0],
        describe(request.adjust, largest * count)[1],
    )
    headers = {
        "cohens_d": "Cohen's d",
        "mahalanobis_d": "D",
        "statistic": estimates.statistic_label(None),
    }
    headers |= ({"estimate": scale} if scale else {}) | ({"t": "z"} if is_z else {})
    formats: dict[str, Any] = {"t": 3, "cohens_d": 2, "mahalanobis_d": 2}
    formats |= {} if estimates.has_one_df else {"df": 1, "df_den": 1}
    pvalue = "pvalue_adj" if request.adjust else "pvalue"
    title, heading = f"{request.title}, {method}", heading_of(estimates, grid)
    if count == 1 < len(estimates.responses):
        heading.insert(1, f"Response: {estimates.responses[request.responses[0]]}")
    heading += request.alternative.heading(scale or request.noun.replace("pair", "difference"))
    level = request.alternative.intervals_title(request.alpha, kind)
    if kind and count > 1:
        level += " over all the responses"
    if kind and grid.by:
        level += f" within each level of {', '.join(each.name for each in grid.by)}"
    of_tests = headers | ({"pvalue_adj": "p-value"} if largest == 1 else {})
    shown, size = for_print(univariate, count), ["cohens_d"] if "cohens_d" in univariate else []
    if count == 1:
        tests = shown[["estimate", "std_err", *([] if is_z else ["df"]), "t", pvalue]]
    else:
        dropped = ["pvalue" if request.adjust else "pvalue_adj", *(["F", "df_den"] if is_z else [])]
        tests = full.drop(columns=dropped)
        tests[pvalue] = tests.pop(pvalue)
    if count > _MOST_RESPONSES_SHOWN and estimates.joint_notes(count) and full["F"].isna().all():
        shown = shown[: _MOST_RESPONSES_SHOWN * len(full)]
        level += f"; the first {_MOST_RESPONSES_SHOWN} of {count:,} are shown"
    shown = shown[["estimate", "lower", "upper", *(size if count == 1 else [pvalue])]]
    return [
        Table(tests, title, heading, headers=of_tests, formats=formats, stars=pvalue),
        Table(shown, level, headers=headers, formats=formats, stars=pvalue if count > 1 else None),
    ]
