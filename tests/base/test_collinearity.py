"""Shares that sum to 100 but for rounding are never analysed in silence."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv


@pytest.fixture
def shares():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(100 * rng.dirichlet([3, 3, 3], 60), columns=["a", "b", "c"]).round(5)
    return frame.assign(x=rng.normal(size=60), z=rng.normal(size=60))


@pytest.mark.parametrize(
    "ask",
    [
        lambda d: mv.cancor("x + z ~ a + b + c", d).fit(),
        lambda d: mv.sur({name: f"{name} ~ x" for name in "abc"}, d).fit(),
        lambda d: mv.mlm("a + b + c ~ x", d).fit().llf,
    ],
)
def test_an_exact_method_warns_and_names_the_columns(shares, ask):
    with pytest.warns(mv.MVModelsWarning, match="'c' can be computed from 'a' and 'b'"):
        ask(shares)


def test_multivariate_tests_refuse(shares):
    with pytest.raises(mv.DataError, match="'c' can be computed from 'a' and 'b'"):
        mv.mlm("a + b + c ~ x", shares).fit().anova()


def test_one_wild_row_is_no_relation(shares):
    shares.loc[0, ["a", "b"]] = 1e8
    fit = mv.mlm("a + b ~ x", shares).fit()
    # The same model, in responses that are far from collinear.
    same = mv.mlm("cbind(a, b - a) ~ x", shares).fit()
    assert fit.llf == pytest.approx(same.llf, rel=1e-8)
    pd.testing.assert_frame_equal(fit.anova().table, same.anova().table, rtol=1e-7)
