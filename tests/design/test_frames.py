import pickle
from math import log  # noqa: F401  (must not hide the formula's own log)

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.design.build import build_design
from tests.support import assert_close


def params(formula, data, **options):
    return mv.mlm(formula, data, **options).fit().params


def test_a_text_response_is_named(iris):
    with pytest.raises(mv.DataError, match="'Species' must be numeric"):
        mv.mlm("cbind(Sepal.Length, Species) ~ Petal.Width", iris)


@pytest.mark.parametrize(
    "call", ["center(wt)", "scale(wt)", "poly(wt, 2)", "bs(wt, 4)", "I(wt > 3)"]
)
def test_one_nan_under_a_transform_drops_one_row(mtcars, call):
    mtcars.loc["Valiant", "wt"] = np.nan
    fit = mv.mlm(f"mpg ~ {call}", mtcars).fit()
    assert fit.nobs == 31
    assert "31 used, 1 dropped" in str(fit.summary())
    assert_close(fit.predict(mtcars.head(6)), [*fit.fittedvalues.to_numpy()[:5], [np.nan]])


def test_transforms_learn_before_rows_are_dropped(mtcars):
    mtcars.loc[mtcars["wt"] > 4, "mpg"] = np.nan
    expected = ((mtcars["wt"] - mtcars["wt"].mean()) / mtcars["wt"].std())[mtcars["mpg"].notna()]
    assert_close(build_design("mpg ~ scale(wt)", mtcars).predictor_matrix()[:, 0], expected)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_dtypes(mtcars, backend):
    data = mtcars.assign(manual=mtcars["am"] == 1, g=mtcars["gear"].map({3: "x", 4: "y", 5: "z"}))
    nullable = data.convert_dtypes(dtype_backend=backend)
    for row, column in enumerate(["hp", "wt", "manual", "g", "cyl"]):
        nullable.loc[nullable.index[row], column] = pd.NA
    formula = "cbind(mpg, log(hp)) ~ wt + manual + g + factor(cyl) + I(g == 'x'):qsec"
    pd.testing.assert_frame_equal(params(formula, nullable), params(formula, data.iloc[5:]))


def test_an_unused_first_level_is_dropped(iris):
    fit = mv.mlm("Sepal.Length ~ Species", iris.iloc[50:]).fit()
    assert list(fit.params.index) == ["Intercept", "Species[T.virginica]"]


def test_relevel(iris):
    fit = mv.mlm("Sepal.Length ~ relevel(Species, ref='virginica')", iris).fit()
    assert_close(fit.params.iloc[0], [6.588])
    assert_close(fit.predict({"Species": ["setosa"]}), [[5.006]])


NAMES = ["C", "I", "log", "my var", "a.b", "it's", 'say "x"', "class", "größe", "a`b", "x\\y", 7]


@pytest.mark.parametrize("name", NAMES)
def test_any_column_name_works_and_prints_as_written(mtcars, name):
    data = mtcars[["mpg", "wt"]].rename(columns={"wt": name})
    fit = mv.mlm("mpg ~ .", data).fit()
    assert list(fit.params.index) == ["Intercept", str(name)]
    assert_close(fit.update(". ~ .").predict(data), mv.mlm("mpg ~ wt", mtcars).fit().fittedvalues)


def test_a_column_does_not_hide_a_function(mtcars):
    data = mtcars.rename(columns={"cyl": "C", "wt": "I", "hp": "log", "qsec": "lambda"})
    expected = params("mpg ~ factor(cyl) + I(wt^2) + log(hp) + sqrt(qsec)", mtcars)
    assert_close(params("mpg ~ C(C) + I(I^2) + log(log) + sqrt(lambda)", data), expected)


@pytest.mark.parametrize(
    ("spoil", "shown"),
    [
        (lambda text: text.str.replace(".", ","), "'1,513'"),
        (lambda text: text + " ", "'1.513 '"),
        (lambda text: text.mask(text == "2.62", "n/a"), "'n/a'"),
    ],
)
@pytest.mark.parametrize("formula", ["mpg ~ x", "x ~ mpg", "mpg ~ log(x)"])
def test_numbers_stored_as_text(mtcars, spoil, shown, formula):
    data = mtcars.assign(x=spoil(mtcars["wt"].astype(str)))
    with pytest.raises(mv.DataError, match=rf"stored as text, such as {shown}.*factor\(x\)"):
        mv.mlm(formula, data)
    assert len(params("mpg ~ factor(x)", data)) == 29


def test_a_few_codes_as_text_are_a_factor(mtcars):
    assert len(params("mpg ~ cyl", mtcars.astype({"cyl": str}))) == 3


def test_an_identifier_under_the_dot(mtcars):
    with pytest.raises(mv.DataError, match=r"'car'.*identifier"):
        mv.mlm("mpg ~ .", mtcars.reset_index())


