"""All that this package needs to know of a fit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import OptionError
from mvmodels.design import Design
from mvmodels.distributions.tails import chi2_pvalue


@dataclass(frozen=True)
class JointTest:
    """A test that several combinations are all zero. `df_den` is infinite for a χ² test."""

    statistic: float
    F: float
    df_num: float
    df_den: float
    pvalue: float


class Estimates(ABC):
    """Coefficients, their covariance, a rule for degrees of freedom, and what is aliased.

    A `row` is a combination of the design's columns. With `occasions`, it has such a part for each
    occasion in turn, and so have `coefficients` and `null_space`.

    Attributes
    ----------
    design : Design
    responses : Index
    coefficients : array
        Columns by responses, with zeros for aliased columns.
    null_space : array
        See `estimability.null_space`.
    occasions : DataFrame, optional
        For repeated measures, each occasion's level of each within factor.
    classes : Index, optional
        For a logit, the classes. The responses are then log odds against the first.
    has_one_df : bool
        Whether every combination has the same degrees of freedom.
    method : str
        A line on the standard errors and df, if they are not the classical ones.
    notes : sequence of str
        What a reader of any table must know about the rows used.
    """

    design: Design
    responses: pd.Index
    coefficients: FloatArray
    null_space: FloatArray
    occasions: pd.DataFrame | None = None
    classes: pd.Index | None = None
    has_one_df = True
    method = ""
    notes: Sequence[str] = ()

    @abstractmethod
    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """A matrix whose product with its transpose is the covariance of the rows' estimates."""

    @abstractmethod
    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """The degrees of freedom of each row's t statistic; infinite for a z statistic."""

    def std_err(self, rows: FloatArray, responses: Sequence[int]) -> FloatArray:
        """Rows by responses."""
        return np.column_stack([np.linalg.norm(self.root(rows, j), axis=1) for j in responses])

    def joint_test(self, rows: FloatArray, responses: Sequence[int], test: str) -> JointTest:
        """Wald's χ² test of independent rows. `test` names a multivariate statistic, if any."""
        root = np.vstack([self.root(rows, j) for j in responses])
        estimate = (rows @ self.coefficients[:, responses]).ravel("F")
        if np.isnan(root).any():
            return JointTest(np.nan, np.nan, len(root), np.inf, np.nan)
        chi2 = float(np.sum(np.linalg.lstsq(root, estimate, rcond=None)[0] ** 2))
        return JointTest(chi2, chi2 / len(root), len(root), np.inf, chi2_pvalue(chi2, len(root)))

    def wald_test(self, rows: FloatArray, response: int) -> JointTest | None:
        """The F test of R's emmeans, for a fit whose `joint_test` of one response is another."""
        return None

    def pair_tests(self, rows: FloatArray, responses: Sequence[int]) -> list[JointTest]:
        """A test of each row over all these responses, whose statistic is T² or Wald's."""
        return [self.joint_test(row[None], responses, "hotelling-lawley") for row in rows]

    def statistic_label(self, test: str | None) -> str:
        """The heading of a `joint_test`'s statistic; or, for None, of that of `pair_tests`."""
        return "Wald"

    def spread(self, responses: Sequence[int]) -> FloatArray | None:
        """The upper triangular root of the covariance in which effect sizes are measured."""
        return None

    def with_own_variances(self) -> "Estimates":
        """The same, with each cell's own variance in place of the pooled one."""
        raise OptionError("Games and Howell's test is for the cell means of mv.mlm or mv.manova.")
