"""The loadings, uniquenesses and factor correlations in one labelled vector."""

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.factor.exploratory.solution import Solution


def stacked(pattern: FloatArray, psi: FloatArray, phi: FloatArray, oblique: bool) -> FloatArray:
    """The loadings factor by factor, the uniquenesses, and any correlations of the factors."""
    return np.concatenate([pattern.T.ravel(), psi, phi[np.triu_indices(len(phi) * oblique, 1)]])


def unstacked(vector: FloatArray, p: int, m: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The three parts again; the third is symmetric, with zeros on its diagonal."""
    pattern, psi, pairs = np.split(vector, [p * m, p * m + p])
    upper = np.zeros((m, m))
    upper[np.triu_indices(m * bool(pairs.size), 1)] = pairs
    return pattern.reshape(m, p).T, psi, upper + upper.T


def labelled(fit: Solution) -> pd.Series:
    """The estimates, by ``kind``, ``row`` and ``column``."""
    names, factors, oblique = fit.moments.names, fit.factors, fit.rotation_settings.oblique
    keys = [("loading", name, factor) for factor in factors for name in names]
    keys += [("uniqueness", name, "") for name in names]
    pairs = zip(*np.triu_indices(len(factors) * oblique, 1), strict=True)
    keys += [("factor_corr", factors[j], factors[k]) for j, k in pairs]
    index = pd.MultiIndex.from_tuples(keys, names=["kind", "row", "column"])
    return pd.Series(stacked(fit.pattern, fit.found.uniqueness, fit.phi, oblique), index)
