"""F tests of the fixed terms of a mixed model.

The hypotheses are SAS's, as in lmerTest: those that least squares would test in the same design.
F depends only on the span of a hypothesis's rows, but Satterthwaite's df for several rows depend a
little on the rows themselves, so these too are chosen to give lmerTest's figures.
"""

from dataclasses import replace

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import listing
from mvmodels.base.values import Labels
from mvmodels.design.design import Design
from mvmodels.design.matrix.coding import Coding
from mvmodels.design.matrix.sum_coding import effect_basis
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import added_space, term_spaces
from mvmodels.mixed.problem.structured import columns_of


def term_rows(weighted: Fitted, typ: int) -> dict[Term, FloatArray]:
    """For each term but the intercept, the combinations of the coefficients that are tested."""
    linear, design = weighted, weighted.design
    if design.weights is not None:
        # As in lmerTest, the hypotheses do not depend on the weights.
        linear = columns_of(replace(design, weights=None))
    # With one term all three types have the same hypothesis, and lmerTest takes the rows of type I.
    choices = {1: _sequential, 2: _after_non_relatives, 3: _after_all_others}
    found = choices[typ if len(_tested(design)) > 1 else 1](linear)
    return {term: x @ linear.solution.coordinates for term, x in found.items()}


def term_notes(design: Design, typ: int) -> list[str]:
    """The notes for the table."""
    terms = _tested(design)
    if not terms:
        return ["The model has no fixed term to test."]
    at_zero = [
        term.name
        for term in terms
        if any(other.contains(term) and not _contains(design, other, term) for other in terms)
    ]
    if typ == 1 or not at_zero:
        return []
    return [
        f"The test of {listing(at_zero)} holds where the covariates that it interacts with are "
        "zero. Centre them to test it at their means."
    ]


def _tested(design: Design) -> list[Term]:
    return [term for term in design.formula.terms if term != INTERCEPT]


def _contains(design: Design, outer: Term, inner: Term) -> bool:
    """SAS's rule: `outer` adds factors to `inner`, and no covariate."""
    added = outer.members - inner.members
    return outer.contains(inner) and all(isinstance(design.values[v], Labels) for v in added)


# Each function below gives, for each term, combinations of the coefficients of the orthonormal Q.


def _sequential(linear: Fitted) -> dict[Term, FloatArray]:
    spaces = term_spaces(linear, 1)
    return {term: _unit_triangular(linear, term, spaces[term]) for term in _tested(linear.design)}


def _after_non_relatives(linear: Fitted) -> dict[Term, FloatArray]:
    design, solution = linear.design, linear.solution
    terms, effects = design.formula.terms, design.recipe.effects
    hypotheses = {}
    for term in _tested(design):
        others = [each for each in terms if each != term and not _contains(design, each, term)]
        base = effects.span(others)
        space = added_space(linear, base, np.setdiff1d(effects.span([term]), base))
        own = space.T @ solution.r_x[:, _own_columns(linear, term)]
        if len(others) == len(terms) - 1 and own.shape[0] == own.shape[1]:
            hypotheses[term] = np.linalg.solve(own, space.T)
        else:
            hypotheses[term] = _unit_triangular(linear, term, space)
    return hypotheses


def _after_all_others(linear: Fitted) -> dict[Term, FloatArray]:
    """Differences from each factor's first level, averaged over the other factors."""
    design = linear.design
    if not linear.solution.kept.all():
        # The linear model's type III spaces raise the error that names the empty cell.
        term_spaces(linear, 3)
    partial = {p.variable for each in design.coding.products for p in each.parts if p.partial}
    plain = {
        v: replace(value, contrast=None)
        if isinstance(value, Labels) and v not in partial
        else value
        for v, value in design.recipe.templates.items()
    }
    treatment = effect_basis(Coding(design.formula.terms, plain)).to_coded
    sum_coded = design.recipe.effects.to_coded @ linear.solution.r_inverse
    own = {term: design.coding.slices[term] for term in _tested(design)}
    return {term: np.linalg.solve(treatment[c, c], sum_coded[c]) for term, c in own.items()}


def _own_columns(linear: Fitted, term: Term) -> FloatArray:
    """Which of the kept columns belong to `term`."""
    mask = np.zeros(len(linear.columns), dtype=bool)
    mask[linear.design.coding.slices[term]] = True
    return mask[linear.solution.kept]


def _unit_triangular(linear: Fitted, term: Term, space: FloatArray) -> FloatArray:
    """Orthogonal rows of this space, with a unit upper triangle on the term's own coefficients."""
    own = space.T @ linear.solution.r_x[:, _own_columns(linear, term)]
    if own.shape[0] != own.shape[1] or not own.size:
        return space.T
    q, r = np.linalg.qr(own)
    return (space @ q / np.diag(r)).T
