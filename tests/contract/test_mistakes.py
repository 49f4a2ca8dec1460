"""Input that is not what the user takes it for is noticed by every family, and only then."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.base.results import Model
from tests.contract.models import CASES, COLUMNS, MEASURES, build, make_frame, run
from tests.support import assert_close

FRAME = make_frame()
CORR = FRAME[MEASURES].corr()
CODES = FRAME["g"].map({"p": 1, "q": 2, "r": 3})
LABELLED = ("{n.g}", "{n.h}", "{n.s}")
NUMERIC = [name for name in CASES if not any(x in str(CASES[name][1]) for x in LABELLED)]


def said(call):
    """The text of a call's warnings, whether or not it then refuses the input."""
    with warnings.catch_warnings(record=True) as caught, suppress(mv.MVModelsError):
        warnings.simplefilter("always")
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", [name for name in NUMERIC if name != "invariance"])
def test_a_matrix_in_place_of_rows(name):
    assert "cov=" in said(lambda: build(name, CORR))


@pytest.mark.parametrize(
    "matrix",
    [
        FRAME[MEASURES].cov(),
        CORR.round(2).reset_index(),
        CORR.where(np.tri(5, dtype=bool)),
        CORR.to_dict("list"),
    ],
)
def test_other_forms_of_a_matrix(matrix):
    assert "cov=" in said(lambda: mv.pca("~ a + b + c", matrix))


def test_a_wide_matrix_and_an_array():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 120))).add_prefix("v").corr()
    assert "cov=" in said(lambda: mv.pca("~ .", wide))
    assert "cov=" in said(lambda: mv.PCA(CORR.to_numpy()))


def test_square_data_and_a_heat_map_of_correlations_are_no_mistake():
    mv.pca("~ .", FRAME[MEASURES].head(5).abs()).fit()
    mv.plots.heatmap(CORR)


@pytest.mark.parametrize(
    "triangle",
    [
        CORR.where(np.tri(5, dtype=bool)),
        CORR.where(np.tri(5, dtype=bool).T),
        [row[: k + 1] for k, row in enumerate(CORR.to_numpy().tolist())],
    ],
)
def test_a_triangle_is_completed(triangle):
    assert_close(mv.reliability(cov=triangle).alpha, mv.reliability(cov=CORR).alpha)


def test_a_triangle_of_zeros_is_refused_with_advice():
    with pytest.raises(mv.DataError, match="fill the other with NaN"):
        mv.reliability(cov=np.tril(CORR))


# These take the codes as groups, refuse them, or fit no slope.
NO_SLOPE = (
    "aov",
    "box_m",
    "chisq_test",
    "describe",
    "levene",
    "shapiro",
    "naive",
    "tree",
    "forest",
)
SLOPES = [x for x in CASES if "{n.g}" in str(CASES[x][1]).partition("~")[2]]


@pytest.mark.parametrize("name", [x for x in SLOPES if not x.startswith(NO_SLOPE)])
def test_codes_of_groups_are_not_a_slope_in_silence(name):
    columns = [{"g": "group"}.get(each, each) for each in COLUMNS]
    data = FRAME.assign(group=CODES).drop(columns="g")
    assert "factor(group)" in said(lambda: run(name, data, columns))


def test_codes_under_any_name_in_an_analysis_of_variance():
    data = FRAME.assign(k=CODES, a=FRAME["a"] + 5 * (CODES == 2))
    assert "factor(k)" in said(mv.manova("b + c ~ k", data).fit)
    assert "factor(k)" in said(mv.aov("a ~ k + h", data[1:]).fit)
    assert mv.manova("a + b ~ factor(k)", data).fit().df_model == 2
    assert mv.manova("a + b ~ I(k)", data).fit().df_model == 1


@pytest.mark.parametrize("call", [mv.mlm, mv.manova])
def test_counts_are_no_mistake(call, mtcars):
    count = np.random.default_rng(1).integers(1, 6, 60)
    call("a + b ~ children", FRAME.assign(children=count, a=FRAME["a"] + count)).fit()
    call("mpg + qsec ~ wt + carb", mtcars).fit()
    call("age + lwt ~ ftv + ptl", mv.datasets.load("birthwt")).fit()


