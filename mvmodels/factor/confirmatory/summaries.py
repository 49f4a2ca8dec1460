"""The printed tables of a confirmatory factor analysis."""

from typing import Any

import pandas as pd

from mvmodels.base.errors import counted
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.results import HypothesisTest, TableResult
from mvmodels.factor.confirmatory.assessment import Fitted
from mvmodels.factor.likelihood import rmsea_interval
from mvmodels.report import Summary, Table, facts

_MOST_INDICES = 10


def cfa_summary(
    fit: Fitted, text: str, criteria: Likelihood, estimates: pd.DataFrame, test: HypothesisTest
) -> Summary:
    """What was fitted, how well it fits, and the estimates."""
    structure, about = fit.structure, fit.moments.describe()
    about = {"Model": text} | {key: about[key] for key in about if key not in ("Formula", "Gaps")}
    about.pop("Correlations" if about.get("Correlations") == "Pearson" else "Variables", None)
    state = "converged in" if fit.found.converged else "NOT converged after"
    about["Convergence"] = f"{state} {counted(fit.found.n_iter, 'iteration')}"
    rmsea = f"{fit.rmsea:.4f}"
    if fit.df:
        lower, upper = rmsea_interval(fit.statistic, fit.df, fit.nobs)
        rmsea += f" (90% interval {lower:.4f} to {upper:.4f})"
    figures = {
        "CFI": f"{fit.cfi:.4f}",
        "TLI": f"{fit.tli:.4f}",
        "RMSEA": rmsea,
        "SRMR": f"{fit.srmr:.4f}",
        "Log-likelihood": f"{criteria.llf:.2f}, with {counted(criteria.n_params, 'parameter')}",
        "AIC, BIC": f"{criteria.aic:.2f}, {criteria.bic:.2f}",
    }
    frame = estimates.drop(columns=["lower", "upper"]).rename_axis(None)
    frame["std_err"] = frame["std_err"].where(structure.sharing.any(axis=1))
    frame["Standardised"] = structure.standardised(fit.free)
    frame.index = [x.name + (f" ({x.label})" if x.label else "") for x in structure.parameters]
    rows, columns, is_path = structure.cells
    parts = {
        "Loadings": is_path,
        "Covariances": ~is_path & (rows != columns),
        "Variances (residual, for an indicator)": rows == columns,
    }
    formats: dict[str, Any] = {"z": 2, "Standardised": 4}
    tested = test.summary()
    tables = [facts(about), *tested.tables, facts(figures, "Fit")]
    tables += [Table(frame[x], title, formats=formats) for title, x in parts.items() if x.any()]
    method = "full-information maximum likelihood" if fit.uses_gaps else "maximum likelihood"
    notes = [*fit.troubles(), *fit.moments.notes(), *tested.notes]
    return Summary(f"Confirmatory factors by {method}", tables, notes)


def modification_table(frame: pd.DataFrame) -> TableResult:
    """The largest indices, with all of them behind."""
    table = Table(
        frame.head(_MOST_INDICES),
        "Modification indices",
        headers={"mi": "Index", "epc": "Expected change", "std_epc": "Standardised"},
        formats={"mi": 3, "std_epc": 4},
    )
    notes = []
    if len(frame) > _MOST_INDICES:
        notes.append(f"These are the largest of {len(frame):,}; the table attribute has all.")
    if frame.empty:
        notes.append("No further parameter can be identified.")
    return TableResult(table, notes=notes, full=frame)
