"""Lesser figures of the classical tests, and their edge cases, from scipy and the textbook."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from mvmodels.base.errors import muted
from tests.support import assert_close


def test_cramers_v():
    counts = np.array([[20, 15, 30, 12], [9, 28, 14, 20], [17, 11, 8, 25]])
    right = stats.contingency.association(counts)
    assert_close(mv.chisq_test(pd.DataFrame(counts)).cramers_v, right)


@pytest.mark.parametrize(
    ("adjust", "level"),
    [(None, 0.05), ("sidak", 1 - 0.95**0.25), ("by", 0.05 / 4 / (1 + 1 / 2 + 1 / 3 + 1 / 4))],
)
def test_the_critical_correlation_and_the_overall_test(mtcars, adjust, level):
    found = mv.cross_cor_test("mpg + drat ~ wt + qsec", mtcars, adjust=adjust)
    # Under the null hypothesis r² has a beta distribution.
    assert_close(found.critical_r**2, stats.beta.isf(level, 0.5, 15))
    r, pvalue = stats.pearsonr(mtcars["mpg"], mtcars["wt"])
    assert_close(found.statistic, -r * np.sqrt(30 / (1 - r**2)))
    if adjust is None:
        assert_close(found.pvalue, 4 * pvalue)


@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_correlations_and_slopes_in_extreme_units(mtcars, unit):
    found = mv.cross_cor_test("mpg ~ wt + qsec", unit * mtcars[["mpg", "wt", "qsec"]])
    right = mv.mlm("mpg ~ wt + qsec", mtcars).fit().params.iloc[1:]
    assert_close(np.ravel(found.coef_y_on_x.loc[["wt", "qsec"]]), np.ravel(right))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_perfect_correlation(sign):
    x = np.array([-1.0, 1] * 8)
    found = mv.cor_test("~ x + y", {"x": x, "y": sign * x})
    assert_close(np.ravel(found.conf_int()), [sign, sign])


def test_hotellings_t_and_bonferroni_intervals(mtcars):
    found = mv.hotelling("mpg ~ 1", mtcars, mu=18).table["t"]
    assert_close(found, stats.ttest_1samp(mtcars["mpg"], 18).statistic)
    right = stats.ttest_1samp(mtcars[["mpg", "wt"]].to_numpy(), 0).confidence_interval(0.975)
    assert_close(mv.hotelling("mpg + wt ~ 1", mtcars).conf_int(adjust="bonferroni").T, right)


def test_welchs_test_of_two_tiny_groups():
    found = mv.hotelling("y ~ g", {"y": [0, 9, 3, 4, 6], "g": [*"aabbb"]}, equal_var=False)
    assert_close(found.pvalue, stats.ttest_ind([0, 9], [3, 4, 6], equal_var=False).pvalue)


def test_mardia_needs_two_more_rows_than_variables(mtcars):
    rows = mtcars.iloc[2:6]
    with muted():
        assert mv.mardia("mpg + wt ~ 1", rows).table["statistic"].notna().all()
    with pytest.raises(mv.DataError, match="degrees of freedom"):
        mv.mardia("mpg + wt ~ 1", rows[:3])


def test_negative_values_that_differ_only_by_rounding_have_no_test():
    data = {"y": [-0.3, -0.1 - 0.2, -0.3, -0.7, -0.7, -0.1 * 7], "g": [*"aaabbb"]}
    for test in mv.levene, mv.shapiro:
        assert test("y ~ g", data).table["pvalue"].isna().all()
