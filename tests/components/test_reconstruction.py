"""Rows with gaps, given back by the leading components."""

import numpy as np
import pytest

import mvmodels as mv
from tests.support import assert_close, dataset


@pytest.mark.parametrize("scale", [True, False])
@pytest.mark.parametrize("k", [2, 4])
def test_gaps_in_one_column(scale, k):
    """With gaps in one column only, the ML moments follow from a regression (Anderson, 1957)."""
    data = dataset("usarrests").astype(float)
    data.iloc[::7, 3] = np.nan
    x, n = data.to_numpy(copy=True), len(data)
    seen, others = ~np.isnan(x[:, 3]), np.column_stack([np.ones(n), x[:, :3]])
    slopes, (error,), *_ = np.linalg.lstsq(others[seen], x[seen, 3], rcond=None)
    x[~seen, 3] = others[~seen] @ slopes
    cov = np.cov(x.T, ddof=0) + np.diag([0, 0, 0, error / seen.sum() * np.mean(~seen)])
    units = np.sqrt(np.diag(cov)) if scale else np.ones(4)
    axes = np.linalg.eigh(cov / np.outer(units, units))[1][:, -k:]
    expected = (x - x.mean(axis=0)) / units @ axes @ axes.T * units + x.mean(axis=0)
    fit = mv.pca("~ .", data, scale=scale, missing="em").fit()
    assert_close(fit.reconstruct(k), expected, rtol=1e-6)
