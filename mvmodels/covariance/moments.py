"""The means and covariances of some variables, with their inverse and scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.linalg import log_determinant, to_correlation
from mvmodels.base.options import positions_of
from mvmodels.base.triangle import cholesky_upper, invert_upper
from mvmodels.covariance.correlations import Estimate, Estimator, constant_error
from mvmodels.covariance.incomplete import patterns
from mvmodels.covariance.items import keeps_incomplete, ranked_names, with_incomplete_rows
from mvmodels.covariance.totals import warn_of_totals
from mvmodels.covariance.validity import NEGATIVE, SINGULAR, singular_error
from mvmodels.design.arrays import design_from_arrays
from mvmodels.design.build import for_new_data
from mvmodels.design.dask.partitions import PartitionedDesign
from mvmodels.design.design import Design
from mvmodels.design.wide_frames import by_column

# Smoothing raises smaller eigenvalues to this, which is negligible but allows an inverse.
_SMOOTHED = 1e-6
# If every mean is within this many standard deviations of zero, scores can be centred after the
# matrix product with little loss of precision.
_NEAR_ZERO = 100


def root_of(corr: FloatArray) -> FloatArray:
    """A matrix R with R'R = `corr`, after any negative eigenvalues are set to zero."""
    if (root := cholesky_upper(corr)) is None:
        values, vectors = np.linalg.eigh(corr)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
    return root


def template_design(names: list[str]) -> Design:
    """A design that reads new rows by these column names. It holds one dummy row of zeros."""
    template = pd.DataFrame(np.zeros((1, len(names))), columns=names)
    return design_from_arrays(None, template, response="none", predictors="numeric")


def inverted(cov: FloatArray) -> tuple[FloatArray, float] | None:
    """The inverse and the log-determinant; None unless `cov` is positive definite."""
    if not np.isfinite(cov).all() or (factor := cholesky_upper(cov)) is None:
        return None
    half = invert_upper(factor)
    return half @ half.T, log_determinant(factor)


@dataclass(frozen=True)
class Inverse:
    """The inverse of a correlation matrix, and the log of that matrix's determinant."""

    matrix: FloatArray
    log_det: float

    @property
    def unexplained(self) -> FloatArray:
        """One minus each variable's squared multiple correlation with the others."""
        return 1 / np.diag(self.matrix)

    @classmethod
    def of(cls, corr: FloatArray) -> "Inverse | None":
        """None if `corr` is singular or indefinite."""
        found = inverted(corr)
        return cls(*found) if found and np.diag(found[0]).max() < 1 / SINGULAR else None