@pytest.mark.parametrize("labels", [FRAME["g"], CODES])
@pytest.mark.parametrize("name", ["MLM", "MANOVA", "RLM", "Logit"])
def test_groups_without_a_column_of_ones(name, labels):
    y = FRAME["h"] if name == "Logit" else FRAME[["a", "b"]]
    assert "no column of ones" in said(lambda: getattr(mv, name)(y, labels))
    assert isinstance(getattr(mv, name)(y, pd.DataFrame({"const": 1, "g": labels})), Model)


def test_cell_means_and_a_line_through_the_origin_are_no_mistake():
    mv.MLM(FRAME["a"], pd.get_dummies(FRAME["g"], dtype=float)).fit()
    mv.MLM(FRAME["a"], FRAME["b"]).fit()


@pytest.mark.parametrize("name", ["mlm", "lmer", "logit", "mmrm"])
def test_rounded_weights(name):
    fit = run(name, FRAME)
    with pytest.warns(mv.MVModelsWarning, match="taken as 2/3, -1/3, -1/3"):
        typed = fit.contrast("g", {"c": [0.67, -0.33, -0.33]})
    assert_close(typed.table["pvalue"], fit.contrast("g", {"c": [2, -1, -1]}).table["pvalue"])
    assert "sum to -1" in said(lambda: fit.contrast("g", {"c": [1, -1, -1]}))


def test_rounded_weights_of_responses():
    fit = mv.mlm("a + b + c + d ~ 1", FRAME[MEASURES] + 100).fit()
    with pytest.warns(mv.MVModelsWarning, match="taken as 1, -1/3, -1/3, -1/3"):
        typed = fit.linear_hypothesis([1], M=[[1], [-0.33], [-0.33], [-0.33]])
    right = fit.linear_hypothesis([1], M=[[3], [-1], [-1], [-1]])
    assert_close(typed.table["pvalue"], right.table["pvalue"])


@pytest.mark.parametrize("call", [mv.levene, mv.shapiro])
def test_a_covariate_does_not_make_groups_in_silence(call, mtcars):
    data = FRAME.assign(age=np.random.default_rng(2).integers(20, 32, 60))
    assert "'age' is numeric" in said(lambda: call("a ~ h + age", data))
    call("mpg ~ cyl*am", mtcars)
    call("a ~ s", FRAME)


def test_groups_with_long_codes_or_like_names_stay_apart():
    data = FRAME.assign(site=10**17 + CODES, code=pd.Series([1, "1", "x"] * 20, dtype=object))
    assert mv.levene("a ~ site", data).df == (2, 57)
    assert len(mv.shapiro("a ~ site", data).table) == len(mv.describe("a ~ code", data).table) == 3
    assert mv.chisq_test("~ site + h", data).df == 2
    assert mv.describe("~ code", data).counts["n"].tolist() == [20, 20, 20]
    assert mv.box_m("a + b ~ code", data).df == 6


@pytest.mark.parametrize("name", ["logit", "lda", "qda", "naive_bayes"])
def test_proportions_are_not_classes_in_silence(name):
    assert "trials as weights=" in said(
        lambda: getattr(mv, name)("p ~ a", FRAME.assign(p=CODES / 4))
    )


@pytest.mark.parametrize(("call", "term"), [(mv.lmer, "(1 | s)"), (mv.mmrm, "cs(t | s)")])
def test_a_binary_response_with_random_effects(call, term):
    data = FRAME.assign(y=FRAME["a"] > 1, t=np.arange(60) % 5)
    with pytest.raises(mv.FormulaError, match=r"fit\('cluster', groups='s'\)"):
        mv.logit(f"y ~ b + {term}", data)
    mv.logit("y ~ b", data).fit("cluster", groups="s")
    assert "is binary" in said(call(f"y ~ b + {term}", data).fit)
    assert "is binary" not in said(call(f"as.numeric(y) ~ b + {term}", data).fit)


