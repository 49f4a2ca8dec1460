"""Rubin's rules, as the `Estimates` of a set of fits to imputed frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.linalg import column_norms
from mvmodels.base.triangle import upper_factor
from mvmodels.coefficients.estimates import Estimates, JointTest, Setting
from mvmodels.design.design import Design


def barnard_rubin_df(missing_share: Any, m: int, complete_df: Any) -> Any:
    """Barnard and Rubin's (1999) df, from the share of the variance due to missing values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = (1 - 2 / (complete_df + 3)) * complete_df * (1 - missing_share)
        return 1 / (missing_share**2 / (m - 1) + 1 / observed)


def reiter_df(increase: float, m: int, count: int, complete_df: float) -> float:
    """The denominator df of D1 for `count` combinations and this relative increase in variance.

    Reiter's (2007) formula needs more than four df both between the imputations and in the observed
    data. With fewer, Li, Raghunathan and Rubin's (1991) df are combined with the observed ones in
    Barnard and Rubin's way.
    """
    t, adjusted = count * (m - 1), (1 - 2 / (complete_df + 3)) * complete_df
    a = increase * t / (t - 2) if t > 4 else np.inf
    if t > 4 and np.isinf(complete_df):
        return 4 + (t - 4) * (1 + 1 / a) ** 2 if a else np.inf
    if not adjusted > 4 * (1 + a):
        share = increase / (1 + increase)
        between = t * (1 + 1 / count) / 2
        with np.errstate(divide="ignore"):
            return float(1 / np.float64(share**2 / between + (1 + increase) / adjusted))
    less_two, less_four = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
    terms = (
        less_two / ((1 + a) ** 2 * less_four)
        + 8 * less_two / ((1 + a) * less_four**2)
        + 4 / ((1 + a) * less_four)
        + 4 / (less_four * less_two)
        + 16 * less_two / less_four**3
        + 8 / less_four**2
    )
    return 4 + 1 / (1 / less_four + a**2 * terms / (t - 4))


@dataclass(frozen=True, eq=False)
class DesignOfAll(Design):
    """The first imputation's design, whose summaries cover every imputation.

    The reference grid is made from such summaries, so one grid serves all the fits.
    """

    designs: Sequence[Design] = ()

    def summarise(
        self, function: Callable[[Design], Any], merge: Callable[[list[Any]], Any]
    ) -> Any:
        """`function` of each imputation, merged."""
        return merge([design.summarise(function, merge) for design in self.designs])


class PooledEstimates(Estimates):
    """The mean of the fits' coefficients, whose covariance is the within plus the between part."""

    has_one_df = False
    df_depends_on_response = True

    def __init__(self, parts: Sequence[Estimates]) -> None:
        self._parts, first, self.m = parts, parts[0], len(parts)
        self.effect_size_unit = first.effect_size_unit
        if first.designs:
            own = {each.name: getattr(first.design, each.name) for each in fields(Design)}
            self.design = DesignOfAll(**own, designs=[part.design for part in parts])
        self.responses, self.columns, self.classes = first.responses, first.columns, first.classes
        self.kept, self.null_space, self.is_vector = first.kept, first.null_space, first.is_vector
        self.undetermined_note = first.undetermined_note
        self.method = f"Pooled over {self.m} imputations"
        each = np.array([part.coefficients for part in parts])
        # Work with differences from the first fit, so identical estimates give a variance of
        # exactly 0.
        deviations = each - each[0]
        self.coefficients = each[0] + deviations.mean(axis=0)
        deviations = (deviations - deviations.mean(axis=0)).swapaxes(1, 2).reshape(self.m, -1)
        self._between = deviations.T * np.sqrt((1 + 1 / self.m) / (self.m - 1))
        is_estimated = np.tile(self.kept, len(self.responses))
        units = np.eye(len(is_estimated))[is_estimated]
        roots = [upper_factor(part.joint_root(units).T) for part in parts]
        self._within = units.T @ upper_factor(np.vstack(roots)).T / np.sqrt(self.m)

    @property
    def reported(self) -> BoolArray:
        """The columns that the first fit's tables show."""
        return self._parts[0].reported

    @property
    def designs(self) -> list[Design]:
        """The pooled design; none for the fits of other packages."""
        return [self.design] if self._parts[0].designs else []

    @property
    def flat_index(self) -> pd.Index:
        """The first fit's labels of the coefficients."""
        return self._parts[0].flat_index

    @property
    def formula(self) -> str:
        """The formula that all the fits share."""
        return self._parts[0].formula

    @property
    def intercept_name(self) -> str:
        """The first fit's name for the intercept."""
        return self._parts[0].intercept_name

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """The root of the total covariance: within the imputations, and between them."""
        return np.hstack([weights @ self._within, weights @ self._between])

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The root of the total covariance of one response's combinations."""
        return self.joint_root(self.stacked(rows, [response]))

    def missing_share(self, rows: FloatArray, response: int) -> FloatArray:
        """λ, the share of each row's variance that is due to the missing values."""
        weights = self.stacked(rows, [response])
        return (
            column_norms((weights @ self._between).T) / column_norms(self.joint_root(weights).T)
        ) ** 2

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """Barnard and Rubin's degrees of freedom."""
        complete = np.mean([part.complete_data_df(rows, response) for part in self._parts], axis=0)
        return barnard_rubin_df(self.missing_share(rows, response), self.m, complete)

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """The D1 test, which assumes the same fraction of missing information in every combination.

        If the fits' own tests scale F, as Kenward-Roger and sandwich tests do, so does this one.
        """
        count, within = len(weights), weights @ self._within
        std_err = column_norms(within.T)[:, None]
        estimate = weights @ self.coefficients.ravel("F") - target
        right = np.column_stack([estimate, weights @ self._between]) / std_err
        whitened, _, rank, _ = np.linalg.lstsq(within / std_err, right, rcond=1e-12)
        if rank < count:
            return JointTest.undefined(count)
        increase = float(np.sum(whitened[:, 1:] ** 2)) / count
        wald = float(np.sum(whitened[:, 0] ** 2)) / (1 + increase)
        scale, df = np.mean([part.complete_data_reference(weights) for part in self._parts], axis=0)
        if np.isnan(df):
            return JointTest.undefined(count)
        return JointTest.of(
            wald, scale * wald / count, count, reiter_df(increase, self.m, count, df)
        )

    def level_notes(self, df: Any) -> list[str]:
        """The notes on the level of the tests, taken from the first imputation's fit."""
        return self._parts[0].level_notes(df)

    def effect_size_roots(
        self, settings: Sequence[Setting], rows: FloatArray, responses: Sequence[int]
    ) -> tuple[FloatArray, IntArray] | None:
        """For each cell, the root of the mean of the fits' own covariances."""
        found = [
            x for part in self._parts if (x := part.effect_size_roots(settings, rows, responses))
        ]
        if not found:
            return None
        choices = np.column_stack([which for _, which in found])
        distinct, which = np.unique(choices, axis=0, return_inverse=True)
        stacks = (np.vstack([x[0][k] for x, k in zip(found, row, strict=True)]) for row in distinct)
        blank = np.full_like(found[0][0][0], np.nan)
        roots = [blank if np.isnan(x).any() else upper_factor(x) for x in stacks]
        return np.array(roots) / np.sqrt(len(found)), which.ravel()
