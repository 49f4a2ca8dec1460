"""One factor of three variables has a closed form, which checks what is derived from a fit."""

import numpy as np
import pytest
from scipy import stats

import mvmodels as mv
from tests.support import assert_close, dataset


def _tests():
    return dataset("holzinger")[["x4", "x5", "x6"]] * [1, 10, 0.2]


def _estimates(x):
    (_, ab, ac), (_, _, bc), _ = np.corrcoef(x.T)
    squares = np.array([ab * ac / bc, ab * bc / ac, ac * bc / ab])
    return np.r_[np.sqrt(squares), 1 - squares]


@pytest.mark.parametrize("from_matrix", [True, False])
def test_a_saturated_fit_reproduces_the_correlations(from_matrix):
    tests = _tests()
    source = {"cov": tests.cov(), "nobs": len(tests)} if from_matrix else {"data": tests}
    fit = mv.factanal("~ .", n_factors=1, **source).fit()
    assert_close(fit.fitted_corr, tests.corr(), rtol=1e-6)
    assert_close(fit.resid_corr, 0, atol=1e-6)


@pytest.mark.parametrize("from_matrix", [True, False])
def test_fitted_correlations_of_a_component_of_the_covariances(from_matrix):
    tests = _tests()
    source = {"cov": tests.cov(), "nobs": len(tests)} if from_matrix else {"data": tests}
    fit = mv.factanal("~ .", n_factors=1, scale=False, **source).fit("pc")
    values, vectors = np.linalg.eigh(tests.cov())
    loadings = vectors[:, -1] * np.sqrt(values[-1]) / tests.std().to_numpy()
    expected = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    assert_close(fit.fitted_corr, expected)
    assert_close(fit.resid_corr, tests.corr() - expected, atol=1e-12)


def test_the_bca_interval_has_the_acceleration_of_the_jackknife():
    tests = _tests().iloc[:80]
    boot = mv.factanal("~ .", tests, n_factors=1).fit().bootstrap(200, rng=1)
    x, draws = tests.to_numpy(), boot.replicates
    left_out = np.array([_estimates(np.delete(x, i, axis=0)) for i in range(len(x))])
    influence = left_out.mean(axis=0) - left_out
    acceleration = np.sum(influence**3, axis=0) / (6 * np.sum(influence**2, axis=0) ** 1.5)
    bias = stats.norm.ppf(np.mean(draws < _estimates(x), axis=0))
    z = bias + stats.norm.ppf([[0.025], [0.975]])
    levels = stats.norm.cdf(bias + z / (1 - acceleration * z))
    expected = [np.quantile(*pair) for pair in zip(draws.T, levels.T, strict=True)]
    assert_close(boot.conf_int(method="bca"), expected, rtol=1e-5)


def test_scale_takes_the_word_that_pca_takes():
    tests = mv.datasets.load("holzinger").filter(regex="^x")
    named = mv.factanal(tests, n_factors=2, scale="sd").fit("pc", rotation=None)
    assert_close((named.loadings**2).sum(), np.linalg.eigvalsh(tests.corr())[:-3:-1])
    with pytest.raises(mv.OptionError, match="scale"):
        mv.factanal(tests, n_factors=2, scale="range")
