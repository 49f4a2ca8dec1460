"""R's operators on sets of terms.

Patsy has its own, but they order terms otherwise, read ``^`` as XOR, recurse once for each term
and cannot stop an expansion that grows without bound.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from mvmodels.base.errors import FormulaError
from mvmodels.base.limits import check_limit
from mvmodels.formula.terms import INTERCEPT, RandomBlock, Term, Variable, variables_of

# Different pairs can give the same term, so allow this many pairs for each term of the limit.
_PAIRS_PER_TERM = 10
# A chain such as a*b*c*d generates each term about twice while it expands.
_REPEATS_PER_TERM = 4


@dataclass
class TermSet:
    """Terms in the order written. `intercept` is None until the formula says."""

    terms: dict[Term, None] = field(default_factory=dict)
    intercept: bool | None = None
    random: dict[RandomBlock, None] = field(default_factory=dict)
    offsets: dict[Variable, None] = field(default_factory=dict)

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "TermSet":
        """The set of `terms`."""
        return cls(dict.fromkeys(terms))

    def add(self, other: "TermSet") -> None:
        """``self + other``."""
        self.terms |= other.terms
        self.random |= other.random
        self.offsets |= other.offsets
        if other.intercept is not None:
            self.intercept = other.intercept

    def remove(self, other: "TermSet") -> None:
        """``self - other``."""
        for term in other.terms:
            self.terms.pop(term, None)
        for block in other.random:
            self.random.pop(block, None)
        for offset in other.offsets:
            self.offsets.pop(offset, None)
        if other.intercept is not None:
            self.intercept = not other.intercept

    def ordered(self) -> tuple[Term, ...]:
        """The intercept unless it was removed, then the terms by degree and as written."""
        terms = sorted(self.terms, key=lambda term: len(term.variables))
        return tuple(terms) if self.intercept is False else (INTERCEPT, *terms)


def check_expansion(terms: Iterable[Term]) -> None:
    """Refuse more interactions, or deeper ones, than the limits allow."""
    degrees = [len(term.variables) for term in terms if len(term.variables) > 1]
    _check_count(len(degrees))
    deepest = max(degrees, default=0)
    check_limit("formula_depth", deepest, f"The formula nests {deepest} variables in one term")


def check_effort(n_terms: int) -> None:
    """Refuse a formula whose operators have made this many terms in all, though few may remain."""
    _check_count(n_terms // _REPEATS_PER_TERM)


def _check_count(count: int) -> None:
    problem = f"The formula expands to at least {count:,} interaction terms"
    check_limit("terms", count, problem, "Ask for interactions of a lower order.")


def _operands(*sets: TermSet) -> None:
    if any(each.random for each in sets):
        raise FormulaError("A random effect such as (1 | g) can only be added to a formula.")
    if any(each.offsets for each in sets):
        raise FormulaError("An offset can only be added to a formula.")
    if not all(each.terms for each in sets):
        raise FormulaError(
            "An interaction needs a variable on each side; 0 and 1 can only be added or removed."
        )


def _fixed_part(operand: TermSet) -> TermSet:
    """Offsets and random effects that stand beside terms, as in ``. ~ .*g``, are not crossed."""
    return TermSet(operand.terms, operand.intercept) if operand.terms else operand


def _beside(terms: dict[Term, None], left: TermSet, right: TermSet) -> TermSet:
    """`terms`, with the intercept, random effects and offsets of the operands."""
    # As in R, a 0 or a 1 acts wherever it stands, and the last one decides.
    intercept = left.intercept if right.intercept is None else right.intercept
    return TermSet(terms, intercept, left.random | right.random, left.offsets | right.offsets)


def _products(left: Iterable[Term], right: Iterable[Term]) -> dict[Term, None]:
    left, right = list(left), list(right)
    _check_count(len(left) * len(right) // _PAIRS_PER_TERM)
    products: dict[Term, None] = {}
    for term in left:
        products |= dict.fromkeys(term.times(other) for other in right)
        _check_count(len(products) - len(right))
    return products


def interact(left: TermSet, right: TermSet) -> TermSet:
    """``left:right``."""
    _operands(left, right)
    return _beside(_products(left.terms, right.terms), left, right)


def cross(left: TermSet, right: TermSet) -> TermSet:
    """``left*right``."""
    products = interact(_fixed_part(left), _fixed_part(right)).terms
    return _beside(left.terms | right.terms | products, left, right)


def within(left: TermSet, right: TermSet) -> TermSet:
    """``left %in% right``."""
    _operands(left, right)
    return interact(left, TermSet({Term(variables_of(right.terms)): None}, right.intercept))


def nest(left: TermSet, right: TermSet) -> TermSet:
    """``left/right``."""
    _operands(_fixed_part(left), right)
    inner = _products([Term(variables_of(left.terms))], right.terms)
    return _beside(left.terms | inner, left, right)


def power(base: TermSet, order: int) -> TermSet:
    """``base^order``: all interactions up to that order."""
    _operands(_fixed_part(base))
    if all(len(term.variables) == 1 for term in base.terms):
        degrees = range(1, min(order, len(base.terms)) + 1)
        for count in itertools.accumulate(math.comb(len(base.terms), k) for k in degrees[1:]):
            _check_count(count)
        variables = variables_of(base.terms)
        chosen = [each for k in degrees for each in itertools.combinations(variables, k)]
        # R lists these by their first variable, which decides the order of later products.
        chosen.sort(key=lambda each: variables.index(each[0]))
        return _beside(dict.fromkeys(map(Term, chosen)), base, base)
    terms = dict(base.terms)
    for _ in range(order - 1):
        # Multiply the terms so far by each of the base's terms in turn, which gives R's order.
        before, terms = len(terms), _products(base.terms, terms)
        check_expansion(terms)
        if len(terms) == before:
            break
    return _beside(terms, base, base)
