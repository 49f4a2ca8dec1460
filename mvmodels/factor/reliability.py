"""How reliable the sum of some items is."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mvmodels.base.arrays import FloatArray
from mvmodels.base.calls import public
from mvmodels.base.errors import DataError, listing, warn
from mvmodels.base.linalg import to_correlation
from mvmodels.base.options import check_fraction, choose, positions_of
from mvmodels.base.results import TableResult
from mvmodels.covariance.correlations import Choice
from mvmodels.covariance.inputs import read_moments
from mvmodels.covariance.moments import Moments
from mvmodels.design.dask.partitions import PartitionedDesign
from mvmodels.factor.exploratory.extraction import ExtractionSettings
from mvmodels.factor.exploratory.solution import extract
from mvmodels.factor.information import factor_directions, unidentified_parameters
from mvmodels.report.summary import Summary, Table, facts

_NO_VARIANCE = 1e-12


def _alpha(n_items: int, trace: Any, total: Any) -> Any:
    """Cronbach's coefficient, from the sum of the variances and the variance of the sum."""
    return n_items / (n_items - 1) * (1 - trace / total) if n_items > 1 else np.nan * trace


def _item_figures(cov: FloatArray) -> dict[str, FloatArray]:
    variances = np.diag(cov)
    cov_with_rest = cov.sum(axis=0) - variances
    rest_variance = cov.sum() - 2 * cov_with_rest - variances
    rest_variance = np.where(
        rest_variance > _NO_VARIANCE * (variances.sum() - variances), rest_variance, np.nan
    )
    return {
        "item_rest": cov_with_rest / np.sqrt(variances * rest_variance),
        "alpha_if_dropped": _alpha(len(cov) - 1, variances.sum() - variances, rest_variance),
    }


def _reversed_item_notes(corr: FloatArray, signs: FloatArray, names: list[str]) -> list[str]:
    """A note on items whose sign on the first principal component is opposite to most."""
    first = np.linalg.eigh(corr)[1][:, -1]
    lead = np.sign(first.round(9)).sum() or first.sum().round(9) or first[0]
    against = np.sign(lead) * first < -1e-9
    if not against.any():
        return []
    odd = [names[j] for j in np.flatnonzero(against)]
    wanted = [names[j] for j in np.flatnonzero(against != (signs < 0))]
    return [
        f"{listing(odd)} {'runs' if len(odd) == 1 else 'run'} against the other items, and may be "
        f"worded in reverse. If so, pass reverse={wanted}."
    ]


