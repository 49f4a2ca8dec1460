"""How a summary and a plot describe a factor analysis: titles, settings and notes."""

import numpy as np
import pandas as pd

from mvmodels.base.errors import counted, listing
from mvmodels.factor.exploratory.adequacy import is_identified
from mvmodels.factor.exploratory.solution import Solution
from mvmodels.factor.rotation.simple_structure import PROMAX_VARIANTS
from mvmodels.report.summary import Table, facts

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


def loadings_title(solution: Solution) -> str:
    """Which loadings these are."""
    rotation = solution.rotation_settings
    if rotation.method is None or solution.n_factors == 1:
        return "Unrotated loadings"
    return f"{rotation.method.title()} loadings{' (pattern)' if rotation.oblique else ''}"


def summary_title(solution: Solution) -> str:
    """The method of extraction, and whether the covariances were analysed."""
    method = "principal axes, not iterated" if _is_one_step(solution) else _METHODS[solution.method]
    return f"Factor analysis by {method}" + (
        "" if solution.settings.scale else " of the covariances"
    )


def _is_one_step(solution: Solution) -> bool:
    return solution.method == "pa" and solution.settings.max_iter == 1


def solution_facts(solution: Solution) -> Table:
    """The first table of the summary: the data, the convergence and the rotation."""
    found, rotation = solution.found, solution.rotation_settings
    figures = solution.moments.describe(with_kind=True) | {"Factors": solution.n_factors}
    if solution.method == "pa":
        starts = {"smc": "squared multiple correlations", "max": "largest correlations"}
        figures["Start"] = starts[solution.settings.start]
    if solution.method != "pc" and not _is_one_step(solution):
        state = "converged in" if found.converged else "NOT converged after"
        best = f", the best of {found.n_starts} starts" if found.n_starts > 1 else ""
        figures["Convergence"] = f"{state} {counted(found.n_iter, 'iteration')}{best}"
    if rotation.method is not None and solution.n_factors > 1:
        setting = {"promax": "power", "oblimin": "gamma", "geomin": "delta"}.get(rotation.method)
        parts = [
            rotation.method + (f" ({setting} {getattr(rotation, setting):g})" if setting else ""),
            "oblique" if rotation.oblique else "orthogonal",
            f"{'with' if rotation.kaiser else 'without'} Kaiser normalisation",
        ]
        if rotation.method == "promax":
            parts[0] += f" as in {PROMAX_VARIANTS[rotation.variant]}"
            if not (rotation.kaiser and rotation.variant == "spss"):
                # "Promax with Kaiser normalisation" is the name of SPSS's variant alone.
                parts[2] = f"from {'normalised' if rotation.kaiser else 'raw'} varimax"
        figures["Rotation"] = ", ".join(parts)
    return facts(figures)


def solution_notes(solution: Solution) -> list[str]:
    """Notes on what is wrong with the correlations or the factors."""
    notes = solution.moments.notes()
    if solution.heywood:
        notes.append(
            f"Heywood case: the uniqueness of {listing(solution.heywood, most=20)} is at its lower "
            f"bound of {solution.settings.bound:g}. There may be too many factors or too few "
            "rows, and the chi-square is only a rough guide."
        )
    communality = np.sum(solution.found.loadings**2, axis=1) / solution.units**2
    above = [solution.moments.names[j] for j in np.flatnonzero(communality > 1 + 1e-6)]
    if solution.method != "ml" and above:
        notes.append(f"The communality of {listing(above)} is above 1, which no real factors give.")
    if (
        solution.method != "pc"
        and solution.found.criterion < 1e-10
        and not is_identified(solution.found.loadings)
    ):
        notes.append("Other loadings fit as exactly as these, so the factors are not identified.")
    if not solution.rotation.converged:
        notes.append("The rotation did not converge.")
    return notes
