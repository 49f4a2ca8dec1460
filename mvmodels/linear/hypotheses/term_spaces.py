"""The subspace that each term's test of type I, II or III measures.

Each is an orthonormal basis U in the coordinates of the fit's Q, so that the term's hypothesis
matrix is H = (U'Q'Y)'(U'Q'Y). No row of data is needed.
"""

import itertools

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.linalg import ROUNDING, ColumnScales, drop_dependent
from mvmodels.design.design import Design
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.engine.solved_design import Fitted


def term_spaces(fitted: Fitted, typ: int) -> dict[Term, FloatArray]:
    """The basis for each term; it has as many columns as the term has degrees of freedom."""
    return {1: _sequential, 2: _after_non_relatives, 3: _after_all_others}[typ](fitted)


def term_rows(fitted: Fitted, typ: int) -> dict[Term, FloatArray]:
    """Each term's hypothesis, as combinations of the coefficients."""
    return {t: x.T @ fitted.solution.coordinates for t, x in term_spaces(fitted, typ).items()}


def _sequential(fitted: Fitted) -> dict[Term, FloatArray]:
    kept = fitted.solution.kept
    position = np.concatenate([[0], np.cumsum(kept)])
    axes = np.eye(fitted.solution.rank)
    return {
        term: axes[:, position[columns.start] : position[columns.stop]]
        for term, columns in fitted.design.coding.slices.items()
    }


def _after_non_relatives(fitted: Fitted) -> dict[Term, FloatArray]:
    terms = fitted.design.formula.terms
    return {term: type_two_space(fitted, term) for term in terms if term != INTERCEPT}


def non_relatives(fitted: Fitted, term: Term) -> list[Term]:
    """The other terms that do not contain `term`."""
    terms = fitted.design.formula.terms
    return [other for other in terms if other != term and not other.contains(term)]


def type_two_space(fitted: Fitted, term: Term) -> FloatArray:
    """A basis of the space that `term` adds to the terms that do not contain it."""
    effects = fitted.design.recipe.effects
    return added_space(fitted, effects.span(non_relatives(fitted, term)), effects.span([term]))


def left_out(fitted: Fitted, term: Term, typ: int) -> FloatArray:
    """A basis of what the fit adds to the larger of the two models in a test of type I or II."""
    terms, effects = fitted.design.formula.terms, fitted.design.recipe.effects
    if typ == 1:
        start = fitted.solution.kept[: fitted.design.coding.slices[term].stop].sum()
        return np.eye(fitted.solution.rank)[:, start:]
    return added_space(
        fitted, effects.span([*non_relatives(fitted, term), term]), effects.span(terms)
    )


def beyond_intercept(fitted: Fitted) -> FloatArray:
    """A basis of the space that all the terms add to the intercept, if there is one."""
    if not fitted.design.formula.has_intercept:
        return np.eye(fitted.solution.rank)
    ones = fitted.solution.coordinates[:, fitted.design.coding.slices[INTERCEPT]]
    return np.linalg.qr(ones, mode="complete")[0][:, 1:]


def order_matters(fitted: Fitted) -> bool:
    """Whether some term's sequential test is not its test of type II.

    The two agree if the sequential space is orthogonal to all the columns that type II adjusts for.
    """
    spaces = {term: basis for term, basis in _sequential(fitted).items() if term != INTERCEPT}
    if len(spaces) < 2:
        return False
    columns, scales = sum_coded(fitted)
    noise = 1e-6 * scales.centred_norm + ROUNDING * scales.size
    for term, basis in spaces.items():
        others = fitted.design.recipe.effects.span(non_relatives(fitted, term))
        if (np.abs(basis.T @ columns[:, others]) > noise[others]).any():
            return True
    return False


def _after_all_others(fitted: Fitted) -> dict[Term, FloatArray]:
    # Columns that are aliased only with the units' intercepts do no harm: they are not tested.
    if not (plain := fitted.without_units or fitted).solution.kept.all():
        raise DataError(
            f"Type III tests are not defined here, because {_cause_of_aliasing(plain)}. Use typ=2."
        )
    every = np.arange(len(fitted.solution.kept))
    return {
        term: added_space(fitted, np.delete(every, columns), every[columns])
        for term, columns in fitted.design.coding.slices.items()
    }


def added_space(fitted: Fitted, base: IntArray, extra: IntArray) -> FloatArray:
    """A basis of the space that the `extra` columns of the sum-coded design add to `base`."""
    solution, effects = fitted.solution, fitted.design.recipe.effects
    role = np.zeros(len(solution.kept), dtype=int)
    role[extra] = 1
    role[base] = 2
    absent, extra = np.flatnonzero(role == 0), np.flatnonzero(role == 1)
    # A coefficient's row of R⁻¹ is orthogonal to all other columns. Working with the few columns
    # outside the base keeps a model of a thousand terms quick.
    outside = effects.to_coded[np.concatenate([absent, extra])]
    if solution.is_estimable(outside).all():
        q_weights = outside[:, solution.kept] @ solution.r_inverse
        # Keep exact zeros out of the QR. Rounding errors there would be multiplied by large means.
        reached = q_weights.any(axis=0)
        basis = np.zeros((solution.rank, len(extra)))
        basis[reached] = np.linalg.qr(q_weights.T[reached])[0][:, len(absent) :]
        return basis
    order = np.concatenate([base, extra])
    columns, scales = sum_coded(fitted)
    independent = drop_dependent(columns[:, order], len(order), scales[order])[1]
    q = np.linalg.qr(columns[:, order[independent]])[0]
    return q[:, independent[: len(base)].sum() :]


def sum_coded(fitted: Fitted) -> tuple[FloatArray, ColumnScales]:
    """Q'Z for the sum-coded design Z, and the scales by which its rank is judged."""
    solution, change = fitted.solution, fitted.design.recipe.effects.from_coded
    x = solution.scales[: len(change)]
    scales = ColumnScales(x.centred_norm @ np.abs(change), x.size @ np.abs(change))
    return solution.coordinates @ change, scales


def _cause_of_aliasing(fitted: Fitted) -> str:
    design = fitted.design
    for term, columns in design.coding.slices.items():
        if not fitted.solution.kept[columns].all() and (cell := _empty_cell(design, term)):
            return f"the cell {cell} is empty"
    return f"{listing(fitted.columns[~fitted.solution.kept])} cannot be told from earlier columns"


def _empty_cell(design: Design, term: Term) -> str | None:
    if not (factors := design.factors(term.variables)):
        return None
    index = design.cell_sums(list(factors)).index
    filled = set(index if index.nlevels > 1 else zip(index))
    for cell in itertools.product(*(factor.levels for factor in factors.values())):
        if cell not in filled:
            return ", ".join(f"{v.label} = {level}" for v, level in zip(factors, cell, strict=True))
    return None
