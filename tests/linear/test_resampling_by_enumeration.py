"""Resampled p-values against the textbook's recipe, carried out over every possible draw."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import mvmodels as mv
from tests.support import assert_close

DRAWS = 40_000


def _hat(*columns):
    x = np.column_stack(columns)
    return x @ np.linalg.pinv(x)


def _assert_within_chance(found, exact):
    assert abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / DRAWS)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("has_strata", [False, True])
def test_permanova_permutes_the_residuals_of_the_null_model(metric, has_strata):
    rng, n = np.random.default_rng(3), 8 if has_strata else 7
    z, site = np.r_[rng.normal(size=n - 1), 6], np.arange(n) // 4 * has_strata
    x = rng.normal(size=n) + site
    y = rng.normal(size=(n, 2)) + np.outer(z, [3, -2]) + np.outer(x, [1, 0]) + 5 * site[:, None]
    data = pd.DataFrame({"a": y[:, 0], "b": y[:, 1], "x": x, "z": z, "site": site})

    null, full = _hat(np.ones(n), site, z), _hat(np.ones(n), site, z, x)
    squares = squareform(pdist(y, metric.replace("manhattan", "cityblock"))) ** 2
    residual = (np.eye(n) - null) @ (-squares / 2) @ (np.eye(n) - null)
    within = [permutations(np.flatnonzero(site == s)) for s in np.unique(site)]
    orders = np.array([np.concatenate(parts) for parts in product(*within)])
    drawn = residual[orders[:, :, None], orders[:, None, :]]
    # This share grows with F. Unlike F, it goes on growing where distances that are not Euclidean
    # make the error's sum of squares negative.
    term, rest = (np.sum(drawn * part, axis=(1, 2)) for part in (full - null, np.eye(n) - null))
    share = term / rest

    strata = "site" if has_strata else None
    found = mv.permanova("a + b ~ z + x", data, metric, strata=strata, n_perm=DRAWS, rng=1)
    _assert_within_chance(found.table.loc["x", "pvalue"], np.mean(share >= share[0] - 1e-9))


@pytest.fixture
def leveraged():
    rng = np.random.default_rng(2)
    z, x = np.r_[rng.normal(size=8), 7, -3], np.r_[rng.normal(size=8), 3, 3]
    return pd.DataFrame({"z": z, "x": x, "y": z + 0.5 * x + rng.normal(size=10) * (1 + np.abs(z))})


def _hc2(data, y):
    """The coefficients and their HC2 variances, for each column of `y`."""
    x = np.column_stack([np.ones(len(data)), data.z, data.x])
    weights, hat = np.linalg.pinv(x), _hat(x)
    return weights @ y, weights**2 / (1 - np.diag(hat)) @ (y - hat @ y) ** 2


def test_the_wild_test_corrects_for_the_leverage_of_the_null_model(leveraged):
    y, null = leveraged.y.to_numpy(), _hat(np.ones(10), leveraged.z)
    errors = (y - null @ y) / np.sqrt(1 - np.diag(null))
    drawn = np.array(list(product([-1, 1], repeat=10))) * errors
    slopes, variances = _hc2(leveraged, np.column_stack([y, drawn.T]))
    wald = slopes[2] ** 2 / variances[2]
    found = mv.mlm("y ~ z + x", leveraged).fit().anova(typ=2, method="wild", n_boot=DRAWS, rng=1)
    _assert_within_chance(found.table.loc["x", "pvalue"], np.mean(wald[1:] >= wald[0]))


@pytest.mark.parametrize("method", ["wild", "residuals"])
def test_bootstrap_standard_errors_correct_for_leverage(leveraged, method):
    y, x = leveraged.y.to_numpy(), np.column_stack([np.ones(10), leveraged.z, leveraged.x])
    scaled = (y - _hat(x) @ y) / np.sqrt(1 - np.diag(_hat(x)))
    variances = {
        "wild": _hc2(leveraged, y)[1],
        "residuals": scaled.var() * np.diag(np.linalg.inv(x.T @ x)),
    }
    found = mv.mlm("y ~ z + x", leveraged).fit().bootstrap(DRAWS, method, rng=1)
    assert_close(found.bse, np.sqrt(variances[method]), rtol=4 / np.sqrt(2 * DRAWS))
