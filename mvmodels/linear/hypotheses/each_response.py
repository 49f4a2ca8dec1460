"""One hypothesis, tested in every response by itself, whatever the fit's covariance and rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.linalg import column_norms
from mvmodels.coefficients.ranking import ResponseTests
from mvmodels.distributions.tails import f_pvalue, t_pvalue
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import beyond_intercept
from mvmodels.linear.hypotheses.tester import TEST_COLUMNS, Hypothesis
from mvmodels.sandwich.covariance import Sandwich


def wald_by_response(sandwich: Sandwich, hypothesis: Hypothesis) -> FloatArray:
    """Each response's robust test, as a row of `TEST_COLUMNS`."""
    basis, count = hypothesis.basis, hypothesis.df
    assert basis is not None
    rows = np.full((hypothesis.effects.shape[1], len(TEST_COLUMNS)), np.nan)
    rows[:, 0] = count
    if count:
        pairs = zip(hypothesis.effects.T, sandwich.residuals.T, strict=True)
        wald = np.array([sandwich.statistic(basis, a[:, None], b[:, None]) for a, b in pairs])
        df_den = sandwich.df_den(basis, 1)
        f = wald * sandwich.f_ratio(count, df_den, 1)
        rows[:, 1:] = np.column_stack(
            np.broadcast_arrays(wald, f, count, df_den, f_pvalue(f, count, df_den))
        )
    return rows


def own_effects(fitted: Fitted, hypothesis: Hypothesis) -> tuple[FloatArray, FloatArray]:
    """The tested effects on each response's own rows, and the lengths of their directions there.

    A length is 1 if no row is missing, and 0 if the rows do not determine that direction.
    """
    basis, beyond, own = hypothesis.basis, hypothesis.beyond, fitted.own_rows
    if own is None or basis is None:
        return hypothesis.effects, np.ones(hypothesis.effects.shape)
    outside = basis if beyond is None else np.hstack([basis, beyond])
    null = np.linalg.qr(outside, mode="complete")[0][:, outside.shape[1] :]
    centred = own.effects + basis @ (hypothesis.effects - basis.T @ own.effects)
    effects, lengths = own.added(centred, null, basis)
    return effects, lengths * lengths.all(axis=0) if beyond is None else lengths


def sums_of_squares(fitted: Fitted, hypothesis: Hypothesis) -> tuple[FloatArray, Any]:
    """Each response's sum of squares for the hypothesis, and its degrees of freedom."""
    effects, lengths = own_effects(fitted, hypothesis)
    return np.sum((effects * (lengths > 0)) ** 2, axis=0), np.count_nonzero(lengths, axis=0)


def all_terms(fitted: Fitted) -> Hypothesis:
    """The hypothesis of no effect beyond the intercept, as far as a response's rows can tell."""
    basis = beyond_intercept(fitted)
    return replace(Hypothesis.on(fitted, basis), beyond=basis[:, :0], unit=None)


def own_rsquared(fitted: Fitted) -> tuple[FloatArray, FloatArray]:
    """R² and adjusted R² of each response, on its own rows."""
    (explained, df), df_resid = sums_of_squares(fitted, all_terms(fitted)), fitted.solution.own_df
    rsquared = explained / np.where(
        fitted.is_constant, np.nan, explained + fitted.solution.error_sum_sq
    )
    return rsquared, 1 - (1 - rsquared) * (df + df_resid) / np.where(df_resid, df_resid, np.nan)


def response_tests(fitted: Fitted, hypothesis: Hypothesis) -> dict[str, Any]:
    """The columns of `ResponseTests`: t tests if the hypothesis has a `unit`, and else F tests."""
    sandwich, basis, transform = fitted.sandwich, hypothesis.basis, hypothesis.transform
    assert basis is not None
    sigma, df_den = np.where(fitted.is_testable, fitted.sigma, np.nan), fitted.df_error
    if transform is not None:
        sigma, df_den = column_norms(hypothesis.r_e) / np.sqrt(df_den[0]), df_den[0]
        sandwich = sandwich and replace(sandwich, residuals=sandwich.residuals @ transform)
    effects, lengths = own_effects(fitted, hypothesis)
    df = np.count_nonzero(lengths, axis=0)
    if hypothesis.unit is not None:
        if sandwich:
            # Adding 0 * sigma keeps the NaN of a response that cannot be tested.
            sigma = sandwich.std_err(basis, range(len(sigma)))[0] + 0 * sigma
            df_den = sandwich.t_df(basis)[0]
        unit = hypothesis.unit * np.where(df, lengths[0], np.nan)
        estimate, std_err = effects[0] / unit, sigma / np.abs(unit)
        t = estimate / np.where(std_err > 0, std_err, np.nan)
        columns = {"estimate": estimate, "std_err": std_err, "statistic": t}
        return columns | {"df_num": df, "df_den": df_den, "pvalue": t_pvalue(t, df_den)}
    f = (column_norms(effects) / sigma) ** 2 / np.where(df, df, np.nan)
    if sandwich:
        rows = wald_by_response(sandwich, hypothesis)
        f, df_den = rows[:, 2] + 0 * sigma, rows[:, 4]
    return {"statistic": f, "df_num": df, "df_den": df_den, "pvalue": f_pvalue(f, df, df_den)}


def rank_responses(
    fitted: Fitted,
    hypotheses: Mapping[str, Hypothesis],
    adjust: object,
    heading: list[str] | None = None,
    level: str = "term",
    responses: Any = None,
) -> ResponseTests:
    """The ranked table of each hypothesis. `level` heads their names, if there are several."""
    fitted.require_residual_df()
    tests = {name: response_tests(fitted, each) for name, each in hypotheses.items() if each.df}
    if not tests:
        raise DataError("There is nothing to test: the other terms leave no degrees of freedom.")
    heading = heading or [f"Model: {fitted.design.formula.text}"]
    notes = []
    if fitted.sandwich:
        notes = fitted.sandwich.level_notes([np.min(each["df_den"]) for each in tests.values()])
    responses = fitted.responses if responses is None else responses
    return ResponseTests(tests, responses, [level], adjust, [*heading, *fitted.heading], notes)
