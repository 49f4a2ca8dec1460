"""Whether a matrix is a covariance matrix, and which variables are at fault if it is not."""

import bisect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, OptionError, listing, suggestion
from mvmodels.base.linalg import column_signs
from mvmodels.base.options import check_fraction
from mvmodels.base.results import TableResult, output
from mvmodels.design.build import build_design
from mvmodels.distributions.tails import chi2_critical
from mvmodels.drawing.structure.latent import ellipse_with_axes
from mvmodels.formula.frames import as_frame, frame_of, library_of
from mvmodels.formula.tokens import quote
from mvmodels.report.numbers import format_number
from mvmodels.report.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# These tolerances apply to correlations, so that no decision depends on units.
SINGULAR = 1e-12
NEGATIVE = -1e-9
_ASYMMETRY = 1e-7


def read_square(matrix: Any, argument: str) -> tuple[FloatArray, list[str]]:
    """A copy of a user's square matrix, and the names of its variables."""
    if isinstance(matrix, TableResult):
        matrix = matrix.table
    if isinstance(matrix, dict) or library_of(matrix) in ("polars", "pyarrow"):
        matrix = as_frame(matrix)
    if isinstance(matrix, list) and all(isinstance(row, list) for row in matrix):
        # The short rows of a lower triangle are padded with NaN.
        matrix = [row + [np.nan] * (len(matrix[-1]) - len(row)) for row in matrix]
    is_frame = isinstance(matrix, pd.DataFrame)
    if is_frame and (text := [name for name, c in matrix.items() if not _is_numeric(c)]):
        raise DataError(
            f"{argument} must hold only numbers, unlike {listing(text)}. Names of variables belong "
            "in the index."
        )
    try:
        raw = matrix.to_numpy(dtype=float, na_value=np.nan) if is_frame else np.asarray(matrix)
        values = raw.astype(float, casting="same_kind" if raw.dtype.kind == "c" else "unsafe")
    except (TypeError, ValueError):
        raise DataError(f"{argument} must be a square matrix of real numbers.") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise DataError(
            f"{argument} must be a square matrix; got shape {values.shape}. For rows of data, pass "
            "their .cov() or .corr()."
        )
    names = [f"x{j + 1}" for j in range(len(values))]
    if is_frame and not isinstance(matrix.columns, pd.RangeIndex):
        names, rows = list(map(str, matrix.columns)), list(map(str, matrix.index))
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise DataError(f"{argument} has several columns called {listing(twice)}.")
        if set(rows) == set(names):
            values = values[pd.Index(rows).get_indexer(names)]
    above = np.tri(len(values), k=-1, dtype=bool).T
    for blank in (above, above.T):
        if np.isnan(values[blank]).all():
            values = np.where(blank, values.T, values)
    if not np.isfinite(values).all():
        i, j = np.argwhere(~np.isfinite(values))[0]
        raise DataError(
            f"{argument} holds {values[i, j]} in row '{names[i]}', column '{names[j]}'."
        )
    return values, names


def _is_numeric(column: pd.Series) -> bool:
    return column.infer_objects().dtype.kind in "iufb"


def culprits(corr: FloatArray, names: Sequence[str], below: float = SINGULAR) -> list[str]:
    """A few variables whose correlations have an eigenvalue below `below`; empty if none do."""
    values, vectors = np.linalg.eigh(corr)
    if values[0] >= below:
        return []
    order = np.argsort(-np.abs(vectors[:, 0]), kind="stable")

    def suffice(count: int) -> bool:
        return bool(np.linalg.eigvalsh(corr[np.ix_(order[:count], order[:count])])[0] < below)

    # Adding a variable can only lower the smallest eigenvalue, so bisection applies.
    count = 1 + bisect.bisect_left(range(1, len(corr)), True, key=suffice)
    return [names[j] for j in sorted(order[:count])]


def singular_error(what: str, corr: FloatArray, names: Sequence[str]) -> DataError:
    """The error that names the variables which leave the analysis `what` without an inverse."""
    return DataError(
        f"{what} needs a correlation matrix that is not singular, but "
        f"{listing(culprits(corr, names, 10 * SINGULAR))} are linearly dependent. Leave one of "
        "them out."
    )


def standardised(matrix: FloatArray) -> FloatArray:
    """Scale a symmetric matrix, whose diagonal may hold zeros or negative numbers, to unit size."""
    sd = np.sqrt(np.abs(np.diag(matrix)))
    sd[sd == 0] = 1
    return matrix / sd / sd[:, None]


def faults(matrix: FloatArray, names: Sequence[str], lowest: float | None = None) -> list[str]:
    """Why this is not a covariance matrix, with a sentence for each reason.

    If `lowest` is given, the eigenvalues of the correlations may go down to it.
    """
    found = []
    variances, scaled = np.diag(matrix), standardised(matrix)
    asymmetry = np.abs(scaled - scaled.T)
    if asymmetry.max() > _ASYMMETRY:
        i, j = divmod(int(asymmetry.argmax()), len(matrix))
        found.append(
            f"It is not symmetric: '{names[i]}' with '{names[j]}' is {matrix[i, j]:.8g} one way "
            f"and {matrix[j, i]:.8g} the other. To give one triangle, fill the other with NaN."
        )
    if negative := [names[int(j)] for j in np.flatnonzero(variances < 0)]:
        found.append(f"The variance of {listing(negative)} is negative.")
    if fixed := [names[int(j)] for j in np.flatnonzero((variances == 0) & matrix.any(axis=0))]:
        found.append(f"The variance of {listing(fixed)} is zero, but its covariances are not.")
    if found:
        return found
    i, j = divmod(int(np.abs(scaled).argmax()), len(matrix))
    if abs(scaled[i, j]) > 1 - NEGATIVE:
        found.append(
            f"It implies a correlation of {scaled[i, j]:.10g} between '{names[i]}' and "
            f"'{names[j]}', which is outside -1 to 1."
        )
    lowest = NEGATIVE if lowest is None or found else lowest
    if at_fault := culprits((scaled + scaled.T) / 2, names, lowest):
        smallest = format_number(np.linalg.eigvalsh(matrix)[0])
        found.append(
            f"Its smallest eigenvalue is {smallest}, so it is not positive semi-definite: a "
            f"combination of {listing(at_fault)} would have a negative variance."
        )
    return found