@pytest.mark.parametrize(
    ("call", "left"), [(mv.mlm, "a ~"), (mv.logit, "h ~"), (mv.lmer, "a ~ (1 | s) +")]
)
def test_update_reads_what_is_written_anew_and_keeps_the_rest(call, left):
    degree = 1
    fit = call(f"{left} poly(b, degree)", FRAME).fit()
    degree = 3
    assert len(fit.update(f"{left} poly(b, degree)").params) == 1 + degree
    assert len(fit.update(". ~ . + c").params) == 3


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (
            lambda: mv.mlm("a ~ b", FRAME).fit(robust=True),
            "options are 'cov_type', 'groups' and 'trend'",
        ),
        (lambda: mv.hotelling("a ~ h", FRAME, delta=1), "Its options are"),
        (lambda: mv.mlm("a ~ b", FRAME, wieghts="c"), "Did you mean weights="),
        (lambda: mv.mmrm("a ~ b + meridian(g | s)", FRAME), "others are cs, csh"),
        (lambda: mv.factanal("~ a + b + c", FRAME), "mv.choose_n_factors"),
        (lambda: mv.levene(run("mlm", FRAME)), "needs data="),
        (lambda: run("manova", FRAME).candisc(), "Choose from 'g' and 'c'"),
        (lambda: mv.box_m(run("lmer", FRAME)), "independent rows"),
    ],
)
def test_advice(call, advice):
    with pytest.raises(mv.MVModelsError, match=advice):
        call()


def test_a_fit_stands_for_its_formula_and_its_only_term():
    fit = mv.manova("a + b ~ g", FRAME).fit()
    assert mv.box_m(fit).statistic == mv.box_m("a + b ~ g", FRAME).statistic
    assert "not adjusted for 'c'" in str(mv.box_m(fit.update(". ~ . + c")))
    assert str(fit.candisc().summary()) == str(fit.candisc("g").summary())


def test_shapiro_in_threads_leaves_the_filters_alone():
    data = {"y": np.random.default_rng(0).normal(size=6000)}
    mv.shapiro("~ y", data)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: mv.shapiro("~ y", data), range(40)))
    assert warnings.filters == before


def test_terms_after_a_power_have_the_order_of_r():
    terms = mv.mlm("a ~ (b + c)^2*(d*e)", FRAME).fit().anova().table.index
    assert [x for x in terms if x.count(":") == 2] == ["b:d:e", "b:c:d", "b:c:e", "c:d:e"]


def test_values_of_covariates_are_not_rounded_weights():
    fit = mv.mlm("a ~ b + c", FRAME).fit()
    found = fit.linear_hypothesis("Intercept + 0.33*b - 1.34*c").intervals["estimate"]
    assert_close(found.to_numpy(), np.ravel([1, 0.33, -1.34] @ fit.params.to_numpy()))
    cells = mv.mlm("a ~ 0 + g + b", FRAME).fit()
    assert "taken as 2/3" in said(lambda: cells.linear_hypothesis([0.67, -0.33, -0.33, 0]))


@pytest.mark.parametrize(
    ("call", "formula"),
    [(mv.pca, "~ {}"), (mv.hclust, "~ {}"), (mv.reliability, "~ {}"), (mv.mlm, "a ~ {}")],
)
def test_a_numeric_identifier_that_a_dot_brought_in(call, formula):
    data = FRAME[MEASURES].assign(id=np.arange(60))
    assert "'- id'" in said(lambda: call(formula.format("."), data))
    for meant in (". - id", "b + c + id"):
        assert "identifier" not in said(lambda meant=meant: call(formula.format(meant), data))


def test_a_numeric_identifier_among_the_responses():
    data = FRAME[["a", "b", "g"]].assign(id=np.arange(60))
    assert "'id' looks like an identifier" in said(lambda: mv.manova(". ~ g", data))
    mv.manova("cbind(a, id) ~ g", data)
    assert mv.manova(". ~ g - id", data).endog_names == ["a", "b"]


def test_successes_are_not_classes_in_silence():
    data = FRAME.assign(k=CODES, n=CODES + np.arange(60) % 2, count=np.arange(60) + 5)
    assert "I(k/n)" in said(lambda: mv.logit("k ~ a", data, weights="n"))
    mv.logit("factor(k) ~ a", data, weights="n")
    mv.logit("k ~ a", data, weights="count")


