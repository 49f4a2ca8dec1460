"""Cost-complexity pruning, chosen by cross-validation.

scikit-learn prunes by impurity, and grows the tree anew for each penalty. As in CART and rpart,
the cost here is the count of misclassified rows or the sum of squares, and one pass serves for
every penalty.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.progress import track
from mvmodels.classify.folds import deal_folds
from mvmodels.trees.features import Sample
from mvmodels.trees.nodes import Growth, Nodes, grow

# Penalties closer than this, relative to the root's risk, differ by rounding alone.
_DECIMALS = 13


def collapse_points(nodes: Nodes, unit: float) -> FloatArray:
    """For each node, the smallest penalty per leaf, in `unit`s, at which it is pruned."""
    points = np.zeros(len(nodes.risk))
    splits = np.flatnonzero(nodes.is_split).tolist()
    # Weakest-link pruning. `groups` holds each branch's sets of splits that are pruned together.
    groups: dict[int, list[tuple[float, float, int]]] = {}
    for node in reversed(splits):
        left, right = int(nodes.left[node]), int(nodes.right[node])
        fewer, below = sorted((groups.pop(left, []), groups.pop(right, [])), key=len)
        for group in fewer:
            heapq.heappush(below, group)
        gain, size = nodes.risk[node] - nodes.risk[left] - nodes.risk[right], 1
        while below and -below[0][0] >= gain / size:
            _, more_gain, more_splits = heapq.heappop(below)
            gain, size = gain + more_gain, size + more_splits
        points[node] = gain / size
        heapq.heappush(below, (-gain / size, gain, size))
        groups[node] = below
    for node in splits:
        for child in nodes.left[node], nodes.right[node]:
            points[child] = min(points[child], points[node])
    return np.maximum(np.round(points / (unit or 1), _DECIMALS), 0)


@dataclass(frozen=True)
class Path:
    """The nested best subtrees, smallest first. Errors are relative to the root's risk."""

    nodes: Nodes
    points: FloatArray
    cp: FloatArray
    n_splits: IntArray
    error: FloatArray
    cv_error: FloatArray
    cv_std_err: FloatArray

    def subtree(self, step: int) -> Nodes:
        """The tree at this step of the path."""
        return replace(self.nodes, is_split=self.points > self.cp[step])

    def cp_of(self, alpha: float) -> float:
        """A penalty in units of the risk, as a share of the root's."""
        return round(alpha / float(self.nodes.risk[0] or 1), _DECIMALS)


def pruning_path(sample: Sample, growth: Growth) -> Path:
    """Grow a tree and find its subtrees, as yet without cross-validation."""
    nodes = grow(sample, growth)
    unit = nodes.risk[0] or 1
    points = collapse_points(nodes, unit)
    cp = np.unique(points)[::-1]
    splits = np.flatnonzero(points > 0)
    gains = nodes.risk[splits] - nodes.risk[nodes.left[splits]] - nodes.risk[nodes.right[splits]]
    first_step = np.searchsorted(-cp, -points[splits], "right")
    n_splits = np.bincount(first_step, minlength=len(cp)).cumsum()
    error = np.maximum(nodes.risk[0] - np.bincount(first_step, gains, len(cp)).cumsum(), 0) / unit
    unknown = np.full(len(cp), np.nan)
    return Path(nodes, points, cp, n_splits, error, unknown, unknown)


@dataclass(frozen=True)
class Plan:
    """How a tree is grown, and pruned: at `cp`, or else by the `rule` ``"1se"`` or ``"min"``."""

    growth: Growth
    n_folds: int
    rule: str | None
    cp: float = 0.0

    def step(self, path: Path) -> int:
        """The step of the path that the plan chooses."""
        if self.rule is None:
            return int(np.argmax(path.cp <= self.cp))
        # Take the smallest tree with the least cross-validated error, or within its standard error.
        least = int(np.argmin(path.cv_error))
        bound = path.cv_error[least] + (self.rule == "1se") * path.cv_std_err[least]
        return int(np.argmax(path.cv_error <= bound + 1e-12))

    def path(self, sample: Sample, rng: np.random.Generator, progress: bool) -> Path:
        """The path of these rows, cross-validated by trees grown and pruned without each fold."""
        path, n_folds = pruning_path(sample, self.growth), min(self.n_folds, len(sample.x))
        if n_folds < 2:
            return replace(path, cv_error=path.error, cv_std_err=np.zeros(len(path.cp)))
        n, size, unit = len(sample.x), len(path.cp), path.nodes.risk[0] or 1
        strata = np.zeros(n, dtype=int) if sample.codes is None else sample.codes
        folds = deal_folds(strata, n_folds, rng)
        # Each subtree is optimal for a range of penalties, and is tried at its geometric mean.
        tried = np.append(np.inf, np.sqrt(path.cp[1:] * path.cp[:-1]))
        changes = np.zeros((2, size + 1))
        for fold in track(range(n_folds), "Cross-validation", progress=progress):
            training, held = sample.take(folds != fold), sample.take(folds == fold)
            nodes = grow(training, self.growth)
            points = collapse_points(nodes, unit * len(training.x) / n)
            split_from = np.searchsorted(-tried, -points, "right")
            reached_from = np.zeros(len(held.x), dtype=np.intp)
            for rows, at in nodes.descend(held.x):
                # Along the pruning path, a node is a leaf from the step that creates it until it
                # is split.
                loss = held.loss(nodes.value[at], rows) / unit
                for power, change in enumerate(changes, start=1):
                    change += np.bincount(reached_from[rows], loss**power, size + 1)
                    change -= np.bincount(split_from[at], loss**power, size + 1)
                reached_from[rows] = split_from[at]
        total, squares = np.maximum(changes.cumsum(axis=1)[:, :size], 0)
        std_err = np.sqrt(np.maximum(squares - total**2 / n, 0))
        return replace(path, cv_error=total, cv_std_err=std_err)
