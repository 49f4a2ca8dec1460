import pickle

import numpy as np
import pandas as pd
import pytest

import mvmodels as mv
from mvmodels.covariance.inputs import given_moments
from tests.factor.items import BFI, PUPILS, TEN, R, with_holes
from tests.support import assert_close

EXPECTED = R["exploratory"]
THREE = mv.factanal(PUPILS, n_factors=3)
INDEFINITE = with_holes(PUPILS).head(14).corr()


def arrangement(ours, theirs):
    """The signed permutation that takes R's columns to ours."""
    cosines = (theirs / np.linalg.norm(theirs, axis=0)).T @ np.array(
        ours / np.linalg.norm(ours, axis=0)
    )
    return cosines.round() * (np.abs(cosines) > 0.99)


def assert_same_loadings(ours, theirs, atol):
    assert_close(ours, theirs @ arrangement(ours, theirs), atol=atol)


def test_polychoric_factors():
    model = mv.factanal(TEN, n_factors=2, correlation="polychoric", missing="pairwise")
    fit = model.fit("minres", rotation=None)
    assert_same_loadings(fit.loadings, EXPECTED["poly"], 1e-4)
    text = " ".join(str(fit.summary()).split())
    assert all(part in text for part in ["polychoric", "pairwise", "2,800 used", "only a guide"])
    with pytest.raises(mv.DataError, match="bootstrap"):
        model.fit().conf_int()


@pytest.mark.parametrize("method", ["regression", "bartlett"])
def test_a_row_with_gaps_is_scored_from_what_it_has(method):
    fit = mv.factanal(TEN, n_factors=2, missing="pairwise").fit(rotation="oblimin")
    scores, row = fit.scores(method=method), ((TEN - TEN.mean()) / TEN.std()).loc[65].dropna()
    assert len(row) == 9 and scores.notna().all(axis=None) and len(scores) == 2800
    inverse = np.linalg.inv(fit.fitted_corr.loc[row.index, row.index])
    loadings = fit.loadings.loc[row.index].to_numpy()
    left = (
        fit.factor_corr
        if method == "regression"
        else np.linalg.inv(loadings.T @ inverse @ loadings)
    )
    assert_close(scores.loc[65], left @ loadings.T @ inverse @ row.to_numpy())
    assert fit.scores(TEN.head(1) * np.nan).isna().all(axis=None)


def test_an_indefinite_matrix():
    model = mv.factanal(cov=INDEFINITE, nobs=14, n_factors=2)
    smallest = np.linalg.eigvalsh(INDEFINITE)[0]
    with pytest.warns(mv.MVModelsWarning, match=f"{smallest:.3g}.*as it stands"):
        first, second = model.fit("minres"), model.fit("pa")
    assert_close(first.loadings, second.loadings, atol=1e-6)
    assert_close(first.fitted_corr + first.resid_corr, INDEFINITE)
    change = np.abs(INDEFINITE - np.array(EXPECTED["smoothed"])).max(axis=None)
    with pytest.warns(mv.MVModelsWarning, match=f"smoothed.*{str(change)[:7]}"):
        assert "smoothed" in str(model.fit().summary())
        smoothed = given_moments(INDEFINITE, None, -np.inf).smoothed().corr
    assert_close(smoothed, EXPECTED["smoothed"], atol=1e-6)


@pytest.mark.parametrize("missing", ["drop", "em"])
def test_a_redundant_column_stops_only_maximum_likelihood(missing):
    data = with_holes(PUPILS).assign(both=lambda d: d.x1 + d.x4)
    model = mv.factanal(data, n_factors=3, missing=missing)
    assert_close(model.fit("minres").criterion, model.fit("pa").criterion, 1e-6)
    with pytest.raises(mv.DataError, match=r"'both' are linearly dependent.*minres"):
        model.fit()
    choice = mv.choose_n_factors(data, missing=missing, n_sim=3, rng=0)
    assert choice.suggested["parallel"] > 0 and choice.suggested["bic"] is None


