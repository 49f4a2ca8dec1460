"""Two or more factor analyses side by side: their likelihoods, and their loadings."""

from collections.abc import Sequence

import numpy as np

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, OptionError, counted
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.results import TableOfTests
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table
from mvmodels.factor.exploratory.extraction import model_df
from mvmodels.factor.exploratory.solution import Solution
from mvmodels.factor.likelihood import require_same_moments


def likelihood_of(fit: Solution) -> Likelihood:
    """The normal likelihood in the variables' own units. As in lavaan, the means do not count."""
    moments, what = fit.moments, "The likelihood"
    if fit.method != "ml":
        raise OptionError(f"{what} belongs to a fit with method='ml'; got {fit.method!r}.")
    n, p = moments.need_nobs(what), len(moments.sd)
    log_det = moments.need_inverse(what).log_det + 2 * np.log(moments.sd).sum()
    llf = -n / 2 * (p * np.log(2 * np.pi * (n - 1) / n) + log_det + p + fit.found.criterion)
    return Likelihood.of(float(llf), p * (p + 1) // 2 - model_df(p, fit.n_factors), n)


def true_likelihood(fit: Solution) -> Likelihood:
    """`likelihood_of`, but only for unsmoothed Pearson correlations of complete rows."""
    if fit.moments.smoothing or fit.moments.estimator:
        raise DataError(
            "A likelihood needs Pearson's correlations of complete rows, not smoothed. mv.anova "
            "gives a guide for others, and mv.cfa with missing='em' a likelihood for incomplete "
            "rows."
        )
    fit.moments.warn_of_kind("The likelihood and its criteria")
    return likelihood_of(fit)


def nested_factors(fits: Sequence[Solution]) -> TableOfTests:
    """The likelihood-ratio tests between numbers of factors."""
    likelihoods = [likelihood_of(fit) for fit in fits]
    require_same_moments([fit.moments for fit in fits])
    notes = [
        "If the smaller model is true, the further factors are not identified, and the test "
        "rejects somewhat too often.",
        *fits[0].moments.caveats(),
    ]
    return likelihood_ratio_table(
        "Likelihood-ratio tests of the number of factors",
        [counted(fit.n_factors, "factor") for fit in fits],
        [each.llf for each in likelihoods],
        [each.n_params for each in likelihoods],
        fits[0].moments.need_nobs("The test"),
        notes,
    )


def congruence(first: FloatArray, second: FloatArray) -> FloatArray:
    """Tucker's coefficient: the cosine between each column of `first` and each of `second`."""
    lengths = np.outer(np.linalg.norm(first, axis=0), np.linalg.norm(second, axis=0))
    return np.clip(first.T @ second / np.maximum(lengths, 1e-300), -1, 1)


def congruence_of(first: Solution, second: Solution) -> FloatArray:
    """Tucker's coefficients between two fits, whose variables may be in different orders."""
    names, others = first.moments.names, second.moments.names
    if sorted(names) != sorted(others):
        raise DataError("The two fits must have the same variables.")
    order = [others.index(name) for name in names]
    ours, theirs = (fit.pattern / fit.units[:, None] for fit in (first, second))
    return congruence(ours, theirs[order])


def matched(cosines: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """The best one-to-one matching of two sets of factors, and the signs that align them."""
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(np.abs(cosines), maximize=True)
    return rows, columns, np.where(cosines[rows, columns] < 0, -1.0, 1.0)
