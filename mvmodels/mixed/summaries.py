"""The summary of a mixed fit, laid out as lme4's."""

from typing import Any, TypeAlias

import numpy as np

from mvmodels.mixed.engine.fit import MixedFit
from mvmodels.report import Summary, Table, facts

# A `MixedLMResults`, whose module imports this one.
MixedResult: TypeAlias = Any


def mixed_summary(result: MixedResult, fit: MixedFit) -> Summary:
    """The figures of fit, the random effects and the fixed effects."""
    fixed = result._coefficient_table(f"Fixed effects (t tests on {fit.df_title})")
    return Summary(
        f"Linear mixed model fit by {'REML' if result.reml else 'maximum likelihood'}",
        [_facts(result, fit), _random_effects(result, fit), *([fixed] if len(fixed.data) else [])],
        _notes(result, fit),
    )


def _facts(result: MixedResult, fit: MixedFit) -> Table:
    criterion = "REML criterion" if result.reml else "Deviance"
    quartiles = np.quantile(result.resid / np.sqrt(fit.row_variances), [0, 0.25, 0.5, 0.75, 1])
    figures = {
        "Formula": result.formula,
        **fit.design.row_facts(),
        "Groups": "; ".join(f"{name}, {count:,}" for name, count in result.n_groups.items()),
        "Log-likelihood": f"{result.llf:.3f} ({fit.n_parameters} parameters)",
        criterion: f"{-2 * result.llf:.2f}",
        "AIC, BIC": f"{result.aic:.2f}, {result.bic:.2f}",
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


def _random_effects(result: MixedResult, fit: MixedFit) -> Table:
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


def _notes(result: MixedResult, fit: MixedFit) -> list[str]:
    notes = list(fit.problem.unidentified)
    if fit.optimum.failure:
        notes.insert(0, f"The fit did not converge: {fit.optimum.failure}.")
    return notes + result._singular_notes() + result._aliased_notes()
