"""`mv.pool`: one result from the fits of a model to several imputed frames."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, overload

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import OptionError, UnsupportedError, warn
from mvmodels.base.options import check_anova_type
from mvmodels.base.results import Results, TableOfTests, output
from mvmodels.coefficients.regression import Regression
from mvmodels.coefficients.results import WithCoefficients
from mvmodels.coefficients.wald import (
    term_weights,
    wald_table,
    wald_tests_by_response,
    wald_tests_of_nested,
)
from mvmodels.comparison.nested import Nestable
from mvmodels.design.comparable import require_same_data
from mvmodels.distributions.adjustment import choose_adjustment
from mvmodels.formula.terms import INTERCEPT
from mvmodels.imputation.comparable import (
    comparable_estimates,
    count_dropped,
    count_rows,
    frames_differ,
)
from mvmodels.imputation.rubin import PooledEstimates
from mvmodels.means.methods import WithComparisons, WithMeans
from mvmodels.report.summary import Summary, Table, facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mvmodels.classify.logistic.results import LogitResults

# The coefficient of variation that a standard error may have between sets of imputations.
_MOST_VARIATION = 0.1
# With fewer residual df than this for each response, a joint test of the responses is liberal.
_DF_PER_RESPONSE = 30
_NO_LIKELIHOOD = "A pool has no likelihood. Compare nested models with mv.anova."


class PooledResults(WithCoefficients[pd.Series | pd.DataFrame]):
    """Coefficients pooled over imputations by Rubin's rules.

    Attributes
    ----------
    params, bse, tvalues, pvalues
        In the shapes that one of the fits has.
    df, fmi
        For each coefficient, Barnard and Rubin's df, and the fraction of missing information.
    m : int
        The number of fits.
    nobs : float
        The rows in each, on average.
    """

    _glance = ("nobs", "m")
    _unsupported: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(["llf", "aic", "bic"], _NO_LIKELIHOOD),
        **dict.fromkeys(
            ["anova", "marginal_means", "pairwise", "contrast", "simple_effects", "slopes"],
            "The pooled fits do not offer it. linear_hypothesis tests their coefficients.",
        ),
    }

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            is_public = not name.startswith("_") and name not in self._unsupported
            if is_public and name in dir(self._fits[0]) and not hasattr(type(self), name):
                raise UnsupportedError(f"A pool has no {name}. Each of its .fits has its own.")
            return super().__getattr__(name)

    def __init__(self, fits: Sequence[Any], estimates: PooledEstimates) -> None:
        self._fits, self._pooled, self.m = fits, estimates, len(fits)
        nobs = float(np.mean([count_rows(fit) for fit in fits]))
        self.nobs = int(nobs) if nobs.is_integer() else nobs

    def _make_estimates(self) -> PooledEstimates:
        return self._pooled

    @property
    def fits(self) -> list[Any]:
        """The fits that were pooled."""
        return list(self._fits)

    @output
    def df(self) -> pd.Series | pd.DataFrame:
        """Barnard and Rubin's degrees of freedom for each of `params`."""
        return self._like_params(self._dfs, "df")

    @output
    def _missing_shares(self) -> np.ndarray:
        def shares(rows: np.ndarray, responses: Sequence[int]) -> np.ndarray:
            return np.column_stack([self._pooled.missing_share(rows, j) for j in responses])

        return self._of_each_coefficient(shares)

    @output
    def _fractions(self) -> np.ndarray:
        return self._missing_shares + (1 - self._missing_shares) * 2 / (self._dfs + 3)

    @output
    def fmi(self) -> pd.Series | pd.DataFrame:
        """The fraction of missing information for each of `params`."""
        return self._like_params(self._fractions, "fmi")

    def _coefficient_frame(self) -> pd.DataFrame:
        frame = super()._coefficient_frame()
        frame.insert(2, "fmi", self._fractions.ravel("F"))
        return frame

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        more = {"df": self._dfs.ravel("F"), "fmi": self._fractions.ravel("F")}
        return super()._tidy_frame(alpha).assign(**more)

    def _too_few_notes(self) -> list[str]:
        """Von Hippel's (2020) rule for the imputations that make standard errors repeatable."""
        share = float(np.nan_to_num(self._missing_shares).max(initial=0))
        if self.m >= (needed := int(np.ceil(1 + (share / _MOST_VARIATION) ** 2 / 2 - 1e-6))):
            return []
        return [
            f"Up to {share:.0%} of the information is missing, so with only {self.m} imputations "
            f"the standard errors would change with the seed. Use m={max(needed, 20)} or more."
        ]

    def _identical_notes(self) -> list[str]:
        """Identical fits are right only if the model's columns had no gaps, and others did."""
        if np.nan_to_num(self._missing_shares).max(initial=0) > 1e-16:
            return []
        if frames_differ(self._fits) and not count_dropped(self._fits[0]):
            return []
        return [
            "The fits are identical, so the standard errors allow nothing for missing values. "
            "Check that each fit had its own imputed frame, and that the values were drawn at "
            "random, as by mv.impute or by scikit-learn's sample_posterior=True."
        ]

    def _test_tables(self) -> tuple[list[Table], list[str]]:
        return [], []

    def summary(self) -> Summary:
        """The pooled coefficients, with the fraction of missing information."""
        estimates, (tests, notes) = self._pooled, self._test_tables()
        figures: dict[str, Any] = {
            "Formula": self.formula,
            "Rows": f"{self.nobs:,.10g}",
            "Imputations": self.m,
        }
        if most := max(dropped := [count_dropped(fit) for fit in self._fits]):
            count = f"{most:,}" if min(dropped) == most else f"up to {most:,}"
            figures["Rows"] += f" ({count} dropped for missing values)"
        if estimates.classes is not None:
            figures["Log odds"] = f"against {estimates.classes[0]}"
        if (cov_type := getattr(self._fits[0], "cov_type", "nonrobust")) != "nonrobust":
            figures["Covariance"] = cov_type
        parts = estimates.flat_index.unique(0) if estimates.flat_index.nlevels > 1 else [None]
        tables = [
            self._coefficient_table(
                "Coefficients" if part is None else f"Coefficients of {part}", part
            )
            for part in parts
        ]
        notes += [*self._aliased_notes(), *self._level_notes(), *self._too_few_notes()]
        notes += self._identical_notes()
        notes.append(
            "fmi is the fraction of missing information. Values are assumed to be missing at "
            "random."
        )
        return Summary("Pooled over multiple imputations", [facts(figures), *tests, *tables], notes)

    def predict(
        self, data: Any = None, random: bool = True, *, conditional: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The mean of the fits' predictions.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default each fit predicts its own.
        random, conditional : bool
            For mixed models, as in the fits' own `predict`.

        Returns
        -------
        Series or DataFrame
        """
        if not isinstance(self._fits[0], WithCoefficients):
            raise UnsupportedError("A pool of statsmodels results has only their coefficients.")
        options = (
            {} if random and not conditional else {"random": random, "conditional": conditional}
        )
        return sum(fit.predict(data, **options) for fit in self._fits) / self.m

    def plot(self) -> "Figure":
        """The same as `plot_coefficients`."""
        return self.plot_coefficients()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.m} imputations>"


class PooledTermResults(PooledResults, WithComparisons, Nestable):
    """A pool of fits that have terms. Terms and nested models are tested by D1."""

    def _test_notes(self) -> list[str]:
        count = len(self._pooled.responses)
        df = getattr(self._fits[0], "df_resid", np.inf)
        if count == 1 or df >= _DF_PER_RESPONSE * count:
            return []
        return [
            f"With {df} residual df for {count} responses, these p-values are somewhat too small."
        ]

    def _default_type(self, typ: object) -> int:
        return check_anova_type(Regression(self._fits[0]).default_type if typ is None else typ)

    def _term_weights(self, typ: int, responses: Sequence[int] = ()) -> dict[str, FloatArray]:
        """The hypotheses of the fits themselves, averaged where they depend on imputed values."""
        estimates, own_rows = self._pooled, (Regression(fit).term_rows(typ) for fit in self._fits)
        if not (each := [rows for rows in own_rows if rows is not None]):
            return term_weights(estimates, typ, responses)
        found, slices = {}, estimates.design.coding.slices
        for term in (term for term in each[0] if term != INTERCEPT):
            own = np.flatnonzero(estimates.kept[slices[term]]) + slices[term].start
            rows = each[0][term]
            if typ < 3 and all(len(x[term]) == len(own) > 0 for x in each):
                # Before averaging, normalise each hypothesis to the identity on the term's
                # coefficients.
                rows = np.mean([np.linalg.solve(x[term][:, own], x[term]) for x in each], axis=0)
            found[term.name] = estimates.stacked(rows, responses or range(len(estimates.responses)))
        return found

    def anova(self, typ: int | None = None) -> TableOfTests:
        """Test each term by D1 with Reiter's df, over all the responses at once.

        Parameters
        ----------
        typ : {1, 2, 3}, optional
            As for one of the fits, and with the same default.

        Returns
        -------
        TableResult
            Its ``table`` has ``df``, ``statistic``, ``F``, ``df_num``, ``df_den`` and ``pvalue``.
        """
        typ = self._default_type(typ)
        title = f"Type {'I' * typ} pooled Wald tests (D1)"
        return wald_table(self._pooled, self._term_weights(typ), title, notes=self._test_notes())

    def univariate_anova(self, typ: int | None = None, adjust: str | None = None) -> TableOfTests:
        """Test each term for each response, by D1.

        Parameters
        ----------
        typ : {1, 2, 3}, optional
            As in `anova`.
        adjust : str, optional
            A method of `adjust_pvalues`. It adds ``pvalue_adj``, adjusted over the responses.

        Returns
        -------
        TableResult
            Its ``table`` has the index (response, term).
        """
        typ, estimates = self._default_type(typ), self._pooled
        weights = [self._term_weights(typ, [j]) for j in range(len(estimates.responses))]
        return wald_tests_by_response(estimates, weights, typ, choose_adjustment(adjust))

    def _test_tables(self) -> tuple[list[Table], list[str]]:
        is_moderated = getattr(self._fits[0], "cov_type", None) == "moderated"
        if is_moderated or not self._pooled.design.formula.predictors:
            return [], []
        found = self.anova(2).summary()
        return [replace(found.tables[0], heading=())], list(found.notes)

    @classmethod
    def _compares_with(cls, other: Results) -> bool:
        return isinstance(other, PooledTermResults)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableOfTests:
        if len({result.m for result in results}) > 1:
            raise OptionError("The models must be fitted to the same imputations.")
        for fits in zip(*(result._fits for result in results), strict=True):
            parts = [Regression(fit).estimates for fit in fits]
            require_same_data([part.design for part in parts])
            if len({(type(part), part.design.formula.random) for part in parts}) > 1:
                raise OptionError("Pooled models may differ in their fixed terms only.")
        return wald_tests_of_nested([result._pooled for result in results])

    def update(self, formula: str) -> PooledResults:
        """Fit another formula to the same imputations, and pool those fits.

        Parameters
        ----------
        formula : str
            A ``.`` stands for the same side of this model: ``". ~ . - x"``.

        Returns
        -------
        PooledResults
        """
        return pool([fit.update(formula) for fit in self._fits])


class PooledMeansResults(PooledTermResults, WithMeans):
    """A pool of fits that have marginal means. One reference grid serves all the imputations."""


class PooledLogitResults(PooledMeansResults):
    """A pool of logistic regressions."""

    _coefficient_noun = "Log odds ratio"

    @property
    def classes(self) -> list[Any]:
        """The classes; the first is the baseline."""
        return list(self._fits[0].classes)

    def predict_proba(self, data: Any = None) -> pd.DataFrame:
        """The mean of the fits' probabilities of each class.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default each fit predicts its own.

        Returns
        -------
        DataFrame
        """
        return sum(fit.predict_proba(data) for fit in self._fits) / self.m

    def predict(self, data: Any = None, *, threshold: float | None = None) -> pd.Series:  # type: ignore[override]
        """The class with the highest of `predict_proba`.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. By default each fit predicts its own.
        threshold : float, optional
            With two classes, predict the second where its probability is above this.

        Returns
        -------
        Series
        """
        name = self._fits[0].predict(data, threshold=threshold).name
        values = (proba := self.predict_proba(data)).to_numpy()
        codes = values.argmax(axis=1) if threshold is None else 1 * (values[:, 1] > threshold)
        best = pd.Series(proba.columns[codes], proba.index, name=name)
        return best.where(proba.notna().all(axis=1))

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the coefficients and of their intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``lower`` and ``upper``.
        """
        return self._exponentiated(alpha)


@overload
def pool(fits: "Iterable[LogitResults]") -> PooledLogitResults: ...
@overload
def pool(fits: Iterable[WithMeans]) -> PooledMeansResults: ...
@overload
def pool(fits: Iterable[WithComparisons]) -> PooledTermResults: ...
@overload
def pool(fits: Iterable[object]) -> PooledResults: ...
@public
def pool(fits: Iterable[Any]) -> PooledResults:
    """Combine the fits of one model to imputed frames, by Rubin's rules.

    Parameters
    ----------
    fits : iterable
        Two or more fits of `mlm`, `manova`, `sur`, `logit`, `lmer`, `mmrm` or `fixed_effects`, or
        statsmodels results. The frames may have been imputed by any program.

    Returns
    -------
    PooledResults
        With the coefficients' calls of one such fit, and its tests and means if it has them.

    Examples
    --------
    >>> import mvmodels as mv
    >>> imputed = mv.impute(mv.datasets.load("blues"), rng=1)
    >>> fit = mv.pool([mv.mlm("cbind(m2, m3) ~ pre + treatment", d).fit() for d in imputed])
    >>> fit.fmi.shape
    (3, 2)
    """
    is_sequence = isinstance(fits, Iterable) and not isinstance(fits, str | pd.DataFrame)
    fits = list(fits) if is_sequence else []
    if len(fits) < 2:
        raise OptionError("pool takes a list of two or more fits, one for each imputed frame.")
    estimates, first = PooledEstimates(comparable_estimates(fits)), fits[0]
    kind: type[PooledResults] = PooledResults
    if isinstance(first, WithMeans):
        kind = PooledMeansResults if estimates.classes is None else PooledLogitResults
    elif isinstance(first, WithComparisons):
        kind = PooledTermResults
    pooled = kind(fits, estimates)
    for message in [*pooled._too_few_notes(), *pooled._identical_notes()]:
        warn(message)
    return pooled