@dataclass(frozen=True, eq=False)
class Moments:
    """All that principal components and factors need to know of the data.

    Attributes
    ----------
    design : Design
        Reads rows of data. For a given matrix, it holds only a dummy row.
    root : array
        root'root is the correlation matrix. A constant variable has a column of zeros.
    sd, mean : array
    nobs : int or None
    has_rows : bool
    matrix : array or None
        The correlations, if they were not computed from `root`. They may be indefinite.
    estimator, estimate : or None
        Set unless these are Pearson's correlations of complete rows.
    smoothing : str
        The note on what `smoothed` changed; empty if it was not applied.
    origin : Moments or None
        For a matrix from `corr` that is not Pearson's of complete rows, the moments behind it.
    """

    design: Design
    root: FloatArray
    sd: FloatArray
    mean: FloatArray
    nobs: int | None
    has_rows: bool = True
    matrix: FloatArray | None = None
    estimator: Estimator | None = None
    estimate: Estimate | None = None
    smoothing: str = ""
    origin: "Moments | None" = None

    @cached_property
    def names(self) -> list[str]:
        """The variables."""
        return self.design.predictor_names

    @cached_property
    def corr(self) -> FloatArray:
        """The correlation matrix."""
        if self.matrix is not None:
            return self.matrix
        corr = self.root.T @ self.root
        np.fill_diagonal(corr, 1.0)
        return corr

    @property
    def scaled_cov(self) -> FloatArray:
        """The covariances, divided by the standard deviations."""
        return self.corr if self.estimate is None else self.estimate.scaled_cov

    @property
    def is_pearson(self) -> bool:
        """Whether these are Pearson's correlations, which can be turned into covariances."""
        estimator = (self.origin or self).estimator
        return estimator is None or estimator.choice.correlation == "pearson"

    @property
    def is_plain(self) -> bool:
        """Whether these are Pearson's correlations of complete rows, as normal theory presumes."""
        return (self.origin or self).estimator is None

    @cached_property
    def inverse(self) -> Inverse | None:
        """The inverse of the correlation matrix; None if it is singular or indefinite."""
        if self.matrix is None and self.design.nobs <= len(self.sd):
            return None
        return Inverse.of(self.corr)

    @cached_property
    def negative_eigenvalue(self) -> float:
        """The smallest eigenvalue of the correlations if they are indefinite, and else zero."""
        if self.matrix is None or self.inverse is not None:
            return 0.0
        smallest = float(np.linalg.eigvalsh(self.corr)[0])
        return smallest if smallest < NEGATIVE else 0.0

    def select(self, names: list[str]) -> "Moments":
        """Some variables of a given matrix."""
        at = positions_of("The model", names, self.names)
        parts = template_design(names), self.root[:, at], self.sd[at], self.mean[at], self.nobs
        return Moments(*parts, False, self.corr[np.ix_(at, at)], origin=self.origin)

    def _indefinite(self) -> str:
        return (
            "The correlation matrix is not positive definite: its smallest eigenvalue is "
            f"{self.negative_eigenvalue:.3g}."
        )

    def warn_if_indefinite(self) -> None:
        """Warn of a negative eigenvalue, for a method that can use the matrix all the same."""
        if self.negative_eigenvalue:
            warn(f"{self._indefinite()} It is analysed as it stands.")

    def warn_of_total(self) -> None:
        """Warn of variables that are named as sums or means of others, and are so."""
        if 2 < len(self.sd) <= len(self.root):
            warn_of_totals(self.root, self.sd, self.names)

    def smoothed(self) -> "Moments":
        """With negative eigenvalues raised to just above zero, as psych's ``cor.smooth`` does."""
        if not self.negative_eigenvalue:
            return self
        values, vectors = np.linalg.eigh(self.corr)
        corr = to_correlation((vectors * np.maximum(values, _SMOOTHED)) @ vectors.T)
        note = (
            f"{self._indefinite()} It was smoothed for maximum likelihood, which changed no "
            f"correlation by more than {np.abs(corr - self.corr).max():.3g}."
        )
        warn(note)
        return replace(self, root=root_of(corr), matrix=corr, smoothing=note)

    def need_inverse(self, what: str) -> Inverse:
        """The inverse, or an error that says why there is none. `what` names the analysis."""
        if self.inverse is not None:
            return self.inverse
        if self.negative_eigenvalue:
            raise DataError(f"{what} needs a positive definite correlation matrix.")
        if self.nobs is not None and self.nobs <= len(self.sd):
            raise DataError(
                f"{what} needs more rows than variables; got {counted(self.nobs, 'row')} of "
                f"{counted(len(self.sd), 'variable')}. mv.pca has no such limit."
            )
        raise singular_error(what, self.corr, self.names)

    def need_nobs(self, what: str) -> int:
        """The number of rows, or an error that asks for it."""
        if self.nobs is None:
            raise OptionError(f"{what} needs the number of rows behind the matrix. Pass nobs=.")
        return self.nobs

    def refuse_constants(self, consequence: str) -> None:
        """Raise an error that names any constant variables."""
        if constant := [self.names[j] for j in np.flatnonzero(self.sd == 0)]:
            raise constant_error(constant, consequence)

    def describe(self, with_kind: bool = False) -> dict[str, object]:
        """A summary's lines on the data. `with_kind` states the correlations even if Pearson's."""
        if not self.has_rows:
            kind = "correlation" if np.allclose(self.sd, 1) else "covariance"
            rows = "not given" if self.nobs is None else f"{self.nobs:,}"
            return {
                "Data": f"a {kind} matrix of {counted(len(self.sd), 'variable')}",
                "Rows": rows,
            } | self._given_kind()
        text = self.design.formula.text
        about: dict[str, object] = (
            {"Formula": text} if len(text) <= 200 else {"Variables": len(self.sd)}
        )
        about["Rows"] = self.design.describe_rows()
        kind = "Pearson" if self.estimator is None else self.estimator.describe()
        if self.is_pearson and (ranked := ranked_names(self.design)):
            kind += f", with ranks for {counted(len(ranked), 'ordered Categorical')}"
        if with_kind or self.estimator is not None or kind != "Pearson":
            about["Correlations"] = kind
        if self.estimator and self.estimate and self.estimate.counts.min() < self.design.nobs:
            counts = self.estimate.counts[~np.eye(len(self.sd), dtype=bool)]
            how = "estimated by EM" if self.estimator.choice.missing == "em" else "pairwise"
            about["Gaps"] = f"{how}; a pair shares {counts.min():,.0f} to {counts.max():,.0f} rows"
        return about

    def _given_kind(self) -> dict[str, object]:
        about = self.origin.describe() if self.origin else {}
        return {key: about[key] for key in ("Correlations", "Gaps") if key in about}

    def warn_of_kind(self, what: str, advice: str = "") -> None:
        """Warn if `what` applies normal theory to a given matrix for which it does not hold."""
        if self.origin and self.origin.estimator:
            choice = self.origin.estimator.choice
            gaps = f", missing={choice.missing!r}" if "Gaps" in self._given_kind() else ""
            warn(
                f"cov is from mv.corr(method={choice.correlation!r}{gaps}). {what} presume "
                "Pearson's correlations of complete rows, so they are only a guide, and can reject "
                f"a true hypothesis far too often.{advice}"
            )

    def notes(self) -> list[str]:
        """Notes for a summary on problems with the correlations."""
        notes = [] if self.estimate is None else list(self.estimate.notes)
        if self.negative_eigenvalue:
            notes.append(self._indefinite())
        if self.smoothing:
            notes.append(self.smoothing)
        return notes

    def caveats(self) -> list[str]:
        """Notes on why a χ² computed from these correlations is only approximate."""
        if self.smoothing:
            return [
                "After smoothing, the chi-square and the indices made from it are far too large, "
                "and only a guide to differences between models."
            ]
        if self.is_plain:
            return []
        rows = "" if self.nobs is None else f"{self.nobs:,} "
        return [
            f"The chi-square treats these as Pearson's correlations of {rows}complete "
            "normal rows, so it and the indices made from it are only a guide."
        ]

    def rows(self, data: Any) -> Design:
        """The design of `data`, or of the rows that were fitted."""
        if data is None and not self.has_rows:
            raise DataError("The model was fitted to a matrix, so it has no rows. Pass data=.")
        design = self.design if data is None else for_new_data(by_column(self.design), data)
        if not self.has_rows and design.nobs:
            centre = design.triangle().r[0]
            # Flag only means further from zero than sampling error explains, with a margin that is
            # wide enough for one row of many variables.
            far = np.abs(centre[1:] / centre[0]) > self.sd * (0.5 + 5 / np.sqrt(design.nobs))
            if far.any():
                warn(
                    "A matrix holds no means, so the rows are taken as centred and in the matrix's "
                    f"units, but {listing(np.array(self.names)[far].tolist())} seem not to be. "
                    "Centre them first, and for a correlation matrix standardise them."
                )
        return with_incomplete_rows(design) if keeps_incomplete(self.design) else design

    def rows_to_plot(self) -> Design:
        """The design of the fitted rows, in memory."""
        if not self.has_rows:
            raise DataError("The model was fitted to a matrix, so it has no rows to plot.")
        return self.design.in_memory("A plot of scores")

    def project(
        self,
        data: Any,
        weights: FloatArray,
        columns: list[str],
        weights_of: Callable[[BoolArray], FloatArray] | None = None,
    ) -> pd.DataFrame:
        """The centred rows times `weights`.

        If the fit used incomplete rows, such a row gets `weights_of(observed)`, the weights for the
        variables that it has. Without `weights_of`, its missing values are predicted by regression
        on the observed ones.
        """
        mean, design = self.mean, self.rows(data)
        if not keeps_incomplete(self.design):
            return self._project_complete(design, weights, columns)
        centred = design.predictor_matrix() - mean
        scores = centred @ weights
        for observed, rows in patterns(centred):
            if observed.any() and not observed.all():
                pattern_weights = (
                    weights_of(observed)
                    if weights_of
                    else self._regression_slopes(observed) @ weights
                )
                scores[rows] = centred[rows][:, observed] @ pattern_weights
        return design.label_rows(scores, columns)

    def _project_complete(
        self, design: Design, weights: FloatArray, columns: list[str]
    ) -> pd.DataFrame:
        mean = self.mean
        if isinstance(design, PartitionedDesign) or np.any(np.abs(mean) > _NEAR_ZERO * self.sd):
            return design.map_rows(lambda x: (weights.T @ (x[:, 1:] - mean).T).T, columns)
        # The intercept's weights subtract the means, so each block needs one product and no copy.
        with_intercept = np.vstack([-mean @ weights, weights]).T
        scores = np.empty((len(columns), design.nobs))
        for rows, x in design.blocks():
            np.matmul(with_intercept, x.T, out=scores[:, rows])
        return design.label_rows(scores.T, columns)

    def _regression_slopes(self, observed: BoolArray) -> FloatArray:
        """The slopes of the regression of every variable on the `observed` ones."""
        # An indefinite matrix can have nearly singular blocks, so a ridge is added to its diagonal.
        corr = self.corr[observed] - 2 * self.negative_eigenvalue * np.eye(len(observed))[observed]
        slopes = np.linalg.lstsq(corr[:, observed], corr, rcond=1e-10)[0]
        return slopes * self.sd / self.sd[observed, None]
