"""The coefficients of a model with structured errors, with a model-based or a robust covariance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.linalg import column_norms
from mvmodels.base.triangle import cholesky_upper
from mvmodels.effects.estimates import Estimates, JointTest
from mvmodels.linear.repeated.occasions import Within
from mvmodels.linear.structured.fit import StructuredFit
from mvmodels.reml.satterthwaite import DF_TITLES
from mvmodels.sandwich.covariance import Sandwich, by_clusters


class StructuredEstimates(Estimates):
    """Each combination has its own degrees of freedom. `within` regroups repeated responses."""

    has_one_df = False
    df_depends_on_response = True

    def __init__(self, fit: StructuredFit, within: Within | None = None) -> None:
        self._fit, solution = fit, fit.linear.solution
        self.design, self.responses, self.kept = fit.design, fit.linear.responses, solution.kept
        self.coefficients, self.null_space = fit.coefficients, solution.null_space
        self.is_vector, self.method = len(self.responses) == 1, DF_TITLES[fit.ddf]
        self._is_estimated = np.tile(self.kept, len(self.responses))
        if within is not None:
            self.responses, self.occasions = pd.Index(within.measures), within.occasions
            self.coefficients = fit.coefficients.T.reshape(len(within.measures), -1).T
            self.null_space = np.kron(np.eye(len(within.occasions)), self.null_space)

    def _standard(self, weights: FloatArray) -> FloatArray:
        return weights[:, self._is_estimated] @ self._fit.problem.to_coefficients

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """See `Estimates`."""
        return self._standard(weights) @ self._fit.standard_root

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return self.joint_root(self.stacked(rows, [response]))

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        standard = self._standard(self.stacked(rows, [response]))
        return self._fit.tests.df(standard / np.abs(standard).max(axis=1, keepdims=True))

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """Wald's F, which Kenward and Roger's method rescales."""
        standard = self._standard(weights)
        lengths = column_norms(standard.T)
        estimate = (weights @ self.coefficients.ravel("F") - target) / lengths
        beta = np.linalg.lstsq(standard / lengths[:, None], estimate, rcond=None)[0]
        # Satterthwaite's df depend a little on the rows' lengths, but should not on the units.
        units = lengths.max() if self.is_vector else lengths[:, None]
        found = self._fit.tests.f_test(standard / units, beta)
        return JointTest.of(found.wald * len(weights), found.f, len(weights), found.df_den)

    def level_notes(self, df: Any) -> list[str]:
        """See `Estimates`."""
        return self._fit.problem.arrangement.level_notes()

    def effect_size_root(self, responses: Sequence[int]) -> FloatArray | None:
        """The root of the covariance of a row about its fixed part, averaged over the occasions."""
        fit = self._fit
        errors = np.diag(fit.mean_residual_variance)
        if len(errors) > 1:
            errors = fit.error_covariances(fit.problem.grid.take(slice(1)))[0]
        total = errors + fit.mean_covariances.sum(axis=0)
        by_measure = total.reshape(2 * (len(self.responses), len(total) // len(self.responses)))
        pooled = np.einsum("aobo->ab", by_measure) / by_measure.shape[1]
        return cholesky_upper(pooled[np.ix_(responses, responses)])


class ClusteredEstimates(StructuredEstimates):
    """CR2 by subject, with the fitted covariance as the working model, as in clubSandwich."""

    def __init__(self, fit: StructuredFit) -> None:
        super().__init__(fit)
        self.sandwich = _sandwich(fit)
        self.method = f"Covariance: {self.sandwich.title}"
        self._score_root = self.sandwich.root(0).T

    def _whitened(self, weights: FloatArray) -> FloatArray:
        return self._standard(weights) @ self._fit.profile.beta_root

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """See `Estimates`."""
        return self._whitened(weights) @ self._score_root

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """See `Estimates`."""
        return self.sandwich.t_df(self._whitened(rows).T)

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """Hotelling's approximation."""
        wald = self.wald_statistic(weights, target)
        return JointTest.of_f(self.sandwich.reference(wald, self._whitened(weights).T))

    def level_notes(self, df: Any) -> list[str]:
        """See `Estimates`."""
        return [*super().level_notes(df), *self.sandwich.level_notes(df)]

    def understated(self) -> list[str]:
        """A note on robust standard errors that are too small because of a leverage of 1."""
        rows = np.eye(len(self.kept))[self.kept]
        return self.sandwich.understated_notes(self._whitened(rows).T, self.columns[self.kept])


def _sandwich(fit: StructuredFit) -> Sandwich:
    problem, profile, data = fit.problem, fit.profile, fit.problem.data
    n_subjects, size = data.u.shape[:2]
    # CR2 depends on the scale of each value, so it is formed in the data's own units.
    units = np.where(data.observed[data.pattern], problem.scales / problem.scales.max(), 1)
    if (weights := fit.design.weights) is not None:
        units = units / np.sqrt(problem.subjects.gather(weights[:, None] / weights.mean(), 1))
    working = profile.padded[data.pattern] * units[:, :, None] * units[:, None, :]
    axes, sd, _ = np.linalg.svd(
        units[:, :, None] * np.linalg.cholesky(profile.padded)[data.pattern]
    )
    whitened = axes / sd[:, None] @ axes.swapaxes(1, 2) @ (units[..., None] * data.u)
    x, y = np.hsplit(whitened.reshape(n_subjects * size, -1), [len(profile.beta)])
    return by_clusters(
        x @ profile.beta_root,
        y - x @ profile.beta[:, None],
        data.n_values - len(profile.beta),
        np.repeat(np.arange(n_subjects), size),
        problem.arrangement.name,
        working=lambda rows: working[rows[:, 0] // size],
    )
