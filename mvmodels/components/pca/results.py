"""Principal components: their variances, loadings, scores, summary and plots."""

import contextlib
import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, Seed
from mvmodels.base.errors import DataError, OptionError, counted, listing
from mvmodels.base.linalg import column_signs
from mvmodels.base.options import check_count, check_flag, choose
from mvmodels.base.results import Results, output
from mvmodels.components.parallel_analysis import leading_run, noise_eigenvalues
from mvmodels.components.plot_options import pick_axes, pick_groups, pick_names
from mvmodels.covariance.moments import Moments
from mvmodels.drawing.structure import latent
from mvmodels.report.summary import Summary, Table, facts
from mvmodels.report.tidy import long_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RULE_ALIASES = dict.fromkeys(("above-average", "kaiser", "mean"), "average")
_RULE_ALIASES |= dict.fromkeys(("variance", "cumulative"), "80%")
_MOST_SUMMARISED, _MOST_LOADING_COLUMNS, _MOST_LOADING_ROWS = 30, 6, 60
# A relative margin, so that rounding error does not decide a tie.
_TOLERANCE = 1e-12
_GRAM_RANGE = 1e-5
_BASES = {None: "covariances", "sd": "correlations", "range": "variables scaled by their range"}


class PCAResults(Results):
    """Principal components, from the largest variance down.

    There are min(p, n - 1) of them, and each column of loadings has a positive sum.

    Attributes
    ----------
    nobs : int or None
    """

    _glance = ("nobs",)

    def __init__(self, moments: Moments, scale: str | None, robust: bool) -> None:
        self._moments, self._scale, self._robust = moments, scale, robust
        self.nobs = moments.nobs
        p = len(moments.sd)
        count = min(p, moments.design.nobs - 1) if moments.has_rows else p
        self._units = _units(moments, scale)
        scaled_sd = moments.sd / self._units
        if not 1e-150 < scaled_sd.max() < 1e150:
            raise DataError("The variances are too large or small for floats. Change the units.")
        if moments.estimate is None and not moments.negative_eigenvalue:
            values, vectors = _axes_of_factor(moments.root * scaled_sd, count)
        else:
            matrix = moments.corr if scale else moments.scaled_cov
            values, vectors = _positive_axes(matrix * np.outer(scaled_sd, scaled_sd))
        self._variances, self._total = values, float(scaled_sd @ scaled_sd)
        self._average = self._total / p
        self._vectors = vectors * column_signs(vectors)
        self._components = [f"PC{j + 1}" for j in range(len(values))]

    @output
    def eigenvalues(self) -> pd.Series:
        """The variance of each component, with divisor n - 1."""
        return pd.Series(self._variances, self._components, name="eigenvalue")

    @output
    def explained_variance_ratio(self) -> pd.Series:
        """Each component's share of the total variance."""
        return (self.eigenvalues / self._total).rename("proportion")

    @output
    def loadings(self) -> pd.DataFrame:
        """The unit eigenvectors, variables by components."""
        return pd.DataFrame(self._vectors, self._moments.names, self._components)

    @output
    def structure(self) -> pd.DataFrame:
        """The correlations of the variables with the components: SPSS's component matrix."""
        sd = np.where(self._moments.sd > 0, self._moments.sd / self._units, np.nan)
        return self.loadings * np.sqrt(self._variances) / sd[:, None]

    @output
    def center(self) -> pd.Series:
        """What is subtracted from each row: the means, the robust centre, or zeros for a matrix."""
        return pd.Series(self._moments.mean, self._moments.names, name="center")

    @output
    def scale(self) -> pd.Series:
        """What each variable is then divided by: its standard deviation, its range, or one."""
        return pd.Series(self._units, self._moments.names, name="scale")

    def scores(self, data: Any = None, *, unit_variance: bool = False) -> pd.DataFrame:
        """The components of each row.

        Parameters
        ----------
        data : DataFrame or dict, optional
            New rows, which are centred and scaled as the fitted ones were. After a fit to a matrix
            they must be centred already, and in its units. An incomplete row gets NaN, unless the
            fit used such rows: its missing values are then predicted from the others.
        unit_variance : bool
            Divide each component by its standard deviation, as psych and SPSS do. Components
            without variance are then left out.
        """
        weights, names = self._vectors / self._units[:, None], self._components
        if check_flag("unit_variance", unit_variance):
            count = leading_run(self._variances > self._rounding_variance)
            weights, names = weights[:, :count] / np.sqrt(self._variances[:count]), names[:count]
        return self._moments.project(data, weights, names)

    @property
    def _rounding_variance(self) -> FloatArray:
        """The variance that rounding can give each component."""
        scaled_sd = self._moments.sd / self._units
        return _TOLERANCE * scaled_sd**2 @ self._vectors**2

    def reconstruct(self, k: int | None = None, data: Any = None) -> pd.DataFrame:
        """The rows reconstructed from the first `k` components, in the original units.

        Parameters
        ----------
        k : int, optional
            By default all components, which reproduce the fitted rows exactly.
        data : DataFrame or dict, optional
            New rows, as in `scores`.
        """
        most = len(self._components)
        vectors = self._vectors[:, : most if k is None else check_count("k", k, 0, most)]
        mean, units = self._moments.mean, self._units
        if self._moments.estimate is not None:
            weights = (vectors / units[:, None]) @ vectors.T * units
            return self._moments.project(data, weights, self._moments.names) + mean
        return self._moments.rows(data).map_rows(
            lambda x: (x[:, 1:] - mean) / units @ vectors @ vectors.T * units + mean,
            self._moments.names,
        )

    def n_components(
        self,
        rule: str | float = "80%",
        *,
        n_sim: int = 200,
        quantile: float = 0.95,
        rng: Seed = None,
        progress: bool = True,
    ) -> int:
        """How many components a rule keeps.

        Parameters
        ----------
        rule : {"80%", "average", "parallel"} or float
            The fewest that explain 80% of the variance, or another share (``"90%"`` or ``0.9``);
            those whose variance is above the variables' average; or the leading ones that exceed
            what independent normal variables of the same variances give.
        n_sim : int
            Samples for ``"parallel"``.
        quantile : float
            The quantile of their eigenvalues that must be exceeded.
        rng : int or Generator, optional
            The seed of those samples.
        progress : bool
            Show a bar if the work takes long.
        """
        variances, moments = self._variances, self._moments
        rule = _read_rule(rule)
        if rule == "average":
            return leading_run(variances > self._average * (1 + _TOLERANCE))
        if rule == "parallel":
            sd = None if self._scale == "sd" else moments.sd / self._units
            noise = noise_eigenvalues(moments, sd, n_sim, quantile, rng, progress)[: len(variances)]
            return leading_run(variances[: len(noise)] > noise * (1 + _TOLERANCE))
        return 1 + leading_run(variances.cumsum() / self._total < float(rule) - _TOLERANCE)

    def summary(self) -> Summary:
        """The variance of each component, and the loadings of the first few."""
        basis = _BASES[self._scale]
        figures = self._moments.describe()
        if self._robust:
            figures["Estimate"] = "reweighted minimum covariance determinant"
        figures["80% of the variance"] = counted(self.n_components("80%"), "component")
        figures["Above average"] = counted(self.n_components("average"), "component")
        share = self.explained_variance_ratio
        columns = {"Std. dev.": self.eigenvalues**0.5, "Variance": self.eigenvalues}
        variance = pd.DataFrame(columns | {"Proportion": share, "Cumulative": share.cumsum()})
        percents: dict[str, Any] = dict.fromkeys(("Proportion", "Cumulative"), "percent")
        loadings = self.loadings.iloc[:_MOST_LOADING_ROWS, :_MOST_LOADING_COLUMNS]
        tables = [
            facts(figures),
            Table(variance.iloc[:_MOST_SUMMARISED], "Variance explained", formats=percents),
            Table(loadings, "Loadings", formats=4, kinds="loading"),
            Table(
                self.structure.iloc[:_MOST_LOADING_ROWS, :_MOST_LOADING_COLUMNS],
                "Correlations of the variables with the components",
                formats=4,
                kinds="correlation",
            ),
        ]
        notes = self._moments.notes()
        if loadings.shape != self._vectors.shape:
            p, count = self._vectors.shape
            notes.append(
                f"There are {count:,} components of {p:,} variables. The eigenvalues and loadings "
                "attributes hold them all."
            )
        sd = self._moments.sd
        if not self._scale and len(sd) > 1 and sd.max() ** 2 > 0.9 * self._total:
            notes.append(
                f"{listing([self._moments.names[sd.argmax()]])} has over 90% of the variance. "
                "If the variables have different units, pass scale=True."
            )
        return Summary(f"Principal components of the {basis}", tables, notes)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The biplot; or the scree plot, if there are no rows or only one component to show.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        is_flat = not self._moments.has_rows or len(self._components) < 2
        return self.plot_scree(ax=ax) if is_flat else self.plot_biplot(ax=ax)

    def plot_scree(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot the eigenvalues by rank, with their average.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. A new figure by default.
        """
        return latent.scree({"Components": self._variances}, ("Average", self._average), ax)

    def plot_biplot(
        self,
        components: Any = None,
        *,
        groups: Any = None,
        labels: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the scores as points and the loadings as arrows, as R's ``biplot(scale=0)`` does.

        Parameters
        ----------
        components : pair, optional
            By name or by number from 1; the first two by default. It may be spelt ``dims``.
        groups : str or array_like, optional
            A column of the data, or a label for each of its rows, to colour by.
        labels : bool, int, str or array_like, optional
            Name the rows: True for their index, a column of the data, or a name for each row. Of
            more than 100 rows the outermost are named; a number names that many by their index.
            It may be spelt ``names``, as in a map.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        design = self._moments.rows_to_plot()
        if len(self._components) < 2:
            raise DataError("A biplot needs two components, and there is only one.")
        pair = pick_axes("components", components, self._components, [2])
        arrows, share = self.loadings[pair], self.explained_variance_ratio
        titles = [f"{name} ({share[name]:.1%})" for name in pair]
        scores = self._moments.project(None, arrows.to_numpy() / self._units[:, None], titles)
        names = pick_names(design, labels, np.hypot(*scores.to_numpy().T))
        return latent.biplot(scores, arrows, pick_groups(design, groups), names, ax)

    def _tidy_frame(self, alpha: float) -> pd.DataFrame:
        return long_form(self.loadings, "variable", "dimension", "loading")


def _axes_of_factor(factor: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """The first `count` eigenvalues and vectors of factor'factor."""
    if factor.shape[1] > len(factor):
        # The smaller Gram matrix of the rows is several times faster, if it is well conditioned.
        values, vectors = np.linalg.eigh(factor @ factor.T)
        values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
        if values[-1] > _GRAM_RANGE * values[0]:
            return values, factor.T @ (vectors / np.sqrt(values))
    vectors, values, _ = np.linalg.svd(factor.T, full_matrices=False)
    return values[:count] ** 2, vectors[:, :count]


def _positive_axes(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues and vectors of a symmetric matrix, without any negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > -_TOLERANCE * values[-1])[::-1]
    return np.maximum(values[kept], 0), vectors[:, kept]


def _units(moments: Moments, scale: str | None) -> FloatArray:
    if scale != "range":
        return moments.sd if scale else np.ones(len(moments.sd))
    if not moments.has_rows:
        raise OptionError("scale='range' needs the rows of data, which a matrix does not hold.")
    values = moments.design.in_memory("scale='range'").predictor_matrix()
    return np.nanmax(values, axis=0) - np.nanmin(values, axis=0)


def _read_rule(rule: object) -> str | float:
    """The name of a rule, or the share of variance that it asks for."""
    share = rule
    if isinstance(rule, str):
        if not rule.endswith("%"):
            rule = share = choose("rule", rule, ["80%", "average", "parallel"], _RULE_ALIASES)
        if not rule.endswith("%"):
            return rule
        with contextlib.suppress(ValueError):
            share = float(rule[:-1]) / 100
    if isinstance(share, bool) or not isinstance(share, numbers.Real) or not 0 < float(share) <= 1:
        raise OptionError(
            f"rule must be 'average', 'parallel', or a share such as '80%' or 0.8; got {rule!r}."
        )
    return float(share)
