"""The rules of an expression: what is learned, what is checked, and what is refused."""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from patsy import Treatment

import mvmodels as mv
from mvmodels.design.build import build_design
from tests.support import assert_close

FACTOR = 2.0


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(60, 3)), columns=["y", "x", "z"])
    dates = pd.date_range("2020", periods=60)
    return frame.assign(g=np.resize(["p", "q", "r"], 60), k=np.arange(60) % 5 + 1, t=dates)


def column(code, data):
    design = build_design(f"~ {code}", data, response="none", keep_missing=True, predictors="raw")
    return design.predictor_frame().iloc[:, 0].astype(float)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("I((a > 0) + (b > 0))", [2, 1, np.nan, np.nan]),
        ("I(a > 0 | b > 0)", [1, 1, 1, np.nan]),
        ("I(a > 0 & b > 0)", [1, 0, np.nan, 0]),
        ("I(a %in% 1:2)", [1, 1, 0, 0]),
        ("I(a not in [1])", [0, 1, 1, 1]),
        ("I(0 < b < 3)", [1, 0, 0, 0]),
        ("I(-2^2 + a)", [-3, -2, np.nan, np.nan]),
        ("np.where(a > 1, 5, b)", [1, 5, np.nan, np.nan]),
        ("np.where(np.isnan(a), 0, a)", [1, 2, 0, 0]),
        ("(a > 1).astype(int)", [0, 1, np.nan, np.nan]),
        ("a.fillna(a.mean())", [1, 2, 1.5, 1.5]),
        ("a.apply(lambda b: b^2 if b > 1 else -b)", [-1, 4, np.nan, np.nan]),
        ("I([max(v, 0) for v in b])", [1, 0, 3, 0]),
        ("I(sum([a, b]))", [2, 0, np.nan, np.nan]),
        ("np.vstack([b, b]).mean(axis=0)", [1, -2, 3, -4]),
        ("b.map({1: 7, -2: 8})", [7, 8, np.nan, np.nan]),
        ("cbind(a, b)[:, 1]", [1, -2, 3, -4]),
        ("cbind(a, b)[, 1]", [1, 2, np.nan, np.nan]),
        ("I(b in range(2))", [1, 0, 0, 0]),
        ("I(s.str[0:1] == 'a')", [1, 0, 1, np.nan]),
        ("s.str.contains('\\d')", [1, 0, 0, np.nan]),
        ("I(s + '!' == 'b!')", [0, 1, 0, np.nan]),
        ("round(b * 0.15, 1)", [0.1, -0.3, 0.4, -0.6]),
    ],
)
def test_values(code, expected):
    data = {"a": [1, 2, None, None], "b": [1, -2, 3, -4], "s": ["a1", "b", "ab", None]}
    assert_close(column(code, data), expected)


@pytest.mark.parametrize(
    "term",
    [
        "I((t - t.min()).dt.days)", "as.numeric(t)", "I(k / k.max())", "I(x - np.mean(z))",
        "I(x > x.quantile(0.3))", "I(x - x.iloc[0])", "I(x / len(x))",
        "I(x - x[g == 'p'].median())",
        "g.map(x.groupby(g).mean())", "bs(x, knots=np.quantile(x, [0.3, 0.6]))", "I(x * spread(z))",
        "cut(x, 3)", "as.numeric(factor(g))", "I(k %in% k[x > 1.5])", "squared(x)", "cr(x, df=3)",
    ],
)  # fmt: skip
def test_summaries_are_learned_and_row_wise_code_passes(data, term):
    def spread(x):
        return x.max() - x.min()

    def squared(x):
        return x**2

    fit = pickle.loads(pickle.dumps(mv.mlm(f"y ~ {term}", data).fit()))
    for rows in ([59], [1, 0], [7, 31, 58]):
        assert_close(fit.predict(data.iloc[rows]), fit.fittedvalues.iloc[rows])


@pytest.mark.parametrize(
    "term",
    ["rank(x)", "x.rank()", "x.cumsum()", "x.cummax()", "x.shift()", "np.sort(x)", "share(k)",
     "x.groupby(g).transform('mean')", "pd.qcut(x, 2, labels=False)",
     "x.pipe(lambda v: v - v.min())",
     "I(x * (1:60))", "g.astype('category').cat.codes", "x.apply(lambda v: v - x.mean())"],
)  # fmt: skip
def test_code_that_reads_other_rows_never_predicts_wrongly_in_silence(data, term, recwarn):
    def share(k):
        return k / k.max()

    # By default Python shows a warning only once for each line.
    warnings.simplefilter("always")
    fit, n_told = mv.mlm(f"y ~ {term}", data).fit(), 0
    fitted = fit.fittedvalues.reindex(data.index)
    for rows in ([0, 1], [4, 9], [59], [47, 2], range(60), range(59, -1, -1)):
        recwarn.clear()
        try:
            found = fit.predict(data.iloc[list(rows)])
        except mv.MVModelsError:
            found = None
        if found is None or any("other rows" in str(each.message) for each in recwarn):
            n_told += 1
        else:
            assert_close(found, fitted.iloc[list(rows)])
    assert n_told


def test_a_column_that_is_only_summarised_is_not_needed_again(data):
    fit = mv.mlm("y ~ I(x - mean(z))", data).fit()
    assert_close(fit.predict(data[["x"]]), fit.fittedvalues)


