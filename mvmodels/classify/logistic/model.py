"""Binary and multinomial logistic regression."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import ConvergenceWarning, FormulaError, OptionError, listing, warn
from mvmodels.base.options import check_anova_type, check_fraction
from mvmodels.base.results import TableResult, output
from mvmodels.classify.classes import class_index, classes_of, require_classes
from mvmodels.classify.classifier import Classifier, Rule
from mvmodels.classify.logistic.fit import (
    compare_nested,
    explain_separation,
    fit_logit,
    fold_rule,
    term_tests,
)
from mvmodels.classify.logistic.means import LogitEstimates
from mvmodels.comparison.criteria import Candidate, Likelihood
from mvmodels.design import Design, build_design, design_from_arrays
from mvmodels.design.build import update_design
from mvmodels.design.model import DesignModel
from mvmodels.distributions.tails import normal_critical, normal_pvalue
from mvmodels.drawing.estimates import plot_slopes
from mvmodels.effects.methods import WithMeans
from mvmodels.formula import INTERCEPT
from mvmodels.report import Summary, Table
from mvmodels.report.summary import facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class LogitResults(Classifier, WithMeans):
    """A fitted logistic regression.

    Coefficients are log odds against the first class. With two classes `params`, `bse`, `tvalues`
    and `pvalues` are Series; with more they are frames, with a column for each later class.

    Attributes
    ----------
    llf, deviance, aic, bic : float
    df_resid : int
        Rows times one less than the classes, minus the coefficients.
    converged : bool
    separation : {None, "complete", "quasi-complete"}
    """

    def __init__(self, design: Design) -> None:
        require_classes(design)
        self._design = design
        self._fitted = fit = fit_logit(design)
        self.llf = fit.optimum.llf
        self.deviance = abs(2 * self.llf)
        self.aic = self.deviance + 2 * fit.n_parameters
        self.bic = self.deviance + float(np.log(design.nobs)) * fit.n_parameters
        self.df_resid = design.nobs * (len(self.classes) - 1) - fit.n_parameters
        self.converged = bool(fit.optimum.converged)
        kinds = ("quasi-complete", "complete")
        self.separation = kinds[fit.separation.complete] if fit.separation else None
        trouble = f"The fit did not converge in {fit.optimum.n_iter} steps."
        self._trouble = explain_separation(fit) if fit.separation else trouble
        if not self.converged:
            warn(self._trouble, ConvergenceWarning)

    def _proba(self, design: Design) -> FloatArray:
        return self._fitted.proba(design)

    def _refit(self, design: Design, rng: np.random.Generator) -> Rule:
        return fold_rule(design)

    def _flat_index(self) -> pd.Index:
        names, later = self._design.column_names, class_index(self._design)[1:]
        return pd.Index(names) if len(later) == 1 else pd.MultiIndex.from_product([later, names])

    @output
    def _table(self) -> pd.DataFrame:
        estimate, std_err = self._fitted.estimates(), np.sqrt(np.diag(self._fitted.covariance()))
        z = estimate / std_err
        columns = {"estimate": estimate, "std_err": std_err, "z": z, "pvalue": normal_pvalue(z)}
        return pd.DataFrame(columns, self._flat_index())

    def _shaped(self, column: str) -> Any:
        values, later = self._table[column], class_index(self._design)[1:]
        if len(later) == 1:
            return values
        by_class = values.to_numpy().reshape(len(later), -1)
        return pd.DataFrame(by_class.T, self._design.column_names, later)

    @output
    def params(self) -> Any:
        """The coefficients; NaN if aliased."""
        return self._shaped("estimate")

    @output
    def bse(self) -> Any:
        """Standard errors; NaN for a coefficient that is aliased or has no finite estimate."""
        return self._shaped("std_err")

    @output
    def tvalues(self) -> Any:
        """Wald's z statistics."""
        return self._shaped("z")

    @output
    def pvalues(self) -> Any:
        """Two-sided p-values of Wald's tests."""
        return self._shaped("pvalue")

    @output
    def aliased(self) -> list[str]:
        """Columns left out because they follow from those before them."""
        return pd.Index(self._design.column_names)[~self._fitted.basis.kept].tolist()

    @output
    def null_deviance(self) -> float:
        """The deviance with an intercept alone or, as in R, with nothing if there is none."""
        design = self._design
        if design.offset is not None:
            kept = [INTERCEPT] if design.formula.has_intercept else []
            return -2 * fit_logit(design.with_terms(kept)).optimum.llf
        counts = classes_of(self._design).counts()
        shares = counts / self.nobs if self._design.formula.has_intercept else 1 / len(counts)
        return float(-2 * np.sum(counts * np.log(shares)))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients, by (class, coefficient) if multinomial."""
        return pd.DataFrame(self._fitted.covariance(), self._flat_index(), self._flat_index())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the coefficients, as R's ``confint.default``.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by (class, coefficient) if multinomial.
        """
        estimate = self._table["estimate"]
        reach = normal_critical(check_fraction("alpha", alpha)) * self._table["std_err"]
        return pd.DataFrame({"lower": estimate - reach, "upper": estimate + reach})

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the coefficients and of their Wald intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``lower`` and ``upper``. The intercept's row holds odds, not a ratio.
        """
        logs = self.conf_int(alpha)
        logs.insert(0, "odds_ratio", self._table["estimate"])
        with np.errstate(over="ignore"):
            return np.exp(logs)

    def anova(self, typ: int = 1) -> TableResult:
        """Likelihood-ratio tests of the terms.

        Parameters
        ----------
        typ : {1, 2}
            Test each term after those before it, as R's ``anova``, or after all that do not
            contain it, as ``car::Anova``.

        Returns
        -------
        TableResult
            Its ``table`` has ``df``, ``statistic`` and ``pvalue`` for each term.
        """
        if (number := check_anova_type(typ)) == 3:
            raise OptionError("typ must be 1 or 2 for a logit model.")
        return term_tests(self._fitted, number)

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableResult:
        return compare_nested([result._fitted for result in results])

    def _for_means(self) -> LogitEstimates:
        return LogitEstimates(self._fitted)

    def _likelihood(self) -> Candidate:
        found = Likelihood.of(self.llf, self._fitted.n_parameters, self.nobs)
        return Candidate.of_design(self._design, found)

    def plot(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """The log odds ratios with their intervals, in a panel for each class after the first.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            For two classes.

        Returns
        -------
        Figure
        """
        limits, first, later = self.conf_int(alpha), self.classes[0], self.classes[1:]
        frames = {
            f"{name} against {first}": limits.xs(name) if len(later) > 1 else limits
            for name in later
        }
        label = f"Log odds ratio, {100 * (1 - alpha):g}% interval"
        return plot_slopes(frames, self._design.recipe.intercept_name, label, ax)

    def update(self, formula: str) -> Self:
        """Fit another formula to the same data.

        Parameters
        ----------
        formula : str
            A ``.`` stands for the same side of this model: ``". ~ . - age"``.

        Returns
        -------
        LogitResults
        """
        return type(self.model)(update_design(self._design, formula)).fit()

    def summary(self) -> Summary:
        """Deviances, coefficients and odds ratios."""
        first, *later = self.classes
        df_null = (self.nobs - self._design.formula.has_intercept) * len(later)
        figures = self._facts() | {
            "Log odds of": f"{listing(later)} against {listing([first])}",
            "Null deviance": f"{self.null_deviance:.2f} on {df_null:,} df",
            "Residual deviance": f"{self.deviance:.2f} on {self.df_resid:,} df",
            "AIC": f"{self.aic:.2f}",
        }
        tables = [
            facts(figures | self._training_error()),
            Table(self._table, "Coefficients", stars="pvalue"),
        ]
        ratios = self.odds_ratios().dropna()
        ratios = ratios[ratios.index.get_level_values(-1) != self._design.recipe.intercept_name]
        if len(ratios):
            title = "Odds ratios with 95% Wald intervals"
            tables.append(Table(ratios, title, headers={"odds_ratio": "odds ratio"}))
        notes = [] if self.converged else [self._trouble]
        if self.aliased:
            notes.append(f"Not estimated, as made of earlier columns: {listing(self.aliased)}.")
        title = "Logistic regression" if len(later) == 1 else "Multinomial logistic regression"
        return Summary(title, tables, notes)


class Logit(DesignModel):
    """Binary or multinomial logistic regression, from arrays.

    Parameters
    ----------
    endog : array_like
        The class of each row.
    exog : array_like
        The predictors. As in statsmodels no intercept is added: a column of ones is taken as it.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.

    See Also
    --------
    logit : The same from a formula.
    """

    def __init__(self, endog: Any, exog: Any = None, *, missing: str = "drop") -> None:
        self._design = design_from_arrays(endog, exog, response="categorical", missing=missing)
        require_classes(self._design)
        if self._design.offset is not None and len(classes_of(self._design).levels) > 2:
            raise FormulaError("An offset shifts one log odds, so it needs two classes.")

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, subset: Any = None, missing: str = "drop"
    ) -> Self:
        """Logistic regression: binary for two classes, multinomial for more.

        As in R, the odds are those of each later level against the first.

        Parameters
        ----------
        formula : str
            Such as ``"low ~ age + smoke"``. The response holds each row's class, as text, a
            Categorical, booleans or whole numbers.
        data : DataFrame or dict
            The rows: a pandas or Polars frame, an Arrow table or a dict of columns.
        subset : str or array_like of bool, optional
            The rows to use: a condition such as ``"age > 18"``, or a mask.
        missing : {"drop", "raise"}
            What to do about rows with a missing value.

        Returns
        -------
        Logit
            Call its ``fit()``.

        Examples
        --------
        >>> import mvmodels as mv
        >>> fit = mv.logit("am ~ wt", mv.datasets.load("mtcars")).fit()
        >>> fit.params.round(3).to_dict()
        {'Intercept': 12.04, 'wt': -4.024}
        """
        return cls(
            build_design(
                formula, data, response="categorical", missing=missing, offsets=True, subset=subset
            )
        )

    def fit(self) -> LogitResults:
        """Maximise the likelihood. If the classes are separated, a warning says by what."""
        return LogitResults(self._design)


logit = Logit.from_formula
