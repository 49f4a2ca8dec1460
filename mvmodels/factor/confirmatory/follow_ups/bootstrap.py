"""Bootstrap a structural equation model, by resampling the rows of each group."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mvmodels.base.arrays import BoolArray, FloatArray
from mvmodels.base.errors import DataError
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure
from mvmodels.factor.confirmatory.estimation.samples import sample_of, with_covariates
from mvmodels.resampling import draws
from mvmodels.resampling.replicates import BootstrapResults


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

    def statistic(kept: BoolArray) -> FloatArray:
        parts = zip(rows, np.split(kept, ends[:-1]), strict=True)
        return _refit(fit, [each[own] for each, own in parts], standardised)[chosen]

    return draws.acceleration_of_refits(statistic, ends[-1])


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

    def draw() -> FloatArray:
        resample = [each[rng.integers(len(each), size=len(each))] for each in rows]
        if not np.isfinite(values := _refit(fit, resample, standardised)[chosen]).all():
            raise DataError("Some estimates do not exist.")
        return values

    found, failures = draws.draw_refits(draw, n_boot, progress)
    within = "" if fit.groups is None else ", within each group"
    about: dict[str, object] = {"Resampled": f"{fit.objective.nobs:,} rows{within}"}
    acceleration = partial(_acceleration, fit, rows, standardised, chosen)
    return BootstrapResults(estimate, found, acceleration, about, failures, fit.objective.nobs)
