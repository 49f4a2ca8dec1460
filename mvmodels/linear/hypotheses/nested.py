"""Compare nested linear models."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.linalg import log_determinant
from mvmodels.base.results import TableOfTests
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table, model_names
from mvmodels.design.comparable import (
    coordinates_within,
    offset_gap,
    require_same_data,
    shares_variables,
)
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.adaptive import AdaptiveTester
from mvmodels.linear.hypotheses.anova import (
    AnovaResults,
    adaptive_table,
    rows_of_tests,
    unused_statistic,
)
from mvmodels.linear.hypotheses.term_spaces import added_space
from mvmodels.linear.hypotheses.tester import Hypothesis, Tester, classical_rows
from mvmodels.report.summary import Table
from mvmodels.sandwich.options import require_same_covariance


def _steps(fits: Sequence[Fitted], is_permuted: bool) -> tuple[Fitted, dict[str, Hypothesis]]:
    """The largest fit, and the hypothesis that separates each model from the one before it."""
    require_same_data([fit.design for fit in fits])
    require_same_covariance([fit.sandwich for fit in fits])
    if len({(fit.cov_type, fit.own_rows is None) for fit in fits}) > 1:
        raise DataError(
            "The models differ in cov_type or missing=. Give all the same, as update() does."
        )
    top = max(range(len(fits)), key=lambda number: fits[number].solution.rank)
    largest = fits[top]
    largest.require_residual_df()
    names = model_names(len(fits))
    missed = [
        _left_out(fit, largest, name, names[top]) for fit, name in zip(fits, names, strict=True)
    ]
    shifts = [_shift(fit, largest, name, names[top]) for fit, name in zip(fits, names, strict=True)]
    hypotheses = {}
    for pair in itertools.pairwise(range(len(fits))):
        large, small = sorted(pair, key=lambda number: missed[number].shape[1])
        basis = _difference(missed[large], missed[small], *(names[number] for number in pair))
        added = fits[large].columns.difference(fits[small].columns)
        columns = np.flatnonzero(largest.columns.isin(added)).tolist()
        hypothesis = replace(Hypothesis.on(largest, basis, columns), beyond=missed[large])
        if shifts[small].any() or shifts[large].any():
            step = shifts[small] - shifts[large]
            if np.linalg.norm(missed[large].T @ step) > 1e-7 * np.linalg.norm(step):
                raise _not_nested(*(names[number] for number in pair))
            if is_permuted:
                raise DataError("A permutation test needs models with the same offset.")
            if missed[large].size:
                largest.require_shared_rows("Comparing three or more models with different offsets")
            hypothesis = replace(hypothesis, effects=hypothesis.effects - basis.T @ shifts[small])
        hypotheses[names[pair[1]]] = hypothesis
    return largest, hypotheses


def _formulas(fits: Sequence[Fitted]) -> list[str]:
    named = zip(model_names(len(fits)), fits, strict=True)
    return [f"{name}: {fit.design.formula.text}" for name, fit in named]


def _compare_adaptively(fits: Sequence[Fitted], tester: AdaptiveTester) -> AnovaResults:
    """The adaptive test of each model against the one before it."""
    largest, hypotheses = _steps(fits, True)
    tests, notes = tester.table(hypotheses)
    df_resid = {"df_resid": [fit.solution.df_resid for fit in fits]}
    frame = pd.DataFrame(df_resid, model_names(len(fits))).join(tests).fillna({"evidence": ""})
    table = adaptive_table(frame, "Comparison of nested models", _formulas(fits))
    return AnovaResults(table, largest, hypotheses, notes, frame, "model")


def compare_nested(
    fits: Sequence[Fitted], test: str, tester: Tester | AdaptiveTester
) -> AnovaResults:
    """Test each model against the one before it, with the largest model's error matrix, as in R."""
    if isinstance(tester, AdaptiveTester):
        return _compare_adaptively(fits, tester)
    largest, hypotheses = _steps(fits, tester.method == "permutation")
    is_single, names = largest.solution.n_responses == 1, model_names(len(fits))
    is_classical = is_single and not tester.sandwich
    if is_single:
        largest.warn_of_exact_fit()
    joint_notes = [] if is_single else largest.joint_notes("Multivariate tests")
    df_resid = [np.nan if fit.own_rows else fit.solution.df_resid for fit in fits]
    frame = pd.DataFrame({"df_resid": df_resid}, index=names)
    if is_classical:
        tests = _classical_tests(largest, list(hypotheses.values()), tester).set_axis(names[1:])
    else:
        tests = rows_of_tests(hypotheses, test, tester)
    frame["gen_var"] = [
        np.nan if largest.blank_notes else _generalised_variance(fit) for fit in fits
    ]
    if tests.index.nlevels > 1:
        index = pd.MultiIndex.from_tuples([(names[0], ""), *tests.index], names=["model", "test"])
        frame = frame.loc[index.get_level_values(0)].set_axis(index)
        tests = tests.set_axis(index[1:])
    frame = frame.join(tests)[["df_resid", "df", "gen_var", *tests.columns[1:]]]
    table = Table(
        frame.drop(columns=["df_resid", "gen_var"] if frame.index.nlevels > 1 else []),
        f"Comparison of nested models: {'F test' if is_classical else tester.title(test)}",
        [*_formulas(fits), *tester.heading],
        headers={"gen_var": "resid var" if is_single else "gen. var"}
        | ({} if is_classical else tester.headers(test)),
        formats=tester.formats,
        stars="pvalue",
    )
    notes = tester.notes(tester.tests(test), hypotheses.values()) + unused_statistic(test, tester)
    if any(hypothesis.df == 0 for hypothesis in hypotheses.values()):
        notes.append("A row with 0 df is the model above it in another form.")
    return AnovaResults(table, largest, hypotheses, notes + joint_notes, frame, "model")


