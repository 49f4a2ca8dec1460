"""Resampled p-values against the textbook's recipe, carried out over every possible draw."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import mvmodels as mv
from mvmodels.linear.hypotheses import permutation, wild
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


def test_the_wild_errors_have_the_leverage_of_the_null_model(leveraged):
    y, null = leveraged.y.to_numpy(), _hat(np.ones(10), leveraged.z)
    fitted = mv.mlm("y ~ z + x", leveraged).fit("HC2")._fitted
    sandwich, effects = fitted.sandwich, fitted.solution.effects[2:]
    found = wild.null_errors(sandwich, np.eye(3)[:, 2:], effects, sandwich.residuals)
    assert_close(found[:, 0], (y - null @ y) / np.sqrt(1 - np.diag(null)))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_large_batch_of_draws_has_the_robust_statistic_of_each(leveraged, unit):
    errors = unit * np.random.default_rng(0).normal(size=(10, 5000))
    slopes, variances = _hc2(leveraged, errors)
    sandwich = mv.mlm("y ~ z + x", leveraged).fit("HC2")._fitted.sandwich
    found = sandwich.statistics_of(np.eye(3)[:, 2:], errors[..., None])
    assert_close(found, slopes[2] ** 2 / variances[2])


@pytest.mark.parametrize("weights", [[1, 1, 1, 1, 1, 1], [1, 3, 2, 4, 1, 2]])
def test_a_test_of_groups_permutes_the_weighted_residuals_and_counts_ties(weights):
    g, y, root = np.arange(6) // 2, np.array([0, 0.3, 2, 2.1, 3.5, 4]), np.sqrt(weights)
    null, full = _hat(root), _hat(root[:, None] * np.eye(3)[g])
    drawn = np.array(list(permutations(root * y - null @ (root * y))))
    term, error = (np.sum(drawn @ x * drawn, axis=1) for x in (full - null, np.eye(6) - full))
    exact = np.mean(term / error >= term[0] / error[0] - 1e-9)
    fit = mv.mlm("y ~ factor(g)", {"y": y, "g": g}, weights=weights).fit()
    found = fit.anova(method="permutation", n_perm=DRAWS, rng=1).table["pvalue"]
    _assert_within_chance(found.iloc[0], exact)
    found = fit.univariate_anova(adjust="max-t", n_perm=DRAWS, rng=1).table["pvalue_adj"]
    _assert_within_chance(found.iloc[0], exact)


def test_batches_add_up_to_the_draws_asked_for(mtcars, monkeypatch):
    for module in permutation, wild:
        monkeypatch.setattr(module, "_BATCH_CELLS", 2000)
    fit, options = mv.mlm("disp ~ wt", mtcars).fit(), {"n_perm": 99, "rng": 0}
    tables = [fit.anova(method=x, n_boot=99, **options).table for x in ("permutation", "wild")]
    tables.append(mv.permanova("disp ~ wt", mtcars, **options).table)
    assert_close([table.loc["wt", "pvalue"] for table in tables], 0.01)


def test_dispersions_within_strata_are_compared_after_removing_the_shift():
    rng, pair, g = np.random.default_rng(2), np.arange(16) // 2, np.arange(16) % 2
    y = rng.exponential(size=(16, 3)) ** 2 + 2 * g[:, None]
    data = pd.DataFrame(y, columns=[*"abc"]).assign(pair=pair, g=g.astype(str))
    # With complete pairs, the aligned rows are the residuals from the groups' centroids.
    residual = np.eye(16) - _hat(np.ones(16), g)
    gower = -(squareform(pdist(y, "cityblock")) ** 2) / 2
    lengths = np.sqrt(np.maximum(np.diag(residual @ gower @ residual), 0))
    sums = np.abs(np.array(list(product([1, -1], repeat=8))) @ (lengths[::2] - lengths[1::2]))
    fit = mv.permanova("a + b + c ~ g", data, "manhattan", strata="pair", n_perm=DRAWS, rng=1)
    found = fit.dispersion("g", center="centroid").pvalue
    _assert_within_chance(found, np.mean(sums >= sums[0] - 1e-9))
