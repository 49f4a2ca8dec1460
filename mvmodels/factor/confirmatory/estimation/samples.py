"""What a structural equation model is fitted to: the statistics of each group."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, counted, listing
from mvmodels.base.linalg import to_correlation
from mvmodels.covariance.correlations import Choice, Estimator, checked_ranges
from mvmodels.covariance.em import NormalSample, expectation_maximisation
from mvmodels.covariance.moments import Inverse, inverted
from mvmodels.covariance.ordinal_moments import OrdinalMoments, ordinal_moments
from mvmodels.covariance.validity import singular_error
from mvmodels.factor.confirmatory.specification.structure import Roles, Structure


@dataclass(frozen=True, eq=False)
class GroupSample:
    """One group.

    Attributes
    ----------
    nobs : int
    mean, cov : array
        The unrestricted estimates, with divisor n. For ordered items they are those of the latent
        responses.
    rows : array or None
        Missing values are NaN.
    ordinal : OrdinalMoments or None
    has_maximum : bool
        Whether the unrestricted likelihood has a maximum. If not, `cov` is only a starting value
        for the variables that have missing values.
    notes : tuple of str
    """

    nobs: int
    mean: FloatArray
    cov: FloatArray
    rows: FloatArray | None = None
    ordinal: OrdinalMoments | None = None
    has_maximum: bool = True
    notes: tuple[str, ...] = ()

    @cached_property
    def has_missing(self) -> bool:
        """Whether some row is incomplete."""
        return self.rows is not None and bool(np.isnan(self.rows).any())

    @cached_property
    def normal(self) -> NormalSample:
        """The sample in the form that the normal likelihood needs."""
        if self.rows is not None and self.has_missing:
            return NormalSample.of_rows(self.rows)
        return NormalSample(self.nobs, self.mean, self.cov, np.empty((0, len(self.cov))))

    @cached_property
    def together(self) -> BoolArray:
        """Which pairs of variables are observed together in at least one row."""
        if self.rows is None or not self.has_missing:
            return np.ones(self.cov.shape, dtype=bool)
        observed = 1.0 - np.isnan(self.rows)
        return observed.T @ observed > 0

    @cached_property
    def statistics_cov(self) -> FloatArray:
        """The sampling covariance of the `ordinal` statistics."""
        assert self.ordinal is not None
        return self.ordinal.influence.T @ self.ordinal.influence

    @cached_property
    def saturated_llf(self) -> float:
        """The maximum of the unrestricted normal likelihood."""
        inverse = inverted(self.cov) if self.has_maximum else None
        return np.nan if inverse is None else self.normal.expect(self.mean, *inverse).llf


def _require_inverse(cov: FloatArray, names: list[str], nobs: int) -> None:
    if nobs <= len(names):
        raise DataError(
            f"The model needs more rows than variables; got {counted(nobs, 'row')} of "
            f"{counted(len(names), 'variable')}."
        )
    if Inverse.of(corr := to_correlation(cov)) is None:
        raise singular_error("The model", corr, names)


def _ordinal_sample(rows: FloatArray, roles: Roles) -> GroupSample:
    names, n = roles.modelled, len(rows)
    y, x = np.hsplit(rows, [len(names)])
    for name, count in roles.n_thresholds.items():
        column = y[:, roles.position[name]]
        if (used := len(np.unique(column[~np.isnan(column)]))) <= count:
            raise DataError(
                f"Only {used} of the {count + 1} categories of '{name}' were chosen, so a "
                "threshold has no estimate. Merge the empty category with its neighbour."
            )
    x_mean = x.mean(axis=0)
    x_cov = (x - x_mean).T @ (x - x_mean) / (n - 1)
    if x.size:
        _require_inverse(x_cov, roles.covariates, n)
    estimate = Estimator(Choice("polychoric", "pairwise"), names, roles.is_ordered)(y)
    try:
        found = ordinal_moments(y, roles.is_ordered, x, estimate.corr, names)
    except np.linalg.LinAlgError:
        raise DataError(
            "The regressions of the variables on the covariates are not determined. Name a "
            "variable of two values in ordered=, or leave out a covariate."
        ) from None
    slopes, intercepts = np.zeros((len(names), x.shape[1])), np.zeros(len(names))
    for j, (name, margin) in enumerate(zip(names, found.margins, strict=True)):
        slopes[j] = margin[roles.n_thresholds.get(name, 1) :][: x.shape[1]]
        intercepts[j] = 0 if name in roles.n_thresholds else margin[0]
    effects, pad = np.vstack([slopes, np.eye(x.shape[1])]), (0, x.shape[1])
    cov = np.pad(found.cov, pad) + effects @ x_cov @ effects.T
    mean = np.pad(intercepts, pad) + effects @ x_mean
    return GroupSample(n, mean, cov, rows, found, notes=tuple(estimate.notes))


def sample_of(rows: FloatArray, roles: Roles) -> GroupSample:
    """The statistics of one group's rows."""
    if empty := [roles.variables[j] for j in np.flatnonzero(np.isnan(rows).all(axis=0))]:
        raise DataError(
            f"Every value of {listing(empty)} is missing. Leave it out of the model, or leave out "
            "these rows with subset=."
        )
    checked_ranges(rows, roles.variables, "so the model cannot explain it")
    n = len(rows)
    if roles.n_thresholds:
        return _ordinal_sample(rows, roles)
    if not np.isnan(rows).any():
        mean = rows.mean(axis=0)
        sample = GroupSample(n, mean, (rows - mean).T @ (rows - mean) / n, rows)
    else:
        found = expectation_maximisation(rows)
        sample = GroupSample(n, found.mean, found.cov, rows)
        if found.collapsed or not found.converged:
            note = (
                "Too few rows have some of the variables together for the unrestricted model to be "
                "estimated, so there is no test of fit. mv.anova still compares nested models."
            )
            # A ridge makes the matrix usable as a start. The complete variables keep their exact
            # covariances, because the model takes those of its covariates from here.
            cov = found.cov + np.diag(np.diag(found.cov) / 10)
            is_complete = ~np.isnan(rows).any(axis=0)
            centred = (rows - found.mean)[:, is_complete]
            cov[np.ix_(is_complete, is_complete)] = centred.T @ centred / n
            sample = replace(sample, cov=cov, has_maximum=False, notes=(note,))
    _require_inverse(sample.cov, roles.variables, n)
    return sample


def with_covariates(structure: Structure, samples: list[GroupSample]) -> Structure:
    """The model with the means and covariances of its covariates fixed to those of the samples."""
    layout, offset = structure.layout, structure.by_group(structure.offset.copy())
    at = np.flatnonzero(layout.of_covariate)
    rows, columns = layout.rows[at], layout.columns[at]
    for values, sample in zip(offset, samples, strict=True):
        values[at] = np.where(layout.is_cov[at], sample.cov[rows, columns], sample.mean[rows])
    return replace(structure, offset=offset.ravel())