def test_an_identifier_in_a_wide_frame():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 210))).add_prefix("v")
    data["id"] = np.arange(20.0)
    assert "'- id'" in said(lambda: mv.pca("~ .", data))
    assert "'- id'" in said(lambda: mv.hclust("~ . - v0", data))
    assert "'id' looks like" in said(lambda: mv.mlm(". ~ v0", data))
    mv.pca("~ . - id", data)
    assert "id" not in mv.mlm(". ~ v0 - id", data).endog_names
    mv.pca("~" + "+".join(data), data)


def test_an_identifier_in_a_dask_frame():
    data = FRAME[MEASURES].assign(id=np.arange(60))
    data = pytest.importorskip("dask.dataframe").from_pandas(data, 2)
    assert "'- id'" in said(lambda: mv.mlm("a ~ .", data))
    assert "'id' looks like" in said(lambda: mv.mlm(". ~ a", data))
    mv.mlm("a ~ . - id", data)


@pytest.mark.parametrize(
    "call", [mv.PCA, lambda x: mv.LDA(FRAME["g"], x), lambda x: mv.Tree(FRAME["g"], x)]
)
def test_an_identifier_in_a_frame_given_to_a_class(call):
    assert "'id' looks like" in said(lambda: call(FRAME[MEASURES].assign(id=np.arange(60))))


def test_a_binary_response_coded_one_and_two():
    data = FRAME.assign(y=1 + (FRAME["a"] > 1))
    assert "is binary" in said(mv.lmer("y ~ b + (1 | s)", data).fit)
    assert "is binary" not in said(mv.lmer("y ~ b + (1 | s)", data.assign(y=CODES)).fit)


