"""Horn's parallel analysis: the eigenvalues that independent variables would give."""

import numpy as np

from mvmodels.base.arrays import BoolArray, FloatArray, Seed
from mvmodels.base.options import check_count, check_fraction, generator
from mvmodels.base.progress import track


def noise_eigenvalues(
    nobs: int, sd: FloatArray, scale: bool, n_sim: int, quantile: float, rng: Seed, progress: bool
) -> FloatArray:
    """A quantile of each ranked eigenvalue, for independent normal variables.

    They are those of the correlation matrix if `scale`, and else of the covariance matrix of
    variables with standard deviations `sd`.
    """
    n_sim, quantile = check_count("n_sim", n_sim), check_fraction("quantile", quantile)
    random = generator(rng)
    rank = min(nobs - 1, len(sd))
    draws = np.empty((n_sim, rank))
    for draw in track(draws, "Parallel analysis", progress=progress):
        # Bartlett's decomposition draws the sample's triangular factor, at no cost in its rows.
        factor = np.triu(random.standard_normal((rank, len(sd))))
        np.fill_diagonal(factor, np.sqrt(random.chisquare(nobs - 1 - np.arange(rank))))
        factor *= 1 / np.linalg.norm(factor, axis=0) if scale else sd / np.sqrt(nobs - 1)
        draw[:] = np.linalg.eigvalsh(factor @ factor.T)[::-1]
    return np.quantile(draws, quantile, axis=0)


def leading_run(passes: BoolArray) -> int:
    """How many entries come before the first that fails."""
    return len(passes) if passes.all() else int(np.argmin(passes))
