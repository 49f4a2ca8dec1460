"""Find, by linear programming, whether the predictors separate the classes.

The likelihood has no maximum exactly if some coefficients rank each row's own class at least as
high as every other class, and strictly higher somewhere (Albert and Anderson, 1984).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, IntArray
from mvmodels.base.triangle import upper_factor
from mvmodels.classify.classes import classes_of
from mvmodels.classify.logistic.likelihood import orthogonal_basis
from mvmodels.design.design import Design

_LEAST_MARGIN = 1e-7


@dataclass(frozen=True)
class Separation:
    """How many rows are separated from some class, and the `free` directions of coefficients."""

    complete: bool
    n_rows: int
    n_pairs: int
    free: FloatArray


def _margins(z: FloatArray, codes: IntArray, n_classes: int) -> FloatArray:
    """Each row's margin over each other class, as a linear function of the coefficients."""
    others = (codes[:, None] + np.arange(1, n_classes)) % n_classes
    indicator = np.eye(n_classes)[:, 1:]
    signs = indicator[codes][:, None] - indicator[others]
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    unit = z / np.where(lengths > 0, lengths, 1)
    return np.einsum("ikc,ij->ikcj", signs, unit).reshape(others.size, -1)


def _separable(margins: FloatArray) -> BoolArray:
    """Which margins can be made positive while none is negative."""
    from scipy.optimize import linprog

    is_positive = np.zeros(len(margins), dtype=bool)
    # A solution is a vertex, which may leave some margins at zero, so repeat. Margins that are
    # already positive need no constraint: a large multiple of the earlier solution can be added.
    while not is_positive.all():
        rest = margins[~is_positive]
        solution = linprog(
            -rest.sum(axis=0),
            A_ub=-rest,
            b_ub=np.zeros(len(rest)),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
        )
        if solution.x is None or not (gained := rest @ solution.x > _LEAST_MARGIN).any():
            break
        is_positive[np.flatnonzero(~is_positive)[gained]] = True
    return is_positive


def find_separation(z: FloatArray, codes: IntArray, n_classes: int) -> Separation | None:
    """The separation in the orthogonal columns `z`, if there is any."""
    if not z.size:
        return None
    margins = _margins(z, codes.astype(np.intp), n_classes)
    # A proportion between 0 and 1 has cases of both classes, so its margin must be zero.
    mixed = margins[np.flatnonzero(codes % 1)]
    n_margins, margins = len(margins), np.vstack([margins, -mixed])
    is_positive = _separable(margins)
    if not is_positive.any():
        return None
    _, values, axes = np.linalg.svd(upper_factor(margins[~is_positive]))
    free = axes[values <= _LEAST_MARGIN * values[0]].T
    n_rows = int(is_positive[:n_margins].reshape(len(z), -1).any(axis=1).sum())
    return Separation(bool(is_positive.all()), n_rows, int(is_positive.sum()), free)


def separating_terms(
    design: Design, suspects: Mapping[str, list[int]], found: Separation
) -> list[str]:
    """A few of the `suspects`, likeliest first, whose columns alone separate as much as all do."""
    labels, x = classes_of(design), design.matrix()
    constant_first = design.coding.starts_with_intercept

    def suffice(names: list[str]) -> bool:
        intercept = [0] if constant_first else []
        part = x[:, intercept + [j for name in names for j in suspects[name]]]
        z = orthogonal_basis(part, constant_first)(part)
        again = find_separation(z, labels.outcome, len(labels.levels))
        return again is not None and again.n_pairs >= found.n_pairs

    names = list(suspects)
    count = 1
    while count < len(names) and not suffice(names[:count]):
        count *= 2
    chosen = names[:count]
    # Prune only a short list, since the message truncates a long one.
    for name in reversed(chosen if 1 < len(chosen) <= 8 else []):
        if (others := [other for other in chosen if other != name]) and suffice(others):
            chosen = others
    return chosen
