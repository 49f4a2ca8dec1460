"""The share of clean rows that a note claims is the share that is flagged."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from mvmodels.outlier import false_flags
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


def test_monte_carlo_pvalues_and_their_critical_value():
    null = false_flags.Simulated(np.arange(1.0, 100), 1)
    assert_close(null.pvalues(np.array([0.5, 95, 95.5, 200])), [1, 0.06, 0.05, 0.01])
    assert null.critical(0.05) == 95


def test_simulated_samples_are_standardised_as_the_data_are():
    sample = false_flags._normal_sample(15, 3, np.random.default_rng(0))
    assert_close(np.median(sample, axis=0), 0, atol=1e-15)
    assert_close(stats.median_abs_deviation(sample, scale="normal"), 1, 1e-5)


def test_how_many_samples_are_simulated(monkeypatch):
    monkeypatch.setattr(false_flags, "_simulate_mcd", lambda n, p, n_samples, progress: n_samples)
    assert false_flags.rough_mcd_null(500, 2, False) == 10_000 / 500
    assert false_flags.rough_mcd_null(12_000, 30, False) == 1
    assert false_flags.rough_mcd_null(100, 50, False) == 4
    assert false_flags.calibrated_mcd_null(50, 4, 0.025, False) == 20_000 / 50
    # Twenty-five simulated rows must lie beyond the cutoff.
    assert false_flags.calibrated_mcd_null(50, 4, 2**-11, False) == 25 * 2**11 / 50
    with pytest.raises(mv.OptionError) as caught:
        false_flags.calibrated_mcd_null(50, 4, 1e-6, False)
    advised = float(re.search(r"at least (\S+)\.", str(caught.value))[1])
    assert 4000 < false_flags.calibrated_mcd_null(50, 4, advised, False) <= 5000


@pytest.mark.parametrize(
    ("n", "alpha", "verdict"), [(200, 0.025, None), (10, 0.025, "large"), (10, 0.7, None)]
)
def test_the_note_blames_the_pvalues_only_if_the_rate_is_off(n, alpha, verdict):
    note = _searches(n, 2, 1, alpha=alpha)[0].summary().notes[0]
    assert note.endswith("would be flagged.") if verdict is None else f"too {verdict}" in note


@pytest.mark.parametrize(("count", "wording"), [(5, "fewer than 2%"), (100, "too small")])
def test_a_rate_is_stated_only_from_enough_simulated_rows(count, wording, monkeypatch):
    null = false_flags.Simulated(np.repeat([0.0, 99], [1000 - count, count]), 50)
    monkeypatch.setattr(false_flags, "rough_mcd_null", lambda *_: null)
    assert wording in _searches(20, 2, 1, method="mcd")[0].summary().notes[0]
