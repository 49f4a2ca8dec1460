"""The test of all predictors together."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from mvmodels.base.arrays import FloatArray
from mvmodels.base.errors import DataError
from mvmodels.base.results import HypothesisTest, TableOfTests
from mvmodels.coefficients.estimates import Estimates, JointTest
from mvmodels.distributions.multivariate import STATISTICS
from mvmodels.report.summary import Table

_TITLE = "Overall test"


def overall_result(
    null: str,
    found: Mapping[str, JointTest],
    label: str,
    heading: Sequence[str],
    notes: Sequence[str],
) -> TableOfTests:
    """A table of several statistics; or a single test, whose statistic is called `label`."""
    if len(found) > 1:
        frame = pd.DataFrame(map(asdict, found.values()), list(found))
        heading = [*heading, f"Null hypothesis: {null}"]
        table = Table(frame, _TITLE, heading, headers={"F": "approx F"}, stars="pvalue")
        return TableOfTests(table, notes=notes)
    (test,) = found.values()
    is_chi2 = np.isinf(test.df_den)
    return HypothesisTest(
        _TITLE,
        null,
        name="Wald chi-squared" if is_chi2 else label,
        statistic=test.F * test.df_num if is_chi2 else test.F if label == "F" else test.statistic,
        df=test.df_num if is_chi2 else (test.df_num, test.df_den),
        pvalue=test.pvalue,
        figures={} if is_chi2 or label == "F" else {"F": test.F},
        heading=heading,
        notes=notes,
    )


def overall_test(estimates: Estimates, rows: FloatArray, test: str) -> TableOfTests:
    """Test that `rows`, which span all effects of the predictors, are zero for every response."""
    if not len(rows):
        raise DataError("The model has no predictors, so there is nothing to test.")
    every, names = list(range(len(estimates.responses))), list(STATISTICS)
    has_choice = len(every) > 1 and estimates.has_four_statistics
    names = names[:1] if not has_choice else names if test == "all" else [test]
    zeros = np.zeros((len(rows), len(every)))
    found = {name: estimates.joint_test(rows, every, name, zeros) for name in names}
    notes = [*estimates.notes, *estimates.level_notes(found[names[0]].df_den)]
    notes += [x for name in names for x in estimates.statistic_notes(name, len(every), len(rows))]
    notes += estimates.joint_notes(len(every))
    has_intercept = estimates.intercept_name in estimates.columns.get_level_values(-1)
    but = " but the intercept" if has_intercept else ""
    label = estimates.statistic_label(names[0]) if len(every) > 1 else "F"
    heading = [f"Model: {estimates.formula}", *filter(None, [estimates.method])]
    return overall_result(f"all coefficients{but} are zero", found, label, heading, notes)