LONG = FRAME.assign(id=np.arange(60) // 2, t=["pre", "post"] * 30)
LONG["a"] += 5 * np.random.default_rng(3).normal(size=30).repeat(2)


@pytest.mark.parametrize("call", [mv.manova, mv.aov, mv.hotelling])
def test_long_data_taken_for_independent_rows(call):
    def fit(data):
        made = call("a + b ~ t", data)
        return made.fit() if isinstance(made, Model) else made

    assert "same 'id' are correlated" in said(lambda: fit(LONG))
    # The numbers of different subjects may start again in each group.
    fit(LONG.assign(id=np.arange(60) % 30, t=np.repeat(["x", "y"], 30)))


def test_long_data_analysed_as_such():
    mv.aov("a ~ t + Error(id)", LONG).fit().anova()
    mv.aov("a ~ t + factor(id)", LONG).fit()
    mv.manova("a + b ~ t", LONG).fit("cluster", groups="id").update(". ~ . + c")
    mv.hotelling("a + b ~ t", LONG, paired=True)
    mv.hotelling("a + b ~ t", LONG.assign(id=np.arange(60)), paired=True)


def test_pairs_in_different_orders():
    data = LONG.sample(frac=1, random_state=0)
    assert "paired='id'" in said(lambda: mv.hotelling("a + b ~ t", data, paired=True))
    right = mv.hotelling("a + b ~ t", LONG, paired=True)
    assert_close(mv.hotelling("a + b ~ t", data, paired="id").statistic, right.statistic)


@pytest.mark.parametrize(
    "total", [FRAME[MEASURES].sum(axis=1), FRAME[MEASURES].mean(axis=1).round(1)]
)
@pytest.mark.parametrize("name", ["pca", "factanal", "reliability", "choose_n_factors"])
def test_a_total_among_the_items(name, total):
    columns = [*COLUMNS, "total"]
    assert "'total' is the sum" in said(lambda: run(name, FRAME.assign(total=total), columns))
    other = FRAME.assign(total=total + np.random.default_rng(0).normal(size=60))
    assert "is the sum" not in said(lambda: run(name, other, columns))


def test_percentages_are_not_classes_in_silence():
    data = FRAME.assign(pct=25 * CODES, n=20)
    assert "I(pct/100)" in said(lambda: mv.logit("pct ~ a", data, weights="n"))
    assert mv.logit("I(pct/100) ~ a", data, weights="n").fit().params.shape == (2,)
    mv.logit("factor(pct) ~ a", data)


@pytest.mark.parametrize("call", [mv.chisq_test, mv.plots.mosaic])
def test_a_table_whose_counts_are_left_out(call):
    table = FRAME.groupby(["g", "h"]).size().reset_index(name="Freq")
    assert "'Freq ~ g + h'" in said(lambda: call("~ g + h", table))
    call("Freq ~ g + h", table)
    call("~ g + h", FRAME.assign(n=1))


@pytest.mark.parametrize("name", ["mlm", "lmer", "logit", "hotelling"])
def test_a_confidence_level_as_alpha(name):
    assert "alpha=0.05" in said(lambda: run(name, FRAME).conf_int(alpha=0.95))


@pytest.mark.parametrize("square", ["b*b", "b:b", "b^2"])
def test_a_square_as_sas_writes_it(square):
    # The second call would find the formula in the cache.
    for _ in range(2):
        assert "I(b^2)" in said(lambda: mv.mlm(f"a ~ b + {square}", FRAME))


def test_columns_that_only_share_a_name_with_a_mistake():
    mv.manova("a + b ~ g", FRAME.assign(patient=FRAME["a"] > 1)).fit()
    mv.lda("percentile_band ~ a", FRAME.assign(percentile_band=CODES))
    copies = FRAME[MEASURES].add(100 * FRAME["a"], axis=0).add_suffix("_score")
    mv.pca(copies).fit()


def test_an_unreadable_identifier_is_passed_over():
    for data in (pd.concat([LONG, LONG["id"]], axis=1), LONG.assign(id=[[1]] * 60)):
        mv.manova("a + b ~ t", data).fit()
        mv.hotelling("a + b ~ t", data, paired=True)


@pytest.mark.parametrize("model", [mv.LDA, mv.QDA])
def test_arrays_in_the_order_of_scikit_learn(model):
    x, classes = FRAME[["a", "b"]], (FRAME["a"] > FRAME["a"].median()).rename("high")
    with pytest.raises(mv.FormulaError, match="the classes come first"):
        model(x, classes)
    assert model(classes, x).fit().nobs == len(FRAME)


def trials(rng):
    """Twenty subjects, whose effects of the condition differ about a mean of zero."""
    subject, condition = np.arange(800) // 40, np.arange(800) % 2
    y = rng.normal(size=20)[subject] + rng.normal(0, 0.5, (20, 2))[subject, condition]
    y += rng.normal(size=800)
    return pd.DataFrame({"id": subject, "c": np.array(["u", "v"])[condition], "y": y})


def test_the_advice_on_long_data_names_what_varies_within_subjects():
    data = trials(np.random.default_rng(0)).eval("x = index % 5")
    data["arm"] = np.where(data["id"] < 10, "p", "q")
    assert "Error(id/(c))" in said(mv.aov("y ~ arm*c", data).fit)
    assert "Error(id)" in said(mv.aov("y ~ arm", data).fit)
    assert "(1 + c + x | id)" in said(mv.aov("y ~ c + x", data).fit)
    means = data.groupby(["c", "id"])["y"].mean()
    paired = mv.hotelling("y ~ 1", (means["v"] - means["u"]).to_frame())
    advised = mv.aov("y ~ c + Error(id/(c))", data).fit().anova().table["pvalue"].dropna()
    assert_close(advised.item(), paired.pvalue)
    corrected = mv.aov("y ~ c + Error(id/(c))", data).fit().repeated().table
    assert_close(corrected.loc["c", "pvalue"], paired.pvalue)
    assert "average each" in said(lambda: mv.hotelling("y ~ 1", data))


@pytest.mark.parametrize("name", ["student_id", "USUBJID", "subject_num", "mouse"])
def test_every_check_knows_the_same_names_of_subjects(name):
    data = LONG[["a", "b", "t", "id"]].rename(columns={"id": name})
    assert name in said(mv.aov("a ~ t", data).fit)
    assert name in said(lambda: mv.missingness(data))
    assert name in said(lambda: mv.impute(data, 2, rng=0))
    assert name in said(lambda: mv.pca("~ . - t", data))


def test_an_identifier_is_taken_out_of_an_interaction_as_advised():
    data = FRAME[["a", "b", "c"]].assign(id=np.arange(60))
    assert "(. - id)" in said(lambda: mv.mlm("a ~ .^2", data))
    assert mv.mlm("a ~ (. - id)^2", data).exog_names == ["Intercept", "b", "c", "b:c"]


def test_pairs_that_an_absent_row_shifts():
    assert "paired='id'" in said(lambda: mv.hotelling("a + b ~ t", LONG.drop([4, 51]), paired=True))


def test_a_total_of_reversed_items():
    items = mv.datasets.load("bfi").filter(regex="^A").dropna()
    data = items.assign(total=7 - 2 * items["A1"] + items.sum(axis=1))
    assert "'total' is the sum" in said(lambda: mv.reliability(data, reverse=["A1"]))


@pytest.mark.parametrize("product", ["x * t", "(x - 1) * (z - 1)", "(x + 10) * (z + 10)"])
def test_an_imputed_interaction(product):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 2)), columns=["x", "z"]).eval("t = index % 2")
    data["x"] = data["x"].mask(rng.random(300) < 0.3)
    assert "is a product" in said(lambda: mv.impute(data.eval(f"v = {product}"), 2, rng=0))
    mv.impute(data.eval("v = x + z + t"), 2, rng=0)
    mv.impute(data.eval("u = x**2\nv = x**3"), 2, rng=0)
    mv.impute(data.assign(u=np.sign(data["x"]), v=abs(data["x"])), 2, rng=0)


