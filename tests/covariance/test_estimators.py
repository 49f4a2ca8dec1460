"""Estimates of means and covariances, against closed forms and brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mvmodels as mv
from mvmodels.covariance import em, mcd, polychoric
from tests.support import assert_close


def correlated(nobs, n_variables, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(nobs, 1)) + rng.normal(size=(nobs, n_variables))


def covariances(fit):
    return (fit.loadings * fit.eigenvalues) @ fit.loadings.T


@pytest.mark.parametrize("has_total", [False, True])
def test_em_has_andersons_closed_form_for_monotone_gaps(has_total, monkeypatch):
    monkeypatch.setattr(em, "_BATCH_CELLS", 16)
    rows = correlated(40, 3) * [3, 0.1, 20] + [-50, 2, 100]
    rows = rows[np.argsort(rows[:, 0])]
    x, complete = rows[:, 0], np.cov(rows[:28].T, ddof=0)
    slopes = complete[0] / complete[0, 0]
    mean = rows[:28].mean(axis=0) + slopes * (x.mean() - x[:28].mean())
    cov = complete + np.outer(slopes, slopes) * (x.var() - complete[0, 0])
    weights = np.column_stack([np.eye(3), np.ones(3)]) if has_total else np.eye(3)
    rows = rows @ weights
    rows[28:, 1:] = np.nan
    fit, rtol = mv.pca(rows, missing="em").fit(), 1e-4 if has_total else 1e-7
    assert_close(fit.center, mean @ weights, rtol)
    assert_close(covariances(fit), weights.T @ cov @ weights * 40 / 39, rtol)


def test_pairwise_scores_use_each_columns_own_mean_and_sd():
    data = pd.DataFrame(correlated(30, 3) * [3, 0.1, 20] + [-50, 2, 100], columns=list("abc"))
    data.iloc[0, 0] = data.iloc[1, 2] = np.nan
    fit = mv.pca(data, scale=True, missing="pairwise").fit()
    assert_close(fit.scores()[2:], ((data - data.mean()) / data.std())[2:] @ fit.loadings)


@pytest.mark.parametrize("missing", ["drop", "pairwise"])
def test_a_negative_constant_is_refused_and_centred_columns_are_not(missing):
    data = pd.DataFrame(correlated(30, 3), columns=list("abc"))
    data.iloc[0, 0] = np.nan if missing == "pairwise" else 0
    assert_close(mv.corr((data - data.mean()) * 1e-9, missing=missing).table, data.corr())
    with pytest.raises(mv.DataError, match="'c' is constant"):
        mv.corr(data.assign(c=-0.1), missing=missing)


@pytest.mark.parametrize("value", [0.3, 0.7, 1.1, 1.9, 2.3, 3.7])
def test_a_variable_that_is_constant_in_many_shared_rows_has_no_correlation(value):
    data = pd.DataFrame(correlated(6000, 2), columns=list("ab"))
    data.loc[:2999, "a"], data.loc[3000:, "b"] = value, np.nan
    with pytest.raises(mv.DataError, match="do not both vary"):
        mv.corr(data, missing="pairwise")


def test_ordered_categories_are_scored_from_one():
    item = pd.Categorical(["low", "high", "high", "high"], ["low", "high"], ordered=True)
    assert_close(mv.pca(pd.DataFrame({"a": item, "b": [1, 2, 4, 5]})).fit().center, [1.75, 3])


@pytest.mark.parametrize(("first", "second"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_an_empty_cell_gets_half_a_row_in_any_corner(first, second):
    data = pd.DataFrame(
        np.repeat([[0, 0], [0, 1], [1, 1]], [10, 6, 14], axis=0), columns=list("ab")
    )
    with pytest.warns(mv.MVModelsWarning, match="half a row"):
        found = mv.corr(data * [first, second], method="polychoric").table.iloc[0, 1]
    # Four cells and three parameters: the model reproduces the adjusted table.
    h, k, rho = special.ndtri(16 / 30), special.ndtri(10 / 30), first * second * found
    chance = stats.norm.expect(lambda x: special.ndtr((k - rho * x) / np.sqrt(1 - rho**2)), ub=h)
    assert_close(chance, 9.5 / 30, 1e-6)


def assert_derivatives(found, function, at, step=1e-4):
    below, here, above = (function(at + x) for x in (-step, 0, step))
    expected = [(above - below) / (2 * step), (above - 2 * here + below) / step**2]
    assert_close(np.ravel(found), expected, 1e-5)


def test_the_derivatives_of_the_polyserial_likelihood():
    z, codes = correlated(12, 1), np.arange(12) % 3
    cuts = np.array([-polychoric.FAR, -0.4, 0.9, polychoric.FAR])
    limits = np.array([cuts[codes], cuts[codes + 1]])

    def likelihood(rho):
        lower, upper = special.ndtr((limits - rho * z[:, 0]) / np.sqrt(1 - rho**2))
        return np.log(upper - lower).sum()

    found = polychoric._polyserial_derivatives(z, *limits, np.array([-0.6]), np.array([0]))
    assert_derivatives(found, likelihood, -0.6)


def test_the_derivatives_of_the_polychoric_likelihood():
    table = np.array([[9.0, 4], [3, 7], [1, 6]])
    h, k = (np.r_[-polychoric.FAR, x, polychoric.FAR] for x in ([-0.4, 0.9], [0.3]))
    nodes, weights = np.polynomial.legendre.leggauss(60)
    edges = h.clip(-8, 8)[:, None]
    half = np.diff(edges, axis=0) / 2
    x = edges[:-1] + half * (nodes + 1)

    def likelihood(rho):
        below = special.ndtr((k[:, None, None] - rho * x) / np.sqrt(1 - rho**2))
        cells = (np.diff(below, axis=0) * stats.norm.pdf(x) * half) @ weights
        return np.sum(table * np.log(cells.T))

    at = np.array([0.6]), np.array([0])
    found = polychoric._polychoric_derivatives(table[None], h[None], k[None], *at)
    assert_derivatives(found, likelihood, 0.6)


@pytest.mark.parametrize(("nobs", "n_variables"), [(12, 1), (12, 2), (5, 2)])
@pytest.mark.parametrize("outlier", [5, -1e9])
def test_the_mcd_has_the_smallest_determinant_of_all_subsets(nobs, n_variables, outlier):
    x, h = correlated(nobs, n_variables, seed=3), (nobs + n_variables + 1) // 2
    x[0] += outlier
    subsets = np.array(list(itertools.combinations(range(nobs), h)))
    centred = x[subsets] - x[subsets].mean(axis=1, keepdims=True)
    best = subsets[np.linalg.svd(centred, compute_uv=False).prod(axis=1).argmin()]
    assert_close(mcd._best_half(x, h, np.random.default_rng(0), False), best)


def test_a_concentration_step_keeps_the_nearest_rows():
    x, h = correlated(600, 2), 301
    subsets = np.random.default_rng(1).random((30, 600)).argsort(axis=1)[:, :10]
    expected = []
    for rows in x[subsets]:
        centred = x - rows.mean(axis=0)
        distances = np.sum(centred @ np.linalg.inv(np.cov(rows.T)) * centred, axis=1)
        expected.append(np.sort(distances.argsort()[:h]))
    assert_close(mcd._concentrate(x, subsets, h, 1)[0], expected)
    assert_close(np.sort(mcd._Products(x).concentrate(subsets, h, 1)[0]), expected)


def test_an_exact_fit_names_every_variable_in_the_relation():
    data = pd.DataFrame(correlated(30, 4), columns=list("abcd"))
    data.loc[:24, "d"] = data["a"] - data["b"]
    with pytest.raises(mv.DataError, match="relation among 'a', 'b' and 'd'"):
        mv.pca(data).fit(robust=True, rng=0)
