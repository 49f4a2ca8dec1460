"""Every method that inverts a covariance has the same tolerance."""

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.base.linalg import column_norms
from tests.support import assert_close

CALLS = {
    "hotelling": lambda d: mv.hotelling("cbind(u, a, b, c) ~ g", d),
    "box_m": lambda d: mv.box_m("cbind(u, a, b, c) ~ g", d),
    "mardia": lambda d: mv.mardia("~ . - g", d),
    "dist": lambda d: mv.dist(d, "mahalanobis", formula="~ . - g"),
    "outliers": lambda d: mv.outliers("~ . - g", d),
    "mcd": lambda d: mv.outliers("~ . - g", d, "mcd", rng=0),
    "gmm": lambda d: mv.gmm("~ . - g", d, k=1, covariance="full").fit(rng=0),
}


def shares(decimals):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(100 * rng.dirichlet([4, 3, 2], 80), columns=["a", "b", "c"])
    return frame.round(decimals).assign(u=rng.normal(size=80), g=["p", "q"] * 40)


@pytest.mark.parametrize("name", CALLS)
def test_rounding_is_no_variable(name):
    with pytest.raises(mv.DataError, match=r"'c' .* from 'a' and 'b' to four digits"):
        CALLS[name](shares(6).assign(a=lambda d: d["a"] * 1e-6, c=lambda d: d["c"] * 1e6))
    close = shares(6).assign(c=lambda d: d["c"] + 0.02 * np.cos(np.arange(80) ** 2))
    assert CALLS[name](close).summary().as_text()


def test_the_mcd_refuses_a_half_that_differs_from_a_plane_by_rounding():
    data = shares(5)
    data.loc[:9, "c"] += np.arange(10)
    with pytest.raises(mv.DataError, match="among 'a', 'b' and 'c'"):
        CALLS["mcd"](data)


@pytest.mark.parametrize("name", ["outliers", "mcd"])
def test_one_wild_row_is_no_relation(name):
    data = shares(3).drop(columns="c")
    data.loc[7, ["a", "b", "u"]] = 99_999_999
    assert CALLS[name](data).distances.idxmax() == 7


def test_long_columns_neither_overflow_nor_vanish():
    units = np.array([1e-200, 0, 1, 1e200])
    assert_close(column_norms(np.ones((10_000, 4)) * units), 100 * units, 1e-12)
