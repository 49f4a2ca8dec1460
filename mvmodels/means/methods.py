"""The calls for means and comparisons, which every family with a design matrix inherits."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import OptionError, listing, suggestion, warn
from mvmodels.base.options import check_flag, check_fraction
from mvmodels.base.results import TableResult
from mvmodels.coefficients.estimates import Estimates, WithEstimates
from mvmodels.distributions.adjustment import choose_adjustment
from mvmodels.distributions.multivariate import choose_statistic
from mvmodels.formula.columns import level_scores
from mvmodels.means import comparisons, contrasts, marginal
from mvmodels.means.alternatives import Alternative
from mvmodels.means.comparisons import ComparisonRequest, PairwiseResults
from mvmodels.means.contrasts import Contrasts, read_contrasts, read_scores, trends
from mvmodels.means.families import choose_family_adjustment
from mvmodels.means.grid import ReferenceGrid
from mvmodels.means.marginal import MarginalMeans, Slopes
from mvmodels.means.simple_effects import simple_effects

Names = str | Sequence[str]


class WithComparisons(WithEstimates):
    """A fit that can compare marginal means, and has slopes."""

    def pairwise(
        self,
        term: Names,
        adjust: str | None = "holm",
        *,
        by: Names | None = None,
        response: str | None = None,
        slope: str | None = None,
        control: Any = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        alpha: float = 0.05,
        back_transform: bool = False,
        alternative: str = "two-sided",
        margin: float | None = None,
    ) -> PairwiseResults:
        """Compare each pair of marginal means, or each with a control.

        With several responses a pair is tested by Hotelling's T². A logit's pairs are odds ratios.

        Parameters
        ----------
        term : str or list of str
            The factor, as in `marginal_means`.
        adjust : str or None
            A method of `adjust_pvalues`; or, for one response, ``"tukey"``, ``"dunnett"``,
            ``"scheffe"`` or ``"games-howell"``. The intervals follow it. A stepwise method, such as
            Holm's, has Bonferroni's intervals. ``"roy"`` is as in `contrast`.
        by : str or list of str, optional
            Factors within whose levels the pairs are compared and adjusted.
        response : str, optional
            The one response to compare.
        slope : str, optional
            A covariate, as in `slopes`. Its slopes are compared in place of the means.
        control : level, optional
            Compare each other level with this one. For ``"dunnett"`` it is the first by default.
        at : dict, optional
            Values for covariates, or the levels of a factor to keep.
        weights : {"equal", "proportional"}
            How the other factors are averaged.
        alpha : float
            One minus the level of the intervals.
        back_transform : bool
            Show the differences of a ``log(y)`` response as ratios.
        alternative : {"two-sided", "greater", "less", "equivalence"}
            For one response. ``"greater"`` and ``"less"`` test against the margin, with one-sided
            intervals. ``"equivalence"`` is two one-sided tests of ± the margin, with intervals of
            level 1 - 2 `alpha`.
        margin : float, optional
            The value to test against, 0 by default. If the estimates are ratios, it is a ratio.

        Returns
        -------
        PairwiseResults

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.mlm("mpg ~ factor(cyl)", mv.datasets.load("mtcars")).fit()
        >>> fit.pairwise("cyl", adjust="tukey").table["pvalue_adj"].round(4).to_dict()
        {'4 - 6': 0.0003, '4 - 8': 0.0, '6 - 8': 0.0112}
        """
        estimates = _knowing(self._estimates, at, term, by)
        try:
            adjust = choose_family_adjustment(adjust)
        except OptionError:
            # The other calls take `by` as their second argument, so accept a factor here too.
            if by is not None or not _names_factors(estimates, adjust):
                raise
            by, adjust = adjust, "holm"
        grid = _grid(estimates, term, by, at, weights)

        def weigh(levels: Sequence[str], cells: IntArray) -> Contrasts:
            if control is None and adjust != "dunnett":
                return contrasts.all_pairs(levels)
            return contrasts.against(
                levels, 0 if control is None else _find(grid, cells, levels, control)
            )

        title = f"Pairwise comparisons of {_subject(grid, slope)}"
        tested = Alternative.read(alternative, margin)
        request = _request(
            estimates, response, adjust, alpha, back_transform, "pair", title, slope, tested
        )
        return comparisons.compare_means(estimates, grid, weigh, request)

    def contrast(
        self,
        term: Names,
        contrasts: Any,
        by: Names | None = None,
        response: str | None = None,
        adjust: str | None = None,
        *,
        slope: str | None = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        alpha: float = 0.05,
        back_transform: bool = False,
        alternative: str = "two-sided",
        margin: float | None = None,
        scores: Any = None,
    ) -> PairwiseResults:
        """Test planned combinations of the marginal means.

        Parameters
        ----------
        term : str or list of str
            The factor, as in `marginal_means`.
        contrasts : dict, "poly", "consecutive" or "interaction"
            Weights under each contrast's name: a list with one for each level, or a dict by level.
            Of several factors, the last varies fastest; the table's heading shows the order.
            ``"poly"`` gives the trends over equally spaced levels, and ``"consecutive"`` each level
            minus the one before it. ``"interaction"`` gives each difference of differences, for a
            term such as ``"a:b"``.
        by : str or list of str, optional
            Factors within whose levels the contrasts are tested and adjusted.
        response : str, optional
            The one response to compare.
        adjust : str or None
            A method of `adjust_pvalues`; or, for one response, ``"scheffe"`` or ``"dunnett"``,
            which is the multivariate t distribution of these very contrasts. ``"roy"`` holds for
            all contrasts of the term in all combinations of the responses, planned or not.
        slope : str, optional
            A covariate, as in `slopes`. Its slopes are compared in place of the means.
        at : dict, optional
            Values for covariates, or the levels of a factor to keep.
        weights : {"equal", "proportional"}
            How the other factors are averaged.
        alpha : float
            One minus the level of the intervals.
        back_transform : bool
            Show the differences of a ``log(y)`` response as ratios.
        alternative, margin
            One-sided, non-inferiority and equivalence tests, as in `pairwise`.
        scores : list or dict, optional
            For ``"poly"``: the position of each level, such as its dose. Each trend's weights then
            have length one.

        Returns
        -------
        PairwiseResults
        """
        estimates, adjust = (
            _knowing(self._estimates, at, term, by),
            choose_family_adjustment(adjust),
        )
        if adjust in ("tukey", "games-howell"):
            raise OptionError(f"adjust={adjust!r} is for pairwise(). Use 'scheffe' or 'holm' here.")
        grid = _grid(estimates, term, by, at, weights)
        title = f"Contrasts of {_subject(grid, slope)}"
        is_trend = isinstance(contrasts, str) and contrasts.lower() in ("poly", "polynomial")
        if is_trend and len(grid.term) > 1:
            raise OptionError("A trend runs over one factor. Put the others in by=.")
        if scores is not None:
            if not is_trend:
                raise OptionError("scores= spaces the levels of a trend, so it goes with 'poly'.")
            scores = read_scores(scores, grid.term[0].levels)
            title += f" at {', '.join(f'{x:g}' for x in scores.values())}"
        elif is_trend:
            _warn_of_uneven_steps(grid)
        tested = Alternative.read(alternative, margin)
        request = _request(
            estimates, response, adjust, alpha, back_transform, "contrast", title, slope, tested
        )

        def weigh(levels: Sequence[str], cells: IntArray) -> Contrasts:
            if scores:
                return trends([scores[level] for level in levels])
            return read_contrasts(contrasts, grid.index(grid.term, cells))

        return comparisons.compare_means(estimates, grid, weigh, request)

    def simple_effects(
        self,
        term: Names,
        by: Names | None,
        *,
        response: str | None = None,
        test: str = "pillai",
        adjust: str | None = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
    ) -> TableResult:
        """Test a factor within each level of others, against the error of the whole model.

        Parameters
        ----------
        term : str or list of str
            The factor to test. Of several, their interaction is tested.
        by : str or list of str
            The factors within whose levels it is tested.
        response : str, optional
            The one response to test.
        test : {"pillai", "wilks", "hotelling-lawley", "roy"}
            The statistic for several responses.
        adjust : str or None
            A method of `adjust_pvalues`, applied over the levels of `by`.
        at : dict, optional
            Values for covariates, or the levels of a factor to keep.
        weights : {"equal", "proportional"}
            How the other factors are averaged.

        Returns
        -------
        TableResult
            Its ``table`` has ``df``, ``statistic``, ``F``, ``df_num``, ``df_den`` and ``pvalue``;
            with `adjust`, also ``pvalue_adj``.
        """
        estimates = _knowing(self._estimates, at, term, by)
        grid = _grid(estimates, term, by, at, weights)
        chosen, test = _responses(estimates, response), choose_statistic(test)
        return simple_effects(estimates, grid, chosen, test, choose_adjustment(adjust))

    def slopes(
        self,
        covariate: str,
        by: Names | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        alpha: float = 0.05,
        response: str | None = None,
        alternative: str = "two-sided",
        margin: float | None = None,
    ) -> Slopes:
        """The slope of a covariate within each level of some factors, as R's emtrends gives it.

        Parameters
        ----------
        covariate : str
            A column, whose slope is the derivative through every term that reads it; or a variable
            such as ``"log(x)"``.
        by : str or list of str, optional
            Factors, or covariates whose values `at` gives.
        at : dict, optional
            Where the slope is taken. By default each covariate is at its mean.
        weights : {"equal", "proportional"}
            How the other factors are averaged.
        alpha : float
            One minus the level of the intervals.
        response : str, optional
            The one response to show. A `margin` needs it, if there are several.
        alternative, margin
            One-sided, non-inferiority and equivalence tests, as in `pairwise`.

        Returns
        -------
        Slopes
        """
        estimates = _knowing(self._estimates, at, covariate, by)
        alpha = check_fraction("alpha", alpha)
        chosen, tested = _responses(estimates, response), Alternative.read(alternative, margin)
        if len(chosen) > 1 and margin is not None:
            raise OptionError("A margin is in the units of one response. Pick it with response=.")
        grid = ReferenceGrid(estimates, None, by, at, weights)
        return marginal.slopes(estimates, grid, covariate, alpha, chosen, tested)


class WithMeans(WithComparisons):
    """A fit that also estimates the marginal means themselves."""

    def marginal_means(
        self,
        term: Names,
        by: Names | None = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        *,
        alpha: float = 0.05,
        back_transform: bool = False,
        letters: bool | str = False,
    ) -> MarginalMeans:
        """The model's mean at each level of a factor, as R's emmeans gives it.

        A logit's means are averaged as log odds, and shown as probabilities.

        Parameters
        ----------
        term : str or list of str
            A factor; or several, as a list or as ``"a:b"``. A covariate may be named if `at` gives
            its values.
        by : str or list of str, optional
            Factors within whose levels the means are given.
        at : dict, optional
            Values for covariates, or the levels of a factor to keep. By default a covariate is at
            its mean, and one with only two values is averaged over like a factor.
        weights : {"equal", "proportional"}
            Whether the levels of the other factors count equally, or as often as they occur.
        alpha : float
            One minus the level of the intervals.
        back_transform : bool
            Show the means of a response such as ``log(y)`` or ``sqrt(y)`` in the units of ``y``.
        letters : bool or str
            Add compact letters, from the pairs with this adjustment. True is ``"tukey"``.

        Returns
        -------
        MarginalMeans

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.mlm("mpg ~ factor(cyl) + wt", mv.datasets.load("mtcars")).fit()
        >>> fit.marginal_means("cyl").means["mpg"].round(2).to_dict()
        {4: 23.68, 6: 19.42, 8: 17.61}
        """
        estimates, alpha = _knowing(self._estimates, at, term, by), check_fraction("alpha", alpha)
        adjust = choose_family_adjustment("tukey" if isinstance(letters, bool) else letters)
        grid = _grid(estimates, term, by, at, weights)
        is_back = check_flag("back_transform", back_transform)
        return marginal.marginal_means(estimates, grid, alpha, is_back, adjust, bool(letters))


def _knowing(estimates: Estimates, at: Any, *names: Any) -> Estimates:
    """The estimates on a design that has these names, which may be columns of Patsy's matrix."""
    listed = [x for each in names for x in (each if isinstance(each, list | tuple) else [each])]
    design = estimates.design.knowing([*listed, *(at if isinstance(at, Mapping) else ())])
    if design is not estimates.design:
        estimates = copy.copy(estimates)
        estimates.design = design
    return estimates


