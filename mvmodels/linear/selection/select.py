"""Choose among linear models by an information criterion or by tests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.errors import OptionError, warn
from mvmodels.base.options import check_fraction, choose
from mvmodels.base.progress import track
from mvmodels.base.results import TableResult
from mvmodels.comparison.criteria import CRITERIA, FORMATS, HEADERS, criteria_frame
from mvmodels.design.build import build_design
from mvmodels.design.mistakes import warn_of_codes
from mvmodels.distributions.multivariate import STATISTICS, choose_statistic
from mvmodels.drawing.estimates import plot_dots
from mvmodels.formula.terms import INTERCEPT, spell_terms
from mvmodels.linear.engine.solved_design import Fitted, fit_design
from mvmodels.linear.model import MLM
from mvmodels.linear.results import MLMResults
from mvmodels.linear.selection import search
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MODELS_PRINTED = 10


class SelectionResults(TableResult):
    """The outcome of a search.

    Attributes
    ----------
    best : MLMResults
        The chosen model, fitted to the rows that all candidates share.
    table : DataFrame
        Indexed by right-hand side: every subset from best to worst, or the path of a stepwise
        search from its start.
    """

    def __init__(
        self,
        table: Table,
        full: pd.DataFrame,
        best: MLMResults,
        notes: Sequence[str],
        criterion: str,
    ) -> None:
        super().__init__(table, notes=notes, full=full)
        self.best, self._criterion = best, criterion

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The criterion of each model that is printed; after a search by tests, its AIC.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        table = self._tables[0]
        return plot_dots(table.data[self._criterion], CRITERIA[self._criterion], table.title, ax)


@public
def select(
    formula: str,
    data: Any,
    direction: str = "all",
    criterion: str = "aic",
    *,
    keep: Sequence[str] = (),
    test: str = "pillai",
    alpha: float = 0.05,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    progress: bool = True,
) -> SelectionResults:
    """Choose the terms of a linear model.

    An interaction is only ever present with its margins, and every candidate is fitted to the rows
    that are complete for the whole formula.

    Parameters
    ----------
    formula : str
        The largest model.
    data : DataFrame or dict
        The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
    direction : {"all", "backward", "forward", "both"}
        All subsets, of which there may be 2¹⁶; or a stepwise search. ``"both"`` starts from the
        largest model, as R's ``step`` does.
    criterion : {"aic", "aicc", "bic", "pvalue"}
        ``"pvalue"``, for a stepwise search, adds and drops terms by `test` at the level `alpha`.
    keep : sequence of str
        Terms that every candidate has.
    test : {"pillai", "wilks", "hotelling-lawley", "roy"}
        The multivariate statistic.
    alpha : float
        The level at which a term enters or stays.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    weights : str or array_like, optional
        As in `mlm`.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.
    progress : bool
        Whether to show a progress bar when the work is long.

    Returns
    -------
    SelectionResults

    Examples
    --------
    >>> import mvmodels as mv
    >>> plastic = mv.datasets.load("plastic")
    >>> mv.select("cbind(tear, gloss, opacity) ~ rate*additive", plastic).best.formula
    'cbind(tear, gloss, opacity) ~ rate + additive'
    """
    direction = choose("direction", direction, ["all", "backward", "forward", "both"])
    criterion = choose(
        "criterion", criterion, [*CRITERIA, "pvalue"], {"p-value": "pvalue", "p": "pvalue"}
    )
    test, alpha = choose_statistic(test), check_fraction("alpha", alpha)
    if (direction, criterion) == ("all", "pvalue"):
        raise OptionError("criterion='pvalue' needs direction='backward', 'forward' or 'both'.")
    if criterion != "pvalue" and (test, alpha) != ("pillai", 0.05):
        warn(
            f"The search is by {CRITERIA[criterion]}, which ignores alpha= and test=. To use them, "
            "pass criterion='pvalue' and a stepwise direction=."
        )
    design = build_design(
        formula,
        data,
        weights=weights,
        missing=missing,
        offsets=True,
        partitioned=True,
        subset=subset,
    )
    terms = design.formula.terms
    kept = [design.formula.find_term(name) for name in ([keep] if isinstance(keep, str) else keep)]
    forced = {t for t in terms if t == INTERCEPT or any(k == t or k.contains(t) for k in kept)}
    subsets = search.marginal_subsets(terms, forced) if direction == "all" else []
    # The largest model may have more coefficients than rows, so it is solved without the checks.
    models = search.SubModels(Fitted.of(design))
    smallest = tuple(term for term in terms if term in forced)
    if models.likelihood(smallest) is None:
        fit_design(design.with_terms(smallest)).require_full_covariance("The likelihood")

    notes = ["The p-values of a model chosen on the same data are too small."]
    if direction == "all":
        found = {s: models.likelihood(s) for s in track(subsets, "Subsets", progress=progress)}
        usable = {subset: value for subset, value in found.items() if value is not None}
        order = sorted(usable, key=lambda s: (round(getattr(usable[s], criterion), 8), len(s)))
        frame = criteria_frame([usable[s] for s in order], list(map(spell_terms, order)), criterion)
        best = order[0]
        shown = frame[["n_params", criterion, "delta", "weight"]].head(_MOST_MODELS_PRINTED)
        title = f"The best {len(shown)} of {len(frame):,} subsets by {CRITERIA[criterion]}"
        if skipped := len(found) - len(usable):
            notes.append(f"{skipped:,} subsets with a singular residual covariance were left out.")
    else:
        is_test = criterion == "pvalue"
        chooser = (
            search.by_pvalue(models, test, alpha)
            if is_test
            else search.by_criterion(models, criterion)
        )
        steps = search.stepwise(models, terms, forced, direction, chooser)
        path = list(track(steps, "Steps", progress=progress))
        likelihoods = [value for step in path if (value := models.likelihood(step.terms))]
        frame = criteria_frame(likelihoods, [spell_terms(step.terms) for step in path], None)
        if is_test:
            frame["pvalue"] = [step.pvalue for step in path]
        best, shown = path[-1].terms, frame.set_axis([step.change for step in path])
        rule = f"{STATISTICS[test].title} at {alpha:g}" if is_test else CRITERIA[criterion]
        title = f"Stepwise search ({direction}) by {rule}"
    # The chosen model warns of its own terms.
    warn_of_codes(design.with_terms([term for term in terms if term not in best]), False)
    chosen = MLM(design.with_terms(best)).fit()
    heading = [f"Chosen: {chosen.formula}", f"Rows: {design.describe_rows()}"]
    table = Table(shown, title, heading, headers=HEADERS, formats=FORMATS)
    return SelectionResults(
        table, frame, chosen, notes, "aic" if criterion == "pvalue" else criterion
    )
