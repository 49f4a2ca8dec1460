"""The share of clean rows that a note claims is the share that is flagged."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from tests.support import assert_close, dataset


def _searches(n, p, count, **options):
    rng = np.random.default_rng(7)
    frames = (pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x") for _ in range(count))
    return [mv.outliers(frame, rng=1, progress=False, **options) for frame in frames]


@pytest.mark.parametrize(
    ("method", "cutoff", "n", "p"),
    [
        ("mcd", "chi2", 25, 5),
        ("mcd", "calibrated", 50, 4),
        ("classical", "chi2", 25, 5),
        ("classical", "calibrated", 12, 5),
        ("pcout", "chi2", 20, 30),
    ],
)
def test_the_note_holds(method, cutoff, n, p):
    found = _searches(n, p, 100 if method == "mcd" else 300, method=method, cutoff=cutoff)
    shares = [100 * one.is_outlier.mean() for one in found]
    claimed = float(re.search(r"about\s+([\d.]+)%", str(found[0]))[1])
    assert abs(np.mean(shares) - claimed) < 3.5 * stats.sem(shares)
    assert claimed == 2.5 or cutoff == "chi2"


def test_a_calibrated_classical_pvalue_is_the_test_of_the_row_against_the_rest():
    arrests = dataset("usarrests")
    found = mv.outliers(arrests, cutoff="calibrated")
    rest, (n, p) = arrests.drop(index="Alaska"), arrests.shape
    gap = arrests.loc["Alaska"] - rest.mean()
    f = gap @ np.linalg.solve(rest.cov(), gap) * (n - 1) / n * (n - 1 - p) / (p * (n - 2))
    assert_close(found.table.loc["Alaska", "pvalue"], stats.f.sf(f, p, n - 1 - p))


@pytest.mark.parametrize("method", ["classical", "mcd"])
def test_flags_follow_the_pvalues(method):
    found = mv.outliers(
        dataset("usarrests"), method=method, cutoff="calibrated", rng=1, progress=False
    )
    assert found.is_outlier.any()
    assert found.is_outlier.tolist() == (found.table["pvalue"] <= 0.025).tolist()


def test_what_cannot_be_calibrated():
    arrests = dataset("usarrests")
    with pytest.raises(mv.OptionError, match="PCOut has its own rule"):
        mv.outliers(arrests, method="pcout", cutoff="calibrated")
    with pytest.raises(mv.OptionError, match="use an alpha of at least"):
        mv.outliers(arrests, method="mcd", cutoff="calibrated", alpha=1e-6)
