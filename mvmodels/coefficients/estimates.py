"""What a family supplies so that all inference on its coefficients can be derived from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.errors import OptionError, suggestion
from mvmodels.base.linalg import column_norms, kronecker
from mvmodels.base.names import index_of_names
from mvmodels.base.results import Results, output
from mvmodels.design.design import Design
from mvmodels.distributions.multivariate import STATISTICS, FApproximation
from mvmodels.distributions.tails import chi2_pvalue, f_pvalue

# The values that a cell of a reference grid gives to some columns and within-subject factors.
Setting = Mapping[str, tuple[Any, ...]]
JOINT_COLUMNS = ["statistic", "F", "df_num", "df_den", "pvalue"]
UNDEFINED_TEST_NOTE = "A test is blank if the covariance of its contrasts cannot be estimated."


@dataclass(frozen=True)
class JointTest:
    """A test of several combinations at once. `df_den` is infinite for a χ² test."""

    statistic: float
    F: float
    df_num: float
    df_den: float
    pvalue: float

    @classmethod
    def of(cls, statistic: float, f: float, df_num: float, df_den: float) -> "JointTest":
        """The test that refers `f` to the F distribution."""
        is_chi2 = np.isinf(df_den)
        pvalue = chi2_pvalue(f * df_num, df_num) if is_chi2 else f_pvalue(f, df_num, df_den)
        return cls(statistic, f, df_num, df_den, pvalue)

    @classmethod
    def of_f(cls, found: FApproximation) -> "JointTest":
        """The test of a multivariate statistic."""
        return cls(found.statistic, found.f, found.df_num, found.df_den, found.pvalue)

    @classmethod
    def undefined(cls, df_num: float) -> "JointTest":
        """A test that the data cannot give."""
        return cls(np.nan, np.nan, df_num, np.nan, np.nan)


class Estimates(ABC):
    """Coefficients, their covariance, a rule for degrees of freedom, and what is aliased.

    A family must give `root` and `df`. Tests are then Wald's, unless it overrides `joint_test` with
    an exact one.

    Methods take linear combinations of the coefficients in two forms. Each of `rows` has an entry
    for each column of the design, and is applied to one response at a time. With `occasions` it has
    such entries for each occasion in turn, as do `coefficients` and `null_space`. Each of `weights`
    has an entry for every coefficient of every response, one response after another.

    Attributes
    ----------
    design : Design
    responses : Index
    coefficients : array
        Columns by responses, with zeros for aliased columns.
    kept : bool array
        The columns that are not aliased.
    null_space : array
        See `estimability.null_space`.
    occasions : DataFrame, optional
        For repeated measures, each occasion's level of each within factor.
    occasion_columns : dict of Series
        For a within factor that is made from a column, that column's value on each occasion.
    classes : Index, optional
        For a logit, the classes. The responses are then log odds against the first.
    is_vector : bool
        Whether results are Series, and not frames with a column for each response.
    is_asymptotic : bool
        Whether tests are z and χ², and not t and F.
    has_one_df : bool
        Whether every combination has the same degrees of freedom.
    is_wishart : bool
        Whether the covariance is S ⊗ (X'X)⁻¹ with a Wishart matrix S, as Roy's intervals need.
    has_four_statistics : bool
        Whether `joint_test` gives the four MANOVA statistics, and `pair_tests` Hotelling's T².
    df_depends_on_response : bool
        Whether one combination can have other degrees of freedom for another response.
    method : str
        A line on the standard errors and df, if they are not the classical ones.
    notes : sequence of str
        What a reader of any table must know about the rows used.
    effect_size_unit : str
        What effect sizes are measured in, with ``{}`` for "standard deviation" or "covariance".
    undetermined_note : str
        Why a combination may not be estimable.
    """

    design: Design
    responses: pd.Index
    coefficients: FloatArray
    kept: BoolArray
    null_space: FloatArray
    occasions: pd.DataFrame | None = None
    occasion_columns: Mapping[str, pd.Series] = MappingProxyType({})
    classes: pd.Index | None = None
    is_vector = False
    is_asymptotic = False
    has_one_df = True
    is_wishart = False
    has_four_statistics = False
    df_depends_on_response = False
    method = ""
    notes: Sequence[str] = ()
    effect_size_unit = "the residual {}"
    undetermined_note = "An empty cell leaves the blank rows undetermined."

    @cached_property
    def columns(self) -> pd.Index:
        """The names of the coefficients."""
        return index_of_names(self.design.column_names)

    @property
    def reported(self) -> BoolArray:
        """The columns that tables show: all, but for an intercept that has been absorbed."""
        return np.ones(len(self.kept), dtype=bool)

    @property
    def flat_index(self) -> pd.Index:
        """A label for each reported coefficient of each response."""
        names = self.columns[self.reported]
        if self.is_vector:
            return names
        return pd.MultiIndex.from_product(
            [self.responses, names], names=["response", "coefficient"]
        )

    @property
    def formula(self) -> str:
        """The model, for a heading."""
        return self.design.formula.text

    @property
    def designs(self) -> list[Design]:
        """The design; or, for a system, that of each equation."""
        return [self.design]

    @property
    def intercept_name(self) -> str:
        """What the intercept is called, which plots leave out."""
        return self.design.recipe.intercept_name

    def position(self, response: object) -> int:
        """The position of the response that has this name."""
        names = [str(name) for name in self.responses]
        if str(response) not in names:
            hint = suggestion(response, names)
            raise OptionError(f"The model has no response {response!r}. {hint}")
        return names.index(str(response))

    @abstractmethod
    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """A matrix whose product with its transpose is the covariance of the rows' estimates.

        The product of two responses' roots must be their cross-covariance, unless the family
        overrides `joint_root`.
        """

    @abstractmethod
    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """The degrees of freedom of each row's t statistic; infinite for a z statistic."""

    def complete_data_df(self, rows: FloatArray, response: int) -> FloatArray:
        """The complete-data degrees of freedom, for pooling over imputations."""
        return self.df(rows, response)

    def complete_data_reference(self, weights: FloatArray) -> tuple[float, float]:
        """For a pooled joint test: the multiplier of Wald's F in one fit, and that F's df."""
        if self.has_one_df:
            parts = enumerate(np.split(weights, len(self.responses), axis=1))
            used = [(x[x.any(axis=1)], j) for j, x in parts if x.any()]
            return 1.0, min(self.complete_data_df(*each).min() for each in used)
        # The ratio of F to Wald's statistic is the same for any target but the estimate itself.
        target = weights @ self.coefficients.ravel("F") - column_norms(self.joint_root(weights).T)
        found = self.wald_test(weights, target)
        return found.F * len(weights) / found.statistic, found.df_den

    def estimate(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """The estimates of estimable rows, rows by responses."""
        return rows @ self.coefficients[:, responses]

    def joint_notes(self, n_responses: int) -> list[str]:
        """Notes on the joint tests of that many responses, such as why they are blank."""
        return []

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """The standard errors, rows by responses."""
        return np.column_stack([column_norms(self.root(rows, j).T) for j in responses])

    def df_matrix(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """`df`, rows by responses."""
        if self.df_depends_on_response:
            return np.column_stack([self.df(rows, j) for j in responses])
        return self.df(rows, responses[0])[:, None].repeat(len(responses), axis=1)

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """As `root`, for combinations across the responses."""
        parts = np.split(weights, len(self.responses), axis=1)
        return np.sum([self.root(part, j) for j, part in enumerate(parts)], axis=0)

    def covariance(self) -> FloatArray:
        """The covariance of the coefficients that are not aliased, one response after another."""
        kept = np.tile(self.kept, len(self.responses))
        root = self.joint_root(np.eye(len(kept))[kept])
        return root @ root.T

    def stacked(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """The weights that apply `rows` to each of these responses in turn."""
        return kronecker(np.eye(len(self.responses))[list(responses)], rows)

    def wald_statistic(self, weights: FloatArray, target: FloatArray | float = 0.0) -> float:
        """Wald's statistic; NaN if the covariance of the combinations is unknown or singular."""
        root = self.joint_root(weights)
        std_err = column_norms(root.T)
        if not np.all(std_err > 0):
            return np.nan
        z = (weights @ self.coefficients.ravel("F") - target) / std_err
        solved, _, rank, _ = np.linalg.lstsq(root / std_err[:, None], z, rcond=1e-12)
        return float(solved @ solved) if rank == len(z) else np.nan

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """Test that linearly independent combinations equal `target`; by default by χ²."""
        statistic = self.wald_statistic(weights, target)
        return JointTest.of(statistic, statistic / len(weights), len(weights), np.inf)

    def joint_test(
        self, rows: FloatArray, responses: Sequence[int], test: str, target: FloatArray
    ) -> JointTest:
        """Test that independent `rows` equal `target`, rows by responses.

        `test` names the multivariate statistic, for a family that has a choice.
        """
        return self.wald_test(self.stacked(rows, responses), target.ravel("F"))

    def emmeans_test(self, rows: FloatArray, response: int, target: FloatArray) -> JointTest | None:
        """The F test of R's emmeans, if it differs from `joint_test` for one response."""
        return None

    def pair_tests(
        self, rows: FloatArray, responses: Sequence[int], target: FloatArray
    ) -> list[JointTest]:
        """A test of each row over all these responses, whose statistic is T² or Wald's."""
        return [
            self.joint_test(row[None], responses, "hotelling-lawley", values[None])
            for row, values in zip(rows, target, strict=True)
        ]

    def level_notes(self, df: Any) -> list[str]:
        """Notes that tests with these denominator df are known to miss their level."""
        return []

    def statistic_notes(self, test: str, n_responses: int, df_hypothesis: int) -> list[str]:
        """Notes on the accuracy of the F that `joint_test` gives for this statistic."""
        return []

    def statistic_label(self, test: str | None) -> str:
        """The heading of a `joint_test`'s statistic; or, for None, of that of `pair_tests`."""
        if not self.has_four_statistics:
            return "Wald"
        return "T-squared" if test is None else STATISTICS[test].label

    def effect_size_root(self, responses: Sequence[int]) -> FloatArray | None:
        """The upper triangular root of the covariance in which effect sizes are measured.

        It is that of a row of average weight. If the covariance has no inverse, the root may be a
        single row of standard deviations.
        """
        return None

    def effect_size_roots(
        self, settings: Sequence[Setting], rows: FloatArray, responses: Sequence[int]
    ) -> tuple[FloatArray, IntArray] | None:
        """The distinct `effect_size_root` of a grid's cells, and which of them each cell has.

        A family overrides this if its variances differ between cells. A root is NaN for a cell that
        has none.
        """
        root = self.effect_size_root(responses)
        return None if root is None else (root[None], np.zeros(len(rows), dtype=int))

    def are_testable(self, responses: Sequence[int]) -> BoolArray:
        """Which of these responses, when compared side by side, have an error variance."""
        return np.ones(len(responses), dtype=bool)

    def with_own_variances(self) -> "Estimates":
        """These estimates with each cell's own variance in place of the pooled one."""
        raise OptionError("Games and Howell's test is for the cell means of mv.mlm or mv.manova.")


def roots_by_setting(
    settings: Sequence[Setting], names: Collection[str], root_of: Callable[[Setting], FloatArray]
) -> tuple[FloatArray, IntArray]:
    """`Estimates.effect_size_roots` for variances that depend on the settings of these `names`."""
    numbers: dict[Any, int] = {}
    keys = (tuple(item for item in each.items() if item[0] in names) for each in settings)
    which = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return np.array([root_of(dict(key)) for key in numbers]), which


def occasions_of(occasions: pd.DataFrame, setting: Setting) -> BoolArray:
    """Which occasions have the levels that a cell's setting gives to the within factors."""
    masks = [occasions[name].isin(levels) for name, levels in setting.items() if name in occasions]
    return np.all([np.ones(len(occasions), dtype=bool), *masks], axis=0)


class WithEstimates(Results):
    """A fit whose inference is derived from an `Estimates`."""

    @abstractmethod
    def _make_estimates(self) -> Estimates:
        """The coefficients, their covariance and their degrees of freedom."""

    @output
    def _estimates(self) -> Estimates:
        return self._make_estimates()