@pytest.mark.parametrize(
    "term",
    [
        "factor(k)",
        "I(k == 2)",
        "I(k %in% c(2, 3))",
        "log(k)",
        "k",
        "s",
        "I(s == 2)",
        "f",
        "as.numeric(f)",
    ],
)
def test_text_and_numbers_match_in_new_data(data, term):
    data = data.assign(s=data["k"].astype(str), f=pd.Categorical(data["k"], [5, 4, 3, 2, 1]))
    fit = mv.mlm(f"y ~ {term}", data).fit()
    new = {"k": ["2", "3"], "s": [2.0, 3.0], "f": ["2", "3"]}
    if term == "I(s == 2)":
        with pytest.raises(mv.DataError, match="It was text in the fit"):
            fit.predict(new)
        new["s"] = ["2", "3"]
    assert_close(fit.predict(new), fit.fittedvalues.iloc[1:3])


@pytest.mark.parametrize(("fitted", "new"), [(int, "308"), (str, 308), (str, 308.0)])
def test_a_group_is_found_as_text_or_number(fitted, new):
    sleep = mv.datasets.load("sleepstudy").astype({"Subject": int}).astype({"Subject": fitted})
    fit = mv.lmer("Reaction ~ Days + (1 | Subject)", sleep).fit()
    assert_close(fit.predict({"Days": [1], "Subject": [new]}), [302.656101], rtol=1e-6)


def test_later_edits_of_the_callers_objects_change_nothing(data, monkeypatch):
    settings, table = SimpleNamespace(k=[1.0]), {"shift": 3.0}

    def bend(x):
        return FACTOR * np.abs(x + table["shift"])

    fit = mv.mlm("y ~ I(x * settings.k[0]) + bend(z)", data).fit()
    settings.k[0], table["shift"] = 100.0, 0.0
    monkeypatch.setitem(globals(), "FACTOR", 9.0)
    assert_close(fit.predict(data[:5]), fit.fittedvalues[:5])
    assert_close(fit.update(". ~ .").params, fit.params)


def test_the_callers_function_hides_ours_and_cannot_write_to_the_data(data):
    def cut(x):
        x[x < 0] = 0
        return x

    fit = mv.mlm("y ~ cut(x) + x", data).fit()
    assert_close(fit.params, mv.mlm("y ~ pmax(x, 0) + x", data).fit().params)


@pytest.mark.parametrize(
    "contrast", ["ContrastMatrix([[1, 0], [0, 1], [-1, -1]], ['a', 'b'])", "Treatment('q')", "own"]
)
def test_contrasts_pickle(data, contrast):
    own = Treatment("r")  # noqa: F841
    fit = mv.mlm(f"y ~ C(g, {contrast})", data).fit()
    thawed = pickle.loads(pickle.dumps(fit))
    assert_close(thawed.predict(data), fit.fittedvalues)
    assert_close(thawed.update(". ~ .").params, fit.params)


def test_members_and_matrices(data):
    other, matrix = data.rename(columns={"z": "w"}), data[["x", "z"]].to_numpy()  # noqa: F841
    expected = mv.mlm("y ~ x + z", data).fit()
    for formula, given, new in [
        ("other$y ~ other$x + other$w", data, {"x": data["x"], "w": data["z"]}),
        ("y ~ matrix[, 1] + matrix[, -1]", data, {"matrix": matrix}),
        ("y ~ m", {"y": data["y"], "m": matrix}, {"m": matrix}),
    ]:
        fit = mv.mlm(formula, given).fit()
        assert_close(fit.params, expected.params)
        assert_close(fit.predict(new), expected.fittedvalues)


def test_splines_beyond_the_data(mtcars):
    """R's values."""
    with pytest.warns(mv.MVModelsWarning, match="beyond 1.513 to 5.424"):
        found = mv.mlm("mpg ~ bs(wt, df = 4)", mtcars).fit().predict({"wt": [6.0]})
    assert_close(found, [[7.93803309]], rtol=1e-7)
    straight = mv.mlm("mpg ~ ns(wt, 3)", mtcars).fit().predict({"wt": [6, 7, 8]})
    assert_close(np.diff(straight["mpg"], 2), 0, atol=1e-10)


def test_the_names_of_intervals_are_rs(mtcars):
    names = mv.mlm("mpg ~ 0 + cut(wt, 3)", mtcars).exog_names
    assert [name[10:] for name in names] == ["[(1.51,2.82]]", "[(2.82,4.12]]", "[(4.12,5.43]]"]


def test_a_subscript_that_r_reads_otherwise_warns(data):
    with pytest.warns(mv.MVModelsWarning, match="count from 0"):
        mv.mlm("y ~ I(x - x[1])", data)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("np.log(k, x)", r"write log\(x, base\)"),
        ("log(k, bass=2)", "no argument 'bass'"),
        ("I(x - mean(gappy))", "na.rm=TRUE"),
        ("I(g == c('p', 'q'))", "%in%"),
        ("I(g > 2)", "compares text with a number"),
        ("I(factor(k) * 2)", r"as.numeric\(f\)"),
        ("log(g)", "needs numbers, and got text"),
        ("np.log(g)", "Does it take text"),
        ("x.dt.days", "no .dt for numbers"),
        ("I(x > 0 && z > 0)", "single &"),
        ("ave(x, g)", "groupby"),
        ("dplyr::lag(x)", "shift"),
        ("nowhere$x", "write just x"),
        ("log(length)", "no column 'length'"),
        ("C(g, Treatment('zz'))", "does not fit the levels"),
        ("cr(x)", "knots= or a df="),
        ("bs(x, df=2)", "at least 3"),
        ("range(x)[0]", "from 1 to 2"),
        ("I(x + 9^9^9^9)", "infinite"),
        ("I(x %in% 1:1e12)", "sequence"),
        ("ifelse(x > 0, factor(k), 0)", "codes"),
        ("C(factor(k), poly, 2):x", "needs the term 'x'"),
    ],
)
def test_mistakes_are_named_in_our_own_words(data, term, message):
    with pytest.raises(mv.MVModelsError, match=message):
        mv.mlm(f"y ~ {term}", data.assign(gappy=data["z"].shift()))
