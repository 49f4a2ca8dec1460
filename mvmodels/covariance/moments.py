"""The means and covariances of some variables, from their rows or from a given matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, counted, listing, warn
from mvmodels.base.linalg import ROUNDING, column_norms, log_determinant
from mvmodels.base.options import check_count
from mvmodels.base.triangle import cholesky_upper, invert_upper
from mvmodels.covariance.validity import SINGULAR, culprits, faults, read_square
from mvmodels.design import Design, build_design, design_from_arrays, for_new_data
from mvmodels.design.build import with_formula


@dataclass(frozen=True)
class Inverse:
    """The inverse of a correlation matrix, and the log of that matrix's determinant."""

    matrix: FloatArray
    log_det: float

    @property
    def unexplained(self) -> FloatArray:
        """One less each variable's squared multiple correlation with the others."""
        return 1 / np.diag(self.matrix)


@dataclass(frozen=True, eq=False)
class Moments:
    """All that principal components and factors need to know of the data.

    Attributes
    ----------
    design : Design
        Reads rows. For a given matrix, it holds none that are real.
    root : array
        root'root is the correlation matrix. A constant variable has a column of zeros.
    sd, mean : array
    nobs : int or None
    has_rows : bool
    """

    design: Design
    root: FloatArray
    sd: FloatArray
    mean: FloatArray
    nobs: int | None
    has_rows: bool = True

    @cached_property
    def names(self) -> list[str]:
        """The variables."""
        return self.design.predictor_names

    @cached_property
    def corr(self) -> FloatArray:
        """The correlation matrix."""
        corr = self.root.T @ self.root
        np.fill_diagonal(corr, 1.0)
        return corr

    @cached_property
    def inverse(self) -> Inverse | None:
        """The inverse of the correlation matrix; None if it is singular."""
        factor = cholesky_upper(self.corr)
        if factor is None or (self.has_rows and self.design.nobs <= len(self.sd)):
            return None
        half = invert_upper(factor)
        matrix = half @ half.T
        if not np.diag(matrix).max() < 1 / SINGULAR:
            return None
        return Inverse(matrix, log_determinant(factor))

    def need_inverse(self, what: str) -> Inverse:
        """The inverse, or an error that says why `what` cannot have it."""
        if self.inverse is not None:
            return self.inverse
        if self.nobs is not None and self.nobs <= len(self.sd):
            raise DataError(
                f"{what} needs more rows than variables; got {counted(self.nobs, 'row')} of "
                f"{counted(len(self.sd), 'variable')}. mv.pca has no such limit."
            )
        raise DataError(
            f"{what} needs a correlation matrix that is not singular, but "
            f"{listing(culprits(self.corr, self.names, 10 * SINGULAR))} are linearly dependent. "
            "Leave one of them out."
        )

    def need_nobs(self, what: str) -> int:
        """The number of rows, or an error that asks for it."""
        if self.nobs is None:
            raise OptionError(f"{what} needs the number of rows behind the matrix. Pass nobs=.")
        return self.nobs

    def refuse_constants(self, consequence: str) -> None:
        """Name the variables without variance."""
        if constant := [self.names[j] for j in np.flatnonzero(self.sd == 0)]:
            verb, them = ("is", "it") if len(constant) == 1 else ("are", "them")
            raise DataError(
                f"{listing(constant)} {verb} constant, {consequence}. Leave {them} out."
            )

    def describe(self) -> dict[str, object]:
        """Where the numbers came from, for a summary."""
        if self.has_rows:
            text = self.design.formula.text
            formula = {"Formula": text} if len(text) <= 200 else {"Variables": len(self.sd)}
            return {**formula, "Rows": self.design.describe_rows()}
        kind = "correlation" if np.allclose(self.sd, 1) else "covariance"
        rows = "not given" if self.nobs is None else f"{self.nobs:,}"
        return {"Data": f"a {kind} matrix of {counted(len(self.sd), 'variable')}", "Rows": rows}

    def rows(self, data: Any) -> Design:
        """The design of `data`, or of the rows that were fitted."""
        if data is None and not self.has_rows:
            raise DataError("The model was fitted to a matrix, so it has no rows. Pass data=.")
        design = for_new_data(self.design, data)
        if not self.has_rows and design.nobs:
            centre = design.triangle().r[0]
            # Beyond what sampling explains, even for one row and many variables.
            far = np.abs(centre[1:] / centre[0]) > self.sd * (0.5 + 5 / np.sqrt(design.nobs))
            if far.any():
                warn(
                    "A matrix holds no means, so the rows are taken as centred and in the matrix's "
                    f"units, but {listing(np.array(self.names)[far].tolist())} seem not to be. "
                    "Centre them first, and for a correlation matrix standardise them."
                )
        return design

    def rows_to_plot(self) -> Design:
        """The design of the fitted rows, all at hand."""
        if not self.has_rows:
            raise DataError("The model was fitted to a matrix, so it has no rows to plot.")
        return self.design.in_memory("A plot of scores")

    def project(self, data: Any, weights: FloatArray, columns: list[str]) -> pd.DataFrame:
        """The centred rows times `weights`."""
        mean = self.mean
        return self.rows(data).map_rows(lambda x: (x[:, 1:] - mean) @ weights, columns)