@pytest.mark.parametrize("case", R["errors"])
def test_standard_errors_against_lavaan(case):
    expected = R["errors"][case]
    fit = THREE.fit(rotation=case.partition("_")[0], kaiser="kaiser" in case)
    assert_same_loadings(fit.loadings, expected["loadings"], 2e-5)
    order = np.abs(arrangement(fit.loadings, expected["loadings"]))
    # lavaan's efa() is off by this much itself: its cfa() of the same model gives our figures.
    assert_close(fit.bse_uniqueness.sort_values(), sorted(R["echelon"]), atol=2e-6)
    assert_close(fit.bse_uniqueness, expected["uniqueness"], atol=5e-5)
    assert_close(fit.bse, expected["bse"] @ order, atol=5e-4)
    pairs = fit.bse_factor_corr.to_numpy()[np.triu_indices(3, 1)]
    assert_close(np.sort(pairs), expected["phi"], atol=5e-4)
    assert_close(
        [fit.llf, mv.compare(fit).table["aic"].iloc[0]], [expected["llf"], expected["aic"]]
    )


TARGET = np.where(np.kron(np.eye(3), np.ones((3, 1))), np.nan, 0)


@pytest.mark.parametrize(
    "options",
    [{"rotation": each} for each in (None, "promax")]
    + [{"rotation": "target", "target": TARGET, "oblique": True}],
    ids=lambda options: str(options["rotation"]),
)
def test_standard_errors_are_the_delta_method_of_a_whole_refit(options):
    def estimates(cov):
        fit = mv.factanal(cov=cov, n_factors=3).fit(**options)
        return np.r_[fit.loadings.to_numpy().ravel(), fit.factor_corr.to_numpy().ravel()]

    # With S = LWL', each entry of W varies alone: by 1/n off the diagonal, and 2/n on it.
    cov = THREE.fit().fitted_corr.to_numpy()
    root, variance = np.linalg.cholesky(cov), 0
    for i, j in np.argwhere(np.tri(9)):
        step = 1e-3 * np.outer(root[:, i], root[:, j])
        slope = (estimates(cov + step + step.T) - estimates(cov - step - step.T)) / 2e-3
        variance += slope**2 / (2 if i == j else 1) / 301
    fit = mv.factanal(cov=cov, nobs=301, n_factors=3).fit(**options)
    found = np.r_[fit.bse.to_numpy().ravel(), fit.bse_factor_corr.to_numpy().ravel()]
    assert_close(found, np.sqrt(variance), rtol=1e-4, atol=1e-9)


def test_the_bootstrap_aligns_factors_and_agrees_with_the_formula():
    # Equally strong factors come out in any order, and mixed signs in any direction.
    loadings = np.kron(np.eye(2), [[0.7], [-0.7], [0.6], [-0.6]])
    corr = loadings @ [[1, 0.3], [0.3, 1]] @ loadings.T
    np.fill_diagonal(corr, 1)
    fit = mv.factanal(cov=corr, nobs=1000, n_factors=2).fit(rotation="oblimin")
    draws = pickle.loads(pickle.dumps(fit.bootstrap(150, rng=0)))
    limits = fit.conf_int()
    assert draws.bse.index.equals(limits.index)
    assert_close(draws.bse, (limits["upper"] - limits["lower"]) / 3.92, rtol=0.2)


def test_the_bootstrap_repeats_the_correlations():
    model = mv.factanal(TEN.head(400), n_factors=2, correlation="polychoric", missing="pairwise")
    draws = model.fit("minres").bootstrap(40, rng=0)
    assert draws.bse.min() > 0.02 and draws.bse.max() < 0.15
    assert abs(draws.bias.iloc[20:].mean()) < 0.02


def test_general_factors():
    fit = THREE.fit("minres", rotation="schmid-leiman", kaiser=False)
    assert list(fit.loadings) == ["General", "Factor1", "Factor2", "Factor3"]
    assert_same_loadings(fit.loadings, EXPECTED["schmid"], 1e-4)
    assert_close((fit.loadings**2).sum(axis=1), fit.communality, 1e-6)
    assert fit.bootstrap(5, rng=0).bse.max() < 0.3 and fit.scores().shape == (301, 4)
    fit = mv.factanal(PUPILS, n_factors=4).fit("pc", rotation="bifactor", kaiser=False)
    assert_same_loadings(fit.loadings, EXPECTED["bifactor"], 1e-5)
    assert abs(arrangement(fit.loadings, EXPECTED["bifactor"])[0, 0]) == 1
    with pytest.raises(mv.OptionError, match="at least 3"):
        mv.factanal(PUPILS, n_factors=2).fit(rotation="bifactor")