def _grid(estimates: Estimates, term: Any, by: Any, at: Any, weights: str) -> ReferenceGrid:
    grid = ReferenceGrid(estimates, term, by, at, weights)
    if not grid.term:
        raise OptionError("term must name a factor of the model.")
    return grid


def _subject(grid: ReferenceGrid, slope: str | None) -> str:
    term = ":".join(each.name for each in grid.term)
    return term if slope is None else f"the slopes of {slope} by {term}"


def _names_factors(estimates: Estimates, names: Any) -> bool:
    try:
        return bool(ReferenceGrid(estimates, names, None, None, "equal").term)
    except OptionError:
        return False


def _responses(estimates: Estimates, response: object) -> list[int]:
    every = list(range(len(estimates.responses)))
    return every if response is None else [estimates.position(response)]


def _request(
    estimates: Estimates,
    response: object,
    adjust: str | None,
    alpha: float,
    back: bool,
    noun: str,
    title: str,
    slope: str | None,
    alternative: Alternative,
) -> ComparisonRequest:
    checked = check_fraction("alpha", alpha), check_flag("back_transform", back)
    if slope is not None and back:
        raise OptionError("Slopes are compared on the model's scale. Leave out back_transform.")
    if slope is not None and adjust == "games-howell":
        raise OptionError("Games and Howell's test compares means. For slopes use adjust='tukey'.")
    chosen = _responses(estimates, response)
    if len(chosen) > 1 and alternative != Alternative():
        raise OptionError(
            "alternative= and margin= apply to one response at a time. Pick it with response=."
        )
    return ComparisonRequest(chosen, adjust, *checked, noun, title, slope, alternative)


