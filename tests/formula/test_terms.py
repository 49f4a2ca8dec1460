import numpy as np
import pandas as pd
import patsy
import pytest

import mvmodels as mv
from mvmodels.design.build import build_design
from mvmodels.formula.parser import parse
from tests.support import assert_close, assert_printed


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("a*b*c", "1 a b c a:b a:c b:c a:b:c"),
        ("a:b + c", "1 c a:b"),
        ("(a + b + c)^2", "1 a b c a:b a:c b:c"),
        ("(a + b + c)**2 - b:a", "1 a b c a:c b:c"),
        ("a/b/c", "1 a a:b a:b:c"),
        ("(a + b)/c", "1 a b a:b:c"),
        ("a + b %in% a", "1 a b:a"),
        ("(a + b):(c + d)", "1 a:c a:d b:c b:d"),
        ("-1 + a", "a"),
        ("a + 0", "a"),
        ("a + -1", "a"),
        ("0 + a + 1", "1 a"),
        (". - c", "1 a b d"),
        (".^2 - a:.", "1 b c d b:c b:d c:d"),
        ("Q('a') + a", "1 a"),
        ("a*(0 + b)", "a b a:b"),
        ("a/(b - 1)", "a a:b"),
        ("a - (b - 1)", "1 a"),
        ("a + (b>1)", "1 a (b>1)"),
    ],
)
def test_operators_expand_as_in_r(right, terms):
    assert [
        term.code.replace(" ", "") for term in parse(f"log(y) ~ {right}", "yabcd").terms
    ] == terms.split()


@pytest.mark.parametrize(
    ("left", "names"),
    [
        ("cbind(mpg, hp)", ["mpg", "hp"]),
        ("mpg + hp", ["mpg", "hp"]),
        ("cbind(lm = log(mpg), hp/100)", ["lm", "hp / 100"]),
        ("mpg - hp", ["mpg - hp"]),
        ("mpg + 1", ["mpg + 1"]),
        ("mpg + hp > 150", ["mpg + hp > 150"]),
        ("cbind(`mpg`, I(am == 1))", ["mpg", "I(am == 1)"]),
    ],
)
def test_left_sides(mtcars, left, names):
    assert build_design(f"{left} ~ wt", mtcars).response_names == names


@pytest.mark.parametrize(
    "right",
    ["a*b", "a:b", "0 + a:b", "a:x", "a*x + b:x", "C(a, Sum)*b", "0 + C(a, Helmert) + b",
     "bs(x, df=4):a", "I(x**2) + np.log(x + 9)", "a:b:x", "standardize(x) + cr(x, df=3)"],
)  # fmt: skip
def test_names_and_columns_are_patsys(right):
    rng = np.random.default_rng(0)
    data = {"a": rng.choice(list("pqr"), 40), "b": rng.random(40) < 0.5, "x": rng.normal(size=40)}
    expected = patsy.dmatrix(right, data, return_type="dataframe")
    design = build_design(f"~ {right}", data, response="none")
    assert sorted(design.column_names) == sorted(expected.columns)
    assert_close(design.matrix(), expected[design.column_names], atol=1e-12)


def test_terms_keep_the_written_order(mtcars):
    table = mv.mlm("mpg ~ wt + factor(cyl)", mtcars).fit().anova().table
    assert_printed(table["sum_sq"].iloc[:2], "847.725", "95.263")


def test_caret_inside_a_call_is_a_power():
    x = np.array([1, 2, 3, 100_000])
    matrix = build_design("~ I(x^2) + I(x^4)", {"x": x}, response="none").predictor_matrix()
    assert_close(matrix, x[:, None] ** np.array([2.0, 4.0]))


@pytest.mark.parametrize("square", ["wt^2", "wt**2"])
def test_a_bare_square_warns(mtcars, square):
    with pytest.warns(mv.MVModelsWarning, match=r"I\(wt\^2\) or poly") as caught:
        model = mv.mlm(f"mpg ~ wt + {square}", mtcars)
    assert caught[0].filename == __file__
    assert list(model.fit().params.index) == ["Intercept", "wt"]


