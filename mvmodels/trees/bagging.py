"""Grow a random forest, and judge it on the rows that each tree did not see.

scikit-learn's forest cannot order a factor's levels anew for each tree. Ordered once, on all the
rows, the levels would carry the response into the out-of-bag figures.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.base.threads import map_in_threads
from mvmodels.classify.classes import require_room
from mvmodels.trees.features import (
    Midpoints,
    Sample,
    distinct_values,
    level_places,
    ranked,
    split_rows,
    with_places,
)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_TREES_AT_ONCE = 64
_ROWS_AT_ONCE = 8192
# With fewer rows the time goes to Python, and threads only wait for its lock.
_ROWS_WORTH_THREADS = 500


@dataclass(frozen=True)
class Settings:
    """`mtry` candidates at each split; a node of at most `node_size` draws is a leaf."""

    n_trees: int
    mtry: int
    node_size: int
    criterion: str


@dataclass(frozen=True)
class Member:
    """A tree. Its `seed` gives its bag again; `outcomes` are its nodes' classes or means."""

    seed: int
    nodes: Any
    places: dict[int, IntArray]
    outcomes: np.ndarray

    def predict(self, placed: FloatArray) -> np.ndarray:
        """A class code or a row of means for each row of ranks and places."""
        return self.outcomes[self.nodes.apply(placed)]


@dataclass(frozen=True)
class Ensemble:
    """The trees; each row's mean out-of-bag prediction; the error after each tree."""

    members: list[Member]
    distinct: dict[int, FloatArray]
    out_of_bag: FloatArray
    curve: FloatArray
    impurity: FloatArray

    def predict(self, x: FloatArray) -> FloatArray:
        """Shares of the votes, or means, over all the trees."""

        def average(start: int) -> FloatArray:
            ranks = ranked(x[start : start + _ROWS_AT_ONCE], self.distinct)
            total, rows = np.zeros((len(ranks), self.out_of_bag.shape[1])), np.arange(len(ranks))
            for member in self.members:
                _add(total, rows, member.predict(with_places(ranks, member.places)))
            return total / len(self.members)

        return np.vstack(map_in_threads(average, range(0, len(x) or 1, _ROWS_AT_ONCE)))


def _add(total: FloatArray, rows: IntArray, outcomes: np.ndarray) -> None:
    if outcomes.ndim == 1:
        total[rows, outcomes] += 1
    else:
        total[rows] += outcomes


def _bag(seed: int, n: int) -> IntArray:
    """How often each row is drawn."""
    return np.bincount(np.random.default_rng([seed, 0]).integers(n, size=n), minlength=n)


def _each(
    work: Callable[[Item], Outcome], items: Sequence[Item], n_rows: int, what: str, progress: bool
) -> Iterator[Outcome]:
    """The outcomes in the order of `items`, so that sums do not depend on the number of cores."""
    batches = (items[at : at + _TREES_AT_ONCE] for at in range(0, len(items), _TREES_AT_ONCE))
    worthwhile = n_rows >= _ROWS_WORTH_THREADS
    outcomes = (each for batch in batches for each in map_in_threads(work, batch, worthwhile))
    return track(outcomes, what, progress=progress, total=len(items))


def _stop_early(
    nodes: Any, path: Any, x: FloatArray, n_predictors: int, mtry: int, seed: int
) -> tuple[IntArray, BoolArray]:
    """The node that answers for each leaf, and the splits that remain.

    randomForest makes a leaf of a node in which every candidate is constant, where scikit-learn
    draws more candidates. So each node is closed with the chance of such a draw. With few
    predictors, mostly factors, this changes the error by far more than resampling does. `x`
    holds the bag's columns that have ties, and `path` each row's nodes.
    """
    one_row = np.empty(nodes.node_count, dtype=np.intp)
    depths = np.diff(path.indptr)
    one_row[path.indices] = np.repeat(np.arange(len(x)), depths)
    # Ranks are whole numbers, so these sums are exact in all but huge nodes.
    sums, own = path.T @ np.hstack([x, x**2]), np.hstack([x, x**2])[one_row]
    agree = sums == own * np.bincount(path.indices)[:, None]
    n_constant = np.sum(agree[:, : x.shape[1]] & agree[:, x.shape[1] :], axis=1)
    drawn = np.arange(mtry)
    chance = np.prod(np.maximum(n_constant[:, None] - drawn, 0) / (n_predictors - drawn), axis=1)
    closed = np.random.default_rng([seed, 2]).random(len(chance)) < chance
    closed |= nodes.children_left < 0
    # Parents are numbered before their children, so the least closed node on a path is its first.
    candidates = np.where(closed[path.indices], path.indices, len(closed))
    last = np.minimum.reduceat(candidates, path.indptr[:-1])
    ends, is_split = np.arange(len(closed)), np.zeros(len(closed), dtype=bool)
    ends[path.indices[path.indptr[1:] - 1]] = last
    is_split[path.indices[path.indices < np.repeat(last, depths)]] = True
    return ends, is_split


