"""Compare nested structural equation models."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvmodels.base.errors import DataError
from mvmodels.base.results import TableOfTests
from mvmodels.comparison.likelihood_ratio import likelihood_ratio_table, model_names, ratio_columns
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure, scaling_of
from mvmodels.factor.confirmatory.estimation.starts import search
from mvmodels.factor.confirmatory.specification.blocks import BlockMatrix
from mvmodels.factor.confirmatory.summaries import level_notes
from mvmodels.report.summary import Table

_EXACT = 2e-6
DIFFERENCE_TESTS = {
    "ml": "likelihood-ratio tests",
    "mlm": "Satorra and Bentler's (2001) scaled differences",
    "mlr": "Satorra and Bentler's (2001) scaled differences",
    "wlsmv": "Satorra's (2000) scaled and shifted differences",
}


def _reproduces(large: FittedStructure, small: FittedStructure) -> bool:
    """Bentler and Satorra's nesting check: the larger model reproduces the smaller's moments."""
    objective = large.objective.exact(small.implied, small.objective)
    for attempt in (
        lambda: objective.maximise(large.point.free, 50),
        lambda: search(objective, 200),
    ):
        if (found := attempt()) and objective.statistic(found.point) < _EXACT * objective.nobs:
            return True
    return False


def _satorra_traces(large: FittedStructure, small: FittedStructure) -> tuple[float, float]:
    """The traces of UΓ and its square for the constraints that turn one model into the other."""
    slopes, own = (fit.objective.moment_jacobian(fit.point) for fit in (large, small))
    basis, meat = large.structure.basis, large.sandwich.meat
    cross = np.zeros((len(large.point.free), len(small.point.free)))
    for a, b, *cells in zip(slopes, own, basis.columns, small.structure.basis.columns, strict=True):
        cross[np.ix_(*cells)] += a.T @ b
    # The smaller model's directions in the larger one's parameters, by least squares.
    within = BlockMatrix(basis, [x.T @ x for x in slopes]).regularised_inverse(0) @ cross
    kept = within @ np.linalg.solve(within.T @ (large.information @ within), (meat @ within).T)
    product = large.bread @ meat.dense - kept
    return float(np.trace(product)), float(np.sum(product * product.T))


def difference_test(
    first: FittedStructure, second: FittedStructure
) -> tuple[float, int, list[str]]:
    """The estimator's statistic for two nested fits, its degrees of freedom, and any notes."""
    large, small = sorted((first, second), key=lambda fit: fit.df)
    df, difference = small.df - large.df, small.unscaled - large.unscaled
    if np.isnan(difference):
        difference = 2 * (large.point.value - small.point.value)
    if large.estimator == "ml" or not df:
        return difference if df else 0.0, df, []
    if large.estimator == "wlsmv":
        divisor, shift = scaling_of(df, *_satorra_traces(large, small))
        return difference / divisor + shift, df, []
    trace = small.sandwich.trace - (large.sandwich.trace if large.df else 0)
    if trace > 0:
        return difference * df / trace, df, []
    note = "A difference had no positive scaling factor, so Satorra's (2000) was used for it."
    return difference * df / _satorra_traces(large, small)[0], df, [note]


def _require_comparable(fits: Sequence[FittedStructure]) -> None:
    def summary(fit: FittedStructure) -> np.ndarray:
        order = np.argsort(fit.structure.roles.variables)
        covs = [sample.cov[np.ix_(order, order)] for sample in fit.samples]
        sds = [np.sqrt(np.diag(cov)) for cov in covs]
        return np.array(
            [np.vstack([x / np.outer(sd, sd), np.log(sd)]) for x, sd in zip(covs, sds, strict=True)]
        )

    first = fits[0]
    for number, other in enumerate(fits[1:], start=2):
        if sorted(first.structure.roles.variables) != sorted(other.structure.roles.variables):
            raise DataError(f"Models 1 and {number} have different variables, so they do not nest.")
        if first.estimator != other.estimator:
            raise DataError(f"Models 1 and {number} have different estimators. Fit both with one.")
        sizes = [[sample.nobs for sample in fit.samples] for fit in (first, other)]
        if sizes[0] != sizes[1] or not np.allclose(summary(first), summary(other), 0, 1e-6):
            raise DataError(
                f"Models 1 and {number} were fitted to different rows, groups, units or kinds of "
                "correlation, so they cannot be compared."
            )
    if len({fit.uses_incomplete for fit in fits}) > 1:
        raise DataError("The models must all have missing='em', or none of them.")


def nested_models(fits: Sequence[FittedStructure], texts: Sequence[str]) -> TableOfTests:
    """The test of each model against the one before it."""
    _require_comparable(fits)
    for number, pair in enumerate(itertools.pairwise(fits), start=1):
        if not _reproduces(*sorted(pair, key=lambda fit: fit.df)):
            raise DataError(
                f"Models {number} and {number + 1} are not nested: neither can reproduce the "
                "other's moments. Rank them with mv.compare, or by their indices of fit."
            )
    notes = [
        f"Model {number} did not converge, so its fit is understated."
        for number, fit in enumerate(fits, start=1)
        if not fit.found.converged
    ]
    n_params, estimator = [len(fit.point.free) for fit in fits], fits[0].estimator
    # Likelihoods are comparable only if they count the same means and covariates.
    shapes = {(x.df + len(x.point.free), *sorted(x.structure.roles.covariates)) for x in fits}
    if estimator == "ml" and len(shapes) == 1:
        title, llf = "Likelihood-ratio tests of measurement models", [fit.llf for fit in fits]
        if any(fit.structure.roles.outcomes for fit in fits):
            title = "Likelihood-ratio tests of structural equation models"
        return likelihood_ratio_table(title, texts, llf, n_params, fits[0].objective.nobs, notes)
    statistic, df, more = zip(
        *itertools.starmap(difference_test, itertools.pairwise(fits)), strict=True
    )
    columns = {
        "n_params": n_params,
        "df_model": [fit.df for fit in fits],
        "chisq": [fit.unscaled for fit in fits],
        **ratio_columns(np.array([np.nan, *statistic]), np.array([np.nan, *df])),
    }
    names = model_names(len(fits))
    table = Table(
        pd.DataFrame(columns, names),
        f"Nested models, by {DIFFERENCE_TESTS[estimator]}",
        [f"{name}: {text}" for name, text in zip(names, texts, strict=True)],
        headers={"n_params": "npar", "df_model": "model df", "chisq": "unscaled Chisq"}
        | {"statistic": "Chisq"},
        formats={"chisq": 3},
        stars="pvalue",
    )
    notes += dict.fromkeys(itertools.chain(*more))
    return TableOfTests(table, notes=notes + level_notes(fits[0], is_difference=True))
