"""A mixed fit to grouped rows: its random effects, their covariances and BLUPs, and its units."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError, suggestion
from mvmodels.base.limits import check_limit
from mvmodels.base.options import check_fraction
from mvmodels.base.results import output
from mvmodels.design.groupings import Grouping
from mvmodels.distributions.tails import normal_critical
from mvmodels.drawing.fits import grouped
from mvmodels.linear.unit_plots import find_levels, plot_units
from mvmodels.mixed.by_group import ByGroup, Order, find_grouping
from mvmodels.mixed.results import MixedResults, covariance_table
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GroupedResults(MixedResults):
    """A fit that may have random effects. With several responses, each effect has one for each."""

    _glance = (
        "nobs", "rsquared_marginal", "rsquared_conditional", "llf", "aic", "bic", "converged"
    )  # fmt: skip
    _unsupported: ClassVar[Mapping[str, str]] = {
        "scale": "The errors have a covariance matrix, which is cov_resid.",
        "conf_int_re": "Profile intervals are for mv.lmer with one response.",
    }

    def _effects(self, position: int) -> pd.Index:
        effects, responses = self._fit.groupings[position].effects, self._design.response_names
        if len(responses) == 1:
            return pd.Index(effects)
        return pd.MultiIndex.from_product([responses, effects], names=["response", "effect"])

    def _residual_variances(self) -> dict[str, float]:
        """The last rows of `variance_components`."""
        names = self._design.response_names
        return dict(zip(names if len(names) > 1 else [""], np.diag(self.cov_resid), strict=True))

    def _effect_tables(self) -> list[Table]:
        return [
            covariance_table(x, f"Between levels of {name}: standard deviations and correlations")
            for name, x in self.cov_re.items()
        ]

    def _group_counts(self) -> str:
        return "; ".join(f"{name}, {count:,}" for name, count in self.n_groups.items())

    def _method_title(self) -> str:
        return "REML" if self.reml else "maximum likelihood"

    def _units(self, group: str | None) -> Grouping:
        """The factor whose levels are the units of `cov_within` and `plot_units`."""
        return self._fit.groupings[self._position(group)]

    def _position(self, group: str | None) -> int:
        """The position of a grouping factor; by default that with the most levels."""
        if not self._fit.groupings:
            raise OptionError("The model has no random effects.")
        if group is None:
            return 0
        if (found := find_grouping(self._fit.groupings, group)) is None:
            hint = suggestion(group, self.n_groups)
            raise OptionError(f"The model has no grouping factor {group!r}. {hint}")
        return found[0]

    @property
    def singular(self) -> bool:
        """Whether a variance is zero, or a random effect is a combination of the others."""
        return bool(self._fit.singular_groups)

    @property
    def n_groups(self) -> dict[str, int]:
        """The number of levels of each grouping factor."""
        return {grouping.name: grouping.n_levels for grouping in self._fit.groupings}

    def _by_effects(self, transform: Callable[[FloatArray], FloatArray]) -> ByGroup:
        def build(position: int, _: Order) -> pd.DataFrame:
            root, names = self._fit.roots[position], self._effects(position)
            return pd.DataFrame(transform(root), names, names)

        return ByGroup(self._fit.groupings, build)

    def _by_levels(self, values: Sequence[FloatArray]) -> ByGroup:
        def build(position: int, order: Order) -> pd.DataFrame:
            grouping = self._fit.groupings[position]
            return pd.DataFrame(
                values[position].copy(), grouping.levels(order), self._effects(position)
            )

        return ByGroup(self._fit.groupings, build)

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """The covariance of the random effects of each grouping factor, in the data's units."""
        return self._by_effects(lambda root: root @ root.T)

    @property
    def corr_re(self) -> dict[str, pd.DataFrame]:
        """`cov_re` as correlations; NaN for an effect whose variance is zero."""

        def correlations(root: FloatArray) -> FloatArray:
            sd = np.hypot.reduce(root, axis=1, keepdims=True, initial=0.0)
            unit = root / np.where(sd > 0, sd, np.nan)
            matrix = np.clip(unit @ unit.T, -1, 1)
            np.fill_diagonal(matrix, 1.0)
            return matrix

        return self._by_effects(correlations)

    @output
    def variance_components(self) -> pd.DataFrame:
        """``variance`` and ``sd`` with the index (group, effect); the residual comes last."""
        residual = self._residual_variances()
        labels = [
            (grouping.name, _one_name(effect))
            for position, grouping in enumerate(self._fit.groupings)
            for effect in self._effects(position)
        ]
        labels += [("Residual", name) for name in residual]
        index = pd.MultiIndex.from_tuples(labels, names=["group", "effect"])
        variances = np.hstack(
            [*(np.sum(x**2, axis=1) for x in self._fit.roots), *residual.values()]
        )
        return pd.DataFrame({"variance": variances, "sd": np.sqrt(variances)}, index)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The BLUPs of each grouping factor, levels by effects."""
        return self._by_levels(self._fit.modes)

    @property
    def random_effects_sd(self) -> dict[str, pd.DataFrame]:
        """Conditional standard deviations of `random_effects`, in the same shape."""
        variances = [np.einsum("lii->li", each) for each in self._fit.conditional_covariances]
        return self._by_levels([np.sqrt(np.maximum(each, 0)) for each in variances])

    @property
    def random_effects_cov(self) -> dict[str, pd.DataFrame]:
        """Conditional covariances of each level's effects, with the index (level, effect).

        As in lme4, they take the fixed effects and the variances as known.
        """

        def build(position: int, order: Order) -> pd.DataFrame:
            grouping = self._fit.groupings[position]
            effects = self._effects(position)
            names = pd.Index(map(_one_name, effects), name="effect")
            index = pd.MultiIndex.from_product([grouping.levels(order), names])
            rows = self._fit.conditional_covariances[position].reshape(len(index), -1)
            return pd.DataFrame(rows.copy(), index, effects)

        return ByGroup(self._fit.groupings, build)

    @output
    def icc(self) -> pd.Series | pd.DataFrame:
        """The intraclass correlation: each factor's share of the random and residual variance.

        With random slopes that variance differs between rows, and its mean is used (Johnson, 2014).
        With several responses there is a column for each.
        """
        _, between, error = self._variances
        shares, groups = between / (between.sum(axis=0) + error), list(self.cov_re)
        frame = pd.DataFrame(shares, groups, self._design.response_names)
        return frame if len(error) > 1 else frame.iloc[:, 0].rename("icc")

    @output
    def _variances(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The variances of the fixed part, each factor's effects and the errors, by responses."""
        fit, offset = self._fit, self._design.offset
        # An offset is known, and so is not part of what the model explains.
        means = fit.fixed_part(self._design) - (0 if offset is None else offset[:, None])
        fixed = np.var(means, axis=0, ddof=1) * bool(self._design.formula.predictors)
        between = np.einsum("fii->fi", fit.effect_covariances(self._design))
        return fixed, between, fit.error_variances.mean(axis=0)

    def _share(self, explained: FloatArray) -> Any:
        fixed, between, error = self._variances
        shares = explained / (fixed + between.sum(axis=0) + error)
        names = self._design.response_names
        return pd.Series(shares, names) if len(names) > 1 else float(shares[0])

    @property
    def rsquared_marginal(self) -> float | pd.Series:
        """The share of the variance that is due to the fixed effects (Nakagawa and Schielzeth)."""
        return self._share(self._variances[0])

    @property
    def rsquared_conditional(self) -> float | pd.Series:
        """The share of the variance that is due to the fixed and the random effects."""
        return self._share(self._variances[0] + self._variances[1].sum(axis=0))

    def cov_within(self, unit: Any = None, *, group: str | None = None) -> pd.DataFrame:
        """The covariance ZGZ' + R that the model implies for the rows of one unit.

        Parameters
        ----------
        unit : label, optional
            A level of `group`; the first by default. If `mmrm` has a covariance for each group, a
            subject is called ``"group:id"``.
        group : str, optional
            The grouping factor; by default the subjects of `mmrm`, or that with the most levels.

        Returns
        -------
        DataFrame
            Rows by rows, with the data's index; with several responses, (row, response). Every
            factor's random effects contribute, and so do the weights.
        """
        units, names = self._units(group), self._design.response_names
        rows = np.flatnonzero(units.codes == (0 if unit is None else find_levels(units, [unit])[0]))
        size = 40 * (len(rows) * len(names)) ** 2
        check_limit("pairwise_bytes", size, f"The unit's {len(rows):,} rows need {size:,} bytes")
        index = self._design.index[rows]
        if len(names) > 1:
            labels = [index.to_flat_index(), names]
            index = pd.MultiIndex.from_product(labels, names=[index.name, "response"])
        order = self._order_within(rows)
        return pd.DataFrame(self._fit.covariance_of(rows), index, index).iloc[order, order]

    def _order_within(self, rows: np.ndarray) -> np.ndarray | slice:
        """The order in which `cov_within` shows a unit's rows."""
        return slice(None)

    def plot_units(
        self,
        x: str | None = None,
        *,
        group: str | None = None,
        units: Any = None,
        response: str | None = None,
    ) -> "Figure":
        """Each unit's data in a panel, with its own fitted line and the population's.

        Parameters
        ----------
        x : str, optional
            The column along the horizontal axis; by default that of the visits, of the first random
            slope, or else of the first numeric predictor.
        group : str, optional
            The factor whose levels are the units, as in `cov_within`.
        units : list, optional
            The levels to show; by default the first 30.
        response : str, optional
            The response to show; by default the first.

        Returns
        -------
        Figure
        """
        fit, design, visits = self._fit, self._design, self._fit.arrangement.occasions.name
        j = 0 if response is None else self._estimates.position(response)
        names = ["Fit of the unit", "Population"] if fit.groupings else ["Fitted mean"]
        lines = {name: fit.means(design, name == names[0])[:, j] for name in names}
        x = str(visits) if x is None and visits in design.source else x
        return plot_units(design, self._units(group), lines, x, units, j)

    def _effects_to_plot(self) -> Mapping[str, pd.DataFrame]:
        return {name: flat_names(frame) for name, frame in self.random_effects.items()}

    def plot_qq_random(self, group: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Normal Q-Q plots of a grouping factor's BLUPs, a panel for each effect.

        Parameters
        ----------
        group : str, optional
            By default the factor with the most levels.
        ax : Axes, optional
            If the factor has one effect.

        Returns
        -------
        Figure
        """
        name = self._fit.groupings[self._position(group)].name
        return grouped.normal_qq(
            flat_names(self.random_effects[name]), f"Random effects of {name}", ax
        )

    def plot_caterpillar(
        self, group: str | None = None, *, alpha: float = 0.05, ax: "Axes | None" = None
    ) -> "Figure":
        """A grouping factor's BLUPs in order, with intervals from their conditional variances.

        Parameters
        ----------
        group : str, optional
            By default the factor with the most levels.
        alpha : float
            One minus the confidence level.
        ax : Axes, optional
            If the factor has one effect.

        Returns
        -------
        Figure
        """
        name = self._fit.groupings[self._position(group)].name
        half = normal_critical(check_fraction("alpha", alpha)) * self.random_effects_sd[name]
        return grouped.caterpillar(flat_names(self.random_effects[name]), half, 1 - alpha, ax)


def flat_names(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with each (response, effect) as one name, for a plot."""
    return frame.set_axis([_one_name(each) for each in frame.columns], axis=1)


def _one_name(label: Any) -> str:
    return ", ".join(label) if isinstance(label, tuple) else label
