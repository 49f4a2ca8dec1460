"""More responses than rows: against limma, and against fits of one response at a time."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.base.errors import muted
from tests.support import assert_close, reference

FORMULA, FUSION = ". ~ subtype + sex", "subtype[T.BCR/ABL]"


def wide(n=24, p=250, seed=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    y = 100 + rng.normal(size=(n, p)) * rng.uniform(0.5, 2, p)
    y[rng.random(y.shape) < gaps] = np.nan
    frame = pd.DataFrame(y).add_prefix("y")
    return frame.assign(
        g=np.resize(list("abc"), n), h=np.resize(list("uuvvv"), n), x=2000 + rng.normal(size=n)
    )


@pytest.mark.parametrize("case", ["plain", "trend", "gaps", "gaps_trend", "level", "weights"])
def test_moderated_tests_equal_limma(case):
    data, expected = mv.datasets.load("leukaemia"), reference("linear/many_responses")[case]
    names, options = data.columns[2:], {}
    y = data[names]
    i, j = np.indices(y.shape) + 1
    if "gaps" in case:
        y, options = y.mask((i * j + j) % 19 == 1), {"missing": "by-response"}
    elif case == "level":
        y = y / np.sqrt(np.diag(mv.mlm(FORMULA, data).fit().cov_resid)) * (1 + j % 7 / 100)
    elif case == "weights":
        options = {"weights": 1 + i[:, 0] % 3}
    model = mv.mlm(FORMULA, data[["subtype", "sex"]].join(y), **options)
    fit, shown = model.fit("moderated", trend="trend" in case), names[::8]
    assert_close(min(fit.df_prior, 1e300), expected["df_prior"])
    assert_close(pd.Series(fit.var_prior, names)[shown], expected["var_prior"])
    one = fit.by_response(FUSION).table.rename(columns={"statistic": "t"})
    assert one["pvalue"].is_monotonic_increasing
    for column in ("estimate", "t", "pvalue", "pvalue_adj"):
        assert_close(one.loc[shown, column], expected[column], atol=1e-12)
    assert_close(fit.pvalues.loc[FUSION, shown], expected["pvalue"])
    assert_close(fit.conf_int()["lower"].xs(FUSION, level=1)[shown], expected["lower"])
    pair = fit.pairwise("subtype").by_response().table.loc["NEG - BCR/ABL"]
    assert_close(pair.loc[shown, "pvalue_adj"], expected["pvalue_adj"])
    routes = (
        fit.by_response("subtype"),
        fit.linear_hypothesis(np.eye(4)[1:3]).by_response(),
        mv.anova(fit.update(". ~ sex"), fit).by_response(),
    )
    for found in routes:
        assert_close(found.table.loc[shown, "statistic"], expected["F"])
        if case != "level":  # limma's F then has infinite df, though its t has the pooled df.
            assert_close(found.table.loc[shown, "pvalue"], expected["pvalue_F"])
    assert_close(fit.univariate_anova(2).table["F"].xs("subtype", level=1)[shown], expected["F"])
    assert_close(fit.f_test(np.eye(2, 4 * 632, k=1)).fvalue, expected["F"][0])
    simple = fit.simple_effects("subtype", None, response=shown[1]).table
    assert_close(simple["F"], [expected["F"][1]])


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("right", ["g*h + x", "0 + g + h + offset(x)"])
def test_each_response_is_as_if_fitted_alone(gaps, right):
    data, options = wide(40, gaps=gaps), {"weights": np.resize([1, 2, 0, 0.5, 3, 1, 1], 40)}
    fit = mv.mlm(f". ~ {right}", data, missing="by-response" if gaps else "drop", **options).fit()
    new = data.iloc[:3]
    for y in ("y0", "y249"):
        alone = mv.mlm(f"{y} ~ {right}", data, **options).fit()
        for name in ("params", "bse", "pvalues", "rsquared", "rsquared_adj"):
            assert_close(getattr(fit, name)[y], getattr(alone, name)[y], 1e-6)
        for typ in (1, 2, 3):
            expected = alone.univariate_anova(typ).table.loc[y]
            assert_close(fit.univariate_anova(typ).table.loc[y], expected, 1e-6)
            found = fit.by_response("h", typ=typ).table.loc[y]
            assert_close(found["pvalue"], expected.loc["h", "pvalue"], 1e-6)
        additive = alone.update(". ~ . - g:h")
        found = fit.by_response("h").table.loc[y, "estimate"]
        assert_close(found, additive.params.loc["h[T.v]", y], 1e-6)
        assert_close(fit.effect_sizes().by_response[y], alone.effect_sizes().by_response[y], 1e-6)
        found = fit.linear_hypothesis("h[T.v] = 0.3").by_response().table.loc[y, "pvalue"]
        assert_close(found, alone.linear_hypothesis("h[T.v] = 0.3").table["pvalue"].iloc[0], 1e-6)
        columns = ["estimate", "std_err", "pvalue", "cohens_d"][: 3 if gaps else 4]
        with muted():
            found = fit.pairwise("g").univariate.xs(y, level=-1)[columns]
            assert_close(found, alone.pairwise("g").univariate[columns], 1e-6)
        found = fit.get_prediction(new, weights=1).summary_frame().xs(y, level=1)
        assert_close(found, alone.get_prediction(new, weights=1).summary_frame(), 1e-6)


@pytest.mark.parametrize(
    "options", [{"cov_type": "HC3"}, {"cov_type": "cluster", "groups": np.arange(24) // 2}]
)
def test_robust_tests_of_each_response(options):
    data = wide(p=30)
    fit, alone = (mv.mlm(f"{y} ~ g + h + x", data).fit(**options) for y in (".", "y3"))
    for term in "gx":
        expected = alone.anova(typ=2).table.loc[term, "pvalue"]
        assert_close(fit.by_response(term).table.loc["y3", "pvalue"], expected)
    assert fit.pairwise("g").table["pvalue"].isna().all()


def test_what_the_rows_do_not_determine_is_blank():
    data = wide(gaps=0.05).assign(y0=np.nan, y1=3.0, y2=lambda d: d["y2"].mask(d["g"] == "c"))
    data["y3"] = data["y3"].mask(data["g"] == "a")
    fit = mv.mlm(". ~ g + h + x", data, missing="by-response").fit("moderated", trend=True)
    assert fit.nobs.equals(data.iloc[:, :250].count().rename("nobs"))
    assert fit.params["y2"].isna().tolist() == [False, False, True, False, False]
    assert fit.params["y3"].isna().tolist() == [True, True, True, False, False]
    assert fit.pairwise("g").univariate["estimate"].xs("y3", level=1).isna().tolist() == [1, 1, 0]
    assert fit.predict()["y2"].isna().equals((data["g"] == "c").rename("y2"))
    table = fit.by_response("g").table
    assert table.loc["y2", "df_num"] == 1
    assert set(table.index[table["pvalue"].isna()]) == {"y0", "y1"}
    assert np.isnan(fit.linear_hypothesis(np.eye(5)[1:3]).by_response().table.loc["y2", "pvalue"])
    text = " ".join(str(fit.summary()).split())
    assert "1 empty response" in text
    assert "1 constant response" in text
    for call in (
        fit.anova,
        fit.cov_params,
        fit.bootstrap,
        lambda: fit.anova("adaptive"),
        lambda: fit.llf,
    ):
        with pytest.raises(mv.MVModelsError, match="by-response"):
            call()


def test_dropping_many_rows_names_the_option_that_suits():
    with pytest.warns(mv.MVModelsWarning, match="missing='by-response'"):
        mv.mlm(". ~ g + h + x", wide(60, gaps=0.003))
    with pytest.warns(mv.MVModelsWarning, match="missing='em'"):
        mv.mlm(". ~ g + h + x", wide(60, 3, gaps=0.2))
    with pytest.raises(mv.DataError, match=r"'y\d+'.*missing='by-response'"):
        mv.mlm(". ~ g + h + x", wide(gaps=0.1))


def test_joint_columns_are_blank_and_the_summary_is_short():
    fit = mv.manova(". ~ g + h + x", wide()).fit()
    tests = (fit.anova(), fit.pairwise("g"), fit.contrast("g", "poly"), fit.linear_hypothesis("x"))
    for found in (*tests, mv.anova(fit.update(". ~ g"), fit), fit.simple_effects("g", "h")):
        assert found.table["pvalue"].isna().all()
        assert "test='adaptive'" in str(found)
        assert len(str(found).splitlines()) < 50
    assert "test='adaptive'" in str(fit.overall_test())
    with pytest.raises(mv.OptionError, match="adjust='roy' needs joint tests"):
        fit.pairwise("g", adjust="roy")
    alone = fit.update("y0 ~ .").standardized_params
    assert_close(fit.standardized_params[["y0"]], alone)
    assert len(str(fit.summary()).splitlines()) < 25
    assert fit.plot_he(["y0", "y7"]).axes[0].get_ylabel() == "y7"
    assert pickle.loads(pickle.dumps(fit)).by_response("x").table.equals(fit.by_response("x").table)


def test_a_block_of_responses_is_the_same_as_their_list():
    data = wide(300, 210).astype({"y5": int})
    block = mv.mlm(". ~ g + x - h", data).fit()
    listed = mv.mlm(f"{' + '.join(data.columns[:210])} ~ g + x", data).fit()
    assert_close(block.params, listed.params)
    solved = mv.mlm(". ~ g + x - h", data.iloc[:, 60:]).fit()
    assert_close(block.bse.iloc[:, 60:], solved.bse)
    y, x = data.iloc[:, :210].to_numpy(float), block.model.exog
    errors = y - x @ np.linalg.lstsq(x, y, None)[0]
    assert_close(block.sscp_resid, errors.T @ errors, atol=1e-6)
    assert block.anova().table["pvalue"].iloc[:3].notna().all()
    assert block.update("cbind(., x) ~ g").params.shape == (3, 211)
    with pytest.raises(mv.FormulaError, match="'y3' cannot stand on both"):
        block.update(". ~ . + y3")
    with pytest.raises(mv.DataError, match="'y9' is infinite"):
        mv.mlm(". ~ g + h", data.assign(y9=np.inf))


def test_memory_is_linear():
    data = wide(1000, 1000)
    if pd.__version__.startswith("2."):
        # The snapshot is a copy here, and pandas needs three to copy a frame of several blocks.
        data = data.copy()
    tracemalloc.start()
    mv.mlm(". ~ g + h + x", data).fit("moderated").by_response("g")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * 8e6


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_influence_finds_a_noisy_row(gaps):
    data = wide(gaps=gaps)
    data.iloc[7, :250] += np.random.default_rng(1).normal(0, 3, 250)
    fit = mv.mlm(". ~ g - h - x", data, missing="by-response" if gaps else "drop").fit()
    found = fit.get_influence()
    assert_close(found.hat_matrix_diag, 1 / 8)
    assert found.flagged().query("outlier").index.tolist() == [7]
    assert_close(found.studentized_internal.mean(), 250, 0.02)


def test_adaptive_statistics_follow_their_definitions():
    """With 8 rows in two groups, all 70 allocations can be listed."""
    from itertools import combinations

    data = wide(8, 30).drop(columns=["h", "x"]).assign(g=list("aaaabbbb"))
    data.iloc[:4, :30] += 0.5
    y = data.iloc[:, :30].to_numpy()
    y = (y - y.mean(axis=0)) / y.std(axis=0) / 8**0.5
    ridge = y @ np.linalg.solve(y.T @ y + 0.1 * 30 / 7 * np.eye(30), y.T)
    x = np.array([np.isin(range(8), each) - 0.5 for each in combinations(range(8), 4)])
    each = np.c_[((x @ y) ** 2).sum(axis=1), np.diag(x @ ridge @ x.T), ((x @ y) ** 2).max(axis=1)]
    fit = mv.mlm(". ~ g", data).fit()
    found = fit.anova("adaptive", n_perm=20000, rng=1).table
    exact = np.mean(each >= each[0] * (1 - 1e-9), axis=0)
    assert_close(found.loc["g", ["pvalue_sum", "pvalue_ridge", "pvalue_max"]], exact, atol=0.012)
    options = {"test": "adaptive", "n_perm": 20000, "rng": 1}
    for other in (
        fit.linear_hypothesis("g[T.b]", **options),
        mv.anova(fit.update(". ~ 1"), fit, **options),
    ):
        assert other.table["pvalue"].iloc[-1] == found.loc["g", "pvalue"]


def test_adaptive_test_names_its_evidence_and_warns_of_unequal_variances():
    data = wide(40, 300).drop(columns=["h", "x"]).assign(g=["a"] * 10 + ["b"] * 30)
    sparse = data.assign(y0=data["y0"] + 5 * (data["g"] == "a"))
    test = mv.mlm(". ~ g", sparse).fit().anova("adaptive", n_perm=999, rng=1)
    row = test.table.loc["g"]
    assert test.apa().startswith("adaptive permutation test, p = .00")
    assert row["evidence"] == "max"
    assert row["pvalue"] < 0.01
    data.iloc[:10, :300] = 2 * data.iloc[:10, :300] - 100
    with pytest.warns(mv.MVModelsWarning, match="not exchangeable"):
        mv.mlm(". ~ g", data).fit().anova("adaptive", n_perm=199, rng=1)


def test_equal_groups_with_unequal_variances_warn_and_the_advice_works():
    data = wide(40, 300).drop(columns=["h", "x"]).assign(g=["a", "b"] * 20)
    data.iloc[::2, :300] = 2 * data.iloc[::2, :300] - 100
    fit = mv.mlm(". ~ g", data).fit()
    with pytest.warns(mv.MVModelsWarning, match="not exchangeable"):
        assert fit.anova("adaptive", n_perm=199, rng=1).table.loc["g", "pvalue"] < 0.05
    weights = 1
    for _ in range(3):
        weights /= fit.get_influence().studentized_internal.groupby(data["g"]).transform("mean")
        fit = mv.mlm(". ~ g", data, weights=weights).fit()
    assert fit.anova("adaptive", n_perm=199, rng=1).table.loc["g", "pvalue"] > 0.05


def test_parallel_analysis_of_more_variables_than_rows():
    rng = np.random.default_rng(4)
    y = np.repeat(rng.normal(size=(40, 2)), 600, axis=1) + rng.normal(size=(40, 1200))
    found = mv.choose_n_factors("~ .", pd.DataFrame(y).add_prefix("v"), n_sim=20, rng=1)
    assert found.suggested == {"test": None, "parallel": 2, "bic": None, "map": None}
    assert_close(found.table["eigenvalue"], np.linalg.eigvalsh(np.corrcoef(y.T))[:-9:-1])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "moderated"])
def test_a_constant_response_is_never_tested(cov_type):
    with muted():
        fit = mv.mlm(". ~ g + h + x", wide(p=30).assign(y1=0.3)).fit(cov_type)
        tables = (
            fit.univariate_anova().table["pvalue"].loc["y1"],
            fit.pairwise("g", response="y1").table["pvalue"],
            fit.pairwise("g").by_response().table["pvalue"].xs("y1", level=-1),
            fit.pvalues["y1"],
            fit.f_pvalue[["y1"]],
            fit.t_test("Intercept = 0").pvalue[1],
        )
    assert all(np.isnan(each).all() for each in tables)
    assert fit.f_pvalue.drop("y1").notna().all()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_pairs_of_an_exactly_fitted_response_are_blank(cov_type):
    data = wide(p=30).assign(y1=lambda frame: 0.3 + 0.7 * (frame["g"] == "c"))
    pairs = mv.mlm(". ~ g + h + x", data).fit(cov_type).pairwise("g").by_response().table
    assert set(pairs.index[pairs["pvalue"].isna()].get_level_values(-1)) == {"y1"}


def test_overall_f_and_cohens_d_use_each_responses_own_rows():
    data, weights = wide(p=4, gaps=0.1), 1 + np.arange(24) % 5
    data["y1"] = data["y1"].mask(data["g"] == "c")
    fit = mv.mlm(". ~ g + h + x", data, weights=weights, missing="by-response").fit()
    for y in ("y0", "y1"):
        with muted():
            alone = mv.mlm(f"{y} ~ g + h + x", data, weights=weights).fit()
        assert_close([fit.fvalue[y], fit.f_pvalue[y]], [alone.fvalue[y], alone.f_pvalue[y]])
        found = fit.pairwise("h", by="g").univariate["cohens_d"].xs(y, level=-1)
        assert_close(found.iloc[0], alone.pairwise("h").univariate["cohens_d"].iloc[0])


@pytest.mark.parametrize(("p", "cov_type"), [(5, "moderated"), (30, "nonrobust"), (30, "HC3")])
def test_ellipses_of_two_responses_are_those_of_their_own_fit(p, cov_type, monkeypatch):
    monkeypatch.setattr("mvmodels.coefficients.ellipses.plot_regions", lambda regions, *_: regions)
    data, plain = wide(p=p), cov_type.replace("moderated", "nonrobust")
    found = mv.mlm(". ~ g + h + x", data).fit(cov_type).plot_ellipses(["x"], ["y3", "y1"])
    expected = mv.mlm("y3 + y1 ~ g + h + x", data).fit(plain).plot_ellipses(["x"])
    assert_close(np.vstack(found["x"]), np.vstack(expected["x"]))


def test_pools_of_moderated_and_by_response_fits():
    frames = [wide(p=6).assign(x=wide(p=6, seed=seed)["x"]) for seed in range(3)]
    with muted():
        pooled = mv.pool([mv.mlm(". ~ g + h + x", each).fit("moderated") for each in frames])
    assert "Coefficients of y5" in str(pooled.summary())
    with pytest.raises(ValueError, match="by-response"):
        mv.pool([mv.mlm(". ~ g + h + x", each, missing="by-response").fit() for each in frames])


@pytest.mark.parametrize("p", [3, 30])
def test_games_howell_asks_for_one_response(p):
    with pytest.raises(ValueError, match="compares one response"):
        mv.mlm(". ~ g - h - x", wide(p=p)).fit().pairwise("g", adjust="games-howell")


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_coefficients_of_an_exactly_fitted_response_are_not_tested(cov_type):
    data = wide(p=30).assign(y1=lambda frame: 0.3 + 0.7 * (frame["g"] == "c"))
    with muted():
        pvalues = mv.mlm(". ~ g + h + x", data).fit(cov_type).pvalues
    assert pvalues["y1"].isna().all()
    assert pvalues.drop(columns="y1").notna().all(axis=None)


def test_refusals_of_a_wide_fit_name_the_cause_and_a_remedy():
    fit = mv.mlm(". ~ g + h + x", wide(p=30)).fit()
    with pytest.raises(mv.DataError, match="mv_test cannot be computed"):
        fit.mv_test()
    with pytest.raises(ValueError, match=r"or use adjust='holm'\.$"):
        fit.pairwise("g", adjust="tukey")


def test_centred_responses_have_no_trend():
    data = wide(p=30)
    responses = data.filter(like="y")
    model = mv.mlm(". ~ g + h + x", data.assign(**(responses - responses.mean())))
    assert_close(model.fit("moderated", trend=True).pvalues, model.fit("moderated").pvalues)


def test_no_call_tests_an_exactly_fitted_response_among_many():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(12, 32))).add_prefix("y")
    data = data.rename(columns={"y0": "x", "y1": "z"}).assign(exact=lambda d: 2 * d["x"] + 1)
    fit = mv.mlm(". ~ x + z", data).fit()
    for pvalues in (fit.slopes("z").table["pvalue"], fit.t_test("z = 0").pvalue, fit.f_pvalue):
        assert np.isnan(pvalues).tolist() == [False] * 30 + [True]