def test_an_imputed_interaction_in_rows_sorted_by_arm():
    data = pd.DataFrame({"x": np.random.default_rng(0).normal(size=1000)}).eval("t = index // 500")
    data.loc[::4, "x"] = np.nan
    assert "is a product" in said(lambda: mv.impute(data.eval("v = x * t"), 2, rng=0))


def test_the_advice_on_long_data_can_be_fitted():
    data = LONG.assign(u=np.arange(60) % 2, w=1 + np.arange(60) % 3)
    assert "lmer with (1 + scale(u) + scale(b) || id)" in said(mv.aov("a ~ u + b", data).fit)
    assert mv.lmer("a ~ u + b + (1 + scale(u) + scale(b) || id)", data).fit().nobs == 60
    assert "lmer with (1 | id)" in said(mv.aov("a ~ t", data, weights="w").fit)
    mv.hotelling("a + b ~ t", LONG.assign(id=LONG["id"].mask(LONG.index == 0)), paired=True)


@pytest.mark.parametrize("right", [".^2 - id", "g*. - id", ". + g:. - id"])
def test_a_column_that_stays_in_the_interactions_of_a_dot(right):
    data = FRAME[["a", "b", "g"]].assign(id=np.arange(60))
    assert "(. - id)" in said(lambda: mv.mlm(f"a ~ {right}", data))
    mv.mlm("a ~ . - id + b:id", data)
    mv.mlm("a ~ b*g - b", data).fit().update(". ~ . - g")


def test_a_square_within_a_longer_product():
    assert "I(b^2)" in said(lambda: mv.mlm("a ~ b*c*b", FRAME))
    mv.mlm("a ~ (b + c + d)*b", FRAME)


@pytest.mark.parametrize("kept", [["g", "h"], ["g", "h", "k"]])
def test_a_table_whose_empty_cell_has_no_row(kept):
    cases = FRAME.assign(k=FRAME["a"] > FRAME["a"].median())
    table = cases.groupby(kept).size().reset_index(name="count").iloc[1:]
    table["percent"] = table["count"] / 0.6
    for data in (table, table.to_dict("list")):
        assert "'count ~ g + h'" in said(lambda data=data: mv.chisq_test("~ g + h", data))
    assert "one case" not in said(lambda: mv.chisq_test("~ g + I(count > 6)", table))
    mv.chisq_test("~ g + h", cases[[*kept]].assign(count=CODES))


