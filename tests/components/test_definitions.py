"""Components and canonical correlations against their definitions, and in other units."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mvmodels as mv
from mvmodels.components.parallel_analysis import noise_eigenvalues
from tests.components.members import CARS
from tests.support import assert_close

FOUR = CARS[["mpg", "wt", "hp", "drat"]]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_each_sequential_test_has_raos_f(unit):
    formula, n, p, q = "cbind(mpg, qsec, disp) ~ wt + hp + drat + carb", 32, 3, 4
    squares = mv.cancor(formula, CARS).fit().correlations.to_numpy() ** 2
    table = mv.cancor(formula, CARS * unit).fit().test().table
    for k in range(3):
        wilks, a, b = np.prod(1 - squares[k:]), p - k, q - k
        t = np.sqrt((a**2 * b**2 - 4) / (a**2 + b**2 - 5)) if a * b > 2 else 1
        df = (n - 1 - q - (a - b + 1) / 2) * t - a * b / 2 + 1
        f = (wilks ** (-1 / t) - 1) * df / (a * b)
        assert_close(table.iloc[k, 1:], [wilks, f, a * b, df, stats.f.sf(f, a * b, df)])


@pytest.mark.parametrize("nobs", [3, 5])
@pytest.mark.parametrize("sd", [None, np.array([3, 2, 2, 0.5])])
def test_parallel_analysis_has_the_eigenvalues_of_independent_normal_rows(nobs, sd):
    rows = np.random.default_rng(0).normal(size=(10_000, nobs, 4))
    rows -= rows.mean(axis=1, keepdims=True)
    rows *= 1 / rows.std(axis=1, ddof=1, keepdims=True) if sd is None else sd
    expected = np.median(np.linalg.svd(rows, compute_uv=False) ** 2, axis=0) / (nobs - 1)
    moments = mv.pca(FOUR.head(nobs)).fit()._moments
    assert_close(noise_eigenvalues(moments, sd, 3000, 0.5, 1, False)[:2], expected[:2], 0.06)


@pytest.mark.parametrize("missing", ["drop", "pairwise"])
@pytest.mark.parametrize("scale", [False, "range"])
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_parallel_analysis_finds_one_planted_component_in_any_units(unit, scale, missing):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(100, 1)) + rng.normal(size=(100, 5))
    rows[0, 0] = np.nan if missing == "pairwise" else 0
    fit = mv.pca(rows * unit, scale=scale, missing=missing).fit()
    assert fit.n_components("parallel", n_sim=20, rng=0) == 1


def test_a_tie_does_not_add_a_component():
    equal = mv.pca(cov=np.eye(5)).fit()
    assert (equal.n_components("average"), equal.n_components("80%")) == (0, 4)
    assert mv.pca("~ mpg", CARS, scale=True).fit().n_components("parallel", n_sim=5, rng=0) == 0


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_only_a_redundant_component_has_no_standardised_scores(unit, scale):
    fit = mv.pca(FOUR.assign(both=FOUR.mpg + FOUR.wt) * unit, scale=scale).fit()
    assert_close(fit.scores(unit_variance=True).cov(), np.eye(4), atol=1e-8)


@pytest.mark.parametrize(("variance", "is_dominant"), [(8.9, False), (9.1, True)])
def test_a_variable_with_nine_tenths_of_the_variance_is_named(variance, is_dominant):
    summary = mv.pca(cov=np.diag([variance, 1])).fit().summary()
    assert ("over 90%" in str(summary)) is is_dominant


def test_a_biplot_of_correlations_draws_the_scores_of_standardised_rows():
    fit = mv.pca(FOUR, scale=True).fit()
    expected = (FOUR - FOUR.mean()) / FOUR.std() @ fit.loadings.iloc[:, :2]
    assert_close(fit.plot_biplot().axes[0].collections[0].get_offsets(), expected)


def test_wide_data_in_large_units_keep_their_small_components():
    x = np.random.default_rng(0).normal(size=(8, 30)) * 1e9 * 0.1 ** np.arange(8)[:, None]
    values = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)
    assert_close(mv.pca(x).fit().eigenvalues, values[:7] ** 2 / 7)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_an_indefinite_matrix_has_only_its_positive_components(unit):
    matrix = np.array([[1, 0.9, 0.9], [0.9, 1, 0.5], [0.9, 0.5, 1]]) * unit
    with pytest.warns(mv.MVModelsWarning, match="not positive definite"):
        fit = mv.pca(cov=matrix).fit()
    assert_close(fit.eigenvalues, np.linalg.eigvalsh(matrix)[:0:-1])


def test_a_singular_matrix_has_its_own_eigenvalues():
    matrix = np.array([[4, 4, 1], [4, 4, 1], [1, 1, 9]])
    assert_close(mv.pca(cov=matrix).fit().eigenvalues, np.linalg.eigvalsh(matrix)[::-1], atol=1e-12)


def test_gaps_are_filled_by_ridge_regression_if_the_correlations_are_indefinite():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, 1)) + rng.normal(0, 0.5, (60, 3))
    rows[:20, 0] = rows[20:40, 1] = rows[40:, 2] = np.nan
    rows[:20, 1] *= -1
    data = pd.DataFrame(rows, columns=list("abc"))
    with pytest.warns(mv.MVModelsWarning, match="not positive definite"):
        fit = mv.pca(data, scale=True, missing="pairwise").fit()
    corr, z = data.corr().to_numpy(), ((data - data.mean()) / data.std()).to_numpy()[:20]
    ridged = corr - 2 * np.linalg.eigvalsh(corr)[0] * np.eye(3)
    filled = z[:, 1:] @ np.linalg.solve(ridged[1:, 1:], ridged[1:])
    assert_close(fit.scores()[:20], filled @ fit.loadings.to_numpy())


def test_a_robust_fit_needs_more_than_two_rows_for_each_variable():
    with pytest.raises(mv.DataError, match="at least 9 rows; got 8"):
        mv.pca(FOUR.head(8)).fit(robust=True, rng=0)


@pytest.mark.parametrize("nobs", [4, 100])
@pytest.mark.parametrize("sign", [-1, 1])
def test_rows_for_a_fitted_matrix_are_flagged_only_if_far_from_centred(nobs, sign):
    fit, limit = mv.pca(cov=np.diag([9, 1])).fit(), 3 * (0.5 + 5 / np.sqrt(nobs))
    rows = np.full((nobs, 2), [sign * limit, 0])
    assert_close(fit.scores(0.95 * rows), 0.95 * rows, atol=1e-12)
    with pytest.warns(mv.MVModelsWarning, match="'x1' seem not to be"):
        fit.scores(1.05 * rows)
