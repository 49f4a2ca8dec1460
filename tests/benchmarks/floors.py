"""The linear model beside the least work that any program must do for the same answer."""

import tempfile

import numpy as np
import pandas as pd

import mvmodels as mv
from mvmodels.report.summary import Table
from tests.benchmarks import data, scale
from tests.benchmarks.speed import timed


def manova(frame):
    fit = mv.mlm(data.LINEAR, frame).fit()
    fit.anova()
    return fit


def in_memory():
    frame = data.linear(1_000_000)
    numbers = frame.drop(columns=["a", "b"]).to_numpy()

    def floor(frame):
        return pd.factorize(frame["a"]), pd.factorize(frame["b"]), numbers.T @ numbers

    (ours, fit), (least, (*_, products)) = timed(manova, frame, 9), timed(floor, frame, 9)
    y = numbers[:, 5:]
    total = products[5:, 5:] - len(y) * np.outer(y.mean(axis=0), y.mean(axis=0))
    np.testing.assert_allclose(np.diag(fit.sscp_resid) / (1 - fit.rsquared), np.diag(total), 1e-8)
    return ours, least


def on_dask():
    import dask.dataframe as dd

    def read(folder):
        return dd.read_parquet(folder).map_partitions(lambda part: part.shape[0]).compute().sum()

    with tempfile.TemporaryDirectory() as folder:
        expected = scale.write_files(folder, n_files=12)
        ours, fit = timed(lambda folder: manova(dd.read_parquet(folder)), folder, 3)
        least, n_rows = timed(read, folder, 3)
    assert fit.nobs == n_rows
    np.testing.assert_allclose(fit.params, expected, rtol=0, atol=1e-9)
    return ours, least


def many_responses(count):
    rng = np.random.default_rng(0)
    y, group = rng.normal(size=(50, count)), np.arange(50) % 2
    frame = pd.DataFrame(y).add_prefix("y").assign(g=group)

    def tests(frame):
        fit = mv.mlm(". ~ factor(g)", frame).fit()
        fit.univariate_anova()
        return fit.params

    seconds, params = timed(tests, frame, 3)
    np.testing.assert_allclose(
        params.iloc[1], y[1::2].mean(axis=0) - y[::2].mean(axis=0), atol=1e-12
    )
    return seconds


def run():
    rows = {
        "a million rows; factorising two columns, and one cross-product": in_memory(),
        "6 million rows from Parquet on Dask; reading the files once": on_dask(),
        "20,000 responses; ten times the cost of 2,000": (
            many_responses(20_000),
            10 * many_responses(2_000),
        ),
    }
    frame = pd.DataFrame.from_dict(rows, "index", columns=["ours, s", "the floor, s"])
    frame["the floor over ours"] = frame["the floor, s"] / frame["ours, s"]
    return Table(frame, "Beside the floor", formats=dict.fromkeys(frame, 3))