def _find(grid: ReferenceGrid, cells: IntArray, names: Sequence[str], control: Any) -> int:
    """The position of the control among the cells of one family."""
    if isinstance(control, str) and control in names:
        return names.index(control)
    levels = control if isinstance(control, list | tuple) else [control]
    if len(levels) == len(grid.term):
        codes = [
            each.position(level, "control") for each, level in zip(grid.term, levels, strict=True)
        ]
        if (found := np.flatnonzero((grid.codes[cells, len(grid.by) :] == codes).all(axis=1))).size:
            return int(found[0])
    raise OptionError(
        f"control has {control!r}, which is not among the means. {suggestion(control, names)}"
    )


def _warn_of_uneven_steps(grid: ReferenceGrid) -> None:
    (only,) = grid.term
    scores = level_scores(only.levels)
    if scores is None or len(scores) < 2:
        return
    steps = np.diff(scores)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        warn(
            f"The trends take the levels of '{only.name}' in the order {listing(only.levels)}, "
            "which is not that of their numbers. Make the column a Categorical with its levels in "
            "order."
        )
    elif not np.allclose(steps, steps[:1]):
        spacing = (
            ", ".join(f"{x:.12g}" for x in scores) if len(scores) == len(only.levels) else "..."
        )
        warn(
            f"The levels of '{only.name}' are not equally spaced, but the trends take them so. "
            f"For their own spacing, pass scores=[{spacing}]."
        )