class Reliability(TableResult):
    """The result of `reliability`.

    Attributes
    ----------
    alpha : float
        Cronbach's alpha of the sum of the items.
    omega : float
        McDonald's omega of that sum, from one factor by maximum likelihood. NaN for two items.
    std_alpha, std_omega : float
        For the sum of the standardised items: psych's ``std.alpha`` and ``omega.tot``.
    table : DataFrame
        By item: its correlation with the sum of the others (``item_rest``), ``alpha_if_dropped``,
        and its ``loading`` on the one factor.
    nobs : int or None
    """

    _glance = ("nobs", "alpha", "omega")

    def __init__(self, moments: Moments, signs: FloatArray) -> None:
        self._moments, self._signs, self.nobs = moments, signs, moments.nobs
        p, corr = len(signs), moments.corr * np.outer(signs, signs)
        units = signs * (moments.sd / moments.sd.max() if moments.is_pearson else 1.0)
        cov = moments.scaled_cov * np.outer(units, units)
        notes = _reversed_item_notes(corr, signs, moments.names)
        if min(cov.sum() / np.trace(cov), corr.mean()) < _NO_VARIANCE:
            raise DataError(" ".join(["The sum of the items does not vary.", *notes]))
        for note in notes:
            warn(note)
        moments.warn_if_indefinite()
        moments.warn_of_total()
        self.alpha = float(_alpha(p, np.trace(cov), cov.sum()))
        self.std_alpha = float(_alpha(p, p, to_correlation(cov).sum()))
        omega, std_omega, loadings = np.nan, np.nan, np.full(p, np.nan)
        if p == 2:
            self._solution: Any = None
            notes.append("Two items do not identify a factor, so there is no omega.")
        else:
            found = by_residuals = extract(moments, "minres", 1, ExtractionSettings())
            if moments.inverse is None:
                notes.append("The correlations have no inverse, so omega is by minimum residuals.")
            else:
                found = extract(moments, "ml", 1, ExtractionSettings())
            if found.heywood.any():
                notes.append("An item has no unique variance, so omega is only a rough guide.")
            common = float(units @ found.loadings[:, 0])
            omega = common**2 / (common**2 + float(units**2 @ found.uniqueness))
            std_omega = 1 - by_residuals.uniqueness.sum() / corr.sum()
            self._solution = None if moments.inverse is None else found
            loadings = signs * found.loadings[:, 0] * (np.sign(common) or 1)
        self._units = units
        self.omega, self.std_omega = float(omega), float(std_omega)
        if not moments.is_pearson:
            notes.append(
                "These are the coefficients of the ranks or of the normal variables behind the "
                "answers, not of the sum of the answers as given."
            )
        if not moments.is_plain:
            notes.append("The intervals presume complete normal rows, so they are only a guide.")
        frame = pd.DataFrame(_item_figures(cov) | {"loading": loadings}, moments.names)
        headers = {"item_rest": "Item-rest r", "alpha_if_dropped": "Alpha without"}
        table = Table(frame, "Items", headers=headers | {"loading": "Loading"}, formats=4)
        super().__init__(table, notes=[*notes, *moments.notes()])

    def _omega_limits(self, alpha: float, nobs: int) -> FloatArray:
        """The delta method on log(1 - omega), with a sandwich variance if the rows are complete."""
        if self._solution is None:
            return np.full(2, np.nan)
        moments, units = self._moments, self._units
        loadings, uniqueness = self._solution.loadings[:, 0], self._solution.uniqueness
        precision = np.linalg.inv(np.outer(loadings, loadings) + np.diag(uniqueness))
        directions = factor_directions(loadings[:, None], np.eye(1), oblique=False)
        if unidentified_parameters(information := directions.information(precision)).any():
            return np.full(2, np.nan)
        common, error = units @ loadings, units**2 @ uniqueness
        gradient = self.omega * np.append(-2 * units / common, units**2 / error)
        weights = np.linalg.solve(information, gradient)
        variance, df = gradient @ weights, nobs - 1.0
        design = moments.design
        if (
            moments.has_rows
            and moments.estimator is None
            and not isinstance(design, PartitionedDesign)
        ):
            z = (design.predictor_matrix() - moments.mean) / moments.sd
            influence = directions.row_scores(z @ precision) @ weights
            variance = influence.var(ddof=1)
            # Satterthwaite's degrees of freedom, since heavy tails make this variance noisy.
            kurtosis = np.mean((influence - influence.mean()) ** 4) / influence.var() ** 2
            df = min(df, 2 * nobs / (kurtosis - 1))
        margin = special.stdtrit(df, 1 - alpha / 2) * np.sqrt(variance / (nobs - 1))
        return np.maximum(1 - (1 - self.omega) * np.exp(np.minimum([margin, -margin], 700)), 0)

    def conf_int(self, alpha: float = 0.05, coefficient: str = "alpha") -> pd.Series:
        """An interval for a coefficient, as ``lower`` and ``upper``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        coefficient : {"alpha", "omega"}
            Alpha has Feldt's interval. Omega's is by the delta method, and from complete rows it
            does not presume that they are normal.
        """
        alpha, nobs = check_fraction("alpha", alpha), self._moments.need_nobs("The interval")
        if choose("coefficient", coefficient, ["alpha", "omega"]) == "omega":
            return pd.Series(self._omega_limits(alpha, nobs), ["lower", "upper"])
        df = nobs - 1
        ratios = special.fdtri(df, df * (len(self._signs) - 1), [1 - alpha / 2, alpha / 2])
        return pd.Series(1 - (1 - self.alpha) * ratios, ["lower", "upper"])

    def summary(self) -> Summary:
        """The coefficients, and each item's part in them."""
        moments = self._moments
        about = moments.describe(with_kind=True)
        if reversed_items := [moments.names[j] for j in np.flatnonzero(self._signs < 0)]:
            about["Reversed"] = ", ".join(reversed_items)
        frame = pd.DataFrame({"estimate": [self.alpha, self.omega]}, ["Alpha", "Omega"])
        if self.nobs is not None:
            frame.loc["Alpha", ["lower", "upper"]] = self.conf_int()
            frame.loc["Omega", ["lower", "upper"]] = self.conf_int(coefficient="omega")
        frame["Standardised"] = [self.std_alpha, self.std_omega]
        headers = {"lower": "2.5%", "upper": "97.5%"}
        tables = [
            facts(about),
            Table(frame, "Coefficients", headers=headers, formats=4, kinds="correlation"),
        ]
        return Summary("Reliability of a sum of items", [*tables, *self._tables], self._notes)


@public
def reliability(
    formula: Any = None,
    data: Any = None,
    reverse: Any = (),
    *,
    cov: Any = None,
    nobs: int | None = None,
    correlation: str = "pearson",
    subset: Any = None,
    missing: str = "drop",
) -> Reliability:
    """Cronbach's alpha and McDonald's omega of a scale, with figures for each item.

    Parameters
    ----------
    formula : str, optional
        The items, such as ``"~ a + b + c"``.
    data : DataFrame or dict, optional
        Ordered Categoricals are scored 1, 2, 3 and so on.
    reverse : str or list of str
        The items that are worded in reverse. Any other item that appears to be reversed gives a
        warning, and is left as it is.
    cov : square DataFrame or array_like, optional
        A covariance or correlation matrix, or the result of `corr`, in place of `data`.
        A `formula` then picks some of its variables.
    nobs : int, optional
        The number of rows behind `cov`, which the interval needs.
    correlation : {"pearson", "spearman", "polychoric"}
        As the `method` of `corr`. ``"polychoric"`` gives the ordinal alpha and omega.
    subset : str or array_like of bool, optional
        The rows to use: a condition such as ``"age > 18"``, or a mask.
    missing : {"drop", "raise", "pairwise", "em"}
        What to do with incomplete rows, as in `corr`.

    Returns
    -------
    Reliability
        With ``alpha``, ``omega``, ``conf_int()`` and ``table``.

    Examples
    --------
    >>> import mvmodels as mv
    >>> scale = mv.reliability("~ A1 + A2 + A3 + A4 + A5", mv.datasets.load("bfi"), reverse="A1")
    >>> print(round(scale.alpha, 3))
    0.704
    """
    moments = read_moments(formula, data, cov, nobs, Choice.read(correlation, missing), subset)
    if len(moments.names) < 2:
        raise DataError(f"A scale needs at least 2 items; got {listing(moments.names)}.")
    moments.refuse_constants("so no correlation is defined")
    signs = np.ones(len(moments.names))
    if not pd.api.types.is_list_like(reverse):
        reverse = [] if reverse is None else [reverse]
    if named := list(reverse):
        signs[positions_of("reverse", named, moments.names)] = -1
    return Reliability(moments, signs)