class CovarianceCheck(TableResult):
    """The verdict of `check_covariance`.

    Attributes
    ----------
    is_valid : bool
        Whether the matrix is symmetric and positive semi-definite.
    is_positive_definite : bool
        Whether it is valid and has an inverse.
    reasons : list of str
        Why it is not valid; empty if it is.
    eigenvalues : Series
        From the largest down. For a matrix that is not symmetric, those of its symmetric part.
    eigenvectors : DataFrame
    table : DataFrame
    """

    def __init__(self, matrix: FloatArray, names: list[str]) -> None:
        self._matrix, self._names = (matrix + matrix.T) / 2, names
        self._reasons = faults(matrix, names)
        self.is_valid = not self._reasons
        dependent = culprits(standardised(self._matrix), names)
        self.is_positive_definite = self.is_valid and not dependent
        values, vectors = np.linalg.eigh(self._matrix)
        self._vectors = (vectors * column_signs(vectors))[:, ::-1]
        if self.is_valid:
            values = np.maximum(values, 0)
        if self.is_positive_definite:
            verdict = ["This is a valid covariance matrix, and it is positive definite."]
        elif self.is_valid:
            what = listing(dependent)
            what = f"a combination of {what}" if len(dependent) > 1 else what
            verdict = [f"This is a valid covariance matrix, but singular: {what} is constant."]
        else:
            verdict = ["This is not a valid covariance matrix.", *self._reasons]
        index = pd.RangeIndex(1, len(names) + 1, name="axis")
        frame = pd.DataFrame({"eigenvalue": values[::-1]}, index)
        super().__init__(Table(frame, "Check of a covariance matrix", heading=verdict))

    @output
    def reasons(self) -> list[str]:
        """Why the matrix is not valid; empty if it is."""
        return self._reasons

    @output
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues, from the largest down."""
        return self.table["eigenvalue"]

    @output
    def eigenvectors(self) -> pd.DataFrame:
        """Unit columns, each with a positive sum."""
        return pd.DataFrame(self._vectors, self._names, self.table.index)

    def plot(
        self,
        variables: Sequence[str] | None = None,
        *,
        data: Any = None,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the ellipse of two variables, with its principal axes.

        Parameters
        ----------
        variables : pair of str, optional
            The first two by default.
        data : DataFrame or array_like, optional
            Rows to draw as points. The ellipse is then centred on their mean.
        level : float
            The share of a normal distribution that the ellipse holds.
        ax : Axes, optional
            Where to draw; by default in a new figure.
        """
        radius = float(np.sqrt(chi2_critical(1 - check_fraction("level", level), 2)))
        chosen = self._names[:2] if variables is None else list(map(str, np.atleast_1d(variables)))
        if len(set(chosen)) != 2 or len(chosen) != 2:
            raise OptionError(f"An ellipse needs two variables; got {listing(chosen)}.")
        for name in chosen:
            if name not in self._names:
                raise OptionError(f"There is no variable '{name}'. {suggestion(name, self._names)}")
        pair = [self._names.index(name) for name in chosen]
        shape = self._matrix[np.ix_(pair, pair)]
        if reasons := faults(shape, chosen):
            raise DataError(f"The matrix of {listing(chosen)} has no ellipse. {reasons[0]}")
        points = None if data is None else self._points(data, chosen)
        return ellipse_with_axes(shape, radius, chosen, f"{100 * level:g}% ellipse", ax, points)

    def _points(self, data: Any, chosen: list[str]) -> FloatArray:
        frame = frame_of(data)
        is_unnamed = isinstance(data, np.ndarray | list) or self._names[0] == "x1"
        if is_unnamed and frame.shape[1] == len(self._names) and chosen[0] not in frame:
            frame = frame.set_axis(self._names, axis=1)
        formula = "~ " + " + ".join(map(quote, chosen))
        return build_design(
            formula, frame, response="none", predictors="numeric"
        ).predictor_matrix()


@public
def check_covariance(matrix: Any) -> CovarianceCheck:
    """Find out whether a matrix is a valid covariance or correlation matrix, and if not why.

    Parameters
    ----------
    matrix : square DataFrame or array_like
        A frame's labels name the variables.

    Returns
    -------
    CovarianceCheck
        With ``is_valid``, ``is_positive_definite``, ``reasons``, ``eigenvalues``,
        ``eigenvectors`` and ``plot()``.

    Examples
    --------
    >>> import mvmodels as mv
    >>> check = mv.check_covariance([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]])
    >>> print(check.is_valid, check.eigenvalues.min().round(5))
    False -0.27279
    """
    return CovarianceCheck(*read_square(matrix, "The matrix"))
