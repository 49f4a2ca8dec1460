"""Wald tests of a model's terms, and of nested models, from any family's `Estimates`."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.linalg import column_norms
from mvmodels.base.results import TableOfTests
from mvmodels.coefficients.estimates import JOINT_COLUMNS, UNDEFINED_TEST_NOTE, Estimates, JointTest
from mvmodels.design.comparable import coordinates_within, offset_gap, shares_variables
from mvmodels.distributions.adjustment import adjust_pvalues
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.report.summary import Table


def require_no_aliasing(aliased: Sequence[str]) -> None:
    """Refuse tests of type III, which average over cells that must all be estimable."""
    if len(aliased):
        raise DataError(
            f"Type III tests are not defined here, because {listing(aliased)} cannot be estimated "
            "(an empty cell, or collinear predictors). Use typ=2."
        )


def _own_weights(
    estimates: Estimates, terms: Sequence[Term], responses: Sequence[int]
) -> FloatArray:
    """The combinations that pick the estimated coefficients of these terms and responses."""
    is_own = np.zeros(len(estimates.kept), dtype=bool)
    for term in terms:
        is_own[estimates.design.coding.slices[term]] = True
    rows = np.eye(len(is_own))[is_own & estimates.kept]
    return estimates.stacked(rows, responses)


def _ignoring(estimates: Estimates, own: FloatArray, ignored: FloatArray) -> FloatArray:
    """The combinations that `own` would estimate in the model without the `ignored` coefficients.

    That is the part of `own` that is uncorrelated with them, as in R's ``car::Anova``.
    """
    if not (len(own) and len(ignored)):
        return own
    root, own_root = estimates.joint_root(ignored), estimates.joint_root(own)
    std_err = column_norms(root.T)
    if not np.all(std_err > 0) or np.isnan(own_root).any():
        return np.full(own.shape, np.nan)
    slopes = np.linalg.lstsq(root.T / std_err, own_root.T, rcond=1e-12)[0].T
    return own - slopes / std_err @ ignored


def term_weights(
    estimates: Estimates, typ: int, responses: Sequence[int] | None = None
) -> dict[str, FloatArray]:
    """For each term but the intercept, the combinations that its test of this type sets to zero."""
    design, every = estimates.design, responses or range(len(estimates.responses))
    terms = [term for term in design.formula.terms if term != INTERCEPT]
    if typ == 3:
        require_no_aliasing(estimates.columns[estimates.reported & ~estimates.kept].tolist())
        sum_coded = design.recipe.effects.to_coded
        return {t.name: estimates.stacked(sum_coded[design.coding.slices[t]], every) for t in terms}
    found = {}
    for at, term in enumerate(terms):
        ignored = terms[at + 1 :] if typ == 1 else [each for each in terms if each.contains(term)]
        own = _own_weights(estimates, [term], every)
        found[term.name] = _ignoring(estimates, own, _own_weights(estimates, ignored, every))
    return found


def wald_table(
    estimates: Estimates,
    hypotheses: Mapping[Any, FloatArray],
    title: str,
    models: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> TableOfTests:
    """Test that each set of weights gives zero. `models` are lines that say what they stand for."""
    tests = [
        estimates.wald_test(weights)
        if len(weights) and not np.isnan(weights).any()
        else JointTest.undefined(len(weights))
        for weights in hypotheses.values()
    ]
    frame = pd.DataFrame(map(astuple, tests), list(hypotheses), JOINT_COLUMNS, dtype=float)
    frame.insert(0, "df", frame["df_num"].astype(int) // len(estimates.responses))
    frame = frame.astype({"df_num": int})
    if estimates.is_asymptotic:
        frame = frame[["df_num", "statistic", "pvalue"]].rename(columns={"df_num": "df"})
    table = Table(
        frame if estimates.is_asymptotic else frame.drop(columns=["df", "statistic"]),
        title,
        [*(models or [f"Model: {estimates.formula}"]), *filter(None, [estimates.method])],
        headers={"statistic": "Chisq"},
        formats={"df_den": 1},
        stars="pvalue",
    )
    notes = [*estimates.notes, *notes, *estimates.level_notes([each.df_den for each in tests])]
    if np.any(frame["pvalue"].isna() & (frame["df"] > 0)):
        notes.append(UNDEFINED_TEST_NOTE)
    return TableOfTests(table, notes=notes, full=frame)


def wald_tests_by_term(estimates: Estimates, typ: int) -> TableOfTests:
    """Test each term, over all the responses at once."""
    return wald_table(estimates, term_weights(estimates, typ), f"Type {'I' * typ} Wald tests")


def wald_tests_by_response(
    estimates: Estimates,
    weights: Sequence[Mapping[str, FloatArray]],
    typ: int,
    adjust: str | None,
    notes: Sequence[str] = (),
) -> TableOfTests:
    """Test each term for each response. `weights` has each response's hypotheses by term."""
    hypotheses = {
        (response, term): x
        for response, own in zip(estimates.responses, weights, strict=True)
        for term, x in own.items()
    }
    found = wald_table(estimates, hypotheses, f"Type {'I' * typ} F tests of each response")
    index = pd.MultiIndex.from_tuples(list(hypotheses), names=["response", "term"])
    frame = found.table.set_axis(index).drop(columns=["df", "statistic"])
    if adjust:
        by_term = frame["pvalue"].groupby(level="term")
        frame["pvalue_adj"] = by_term.transform(lambda x: adjust_pvalues(x, adjust))
    table = replace(found.summary().tables[0], data=frame, stars=frame.columns[-1])
    return TableOfTests(table, notes=[*found.summary().notes, *notes])


def _restriction(small: Estimates, large: Estimates) -> FloatArray | None:
    """The combinations of `large` that are zero in `small`; None if the two are not nested."""
    if offset_gap(small.design, large.design) is not None:
        raise DataError("Wald's test of nested models needs the same offset in both.")
    every, is_shared = range(len(large.responses)), large.columns.isin(small.columns[small.kept])
    if np.sum(is_shared & large.kept) == small.kept.sum() and shares_variables(
        small.design, large.design
    ):
        return large.stacked(np.eye(len(is_shared))[large.kept & ~is_shared], every)
    inside = coordinates_within(large.design, small.design.matrix()[:, small.kept])
    if inside is None or len(inside) != large.kept.sum():
        return None
    # Work in units of the standard errors, so that the rotation is accurate in any units.
    rows = np.eye(len(large.kept))[large.kept]
    std_err = np.nan_to_num(large.std_err(rows, [0]), nan=1.0)
    complement = np.linalg.qr(inside / std_err, mode="complete")[0][:, inside.shape[1] :]
    return large.stacked((complement / std_err).T @ rows, every)


def wald_tests_of_nested(fits: Sequence[Estimates]) -> TableOfTests:
    """Test each model against the one before it, on the covariance of the larger of the two."""
    names = [f"Model {number + 1}" for number in range(len(fits))]
    models = [f"{name}: {fit.formula}" for name, fit in zip(names, fits, strict=True)]
    frames = []
    for (a, first), (b, second) in itertools.pairwise(zip(names, fits, strict=True)):
        small, large = sorted((first, second), key=lambda fit: fit.kept.sum())
        if (weights := _restriction(small, large)) is None:
            raise DataError(f"{a} and {b} are not nested: each has a term that the other lacks.")
        found = wald_table(large, {b: weights}, "Wald tests of nested models", models)
        frames.append(found.table)
    frame, summary = pd.concat(frames).reindex(names), found.summary()
    shown = replace(summary.tables[0], data=frame[summary.tables[0].data.columns])
    return TableOfTests(shown, notes=summary.notes, full=frame)
