"""Long data, derived columns, rare classes, awkward predictors, and mistakes in pooling."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.formula.frames import Source
from mvmodels.imputation.columns import usable_columns
from mvmodels.imputation.products import products
from tests.benchmarks.error_rates import imputation as designs
from tests.support import assert_close, dataset

LONG = {"unit": "id", "time": "visit"}


def filled(frame, m=2, **options):
    return mv.impute(frame, m=m, rng=1, n_iter=2, **options)


def draw(design, **options):
    return design(np.random.default_rng(0), **options)[0]


def test_long_data_keep_their_layout_and_gain_the_absent_visits():
    data = draw(designs.dropout).sample(frac=1, random_state=0)
    data = data.assign(age=(20.0 + data["id"] % 37).mask(data["id"] < 5), n=data["y"].round())
    data = data.astype({"n": int}).assign(week=data["visit"].astype(int) * 4)
    data.loc[(data["id"] == 9) & (data["visit"] == 0), "age"] = np.nan
    frame = filled(data, **LONG)[0]
    assert len(frame) == 360
    assert frame.notna().all().all()
    assert frame.index.is_unique
    pd.testing.assert_frame_equal(frame[: len(data)].mask(data.isna()), data)
    assert frame.groupby("id")[["age", "arm"]].nunique().eq(1).all().all()
    assert frame["week"].eq(4 * frame["visit"]).all()
    assert filled(data, exclude="y", by="arm", **LONG)[0]["y"].count() == len(data)


def test_missingness_shows_dropout_by_arm():
    data = draw(designs.dropout)
    found, last = mv.missingness(data, by="arm", **LONG), data[data["visit"] == 2]
    assert (found.nobs, found.n_complete) == (120, len(last))
    shares = found.by_group.xs("y at visit 2", level="variable")["share"]
    assert_close(shares, 1 - last.groupby("arm").size() / 60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "id"}, "both unit= and time="),
        ({"unit": "arm", "time": "visit"}, "must identify a row"),
        ({"unit": "id", "time": "y"}, "planned visits"),
        ({**LONG, "by": "visit"}, "must group the subjects"),
    ],
)
@pytest.mark.parametrize("call", [mv.impute, mv.missingness])
def test_bad_long_data_are_refused(call, options, message):
    with pytest.raises(mv.MVModelsError, match=message):
        call(draw(designs.dropout), **options)


@pytest.mark.parametrize(
    ("design", "change", "message"),
    [
        (designs.clusters, lambda d: d, "share a value of 'site'"),
        (
            designs.clusters,
            lambda d: pd.DataFrame({"k": d["site"], "y": d["y"] + d["site"] % 3}),
            "share a value of 'k'",
        ),
        (designs.clusters, lambda d: d.rename(columns={"site": "id"}), "unit= and time="),
        (designs.clusters, lambda d: d.assign(site=d["site"].map("{:04d}".format)), "lmer"),
        (designs.unmeasured_group, lambda d: d, "no value of 'y' where 'g' is 'c'"),
        (designs.near_copy, lambda d: d.assign(end=d["end"][20:]), "nearly copies"),
    ],
)
def test_what_cannot_be_imputed_well_draws_a_warning(design, change, message):
    with pytest.warns(mv.MVModelsWarning, match=message):
        filled(change(draw(design)))


def test_functions_of_a_column_stay_consistent_with_it():
    data = draw(designs.logarithm, n=2000)
    data = data.assign(square=data["y"] ** 2, band=pd.cut(data["y"], [-9, 0, 1, 9]))
    frame = pd.concat(list(filled(data, m=5)))
    assert_close(frame[["cost", "square"]].T, [np.exp(frame["y"]), frame["y"] ** 2])
    assert frame["band"].eq(pd.cut(frame["y"], [-9, 0, 1, 9])).all()
    slopes = [np.polyfit(d["x"], d["y"], 1)[0] for d in (frame, data.dropna())]
    assert_close(*slopes, 0, 0.025)


def test_a_rare_class_stays_rare():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 25))).add_prefix("x")
    data["event"] = pd.Series(["yes"] * 6 + ["no"] * 194)
    share = np.mean([each["event"][200:].eq("yes").mean() for each in filled(data, m=30)])
    assert 0.015 < share < 0.055


@pytest.mark.parametrize("design", [designs.large_factor, designs.near_copy, designs.named_index])
def test_awkward_predictors_are_used(design):
    data, _, formula, name, _ = design(np.random.default_rng(0))
    slopes = [mv.mlm(formula, d).fit().params.loc[name].item() for d in (data, *filled(data, 10))]
    assert abs(np.mean(slopes[1:]) - slopes[0]) < 0.07


def test_codes_of_digits_are_not_measurements():
    data = dataset("blues").assign(code=[f"{k:04d}" for k in range(100)], site=["07", "12"] * 50)
    assert filled(data)[0][["code", "site"]].equals(data[["code", "site"]])
    with pytest.raises(mv.DataError, match=r"astype\('category'\)"):
        filled(data.assign(pre=data["pre"].astype(str)))


def test_pool_tells_of_identical_fits_and_dropped_rows():
    blues = dataset("blues")
    with pytest.warns(mv.MVModelsWarning, match="fits are identical"):
        fit = mv.pool([mv.mlm("m8 ~ pre", blues).fit()] * 2)
    assert "48 dropped" in str(fit.summary())
    # A model of columns that had no gaps rightly has identical fits.
    assert "identical" not in str(
        mv.pool(mv.mlm("pre ~ drug", d).fit() for d in filled(blues)).summary()
    )


@pytest.mark.filterwarnings("ignore:Up to .* of the information is missing")
def test_a_pool_predicts_with_the_options_of_its_fits():
    frames = filled(draw(designs.dropout), **LONG)
    fits = [mv.lmer("y ~ arm + (1 | id)", frame).fit() for frame in frames]
    expected = np.mean([fit.params.sum() for fit in fits])
    assert_close(mv.pool(fits).predict({"arm": [1]}, random=False), [expected])
    fit = mv.pool([mv.logit("arm ~ y", frame).fit() for frame in frames])
    assert fit.predict(threshold=0.4).eq(1).equals(fit.predict_proba().iloc[:, 1] > 0.4)


@pytest.mark.parametrize("keys", [["id"], ["visit"], ["id", "visit"], ["arm", "id", "visit"]])
def test_an_index_of_subjects_names_the_subjects_of_the_added_rows(keys):
    data = draw(designs.dropout).set_index(keys, drop=False)
    frame = filled(data, **LONG)[0]
    assert len(frame) > len(data)
    assert frame.index.equals(frame.set_index(keys).index)


def test_a_close_correlate_is_not_taken_for_a_function():
    rng = np.random.default_rng(0)
    for _ in range(10):
        before = pd.Series(rng.normal(85, 15, 40))
        data = pd.DataFrame({"before": before[2:], "after": before[14:] + rng.normal(0, 1.5, 26)})
        assert "functions" not in str(
            filled(data.assign(arm=data.index % 2).reindex(range(40))).summary()
        )


@pytest.mark.parametrize("n", [25, 300])
def test_the_least_skewed_column_is_modelled_and_the_others_follow(n):
    data = draw(designs.logarithm, n=n)
    data.insert(2, "change", data["cost"] - data["x"])
    imputed = filled(data.assign(square=data["y"] ** 2))
    notes, frame = " ".join(imputed.summary().notes), imputed[0]
    assert "'cost' of 'y'" in notes
    assert_close(frame["square"], frame["y"] ** 2)
    error = (frame["change"] - frame["cost"] + frame["x"])[data["y"].isna()]
    assert error.abs().median() < 10 / n


@pytest.mark.parametrize("call", [filled, mv.missingness])
def test_a_repeated_identifier_draws_a_warning_wherever_it_is(call):
    data = draw(designs.dropout).reset_index(drop=True)
    data = data.assign(y=data["y"][5:])
    indexed, renamed = data.set_index(["id", "visit"]), data.rename(columns={"id": "record_id"})
    for frame, options in [(indexed, {}), (renamed, {}), (data, {"exclude": "id"})]:
        with pytest.warns(mv.MVModelsWarning, match="unit= and time="):
            call(frame, **options)
    with pytest.raises(mv.DataError, match="reset_index"):
        call(indexed, **LONG)


def test_a_slip_in_a_constant_column_draws_a_warning_but_a_rare_event_does_not():
    data = draw(designs.dropout).reset_index(drop=True)
    filled(data.assign(event=data.index == 7), **LONG)
    data.loc[7, "arm"] = 0
    with pytest.warns(mv.MVModelsWarning, match="'arm' changes .* 'id' is '7'"):
        filled(data, **LONG)


def test_a_visit_at_which_a_column_is_not_measured_stays_missing():
    data = draw(designs.dropout).reset_index(drop=True)
    data["z"] = pd.Series(np.cos(data.index**2)).mask(data["visit"] == 1)
    with pytest.warns(mv.MVModelsWarning, match="'z at visit 1', where nothing was observed"):
        frame = filled(data, **LONG)[0]
    assert frame["z"].isna().equals(frame["visit"] == 1)


def test_a_product_or_ratio_draws_a_warning_but_a_sum_does_not():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"kg": rng.normal(75, 12, 80), "m": rng.normal(1.7, 0.09, 80)}).round(2)
    data = data.assign(kg=data["kg"][15:], z=rng.normal(size=80), w=rng.normal(size=80))
    for derived in ["kg / m**2", "(kg - 75) * (m - 1.7)", "kg * z"]:
        values = data.eval(derived).round(3)
        shifted = data.eval("kg = kg - 75\nm = m - 1.7") if "75" in derived else data
        with pytest.warns(mv.MVModelsWarning, match="'kg', '[mz]'.* 'new' is a product or ratio"):
            filled(shifted.assign(new=values))
    filled(data.assign(new=data["kg"] + 100 * data["m"]))


@pytest.mark.parametrize("seed", range(4))
def test_a_count_with_many_zeros_is_no_code_of_clusters(seed):
    rng = np.random.default_rng(seed)
    cigarettes = rng.poisson(12, 500) * (rng.random(500) < 0.4)
    smoker = pd.Series(1.0 * (cigarettes > 0)).mask(rng.random(500) < 0.2)
    mv.impute({"cigarettes": cigarettes, "smoker": smoker, "y": rng.normal(size=500)}, 2, rng=0)


@pytest.mark.parametrize("level", "abc")
def test_a_product_with_one_level_among_columns_that_are_missing_together(level):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 8))).add_prefix("x")
    data[::4] = np.nan
    data["g"] = rng.choice(list("abc"), 300)
    with pytest.warns(mv.MVModelsWarning, match="'x3', 'g' and 'v' is a product"):
        mv.impute(data.assign(v=data["x3"] * (data["g"] == level)), 2, rng=0)


@pytest.mark.parametrize("layout", ["in order", "shuffled"])
def test_numeric_codes_of_clusters_under_any_name(layout):
    rng, code = np.random.default_rng(0), np.arange(400) // 10
    y = pd.Series(rng.normal(size=400) + rng.normal(0, 0.5, 40)[code]).mask(rng.random(400) < 0.3)
    data = pd.DataFrame({"gp": code + 1, "y": y})
    if layout == "shuffled":
        data = data.assign(arm=rng.integers(2, size=40)[code]).sample(frac=1, random_state=0)
    with pytest.warns(mv.MVModelsWarning, match="share a value of 'gp'"):
        mv.impute(data, 2, rng=0)


@pytest.mark.parametrize("seed", range(8))
def test_measurements_and_rare_events_are_neither_clusters_nor_products(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(100, 15, (3000, 4)).round()).add_prefix("x")
    events = pd.DataFrame(1.0 * (rng.random((3000, 3)) < 0.01)).add_prefix("d")
    data = data.assign(band=data["x0"] // 10).join(events.mask(rng.random((3000, 3)) < 0.1))
    mv.impute(data, 2, n_iter=1, rng=0)
    items = rng.normal(size=(40, 1)) + rng.normal(size=(40, 12)) > rng.uniform(-0.3, 1.8, 12)
    items = pd.DataFrame(1.0 * items).add_prefix("q")
    items[::7] = np.nan
    assert not products(usable_columns(Source(items), ())[0])


def test_littles_test_beside_a_change_from_baseline():
    long = mv.datasets.load("blues").melt("id", ["pre", "m2", "m3"], "visit", "y").dropna()
    plain = mv.missingness(long, unit="id", time="visit")
    long["change"] = long["y"] - long.groupby("id")["y"].transform("first")
    assert mv.missingness(long, unit="id", time="visit").pvalue == pytest.approx(plain.pvalue)


def test_an_unmeasured_numeric_code_or_cell():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"country": rng.integers(1, 13, 600), "y": rng.normal(size=600)})
    data = data.assign(arm=rng.choice(["a", "b"], 600), sex=rng.integers(2, size=600))
    data["site"] = rng.integers(5, size=600)
    for where, message in [
        ("arm == 'a' and site == 2", "'y' where 'arm' is 'a' and 'site' is '2'"),
        ("country == 6", "'y' where 'country' is '6'"),
        ("arm == 'a' and sex == 1", "'y' where 'arm' is 'a' and 'sex' is '1'"),
    ]:
        with pytest.warns(mv.MVModelsWarning, match=message):
            mv.impute(data.assign(y=data["y"].mask(data.eval(where))), 2, rng=0)
    mv.impute(data.assign(y=data["y"].mask(rng.random(600) < 0.8)), 2, rng=0)


def test_rows_in_order_of_a_measurement_and_a_scale_named_family():
    rng, day = np.random.default_rng(0), 1 + np.arange(300) // 5
    y = pd.Series(rng.normal(size=300)).mask(rng.random(300) < 0.2)
    data = {"day": day, "weekend": day % 7 > 4, "family": rng.integers(4, 29, 300), "y": y}
    mv.impute(data, 2, rng=0)


@pytest.mark.parametrize("seed", range(6))
def test_dropout_that_depends_on_a_score_leaves_no_unmeasured_group(seed):
    rng = np.random.default_rng(seed)
    pre = np.sort(rng.normal(20, 5, 3000).round())
    post = pd.Series(pre + rng.normal(0, 4, 3000)).mask(pre + rng.logistic(0, 3, 3000) > 24)
    mv.impute({"pre": pre, "post": post}, 2, n_iter=1, rng=0)


def test_adjacent_unmeasured_codes_are_all_named():
    rng, code = np.random.default_rng(0), np.arange(2000) % 100
    y = pd.Series(rng.normal(size=2000)).mask(rng.random(2000) < 0.3).mask(code // 4 == 5)
    with pytest.warns(mv.MVModelsWarning, match="'country' is '20', '21', '22' and '23'"):
        mv.impute({"country": code, "y": y}, 2, rng=0)


@pytest.mark.parametrize("name", ["AGENCY", "DAYCARE"])
def test_a_code_whose_name_only_contains_that_of_a_measurement(name):
    rng, code = np.random.default_rng(0), 1 + np.arange(300) // 10
    y = pd.Series(rng.normal(size=300)).mask(rng.random(300) < 0.25)
    with pytest.warns(mv.MVModelsWarning, match=f"share a value of '{name}'"):
        mv.impute({name: code, "arm": code % 2, "y": y}, 2, rng=0)
