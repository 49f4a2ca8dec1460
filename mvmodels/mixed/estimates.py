"""What a mixed fit estimates: fixed effects, variances, BLUPs and measures of fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError, suggestion
from mvmodels.base.results import output
from mvmodels.mixed.coefficients import Coefficients
from mvmodels.mixed.engine.fit import MixedFit
from mvmodels.mixed.engine.groupings import Grouping

Order = Sequence[int] | None


def _match(groupings: Sequence[Grouping], name: object) -> tuple[int, Order] | None:
    """The grouping called `name`, and the order in which `name` lists its variables."""
    names = [grouping.name for grouping in groupings]
    if name in names:
        return names.index(str(name)), None
    parts = [part.strip() for part in str(name).split(":")]
    for position, grouping in enumerate(groupings):
        labels = [variable.label for variable in grouping.term.variables]
        if sorted(parts) == sorted(labels):
            return position, [labels.index(part) for part in parts]
    return None


class ByGroup(dict[str, pd.DataFrame]):
    """A frame for each grouping factor. It also finds ``a:b`` under lme4's name for it, ``b:a``."""

    def __init__(
        self, groupings: Sequence[Grouping], build: Callable[[int, Order], pd.DataFrame]
    ) -> None:
        super().__init__({each.name: build(k, None) for k, each in enumerate(groupings)})
        self._groupings, self._build = groupings, build

    def __missing__(self, name: str) -> pd.DataFrame:
        if (found := _match(self._groupings, name)) is None:
            raise KeyError(f"There is no grouping factor {name!r}. {suggestion(name, self)}")
        return self._build(*found)

    def __contains__(self, name: object) -> bool:
        return _match(self._groupings, name) is not None

    def get(self, name: str, default: Any = None) -> Any:
        """The frame of this factor, or else `default`."""
        return self[name] if name in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class MixedEstimates(Coefficients):
    """The attributes of `MixedLMResults`."""

    def __init__(self, fit: MixedFit) -> None:
        super().__init__(fit.design, fit.linear.columns)
        self._fit = fit
        self._spread = fit.linear.solution.spread

    def _estimates(self) -> tuple[FloatArray, FloatArray]:
        return self._spread(self._fit.beta), self._spread(self._fit.beta_root)

    def _df(self) -> pd.Series:
        return self.df

    def _means(self) -> FloatArray:
        return self._fit.predict(self._design, random=True).to_numpy()

    def _position(self, group: str | None) -> int:
        """The position of a grouping factor; by default that with the most levels."""
        if group is None:
            return 0
        if (found := _match(self._fit.groupings, group)) is None:
            hint = suggestion(group, self.n_groups)
            raise OptionError(f"The model has no grouping factor {group!r}. {hint}")
        return found[0]

    @output
    def df(self) -> pd.Series:
        """Satterthwaite's degrees of freedom for each of `params`."""
        rows = self._fit.to_coefficients
        df = self._fit.satterthwaite.df(rows / np.abs(rows).max(axis=1, keepdims=True, initial=0))
        return pd.Series(self._spread(df), self._names, name="df")

    @property
    def reml(self) -> bool:
        """Whether the fit is by restricted maximum likelihood."""
        return self._fit.reml

    @property
    def converged(self) -> bool:
        """Whether an optimum was reached. A singular fit has converged too."""
        return self._fit.optimum.failure is None

    @property
    def singular(self) -> bool:
        """Whether a variance is zero, or a random effect is a combination of the others."""
        return bool(self._fit.singular_groups)

    @property
    def n_groups(self) -> dict[str, int]:
        """The number of levels of each grouping factor."""
        return {grouping.name: grouping.n_levels for grouping in self._fit.groupings}

    @property
    def scale(self) -> float:
        """The residual variance."""
        return self._fit.scale

    @property
    def llf(self) -> float:
        """The maximised log-likelihood; for a REML fit, the restricted one."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion from `llf`, counting fixed effects, variances and covariances."""
        return -2 * self.llf + 2 * self._fit.n_parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion from `llf`, with `nobs` as the sample size."""
        return -2 * self.llf + self._fit.n_parameters * float(np.log(self.nobs))

    def _by_effects(self, transform: Callable[[FloatArray], FloatArray]) -> ByGroup:
        def build(position: int, _: Order) -> pd.DataFrame:
            root, names = self._fit.roots[position], self._fit.groupings[position].effects
            return pd.DataFrame(transform(root), names, names)

        return ByGroup(self._fit.groupings, build)

    def _by_levels(self, values: Sequence[FloatArray]) -> ByGroup:
        def build(position: int, order: Order) -> pd.DataFrame:
            grouping = self._fit.groupings[position]
            return pd.DataFrame(values[position].copy(), grouping.levels(order), grouping.effects)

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
        labels = [(each.name, effect) for each in self._fit.groupings for effect in each.effects]
        index = pd.MultiIndex.from_tuples([*labels, ("Residual", "")], names=["group", "effect"])
        variances = np.hstack([*(np.sum(root**2, axis=1) for root in self._fit.roots), self.scale])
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
            effects = pd.Index(grouping.effects, name="effect")
            index = pd.MultiIndex.from_product([grouping.levels(order), effects])
            rows = self._fit.conditional_covariances[position].reshape(len(index), -1)
            return pd.DataFrame(rows.copy(), index, grouping.effects)

        return ByGroup(self._fit.groupings, build)

    @output
    def icc(self) -> pd.Series:
        """Each grouping factor's share of the variance that the fixed effects leave.

        With random slopes that variance differs between rows, and its mean is used (Johnson, 2014).
        """
        variances = self._fit.mean_variances
        return pd.Series(
            variances / (variances.sum() + self.scale), list(self.n_groups), name="icc"
        )

    @output
    def _shares(self) -> FloatArray:
        fixed = np.var(self._fit.fixed_part(self._design), ddof=1)
        if not self._design.formula.predictors:
            fixed = np.float64(0)
        parts = np.array([fixed, self._fit.mean_variances.sum(), self.scale])
        return parts / parts.sum()

    @property
    def rsquared_marginal(self) -> float:
        """The share of the variance that is due to the fixed effects (Nakagawa and Schielzeth)."""
        return float(self._shares[0])

    @property
    def rsquared_conditional(self) -> float:
        """The share of the variance that is due to the fixed and the random effects."""
        return float(self._shares[:2].sum())
