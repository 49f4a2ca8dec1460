"""The summary of a mixed fit, laid out as lme4's."""

import numpy as np
import pandas as pd

from mvmodels.mixed.engine.fit import MixedFit
from mvmodels.mixed.random_effects import WithRandomEffects
from mvmodels.report.summary import Summary, Table, facts


def mixed_summary(
    result: WithRandomEffects, fit: MixedFit, resid: pd.Series, fixed: Table, notes: list[str]
) -> Summary:
    """The figures of fit, the random effects and the fixed effects."""
    tables = [_facts(result, fit, resid), _random_effects(result, fit)]
    if len(fixed.data):
        tables.append(fixed)
    return Summary(
        f"Linear mixed model fit by {'REML' if fit.reml else 'maximum likelihood'}",
        tables,
        _fit_notes(fit) + notes,
    )


def _facts(result: WithRandomEffects, fit: MixedFit, resid: pd.Series) -> Table:
    criterion = "REML criterion" if fit.reml else "Deviance"
    quartiles = np.quantile(resid / np.sqrt(fit.row_variances), [0, 0.25, 0.5, 0.75, 1])
    figures = {
        "Formula": fit.design.formula.text,
        **fit.design.row_facts(),
        "Groups": "; ".join(f"{name}, {count:,}" for name, count in result.n_groups.items()),
        "Log-likelihood": f"{fit.llf:.3f} ({fit.n_parameters} parameters)",
        criterion: f"{-2 * fit.llf:.2f}",
        "AIC, BIC": f"{fit.likelihood.aic:.2f}, {fit.likelihood.bic:.2f}",
        "R-squared": (
            f"{result.rsquared_marginal:.4f} marginal, "
            f"{result.rsquared_conditional:.4f} conditional"
        ),
        "ICC": "; ".join(f"{name}, {share:.4f}" for name, share in result.icc.items()),
        "Scaled residuals": "min {:z.2f}, quartiles {:z.2f} {:z.2f} {:z.2f}, max {:z.2f}".format(
            *quartiles
        ),
    }
    return facts(figures)


def _random_effects(result: WithRandomEffects, fit: MixedFit) -> Table:
    """Variances, with each correlated set's lower triangle of correlations beside them."""
    frame = result.variance_components
    width = max(block.width for block in fit.problem.blocks) - 1
    triangle, start = np.full((len(frame), width), np.nan), 0
    for grouping, correlations in zip(fit.groupings, result.corr_re.values(), strict=True):
        for block in grouping.blocks:
            rows, columns = np.tril_indices(block.stop - block.start, -1)
            values = correlations.to_numpy()[block, block][rows, columns]
            triangle[start + block.start + rows, columns] = values
        start += len(grouping.effects)
    names = [f"corr_{column + 1}" for column in range(width)]
    frame[names] = triangle
    headers = {"variance": "Variance", "sd": "Std. Dev."} | dict.fromkeys(names, "")
    return Table(
        frame.rename_axis(["Group", "Effect"]),
        "Random effects",
        headers=headers | {"corr_1": "Corr"},
        formats=dict.fromkeys(names, 2),
        kinds=dict.fromkeys(names, "correlation"),
    )


def _fit_notes(fit: MixedFit) -> list[str]:
    notes = list(fit.problem.unidentified)
    if fit.optimum.failure:
        notes.insert(0, f"The fit did not converge: {fit.optimum.failure}.")
    return notes
