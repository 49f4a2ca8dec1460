"""The result of a repeated-measures analysis, from wide or from long data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.base.options import choose
from mvmodels.base.results import TableOfTests, output
from mvmodels.coefficients.estimates import Estimates
from mvmodels.design.design import Design
from mvmodels.drawing.canvas import say_left_out
from mvmodels.formula.terms import Term
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses import he_plots
from mvmodels.linear.hypotheses.anova import TYPE_TITLES
from mvmodels.linear.hypotheses.tester import Hypothesis, Tester
from mvmodels.linear.repeated.analysis import (
    CORRECTED,
    SIZES,
    UNIVARIATE,
    Analysis,
    analyse,
    effect_name,
    spaces_between,
)
from mvmodels.linear.repeated.estimates import OccasionEstimates
from mvmodels.linear.repeated.occasions import Within
from mvmodels.means.methods import WithMeans
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADERS = {
    "error_sum_sq": "Error SS",
    "statistic": "Mauchly W",
    "epsilon_gg": "GG eps",
    "epsilon_hf": "HF eps",
    "pvalue_gg": "Greenhouse-Geisser",
    "pvalue_hf": "Huynh-Feldt",
    "eta_sq_partial": "partial",
    "eta_sq_generalized": "generalised",
}


class RepeatedMeasuresResults(TableOfTests, WithMeans):  # type: ignore[misc]
    """Tests of between, within and interaction effects, and the means behind them.

    Attributes
    ----------
    table : DataFrame
        The multivariate tests, of all the measures together. For ``test="all"`` its index is
        (term, test).
    univariate : DataFrame
        The tests that assume sphericity, with ``pvalue_gg`` and ``pvalue_hf`` corrected for its
        failure, ``eta_sq_partial`` and ``eta_sq_generalized``. With several measures its index is
        (measure, term), as is that of `sphericity`.
    sphericity : DataFrame
        For each within effect of more than 1 df: Mauchly's ``statistic`` and ``pvalue``, and the
        Greenhouse-Geisser and Huynh-Feldt epsilons.
    """

    def __init__(
        self,
        fitted: Fitted,
        within: Within,
        test: str,
        typ: int,
        observed: Any,
        notes: Sequence[str] = (),
    ) -> None:
        self._fitted, self._within, self._remarks = fitted, within, tuple(notes)
        self._typ = typ
        self._analysis = found = analyse(fitted, within, test, typ, observed)
        heading = [f"Model: {fitted.design.formula.text}"]
        if len(within.measures) > 1:
            heading.append(f"Measures, tested together: {', '.join(within.measures)}")
        title = f"{TYPE_TITLES[typ]} repeated-measures MANOVA"
        table = Tester(fitted).table(found.multivariate, title, heading, test)
        each = [x for name in within.measures for x in _tables_of(found, name, within)]
        super().__init__(table, *each, notes=[*notes, *found.notes])

    @output
    def univariate(self) -> pd.DataFrame:
        """The tests that assume sphericity, their corrected p-values, and the effect sizes."""
        return self._analysis.univariate

    @output
    def sphericity(self) -> pd.DataFrame:
        """Mauchly's test and the epsilons."""
        return self._analysis.sphericity

    def apa(self, row: Any = None, *, univariate: str | None = None) -> str:
        """A test as APA's style writes it in a sentence.

        Parameters
        ----------
        row : label, optional
            The term. By default there is a line for each that has a test.
        univariate : {None, "gg", "hf", "uncorrected"}
            In place of the multivariate test, the univariate one with partial η², on Greenhouse
            and Geisser's df, on Huynh and Feldt's, or on those that assume sphericity.
            ``"none"``, afex's word for no correction, is the same as ``"uncorrected"``.

        Returns
        -------
        str
        """
        if univariate is None:
            return super().apa(row)
        choice = choose(
            "univariate", univariate, ["gg", "hf", "uncorrected"], {"none": "uncorrected"}
        )
        frame = self.univariate
        if choice != "uncorrected":
            epsilon = self._analysis.epsilons[choice].fillna(1)
            frame[["df_num", "df_den"]] = frame[["df_num", "df_den"]].mul(epsilon, axis=0)
            frame["pvalue"] = frame[f"pvalue_{choice}"].fillna(frame["pvalue"])
        return TableOfTests(Table(frame)).apa(row)

    def _make_estimates(self) -> Estimates:
        return OccasionEstimates(self._fitted, self._within, self._remarks)

    def plot(self, responses: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The profile plot: each group's means over the occasions, in a panel for each measure.

        The within factor with the most levels runs along the axis. For another arrangement, plot
        `marginal_means`.

        Parameters
        ----------
        responses : sequence of str, optional
            The measures to draw; all by default.
        ax : Axes, optional
            The axes to draw on, for one measure.

        Returns
        -------
        Figure
        """
        return plot_profiles(self, self._fitted.design, self._within, responses, ax)

    def plot_he(
        self,
        effect: str | None = None,
        *,
        scaling: str = "significance",
        alpha: float = 0.05,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The HE plot of a within effect and its interactions, on differences of successive levels.

        Parameters
        ----------
        effect : str, optional
            A within factor, or an interaction of them; by default the first factor.
        scaling : {"significance", "effect"}
            With the first, H protrudes from E in some direction, which may not be drawn, if and
            only if Roy's exact test rejects at `alpha`. With the second they have one divisor.
        alpha : float
            The level of the significance scaling.
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        fitted, level = self._fitted, he_plots.read_scaling(scaling, alpha)
        effects = {":".join(factors): factors for factors in self._within.contrasts() if factors}
        name = choose("effect", next(iter(effects)) if effect is None else effect, effects)
        steps, solution = self._within.steps(effects[name]), fitted.solution
        transform, total = steps.to_numpy(), steps.shape[1]
        if (r_e := fitted.error_factor(transform)) is None:
            raise DataError(f"The error matrix of {name} is singular, so it has no HE plot.")
        hypotheses: dict[str, Hypothesis] = {}
        terms: dict[str, Term] = {}
        for term, basis in spaces_between(fitted, self._within, self._typ).items():
            if basis.shape[1]:
                label, explained = effect_name(term, effects[name]), basis.T @ solution.effects
                hypotheses[label] = Hypothesis(explained @ transform, r_e, solution.df_resid)
                terms |= {label: term} if len(term.variables) == 1 else {}
        count = min(total, he_plots.MOST_AXES if ax is None else 2)
        values = fitted.weighted_rows("plot_he").response_matrix() @ steps.iloc[:, :count]
        axes = np.eye(total, count)
        figure = he_plots.draw(fitted, hypotheses, axes, values, terms, level, ax, marks_zero=True)
        return say_left_out(figure, ax, count, total, "differences")


def plot_profiles(
    result: WithMeans,
    design: Design,
    within: Within,
    responses: Sequence[str] | None,
    ax: "Axes | None",
) -> "Figure":
    """The means over the within factor that has the most levels, for all the other factors."""
    own = list(within.occasions.nunique().sort_values(ascending=False, kind="stable").index)
    groups = [variable.label for variable in design.factors(design.formula.predictors)]
    factors = [*own[:1], *groups, *own[1:]]
    return result.marginal_means(factors[:1], factors[1:]).plot(responses, ax=ax)


def _tables_of(found: Analysis, measure: str, within: Within) -> list[Table]:
    """The univariate tables of one measure."""
    tests, sphericity, whose = found.univariate, found.sphericity, ""
    if len(within.measures) > 1:
        tests, sphericity = (
            each[each.index.get_level_values(0) == measure].droplevel(0).rename_axis(None)
            for each in (tests, sphericity)
        )
        whose = f" of {measure}"
    title = f"Univariate tests{whose}, assuming sphericity"
    tables = [Table(tests[UNIVARIATE], title, headers=_HEADERS, stars="pvalue")]
    if len(sphericity):
        tables.append(Table(sphericity, f"Sphericity{whose}", headers=_HEADERS, stars="pvalue"))
        corrected = tests[CORRECTED].dropna(how="all")
        tables.append(Table(corrected, f"Corrected p-values{whose}", headers=_HEADERS))
    sizes = tests[SIZES].iloc[1:].dropna(how="all")
    tables.append(Table(sizes, f"Eta-squared{whose}", headers=_HEADERS, formats=3))
    return [table for table in tables if len(table.data)]