def grow_forest(
    sample: Sample, settings: Settings, rng: np.random.Generator, progress: bool
) -> Ensemble:
    """Grow each tree on its own bootstrap sample, with levels ordered on that sample alone."""
    n, distinct = len(sample.x), distinct_values(sample)
    if sample.codes is not None:
        # A tree has about as many nodes as rows, and each node a number for each class.
        n_classes, advice = sample.y.shape[1], "Merge the rare classes, or lower n_trees."
        require_room(n_classes, settings.n_trees * n * n_classes, "The response", advice)
    midpoints = Midpoints(distinct, len(sample.features))
    ranks, (target, unit) = ranked(sample.x, distinct), sample.target()
    centre, criterion = sample.y.mean(axis=0), settings.criterion
    scale = unit**2 * len(centre) if sample.codes is None else 1.0
    if criterion == "gini" and len(centre) == 2:
        # Gini's index is then twice the variance of an indicator, which is quicker to split.
        target, criterion, scale = sample.y[:, 1:], "squared_error", 2.0
    # A predictor that is constant throughout closes no node, so that it does no harm.
    varies = np.ptp(sample.x, axis=0) > 0
    tied = varies & np.array([len(distinct.get(j, ())) < n for j in range(len(varies))])

    def grow(seed: int) -> tuple[Member, IntArray, np.ndarray, FloatArray]:
        draws = _bag(seed, n)
        weights = draws.astype(float)
        places = level_places(sample, weights)
        placed = with_places(ranks, places)
        # scikit-learn counts a node's rows, not their weights, and randomForest counts draws.
        rows = slice(None) if settings.node_size == 1 else np.repeat(np.arange(n), draws)
        nodes = split_rows(
            placed[rows],
            target[rows],
            criterion,
            weights if settings.node_size == 1 else None,
            max_features=settings.mtry,
            min_samples_split=settings.node_size + 1,
            random_state=seed % 2**32,
        )
        if sample.codes is None:
            outcomes = centre + unit * nodes.value[:, :, 0]
        elif target.ndim == 1:
            outcomes = np.unique(target[rows])[nodes.value[:, 0].argmax(axis=1)]
        else:
            outcomes = (nodes.value[:, 0, 0] > 0.5).astype(np.intp)
        is_split, bag = nodes.children_left >= 0, placed[draws > 0]
        path = nodes.decision_path(bag)
        midpoints.move(nodes, bag, path)
        if np.count_nonzero(tied) >= settings.mtry:
            x = bag[:, tied].astype(float)
            ends, is_split = _stop_early(nodes, path, x, int(varies.sum()), settings.mtry, seed)
            outcomes = outcomes[ends]
        member, unseen = Member(seed, nodes, places, outcomes), np.flatnonzero(draws == 0)
        risk = nodes.impurity * nodes.weighted_n_node_samples * scale
        falls = risk - risk[nodes.children_left] - risk[nodes.children_right]
        decrease = np.bincount(nodes.feature[is_split], falls[is_split], len(tied)).astype(float)
        return member, unseen, member.predict(placed[unseen]), decrease

    members, curve = [], []
    total, times, loss = np.zeros(sample.y.shape), np.zeros((n, 1)), np.zeros(n)
    impurity = np.zeros(len(sample.features))
    seeds = rng.integers(2**63, size=settings.n_trees).tolist()
    for member, unseen, outcomes, decrease in _each(grow, seeds, n, "Trees", progress):
        members.append(member)
        impurity += decrease / settings.n_trees
        _add(total, unseen, outcomes)
        times[unseen] += 1
        loss[unseen] = sample.loss(total[unseen] / times[unseen], unseen)
        curve.append(loss.sum() / (np.count_nonzero(times) or np.nan))
    errors = np.array(curve) / (len(centre) if sample.codes is None else 1)
    return Ensemble(members, distinct, total / np.where(times, times, np.nan), errors, impurity)


def permutation_increases(
    forest: Ensemble, sample: Sample, terms: Sequence[Sequence[int]], progress: bool
) -> FloatArray:
    """Trees by terms: the rise in a tree's out-of-bag error when a term's columns are shuffled."""
    n, ranks = len(sample.x), ranked(sample.x, forest.distinct)
    truth = sample.y if sample.codes is None else sample.codes

    def increases(member: Member) -> FloatArray | None:
        unseen = np.flatnonzero(_bag(member.seed, n) == 0)
        if not unseen.size:
            return None
        x, actual = with_places(ranks[unseen], member.places), truth[unseen]

        def error() -> float:
            predicted = member.predict(x)
            return np.mean(predicted != actual if actual.ndim == 1 else (predicted - actual) ** 2)

        rng, used = np.random.default_rng([member.seed, 1]), set(member.nodes.feature.tolist())
        before, rises = error(), np.zeros(len(terms))
        for position, columns in enumerate(terms):
            if not used.isdisjoint(columns):
                intact = x[:, columns]
                x[:, columns] = intact[rng.permutation(len(x))]
                rises[position] = error() - before
                x[:, columns] = intact
        return rises

    found = _each(increases, forest.members, n, "Importance", progress)
    return np.array([rises for rises in found if rises is not None]).reshape(-1, len(terms))
