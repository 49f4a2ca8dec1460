"""Bootstrap a structural equation model, by resampling the rows of each group."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError, muted
from mvmodels.base.progress import track
from mvmodels.base.threads import one_blas_thread
from mvmodels.factor.confirmatory.assessment import FittedStructure
from mvmodels.factor.confirmatory.samples import sample_of, with_covariates
from mvmodels.resampling.replicates import (
    MOST_FAILURES_PER_DRAW,
    BootstrapResults,
    jackknife_acceleration,
)

_JACKKNIFE_GROUPS = 200


def _refit(fit: FittedStructure, rows: list[FloatArray], standardised: bool) -> FloatArray:
    """The estimates on other rows. Starting at the original fit keeps the factors' signs."""
    samples = [sample_of(each, fit.structure.roles) for each in rows]
    structure = with_covariates(fit.structure, samples)
    objective = replace(fit.objective, structure=structure, samples=samples)
    found = objective.maximise(fit.point.free, 200)
    if found is None or not found.converged:
        raise DataError("The fit did not converge.")
    return structure.values(found.point.free, standardised)


def _acceleration(
    fit: FittedStructure, rows: list[FloatArray], standardised: bool, chosen: BoolArray
) -> FloatArray:
    """The BCa acceleration, from a jackknife that leaves out a group of rows at a time."""
    ends = np.cumsum([len(each) for each in rows])
    sets, estimates = np.split(np.arange(ends[-1]) % _JACKKNIFE_GROUPS, ends[:-1]), []
    with muted(), one_blas_thread():
        for k in track(range(min(ends[-1], _JACKKNIFE_GROUPS)), "Jackknife"):
            kept = [each[numbers != k] for each, numbers in zip(rows, sets, strict=True)]
            estimates.append(_refit(fit, kept, standardised)[chosen])
    deviations = np.mean(estimates, axis=0) - estimates
    return jackknife_acceleration(np.sum(deviations**2, axis=0), np.sum(deviations**3, axis=0))


def bootstrap_fit(
    fit: FittedStructure,
    estimate: pd.Series,
    chosen: BoolArray,
    standardised: bool,
    n_boot: int,
    rng: np.random.Generator,
    progress: bool,
) -> BootstrapResults:
    """Replicates of the `chosen` parameters, whose values in the fit are `estimate`."""
    rows = [sample.rows for sample in fit.samples if sample.rows is not None]
    if not rows:
        raise DataError("The bootstrap needs the rows of data, in a frame that is in memory.")
    draws: list[FloatArray] = []
    failures = 0
    with muted(), one_blas_thread():
        for done in track(range(n_boot), "Bootstrap", progress=progress):
            while len(draws) == done:
                resample = [each[rng.integers(len(each), size=len(each))] for each in rows]
                try:
                    if not np.isfinite(draw := _refit(fit, resample, standardised)[chosen]).all():
                        raise DataError("Some estimates do not exist.")
                    draws.append(draw)
                except DataError as error:
                    failures += 1
                    if failures > MOST_FAILURES_PER_DRAW + 5 * done:
                        raise DataError(f"Most resamples have no solution. {error}") from None
    within = "" if fit.groups is None else ", within each group"
    about: dict[str, object] = {"Resampled": f"{fit.objective.nobs:,} rows{within}"}
    acceleration = partial(_acceleration, fit, rows, standardised, chosen)
    return BootstrapResults(
        estimate, np.array(draws), acceleration, about, failures, fit.objective.nobs
    )
