"""Joint tests of a factor within the levels of others."""

from collections.abc import Sequence
from dataclasses import astuple
from functools import reduce

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from mvmodels.base.results import TableOfTests, TableResult
from mvmodels.coefficients.estimability import combine, estimable_weights, independent_rows
from mvmodels.coefficients.estimates import JOINT_COLUMNS, UNDEFINED_TEST_NOTE, Estimates
from mvmodels.distributions.adjustment import adjust_pvalues
from mvmodels.means.contrasts import check_weights_fit
from mvmodels.means.families import describe
from mvmodels.means.grid import ReferenceGrid
from mvmodels.means.marginal import (
    heading_of,
    index_of,
)
from mvmodels.report.summary import Table


def simple_effects(
    estimates: Estimates,
    grid: ReferenceGrid,
    responses: Sequence[int],
    test: str,
    adjust: str | None,
) -> TableResult:
    """A joint test at each level of `by` of the term: a factor, or the interaction of several."""
    found: list[list[float]] = []
    (rows, offsets), is_partial, exact = grid.rows(), False, {}
    for cells in grid.families:
        check_weights_fit(len(cells), len(cells))
        levels = [
            np.unique(codes, return_inverse=True) for codes in grid.codes[cells, len(grid.by) :].T
        ]
        parts = [
            helmert(len(values)).T[codes] if len(values) > 1 else np.zeros((len(codes), 0))
            for values, codes in levels
        ]
        weights = reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), parts).T
        if np.prod([len(values) for values, _ in levels]) > len(cells):
            # Nested factors have no interaction, so all their cells are compared.
            weights = helmert(len(cells))
        usable = estimable_weights(weights, rows[cells], estimates.null_space)
        is_partial |= len(usable) < len(weights)
        usable = usable[independent_rows(combine(usable, rows[cells]))]
        independent = combine(usable, rows[cells])
        # With offsets, equal means require the coefficients to cancel the offsets' differences.
        target = -np.outer(usable @ offsets[cells], np.ones(len(responses)))
        tested = (
            astuple(estimates.joint_test(independent, responses, test, target))
            if len(independent)
            else [np.nan] * 5
        )
        is_single = len(responses) == 1 and len(independent)
        if is_single and (wald := estimates.emmeans_test(independent, responses[0], target)):
            exact[len(found)], tested = tested[-1], astuple(wald)
        found.append([len(independent), *tested])
    names = [each.name for each in grid.by]
    keys = [grid.index(grid.by, cells[:1])[0] for cells in grid.families]
    term = ":".join(each.name for each in grid.term)
    frame = pd.DataFrame(found, index_of(keys, names) if names else [term], ["df", *JOINT_COLUMNS])
    is_f, notes = not estimates.is_asymptotic, list(estimates.notes)
    dropped = [] if is_f else ["df", "F", "df_den"]
    if is_f and len(responses) == 1:
        dropped = ["df", "statistic"]
    title = f"Simple effects of {term}"
    if adjust:
        frame["pvalue_adj"] = adjust_pvalues(frame["pvalue"], adjust)
        title += f", {describe(adjust, len(frame))[0]}"
    if exact:
        frame["pvalue_multivariate"] = [exact.get(row, np.nan) for row in range(len(frame))]
        if np.allclose(frame["pvalue_multivariate"], frame["pvalue"], atol=0, equal_nan=True):
            dropped.append("pvalue_multivariate")
        else:
            if adjust:
                adjusted = adjust_pvalues(frame["pvalue_multivariate"], adjust)
                frame["pvalue_multivariate_adj"] = adjusted
            notes.append(
                "F is Wald's, as in R's emmeans, and rejects too often if the subjects are few. "
                f"The multivariate p-value ({estimates.statistic_label(test)}) holds its level."
            )
    notes += estimates.level_notes(frame["df_den"])
    notes += estimates.joint_notes(len(responses))
    notes += estimates.statistic_notes(test, len(responses), int(frame["df"].max()))
    table = Table(
        frame.drop(columns=dropped),
        title,
        heading_of(estimates, grid),
        headers={
            "statistic": estimates.statistic_label(test),
            "pvalue_multivariate": "multivariate p",
            "pvalue_multivariate_adj": "adj. multivariate p",
        }
        | ({} if is_f else {"df_num": "df"}),
        formats={} if estimates.has_one_df else {"df_den": 1},
        stars="pvalue_adj" if adjust else "pvalue",
    )
    if (frame["F"].isna() & (frame["df"] > 0)).any() and not estimates.joint_notes(len(responses)):
        notes.append(UNDEFINED_TEST_NOTE)
    if is_partial:
        notes.append(
            "An empty cell leaves some comparisons undetermined, so the others are tested."
        )
    return TableOfTests(table, notes=notes, full=frame)
