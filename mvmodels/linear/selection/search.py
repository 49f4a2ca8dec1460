"""Search the sub-models of one fit, from its triangular factor alone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mvmodels.base.errors import DataError, LimitError
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.linalg import ColumnScales, drop_dependent
from mvmodels.base.triangle import upper_factor
from mvmodels.distributions.multivariate import STATISTICS, hypothesis_roots
from mvmodels.formula.terms import Term
from mvmodels.linear.engine.least_squares import likelihood
from mvmodels.linear.engine.solved_design import Fitted
from mvmodels.linear.hypotheses.term_spaces import sum_coded

MOST_SUBSETS = 2**16

Subset = tuple[Term, ...]


def marginal_subsets(terms: Sequence[Term], forced: set[Term]) -> list[Subset]:
    """Every subset of `terms` that has the `forced` ones, and the margins of each of its terms."""
    subsets = [0]
    for position, term in enumerate(terms):
        margins = sum(1 << at for at in range(position) if term.contains(terms[at]))
        larger = [subset | 1 << position for subset in subsets if subset & margins == margins]
        subsets = larger if term in forced else subsets + larger
        if len(subsets) > MOST_SUBSETS:
            raise LimitError(
                f"These {len(terms) - len(forced)} terms have more than {MOST_SUBSETS:,} subsets. "
                "Use a stepwise search: direction='backward', 'forward' or 'both'."
            )
    return [tuple(t for at, t in enumerate(terms) if subset >> at & 1) for subset in subsets]


class SubModels:
    """The likelihood of any subset of a fit's terms, and the test between two."""

    def __init__(self, fitted: Fitted) -> None:
        solution = self._solution = fitted.solution
        self._effects = fitted.design.recipe.effects
        columns, scales = sum_coded(fitted)
        self._k, p = len(solution.kept), solution.n_responses
        self._matrix = np.block(
            [[columns, solution.effects], [np.zeros((p, self._k)), solution.r_e]]
        )
        y = solution.y_scales
        self._scales = ColumnScales(
            np.append(scales.centred_norm, y.centred_norm), np.append(scales.size, y.size)
        )
        self._responses = np.arange(self._k, self._k + p)
        self._is_regular = solution.kept.all() and fitted.singularity() is None

    def _factor(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factor of these columns and the responses, and which of them are independent."""
        order = np.concatenate([columns, self._responses])
        if self._is_regular:
            return upper_factor(self._matrix[:, order]), np.ones(len(order), dtype=bool)
        return drop_dependent(self._matrix[:, order], len(order), self._scales[order])

    def likelihood(self, terms: Subset) -> Likelihood | None:
        """The likelihood of a sub-model; None if its residual covariance is singular."""
        r, kept = self._factor(self._effects.span(terms))
        p = len(self._responses)
        if not kept[-p:].all():
            return None
        return likelihood(r[-p:, -p:], len(r) - p, self._solution.triangle)

    def pvalue(self, smaller: Subset, larger: Subset, test: str) -> float:
        """The test of what `larger` adds, against its own error; NaN if that is singular."""
        base, p = self._effects.span(smaller), len(self._responses)
        r, kept = self._factor(np.append(base, np.setdiff1d(self._effects.span(larger), base)))
        if not kept[-p:].all():
            return np.nan
        effects = r[kept[: len(base)].sum() : -p, -p:]
        if not len(effects):
            return 1.0
        df_error = self._solution.triangle.nobs - (len(r) - p)
        roots = hypothesis_roots(effects, r[-p:, -p:])
        return STATISTICS[test].approximate(roots, p, len(effects), df_error).pvalue


@dataclass(frozen=True)
class Step:
    """A model that a stepwise search reached, and the change that led to it."""

    terms: Subset
    change: str = "start"
    pvalue: float = np.nan


def neighbours(
    current: Subset, terms: Sequence[Term], forced: set[Term], direction: str
) -> Iterator[Step]:
    """The models one term away that respect marginality."""
    present = set(current)
    for term in terms:
        if term in present:
            is_free = term not in forced and not any(other.contains(term) for other in current)
            if direction != "forward" and is_free:
                yield Step(tuple(each for each in current if each != term), f"- {term.name}")
        elif direction != "backward" and all(t in present for t in terms if term.contains(t)):
            yield Step(tuple(t for t in terms if t in present or t == term), f"+ {term.name}")


Chooser = Callable[[Subset, list[Step]], Step | None]


def by_criterion(models: SubModels, criterion: str) -> Chooser:
    """Take the step that lowers the criterion most."""

    def score(terms: Subset) -> float:
        found = models.likelihood(terms)
        return np.inf if found is None else getattr(found, criterion)

    def choose(current: Subset, steps: list[Step]) -> Step | None:
        scores = [score(step.terms) for step in steps]
        # Among equals the smaller model wins, so that a term which adds nothing is dropped.
        best = min(range(len(steps)), key=lambda at: (round(scores[at], 8), len(steps[at].terms)))
        margin = 1e-8 if len(steps[best].terms) < len(current) else -1e-8
        return steps[best] if scores[best] <= score(current) + margin else None

    return choose


def by_pvalue(models: SubModels, test: str, alpha: float) -> Chooser:
    """Drop the least significant term above `alpha`, or else add the most significant below it."""

    def choose(current: Subset, steps: list[Step]) -> Step | None:
        drops, adds = [], []
        for step in steps:
            is_drop = len(step.terms) < len(current)
            pair = (step.terms, current) if is_drop else (current, step.terms)
            tested = Step(step.terms, step.change, models.pvalue(*pair, test))
            if is_drop and tested.pvalue > alpha:
                drops.append(tested)
            elif not is_drop and tested.pvalue <= alpha:
                adds.append(tested)
        if drops:
            return max(drops, key=lambda step: step.pvalue)
        return min(adds, key=lambda step: step.pvalue, default=None)

    return choose


def stepwise(
    models: SubModels, terms: Subset, forced: set[Term], direction: str, choose: Chooser
) -> Iterator[Step]:
    """The path of the search. No model is visited twice, so the search terminates."""
    smallest = tuple(term for term in terms if term in forced)
    from_full = direction == "backward" or (direction == "both" and models.likelihood(terms))
    step: Step | None = Step(terms if from_full else smallest)
    if step is not None and models.likelihood(step.terms) is None:
        raise DataError(
            "The starting model leaves a singular residual covariance: too few rows, or a "
            "response that follows from the others. With too few rows, use direction='forward'."
        )
    visited = set()
    while step is not None:
        yield step
        visited.add(step.terms)
        near = neighbours(step.terms, terms, forced, direction)
        steps = [each for each in near if each.terms not in visited]
        step = choose(step.terms, steps) if steps else None
