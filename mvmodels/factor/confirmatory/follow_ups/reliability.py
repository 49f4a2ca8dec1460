"""How well a fitted model's factors are measured, and how distinct they are."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from mvmodels.base.arrays import FloatArray, IntArray
from mvmodels.base.errors import DataError
from mvmodels.base.linalg import to_correlation
from mvmodels.base.results import TableResult, output
from mvmodels.covariance.polychoric import LARGEST, bivariate_cdf
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure
from mvmodels.report.summary import Table


def _variance_of_score(corr: FloatArray, thresholds: list[FloatArray]) -> float:
    """The variance of a sum of ordered items whose latent responses have these correlations."""
    cuts = np.concatenate(thresholds)
    item = np.repeat(np.arange(len(corr)), [len(each) for each in thresholds])
    rho, below = corr[np.ix_(item, item)], special.ndtr(cuts)
    joint = bivariate_cdf(cuts[:, None], cuts, np.clip(rho, -LARGEST, LARGEST))
    joint = np.where(rho > 1 - 1e-12, np.minimum.outer(below, below), joint)
    return float(joint.sum() - below.sum() ** 2)


def _coefficients(fit: FittedStructure, group: int, factor: int, items: IntArray) -> list[float]:
    """Omega and the average variance extracted. An item with a negative loading is reversed."""
    layout, implied, sample = fit.structure.layout, fit.implied[group], fit.samples[group]
    cells, is_ordered = np.ix_(items, items), layout.roles.is_ordered[items]
    observed, sd = sample.cov[cells], np.sqrt(np.diag(implied.cov)[items])
    signs = np.where(implied.total[items, factor] < 0, -1, 1)
    loadings = implied.total[items, factor] * signs
    if is_ordered.any():
        observed, loadings = to_correlation(observed), loadings / sd
    common = np.outer(loadings, loadings) * implied.cov[factor, factor]
    observed = observed * np.outer(signs, signs)
    omega = common.sum() / observed.sum() if not is_ordered.any() else np.nan
    if is_ordered.all():
        own = [implied.values[layout.is_threshold & (layout.rows == j)] for j in items]
        units = zip(own, fit.means(group)[items], signs / sd, strict=True)
        cuts = [(values - mean) * unit for values, mean, unit in units]
        omega = _variance_of_score(common, cuts) / _variance_of_score(observed, cuts)
    is_simple = np.all(np.count_nonzero(implied.paths[items, len(sample.cov) :], axis=1) == 1)
    is_simple &= bool(implied.paths[items, factor].all())
    return [omega, np.trace(common) / np.trace(observed) if is_simple else np.nan]


def _htmt(corr: FloatArray, items: dict[str, IntArray]) -> pd.DataFrame:
    """HTMT2 (Roemer, Schuberth and Henseler, 2021): geometric means of the correlations."""
    with np.errstate(divide="ignore"):
        logs = np.log(np.abs(corr))
    within = {x: logs[np.ix_(at, at)].sum() / (len(at) * (len(at) - 1)) for x, at in items.items()}
    frame = pd.DataFrame(np.eye(len(items)), list(items), list(items))
    for a, b in itertools.combinations(items, 2):
        between = logs[np.ix_(items[a], items[b])].mean()
        frame.loc[a, b] = frame.loc[b, a] = np.exp(between - (within[a] + within[b]) / 2)
    return frame


class FactorReliability(TableResult):
    """The result of `CFAResults.reliability`.

    Attributes
    ----------
    table : DataFrame
        By factor: ``omega``, the composite reliability of the sum of its items, and ``ave``, the
        average variance extracted.
    """

    def __init__(self, fit: FittedStructure) -> None:
        structure, roles = fit.structure, fit.structure.roles
        rows, p = structure.layout.rows, len(roles.variables)
        is_used = structure.is_ever_nonzero

        def items_of(factor: str) -> IntArray:
            own = structure.loadings_of(factor)
            below = [
                [j] if j < p else items_of(roles.factors[j - p]) for j in rows[own[is_used[own]]]
            ]
            return np.unique(np.concatenate([[], *below])).astype(int)

        items = {name: at for name in roles.factors if len(at := items_of(name)) > 1}
        if not items:
            raise DataError("Reliability needs a factor with two or more indicators.")
        direct = {x: at for x, at in items.items() if rows[structure.loadings_of(x)].max() < p}
        frames, ratios, notes = [], [], []
        for group, sample in enumerate(fit.samples):
            values = [_coefficients(fit, group, roles.position[x], at) for x, at in items.items()]
            frames.append(pd.DataFrame(values, pd.Index(items, name="factor"), ["omega", "ave"]))
            ratios.append(_htmt(to_correlation(sample.cov), direct))
            if not (sample.has_maximum and sample.together.all()):
                raise DataError(
                    "Reliability needs every correlation, but the data do not determine some."
                )
        frame, self._htmt = fit.stacked(frames), fit.stacked(ratios)
        effects = fit.implied[0].total
        reversed_items = [
            j for x, at in items.items() for j in at if effects[j, roles.position[x]] < 0
        ]
        if names := ", ".join(dict.fromkeys(roles.variables[j] for j in reversed_items)):
            notes.append(f"Reversed in the sums, for their negative loadings: {names}.")
        if roles.n_thresholds:
            notes.append(
                "For ordered items, omega is Green and Yang's, of the sum of the answers as given. "
                "AVE and HTMT are those of the latent responses."
            )
        if frame.isna().any(axis=None):
            notes.append(
                "There is no AVE for a higher-order factor or for items with two loadings, and no "
                "omega for a sum of both ordered and continuous items."
            )
        headers = {"omega": "Omega", "ave": "AVE"}
        tables = [Table(frame, "Reliability of the factors", headers=headers, formats=4)]
        if len(direct) > 1:
            title = "Heterotrait-monotrait ratios (HTMT2)"
            tables.append(Table(self._htmt, title, headers=None, formats=4))
        super().__init__(*tables, notes=notes)

    @output
    def htmt(self) -> pd.DataFrame:
        """The heterotrait-monotrait ratios of the first-order factors, by geometric means."""
        return self._htmt