def test_a_level_that_comes_too_late():
    fit = mv.mlm("a ~ g*b", FRAME).fit()
    for call in (fit.pairwise, fit.marginal_means, lambda g, **x: fit.slopes("b", g, **x)):
        assert "Pass alpha=" in said(lambda call=call: call("g").tidy(alpha=0.1))
        call("g", alpha=0.1).tidy(alpha=0.1)
    fit.anova().tidy(alpha=0.1)


def test_several_totals_and_the_total_of_some_items():
    items = FRAME[MEASURES]
    text = said(mv.pca(items.assign(total=items.sum(axis=1), mean=items.mean(axis=1))).fit)
    assert "'total' is the sum" in text and "'mean' is the sum" in text
    some = items.assign(sub_total=items["a"] + items["c"])
    assert "mean of 'a' and 'c'." in said(lambda: mv.reliability(some))
    assert "is the sum" not in said(mv.pca(items.assign(total=items["a"] + 0.7 * items["c"])).fit)


@pytest.mark.parametrize("index", [["id"], ["id", "visit"]])
def test_subjects_in_the_index(index):
    data = LONG.assign(visit=LONG["t"]).set_index(index)
    assert "reset_index()" in said(mv.aov("a ~ t", data).fit)
    shuffled = data.sample(frac=1, random_state=0)
    assert "paired='id'" in said(lambda: mv.hotelling("a + b ~ t", shuffled, paired=True))
    mv.hotelling("a + b ~ t", data, paired=True)


def test_missing_responses_are_no_sign_of_codes():
    data = FRAME.assign(k=CODES, a=(FRAME["b"] + 100).mask((CODES == 2) & (FRAME.index % 4 > 0)))
    mv.manova("a + d ~ k + h", data, missing="em").fit()


