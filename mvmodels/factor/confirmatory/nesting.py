"""Compare nested measurement models."""

import itertools
from collections.abc import Sequence

import numpy as np

from mvmodels.base.errors import DataError
from mvmodels.base.results import TableResult
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table
from mvmodels.covariance.em import NormalSample
from mvmodels.factor.confirmatory.assessment import Fitted
from mvmodels.factor.confirmatory.estimation import Objective, inverted
from mvmodels.factor.likelihood import require_same_moments

_EXACT = 1e-6


def _reproduces(large: Fitted, small: Fitted) -> bool:
    """Bentler and Satorra's check: the larger model fits the smaller one's matrix exactly."""
    order = [small.structure.position[name] for name in large.structure.variables]
    cov, mean = small.fitted_cov[np.ix_(order, order)], np.zeros(len(order))
    sample, inverse = NormalSample(1, mean, cov, np.empty((0, len(cov)))), inverted(cov)
    assert inverse is not None
    found = Objective(large.structure, sample).maximise(mean, cov, 200, False)
    return sample.expect(mean, *inverse).llf - found.point.llf < _EXACT


def nested_models(
    fits: Sequence[Fitted], texts: Sequence[str], n_params: Sequence[int]
) -> TableResult:
    """The likelihood-ratio test of each model against the one before it."""
    require_same_moments([fit.moments for fit in fits])
    if len({fit.uses_gaps for fit in fits}) > 1:
        raise DataError("The models must all have missing='em', or none of them.")
    for number, pair in enumerate(itertools.pairwise(fits), start=1):
        if not _reproduces(*sorted(pair, key=lambda fit: fit.df)):
            raise DataError(
                f"Models {number} and {number + 1} are not nested: neither can reproduce the "
                "other's covariances. Rank them with mv.compare."
            )
    notes = [
        f"Model {number} did not converge, so its likelihood is too low."
        for number, fit in enumerate(fits, start=1)
        if not fit.found.converged
    ]
    title, llf = "Likelihood-ratio tests of measurement models", [fit.point.llf for fit in fits]
    return likelihood_ratio_table(title, texts, llf, n_params, fits[0].nobs, notes)