@pytest.mark.parametrize(
    ("value", "term"), [(np.inf, "wt"), (0, "log(wt)"), (-1, "sqrt(wt)"), (np.inf, "scale(wt)")]
)
def test_infinite_values_name_column_and_row(mtcars, value, term):
    mtcars.loc["Valiant", "wt"] = value
    with pytest.raises(mv.DataError, match=r"wt.* is infinite or undefined in row 'Valiant'"):
        mv.mlm(f"mpg ~ {term}", mtcars)


def test_a_repeated_index_stays_aligned(mtcars):
    data = mtcars.set_axis(["a", "b"] * 16)
    data.iloc[2, 0] = np.nan
    fit = mv.mlm("mpg ~ wt", data, weights=data["carb"]).fit()
    assert_close(fit.resid["mpg"] + fit.fittedvalues["mpg"], data["mpg"].dropna())
    assert fit.resid.index.equals(data["mpg"].dropna().index)


def test_a_repeated_name_matters_only_in_use(mtcars):
    data = mtcars.rename(columns={"hp": "disp"})
    assert len(params("mpg ~ wt", data)) == 2
    with pytest.raises(mv.DataError, match="several columns called 'disp'"):
        mv.mlm("mpg ~ disp", data)


def test_series_weights_align_by_label(mtcars):
    expected = params("mpg ~ wt", mtcars, weights="carb")
    assert_close(params("mpg ~ wt", mtcars, weights=mtcars["carb"].sort_values()), expected)
    with pytest.raises(mv.DataError, match="index of 'weights'"):
        mv.mlm("mpg ~ wt", mtcars, weights=mtcars["carb"].reset_index(drop=True))


def test_new_data(plastic):
    fit = mv.mlm("tear ~ rate + gloss", plastic).fit()
    new = pd.DataFrame({"rate": ["High", None], "gloss": plastic["gloss"][10]}, index=["u", "v"])
    assert_close(fit.predict(new)["tear"], [fit.fittedvalues["tear"][10], np.nan])
    assert list(fit.predict(new).index) == ["u", "v"]
    with pytest.raises(mv.DataError, match="level 'Medium'"):
        fit.predict(new.assign(rate="Medium"))
    with pytest.raises(mv.DataError, match="no column 'gloss'"):
        fit.predict(new[["rate"]])


def test_missing_raise(mtcars):
    mtcars.loc["Valiant", "wt"] = np.nan
    with pytest.raises(mv.DataError, match=r"'wt'.*'Valiant'"):
        mv.mlm("mpg ~ wt", mtcars, missing="raise")


def test_the_callers_names_are_captured_and_pickle(mtcars):
    power, extra = 2, mtcars["hp"].to_numpy(copy=True)

    def bend(x):
        return x**power

    fit = mv.mlm("log(mpg) ~ bend(wt) + I(qsec^power) + extra + bs(drat, 3)", mtcars).fit()
    extra[:] = 0
    expected = mv.mlm("log(mpg) ~ I(wt^2) + I(qsec^2) + hp + bs(drat, 3)", mtcars).fit()
    thawed = pickle.loads(pickle.dumps(fit))
    assert_close(thawed.predict(mtcars.assign(extra=mtcars["hp"])), expected.fittedvalues)
    assert_close(thawed.update(". ~ .").params, expected.params)
    with pytest.raises(mv.DataError, match="no column 'extra'"):
        fit.predict(mtcars)


def test_code_that_reads_other_rows_warns_on_new_data(mtcars):
    mv.mlm("mpg ~ I(wt.clip(2, 4))", mtcars).fit().predict(mtcars.head())
    with pytest.warns(mv.MVModelsWarning, match="depends on the other rows"):
        mv.mlm("mpg ~ I(wt - wt.shift())", mtcars).fit().predict(mtcars.head())


@pytest.mark.parametrize("n_rows", [50, 600_000])
def test_changing_the_frame_later_changes_nothing(n_rows):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(n_rows, 2)), columns=["y", "x"])
    expected = params("y ~ x", data)
    model = mv.mlm("y ~ x", data)
    data.iloc[:25, :] = 99.0
    assert_close(model.fit().params, expected)


def test_dates_are_refused_by_name(mtcars):
    data = mtcars.assign(day=pd.date_range("2020-01-01", periods=32))
    with pytest.raises(mv.DataError, match="'day' holds dates"):
        mv.mlm("mpg ~ day", data)
    assert len(params("mpg ~ day.dt.day", data)) == 2


def test_levels_that_differ_by_case_warn(plastic):
    plastic["rate"] = ["Low"] * 9 + ["low "] + ["High"] * 10
    with pytest.warns(mv.MVModelsWarning, match="'Low' and 'low '"):
        mv.mlm("tear ~ rate", plastic)


def test_a_categorical_response(mtcars):
    labels = build_design("cyl ~ wt", mtcars, response="categorical").response_labels()
    assert labels.levels == (4, 6, 8)
    assert list(labels.counts()) == [11, 7, 14]