def test_the_strata_of_three_occasions_point_to_the_corrections():
    data = LONG.assign(id=np.arange(60) // 3, u=["x", "y", "z"] * 20)
    assert "repeated() corrects" in str(mv.aov("a ~ u + Error(id/u)", data).fit().summary())
    assert "sphericity" not in str(mv.aov("a ~ t + Error(id/t)", LONG).fit().summary())


ITEMS = mv.datasets.load("bfi").filter(regex=r"^[ACENO]\d$").dropna()
SCALES = ITEMS.T.groupby(lambda name: name[0]).sum().T
NERVES = ITEMS.filter(like="N")


@pytest.mark.parametrize(
    ("parts", "totals"),
    [
        (SCALES.add_suffix("_total"), {"total": SCALES.sum(axis=1)}),
        (NERVES.rename(columns={"N5": "overall"}), {"total": NERVES.sum(axis=1)}),
        (NERVES.add_suffix("_score"), {"composite_score": NERVES.sum(axis=1)}),
        (NERVES, {"mean_N": NERVES.mean(axis=1).round(2)}),
        (ITEMS, {**SCALES.add_suffix("_score"), "total": ITEMS.sum(axis=1)}),
        (NERVES.add_suffix("_score").assign(N=NERVES.sum(axis=1)), {}),
    ],
)
def test_all_the_totals_are_named_and_no_item(parts, totals):
    for data in (parts.assign(**totals), parts.assign(**totals).iloc[:, ::-1]):
        assert set(re.findall(r"'(\w+)' is the sum", said(mv.pca(data).fit))) == set(totals)


def test_a_table_with_row_numbers_percentages_or_an_index():
    table = mv.datasets.load("haireye").iloc[1:]
    for data in (
        table.reset_index().assign(share=table["Freq"].to_numpy() / 592),
        table.set_index("Sex"),
        table.assign(Sex=1 + (table["Sex"] == "Male")).rename(columns={"Sex": "size"}),
    ):
        assert "'Freq ~ Hair + Eye'" in said(lambda data=data: mv.chisq_test("~ Hair + Eye", data))
    mv.chisq_test("~ t + k", LONG.assign(k=np.arange(60) // 30, size=FRAME["a"].abs()))


def test_the_level_of_tidy_is_honoured_or_warned_of():
    fit = mv.mlm("a ~ g + b", FRAME).fit()
    drawn, predicted = fit.bootstrap(200, rng=0), fit.get_prediction()
    assert_close(drawn.tidy(0.2)["lower"].to_numpy(), drawn.conf_int(0.2)["lower"].to_numpy())
    assert not predicted.tidy(0.2).equals(predicted.tidy())
    means = fit.marginal_means("g", alpha=0.01)
    assert "Pass alpha=" in said(lambda: means.tidy(alpha=0.05))
    assert means.tidy().equals(means.tidy(alpha=0.01))
    mv.hotelling("a + b ~ h", FRAME).region(alpha=0.01).tidy(alpha=0.01)


def test_a_column_that_stays_in_new_interactions():
    data = FRAME[["a", "b", "c", "d"]]
    assert "(. - b)" in said(lambda: mv.mlm("a ~ .^2 - b + I(b^2)", data))
    fit = mv.mlm("a ~ .", data).fit()
    assert "(. - b)" in said(lambda: fit.update(". ~ .^2 - b"))
    assert fit.update(". ~ (. - b)^2").model.exog_names == ["Intercept", "c", "d", "c:d"]


@pytest.mark.parametrize(
    "name",
    [
        "treatment_group",
        "TreatmentGroup",
        "study_arm",
        "groups",
        "t1_age_group",
        "experimental_condition",
    ],
)
def test_codes_that_a_search_drops(name):
    data = FRAME.assign(**{name: CODES}, a=FRAME["b"] + FRAME["c"] + 50 * (CODES == 2))
    assert f"factor({name})" in said(lambda: mv.select(f"a ~ {name} + b", data, "backward"))
    assert "astype('category')" in said(lambda: mv.sem(f"a ~ {name}", data))
    advised = mv.sem(f"a ~ {name}", data.astype({name: "category"})).fit().params.iloc[:2]
    assert_close(advised.to_numpy(), np.ravel(mv.mlm("a ~ g", data).fit().params)[1:], 1e-4)
    mv.select("a ~ upper_arm + b", data.assign(upper_arm=CODES), "backward")


def test_a_level_that_a_search_by_aic_would_ignore():
    assert "criterion='pvalue'" in said(lambda: mv.select("a ~ b + c", FRAME, alpha=0.1))
    mv.select("a ~ b + c", FRAME, "backward", "pvalue", alpha=0.1)


@pytest.mark.parametrize("codes", [10 * CODES, 2018 + CODES])
def test_large_codes_without_a_column_of_ones(codes):
    assert "no column of ones" in said(lambda: mv.MANOVA(FRAME[["a", "b"]], codes.to_numpy()))


def test_a_total_beside_a_constant_column():
    data = FRAME[MEASURES].assign(k=0.0, k_score=0.0)
    assert "invalid" not in said(mv.pca(data.rename(columns={"a": "a_score"})).fit)
    assert "'total' is the sum" in said(mv.pca(data.assign(total=data.sum(axis=1))).fit)


def test_a_difference_is_not_called_a_plain_sum():
    data = FRAME[MEASURES].assign(gain_score=FRAME["a"] - 1.0 * FRAME["d"])
    assert "some of them subtracted" in said(mv.pca(data).fit)


def test_what_only_resembles_a_mistake():
    fit = mv.mlm("a ~ b*c + g", FRAME).fit()
    fit.update(". ~ (. - c)^2")
    fit.pairwise("g", alpha=1 - 0.9).tidy(alpha=0.1)
    mv.chisq_test("~ t + k", LONG[["t"]].assign(k=np.arange(60) // 30, size=CODES))


def test_a_total_that_one_item_dominates_or_of_very_reliable_items():
    items = FRAME[MEASURES]
    for parts in (items * [1, 1, 1, 1, 100], items.add(20 * FRAME["a"], axis=0)):
        assert "'total' is the sum" in said(mv.pca(parts.assign(total=parts.sum(axis=1))).fit)
    assert "is the sum" not in said(mv.pca(items.assign(a_score=items["a"])).fit)
