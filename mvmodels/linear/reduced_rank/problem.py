"""A least-squares fit, divided into the given terms and those whose rank is to be reduced."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvmodels.base.arrays import FloatArray
from mvmodels.formula.terms import INTERCEPT, Term
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import added_space
from mvmodels.linear.reduced_rank.axes import Axes, find_axes


@dataclass(frozen=True, eq=False)
class Problem:
    """`fitted` has all the terms. Each response is measured in its entry of `units`."""

    fitted: Fitted
    given: tuple[Term, ...]
    method: str
    units: FloatArray

    @property
    def terms(self) -> list[Term]:
        """The terms that the axes are made from."""
        terms = self.fitted.design.formula.terms
        return [term for term in terms if term != INTERCEPT and term not in self.given]

    @cached_property
    def metric(self) -> FloatArray:
        """W, by which the method weights the responses; a vector if it is diagonal."""
        return np.linalg.inv(self.fitted.solution.r_e) if self.method == "ml" else 1 / self.units

    @cached_property
    def axes(self) -> Axes:
        """All the axes."""
        span = self.fitted.design.recipe.effects.span
        basis = added_space(self.fitted, span([INTERCEPT, *self.given]), span(self.terms))
        return find_axes(self.fitted.solution, basis, self.metric)

    @property
    def names(self) -> list[str]:
        """A name for each axis."""
        return [f"Axis{number + 1}" for number in range(len(self.axes))]

    @property
    def heading(self) -> list[str]:
        """The lines that say which model a table is about."""
        given = [f"Given: {' + '.join(term.name for term in self.given)}"] if self.given else []
        return [f"Model: {self.fitted.design.formula.text}", *given]

    def sum_sq(self, effects: FloatArray) -> float:
        """The sum of squares of these rows, over all the responses in their units."""
        return float(np.sum((effects / self.units) ** 2))