def test_minimum_average_partials():
    choice = mv.choose_n_factors(BFI, max_factors=2, n_sim=2, rng=0)
    assert_close(choice.table["map"], EXPECTED["map"][:2])
    assert choice.suggested["map"] == 1 + np.argmin(EXPECTED["map"])


def test_parallel_analysis_uses_the_same_kind_of_correlation():
    noise = np.random.default_rng(0).random((400, 10)) < 0.2
    options = {"max_factors": 1, "n_sim": 40, "rng": 0}
    plain, latent = (
        mv.choose_n_factors(noise, correlation=kind, **options).table.iloc[0]
        for kind in ("pearson", "polychoric")
    )
    assert plain["parallel"] < latent["eigenvalue"] < latent["parallel"]


def test_two_fits_side_by_side():
    two, three = mv.factanal(PUPILS.iloc[:, ::-1], n_factors=2).fit(rotation=None), THREE.fit()
    components = THREE.fit("pc", rotation=None)
    assert_close(components.congruence(two).abs(), np.abs(EXPECTED["congruence"]), atol=1e-4)
    row = mv.anova(two, three).table.iloc[1]
    assert_close([row["statistic"], row["df"]], [301 * (two.criterion - three.criterion), 7])
    legend = three.plot_score_comparison(other=THREE.fit("pc")).axes[0].get_legend()
    assert all(float(text.get_text()[-6:]) > 0.9 for text in legend.get_texts())
    with pytest.raises(mv.DataError, match="different rows"):
        mv.anova(two, mv.factanal(PUPILS[1:], n_factors=3).fit())
    with pytest.raises(mv.OptionError, match="method='ml'"):
        mv.anova(two, components)


def test_components_of_a_covariance_matrix():
    model = mv.factanal(PUPILS, n_factors=2, scale=False)
    fit = model.fit("pc", rotation=None)
    assert_same_loadings(fit.loadings, EXPECTED["covariance"], 1e-10)
    assert_close(fit.communality + fit.uniqueness, PUPILS.var())
    pca = mv.pca(PUPILS).fit()
    assert_close(fit.scores(), pca.scores(unit_variance=True).iloc[:, :2])
    assert_close(fit.explained_variance["proportion"], pca.explained_variance_ratio[:2])
    with pytest.raises(mv.OptionError, match="'pc' alone"):
        model.fit()


def test_em_warns_if_it_collapses_but_not_of_a_real_dependence():
    thin = PUPILS.copy()
    thin.loc[:148, "x1"] = thin.loc[152:, "x9"] = np.nan
    with pytest.warns(mv.ConvergenceWarning, match="singular matrix"):
        assert "singular matrix" in str(mv.corr(thin, missing="em"))
    summed = with_holes(PUPILS.assign(total=PUPILS.x1 + PUPILS.x2))
    assert np.linalg.eigvalsh(mv.corr(summed, missing="em").table)[0] < 1e-6


def test_a_formula_picks_variables_of_a_matrix():
    given, some = mv.corr(PUPILS), "~ x6 + x1 + x4 + x5"
    assert_close(
        mv.factanal(some, cov=given, nobs=301, n_factors=1).fit().loadings,
        mv.factanal(some, PUPILS, n_factors=1).fit().loadings,
        1e-6,
    )
    assert_close(
        mv.pca("~ . - x2", cov=PUPILS.cov()).fit().eigenvalues,
        mv.pca("~ . - x2", PUPILS).fit().eigenvalues,
    )
    with pytest.raises(mv.FormulaError, match=r"no covariances of 'log\(x1\)'"):
        mv.pca("~ log(x1) + x2", cov=given)


def test_labelled_items_are_refused_with_advice():
    with pytest.raises(mv.DataError, match="labels=False"):
        mv.reliability(pd.DataFrame({"a": pd.Categorical(list("xyx")), "b": [1, 2, 4]}))
