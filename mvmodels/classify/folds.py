"""Assign rows to the folds of a cross-validation."""

import numpy as np

from mvmodels.base.arrays import IntArray
from mvmodels.base.options import check_count, choose


def read_cv(cv: object, nobs: int) -> int:
    """The number of folds that ``cv=`` asks for; `nobs` for leave-one-out."""
    if isinstance(cv, str):
        choose("cv, if not a number of folds,", cv, ["loo"], {"leave-one-out": "loo"})
        return nobs
    return check_count("cv", cv, 2, nobs)


def deal_folds(strata: IntArray, n_folds: int, rng: np.random.Generator) -> IntArray:
    """A fold for each row. Folds differ by at most one row, overall and in each stratum."""
    shuffled = rng.permutation(len(strata))
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    folds = np.empty(len(strata), dtype=np.intp)
    folds[order] = np.arange(len(strata)) % n_folds
    return folds
