"""Polars, Arrow and Dask frames: unused columns, long identifiers and later edits."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mvmodels as mv
from tests.support import assert_close

IDS = [None] + [2**60 + i % 6 for i in range(59)]


@pytest.fixture
def data():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)), columns=["a", "b", "c"])
    return frame.assign(g=np.repeat(["r", "q", "p"], 20))


def test_unused_columns_of_any_type_do_no_harm(data):
    odd = pl.from_pandas(data).with_columns(
        s=pl.struct("a", "b"), v=pl.concat_arr("a", "b"), w=pl.col("c").cast(pl.Int128)
    )
    expected = mv.mlm("a ~ c + g", data).fit().params
    for frame in (odd, odd.drop("w").to_arrow()):
        fit = pickle.loads(pickle.dumps(mv.mlm("a ~ c", frame).fit()))
        pd.testing.assert_frame_equal(
            pd.DataFrame(fit.update("~ . + g").params), pd.DataFrame(expected)
        )
        assert len(mv.dist("~ a + b", frame).condensed) == 60 * 59 / 2
        with pytest.raises(mv.DataError, match="'s' holds lists"):
            mv.mlm("a ~ s", frame)


def test_an_arrow_table_keeps_its_row_names(data):
    for named in (data.rename(index="row{}".format), data.iloc[10:]):
        fit = mv.mlm("a ~ .", pa.Table.from_pandas(named)).fit()
        assert list(fit.resid.index) == list(named.index)


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pl.DataFrame,
        pa.table,
        lambda columns: pl.DataFrame(columns).cast({"s": pl.Int128}),
        lambda columns: pd.DataFrame(columns).assign(s=pd.array(IDS, "Int64")),
    ],
)
@pytest.mark.parametrize("term", ["factor(s)", "C(s)"])
def test_long_identifiers_stay_distinct(data, make, term):
    frame = make({"a": data["a"].to_numpy(), "s": IDS})
    assert len(mv.mlm(f"a ~ {term}", frame).fit().params) == 6


def test_a_dask_frame_edited_later_changes_no_result(data):
    lazy, expected = dd.from_pandas(data, npartitions=3), mv.mlm("a ~ c", data).fit()
    fit = mv.mlm("a ~ c", lazy).fit()
    prediction = fit.predict(lazy)
    lazy["a"], lazy["c"] = lazy["a"] * 100, lazy["c"] + 1
    np.testing.assert_allclose(fit.resid.compute(), expected.resid)
    np.testing.assert_allclose(prediction.compute(), expected.fittedvalues)
    with pytest.raises(mv.MVModelsError):
        mv.anova(fit, mv.mlm("a ~ c + g", lazy).fit())


@pytest.mark.parametrize("term", ["g", "factor(g)"])
def test_unknown_categories_come_in_the_order_of_compute(data, term):
    lazy = dd.from_pandas(data, npartitions=4).astype({"g": "category"})
    found, expected = (mv.mlm(f"a ~ {term}", each).fit().params for each in (lazy, lazy.compute()))
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)
    assert not lazy["g"].cat.known


def test_a_dask_fit_with_a_lambda_pickles(data):
    fit = mv.mlm("a ~ c", dd.from_pandas(data, npartitions=2).map_partitions(lambda x: x)).fit()
    expected = fit.resid.compute()
    assert pickle.loads(pickle.dumps(fit)).resid.compute().equals(expected)


def test_a_dask_frame_with_an_offset_and_a_subset(mtcars):
    data = mtcars.assign(wt=mtcars["wt"].mask(mtcars["cyl"] == 6)).reset_index(drop=True)
    fit = mv.mlm("mpg ~ wt + offset(qsec)", dd.from_pandas(data, 2), subset="am == 0").fit()
    assert_close(fit.params, mv.mlm("I(mpg - qsec) ~ wt", data[data["am"] == 0]).fit().params)
    assert "15 used, 4 dropped for missing values, 13 outside" in " ".join(
        str(fit.summary()).split()
    )
