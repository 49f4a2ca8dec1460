"""The printed tables of a structural equation model."""

import numpy as np
import pandas as pd

from mvmodels.base.errors import counted
from mvmodels.base.likelihood import Likelihood
from mvmodels.base.results import HypothesisTest
from mvmodels.distributions.tails import chi2_pvalue
from mvmodels.factor.confirmatory.estimation.assessment import FittedStructure
from mvmodels.factor.information import standard_error_notes
from mvmodels.report.summary import Summary, Table, facts

# The rows that a test of fit needs, as a multiple of the squared number of variables.
_ROWS_PER_SQUARED_VARIABLE = {"mlm": 3, "mlr": 15}
_SCALINGS = {
    "mlm": "Satorra-Bentler scaled",
    "mlr": "Yuan-Bentler scaled",
    "wlsmv": "scaled and shifted",
}


def level_notes(fit: FittedStructure, is_difference: bool = False) -> list[str]:
    """A note at sample sizes where the test was liberal in simulation, or is untested."""
    smallest, p = min(sample.nobs for sample in fit.samples), len(fit.structure.roles.modelled)
    needed = 0 if is_difference else _ROWS_PER_SQUARED_VARIABLE.get(fit.estimator, 0) * p**2
    is_at_risk = fit.estimator != "ml" if is_difference else fit.df > 0
    if not is_at_risk or smallest >= max(100, needed):
        return []
    advice = (
        " With complete rows, MLM's is more accurate." if fit.estimator == "mlr" and needed else ""
    )
    return [
        f"With {counted(smallest, 'row')}{' in a group' if fit.groups else ''} for "
        f"{counted(p, 'variable')}, this test can reject a true model more often than its level "
        f"says.{advice}"
    ]


