"""The design's columns re-expressed in sum-to-zero coding, whatever contrasts the fit used.

In this basis each main effect and interaction has columns of its own, so any sub-model is a subset
of the columns, and no test depends on the coding or on the order of levels.
"""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.linalg import kronecker
from mvmodels.design.matrix.coding import Coding, Part
from mvmodels.formula.terms import Term


@dataclass(frozen=True, eq=False)
class EffectBasis:
    """The change of basis between the design matrix X and its sum-to-zero version Z.

    X = Z `to_coded` and Z = X `from_coded`. Z has the same columns for each term as X. `spans`
    holds the columns of Z that each term would give on its own, with its margins.
    """

    to_coded: FloatArray
    from_coded: FloatArray
    spans: dict[Term, frozenset[int]]

    def span(self, terms: Iterable[Term]) -> IntArray:
        """The columns of Z of the model that has these terms."""
        return np.array(sorted(set().union(*(self.spans[term] for term in terms))), dtype=int)


def effect_basis(coding: Coding) -> EffectBasis:
    """The change of basis for a coding. It needs no data."""
    width = len(coding.names)
    to_coded = np.zeros((width, width))
    positions: dict[frozenset[Hashable], int] = {}
    spans: dict[Term, set[int]] = {term: set() for term in coding.terms}
    for product in coding.products:
        expansions = [_expand(part) for part in reversed(product.parts)]
        weights = reduce(kronecker, [matrix for _, matrix in expansions] or [np.ones((1, 1))])
        rows = [
            positions.setdefault(frozenset(tags) - {None}, len(positions))
            for tags in itertools.product(*(tags for tags, _ in expansions))
        ]
        to_coded[rows, product.columns] = weights
        spans[product.term].update(rows)
    frozen = {term: frozenset(columns) for term, columns in spans.items()}
    return EffectBasis(to_coded, np.linalg.inv(to_coded), frozen)


def _expand(part: Part) -> tuple[list[Hashable], FloatArray]:
    """A part's columns as weights on a constant (tagged None) and on deviation contrasts."""
    if part.contrast is None or part.partial:
        width = len(part.suffixes)
        return [(part.variable, j) for j in range(width)], np.eye(width)
    mean = part.contrast.mean(axis=0)
    tags: list[Hashable] = [None, *((part.variable, j) for j in range(len(part.contrast) - 1))]
    return tags, np.vstack([mean, part.contrast[:-1] - mean])
