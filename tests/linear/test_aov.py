"""Long data as people have them: gaps, replicates, reused ids and numbers for levels."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from tests.support import assert_close, dataset

FORMULA = "y ~ g*t + Error(id/t)"


@pytest.fixture
def long():
    data = dataset("repeated_random")
    return data[data["a"] == "p"].reset_index(drop=True)


def text(result):
    return " ".join(str(result).split())


def assert_same(first, second):
    assert_close(first.anova().table, second.anova().table)
    assert_close(first.repeated().univariate, second.repeated().univariate)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ g*t + Error(id)"])
def test_incomplete_subjects_are_dropped_and_named(long, formula):
    gaps = long[(long["id"] != 3) | (long["t"] != 2)].copy()
    gaps.loc[(gaps["id"] == 7) & (gaps["t"] == 1), "y"] = np.nan
    gaps.loc[gaps["id"] == 11, "y"] = np.nan
    fit = mv.aov(formula, gaps).fit()
    assert_same(fit, mv.aov(formula, long[~long["id"].isin([3, 7, 11])]).fit())
    assert (fit.dropped, fit.n_subjects) == ([3, 7, 11], 16)
    assert "64 used, 6 of incomplete subjects, 5 dropped" in text(fit.summary())
    for shown in (fit.anova(), fit.repeated(), fit.marginal_means("t"), fit.pairwise("g")):
        assert "id 3, 7 and 11. mv.mmrm" in text(shown)


@pytest.mark.parametrize("within", ["t", "early*odd"])
def test_the_advised_mmrm_term_keeps_the_rows_of_incomplete_subjects(long, within):
    gaps = long.assign(early=long["t"] < 3, odd=long["t"] % 2 == 1)[1:]
    summary = mv.aov(f"y ~ {within} + Error(id/({within}))", gaps).fit().summary()
    term = re.search(r"us\(.*\| id\)", text(summary))[0]
    assert mv.mmrm(f"y ~ {within} + {term}", gaps).fit().nobs == len(gaps)


def test_a_missing_occasion_can_be_refused_and_a_subset_drops_nobody(long):
    with pytest.raises(mv.DataError, match=f"missing for id {long['id'][0]}\\."):
        mv.aov(FORMULA, long[1:], missing="raise")
    assert mv.aov(FORMULA, long, subset="id > 2 & t < 4").fit().dropped == []


def test_a_group_goes_with_its_last_subject(long):
    fit = mv.aov(FORMULA, long[(long["g"] != "a") | (long["t"] > 1)]).fit()
    assert_close(
        fit.repeated(3).table, mv.aov(FORMULA, long[long["g"] != "a"]).fit().repeated(3).table
    )


def test_rows_in_one_cell_are_averaged():
    data = dataset("repeated_random")
    for rows in (data, data[5:]):
        means = rows.groupby(["id", "g", "t"], as_index=False)["y"].mean()
        fit, expected = mv.aov(FORMULA, rows).fit(), mv.aov(FORMULA, means).fit()
        assert_close(fit.repeated().univariate, expected.repeated().univariate)
        assert_close(fit.anova().table["F"].dropna(), expected.anova().table["F"].dropna())
        assert "were averaged" in text(fit.repeated())


@pytest.mark.parametrize("name", ["id", "Subject", "s"])
def test_ids_that_start_again_in_each_group(long, name):
    reused = long.assign(**{name: long.groupby("g")["id"].rank(method="dense")})
    with pytest.raises(mv.DataError, match=rf"levels of 'g'.*Error\(g:{name}/t\)"):
        mv.aov(f"y ~ g*t + Error({name}/t)", reused)
    assert_same(mv.aov(f"y ~ g*t + Error(g:{name}/t)", reused).fit(), mv.aov(FORMULA, long).fit())


def test_reused_ids_in_groups_of_one_size(long):
    reused = long.assign(id=long.groupby("g")["id"].rank(method="dense"))
    with pytest.raises(mv.DataError, match=r"Error\(g:id/t\)"):
        mv.aov("y ~ g*t + Error(id)", reused)
    reused = reused[reused["id"] <= 4]
    with pytest.raises(mv.DataError, match=r"Error\(g:id/t\)"):
        mv.aov(FORMULA, reused)
    # Under a neutral name these rows are also a split plot.
    fit = mv.aov("y ~ g*t + Error(s/t)", reused.rename(columns={"id": "s"})).fit()
    assert "Error(g:s/t)" in text(fit.anova())
    assert_close(fit.anova().table, mv.aov("y ~ g*t + Error(id/t/g)", reused).fit().anova().table)
    with pytest.raises(mv.DataError, match=r"Error\(g:s/t\)"):
        fit.repeated()


@pytest.mark.parametrize(
    "right",
    [
        "g*t + Error(id/t)",
        "g*t + Error(id)",
        "g*factor(t) + Error(id/t)",
        "g*t + Error(factor(id)/factor(t))",
    ],
)
def test_numbers_are_levels_and_never_a_slope(long, right):
    fit = mv.aov(f"y ~ {right}", long).fit()
    assert_same(fit, mv.aov(FORMULA, long.astype({"id": "category", "t": "category"})).fit())
    assert list(fit.marginal_means("t").means.index) == [1, 2, 3, 4]
    assert ("levels of a factor" in text(fit.anova())) == ("g*t" in right)


def test_a_slope_on_request(long):
    table = mv.aov("y ~ I(t) + Error(id)", long).fit().anova().table
    within = mv.fixed_effects("y ~ t", long, unit="id").fit()
    assert_close(table.loc[("Within", "I(t)"), "pvalue"], within.pvalues["t"])


@pytest.mark.parametrize("formula", ["y ~ .^2 + Error(id/t)", ". ~ g*t + Error(factor(id)/t)"])
def test_a_dot_leaves_out_the_subjects(long, formula):
    fit = mv.aov(formula, long[["y", "g", "t", "id"]]).fit()
    assert_same(fit, mv.aov(FORMULA, long).fit())


def test_ranks_leave_only_the_between_effects_blank(long):
    ranks = long.assign(y=long.groupby("id")["y"].rank())
    fit = mv.aov(FORMULA, ranks).fit()
    wide = ranks.pivot(index=["id", "g"], columns="t", values="y").reset_index("g")
    for found in (fit.repeated(), mv.mlm(". ~ g", wide).fit().repeated("t")):
        for table in (found.table, found.univariate):
            assert table["pvalue"].isna().tolist() == [True, True, False, False]
        assert "no error variance" in text(found)
    assert fit.anova().table["pvalue"].notna().tolist() == [False, False, True, True, False]
    assert "no error variance" in text(fit.anova())
    assert fit.pairwise("g").table["t"].isna().all()
    assert fit.pairwise("t").table["pvalue"].notna().all()


def test_a_baseline_that_is_zero_for_everyone(long):
    start = long["id"].map(long[long["t"] == 1].set_index("id")["y"])
    change = mv.aov(FORMULA, long.assign(y=long["y"] - start)).fit().repeated()
    assert_close(change.table[2:], mv.aov(FORMULA, long).fit().repeated().table[2:])


@pytest.mark.parametrize("formula", [FORMULA, "y ~ x + g*t + Error(id/t)"])
def test_units_and_origins_cost_no_test(long, formula):
    moved = long.assign(y=1e-9 * (long["y"] + 1e6), x=1e7 * (long["x"] + 1e3))
    fit, other = mv.aov(formula, long).fit(), mv.aov(formula, moved).fit()
    assert_close(other.anova().table["F"], fit.anova().table["F"], 1e-6)
    assert_close(other.pairwise("t", by="g").table["t"], fit.pairwise("t", by="g").table["t"], 1e-6)


def test_incomplete_blocks_give_the_means_within_blocks():
    data = dataset("repeated_npk").drop(index=[2, 11]).astype({"block": str})
    strata = mv.aov("yield ~ factor(N) + factor(K) + Error(block)", data).fit().pairwise("N").table
    fixed = mv.mlm("yield ~ block + factor(N) + factor(K)", data).fit().pairwise("N").table
    assert_close(strata.drop(columns="cohens_d"), fixed.drop(columns="cohens_d"))


def test_several_responses_in_one_stratum_have_exact_tests(long):
    fit = mv.aov("cbind(y, z) ~ t + Error(block)", long.assign(block=long["id"])).fit()
    fixed = mv.mlm("cbind(y, z) ~ factor(id) + factor(t)", long).fit()
    assert_close(fit.simple_effects("t", None).table, fixed.simple_effects("t", None).table)
    assert_close(fit.pairwise("t").table.iloc[:, :6], fixed.pairwise("t").table.iloc[:, :6])
    alone = mv.aov("z ~ t + Error(id)", long).fit().anova().table
    assert_close(fit.univariate_anova().table.loc["z"], alone)


def test_within_comparisons_are_paired_tests(long):
    fit = mv.aov("y ~ t + Error(id/t)", long).fit()
    wide = long.pivot(index="id", columns="t", values="y")
    assert_close(
        fit.pairwise("t").table.loc["1 - 3", "pvalue"], stats.ttest_rel(wide[1], wide[3]).pvalue
    )
    exact = fit.simple_effects("t", None).table.loc["t", "pvalue_multivariate"]
    assert_close(exact, fit.repeated().table.loc["t", "pvalue"])


def test_simple_interactions_have_the_multivariate_test_of_type_three(long):
    fit = mv.aov("cbind(y, z) ~ g*t + Error(id/t)", long).fit()
    found = fit.simple_effects("g:t", None, test="wilks").table.iloc[0, 1:]
    assert_close(found, fit.repeated(3, test="wilks").table.loc["g:t"].iloc[1:])


def test_an_empty_cell_blanks_only_its_own_means(long):
    data = long[(long["g"] != "a") | (long["h"] != "u")]
    for error in ("id/t", "block"):
        fit = mv.aov(f"y ~ g*h*t + Error({error})", data.assign(block=data["id"])).fit()
        means = fit.marginal_means("t", by=["g", "h"]).means["y"]
        assert means["a", "u"].isna().all()
        assert_close(means.dropna(), data.groupby(["g", "h", "t"])["y"].mean())


def test_back_transformed_means_from_long_and_wide(long):
    data = long.assign(y=np.exp(long["y"]))
    wide = data.pivot(index="id", columns="t", values="y").add_prefix("y")
    results = [
        mv.aov("log(y) ~ t + Error(id/t)", data).fit(),
        mv.mlm("cbind(log(y1), log(y2), log(y3), log(y4)) ~ 1", wide).fit().repeated({"t": 4}),
    ]
    for found in results:
        means = found.marginal_means("t", back_transform=True).means
        assert_close(means.iloc[:, 0], stats.gmean(wide))


def test_a_corrected_test_as_a_sentence():
    fit = mv.mlm("cbind(pre.1, post.1, fup.1) ~ treatment", dataset("obrien_kaiser")).fit()
    sentence = fit.repeated("phase").apa("phase", univariate="gg")
    assert sentence == "F(1.59, 20.64) = 15.79, p < .001, ηp² = .55"


def test_without_strata_it_is_the_plain_table(long):
    assert_close(
        mv.aov("y ~ g*h", long).fit().anova().table, mv.mlm("y ~ g*h", long).fit().anova().table
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: mv.mlm(FORMULA, d), "mv.aov"),
        (lambda d: mv.manova("cbind(y, z) ~ g + Error(id)", d), "mv.aov"),
        (lambda d: mv.aov("y ~ g*Error(id)", d), "added to its other terms"),
        (lambda d: mv.aov("y ~ Error(id) + Error(t)", d), "one Error"),
        (lambda d: mv.aov("y ~ g + Error()", d), "units"),
        (lambda d: mv.aov("y ~ g + Error(1)", d), "units"),
        (lambda d: mv.aov("y ~ g + Error(idd)", d), "Did you mean 'id'"),
        (lambda d: mv.aov("y ~ (1 | g) + Error(id)", d), "mv.lmer"),
        (lambda d: mv.aov(FORMULA, d, weights="t"), "mv.lmer"),
        (lambda d: mv.aov(FORMULA, d.assign(y=2)).fit(), "'y' is constant"),
        (lambda d: mv.aov("y ~ x + t + Error(id/t)", d).fit().repeated(), "'x' varies within"),
        (lambda d: mv.aov("y ~ t + Error(id + block)", d).fit().repeated(), "'block' as well"),
        (lambda d: mv.aov(FORMULA, d).fit().repeated(observed="sex"), "observed has 'sex'"),
        (lambda d: mv.mlm("y + z ~ g", d).fit(cov_type="HC3").repeated("t"), "linear_hypothesis"),
        (lambda d: mv.mlm("x + y + z ~ 1", d).fit().repeated("t", 2), "shared equally"),
    ],
)
def test_refusals_name_their_cause(long, call, cause):
    with pytest.raises(mv.MVModelsError, match=cause):
        call(long)


def test_memory_grows_with_the_rows_and_not_with_the_subjects_squared():
    row = np.arange(40_000)
    data = pd.DataFrame({"id": row // 4, "a": row % 2, "b": row // 2 % 2, "g": row // 4 % 3 > 0})
    data["y"] = np.random.default_rng(0).normal(size=len(row))
    tracemalloc.start()
    fit = mv.aov("y ~ g*a*b + Error(id/(a*b))", data).fit()
    strata, repeated = fit.anova().table, fit.repeated().univariate
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1500 * len(row)
    assert_close(strata["F"].dropna(), repeated["F"][1:])