def model_test(fit: FittedStructure) -> HypothesisTest:
    """The estimator's test against the unrestricted model."""
    heading, notes = [], level_notes(fit)
    if fit.estimator != "ml" and fit.df:
        divisor, shift = fit.scaling
        formula = f"{fit.unscaled:.3f} / {divisor:.4f}" + (f" {shift:+.3f}" if shift else "")
        heading.append(f"Statistic: {_SCALINGS[fit.estimator]}, {formula}")
    if not fit.df:
        notes.append("The model has no degrees of freedom, so there is no p-value.")
    if n_unseen := sum(int(np.sum(~sample.together)) // 2 for sample in fit.samples):
        notes.append(
            f"The degrees of freedom leave out {counted(n_unseen, 'pair')} of variables that no "
            "row has together."
        )
    has_means = fit.groups or (fit.structure.layout.is_intercept.any() and not fit.uses_incomplete)
    return HypothesisTest(
        "Test of fit",
        f"the model gives the true {'moments' if has_means else 'covariances'}.",
        name="Chi-square",
        statistic=fit.statistic,
        df=fit.df,
        pvalue=float(chi2_pvalue(fit.statistic, fit.df)) if fit.df else np.nan,
        heading=heading,
        notes=notes,
    )


def _fit_tables(fit: FittedStructure) -> list[Table]:
    tables, figures = [], {}
    if fit.estimator != "ml":
        names = ["CFI", "TLI", "RMSEA", "RMSEA, lower 90%", "RMSEA, upper 90%"]
        frame = fit.indices[1:].set_axis(names).rename(columns=str.capitalize)
        note = "Scaled indices use the scaled chi-square; the attributes cfi, tli and rmsea do too."
        tables.append(Table(frame, "Indices of fit", notes=[note], formats=4, kinds="fit_index"))
    elif not np.isnan(fit.statistic):
        _, cfi, tli, rmsea, lower, upper = fit.indices["standard"]
        interval = f" (90% interval {lower:.4f} to {upper:.4f})" if fit.df else ""
        figures = {"CFI": f"{cfi:.4f}", "TLI": f"{tli:.4f}", "RMSEA": f"{rmsea:.4f}{interval}"}
    if not np.isnan(fit.srmr):
        figures["SRMR"] = f"{fit.srmr:.4f}"
    if fit.estimator != "wlsmv":
        criteria = Likelihood.of(fit.llf, len(fit.point.free), fit.objective.nobs)
        figures["Log-likelihood"] = f"{fit.llf:.2f}, with {counted(criteria.n_params, 'parameter')}"
        figures["AIC, BIC"] = f"{criteria.aic:.2f}, {criteria.bic:.2f}"
    return [*tables, facts(figures, "Fit")]


def _estimate_tables(
    fit: FittedStructure, estimates: pd.DataFrame, shows_means: bool
) -> list[Table]:
    structure, layout = fit.structure, fit.structure.layout
    count, formats = len(structure.parameters), {"z": 2, "Standardised": 4}
    frame = estimates.drop(columns=["lower", "upper"])
    frame["std_err"] = frame["std_err"].where(frame["std_err"] != 0)
    frame["Standardised"] = structure.values(fit.point.free, True)
    labelled = [x.name + (f" ({x.label})" if x.label else "") for x in structure.parameters]
    frame.index = [*labelled, *structure.definitions]
    is_estimated = structure.by_group(structure.is_free).any(axis=0)
    dependent = "a dependent variable" if structure.roles.outcomes else "an indicator"
    parts = {
        "Loadings": layout.is_loading,
        "Regressions": layout.is_path & ~layout.is_loading,
        "Covariances": layout.is_cov & ~layout.is_variance,
        "Intercepts and means": layout.is_intercept & structure.is_ever_nonzero & shows_means,
        "Thresholds": layout.is_threshold,
        f"Variances (residual, for {dependent})": layout.is_variance,
        "Scale factors": layout.is_scale & is_estimated,
    }
    tables = []
    for group, rows in enumerate(structure.by_group(np.arange(count))):
        suffix = "" if fit.groups is None else f": {fit.groups[group]}"
        for title, chosen in parts.items():
            if len(at := rows[chosen & ~layout.of_covariate]):
                tables.append(Table(frame.iloc[at], title + suffix, formats=formats))
    if structure.definitions:
        tables.append(Table(frame.iloc[count:], "Defined parameters", formats=formats))
    return tables


def cfa_summary(
    fit: FittedStructure,
    about: dict[str, object],
    estimates: pd.DataFrame,
    rsquared: pd.Series,
    shows_means: bool,
    notes: list[str],
) -> Summary:
    """What was fitted, how well it fits, and the estimates."""
    outcomes, tested = fit.structure.roles.outcomes, model_test(fit).summary()
    if fit.groups is not None:
        pairs = zip(fit.groups, fit.samples, strict=True)
        about["Groups"] = ", ".join(f"{name} ({sample.nobs:,})" for name, sample in pairs)
    if fit.estimator != "ml":
        about["Estimator"] = f"{fit.estimator.upper()}, with sandwich standard errors"
    state = "converged in" if fit.found.converged else "NOT converged after"
    about["Convergence"] = f"{state} {counted(fit.found.n_iter, 'iteration')}"
    tables = [facts(about), *tested.tables, *_fit_tables(fit)]
    tables += _estimate_tables(fit, estimates, shows_means)
    if outcomes:
        frame = rsquared.to_frame("R²") if fit.groups is None else rsquared.unstack(0)[fit.groups]
        frame = frame.loc[outcomes].rename_axis(index=None, columns=None)
        tables.append(
            Table(frame, "Variance explained", headers=None, formats=4, kinds="proportion")
        )
    method = "full-information maximum likelihood" if fit.uses_incomplete else "maximum likelihood"
    if fit.estimator == "wlsmv":
        method = "diagonally weighted least squares"
    notes = [*fit.problems(), *notes, *tested.notes, *standard_error_notes(fit.objective.nobs)]
    if fit.structure.definitions:
        notes.append(
            "Defined parameters have delta-method errors. For a product such as an indirect "
            "effect, their intervals can miss too often. Those of bootstrap() allow for its skew."
        )
    kind = "Structural equations" if outcomes else "Confirmatory factors"
    return Summary(f"{kind} by {method}", tables, notes)
