"""Figures printed in M. Turgeon's STAT 4690 and Z. Yu's Multivariate Analysis, lecture 8."""

import numpy as np
import pytest

import mvmodels as mv
from tests.support import assert_close, assert_printed

FULL = "cbind(tear, gloss, opacity) ~ rate*additive"


def test_coefficients(plastic):
    fit = mv.mlm("cbind(tear, gloss, opacity) ~ rate", plastic).fit()
    assert list(fit.params.index) == ["Intercept", "rate[T.High]"]
    assert_close(fit.params, [[6.49, 9.57, 3.79], [0.59, -0.51, 0.29]])
    assert_close(fit.predict({"rate": ["High"]}), [[7.08, 9.06, 4.08]])


def test_sequential_tests(plastic):
    fit = mv.mlm(FULL, plastic).fit()
    wilks, roy = (fit.anova(test=test).table.iloc[:4] for test in ("wilks", "roy"))
    assert list(wilks.index) == ["Intercept", "rate", "additive", "rate:additive"]
    assert_printed(wilks["statistic"], "0.00078", "0.38186", "0.52303", "0.77711")
    assert_printed(roy["statistic"], "1275.194", "1.619", "0.912", "0.287")
    for table in (wilks, roy):
        assert_printed(table["F"], "5950.906", "7.554", "4.256", "1.339")
        assert_printed(table["pvalue"], "0.0000000000000000", "0.003034", "0.024745", "0.301782")
        assert set(zip(table["df_num"], table["df_den"], strict=True)) == {(3, 14)}


def test_nested_models(plastic):
    full = mv.mlm(FULL, plastic).fit()
    wilks, roy = (mv.anova(full, full.update(". ~ rate"), test=test) for test in ("wilks", "roy"))
    assert list(wilks.table["df_resid"]) == [16, 18]
    assert_printed(wilks.table["gen_var"], "0.40678", "0.47891")
    assert_printed(wilks.table.iloc[1, 3:], "0.43039", "2.4467", "6", "28", "0.04989")
    assert_printed(roy.table.iloc[1, 3:], "1.0837", "5.4183", "3", "15", "0.009991")
    assert_printed(roy.eigenvalues["Model 2"], "1.083657", "0.115087")
    assert_printed(roy.theta["Model 2"][0], "0.52007")
    assert "upper bound" in str(roy)
    assert "upper bound" not in str(full.anova(test="roy"))


def test_likelihood(plastic):
    full = mv.mlm(FULL, plastic).fit()
    assert_printed(full.llf, "-51.45783")
    sides = ["1", "rate", "additive", "rate + additive", "rate*additive"]
    aics = [full.update(f". ~ {side}").aic for side in sides]
    assert_printed(aics, "155.4330", "143.7768", "150.9542", "137.9592", "138.9157")
    assert_close(full.bic - full.aic, 18 * (np.log(20) - 2))


def test_unbalanced_types(plastic):
    fit = mv.mlm(FULL, plastic.drop([0, 1, 2, 11])).fit()
    second, third = (fit.anova(typ=typ).table["statistic"] for typ in (2, 3))
    assert_printed(second.iloc[:3], "0.6266297", "0.5666688", "0.1844671")
    assert_printed(third.iloc[1:4], "0.6162995", "0.5102593", "0.1844671")


def test_iris_one_response(iris):
    fit = mv.mlm("Sepal.Length ~ Species", iris).fit()
    table = fit.anova().table
    assert_printed(table["sum_sq"], "63.21213", "38.95620")
    assert list(table["df"]) == [2, 147]
    assert_printed(table.loc["Species", "F"], "119.2645")
    assert_printed(np.sqrt(fit.cov_resid), "0.5147894")


def test_iris_sscp(iris):
    fit = mv.manova(". ~ Species", iris).fit()
    assert_printed(fit.sscp_between.iloc[0], "63.21213", "-19.95267", "165.2484", "71.27933")
    assert_printed(np.diag(fit.sscp_between), "63.21213", "11.34493", "437.1028", "80.41333")
    assert_printed(fit.sscp_within.iloc[0], "38.9562", "13.6300", "24.6246", "5.6450")
    assert_printed(np.diag(fit.sscp_within), "38.9562", "16.9620", "27.2226", "6.1566")
    assert_close(fit.sscp_total, 149 * iris.iloc[:, :4].cov())
    assert_close(fit.anova().H["Species"], fit.sscp_between)
    assert_close(fit.anova().E, fit.sscp_within)


@pytest.mark.parametrize(
    ("test", "figures"),
    [
        ("Pillai", ["1.1919", "53.466", "8", "290"]),
        ("WILKS", ["0.023439", "199.15", "8", "288"]),
        ("Hotelling-Lawley", ["32.477", "580.53", "8", "286"]),
        ("roy", ["32.192", "1167", "4", "145"]),
    ],
)
def test_iris_statistics(iris, test, figures):
    table = mv.manova(". ~ Species", iris).fit().anova(test).table
    assert_printed(table.loc["Species", "statistic":"df_den"], *figures)