@pytest.mark.parametrize(
    ("condition", "query"),
    [
        ("wt > 3 & manual", "wt > 3 and manual"),
        ("!wt > 3 | cyl == 8 & hp > 200", "wt <= 3 or (cyl == 8 and hp > 200)"),
        ("(wt > 3) & ~manual", "wt > 3 and not manual"),
        ("cyl %in% c(4, 8)", "cyl != 6"),
    ],
)
def test_conditions_have_rs_precedence(mtcars, condition, query):
    data = mtcars.assign(manual=mtcars["am"] == 1)
    found = build_design(f"mpg ~ I({condition})", data).predictor_matrix()[:, 0]
    assert_close(found, data.eval(query))


def test_a_model_points_to_fit(mtcars):
    with pytest.raises(AttributeError, match=r"\.fit\(\)"):
        mv.mlm("mpg ~ wt", mtcars).summary()
    with pytest.raises(mv.FormulaError, match="formula comes first"):
        mv.mlm(mtcars, "mpg ~ wt")


def test_update(mtcars):
    fit = mv.mlm("cbind(mpg, hp) ~ wt*qsec", mtcars).fit()
    assert fit.update(". ~ . - wt:qsec + am").formula == "cbind(mpg, hp) ~ wt + qsec + am"
    assert fit.update("~ . - 1").formula == "cbind(mpg, hp) ~ 0 + wt + qsec + wt:qsec"
    assert list(fit.update("cbind(., disp) ~ .").params) == ["mpg", "hp", "disp"]
    assert list(fit.update("mpg ~ .").update("log(.) ~ .").params) == ["log(mpg)"]


@pytest.mark.parametrize(
    ("old", "change", "new"),
    [
        ("mpg - qsec ~ wt", ".^2 ~ .", "(mpg - qsec)^2 ~ wt"),
        ("mpg/qsec ~ wt", "1/. ~ 0 + .", "1 / (mpg / qsec) ~ 0 + wt"),
        ("mpg ~ wt + hp", ". + 1 ~ . + I(.^2)", "mpg + 1 ~ wt + hp + I((wt + hp)^2)"),
        ("mpg + hp ~ wt", "log(.) ~ .", "log(cbind(mpg, hp)) ~ wt"),
        ("mpg + hp ~ wt", ". + qsec ~ .", "cbind(mpg, hp, qsec) ~ wt"),
    ],
)
def test_update_substitutes_whole_sides(mtcars, old, change, new):
    fit = mv.mlm(old, mtcars).fit().update(change)
    assert fit.formula == new
    assert_close(fit.params, mv.mlm(new, mtcars).fit().params)


def test_random_blocks():
    formula = parse("y ~ x + (x || a) + (1 | b/c)", "yxabc")
    assert [block.code for block in formula.random] == ["(x || a)", "(1 | b)", "(1 | b:c)"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("mpg ~ wt + (1 | cyl)", "mv.lmer"),
        ("mpg ~ wt | cyl", "mv.lmer"),
        ("mpg ~ wtt", "Did you mean 'wt'"),
        ("mpg ~ log(WT)", "Did you mean 'wt'"),
        ("mpg ~ . - qsce", "Did you mean 'qsec'"),
        ("mpg ~ type", "no column 'type'"),
        ("mpg wt", "exactly one '~'"),
        ("mpg ~", "Nothing follows"),
        ("~ wt", "needs a response"),
        ("mpg ~ wt +", "ends after"),
        ("mpg ~ (wt", "closing"),
        ("mpg ~ wt hp", "backticks"),
        ("mpg ~ 2*wt", "not a term"),
        ("mpg ~ wt^0.5", "whole number"),
        ("mpg ~ mpg + wt", "both sides"),
        ("cbind(mpg, mpg) ~ wt", "twice"),
        ("cbind(a = mpg, a = hp) ~ wt", "Two responses"),
        ("mpg ~ hp*offset(wt)", "offset can only be added"),
        ("mpg ~ lg(wt)", "no function 'lg'"),
        ("mpg ~ poly(am, 2)", "distinct values"),
        ("mpg ~ I(2)", "one value for each"),
        ("mpg ~ factor(cyl, levels=c(4, 6))", "leave out 8"),
    ],
)
def test_mistakes_are_named(mtcars, formula, message):
    with pytest.raises(mv.MVModelsError, match=message):
        mv.mlm(formula, mtcars)


def test_a_thousand_columns():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1100, 1001))).add_prefix("v")
    fit = mv.mlm("v0 ~ .", data).fit()
    assert fit.rank == 1001
    assert_close(fit.anova(typ=2).table["F"].iloc[:-1], fit.tvalues["v0"].iloc[1:] ** 2, rtol=1e-7)
