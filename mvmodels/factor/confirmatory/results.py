"""The results of a confirmatory factor or structural equation model."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, Seed
from mvmodels.base.errors import OptionError, UnsupportedError, counted, suggestion
from mvmodels.base.likelihood import Likelihood, WithLikelihood
from mvmodels.base.options import check_count, check_flag, choose, generator
from mvmodels.base.results import HypothesisTest, TableOfTests, TableResult, output
from mvmodels.coefficients.contrast_tests import WithContrastTests
from mvmodels.coefficients.plain import PlainEstimates
from mvmodels.comparison.criteria import Candidate
from mvmodels.comparison.nested import Nestable
from mvmodels.covariance.moments import Moments
from mvmodels.distributions.tails import normal_pvalue
from mvmodels.drawing.structure.paths import path_diagram
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure
from mvmodels.factor.confirmatory.estimation.data import Data
from mvmodels.factor.confirmatory.follow_ups.bootstrap import bootstrap_fit
from mvmodels.factor.confirmatory.follow_ups.modification import modification_indices
from mvmodels.factor.confirmatory.follow_ups.nesting import nested_models
from mvmodels.factor.confirmatory.follow_ups.reliability import FactorReliability
from mvmodels.factor.confirmatory.follow_ups.scores import factor_scores
from mvmodels.factor.confirmatory.specification.structure import lowest_first
from mvmodels.factor.confirmatory.summaries import cfa_summary, model_test
from mvmodels.factor.information import jacobian, standard_errors, wald_limits
from mvmodels.factor.likelihood import observed_frame
from mvmodels.report.summary import Summary
from mvmodels.resampling.replicates import BootstrapResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CFAResults(WithContrastTests, WithLikelihood, Nestable):
    """A fitted confirmatory factor or structural equation model, by lavaan's conventions.

    With groups, each matrix has the group as the outer level of its index.

    Attributes
    ----------
    cfi, tli, rmsea, srmr : float
        The indices of fit. With a robust estimator the first three are the scaled ones.
    llf, aic, bic : float
        The means count as parameters only with ``missing="em"``, groups or ``~ 1``. The likelihood
        is conditional on the covariates. Least squares has none.
    estimator : str
    n_params : int
    converged : bool
    n_iter : int
    nobs : int
    """

    _glance = ("nobs", "llf", "aic", "bic", "cfi", "tli", "rmsea", "srmr", "converged")

    def __init__(
        self, fit: FittedStructure, data: Data, moments: Moments, text: str, shows_means: bool
    ) -> None:
        self._fit, self._structure, self._roles = fit, fit.structure, fit.structure.roles
        self._data, self._moments, self._text, self._shows_means = data, moments, text, shows_means
        self.converged, self.n_iter = fit.found.converged, fit.found.n_iter
        self.nobs, self.n_params = fit.objective.nobs, len(fit.point.free)
        self.estimator, self.srmr = fit.estimator, fit.srmr
        indices = fit.indices["standard" if fit.estimator == "ml" else "scaled"]
        self.cfi, self.tli, self.rmsea = (float(indices[x]) for x in ("cfi", "tli", "rmsea"))

    def _criteria(self) -> Likelihood:
        if self.estimator == "wlsmv":
            raise UnsupportedError(
                "A fit by least squares has no likelihood. Compare nested fits with mv.anova."
            )
        return Likelihood.of(self._fit.llf, self.n_params, self.nobs)

    def _square(self, matrices: Iterable[FloatArray], names: list[str]) -> pd.DataFrame:
        return self._fit.stacked(pd.DataFrame(matrix, names, names) for matrix in matrices)

    def _as_loadings(self, values: FloatArray) -> pd.DataFrame:
        structure, roles, p = self._structure, self._roles, len(self._roles.variables)
        chosen, frames = structure.layout.is_loading, []
        rows, columns = structure.layout.rows[chosen], structure.layout.columns[chosen]
        for own in structure.by_group(values[: len(structure.parameters)]):
            matrix = np.zeros((len(roles.position), len(roles.factors)))
            matrix[rows, columns - p] = own[chosen]
            frame = pd.DataFrame(matrix, list(roles.position), roles.factors)
            frames.append(frame.iloc[np.union1d(np.arange(len(roles.modelled)), rows)])
        return self._fit.stacked(frames)

    @output
    def loadings(self) -> pd.DataFrame:
        """Variables by factors. A factor that measures a higher one has a row too."""
        return self._as_loadings(self._structure.values(self._fit.point.free))

    @output
    def std_loadings(self) -> pd.DataFrame:
        """The loadings if all variables and factors had variance one."""
        return self._as_loadings(self._structure.values(self._fit.point.free, True))

    def _errors(self, standardised: bool) -> FloatArray:
        """The standard errors of all parameters, by the delta method where they are functions."""
        structure, fit = self._structure, self._fit
        slopes = structure.basis.dense
        if standardised or structure.definitions:
            sizes = np.nan_to_num(np.abs(np.diag(fit.covariance)) ** 0.5, nan=1.0)
            function = partial(structure.values, standardised=standardised)
            numeric = jacobian(function, fit.point.free, np.where(sizes > 0, sizes, 1))
            if standardised:
                return standard_errors(numeric, fit.covariance).round(9)
            slopes = np.vstack([slopes, numeric[len(slopes) :]])
        return np.where(slopes.any(axis=1), standard_errors(slopes, fit.covariance), 0.0)

    @output
    def bse(self) -> pd.DataFrame:
        """The standard errors of `loadings`; zero for a fixed one. `estimates` has the others."""
        return self._as_loadings(self._errors(False))

    @cached_property
    def _factor_covs(self) -> list[FloatArray]:
        p = len(self._roles.variables)
        return [each.cov[p:, p:] for each in self._fit.implied]

    @output
    def factor_cov(self) -> pd.DataFrame:
        """The covariances of the factors."""
        return self._square(self._factor_covs, self._roles.factors)

    @output
    def factor_corr(self) -> pd.DataFrame:
        """The correlations of the factors; NaN for one whose variance is negative."""
        sds = [np.sqrt(np.where(np.diag(x) > 0, np.diag(x), np.nan)) for x in self._factor_covs]
        pairs = zip(self._factor_covs, sds, strict=True)
        return self._square((cov / np.outer(sd, sd) for cov, sd in pairs), self._roles.factors)

    def _unexplained(self, at: Any) -> pd.Series:
        names = [list(self._roles.position)[j] for j in at]
        return self._fit.stacked(
            pd.Series(np.diag(x.residual)[at] / np.diag(x.cov)[at], names)
            for x in self._fit.implied
        )

    @output
    def uniqueness(self) -> pd.Series:
        """The share of each variable's variance that the model leaves unexplained."""
        return self._unexplained(np.arange(len(self._roles.modelled))).rename("uniqueness")

    @output
    def rsquared(self) -> pd.Series:
        """The share of variance explained, for each variable or factor that a path points to."""
        layout = self._structure.layout
        return 1 - self._unexplained(np.unique(layout.rows[layout.is_path])).rename("rsquared")

    @output
    def heywood(self) -> list[str]:
        """The variables and factors with a negative residual variance, in any group."""
        variances = np.min([np.diag(each.residual) for each in self._fit.implied], axis=0)
        return [name for name, j in self._roles.position.items() if variances[j] < 0]

    @output
    def fitted_cov(self) -> pd.DataFrame:
        """The covariances that the model implies."""
        covs = (self._fit.fitted_moments(g)[1] for g in range(len(self._fit.samples)))
        return self._square(covs, self._roles.variables)

    @output
    def resid_corr(self) -> pd.DataFrame:
        """The observed correlations minus the fitted ones."""
        groups = range(len(self._fit.samples))
        return self._square(map(self._fit.residual_correlations, groups), self._roles.variables)

    @output
    def fit_indices(self) -> pd.DataFrame:
        """The χ², CFI, TLI and RMSEA with its 90% limits, in each version that the fit has.

        ``standard`` uses the unscaled χ², and ``scaled`` puts the scaled one in its place.
        ``robust``, for MLM and MLR on complete rows, estimates the same quantities as ML does.
        """
        return self._fit.indices

    @cached_property
    def _is_shown(self) -> BoolArray:
        """Which parameters are listed. Means that were added only for missing="em" are not."""
        structure = self._structure
        shown = np.tile(self._shows_means | ~structure.layout.is_intercept, len(self._fit.samples))
        return np.append(shown, np.ones(len(structure.definitions), dtype=bool))

    def _all_estimates(self, standardised: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        structure, groups = self._structure, self._fit.groups
        names = [*(each.name for each in structure.parameters), *structure.definitions]
        index = pd.Index(names, name="parameter")
        if groups is not None:
            labels = [groups[x.group] for x in structure.parameters] + [""] * len(
                structure.definitions
            )
            index = pd.MultiIndex.from_arrays([index, labels], names=["parameter", "group"])
        values = pd.Series(structure.values(self._fit.point.free, standardised), index)
        errors = self._errors(standardised)
        z = values / np.where(errors > 0, errors, np.nan)
        columns = {
            "estimate": values,
            "std_err": errors,
            "z": z,
            "pvalue": normal_pvalue(z.to_numpy()),
        }
        return pd.DataFrame(columns).assign(**wald_limits(values, errors, alpha))

    def estimates(self, standardized: bool = False, *, alpha: float = 0.05) -> pd.DataFrame:
        """Every parameter, and every defined one, with its Wald test and interval.

        Parameters
        ----------
        standardized : bool
            Give variables and factors a variance of one, as lavaan's ``standardizedSolution``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_err``, ``z``, ``pvalue``, ``lower`` and ``upper``, indexed by names
            such as ``"visual =~ x2"``, and then by group if there are several. A fixed parameter
            has no test.
        """
        return self._all_estimates(check_flag("standardized", standardized), alpha)[self._is_shown]

    @cached_property
    def _is_param(self) -> BoolArray:
        return (
            np.pad(self._structure.is_free, (0, len(self._structure.definitions))) & self._is_shown
        )

    @output
    def params(self) -> pd.Series:
        """The parameters that are not fixed, under their names in `estimates`."""
        return self._all_estimates()["estimate"][self._is_param].rename("params")

    def _make_estimates(self) -> PlainEstimates:
        estimates = PlainEstimates(self.params, self.cov_params().to_numpy(), np.inf, "")
        estimates.is_asymptotic = True
        return estimates

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        basis, names = (
            self._structure.basis.dense[np.flatnonzero(self._is_param)],
            self.params.index,
        )
        return pd.DataFrame(basis @ self._fit.covariance @ basis.T, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``lower`` and ``upper`` limits of `estimates`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        """
        return self.estimates(alpha=alpha)[["lower", "upper"]]

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        frame = self.estimates(alpha=alpha).rename(columns={"z": "statistic"})
        return frame.rename_axis(index=["term", *frame.index.names[1:]])

    def test(self) -> HypothesisTest:
        """The test against unrestricted moments; with a robust estimator, the scaled one."""
        return model_test(self._fit)

    def reliability(self) -> FactorReliability:
        """Composite reliability, average variance extracted, and heterotrait-monotrait ratios.

        Returns
        -------
        FactorReliability
            Its ``table`` has ``omega`` and ``ave`` by factor, and ``htmt`` is a matrix.
        """
        return FactorReliability(self._fit)

    def bootstrap(
        self,
        n_boot: int = 1000,
        rng: Seed = None,
        *,
        standardized: bool = False,
        progress: bool = True,
    ) -> BootstrapResults:
        """Resample the rows of each group, for intervals of the free and defined parameters.

        Parameters
        ----------
        n_boot : int
            The number of draws. One that does not converge is redrawn, and counted.
        rng : int or Generator, optional
            The seed of the random numbers.
        standardized : bool
            Bootstrap the standardised estimates.
        progress : bool
            Show a bar if the work takes long.

        Returns
        -------
        BootstrapResults
        """
        frame = self._all_estimates(check_flag("standardized", standardized))
        chosen = (
            self._is_shown
            & (frame["std_err"] != 0).to_numpy()
            & frame["estimate"].notna().to_numpy()
        )
        draws = check_count("n_boot", n_boot, low=2), generator(rng), progress
        return bootstrap_fit(self._fit, frame["estimate"][chosen], chosen, standardized, *draws)

    def modification_indices(self) -> TableResult:
        """How much the χ² would fall if one fixed or absent parameter were freed.

        Returns
        -------
        TableResult
            Its ``table`` runs from the largest down: the index ``mi``, the expected change ``epc``
            and its standardised form ``std_epc``, and for ML a ``pvalue``. Ten are printed.
        """
        return modification_indices(self._fit)

    def scores(self, data: Any = None, method: str = "regression") -> pd.DataFrame:
        """Estimate the factors of each row, in the factors' own units.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows. After a fit to a matrix they must be centred already, and in its units. An
            incomplete row gets NaN, except after ``missing="em"`` or ``"pairwise"``.
        method : {"regression", "bartlett"}
            The best linear prediction from all variables, or the unbiased one from the indicators.
            The second gives NaN for a factor of which the row has no indicator. For ordered items
            the first is the posterior mode, and the second does not exist.
        """
        if isinstance(data, str):
            raise OptionError(f"The first argument is the data. Write method={data!r}.")
        method = choose("method", method, ["regression", "bartlett"], {"wls": "bartlett"})
        return factor_scores(self._fit, self._data, self._moments, data, method)

    def summary(self) -> Summary:
        """The test and indices of fit, and the estimates."""
        fit, about = self._fit, {"Model": self._text} | self._data.describe(self._moments)
        notes = [fit.in_group(g, x) for g, sample in enumerate(fit.samples) for x in sample.notes]
        notes += self._data.notes(self._roles)
        return cfa_summary(
            fit, about, self._all_estimates(), self.rsquared, self._shows_means, notes
        )

    def plot(
        self, *, standardized: bool = True, group: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the path diagram. A fixed path is dashed.

        Parameters
        ----------
        standardized : bool
            Show the standardised estimates, or else those in the variables' units.
        group : label, optional
            Whose estimates to show; by default those of the first group.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        structure, layout, groups = self._structure, self._structure.layout, self._fit.groups
        if group is not None and group not in (groups or []):
            hint = suggestion(group, groups) if groups else "The model has no groups."
            raise OptionError(f"There is no group {group!r}. {hint}")
        number = groups.index(group) if groups and group is not None else 0
        implied, names = self._fit.implied[number], np.array(list(self._roles.position), object)
        is_standard = check_flag("standardized", standardized)
        is_fixed = ~structure.by_group(structure.is_free)[number]
        links = {
            "start": names[layout.columns],
            "end": names[layout.rows],
            "value": implied.values / (layout.units(implied) if is_standard else 1),
            "kind": np.select(
                [layout.is_loading, layout.is_path], ["loading", "regression"], "cov"
            ),
            "is_fixed": is_fixed,
        }
        is_drawn = (layout.is_path | layout.is_cov) & ~layout.of_covariate
        frame = pd.DataFrame(links)[is_drawn & ~(is_fixed & (implied.values == 0))]
        title = "Standardised estimates" if is_standard else "Estimates"
        title += f": {groups[number]}" if groups else ""
        factors = lowest_first(layout.parameters)
        return path_diagram(self._roles.variables, factors, frame, title, ax)

    def _candidate(self) -> Candidate:
        likelihood, roles = self._criteria(), self._roles
        observed = observed_frame(self._moments, bool(self._structure.layout.is_intercept.any()))
        name = f"{counted(len(roles.factors), 'factor')}, {self._fit.df} df"
        return Candidate(name, likelihood, observed.drop(columns=roles.covariates))

    @classmethod
    def _compare_nested(cls, results: Sequence[Any]) -> TableOfTests:
        return nested_models([each._fit for each in results], [each._text for each in results])
