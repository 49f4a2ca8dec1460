"""A Dask frame gives what the same rows give in memory, on two worker processes."""

import itertools
import pickle
import sys

import dask
import dask.dataframe as dd
import dask.threaded
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mvmodels as mv
from mvmodels.base import progress
from tests.support import assert_close

pytestmark = pytest.mark.xdist_group("dask")
FORMULA = "cbind(y1, log(y2)) ~ a*b + scale(x) + I(center(z)^2) + factor(k)"


@pytest.fixture(scope="module", autouse=True)
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=True, **options) as local, Client(local):
        yield


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    frame = pd.DataFrame(
        rng.normal(size=(n, 4)) + rng.normal(size=(n, 1)), columns=["y1", "y2", "x", "z"]
    )
    frame["y2"] = np.exp(frame["y2"])
    frame["x"] += 1e4
    # Sorted, so that each partition lacks most levels, and the first level comes last.
    frame["a"] = np.repeat(["r", "q", "p"], n // 3)
    frame["b"] = pd.Categorical(rng.choice(["low", "high"], n), ["unused", "low", "high"])
    frame["k"], frame["w"] = rng.integers(3, size=n), rng.integers(4, size=n)
    frame.loc[::17, "x"] = np.nan
    frame.loc[50:99, "a"] = None
    return frame


@pytest.fixture(scope="module")
def lazy(data):
    cuts = [0, 0, 50, 100, 101, *range(150, 601, 50), 600]
    parts = [dask.delayed(data.iloc[start:stop]) for start, stop in itertools.pairwise(cuts)]
    return dd.from_delayed(parts, meta=data.iloc[:0])


@pytest.mark.parametrize("weights", [None, "w"])
def test_linear_model(data, lazy, weights):
    fit, expected = (mv.manova(FORMULA, each, weights=weights).fit() for each in (lazy, data))
    pd.testing.assert_frame_equal(fit.params, expected.params, rtol=1e-9)
    # The note on unequal spreads needs the rows, and so is given only in memory.
    assert str(fit.summary()) == str(expected.summary()).partition("\nNote: The cells differ")[0]
    assert_close(fit.anova(typ=3).table, expected.anova(typ=3).table)
    assert isinstance(fit.resid, dd.DataFrame)
    pd.testing.assert_frame_equal(fit.resid.compute(), expected.resid, atol=1e-10)
    pd.testing.assert_frame_equal(fit.predict(lazy).compute(), expected.predict(data), atol=1e-10)
    assert_close(pickle.loads(pickle.dumps(fit)).predict(data), expected.predict(data))


@pytest.mark.parametrize(
    "model",
    [
        lambda frame: mv.pca("~ y1 + log(y2) + x + z", frame, scale=True),
        lambda frame: mv.factanal("~ y1 + log(y2) + x + z", frame, n_factors=1),
        lambda frame: mv.cancor("cbind(y1, log(y2)) ~ x + z", frame),
    ],
    ids=["pca", "factanal", "cancor"],
)
def test_latent_structure(data, lazy, model):
    fit, expected = model(lazy).fit(), model(data).fit()
    # The note on unequal spreads needs the rows, and so is given only in memory.
    assert str(fit.summary()) == str(expected.summary()).partition("\nNote: The cells differ")[0]
    assert isinstance(fit.scores(), dd.DataFrame)
    pd.testing.assert_frame_equal(fit.scores().compute(), expected.scores(), atol=1e-8)


def test_models_are_compared_and_selected(data, lazy):
    def tables(frame):
        full = mv.mlm("cbind(y1, y2) ~ a + b + z", frame).fit()
        chosen = mv.select(full.formula, frame)
        return mv.anova(full, full.update(". ~ a")).table, chosen.table, chosen.best.bse

    for found, expected in zip(tables(lazy), tables(data), strict=True):
        assert_close(found, expected)
    full = mv.mlm("y1 ~ x + z", lazy).fit()
    with pytest.raises(mv.DataError, match="its rows"):
        mv.anova(full, full.update("~ z"))


@pytest.mark.parametrize(
    "term",
    ["poly(z, 2)", "bs(z, 4)", "I(z - median(z))", "rank(z)", "z.rank()", "I(z - z.iloc[0])"],
)
def test_what_needs_a_whole_column_is_refused_by_name(lazy, term):
    with pytest.raises(mv.FormulaError, match="whole column") as refusal:
        mv.mlm(f"y1 ~ {term}", lazy)
    assert term in str(refusal.value)


@pytest.mark.parametrize(
    "terms",
    [
        "I(z - z.mean()) + I(x / sd(x, na.rm=TRUE)) + cut(y2, 2) + offset(k / max(k))",
        "scale(center(z)^2) + bs(y2, knots=1.5) + as.numeric(factor(a))",
        "interaction(b, k) + cubed(z)",
        "b.str.len() + I(z / len(z))",
    ],
)
def test_summaries_are_learned_from_all_partitions(data, lazy, terms):
    def cubed(x):
        return x**3

    formula, subset = f"y1 ~ {terms}", "z > mean(z) - 1 & x > 0"
    fit, expected = (
        mv.mlm(formula, lazy, subset=subset).fit(),
        mv.mlm(formula, data, subset=subset).fit(),
    )
    # The note on unequal spreads needs the rows, and so is given only in memory.
    assert str(fit.summary()) == str(expected.summary()).partition("\nNote: The cells differ")[0]
    pd.testing.assert_frame_equal(fit.fittedvalues.compute(), expected.fittedvalues, atol=1e-9)
    assert_close(fit.predict(data[:9]), expected.predict(data[:9]))


def test_a_callers_function_that_reads_other_rows_is_refused(lazy):
    def share(x):
        return x / x.max()

    with pytest.raises(mv.FormulaError, match=r"'share\(y2\)' needs its whole column"):
        mv.mlm("y1 ~ share(y2)", lazy)


def test_a_clustering_says_that_it_cannot_predict_a_dask_frame(lazy):
    fit = mv.kmeans("~ y1 + y2", lazy.compute(), k=2).fit(n_starts=1, rng=0)
    with pytest.raises(mv.DataError, match="Prediction from this model needs all the rows"):
        fit.predict(lazy)


def test_what_needs_all_rows_says_so(lazy):
    fit = mv.mlm("cbind(y1, y2) ~ b + poly(z, 2, raw=True)", lazy).fit()
    for ask in (fit.get_influence, fit.bootstrap, fit.get_prediction):
        with pytest.raises(mv.DataError, match="not available for a Dask frame"):
            ask()
    with pytest.raises(mv.DataError, match=r"\.compute\(\)"):
        mv.hotelling("y1 ~ b", lazy)


def test_means_and_prediction_intervals(data, lazy):
    def tables(frame):
        fit = mv.mlm(
            "y1 ~ a*b + factor(k):z + cut(y2, c(0, 1, Inf)) + log(y2)", frame, weights="w"
        ).fit()
        cells = mv.mlm("y1 ~ a*b", frame).fit()
        yield fit.marginal_means("a", "b", weights="proportional").table
        yield fit.slopes("z", "k").table
        yield fit.get_prediction(data[1:4], weights=1).summary_frame()
        yield cells.pairwise("a", "games-howell").table

    for found, expected in zip(tables(lazy), tables(data), strict=True):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-8)


