"""Options and follow-ups used together. The right values are from R, emmeans and vegan."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import BaggingClassifier

import mvmodels as mv
from tests.support import assert_close


def make_data():
    i = np.arange(24)
    y = [3.1, 4.7, 2.2, 5.9, 6.3, 4.4, 7.8, 5.1, 9.6, 6.2, 8.5, 11.3]
    y += [2.9, 5.5, 4.1, 7.7, 6.8, 9.9, 8.2, 12.4, 10.1, 13.6, 11.7, 15.2]
    return pd.DataFrame({
        "y": y, "y2": i * 7 % 11 * 1.0, "x": i * 5 % 24 + 1.0,
        "g": np.array(list("ab"))[i % 2], "h": np.array(list("pqr"))[i % 3],
        "j": i // 8 + 1, "t": i // 12, "id": i // 4,
        "c": [0, 1, 0, 0, 1, 1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 1, 1, 0, 1, 1, 0],
    })  # fmt: skip


DATA = make_data()
GAPS = DATA.assign(x=DATA["x"].mask(DATA.index.isin([4, 13])))


# Rows.


def test_update_keeps_each_rows_cluster():
    data = DATA.sort_values("y")
    fit = mv.mlm("y ~ x", data).fit(cov_type="cluster", groups=data["id"]).update(". ~ . + g")
    assert_close(fit.bse["y"], [1.8750419251, 0.1089867361, 0.9832939433])


def test_a_selected_model_keeps_its_rows():
    best = mv.select("y ~ j + g + x", GAPS, keep=["j", "x"]).best
    smaller = best.update(". ~ j")
    assert_close(smaller.params, mv.mlm("y ~ j", GAPS.dropna()).fit().params)
    assert len(mv.compare(best, smaller).table) == 2


def test_default_labels_beside_a_sorted_frame_are_not_matched_in_silence():
    data = DATA.sort_values("y")
    with pytest.warns(mv.MVModelsWarning, match="matched by label"):
        fit = mv.mlm("y ~ g", data, weights=DATA["x"]).fit()
    assert_close(fit.params, mv.mlm("y ~ g", DATA, weights="x").fit().params)


def test_distances_of_an_array_are_matched_by_position():
    data = DATA.sort_values("h")
    right = mv.permanova("cbind(y, y2) ~ h", data, n_perm=9, rng=1).table
    distances = mv.dist(data[["y", "y2"]].to_numpy())
    with pytest.warns(mv.MVModelsWarning, match="by position"):
        assert_close(mv.permanova("~ h", data, distances=distances, n_perm=9, rng=1).table, right)


def test_distances_beside_a_renumbered_part_of_the_rows():
    part = DATA[DATA["h"] != "p"].reset_index(drop=True)
    with pytest.warns(mv.MVModelsWarning, match="renumbered"):
        mv.permanova("~ h", part, distances=mv.dist(DATA[["y", "y2"]]), n_perm=9, rng=1)


def test_two_columns_for_one_option():
    with pytest.raises(mv.DataError, match="groups takes one column"):
        mv.mlm("y ~ x", DATA).fit(cov_type="cluster", groups=["g", "j"])
    with pytest.raises(mv.DataError, match="unit takes one column"):
        mv.fixed_effects("y ~ x", DATA, unit=["g", "j"])


def test_labelled_sizes_in_a_power_analysis():
    means = pd.DataFrame({"dose": [10, 20, 30], "y": [0, 0.1, 0.9]}, index=list("abc"))

    def power(n):
        return mv.power("y ~ factor(dose)", means, cov=1, n=n).table["power"]

    for n in ({30: 5, 10: 40, 20: 9}, pd.Series([5, 40, 9], list("cab"))):
        assert_close(power(n), power([40, 9, 5]))
    with pytest.raises(mv.OptionError, match="levels of 'dose'"):
        power({1: 40, 2: 9, 3: 5})


def test_a_feature_with_the_name_of_the_response_stays_a_feature():
    features = DATA[["x", "y"]]
    fitted = mv.as_estimator(mv.mlm, "y ~ .").fit(features, DATA["y2"]).predict(features)
    assert_close(fitted, mv.mlm("y2 ~ x + y", DATA).fit().fittedvalues["y2"])
    # Here the column is the response itself.
    fitted = mv.as_estimator(mv.mlm, "y ~ .").fit(features, DATA["y"]).predict(features)
    assert_close(fitted, mv.mlm("y ~ x", DATA).fit().fittedvalues["y"])


def test_sample_weight():
    for model, response in ((mv.mlm, "y"), (mv.logit, "c")):
        estimator = mv.as_estimator(model, f"{response} ~ x")
        estimator.fit(DATA[["x"]], DATA[response], sample_weight=DATA["j"])
        right = model(f"{response} ~ x", DATA, weights="j").fit()
        assert_close(estimator.results_.params, right.params)
    lda = mv.as_estimator(mv.lda, "c ~ .")
    with pytest.raises(mv.OptionError, match="takes no weights"):
        lda.fit(DATA[["x"]], DATA["c"], sample_weight=DATA["j"])
    bagged = BaggingClassifier(lda, 3, random_state=0).fit(DATA[["x", "y"]], DATA["c"])
    assert len(bagged.estimators_) == 3


# The reference grid.


def test_a_nested_factor_does_not_hide_an_empty_cell():
    data = DATA.query("not (g == 'b' and h == 'r')")
    data = data.assign(unit=data["g"] + data["h"] + data["t"].astype(str))
    fit = mv.mlm("y ~ g*h + unit", data).fit()
    assert_close(fit.marginal_means("g").table["mean"], [6.775, np.nan])
    assert len(fit.marginal_means("unit").table) == data["unit"].nunique()


def test_a_factor_is_not_nested_through_a_parent_that_is_crossed():
    data = DATA.assign(arm=DATA["id"] % 2 == 0)
    first, second = (
        mv.mlm(f"y ~ factor(id) + {terms}", data).fit().simple_effects("g", "arm").table
        for terms in ("g + arm:g", "arm*g")
    )
    assert_close(first, second)


def test_a_slope_goes_through_every_variable_of_its_column():
    fit = mv.mlm("y ~ x + I(x^2) + cut(x, c(0, 8.5, 30))", DATA).fit()
    b = fit.params["y"]
    assert_close(fit.slopes("x").table["slope"], [0.3891822], 1e-6)
    assert_close(fit.slopes("x", at={"x": 3}).table["slope"], [b["x"] + 6 * b.iloc[2]])


@pytest.mark.parametrize(
    ("right", "name"),
    [("log(x) + x", "log(x)"), ("x + rank(x^2)", "x"), ("factor(j) + j:g", "j")],
)
def test_a_slope_is_never_a_bare_coefficient(right, name):
    with pytest.raises(mv.OptionError, match="would change with it"):
        mv.mlm(f"y ~ {right}", DATA).fit().slopes(name)


@pytest.mark.parametrize("factor", ["factor(j - 1)", "factor(j, labels=c(0, 1, 2))"])
def test_at_means_the_columns_values(factor):
    fit = mv.mlm(f"y ~ g*{factor}", DATA).fit()
    assert_close(fit.marginal_means("g", at={"j": 2}).table["mean"], [6.275, 7.675])
    with pytest.raises(mv.OptionError, match="no level of 'j'"):
        fit.marginal_means("g", at={"j": 0})


def test_at_means_the_columns_values_on_an_occasion():
    data = DATA.assign(k=np.arange(24) % 4 + 1, arm=DATA["id"] % 2 == 0)
    time = "factor(k, labels=c(0, 1, 2, 3))"
    fit = mv.aov(f"y ~ arm*{time} + Error(id/{time})", data).fit()
    right = data[data["k"] == 2].groupby("arm")["y"].mean()
    assert_close(fit.marginal_means("arm", at={"k": 2}).table["mean"], right)


def test_every_comparison_has_the_offset():
    fit = mv.mlm("y ~ factor(t) + offset(5*t)", DATA).fit()
    assert_close(fit.pairwise("t").table["F"], 4.178555732)
    assert_close(fit.simple_effects("t", None).table["F"], 4.178555732)
    for fit, plain in (
        (
            mv.mlm(f"cbind(y, y2) ~ factor(t){offset}", DATA).fit()
            for offset in (" + offset(5*t)", "")
        ),
        (
            mv.lmer(f"y ~ factor(t) + (1 | id){offset}", DATA).fit()
            for offset in (" + offset(5*t)", "")
        ),
    ):
        assert_close(fit.pairwise("t").table["F"], plain.pairwise("t").table["F"], 1e-6)
        assert_close(*(x.simple_effects("t", None).table["F"] for x in (fit, plain)), 1e-6)


def test_a_logit_with_an_offset_has_means():
    fit = mv.logit("c ~ g + offset(x/10)", DATA).fit()
    assert_close(fit.pairwise("g").table["estimate"], 0.3513597982, 1e-6)


def test_means_beside_quantile_classes():
    made = mv.mlm("y ~ g + q", DATA.assign(q=pd.qcut(DATA["x"], 3))).fit()
    fit = mv.mlm("y ~ g + pd.qcut(x, 3)", DATA).fit()
    assert_close(fit.marginal_means("g").table, made.marginal_means("g").table)


def test_proportional_means_say_what_they_count():
    fit = mv.mlm("y ~ g*h", DATA, weights="j").fit()
    assert "in proportion to the weights" in str(fit.marginal_means("g", weights="proportional"))


def test_memory_is_linear_in_the_grid():
    fit, values = mv.mlm("y ~ g*x", DATA).fit(), np.linspace(1, 24, 5000)
    tracemalloc.start()
    means = fit.marginal_means("x", at={"x": values}).table["mean"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(values) ** 2 / 10
    assert_close(np.diff(means, 2), 0, atol=1e-10)
    with pytest.raises(mv.LimitError, match="grid_points"):
        mv.mlm("y ~ x*y2", DATA).fit().marginal_means("x", at={"x": values, "y2": values})


def test_contrasts_show_their_order_and_doubt_a_trend_over_text():
    data = DATA.assign(time=np.array(["week 2", "week 6", "week 10"])[DATA["j"] - 1])
    fit = mv.mlm("y ~ g*time", data).fit()
    with pytest.warns(mv.MVModelsWarning, match="not that of their numbers"):
        assert "Levels in order: week 10, week 2, week 6" in str(fit.contrast("time", "poly"))
    cells = str(fit.contrast("g:time", {"one": [1, -1, 0, 0, 0, 0]}))
    assert "Cells in order: a:week 10, a:week 2" in cells


def test_a_factor_may_have_one_of_our_names():
    data = DATA.rename(columns={"g": "response", "h": "mean"})
    tidy = mv.mlm("y ~ response + mean", data).fit().marginal_means("response:mean").tidy()
    assert list(tidy.columns[:4]) == ["response_", "mean_", "response", "mean"]


# Nothing depends on spelling.


@pytest.mark.parametrize(
    "left",
    ["log(y + 1e-1)", "log(.1 + y)", "I(np.log(y + 1/10))", "log(base=2, x=y - 0.9 + 1)",
     "log10(y + small)", "log1p(y - 0.9)"],
)  # fmt: skip
def test_a_back_transformation_keeps_its_constant(left):
    small = 0.1  # noqa: F841
    means = mv.mlm(f"{left} ~ g", DATA).fit().marginal_means("g", back_transform=True).means
    assert_close(means["y"], [6.007937452, 7.757568918])


def test_a_lag_keeps_the_rows_that_have_one():
    fit = mv.mlm("y ~ x.shift(1)", GAPS).fit()
    assert fit.nobs == 21
    assert_close(fit.params["y"], [6.9757148472, 0.1041908224])


@pytest.mark.parametrize(
    "code",
    ["x.groupby(g).shift(1)", "x.ffill()", "x.rolling(3, min_periods=1).mean()", "np.roll(x, 1)",
     "x.interpolate()", "x.groupby(g).transform('mean')"],
)  # fmt: skip
def test_code_across_rows_means_what_it_means_in_pandas(code):
    made = GAPS.assign(z=eval(code, {"np": np}, dict(GAPS.items())))
    assert_close(mv.mlm(f"y ~ {code}", GAPS).fit().params, mv.mlm("y ~ z", made).fit().params)


def test_seeing_to_the_missing_values_of_one_column_leaves_the_others_missing():
    fit = mv.mlm("y ~ ifelse(is.na(y2), 0, np.digitize(x, [8, 16]))", GAPS).fit()
    assert_close([fit.nobs, *fit.params["y"]], [22, 6.698051948, 1.092857143])
    assert mv.mlm("y ~ ifelse(is.na(x), 0, np.digitize(x, [8, 16]))", GAPS).fit().nobs == 24


@pytest.mark.parametrize(
    "condition", ["dose <= 0.2", "dose %in% c(0.1, 0.2)", "dose.between(0, 0.2)"]
)
def test_single_precision_is_compared_as_such(condition):
    data = DATA.assign(dose=(DATA["j"] / 10).astype("float32"))
    assert mv.mlm("y ~ x", data, subset=condition).fit().nobs == 16


def test_update_crosses_the_terms_and_keeps_the_rest():
    fit = mv.mlm("y ~ x + offset(y2)", DATA).fit().update(". ~ .*g")
    assert_close(fit.params["y"], [3.5070512821, -0.1096153846, -1.4706876457, 0.2087412587])
    mixed = mv.lmer("y ~ x + g + (1 | id)", DATA).fit().update(". ~ .^2")
    assert mixed.formula == "y ~ x + g + x:g + (1 | id)"


def test_polynomial_contrasts_with_scores():
    data = DATA.assign(k=DATA["j"] ** 2)
    fit = mv.mlm("y ~ C(factor(k), contr.poly(3, scores=c(1, 4, 9)))", data).fit()
    assert_close(fit.tvalues.iloc[1:], mv.mlm("y ~ poly(k, 2)", data).fit().tvalues.iloc[1:])


def test_advice_does_not_send_an_option_to_an_unrelated_call():
    with pytest.raises(mv.OptionError, match="Its options are") as refusal:
        mv.lda("c ~ x", DATA, threshold=0.3)
    assert "belongs" not in str(refusal.value)
