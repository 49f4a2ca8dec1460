"""Whether a scale measures the same thing in several groups."""

import copy
import itertools
from typing import Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, OptionError, listing
from mvmodels.base.results import TableOfTests, output
from mvmodels.comparison.likelihood_ratio import ratio_columns
from mvmodels.factor.confirmatory.follow_ups.modification import equality_tests
from mvmodels.factor.confirmatory.follow_ups.nesting import DIFFERENCE_TESTS, difference_test
from mvmodels.factor.confirmatory.model import CFA, as_list
from mvmodels.factor.confirmatory.results import CFAResults
from mvmodels.factor.confirmatory.specification.defaults import ModelOptions
from mvmodels.factor.confirmatory.specification.steps import invariant
from mvmodels.factor.confirmatory.specification.structure import Structure
from mvmodels.factor.confirmatory.summaries import level_notes
from mvmodels.report.summary import Table

_STEPS = {
    "metric": ("loadings",),
    "scalar": ("loadings", "intercepts"),
    "strict": ("loadings", "intercepts", "residuals"),
}
_MOST_PRINTED = 3


class InvarianceStep(CFA):
    """A model of `invariance`. Its labels apply within each group, and never across groups."""

    def _structure_with(self, options: ModelOptions) -> Structure:
        return invariant(self._syntax, self._data.n_thresholds, options)

    def _warn_of_shared_labels(self) -> None:
        """No label ties the groups together."""

    def _step(self, equal: tuple[str, ...], partial: list[Any]) -> Self:
        """The model of the same data in which these kinds of parameter are equal."""
        other, is_ordinal = copy.copy(self), bool(self._data.n_thresholds)
        equal = ("thresholds", *equal) if is_ordinal else equal
        other._specify(equal, partial, is_ordinal and "residuals" in equal)
        return other


class Invariance(TableOfTests):
    """The result of `invariance`.

    Attributes
    ----------
    table : DataFrame
        A row for each model: ``chisq``, ``df``, ``cfi``, ``rmsea`` and ``srmr``; their changes
        from the row above, such as ``delta_cfi``; and the ``pvalue`` of ``delta_chisq``. With a
        robust estimator that is the scaled difference, and not the difference of ``chisq``.
    """

    def __init__(self, results: dict[str, CFAResults]) -> None:
        self._results, fits = results, {name: each._fit for name, each in results.items()}
        first = fits["configural"]
        rows = [[x._fit.statistic, x._fit.df, x.cfi, x.rmsea, x.srmr] for x in results.values()]
        columns = ["chisq", "df", "cfi", "rmsea", "srmr"]
        frame = pd.DataFrame(rows, pd.Index(results, name="model"), columns)
        changes = frame.diff().add_prefix("delta_")
        tests = [difference_test(*pair) for pair in itertools.pairwise(fits.values())]
        statistic = np.array([np.nan, *(test[0] for test in tests)])
        tested = ratio_columns(statistic, changes["delta_df"].to_numpy())
        changes["delta_chisq"], changes["pvalue"] = tested["statistic"], tested["pvalue"]
        # Each step is searched only for the constraints that it adds.
        added, observed = {}, equality_tests(first).index
        for name in list(fits)[1:]:
            found = equality_tests(fits[name])
            added[name] = found[~found.index.isin(observed)].drop(columns="std_epc")
            observed = observed.union(found.index)
        self._constraints = pd.concat(added, names=["model"])

        sizes = zip(first.groups or [], first.samples, strict=True)
        version = "standard" if first.estimator == "ml" else "scaled"
        source = results["configural"]
        heading = [
            f"Rows: {source._moments.describe()['Rows']}",
            "Groups: " + ", ".join(f"{name} ({sample.nobs:,})" for name, sample in sizes),
            f"Estimator: {first.estimator.upper()}, with the {version} chi-square, CFI and RMSEA",
        ]
        if partial := results["strict"].model._options.partial:
            heading.append(f"Free in each group: {', '.join(each.name for each in partial)}")
        headers = {"chisq": "Chisq", "cfi": "CFI", "rmsea": "RMSEA", "srmr": "SRMR", "df": "df"}
        formats = {"chisq": 3, "cfi": 4, "rmsea": 4, "srmr": 4}
        tables = [
            Table(frame, "Measurement invariance", heading, headers=headers, formats=formats),
            Table(
                changes[1:],
                f"Changes from the model before, with {DIFFERENCE_TESTS[first.estimator]}",
                headers={f"delta_{key}": x for key, x in headers.items()},
                formats={f"delta_{key}": x for key, x in formats.items()},
                stars="pvalue",
            ),
            Table(
                self._constraints.groupby("model", sort=False).head(_MOST_PRINTED),
                "The constraints that fit worst",
                headers={"group": "In group", "mi": "Index", "epc": "Expected change"},
                formats={"mi": 3},
            ),
        ]
        notes = [
            "An index is about how much the unscaled chi-square would fall if that parameter were "
            "free in that group. To free it, name it in partial=.",
            *dict.fromkeys(note for test in tests for note in test[2]),
            *(f"The {name} model: {text}" for name, x in fits.items() for text in x.problems()),
            *source._data.notes(first.structure.roles),
            *level_notes(first, is_difference=True),
        ]
        if failed := [name for name, fit in fits.items() if not fit.found.converged]:
            notes.append(f"The fit did not converge for {listing(failed)}.")
        if first.estimator == "wlsmv":
            notes.append(
                "For ordered items these are Wu and Estabrook's models: metric has equal "
                "thresholds and loadings, and scalar equal intercepts too. Binary items leave the "
                "metric step nothing to test."
            )
        super().__init__(*tables, notes=notes, full=frame.join(changes))

    @output
    def fits(self) -> dict[str, CFAResults]:
        """The fit of each model, under its name."""
        return self._results

    @output
    def constraints(self) -> pd.DataFrame:
        """The score test of each constraint that a model adds, worst first, and in which group."""
        return self._constraints

    def apa(self, row: Any = None) -> str:
        """The test of a step as APA's style writes it in a sentence.

        Parameters
        ----------
        row : str, optional
            The model. By default there is a line for each step.
        """
        names = {"delta_chisq": "statistic", "delta_df": "df"}
        frame = self.table[[*names, "pvalue"]].rename(columns=names)
        return TableOfTests(Table(frame, headers={"statistic": "Chisq"})).apa(row)