def bartlett_test(fits: Sequence[Fitted]) -> TableOfTests:
    """The likelihood ratio of each model to the one before it, with Bartlett's correction."""
    for fit in fits:
        fit.require_classical("The likelihood-ratio test", "Leave test= out, for Wald's test.")
    compare_nested(fits, "wilks", Tester(fits[0]))
    p, nobs = fits[0].solution.n_responses, fits[0].solution.triangle.nobs
    df = np.array([fit.solution.df_resid for fit in fits])
    multiplier = np.minimum(df[1:], df[:-1]) - (p - np.abs(np.diff(df)) + 1) / 2
    return likelihood_ratio_table(
        "Likelihood-ratio test, with Bartlett's correction",
        [fit.design.formula.text for fit in fits],
        [fit.likelihood.llf for fit in fits],
        [fit.likelihood.n_params for fit in fits],
        nobs,
        corrections=multiplier / nobs,
    )


def _generalised_variance(fit: Fitted) -> float:
    """|E / df|^(1/p)."""
    solution = fit.solution
    with np.errstate(divide="ignore"):
        log_det = log_determinant(solution.r_e)
    return float(np.exp(log_det / solution.n_responses)) / solution.df_resid


def _classical_tests(largest: Fitted, hypotheses: list[Hypothesis], tester: Tester) -> pd.DataFrame:
    sum_sq = np.array([np.sum(hypothesis.effects**2) for hypothesis in hypotheses])
    df = np.array([hypothesis.df for hypothesis in hypotheses])
    solution = largest.solution
    tests = pd.DataFrame(classical_rows(sum_sq, df, solution.sscp[0, 0], solution.df_resid))
    if tester.method == "permutation":
        tests["pvalue"] = [tester.rows(each, ["pillai"])[0][-1] for each in hypotheses]
    return tests


def _not_nested(inner: str, outer: str) -> DataError:
    return DataError(
        f"{inner} and {outer} are not nested: each has an effect that the other lacks. "
        "Compare them by AIC or BIC with mv.compare."
    )


def _left_out(fit: Fitted, largest: Fitted, name: str, largest_name: str) -> FloatArray:
    """A basis, in the largest model's coordinates, of what `fit` leaves out of it."""
    big, solution = largest.design, largest.solution
    if fit is largest:
        return np.zeros((solution.rank, 0))
    terms = fit.design.formula.terms
    if set(terms) <= set(big.formula.terms) and shares_variables(fit.design, big):
        every = np.arange(len(solution.kept))
        return added_space(largest, big.recipe.effects.span(terms), every)

    # Otherwise check the nesting numerically: regress the small design on the large.
    big = big.in_memory("Comparing models whose terms differ in form")
    weights = coordinates_within(big, fit.design.matrix()[:, fit.solution.kept])
    if weights is None:
        raise _not_nested(name, largest_name)
    columns = solution.r_x
    if largest.without_units:
        columns = solution.coordinates[:, largest.without_units.solution.kept]
    return np.linalg.qr(columns @ weights, mode="complete")[0][:, fit.solution.rank :]


def _shift(fit: Fitted, largest: Fitted, name: str, largest_name: str) -> FloatArray:
    """The offset of `fit` minus that of the largest model, in the largest's coordinates."""
    if (gap := offset_gap(fit.design, largest.design)) is None:
        return np.zeros((largest.solution.rank, 1))
    if (weights := coordinates_within(largest.design, gap[:, None])) is None:
        raise _not_nested(name, largest_name)
    return largest.solution.r_x @ weights


def _difference(first: FloatArray, second: FloatArray, *names: str) -> FloatArray:
    """A basis of the orthogonal complement of the smaller of two nested spaces in the larger."""
    narrow, wide = sorted((first, second), key=lambda basis: basis.shape[1])
    overlap = wide.T @ narrow
    if np.linalg.norm(narrow - wide @ overlap) > 1e-7:
        raise _not_nested(*names)
    return wide @ np.linalg.qr(overlap, mode="complete")[0][:, narrow.shape[1] :]
