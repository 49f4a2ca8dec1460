"""The tests of statsmodels' MANOVA, in its own class and with its own F approximations."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import patsy

from mvmodels.base.arrays import IntArray
from mvmodels.base.errors import OptionError, listing, warn
from mvmodels.coefficients.estimates import Estimates
from mvmodels.coefficients.linear_hypothesis import read_restrictions
from mvmodels.design.design import Design
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.general import hypothesis_of

if TYPE_CHECKING:
    from statsmodels.multivariate.multivariate_ols import MultivariateTestResults


def _in_patsys_order(design: Design) -> list[Term]:
    """Terms without covariates first; then those of each set of covariates, as they are written."""
    terms, factors = list(design.formula.terms), design.factors(design.formula.predictors)
    # From Python 3.12, Patsy fails an assertion on some text that it cannot split into tokens.
    with suppress(patsy.PatsyError, AssertionError, OptionError):
        written = patsy.ModelDesc.from_formula(design.formula.text).rhs_termlist
        found = [design.formula.find_term(term.name()) for term in written]
        terms = found if set(found) == set(terms) else terms
    covariates = [term.members - factors.keys() for term in terms]
    first = {
        term: covariates.index(x) if x else -1 for term, x in zip(terms, covariates, strict=True)
    }
    return sorted(terms, key=lambda term: (first[term], len(term.variables)))


def _of_terms(design: Design, terms: list[Term], skips_intercept: bool) -> list[tuple[str, Any]]:
    """The hypotheses that each term's coefficients are zero."""
    unit, coding = np.eye(len(design.column_names)), design.coding
    if design.formula.is_by_column:
        return [(f"x{at}", row[None]) for at, row in enumerate(unit)]
    uneven = [
        (product.term, part.variable)
        for product in coding.products
        for part in product.parts
        if part.contrast is not None and not np.allclose(part.contrast.sum(axis=0), 0)
        if part.contrast.shape[1] < len(part.contrast)
    ]
    if depending := [
        term.name
        for term in terms
        if term != INTERCEPT and any(t.contains(term) and v not in term.members for t, v in uneven)
    ]:
        warn(
            f"Beside an interaction, mv_test tests {listing(depending)} only at the reference "
            "level of the other factor, so the result depends on which that is. For tests of "
            "main effects, use .fit().anova(typ=3)."
        )
    return [
        (t.name, unit[coding.slices[t]]) for t in terms if t != INTERCEPT or not skips_intercept
    ]


def _in_our_order(hypothesis: Any, order: IntArray, names: list[str]) -> tuple[Any, ...]:
    """One of the user's hypotheses. A matrix L has its columns in the order that Patsy gives."""
    if not isinstance(hypothesis, list | tuple) or not 2 <= len(hypothesis) <= 4:
        raise OptionError("Each hypothesis is (name, L), (name, L, M) or (name, L, M, C).")
    name, rows, *rest = hypothesis
    is_matrix = not hasattr(rows, "keys") and np.asarray(rows).dtype.kind in "fiub"
    if is_matrix and np.shape(rows)[-1:] == order.shape and np.any(np.diff(order) < 0):
        rows = np.asarray(rows)[..., np.argsort(order)]
        warn(
            f"The columns of L are taken in statsmodels' order, {listing(names)}, which is not "
            "that of params. Writing L as text, such as 'x = 0', leaves no doubt."
        )
    return name, rows, *rest


def mv_test(
    fitted: Fitted, estimates: Estimates, hypotheses: Sequence[Any] | None, skips_intercept: bool
) -> "MultivariateTestResults":
    """Test each hypothesis L B M = C; by default, that each term's coefficients are zero."""
    from statsmodels.multivariate import multivariate_ols

    fitted.require_classical("mv_test", "Use anova or linear_hypothesis.")
    design, results = fitted.design, {}
    terms, columns = _in_patsys_order(design), np.arange(len(design.column_names))
    order = np.concatenate([columns[design.coding.slices[term]] for term in terms])
    order = columns if design.formula.is_by_column else order
    names = [design.column_names[at] for at in order]
    if hypotheses is None:
        hypotheses = _of_terms(design, terms, skips_intercept)
    else:
        hypotheses = [_in_our_order(each, order, names) for each in hypotheses]
    for name, *given in hypotheses:
        found = read_restrictions(estimates, *(*given, None, None)[:3])
        if found.transform is None and fitted.blank_notes:
            fitted.require_full_covariance("mv_test")
        transform = np.eye(len(fitted.responses)) if found.transform is None else found.transform
        estimate = found.rows @ estimates.coefficients @ transform - found.target
        tested = hypothesis_of(fitted, found.rows, estimate, transform)
        shape = (transform.shape[1], len(tested.effects), estimates.df(found.rows, 0)[0])
        shares = tested.roots / (1 + tested.roots)
        with np.errstate(divide="ignore", invalid="ignore"):
            # With its default tolerance, statsmodels fails on a hypothesis that fits exactly.
            table = multivariate_ols.multivariate_stats(shares, *shape, tolerance=-1)
        results[name] = {
            "stat": table,
            "contrast_L": found.rows[:, order],
            "transform_M": transform,
            "constant_C": np.array(found.target),
            "E": tested.r_e.T @ tested.r_e,
            "H": tested.sscp,
        }
    return multivariate_ols.MultivariateTestResults(results, design.response_names, names)