@public
def invariance(
    formula: str,
    data: Any,
    *,
    group: Any,
    ordered: Any = None,
    partial: Any = (),
    estimator: str | None = None,
    std_lv: bool = False,
    subset: Any = None,
    missing: str = "drop",
    max_iter: int = 300,
    progress: bool = True,
) -> Invariance:
    """Fit the configural, metric, scalar and strict models, and test each against the one before.

    The configural model has no constraints across groups. Each later model adds one kind: equal
    loadings, equal intercepts, and equal residual variances. Only the indicators' parameters are
    held equal. The tests do not depend on how the factors are scaled, and labels and constraints
    apply within each group.

    Parameters
    ----------
    formula : str
        The model, as in `cfa`.
    data : DataFrame or dict
        The rows of all groups.
    group : str or array_like
        The column of groups, or a group for each row.
    ordered, partial, std_lv, subset, missing
        As in `cfa`.
    estimator : {"ml", "mlm", "mlr", "wlsmv"}, optional
        As in `CFA.fit`.
    max_iter : int
        The most iterations of each model from one start.
    progress : bool
        Show a bar if the work takes long.

    Returns
    -------
    Invariance
        With ``table``, ``constraints`` and ``fits``.

    Examples
    --------
    >>> import mvmodels as mv
    >>> pupils = mv.datasets.load("holzinger")
    >>> found = mv.invariance("verbal =~ x4 + x5 + x6", pupils, group="school")
    >>> found.table["df"].tolist()
    [0, 2, 4, 7]
    """
    if group is None:
        raise OptionError("Invariance is a comparison of groups. Pass group=.")
    options = {"ordered": ordered, "std_lv": std_lv, "subset": subset, "missing": missing}
    configural = InvarianceStep(formula, data, group=group, **options)
    if not configural._structure.roles.factors:
        raise DataError("Invariance concerns factors, and the model has none.")
    models, partial = {"configural": configural}, as_list(partial)
    models |= {name: configural._step(equal, partial) for name, equal in _STEPS.items()}
    models["strict"]._warn_of_idle_exceptions()
    models["strict"]._warn_of_distant_covariates()
    settings: dict[str, Any] = {"estimator": estimator, "max_iter": max_iter, "progress": progress}
    return Invariance({name: model.fit(**settings) for name, model in models.items()})
