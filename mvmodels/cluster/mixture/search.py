"""Search for the best Gaussian mixture of a given size and covariance form."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.cluster.mixture import em
from mvmodels.cluster.mixture.em import Climb, Form
from mvmodels.distances.linkage.agglomeration import cut_tree
from mvmodels.distances.measures import Points

# The starts are compared on a sample of this many rows, and only the winner climbs on them all.
_ROWS_SAMPLED = 2000
_TRIAL_STEPS = 25
_FINALISTS = 5
_UNANIMOUS = 30
_LOOSE, _TIGHT = 1e-5, 1e-8


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """Centred data `x`, scaled as far as the form allows, and the settings of the search."""

    x: FloatArray
    n_starts: int
    max_iter: int
    seed: int
    may_stop: bool
    _starts: dict[int, list[IntArray]] = field(default_factory=dict)

    @cached_property
    def _sample(self) -> FloatArray:
        size = max(_ROWS_SAMPLED, 20 * self.x.shape[1])
        if len(self.x) <= size:
            return self.x
        rows = np.random.default_rng(self.seed).choice(len(self.x), size, replace=False)
        # The extremes go in too, since a small far cluster is what a sample would miss.
        return self.x[np.union1d(rows, [self.x.argmin(axis=0), self.x.argmax(axis=0)])]

    @cached_property
    def _views(self) -> list[FloatArray]:
        """The sample as it is, half sphered and sphered: each shows other clusters."""
        u, singular, _ = np.linalg.svd(self._sample, full_matrices=False)
        kept = singular > 1e-8 * singular[0]
        return [u[:, kept] * singular[kept] ** power for power in (1, 0.5, 0)]

    @cached_property
    def _trees(self) -> list[FloatArray]:
        from scipy.cluster.hierarchy import linkage

        pairs = (Points(view).condensed() for view in self._views)
        trees = (linkage(each, method) for each in pairs for method in ("ward", "complete"))
        return list(islice(trees, self.n_starts))

    def _partitions(self, k: int) -> list[IntArray]:
        """Cuts of hierarchical trees, and then rows grouped around random centres."""
        rng = np.random.default_rng([self.seed, k])
        found = [cut_tree(tree, k) for tree in self._trees]
        for start in range(self.n_starts - len(found)):
            found.append(_around_centres(self._views[start % 3], k, start % 2 == 0, rng))
        return found

    def best(self, k: int, form: Form, progress: bool) -> Climb | None:
        """The highest maximum found, or None if a component collapses from every start."""
        sample = self._sample
        if (partitions := self._starts.get(k)) is None:
            # The forms are tried in turn for each k, so only the latest starts are kept.
            self._starts.clear()
            partitions = self._partitions(k) if k > 1 else [np.zeros(len(sample), dtype=int)]
            self._starts[k] = partitions

        def tried(some: list[IntArray]) -> list[Climb]:
            starts = em.from_partitions(sample, some, k, form)
            return em.climb(starts, sample, form, _TRIAL_STEPS, _LOOSE, progress)

        runs = tried(partitions[:_UNANIMOUS])
        agree = len(runs) == _UNANIMOUS and len(_distinct(runs)) == 1
        if len(partitions) > _UNANIMOUS and not (self.may_stop and agree):
            runs = sorted(runs + tried(partitions[_UNANIMOUS:]), key=lambda run: -run.llf)
        trials = _distinct(runs)
        if trials and sample is self.x and all(run.gain < _TIGHT for run in trials[:_FINALISTS]):
            # These have reached their maxima on all the rows already.
            return trials[0]
        for first in range(0, len(trials), _FINALISTS):
            finalists = em.stack(trials[first : first + _FINALISTS])
            for run in em.climb(finalists, sample, form, self.max_iter, _LOOSE, progress):
                for final in em.climb(
                    run.mixture, self.x, form, self.max_iter, _LOOSE / 10, progress
                ):
                    return replace(final, n_iter=run.n_iter + final.n_iter)
        return None

    def polish(self, run: Climb, form: Form) -> Climb:
        """Climb on to a tolerance that would be wasted on the fits that are only compared."""
        for final in em.climb(run.mixture, self.x, form, self.max_iter, _TIGHT):
            return replace(final, n_iter=run.n_iter + final.n_iter, converged=run.converged)
        return run


def _around_centres(x: FloatArray, k: int, spread: bool, rng: np.random.Generator) -> IntArray:
    """Each row's nearest of k random rows, which favour far ones if `spread`, as in k-means++."""
    labels, nearest = np.zeros(len(x), dtype=int), np.full(len(x), np.inf)
    chances = np.ones(len(x))
    for component in range(k):
        if not chances.any():
            break
        squares = np.sum((x - x[rng.choice(len(x), p=chances / chances.sum())]) ** 2, axis=1)
        labels[squares < nearest] = component
        nearest = np.minimum(nearest, squares)
        chances = nearest if spread else np.sign(nearest)
    return labels


def _distinct(runs: list[Climb]) -> list[Climb]:
    """Sorted runs, without those that are on their way to the same maximum as a better one."""
    kept: list[Climb] = []
    for run in runs:
        if not kept or kept[-1].llf - run.llf > 0.02:
            kept.append(run)
    return kept
