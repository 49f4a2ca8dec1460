"""The summary of a factor analysis."""

import numbers
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mvmodels.base.errors import MVModelsError, OptionError, counted, listing
from mvmodels.base.options import check_flag
from mvmodels.factor.exploratory.adequacy import is_identified
from mvmodels.report import Summary, Table, facts, format_number, format_pvalue

# A `FactorResults`, whose module imports this one.
FactorResult: TypeAlias = Any

_METHODS = {
    "ml": "maximum likelihood",
    "pa": "iterated principal axes",
    "minres": "minimum residuals",
    "pc": "principal components",
}


def by_strongest_factor(loadings: pd.DataFrame) -> pd.DataFrame:
    """The rows grouped by the factor on which they load most, the strongest first."""
    sizes = loadings.abs().to_numpy()
    return loadings.iloc[np.lexsort([-sizes.max(axis=1), sizes.argmax(axis=1)])]


def loadings_title(fit: FactorResult) -> str:
    """Which loadings these are."""
    recipe = fit._solution.recipe
    if recipe.method is None or fit.n_factors == 1:
        return "Unrotated loadings"
    return f"{recipe.method.title()} loadings{' (pattern)' if recipe.oblique else ''}"


def factor_summary(fit: FactorResult, cutoff: float, sort: bool, errors: bool) -> Summary:
    """Convergence, uniquenesses, loadings, variance explained, criterion and test, in order."""
    if not isinstance(cutoff, numbers.Real) or not 0 <= cutoff < np.inf:
        raise OptionError(f"cutoff must be zero or a positive number; got {cutoff!r}.")
    loadings = by_strongest_factor(fit.loadings) if sort else fit.loadings
    shares = pd.DataFrame({"Uniqueness": fit.uniqueness, "Communality": fit.communality})
    if check_flag("errors", errors):
        shares.insert(1, "Std. Error", fit.bse_uniqueness)
    digits: Any = 4 if fit._solution.settings.scale else "auto"
    tables = [
        _facts(fit),
        Table(shares.loc[loadings.index], "Uniquenesses", formats=digits),
        Table(
            loadings.where(loadings.abs() >= cutoff),
            loadings_title(fit),
            formats=digits,
            notes=[f"Loadings smaller than {cutoff:g} are blank."] if cutoff else [],
            kinds="loading" if fit._solution.settings.scale else {},
        ),
    ]
    if errors:
        tables.append(Table(fit.bse.loc[loadings.index], "Their standard errors", formats=4))
    if fit._solution.recipe.oblique and fit.n_factors > 1:
        tables.append(Table(fit.factor_corr, "Factor correlations", formats=4, kinds="correlation"))
        if errors:
            tables.append(Table(fit.bse_factor_corr, "Their standard errors", formats=4))
    variance = fit.explained_variance.rename(columns=str.capitalize)
    formats = {"Variance": digits, "Proportion": "percent", "Cumulative": "percent"}
    tables.append(Table(variance, "Variance explained", formats=formats))
    judgement, notes = _judgement(fit)
    title = f"Factor analysis by {_METHODS[fit._solution.method]}"
    title += "" if fit._solution.settings.scale else " of the covariances"
    return Summary(title, [*tables, *judgement], [*_notes(fit), *notes])


def _facts(fit: FactorResult) -> Table:
    found, recipe = fit._found, fit._solution.recipe
    figures = fit._moments.describe(with_kind=True) | {"Factors": fit.n_factors}
    if fit._solution.method == "pa":
        starts = {"smc": "squared multiple correlations", "max": "largest correlations"}
        figures["Start"] = starts[fit._solution.settings.start]
    if fit._solution.method != "pc":
        state = "converged in" if found.converged else "NOT converged after"
        best = f", the best of {found.n_starts} starts" if found.n_starts > 1 else ""
        figures["Convergence"] = f"{state} {counted(found.n_iter, 'iteration')}{best}"
    if recipe.method is not None and fit.n_factors > 1:
        setting = {"promax": "power", "oblimin": "gamma", "geomin": "delta"}.get(recipe.method)
        parts = [
            recipe.method + (f" ({setting} {getattr(recipe, setting):g})" if setting else ""),
            "oblique" if recipe.oblique else "orthogonal",
            f"{'with' if recipe.kaiser else 'without'} Kaiser normalisation",
        ]
        figures["Rotation"] = ", ".join(parts)
    return facts(figures)


def _judgement(fit: FactorResult) -> tuple[list[Table], list[str]]:
    """The criterion and whichever figures of fit exist, and notes on those that do not."""
    meaning = (
        "likelihood discrepancy" if fit._solution.method == "ml" else "sum of squared residuals"
    )
    figures: dict[str, object] = {"Criterion": f"{format_number(fit.criterion)} ({meaning})"}
    residuals = fit.resid_corr.to_numpy()[np.tril_indices(len(fit._pattern), -1)]
    if residuals.size:
        typical, largest = np.sqrt(np.mean(residuals**2)), np.abs(residuals).max()
        figures["Residual correlations"] = f"root mean square {typical:.4f}, largest {largest:.4f}"
    if fit._moments.inverse is not None and not fit._moments.smoothing:
        figures["KMO"] = f"{fit.kmo:.4f}"
    try:
        null = fit.sphericity()
        figures["Sphericity"] = (
            f"chi-square {null.statistic:.2f} on {null.df} df, p-value {format_pvalue(null.pvalue)}"
        )
        test = fit.test().summary()
    except MVModelsError as error:
        return [facts(figures, "Fit")], [str(error).replace("test of sphericity", "test of fit")]
    if fit._misfit.df and np.isfinite(fit.rmsea):
        lower, upper = fit._misfit.rmsea_interval()
        figures["RMSEA"] = f"{fit.rmsea:.4f} (90% interval {lower:.4f} to {upper:.4f})"
        figures["TLI"] = f"{fit.tli:.4f}"
    figures["Relative BIC"] = f"{fit.bic:z.2f} (chi-square - df log n)"
    return [facts(figures, "Fit"), *test.tables], list(test.notes)


def _notes(fit: FactorResult) -> list[str]:
    notes = fit._moments.notes()
    if fit.heywood:
        notes.append(
            f"Heywood case: the uniqueness of {listing(fit.heywood, most=20)} is at its lower "
            f"bound of {fit._solution.settings.bound:g}. There may be too many factors or too few "
            "rows, and the chi-square is only a rough guide."
        )
    communality = fit.communality / fit._solution.units**2
    if fit._solution.method != "ml" and (
        above := communality.index[communality > 1 + 1e-6].tolist()
    ):
        notes.append(f"The communality of {listing(above)} is above 1, which no real factors give.")
    if (
        fit._solution.method != "pc"
        and fit.criterion < 1e-10
        and not is_identified(fit._found.loadings)
    ):
        notes.append("Other loadings fit as exactly as these, so the factors are not identified.")
    if not fit._solution.turn.converged:
        notes.append("The rotation did not converge.")
    return notes
