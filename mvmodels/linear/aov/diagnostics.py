"""The residuals of each stratum, and checks of what the F tests assume of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError, listing
from mvmodels.base.progress import track
from mvmodels.base.results import TableResult
from mvmodels.base.values import Labels
from mvmodels.linear.aov.error_term import error_terms
from mvmodels.linear.aov.fit import Strata, project
from mvmodels.linear.aov.layout import Partition, SubjectLayout
from mvmodels.linear.aov.projection import cell_means
from mvmodels.linear.diagnostics.assumptions import CHECK_ALPHA
from mvmodels.report.summary import Table

_BATCH_CELLS = 2_000_000
# With fewer residual df, the residuals' distribution mostly reflects the design, not the errors.
_FEWEST_DF = 3
# Mauchly's test has little power, and a lack of sphericity inflates the level of the F tests.
_MAUCHLY_ALPHA = 0.05
_SPHERICITY_REMARK = (
    "Sphericity is doubtful, so the uncorrected F tests may reject too often. Use the corrected or "
    "multivariate tests of repeated()."
)
# Each assumption's measure, and what to say if it is doubtful.
_CHECKS = {
    "Equal variances": ("Levene's F", "The residuals of {} differ in variance between cells."),
    "Normality: skewness": ("skewness", "The residuals of {} look skewed."),
    "Normality: kurtosis": ("kurtosis", "The residuals of {} have heavy tails."),
    "No outliers": ("largest |z|", "The residuals of {} hold an outlier."),
}


@dataclass(frozen=True, eq=False)
class ErrorStratum:
    """A stratum with residual df: its units, and an orthonormal basis of the terms within it.

    `cells` numbers, for each unit, the cell of the factors that are constant within units.
    """

    name: str
    df_resid: int
    units: Partition
    cells: IntArray
    basis: FloatArray


def error_strata(layout: SubjectLayout, fit: Strata) -> list[ErrorStratum]:
    """The strata that have residuals."""
    design, found = layout.design, []
    units = {term.name: layout.partition(term) for term in error_terms(design)}
    units["Within"] = Partition(np.arange(design.nobs), np.arange(design.nobs))
    parts = {name: part for name, part, _ in project(layout, design.matrix())}
    factors = [x for v in design.formula.predictors if isinstance(x := design.values[v], Labels)]
    for stratum in (each for each in fit.strata if each.df_resid):
        own = units[stratum.name]
        codes = [x.codes[own.examples] for x in factors if own.is_constant(x)]
        cells = Partition.by([0 * own.examples, *codes], len(own)).codes
        basis = np.linalg.qr(parts[stratum.name][:, stratum.kept])[0]
        found.append(ErrorStratum(stratum.name, stratum.df_resid, own, cells, basis))
    if not found:
        raise DataError("No stratum has residual degrees of freedom. Drop a term.")
    return found


def unit_residuals(
    layout: SubjectLayout, strata: Sequence[ErrorStratum], y: FloatArray
) -> Iterator[FloatArray]:
    """In each stratum, the residuals of the columns of `y`, with a row for each unit."""
    parts = {name: part for name, part, _ in project(layout, y)}
    for stratum in strata:
        part = parts[stratum.name]
        yield (part - stratum.basis @ (stratum.basis.T @ part))[stratum.units.examples]


def _measures(residuals: FloatArray, stratum: ErrorStratum) -> FloatArray:
    """A row for each of `_CHECKS`, and a column for each column of residuals."""
    # A mean of more rows varies less, so each unit is weighted by the root of its size.
    z = residuals * np.sqrt(np.bincount(stratum.units.codes))[:, None]
    z /= np.sqrt(np.mean(z**2, axis=0))
    size, n_cells = np.abs(z), stratum.cells.max() + 1
    within = np.sum((size - cell_means(size, stratum.cells)[stratum.cells]) ** 2, axis=0)
    between = len(z) * size.var(axis=0) - within
    levene = np.full(z.shape[1], np.nan)
    if n_cells > 1 and within.min() > 1e-12:
        levene = between / (n_cells - 1) / (within / (len(z) - n_cells))
    squares = z * z
    skewness, kurtosis = np.mean(squares * z, axis=0), np.mean(squares**2, axis=0) - 3
    return np.round([levene, skewness, kurtosis, size.max(axis=0)], 9)


def _extremeness(measures: FloatArray) -> FloatArray:
    """Skewness counts in either direction, and the others only if they are large."""
    return np.stack([measures[0], np.abs(measures[1]), *measures[2:]])


def check_strata(
    layout: SubjectLayout,
    fit: Strata,
    sphericity: pd.DataFrame | None,
    n_sim: int,
    rng: np.random.Generator,
    progress: bool,
) -> TableResult:
    """Test the residuals of each stratum against those of simulated normal errors.

    Residuals within a stratum are correlated, so the usual null distributions do not apply. The
    measures do not depend on the variances of the strata, so one simulation serves exactly.
    """
    design, names = layout.design, layout.design.response_names
    has_error = {each.name: each.r_e.any(axis=0) for each in fit.strata}
    strata = [x for x in error_strata(layout, fit) if x.df_resid >= _FEWEST_DF]
    if not (strata := [x for x in strata if has_error[x.name].all()]):
        raise DataError(f"The check needs a stratum with error on {_FEWEST_DF} df or more.")

    def measure(y: FloatArray) -> list[FloatArray]:
        return list(map(_measures, unit_residuals(layout, strata, y), strata))

    observed, step = measure(design.response_matrix()), max(_BATCH_CELLS // design.nobs, 1)
    batches = [
        measure(rng.standard_normal((min(step, n_sim - start), design.nobs)).T)
        for start in track(range(0, n_sim, step), "Simulating", progress=progress)
    ]
    rows = {}
    remarks: dict[str, None] = {}
    for k, response in enumerate(names):
        for at, stratum in enumerate(strata):
            drawn = _extremeness(np.hstack([batch[at] for batch in batches]))
            own = observed[at][:, k]
            pvalues = (1 + np.sum(drawn >= _extremeness(own)[:, None], axis=1)) / (1 + n_sim)
            where = f"'{stratum.name}'" + (f" for '{response}'" if len(names) > 1 else "")
            for (check, (name, remark)), value, pvalue, null in zip(
                _CHECKS.items(), own, pvalues, drawn, strict=True
            ):
                # The design can fix a measure, as two occasions fix the skewness at zero.
                if not np.isnan(value) and np.ptp([*null, abs(value)]) > 0:
                    rows[response, stratum.name, check] = [name, value, pvalue]
                    if pvalue < CHECK_ALPHA:
                        remarks[remark.format(where)] = None
        for effect, test in _mauchly_tests(sphericity, response):
            key = (response, f"{layout.subject.name}:{effect}", "Sphericity")
            rows[key] = ["Mauchly's W", test["statistic"], test["pvalue"]]
            if test["pvalue"] < _MAUCHLY_ALPHA:
                remarks[_SPHERICITY_REMARK] = None
    index = pd.MultiIndex.from_tuples(list(rows), names=["response", "stratum", "assumption"])
    frame = pd.DataFrame(list(rows.values()), index, ["measure", "statistic", "pvalue"])
    order = {stratum.name: at for at, stratum in enumerate(fit.strata)}
    places = [(names.index(response), order.get(name, len(order))) for response, name, _ in rows]
    frame = frame.iloc[np.lexsort(np.transpose(places)[::-1])]
    level = np.where(frame["measure"] == "Mauchly's W", _MAUCHLY_ALPHA, CHECK_ALPHA)
    frame["verdict"] = np.where(frame["pvalue"] < level, "doubtful", "ok")
    notes = [
        *remarks,
        f"Except for Mauchly's, the p-values are from {n_sim:,} sets of normal errors.",
    ]
    if skipped := [x.name for x in fit.strata if x.name not in {each.name for each in strata}]:
        notes.append(f"Not checked, for lack of residuals: {listing(skipped)}.")
    table = Table(
        frame if len(names) > 1 else frame.droplevel(0),
        "Assumptions, by stratum",
        [f"Model: {design.formula.text}"],
        formats={"statistic": 2},
    )
    return TableResult(table, notes=notes)


def _mauchly_tests(sphericity: pd.DataFrame | None, response: str) -> list[tuple[str, pd.Series]]:
    if sphericity is None or sphericity.empty:
        return []
    own = sphericity.xs(response) if sphericity.index.nlevels > 1 else sphericity
    return [(str(effect), test) for effect, test in own.dropna(subset="pvalue").iterrows()]
