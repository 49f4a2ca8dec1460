import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mvmodels as mv

SUM = " + ".join(f"x{j}" for j in range(30))
WIDE = (
    pd.DataFrame(np.random.default_rng(0).integers(0, 2, (40, 30)) == 1)
    .add_prefix("x")
    .assign(y=np.arange(40.0))
)


@pytest.mark.parametrize(
    ("right", "limit"),
    [
        ("x0 + " * 50_000 + "x1", "formula_length"),
        ("(" * 60 + "x0" + ")" * 60, "formula_depth"),
        (f"({SUM})^20", "terms"),
        (SUM.replace("+", "*"), "terms"),
        (f"({SUM})^3:({SUM})^3", "terms"),
        (" + ".join([f"({SUM})^3"] * 30), "terms"),
        ("/".join(f"I(y + {j})" for j in range(60)), "formula_depth"),
        ("bs(y + 1, df=100000)", "design_columns"),
        (SUM.replace(" + ", ":"), "design_columns"),
    ],
    ids=lambda value: value[:15],
)
def test_a_refusal_says_how_to_raise_the_limit(right, limit):
    with pytest.raises(mv.LimitError, match=rf"mvmodels\.limits\.{limit}"):
        mv.mlm(f"y ~ {right}", WIDE)


def test_a_limit_can_be_moved(monkeypatch, mtcars):
    monkeypatch.setattr(mv.limits, "design_columns", 5)
    with pytest.raises(mv.LimitError, match="6 columns"):
        mv.mlm("mpg ~ factor(carb)", mtcars)
    monkeypatch.setattr(mv.limits, "design_columns", 6)
    assert mv.mlm("mpg ~ factor(carb)", mtcars).fit().rank == 6


DATA = pd.DataFrame(
    np.random.default_rng(0).normal(size=(12, 3)), columns=["y", "x", "a b"]
).assign(g=list("pqr") * 4)
ATOMS = st.sampled_from(["y", "x", "g", "`a b`", ".", "0", "1", "2", "0.5", "'p'", "z", "TRUE"])
CALLS = ["", "I", "log", "factor", "C", "scale", "poly", "relevel", "cbind", "bs", "c", "Q"]
OPERATORS = ["+", "-", "*", "/", ":", "^", "|", "||", "%in%", ",", "==", "=", " "]
WELL_NESTED = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(CALLS), inner)
        | st.builds("{}{}{}".format, inner, st.sampled_from(OPERATORS), inner)
    ),
    max_leaves=5,
)
SOUP = st.text("xyg~+-*:^()[]{}`'\\.,|=01 é\n\0", max_size=14)


@settings(max_examples=700, derandomize=True, deadline=None, database=None)
@given(st.builds("{} ~ {}".format, st.just("y") | WELL_NESTED, WELL_NESTED | SOUP) | SOUP)
@pytest.mark.filterwarnings("ignore::mvmodels.MVModelsWarning")
def test_any_formula_gives_a_fit_or_our_error(formula):
    with contextlib.suppress(mv.MVModelsError):
        fit = mv.mlm(formula, DATA).fit()
        assert fit.formula.split()[0] in str(fit.summary())
        np.testing.assert_allclose(fit.predict(DATA), fit.update(". ~ .").fittedvalues, atol=1e-9)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=12).filter(lambda name: name != "y"))
def test_any_column_name_is_only_a_name(name):
    fit = mv.mlm("y ~ .", DATA[["y", "x"]].rename(columns={"x": name})).fit()
    np.testing.assert_allclose(
        fit.update(fit.update(". ~ .").formula).params, mv.mlm("y ~ x", DATA).fit().params
    )
