"""The general linear hypothesis L B M = C."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, OptionError, listing
from mvmodels.base.linalg import dependent_columns, solve_upper
from mvmodels.base.results import TableOfTests, output
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.tester import TEST_COLUMNS, Hypothesis, Tester
from mvmodels.report import Table, format_number


class LinearHypothesisResults(TableOfTests):
    """The four tests of one hypothesis.

    Attributes
    ----------
    table : DataFrame
        The rows ``pillai``, ``wilks``, ``hotelling-lawley`` and ``roy``; or, for a robust test,
        the one row ``wald``.
    estimate : DataFrame
        L B M - C.
    H, E : DataFrame
    eigenvalues : Series
    """

    def __init__(
        self, table: Table, estimate: pd.DataFrame, hypothesis: Hypothesis, notes: Sequence[str]
    ) -> None:
        super().__init__(table, Table(estimate, "Estimate of L B M - C", headers=None), notes=notes)
        self._estimate = estimate
        self._hypothesis = hypothesis

    @output
    def estimate(self) -> pd.DataFrame:
        """L B M - C."""
        return self._estimate

    @output
    def H(self) -> pd.DataFrame:
        """The hypothesis SSCP matrix."""
        return pd.DataFrame(self._hypothesis.sscp, self._estimate.columns, self._estimate.columns)

    @output
    def E(self) -> pd.DataFrame:
        """The error SSCP matrix of the transformed responses."""
        r_e = self._hypothesis.r_e
        return pd.DataFrame(r_e.T @ r_e, self._estimate.columns, self._estimate.columns)

    @output
    def eigenvalues(self) -> pd.Series:
        """The eigenvalues of E⁻¹H, largest first."""
        return pd.Series(self._hypothesis.roots)


def _is_text(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return bool(items) and all(isinstance(item, str) for item in items)


def _combinations(value: Any, names: pd.Index, argument: str) -> tuple[FloatArray, FloatArray]:
    """Rows of weights on `names`, and the constants that text may set them equal to."""
    choices = f"The names are {listing(names, most=20)}."
    if _is_text(value):
        try:
            found = patsy.DesignInfo(list(names)).linear_constraint(value)
        except (patsy.PatsyError, ValueError, RecursionError) as error:
            reason = getattr(error, "message", error)
            raise OptionError(
                f"{argument} = {value!r} cannot be read: {reason}. {choices}"
            ) from None
        return found.coefs, found.constants
    if isinstance(value, dict | pd.Series):
        value = pd.DataFrame([value])
    if isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex):
        if strangers := [name for name in value.columns if name not in names]:
            raise OptionError(f"{argument} names {listing(strangers)}. {choices}")
        value = value.reindex(columns=names, fill_value=0)
    rows = np.atleast_2d(_numbers(value, argument))
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows):
        side = "a column" if argument == "L" else "a row"
        raise OptionError(f"{argument} needs {side} for each of {len(names)} names. {choices}")
    return rows, np.zeros((len(rows), 1))


def _numbers(value: Any, argument: str) -> FloatArray:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise OptionError(f"{argument} must be a matrix of finite numbers.")
    return numbers


def _spell(weights: FloatArray, names: pd.Index) -> str:
    pieces = [
        ("- " if weight < 0 else "+ ")
        + ("" if abs(weight) == 1 else f"{format_number(abs(weight))}*")
        + name
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(pieces).removeprefix("+ ") or "0"


def read_target(c: Any, constants: FloatArray, n_columns: int) -> FloatArray:
    """The right-hand side, from C or from the `constants` in the text of L."""
    shape = (len(constants), n_columns)
    if c is None:
        return np.broadcast_to(constants, shape)
    if constants.any():
        raise OptionError("Give the right-hand side either in the text of L or as C, not both.")
    target = _numbers(c, "C")
    if target.ndim == 0:
        return np.full(shape, target)
    if target.shape != shape and not (
        target.ndim == 1 and 1 in shape and len(target) == max(shape)
    ):
        raise OptionError(f"C must have the shape {shape}, that of L B M; got {target.shape}.")
    return target.reshape(shape)


def hypothesis_of(
    fitted: Fitted, rows: FloatArray, estimate: FloatArray, transform: FloatArray | None = None
) -> Hypothesis:
    """The hypothesis that the `estimate` of these estimable rows of L has expectation zero."""
    solution = fitted.solution
    normals = (rows[:, solution.kept] @ solution.r_inverse).T
    independent = ~dependent_columns(normals)
    basis, triangle = np.linalg.qr(normals[:, independent])
    effects = solve_upper(triangle, estimate[independent], transposed=True)
    implied = normals.T @ basis @ effects
    slack = 1e-7 * np.outer(np.linalg.norm(normals, axis=0), np.linalg.norm(effects, axis=0))
    noise = 1e-12 * np.abs(rows[:, solution.kept]) @ np.abs(solution.coefficients)
    slack += noise if transform is None else noise @ np.abs(transform)
    if np.any((np.abs(implied - estimate) > slack)[~independent]):
        raise OptionError("The rows of L depend on each other, and their targets contradict that.")
    r_e = solution.r_e if transform is None else fitted.error_factor(transform)
    if r_e is None:
        raise DataError(
            "The columns of M depend on each other, or there are fewer residual degrees of "
            "freedom than columns, so the transformed responses have a singular covariance."
        )
    return Hypothesis(effects, r_e, solution.df_resid, basis, transform)


def read_hypothesis(fitted: Fitted, left: Any) -> tuple[FloatArray, FloatArray, list[str]]:
    """The estimable rows of L, the constants that its text sets them equal to, and their names."""
    solution = fitted.solution
    rows, constants = _combinations(left, fitted.columns, "L")
    labels = [_spell(row, fitted.columns) for row in rows]
    if not (estimable := solution.is_estimable(rows)).all():
        raise DataError(
            f"The data do not determine {listing(np.array(labels)[~estimable].tolist())}, because "
            f"{listing(fitted.columns[~solution.kept])} is aliased."
        )
    if not rows.any():
        raise OptionError("L is all zeros, so it states no hypothesis.")
    return rows, constants, labels


def linear_hypothesis(
    fitted: Fitted, left: Any, right: Any, c: Any, tester: Tester
) -> LinearHypothesisResults:
    """Test ``left`` B ``right`` = ``c`` with all four statistics."""
    solution = fitted.solution
    rows, constants, labels = read_hypothesis(fitted, left)
    estimate, names, transform = (
        rows[:, solution.kept] @ solution.coefficients,
        fitted.responses,
        None,
    )
    if right is None:
        fitted.require_testable()
    else:
        if not _is_text(right) and not isinstance(right, dict | pd.Series):
            right = right.T if isinstance(right, pd.DataFrame) else _numbers(right, "M").T
        columns, stray = _combinations(right, fitted.responses, "M")
        if stray.any():
            raise OptionError("M only combines the responses. Put a constant in C.")
        transform, names = columns.T, pd.Index([_spell(row, fitted.responses) for row in columns])
        estimate = estimate @ transform
    target = read_target(c, constants, len(names))
    hypothesis = hypothesis_of(fitted, rows, estimate - target, transform)
    tests = tester.tests("all")
    frame = pd.DataFrame(tester.rows(hypothesis, tests), tests, TEST_COLUMNS)
    heading = [
        f"Model: {fitted.design.formula.text}",
        *tester.heading,
        f"Null hypothesis: {'; '.join(labels)} = {'C' if target.any() else '0'}"
        + ("" if transform is None else f", for {'; '.join(names)}"),
    ]
    table = Table(
        frame,
        "Linear hypothesis",
        heading,
        headers={"F": "approx F"},
        formats=tester.formats,
        stars="pvalue",
    )
    notes = tester.notes(tests, [hypothesis])
    return LinearHypothesisResults(
        table, pd.DataFrame(estimate - target, labels, names), hypothesis, notes
    )
