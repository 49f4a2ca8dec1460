import numpy as np

import mvmodels as mv
from tests.support import assert_close, assert_printed

MODEL = mv.factanal(cov=mv.datasets.load("artificial_corr"), nobs=100, n_factors=2)


def assert_lecture(frame, *columns):
    assert_close(np.array(frame).T, columns, rtol=0, atol=2e-4)


def test_principal_component_factors():
    fit = MODEL.fit(method="pc", rotation=None)
    assert_lecture(
        fit.loadings,
        [0.65674, 0.55496, -0.88329, -0.86356, 0.84385],
        [0.23525, 0.76752, 0.16769, 0.17873, -0.32942],
    )
    assert_lecture(
        fit.rotate("quartimax").loadings,
        [0.56238, 0.31304, -0.89444, -0.87867, 0.90275],
        [0.41277, 0.89391, -0.091162, -0.074957, -0.075098],
    )


def test_the_heywood_case():
    fit = MODEL.fit(rotation="quartimax")
    assert fit.converged and fit.heywood == ["Y2"]
    assert_printed(fit.criterion, "0.0035952")
    assert_lecture(fit.uniqueness, 0.72178, 1e-6, 0.2457, 0.30368, 0.29364)
    assert_lecture(
        fit.loadings,
        [0.51052, 0.39154, -0.86747, -0.8327, 0.83799],
        [0.1326, 0.92016, -0.042402, -0.054116, -0.064357],
    )
    for sample_corr in (False, True):
        assert_lecture(
            fit.score_coefficients(sample_corr=sample_corr),
            [0.069041, 0.028727, -0.37938, -0.2926, 0.32341],
            [-0.029377, 1.0745, 0.16143, 0.1245, -0.13761],
        )
    assert_lecture(
        fit.score_coefficients("bartlett"),
        [0.079322, -0.025299, -0.43588, -0.33617, 0.37157],
        [-0.033752, 1.0975, 0.18547, 0.14304, -0.15811],
    )
    text = fit.summary().as_text()
    parts = ["iteration", "Uniquenesses", "Quartimax loadings", "Variance", "Criterion", "Test of"]
    assert sorted(parts, key=text.index) == parts
    assert "Heywood case: the uniqueness of 'Y2'" in text


def test_eigenvalues(iris):
    given = mv.pca(cov=mv.datasets.load("artificial_corr")).fit()
    assert_lecture(given.eigenvalues, 2.9773, 0.81302, 0.65535, 0.29061, 0.26371)
    fit = mv.pca("~ . - Species", iris, scale=True).fit()
    assert_printed(fit.eigenvalues, "2.918497817", "0.914030471", "0.146756876", "0.020714836")


def test_component_scores_are_the_default_for_components():
    fit = MODEL.fit("pc", rotation="quartimax")
    coefficients = fit.score_coefficients()
    assert_printed(coefficients.loc["Y1"], "0.129", "0.340")
    assert_printed(fit.score_coefficients("regression").loc["Y1"], "0.059", "0.065")
    corr = mv.datasets.load("artificial_corr")
    assert_close(coefficients.T @ corr @ coefficients, np.eye(2), atol=1e-12)
    assert_lecture(fit.eigenvalues, 2.9773, 0.81302, 0.65535, 0.29061, 0.26371)


def test_delta_gives_the_weighted_least_squares_coefficients():
    fit = MODEL.fit(rotation="quartimax")
    weighted = fit.loadings.div(fit.uniqueness, axis=0)
    assert_close(weighted @ np.linalg.inv(fit.delta), fit.score_coefficients("bartlett"), 1e-6)
