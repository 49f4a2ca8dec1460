"""A logit's coefficients (each later class's log odds against the first) and their covariance."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError
from mvmodels.base.linalg import column_norms, column_scales
from mvmodels.base.names import index_of_names
from mvmodels.classify.classes import class_index, classes_of
from mvmodels.classify.logistic.fit import LogitFit, few_events_notes
from mvmodels.coefficients.estimability import null_space
from mvmodels.coefficients.estimates import Estimates, JointTest
from mvmodels.sandwich.covariance import Sandwich, by_clusters, by_rows


class LogitEstimates(Estimates):
    """Wald's z and χ² tests; or, with clusters, t and F tests on Satterthwaite's df."""

    def __init__(self, fit: LogitFit, sandwich: Sandwich | None) -> None:
        self._fit, self._sandwich = fit, sandwich
        self.design, self.kept = fit.design, fit.basis.kept
        n_later = fit.optimum.coefficients.shape[1]
        self.is_vector = n_later == 1
        self.responses = (
            index_of_names(fit.design.response_names) if self.is_vector else self.classes[1:]
        )
        self.coefficients = fit.estimates().reshape(n_later, -1).T
        self.is_asymptotic = self.has_one_df = sandwich is None or sandwich.cov_type != "cluster"
        self.df_depends_on_response = not self.is_asymptotic
        self.method = f"Covariance: {sandwich.title}" if sandwich else ""
        # Both have a row for each coefficient, one class after another.
        self._model_root = fit.to_coefficients @ fit.information_root
        self._diverging = fit.to_coefficients @ fit.diverging_directions
        self._score_root = sandwich.root(0).T if sandwich else np.eye(self._model_root.shape[1])

    @cached_property
    def classes(self) -> pd.Index:  # type: ignore[override]
        """The classes, of which the first is the baseline."""
        return class_index(self.design)

    @cached_property
    def null_space(self) -> FloatArray:  # type: ignore[override]
        """The combinations of the design's columns that the data do not determine."""
        if self.kept.all():
            return np.zeros((len(self.kept), 0))
        r = self.design.triangle().r
        return null_space(r, self.kept, column_scales(r, self.design.coding.starts_with_intercept))

    @property
    def flat_index(self) -> pd.Index:
        """A label for each coefficient, under its class if there are more than two classes."""
        if self.is_vector:
            return self.columns
        return pd.MultiIndex.from_product([self.responses, self.columns])

    def joint_root(self, weights: FloatArray) -> FloatArray:
        """NaN for a combination that separation leaves without a finite estimate."""
        root = weights @ self._model_root @ self._score_root
        if not self._diverging.size:
            return root
        size = column_norms((np.abs(weights) @ np.abs(self._fit.to_coefficients)).T)
        diverges = column_norms((weights @ self._diverging).T) > 1e-6 * size
        return np.where(diverges[:, None], np.nan, root if root.size else np.zeros((len(root), 1)))

    def root(self, rows: FloatArray, response: int) -> FloatArray:
        """The rows times the root of the covariance of one class's coefficients."""
        return self.joint_root(self.stacked(rows, [response]))

    def df(self, rows: FloatArray, response: int) -> FloatArray:
        """Infinite for z tests; with clusters, Satterthwaite's degrees of freedom."""
        if self._sandwich is None or self.is_asymptotic:
            return np.full(len(rows), np.inf)
        return self._sandwich.t_df((self.stacked(rows, [response]) @ self._model_root).T)

    def complete_data_df(self, rows: FloatArray, response: int) -> FloatArray:
        """The residual df, as in R's mice, unless there are clusters."""
        if not self.is_asymptotic:
            return self.df(rows, response)
        return np.full(len(rows), self.design.nobs * len(self.responses) - self._fit.n_parameters)

    def wald_test(self, weights: FloatArray, target: FloatArray | float = 0.0) -> JointTest:
        """With clusters, Hotelling's approximation, as in clubSandwich."""
        if self._sandwich is None or self.is_asymptotic:
            return super().wald_test(weights, target)
        wald = self.wald_statistic(weights, target)
        return JointTest.of_f(self._sandwich.reference(wald, (weights @ self._model_root).T))

    def level_notes(self, df: Any) -> list[str]:
        """Notes that there are too few rows or clusters for Wald's tests."""
        clustered = self._sandwich.level_notes(df) if self._sandwich else []
        return [*few_events_notes(self._fit), *clustered]

    def understated(self) -> list[str]:
        """A note on coefficients whose sandwich standard errors are too small, if there are any."""
        if self._sandwich is None:
            return []
        return self._sandwich.understated_notes(self._model_root.T, self.flat_index)


def logit_sandwich(fit: LogitFit, cov_type: str) -> Sandwich:
    """The sandwich covariance, from the weighted least squares of the last Newton step.

    It is in the coordinates in which the inverse information is the identity. With two classes it
    is that of R's sandwich and clubSandwich.
    """
    if fit.separation is not None:
        raise DataError(
            f"The classes are separated, so some coefficients are infinite and cov_type="
            f"{cov_type!r} has no meaning. Fit without it to see which predictors separate them."
        )
    design = fit.design
    z, proba = fit.basis(design.matrix()), np.maximum(fit.proba(design), 1e-300)
    weights = np.ones(design.nobs) if design.weights is None else design.weights
    errors = classes_of(design).cases() - proba
    df_resid = design.nobs * (proba.shape[1] - 1) - fit.n_parameters
    if df_resid < 1:
        raise DataError("The model has as many coefficients as rows, so it has no residuals.")
    if proba.shape[1] == 2:
        variances = proba[:, 0] * proba[:, 1]
        q = np.sqrt(weights * variances)[:, None] * z @ fit.information_root
        pearson = (errors[:, 1] * np.sqrt(weights / variances))[:, None]
        if cov_type != "cluster":
            return by_rows(cov_type, q, pearson, df_resid)

        def working(rows: IntArray) -> FloatArray:
            return (variances[rows] / weights[rows])[..., None] * np.eye(rows.shape[1])

        return by_clusters(q, pearson, df_resid, *design.clusters(), working=working)

    if cov_type not in ("cluster", "HC0", "HC2"):
        raise OptionError("With more than two classes, cov_type must be 'HC0', 'HC2' or 'cluster'.")
    # Each row gives a Pearson residual for each class, and those are treated as one cluster.
    n_classes, root = proba.shape[1], np.sqrt(weights[:, None] * proba)
    slopes = root[:, :, None] * (np.eye(n_classes)[:, 1:] - proba[:, None, 1:])
    q = np.einsum("ikc,ij->ikcj", slopes, z).reshape(proba.size, -1) @ fit.information_root
    pearson = (errors * root / proba).reshape(-1, 1)
    codes, name = design.clusters() if cov_type == "cluster" else (np.arange(design.nobs), "rows")
    found = by_clusters(q, pearson, df_resid, np.repeat(codes, n_classes), name)
    return replace(found, cov_type=cov_type, adjusted=q if cov_type == "HC0" else found.adjusted)
