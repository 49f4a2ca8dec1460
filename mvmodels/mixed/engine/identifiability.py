"""Warnings for models that can be fitted, but whose variances are not identified as written."""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.errors import listing
from mvmodels.design.design import Design
from mvmodels.design.groupings import Grouping
from mvmodels.design.matrix.coding import Coding
from mvmodels.reml.deviance import CrossProducts
from mvmodels.reml.optimiser import CovarianceBlock


def find_unidentified(
    design: Design,
    groupings: Sequence[Grouping],
    products: CrossProducts,
    blocks: Sequence[CovarianceBlock],
) -> list[str]:
    """A warning for each problem found. `groupings` are in the order of `products`."""
    unidentified = []
    for block in design.formula.random:
        apart = () if block.correlated else block.terms
        if wide := [t for t in apart if len(Coding([t], design.recipe.templates).names) > 1]:
            unidentified.append(
                f"As in lme4, || separates terms and not columns, so in {block.code} the columns "
                f"of {listing(term.name for term in wide)} stay correlated. To separate them, "
                "make each a numeric variable."
            )
    if overlapping := [groupings[k].name for k in _overlapping(products, blocks)]:
        unidentified.append(
            f"The random effects of {listing(overlapping)} overlap, so the data determine only "
            "sums of their variances. Is an effect there twice, or is a slope constant within "
            "each level?"
        )
    if absorbed := [groupings[k].name for k in _absorbed(products)]:
        unidentified.append(
            f"The fixed effects already fit each level of {listing(absorbed)}, so the data say "
            "nothing about that variance. Make the factor either fixed or random."
        )
    return unidentified


def _overlapping(products: CrossProducts, blocks: Sequence[CovarianceBlock]) -> list[int]:
    """The factors whose variances can be traded for others without changing ZGZ'.

    To avoid n × n matrices, each variance's part of ZGZ' is applied to a few random vectors.
    """
    pairs = [
        (i, j)
        for block in blocks
        for i in range(block.effects.start, block.effects.stop)
        for j in range(block.effects.start, i + 1)
    ]
    size = products.effects[-1].stop
    changes = np.zeros((len(pairs), size, size))
    for change, (i, j) in zip(changes, pairs, strict=True):
        change[i, j] = change[j, i] = 1
    gram, rng = np.zeros((len(pairs), len(pairs))), np.random.default_rng(0)
    for _ in range(max(effects.stop - effects.start for effects in products.effects)):
        moved = products.times(changes, products.zz @ rng.normal(size=len(products.zu)))
        gram += moved @ (products.zz @ moved.T)
    # The covariance of two effects that never occur in the same level adds nothing to ZGZ'.
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-8 * np.diag(gram).max()))
    values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
    is_involved = np.sum(vectors[:, values < 1e-12] ** 2, axis=1) > 1e-6
    return [k for k, each in enumerate(products.effects) if changes[is_involved, each].any()]


def _absorbed(products: CrossProducts) -> list[int]:
    """The factors that have a random effect whose columns all lie in the span of X."""
    explained = products.by_level(np.sum(products.zu[:, :-1] ** 2, axis=1) / products.nobs**2)
    return [k for k, shares in enumerate(explained) if shares.sum(axis=0).max() > 1 - 1e-9]