def test_bad_values_are_named(lazy):
    with pytest.raises(mv.DataError, match="'log\\(z\\)' is infinite or undefined"):
        mv.mlm("y1 ~ log(z)", lazy)
    with pytest.raises(mv.DataError, match="missing in 'x'"):
        mv.mlm("y1 ~ x", lazy, missing="raise")
    with pytest.raises(mv.DataError, match="no rows"):
        mv.mlm("y1 ~ x", lazy[lazy["z"] > 99])


@pytest.mark.parametrize(
    "right", ["a*b + x", "0 + C(a, Sum):z + factor(k)*poly(x, 2, raw=True) + offset(w)"]
)
@pytest.mark.parametrize("is_watched", [False, True])
def test_the_data_are_read_once(data, monkeypatch, right, is_watched):
    reads = []

    def read(start):
        reads.append(start)
        return data.iloc[start : start + 50]

    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_watched)
    lazy = dd.from_map(read, range(0, 600, 50), meta=data.iloc[:0])
    with dask.config.set(scheduler=dask.threaded.get):
        fit = mv.mlm(f"y1 + y2 ~ {right}", lazy, weights="w").fit()
    assert len(reads) == 12
    assert_close(fit.params, mv.mlm(f"y1 + y2 ~ {right}", data, weights="w").fit().params, 1e-6)


def test_a_long_pass_shows_progress(lazy, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    mv.mlm("y1 ~ x", lazy)
    assert "Reading partitions" in capsys.readouterr().err
