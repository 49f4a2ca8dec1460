import numpy as np
import pytest

import mvmodels as mv
from tests.support import assert_close, dataset, reference

R = reference("follow_ups")["marginal"]
JOBS = "cbind(prestige, women) ~ type*log(income) + poly(education, 2)"


def test_means_match_emmeans(mtcars):
    fit = mv.mlm("cbind(mpg, qsec) ~ factor(cyl)*factor(am) + log(hp) + vs", mtcars).fit()
    assert_close(fit.marginal_means("cyl").table, R["cyl"])
    assert "may hide" in fit.marginal_means("factor(cyl)").summary().notes[0]
    additive = fit.update(". ~ factor(cyl) + factor(am) + wt")
    assert_close(additive.marginal_means("cyl:am", at={"wt": 2.5}).table, R["cells"])
    assert_close(mv.mlm(JOBS, dataset("prestige")).fit().marginal_means("type").table, R["type"])


def test_pairs_match_emmeans():
    table = mv.mlm(JOBS, dataset("prestige")).fit().pairwise("type").table
    assert list(table.index) == ["bc - prof", "bc - wc", "prof - wc"]
    assert_close(table[["statistic", "df_num", "df_den", "F", "pvalue_adj"]], R["pairs"])


def test_intervals_are_bonferroni_over_pairs_and_responses(iris):
    fit = mv.manova(". ~ Species", iris).fit()
    found = fit.pairwise("Species").intervals.loc["setosa - virginica", ["upper", "lower"]]
    assert_close(-found, fit.conf_int(0.05 / 12).xs("Species[T.virginica]", level="coefficient"))


def test_an_empty_cell_leaves_its_margins_blank(mtcars):
    fit = mv.mlm("cbind(mpg, hp) ~ factor(cyl)*factor(gear)", mtcars).fit()
    means = fit.marginal_means("cyl")
    cells = mtcars.groupby(["cyl", "gear"])["mpg"].mean()
    assert_close(means.means["mpg"], [cells[4].mean(), cells[6].mean(), np.nan])
    assert "undetermined" in str(means)
    assert list(fit.pairwise("cyl").table["pvalue"].notna()) == [True, False, False]
    with pytest.raises(mv.OptionError, match="not a factor"):
        fit.marginal_means("hp")