def moments_of(design: Design) -> Moments:
    """The moments of the variables of a one-sided formula, with divisor n - 1."""
    n = design.nobs
    if n < 2:
        raise DataError(f"A variance needs at least 2 rows; got {counted(n, 'row')}.")
    if n <= len(design.predictor_names):
        # The rows themselves are then smaller than their triangle.
        values = design.in_memory("A fit with more columns than rows").predictor_matrix()
        centred = values - values[0]
        shift = centred.mean(axis=0)
        mean, centred = values[0] + shift, centred - shift
    else:
        r = design.triangle().r
        mean, centred = r[0, 1:] / r[0, 0], r[1:, 1:]
    spread = column_norms(centred)
    varies = spread > ROUNDING * np.sqrt(n) * np.abs(mean)
    root = centred / np.where(varies, spread, np.inf)
    return Moments(design, root, np.where(varies, spread, 0) / np.sqrt(n - 1), mean, n)


def _given_moments(cov: Any, nobs: int | None) -> Moments:
    matrix, names = read_square(cov, "cov")
    if reasons := faults(matrix, names):
        raise DataError(f"cov is not a covariance or correlation matrix. {' '.join(reasons)}")
    sd = np.sqrt(np.diag(matrix))
    divisor = np.where(sd > 0, sd, np.inf)
    corr = (matrix + matrix.T) / 2 / divisor / divisor[:, None]
    if (root := cholesky_upper(corr)) is None:
        values, vectors = np.linalg.eigh(corr)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
    # A row of zeros gives the design that will read new rows by these names.
    template = pd.DataFrame(np.zeros((1, len(names))), columns=names)
    design = design_from_arrays(None, template, response="none", predictors="numeric")
    nobs = None if nobs is None else check_count("nobs", nobs, low=2)
    return Moments(design, root, sd, np.zeros(len(sd)), nobs, has_rows=False)


def _looks_like_covariances(given: Any) -> bool:
    if not isinstance(given, pd.DataFrame | np.ndarray) or given.shape != given.shape[:1] * 2:
        return False
    values = np.asarray(given)
    return values.dtype.kind in "iuf" and len(values) > 1 and np.allclose(values, values.T)


def formula_design(
    formula: Any, data: Any, cov: Any, missing: str, subset: Any = None
) -> Design | None:
    """The design of a one-sided formula; None if a matrix stands in for it."""
    if cov is not None and formula is None and data is None:
        if subset is not None:
            raise OptionError("subset= picks rows of data, which a matrix does not hold.")
        return None
    if cov is not None:
        raise OptionError("Pass either a formula and data, or cov=, but not both.")
    if _looks_like_covariances(formula):
        raise OptionError("This looks like a covariance or correlation matrix. Pass it as cov=.")
    formula, data = with_formula(formula, data)
    if not isinstance(formula, str) or data is None:
        raise OptionError(
            "Pass a formula and data, as in ('~ .', data), or a covariance or correlation matrix "
            "as cov=."
        )
    return build_design(
        formula,
        data,
        response="none",
        predictors="numeric",
        missing=missing,
        partitioned=True,
        subset=subset,
    )


def read_input(data: Any, cov: Any, nobs: int | None, missing: str) -> Design | Moments:
    """What a model holds until it is fitted: the design of its rows, or a matrix's moments."""
    if (data is None) == (cov is None):
        raise OptionError("Pass either the rows of data or cov=, but not both.")
    if cov is not None:
        return _given_moments(cov, nobs)
    if nobs is not None:
        raise OptionError("nobs goes with cov=. The rows of data are counted.")
    return design_from_arrays(None, data, response="none", predictors="numeric", missing=missing)


def as_moments(source: Design | Moments) -> Moments:
    """The moments of what `read_input` gave."""
    return source if isinstance(source, Moments) else moments_of(source)
