"""Predictions of a mixed model, with their uncertainty."""

from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import muted
from mvmodels.base.progress import track
from mvmodels.design.build import for_new_data
from mvmodels.design.design import Design
from mvmodels.formula.frames import Source
from mvmodels.formula.terms import variables_of
from mvmodels.linear.prediction import error_scale
from mvmodels.linear.structured.prediction import Forecasts
from mvmodels.mixed.engine.fit import MixedFit, label_response

_ROWS_PER_SOLVE = 128


class MixedPredictionResults(Forecasts):
    """Predicted means, with standard errors for the means and for new observations.

    The standard error of a group's own mean is Henderson's, with the uncertainty of the fixed
    effects and of the BLUPs. An unseen group adds its whole variance. The variances are taken as
    known, and the degrees of freedom are those of the fixed part. For an unseen group they are at
    most one less than the number of groups, from which that variance is estimated.
    """

    def __init__(self, fit: MixedFit, data: Any, random: bool | None, weights: Any) -> None:
        if random is None:
            random = data is None or _has_groups(fit.design, Source(data))
        design = for_new_data(fit.design, data, groups=random).in_memory("get_prediction")
        whose = "each row's own groups" if random else "the population"
        self._heading = [
            f"Model: {fit.design.formula.text}",
            f"Means of {whose}, with {fit.df_title}",
        ]
        self._mean = fit.predict(design, random)
        with muted():
            x = fit.linear.blank_inestimable(design.matrix())[:, fit.linear.solution.kept]
        standard = x @ fit.to_coefficients
        df = np.full(design.nobs, float(fit.profile.df))
        if (known := np.abs(standard).max(axis=1, initial=0) > 0).any():
            df[known] = fit.tests.df(standard[known] / np.abs(standard[known]).max())
        between: FloatArray
        if random:
            variance, between = _own_variance(fit, design, x), np.zeros(design.nobs)
            for grouping in fit.groupings:
                is_unseen = grouping.locate(design) == grouping.n_levels
                df[is_unseen] = np.minimum(df[is_unseen], grouping.n_levels - 1)
        else:
            variance, between = np.sum((x @ fit.beta_root) ** 2, axis=1), _between(fit, design)
        error = fit.scale * error_scale(fit.linear, design, weights)
        self._df = design.pad(df)
        self._se_mean = label_response(design, np.sqrt(variance))
        self._se_obs = np.sqrt(label_response(design, variance + between) + error)


def _has_groups(design: Design, source: Source) -> bool:
    """Whether new rows have a grouping column that the fixed part does not need."""
    encoders = design.recipe.group_encoders.values()
    names = {name for each in encoders for name in each.expression.columns}
    return any(name in source for name in names.difference(design.recipe.predictor_columns))


def _between(fit: MixedFit, design: Design) -> FloatArray:
    """The variance that new groups add to each row; NaN without a random slope's column."""
    needed = variables_of(term for block in design.formula.random for term in block.terms)
    if not set(needed) <= design.values.keys():
        return np.full(design.nobs, np.nan)
    pairs = zip(fit.groupings, fit.roots, strict=True)
    return np.sum([np.sum((g.covariates(design) @ root) ** 2, axis=1) for g, root in pairs], axis=0)


def _own_variance(fit: MixedFit, design: Design, x: FloatArray) -> FloatArray:
    """The prediction error variance of x'β + z'b."""
    problem, (r_inverse, absorbed, _) = fit.problem, fit.profile.whitened
    unseen, places, loadings = np.zeros(design.nobs), [], []
    for position, span in zip(problem.order, problem.products.columns, strict=True):
        grouping = fit.groupings[position]
        z, levels = grouping.covariates(design), grouping.locate(design)
        is_seen = levels < grouping.n_levels
        unseen += ~is_seen * np.sum((z @ fit.roots[position]) ** 2, axis=1)
        places.append(span.start + z.shape[1] * (levels * is_seen)[:, None] + np.arange(z.shape[1]))
        loadings.append(is_seen[:, None] * z @ problem.to_effects[position])
    columns, z = np.hstack(places), np.hstack(loadings)
    # The BLUPs compensate for part of any error in β.
    taken = sum(z[:, [k]] * absorbed[columns[:, k]] for k in range(z.shape[1]))
    left = (
        x @ fit.to_coefficients - problem.unit * np.linalg.solve(r_inverse.T, np.transpose(taken)).T
    )
    fixed = np.sum(left @ fit.standard_covariance * left, axis=1)
    return fixed + _conditional_variance(fit, columns, z) + unseen


def _conditional_variance(fit: MixedFit, columns: IntArray, z: FloatArray) -> FloatArray:
    """Var(z'b | y, β), for rows with the values `z` in these columns of Z."""
    profile, width = fit.profile, z.shape[1]
    if len(fit.groupings) == 1:
        blocks = profile.conditional_covariances()[0][columns[:, 0] // width]
        return fit.problem.unit**2 * np.einsum("ni,nij,nj->n", z, blocks, z)
    distinct, which = np.unique(np.hstack([columns, z]), axis=0, return_inverse=True)
    found = np.empty(len(distinct))
    for start in track(range(0, len(distinct), _ROWS_PER_SOLVE), "Predicting"):
        rows = distinct[start : start + _ROWS_PER_SOLVE]
        dense = np.zeros((len(profile.products.zu), len(rows)))
        dense[rows[:, :width].astype(int), np.arange(len(rows))[:, None]] = rows[:, width:]
        found[start : start + len(rows)] = np.diag(profile.explained(dense))
    return fit.scale * found[which.ravel()]
