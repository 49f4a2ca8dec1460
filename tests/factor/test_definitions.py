"""What an exploratory fit reports and draws, against the definitions."""

import numpy as np
import pytest
from scipy import linalg

import mvmodels as mv
from tests.factor.items import PUPILS
from tests.support import assert_close

UNEQUAL = PUPILS * [1, 2, 3, 1, 0.5, 2, 3, 1, 2]


def components(data=UNEQUAL, **options):
    return mv.factanal(data, n_factors=3, scale=False).fit("pc", **options)


def test_uncorrelated_variables_have_a_kmo_of_one_half():
    fit = mv.factanal(cov=np.eye(4), nobs=50, n_factors=1).fit("pc")
    assert_close([fit.kmo, *fit.kmo_by_variable], 0.5)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e5])
def test_components_of_covariances_in_any_units(unit):
    data = UNEQUAL * unit
    fit = components(data)
    assert_close(fit.loadings / unit, components().loadings, 1e-6)
    loadings, centred = fit.loadings.to_numpy(), (data - data.mean()).to_numpy()
    uniqueness = data.var().to_numpy() - np.sum(loadings**2, axis=1)
    regression = np.linalg.solve(loadings @ loadings.T + np.diag(uniqueness), loadings)
    assert_close(fit.scores(method="regression"), centred @ regression, atol=1e-8)
    weighted = loadings / uniqueness[:, None]
    bartlett = weighted @ np.linalg.inv(loadings.T @ weighted)
    assert_close(fit.scores(method="bartlett"), centred @ bartlett, atol=1e-8)
    assert "above 1" not in str(fit.summary())


def test_congruence_compares_standardised_loadings():
    fit, other = components(), mv.factanal(UNEQUAL, n_factors=2).fit()
    a, b = (
        x / np.linalg.norm(x, axis=0)
        for x in (fit.loadings.div(UNEQUAL.std(), axis=0), other.loadings)
    )
    assert_close(fit.congruence(other), a.T @ b)


def test_the_bootstrap_of_a_covariance_matrix_is_in_its_units():
    fit = mv.factanal(cov=UNEQUAL.iloc[:, 3:6].cov(), nobs=2000, n_factors=1, scale=False).fit("pc")
    draws = np.asarray(fit.bootstrap(20, rng=0).replicates)
    assert_close(draws.mean(axis=0)[:3], fit.loadings.iloc[:, 0], 0.05)


def test_an_attainable_target_is_met_and_its_factors_are_matched_to_the_original_ones():
    fit = mv.factanal(PUPILS, n_factors=3).fit()
    target = -fit.loadings.to_numpy()[:, ::-1]
    other = fit.rotate("target", target=target)
    assert_close(other.loadings, target, atol=1e-6)
    drawn = fit.plot_score_comparison(other=other).axes[0].collections
    x, y = np.vstack([each.get_offsets() for each in drawn]).T
    assert_close(y, x, atol=1e-5)


def test_promax_with_an_odd_power():
    varimax = mv.factanal(PUPILS.assign(x5=-PUPILS.x5), n_factors=3).fit()
    loadings = varimax.loadings.to_numpy()
    slopes = np.linalg.lstsq(loadings, loadings**3, rcond=None)[0]
    expected = loadings @ slopes * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    assert_close(varimax.rotate("promax", power=3).loadings, expected, atol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_summary_has_the_size_of_the_residual_correlations(sign):
    data = PUPILS.assign(x7=sign * PUPILS.x7)
    fit = mv.factanal(data, n_factors=1).fit()
    residuals = (data.corr() - fit.loadings @ fit.loadings.T).to_numpy()[np.triu_indices(9, 1)]
    rms, largest = np.sqrt(np.mean(residuals**2)), np.abs(residuals).max()
    assert f"root mean square {rms:.4f}, largest {largest:.4f}" in str(fit.summary())


def test_a_communality_of_exactly_one_gets_no_note():
    assert "above 1" not in str(
        mv.factanal("~ x1 + x2 + x3", PUPILS, n_factors=3).fit("pc").summary()
    )


def test_the_scree_plot_has_the_eigenvalues_of_the_reduced_matrix():
    fit = mv.factanal(PUPILS, n_factors=3).fit()
    reduced = PUPILS.corr() - np.diag(fit.uniqueness)
    assert_close(fit.plot_scree().axes[0].lines[1].get_ydata(), np.linalg.eigvalsh(reduced)[::-1])


def clusters(count):
    return np.kron(np.eye(count), np.full((4, 4), 0.6)) + 0.4 * np.eye(4 * count)


@pytest.mark.parametrize(("max_factors", "shown"), [(1, 6), (4, 8)])
def test_the_plot_of_the_number_of_factors_goes_twice_as_far_as_the_table_or_map(
    max_factors, shown
):
    # Tied eigenvalues would leave the later components, and so the length of MAP, to LAPACK.
    noise = np.random.default_rng(0).normal(size=(12, 12))
    cov = clusters(3) + 1e-10 * (noise + noise.T)
    choice = mv.choose_n_factors(cov=cov, nobs=500, max_factors=max_factors, n_sim=5, rng=0)
    scree, partials = (ax.lines[0].get_ydata() for ax in choice.plot().axes)
    assert_close(scree, np.repeat([2.8, 0.4], [3, shown - 3]))
    assert len(partials) == shown + 1


def test_the_table_of_the_number_of_factors_goes_beyond_parallel_analysis():
    # A redundant column leaves only the eigenvalues to be computed.
    weights = np.vstack([np.eye(40), np.eye(40)[0] + np.eye(40)[5]])
    choice = mv.choose_n_factors(cov=weights @ clusters(10) @ weights.T, nobs=500, n_sim=5, rng=0)
    assert len(choice.table) > 10
    assert "'x1', 'x6' and 'x41' are linearly dependent" in str(choice)


def test_a_target_gets_kaisers_weights_as_the_loadings_do():
    fit, target = mv.factanal(PUPILS, n_factors=3).fit(), np.kron(np.eye(3), np.ones((3, 1)))
    loadings = fit.loadings.to_numpy()
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    rotation = linalg.orthogonal_procrustes(loadings / lengths, target / lengths)[0]
    assert_close(fit.rotate("target", target=target).loadings, loadings @ rotation, atol=1e-6)
